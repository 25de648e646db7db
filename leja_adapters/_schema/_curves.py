"""Results that differ in extent from run to run: curves with their own steps, and absent outputs.

An absent entry is the NaN `ABSENT`. An absent name has one such entry until a run shows its shape.
"""

import hashlib
import reprlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import ABSENT, Floats, Values, as_numbers, numeric_copy
from ._containers import as_values, labelled, row_labels
from ._groups import stem
from ._names import Schema, entries_of, quoted, stems

_OVERHANG = 1e-9  # A curve may end short by this share of its span, since steps add up round-off.


def widened(names: Sequence[str], absent: Collection[str], other: Sequence[str]) -> tuple[str, ...]:
    """Return flat names in which the `absent` ones have as many entries as in the `other` names."""
    entries: dict[str, list[str]] = {}
    for name in other if absent else ():
        entries.setdefault(stem(name), []).append(name)
    return tuple(e for n in names for e in (entries.get(n, [n]) if n in absent else [n]))


def relaid(values: Values, names: Sequence[str] | None, wanted: Sequence[str] | None) -> Values:
    """Return rows with the entries `wanted`, if those are their `names` reordered or `widened`."""
    if not (names and wanted) or tuple(names) == tuple(wanted) or values[0].size != len(names):
        return values
    places = {name: k for k, name in enumerate(names)}
    order = [places.get(name, places.get(stem(name), -1)) for name in wanted]
    if set(order) != set(range(len(names))):
        return values
    rows = values.reshape(len(values), -1)[:, order]
    return rows.reshape(values.shape) if len(wanted) == len(names) else rows


def coordinates_setting(option: Any) -> dict[str, Any] | None:
    """Return the option `coordinates` as JSON data. A bare array stands under the name ``""``."""
    if option is None:
        return None
    setting = {}
    for name, axis in option.items() if isinstance(option, Mapping) else [("", option)]:
        subject = f"coordinates[{name!r}]" if name != "" else "coordinates"
        values = as_numbers(subject, axis)
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise ValueError(
                f"{subject} must be a 1-D array of finite numbers, such as the times of a curve; "
                f"got {reprlib.repr(axis)}."
            )
        label = getattr(axis, "name", None)
        setting[str(name)] = {"values": values.tolist(), "label": str(label or "")}
    return setting or None


def check_coordinates(schema: Schema) -> None:
    """Raise unless each of the schema's coordinates belongs to a curve of its length."""
    names = schema.output_names or ()
    for key, axis in schema.coordinates.items():
        if key and key not in stems(names):
            have = f"are {quoted(stems(names))}" if names else "have no names: pass a bare array"
            raise ValueError(f"coordinates has the key {key!r}, but the outputs {have}.")
        own = [key] if key else stems(names)
        shapes = [np.asarray(entries_of(names, n)).shape for n in own] or [schema.output_shape]
        count = len(axis["values"])
        if all(shape[:1] != (count,) for shape in shapes) and schema.unseen.isdisjoint(own):
            raise ValueError(
                f"coordinates has {count:,} values, but {repr(key) if key else 'the output'} has "
                f"shape {max(shapes)}. Return one entry for each, or a Series with its own index."
            )


def index_key(index: Any) -> str:
    """Return a short text that is the same for indexes that agree to about seven digits."""
    numbers = numeric_copy(index)
    text = repr([*index] if numbers is None else [f"{x + 0.0:.7g}" for x in numbers.flat])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def on_coordinates(output: Any, schema: Schema, subject: str) -> tuple[Any, dict[str, str]]:
    """Return one run's result with its Series interpolated, and the key of each one's index."""
    keys: dict[str, str] = {}

    def placed(name: str, entry: Any, index: Any) -> Any:
        axis = schema.coordinates.get(name)
        if axis is None and index is not None and numeric_copy(index) is not None:
            axis = schema.coordinates.get("")
        if index is not None and axis is not None and (values := as_values(entry)) is not None:
            at, where = np.array(axis["values"]), f"{subject} under {name!r}" if name else subject
            entry, index = _interpolated(_steps(index, at, where), values, at), at
        if index is not None and len(index) > 1:
            keys[name] = index_key(index)
        return entry

    record = labelled(output, schema.output_names)
    if record is None or not record.is_named(schema.output_names):
        return placed("", output, row_labels(output)), keys
    if record.is_row:
        return output, keys
    entries = [
        placed(name, entry, record.rows if record.is_table else row_labels(entry))
        for name, entry in zip(record.names, record.entries, strict=True)
    ]
    return replace(record, entries=entries) if schema.coordinates else output, keys


def _steps(index: Any, at: Floats, subject: str) -> Floats:
    """Return the index of a curve as numbers, unless it may not mean those."""
    steps = numeric_copy(index)
    if steps is None or steps.ndim != 1 or not np.isfinite(steps).all():
        raise TypeError(
            f"{subject} has the index {reprlib.repr([*index])}. To go on its coordinates, a curve "
            "needs an index of finite numbers in their unit."
        )
    is_alike = not (at % 1).any() and (len(at) != len(steps) or np.array_equal(at, steps))
    if type(index).__name__ == "RangeIndex" and len(steps) and not is_alike:
        raise ValueError(
            f"{subject} has the default index 0, 1, 2, ..., which could be its coordinates or only "
            "count its rows. Give it its own coordinates as its index, or return an array."
        )
    return steps


def _interpolated(steps: Floats, values: Values, at: Floats) -> Values:
    """Return a curve by monotone cubics, which do not overshoot. It is absent past its ends."""
    from scipy.interpolate import PchipInterpolator  # It is slow to import, and seldom needed.

    result = np.full((len(at), *values.shape[1:]), ABSENT, dtype=values.dtype)
    if not len(steps):
        return result
    order = np.argsort(steps, kind="stable")
    steps, values = steps[order], values[order].reshape(len(steps), -1)
    # A solver repeats a step at a jump, and the two values keep their sides of it.
    is_first = np.r_[np.diff(steps) > 0, True]
    is_kept = is_first | np.r_[True, is_first[:-1]]
    slack = _OVERHANG * np.ptp(steps)
    steps, values = np.where(is_first, steps, steps - slack)[is_kept], values[is_kept]
    inside = (at >= steps[0] - slack) & (at <= steps[-1] + slack)
    points, table = np.clip(at[inside], steps[0], steps[-1]), result.reshape(len(at), -1)
    for k, column in enumerate(values.T):
        good = np.isfinite(column)
        curve = np.full(len(points), column[np.argmax(good)])
        if slack and good.sum() > 1:
            curve[:] = PchipInterpolator(steps[good], column[good].real)(points)
            if np.iscomplexobj(column):
                curve += 1j * PchipInterpolator(steps[good], column[good].imag)(points)
        for fault, is_at in ((np.nan, np.isnan(column)), (np.inf, np.isinf(column))):
            curve[np.interp(points, steps, is_at) > 0] = fault
        table[inside, k] = curve
    return result
