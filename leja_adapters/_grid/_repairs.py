"""Moving a node at which the model fails, so that its input can still be refined.

A failure may be a stray or may belong to a node. A node is blamed only while no run through it
has succeeded. Any other failed run stays a hole in the grid.
"""

import numpy as np
from scipy.special import ndtr

from .._types import Flags, Floats
from ._protocol import Index, Request
from ._sparse_grid import SparseGrid

_REPEATED = 3


def node_move(grid: SparseGrid, failed: Flags, pending: Flags, attempt: int) -> Request | None:
    """Return a rerun of a failed index with one node, or the whole start, put elsewhere."""
    if not grid.order:
        if failed[0] and _is_to_blame(int(failed.sum()), int(pending.sum()), movable_at_once=True):
            return Request("grid", (), _other_start(grid, attempt))
        return None
    # A bad start in one input fails every run that leaves it there, through no fault of the rest.
    starts = [j for j, _ in _untried_nodes(grid, ())] if failed[0] else []
    excused = (grid.levels[:, starts] == 0).any(axis=1)
    excused[0] = False
    for row in np.flatnonzero(failed & ~excused).tolist():
        index = grid.indices[row]
        for j, level in _untried_nodes(grid, index):
            through = grid.levels[:, j] == level
            failures, waiting = (failed & through).sum(), (pending & through).sum()
            # Giving up a support point loses mass for good, so one failure is not enough.
            at_once = not grid.axes[j].rule.measure.discrete
            if _is_to_blame(failures, waiting, at_once) or (not level and failures >= _REPEATED):
                node = grid.axes[j].substitute(level)
                if node is not None:
                    point = grid.point(index)
                    point[j] = node
                    return Request("grid", index, point)
    return None


def dead_nodes(grid: SparseGrid, failed: Flags) -> set[tuple[int, int]]:
    """Return the ``(input, level)`` of nodes that have failed repeatedly and never worked."""
    suspects = {
        node for row in np.flatnonzero(failed) for node in _untried_nodes(grid, grid.indices[row])
    }
    return {(j, k) for j, k in suspects if k and (grid.levels[failed, j] == k).sum() >= _REPEATED}


def close_if_diverging(grid: SparseGrid, j: int) -> None:
    """Stop raising the level of input `j` if that would only blow up over a failing region.

    A polynomial continues a model well beyond its nodes only while its terms fall fast. They do
    not if the model fails because it is singular there, as a root or a logarithm is at 0.
    """
    if not grid.axes[j].extrapolates():
        return
    rows = [grid.rows[((j, level),)] for level in range(1, grid.axes[j].used)]
    rows = [row for row in rows if grid.known[row]][-4:]
    if len(rows) == 4:
        sizes = np.abs(grid.surpluses[rows]) * grid.norms[rows, None]
        earlier, recent = sizes[:2].max(axis=0), sizes[2:].max(axis=0)
        is_real = recent > 1e-11 * np.abs(grid.values[rows]).min(axis=0)
        if (is_real & (recent > 0.3 * earlier)).any():
            grid.axes[j].close()


def _untried_nodes(grid: SparseGrid, index: Index) -> list[tuple[int, int]]:
    """Return the nodes of `index` through which no run has succeeded."""
    if index:
        return [(j, level) for j, level in index if not grid.axes[j].successes[level]]
    runs = len(grid.order)
    return [(j, 0) for j, axis in enumerate(grid.axes) if axis.successes.total() == runs]


def _is_to_blame(failures: int, pending: int, movable_at_once: bool) -> bool:
    # Pending runs through a node are lost to the grid when it moves, so wait unless outnumbered.
    return (movable_at_once and not pending) or (failures >= _REPEATED and failures > pending)


def _other_start(grid: SparseGrid, attempt: int) -> Floats:
    """Return a start that strays further from the medians with each attempt."""
    pair = (attempt + 1) // 2
    z = np.random.RandomState(pair).uniform(0.5, 1.0, len(grid.axes)) * min(0.6 * pair, 2.0)
    if pair > 1:
        z *= np.random.RandomState(pair + 2**20).choice([-1.0, 1.0], len(z))
    levels = ndtr(z if attempt % 2 else -z)
    return np.array(
        [
            axis.rule.snap(float(axis.rule.measure.quantile(levels[j : j + 1])[0]))
            for j, axis in enumerate(grid.axes)
        ]
    )
