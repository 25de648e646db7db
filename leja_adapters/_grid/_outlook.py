"""The forecast for a grid as it stands: what each admissible index is worth, and the error left."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._types import Floats
from ._assessment import Assessment
from ._candidates import AXIS, FIRST, HIGHER, PAIR, PLANE, SECOND, Candidates
from ._features import Sample, features
from ._forecast import forecast
from ._protocol import Index
from ._readings import FLOOR, Readings
from ._sparse_grid import SparseGrid

# Sizes and scores are natural logarithms, as in `_readings`.
_CHAIN_DECAY = 0.7
"""How far a forecast lies below its parents at least, if any of them is itself a forecast."""
_GUESSWORK = 0.5
"""What a score loses for each such parent."""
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
        self._readings = readings = Readings(grid, links, np.array(expected), view)
        self.sample: Sample = features(links, readings.logs, readings.smoothed)
        self.log_norms, self.log_leads = candidates.log_norms(links)
        is_open = (links.rows < 0) & ~np.isnan(self.log_norms)
        seen = (links.rows >= 0) & readings.instructive[links.rows] & ~readings.barren
        seen &= self.sample.baseline > FLOOR + 5
        learnt = forecast(links, self.sample, readings.measured[links.rows], seen)

        pairs = (links.families == PAIR) & ~readings.barren
        unrun = pairs & is_open
        doubts = self._pair_doubts(self.sample.baseline[unrun], int((pairs & seen).sum()))
        learnt[unrun] = np.maximum(learnt[unrun], doubts)
        # A forecast from forecasts must fall, or a chain of pending runs would feed itself.
        self._guessed = np.add.reduceat(1.0 - readings.known[links.edges[2]], links.edge_starts)
        highest = np.maximum.reduceat(readings.logs[links.edges[2]], links.edge_starts)
        learnt = np.where(self._guessed > 0, np.minimum(learnt, highest - _CHAIN_DECAY), learnt)

        self.expected = np.where(readings.barren, FLOOR, learnt)
        """The expected size c of the top orthonormal coefficient."""
        self._worth = self.expected + self.log_norms - self.log_leads
        self.gains = np.where(is_open, self._worth, -np.inf)
        """The expected contribution; -inf for an index that was run or has no node."""

    def priorities(self) -> Floats:
        """Return the gains, raised where a run would also open the way to more."""
        links = self.links
        # Where a parent is smaller than the terms above it, so will its neighbour be.
        a, b, ab = (self._readings.peaks(2) - self._readings.logs)[links.squares]
        lifts = np.maximum.reduceat(np.maximum(a, b) - ab, links.square_starts)
        lifts = np.where(links.families == AXIS, a[links.square_starts], lifts)
        return (
            self.gains
            + np.clip(lifts, 0, 5)
            + _OPENINGS[links.families]
            - _GUESSWORK * self._guessed
        )

    def pending_forecasts(self) -> dict[int, float]:
        """Return what is now expected of the grid rows that are yet to get a value."""
        links = self.links
        waiting = (links.rows >= 0) & ~self._grid.known[links.rows] & (links.families != FIRST)
        return dict(zip(links.rows[waiting].tolist(), self.expected[waiting].tolist(), strict=True))

    @cached_property
    def error(self) -> Floats:
        """The root sum of squares of the gains, shared among the outputs as in their parents."""
        view, parents, starts = self.view, self.links.edges[2], self.links.edge_starts
        assert view is not None
        below = np.add.reduceat(view.sizes[parents] ** 2, starts)
        # Runs that failed, are pending or went into filling a hole are as good as not run.
        lost = ~view.measured
        lost[list(self._grid.holes)] = False
        missing = np.where((self.links.rows >= 0) & lost[self.links.rows], self._worth, self.gains)
        # No credit given to a vanished term may count as error.
        ratios = np.minimum(np.exp(2 * missing) / np.where(below > 0, below, np.inf), 10.0)
        shares = np.repeat(ratios, np.diff(starts, append=len(parents)))
        shares = np.bincount(parents, shares, len(self._grid))
        for j, axis in enumerate(self._grid.axes):
            # Nothing is forecast past an input's last node, so the terms there stand for the rest.
            if axis.used == len(axis.nodes) and not axis.rule.measure.discrete:
                shares = shares + 0.1 * (self._grid.levels[:, j] == axis.used - 1)
        error = np.sqrt(shares @ view.squares)
        return error if view.wanted.all() else np.where(view.wanted, error, view.edge_error)

    def _pair_doubts(self, products: Floats, seen: int) -> Floats:
        """Return the least to expect of the unrun pairs, however small the `seen` ones were.

        Two inputs that interact with no other may well do so with each other. Only the checks can
        rule that out, by leaving no room for such terms.
        """
        doubts, view = products - np.log(2 + seen) - 1.0, self.view
        if view is None or not view.check_count or not len(doubts):
            return doubts
        room = max(2 * np.linalg.norm(view.weights * view.check_error), np.exp(FLOOR))
        return doubts + min(np.log(room) - np.logaddexp.reduce(2 * doubts) / 2, 0.0)
