"""Which power of each output, and which inputs' logarithms, the runs on a grid favour.

The same nodes can be interpolated again under any monotone map of an output or an input. A surplus
is then the error with which the runs below it predict its own, so the scales are compared by the
surpluses of the latest runs, weighted as contributions to the error in the outputs' own units.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import (
    BLOCK_ENTRIES,
    COMPUTED_ROUND_OFF,
    HUGE,
    ROUND_OFF,
    TINY,
    Flags,
    Floats,
    Integers,
    blocks,
)
from .._estimators import SEPARATE_OUTPUTS, Fit
from .._inputs import JointLaw
from .._polynomial import (
    Axis,
    FixedGrid,
    apply_lower,
    latin_hypercube,
    parent_rows,
    quantiles_at,
    rules_of,
)
from .._scale import Scale

_POWERS = np.array([1.0, 0.0, 0.5, -0.5, -1.0, 2.0])
_HANDICAPS = np.array([1.0, 1.2, 1.3, 1.3, 1.3, 1.3])  # They let the plainer scale win a tie.
_KNOT = 4.0  # A power holds up to this factor past the runs. Further, it would near its pole.
_LOYALTY = 1.2  # A scale in use is left only for this gain, since each change costs a replay.
_INPUT_GAIN = 1.02  # An input changes its variable for this gain. Less is chance.
_SWEEPS = 2  # Each input is tried so often, since some logarithms pay only once others are taken.
_INNER_WEIGHT = 0.3  # Late terms with a run above them count less: they were chased as large.
# The mean over the terms that steers has this order. A higher one clings to the scales in use,
# whose large terms have been refined away, and a lower one is ruled by terms that vanish by chance.
_SPARSITY = 0.3
_FEWEST_TERMS = 4  # Fewer terms beyond the first order can be small by accident.
_POINTS = 256  # A sample of so many points weighs each term by the slope of a map.
_MOST_INPUTS = 40  # Those in the most terms are tried. Each costs a dozen passes over the grid.


class LearnedScales(NamedTuple):
    """A power for each output, its knot with the output's sign, and the inputs in logarithms."""

    powers: Floats
    knots: Floats
    logs: tuple[int, ...]
    gains: Floats
    """The factor by which each output's score is below that of the scales in use."""


def choose_scales(
    law: JointLaw,
    fit: Fit,
    scale: Scale,
    is_free: Flags,
    inputs: Sequence[int],
    *,
    looks_ahead: bool = False,
) -> LearnedScales | None:
    """Return the best scales, or None if the grid is too small to tell.

    `law` and `scale` are those in use. The outputs that are `is_free`
    may take any power, and the `inputs` either their physical variable or their logarithm.
    The best scales for these very runs have the smallest terms. Those that are best for further
    runs, which it `looks_ahead` for, may instead have a few large terms among many small ones.
    """
    rows = _complete_rows(law, fit)
    if np.count_nonzero(fit.levels[rows].sum(axis=1) > 1) < _FEWEST_TERMS:
        return None
    grid = _SwappableGrid(law, fit, rows, inputs)
    every = np.vstack([fit.values, fit.check_values])
    m, sizes = every.shape[1], np.abs(every)
    is_signed = is_free & ((every > 0).all(axis=0) | (every < 0).all(axis=0))
    knots = np.where(_POWERS[:, None] < 0, _KNOT * sizes.max(axis=0), sizes.min(axis=0) / _KNOT)
    knots[_POWERS == 0] = 1.0
    knots = np.where(is_signed, knots, 1.0) * np.where(every[0] < 0, -1.0, 1.0)
    maps = [
        scale.with_powers(np.full(m, power), own, is_signed)
        for power, own in zip(_POWERS, knots, strict=True)
    ]
    in_use = np.where(scale.is_mapped & is_signed, scale.power, 1.0)
    current = np.argmax(_POWERS[:, None] == in_use, axis=0)
    handicaps = _HANDICAPS[:, None] / np.where(_POWERS[:, None] == in_use, _LOYALTY, 1.0)

    varying = np.flatnonzero(np.ptp(grid.values, axis=0) > ROUND_OFF * sizes.max(axis=0))
    leading = varying[:: -(-len(varying) // SEPARATE_OUTPUTS) or 1]
    table_of = partial(_ScoreTable, grid, maps, _SPARSITY if looks_ahead else 2.0)
    swapped = _swaps(grid, table_of(leading), handicaps[:, leading]) if len(leading) else []
    best, gains = np.zeros(m, dtype=int), np.ones(m)
    for part in blocks(len(varying), BLOCK_ENTRIES // (len(_POWERS) * len(grid.indices))):
        own = varying[part]
        table = table_of(own)
        scores = table.scores(grid.swapped(table.surpluses, swapped))
        best[own] = np.argmin(scores * handicaps[:, own], axis=0) * is_signed[own]
        columns = np.arange(len(own))
        before = table.scores(table.surpluses)[current[own], columns]
        gains[own] = before / scores[best[own], columns]
    logs = tuple(j for j in inputs if (law.variables[j].kind == "log") != (j in swapped))
    return LearnedScales(_POWERS[best], knots[best, np.arange(m)], logs, gains)


def _swaps(grid: "_SwappableGrid", table: "_ScoreTable", handicaps: Floats) -> list[int]:
    """Return the inputs that should change their variable, from a search one input at a time."""
    if not (inputs := grid.inputs):
        return []
    candidates, scores = [(), tuple(grid.in_logs)], {}
    for k in range(len(_POWERS)):  # Each power gets its own search: they favour different inputs.
        swapped: set[int] = set()
        surpluses = table.surpluses[:, k : k + 1]
        least = float(np.log(table.scores(surpluses, k)).mean())
        for j in inputs * _SWEEPS:
            trial = grid.swapped(surpluses, [j], back=j in swapped)
            score = float(np.log(table.scores(trial, k)).mean())
            if score < least - np.log(_INPUT_GAIN):
                swapped, surpluses, least = swapped ^ {j}, trial, score
        candidates.append(tuple(sorted(swapped)))
    for swaps in dict.fromkeys(candidates):
        each = table.scores(grid.swapped(table.surpluses, swaps)) * handicaps
        scores[swaps] = float(np.log(each.min(axis=0) * (_LOYALTY if swaps else 1.0)).mean())
    return list(min(scores, key=scores.__getitem__))


def _complete_rows(law: JointLaw, fit: Fit) -> Integers:
    """Return the runs that are on their nodes of the grid, as are all those below them."""
    rows = np.flatnonzero(fit.levels[:, 0] >= 0)
    if not len(rows):
        return rows
    levels, x, is_kept = fit.levels[rows], fit.nodes[rows], np.ones(len(rows), dtype=bool)
    # A run that stands in for a failed one is off its node. Dependent inputs move together anyway.
    for j in (j for j, variable in enumerate(law.variables) if variable.kind != "rosenblatt"):
        for level in np.unique(levels[:, j]):
            at = levels[:, j] == level
            is_kept[at] &= x[at, j] == np.sort(x[at, j])[at.sum() // 2]
    parents, count = parent_rows(levels).values(), -1
    while count != (count := int(is_kept.sum())):
        for above, below in parents:
            is_kept[above] &= (below >= 0) & is_kept[below]
    return rows[is_kept]


class _SwappableGrid(FixedGrid):
    """Some `rows` of a fit as a grid, in which the `inputs` can change their variable."""

    def __init__(self, law: JointLaw, fit: Fit, rows: Integers, inputs: Sequence[int]) -> None:
        levels, self.values, x = fit.levels[rows], fit.values[rows], fit.nodes[rows]
        firsts, t = [np.unique(own, return_index=True)[1] for own in levels.T], law.to_standard(x)
        rules, count = rules_of(law), len(rows)
        super().__init__(
            [Axis.through(rule, t[firsts[j], j]) for j, rule in enumerate(rules)], levels
        )
        uses = {j: np.count_nonzero(levels[:, j]) for j in inputs if levels[:, j].max() > 1}
        self.inputs = sorted(uses, key=lambda j: -uses[j])[:_MOST_INPUTS]
        self.in_logs = [j for j in self.inputs if law.variables[j].kind == "log"]
        self._other = {
            j: x[firsts[j], j] if j in self.in_logs else np.log(x[firsts[j], j])
            for j in self.inputs
        }
        self._changes: dict[tuple[int, bool], Floats] = {}
        self.basis = np.ones((count, _POINTS))
        """The value of each L_i at a sample."""
        sample = quantiles_at(rules, latin_hypercube(_POINTS, len(rules), np.random.RandomState(0)))
        is_outer = np.ones(count, dtype=bool)
        for j, (used, below) in self.parents.items():
            self.basis[used] *= self.axes[j].basis(sample[:, j])[levels[used, j]]
            is_outer[below] = False
        is_late = np.arange(count) >= count / 2  # Earlier runs say little of the error left.
        weights = np.where(is_outer, 1.0, is_late * _INNER_WEIGHT) * (levels.sum(axis=1) > 1)
        self.is_scored, squares = weights > 0, self.basis**2 + TINY
        self.squares = squares * ((weights * self.norms()) ** 2 / squares.sum(axis=1))[:, None]
        """The squares of those values, scaled to sum to each term's squared weight."""

    def swapped(self, surpluses: Floats, inputs: Sequence[int], *, back: bool = False) -> Floats:
        """Return the surpluses with these inputs in their other variable, or `back` from it."""
        for j in (j for j in inputs if (j, back) not in self._changes):
            own, other = (_newton_matrix(np.array(t)) for t in (self.axes[j].nodes, self._other[j]))
            pair = (own, other) if back else (other, own)
            self._changes[j, back] = linalg.solve_triangular(*pair, lower=True, check_finite=False)
        matrices = {j: self._changes[j, back] for j in inputs}
        return apply_lower(self.indices, {j: self.parents[j] for j in inputs}, matrices, surpluses)


class _ScoreTable:
    """The surpluses of some outputs under each map, ``(rows, maps, outputs)``, and their scores."""

    def __init__(
        self, grid: _SwappableGrid, maps: list[Scale], order: float, outputs: Integers
    ) -> None:
        self._order = order
        maps, y = [own.select(outputs) for own in maps], grid.values[:, outputs]
        z = np.stack([own.forward(y) for own in maps], axis=1)
        self.surpluses = grid.surpluses(z)
        # The logarithm's interpolant, kept within the runs, tells where each map is steep.
        guess = np.clip(grid.basis.T @ self.surpluses[:, 1], z[:, 1].min(0), z[:, 1].max(0))
        sample = np.clip(maps[1].inverse(guess), y.min(axis=0), y.max(axis=0))
        unit = np.maximum(np.ptp(sample, axis=0), ROUND_OFF * np.abs(y).max(axis=0))
        slopes = np.stack([own.inverse(own.forward(sample), 1) / unit for own in maps], axis=1)
        steepest = np.maximum(slopes.max(axis=0), TINY)
        self._weights = steepest * np.sqrt(np.tensordot(grid.squares, (slopes / steepest) ** 2, 1))
        self._scored = grid.is_scored
        self._floor = COMPUTED_ROUND_OFF * np.maximum(np.abs(sample).max(axis=0) / unit, 1.0)

    def scores(self, surpluses: Floats, only: int | None = None) -> Floats:
        """Return the size of the scored terms, ``(maps, outputs)``, or for `only` one map."""
        weights = self._weights if only is None else self._weights[:, only : only + 1]
        sizes = np.abs(weights * surpluses)[self._scored] + self._floor
        with np.errstate(over="ignore"):
            means = np.mean(sizes**self._order, axis=0) ** (1 / self._order)
        return np.asarray(np.nan_to_num(means, nan=HUGE, posinf=HUGE))


def _newton_matrix(nodes: Floats) -> Floats:
    """Return l_r(t_k) in row k and column r."""
    gaps = (nodes[:, None] - nodes[:-1]) * (4 / np.ptp(nodes))  # So products stay near 1.
    products = np.cumprod(np.column_stack([np.ones(len(nodes)), gaps]), axis=1)
    return products / np.diag(products)
