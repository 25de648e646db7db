"""When ``transform="auto"`` looks at the runs, and how it keeps what it found.

The scales are a setting of the log, so a study resumes in them whatever a later release would pick.
"""

from typing import Any

import numpy as np

from ..._accuracy import OwnUnits, Scales, StopReason, choose_scales
from ..._inputs import JointLaw, positive_inputs
from ..._rules import rule_for
from ..._transform import OutputMap
from ._events import Design
from ._replay import Replay
from ._state import StudyState
from ._view import View

_FIRST_REVIEW = 6  # Runs beyond one for each input. Before, the grid shows no curvature.
_REVIEW_GROWTH = 1.25  # Of the runs between two reviews. Each change of scale replays them all.
_CLEAR_GAIN = 1.3  # The result takes other scales only if they lower the estimate by this factor.


def is_learning(state: StudyState) -> bool:
    """Say whether some output has ``"auto"``, and values to learn from."""
    return state.scale is not None and bool(state.scale.is_learned.any())


def is_review_due(state: StudyState, law: JointLaw) -> bool:
    """Say whether the scales should be chosen again before the next round."""
    if not is_learning(state):
        return False
    last = state.settings.get("learned", {}).get("runs", 0)
    return state.chosen >= max(_REVIEW_GROWTH * last, law.dimension + _FIRST_REVIEW)


def scales_in_force(state: StudyState) -> tuple[OutputMap | None, tuple[int, ...]]:
    """Return the map of the outputs, and the inputs that are seen in their logarithm."""
    if state.scale is None:
        return None, ()
    scales = state.settings.get("learned", {}).get("scales")
    if not (scales and is_learning(state)):
        return state.scale.map(), ()
    logs = () if state.settings.get("own_variables") else tuple(scales["logs"])
    return state.scale.map(np.array(scales["powers"]), np.array(scales["knots"])), logs


def reviewed(design: Design, state: StudyState, replay: Replay) -> dict[str, Any]:
    """Return the setting `learned` that the results so far call for."""
    scales = state.settings.get("learned", {}).get("scales")
    if (found := _other_scales(design, state, replay, looks_ahead=True)) is not None:
        powers, knots, logs, _ = found
        scales = {"powers": powers.tolist(), "knots": knots.tolist(), "logs": list(logs)}
    return {"runs": state.chosen, "scales": scales}


def best_replay(design: Design, state: StudyState, replay: Replay) -> Replay:
    """Return the replay whose fit to the runs so far has the lowest error estimate.

    The scales that steer are those of the most promise, and others may be better for now. Without
    a grid each rival costs a regression, so only logarithms of all outputs and inputs are tried.
    """
    scale, rivals, reason = state.scale, [], replay.refinement.stop_reason(state.goal)
    assert scale is not None
    logarithms = scale.in_logarithms()
    if not state.usable:
        inputs = tuple(_free_inputs(design, state))
        rivals = [(logarithms, ()), (scale.map(), inputs), (logarithms, inputs)]
    elif reason is not StopReason.CONVERGED:
        found = _other_scales(design, state, replay, looks_ahead=False)
        rivals = [] if found is None else [(scale.map(found.powers, found.knots), found.logs)]
        if "learned" not in state.settings and is_review_due(state, design.law):
            rivals.append((logarithms, ()))  # The runs may be few because they were made in these.
    best, least = replay, _log_error(state, replay) - np.log(_CLEAR_GAIN)
    for outputs, logs in dict.fromkeys(rivals):
        if (outputs, logs) != (replay.view.outputs, replay.view.logs):
            rival = Replay(design, state, View(design.law, outputs, logs))
            rival.take_given(state)
            stops_too = reason in (None, rival.refinement.stop_reason(state.goal))
            if stops_too and (error := _log_error(state, rival)) < least:
                best, least = rival, error
    return best


def _other_scales(
    design: Design, state: StudyState, replay: Replay, *, looks_ahead: bool
) -> Scales | None:
    """Return the scales that the grid favours, unless they are those in use."""
    assert state.scale is not None
    view, is_free = replay.view, state.scale.is_learned
    if (fit := replay.refinement.grid_fit()) is None:
        return None
    fit, inputs = view.with_raw_values(fit), _free_inputs(design, state)
    outputs = view.outputs or OutputMap.identity(len(is_free))
    found = choose_scales(view.law, fit, outputs, is_free, inputs, looks_ahead=looks_ahead)
    if found is None:
        return None
    # Knots follow the runs, and are worth no replay while no run has passed them.
    reach = outputs.power * outputs.forward(fit.values) * np.sign(found.knots)
    is_same = (found.powers == np.where(outputs.is_mapped, outputs.power, 1.0)) & (reach >= 0)
    return None if found.logs == view.logs and is_same[:, is_free].all() else found


def _log_error(state: StudyState, replay: Replay) -> float:
    """Return the mean logarithm of the outputs' error estimates, in their own units."""
    (fit, history, _), view = replay.refinement.result(state.goal), replay.view
    errors = history.error_estimate[-1]
    if view.outputs is not None:
        units = OwnUnits([rule_for(variable) for variable in view.law.variables], view.outputs)
        errors = errors * units(fit.polynomial).gain
    return float(np.log(np.maximum(errors, 1e-300)).mean())


def _free_inputs(design: Design, state: StudyState) -> list[int]:
    return [] if state.settings.get("own_variables") else positive_inputs(design.law)
