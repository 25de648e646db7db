"""Several ways to krige one output of an event. The one that best foresees the runs is kept.

- The Leja interpolant as a trend wins on smooth models, and in many inputs.
- A constant trend wins where the interpolant swings, as it does at a crease.
- A *local* fit doubts runs far on the safe side, so that a rough spot there does no harm.
- A logarithm of the output wins where that spans decades, or flattens toward an asymptote.
- Lengths along the directions in which the fit *bends* find an oblique ridge or crease.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._estimators import GaussianProcess
from ..._types import Floats
from ._limits import margin_of

Curve: TypeAlias = Callable[[Floats], Floats]

_FEWEST_TESTS = 4  # Runs off the grid. Fewer cannot tell how wrong the trend is.
_EXACT = 1e-10  # Of the range. A trend with smaller residuals needs no rival.
_GAPS = 10.0 ** np.arange(-12, 0.1, 0.25)  # Of the range: from the values to a logarithm's pole.
NEAR = 0.1
"""In spreads. Runs within this of the limit state count most."""
_EXCUSED = 0.5  # The share of a run's margin by which a local fit may miss it.
_BENDS, _BEND_RUNS = 2, 100  # Directions, and the runs nearest the limit state that show them.
_TESTS_PER_INPUT = 3  # Needed to look for bends. With fewer runs the directions fit accidents.
_RETRIES = 2  # Of the pole and of the bends, each chosen anew from the last fit. Each costs a fit.
# The variance is scaled to the leave-one-out residuals near the limit state, as far as they
# outweigh so many runs that bear it out. It also grows by this over the runs, as a few flatter.
_PRIOR_RUNS = 4.0


class Observed(NamedTuple):
    """The runs of one output, of which the first `nodes` are on the grid."""

    points: Floats
    values: Floats
    nodes: int
    ends: Floats
    """Those of the event's interval."""
    slopes: Floats
    """A guess at the squared slope in each input."""


class _Logarithm(NamedTuple):
    """The rising map log(y - pole), or -log(pole - y) if `side` is -1."""

    pole: float
    side: float

    def __call__(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.side * np.log(np.maximum(self.side * (y - self.pole), 0.0))


class _Way(NamedTuple):
    trend: Curve | None = None
    logarithm: _Logarithm | None = None
    is_local: bool = False
    bends: Floats | None = None


class OutputFit:
    """An output, or its logarithm, as a trend and a process."""

    def __init__(self, runs: Observed, way: _Way, like: GaussianProcess | None = None) -> None:
        points, values, nodes, self._ends, slopes = runs
        self.way, frame, penalty = way, np.eye(points.shape[1]), 0.0
        if way.logarithm is not None:
            values, self._ends = way.logarithm(values), way.logarithm(self._ends)
            penalty += way.logarithm.side * values[nodes:].sum()  # the change of variable
        if way.bends is not None:
            frame = np.hstack([frame, way.bends])
            slopes = np.r_[slopes, np.full(way.bends.shape[1], slopes.max())]
            penalty += points.shape[1] / 2  # what fitting them gains by chance
        self._spread, self._level = spread_of(values), float(values.mean())
        residuals, zeros = values - self._trend(points), nodes if way.trend else 0
        residuals[:zeros] = 0
        margins = self._margin(values)
        self.distances = np.abs(margins) / NEAR
        shape = 1 + (way.is_local & (margins > 0)) * self.distances**4
        self.kriging = GaussianProcess(points, residuals, frame, slopes, shape, zeros, like)
        self.surprise = self.kriging.surprise(nodes) + penalty
        """Minus the log density that it gives to the runs off the grid."""
        self.is_exact = np.abs(residuals).max() <= _EXACT * np.ptp(values)
        weights = 1 / (1 + self.distances[nodes:] ** 2)
        misses, deviations = self.kriging.left_out()
        squares = weights @ (misses / deviations)[nodes:] ** 2
        ratio = (squares + _PRIOR_RUNS) / (weights.sum() + _PRIOR_RUNS)
        self._caution = np.sqrt(ratio * (1 + _PRIOR_RUNS / max(len(weights), 1)))
        self.margins, self.left_out = margins, self._margin(values - misses)
        """The margin of each run, and as the other runs foresee it."""
        # A run that a local fit misses by much is no rough spot. It may have met another region.
        misfits = np.abs(self(points)[0] - margins) if way.is_local else 0.0
        if np.any(misfits > _EXCUSED * np.abs(margins) + NEAR):
            self.surprise = np.inf

    def __call__(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the margin and its standard deviation, in spreads of the output."""
        mean, std = self.kriging(t)
        return self._margin(mean + self._trend(t)), std * (self._caution / self._spread)

    def _trend(self, t: Floats) -> Floats | float:
        return self.way.trend(t) if self.way.trend else self._level

    def _margin(self, values: Floats) -> Floats:
        return margin_of(values, *self._ends) / self._spread


def spread_of(values: Floats) -> float:
    """Return the mean distance from the median, or 1 for a constant."""
    return float(np.abs(values - np.median(values)).mean()) or 1.0


def fit_output(runs: Observed, trend: Curve | None) -> OutputFit:
    """Return the best fit. `trend` is the interpolant, if there is one."""
    tests, d = len(runs.values) - runs.nodes, runs.points.shape[1]
    if tests < _FEWEST_TESTS:
        plain = OutputFit(runs, _Way())
        return OutputFit(runs, _Way(trend), plain.kriging) if trend else plain
    rivals = [OutputFit(runs, _Way(trend))]
    if rivals[0].is_exact:
        return rivals[0]
    rivals += [OutputFit(runs, _Way(is_local=True))]
    rivals += [OutputFit(runs, _Way())] if trend else []
    for _ in range(_RETRIES):
        logarithm = _best_logarithm(runs, rivals[-1].kriging)
        if logarithm is None or logarithm == rivals[-1].way.logarithm:
            break
        rivals.append(OutputFit(runs, _Way(logarithm=logarithm)))
    best = min(rivals, key=lambda rival: rival.surprise)
    for _ in range(_RETRIES if d > 1 and tests > _TESTS_PER_INPUT * d else 0):
        near = np.argsort(best.distances[runs.nodes :], kind="stable")[:_BEND_RUNS]
        gradients = best.kriging.gradients(runs.points[runs.nodes :][near])
        axes = np.linalg.svd(gradients - gradients.mean(axis=0), full_matrices=False)[2]
        bent = OutputFit(runs, best.way._replace(bends=axes[:_BENDS].T))
        if bent.surprise >= best.surprise:
            break
        best = bent
    return best


def _best_logarithm(runs: Observed, kriging: GaussianProcess) -> _Logarithm | None:
    """Return the map that makes the values most likely under this kernel, if any helps."""
    values, held = runs.values, np.r_[runs.values, runs.ends[np.isfinite(runs.ends)]]
    best, least = None, kriging.misfit(values - values.mean())
    for side, edge in ((1.0, held.min()), (-1.0, held.max())):
        if np.count_nonzero(values == edge) > 2:
            continue  # On a plateau the likelihood grows without bound as the pole nears it.
        for pole in (*(edge - side * _GAPS * np.ptp(held)), 0.0):
            logarithm = _Logarithm(float(pole), side)
            if side * (edge - pole) > 0 and np.ptp(logs := logarithm(values)):
                misfit = kriging.misfit(logs - logs.mean()) + side * logs.sum()
                if misfit < least:
                    best, least = logarithm, misfit
    return best
