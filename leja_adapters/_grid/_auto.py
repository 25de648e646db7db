"""The default strategy: run the indices with the largest expected gain, and check the result."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Flags, Floats
from ._assessment import Assessment
from ._candidates import Candidates
from ._exploration import highest, leads, locating_runs, unexplained
from ._extrapolation import Extrapolation, extrapolate
from ._frontier import Frontier, degree
from ._outlook import Outlook
from ._probes import Probes
from ._protocol import Index, Purpose, Request, StopReason, Tolerance
from ._sparse_grid import SparseGrid
from ._strategy import Plan, Verdict, meets

_ROUNDS_PER_GRID = 16
"""A round is at most this fraction of the grid, so that planning costs grow in step with it."""
_BAND = 2.0
"""A round leaves out what scores this much below its best, since better may turn up next."""
_CAUTION = 1.3
"""The forecast sees only the admissible indices, and a few checks usually miss the worst."""
_ALWAYS_PAIRED = 64
_PAIRS_PER_RUN = 10

# The probes that a claim must survive, in stages, so that a false claim costs few of them.
_Stages = tuple[tuple[Purpose, int], ...]
_FOR_EXACTNESS: _Stages = (("check", 3), ("corner", 4), ("check", 8), ("corner", 8))
_FOR_A_CONSTANT: _Stages = (*_FOR_EXACTNESS, ("check", 12), ("corner", 16))
_FEWEST_CHECKS = 4


class AutoStrategy:
    """Chooses rounds of runs by their forecast gain in L2."""

    def __init__(self, grid: SparseGrid, probes: Probes, is_new: Callable[[Floats], bool]) -> None:
        self._grid, self._probes, self._is_new = grid, probes, is_new
        self._frontier = Frontier(range(len(grid.axes)))
        self._candidates = Candidates(grid)
        self._unpaired: list[int] = []
        self._planned: dict[Index, float] = {}
        self._forecasts: list[float] = []
        self._latest: Outlook | None = None

    def added(self, index: Index, row: int) -> None:
        """Note that `index` has joined the grid."""
        self._forecasts.append(self._planned.pop(index, math.nan))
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
        scores = outlook.priorities()
        for entry in np.flatnonzero(np.isfinite(scores)) if dead else ():
            if not dead.isdisjoint(outlook.indices[entry]):
                scores[entry] = -np.inf
        size = 1 + len(self._grid) // _ROUNDS_PER_GRID
        best = highest(scores, size)
        if not len(best):
            return Plan()
        chosen = best[scores[best] > scores[best[0]] - _BAND].tolist()
        checks = []
        if view is not None:
            blind = unexplained(view, outlook)
            if blind.any():
                reruns = [run for run in locating_runs(view, blind) if self._is_new(run.point)]
                if reruns:
                    return Plan(reruns)
                found = leads(view, outlook, blind, np.isfinite(scores), size).tolist()
                half = (size + 1) // 2
                chosen = chosen[:half] + found[:half] if outlook.error.any() else found
            checks = self._probes.top_up("check", self._routine_checks(view), self._is_new)
        planned = {outlook.indices[entry]: float(outlook.expected[entry]) for entry in chosen}
        return Plan([*planned, *checks], partial(self._commit, planned, outlook))

    def estimate(self, view: Assessment) -> Floats:
        """Return the larger of the forecast error and the error at the checks."""
        estimate = _CAUTION * np.maximum(self._outlook(view).error, view.check_error)
        estimate = np.maximum(estimate, view.slow_error)
        if not view.check_count:
            # On a grid that was given, much of the error may lie past the admissible indices.
            estimate = np.maximum(estimate, 0.2 * view.edge_error)
        if view.check_count >= _FEWEST_CHECKS:
            estimate = np.where(_is_exact(view), view.check_error, estimate)
        return np.maximum(estimate, np.maximum(view.round_off, view.noise.level))

    def judge(self, view: Assessment, tolerance: Tolerance, *, settled: bool) -> Verdict:
        """Stop when each output is at round-off, within tolerance or at its noise, as checked."""
        exact, noisy = _is_exact(view), view.noise.reached
        if noisy.any():
            noisy = noisy & view.checks_within(5 * view.noise.pooled)
        met = meets(tolerance, self.estimate(view), view.std)
        if not (exact | met | noisy)[view.wanted].all():
            return Verdict()
        # The error of a larger grid hides in smaller places, and more checks are affordable.
        count = min(max(8, len(self._grid) // 10), 40)
        stages: _Stages = (("check", 8), ("corner", 4), ("check", 8 if exact.all() else count))
        checks = self._proofs(view) or self._next_stage(stages)
        if checks or any(probe.pending for probe in self._probes.by_ticket.values()):
            return Verdict(checks=checks, waiting=True)
        if view.check_count < _FEWEST_CHECKS:
            return Verdict()
        if (noisy & view.is_loud & ~met)[view.wanted].any():
            return Verdict(StopReason.NOISE)
        at_round_off = (exact | noisy & ~view.is_loud)[view.wanted].all()
        is_converged = at_round_off and not met[view.wanted].all()
        return Verdict(StopReason.CONVERGED if is_converged else StopReason.TOLERANCE)

    def foresee(self, view: Assessment) -> Extrapolation | None:
        """Return terms to add without a run."""
        return extrapolate(view, self._outlook(view))

    def _proofs(self, view: Assessment) -> list[Request]:
        """Return the next checks of a surrogate that has been exact at every check so far."""
        if not _is_exact(view)[view.wanted].all():
            return []
        varies = view.squares[:, view.wanted].any(axis=0).all()
        return self._next_stage(_FOR_EXACTNESS if varies else _FOR_A_CONSTANT)

    def _next_stage(self, stages: _Stages) -> list[Request]:
        missing = (self._probes.top_up(purpose, total, self._is_new) for purpose, total in stages)
        return next(filter(None, missing), [])

    def _routine_checks(self, view: Assessment) -> int:
        """Return how many checks to have by now: 3 in 100 runs and 20 in 1000."""
        # One check tells whether a vanished surplus means that the model is already exact.
        vanished = len(self._grid.order) > 1 and not view.sizes[self._grid.order[-1]]
        return max(int(0.8 * (math.sqrt(len(self._grid)) - 5.5)), int(vanished))

    def _outlook(self, view: Assessment | None) -> Outlook:
        if self._latest is None or view is None or self._latest.view is not view:
            self._latest = Outlook(self._grid, self._candidates, self._forecasts, view)
        return self._latest

    def _commit(self, planned: dict[Index, float], outlook: Outlook) -> None:
        self._planned = planned
        for row, expected in outlook.pending_forecasts().items():
            self._forecasts[row] = expected
        self._pair(outlook.view)

    def _pair(self, view: Assessment | None) -> None:
        """Admit first interactions of more inputs, the strongest first, as the grid grows."""
        allowed = max(_ALWAYS_PAIRED, math.isqrt(2 * _PAIRS_PER_RUN * len(self._grid)))
        room = allowed - len(self._frontier.paired)
        if room <= 0:
            return
        if view is not None:
            self._unpaired.sort(key=lambda row: -view.sizes[row])
        for row in self._unpaired[:room]:
            for index in self._frontier.pair(self._grid.indices[row][0][0]):
                self._candidates.add(index)
        del self._unpaired[:room]


def _is_exact(view: Assessment) -> Flags:
    return view.checks_within(view.round_off) & (view.check_count > 0)
