"""The names and shapes of inputs and outputs, and the reading of values that come with names.

Those are dicts, pandas' tables and OpenTURNS' samples. Neither library is imported.
Named outputs are kept flat, with a name for each entry: ``u`` of shape (2,) is ``u[0]``, ``u[1]``.
Errors are phrases, for the caller to say which value is meant.
"""

import functools
import math
import re
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arrays import Flags, Integers, Values, numeric_copy
from ._limits import MAX_OUTPUTS
from ._wording import listing, name_inputs, name_outputs, plural

_NUMBERED = re.compile(r"([xXyYv]?)(\d+)")  # As we, OpenTURNS and pandas call unnamed columns.
_ENTRY = re.compile(r"(.+)\[(\d+(?:, \d+)*)\]", re.DOTALL)


@dataclass(frozen=True)
class Schema:
    """What the inputs and the outputs of a model are called, and the shape of one result."""

    input_names: tuple[str, ...]
    output_shape: tuple[int, ...]
    output_names: tuple[str, ...] | None

    def inputs_in_words(self, positions: Sequence[int]) -> str:
        """Return a phrase for some inputs, or for all if there are no `positions`."""
        return name_inputs(self.input_names, positions) if positions else "the inputs"

    def outputs_in_words(self, outputs: Flags) -> str:
        """Return a phrase for the flattened outputs that are marked."""
        if len(outputs) > 1 and outputs.all():
            return "all outputs"
        return name_outputs(self.output_shape, self.output_names, np.flatnonzero(outputs).tolist())


@dataclass(frozen=True, eq=False)
class Named:
    """One result, or rows of results, and the name of each entry of a flattened result."""

    values: Values
    names: tuple[str, ...]


def quoted(names: Sequence[str]) -> str:
    """Return a short list of names."""
    return listing([repr(name) for name in names], 10)


def is_pandas(item: object) -> bool:
    """Say whether `item` is a Series or a DataFrame."""
    return hasattr(item, "iloc") and hasattr(item, "to_numpy")


def are_placeholders(names: Sequence[str]) -> bool:
    """Say whether `names` only number the columns."""
    found = [_NUMBERED.fullmatch(name) for name in names]
    numbers = [int(match[2]) for match in found if match]
    if len(numbers) < len(names):
        return not any(names)
    return numbers == sorted(numbers) or all(map(str.isdigit, names))


def column_names(table: Any) -> list[str] | None:
    """Return the names of the columns of a DataFrame, an ``ot.Sample`` or a structured array."""
    if hasattr(table, "getDescription"):
        return list(table.getDescription()) or None
    names = getattr(table, "columns", getattr(getattr(table, "dtype", None), "names", None))
    return None if names is None else [str(name) for name in names]


def order_of(names: Sequence[str], wanted: Sequence[str], noun: str) -> Integers:
    """Return where each of `wanted` is among `names`, or say how the two differ."""
    places, known = {name: k for k, name in enumerate(names)}, set(wanted)
    if len(places) == len(names) == len(wanted) and places.keys() == known:
        return np.array([places[name] for name in wanted])
    faults = {
        "has the unknown": [name for name in places if name not in known],
        "lacks the": [name for name in wanted if name not in places],
        "repeats the": [name for name, count in Counter(names).items() if count > 1],
    }
    said = [f"{verb} {plural(noun, len(n))} {quoted(n)}" for verb, n in faults.items() if n]
    raise ValueError(" and ".join(said) or f"has {noun}s that cannot be told apart")


def entries_of(names: Sequence[str], key: str) -> Integers | None:
    """Return where `key` is among flat names, in its own shape, or None if it is not there."""
    if key in names:
        return np.array(names.index(key))
    found = ((k, _ENTRY.fullmatch(name)) for k, name in enumerate(names) if name.startswith(key))
    places = {tuple(map(int, m[2].split(", "))): k for k, m in found if m and m[1] == key}
    if not places:
        return None
    shape = tuple(top + 1 for top in max(places))
    if math.prod(shape) == len(places) and all(index in places for index in np.ndindex(shape)):
        return np.reshape([places[index] for index in np.ndindex(shape)], shape)
    return np.array(list(places.values()))


def stems(names: Sequence[str]) -> list[str]:
    """Return the names without their subscripts, each once."""
    return list(dict.fromkeys(m[1] if (m := _ENTRY.fullmatch(n)) else n for n in names))


def is_one_result(item: Any) -> bool:
    """Say whether `item`, which belongs to a single point, is its named result and not a table."""
    return isinstance(item, Mapping) or (is_pandas(item) and item.ndim == 1)


def named_result(output: Any) -> Named | None:
    """Return one result of a model with its names, or None if it has none."""
    if isinstance(output, Named):
        return output
    if isinstance(output, Mapping):
        return _from_mapping(output, 0)
    if not is_pandas(output):
        return None
    labels = list(output.index if output.ndim == 1 else output.columns)
    # Other labels, such as the times that a solver chose, may differ from run to run.
    if not all(isinstance(label, str) for label in labels) or len(set(labels)) < len(labels):
        return None
    if output.ndim == 1:
        values = table_numbers(output)
        return _from_mapping(dict(output), 0) if values is None else Named(values, tuple(labels))
    names = tuple(f"{label}[{row}]" for row in range(len(output)) for label in labels)
    return None if (values := table_numbers(output)) is None else Named(values, names)


def named_rows(table: Any) -> Named | None:
    """Return several results, one in each row, with their names; or None if they have none."""
    if isinstance(table, Mapping):
        return _from_mapping(table, 1)
    if isinstance(table, list | tuple):
        rows = [named_result(row) for row in table]
        first = next((row for row in rows if row and np.isfinite(row.values).any()), None)
        if first is None:
            return None
        values = [_as_row(named or row, first) for named, row in zip(rows, table, strict=True)]
        return Named(np.array(values), first.names)
    names = column_names(table)
    if names is None or len(set(names)) < len(names):
        return None
    # OpenTURNS makes names up, and pandas numbers; anything else the user has typed.
    if all(map(str.isdigit, names)) or (are_placeholders(names) and not is_pandas(table)):
        return None
    numbers = table_numbers(table)
    return None if numbers is None or numbers.ndim != 2 else Named(numbers, tuple(names))


def in_order(named: Named, known: Sequence[str] | None) -> Values:
    """Return the values with their entries in the order of the `known` names, if there are any."""
    if known is None or named.names == tuple(known):
        return named.values
    try:
        order = order_of(named.names, known, "name")
    except ValueError as error:
        raise ValueError(f"{error}. The outputs are {quoted(stems(known))}.") from None
    return named.values.reshape(-1, len(order))[:, order].reshape(named.values.shape)


def rows_in_order(table: Any, known: Sequence[str] | None, label: str) -> Any:
    """Return rows of results in the order of `known`. A table of other names is left as it is."""
    try:
        named = named_rows(table)
        if named is None:
            return table
        is_table = column_names(table) is not None
        is_foreign = is_table and known is not None and set(known).isdisjoint(named.names)
        return in_order(named, None if is_foreign else known)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{label} {error}") from None


def table_numbers(table: Any) -> Values | None:
    """Return `numeric_copy` of anything, with pandas' own missing value as NaN."""
    if is_pandas(table) and (missing := table.isna().to_numpy()).any():
        table = np.where(missing, np.nan, table.to_numpy(dtype=object))
    return numeric_copy(table)


def _as_row(row: Any, first: Named) -> Values:
    values = row.values if isinstance(row, Named) else numeric_copy(row)
    if values is not None and not np.isfinite(values).any():
        return np.full(first.values.shape, np.nan)
    if isinstance(row, Named):
        return in_order(row, first.names).reshape(first.values.shape)
    if values is None or values.shape != first.values.shape:
        raise TypeError(f"has the row {reprlib.repr(row)}, which is not like the named ones.")
    return values


def _from_mapping(output: Mapping[Any, Any], axes: int) -> Named:
    """Join the values of a dict, whose first `axes` axes count the runs."""
    parts = {}
    for key, value in output.items():
        if (part := table_numbers(value)) is None:
            raise TypeError(
                f"has {reprlib.repr(value)} under the name {key!r}, which is not numeric. Give a "
                "number or an array for each name."
            )
        parts[key] = part
    if not 0 < sum(math.prod(part.shape[axes:]) for part in parts.values()) <= MAX_OUTPUTS:
        raise ValueError(f"is outside the limits of 1 to {MAX_OUTPUTS:,} entries.")
    rows = max(part.shape[:axes] for part in parts.values())
    for key, part in parts.items():
        if part.shape[:axes] not in (rows, ()):
            raise ValueError(
                f"has {len(part)} rows under the name {key!r}, and {rows[0]} elsewhere."
            )
    rows = rows or (1,) * axes
    shapes = [part.shape[axes:] for part in parts.values()]
    flat = [
        np.broadcast_to(part, rows + shape).reshape(*rows, math.prod(shape))
        for part, shape in zip(parts.values(), shapes, strict=True)
    ]
    return Named(np.concatenate(flat, axis=-1), _flat_names(tuple(map(str, parts)), tuple(shapes)))


@functools.lru_cache(maxsize=4)
def _flat_names(keys: tuple[str, ...], shapes: tuple[tuple[int, ...], ...]) -> tuple[str, ...]:
    names = tuple(
        f"{key}[{', '.join(map(str, index))}]" if shape else key
        for key, shape in zip(keys, shapes, strict=True)
        for index in np.ndindex(shape)
    )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"repeats the name {repeated[0]!r}. Rename one of them.")
    return names
