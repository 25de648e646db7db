"""Algorithm 1 of Loukrezis and De Gersem (arXiv:1904.07709).

Every admissible index is run, and the one with the largest |s_i| is accepted into the set.
"""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from .._types import Floats
from ._assessment import Assessment
from ._frontier import lowered, raised
from ._protocol import Index, StopReason, Tolerance
from ._sparse_grid import SparseGrid
from ._strategy import Plan, Verdict, meets

_GUESSED_DECAY = 0.1


class SurplusStrategy:
    """The published algorithm, begun from the set `initial`."""

    def __init__(self, grid: SparseGrid, initial: Sequence[Index]) -> None:
        self._grid = grid
        self._initial = initial
        self._accepted = set(initial)
        self._admissible: dict[int, None] = {}
        """The rows of the admissible indices that have been issued."""
        self._unrun: dict[Index, None] | None = None

    def added(self, index: Index, row: int) -> None:
        """Note that `index` has joined the grid."""
        if index not in self._accepted:
            self._admissible[row] = None

    def plan(self, view: Assessment | None, dead: set[tuple[int, int]]) -> Plan:
        """Return the admissible indices not yet run, after accepting more if there are none."""
        unrun = self._runnable(self._waiting(), dead)
        if unrun:
            return Plan(unrun)
        rows, admitted = self._next_step(view, dead)
        return Plan(admitted, partial(self._accept, rows, admitted))

    def estimate(self, view: Assessment) -> Floats:
        """Return the root sum of squares of the contributions of the outermost terms."""
        return np.maximum.reduce([view.edge_error, view.slow_error, view.round_off])

    def judge(self, view: Assessment, tolerance: Tolerance, *, settled: bool) -> Verdict:
        """Stop when the sum of |s_i| over the admissible indices is within `atol`."""
        asked = tolerance.atol is not None or tolerance.rtol is not None
        if not asked or self._runnable(self._waiting(), set()):
            return Verdict()
        # Indices that admit nothing new leave the sum without any further run.
        barren = set(self._next_step(view, set())[0][:-1])
        total = np.abs(view.surpluses[[r for r in self._admissible if r not in barren]]).sum(axis=0)
        met = meets(Tolerance(atol=tolerance.atol), total, view.std)
        met |= meets(Tolerance(rtol=tolerance.rtol), self.estimate(view), view.std)
        met |= (view.std <= view.round_off) & (tolerance.rtol is not None)  # a constant output
        if not met[view.wanted].all():
            return Verdict()
        return Verdict(StopReason.TOLERANCE) if settled else Verdict(waiting=True)

    def foresee(self, view: Assessment) -> None:
        """Add no term without a run."""

    def _waiting(self) -> list[Index]:
        """Return the admissible indices that are not in the grid."""
        if self._unrun is None:
            self._unrun = {new: None for index in self._initial for new in self._above(index, ())}
        self._unrun = {index: None for index in self._unrun if index not in self._grid.rows}
        return list(self._unrun)

    def _runnable(self, indices: list[Index], dead: set[tuple[int, int]]) -> list[Index]:
        return [i for i in indices if self._grid.has_nodes(i) and dead.isdisjoint(i)]

    def _next_step(
        self, view: Assessment | None, dead: set[tuple[int, int]]
    ) -> tuple[list[int], list[Index]]:
        """Return the rows to accept, largest first, up to the first that admits new indices."""
        rows = np.array(list(self._admissible), dtype=np.intp)
        chosen: dict[Index, int] = {}
        for row in rows[np.argsort(-self._sizes(view)[rows], kind="stable")].tolist():
            chosen[self._grid.indices[row]] = row
            admitted = self._runnable(self._above(self._grid.indices[row], chosen), dead)
            if admitted:
                return list(chosen.values()), admitted
        return list(chosen.values()), []

    def _sizes(self, view: Assessment | None) -> Floats:
        """Return |s_i| for each row; for a failed or pending run, a guess from its parents."""
        sizes, measured = np.zeros(len(self._grid)), self._grid.known
        if view is not None:
            measured = view.measured
            sizes = np.abs(view.surpluses[:, 0])
            if view.surpluses.shape[1] > 1:
                rows = np.abs(view.surpluses) if np.iscomplexobj(view.surpluses) else view.surpluses
                sizes = np.sqrt(np.einsum("im,im,m->i", rows, rows, view.weights**2))
        sizes[0] = sizes[1:].max(initial=0.0) / _GUESSED_DECAY or 1.0
        for row in (np.flatnonzero(~measured[1:]) + 1).tolist():
            sizes[row] = _GUESSED_DECAY * sizes[self._grid.parents(row)].min()
        return sizes

    def _above(self, index: Index, also: Collection[Index]) -> list[Index]:
        """Return the indices one above `index` whose parents are all accepted or in `also`."""

        def is_accepted(parent: Index) -> bool:
            return parent in self._accepted or parent in also

        onward = (raised(index, j) for j in range(len(self._grid.axes)))
        return [
            new
            for new in onward
            if new not in self._grid.rows
            and all(is_accepted(lowered(new, place)) for place in range(len(new)))
        ]

    def _accept(self, rows: list[int], admitted: list[Index]) -> None:
        for row in rows:
            del self._admissible[row]
            self._accepted.add(self._grid.indices[row])
        self._unrun = dict.fromkeys([*self._waiting(), *admitted])
