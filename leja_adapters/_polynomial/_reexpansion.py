"""Interpolating a function that costs nothing, such as a polynomial in other variables.

A study would do this too, but chooses one point at a time and doubts each. Here the terms of the
old polynomial are the start, and whole layers are added in the inputs whose variable has changed.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from .._arrays import ROUND_OFF, TINY, Floats, Integers, Values, root_sum_squares
from ._index_sets import downward_closure, parent_rows, term_positions
from ._newton import Axis, NewtonPolynomial, apply_lower, apply_upper, polynomial_on
from ._rule import Rule

_START = 0.3  # The start is off the centre, where products and odd functions would vanish.
_MORE_LEVELS = 60  # What has not converged after so many more levels of an input is not smooth.
_MORE_TERMS, _MORE_ENTRIES = 12_000, 10_000_000  # Each keeps the work to some seconds.
_LAYER = 0.03  # Terms below this share of the largest wait, so that a limit cuts off the least.


class FixedGrid:
    """The nodes of a downward-closed set, less the levels that an input does not have.

    Unlike a `SparseGrid`, it takes the values at all of its nodes at once.
    """

    def __init__(self, axes: Sequence[Axis], indices: Integers) -> None:
        for axis, top in zip(axes, indices.max(axis=0).tolist(), strict=True):
            while len(axis.nodes) <= top:
                if (node := axis.rule.next_node(np.array(axis.nodes))) is None:
                    break
                axis.append(node)
        self.axes = axes
        self.indices = indices[(indices < [len(axis.nodes) for axis in axes]).all(axis=1)]
        self.points = self._by_level([np.array(axis.nodes) for axis in axes])

    @cached_property
    def parents(self) -> dict[int, tuple[Integers, Integers]]:
        """The result of `parent_rows` for the grid."""
        return parent_rows(self.indices)

    def _by_level(self, tables: Sequence[Floats]) -> Floats:
        return np.column_stack([t[k] for t, k in zip(tables, self.indices.T, strict=True)])

    def norms(self) -> Floats:
        """Return the L2 norm of each term's Newton polynomial."""
        return self._by_level([np.array(a.measures)[:, 0] for a in self.axes]).prod(axis=1)

    def weights(self) -> Floats:
        """Return the weight of each node in the mean of the interpolant."""
        means = self._by_level([np.array([p[0] for p in a.projections]) for a in self.axes])
        matrices = [axis.difference_matrix().T for axis in self.axes]
        return apply_upper(self.indices, matrices, means.prod(axis=1))

    def surpluses(self, values: Values) -> Values:
        """Return the surpluses of the values at the nodes, by differences in each input in turn."""
        matrices = [axis.difference_matrix() for axis in self.axes]
        return apply_lower(self.indices, self.parents, matrices, values)

    def polynomial(self, surpluses: Values) -> NewtonPolynomial:
        """Return the polynomial with these surpluses."""
        return polynomial_on(self.axes, self.indices, surpluses)


def reexpand(
    function: Callable[[Floats], Values],
    rules: Sequence[Rule],
    terms: Integers,
    growing: Sequence[int],
    tolerance: Floats | float,
) -> NewtonPolynomial:
    """Interpolate on `terms`, and on more in the `growing` inputs until they no longer count.

    `tolerance` is for each term, relative to the variation of each output.
    """
    layers = expansion_layers(function, rules, terms, growing, tolerance)
    return next(grid.polynomial(surpluses) for grid, surpluses, is_last in layers if is_last)


def expansion_layers(
    function: Callable[[Floats], Values],
    rules: Sequence[Rule],
    terms: Integers,
    growing: Sequence[int],
    tolerance: Floats | float,
) -> Iterator[tuple[FixedGrid, Values, bool]]:
    """Yield the growing grids of `reexpand`, their surpluses, and whether each is the last.

    The caller may raise entries of `tolerance` between two layers.
    """
    starts = [rule.snap(_START) if j in growing else rule.start for j, rule in enumerate(rules)]
    grid = FixedGrid(list(map(Axis, rules, starts)), downward_closure(terms))
    values, is_open = function(grid.points), np.ones(len(grid.indices), dtype=bool)
    most = len(values) + min(_MORE_TERMS, _MORE_ENTRIES // (values.shape[1] + len(rules)))
    top = terms.max(axis=0) + _MORE_LEVELS
    steps = np.zeros((len(growing), len(rules)), dtype=np.int16)
    steps[np.arange(len(growing)), list(growing)] = 1
    while True:
        surpluses = grid.surpluses(values)
        room = (most - len(values)) // len(growing) if growing else 0
        if room <= 0:
            break
        yield grid, surpluses, False
        sizes = np.abs(surpluses) * grid.norms()[:, None]
        floor = np.maximum(tolerance * root_sum_squares(sizes[1:]), ROUND_OFF * sizes[0])
        scores = (sizes / np.maximum(floor, TINY)).max(axis=1)
        scores[0] = scores.max() + 2  # The first level of each input is always tried.
        scores *= is_open
        chosen = np.flatnonzero(scores > max(1.0, _LAYER * scores.max()))
        if not len(chosen):
            break
        chosen = chosen[np.argsort(-scores[chosen], kind="stable")[:room]]
        is_open[chosen] = False
        more = (grid.indices[chosen, None] + steps).reshape(-1, len(rules))
        indices = downward_closure(np.vstack([grid.indices, more[(more <= top).all(axis=1)]]))
        old, grid = grid.indices, FixedGrid(grid.axes, indices)
        places, is_new = term_positions(grid.indices, old), np.ones(len(grid.indices), dtype=bool)
        is_new[places] = False
        known, values = values, np.empty((len(is_new), values.shape[1]), dtype=values.dtype)
        values[places], values[is_new] = known, function(grid.points[is_new])
        is_new[places] = is_open
        is_open = is_new
    yield grid, surpluses, True
