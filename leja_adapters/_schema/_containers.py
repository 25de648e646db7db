"""Every container that carries labels, in one form. None of their libraries is imported."""

import copy
import dataclasses
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from .._arrays import Values, numeric_copy
from ._names import Kind, are_placeholders, row_order


@dataclasses.dataclass(frozen=True, eq=False)
class Labelled(Mapping[str, Any]):
    """Entries under names: the values of a dict, the columns of a table or the cells of a row."""

    names: tuple[str, ...]
    entries: Any
    """A sequence, which is one array if the container is one."""
    kind: Kind
    axis: int | None = None
    """The axis along which the names lie, if the container can also be seen as an array."""
    rows: Any = None
    """The labels of a table's rows, or the one label of a row."""
    is_row: bool = False
    """Whether it is a vector with an index, whose labels may as well be those of runs."""
    is_table: bool = False
    has_names: bool = True
    """Whether the labels are names, and not numbers such as the times that a solver chose."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(name)
        return self.entries[self.names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def is_named(self, known: Sequence[str] | None) -> bool:
        """Say whether the labels are names, as any are that spell the `known` ones."""
        return self.has_names or (known is not None and sorted(self.names) == sorted(known))

    def aligned(self, subject: str) -> "Labelled":
        """Return the columns of a dict, which may each have an index, with their rows in step."""
        if self.is_table or self.is_row:
            return self
        entries, first, rows = list(self.entries), "", None
        for k, name in enumerate(self.names):
            own, column = row_labels(entries[k]), f"{name!r} in {subject}"
            if rows is None:
                first, rows = column, own
            elif (order := row_order(own, rows, column, first)) is not None:
                entries[k] = as_array(entries[k])[order]
        return dataclasses.replace(self, entries=entries, rows=rows)


def labelled(item: Any, known: Sequence[str] | None = None, *, runs: Any = None) -> Any:
    """Return `item` as `Labelled`, or None if it has no labels.

    The `known` names tell the axes of a DataArray apart, and so do the labels of the `runs` if it
    holds several. Those may be empty.
    """
    if isinstance(item, Labelled):
        return item
    if type(item) in (float, int, list, tuple, str) or isinstance(item, type):
        return None
    if isinstance(item, np.ndarray | np.generic):
        if not (fields := item.dtype.names):
            return None
        is_table = item.ndim > 0
        columns = [item[name] for name in fields]  # type: ignore[index]
        return Labelled(fields, columns, "column", int(is_table), is_table=is_table)
    if isinstance(item, Mapping):
        return Labelled(_texts(item), list(item.values()), "name")
    if is_namedtuple(item):
        # The first field of pandas' itertuples is the label of the row.
        is_row = "Index" not in known if known else type(item).__name__ == "Pandas"
        start = int(is_row and item._fields[:1] == ("Index",))
        return Labelled(item._fields[start:], item[start:], "field", 0, item[0] if start else None)
    if _is_pandas(item):
        return _from_pandas(item)
    if _is_data_array(item):
        return _from_data_array(item, known or (), runs)
    if hasattr(item, "getDescription") and hasattr(item, "__len__"):
        names, array = tuple(item.getDescription()), np.asarray(item)
        if array.ndim not in (1, 2) or len(names) != array.shape[-1]:
            return None
        is_table, has_names = array.ndim == 2, not are_placeholders(names)
        kind: Kind = "column" if is_table else "field"
        return Labelled(names, array.T, kind, int(is_table), None, False, is_table, has_names)
    if hasattr(item, "__array__") and hasattr(item, "columns"):  # as in polars and pyarrow
        keys = list(getattr(item, "column_names", item.columns))
        return _table(keys, [item[key] for key in keys], None)
    is_number = any(hasattr(item, name) for name in ("__array__", "__float__", "__getitem__"))
    if dataclasses.is_dataclass(item) and not is_number:
        names = tuple(field.name for field in dataclasses.fields(item))
        return Labelled(names, [getattr(item, name) for name in names], "name")
    return None


def as_dict(item: Any, known: Sequence[str] | None = None) -> dict[Any, Any] | None:
    """Return one labelled record as a dict, in which a dict and a Series keep their own keys."""
    if isinstance(item, Mapping) or (_is_pandas(item) and item.ndim == 1):
        pairs = list(item.items())
    elif (record := labelled(item, known)) is not None:
        pairs = list(zip(record.names, record.entries, strict=True))
    else:
        return None
    if len(result := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        twice = next(key for key in keys if keys.count(key) > 1)
        raise ValueError(f"The label {twice!r} is given twice. Give each name one entry.")
    return result


def is_namedtuple(item: object) -> bool:
    """Say whether `item` is a tuple with named fields."""
    return isinstance(item, tuple) and hasattr(item, "_fields")


def row_labels(item: Any) -> Any:
    """Return the labels along the first axis of a Series, a DataFrame or a DataArray, or None."""
    if _is_pandas(item):
        return item.index
    return item.indexes.get(item.dims[0]) if _is_data_array(item) and item.ndim else None


def as_array(item: Any) -> Values:
    """Return the cells of `item` without any labels, with NaN for a table's missing ones."""
    if isinstance(item, np.ndarray):
        return item
    if isinstance(item, str):  # NumPy would spell out a member of an enum.
        return np.array([item], dtype=object).reshape(())
    if isinstance(item, list | tuple) or not hasattr(item, "__array__"):
        with suppress(TypeError, ValueError, OverflowError, RuntimeError):
            if (array := np.asarray(item)).dtype.kind in "biufc":
                return array
        return np.array(item, dtype=object)
    array = np.asarray(item)
    if array.dtype.kind == "O":
        if _is_pandas(item):
            return np.where(item.isna().to_numpy(), np.nan, array)
        if array.size and all(isinstance(cell, np.ndarray) for cell in array.flat):
            return as_array(list(array))  # It is a column of lists.
        return np.where(np.frompyfunc(lambda cell: cell is None, 1, 1)(array), np.nan, array)
    return array


def as_values(item: Any) -> Values | None:
    """Return a float64 or complex128 copy of `item`, with NaN for what is missing, or None."""
    if (values := numeric_copy(item)) is not None:
        return values
    with suppress(TypeError, ValueError, RuntimeError):
        if (cells := as_array(item)).dtype.kind != "O":
            return numeric_copy(cells)
        flat = [np.nan if _is_missing(cell) else cell for cell in cells.flat]
        if (values := numeric_copy(flat)) is not None:
            return values.reshape(cells.shape)
    return None


def refuse_cell(column: Any, subject: str, name: str, rows: Any, advice: str) -> NoReturn:
    """Raise for the cell of a column that is no number. One bad cell makes text of the others."""
    cells = np.asarray(as_array(column))
    cells = (cells.astype(str) if cells.dtype.kind in "mM" else cells).astype(object)
    faults = [k for k, cell in enumerate(cells.flat) if _as_real(cell) is None]
    k = (faults or [k for k, cell in enumerate(cells.flat) if isinstance(cell, str)] or [0])[0]
    row = int(np.unravel_index(k, cells.shape)[0]) if cells.ndim else None
    raise TypeError(
        f"{subject} has {reprlib.repr(cells.flat[k])} in {place(row, rows, name)}, which is not "
        f"numeric. {advice}"
    )


def place(row: int | None, rows: Any, name: str) -> str:
    """Return a phrase for a cell, such as ``row 3 (labelled 17), column 'fc'``."""
    parts = [f"column {name!r}"] if name else []
    if row is not None:
        has_label = rows is not None and str(rows[row]) != str(row)
        parts.insert(0, f"row {row} (labelled {rows[row]})" if has_label else f"row {row}")
    return ", ".join(parts)


def snapshot(output: Any) -> Any:
    """Return a copy that keeps any labels, since a model may use its arrays again.

    A class of the user's is left behind, as it may not survive the way back from a worker.
    """
    if isinstance(output, Mapping) and not isinstance(output, Labelled):
        return {key: snapshot(value) for key, value in output.items()}
    if _is_pandas(output) or _is_data_array(output):
        return output.copy()
    if (record := labelled(output)) is not None:
        if is_namedtuple(output) or dataclasses.is_dataclass(output):
            return dataclasses.replace(record, entries=[*map(snapshot, record.entries)])
        return copy.deepcopy(output)
    if has_labelled_rows(output):
        return [snapshot(row) for row in output]
    values = numeric_copy(output)
    return output if values is None else values


def has_labelled_rows(item: Any) -> bool:
    """Say whether `item` is a plain list, some of whose entries have labels."""
    if not isinstance(item, list | tuple) or is_namedtuple(item):
        return False
    return any(labelled(row) is not None for row in {type(row): row for row in item}.values())


def _as_real(cell: Any) -> float | None:
    try:
        return np.nan if _is_missing(cell) else float(cell)
    except (TypeError, ValueError):
        return None


def _is_missing(cell: object) -> bool:
    return type(cell).__name__ == "NAType"


def _is_pandas(item: object) -> bool:
    return hasattr(item, "iloc") and hasattr(item, "to_numpy")


def _is_data_array(item: object) -> bool:
    return all(hasattr(item, name) for name in ("dims", "indexes", "ndim"))


def _texts(labels: Any) -> tuple[str, ...]:
    """Return labels as plain strings. That of a member of a string enum is its value."""
    return tuple(str.__str__(label) if isinstance(label, str) else str(label) for label in labels)


def _are_names(labels: Any) -> bool:
    return all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)


def _table(keys: Sequence[Any], columns: Any, rows: Any) -> Labelled:
    names = _texts(keys)
    has_names = not all(map(str.isdigit, names)) and len(set(names)) == len(names)
    return Labelled(names, columns, "column", 1, rows, is_table=True, has_names=has_names)


def _from_pandas(item: Any) -> Labelled:
    if item.ndim == 1:
        keys, cells = list(item.index), as_array(item)
        return Labelled(_texts(keys), cells, "column", 0, is_row=True, has_names=_are_names(keys))
    is_plain = all(isinstance(t, np.dtype) and t.kind in "iuf" for t in set(item.dtypes))
    columns = item.to_numpy().T if is_plain else [column for _, column in item.items()]
    return _table(list(item.columns), columns, item.index)


def _from_data_array(item: Any, known: Sequence[str], runs: Any) -> Labelled | None:
    """Take for names the coordinate that has known ones, or else the last one of strings."""
    keys = {k: list(item.indexes[dim]) for k, dim in enumerate(item.dims) if dim in item.indexes}
    texts = [k for k in keys if _are_names(keys[k])]
    axes = [k for k in texts if not set(known).isdisjoint(keys[k])]
    if runs is not None and item.ndim > 1:
        run_axis = next((k for k in keys if set(keys[k]) == set(runs)), 0)
        texts = [k for k in texts if k != run_axis]
    axes = axes or texts
    if not axes:
        return None
    axis, is_table = axes[-1], item.ndim > 1
    entries, rows = np.moveaxis(np.asarray(item), axis, 0), keys.get(0 if axis else 1)
    return Labelled(_texts(keys[axis]), entries, "field", axis, rows, not is_table, is_table)
