"""A table of indices, run or admissible, with the grid rows that surround each of them."""

from array import array
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._types import Floats, Integers
from ._protocol import Index
from ._sparse_grid import SparseGrid

FIRST, SECOND, AXIS, PAIR, PLANE, HIGHER = range(6)
"""Families of indices: e_a; 2 e_a; higher on an axis; e_a + e_b; higher in two inputs; others."""


@dataclass(frozen=True, eq=False)
class Links:
    """The table as arrays. The columns of `edges` and `squares` are grouped by entry."""

    families: Integers
    rows: Integers
    """The grid row of each entry, or -1 for a candidate."""
    edges: Integers
    """For each input a of each entry i: a, its level, and the rows of i - a and i - 2a (or -1)."""
    edge_starts: Integers
    squares: Integers
    """For each two inputs a, b of each entry: the rows of i - a, i - b and i - a - b."""
    square_starts: Integers


class Candidates:
    """Every index but the constant, entered when it becomes admissible."""

    def __init__(self, grid: SparseGrid) -> None:
        self._grid = grid
        self.indices: list[Index] = []
        self._entries: dict[Index, int] = {}
        self._families, self._rows = array("b"), array("i")
        self._edges, self._edge_starts = array("i"), array("i")
        self._squares, self._square_starts = array("i"), array("i")

    def add(self, index: Index) -> None:
        """Enter `index`, all of whose parents are in the grid."""
        if index in self._entries:
            return
        self._entries[index] = len(self.indices)
        self.indices.append(index)
        self._rows.append(-1)
        self._edge_starts.append(len(self._edges) // 4)
        self._square_starts.append(len(self._squares) // 3)
        parent = self._grid.parent
        rows = self._grid.rows_below(index)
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

    def mark_run(self, index: Index, row: int) -> int:
        """Note that `index` has become `row` of the grid, and return its entry."""
        self.add(index)
        self._rows[self._entries[index]] = row
        return self._entries[index]

    def links(self) -> Links:
        """Return the table as it stands."""
        return Links(
            families=np.array(self._families),
            rows=np.array(self._rows),
            edges=np.array(self._edges).reshape(-1, 4).T.astype(np.intp, order="C"),
            edge_starts=np.array(self._edge_starts),
            squares=np.array(self._squares).reshape(-1, 3).T.astype(np.intp, order="C"),
            square_starts=np.array(self._square_starts),
        )

    def log_norms(self, links: Links) -> tuple[Floats, Floats]:
        """Return the logarithms of each entry's ||L_i|| and top coefficient; NaN without nodes."""
        measures: list[tuple[float, ...]] = []
        offsets = []
        for axis in self._grid.axes:
            offsets.append(len(measures))
            measures += [*axis.measures, *[(np.nan,) * 3] * 2]
        slots = np.array(offsets)[links.edges[0]] + links.edges[1]
        norms, leads, _ = np.log(measures).T
        return (
            np.add.reduceat(norms[slots], links.edge_starts),
            np.add.reduceat(leads[slots], links.edge_starts),
        )
