"""The frontier of a growing grid: its admissible indices, with the rows that surround each."""

from array import array
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._arrays import Floats, Integers, Values
from ._index_sets import Index, degree, lowered, raised
from ._sparse_grid import SparseGrid

FIRST, SECOND, AXIS, PAIR, PLANE, HIGHER = range(6)
"""Families of indices: e_a; 2 e_a; higher on an axis; e_a + e_b; higher in two inputs; others."""


@dataclass(frozen=True, eq=False)
class FrontierTable:
    """One *entry* for each index i that is or has been admissible, the constant left out.

    An entry has an *edge* for each of its inputs a, and a *square* for each two of them.
    """

    indices: list[Index]
    families: Integers
    rows: Integers
    """The grid row of each entry, or -1 while it is only admissible."""
    log_norms: Floats
    log_leads: Floats
    """The logarithms of ||L_i|| and of its top orthonormal coefficient; NaN without a node."""
    inputs: Integers
    levels: Integers
    parents: Integers
    grandparents: Integers
    """These hold each edge's a, its level, and the rows of i - a and of i - 2a (or -1)."""
    edge_starts: Integers
    squares: Integers
    """``(3, squares)``: the rows of i - a, i - b and i - a - b."""
    square_starts: Integers

    def on_edges(self, values: Values) -> Values:
        """Repeat the value of each entry for each of its edges."""
        return np.repeat(values, np.diff(self.edge_starts, append=len(self.parents)))

    def product_rules(self, logs: Values) -> Values:
        """Return log c(i - a) + log c(i - b) - log c(i - a - b) for each square, given log c.

        That is log c(i) if the model is a product of functions of one input each.
        """
        a, b, ab = logs[self.squares]
        return a + b - ab

    def mean_over_squares(self, values: Floats) -> Floats:
        """Return the mean of `values` over the squares of each entry."""
        return _means(values, self.square_starts)

    def mean_over_edges(self, values: Floats) -> Floats:
        """Return the mean of `values` over the edges of each entry."""
        return _means(values, self.edge_starts)


class Frontier:
    """Enters each index when it becomes admissible.

    The first interactions e_a + e_b number d^2 / 2, so they come only for inputs that were
    passed to `pair`.
    """

    def __init__(self, grid: SparseGrid) -> None:
        self._grid = grid
        self.paired: list[int] = []
        self._onward: defaultdict[Index, set[int]] = defaultdict(set)
        self._entries: dict[Index, int] = {}
        self._families, self._rows = array("b"), array("i")
        self._edges, self._edge_starts = array("i"), array("i")
        self._squares, self._square_starts = array("i"), array("i")

    def extend(self, row: int) -> None:
        """Take in the grid's next row, and admit the indices whose last parent it is."""
        index = self._grid.indices[row]
        inputs = set(range(len(self._grid.axes))) if not index else {index[0][0]}
        onward = [self._onward[lowered(index, place)] for place in range(len(index))]
        for (j, _), known in zip(index, onward, strict=True):
            known.add(j)
        if index:
            self._admit(index)
            self._rows[self._entries[index]] = row
        for j in sorted(set.intersection(*onward) if degree(index) > 1 else inputs):
            self._admit(raised(index, j))

    def pair(self, j: int) -> None:
        """Admit the first interactions of input `j` with the inputs paired before it."""
        for k in self.paired:
            self._admit(raised(((k, 1),), j))
        self.paired.append(j)

    def table(self) -> FrontierTable:
        """Return the entries as they stand."""
        edges = np.array(self._edges).reshape(-1, 4).T.astype(np.intp, order="C")
        starts = np.array(self._edge_starts)
        measures: list[tuple[float, ...]] = []
        offsets = []
        for axis in self._grid.axes:
            offsets.append(len(measures))
            measures += [*axis.measures, *[(np.nan,) * 3] * 2]
        slots = np.array(offsets)[edges[0]] + edges[1]
        norms, leads, _ = np.log(measures).T
        return FrontierTable(
            list(self._entries),
            np.array(self._families),
            np.array(self._rows),
            np.add.reduceat(norms[slots], starts),
            np.add.reduceat(leads[slots], starts),
            inputs=edges[0],
            levels=edges[1],
            parents=edges[2],
            grandparents=edges[3],
            edge_starts=starts,
            squares=np.array(self._squares).reshape(-1, 3).T.astype(np.intp, order="C"),
            square_starts=np.array(self._square_starts),
        )

    def _admit(self, index: Index) -> None:
        if index in self._entries:
            return
        self._entries[index] = len(self._entries)
        self._rows.append(-1)
        self._edge_starts.append(len(self._edges) // 4)
        self._square_starts.append(len(self._squares) // 3)
        parent, rows = self._grid.parent, self._grid.rows_below(index)
        for (j, level), row in zip(index, rows, strict=True):
            self._edges.extend((j, level, row, parent(row, j) if level > 1 else -1))
        for a, b in combinations(range(len(index)), 2):
            self._squares.extend((rows[a], rows[b], parent(rows[a], index[b][0])))
        top = max(level for _, level in index)
        if len(index) == 1:
            # A stand-in square whose ratio is the parent itself, so that no group is empty.
            self._squares.extend(rows * 3)
            self._families.append(min(top - 1, AXIS))
        else:
            self._families.append(HIGHER if len(index) > 2 else PAIR if top == 1 else PLANE)


def _means(values: Floats, starts: Integers) -> Floats:
    return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T
