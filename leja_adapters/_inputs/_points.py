"""The user's points: their columns matched with the inputs by name, and their categories coded."""

import numbers
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, as_numbers, as_points
from .._schema import (
    are_placeholders,
    column_names,
    entries_of,
    is_pandas,
    order_of,
    quoted,
    table_numbers,
)
from ._joint import JointLaw


def read_points(x: Any, law: JointLaw) -> tuple[Floats, bool]:
    """Return the argument `x` as finite points ``(n, d)``, and whether it was a single point."""
    return as_points(by_name(x, law, "x"), law.names)


def by_name(x: Any, law: JointLaw, label: str, *, strict: bool = False) -> Any:
    """Return points with the inputs in order along the last axis, and codes for categories.

    The caller checks the rest. A table that shares no name with the inputs is read by position,
    unless it is `strict` and both sides have names of their own.
    """
    if isinstance(x, Mapping):
        x = _from_mapping(x, law, label)
    elif (names := _names_in(x, law)) is not None:
        order = _order(names, law, label, strict)
        if getattr(getattr(x, "dtype", None), "names", None):
            x = np.array(x.tolist(), dtype=object)
        values = table_numbers(x)
        if values is None and not law.categories and is_pandas(x) and x.ndim == 2:
            bad = [name for k, name in enumerate(names) if table_numbers(x.iloc[:, k]) is None]
            raise TypeError(f"{label} must hold numbers; its column {bad[0]!r} does not.")
        x = (np.asarray(x, dtype=object) if values is None else values)[..., order]
    elif isinstance(x, list | tuple) and x and _is_named_point(x[0], law):
        rows = enumerate(x)
        return [by_name(row, law, f"Row {k} of {label}", strict=strict) for k, row in rows]
    return _coded(x, law, label) if law.categories else x


def with_labels(points: Floats, categories: Mapping[int, Sequence[str]]) -> Any:
    """Return a copy of `points`; if there are categories, of objects, with labels for codes."""
    result = np.array(points, dtype=object if categories else float)
    for j, labels in categories.items():
        result[..., j] = np.array(labels, dtype=object)[points[..., j].astype(int)]
    return result


def category_codes(values: Any, law: JointLaw, j: int, label: str) -> Floats:
    """Return the codes of labels of input `j`. A code stands for itself."""
    labels, values = law.categories[j], np.asarray(values, dtype=object)
    codes: dict[object, int] = {key: k for k, name in enumerate(labels) for key in (name, k)}
    found = [codes.get(v) if isinstance(v, str | numbers.Real) else None for v in values.flat]
    if None in found:
        raise ValueError(
            f"{label} has {values.flat[found.index(None)]!r} for input {law.names[j]!r}, whose "
            f"categories are {quoted(labels)}. Give one of them, or its position."
        )
    return np.array(found, dtype=float).reshape(values.shape)


def _is_named_point(item: Any, law: JointLaw) -> bool:
    return isinstance(item, Mapping) or _names_in(item, law) is not None


def _names_in(x: Any, law: JointLaw) -> list[str] | None:
    if not (is_pandas(x) and x.ndim == 1):
        return column_names(x)
    names = [str(name) for name in x.index]
    # With one input, a Series may as well be a column of points.
    return names if law.dimension > 1 or law.names[0] in names else None


def _order(names: list[str], law: JointLaw, label: str, strict: bool) -> Any:
    if set(names) != set(law.names):
        is_numbered, is_unnamed = are_placeholders(names), are_placeholders(law.names)
        if set(names).isdisjoint(law.names):
            is_by_position = is_numbered or is_unnamed or not strict
        else:
            # Libraries count from 0. Names such as x1 and x2 on both sides are the user's own.
            is_default = any(side[0] in ("x0", "X0") for side in (names, law.names))
            is_by_position = is_numbered and is_default and len(names) == law.dimension
        if is_by_position:
            return slice(None)
    return _matched(names, law, label, "column")


def _matched(names: list[str], law: JointLaw, label: str, noun: str) -> Any:
    try:
        return order_of(names, law.names, noun)
    except ValueError as error:
        raise ValueError(
            f"{label} {error}. Its {noun}s must be the inputs: {quoted(law.names)}."
        ) from None


def spread_vectors(x: Mapping[Any, Any], names: Sequence[str]) -> dict[Any, Any]:
    """Give each of the inputs ``k[0]``, ``k[1]`` its own entry, where `x` has one for ``k``."""
    result, known = {}, set(names)
    for key, value in x.items():
        places = entries_of(names, key) if isinstance(key, str) and key not in known else None
        if places is not None and np.shape(value)[-1:] == places.shape:
            result.update({names[j]: np.asarray(value)[..., k] for k, j in enumerate(places)})
        else:
            result[key] = value
    return result


def _from_mapping(x: Mapping[Any, Any], law: JointLaw, label: str) -> Floats:
    x = spread_vectors(x, law.names)
    given = list(x.values())
    columns = [
        category_codes(given[k], law, j, label)
        if j in law.categories
        else as_numbers(f"Input {law.names[j]!r} in {label}", given[k])
        for j, k in enumerate(_matched([str(key) for key in x], law, label, "name"))
    ]
    shapes = {name: c.shape for name, c in zip(law.names, columns, strict=True) if c.ndim}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise ValueError(
            f"The values of {label} must be numbers, or 1-D arrays of one length; got the shapes "
            f"{reprlib.repr(shapes)}."
        )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _coded(x: Any, law: JointLaw, label: str) -> Any:
    points = np.array(x, dtype=object)
    columns = points.reshape(-1, 1) if law.dimension == 1 else points
    if columns.shape[-1:] != (law.dimension,):
        return np.zeros(points.shape)  # The caller says what is wrong with the shape.
    for j in law.categories:
        columns[..., j] = category_codes(columns[..., j], law, j, label)
    return as_numbers(label, columns.reshape(points.shape))
