"""Where the runs for an event go: far out in all directions, and where its sign is in doubt."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from .._arrays import TINY, Floats
from .._limits import MAX_CATEGORIES
from .._polynomial import sign_patterns
from .._runs import ScaledRuns
from ._integration import Integral
from ._margins import EXPECTED, GREATEST, Margins
from ._sampling import NormalSpace, frontier_points

LEAST_PROBABILITY = 1e-10
"""Anything less is reported as an upper bound. Further out, the maps of many laws lose accuracy."""
_RADII = tuple(np.arange(2.5, 6.6, 0.5).tolist())  # Each that is tried costs a set of probes.
_BLIND_RADIUS = 5.0  # Probes begin here if no failure is foreseen. Further out a model may crash.
MISSED_SHARE = 0.03  # A region just beyond the probes would hold this share of the probability.
_SLACK = 0.5  # The probes may fall short of that radius by this before they are run again.
_AXIS_GROUPS = 5  # More inputs go out along their axes together, which spares runs and blurs blame.
_UNEVEN = 0.7, 1.3  # An oblique probe's coordinates vary so, lest a symmetry hide anything.

_CANDIDATES = 300  # So many points stand for the doubtful mass. The choice costs their square.
_SURE = 1e-3  # A point surely inside has this much doubt, so that an exact trend is tested too.
_MOST_TAKEN = 200  # So many runs without a value are allowed for. Each costs an update.
_SCOUTS = 1000  # A run away from the known regions is chosen among so many candidates.
_HIDDEN_SHARE = 0.1  # They lie as far out as a region with this share of the probability begins.
_MOVED = 2.0  # An input less far out than this is not blamed for a failure.
_DIGITS = 2  # A point u made from a run keeps so many decimals, so round-off cannot make it twice.


class TailProbes:
    """Fixed points for each radius and seed, so that the runs alone show how far they have got."""

    def __init__(self, space: NormalSpace, runs: ScaledRuns) -> None:
        self._space, self._runs = space, runs
        self._points: dict[tuple[float, int], Floats] = {}

    def radius(self, seed: int) -> float:
        """Return the largest radius at which all probes have been issued, or 0."""
        return next((radius for radius in reversed(_RADII) if not self._unrun(radius, seed)), 0.0)

    def suffice(self, probability: float, seed: int) -> bool:
        """Say whether a region beyond the probes would add little to this probability."""
        return self.radius(seed) >= _reach(probability) - _SLACK * (probability > LEAST_PROBABILITY)

    def due(self, probability: float, seed: int) -> list[Floats]:
        """Return the points t that this probability calls for, and that have not been issued."""
        is_blind = probability < LEAST_PROBABILITY and not self.radius(seed)
        wanted = _BLIND_RADIUS if is_blind else _reach(probability)
        return self._unrun(next(radius for radius in _RADII if radius >= wanted), seed)

    def _unrun(self, radius: float, seed: int) -> list[Floats]:
        if (radius, seed) not in self._points:
            self._points[radius, seed] = self._space.to_runs(self._draw(radius, seed))
        return list(filter(self._runs.is_new, self._points[radius, seed]))

    def _draw(self, radius: float, seed: int) -> Floats:
        """Return points u that take every input to `radius` either way, and some in between."""
        random, d = np.random.RandomState(seed), len(self._space.varying)
        signs, groups = random.choice([-1.0, 1.0], d), min(d, _AXIS_GROUPS)
        axes = radius * signs * (random.permutation(d) % _AXIS_GROUPS == np.arange(groups)[:, None])
        oblique = sign_patterns(np.arange(d))[: 2 * max(d - 1, 0)] * signs
        oblique *= random.uniform(*_UNEVEN, oblique.shape)
        oblique *= np.sqrt(radius**2 + d - 1) / np.linalg.norm(oblique, axis=1, keepdims=True)
        u = np.zeros((2 * (groups + len(oblique)), self._space.dimension))
        u[::2, self._space.varying] = np.vstack([axes, oblique])
        u[1::2] = -u[::2]
        return u


def _reach(probability: float) -> float:
    """Return the radius beyond which a region hardly adds to this probability."""
    return min(-float(special.ndtri(MISSED_SHARE * probability)), _RADII[-1])


class Aim:
    """Candidates drawn from the mass that may be on the wrong side of the limit state.

    Without an `integral`, no failure is foreseen, and they are where the margin is least.
    """

    def __init__(
        self, margins: Margins, integral: Integral | None, rng: np.random.Generator
    ) -> None:
        self._margins, space = margins, margins.space
        if integral is None:
            score = partial(margins.of_extent, GREATEST)
            drawn = rng.choice(frontier_points(score, space.dimension, rng), _CANDIDATES)
        else:
            doubts = special.ndtr(-np.abs(margins.scores(space.to_standard(integral.points))[0]))
            doubts += _SURE * integral.inside[:, EXPECTED] * (doubts.max(initial=0.0) or 1.0)
            drawn = integral.resample(integral.weights * doubts, _CANDIDATES, rng)
        self._u, self._counts = np.unique(drawn, axis=0, return_counts=True)
        self._t = space.to_standard(self._u)
        self._scores, self._outputs = margins.scores(self._t)

    def likely(self) -> Floats:
        """Return as many candidates t as an input may have cases, the most often drawn first."""
        order = np.argsort(-self._counts, kind="stable")[:MAX_CATEGORIES]
        return self._margins.space.to_runs(self._u[order])

    def points(self, taken: Floats, *, must_hit: bool) -> Iterator[Floats]:
        """Yield points t, best first, as if the runs at `taken` had given what was expected.

        With `must_hit`, the best is the one most surely in the event.
        """
        n, points = len(self._t), np.vstack([self._t, taken[-_MOST_TAKEN:]])
        gains = np.zeros(n)
        for output in np.unique(self._outputs):
            covariance = self._margins.covariance(output, points)
            own, before = np.flatnonzero(self._outputs == output), np.diag(covariance).copy()
            across = covariance[n:, :n]
            left = covariance[:n, :n] - across.T @ np.linalg.solve(covariance[n:, n:], across)
            now = np.maximum(np.diag(left), TINY)
            after = np.maximum(now[own, None] - left[own] ** 2 / now, 0.0)
            shares = self._counts[own] / np.sqrt(np.maximum(before[own], TINY))
            gains += shares @ (np.sqrt(now[own, None]) - np.sqrt(after))
        for k in np.argsort(self._scores if must_hit else -gains, kind="stable"):
            yield self._margins.space.to_runs(self._u[k, None])[0]


def scouting_points(margins: Margins, probability: float, rng: np.random.Generator) -> Floats:
    """Return the point t, if any, at which an unknown region of such a probability best hides."""
    space = margins.space
    # In many inputs, an even direction is far from every axis, and most modes involve a few.
    u = np.zeros((_SCOUTS, space.dimension))
    u[:, space.varying] = rng.laplace(size=(_SCOUTS, len(space.varying)))
    radius = -special.ndtri(_HIDDEN_SHARE * probability)
    u *= radius / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), TINY)
    suspicion = margins.suspicion(space.to_standard(u))
    return space.to_runs(u[[suspicion.argmax()] if suspicion.any() else []])


def blaming_points(margins: Margins) -> Floats:
    """Return points t that move half the inputs of each unforeseen failure, and the other half."""
    halves = []
    for u in margins.space.to_normal(margins.unforeseen):
        moved = np.argsort(-np.abs(u), kind="stable")[: np.count_nonzero(np.abs(u) > _MOVED)]
        for part in (moved[::2], moved[1::2]) if len(moved) > 1 else ():
            halves.append(np.where(np.isin(np.arange(len(u)), part), u, 0.0))
    return margins.space.to_runs(np.reshape(halves, (-1, margins.space.dimension)).round(_DIGITS))
