"""The default search: run the indices with the largest expected gain, and check every claim.

Scores are natural logarithms of gains.
"""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from .._arrays import Floats
from .._estimators import FEWEST_CHECKS, MAX_RUNS, Evidence, Forecast, Forecaster, Interpolant
from .._limits import MAX_CATEGORIES
from .._polynomial import AXIS, PAIR, SECOND, Index
from .._runs import Request
from ._extra_runs import REGRESSION_RUNS, BroadSearch, DesignSchedule, highest
from ._goal import AccuracyGoal, StopReason
from ._grid_search import GridSearch, Round, Verdict
from ._placement import stand_ins

# The start lies so many standard deviations beside the mean. Neighbouring inputs differ, so that
# x1 - x2 does not vanish either.
_OFFSETS = (0.283, -0.241, 0.223, -0.317, 0.257, -0.207, 0.327, -0.273)
_FULL_OFFSETS = 6  # With more inputs they shrink, or the start would be an unlikely point.
_ROUNDS_PER_GRID = 16  # A round is at most this share of the grid: more plans better, and slower.
_BAND = 2.0  # A round leaves out what scores this much below its best, as better may turn up next.
_SMALL_RISE = 1.0  # Chasing less costs accuracy, and leaving more hides the error of a heavy tail.
# A run is worth more than its own term, by these logarithms: an input's second level shows whether
# the model bends, and the other terms of one or two inputs open the way to many more.
_WORTH_OF_A_BEND, _WORTH_OF_AN_OPENING = 3.0, 0.5
# Routine checks number _CHECK_RATE (sqrt(nodes) - _CHECK_DELAY): 3 at 100 nodes, and 20 at 1000.
# More would firm the estimate up, at the cost of nodes.
_CHECK_RATE, _CHECK_DELAY = 0.8, 5.5

# Checks and corners are brought to these totals in stages, so that a false claim costs few.
# A model that is exact or constant by accident may differ only in a small region, and takes more.
_Stages = tuple[tuple[str, int], ...]
_FOR_A_TOLERANCE: _Stages = (("check", 8), ("corner", 4), ("case", 0))
_FOR_EXACTNESS: _Stages = (("check", 3), ("corner", 4), ("check", 8), ("corner", 8))
_FOR_A_CONSTANT: _Stages = (*_FOR_EXACTNESS, ("check", 12), ("corner", 16))
# The error of a larger grid hides in smaller places, and more checks are affordable.
_NODES_PER_CHECK, _MOST_CHECKS = 10, 40
_NOISE_BAND = 5.0  # A check more than so many deviations off has found more than noise.


class DefaultSearch(GridSearch):
    """Chooses rounds of runs by their forecast gain in L2."""

    def _starts(self) -> list[float]:
        """Return a start beside the mean, where no symmetry of a law makes a surplus vanish."""
        if len(self._initial) > 1 or len(self.rules) == 1:
            return [rule.start for rule in self.rules]
        share = min(1.0, (_FULL_OFFSETS / len(self.rules)) ** 0.5)
        pairs = zip(self.rules, cycle(_OFFSETS))
        return [rule.snap(rule.start + share * offset) for rule, offset in pairs]

    def _prepare(self) -> None:
        self._forecaster = Forecaster(self._grid)
        self._design = DesignSchedule(self.runs, self._probes)
        first_levels: list[Index] = [((j, 1),) for j in range(len(self.rules))]
        self._initial = list(dict.fromkeys(self._initial + first_levels))

    def required_runs(self) -> list[Index | Request]:
        """Return the runs that every search must make, and then stand-ins for failed ones."""
        return super().required_runs() or stand_ins(self._placement)

    def end_round(self) -> None:
        """Forget the runs that were chosen and not issued, and the design runs that are due."""
        super().end_round()
        self._design.forgive()

    def _forecast(self, evidence: Evidence | None) -> Forecast:
        return self._forecaster.forecast(evidence)

    def _design_run(self, goal: AccuracyGoal) -> Request | None:
        return None if goal.estimator == "interpolation" else self._design.next_run()

    def _is_checked(self) -> bool:
        return True

    def _may_claim_tolerance(self) -> bool:
        return not self._probes.next_stage(_FOR_A_TOLERANCE)

    def _choose(self, dead: set[tuple[int, int]]) -> Round:
        interpolant, evidence = self.interpolant(), self.evidence()
        if evidence is not None:
            probes, length = self._proofs(evidence), evidence.noise.next_length
            if probes or (length is not None and (probes := self._probes.line(length))):
                return Round(probes)
        forecast = self._forecast(evidence)
        # A run is also worth the larger terms that it would open the way to.
        scores = forecast.gains + np.maximum(forecast.rises - _SMALL_RISE, 0.0)
        families, indices = forecast.frontier.families, forecast.frontier.indices
        scores += _WORTH_OF_A_BEND * (families == SECOND)
        scores += _WORTH_OF_AN_OPENING * np.isin(families, (AXIS, PAIR))
        for entry in np.flatnonzero(np.isfinite(scores)) if dead else ():
            if not dead.isdisjoint(indices[entry]):
                scores[entry] = -np.inf
        if evidence is not None and (
            unfinished := self._other_categories(evidence, forecast, scores)
        ):
            return Round(unfinished)
        size = 1 + len(self._grid) // _ROUNDS_PER_GRID
        best = highest(scores, size)
        if not len(best):
            return Round()
        cases: list[Index] = []
        chosen, checks = best[scores[best] > scores[best[0]] - _BAND].tolist(), []
        if evidence is not None:
            search = BroadSearch(evidence, forecast, self.runs)
            if search.is_needed:
                if reruns := search.locating_runs():
                    return Round(reruns)
                found, half = search.leads(np.isfinite(scores), size).tolist(), (size + 1) // 2
                cases = [
                    case for entry in found[:half] for case in self._cases_above(indices[entry])
                ]
                chosen = chosen[:half] + found[:half] if forecast.error.any() else found
            checks = self._probes.top_up("check", self._routine_checks(evidence))

        def begin() -> None:
            self._forecaster.remember(forecast, chosen)
            self._design.follow(interpolant, len(chosen))

        return Round([*dict.fromkeys([*(indices[k] for k in chosen), *cases]), *checks], begin)

    def _other_categories(
        self, evidence: Evidence, forecast: Forecast, scores: Floats
    ) -> list[Index]:
        """Return the next categories of each term that has counted in one.

        A polynomial through some categories means nothing at the others, so all are run.
        """
        frontier = forecast.frontier
        is_onward = self._grid.unordered[frontier.inputs] & (frontier.levels > 1)
        is_onward &= evidence.terms.sizes[frontier.parents] > 0
        is_due = np.logical_or.reduceat(is_onward, frontier.edge_starts) & np.isfinite(scores)
        return [frontier.indices[entry] for entry in np.flatnonzero(is_due)]

    def _cases_above(self, index: Index) -> Iterator[Index]:
        """Yield the indices that take each short discrete input of `index` to its other values."""
        for place, (j, level) in enumerate(index):
            capacity = self.rules[j].capacity
            if self.rules[j].measure.discrete and capacity <= MAX_CATEGORIES:
                for higher in range(level + 1, capacity):
                    yield (*index[:place], (j, higher), *index[place + 1 :])

    def _routine_checks(self, evidence: Evidence) -> int:
        # One check tells whether a vanished surplus means that the model is already exact.
        vanished = len(self._grid.order) > 1 and not evidence.terms.sizes[self._grid.order[-1]]
        return max(int(_CHECK_RATE * (math.sqrt(len(self._grid)) - _CHECK_DELAY)), int(vanished))

    def _judge(self, goal: AccuracyGoal, interpolant: Interpolant) -> Verdict:
        """Stop when each output is at round-off, within tolerance or at its noise, as checked."""
        evidence, runs, probes = interpolant.evidence, self.runs, self._probes
        interpolation, checks, noise, terms = evidence
        exact, noisy, wanted = evidence.is_exact, noise.reached, terms.wanted
        noisy = noisy & (noisy.any() and checks.within(_NOISE_BAND * noise.pooled))
        may_regress = goal.estimator != "interpolation"
        if may_regress and noisy.any():
            # A regression goes on to average the noise out. Whether the budget suffices for that
            # is left to a review, which makes no checks, so the budget never changes a run.
            at_best = noise.pooled / np.sqrt(MAX_RUNS)
            noisy &= ~noise.is_loud | self._gives_up(
                goal, interpolation, interpolant.error, at_best
            )
        met = self._is_proven(goal, interpolation, interpolant.error)
        if runs.given and met.any():
            met = self._is_proven(goal, interpolation, interpolant.tested_error())
        if not (exact | met | noisy)[wanted].all():
            is_near = may_regress and len(runs.of("design")) + len(runs.given) >= REGRESSION_RUNS
            missing = probes.next_stage(_FOR_A_TOLERANCE) if goal.tolerance and is_near else []
            return Verdict(checks=missing, is_waiting=bool(missing))
        count = 0 if exact.all() else min(len(self._grid) // _NODES_PER_CHECK, _MOST_CHECKS)
        missing = self._proofs(evidence) or probes.next_stage([*_FOR_A_TOLERANCE, ("check", count)])
        if missing or any(run.is_pending for run in runs.off_grid()):
            return Verdict(checks=missing, is_waiting=True)
        if checks.count < FEWEST_CHECKS:
            return Verdict()
        if (noisy & noise.is_loud & ~met)[wanted].any():
            return Verdict(StopReason.NOISE)
        is_converged = (exact | noisy & ~noise.is_loud)[wanted].all() and not met[wanted].all()
        return Verdict(StopReason.CONVERGED if is_converged else StopReason.TOLERANCE)

    def _proofs(self, evidence: Evidence) -> list[Request]:
        """Return the next checks of an interpolant that has been exact at every check so far."""
        terms = evidence.terms
        if not evidence.is_exact[terms.wanted].all():
            return []
        varies = terms.squares[:, terms.wanted].any(axis=0).all()
        return self._probes.next_stage(_FOR_EXACTNESS if varies else _FOR_A_CONSTANT)
