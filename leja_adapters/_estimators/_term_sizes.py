"""The expected size of each term that has not been run, from the sizes of those below it.

A size is log c, where c is the top orthonormal coefficient of a term as a share of the outputs'
spread. A surplus can be small by accident, vanish for a reason, or be lost in round-off, and each
says something else about the terms above it. The numbers were tuned on the benchmark suite.

With c the size of a term's top orthonormal coefficient, two rules are exact for simple models.
The *product rule* c(i) = c(i-a) c(i-b) / c(i-a-b) holds for a product of functions of one input,
and the *geometric rule* c(i) = c(i-a)^2 / c(i-2a) under geometric decay. Everything here is a
logarithm, and each feature is taken relative to the mean product rule, the baseline.

Each rule alone can be far off, and which one holds depends on the model. So log c
is regressed on all of them, separately for each family of indices. The fit starts from `PRIOR`
and moves as runs come in.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._polynomial import (
    AXIS,
    FIRST,
    HIGHER,
    PAIR,
    PLANE,
    SECOND,
    FrontierTable,
    SparseGrid,
    degree,
)
from ._evidence import Evidence

FLOOR = -45.0  # The size of a term that is not there: far below round-off, yet finite.
NEAR = 5.0  # A size this close to a floor, or to what round-off hides, tells nothing.
_GUESSED_DECAY = -1.5  # For each degree, the size of a pending term that had no forecast.
# How far below its forecast a term is believed to be. Less wastes runs above a term that is truly
# small, and more lets an accident shut off all above it.
_DEEPEST_DIP = 4.0  # At most;
_SMOOTHED_DIP = 0.7  # when smoothed;
_PATCHY_DIP = 1.0  # when it has vanished in a model that is flat in places.
_PATCHY_SIZE = 1e-9  # A term above a vanished one shows such a model if it is larger.
_PATCHY_REACH = 8  # Levels above a vanished term that may speak for it.

# Above the largest parent. A term that vanished by accident would send the rules to any height.
_HIGHEST_BASELINE, _HIGHEST_FORECAST = 1.0, 2.0
_LINEAR_PAIR = -2.0  # Below the product rule: the least guess, since linear inputs can interact.

FAMILIES = (SECOND, AXIS, PAIR, PLANE, HIGHER)
# The weight of each feature in each of the families, fitted by benchmarks/forecast_prior.py.
PRIOR = {
    "constant": (-2.86, 0.29, -0.52, -0.49, -0.28),
    "largest product rule": (0.0, 0.0, 0.0, -0.15, -0.08),
    "smallest product rule": (0.0, 0.0, 0.0, -0.15, -0.27),
    "smoothed product rule": (0.0, -0.68, 0.0, 0.17, 0.54),
    "geometric rule": (-0.02, -0.75, 0.0, -0.29, -0.14),
    "smoothed geometric rule": (-0.02, 0.39, 0.0, 0.41, 0.17),
    "largest parent": (0.0, 0.0, 0.1, 0.04, -0.08),
    "mean parent": (0.0, 0.0, -0.07, 0.06, 0.21),
    "smallest parent": (0.0, 0.0, 0.09, 0.13, 0.02),
    "smoothed mean parent": (0.0, -0.68, -0.07, 0.06, 0.17),
    "axis trend": (0.0, 0.66, 0.53, 0.0, 0.0),
    "shape": (0.0, -1.89, -0.36, 0.0, -0.44),
}
# How many runs' worth of evidence it takes to move a weight, or an input's affinity.
_STIFFNESS = np.array([1.5 if name == "constant" else 40.0 for name in PRIOR])
_AFFINITY_STIFFNESS = 0.8
_STEPS, _AFFINITY_STEPS = 3, 8  # Of scoring. More cost time in every round, and move little.
_DAMPING = 0.6  # Each pair pulls on two inputs, so a full step would overshoot.
_MOST_SURPRISE = 5.0  # A term over its forecast. A higher cap lets one outlier move the weights.


class TermSizes:
    """Arrays have one number for each grid row, but for `barren`."""

    def __init__(
        self,
        grid: SparseGrid,
        frontier: FrontierTable,
        forecasts: Floats,
        evidence: Evidence | None,
    ) -> None:
        """`forecasts` holds the size that was expected of each row, or NaN."""
        self.known = grid.known if evidence is None else evidence.interpolation.measured
        sizes = np.zeros(len(grid)) if evidence is None else evidence.terms.sizes
        resolution = 0.0 if evidence is None else evidence.terms.resolution
        with np.errstate(divide="ignore"):  # a vanished term has the logarithm -inf
            self.measured = np.log(sizes * grid.leads / grid.norms)
            hidden = np.log(resolution * grid.noise_gains * grid.leads)
        # A term that was expected near round-off or noise has faded out, not vanished.
        faded = self.known & (sizes == 0) & (forecasts < hidden + NEAR)
        self.measured[faded] = np.minimum(forecasts, hidden - 1)[faded]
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

        believed = np.fmax(np.maximum(self.measured, FLOOR), forecasts - _DEEPEST_DIP)
        self.logs = np.where(self.known, believed, forecasts)
        """The sizes nearly as measured. A pending or failed run stands at its forecast."""
        for row in np.flatnonzero(np.isnan(self.logs)):
            self.logs[row] = _GUESSED_DECAY * degree(grid.indices[row])
        if is_patchy:
            hoped = np.fmax(self.peaks(_PATCHY_REACH), forecasts - _PATCHY_DIP)
            self.logs = np.where(vanished, hoped, self.logs)
        self.logs[0] = 0.0
        self.smoothed = np.where(vanished, self.logs, np.fmax(self.logs, forecasts - _SMOOTHED_DIP))
        """The sizes with their dips filled."""

    def peaks(self, reach: int) -> Floats:
        """Return the largest size within `reach` levels above each row."""
        peaks, (parents, children) = self.logs.copy(), self._steps
        for _ in range(reach):
            offers = peaks[children]
            is_higher = offers > peaks[parents]
            if not is_higher.any():
                break
            np.maximum.at(peaks, parents[is_higher], offers[is_higher])
        return peaks


@dataclass(frozen=True, eq=False)
class Features:
    """For each entry of the frontier: its baseline, a bound, and named features."""

    baseline: Floats
    ceiling: Floats
    columns: dict[str, Floats]


def read_features(frontier: FrontierTable, logs: Floats, smoothed: Floats) -> Features:
    """Return the features of each entry, from two versions of log c for each grid row."""
    levels, parents = frontier.levels, frontier.parents
    edges, squares = frontier.edge_starts, frontier.square_starts
    products, below = frontier.product_rules(logs), logs[parents]
    largest = np.maximum.reduceat(below, edges)
    baseline = np.minimum(frontier.mean_over_squares(products), largest + _HIGHEST_BASELINE)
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
    return Features(baseline, largest + _HIGHEST_FORECAST, table)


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


def learn_sizes(
    frontier: FrontierTable, features: Features, observed: Floats, seen: Flags
) -> Floats:
    """Return the log of the expected c of each entry; `observed` is log c where `seen`."""
    table = np.array([features.columns[name] for name in PRIOR])
    predicted = features.baseline.copy()
    for family, prior in zip(FAMILIES, np.array(list(PRIOR.values())).T, strict=True):
        members = np.flatnonzero(frontier.families == family)
        runs = members[seen[members]]
        weights = _regress(table[:, runs].T, observed[runs] - features.baseline[runs], prior)
        predicted[members] += weights @ table[:, members]
    pairs = np.flatnonzero(frontier.families == PAIR)
    inputs = frontier.inputs[frontier.edge_starts[pairs] + np.arange(2)[:, None]]
    predicted[pairs] += _affinities(inputs, observed[pairs] - predicted[pairs], seen[pairs])
    predicted[frontier.families == FIRST] = 0.0
    return np.minimum(predicted, features.ceiling)


def pull(residuals: Floats) -> Floats:
    """Return the score of a gamma regression, which fits the mean of c and not that of log c.

    It is at least -1, so a surplus that vanishes cannot drag the fit away, and is capped above.
    """
    return np.expm1(np.minimum(residuals, np.log(_MOST_SURPRISE)))


def _regress(table: Floats, targets: Floats, prior: Floats) -> Floats:
    """Take a few scoring steps from the prior."""
    weights = prior
    inverse = np.linalg.inv(table.T @ table + np.diag(_STIFFNESS))
    for _ in range(_STEPS):
        slope = pull(targets - table @ weights) @ table - _STIFFNESS * (weights - prior)
        weights = weights + inverse @ slope
    return weights


def _affinities(inputs: Integers, residuals: Floats, seen: Flags) -> Floats:
    """Return a correction for each pair, from how readily each of its two inputs interacts."""
    if not seen.any():
        return np.zeros(len(seen))
    runs, size, residuals = inputs[:, seen], int(inputs.max()) + 1, residuals[seen]
    steps = _DAMPING / (np.bincount(runs.ravel(), minlength=size) + _AFFINITY_STIFFNESS)
    effects = np.zeros(size)
    for _ in range(_AFFINITY_STEPS):
        pulls = pull(residuals - effects[runs[0]] - effects[runs[1]])
        slope = np.bincount(runs[0], pulls, size) + np.bincount(runs[1], pulls, size)
        effects += steps * (slope - _AFFINITY_STIFFNESS * effects)
    return effects[inputs].sum(axis=0)
