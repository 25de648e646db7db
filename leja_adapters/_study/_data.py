"""Reading the runs that a user brings: results at asked points, and runs made before.

Nothing is taken unless all of them can be.
"""

import math
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Values, numeric_copy, point_key
from .._inputs import JointLaw, by_name
from .._journal import Added, StudyState, Told, by_names
from .._laws import DiscreteMeasure
from .._limits import MAX_OUTPUT_SIZE, MAX_OUTPUTS, MAX_TERMS
from .._runs import RunTable
from .._schema import (
    Named,
    are_placeholders,
    column_names,
    in_order,
    is_one_result,
    is_pandas,
    named_rows,
    table_numbers,
)
from .._wording import show_point
from ._outputs import read_output, split_rows

_ROUNDING = 1e-6  # Of a coordinate's size and spread: how far a text file may have moved it.

_RELATIVE = 1.0001e-7  # eight significant digits, cut off rather than rounded, or float32
_ABSOLUTE = 5.0001e-9  # eight decimals
_COARSE = 1e-3  # rounding past this share of an input's spread is no longer a detail


def read_pair(data: Any, law: JointLaw) -> Added:
    """Return the option ``data=(x, y)`` as an entry."""
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise TypeError(f"data must be a pair (x, y), got {reprlib.repr(data)}.")
    return read_given(data[0], data[1], law, ("x in data", "y in data"))


def read_given(points: Any, values: Any, law: JointLaw, labels: tuple[str, str]) -> Added:
    """Return runs as an entry. `labels` name the two arguments in errors."""
    x, is_single = _read_points(points, law, labels[0])
    is_one = is_single and is_one_result(values)
    try:
        named = named_rows([values] if is_one else values)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{labels[1]} {error} Nothing was taken.") from None
    y = named.values if named else _numbers(values, labels[1])
    if is_single and (y.ndim == 0 or len(y) != 1):
        y = y[None]
    if y.ndim == 0 or len(y) != len(x):
        hint = " It looks transposed." if y.ndim > 1 and y.shape[-1] == len(x) else ""
        raise ValueError(
            f"{labels[1]} must have one row for each of the {len(x):,} points, got shape "
            f"{y.shape}.{hint}"
        )
    if len(x) > MAX_TERMS or not 0 < math.prod(y.shape[1:]) <= MAX_OUTPUTS:
        raise ValueError(
            f"{labels[1]} has shape {y.shape}, outside the limits of {MAX_TERMS:,} rows and of 1 "
            f"to {MAX_OUTPUTS:,} outputs."
        )
    indices = [getattr(table, "index", None) for table in (points, values)]
    if not is_single and all(hasattr(index, "equals") for index in indices):
        first, second = (list(index) for index in indices if index is not None)
        if first != second and Counter(first) == Counter(second):
            raise ValueError(
                f"The rows of {labels[0]} and of {labels[1]} have the same labels in another "
                "order. Align them first, as with y.loc[x.index]."
            )
    y[np.abs(y) > MAX_OUTPUT_SIZE] = np.inf
    return Added(_standardised(x, law, labels[0]), x, y, list(named.names) if named else None)


def conform_given(added: Added, state: StudyState) -> list[Added]:
    """Return the rows that a study lacks, with its outputs' shape and order, as no or one entry."""
    values, names, shape = added.values, added.names, state.known_shape
    known = state.given_names or state.output_names
    if names and known and names != known:
        if set(names) & set(known) or not (are_placeholders(known) or are_placeholders(names)):
            try:
                values = in_order(Named(values, tuple(names)), known)
            except ValueError as error:
                raise ValueError(f"The table of values {error} Nothing was taken.") from None
        names = known
    if shape is not None and values.shape[1:] != shape and np.isfinite(values).any():
        if values[0].size != math.prod(shape) or not (values[0].size == 1 or (names and known)):
            raise ValueError(
                f"Each row of the values has shape {values.shape[1:]}, but the study's outputs "
                f"have shape {shape}. Nothing was taken."
            )
        values = values.reshape(len(values), *shape)
    new = state.runs.are_new(
        added.physical, by_names(values, state.given_names, state.output_names)
    )
    return (
        [Added(added.standard[new], added.physical[new], values[new], names)] if new.any() else []
    )


def _numbers(table: Any, label: str) -> Values:
    array = table_numbers(table)
    if array is None:
        columns = [c for c in getattr(table, "columns", ()) if table_numbers(table[c]) is None]
        fault = f"its column {columns[0]!r} is not" if columns else f"got {reprlib.repr(table)}"
        raise TypeError(f"{label} must be a rectangular array of numbers; {fault}.")
    return array


def _read_points(points: Any, law: JointLaw, label: str) -> tuple[Floats, bool]:
    """Return finite points ``(n, d)``, their columns in the law's order, and if it was just one."""
    x, d = _numbers(by_name(points, law, label, strict=True), label), law.dimension
    if x.dtype.kind == "c":
        raise TypeError(f"{label} must be real, got complex numbers.")
    is_single = x.ndim < 2 and x.size == d
    if is_single or (x.ndim == 1 and (d == 1 or not x.size)):
        x = x.reshape(-1, d)
    if x.ndim != 2 or x.shape[1] != d:
        is_transposed = x.ndim == 2 and len(x) == d
        raise ValueError(
            f"{label} must have shape (n, {d}), one row for each run, got {x.shape}."
            + (" It looks transposed, as chaospy's samples are: pass x.T." if is_transposed else "")
        )
    if not np.isfinite(x).all():
        row, j = np.argwhere(~np.isfinite(x))[0]
        raise ValueError(
            f"In row {row} of {label}, input {law.names[j]!r} is {x[row, j]}. A point must be "
            "finite; a failed run has NaN as its value."
        )
    return np.ascontiguousarray(x), is_single


def _standardised(x: Floats, law: JointLaw, label: str) -> Floats:
    """Return the standardised points, or name the first row that is outside the support."""
    inside = x.copy()
    for j, variable in enumerate(law.variables):
        if variable.kind == "rosenblatt":
            continue
        measure, column = variable.measure, x[:, j]
        if isinstance(measure, DiscreteMeasure) and not measure.sampled:
            t = (column - variable.shift) / variable.scale
            inside[:, j] = variable.to_physical(measure.atoms[measure.nearest(t)])
        else:
            inside[:, j] = np.clip(column, variable.lower, variable.upper)
            if len(measure.intervals) > 1:
                gaps = variable.to_physical(measure.intervals.ravel()[1:-1]).reshape(-1, 2)
                for low, high in gaps:
                    within = (column > low) & (column < high)
                    inside[within, j] = np.where(column[within] < (low + high) / 2, low, high)
        spread = np.ptp(variable.to_physical(measure.quantile(np.array([0.25, 0.75]))))
        outside = np.abs(inside[:, j] - column) > _ROUNDING * (np.abs(column) + spread)
        if outside.any():
            row = int(np.argmax(outside))
            raise ValueError(
                f"In row {row} of {label}, input {law.names[j]!r} is {column[row]:.9g}, outside "
                f"its support; the nearest value inside is {inside[row, j]:.9g}. Leave such runs "
                "out, or widen the distribution. Nothing was taken."
            )
    try:
        return law.to_standard(inside)
    except ValueError:
        low, high = 0, len(x)
        while True:
            middle = (low + high + 1) // 2
            try:
                law.to_standard(inside[low:middle])
                low = middle
            except ValueError as error:
                if middle == low + 1:
                    raise ValueError(
                        f"In row {low} of {label}: {error} Nothing was taken."
                    ) from None
                high = middle


@dataclass(frozen=True)
class Delivery:
    """The new results in a call of `tell`, and a warning if rounding moved their points far."""

    results: list[Told]
    warning: str | None


class Matcher:
    """Looks rows up among the points of one study."""

    def __init__(self, law: JointLaw, state: StudyState) -> None:
        self._law, self._runs = law, state.runs.asked
        self._exact: dict[bytes, list[int]] = {}
        self._indexed = 0
        self._keys = np.empty(0)
        self._spread: Floats | None = None

    def serves(self, state: StudyState) -> bool:
        """Tell whether `state` still extends the points that were indexed."""
        return self._runs is state.runs.asked

    def deliver(self, state: StudyState, points: object, values: object) -> Delivery:
        """Check all the rows, and raise for the first that cannot be taken."""
        names: Sequence[str] | None = state.output_names
        if names and set(names).isdisjoint(column_names(values) or names):
            values = np.asarray(values)  # Unrelated names say nothing of the order.
        points = by_name(points, self._law, "points")
        rows, outputs = _as_rows(points, values, self._law.dimension, state.output_shape)
        for t in range(self._indexed, len(self._runs)):
            self._exact.setdefault(point_key(self._runs[t].point), []).append(t)
        self._indexed = len(self._runs)
        shape, warning = state.output_shape, None
        new: dict[int, Told] = {}
        for number, (row, output) in enumerate(zip(rows, outputs, strict=True)):
            try:
                told = read_output(-1, output, shape, names)
            except (TypeError, ValueError) as error:
                raise type(error)(f"The value in row {number} {error} Nothing changed.") from None
            exact = self._exact.get(point_key(row))
            known = {t: new.get(t) or _result(state.runs, t) for t in exact or self._near(row)}
            try:
                ticket = _choose(known, told, identical=exact is not None)
            except ValueError as error:
                raise ValueError(
                    f"The point in row {number}, {show_point(row)}, {error} Nothing changed."
                ) from None
            if ticket is not None:
                told.ticket, new[ticket] = ticket, told
                if told.value is not None:
                    shape, names = told.value.shape, told.names
                if exact is None:
                    warning = warning or self._rounding_warning(number, row, ticket)
        return Delivery([new[ticket] for ticket in sorted(new)], warning)

    def _spreads(self) -> Floats:
        """A robust width of each input in physical units; infinite where rounding cannot hurt."""
        if self._spread is None:
            sample = self._law.to_physical(self._law.sample(64, np.random.default_rng(0)))
            low, high = np.quantile(sample, [0.16, 0.84], axis=0)
            width = np.where(high > low, (high - low) / 2, [v.scale for v in self._law.variables])
            self._spread = np.where([v.kind == "fixed" for v in self._law.variables], np.inf, width)
        return self._spread

    def _near(self, row: Floats) -> list[int]:
        """Return the tickets whose points may have been rounded to `row`."""
        spread = self._spreads()
        # Eight decimals say nothing about an input of size 1e-9, so they count only where they
        # resolve the input.
        loose = np.maximum(_RELATIVE * np.abs(row), np.minimum(_ABSOLUTE, _COARSE * spread))
        # One projection of each point spares comparing every coordinate of every point.
        direction = np.sqrt(np.arange(2, len(row) + 2)) / spread
        if fresh := [run.point for run in self._runs[len(self._keys) :]]:
            self._keys = np.concatenate([self._keys, np.array(fresh) @ direction])
        tickets = np.flatnonzero(np.abs(self._keys - row @ direction) <= 2 * loose @ direction)
        points = np.array([self._runs[ticket].point for ticket in tickets]).reshape(-1, len(row))
        distance = np.abs(points - row)
        with np.errstate(divide="ignore"):  # a zero has no last digit
            half_digit = 0.50001 * 10.0 ** (np.floor(np.log10(np.abs(points))) - 7)
        for tolerance in (half_digit, loose):
            if (close := np.all(distance <= tolerance, axis=1)).any():
                return tickets[close].tolist()
        return []

    def _rounding_warning(self, number: int, row: Floats, ticket: int) -> str | None:
        moved = np.abs(row - self._runs[ticket].point) / self._spreads()
        j = int(np.argmax(moved))
        if moved[j] <= _COARSE:
            return None
        return (
            f"Rounding moved the input {self._law.names[j]!r} in row {number} by {moved[j]:.1g} of "
            "its spread. The value is taken as that of the point asked for, so if the solver ran "
            "at the rounded point, the surrogate is off by as much. Write points with 17 digits."
        )


def _result(runs: RunTable, ticket: int) -> Told | None:
    return None if ticket in runs.pending else Told(ticket, runs.asked[ticket].value)


def _choose(known: dict[int, Told | None], told: Told, *, identical: bool) -> int | None:
    """Return the one ticket that `told` is news for, or None if it repeats a result."""
    if not known:
        raise ValueError(
            "is unknown: this study never asked for it. Tell the points that ask returned, with "
            "at least 8 significant digits."
        )
    repeated = [t for t, old in known.items() if old is not None and _agree(old, told)]
    free = [
        t
        for t, old in known.items()
        if old is None or (old.value is None and told.value is not None)
    ]
    if not repeated and not free:
        raise ValueError("already has a different value, which this one contradicts.")
    if free and len(free) + len(repeated) > 1 and not identical:
        raise ValueError(
            f"is ambiguous: it could be any of {len(free) + len(repeated)} points that were asked "
            "for. Tell it with more digits."
        )
    return free[0] if free else None


def _agree(old: Told, new: Told) -> bool:
    """Tell whether two results are the same, up to the rounding of a text file."""
    if old.value is None or new.value is None:
        return old.value is new.value
    return bool(np.allclose(new.value.ravel(), old.value.ravel(), rtol=_RELATIVE, atol=0))


def _as_rows(
    points: object, values: object, dimension: int, shape: tuple[int, ...] | None
) -> tuple[Floats, list[object]]:
    """Return the arguments of `tell` as ``(k, d)`` points and k outputs."""
    rows = numeric_copy(points)
    if rows is None or rows.dtype.kind == "c":
        raise TypeError(f"points must be an array of real numbers, got {reprlib.repr(points)}.")
    if rows.shape == (dimension,) or (rows.ndim == 0 and dimension == 1):
        value = numeric_copy(values)
        is_listed = value is not None and shape is not None and value.shape == (1, *shape)
        if is_pandas(values):
            is_listed = is_listed and (hasattr(values, "columns") or not shape)
        elif isinstance(values, list | tuple) and len(values) == 1:
            is_listed = is_listed or isinstance(values[0], Mapping)
        rows, values = rows.reshape(1, -1), values if is_listed else [values]
    elif rows.ndim == 1 and (dimension == 1 or rows.size == 0):
        rows = rows.reshape(-1, dimension)  # numpy.loadtxt drops the axis of a single column
    if rows.ndim != 2 or rows.shape[1] != dimension:
        transposed = rows.ndim == 2 and len(rows) == dimension
        raise ValueError(
            f"points must have shape (n, {dimension}), one row for each point, got {rows.shape}."
            + (" They look transposed." if transposed else "")
        )
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise ValueError(
            f"The point in row {np.argmin(finite)} is not finite. For a failed run, tell the "
            "point as asked and NaN as its value."
        )
    return rows, split_rows(values, len(rows), "values")
