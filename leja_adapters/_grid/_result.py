"""From a grid to the polynomial that is handed out, with its quadrature weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Floats, Values
from ._assessment import Assessment
from ._extrapolation import Extrapolation
from ._interpolant import Interpolant, apply_upper
from ._protocol import Index
from ._smoothing import smooth
from ._sparse_grid import SparseGrid


@dataclass(frozen=True, eq=False)
class Result:
    """The polynomial, whose first terms are the entered rows of the grid, and its qualities."""

    interpolant: Interpolant
    weights: Floats
    """The weight of each grid row's value in the mean."""
    estimate: Floats


def build_result(view: Assessment, estimate: Floats, extra: Extrapolation | None) -> Result:
    """Return the smoothed fit if the model is noisy, or else the interpolant with `extra`."""
    grid = view.grid
    smoothed = smooth(view)
    if smoothed is not None:
        noise = view.noise.pooled
        residuals = np.abs(view.residuals_of(smoothed.surpluses)) ** 2
        # The checks carry the noise too, which is no error of the surrogate.
        misfit = np.maximum(view.check_weights @ residuals - noise**2, 0.0)
        floor = np.sqrt(np.maximum(misfit, (noise * max(smoothed.noise_gain, 1.0)) ** 2))
        estimate = np.where(view.noise.reached, floor, np.maximum(estimate, floor))
        return Result(
            _interpolant(grid, smoothed.surpluses[grid.entered]), smoothed.weights, estimate
        )

    surpluses, means = view.surpluses[grid.entered], _means(grid, grid.indices) * grid.entered
    if extra is not None:
        added = extra.factors[:, None] * view.surpluses[extra.sources]
        surpluses = np.concatenate([surpluses, added])
        np.add.at(means, extra.sources, extra.factors * _means(grid, extra.indices))
    if view.continuation is not None:
        means = view.continuation.apply_transposed(means)
    # The mean is the sum of s_i E[L_i], and the s_i are differences of the values.
    differences = [axis.difference_matrix().T for axis in grid.axes]
    weights = apply_upper(grid.levels, differences, means)
    return Result(_interpolant(grid, surpluses, extra.indices if extra else ()), weights, estimate)


def _means(grid: SparseGrid, indices: Sequence[Index]) -> Floats:
    """Return E[L_i] for each index."""
    return np.array(
        [math.prod(grid.axes[j].projections[k][0] for j, k in i) for i in indices], float
    )


def _interpolant(grid: SparseGrid, surpluses: Values, further: Sequence[Index] = ()) -> Interpolant:
    levels = np.zeros((len(further), len(grid.axes)), dtype=grid.levels.dtype)
    for row, index in enumerate(further):
        for j, level in index:
            levels[row, j] = level
    levels = np.concatenate([grid.levels[grid.entered], levels])
    counts = list(zip(grid.axes, (levels.max(axis=0) + 1).tolist(), strict=True))
    return Interpolant(
        indices=levels,
        nodes=tuple(np.array(axis.nodes[:count]) for axis, count in counts),
        projections=tuple(axis.projection_matrix(count) for axis, count in counts),
        surpluses=surpluses,
    )
