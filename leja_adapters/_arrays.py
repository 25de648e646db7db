"""Arrays: their types and limits, and their checks at the public interface."""

import math
import numbers
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Values: TypeAlias = NDArray[Any]
"""Model outputs and what is linear in them: float64 or complex128."""

ROUND_OFF = 16 * np.finfo(float).eps
"""Variation below this fraction of an output's own magnitude is not variation."""
INNER_ROUND_OFF = 100.0
"""A long computation may add so many times the round-off of one value."""
COMPUTED_ROUND_OFF = INNER_ROUND_OFF * ROUND_OFF
"""What is below this share of a computed value may be the arithmetic's."""
TINY = 1e-300
"""The floor of a divisor that may vanish."""
HUGE = 1e50
"""Standardised values are cut off here, so that their fourth powers are finite."""
ABSENT = np.array(0x7FF8_0000_0000_0A85).view(float)[()]
"""This NaN stands for an output that a run does not have. Any other NaN makes the run fail."""
BLOCK_ENTRIES = 2**22
"""Work on a large table is cut into blocks of about so many numbers, so memory stays flat."""
SAMPLE = 4096
"""A sample that only tests or weighs something has so many points, good to a few percent."""
_LEAST_SAMPLE = 128  # It has at least so many, however wide each is.
MAX_RESULT_ENTRIES = 2_000_000_000
"""The most numbers in one result: 16 GB of real ones."""


def is_absent(values: Values) -> Flags:
    """Say which entries are `ABSENT`. Its bits survive copying, though not arithmetic."""
    return np.asarray(np.real(values).view(np.int64) == ABSENT.view(np.int64))


def read_only(array: ArrayLike) -> Values:
    """Return a view that cannot be written to, which costs nothing however large it is."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def shaped(array: Values, shape: tuple[int, ...]) -> Any:
    """Return a copy of the given shape, which is a NumPy scalar if the shape is ``()``."""
    return np.array(array).reshape(shape)[()]


def positions_by_label(labels: Integers) -> list[Integers]:
    """Return the positions, in order, that have each of the labels 0, 1, ...."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def blocks(n: int, size: int) -> Iterator[slice]:
    """Cut ``range(n)`` into slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def sample_size(entries: int, width: int) -> int:
    """Return the size of a small sample with `width` numbers a point, and `entries` in all."""
    return int(np.clip(entries // max(width, 1), _LEAST_SAMPLE, SAMPLE // 2))


def check_size(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse a result too large to allocate, before any work is done on it."""
    if math.prod(shape) > MAX_RESULT_ENTRIES:
        raise ValueError(
            f"{what} would have shape {shape}, past the limit of {MAX_RESULT_ENTRIES:,} numbers "
            f"in one result. {remedy}"
        )


def as_numbers(name: str, value: object, *, real: bool = True) -> Values:
    """Return the argument `name` as an array of float64, or of complex128 if that is allowed."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Remove them or fill them in.")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a rectangular array of numbers, got {type(value).__name__}: {error}"
        ) from None
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    if array.dtype.kind == "c" and not real:
        return array.astype(complex, copy=False)
    wanted = "real numbers" if real else "numbers"
    raise TypeError(f"{name} must hold {wanted}, got dtype {array.dtype}.")


def numeric_copy(output: object) -> Values | None:
    """Return a float64 or complex128 copy of `output`, or None if it is no array of numbers."""
    if isinstance(output, float):
        return np.array(output)
    try:
        array = np.asarray(output)
        if array.dtype.kind == "O" and all(map(_is_number, array.flat)):
            is_complex = any(isinstance(item, complex | np.complexfloating) for item in array.flat)
            array = array.astype(complex if is_complex else float)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None
    if array.dtype.kind not in "biufc":
        return None
    array = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    if np.ma.isMaskedArray(output):
        array[np.ma.getmaskarray(output)] = np.nan
    return array


def _is_number(item: object) -> bool:
    if isinstance(item, str | bytes):
        return False
    return isinstance(item, numbers.Number) or hasattr(item, "__float__")


def root_sum_squares(array: Values) -> Floats:
    """Return the 2-norm of each column, also where the squares would overflow or underflow."""
    sizes = np.abs(array)
    largest = sizes.max(axis=0, initial=0.0)
    sizes /= np.where(largest > 0, largest, 1.0)
    return largest * np.sqrt(np.einsum("im,im->m", sizes, sizes))


def point_key(point: Floats) -> bytes:
    """Return bytes that are equal for equal points."""
    return (point + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
