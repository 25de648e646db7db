"""Values for the holes of a grid: those that keep the terms above them smallest.

A wrong value at a hole adds a spike to the interpolant, which shows in every surplus above the
hole. True surpluses fall towards the edge of the set. So the values are chosen to minimise a
weighted sum of the sizes |s_i| ||L_i||, with weights that grow towards that edge. The
interpolant still passes through every successful run.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Integers, Values
from ._sparse_grid import SparseGrid

_DECAY = 10.0
_DEEPEST = 6
_ITERATIONS = 8


@dataclass(frozen=True, eq=False)
class Continuation:
    """The linear map s -> s - responses @ solver @ s on the rows that the holes affect."""

    rows: Integers
    responses: Floats
    solver: Floats

    @property
    def spent(self) -> Integers:
        """The rows whose surpluses were made small to fill the holes, and so tell nothing."""
        return self.rows[np.einsum("ij,ji->i", self.responses, self.solver) > 0.5]

    def apply(self, surpluses: Values) -> Values:
        """Return the surpluses with the holes filled."""
        filled = surpluses.copy()
        filled[self.rows] -= self.responses @ (self.solver @ surpluses[self.rows])
        return filled

    def apply_transposed(self, weights: Floats) -> Floats:
        """Return weights on the unfilled surpluses that equal `weights` on the filled ones."""
        pulled = weights.copy()
        pulled[self.rows] -= (weights[self.rows] @ self.responses) @ self.solver
        return pulled


def continue_over_holes(grid: SparseGrid) -> Continuation:
    """Find the map by iteratively reweighted least squares. The grid must have a hole."""
    rows = np.array(sorted(set().union(*grid.holes.values())))
    responses = np.zeros((len(rows), len(grid.holes)))
    for column, hole in enumerate(sorted(grid.holes)):
        above = grid.holes[hole]
        responses[np.searchsorted(rows, list(above)), column] = list(above.values())
    responses /= grid.norms[sorted(grid.holes)]

    norms = grid.norms[rows, None]
    matrix, terms = responses * norms, grid.surpluses[rows] * norms
    largest = np.abs(terms).max(axis=0)
    terms = terms / np.where(largest > 0, largest, 1.0)
    allowed = _DECAY ** np.minimum(_depths(grid, rows), _DEEPEST)
    spread = allowed
    for _ in range(_ITERATIONS):
        q, r = np.linalg.qr(matrix / spread[:, None])
        solver = np.linalg.inv(r) @ q.T / spread
        sizes = np.linalg.norm(terms - matrix @ (solver @ terms), axis=1)
        # Shrinking by a fixed power, not to zero, keeps the system well conditioned.
        spread = np.sqrt(allowed) * np.maximum(sizes, 1e-10) ** 0.75
    return Continuation(rows, responses, solver * norms.T)


def _depths(grid: SparseGrid, rows: Integers) -> Floats:
    """Return how many levels each row lies below the edge of the set."""
    depths = dict.fromkeys(rows.tolist(), 0)
    for row in reversed(rows.tolist()):
        for parent in grid.parents(row):
            if parent in depths:
                depths[parent] = max(depths[parent], depths[row] + 1)
    return np.array(list(depths.values()), dtype=float)
