"""The sizes of a grid's terms as the forecast should take them, allowing for accidents.

A size is log c, where c is the top orthonormal coefficient of a term as a share of the outputs'
spread. A surplus can be small by accident, vanish for a reason, or be lost in round-off, and each
says something else about the terms above it.
"""

import numpy as np

from .._types import Floats
from ._assessment import Assessment
from ._candidates import Links
from ._frontier import degree
from ._sparse_grid import SparseGrid

FLOOR = -45.0
"""The size of a term that is not there."""
_GUESSED_DECAY = -1.5
"""The size, for each degree, of a pending term that had no forecast."""
# How far below its forecast a term is believed to be: at most, when smoothed, and when it has
# vanished in a model that is flat in places.
_DEEPEST_DIP, _SMOOTHED_DIP, _PATCHY_DIP = 4.0, 0.7, 1.0
_DETOUR = 0.3
"""What a larger term loses for each level that must be run to reach it."""


class Readings:
    """Arrays have one number for each grid row, but for `barren`."""

    def __init__(
        self, grid: SparseGrid, links: Links, forecasts: Floats, view: Assessment | None
    ) -> None:
        """`forecasts` holds the size that was expected of each row, or NaN."""
        self.known = grid.known if view is None else view.measured
        sizes = np.zeros(len(grid)) if view is None else view.sizes
        resolution = 0.0 if view is None else view.resolution
        with np.errstate(divide="ignore"):  # a vanished term has the logarithm -inf
            self.measured = np.log(sizes * grid.leads / grid.norms)
            hidden = np.log(resolution * grid.noise_gains * grid.leads)
        # A term that was expected near round-off or noise has faded out, not vanished.
        faded = self.known & (sizes == 0) & (forecasts < hidden + 5)
        self.measured[faded] = np.minimum(forecasts, hidden - 1)[faded]
        vanished = self.known & (sizes == 0) & ~faded
        vanished[0] = False

        parents = links.edges[2]
        owners = np.repeat(links.rows, np.diff(links.edge_starts, append=len(parents)))
        is_run = (owners >= 0) & self.known[owners]
        self._steps = parents[is_run], owners[is_run]
        # A vanished surplus usually means that a derivative of the model is zero everywhere, and so
        # is all above it. Once a term above one has proved otherwise, none is taken so.
        is_patchy = (vanished[parents] & (owners >= 0) & (sizes[owners] > 1e-9)).any()
        self.barren = np.logical_or.reduceat(vanished[parents], links.edge_starts) & ~is_patchy
        """Which entries of `links` lie above a term that vanished for a reason."""
        self.instructive = self.known & ~faded & ~(vanished & is_patchy)
        """Which rows the forecast may learn from."""

        believed = np.fmax(np.maximum(self.measured, FLOOR), forecasts - _DEEPEST_DIP)
        self.logs = np.where(self.known, believed, forecasts)
        """The sizes nearly as measured. A pending or failed run stands at its forecast."""
        for row in np.flatnonzero(np.isnan(self.logs)):
            self.logs[row] = _GUESSED_DECAY * degree(grid.indices[row])
        if is_patchy:
            hoped = np.fmax(self.peaks(8), forecasts - _PATCHY_DIP)
            self.logs = np.where(vanished, hoped, self.logs)
        self.logs[0] = 0.0
        self.smoothed = np.where(vanished, self.logs, np.fmax(self.logs, forecasts - _SMOOTHED_DIP))
        """The sizes with their dips filled."""

    def peaks(self, reach: int) -> Floats:
        """Return the largest size within `reach` levels above each row, less the detour."""
        peaks, (parents, children) = self.logs.copy(), self._steps
        for _ in range(reach):
            np.maximum.at(peaks, parents, peaks[children] - _DETOUR)
        return peaks
