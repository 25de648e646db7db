"""Turning what a model returns into a result: a value, a failure, or an error in the model."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import numeric_copy
from .._journal import Told
from .._limits import MAX_OUTPUT_SIZE, MAX_OUTPUTS
from .._schema import (
    Named,
    in_order,
    is_pandas,
    named_result,
    named_rows,
    quoted,
    stems,
    table_numbers,
)


def snapshot(output: Any) -> Any:
    """Return a copy that keeps any names, since a model may use its arrays again."""
    if isinstance(output, Mapping):
        return {key: snapshot(value) for key, value in output.items()}
    if is_pandas(output):
        return output.copy()
    if isinstance(output, list | tuple) and any(map(_has_names, output)):
        return [snapshot(row) for row in output]
    copy = numeric_copy(output)
    return output if copy is None else copy


def _has_names(output: Any) -> bool:
    return isinstance(output, Mapping) or is_pandas(output)


def split_rows(output: Any, count: int, subject: str) -> list[Any]:
    """Return one output for each of `count` points. `subject` names the output in errors."""
    is_list = isinstance(output, list | tuple)
    try:
        named = None if is_list else named_rows(output)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{subject} {error}") from None
    if named is not None:
        return [Named(row, named.names) for row in split_rows(named.values, count, subject)]
    array = None if is_list and any(map(_has_names, output)) else table_numbers(output)
    if array is None:
        # Rows of a list are judged one by one, so that a bad one does not cost the others.
        is_rows = is_list or getattr(output, "ndim", 0) > 0
        if is_rows and len(output) == count:
            return list(output)
        raise TypeError(
            f"{subject} must be numeric, with one row for each of the {count} points, "
            f"got {reprlib.repr(output)}."
        )
    if array.ndim == 0 and count == 1:
        return [array]
    if array.ndim == 0 or len(array) != count:
        hint = " It looks transposed." if array.ndim > 1 and array.shape[-1] == count else ""
        raise ValueError(
            f"{subject} must have one row for each of the {count} points, "
            f"got shape {array.shape}.{hint}"
        )
    return list(array)


def read_output(
    ticket: int, output: object, shape: tuple[int, ...] | None, names: Sequence[str] | None
) -> Told:
    """Return the result that `output` stands for, given the `shape` and `names` of earlier ones.

    The errors are phrases, for the caller to say which output is meant.
    """
    named = named_result(output)
    value = numeric_copy(output) if named is None else named.values
    if value is None:
        raise TypeError(
            f"is not numeric: got {reprlib.repr(output)}. Give a real or complex number or "
            "array, a dict of these, or NaN for a failed run."
        )
    if not 0 < value.size <= MAX_OUTPUTS:
        raise ValueError(f"has {value.size:,} entries, outside the limits of 1 to {MAX_OUTPUTS:,}.")
    finite = np.count_nonzero(np.isfinite(value))
    if named is not None and finite:
        value = in_order(named, names)
        if names and shape is not None and value.size == math.prod(shape):
            value = value.reshape(shape)
        names = names or named.names
    # A bare NaN reports a failure whatever the shape of a good output is.
    if finite and shape is not None and value.shape != shape:
        raise ValueError(
            f"has shape {value.shape}, but earlier outputs had shape {shape}. The shape must "
            "not change from run to run."
            + ("" if named is None else f" This one has the names {quoted(stems(named.names))}.")
        )
    if finite == value.size:
        if (largest := np.abs(value).max()) <= MAX_OUTPUT_SIZE:
            return Told(ticket, value, names=names)
        # Solvers that diverge often return such numbers just short of infinity.
        advice = f"past the limit of {MAX_OUTPUT_SIZE:g}; if it is meant, rescale it"
        return Told(ticket, None, f"The output has the size {largest:.3g}, {advice}")
    cause = "The output is NaN" if np.isnan(value).any() else "The output is infinite"
    if finite:
        cause += f" in part: {value.size - finite} of its {value.size} entries are not finite"
        if names is not None and len(names) == value.size:
            spoilt = [names[k] for k in np.flatnonzero(~np.isfinite(value)).tolist()]
            cause += f", in {quoted(stems(spoilt))}"
    return Told(ticket, None, cause)
