"""The polynomial through the runs on a grid, with its holes filled.

Where a run close by stands in for a hole, the value is the one that takes the interpolant through
that run. Any other hole gets the value that keeps the terms above it smallest. A wrong value there
adds a spike to the interpolant, which shows in every surplus above the hole, while true surpluses
fall towards the edge of the set. So those values minimise a weighted sum of the squared sizes
|s_i| ||L_i||, with weights that grow towards that edge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import ROUND_OFF, Flags, Floats, Integers, Values
from .._polynomial import Index, NewtonPolynomial, SparseGrid, apply_upper
from .._runs import ScaledRuns, raw_arrays
from ._fit import Fit

_DECAY = 10.0  # A term is taken to be so many times the one above it. More trusts the edge more.
_DEEPEST = 6  # That holds for so many levels. More would make the system ill conditioned.


@dataclass(frozen=True, eq=False)
class ForeseenTerms:
    """The `indices` and `surpluses` of added terms, and the largest parent of each."""

    indices: list[Index]
    surpluses: Floats
    sources: Integers


class Interpolation:
    """The interpolant of a grid that has values, its holes filled. It holds until the grid changes.

    Arrays have shape ``(m,)`` for the m outputs unless they say otherwise.
    """

    def __init__(self, grid: SparseGrid) -> None:
        self.grid = grid
        self._filling = HoleFilling(grid) if grid.holes else None
        self.surpluses, self.coefficients = grid.surpluses, grid.coefficients
        self.measured = grid.known
        """Which rows have a surplus that the model, not the filling of holes, has set."""
        if self._filling is not None:
            self.surpluses = self._filling.surpluses(self._filling.values)
            self.coefficients = apply_upper(grid.levels, grid.projection_matrices(), self.surpluses)
            self.measured[self._filling.pinned] = True
            self.measured[self._filling.spent] = False
        self.mean: Values = self.coefficients[0].copy()
        varying = self.coefficients[1:]
        parts = [varying.real, *([varying.imag] * np.iscomplexobj(varying))]
        self.std: Floats = np.sqrt(sum(np.einsum("im,im->m", part, part) for part in parts))
        self.round_off: Floats = ROUND_OFF / 2 * grid.magnitude
        """The rounding error to expect in one value."""

    def __call__(self, points: Floats) -> Values:
        """Return the values at standardised points, ``(points, m)``."""
        return self.grid.basis(points).T @ self.surpluses

    @cached_property
    def polynomial(self) -> NewtonPolynomial:
        """The interpolant as a polynomial of its own."""
        return self.grid.polynomial(self.surpluses[self.grid.entered])

    def fit(
        self, runs: ScaledRuns, error: Floats, noise: Floats, foreseen: ForeseenTerms | None = None
    ) -> Fit:
        """Return the interpolant with its runs, and with the `foreseen` terms added."""
        grid, filling, surpluses = self.grid, self._filling, self.surpluses
        means, added = self._means(grid.indices) * grid.entered, surpluses[:0]
        if foreseen is not None:
            # As multiples of surpluses that were run, they enter the weights like any other term.
            factors = foreseen.surpluses / surpluses[foreseen.sources, 0]
            added, own = (
                factors[:, None] * surpluses[foreseen.sources],
                self._means(foreseen.indices),
            )
            if filling is not None:  # They vanish at the nodes, but not at the stand-ins.
                there = grid.basis(filling.points, foreseen.indices)
                surpluses = filling.surpluses(filling.values - there.T @ added)
                own -= there @ filling.transposed(means)[1]
            np.add.at(means, foreseen.sources, factors * own)
        if filling is not None:
            means, on_stand_ins = filling.transposed(means)
        # The mean is the sum of s_i E[L_i], and the s_i are differences of the values.
        weights = apply_upper(grid.levels, [a.difference_matrix().T for a in grid.axes], means)
        if filling is not None:
            weights[filling.pinned] = on_stand_ins

        surpluses = np.concatenate([surpluses[grid.entered], added])
        polynomial = grid.polynomial(surpluses, foreseen.indices if foreseen else ())
        ordered, rows = runs.grid_first()
        n, (points, values) = len(rows), raw_arrays(ordered)
        fitted = points[:n], values[:n], grid.levels[rows], weights[rows]
        return Fit(polynomial, error, noise, *fitted, points[n:], values[n:])

    def _means(self, indices: Sequence[Index]) -> Floats:
        """Return E[L_i] for each index."""
        axes = self.grid.axes
        return np.array(
            [math.prod(axes[j].projections[k][0] for j, k in i) for i in indices], float
        )


class HoleFilling:
    """The linear map from the grid's surpluses and the stand-ins' values to the true surpluses."""

    def __init__(self, grid: SparseGrid) -> None:
        self._grid, self.pinned = grid, sorted(grid.nearby)
        """The holes that have a stand-in, whose `points` and `values` follow."""
        self.points = np.reshape([grid.nearby[row][0] for row in self.pinned], (-1, len(grid.axes)))
        self.values = np.reshape(
            [grid.nearby[row][1] for row in self.pinned], (-1, grid.surpluses.shape[1])
        )
        self._at_stand_ins = grid.basis(self.points).T * grid.entered
        # How the surpluses move with the value at each stand-in, the other stand-ins held still.
        responses = _responses(grid, self.pinned)
        self._pins = responses @ np.linalg.inv(self._at_stand_ins @ responses)

        free = sorted(set(grid.holes) - set(self.pinned))
        responses = _responses(grid, free) / grid.norms[free]
        self._free = responses - self._pins @ (self._at_stand_ins @ responses)
        self._solver = np.zeros(self._free.shape[::-1])
        if free:
            rows = np.array(sorted(set().union(*grid.holes.values())))
            self._solver[:, rows] = _smallest_terms(grid, rows, self._free[rows])

    @property
    def spent(self) -> Flags:
        """Which rows have a surplus that was mostly made by the filling, and so tells nothing."""
        return np.einsum("ij,ji->i", self._free, self._solver) > 0.5

    def surpluses(self, values: Values) -> Values:
        """Return the surpluses with the holes filled, given the `values` at the stand-ins."""
        surpluses = self._through(values)
        return surpluses - self._free @ (self._solver @ surpluses)

    def transposed(self, weights: Floats) -> tuple[Floats, Floats]:
        """Turn weights on the result into weights on the grid's surpluses and on the stand-ins."""
        weights = weights - (weights @ self._free) @ self._solver
        on_stand_ins = weights @ self._pins
        return weights - on_stand_ins @ self._at_stand_ins, on_stand_ins

    def _through(self, values: Values) -> Values:
        surpluses = self._grid.surpluses
        return surpluses + self._pins @ (values - self._at_stand_ins @ surpluses)


def _responses(grid: SparseGrid, holes: list[int]) -> Floats:
    """Return the change of each surplus with the value at each hole, ``(rows, holes)``."""
    responses = np.zeros((len(grid), len(holes)))
    for column, hole in enumerate(holes):
        responses[list(grid.holes[hole]), column] = list(grid.holes[hole].values())
    return responses


def _smallest_terms(grid: SparseGrid, rows: Integers, responses: Floats) -> Floats:
    """Return the map from surpluses to the changes that shrink them most, by least squares."""
    weights = grid.norms[rows] / _DECAY ** np.minimum(_depths(grid, rows), _DEEPEST)
    q, r = np.linalg.qr(responses * weights[:, None])
    return np.linalg.inv(r) @ q.T * weights


def _depths(grid: SparseGrid, rows: Integers) -> Floats:
    """Return how many levels each row lies below the edge of the set."""
    depths = dict.fromkeys(rows.tolist(), 0)
    for row in reversed(rows.tolist()):
        for parent in grid.parents(row):
            if parent in depths:
                depths[parent] = max(depths[parent], depths[row] + 1)
    return np.array(list(depths.values()), dtype=float)
