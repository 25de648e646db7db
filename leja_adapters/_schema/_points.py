"""The user's points: their columns matched with the inputs by name, and their categories coded."""

import numbers
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, as_numbers, blocks
from .._warnings import LejaWarning, warn
from ._containers import (
    as_array,
    as_values,
    has_labelled_rows,
    is_namedtuple,
    labelled,
    place,
    refuse_cell,
    row_labels,
)
from ._names import Schema, entries_of, match_names, quoted

_CHECKED_ENTRIES = 2**20  # So many numbers are checked at a time, so that memory stays flat.


class Points(NamedTuple):
    """Finite points ``(n, d)``, whether they came as a single one, and the labels of their rows."""

    values: Floats
    is_single: bool = False
    rows: Any = None


def read_points(
    x: Any, schema: Schema, subject: str = "x", *, are_runs: bool = False, strict: bool = False
) -> Points:
    """Return the argument `subject` with the inputs in order, and with codes for categories.

    Points that `are_runs` may be a vector if there is one input. Those that are `strict` will be
    stored as they are read, so nothing about their columns is left to a guess.
    """
    if isinstance(x, Points):
        return x
    names, d = schema.input_names, len(schema.input_names)
    columns, rows = _columns(x, schema, subject, strict), row_labels(x)
    if columns is not None:
        points, rows = _joined(*columns, schema, subject), columns[1]
    elif has_labelled_rows(x):
        points, rows = _from_rows(x, schema, subject, strict)
    else:
        _mind_the_order(schema, subject, strict)
        points = _from_array(x, schema, subject, rows)
    is_single = points.ndim < 2 and points.size == d
    if is_single or (are_runs and points.ndim == 1 and (d == 1 or not points.size)):
        points = points.reshape(-1, d)
    if points.ndim != 2 or points.shape[1] != d:
        raise ValueError(
            f"{subject} must have shape (n, {d}), one point in each row, or ({d},) for a single "
            f"point; got shape {points.shape}.{_shape_hint(points.shape, d)}"
        )
    rows = None if is_single else rows
    for block in blocks(len(points), _CHECKED_ENTRIES // d):
        if not (finite := np.isfinite(points[block])).all():
            row, j = np.argwhere(~finite)[0] + (block.start, 0)
            cell, where = f"input {names[j]!r} is {points[row, j]}", place(row, rows, "")
            raise ValueError(
                f"In {subject}, {where} is not finite: {cell}. A failed run has its point as it "
                "was, and NaN as its value."
                if are_runs
                else f"{subject} must be finite, but {cell} in {where}."
            )
    return Points(points, is_single, rows)


def with_labels(points: Floats, categories: Mapping[int, Sequence[str]]) -> Any:
    """Return a copy of `points`; if there are categories, of objects, with labels for codes."""
    result = np.array(points, dtype=object if categories else float)
    for j, labels in categories.items():
        result[..., j] = np.array(labels, dtype=object)[points[..., j].astype(int)]
    return result


def category_codes(
    column: Any, schema: Schema, j: int, subject: str, *, are_codes: bool = False, rows: Any = None
) -> Floats:
    """Return the codes of the categories of input `j`, given as labels or as positions.

    A number may also spell a label, as after reading a text file. Unless the numbers `are_codes`,
    the reading that suits them all is taken, and if both do, they must agree.
    """
    labels, name, cells = schema.categories[j], schema.input_names[j], as_array(column)
    flat = cells.ravel().tolist()
    by_position: dict[Any, int] = {key: k for k, text in enumerate(labels) for key in (text, k)}
    readings = [by_position]
    if not are_codes and (spelt := _spelt_numbers(labels)):
        readings.append({**{text: k for k, text in enumerate(labels)}, **spelt})
    if {"True", "False"} & set(labels):
        flat = [str(cell) if isinstance(cell, bool | np.bool_) else cell for cell in flat]
    keys = [cell if isinstance(cell, str | numbers.Real) else None for cell in flat]
    found = [[reading.get(key, -1) for key in keys] for reading in readings]
    sound = [codes for codes in found if -1 not in codes]
    if sound and sound[0] == sound[-1]:
        return np.array(sound[0], dtype=float).reshape(cells.shape)
    if sound:
        k = int(np.argmax(np.not_equal(sound[0], sound[1])))
        problem = (
            f"which could be the category {labels[sound[1][k]]!r}, or the one at that position, "
            f"{labels[sound[0][k]]!r}. Give the labels as strings, as with column.astype(str)."
        )
    else:
        k = min(found, key=lambda codes: codes.count(-1)).index(-1)
        problem = f"whose categories are {quoted(labels)}. Give one of them, or its position."
    where = f" in {place(k, rows, '')}" if cells.ndim == 1 else ""
    raise ValueError(f"{subject} has {flat[k]!r}{where} for input {name!r}, {problem}")


def spread_vectors(pairs: Any, names: Sequence[str]) -> list[tuple[Any, Any]]:
    """Give each of the inputs ``k[0]``, ``k[1]`` its own pair, where there is one for ``k``."""
    result, known = [], set(names)
    for key, value in pairs:
        places = entries_of(names, key) if isinstance(key, str) and key not in known else None
        if places is not None and (cells := as_array(value)).shape[-1:] == places.shape:
            result += [(names[j], cells[..., k]) for k, j in enumerate(places)]
        else:
            result.append((key, value))
    return result


def _spelt_numbers(labels: Sequence[str]) -> dict[float, int]:
    """Return the code of each label that a reader of text files would turn into a number."""
    codes: dict[float, list[int]] = {}
    for k, text in enumerate(labels):
        with suppress(ValueError):
            codes.setdefault(float(text), []).append(k)
    return {number: found[0] for number, found in codes.items() if len(found) == 1}


def _mind_the_order(schema: Schema, subject: str, strict: bool) -> None:
    if schema.other_order is not None:
        message = schema.two_orders(f"{subject} does not name the inputs, so it")
        if strict:
            raise ValueError(message)
        warn(f"{message} It is read in the stored order.", LejaWarning)


def _columns(x: Any, schema: Schema, subject: str, strict: bool) -> tuple[Any, Any] | None:
    """Return the entry of each input and the labels of the rows, or None to go by position."""
    wanted = schema.input_names
    if (record := labelled(x, wanted, runs=())) is None:
        return None
    # With one input, a Series may as well be a column of points.
    if record.is_row and len(wanted) == 1 and wanted[0] not in record.names:
        return None
    record = record.aligned(subject)
    names, entries = record.names, record.entries
    if not isinstance(entries, np.ndarray) and names and set(names) != set(wanted):
        names, entries = zip(*spread_vectors(zip(names, entries, strict=True), wanted), strict=True)
    order = match_names(names, wanted, record.kind, subject, "inputs", strict=strict)
    if order is None and tuple(names) != wanted:
        is_nested = is_namedtuple(x) and any(np.ndim(as_array(entry)) for entry in entries)
        if len(names) != len(wanted) or is_nested or (record.axis == 0 and record.is_table):
            return None
        _mind_the_order(schema, subject, strict)
    if order is not None:
        entries = entries[order] if isinstance(entries, np.ndarray) else [entries[k] for k in order]
    if hasattr(x, "getDescription"):  # OpenTURNS cannot hold labels, so its numbers are codes.
        entries = list(entries) if schema.categories else entries
        for j, labels in schema.categories.items():
            codes = category_codes(entries[j], schema, j, subject, are_codes=True)
            entries[j] = np.array(labels, dtype=object)[codes.astype(int)]
    return entries, record.rows


def _joined(columns: Any, rows: Any, schema: Schema, subject: str) -> Floats:
    """Return the points whose coordinates are `columns`, which are numbers or 1-D arrays."""
    if isinstance(columns, np.ndarray) and columns.dtype.kind in "iuf" and not schema.categories:
        return columns.T.astype(float, copy=False)
    found = [
        category_codes(column, schema, j, subject, rows=rows)
        if j in schema.categories
        else _coordinates(column, subject, schema.input_names[j], rows)
        for j, column in enumerate(columns)
    ]
    shapes = {name: c.shape for name, c in zip(schema.input_names, found, strict=True) if c.ndim}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise ValueError(
            f"The values of {subject} must be numbers, or 1-D arrays of one length; got the shapes "
            f"{reprlib.repr(shapes)}."
        )
    return np.stack(np.broadcast_arrays(*found), axis=-1)


def _coordinates(column: Any, subject: str, name: str, rows: Any) -> Floats:
    values = as_values(column)
    if values is None and (cells := as_array(column)).dtype.kind in "OU":
        with suppress(TypeError, ValueError):  # Beside categories, NumPy makes text of numbers.
            values = np.array([float(cell) for cell in cells.flat]).reshape(cells.shape)
    if values is None:
        refuse_cell(column, subject, name, rows, "Points must hold numbers: mend that cell.")
    return as_numbers(f"Input {name!r} in {subject}", values)


def _from_rows(x: Any, schema: Schema, subject: str, strict: bool) -> tuple[Floats, Any]:
    """Return the points in a list of labelled ones, and the labels that itertuples gives them."""
    cells, d = [], len(schema.input_names)
    for k, row in enumerate(x):
        if (found := _columns(row, schema, f"Row {k} of {subject}", strict)) is None:
            _mind_the_order(schema, subject, strict)
        cells.append(np.atleast_1d(as_array(row)) if found is None else found[0])
        if len(cells[-1]) != d:
            raise ValueError(f"Row {k} of {subject} has {len(cells[-1])} entries for {d} inputs.")
    rows = [getattr(row, "Index", None) for row in x] if is_namedtuple(x[0]) else [None]
    labels = None if rows[0] is None or "Index" in schema.input_names else rows
    plain = ([as_array(c).tolist() if hasattr(c, "__array__") else c for c in row] for row in cells)
    columns = list(zip(*plain, strict=True))
    return _joined(columns, labels, schema, subject), labels


def _from_array(x: Any, schema: Schema, subject: str, rows: Any) -> Floats:
    """Return points without names. If their shape is wrong, the caller says so."""
    d, fault = len(schema.input_names), None
    if not schema.categories:
        try:
            return as_numbers(subject, x)
        except TypeError as error:
            fault = error
    cells = as_array(x)
    table = cells.reshape(-1, 1) if d == 1 and cells.ndim == 1 else np.atleast_1d(cells)
    if table.ndim > 2 or table.shape[-1] != d:
        if fault is not None:
            raise fault
        return np.zeros(cells.shape)
    if isinstance(x, np.ndarray) and x.dtype.kind == "f":  # Such are the surrogate's own arrays.
        for j in schema.categories:
            category_codes(table[..., j], schema, j, subject, are_codes=True, rows=rows)
        return as_numbers(subject, x)
    points = _joined(list(table.T), rows, schema, subject).reshape(cells.shape)
    if fault is not None and np.isfinite(points).all():
        raise fault
    return points


def _shape_hint(shape: tuple[int, ...], d: int) -> str:
    if len(shape) == 1 and d == 1:
        return " For several values of the only input, pass x.reshape(-1, 1)."
    if len(shape) == 2 and shape[0] == d:
        return " It looks transposed, as chaospy's samples are: pass x.T."
    if len(shape) > 2 and shape[-1] == d:
        return f" Pass x.reshape(-1, {d}), and reshape the result."
    return ""
