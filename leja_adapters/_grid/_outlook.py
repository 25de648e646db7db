"""The forecast for a grid as it stands: what each admissible index is worth, and the error left."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._types import Flags, Floats
from ._assessment import Assessment
from ._candidates import AXIS, HIGHER, PAIR, PLANE, SECOND, Candidates
from ._features import Sample, features
from ._forecast import forecast
from ._frontier import degree
from ._protocol import Index
from ._sparse_grid import SparseGrid

# All sizes here are natural logarithms, of shares of the outputs' spread.
_FLOOR = -45.0
_GUESSED_DECAY = -1.5
_DEEPEST_DIP = 4.0
_SMOOTHED_DIP = 0.7
_OPENINGS = np.zeros(HIGHER + 1)
"""What a run is worth beyond its own term, by family: the lower it is, the more lies behind it."""
_OPENINGS[[SECOND, AXIS, PAIR, PLANE]] = 3.0, 0.6, 0.5, 0.2


class Outlook:
    """Arrays have one number for each entry of the table of candidates."""

    def __init__(
        self,
        grid: SparseGrid,
        candidates: Candidates,
        expected: Sequence[float],
        view: Assessment | None,
    ) -> None:
        """`expected` holds the log c that was expected of each grid row, or NaN."""
        self._grid, self.view = grid, view
        self.indices: list[Index] = candidates.indices
        self.links = links = candidates.links()
        self._owners = np.repeat(
            links.rows, np.diff(links.edge_starts, append=links.edges.shape[1])
        )
        self._sizes = np.zeros(len(grid)) if view is None else view.sizes
        forecasts = np.array(expected)
        with np.errstate(divide="ignore"):  # a vanished term has the logarithm -inf
            measured = np.log(self._sizes * grid.leads / grid.norms)
            hidden = np.log(
                (0.0 if view is None else view.resolution) * grid.noise_gains * grid.leads
            )
        # A term that was expected near round-off or noise has faded out, not vanished.
        faded = grid.known & (self._sizes == 0) & (forecasts < hidden + 5)
        measured[faded] = np.minimum(forecasts, hidden - 1)[faded]
        self._vanished = grid.known & (self._sizes == 0) & ~faded
        self._vanished[0] = False

        barren = self._barren()
        self._logs, smoothed = self._readings(measured, forecasts)
        self.sample: Sample = features(links, self._logs, smoothed)
        seen = (links.rows >= 0) & (grid.known & ~faded)[links.rows] & ~barren
        seen &= self.sample.baseline > _FLOOR + 5
        learnt = forecast(links, self.sample, measured[links.rows], seen)
        self.log_norms, self.log_leads = candidates.log_norms(links)
        is_open = (links.rows < 0) & ~np.isnan(self.log_norms)
        pairs = (links.families == PAIR) & ~barren
        unrun = pairs & is_open
        doubts = self._pair_doubts(self.sample.baseline[unrun], int((pairs & seen).sum()))
        learnt[unrun] = np.maximum(learnt[unrun], doubts)
        self.expected = np.where(barren, _FLOOR, learnt)
        """The expected size c of the top orthonormal coefficient."""
        self.gains = np.where(is_open, self.expected + self.log_norms - self.log_leads, -np.inf)
        """The expected contribution; -inf for an index that was run or has no node."""

    def priorities(self) -> Floats:
        """Return the gains, raised where a run would also open the way to more."""
        links, peaks = self.links, self._logs.copy()
        # Where a parent is smaller than the terms above it, so will its neighbour be.
        run = (self._owners >= 0) & self._grid.known[self._owners]
        for _ in range(2):
            np.maximum.at(peaks, links.edges[2][run], peaks[self._owners[run]] - 0.3)
        a, b, ab = (peaks - self._logs)[links.squares]
        lifts = np.maximum.reduceat(np.maximum(a, b) - ab, links.square_starts)
        lifts = np.where(links.families == AXIS, a[links.square_starts], lifts)
        return self.gains + np.clip(lifts, 0, 5) + _OPENINGS[links.families]

    @cached_property
    def error(self) -> Floats:
        """The root sum of squares of the gains, shared among the outputs as in their parents."""
        view, parents, starts = self.view, self.links.edges[2], self.links.edge_starts
        assert view is not None
        below = np.add.reduceat(view.sizes[parents] ** 2, starts)
        # No credit given to a vanished term may count as error.
        ratios = np.minimum(np.exp(2 * self.gains) / np.where(below > 0, below, np.inf), 10.0)
        shares = np.repeat(ratios, np.diff(starts, append=len(parents)))
        error = np.sqrt(np.bincount(parents, shares, len(self._grid)) @ view.squares)
        return error if view.wanted.all() else np.where(view.wanted, error, view.edge_error)

    def _pair_doubts(self, products: Floats, seen: int) -> Floats:
        """Return the least to expect of the unrun pairs, however small the `seen` ones were.

        Two inputs that interact with no other may well do so with each other. Only the checks can
        rule that out, by leaving no room for such terms.
        """
        doubts, view = products - np.log(2 + seen) - 1.0, self.view
        if view is None or not view.check_count or not len(doubts):
            return doubts
        room = max(2 * np.linalg.norm(view.weights * view.check_error), np.exp(_FLOOR))
        return doubts + min(np.log(room) - np.logaddexp.reduce(2 * doubts) / 2, 0.0)

    def _barren(self) -> Flags:
        """Return the entries above a term that vanished for a reason.

        A vanished surplus usually means that a derivative of the model is zero everywhere, and so
        is all above it. Once a term above one has proved otherwise, none is taken so.
        """
        above = self._vanished[self.links.edges[2]]
        if (above & (self._owners >= 0) & (self._sizes[self._owners] > 1e-9)).any():
            return np.zeros(len(self.links.rows), dtype=bool)
        return np.logical_or.reduceat(above, self.links.edge_starts)

    def _readings(self, measured: Floats, forecasts: Floats) -> tuple[Floats, Floats]:
        """Return log c of each grid row, nearly as measured and smoothed.

        A term far below its forecast may be so by accident, and is then given part of it. A
        pending or failed run stands at its forecast.
        """
        known = self._grid.known
        logs = np.where(
            known, np.fmax(np.maximum(measured, _FLOOR), forecasts - _DEEPEST_DIP), forecasts
        )
        for row in np.flatnonzero(np.isnan(logs)):
            logs[row] = _GUESSED_DECAY * degree(self._grid.indices[row])
        logs[0] = 0.0
        return logs, np.where(self._vanished, logs, np.fmax(logs, forecasts - _SMOOTHED_DIP))
