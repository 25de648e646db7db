"""The laws that the readers build: closed forms, enumerations, and laws made from other laws.

The libraries cut the parts off before they scale, truncate, mix or transform them. Combining our
tables keeps the tails.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Floats
from .._laws import (
    DEPTH,
    LEVELS,
    LOG_ROOT_TWO_PI,
    Atoms,
    Density,
    DiscreteShape,
    Function,
    Marginal,
    UnusableLawError,
    invert,
    shape_of,
)

MAX_ATOMS = 2**21
"""At most so many points of a discrete law are enumerated."""
UNIT_UNIFORM = Density(np.zeros_like, lambda y: np.clip(y, 0, 1), np.array, 0.0, 1.0, trusted=True)


def fixed(value: float) -> Marginal:
    """Return the law of a constant."""
    return Marginal(lambda: Atoms(np.zeros(1), np.ones(1)), "fixed", float(value))


def uniform(lower: float, upper: float) -> Marginal:
    """Return the uniform law between two bounds."""
    return Marginal(lambda: UNIT_UNIFORM, "uniform", lower, upper - lower, (lower, upper))


def normal(mean: float, std: float, lower: float = -math.inf, upper: float = math.inf) -> Marginal:
    """Return a normal law, truncated to ``[lower, upper]``."""
    if std == 0:
        return fixed(mean)
    a, b = (lower - mean) / std, (upper - mean) / std
    return Marginal(lambda: _normal(a, b), ("normal", a, b), mean, std, (lower, upper))


def _normal(a: float, b: float) -> Density:
    if not a < b:
        raise UnusableLawError("its lower bound is not below its upper bound")
    # Probabilities are accurate in the lower tail, so an upper tail is worked out in the mirror.
    sign = -1.0 if a > 0 else 1.0
    low, high = special.log_ndtr(sorted([sign * a, sign * b]))
    log_mass = float(high + np.log(-np.expm1(low - high)))

    def cdf(y: Floats) -> Floats:
        logs = special.log_ndtr(sign * np.clip(y, a, b))
        share = np.exp(logs - log_mass) - np.exp(low - log_mass)
        return share if sign > 0 else 1 - share

    def quantile(u: Floats) -> Floats:
        logs = np.logaddexp(low, np.log(u if sign > 0 else 1 - u) + log_mass)
        return np.clip(sign * special.ndtri_exp(logs), a, b)

    def log_pdf(y: Floats) -> Floats:
        return np.where((y < a) | (y > b), -np.inf, -0.5 * y * y - LOG_ROOT_TWO_PI - log_mass)

    return Density(log_pdf, cdf, quantile, a, b, trusted=True)


def lognormal(mu: float, sigma: float, shift: float = 0.0) -> Marginal:
    """Return the law of ``shift + exp(mu + sigma z)`` for a standard normal z."""

    def log_pdf(y: Floats) -> Floats:
        logs = np.log(np.maximum(y, 1e-320))
        values = -0.5 * (logs / sigma) ** 2 - logs - math.log(sigma) - LOG_ROOT_TWO_PI
        return np.where(y > 0, values, -np.inf)

    density = Density(
        log_pdf,
        lambda y: special.ndtr(np.log(np.maximum(y, 0)) / sigma),
        lambda u: np.exp(sigma * special.ndtri(u)),
        lower=0.0,
        trusted=True,
    )
    return Marginal(lambda: density, ("lognormal", sigma), shift, math.exp(mu))


def atoms(points: Floats, masses: Floats, *, sampled: bool = False) -> Atoms:
    """Return the discrete law on `points`, which may repeat and come in any order."""
    points, position = np.unique(np.asarray(points, dtype=float).ravel(), return_inverse=True)
    masses = np.bincount(position, np.ravel(masses)).astype(float)
    if not (np.isfinite(points).all() and np.isfinite(masses).all() and masses.sum() > 0):
        raise UnusableLawError("its values or probabilities are not finite. Check its parameters")
    keep = masses > math.exp(-DEPTH) * masses.sum()
    return Atoms(points[keep], masses[keep] / masses[keep].sum(), sampled)


def lattice(log_pmf: Function, centre: float, lower: float, upper: float) -> Atoms:
    """Enumerate a law on the integers, outwards from `centre` until its tails are spent."""
    if not lower <= upper:
        raise UnusableLawError(f"its support is [{lower}, {upper}]. Check its parameters")
    if not math.isfinite(centre):
        raise UnusableLawError(f"its library gives {centre} as its median. Check its parameters")
    if abs(centre) > 2**53:
        raise UnusableLawError(
            f"it is discrete around {centre:.3g}, where doubles cannot tell whole numbers apart. "
            "Use a continuous law and round the input inside the model"
        )
    radius = 256
    while True:
        points = np.arange(max(lower, centre - radius), min(upper, centre + radius) + 1.0)
        masses = np.nan_to_num(np.exp(log_pmf(points)))
        open_ends = [masses[k] for k, bound in ((0, lower), (-1, upper)) if points[k] != bound]
        beyond = max(open_ends, default=0.0) * radius
        whole = abs(masses.sum() - 1) < 1e-6
        # A power-law tail never gets as deep as a light one, so it is cut once it is invisible.
        spent = beyond < (math.exp(-DEPTH) if radius < 4096 else 1e-25)
        last = len(points) >= MAX_ATOMS / 2
        if not open_ends or (whole and (spent or (last and beyond < 1e-10))):
            if not whole:
                raise UnusableLawError(f"its probabilities sum to {masses.sum():.6g}")
            return atoms(points, masses)
        if last:
            raise UnusableLawError(
                f"it is discrete and has mass on more than {len(points):,} points. Truncate it, "
                "or use a continuous law and round the input inside the model"
            )
        radius *= 4 if radius < 2**16 else 2


def _key(name: str, parts: Sequence[Marginal], *parameters: Hashable) -> Hashable | None:
    if any(part.key is None for part in parts):
        return None
    return name, tuple(part.key for part in parts), parameters


def _law(marginal: Marginal) -> Density | Atoms:
    """Return the law of a marginal's y, with functions that hold on the whole line."""
    shape = shape_of(marginal)
    if isinstance(shape, DiscreteShape):
        return shape.atoms
    if marginal.key == ("normal", -math.inf, math.inf):
        return marginal.shape()  # A kernel estimate sums thousands, and the formula is faster.
    return replace(shape.table.as_density(), remark=shape.remark)


def _log_pdf(law: Density) -> Function:
    if law.log_pdf is None:
        raise UnusableLawError("a part of it has no density")
    return law.log_pdf


def scaled(marginal: Marginal, shift: float, factor: float) -> Marginal:
    """Return the law of ``shift + factor * x``."""
    if factor == 0:
        return fixed(shift)
    bounds = marginal.bounds
    if bounds is not None:
        low, high = sorted(shift + factor * bound for bound in bounds)
        bounds = low, high
    loc, scale = shift + factor * marginal.loc, abs(factor) * marginal.scale
    if not factor < 0:
        return Marginal(marginal.shape, marginal.key, loc, scale, bounds)

    def mirrored() -> Density | Atoms:
        law = _law(marginal)
        if isinstance(law, Atoms):
            return replace(law, points=-law.points[::-1], masses=law.masses[::-1])
        return _mapped(law, np.negative, np.negative, np.zeros_like)

    return Marginal(mirrored, _key("mirrored", [marginal]), loc, scale, bounds)


def monotone(marginal: Marginal, function: Function, slope: Function) -> Marginal | None:
    """Return the law of a function of x without a known inverse, or None unless it is monotone.

    `function` gives NaN where it fails, and its limit at infinite arguments if it can.
    """
    shape = shape_of(marginal)
    if isinstance(shape, DiscreteShape):
        return None
    table, bounds = shape.table, np.array(shape.support(marginal))

    def place(s: Floats) -> Floats:
        return marginal.loc + marginal.scale * table.axis.position(s)

    s = np.unique(np.linspace(table.cells.left, table.cells.right, 5))
    values = function(place(s))
    known = np.isfinite(values)
    if not known[np.abs(table.score(table.axis.position(s))) < 8].all():
        return None
    s, values = s[known], values[known]
    sign = float(np.sign(values[-1] - values[0]))
    rises = sign * np.diff(values)
    if not sign or (rises < 0).any() or (rises[np.abs(s[1:]) < 2] == 0).any():
        return None
    limits = np.where(np.isnan(function(bounds)), [-sign * np.inf, sign * np.inf], function(bounds))
    search = invert(lambda v: sign * function(place(v)), float(s[0]), float(s[-1]), steps=62)

    def extended(x: Floats) -> Floats:
        inside = function(np.clip(x, *place(s[[0, -1]])))
        return np.where(x <= bounds[0], limits[0], np.where(x >= bounds[1], limits[1], inside))

    def inverse(v: Floats) -> Floats:
        x = np.where(sign * v < sign * values[0], -np.inf, place(search(sign * v)))
        return np.where(sign * v > sign * values[-1], np.inf, x)

    return transformed(marginal, extended, inverse, lambda x: np.log(np.abs(slope(x))))


def transformed(
    marginal: Marginal, function: Function, inverse: Function, log_slope: Function
) -> Marginal:
    """Return the law of a strictly monotone function of x; `log_slope` is log |function'|."""
    loc, scale = marginal.loc, marginal.scale

    def shape() -> Density | Atoms:
        law = _law(marginal)
        if isinstance(law, Atoms):
            return atoms(function(loc + scale * law.points), law.masses)
        return _mapped(
            law,
            lambda y: function(loc + scale * y),
            lambda v: (inverse(v) - loc) / scale,
            lambda y: log_slope(loc + scale * y) + math.log(scale),
        )

    return Marginal(shape)


def _mapped(law: Density, function: Function, inverse: Function, log_slope: Function) -> Density:
    first, last = function(np.array([law.lower, law.upper])).tolist()

    def log_pdf(v: Floats) -> Floats:
        y = inverse(v)
        return np.where(np.isfinite(y), _log_pdf(law)(np.nan_to_num(y)) - log_slope(y), -np.inf)

    return Density(
        log_pdf,
        lambda v: law.cdf(inverse(v)) if first < last else 1 - law.cdf(inverse(v)),
        lambda u: function(law.quantile(u if first < last else 1 - u)),
        min(first, last) + 0.0,
        max(first, last) + 0.0,
        tuple(function(np.array(law.landmarks, dtype=float)).tolist()),
        trusted=True,
        remark=law.remark,
    )


def support(marginal: Marginal) -> tuple[float, float]:
    """Return the bounds of x."""
    return shape_of(marginal).support(marginal)


def probability_below(marginal: Marginal, x: float) -> float:
    """Return the probability of less than `x`."""
    law, y = _law(marginal), (x - marginal.loc) / marginal.scale
    if isinstance(law, Atoms):
        return float(law.masses[law.points < y].sum())
    return float(law.cdf(np.array([y]))[0])


def truncated(marginal: Marginal, lower: float, upper: float) -> Marginal:
    """Return the law of x given that it lies in ``[lower, upper]``."""
    low, high = support(marginal)
    lower, upper = max(lower, low), min(upper, high)
    a, b = ((bound - marginal.loc) / marginal.scale for bound in (lower, upper))

    def shape() -> Density | Atoms:
        whole = shape_of(marginal)
        if isinstance(whole, DiscreteShape):
            inside = (whole.atoms.points >= a) & (whole.atoms.points <= b)
            return atoms(whole.atoms.points[inside], whole.atoms.masses[inside])
        table = whole.table
        start = table.lower if lower == low else a
        stop = table.upper if upper == high else b
        below, above = table.tail_masses(np.array([start, stop]))
        mass = float(above[0] - above[1] if below[0] > 0.5 else below[1] - below[0])
        if not mass > 1e-280:
            raise UnusableLawError(f"it is truncated to [{lower}, {upper}], where it has no mass")

        def quantile(u: Floats) -> Floats:
            left, right = below[0] + mass * u, above[1] + mass * (1 - u)
            return np.clip(table.invert(np.minimum(left, right), right < left), start, stop)

        return Density(
            lambda y: table.log_density(y) - math.log(mass),
            lambda y: np.clip((table.tail_masses(y)[0] - below[0]) / mass, 0, 1),
            quantile,
            start,
            stop,
            tuple(table.corners.tolist()),
            trusted=True,
            remark=whole.remark,
        )

    key = _key("truncated", [marginal], a, b)
    return Marginal(shape, key, marginal.loc, marginal.scale, (lower, upper))


def mixture(parts: Sequence[Marginal], weights: Sequence[float], remark: str = "") -> Marginal:
    """Return the mixture of laws, which may be discrete, continuous or both."""
    total = math.fsum(weights)
    shares = [weight / total for weight in weights if weight > 0]
    parts = [part for part, weight in zip(parts, weights, strict=True) if weight > 0]
    if len(parts) == 1 and not remark:
        return parts[0]
    groups: dict[Hashable, list[tuple[float, float, float]]] = defaultdict(list)
    first: dict[Hashable, Marginal] = {}
    for part, share in zip(parts, shares, strict=True):
        key = id(part.shape) if part.key is None else part.key
        first.setdefault(key, part)
        groups[key].append((part.loc, part.scale, share))

    def shape() -> Density | Atoms:
        densities, points, masses = [], [np.empty(0)], [np.empty(0)]
        for key, rows in groups.items():
            law, (loc, scale, share) = _law(first[key]), np.array(rows).T[:, :, None]
            if isinstance(law, Atoms):
                points.append((loc + scale * law.points).ravel())
                masses.append((share * law.masses).ravel())
            else:
                densities.append((law, loc, scale, share))
        if not densities:
            return atoms(np.concatenate(points), np.concatenate(masses))
        mixed = _mixed(densities)
        if len(points) > 1:
            spikes = _spikes(mixed, np.concatenate(points), np.concatenate(masses))
            mixed = _mixed([*densities, spikes])
        return replace(mixed, remark=remark or mixed.remark)

    places = tuple((part.loc, part.scale) for part in parts)
    ends = [end for part in parts for end in part.bounds or (part.loc,)]
    key = _key("mixture", parts, places, tuple(shares), remark)
    return Marginal(shape, key, bounds=(min(ends), max(ends)))


_Group = tuple[Density, Floats, Floats, Floats]
"""A shape, and the location, scale and weight of each of its copies, as columns."""


def _spikes(rest: Density, points: Floats, masses: Floats) -> _Group:
    """Spread point masses over a billionth of the law's width, which a table can hold."""
    spread = float(np.ptp(rest.quantile(np.array([0.1, 0.9]))))
    width = np.maximum(1e-9 * spread, 1e-12 * np.abs(points))
    start = np.where(points >= rest.upper - width, points - width, points)
    return UNIT_UNIFORM, start[:, None], width[:, None], masses[:, None]


def _mixed(groups: list[_Group]) -> Density:
    weight = sum(float(share.sum()) for *_, share in groups)
    copies = sum(len(loc) for _, loc, _, _ in groups)

    def each(function: Function, loc: Floats, scale: Floats, y: Floats) -> Floats:
        return function(((y - loc) / scale).ravel()).reshape(len(loc), len(y))

    def log_pdf(y: Floats) -> Floats:
        if len(y) > 1 and len(y) * copies > 1e5:
            return np.concatenate([log_pdf(half) for half in np.array_split(y, 2)])
        terms = [_log_copies(law, (y - a) / b) + np.log(w / weight / b) for law, a, b, w in groups]
        logs = np.vstack(terms)
        peak = np.clip(logs.max(axis=0), -1e300, 1e300)
        return peak + np.log(np.exp(logs - peak).sum(axis=0))

    def cdf(y: Floats) -> Floats:
        terms = [w * each(law.cdf, a, b, y) for law, a, b, w in groups]
        return np.vstack(terms).sum(axis=0) / weight

    bodies = np.concatenate([(a + b * law.quantile(LEVELS)).ravel() for law, a, b, _ in groups])
    marks = [(a + b * np.array(law.landmarks)).ravel() for law, a, b, _ in groups]
    ends = np.vstack([a + b * np.array([law.lower, law.upper]) for law, a, b, _ in groups])
    # Of the overlapping kernels of an estimate, one mark for each kernel's width is enough.
    width = min(float((b * np.ptp(law.quantile(LEVELS))).min()) for law, _, b, _ in groups) / 4
    sparse = bodies[np.unique(np.floor(bodies / width), return_index=True)[1]]
    return Density(
        log_pdf,
        cdf,
        _quantile_between(cdf, np.unique(bodies)),
        float(ends.min()),
        float(ends.max()),
        tuple(np.unique(np.concatenate([sparse, *marks, ends[np.isfinite(ends)]])).tolist()),
        trusted=True,
        remark=next((law.remark for law, *_ in groups if law.remark), ""),
    )


def _log_copies(law: Density, y: Floats) -> Floats:
    """Return the log density, without evaluating it where a compact kernel does not reach."""
    inside = (y >= law.lower) & (y <= law.upper)
    logs = np.full(y.shape, -np.inf)
    logs[inside] = _log_pdf(law)(y[inside])
    return logs


def _quantile_between(cdf: Function, points: Floats) -> Function:
    """Invert `cdf` by bisection over the ranks of `points`, which copes with any scales."""

    def place(rank: Floats) -> Floats:
        return np.interp(rank, np.arange(len(points)), points)

    rank = invert(lambda r: cdf(place(r)), 0.0, len(points) - 1.0)
    return lambda u: place(rank(u))
