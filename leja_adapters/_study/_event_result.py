"""From a log to the probability of its event, with the reasons to doubt it."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._accuracy import StopReason
from .._arrays import read_only
from .._inputs import JointLaw
from .._refinement import Limits, Margins, Standing, find_regions
from .._surrogate import Doubt
from .._types import Flags, Floats
from .._wording import counted, listing, output_label
from ._probability import EventHistory, EventProbability
from .log import EventLog, StudyState
from .running import list_failures

_DEEP = 0.25  # In spreads of the output. A crash so far inside the event is taken to belong to it.
_NAMED = 4  # Outputs in the description of a system.
_MEAN_POINTS = 2000  # They give the mean in the event to a few percent of its spread.
_LACKS = {
    "tails": "The tails have not been probed far enough, so a failure region may be missing "
    "from the estimate and from its bounds.",
    "band": "The bounds are wider than the tolerance.",
    "confirmation": "Runs at the limit state have not yet borne the estimate out.",
    "draws": "The sampling of the surrogate is too coarse for the tolerance.",
}
_REMEDIES = {
    StopReason.BUDGET: "Raise the budget, or run the result's study further: no run is lost.",
    StopReason.FAILURES: "Mend the model where it fails, and run the result's study further.",
}
_Words: TypeAlias = tuple[str, str, str]


class LimitState(NamedTuple):
    """What a plot of the limit state needs. Points are physical."""

    law: JointLaw
    margins: Margins
    points: Floats
    inside: Flags
    failed: Floats


def event_result(log: EventLog, study: Any) -> EventProbability:
    """Return the result of the study so far."""
    with log.lock:
        state, law = log.state, log.design.law
        standing, limits = _standing(log)
        reason = StopReason.TOLERANCE if standing.lack is None else log.stop_reason()
        regions = find_regions(standing.margins, standing.integral)
        if standing.is_bound:
            regions = regions._replace(points=regions.points[:0], shares=regions.shares[:0])
        runs, space = len(state.results), standing.margins.space
        records = {max(s.seen - len(state.reused), 0): s[2:] for s in standing.stages}
        records[runs] = standing.value, *standing.bounds
        found = filter(None, [_shortfall(standing, reason, runs), _crashes(standing, state, law)])
        outputs = tuple(limits.outputs.tolist())
        return EventProbability(
            value=standing.value,
            bounds=standing.bounds,
            converged=standing.lack is None,
            is_upper_bound=standing.is_bound,
            n_runs=runs,
            stop_reason=reason,
            design_points=read_only(law.to_physical(space.to_standard(regions.points))),
            standard_design_points=read_only(regions.points),
            shares=read_only(regions.shares),
            importance=read_only(regions.importance),
            mean_point=read_only(_mean_point(standing, law)),
            history=EventHistory(np.array([*records]), *np.array([*records.values()]).T),
            doubts=tuple(Doubt(kind, outputs, (), *words) for kind, *words in found),
            description=_describe(limits, state),
            input_names=law.names,
            study=study,
            _categories=dict(law.categories),
        )


def limit_state(log: EventLog) -> LimitState:
    """Return the runs of the study, and the margins that follow from them."""
    with log.lock:
        law, margins = log.design.law, _standing(log)[0].margins
        failed = np.reshape([f.point for f in list_failures(log.state)], (-1, law.dimension))
        return LimitState(law, margins, law.to_physical(margins.points), margins.inside, failed)


def _standing(log: EventLog) -> tuple[Standing, Limits]:
    state = log.state
    if state.settings.get("event") is None:
        raise ValueError(
            "The study has no event. Set study.event = Event(below=...), and run it toward that. "
            "For a probability from the polynomial alone, call study.surrogate().probability."
        )
    log.check_settings()
    if state.goal.event is None or state.usable + len(state.given.succeeded) < 2:
        raise ValueError(
            f"The study has too few successful runs for a probability ({len(state.failed)} failed, "
            f"{len(state.open)} pending). Call run with a larger budget, or ask and tell, first."
        )
    return log.standing(state.goal.event), state.goal.event.limits


def _mean_point(standing: Standing, law: JointLaw) -> Floats:
    integral = standing.integral
    u = integral.resample(integral.weights_in_event, _MEAN_POINTS, np.random.default_rng(0))
    if standing.is_bound or not len(u):
        return np.full(law.dimension, np.nan)
    return law.to_physical(standing.margins.space.to_standard(u)).mean(axis=0)


def _describe(limits: Limits, state: StudyState) -> str:
    parts = []
    for k, position in enumerate(limits.outputs[:_NAMED].tolist()):
        name = output_label(state.known_shape or (), state.output_names, position)
        low, high = (end * (abs(end) > 1e-300) + 0.0 for end in (limits.low[k], limits.high[k]))
        bar = "=" * bool(limits.is_closed[k])
        if np.isinf(high):
            parts.append(f"{name} >{bar} {low:.6g}")
        else:
            parts.append(f"{low:.6g} < " * bool(np.isfinite(low)) + f"{name} <{bar} {high:.6g}")
    if len(limits.outputs) > len(parts):
        parts[2:] = [f"{len(limits.outputs) - 2:,} more"]
    return (" and " if limits.needs_all else " or ").join(parts)


def _shortfall(standing: Standing, reason: StopReason, runs: int) -> _Words | None:
    """Return why the result has not converged."""
    if standing.lack is None:
        return None
    remedy = _REMEDIES.get(reason, "More runs would not help.")
    if standing.lack == "failure":
        found = (
            f"No failure was found in {runs:,} runs, so {standing.value:.2g} is an upper bound and "
            "not an estimate. It assumes that no small failure region lies between the runs."
        )
        return "no_failure", found, f"Check the threshold and its direction. {remedy}"
    found = f"The probability has not converged in {runs:,} runs. {_LACKS[standing.lack]}"
    return "tolerance", found, "Ask for a larger rtol." if standing.lack == "draws" else remedy


def _crashes(standing: Standing, state: StudyState, law: JointLaw) -> _Words | None:
    """Return the doubt about failed runs that the surrogate does not put well inside the event."""
    points = standing.failed
    if state.given.failed:
        points = np.vstack([points, law.to_standard(np.array(state.given.failed))])
    _, most, least = standing.margins.at(points)
    near, safe = np.count_nonzero((most > -_DEEP) & (least < _DEEP)), np.sum(least >= _DEEP)
    places = ((near, "near the limit state"), (safe, "well on the safe side"))
    counts = listing([f"{counted(int(n), 'run')} {place}" for n, place in places if n])
    if not counts:
        return None
    return (
        "failures",
        f"The model gave no value in {counts}. The estimate and its bounds continue the model "
        "smoothly there. If such a crash is itself a failure, the probability may be far larger.",
        "In that case have the model return a value in the event.",
    )
