"""From a grid to the interpolant that is handed out, with its quadrature weights."""

import numpy as np

from .._types import Flags, Floats
from ._assessment import SIGNIFICANT, Assessment
from ._interpolant import apply_upper


def kept_terms(view: Assessment) -> Flags:
    """Return the rows to keep: all, less those on the edge that only fit confirmed noise."""
    grid, level = view.grid, view.noise.level
    if not level.any():
        return grid.entered
    noise = np.where(level > 0, np.clip(view.noise.recent, level, 2.5 * level), 0.0)
    floor = np.maximum(SIGNIFICANT * noise, view.round_off)
    kept = (np.abs(view.surpluses) > grid.noise_gains[:, None] * floor).any(axis=1)
    kept[0] = True
    for above in grid.holes.values():
        kept[list(above)] = True  # the holes' values rest on these runs
    for row in range(len(grid) - 1, 0, -1):
        if kept[row]:
            kept[grid.parents(row)] = True
    return kept


def quadrature_weights(view: Assessment, kept: Flags) -> Floats:
    """Return the weight of each row's value in the mean of the interpolant on `kept`.

    The mean is the sum of s_i E[L_i] and the surpluses are differences of the values, so the
    weights are the transposed differences of the E[L_i].
    """
    grid = view.grid
    means = np.zeros(len(grid))
    for row in np.flatnonzero(kept):
        means[row] = np.prod([grid.axes[j].projections[k][0] for j, k in grid.indices[row]])
    if view.continuation is not None:
        means = view.continuation.apply_transposed(means)
    differences = [axis.difference_matrix().T for axis in grid.axes]
    return apply_upper(grid.levels, differences, means)
