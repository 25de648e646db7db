"""The probability of an OpenTURNS event, behind the construct, run and getResult habit."""

from typing import Any, Literal

import numpy as np
import openturns as ot

from .._study import (
    Event,
    LejaStudy,
    RunOptions,
    check_event_run,
    run_for_event,
    split_options,
    study_for_event,
    takes_options,
)
from ._event_result import LejaEventResult
from ._study_algorithm import StudyAlgorithm

_SYSTEMS: dict[str, Literal["any", "all"]] = {"UnionEvent": "any", "IntersectionEvent": "all"}


class LejaEventAlgorithm(StudyAlgorithm, name="openturns.LejaEventAlgorithm"):
    """`leja_adapters.estimate_probability`, in the place of ``SubsetSampling`` or ``FORM``.

    Parameters
    ----------
    event : openturns.ThresholdEvent, or a UnionEvent or IntersectionEvent of such events
        The margins of a union or an intersection are fitted apart.
    budget : int
        The most points at which the event's function is evaluated, over all calls of `run`.
    rtol, atol, rng, checkpoint, data, executor, workers, batch_size, on_failure, progress
        As for `leja_adapters.estimate_probability`, like its other options.

    Examples
    --------
    >>> import openturns as ot
    >>> import leja_adapters.openturns as lo
    >>> margin = ot.SymbolicFunction(["R", "S"], ["R - S"])
    >>> inputs = ot.RandomVector(ot.Normal([10.0, 3.0], [1.0, 1.0]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Less(), 0.0)
    >>> algorithm = lo.LejaEventAlgorithm(event, budget=100)
    >>> algorithm.run()
    >>> print(f"{algorithm.getResult().getProbabilityEstimate():.0e}")
    4e-07
    """

    @takes_options(LejaStudy, RunOptions)
    def __init__(
        self, event: Any, budget: int, *, rtol: float = 0.1, rng: Any = None, **options: Any
    ) -> None:
        self._function, distribution, own = _read_event(event)
        options = {**options, "budget": budget, "rtol": rtol}
        self._event = event
        self._study = study_for_event(self._function, distribution, own, rng, options)
        self._options = {}
        self._change(**split_options(options)[1])
        self._result: LejaEventResult | None = None

    def _check(self, options: dict[str, Any]) -> None:
        check_event_run(self._study, self._function, options)

    def run(self) -> None:
        """Evaluate the function until the budget or the tolerance is reached.

        Finished runs are kept, also after an exception or Ctrl-C, and the next call goes on from
        them.
        """
        self._result = None
        estimate = run_for_event(self._study, self._function, self._options)
        self._result = LejaEventResult(self._event, estimate)

    def getResult(self) -> LejaEventResult:
        """Return the result of the runs finished so far."""
        if self._result is None or self._result.getOuterSampling() != self._study.n_runs:
            if not self._study.n_runs:
                raise RuntimeError("There is no result yet. Call run() first.")
            self._result = LejaEventResult(self._event, self._study.probability())
        return self._result

    def getEvent(self) -> Any:
        """Return the event as it was given."""
        return self._event

    def getMaximumCoefficientOfVariation(self) -> float:
        """Return half of `rtol`, since the bounds are two standard deviations out."""
        return float(self._options["rtol"]) / 2

    def setMaximumCoefficientOfVariation(self, coefficient: float) -> None:
        """Set `rtol` to twice this."""
        self._change(rtol=coefficient)  # so that a bad value is reported as it was given
        self._change(rtol=2 * coefficient)


def _read_event(event: Any) -> tuple[Any, Any, Event]:
    """Return the function, the distribution and our own form of an event."""
    system: Literal["any", "all"] = "any"
    try:
        inner = ot.RandomVector(event).getImplementation()
        parts = [event]
        if (kind := getattr(inner, "getClassName", str)()) in _SYSTEMS:
            system, parts = _SYSTEMS[kind], list(inner.getEventCollection())
        limits = [(part.getOperator(), part.getThreshold()) for part in parts]
        functions = [part.getFunction() for part in parts]
        distribution = parts[0].getAntecedent().getDistribution()
    except (TypeError, RuntimeError, NotImplementedError):
        raise TypeError(
            "event must be an openturns.ThresholdEvent on a function of a distribution, or one "
            f"UnionEvent or IntersectionEvent of such events; got {type(event).__name__}. For "
            "another event, such as a nested one, write a function that is negative in it."
        ) from None
    below: dict[int, float] = {}
    above: dict[int, float] = {}
    for k, (operator, threshold) in enumerate(limits):
        is_below, is_above = operator(0.0, 1.0), operator(1.0, 0.0)
        if is_below == is_above:
            raise ValueError(
                "The event's operator must be Less, LessOrEqual, Greater or GreaterOrEqual, got "
                f"{operator}."
            )
        if operator(0.0, 0.0):
            threshold = np.nextafter(threshold, np.inf if is_below else -np.inf)
        (below if is_below else above)[k] = threshold
    function = functions[0] if len(parts) == 1 else ot.AggregatedFunction(functions)
    if len(set(names := list(function.getOutputDescription()))) < len(names):
        function.setOutputDescription([f"{name}_{k}" for k, name in enumerate(names)])
    return function, distribution, Event(below=below or None, above=above or None, system=system)
