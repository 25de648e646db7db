"""The snapshot of a refinement: its result, how it got there, and what is doubtful."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats, Values
from . import _diagnosis
from ._assessment import Assessment
from ._protocol import Diagnosis, Snapshot, StopReason, Tolerance, Trace
from ._result import Result
from ._strategy import meets


class Milestone(NamedTuple):
    """One entry of the trace."""

    runs: int
    estimate: Floats
    mean: Values
    std: Floats


def build_snapshot(
    view: Assessment,
    result: Result,
    tickets: Mapping[int, int],
    milestones: Sequence[Milestone],
    runs: int,
    diagnosis: Diagnosis,
) -> Snapshot:
    """Put the snapshot together; `tickets` gives the run of each grid row."""
    coefficients = result.interpolant.coefficients
    now = Milestone(
        runs, result.estimate, coefficients[0], np.linalg.norm(coefficients[1:], axis=0)
    )
    columns = zip(*(entry for entry in milestones if entry.runs < runs), now, strict=True)
    fitted = np.flatnonzero(view.grid.known)
    return Snapshot(
        interpolant=result.interpolant,
        fitted=np.array([tickets[row] for row in fitted.tolist()], dtype=np.int64),
        rows=(np.cumsum(view.grid.entered) - 1)[fitted],
        weights=result.weights[fitted],
        error_estimate=result.estimate,
        trace=Trace(*(np.array(column) for column in columns)),
        diagnosis=diagnosis,
    )


def diagnose(
    view: Assessment,
    estimate: Floats,
    milestones: Sequence[Milestone],
    tolerance: Tolerance,
    reason: StopReason | None,
    *,
    may_be_blind: bool,
) -> Diagnosis:
    """Collect the doubts. `may_be_blind` says that the terms were chosen without checks."""
    asked = tolerance.atol is not None or tolerance.rtol is not None
    is_constant = (view.std <= view.round_off) & (estimate <= 100 * view.round_off)
    met = (meets(tolerance, estimate, view.std) | is_constant)[view.wanted].all()
    is_open = reason in (None, StopReason.CONVERGED) and not view.noise.level.any()
    is_open = is_open and bool(np.isfinite(estimate).all())
    looks_constant = not view.checks and not view.sizes.any()
    settled, heavy = _diagnosis.settled_moments(view)
    is_stuck = is_open and _is_stuck(view, milestones)
    return Diagnosis(
        noise=np.where(view.is_loud, view.noise.pooled, 0.0),
        slow_inputs=_diagnosis.slow_inputs(view, estimate, is_stuck) if is_open else (),
        blind_inputs=_diagnosis.blind_inputs(view) if may_be_blind or looks_constant else (),
        exhausted_inputs=_diagnosis.exhausted_inputs(view, estimate) if is_open else (),
        settled_moments=settled,
        heavy_inputs=heavy,
        feature_missed=is_open and _is_feature_missed(view),
        tolerance_missed=asked and reason is not StopReason.TOLERANCE and not met,
    )


def _is_feature_missed(view: Assessment) -> bool:
    large = view.wanted & (view.check_error > 0.7 * view.std)
    return bool((large & ~view.checks_within(100 * view.round_off)).any())


def _is_stuck(view: Assessment, milestones: Sequence[Milestone]) -> bool:
    """Say whether a large error has not halved while the runs grew threefold."""
    runs = milestones[-1].runs
    recent = [m.estimate for m in milestones if 4 * m.runs >= runs]
    errors = [np.linalg.norm(view.weights * e) for e in recent if np.isfinite(e).all()]
    if runs < max(30, 8 * len(view.grid.axes)) or len(errors) < 6:
        return False
    late, early = np.median(errors[-3:]), np.median(errors[: len(errors) // 3])
    return bool(late > 0.02 and late > 0.5 * early)
