"""The kriging of one output near its threshold, in whichever of these ways its runs favour.

- The Leja interpolant as a trend wins on smooth models, and in many inputs.
- A constant trend wins where the interpolant swings, as it does at a crease.
- A logarithm of the output wins where that spans decades, or flattens toward an asymptote.
- Lengths along the directions in which the fit *bends* find an oblique ridge or crease.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Flags, Floats
from .._estimators import FEWEST_CHECKS, GaussianProcess
from .._polynomial import Rule, coordinates_of
from ._event import margin_of

Curve: TypeAlias = Callable[[Floats], Floats]

_EXACT = 1e-10  # A trend whose residuals are below this share of the range needs no rival.
_GAPS = 10.0 ** np.arange(-12, 0.1, 0.25)  # A logarithm's pole is tried so many ranges away.
NEAR = 0.1
"""Runs within so many spreads of the limit state count most."""
_BENDS, _BEND_RUNS = 2, 100  # So many directions are read from so many runs near the limit state.
_TESTS_PER_INPUT = 3  # With fewer runs off the grid, those directions would fit accidents.
# The variance is scaled to the leave-one-out residuals near the limit state, as far as they
# outweigh so many runs that bear it out. It also grows by this over the runs, as a few flatter.
_PRIOR_RUNS = 4.0
_SLOPE = 0.5  # The squared slopes are first guessed to sum to this. Runs in tails are far apart.
_ABSURD = 10.0  # A round or repeated value with so many times every other margin is a stand-in.
_IMPUTED = 2.0  # A fit passes through guessed values as through runs, so it is too sure by this.
_DENIED = 2.0  # A plateau that the other runs miss by so many deviations lies beyond a jump.


class Observed(NamedTuple):
    """The runs of one output, of which the first `nodes` are on the grid."""

    rules: Sequence[Rule]
    points: Floats
    values: Floats
    nodes: int
    ends: Floats
    """The ends of the event's interval."""
    caution: float = 1.0
    """A factor on the standard deviation of any fit to them."""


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
        self._rules, points, values, nodes, self._ends, caution = runs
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
        self._caution = caution * np.sqrt(ratio * (1 + _PRIOR_RUNS / max(len(weights), 1)))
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


def may_be_clipped(runs: Observed, trend: Curve | None) -> bool:
    """Say whether a run on a threshold is more than a tie among discrete values or in a formula."""
    if all(rule.measure.discrete for rule in runs.rules):
        return False
    misfit = np.abs(trend(runs.points) - runs.values).max() if trend else np.inf
    return len(runs.values) == runs.nodes or not misfit < _EXACT * np.ptp(runs.values)


def on_threshold(runs: Observed) -> Flags:
    """Say which runs lie on a threshold, or on a floor or a ceiling that is very close to one."""
    sizes = np.abs(margin_of(runs.values, *runs.ends))
    for is_flat in (runs.values == runs.values.min(), runs.values == runs.values.max()):
        if 1 < is_flat.sum() < len(sizes) and sizes[is_flat][0] < NEAR * sizes[~is_flat].mean():
            return is_flat
    return sizes <= np.spacing(np.abs(runs.values))


def without_plateaus(runs: Observed, trend: Curve | None) -> tuple[Observed, Curve | None]:
    """Return the runs with values in place of those that tell only their side, and their trend.

    A clipped output, such as an overflow, lies on its threshold. There it is given the value to
    which the other runs point: the mean of their kriging, kept on that side. Where they point far
    to the other side, and at a stand-in such as -1e30, it is given a typical margin.
    """
    margins = margin_of(runs.values, *runs.ends)
    sizes, sides = np.abs(margins), np.where(margins < 0, -1.0, 1.0)
    is_flat = on_threshold(runs)
    is_top, top = sizes == sizes.max(), runs.values[sizes.argmax()]
    is_made_up = is_top.sum() > 1 or float(f"{top:.6g}") == top
    is_absurd = is_made_up and 0 < _ABSURD * sizes[~is_top].max(initial=0.0) < sizes.max()
    is_known = ~(is_flat | is_top & is_absurd)
    if is_known.all():
        return runs, trend
    step = np.median(sizes[is_known]) if is_known.any() else 1.0
    runs = runs._replace(
        values=np.where(is_known, margins, sides * step), ends=np.array([-np.inf, 0.0])
    )
    if not is_flat.any() or np.count_nonzero(is_known) < FEWEST_CHECKS:
        return runs, None
    points, known = runs.points[is_known], margins[is_known]
    fit = OutputFit(
        runs._replace(points=points, values=known, nodes=0),
        _Variant(_plane(runs.rules, points, known)),
    )
    mean, std = spread_of(known) * np.array(fit(runs.points[is_flat]))
    depths, least = sides[is_flat] * mean, sizes[is_flat] + std / _IMPUTED**2
    depths = np.where(depths < -_DENIED * std, step, np.maximum(depths, least))
    runs.values[is_flat] = sides[is_flat] * depths
    return runs._replace(caution=_IMPUTED), None


def _plane(rules: Sequence[Rule], points: Floats, values: Floats) -> Curve:
    """Return the plane of least slope among those that fit the values best."""
    columns = coordinates_of(rules, points)[0]
    centre, level = columns.mean(axis=0), values.mean()
    slopes = np.linalg.lstsq(columns - centre, values - level, None)[0]
    return lambda t: level + (coordinates_of(rules, t)[0] - centre) @ slopes
