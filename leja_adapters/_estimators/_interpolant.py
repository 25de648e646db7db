"""The first estimator: the interpolant, the terms that it foresees, and its error.

An admissible term vanishes at every node of the grid, so adding it with a predicted surplus keeps
the interpolant on all runs. Written as divided differences, the surpluses of many models follow
the product rule s(i) = s(i-a) s(i-b) / s(i-a-b), or along an axis the geometric rule, up to a
factor that depends only on the pattern of the index. That factor is read from the terms that were
run, and trusted as far as they agree.
"""

import math
from functools import cached_property

import numpy as np

from .._arrays import INNER_ROUND_OFF, Flags, Floats
from .._polynomial import AXIS, FIRST, FrontierTable, SparseGrid
from .._runs import ScaledRuns
from ._evidence import FEWEST_CHECKS, Checks, Evidence, some_of
from ._fit import CAUTION, Fit
from ._forecast import Forecast
from ._interpolation import ForeseenTerms

_FEW_NODES = 12.0  # An unchecked error grows by this over the nodes, since a few may be lucky.
_UNCHECKED_SHARE = 0.2  # Without checks, the error is at least this share of the outermost terms.


_FEWEST_EXAMPLES = 3  # Fewer examples of a pattern have no scatter to show that it does not hold.
_TOP_PATTERN = 3  # Higher levels share a pattern, so that there are examples of it.
_MAD_TO_STD = 1.5  # A median absolute deviation times this is a standard deviation.
_MOST_EXCESS = 2.0  # A rule that gives this multiple of the forecast has a divisor near zero.


class Interpolant:
    """The interpolant of a grid as it stands. Without a `forecast`, its runs have no checks."""

    def __init__(self, evidence: Evidence, forecast: Forecast | None, runs: ScaledRuns) -> None:
        self.evidence, self.forecast, self._runs = evidence, forecast, runs

    @cached_property
    def error(self) -> Floats:
        """The RMS error of each output, as the study's own runs show it; infinite if they cannot.

        It is the larger of the forecast error and that at the checks. Without a forecast, the
        outermost terms stand for those to come.
        """
        interpolation, checks, noise, terms = self.evidence
        grid, is_checked = interpolation.grid, checks.count >= FEWEST_CHECKS
        if any(axis.rule.is_unordered and axis.used < len(axis.nodes) for axis in grid.axes):
            return np.full(len(checks.error), np.inf)  # A category has not been run.
        varied = grid.levels[interpolation.measured].any(axis=0) if grid.holes else grid.varied
        if any(grid.axes[j].rule.capacity > 1 for j in np.flatnonzero(~varied).tolist()):
            # An input that has not been varied could do anything.
            return checks.error if is_checked else np.full(len(checks.error), np.inf)
        is_finite = all(axis.is_discrete for axis in grid.axes)
        if is_finite and len(grid.order) == math.prod(axis.rule.capacity for axis in grid.axes):
            return interpolation.round_off
        if self.forecast is None:
            return np.maximum(terms.outermost, interpolation.round_off)
        error = CAUTION * np.maximum(self.forecast.error, checks.error)
        if not checks.count:
            error = np.maximum(error, _UNCHECKED_SHARE * terms.outermost)
        error = np.where(is_checked & self.evidence.is_exact, checks.error, error)
        return np.max([error, interpolation.round_off, noise.level], axis=0)

    def tested_error(self) -> Floats:
        """Return `error`, or the error at the user's own runs where that is larger."""
        given = Checks(self.evidence.interpolation, some_of(self._runs.given), [])
        return np.maximum(self.error, given.error)

    def fit(self) -> Fit:
        """Return the fit, with the terms that can be foreseen."""
        interpolation, checks, noise, _ = self.evidence
        error = self.tested_error()
        if not checks.count:
            factor = 1 + _FEW_NODES / len(interpolation.grid)
            error = np.where(error > interpolation.round_off, factor * error, error)
        foreseen = _foreseen_terms(self.evidence, self.forecast) if self.forecast else None
        return interpolation.fit(self._runs, error, np.nan_to_num(noise.measured), foreseen)


def _foreseen_terms(evidence: Evidence, forecast: Forecast) -> ForeseenTerms | None:
    """Return the foreseen terms, once checks have shown that the interpolant is not exact.

    Only a single real output gets any: the factors of several would differ, and they share one
    set of quadrature weights.
    """
    interpolation, checks, _, terms = evidence
    is_single = len(terms.weights) == 1 and not np.iscomplexobj(interpolation.surpluses)
    if (
        not is_single
        or checks.count < 2
        or checks.within(INNER_ROUND_OFF * interpolation.round_off)
    ):
        return None
    spread = 1 / terms.weights[0]
    surpluses, expected = interpolation.surpluses[:, 0], np.exp(forecast.gains) * spread
    grid, measured = interpolation.grid, interpolation.measured
    return foresee(grid, surpluses, measured, forecast.frontier, expected, terms.sizes, spread)


def foresee(
    grid: SparseGrid,
    surpluses: Floats,
    measured: Flags,
    frontier: FrontierTable,
    expected: Floats,
    sizes: Floats,
    spread: float,
) -> ForeseenTerms | None:
    """Return the terms worth adding to the interpolant with these real `surpluses`, or None.

    Only the `measured` ones are built on. `expected` is the forecast L2 size of each entry of the
    frontier, 0 unless it is open. `sizes` ranks the grid's rows, and is 0 where a surplus is lost
    in round-off or noise. `spread` is the output's scale.
    """
    has_parents = np.logical_and.reduceat(measured[frontier.parents], frontier.edge_starts)
    entries = np.flatnonzero((expected > 0) & has_parents)
    norms, bounds = np.exp(frontier.log_norms[entries]), _MOST_EXCESS * expected[entries]
    surpluses = np.where(sizes > 0, surpluses, 0.0)
    surpluses[0] = spread  # The rules must not depend on the output's offset.
    predicted = _predicted(grid, frontier, surpluses / spread, measured)[entries] * spread
    terms = np.clip(predicted * norms, -bounds, bounds)

    order = np.argsort(-np.abs(terms), kind="stable")[: len(grid) // 2]
    if not len(order := order[terms[order] != 0]):
        return None
    indices = [frontier.indices[entry] for entry in entries[order]]
    sources = np.array([max(grid.rows_below(index), key=sizes.__getitem__) for index in indices])
    return ForeseenTerms(indices, terms[order] / norms[order], sources)


def _predicted(
    grid: SparseGrid, frontier: FrontierTable, surpluses: Floats, measured: Flags
) -> Floats:
    """Return the signed surplus to expect of each entry; 0 where the rules give nothing."""
    on_axis = np.flatnonzero((frontier.families <= AXIS) & (frontier.families != FIRST))
    edges = frontier.edge_starts[on_axis]
    bends = [grid.axes[frontier.inputs[edge]].bend(frontier.levels[edge]) for edge in edges]
    with np.errstate(all="ignore"):  # a rule with a vanished term in it is dropped below
        ratios = np.exp(frontier.product_rules(np.log(surpluses + 0j))).real  # with their signs
        # A ratio is large mostly because its divisor is small by accident: favour small ones.
        inverse = np.nan_to_num(1 / ratios, posinf=0.0, neginf=0.0)
        rules = np.add.reduceat(inverse, frontier.square_starts)
        rules /= np.add.reduceat(inverse**2, frontier.square_starts)
        last, before = surpluses[frontier.parents[edges]], surpluses[frontier.grandparents[edges]]
        rules[on_axis] = last**2 / before * bends
    rules = np.where(np.isfinite(rules) & (frontier.families != FIRST), rules, 0.0)

    digits = 64 ** (np.minimum(frontier.levels, _TOP_PATTERN) - 1)
    patterns = np.add.reduceat(digits, frontier.edge_starts)
    examples = (frontier.rows >= 0) & measured[frontier.rows] & (rules != 0)
    predicted = np.zeros(len(rules))
    for pattern in np.unique(patterns[examples]):
        members = patterns == pattern
        found = surpluses[frontier.rows[members & examples]] / rules[members & examples]
        factor = np.median(found)
        if len(found) >= _FEWEST_EXAMPLES and factor:
            # The last factor allows for a scatter that few examples understate.
            scatter = _MAD_TO_STD * np.median(np.abs(found - factor)) * (1 + 2 / len(found))
            predicted[members] = rules[members] * factor / (1 + (scatter / factor) ** 2)
    return predicted
