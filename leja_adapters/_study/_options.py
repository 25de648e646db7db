"""Checks of the arguments of a study, made before the model is first run."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._limits import MAX_TERMS, as_count
from ._events import Design
from ._executors import Workers
from ._model import Model, read_model
from ._outputs import as_numbers
from ._progress import someone_watches


@dataclass(frozen=True, eq=False)
class Plan:
    """The checked arguments of one call of `LejaStudy.run`."""

    model: Model
    budget: int
    tolerances: dict[str, Any]
    workers: Workers | None
    """None to run the model in the calling thread."""
    round_size: int | None
    """The most points in a round. None for no rounds: each free worker gets a new point."""
    speculate: bool
    calls_per_round: int
    """Into how many calls a round is split for a vectorised model."""
    raise_failures: bool
    progress: bool


def read_plan(
    design: Design,
    model: Any,
    *,
    budget: Any,
    rtol: Any,
    atol: Any,
    vectorized: Any,
    executor: Any,
    workers: Any,
    batch_size: Any,
    on_failure: Any,
    progress: Any,
) -> Plan:
    """Check the arguments of `LejaStudy.run` and decide how the runs are scheduled."""
    budget = as_count("budget", budget, most=MAX_TERMS)
    if design.initial is not None and budget < len(design.initial):
        raise ValueError(
            f"budget is {budget}, but initial has {len(design.initial)} indices, each of which "
            "takes a run. Raise the budget or start from a smaller set."
        )
    workers = None if workers is None else as_count("workers", workers)
    batch_size = None if batch_size is None else as_count("batch_size", batch_size)
    parallel = executor is not None or (workers or 1) > 1
    model = read_model(
        model, design.law.dimension, vectorized=_flag("vectorized", vectorized), parallel=parallel
    )
    if batch_size is not None or parallel:
        round_size = batch_size
    else:
        # Without speculation a round ends where the serial study would wait for a result.
        round_size = budget if model.vectorized else 1
    return Plan(
        model=model,
        budget=budget,
        tolerances=read_tolerances(rtol, atol),
        round_size=round_size,
        speculate=batch_size is not None or parallel,
        calls_per_round=workers or 1,
        raise_failures=read_choice("on_failure", on_failure, ("avoid", "raise")) == "raise",
        progress=someone_watches() if progress is None else _flag("progress", progress),
        workers=Workers(executor, workers or batch_size) if parallel else None,
    )


def read_choice(name: str, value: Any, choices: tuple[str, ...]) -> Any:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}.")
    return value


def read_tolerances(rtol: object, atol: object) -> dict[str, Any]:
    """Return the tolerances as settings."""
    return {"rtol": _not_negative("rtol", rtol), "atol": _not_negative("atol", atol)}


def read_weights(weights: object) -> Any:
    """Return `output_weights` as a setting."""
    setting = _not_negative("output_weights", weights)
    if setting is not None and not np.any(setting):
        raise ValueError("output_weights are all zero. At least one must be positive.")
    return setting


def _not_negative(name: str, value: object) -> Any:
    """Return None, a float or nested lists of floats."""
    if value is None:
        return None
    array = None if isinstance(value, bool) else as_numbers(value)
    if array is None or array.dtype.kind == "c":
        raise TypeError(
            f"{name} must be a real number or an array in the output's shape, "
            f"got {reprlib.repr(value)}."
        )
    if array.size == 0 or not np.all(np.isfinite(array) & (array >= 0)):
        raise ValueError(f"{name} must be finite and not negative, got {reprlib.repr(value)}.")
    return array.tolist()


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)
