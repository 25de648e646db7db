"""What the runs say of an event's margins, each kriged apart, and of the system that joins them.

- The Leja interpolant as a trend wins on smooth models, and in many inputs.
- A constant trend wins where the interpolant swings, as it does at a crease.
- A logarithm of the output wins where that spans decades, or flattens toward an asymptote.
- Lengths along the directions in which the fit *bends* find an oblique ridge or crease.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._arrays import HUGE, Floats
from .._estimators import FEWEST_CHECKS, GaussianProcess, Interpolation
from .._polynomial import Evaluator, Rule, coordinates_of
from .._runs import ScaledRun
from ._event import Thresholds, margin_of
from ._sampling import NormalSpace

Curve: TypeAlias = Callable[[Floats], Floats]

_EXACT = 1e-10  # Of the range. A trend with smaller residuals needs no rival.
_GAPS = 10.0 ** np.arange(-12, 0.1, 0.25)  # Of the range: from the values to a logarithm's pole.
NEAR = 0.1
"""In spreads. Runs within this of the limit state count most."""
_BENDS, _BEND_RUNS = 2, 100  # Directions, and the runs nearest the limit state that show them.
_TESTS_PER_INPUT = 3  # Needed to look for bends. With fewer runs the directions fit accidents.
# The variance is scaled to the leave-one-out residuals near the limit state, as far as they
# outweigh so many runs that bear it out. It also grows by this over the runs, as a few flatter.
_PRIOR_RUNS = 4.0

EXPECTED, LEAST, GREATEST = range(3)
"""The extents of the event: by the mean, and with the margins raised and lowered by their band."""
_BAND = 2.0  # Standard deviations to either side. More cover more often, and cost runs.
_OVERCONFIDENCE = 3.0  # What the deviations may be too small by, far from the limit state.
_SEPARATE_OUTPUTS = 12  # Each costs a fit. Of more, only the system's margin is fitted.
_MOST_RUNS = 400  # A fit costs their cube. Those far from the limit state are left out first,
_INSIDE = 0.25  # but no probe of the tails, and the distance of a run in the event counts less.
_SLOPE = 0.5  # The first guess at the squared slopes' sum. Runs in the tails are far apart.
_TIED_SHARE = 0.2  # Of the runs. Fewer lie exactly on a threshold by symmetry, as in a product.
_ABSURD = 10.0  # Times every other margin. A round or repeated value so large is a stand-in.
_TIE = 1e-4  # Of the spread. It decides where discrete inputs put an output on its threshold.


class Observed(NamedTuple):
    """The runs of one output, of which the first `nodes` are on the grid."""

    rules: Sequence[Rule]
    points: Floats
    values: Floats
    nodes: int
    ends: Floats
    """Those of the event's interval."""


class _Logarithm(NamedTuple):
    """The rising map log(y - pole), or -log(pole - y) if `side` is -1."""

    pole: float
    side: float

    def __call__(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.side * np.log(np.maximum(self.side * (y - self.pole), 0.0))


class _Variant(NamedTuple):
    trend: Curve | None = None
    logarithm: _Logarithm | None = None
    bends: Floats | None = None


class OutputFit:
    """An output, or its logarithm, as a trend and a process."""

    def __init__(
        self, runs: Observed, variant: _Variant, like: GaussianProcess | None = None
    ) -> None:
        self._rules, points, values, nodes, self._ends = runs
        columns = self.columns(points)
        self.variant, frame, penalty = variant, np.eye(columns.shape[1]), 0.0
        if variant.logarithm is not None:
            values, self._ends = variant.logarithm(values), variant.logarithm(self._ends)
            penalty += variant.logarithm.side * values[nodes:].sum()  # the change of variable
        if variant.bends is not None:
            frame = np.hstack([frame, variant.bends])
            penalty += points.shape[1] / 2  # what fitting them gains by chance
        self._spread, self._level = spread_of(values), float(values.mean())
        residuals, zeros = values - self._trend(points), nodes if variant.trend else 0
        residuals[:zeros] = 0
        margins = self._margin(values)
        self.distances = np.abs(margins) / NEAR
        slopes = np.full(frame.shape[1], _SLOPE / points.shape[1])
        self.kriging = GaussianProcess(
            columns, residuals, frame, slopes, np.ones(len(points)), zeros, like
        )
        self.surprise = self.kriging.surprise(nodes) + penalty
        """Minus the log density that it gives to the runs off the grid."""
        self.is_exact = np.abs(residuals).max() <= _EXACT * np.ptp(values)
        weights = np.hypot(1, self.distances[nodes:]) ** -2.0
        misses, deviations = self.kriging.left_out()
        squares = weights @ (misses / deviations)[nodes:] ** 2
        ratio = (squares + _PRIOR_RUNS) / (weights.sum() + _PRIOR_RUNS)
        self._caution = np.sqrt(ratio * (1 + _PRIOR_RUNS / max(len(weights), 1)))
        self.margins, self.left_out = margins, self._margin(values - misses)
        """The margin of each run, and as the other runs foresee it."""

    def __call__(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the margin and its standard deviation, in spreads of the output."""
        mean, std = self.kriging(self.columns(t))
        return self._margin(mean + self._trend(t)), std * (self._caution / self._spread)

    def columns(self, t: Floats) -> Floats:
        """Return the points as the kriging sees them, with a column for each category."""
        return coordinates_of(self._rules, t)[0]

    def _trend(self, t: Floats) -> Floats | float:
        return self.variant.trend(t) if self.variant.trend else self._level

    def _margin(self, values: Floats) -> Floats:
        return margin_of(values, *self._ends) / self._spread


def spread_of(values: Floats) -> float:
    """Return the mean distance from the median, or 1 for a constant."""
    return float(np.abs(values - np.median(values)).mean()) or 1.0


def fit_output(runs: Observed, trend: Curve | None) -> OutputFit:
    """Return the best fit. `trend` is the interpolant, if there is one."""
    tests, d = len(runs.values) - runs.nodes, runs.points.shape[1]
    if tests < FEWEST_CHECKS:
        plain = OutputFit(runs, _Variant())
        return OutputFit(runs, _Variant(trend), plain.kriging) if trend else plain
    rivals = [OutputFit(runs, _Variant(trend))]
    if rivals[0].is_exact:
        return rivals[0]
    rivals += [OutputFit(runs, _Variant())] if trend else []
    if (logarithm := _best_logarithm(runs, rivals[-1].kriging)) is not None:
        rivals.append(OutputFit(runs, _Variant(logarithm=logarithm)))
    best = min(rivals, key=lambda rival: rival.surprise)
    if d == 1 or tests <= _TESTS_PER_INPUT * d:
        return best
    near = np.argsort(best.distances[runs.nodes :], kind="stable")[:_BEND_RUNS]
    gradients = best.kriging.gradients(best.columns(runs.points[runs.nodes :][near]))
    axes = np.linalg.svd(gradients - gradients.mean(axis=0), full_matrices=False)[2]
    bent = OutputFit(runs, best.variant._replace(bends=axes[:_BENDS].T))
    return min(best, bent, key=lambda rival: rival.surprise)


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


class Margins:
    """The margins of an event at any point, in spreads of each output. They are negative in it.

    `runs` have values. `interpolation` is that of their grid, if there is one.
    """

    def __init__(
        self,
        space: NormalSpace,
        thresholds: Thresholds,
        runs: Sequence[ScaledRun],
        interpolation: Interpolation | None,
    ) -> None:
        self.space, self._join = space, thresholds.join
        runs = sorted(runs, key=lambda run: run.row is None)
        raw = np.array([own.run.value for own in runs])
        values = thresholds.select(raw, np.array([run.point for run in runs]))
        margins, ends = (
            thresholds.margins(values),
            np.column_stack([thresholds.low, thresholds.high]),
        )
        self.points, self.inside = (
            np.array([run.point for run in runs]),
            thresholds.join(margins) < 0,
        )
        """The points of the runs, and which of them are in the event."""
        joined = thresholds.join(margins / [spread_of(column) for column in values.T])
        if len(thresholds.outputs) > _SEPARATE_OUTPUTS:
            values, ends, interpolation = joined[:, None], np.array([[-np.inf, 0.0]]), None
        remoteness = np.maximum(joined, -_INSIDE * joined) * [run.purpose != "tail" for run in runs]
        kept = np.sort(np.argsort(remoteness, kind="stable")[:_MOST_RUNS])
        nodes = sum(runs[k].row is not None for k in kept)
        self._ties = (
            _TIE * bool(space.discrete) * np.where(thresholds.is_closed, -1, 1)[: len(ends)]
        )
        self._fits = []
        for position, column, interval in zip(thresholds.outputs, values.T, ends, strict=False):
            trend = None if np.isnan(raw[:, position]).any() else _trend(interpolation, position)
            observed = Observed(space.rules, self.points[kept], column[kept], nodes, interval)
            if not space.discrete and (stepped := _as_a_step(observed)):
                observed, trend = stepped, None
            self._fits.append(fit_output(observed, trend))
        own = thresholds.join(np.transpose([fit.margins for fit in self._fits]))
        foreseen = thresholds.join(np.transpose([fit.left_out for fit in self._fits]))
        self.unforeseen = self.points[kept][(own < -NEAR) & (foreseen > own / 2)]
        """The runs that are well inside the event, though the others do not foresee it."""

    def __call__(self, u: Floats) -> Floats:
        """Return the system's margin for each extent, ``(3, n)``."""
        return self.at(self.space.to_standard(u))

    def of_extent(self, extent: int, u: Floats) -> Floats:
        """Return that of one extent."""
        return self(u)[extent]

    def at(self, t: Floats) -> Floats:
        """Return those of all three at standardised points."""
        margins, stds = self._apart(t)
        return self._join(np.array([margins, margins + _BAND * stds, margins - _BAND * stds]))

    def scores(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the system's margin in standard deviations, and the output that decides it."""
        margins, stds = self._apart(t)
        scores = margins / np.maximum(stds, 1 / HUGE)
        joined = self._join(scores)
        return joined, np.argmax(scores == joined[:, None], axis=1)

    def suspicion(self, t: Floats) -> Floats:
        """Return how much a run would tell of a region that the fit wrongly rules out."""
        margins, stds = self._apart(t)
        chances = special.ndtr(-margins / np.maximum(_OVERCONFIDENCE * stds, 1 / HUGE))
        is_outside = self._join(margins - _BAND * stds) > 0
        return is_outside * (stds * chances).max(axis=1)

    def covariance(self, output: int, t: Floats) -> Floats:
        """Return the covariance of one output at the points, up to a factor."""
        fit = self._fits[output]
        return fit.kriging.covariance(fit.columns(t))

    def _apart(self, t: Floats) -> tuple[Floats, Floats]:
        margins, stds = np.array([fit(t) for fit in self._fits]).transpose(1, 2, 0)
        return margins + self._ties, stds


def _as_a_step(runs: Observed) -> Observed | None:
    """Move a plateau to a typical margin, if it lies on the threshold or absurdly far from it.

    The first is an overflow that is mostly 0, and the second a stand-in such as -1e30.
    """
    margins = margin_of(runs.values, *runs.ends)
    sizes = np.abs(margins)
    is_moved = sizes <= np.spacing(np.abs(runs.values))
    is_moved &= np.count_nonzero(is_moved) >= _TIED_SHARE * len(sizes) + 1
    is_top, top = sizes == sizes.max(), runs.values[sizes.argmax()]
    is_made_up = is_top.sum() > 1 or float(f"{top:.6g}") == top
    if is_made_up and 0 < _ABSURD * sizes[~is_top].max(initial=0.0) < sizes.max():
        is_moved |= is_top
    if not is_moved.any():
        return None
    step = 1.0 if is_moved.all() else np.median(sizes[~is_moved])
    moved = np.where(is_moved, np.where(margins < 0, -step, step), margins)
    return runs._replace(values=moved, ends=np.array([-np.inf, 0.0]))


def _trend(interpolation: Interpolation | None, position: int) -> Curve | None:
    """Return the interpolant of one output, if there is one."""
    if interpolation is None:
        return None
    polynomial = interpolation.polynomial
    evaluator = Evaluator(replace(polynomial, surpluses=polynomial.surpluses[:, [position]].real))
    return lambda t: evaluator(t)[:, 0]
