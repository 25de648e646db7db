"""Algorithm 1 of Loukrezis and De Gersem (arXiv:1904.07709).

Every admissible index is run, and the one with the largest |s_i| is accepted into the set.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._estimators import Evidence, Interpolant
from .._polynomial import Index, lowered, raised
from ._goal import AccuracyGoal, StopReason
from ._grid_search import GridSearch, Round, Verdict

_GUESSED_DECAY = 0.1  # A surplus without a value over its parents'. More would chase guesses.


class SurplusSearch(GridSearch):
    """The published algorithm, begun from the initial set. It makes no run off the grid."""

    def _starts(self) -> list[float]:
        return [rule.start for rule in self.rules]

    def _prepare(self) -> None:
        self._initial = list(dict.fromkeys(self._initial + self._categories))
        self._accepted = set(self._initial)
        self._admissible: dict[int, None] = {}
        """The rows of the admissible indices, among the first `_followed` of the grid."""
        self._followed = 0
        self._unrun: dict[Index, None] | None = None

    def _in_force(self, goal: AccuracyGoal) -> AccuracyGoal:
        """Return the goal with its estimator settled: Algorithm 1 interpolates by default."""
        return replace(goal, estimator="interpolation") if goal.estimator == "auto" else goal

    def _is_checked(self) -> bool:
        """Say whether only the initial set was run, in which no surplus has steered anything."""
        return len(self._grid) <= len(self._initial)

    def _choose(self, dead: set[tuple[int, int]]) -> Round:
        """Return the admissible indices not yet run, after accepting more if there are none."""
        if unrun := self._runnable(self._waiting(), dead):
            return Round(unrun)
        rows, admitted = self._next_step(self.evidence(), dead)

        def accept() -> None:
            for row in rows:
                del self._admissible[row]
                self._accepted.add(self._grid.indices[row])
            self._unrun = dict.fromkeys([*self._waiting(), *admitted])

        return Round(admitted, accept)

    def _judge(self, goal: AccuracyGoal, interpolant: Interpolant) -> Verdict:
        """Stop when the sum of |s_i| over the admissible set is within `atol`.

        The algorithm has no relative tolerance, so `rtol` is on the error estimate.
        """
        tolerance, evidence = goal.tolerance, interpolant.evidence
        if not tolerance or self._runnable(self._waiting(), set()):
            return Verdict()
        # Indices that admit nothing new leave the set without any further run.
        barren, interpolation = (
            set(self._next_step(evidence, set())[0][:-1]),
            evidence.interpolation,
        )
        rows = [row for row in self._admissible if row not in barren]
        total = np.abs(interpolation.surpluses[rows]).sum(axis=0)
        met = self.meets(replace(tolerance, rtol=None), interpolation, total)
        met |= self.meets(replace(tolerance, atol=None), interpolation, interpolant.error)
        is_constant = interpolation.std <= interpolation.round_off
        if not (met | is_constant & (tolerance.rtol is not None))[evidence.terms.wanted].all():
            return Verdict()
        return Verdict(is_waiting=True) if self.runs.pending else Verdict(StopReason.TOLERANCE)

    def _waiting(self) -> list[Index]:
        """Return the admissible indices that are not in the grid."""
        if self._unrun is None:
            self._unrun = {new: None for index in self._initial for new in self._above(index, ())}
        self._unrun = {index: None for index in self._unrun if index not in self._grid.rows}
        return list(self._unrun)

    def _runnable(self, indices: list[Index], dead: set[tuple[int, int]]) -> list[Index]:
        return [i for i in indices if self._grid.has_nodes(i) and dead.isdisjoint(i)]

    def _next_step(
        self, evidence: Evidence | None, dead: set[tuple[int, int]]
    ) -> tuple[list[int], list[Index]]:
        """Return the rows to accept, largest first, up to the first that admits new indices."""
        for row in range(self._followed, len(self._grid)):
            if self._grid.indices[row] not in self._accepted:
                self._admissible[row] = None
        self._followed = len(self._grid)
        rows = np.array(list(self._admissible), dtype=np.intp)
        chosen: dict[Index, int] = {}
        for row in rows[np.argsort(-self._sizes(evidence)[rows], kind="stable")].tolist():
            chosen[self._grid.indices[row]] = row
            admitted = self._runnable(self._above(self._grid.indices[row], chosen), dead)
            if admitted:
                return list(chosen.values()), admitted
        return list(chosen.values()), []

    def _sizes(self, evidence: Evidence | None) -> Floats:
        """Return |s_i| for each row; for a failed or pending run, a guess from its parents."""
        sizes, measured = np.zeros(len(self._grid)), self._grid.known
        if evidence is not None:
            measured, rows = evidence.interpolation.measured, evidence.interpolation.surpluses
            sizes = np.abs(rows[:, 0])
            if rows.shape[1] > 1:
                rows = np.abs(rows) if np.iscomplexobj(rows) else rows
                sizes = np.sqrt(np.einsum("im,im,m->i", rows, rows, evidence.terms.weights**2))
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
