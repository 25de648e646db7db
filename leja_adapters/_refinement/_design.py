"""How many runs go off the grid, for a regression, once interpolation has stopped paying.

The grid never stops growing, since a smooth model may only be slow to start. The longer it has
been slow, the more design runs each of its own runs brings with it.
"""

from .._accuracy import (
    Evidence,
    Forecast,
    estimate_error,
    has_stopped_paying,
    regression_rate,
    varies_mostly_in_tails,
)
from .._estimators import Request, RunTable
from .._types import Floats
from ._probes import Probes

# Design runs for each run on the grid. More serve a rough model better, and delay a smooth one.
_FIRST_RATIO, _LAST_RATIO = 1.0, 8.0  # When it has just become slow, and when it always has been.
_NOISE_RATIO = 12.0  # When the grid has little left to find.
_TAIL_RATIO = 0.2  # When they would seldom land where the output varies.
# A trial regression may send the runs back to the grid: from so many design runs, each time the
# runs have grown by this factor, and up to so many runs, past which a trial takes seconds.
_FIRST_TEST, _TEST_GROWTH, _LAST_TEST = 16, 1.3, 200


class DesignSchedule:
    """Counts the design runs that are due. The count does not depend on whether they are made."""

    def __init__(self, runs: RunTable, probes: Probes) -> None:
        self._runs, self._probes = runs, probes
        self._due, self._slow_runs = 0.0, 0
        self._next_test = 0.0
        self._rival: float | None = None

    def follow(self, forecast: Forecast, count: int) -> None:
        """Note that `count` runs were chosen for the grid on this `forecast`."""
        evidence = forecast.evidence
        if evidence is not None and self._is_slow(evidence, estimate_error(evidence, forecast)):
            self._slow_runs += count
            self._due += count * self._ratio(evidence, count)
        else:
            self._due = min(self._due, len(self._runs.of("design")))

    def forgive(self) -> None:
        """Take the design runs that were made for all that were due."""
        self._due = len(self._runs.of("design"))

    def next_run(self) -> Request | None:
        """Return a design run if one is due."""
        made = len(self._runs.of("design"))
        return next(iter(self._probes.top_up("design", min(int(self._due), made + 1))), None)

    def _is_slow(self, evidence: Evidence, estimate: Floats) -> bool:
        if not has_stopped_paying(evidence, estimate):
            return False
        finished, is_tried = self._runs.finished, len(self._runs.usable("design")) >= _FIRST_TEST
        is_due = is_tried and self._next_test <= finished <= _LAST_TEST
        if is_due and not evidence.noise.is_loud.any():
            self._next_test = _TEST_GROWTH * finished
            self._rival = regression_rate(evidence, self._runs)
        return has_stopped_paying(evidence, estimate, self._rival)

    def _ratio(self, evidence: Evidence, count: int) -> float:
        grid = evidence.interpolation.grid
        if (evidence.noise.is_loud | evidence.is_exact)[evidence.terms.wanted].all():
            return _NOISE_RATIO
        if varies_mostly_in_tails(evidence):
            return _TAIL_RATIO
        # The nodes of a single input are spread over its law already.
        is_single = grid.free_inputs == 1
        share = 0.0 if is_single else self._slow_runs / (len(grid) + count)
        return max(_FIRST_RATIO, _LAST_RATIO * share)
