"""What each admissible index is worth, and the error that is left.

Sizes are natural logarithms, as in `_sizes`.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._polynomial import FIRST, PAIR, Frontier, FrontierTable, Index, SparseGrid, degree
from ._evidence import Evidence
from ._term_sizes import FLOOR, NEAR, TermSizes, learn_sizes, read_features

_CHAIN_DECAY = 0.7  # The least fall from a parent that is a forecast, or it would feed itself.
_RISE_REACH, _MOST_RISE = 16, 10.0  # Levels above a small parent that speak for it, and how much.
_PAIR_DOUBT = -1.0  # The size of an unrun pair below its product rule, were it the only one.

_ALWAYS_PAIRED = 64  # Inputs. Their 2016 pairs still cost little in each round.
_PAIRS_PER_RUN = 10  # Beyond those. More finds a lone interaction sooner, and plans more slowly.


class Forecast:
    """Arrays have one number for each entry of the frontier."""

    def __init__(
        self, grid: SparseGrid, frontier: FrontierTable, earlier: Floats, evidence: Evidence | None
    ) -> None:
        """`earlier` holds the size that was expected of each grid row, or NaN."""
        self._grid, self.frontier, self.evidence = grid, frontier, evidence
        self.sizes = sizes = TermSizes(grid, frontier, earlier, evidence)
        self.features = read_features(frontier, sizes.logs, sizes.smoothed)
        is_open = (frontier.rows < 0) & ~np.isnan(frontier.log_norms)
        seen = (frontier.rows >= 0) & sizes.instructive[frontier.rows] & ~sizes.barren
        seen &= self.features.baseline > FLOOR + NEAR
        learnt = learn_sizes(frontier, self.features, sizes.measured[frontier.rows], seen)

        pairs = (frontier.families == PAIR) & ~sizes.barren
        unrun = pairs & is_open
        # Two inputs that interact with no other may well do so with each other.
        doubts = self.features.baseline[unrun] - np.log(2 + (pairs & seen).sum()) + _PAIR_DOUBT
        learnt[unrun] = np.maximum(learnt[unrun], doubts)
        self.guessed = np.add.reduceat(1.0 - sizes.known[frontier.parents], frontier.edge_starts)
        """How many of its parents have no value."""
        highest = np.maximum.reduceat(sizes.logs[frontier.parents], frontier.edge_starts)
        learnt = np.where(self.guessed > 0, np.minimum(learnt, highest - _CHAIN_DECAY), learnt)

        self.expected = np.where(sizes.barren, FLOOR, learnt)
        """The expected size of the top orthonormal coefficient."""
        self._worth = self.expected + frontier.log_norms - frontier.log_leads
        self.gains = np.where(is_open, self._worth, -np.inf)
        """The expected contribution; -inf for an index that was run or has no node."""

    @cached_property
    def rises(self) -> Floats:
        """By how much the terms behind each entry exceed it, as those above its parents do."""
        frontier, sizes = self.frontier, self.sizes
        above = (sizes.peaks(_RISE_REACH) - sizes.logs)[frontier.parents]
        return np.minimum(np.maximum.reduceat(above, frontier.edge_starts), _MOST_RISE)

    @cached_property
    def error(self) -> Floats:
        """The root sum of squares of the gains, shared among the outputs as in their parents."""
        assert self.evidence is not None
        grid, frontier, terms = self._grid, self.frontier, self.evidence.terms
        below = np.add.reduceat(terms.sizes[frontier.parents] ** 2, frontier.edge_starts)
        # Runs that failed, are pending or went into filling a hole are as good as not run.
        lost = ~self.sizes.known
        lost[list(grid.holes)] = False
        missing = np.where((frontier.rows >= 0) & lost[frontier.rows], self._worth, self.gains)
        # Under a heavy tail the terms rise far above the frontier. Many entries lead to the same
        # peak, so only the highest is counted.
        if len(missing):
            highest = np.argmax(self.gains + self.rises)
            missing[highest] += self.rises[highest]
        ratios = np.exp(2 * missing) / np.where(below > 0, below, np.inf)
        shares = np.bincount(frontier.parents, frontier.on_edges(ratios), len(grid))
        error = np.sqrt(shares @ terms.squares)
        return error if terms.wanted.all() else np.where(terms.wanted, error, terms.outermost)


class Forecaster:
    """Follows a growing grid."""

    def __init__(self, grid: SparseGrid) -> None:
        self._grid, self._frontier = grid, Frontier(grid)
        self._earlier: list[float] = []
        self._planned: dict[Index, float] = {}
        self._unpaired: list[int] = []
        self._latest: Forecast | None = None

    def forecast(self, evidence: Evidence | None) -> Forecast:
        """Return the forecast. `evidence` is None before the grid has a value."""
        if self._latest is None or evidence is None or self._latest.evidence is not evidence:
            self._follow()
            earlier = np.array(self._earlier)
            self._latest = Forecast(self._grid, self._frontier.table(), earlier, evidence)
        return self._latest

    def remember(self, forecast: Forecast, chosen: Sequence[int]) -> None:
        """Keep what `forecast` expects of the `chosen` entries, and of all that are pending."""
        frontier = forecast.frontier
        self._planned = {frontier.indices[k]: float(forecast.expected[k]) for k in chosen}
        waiting = (
            (frontier.rows >= 0) & ~self._grid.known[frontier.rows] & (frontier.families != FIRST)
        )
        for k in np.flatnonzero(waiting).tolist():
            self._earlier[frontier.rows[k]] = float(forecast.expected[k])
        self._pair(forecast.evidence)

    def _follow(self) -> None:
        for row in range(len(self._earlier), len(self._grid)):
            index = self._grid.indices[row]
            self._earlier.append(self._planned.pop(index, math.nan))
            self._frontier.extend(row)
            if degree(index) == 1:
                self._unpaired.append(row)
                if len(self._grid.axes) <= _ALWAYS_PAIRED:
                    self._pair(None)

    def _pair(self, evidence: Evidence | None) -> None:
        """Admit first interactions of more inputs, the strongest first, as the grid grows."""
        allowed = max(_ALWAYS_PAIRED, math.isqrt(2 * _PAIRS_PER_RUN * len(self._grid)))
        room = allowed - len(self._frontier.paired)
        if room <= 0:
            return
        if evidence is not None:
            self._unpaired.sort(key=lambda row: -evidence.terms.sizes[row])
        for row in self._unpaired[:room]:
            self._frontier.pair(self._grid.indices[row][0][0])
        del self._unpaired[:room]
