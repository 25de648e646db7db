"""The expected size of each term that has not been run, and the error that those terms leave.

A size is log c, where c is the top orthonormal coefficient of a term as a share of the outputs'
spread. Two rules are exact for simple models. The *product rule* c(i) = c(i-a) c(i-b) / c(i-a-b)
holds for a product of functions of one input, and the *geometric rule* c(i) = c(i-a)^2 / c(i-2a)
under geometric decay. Each alone can be far off, so the forecast is a weighted sum of such
guesses, with one set of weights for each family of indices.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._polynomial import (
    AXIS,
    FIRST,
    HIGHER,
    PAIR,
    PLANE,
    SECOND,
    Frontier,
    FrontierTable,
    Index,
    SparseGrid,
    degree,
)
from ._evidence import Evidence
from ._fit import PAIRED_INPUTS

FAMILIES = (SECOND, AXIS, PAIR, PLANE, HIGHER)
# The weight of each feature in each of the families, fitted by benchmarks/forecast_prior.py.
PRIOR = {
    "constant": (-1.83, 0.18, -0.17, -0.32, -0.46),
    "largest product rule": (0.0, 0.0, 0.0, -0.2, -0.14),
    "smallest product rule": (0.0, 0.0, 0.0, -0.2, -0.32),
    "smoothed product rule": (0.0, -0.58, 0.0, 0.22, 0.49),
    "geometric rule": (0.02, -0.61, 0.0, -0.17, -0.08),
    "smoothed geometric rule": (0.02, -0.01, 0.0, 0.37, 0.14),
    "largest parent": (0.0, 0.0, 0.01, -0.05, -0.25),
    "mean parent": (0.0, 0.0, -0.02, 0.02, 0.31),
    "smallest parent": (0.0, 0.0, -0.05, 0.1, 0.01),
    "smoothed mean parent": (0.0, -0.58, -0.02, 0.2, 0.38),
    "axis trend": (0.0, 0.73, 0.71, 0.0, 0.0),
    "shape": (0.0, -2.08, -0.12, -0.12, -0.39),
}
# It takes the evidence of so many runs to move each weight.
_STIFFNESS = np.array([1.5 if name == "constant" else 40.0 for name in PRIOR])
_STEPS = 3  # More scoring steps cost time in every round, and move the weights little.
_MOST_SURPRISE = 5.0  # A term counts as at most so many times its forecast, lest one rule the fit.
_FLOOR = -45.0  # A term that is not there has this size: far below round-off, yet finite.
_NEAR = 5.0  # A term that was expected within this of what round-off hides has only faded out.
_GUESSED_DECAY = -1.5  # A pending term that had no forecast has this size for each degree.
_DIP = 0.7  # A smoothed size is at most this far below its forecast, since it may be an accident.
_PATCHY_SIZE = 1e-9  # A larger term above a vanished one shows a model that is flat in places.
_REACH, _MOST_RISE = 16, 10.0  # So many levels above a small term speak for it, by at most this.
_LINEAR_PAIR = -2.0  # Linear inputs can interact too, by this much below the product rule.
_PAIR_DOUBT = -1.0  # An unrun pair is at least this much below it, if no other pair was run.
_PAIRS_PER_RUN = 10  # Past `PAIRED_INPUTS`, more pairs find a lone one sooner, and cost time.


class TermSizes:
    """The size of each row of a grid as a forecast should take it, allowing for accidents."""

    def __init__(
        self, grid: SparseGrid, frontier: FrontierTable, earlier: Floats, evidence: Evidence | None
    ) -> None:
        """`earlier` holds the size that was expected of each row, or NaN."""
        self.known = grid.known if evidence is None else evidence.interpolation.measured
        sizes = np.zeros(len(grid)) if evidence is None else evidence.terms.sizes
        resolution = 0.0 if evidence is None else evidence.terms.resolution
        with np.errstate(divide="ignore"):  # a vanished term has the logarithm -inf
            self.measured = measured = np.log(sizes * grid.leads / grid.norms)
            hidden = np.log(resolution * grid.noise_gains * grid.leads)
        faded = self.known & (sizes == 0) & (earlier < hidden + _NEAR)
        measured[faded] = np.minimum(earlier, hidden - 1)[faded]
        vanished = self.known & (sizes == 0) & ~faded
        vanished[0] = False

        parents, owners = frontier.parents, frontier.on_edges(frontier.rows)
        is_run = (owners >= 0) & self.known[owners]
        self._steps = parents[is_run], owners[is_run]
        # A vanished surplus usually means that a derivative of the model is zero everywhere, and so
        # is all above it. Once a term above one has proved otherwise, none is taken so.
        is_patchy = (vanished[parents] & (owners >= 0) & (sizes[owners] > _PATCHY_SIZE)).any()
        self.barren = np.logical_or.reduceat(vanished[parents], frontier.edge_starts) & ~is_patchy
        """Which entries of the frontier lie above a term that vanished for a reason."""
        self.instructive = self.known & ~faded & ~(vanished & is_patchy)
        """Which rows the forecast may learn from."""

        self.logs = np.where(self.known, np.maximum(measured, _FLOOR), earlier)
        """The sizes as measured. A pending or failed run stands at its forecast."""
        for row in np.flatnonzero(np.isnan(self.logs)):
            self.logs[row] = _GUESSED_DECAY * degree(grid.indices[row])
        if is_patchy:
            self.logs = np.where(vanished, np.fmax(self.peaks(), earlier - _DIP), self.logs)
        self.logs[0] = 0.0
        self.smoothed = np.where(vanished, self.logs, np.fmax(self.logs, earlier - _DIP))
        """The sizes with their dips filled."""

    def peaks(self) -> Floats:
        """Return the largest size within reach above each row."""
        peaks, (parents, children) = self.logs.copy(), self._steps
        for _ in range(_REACH):
            offers = peaks[children]
            is_higher = offers > peaks[parents]
            if not is_higher.any():
                break
            np.maximum.at(peaks, parents[is_higher], offers[is_higher])
        return peaks


class Features(NamedTuple):
    """The guesses at each entry's size. All but the `baseline` are taken relative to that."""

    baseline: Floats
    """The mean product rule."""
    ceiling: Floats
    columns: dict[str, Floats]

    def expected(self, families: Integers, observed: Floats, seen: Flags) -> Floats:
        """Return the log of the expected c of each entry, where `observed` is log c if `seen`.

        The weights start from `PRIOR`, and a few scoring steps move them to the model at hand.
        """
        table, expected = np.array([self.columns[name] for name in PRIOR]), self.baseline.copy()
        for family, prior in zip(FAMILIES, np.array(list(PRIOR.values())).T, strict=True):
            members = np.flatnonzero(families == family)
            runs = members[seen[members]]
            rows, targets, weights = table[:, runs].T, observed[runs] - self.baseline[runs], prior
            inverse = np.linalg.inv(rows.T @ rows + np.diag(_STIFFNESS))
            for _ in range(_STEPS):
                slope = pull(targets - rows @ weights) @ rows - _STIFFNESS * (weights - prior)
                weights = weights + inverse @ slope
            expected[members] += weights @ table[:, members]
        return np.minimum(np.where(families == FIRST, 0.0, expected), self.ceiling)


def pull(residuals: Floats) -> Floats:
    """Return the score of a gamma regression, which fits the mean of c and not that of log c.

    It is at least -1, so a surplus that vanishes cannot drag the fit away, and is capped above.
    """
    return np.expm1(np.minimum(residuals, np.log(_MOST_SURPRISE)))


def read_features(frontier: FrontierTable, logs: Floats, smoothed: Floats) -> Features:
    """Return the features of each entry, from two versions of log c for each grid row."""
    levels, parents = frontier.levels, frontier.parents
    edges, squares = frontier.edge_starts, frontier.square_starts
    products, below = frontier.product_rules(logs), logs[parents]
    # A term that vanished by accident would send the rules to any height, so they are capped.
    largest = np.maximum.reduceat(below, edges)
    baseline = np.minimum(frontier.mean_over_squares(products), largest + 1)
    guesses = {
        "largest product rule": np.maximum.reduceat(products, squares),
        "smallest product rule": np.minimum.reduceat(products, squares),
        "smoothed product rule": frontier.mean_over_squares(frontier.product_rules(smoothed)),
        "geometric rule": _geometric_rule(frontier, logs),
        "smoothed geometric rule": _geometric_rule(frontier, smoothed),
        "largest parent": largest,
        "mean parent": frontier.mean_over_edges(below),
        "smallest parent": np.minimum.reduceat(below, edges),
        "smoothed mean parent": frontier.mean_over_edges(smoothed[parents]),
        "axis trend": _axis_trend(frontier, smoothed),
    }
    table = {"constant": np.ones(len(baseline))}
    for name, guess in guesses.items():
        table[name] = np.where(np.isnan(guess), 0.0, guess - baseline)
    degree, top = np.add.reduceat(levels, edges), np.maximum.reduceat(levels, edges)
    table["shape"] = np.where(frontier.families == AXIS, 3 / degree, np.log(degree / top))
    return Features(baseline, largest + 2, table)


def _geometric_rule(frontier: FrontierTable, logs: Floats) -> Floats:
    """Return the mean over the inputs at level 2 or more; NaN if there is none."""
    parents, grandparents = frontier.parents, frontier.grandparents
    applies = grandparents >= 0
    rules = np.where(applies, 2 * logs[parents] - logs[grandparents], 0.0)
    counts = np.add.reduceat(applies.astype(float), frontier.edge_starts)
    return np.add.reduceat(rules, frontier.edge_starts) / np.where(counts > 0, counts, np.nan)


def _axis_trend(frontier: FrontierTable, logs: Floats) -> Floats:
    """Return a guess from the start of each axis; NaN where there is none.

    Along an axis it is the mean decay since level 1. For a pair it is the mean of the two second
    levels, which fits a function of a weighted sum.
    """
    inputs, levels, parents, starts = (
        frontier.inputs,
        frontier.levels,
        frontier.parents,
        frontier.edge_starts,
    )
    first, second = np.full((2, int(inputs.max(initial=0)) + 1), np.nan)
    seconds = np.flatnonzero(frontier.families == SECOND)
    first[inputs[starts[seconds]]] = logs[parents[starts[seconds]]]
    run = seconds[frontier.rows[seconds] >= 0]
    second[inputs[starts[run]]] = logs[frontier.rows[run]]

    trend = np.full(len(starts), np.nan)
    along, pairs = frontier.families == AXIS, frontier.families == PAIR
    edges = starts[along]
    last = logs[parents[edges]]
    trend[along] = last + (last - first[inputs[edges]]) / (levels[edges] - 2)
    a, b = inputs[starts[pairs]], inputs[starts[pairs] + 1]
    trend[pairs] = np.maximum((second[a] + second[b]) / 2, first[a] + first[b] + _LINEAR_PAIR)
    return trend


class Forecast:
    """What is expected of each entry of the frontier, for a grid as it stands."""

    def __init__(
        self, grid: SparseGrid, frontier: FrontierTable, earlier: Floats, evidence: Evidence | None
    ) -> None:
        """`earlier` holds the size that was expected of each grid row, or NaN."""
        self._grid, self.frontier, self.evidence = grid, frontier, evidence
        self.sizes = sizes = TermSizes(grid, frontier, earlier, evidence)
        self.features = read_features(frontier, sizes.logs, sizes.smoothed)
        seen = (frontier.rows >= 0) & sizes.instructive[frontier.rows] & ~sizes.barren
        seen &= self.features.baseline > _FLOOR + _NEAR
        expected = self.features.expected(frontier.families, sizes.measured[frontier.rows], seen)
        is_open = (frontier.rows < 0) & ~np.isnan(frontier.log_norms)
        # Two inputs that interact with no other may well do so with each other.
        pairs = (frontier.families == PAIR) & ~sizes.barren
        least = self.features.baseline - np.log(2 + (pairs & seen).sum()) + _PAIR_DOUBT
        expected = np.where(pairs & is_open, np.maximum(expected, least), expected)
        self.expected = np.where(sizes.barren, _FLOOR, expected)
        """The expected size of the top orthonormal coefficient."""
        self._worth = self.expected + frontier.log_norms - frontier.log_leads
        self.gains = np.where(is_open, self._worth, -np.inf)
        """The expected contribution. It is -inf for an index that was run or has no node."""

    @cached_property
    def rises(self) -> Floats:
        """The logarithm by which the terms behind each entry exceed it, as above its parents."""
        above = (self.sizes.peaks() - self.sizes.logs)[self.frontier.parents]
        return np.minimum(np.maximum.reduceat(above, self.frontier.edge_starts), _MOST_RISE)

    @cached_property
    def error(self) -> Floats:
        """The root sum of squares of the gains, shared among the outputs as in their parents."""
        assert self.evidence is not None
        grid, frontier, terms = self._grid, self.frontier, self.evidence.terms
        below = np.add.reduceat(terms.sizes[frontier.parents] ** 2, frontier.edge_starts)
        # Runs that failed, are pending or went into filling a hole are as good as not run.
        lost = ~self.sizes.known
        lost[list(grid.holes)] = False
        missing = np.where((frontier.rows >= 0) & lost[frontier.rows], self._worth, self.gains)
        # Under a heavy tail the terms rise far above the frontier. Many entries lead to the same
        # peak, so only the highest is counted.
        if len(missing):
            highest = np.argmax(self.gains + self.rises)
            missing[highest] += self.rises[highest]
        ratios = np.exp(2 * missing) / np.where(below > 0, below, np.inf)
        shares = np.bincount(frontier.parents, frontier.on_edges(ratios), len(grid))
        error = np.sqrt(shares @ terms.squares)
        return error if terms.wanted.all() else np.where(terms.wanted, error, terms.outermost)


class Forecaster:
    """Follows a growing grid."""

    def __init__(self, grid: SparseGrid) -> None:
        self._grid, self._frontier = grid, Frontier(grid)
        self._earlier: list[float] = []
        self._planned: dict[Index, float] = {}
        self._unpaired: list[int] = []
        self._latest: Forecast | None = None

    def forecast(self, evidence: Evidence | None) -> Forecast:
        """Return the forecast. `evidence` is None before the grid has a value."""
        if self._latest is None or evidence is None or self._latest.evidence is not evidence:
            self._follow()
            earlier = np.array(self._earlier)
            self._latest = Forecast(self._grid, self._frontier.table(), earlier, evidence)
        return self._latest

    def remember(self, forecast: Forecast, chosen: Sequence[int]) -> None:
        """Keep what `forecast` expects of the `chosen` entries, and of all that are pending."""
        frontier = forecast.frontier
        self._planned = {frontier.indices[k]: float(forecast.expected[k]) for k in chosen}
        waiting = (
            (frontier.rows >= 0) & ~self._grid.known[frontier.rows] & (frontier.families != FIRST)
        )
        for k in np.flatnonzero(waiting).tolist():
            self._earlier[frontier.rows[k]] = float(forecast.expected[k])
        self._pair(forecast.evidence)

    def _follow(self) -> None:
        for row in range(len(self._earlier), len(self._grid)):
            index = self._grid.indices[row]
            self._earlier.append(self._planned.pop(index, math.nan))
            self._frontier.extend(row)
            if degree(index) == 1:
                self._unpaired.append(row)
                if len(self._grid.axes) <= PAIRED_INPUTS:
                    self._pair(None)

    def _pair(self, evidence: Evidence | None) -> None:
        """Admit first interactions of more inputs, the strongest first, as the grid grows."""
        allowed = max(PAIRED_INPUTS, math.isqrt(2 * _PAIRS_PER_RUN * len(self._grid)))
        room = allowed - len(self._frontier.paired)
        if room <= 0:
            return
        if evidence is not None:
            self._unpaired.sort(key=lambda row: -evidence.terms.sizes[row])
        for row in self._unpaired[:room]:
            self._frontier.pair(self._grid.indices[row][0][0])
        del self._unpaired[:room]
