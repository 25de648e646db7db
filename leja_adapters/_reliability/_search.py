"""The runs for an event, stage by stage, and when there have been enough."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, takewhile
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from .._polynomial import with_cases
from .._runs import Request
from .._search import AccuracyGoal, GridSearch, StopReason, Tolerance
from ._aiming import (
    LEAST_PROBABILITY,
    MISSED_SHARE,
    Aim,
    TailProbes,
    blaming_points,
    scouting_points,
)
from ._event import Thresholds
from ._integration import Integral, Integrator
from ._margins import Margins
from ._sampling import NormalSpace

_RTOL = 0.1  # This tolerance holds where none is given.
# The grid, which gives the trend, has so many runs for each input, and so many more. As many hunt
# for a failure before none is believed in.
_OPENING = 2, 14
_GIVEN_PER_INPUT = 10  # With this many of the user's runs, and those more, no grid is run.
# A stage has so many runs, or this share of the aimed ones. Less aims better, and takes more fits.
_LEAST_STAGE, _STAGE_SHARE = 4, 1 / 6
# These shares of the tolerance go to the surrogate, and to one standard error of the sampling.
_BAND_SHARE, _ERROR_SHARE = 0.7, 0.1
_MOST_DRAWS, _UNSETTLED_DRAWS = 1_000_000, 100_000  # They bound the time of the last sampling.
_FOR_A_TREND = AccuracyGoal(estimator="interpolation")  # The opening runs serve this goal.


@dataclass(frozen=True, eq=False)
class EventGoal:
    """The probability of an event, to within a tolerance."""

    thresholds: Thresholds
    tolerance: Tolerance
    seed: int
    since: int
    """The number of runs that had been chosen when the event was set."""

    def search(self, grid: GridSearch) -> "EventSearch":
        """Return a search that takes its trend from the `grid`."""
        return EventSearch(grid)


class Stage(NamedTuple):
    """Runs that were chosen together. Each carries this, so that a replay needs no fit."""

    seen: int
    """How many runs had finished."""
    size: int
    value: float
    low: float
    high: float
    """The probability and its bounds then."""


class Assessment(NamedTuple):
    """The probability that the runs give, and what it lacks."""

    margins: Margins
    integral: Integral
    value: float
    bounds: tuple[float, float]
    lack: Literal["failure", "tails", "band", "confirmation", "draws"] | None
    """What keeps it from having converged."""
    is_bound: bool
    """Whether no failure was found, so that `value` is the upper bound."""
    stages: list[Stage]
    failed: Floats
    """The points t of the runs that gave no value."""


class _Analysis:
    """What follows from some finished runs."""

    def __init__(self, margins: Margins, seed: tuple[int, int]) -> None:
        self.margins, self._seed = margins, seed
        self._integrator = Integrator(margins, seed)
        self.rough = self._integrator.rough
        self._precise: dict[tuple[float, int], Integral] = {}

    def precise(self, tolerance: Tolerance, most: int) -> Integral:
        value = self.rough.value or 1.0
        key = _ERROR_SHARE * min(_allowed(tolerance, value) / value, _RTOL), most
        if key not in self._precise:
            self._precise[key] = self._integrator.precise(*key)
        return self._precise[key]

    @cached_property
    def aim(self) -> Aim:
        integral = self.rough if self.rough.bounds[1] > LEAST_PROBABILITY else None
        return Aim(self.margins, integral, np.random.default_rng([*self._seed, 2]))


class EventSearch:
    """Chooses runs as a function of the runs so far and of their stages. It fits only when asked.

    The first runs are left to the search on the `grid`, whose interpolant then is the trend.
    """

    def __init__(self, grid: GridSearch) -> None:
        self._grid, self._runs, self._space = grid, grid.runs, NormalSpace(grid.rules)
        self._tails = TailProbes(self._space, self._runs)
        self._opening = _OPENING[0] * len(self._space.varying) + _OPENING[1]
        self._categories = sum(rule.capacity - 1 for rule in grid.rules if rule.is_unordered)
        self._latest: tuple[object, _Analysis] | None = None

    def propose(self, goal: EventGoal, *, speculate: bool) -> Request | None:
        """Return the next run, or None if there is none for now."""
        if not self._needs_trend(goal, len(self._runs.finished)):
            return self._aimed_run(goal, speculate=speculate)
        if not speculate and not self._needs_trend(goal, len(self._runs)):
            return None
        return self._grid.propose(_FOR_A_TREND, speculate=speculate)

    def verdict(self, goal: EventGoal) -> StopReason | None:
        """Return why no more runs are needed, or None."""
        if self._runs.pending or self._needs_trend(goal, len(self._runs.finished)):
            return None
        if self._aimed_run(goal, speculate=False):
            return None
        return StopReason.TOLERANCE if self.result(goal).lack is None else StopReason.CONVERGED

    def status(self, goal: EventGoal, *, is_final: bool) -> str:
        """Return the probability in words; before the first stage, the error of the trend."""
        values = [stage.value for stage in self._stages(goal)]
        if is_final and sum(run.is_usable for run in self._runs) > 1:
            values.append(self.result(goal).value)
        if not values:
            return self._grid.status(_FOR_A_TREND, is_final=False)
        return f"probability {values[-1]:.2e}"

    def _needs_trend(self, goal: EventGoal, count: int) -> bool:
        """Say whether, after `count` runs, the grid still comes before the runs for the event."""
        enough = _GIVEN_PER_INPUT * len(self._space.varying) + _OPENING[1]
        if len(self._runs.given) >= enough or self._stages(goal):
            return False
        trend = self._grid.evidence()
        if trend is not None and len(trend.interpolation.grid.order) > 1:
            if count >= max(self._opening + self._categories, self._grid.initial_runs):
                return False
            is_exact = trend.is_exact[goal.thresholds.outputs].all()
            if is_exact and not self._grid.required_runs():
                return False
        return self._grid.verdict(_FOR_A_TREND) is None

    def _stages(self, goal: EventGoal, purpose: str | None = None) -> list[Stage]:
        """Return the stage of each run for this event, or of those with one purpose."""
        runs = (run for run in self._runs if run.number >= goal.since)
        return [Stage(*run.stage) for run in runs if run.stage and purpose in (None, run.purpose)]

    def _aimed_run(self, goal: EventGoal, *, speculate: bool) -> Request | None:
        finished = len(self._runs.finished)
        if stages := self._stages(goal):
            purpose, stage = [run.purpose for run in self._runs if run.stage][-1], stages[-1]
            # With no news, idle workers get more of the same.
            is_idle = speculate and stage.seen == finished and purpose == "limit"
            is_open = is_idle or stages.count(stage) < stage.size
            if is_open and (request := self._next(goal, purpose, stage)):
                return request
        if self._runs.pending and not speculate:
            return None
        analysis = self._analyse(goal, finished)
        lack, rough = self._lack(goal, analysis), analysis.rough
        if lack is None:
            return None
        size = max(_LEAST_STAGE, int(_STAGE_SHARE * len(stages)))
        if lack == "tails":
            size = len(self._tails.due(rough.value, goal.seed))
        stage = Stage(finished, size, rough.value, *rough.bounds)
        return self._next(goal, "tail" if lack == "tails" else "limit", stage)

    def result(self, goal: EventGoal) -> Assessment:
        """Return the result of all finished runs."""
        analysis = self._analyse(goal, len(self._runs.finished))
        tolerance = goal.tolerance
        lack, margins = self._lack(goal, analysis), analysis.margins
        if lack is None and any(run.is_pending for run in self._runs.of("tail")):
            lack = "tails"
        integral = analysis.precise(tolerance, _UNSETTLED_DRAWS if lack else _MOST_DRAWS)
        value, (low, high) = integral.value, integral.bounds
        is_seen, allowed = self._is_seen(margins), _allowed(tolerance, value)
        is_bound = not is_seen and value < LEAST_PROBABILITY
        if not is_seen:
            # A region could hide beyond the probes. Before those, this is the rule of three.
            radius, n = self._tails.radius(goal.seed), len(margins.points)
            high = max(high, special.ndtr(-radius) if radius and not lack else 3 / (3 + n))
        shortfall: Literal["failure", "band", "draws"] | None = None
        if is_bound:
            value, low = float(high), 0.0
            shortfall = "failure" if lack or high > _allowed(tolerance, 0.0) else None
        elif not lack and max(high - value, value - low) > allowed:
            shortfall = "draws" if is_seen and integral.band <= allowed else "band"
        stages, bounds = list(dict.fromkeys(self._stages(goal))), (low, float(high))
        return Assessment(
            margins, integral, value, bounds, shortfall or lack, is_bound, stages, self._failed()
        )

    def _failed(self) -> Floats:
        points = [run.point for run in self._runs.finished if run.value is None]
        return np.reshape(points, (-1, self._space.dimension))

    def _analyse(self, goal: EventGoal, seen: int) -> _Analysis:
        # The trend is always that of the whole grid, and so are its nodes.
        runs = [run for k, run in enumerate(self._runs.finished) if k < seen or run.row is not None]
        runs = [run for run in runs if run.value is not None] + self._runs.given
        key = goal.thresholds.key, goal.seed, seen, len(runs), sum(r.row is not None for r in runs)
        if self._latest is None or self._latest[0] != key:
            evidence = self._grid.evidence()
            trend = None if evidence is None else evidence.interpolation
            margins = Margins(self._space, goal.thresholds, runs, trend)
            self._latest = key, _Analysis(margins, (goal.seed, seen))
        return self._latest[1]

    def _next(self, goal: EventGoal, purpose: str, stage: Stage) -> Request | None:
        if purpose == "tail":
            points = self._tails.due(stage.value, goal.seed)
            return Request("tail", (), points[0], stage) if points else None
        analysis = self._analyse(goal, stage.seen)
        known = {run for run in self._runs.finished[: stage.seen] if run.value is not None}
        taken = [run.point for run in self._runs if run not in known]
        is_first = stage not in self._stages(goal)
        must_hit = is_first and not self._is_seen(analysis.margins)
        best = analysis.aim.points(
            np.reshape(taken, (-1, self._space.dimension)), must_hit=must_hit
        )
        if is_first and not must_hit and stage.value > LEAST_PROBABILITY:
            rng = np.random.default_rng([goal.seed, stage.seen, 3])
            best = chain(scouting_points(analysis.margins, stage.value, rng), best)
        best = chain(self._tests(goal, analysis), best)
        point = next(filter(self._runs.is_new, best), None)
        return None if point is None else Request("limit", (), point, stage)

    def _lack(
        self, goal: EventGoal, analysis: _Analysis
    ) -> Literal["tails", "band", "confirmation"] | None:
        """Return what more runs should mend."""
        tolerance, finished = goal.tolerance, len(self._runs.finished)
        rough, negligible = analysis.rough, max(LEAST_PROBABILITY, _allowed(tolerance, 0.0) / 2)
        if not self._tails.radius(goal.seed):
            return "tails"
        aimed = self._stages(goal, "limit")
        if rough.bounds[1] <= negligible:
            hunted = takewhile(lambda stage: stage.high <= negligible, reversed(aimed))
            if len(list(hunted)) < self._opening or self._tests(goal, analysis):
                return "confirmation"
            return None if self._tails.suffice(negligible, goal.seed) else "tails"
        if rough.band > _BAND_SHARE * _allowed(tolerance, rough.value):
            return "band"
        if not self._tails.suffice(max(rough.value, negligible), goal.seed):
            return "tails"
        tested = [stage for stage in aimed if stage.seen + stage.size <= finished]
        is_seen = self._is_seen(analysis.margins)
        if not (is_seen and tested and _bears_out(rough.value, tested[-1], tolerance)):
            # Discrete inputs may have no point left that could change anything.
            left = analysis.aim.points(self._failed()[:0], must_hit=True)
            if not is_seen or any(map(self._runs.is_new, left)):
                return "confirmation"
        if self._tests(goal, analysis):
            return "confirmation"
        precise = analysis.precise(tolerance, _MOST_DRAWS)
        return "band" if precise.band > _BAND_SHARE * _allowed(tolerance, precise.value) else None

    def _tests(self, goal: EventGoal, analysis: _Analysis) -> list[Floats]:
        """Return the runs without which no estimate is believed.

        They blame each unforeseen failure on some inputs, and take every category, and every
        value of a short discrete law that could matter, to the limit state.
        """
        points, space = list(blaming_points(analysis.margins)), self._space
        if space.discrete:
            aimed = [run.point for run in self._runs.of("limit") if run.number >= goal.since]
            mass = max(MISSED_SHARE * analysis.rough.value, LEAST_PROBABILITY)
            seen = np.reshape(aimed, (-1, space.dimension))
            points += list(with_cases(space.rules, analysis.aim.likely(), seen, mass))
        return list(filter(self._runs.is_new, points))

    def _is_seen(self, margins: Margins) -> bool:
        """Say whether runs have shown the event, by being in it or crashing where it should be."""
        is_hit = margins.inside.any() or (margins.scores(self._failed())[0] < 0).any()
        return bool(is_hit and (margins.is_informed or margins.inside.mean() > 1 / 2))


def _bears_out(value: float, before: Stage, tolerance: Tolerance) -> bool:
    """Say whether a probability is about within the bounds of a stage ago."""
    allowed = max(_allowed(tolerance, value), _RTOL * value)
    return before.low - allowed / 2 <= value <= before.high + allowed / 2


def _allowed(tolerance: Tolerance, probability: float) -> float:
    rtol = _RTOL if tolerance.rtol is None else float(tolerance.rtol)
    return max(rtol * probability, float(tolerance.atol or 0.0))
