"""The default strategy: run the indices with the largest expected gain, and check the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._types import Floats, Integers
from ._assessment import Assessment
from ._candidates import Candidates, Links
from ._forecast import features, forecast
from ._frontier import Frontier, degree
from ._probes import Probes
from ._protocol import Index, Request, StopReason, Tolerance
from ._sparse_grid import SparseGrid
from ._strategy import Plan, Verdict, meets

T = dict(round=16, band=2.0, b1=1.5, b2=0.7, b3=0.5, b4=0.0, dip=4.0, soft=0.7, zero=4.0, look=0.3, lookw=1.0, expo=1.0, blind=4.0, rate=0.8)
_FLOOR = -37.0
_GUESSED_DECAY = -1.5
_ALWAYS_PAIRED = 64
_PAIRS_PER_RUN = 10


@dataclass(frozen=True, eq=False)
class _Outlook:
    """The forecast for every entry of the table of candidates."""

    links: Links
    expected: Floats
    """log of the expected top coefficient."""
    gains: Floats
    """log of the expected contribution; -inf for an entry that was run or has no node."""
    bonus: Floats


class AutoStrategy:
    """Chooses rounds of runs by their forecast gain in L2."""

    def __init__(self, grid: SparseGrid, probes: Probes, is_new: Callable[[Floats], bool]) -> None:
        self._grid, self._probes, self._is_new = grid, probes, is_new
        self._frontier = Frontier(j for j, axis in enumerate(grid.axes) if axis.rule.capacity > 1)
        self._candidates = Candidates(grid)
        self._unpaired: list[int] = []
        self._planned: dict[Index, float] = {}
        self._expected: list[float] = []
        """For each grid row, the log c that was forecast for it, or NaN."""
        self._cached: tuple[Assessment, _Outlook] | None = None

    def added(self, index: Index, row: int) -> None:
        """Note that `index` has joined the grid."""
        self._expected.append(self._planned.pop(index, math.nan))
        if index:
            self._candidates.mark_run(index, row)
        for admitted in self._frontier.add(index):
            self._candidates.add(admitted)
        if degree(index) == 1:
            self._unpaired.append(row)
            if len(self._grid.axes) <= _ALWAYS_PAIRED:
                self._pair(None)

    def plan(self, view: Assessment | None, dead: set[tuple[int, int]]) -> Plan:
        """Return the next round."""
        if view is not None:
            probes = self._proofs(view) or view.noise.requests(self._probes)
            if probes:
                return Plan(probes)
        outlook = self._outlook(view)
        gains = outlook.gains + outlook.bonus
        for entry in np.flatnonzero(np.isfinite(gains)) if dead else ():
            if not dead.isdisjoint(self._candidates.indices[entry]):
                gains[entry] = -np.inf
        size = 1 + len(self._grid) // int(T["round"])
        chosen = _best(gains, size)
        if not len(chosen):
            return Plan()
        chosen = chosen[gains[chosen] > gains[chosen[0]] - T["band"]]
        checks = []
        if view is not None:
            chosen = self._explore(view, outlook, gains, chosen, size)
            checks = self._probes.top_up("check", self._routine_checks(view), self._is_new)
        planned = {self._candidates.indices[e]: float(outlook.expected[e]) for e in chosen}
        return Plan([*planned, *checks], partial(self._commit, planned, view))

    def estimate(self, view: Assessment) -> Floats:
        """Return the estimated RMS error of each output."""
        forecasts, checks = self._forecast_error(view), view.check_error
        estimate = np.maximum(forecasts, checks)
        if view.check_count:
            exact = view.checks_within(view.round_off) & (view.check_count >= 4)
            estimate = np.where(exact, checks, estimate)
        return np.maximum(estimate, np.maximum(view.round_off, view.noise.level))

    def judge(self, view: Assessment, tolerance: Tolerance, *, settled: bool) -> Verdict:
        """Stop when each output is at round-off, within tolerance or at its noise, as checked."""
        exact = self._exact(view)
        met = np.zeros_like(exact)
        if tolerance.atol is not None or tolerance.rtol is not None:
            met = meets(tolerance, self.estimate(view), view.std)
        level = view.noise.level
        noisy = (level > 0) & (view.noise.recent < 2.5 * level)
        if noisy.any():
            noisy &= view.checks_within(5 * np.maximum(level, view.noise.recent))
        if not (exact | met | noisy)[view.wanted].all():
            return Verdict()
        checks = self._proofs(view) or [
            *self._probes.top_up("check", 8, self._is_new),
            *self._probes.top_up("corner", 4, self._is_new),
        ]
        if checks or any(probe.pending for probe in self._probes.by_ticket.values()):
            return Verdict(checks=checks, waiting=True)
        if view.check_count < 4:
            return Verdict()
        if met[view.wanted].all():
            return Verdict(StopReason.TOLERANCE)
        # Noise within a few hundred rounding errors is the model's own round-off.
        loud = noisy & ~met & ~exact & (level > 100 * view.round_off)
        if loud[view.wanted].any():
            return Verdict(StopReason.NOISE)
        return Verdict(StopReason.CONVERGED)

    def _exact(self, view: Assessment) -> Floats:
        return view.checks_within(view.round_off) & (view.check_count > 0)

    def _proofs(self, view: Assessment) -> list[Request]:
        """Return the next checks of a surrogate that has been exact at every check so far."""
        if not self._exact(view)[view.wanted].all():
            return []
        constant = not view.squares[:, view.wanted].any()
        for purpose, total in (("check", 3), ("corner", 4), ("check", 8), ("corner", 8),
                               *([("check", 12), ("corner", 16)] if constant else [])):
            requests = self._probes.top_up(purpose, total, self._is_new)
            if requests:
                return requests
        return []

    def _routine_checks(self, view: Assessment) -> int:
        vanished = not view.sizes[self._grid.order[-1]] and len(self._grid.order) > 1
        return max(int(T["rate"] * (math.sqrt(len(self._grid)) - 3.5)), int(vanished))

    def _outlook(self, view: Assessment | None) -> _Outlook:
        if self._cached is not None and self._cached[0] is view:
            return self._cached[1]
        grid, links = self._grid, self._candidates.links()
        expected = np.array(self._expected)
        logs = expected.copy()
        for row in np.flatnonzero(np.isnan(expected) & ~grid.known):
            logs[row] = _GUESSED_DECAY * degree(grid.indices[row])
        measured = np.full(len(grid), -np.inf)
        if view is not None:
            with np.errstate(divide="ignore"):  # a vanished term has the logarithm -inf
                measured = np.log(view.sizes * grid.leads / grid.norms)
            # A term far below its forecast may be an accident, so its children get some credit.
            owner = np.repeat(links.rows, np.diff(links.edge_starts, append=links.edges.shape[1]))
            vanished = grid.known & (view.sizes == 0)
            vanished[0] = False
            surprises = (owner >= 0) & (view.sizes[owner] > 1e-9) & vanished[links.edges[2]]
            structural = not surprises.any()
            credit = expected - np.where(view.sizes > 0, T["dip"], np.inf if structural else T["zero"])
            logs = np.where(grid.known, np.fmax(np.maximum(measured, _FLOOR), credit), logs)
        logs[0] = 0.0
        smooth = np.where(grid.known & (measured > -np.inf), np.fmax(logs, expected - T["soft"]), logs)
        sample = features(links, logs, smooth)
        seen = (links.rows >= 0) & grid.known[links.rows] & (sample.baseline > _FLOOR + 5)
        if view is not None and structural:
            seen &= ~np.logical_or.reduceat(vanished[links.edges[2]], links.edge_starts)
        predicted = forecast(links, sample, measured[links.rows], seen)
        if view is not None and structural:
            barren = np.logical_or.reduceat(vanished[links.edges[2]], links.edge_starts)
            predicted[barren] = _FLOOR
        norms, leads = self._candidates.log_norms(links)
        gains = np.where((links.rows < 0) & ~np.isnan(norms), predicted + norms - leads, -np.inf)
        env = logs.copy()
        owner = np.repeat(links.rows, np.diff(links.edge_starts, append=links.edges.shape[1]))
        ok = (owner >= 0) & grid.known[owner]
        for _ in range(2):
            np.maximum.at(env, links.edges[2][ok], env[owner[ok]] - T["look"])
        lift = env - logs
        a, b, ab = links.squares
        bonus = np.maximum.reduceat(np.maximum(lift[a], lift[b]) - lift[ab], links.square_starts)
        outlook = _Outlook(links, predicted, gains, np.array([0, T["b1"], T["b2"], T["b3"], T["b4"], 0])[links.families] + np.clip(bonus, 0, 5) * T["lookw"] + (T["expo"] - 1) * np.nan_to_num(norms - leads))
        self.debug = (sample, measured[links.rows], seen, links.families)
        if view is not None:
            self._cached = view, outlook
        return outlook

    def _forecast_error(self, view: Assessment) -> Floats:
        """Return the root sum of squares of the forecast gains, shared out as in their parents."""
        outlook = self._outlook(view)
        parents, starts = outlook.links.edges[2], outlook.links.edge_starts
        below = np.add.reduceat(view.sizes[parents] ** 2, starts)
        ratios = np.exp(2 * outlook.gains) / np.where(below > 0, below, np.inf)
        shares = np.repeat(ratios, np.diff(starts, append=len(parents)))
        error = np.sqrt(np.bincount(parents, shares, len(self._grid)) @ view.squares)
        if view.wanted.all():
            return error
        return np.where(view.wanted, error, np.sqrt(self._grid.maximal @ view.squares))

    def _explore(
        self, view: Assessment, outlook: _Outlook, gains: Floats, chosen: Integers, size: int
    ) -> Integers:
        """Give part of the round to a broad search if the checks find more than was forecast."""
        foreseen = self._forecast_error(view)
        floor = np.maximum(view.round_off, view.noise.level)
        blind = (view.check_error > T["blind"] * foreseen) & view.wanted
        if blind.any():
            blind &= ~view.checks_within(3 * floor)
        if not blind.any():
            return chosen
        links = outlook.links
        costs = np.add.reduceat(np.log1p(links.edges[1]), links.edge_starts)
        pool = _best(np.where(np.isfinite(gains), -costs, -np.inf), 2000)
        rows = np.sqrt(view.check_weights)
        basis = self._grid.basis(view.check_points, [self._candidates.indices[e] for e in pool])
        basis = basis * rows
        basis /= np.maximum(np.hypot.reduce(basis, axis=1), 1e-300)[:, None]
        unexplained = view.residuals[:, blind] * rows[:, None] / view.check_error[blind]
        match = np.mean(np.abs(basis @ unexplained) ** 2, axis=1)
        found = pool[_best(np.log(match + 0.05) - 2 * costs[pool], size)]
        lost = np.linalg.norm(view.weights * view.check_error) > 100 * np.exp(gains[chosen[0]]) * math.sqrt(np.isfinite(gains).sum())
        if lost and not view.weights[~blind] @ foreseen[~blind]:
            return found
        half = (size + 1) // 2
        return np.array(list(dict.fromkeys([*chosen[:half], *found[:half]])))

    def _commit(self, planned: dict[Index, float], view: Assessment | None) -> None:
        self._planned = planned
        self._pair(view)

    def _pair(self, view: Assessment | None) -> None:
        """Admit first interactions of more inputs, the strongest first, as the grid grows."""
        allowed = max(_ALWAYS_PAIRED, math.isqrt(2 * _PAIRS_PER_RUN * len(self._grid)))
        room = allowed - len(self._frontier.paired)
        if room <= 0 or not self._unpaired:
            return
        if view is not None:
            self._unpaired.sort(key=lambda row: -view.sizes[row])
        for row in self._unpaired[:room]:
            for index in self._frontier.pair(self._grid.indices[row][0][0]):
                self._candidates.add(index)
        del self._unpaired[:room]


def _best(scores: Floats, count: int) -> Integers:
    """Return up to `count` places of the highest finite scores, best first, ties by place."""
    # Rounding keeps the order of equal forecasts from depending on the machine's last bit.
    scores = np.round(scores, 7)
    least = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    places = np.flatnonzero((scores >= least) & np.isfinite(scores))
    return places[np.argsort(-scores[places], kind="stable")[:count]]
