"""Engineering-like models without end: each is a function of its group and a seed alone.

A model is a random composition of what design formulas are made of: products of powers, sums of
loads, parts in series, rates, saturations, waves and resonances. A pilot sample scales every
part, so the composition is about as nonlinear whatever the units of its inputs. All draws come
from NumPy's frozen legacy generator, so a seed gives the same model everywhere.
"""

import hashlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

SCORES = np.linspace(-8, 8, 3201)


@dataclass(frozen=True)
class Case:
    """A model of points (n, d), its laws, and the options that a user would give it."""

    name: str
    model: Callable
    laws: list
    clean: Callable | None = None
    """The model without its noise or its failures, which errors are measured against."""
    options: dict = field(default_factory=dict)
    probability: float | None = None
    """For an event, the probability that the model is below 0."""

    @property
    def truth(self):
        return self.clean or self.model

    @cached_property
    def quantiles(self):
        tail = special.ndtr(-np.abs(SCORES))
        return [np.where(SCORES < 0, law.ppf(tail), law.isf(tail)) for law in self.laws]

    def at_scores(self, z):
        """Return the points whose inputs have these standard normal scores."""
        columns = []
        for law, table, scores in zip(self.laws, self.quantiles, z.T, strict=True):
            is_discrete = hasattr(law, "pmf")
            x = np.interp(scores, SCORES, table)
            columns.append(np.round(x) if is_discrete else x)
        return np.column_stack(columns)

    def sample(self, n, seed=0):
        return self.at_scores(np.random.RandomState(seed).standard_normal((n, len(self.laws))))


def random_law(rng):
    """Return a law in arbitrary units, with a coefficient of variation from 3% to 35%."""
    size, v = 10 ** rng.uniform(-3, 5), np.exp(rng.uniform(np.log(0.03), np.log(0.35)))
    makers = [
        (4, lambda: stats.uniform(size * (1 - 1.7 * v), size * 3.4 * v)),
        (3, lambda: stats.norm(size, size * v)),
        (3, lambda: stats.lognorm(v, scale=size)),
        (2, lambda: stats.truncnorm(-2.5, rng.uniform(2, 4), size, size * v)),
        (2, lambda: stats.gumbel_r(size, 0.8 * size * v)),
        (1, lambda: stats.gamma(v**-2, scale=size * v**2)),
        (1, lambda: stats.weibull_min(1.2 / v, scale=size)),
        (1, lambda: stats.beta(*rng.uniform(1.5, 5, 2), size * (1 - 2.4 * v), size * 4.8 * v)),
        (1, lambda: stats.triang(rng.uniform(0.2, 0.8), size * (1 - 2.4 * v), size * 4.8 * v)),
        (0.5, lambda: stats.binom(4, rng.uniform(0.3, 0.6), loc=rng.randint(4, 12))),
    ]
    shares = np.array([share for share, _ in makers])
    return makers[rng.choice(len(makers), p=shares / shares.sum())][1]()


class Composer:
    """Draws the parts of one model. Each part is a function of points."""

    def __init__(self, rng, most_inputs=30):
        self.rng = rng
        d = round(np.exp(rng.uniform(np.log(2), np.log(most_inputs))))
        self.laws = [random_law(rng) for _ in range(d)]
        self.pilot = Case("", None, self.laws).sample(512)
        self.importance = rng.permutation(np.arange(1.0, d + 1) ** -rng.uniform(0.5, 2))
        self.is_positive = np.array([law.support()[0] >= 0 for law in self.laws])

    def pick(self, *choices):
        return choices[self.rng.randint(len(choices))]

    def standardised(self, part, size=1.0):
        values = part(self.pilot)
        mean, std = values.mean(), values.std() or 1.0
        return lambda x: (part(x) - mean) * (size / std)

    def weights(self):
        """Return signed weights on some of the inputs, the important ones more often."""
        d = len(self.laws)
        is_used = self.rng.uniform(size=d) < self.rng.uniform(0.3, 1) * self.importance**0.25
        is_used[self.rng.choice(d, 2, replace=False, p=self.importance / self.importance.sum())] = 1
        return (
            is_used * self.importance * self.rng.uniform(0.5, 1.5, d) * self.rng.choice([-1, 1], d)
        )

    def load(self):
        """Return a weighted sum of inputs, with mean 0 and deviation 1."""
        weights = self.weights() / self.pilot.std(axis=0)
        return self.standardised(lambda x: x @ weights)

    def power_product(self):
        """Return a product of powers. An input that may be negative enters as an exponential."""
        weights, centre = self.weights(), np.median(self.pilot, axis=0)
        powers = weights * self.rng.uniform(1, 3) / np.abs(weights).max()
        logs, others = self.is_positive & (powers != 0), ~self.is_positive

        def product(x):
            ratios = x / centre
            exponent = np.log(np.maximum(ratios[:, logs], 1e-12)) @ powers[logs]
            return np.exp(exponent + (ratios[:, others] - 1) @ powers[others] / 2)

        spread = np.log(product(self.pilot)).std() or 1.0
        tamed = np.clip(spread, 0.15, 0.6) / spread
        return lambda x: product(x) ** tamed

    def positive(self, depth=2, plain_share=0.25):
        """Return a smooth positive quantity with values about 1."""
        if not depth or self.rng.uniform() < plain_share:
            return self.power_product()
        a, b, c = self.positive(depth - 1), self.positive(depth - 1), self.rng.uniform(0.5, 2)
        z = self.load()
        part = self.pick(
            lambda x: a(x) + c * b(x),
            lambda x: 1 / (1 / a(x) + c / b(x)),
            lambda x: a(x) / (1 + c * b(x)),
            lambda x: np.hypot(a(x), c * b(x)),
            lambda x: a(x) * np.exp(-c / (0.5 + b(x))),
            lambda x: a(x) * np.log1p(3 * c * b(x)),
            lambda x: a(x) * (1.5 + np.tanh(0.3 * c * z(x))),
            lambda x: a(x) * (2 + np.sin(0.4 * c * z(x) + 3 * c)),
            lambda x: a(x) / np.hypot(1 - (b(x) / (2 + c)) ** 2, 0.5 * b(x)),
        )
        median = np.median(part(self.pilot))
        return lambda x: part(x) / median

    def smooth(self):
        """Return a smooth response of either sign, with mean 0 and deviation 1."""
        a, b, u, v = self.positive(), self.positive(1), self.load(), self.load()
        c = self.rng.uniform(0.3, 1.2)
        return self.standardised(
            self.pick(
                a,
                a,
                lambda x: a(x) - c * b(x),
                lambda x: b(x) * (3 * c + u(x)),
                lambda x: u(x) + c * (v(x) ** 2 / 3 + a(x)),
                lambda x: np.sin(c * u(x) + 4 * c) + b(x),
                lambda x: np.logaddexp(0, c * u(x)) + c * v(x) * b(x) / 3,
            )
        )

    def creased(self):
        """Return a response with a kink, a jump or a narrow peak, in one input or in several."""
        f, g, j = self.smooth(), self.smooth(), np.argmax(self.importance)
        u = self.pick(self.load(), self.standardised(lambda x: x[:, j]))
        at, c = self.rng.uniform(-0.8, 0.8), self.rng.uniform(0.4, 2)
        return self.standardised(
            self.pick(
                lambda x: f(x) + c * np.abs(u(x) - at),
                lambda x: np.maximum(f(x), g(x) + at),
                lambda x: np.minimum(f(x), 1 + at / 2) + g(x) / 5,
                lambda x: np.maximum(u(x) - at, 0) * (3 + g(x)) + c * f(x) / 2,
                lambda x: f(x) + c * (u(x) > at),
                lambda x: f(x) + 3 * c / np.hypot(1, 4 * (u(x) - at)),
            )
        )

    def curve(self, t):
        """Return a decay, a damped swing, a front or a frequency response at the times `t`."""
        a, b, u = self.positive(1), self.positive(1), self.load()
        c = self.rng.uniform(1, 3)
        shape = self.pick(
            lambda a, b, u: a * np.exp(-c * b * t) + u * t / 10,
            lambda a, b, u: a * np.exp(-b * t) * np.cos(4 * c * (1 + u / 20) * t),
            lambda a, b, u: a * special.expit(5 * c * b**0.5 * (t - 0.5 - u / 15)),
            lambda a, b, u: a / np.hypot(1 - (2 * t * np.exp(u / 15)) ** 2, b**0.5 * t * c / 2),
        )
        return lambda x: shape(*(part(x)[:, None] for part in (a, b, u)))

    def in_units(self, part):
        size = 10 ** self.rng.uniform(-4, 6)
        offset = self.pick(0.0, 3.0, 20.0)
        return lambda x: size * (offset + part(x))


def scatter(x):
    """Return a uniform number for each point that depends on nothing but its digits."""
    digests = (hashlib.blake2b(row.tobytes(), digest_size=6).digest() for row in x.astype("<f4"))
    return (np.array([int.from_bytes(digest, "little") for digest in digests]) + 0.5) / 2**48


def smooth(rng):
    parts = Composer(rng)
    return Case("", parts.in_units(parts.smooth()), parts.laws)


def creased(rng):
    parts = Composer(rng, 16)
    return Case("", parts.in_units(parts.creased()), parts.laws)


def noisy(rng):
    """A smooth model with normal noise or coarse rounding, of 0.1% to 10% of its deviation."""
    parts = Composer(rng, 16)
    f, size = parts.smooth(), 10 ** rng.uniform(-3, -1)
    if rng.uniform() < 0.25:
        return Case("", lambda x: np.round(f(x) / (3.5 * size)) * 3.5 * size, parts.laws, f)
    return Case("", lambda x: f(x) + size * special.ndtri(scatter(x)), parts.laws, f)


def curves(rng):
    parts = Composer(rng, 12)
    return Case("", parts.curve(np.linspace(0, 1, 41)), parts.laws, options={"aggregate": True})


def decades(rng):
    """A positive output that spans up to three decades, fitted in scales that the study picks."""
    parts = Composer(rng, 16)
    f, power = parts.positive(plain_share=0), rng.uniform(1, 2.5)
    return Case("", lambda x: f(x) ** power, parts.laws, options={"transform": "auto"})


def tails(rng):
    """An output with a heavy tail, or one that is steep at a bound of an input."""
    parts = Composer(rng, 8)
    f, u, c = parts.positive(1), parts.load(), rng.uniform(0.5, 1.3)
    if rng.uniform() < 0.5:
        return Case("", lambda x: f(x) * np.exp(c * u(x)), parts.laws)
    steep = parts.pick(np.sqrt, np.log, lambda h: h**-0.25, lambda h: 1 / (h + 0.03))

    def model(x):
        with np.errstate(divide="ignore"):
            return f(x[:, :-1]) + c * steep(x[:, -1])

    return Case("", model, [*parts.laws, stats.uniform()])


def failing(rng):
    """A smooth model that fails at 3% to 10% of the points, or in the tail of an input or a sum."""
    parts = Composer(rng, 12)
    f, share, j = parts.smooth(), rng.uniform(0.03, 0.1), np.argmax(parts.importance)
    u = parts.pick(scatter, scatter, parts.load(), lambda x: x[:, j])
    limit = np.quantile(u(parts.pilot), 1 - (share if u is scatter else share / 4))
    return Case("", lambda x: np.where(u(x) > limit, np.nan, f(x)), parts.laws, f)


def batches(rng):
    """A smooth model whose runs are chosen sixteen at a time, as for a cluster."""
    return replace(smooth(rng), options={"batch_size": 16})


def given(rng):
    """Any model of one number, to be fitted on random runs that exist already."""
    return [smooth, creased, noisy][rng.randint(3)](rng)


def events(rng):
    """A margin with a probability from 3e-5 to 2e-2. A second way to fail may hide behind it."""
    parts = Composer(rng, 12)
    f, g, kind, sign = parts.smooth(), parts.smooth(), rng.uniform(), parts.pick(-1, 1)
    f = parts.creased() if kind < 0.2 else f
    level, d = 10 ** rng.uniform(-4.5, -2), len(parts.laws)
    # Importance sampling from a widened law gives a probability to about 2%.
    z = 1.6 * rng.standard_normal((2**19, d))
    x = Case("", None, parts.laws).at_scores(z)
    weights = np.exp((z**2).sum(axis=1) * (1.6**-2 - 1) / 2) * 1.6**d / len(z)

    def margin_of(response):
        values = response(x)
        order = np.argsort(-values)
        limit = values[order[np.searchsorted(np.cumsum(weights[order]), level)]]
        limit -= 1e-9 * abs(limit)  # With discrete inputs, the value itself may have a mass.
        return lambda x: limit - response(x)

    ways = [margin_of(lambda x: sign * f(x))]
    if kind > 0.8:
        ways.append(margin_of(g))
    elif kind > 0.55:  # It is steep, and in inputs that need not matter near the centre.
        slopes = rng.permutation(np.r_[rng.choice([-1, 1], 2), np.zeros(d - 2)]) / x.std(axis=0)
        ways.append(margin_of(parts.standardised(lambda x: x @ slopes, 5)))

    def margin(x):
        return np.min([way(x) for way in ways], axis=0)

    return Case("", margin, parts.laws, probability=float(weights @ (margin(x) < 0)))


def clipped(rng):
    """An event whose margin is flat at 0 on one side of the limit, as damage or overflow is."""
    case, side = events(rng), rng.randint(2)
    clip = (lambda g: np.minimum(g, 0.0), lambda g: np.maximum(g, -5e-324))[side]
    return replace(case, model=lambda x: clip(case.model(x)))


MAKERS = (smooth, creased, noisy, curves, decades, tails, failing, batches, given, events, clipped)
GENERATED = {maker.__name__: maker for maker in MAKERS}


def generate(group, seed):
    """Return the model of this group that has this seed."""
    rng = np.random.RandomState([zlib.crc32(group.encode()), seed])
    return replace(GENERATED[group](rng), name=f"{group}-{seed}")
