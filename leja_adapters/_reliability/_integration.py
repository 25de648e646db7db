"""The probability of the event on the surrogate, and the regions that it comes from."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._arrays import SAMPLE, TINY, Flags, Floats
from ._margins import EXPECTED, GREATEST, LEAST, Margins
from ._sampling import NormalMixture, scattered_points, subset_points

_COMMON = 0.2  # Above this probability the input law itself is sampled, which keeps it below 1.
_STEP = 0.3  # Differences of this length step over ripples and discrete inputs.
_ERRORS = 2.5  # So many standard errors of the sampling are added to the bounds.

_SEARCHES = 12  # No more design points are sought. A ring about the centre would take any number.
_LEAST_SHARE = 0.01  # Regions with less of the probability are mostly accidents of the sampling.
_SAME_REGION = 0.9  # Two design points are one if the cosine between them is above this.
_SAME_PLACE = 0.1  # They also are within this distance, since the centre has no direction.
_BEYOND = 0.8  # A point this far along a design point's direction is explained by it.
_FINE_STEP = 1e-4  # Shorter differences would feel the round-off of the kriging.
_ITERATIONS = 40
_ON_THE_LIMIT = 1e-3  # A search that ends more than so many spreads outside has failed.


class Integral(NamedTuple):
    """The three probabilities with their standard errors, and draws from the greatest extent."""

    values: Floats
    errors: Floats
    points: Floats
    weights: Floats
    inside: Flags
    """``(points, 3)``: which extents hold each."""

    @property
    def value(self) -> float:
        """The expected probability."""
        return min(float(self.values[EXPECTED]), 1.0)

    @property
    def bounds(self) -> tuple[float, float]:
        """Bounds that cover the error of the surrogate and that of the sampling."""
        low = self.values[LEAST] - _ERRORS * self.errors[LEAST]
        high = self.values[GREATEST] + _ERRORS * self.errors[GREATEST]
        return min(max(float(low), 0.0), self.value), min(float(high), 1.0)

    @property
    def band(self) -> float:
        """How far the surrogate's error alone could move the probability."""
        return float(np.abs(self.values - self.values[EXPECTED]).max())

    @property
    def weights_in_event(self) -> Floats:
        """The weights, with 0 for the points outside the expected extent."""
        return self.weights * self.inside[:, EXPECTED]

    def resample(self, weights: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` of the points, drawn in proportion to `weights`; none if those are 0."""
        if not weights.any():
            return self.points[:0]
        totals = np.cumsum(weights)
        return self.points[np.searchsorted(totals, totals[-1] * (np.arange(n) + rng.random()) / n)]


class Integrator:
    """Importance sampling from a mixture that chains have laid over every region of the event."""

    def __init__(self, margins: Margins, seed: tuple[int, int]) -> None:
        self._margins, self._seed = margins, seed
        rng, space = np.random.default_rng(seed), margins.space
        known = space.to_normal(margins.points[margins.inside])
        score = partial(margins.of_extent, GREATEST)
        self._clouds = [
            subset_points(score, space.dimension, rng),
            scattered_points(score, space, known, rng),
        ]
        mixture = self._cover(self._clouds, rng)
        self.rough = self._sample(mixture, rng, np.inf, SAMPLE)
        """A quick integral."""

    def precise(self, error: float, most: int) -> Integral:
        """Return an integral with this relative standard error, if `most` draws can give it."""
        rng, rough = np.random.default_rng([*self._seed, 1]), self.rough
        if rough.value > _COMMON:
            mixture = NormalMixture.around(self._centres([]), [], rng)
        else:
            cloud = rough.resample(_credit(rough.inside, rough.weights), SAMPLE // 2, rng)
            mixture = self._cover([cloud, *self._clouds], rng)
        return self._sample(mixture, rng, error, most)

    def _centres(self, clouds: list[Floats]) -> Floats:
        """Return the purpose, and the mean of each cloud projected on the margin's gradient there.

        In many inputs a mean is noisy in each, which the gradient is not.
        """
        steps = _STEP * np.eye(self._margins.space.dimension)
        centres = [np.zeros(len(steps))]
        for mean in (cloud.mean(axis=0) for cloud in clouds if len(cloud)):
            slope = (self._margins(mean + steps) - self._margins(mean - steps))[EXPECTED]
            centres.append(slope * (slope @ mean) / (slope @ slope or 1.0))
        return np.array(centres)

    def _cover(self, clouds: list[Floats], rng: np.random.Generator) -> NormalMixture:
        """Return a mixture about the clouds, with the shares that a trial has favoured."""
        mixture = NormalMixture.around(self._centres(clouds), clouds, rng)
        u, weights, parts = mixture.draw(SAMPLE, rng)
        return mixture.adapted(_credit(self._margins(u).T < 0, weights) @ parts)

    def _sample(
        self, mixture: NormalMixture, rng: np.random.Generator, error: float, most: int
    ) -> Integral:
        sums, n, kept = np.zeros((2, 3)), 0, []
        while True:
            u, weights, _ = mixture.draw(SAMPLE, rng)
            inside = self._margins(u).T < 0
            sums += np.array([weights, weights**2]) @ inside
            n += SAMPLE
            if n <= 2 * SAMPLE:
                kept.append([array[inside[:, GREATEST]] for array in (u, weights, inside)])
            values = sums[0] / n
            # Where every draw hits, the error is that of a single exception.
            errors = np.sqrt(np.maximum(sums[1] / n - values**2, values**2 / n) / n)
            if n >= most or not values[EXPECTED] or errors[EXPECTED] <= error * values[EXPECTED]:
                return Integral(values, errors, *map(np.concatenate, zip(*kept, strict=True)))


def _credit(inside: Flags, weights: Floats) -> Floats:
    """Return each draw's share of each of the three probabilities, summed."""
    terms = inside * weights[:, None]
    return (terms / np.maximum(terms.sum(axis=0), TINY)).sum(axis=1)


class Regions(NamedTuple):
    """Design points u, ``(regions, d)``, by their falling share of the probability."""

    points: Floats
    shares: Floats

    @property
    def importance(self) -> Floats:
        """The squared direction cosines, averaged by share. They are NaN without a direction."""
        squares = self.points**2
        total = self.shares @ (squares / np.maximum(squares.sum(axis=1, keepdims=True), TINY))
        return total / (total.sum() or np.nan)


def find_regions(margins: Margins, integral: Integral) -> Regions:
    """Descend from the most likely draw that no design point explains, until few are left."""
    d, inside = margins.space.dimension, integral.inside[:, EXPECTED]
    points, weights, sign = integral.points[inside], integral.weights[inside], 1.0
    if margins(np.zeros((1, d)))[EXPECTED, 0] < 0:
        # As in FORM, the design points are then the nearest points outside.
        points = 2 * np.random.default_rng(0).standard_normal((SAMPLE // 2, d))
        points = points[margins(points)[EXPECTED] >= 0]
        squares = (points**2).sum(axis=1)
        weights, sign = np.exp(-3 / 8 * (squares - squares.min(initial=np.inf))), -1.0
    found: list[Floats] = []
    norms, is_open = np.linalg.norm(points, axis=1), np.ones(len(points), dtype=bool)
    for _ in range(_SEARCHES):
        if weights[is_open].sum() <= _LEAST_SHARE * weights.sum():
            break
        start = points[np.argmin(np.where(is_open, norms, np.inf))]
        point = _descend(margins, start, sign)
        if not any(_is_same(point, other) for other in found):
            found.append(point)
        is_open &= points @ point < _BEYOND * (point @ point)
        is_open &= points @ _unit(start) < _SAME_REGION * norms
    if not found:
        return Regions(np.empty((0, d)), np.empty(0))
    nearest = np.argmax(points @ np.transpose([_unit(point) for point in found]), axis=1)
    shares = np.bincount(nearest, weights, len(found)) / weights.sum()
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares >= _LEAST_SHARE)]
    return Regions(np.array(found)[order], shares[order] / shares[order].sum())


def _descend(margins: Margins, start: Floats, sign: float) -> Floats:
    """Return the nearest point of the set that a local search finds. Discrete inputs stay."""
    space = margins.space
    free = np.setdiff1d(space.varying, space.discrete)
    point = space.to_normal(space.to_standard(start[None]))[0]
    point[free] = start[free]

    def slack(rows: Floats) -> Floats:
        u = np.tile(point, (len(rows), 1))
        u[:, free] = rows
        return -sign * margins(u)[EXPECTED]

    def gradient(u: Floats) -> Floats:
        steps = _FINE_STEP * np.eye(len(u))
        return np.subtract(*slack(np.vstack([u + steps, u - steps])).reshape(2, -1)) / (
            2 * _FINE_STEP
        )

    def keep_if_better(u: Floats) -> None:
        if u @ u < point[free] @ point[free] and slack(u[None])[0] > -_ON_THE_LIMIT:
            point[free] = u

    if len(free):
        result = optimize.minimize(
            lambda u: (u @ u / 2, u),
            start[free],
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda u: slack(u[None]), "jac": gradient},
            options={"maxiter": _ITERATIONS},
            callback=keep_if_better,
        )
        keep_if_better(result.x)
    return point


def _is_same(point: Floats, other: Floats) -> bool:
    is_close = np.linalg.norm(point - other) < _SAME_PLACE
    return bool(is_close or _unit(point) @ _unit(other) > _SAME_REGION)


def _unit(point: Floats) -> Floats:
    return point / (np.linalg.norm(point) or 1.0)
