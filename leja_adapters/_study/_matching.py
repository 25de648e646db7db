"""Finding the asked points that told rows stand for, though a text file rounded them."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import numeric_copy, point_key
from .._inputs import JointLaw, by_name
from .._names import column_names, is_pandas
from .._types import Floats
from .log import StudyState, Told
from .running import read_output, show_point, split_rows

_RELATIVE = 1.0001e-7  # eight significant digits, cut off rather than rounded, or float32
_ABSOLUTE = 5.0001e-9  # eight decimals
_COARSE = 1e-3  # rounding past this share of an input's spread is no longer a detail


@dataclass(frozen=True)
class Delivery:
    """The new results in a call of `tell`, and a warning if rounding moved their points far."""

    results: list[Told]
    warning: str | None


class Matcher:
    """Looks rows up among the points of one study."""

    def __init__(self, law: JointLaw, state: StudyState) -> None:
        self._law, self._points = law, state.points
        self._exact: dict[bytes, list[int]] = {}
        self._indexed = 0
        self._keys = np.empty(0)
        self._spread: Floats | None = None

    def serves(self, state: StudyState) -> bool:
        """Tell whether `state` still extends the points that were indexed."""
        return self._points is state.points

    def deliver(self, state: StudyState, points: object, values: object) -> Delivery:
        """Check all the rows, and raise for the first that cannot be taken."""
        names: Sequence[str] | None = state.output_names
        if names and set(names).isdisjoint(column_names(values) or names):
            values = np.asarray(values)  # Unrelated names say nothing of the order.
        points = by_name(points, self._law, "points")
        rows, outputs = _as_rows(points, values, self._law.dimension, state.output_shape)
        for t in range(self._indexed, len(self._points)):
            self._exact.setdefault(point_key(self._points[t]), []).append(t)
        self._indexed = len(self._points)
        shape, warning = state.output_shape, None
        new: dict[int, Told] = {}
        for number, (row, output) in enumerate(zip(rows, outputs, strict=True)):
            try:
                told = read_output(-1, output, shape, names)
            except (TypeError, ValueError) as error:
                raise type(error)(f"The value in row {number} {error} Nothing changed.") from None
            exact = self._exact.get(point_key(row))
            known = {t: new.get(t) or state.results.get(t) for t in exact or self._near(row)}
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
        if fresh := self._points[len(self._keys) :]:
            self._keys = np.concatenate([self._keys, np.array(fresh) @ direction])
        tickets = np.flatnonzero(np.abs(self._keys - row @ direction) <= 2 * loose @ direction)
        points = np.array([self._points[ticket] for ticket in tickets]).reshape(-1, len(row))
        distance = np.abs(points - row)
        with np.errstate(divide="ignore"):  # a zero has no last digit
            half_digit = 0.50001 * 10.0 ** (np.floor(np.log10(np.abs(points))) - 7)
        for tolerance in (half_digit, loose):
            if (close := np.all(distance <= tolerance, axis=1)).any():
                return tickets[close].tolist()
        return []

    def _rounding_warning(self, number: int, row: Floats, ticket: int) -> str | None:
        moved = np.abs(row - self._points[ticket]) / self._spreads()
        j = int(np.argmax(moved))
        if moved[j] <= _COARSE:
            return None
        return (
            f"Rounding moved the input {self._law.names[j]!r} in row {number} by {moved[j]:.1g} of "
            "its spread. The value is taken as that of the point asked for, so if the solver ran "
            "at the rounded point, the surrogate is off by as much. Write points with 17 digits."
        )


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
    return bool(np.allclose(new.value, old.value, rtol=_RELATIVE, atol=0))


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
