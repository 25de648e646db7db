"""Results, and options with an entry for each output, in the order and the shape of the outputs."""

import functools
import math
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import ABSENT, Flags, Values, is_absent
from .._limits import MAX_OUTPUT_SIZE, MAX_OUTPUTS
from ._containers import (
    Labelled,
    as_array,
    as_values,
    has_labelled_rows,
    labelled,
    refuse_cell,
    row_labels,
)
from ._curves import check_coordinates, on_coordinates, relaid, widened
from ._names import Kind, Schema, entries_of, match_names, quoted, row_order, stems
from ._points import Points

_MEND = "Mend that cell, or give NaN for a failed run."


@dataclass(frozen=True, eq=False)
class Results:
    """Results ``(n, *shape)``, and the name of each entry of a flattened one if they have names."""

    values: Values
    names: tuple[str, ...] | None = None
    kind: Kind = "name"
    indexes: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """The keys of the indexes that each curve came with."""

    def row(self, k: int) -> "Results":
        """Return one of the results."""
        return replace(self, values=self.values[k : k + 1])

    def schema(self, before: Schema) -> Schema:
        """Return the schema once the model has given these results, which conform to `before`."""
        if before.source == "model" and before.output_names == self.names and not before.unseen:
            return before
        if not _have_succeeded(self.values).any():
            return before
        unseen = self.absent if before.source is None else self.absent & before.unseen
        return replace(before.with_outputs(self.values.shape[1:], self.names), unseen=unseen)

    @property
    def absent(self) -> frozenset[str]:
        """The names of the entries that none of the results has."""
        gaps = is_absent(self.values).all(axis=0).ravel()
        if not self.names or len(gaps) != len(self.names):
            return frozenset()
        return frozenset(self.names[k] for k in np.flatnonzero(gaps))


def read_run(output: Any, schema: Schema, subject: str) -> Results:
    """Return the result of one run as `read_result` does, with its curves on their coordinates."""
    if isinstance(output, Results):
        return output
    output, keys = on_coordinates(output, schema, subject)
    indexes = {name: frozenset([key]) for name, key in keys.items()}
    return replace(read_result(output, schema.output_names, subject), indexes=indexes)


def read_result(output: Any, known: Sequence[str] | None, subject: str) -> Results:
    """Return the result of one run, as a single row."""
    record = labelled(output, known)
    if record is not None and record.is_named(known):
        result = _joined(record, 0, subject)
        # A model that changes the index of its Series has changed its outputs.
        return replace(result, kind="name") if record.kind == "column" else result
    if (value := as_values(output)) is None:
        raise TypeError(
            f"{subject} is not numeric: got {reprlib.repr(output)}. Give a real or complex number "
            "or array, a dict of these, or NaN for a failed run."
        )
    _check_size(value.size, subject)
    return Results(value[None])


def split_results(
    y: Any, points: Points, known: Sequence[str] | None, subject: str, other: str
) -> Results | list[Any]:
    """Return the results at `points`, in their order. `other` names those in errors.

    Rows that have labels of their own, or are not alike, stay a list to be judged one by one.
    """
    count = len(points.values)
    record = labelled(y, known, runs=() if points.rows is None else points.rows)
    found: Results | list[Any]
    if record is not None and not record.is_row and record.is_named(known):
        record = record.aligned(subject)
        found, rows = _as_rows(record) or _joined(record, 1, subject), record.rows
    elif has_labelled_rows(y):
        found, rows = list(y), [getattr(labelled(row, known), "rows", None) for row in y]
        rows = rows if all(np.isscalar(label) for label in rows) else None
    elif (values := as_values(y)) is not None:
        found, rows = (
            Results(values[None] if count == 1 and not values.ndim else values),
            row_labels(y),
        )
    elif isinstance(y, list | tuple):
        found, rows = list(y), None
    elif record is not None and record.is_table:
        found, rows = _joined(record, 1, subject), None  # This names the cell at fault.
    elif getattr(y, "ndim", hasattr(y, "__array__")):
        refuse_cell(y, subject, str(getattr(y, "name", None) or ""), row_labels(y), _MEND)
    else:
        raise TypeError(
            f"{subject} must be numeric, with one row for each of the {count:,} points, got "
            f"{reprlib.repr(y)}."
        )
    shape = (len(found),) if isinstance(found, list) else found.values.shape
    if shape[:1] != (count,):
        hint = " It looks transposed: pass y.T." if shape[1:][-1:] == (count,) else ""
        raise ValueError(
            f"{subject} must have one row for each of the {count:,} points, got shape "
            f"{shape}.{hint}"
        )
    order = row_order(rows, points.rows, subject, other)
    if isinstance(found, list):
        return found if order is None else [found[k] for k in order]
    if count:
        _check_size(math.prod(shape[1:]), f"Each row of {subject}")
    return found if order is None else replace(found, values=found.values[order])


def read_results(
    y: Any,
    points: Points,
    schema: Schema,
    subjects: tuple[str, str],
    *,
    strict: bool = False,
    are_own: bool = False,
) -> Results:
    """Return the values of runs at `points` as `conform` does. `subjects` name both arguments."""
    other, subject = subjects
    if points.is_single and not _is_listed(y, schema, are_own):
        y = [y]
    found = split_results(y, points, schema.output_names, subject, other)
    if isinstance(found, Results):
        return conform(found, schema, f"Each row of {subject}", strict=strict, are_own=are_own)
    rows = []
    for k, output in enumerate(found):
        where = f"In {subject}, row {k}"
        rows.append(
            conform(read_run(output, schema, where), schema, where, strict=strict, are_own=are_own)
        )
        schema = rows[-1].schema(schema)
    if schema.source is None:  # All have failed.
        return Results(np.array([_failure(row) for row in rows]))
    shape, names, values = schema.output_shape, schema.output_names, []
    indexes: dict[str, frozenset[str]] = {}
    for row in rows:
        if schema.keeps_missing and not np.isfinite(row.values).any():
            row = conform(row, schema, subject)  # Its shape may not have been known before.
        value = relaid(row.values, row.names, names)[0]
        values.append(value if value.shape == shape else np.full(shape, _failure(row)))
        indexes |= {name: keys | indexes.get(name, keys) for name, keys in row.indexes.items()}
    return Results(np.array(values), names, indexes=indexes)


def conform(
    results: Results,
    schema: Schema,
    subject: str,
    *,
    strict: bool = False,
    are_own: bool = False,
    is_exact: bool = False,
) -> Results:
    """Return `results` with the schema's names, in its order and its shape, as far as it has any.

    Runs that `are_own`, and not the user's data, settle the order if they are the first. One
    output may come as a number or as a column, unless the shape `is_exact`.
    """
    if schema.keeps_missing:
        # Until its shape is known, a bare NaN may as well be a failed run of several outputs.
        is_single = math.prod(schema.output_shape) == 1 and schema.source is not None
        is_single |= len(results.names or ()) == 1 or bool(np.isfinite(results.values).any())
        results = replace(results, values=with_absences(results.values, is_single=is_single))
    values, names, known = results.values, results.names, schema.output_names
    if not (np.isfinite(values) | is_absent(values)).any():
        return Results(values, known)  # A bare NaN reports a failure, whatever a result is like.
    if names and known and names != known:
        names = widened(names, results.absent, known)
        values = relaid(values, results.names, names)
        results = replace(results, values=values, names=names)
        if (known := widened(known, schema.unseen, names)) != schema.output_names:
            schema = schema.with_outputs((len(known),), known, schema.source)
    try:
        own = _matched(results, schema, subject, strict, are_own, is_exact)
    except ValueError as error:
        if not results.indexes or schema.coordinates:
            raise
        raise ValueError(f"{error} If a solver chooses its own steps, pass coordinates=.") from None
    if schema.coordinates and schema.source is None:
        check_coordinates(own.schema(schema))
    return replace(own, indexes=results.indexes)


def with_absences(values: Values, *, is_single: bool) -> Values:
    """Return rows with their NaN as `ABSENT`. A row of several that are all NaN has failed."""
    gaps = np.isnan(values)
    if not (is_single and values[:1].size == 1):
        is_lost = gaps & ~is_absent(values)
        gaps &= ~is_lost.all(axis=tuple(range(1, values.ndim)), keepdims=True)
    return np.where(gaps, ABSENT, values)


def is_sound(values: Values) -> Flags:
    """Say which entries do not make their run fail."""
    return (np.abs(values) <= MAX_OUTPUT_SIZE) | is_absent(values)


def _matched(
    results: Results, schema: Schema, subject: str, strict: bool, are_own: bool, is_exact: bool
) -> Results:
    values, names, known = results.values, results.names, schema.output_names
    shape, own = schema.output_shape, values.shape[1:]
    settles = are_own and schema.source != "model" and bool(_have_succeeded(values).any())
    if names and known:
        # Data that the user brings may have names where the model only numbers its outputs.
        kind = "column" if strict and not are_own and results.kind == "name" else results.kind
        order = match_names(names, known, kind, subject, "outputs", strict=strict)
        if settles and sorted(names) == sorted(known):
            return results
        if order is not None:
            values = values.reshape(len(values), -1)[:, order].reshape(values.shape)
    if schema.source is not None and own != shape:
        size = math.prod(own)
        is_free = (names and known) or (size == 1 and (settles or not is_exact))
        if size != math.prod(shape) or not is_free:
            raise ValueError(
                f"{subject} has shape {own}, but earlier outputs had shape {shape}. The shape must "
                "not change from run to run."
                + (f" This one has the names {quoted(stems(names))}." if names else "")
                + (" It looks transposed." if own[::-1] == shape else "")
            )
        values = values if settles and size == 1 else values.reshape(len(values), *shape)
    return Results(values, known or names)


def option_setting(value: Any, subject: str) -> Any:
    """Return an option with an entry for each output with its names, or None if it has none."""
    record = labelled(value)
    if record is None or not record.has_names:
        return None
    if (result := _joined(record, 0, subject)).absent:
        raise TypeError(f"{subject} has None under {quoted(sorted(result.absent))}. Give a number.")
    return {"names": list(result.names or ()), "values": result.values[0], "kind": record.kind}


def by_output(
    option: Any, names: Sequence[str] | None, shape: tuple[int, ...], subject: str, rest: Any = None
) -> Any:
    """Return an `option_setting` in the outputs' order. A name stands for all its entries.

    The outputs that it leaves out get the value `rest`. Without one, it must name them all.
    """
    if not isinstance(option, dict):
        return option
    keys, values, kind = option["names"], np.asarray(option["values"]), option["kind"]
    if not names and kind == "name":
        raise ValueError(
            f"{subject} has the names {quoted(stems(keys))}, but the outputs have none. Give an "
            "array in their order."
        )
    spread: list[tuple[str, Any]] = []
    for key, value in zip(keys, values.flat, strict=True):
        places = None if key in (known := names or ()) else entries_of(known, key)
        spread += (
            [(key, value)] if places is None else [(known[int(k)], value) for k in places.flat]
        )
    if rest is not None and names and (given := {key for key, _ in spread}) <= set(names):
        spread += [(name, rest) for name in names if name not in given]
    keys, flat = [key for key, _ in spread], np.array([value for _, value in spread])
    order = match_names(keys, names, kind, subject, "outputs") if names else None
    if order is None and keys != list(names or ()):
        return values
    return (flat if order is None else flat[order]).reshape(shape)


def is_positional(option: Any) -> bool:
    """Say whether the setting of an option would mean something else in another order."""
    return isinstance(option, list) and len(set(np.ravel(np.array(option, dtype=object)))) > 1


def _have_succeeded(values: Values) -> Any:
    return is_sound(values).all(axis=tuple(range(1, values.ndim)))


def _failure(result: Results) -> Any:
    """Return the first entry that makes a run fail."""
    return result.values[~is_sound(result.values)][0]


def _check_size(size: int, subject: str) -> None:
    if not 0 < size <= MAX_OUTPUTS:
        raise ValueError(
            f"{subject} has {size:,} entries, outside the limits of 1 to {MAX_OUTPUTS:,}."
        )


def _is_listed(y: Any, schema: Schema, are_own: bool) -> bool:
    """Say whether `y`, which belongs to a single point, is a table with its result as one row."""
    record, shape = labelled(y, schema.output_names), schema.output_shape
    if record is not None and record.is_named(schema.output_names):
        if record.is_row:  # Its one label may be that of the run.
            is_scalar = schema.source is not None and not shape and not schema.output_names
            return is_scalar and len(record) == 1
        return record.is_table and np.shape(record.entries[0]) == (1,) and len(shape) < 2
    if has_labelled_rows(y):
        return len(y) == 1
    if (values := as_values(y)) is None or values.shape[:1] != (1,):
        return False
    return not are_own if schema.source is None else values.shape != shape


def _as_rows(record: Labelled) -> list[Labelled]:
    """Return the rows of a dict whose lists hold None or Series, which no array can join."""
    lists = [e for e in record.entries if isinstance(e, list | tuple) or _holds_objects(e)]
    kinds = {type(cell): cell for e in lists for cell in e}.values()
    if not any(cell is None or row_labels(cell) is not None for cell in kinds):
        return []
    count = max(map(len, lists))
    columns = [[e] * count if e is None or np.isscalar(e) else list(e) for e in record.entries]
    if record.is_table or any(len(column) != count for column in columns):
        return []
    return [Labelled(record.names, row, record.kind) for row in zip(*columns, strict=True)]


def _holds_objects(entry: Any) -> bool:
    return isinstance(entry, np.ndarray) and entry.dtype.kind == "O" and entry.ndim > 0


def _joined(record: Labelled, axes: int, subject: str) -> Results:
    """Join the entries, whose first `axes` axes count the runs."""
    block = as_values(record.entries) if isinstance(record.entries, np.ndarray) else None
    if block is None:
        parts = [_part(record, k, axes, subject) for k in range(len(record))]
        rows = max((part.shape[:axes] for part in parts), default=())
        for name, part in zip(record.names, parts, strict=True):
            if part.shape[:axes] not in (rows, ()):
                raise ValueError(
                    f"{subject} has {len(part)} rows under the name {name!r}, and {rows[0]} "
                    "elsewhere."
                )
        shapes, rows = tuple(part.shape[axes:] for part in parts), rows or (1,)
        _check_size(sum(map(math.prod, shapes)), subject)
        flat = [
            np.broadcast_to(part, rows + shape).reshape(*rows, math.prod(shape))
            for part, shape in zip(parts, shapes, strict=True)
        ]
        values = np.concatenate(flat, axis=1)
    else:
        block = np.moveaxis(block, 0, 1) if axes and block.ndim > 1 else block[None]
        shapes = (block.shape[2:],) * len(record)
        _check_size(math.prod(block.shape[1:]), subject)
        values = block.reshape(len(block), math.prod(block.shape[1:]))
    if len(names := _flat_names(record.names, shapes)) > len(set(names)):
        repeated = Counter(names).most_common(1)[0][0]
        raise ValueError(f"{subject} repeats the name {repeated!r}. Rename one of them.")
    if record.axis is not None and shapes[0] and len(set(shapes)) == 1:
        # What is also an array keeps its shape.
        places = np.arange(len(names)).reshape(len(record), *shapes[0])
        places = np.moveaxis(places, 0, max(record.axis - axes, 0))
        values, names = values[:, places], tuple(names[k] for k in places.flat)
    return Results(np.ascontiguousarray(values), names, record.kind)


def _part(record: Labelled, k: int, axes: int, subject: str) -> Values:
    entry, name = record.entries[k], record.names[k]
    if entry is None or (isinstance(entry, list | tuple) and any(e is None for e in entry)):
        entry = ABSENT if entry is None else [ABSENT if e is None else e for e in entry]
    if (part := as_values(entry)) is not None:
        return part
    if (axes or record.is_table) and as_array(entry).ndim:
        refuse_cell(entry, subject, name, record.rows, _MEND)
    raise TypeError(
        f"{subject} has {reprlib.repr(entry)} under the name {name!r}, which is not numeric. Give "
        "a number or an array for each name, or None where the run has no such output."
    )


@functools.lru_cache(maxsize=4)
def _flat_names(keys: tuple[str, ...], shapes: tuple[tuple[int, ...], ...]) -> tuple[str, ...]:
    return tuple(
        f"{key}[{', '.join(map(str, index))}]" if shape else key
        for key, shape in zip(keys, shapes, strict=True)
        for index in np.ndindex(shape)
    )
