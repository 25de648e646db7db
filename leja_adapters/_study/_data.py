"""Reading the runs that a user brings: results at asked points, and runs made before.

Nothing is taken unless all of them can be.
"""

import reprlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, is_absent, point_key
from .._inputs import JointLaw
from .._journal import Added, StudyState, Told
from .._laws import DiscreteMeasure
from .._limits import COARSE_ROUNDING, MAX_OUTPUT_SIZE, MAX_TERMS
from .._runs import RunTable
from .._schema import Points, Results, Schema, labelled, quoted, read_points, read_results, stems
from .._tables import last_digits, rounds_to
from .._wording import show_point

_ROUNDING = 1e-6  # A text file may move a coordinate by this share of its size and spread.

_RELATIVE = 1.0001e-7  # Eight significant digits that were cut off, or float32, err by this share.
_ABSOLUTE = 5.0001e-9  # Eight decimals err by this much.


def read_pair(data: Any, law: JointLaw, schema: Schema) -> Added:
    """Return the option ``data=(x, y)`` as an entry."""
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise TypeError(f"data must be a pair (x, y), got {reprlib.repr(data)}.")
    return read_given(data[0], data[1], law, schema, ("x in data", "y in data"))


def read_given(x: Any, y: Any, law: JointLaw, schema: Schema, subjects: tuple[str, str]) -> Added:
    """Return runs as an entry. `subjects` name the two arguments in errors."""
    points = read_points(x, schema, subjects[0], are_runs=True, strict=True)
    if len(points.values) > MAX_TERMS:
        raise ValueError(
            f"{subjects[0]} has {len(points.values):,} rows, past the limit of {MAX_TERMS:,}."
        )
    results = read_results(y, points, schema, subjects, strict=True)
    physical, values = np.array(points.values, order="C"), results.values
    values[np.abs(values) > MAX_OUTPUT_SIZE] = np.inf
    names = list(results.names) if results.names else None
    return Added(
        _standardised(physical, law, subjects[0]), physical, values, names, results.indexes
    )


def new_runs(added: Added, runs: RunTable) -> list[Added]:
    """Return the rows that a study lacks, as no or one entry."""
    if not len(added.values) or not (new := runs.are_new(added.physical, added.values)).any():
        return []
    return [Added(added.standard[new], added.physical[new], added.values[new], added.names)]


def as_told(ticket: int, result: Results) -> Told:
    """Return one result, which conforms to the schema, as a value or as a failure."""
    value, names = result.values[0, ...], result.names
    is_spoilt = ~(np.isfinite(value) | is_absent(value))
    if (finite := value.size - np.count_nonzero(is_spoilt)) == value.size:
        if (largest := np.abs(value[~np.isnan(value)]).max(initial=0)) <= MAX_OUTPUT_SIZE:
            return Told(ticket, value, names=names, indexes=result.indexes)
        # Solvers that diverge often return such numbers just short of infinity.
        advice = f"past the limit of {MAX_OUTPUT_SIZE:g}; if it is meant, rescale it"
        return Told(ticket, None, f"The output has the size {largest:.3g}, {advice}")
    cause = "The output is NaN" if np.isnan(value[is_spoilt]).any() else "The output is infinite"
    if finite:
        cause += f" in part: {value.size - finite} of its {value.size} entries are not finite"
        if names is not None and len(names) == value.size:
            spoilt = [names[k] for k in np.flatnonzero(is_spoilt).tolist()]
            cause += f", in {quoted(stems(spoilt))}"
    if np.isinf(value).any() or not (finite or value.size == len(names or [0]) == 1):
        return Told(ticket, None, cause)
    return Told(ticket, None, cause, remains=result)


def keep_advice(results: Iterable[Results | None]) -> str:
    """Return a sentence to add to a message on failed runs, if any failed only by some NaN."""
    rows = (row for own in results if own is not None for row in own.values)
    if any(np.isfinite(row).any() and (np.isnan(row) & ~is_absent(row)).any() for row in rows):
        return ' If NaN only means that an output is absent, missing="keep" lets the others count.'
    return ""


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
    rows: dict[int, int]
    """The row that each ticket's result was in."""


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
        schema, subjects = state.schema(self._law.schema), ("points", "values")
        record = labelled(points, schema.input_names, runs=())
        if record is not None and record.is_table and set(record) > set(schema.input_names):
            # Other columns, such as an id, can do no harm, since every point is looked up.
            own = [k for k, name in enumerate(record.names) if name in schema.input_names]
            names, entries = zip(*((record.names[k], record.entries[k]) for k in own), strict=True)
            points = replace(record, names=names, entries=entries)
        rows = read_points(points, schema, subjects[0], are_runs=True)
        return self.match(state, rows, read_results(values, rows, schema, subjects, are_own=True))

    def match(
        self,
        state: StudyState,
        points: Points,
        results: Results,
        where: Callable[[int], str] | None = None,
        tickets: Sequence[int] | None = None,
    ) -> Delivery:
        """Do the same for a table, whose rows `where` names, and which may have their `tickets`."""
        for t in range(self._indexed, len(self._runs)):
            self._exact.setdefault(point_key(self._runs[t].point), []).append(t)
        self._indexed = len(self._runs)
        coarse = _CoarseRows(points.values, state.runs, self._law)
        warning, numbers = None, {}
        new: dict[int, Told] = {}
        for number, row in enumerate(points.values):
            told = as_told(-1, results.row(number))
            place = where(number) if where else f"row {number}"
            exact = self._exact.get(point_key(row))
            try:
                if tickets is None:
                    found = exact or self._near(row) or coarse.near(number)
                else:
                    found = coarse.checked(number, tickets[number])
                known = {t: new.get(t) or _result(state.runs, t) for t in found}
                ticket = _choose(known, told, identical=exact is not None, is_text=bool(where))
            except ValueError as error:
                raise ValueError(
                    f"The point in {place}, {show_point(row)}, {error} Nothing changed."
                ) from None
            if ticket is not None:
                told.ticket, new[ticket], numbers[ticket] = ticket, told, number
                if exact is None:
                    warning = warning or self._rounding_warning(place, row, ticket)
        return Delivery([new[ticket] for ticket in sorted(new)], warning, numbers)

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
        loose = np.maximum(_RELATIVE * np.abs(row), np.minimum(_ABSOLUTE, COARSE_ROUNDING * spread))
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

    def _rounding_warning(self, where: str, row: Floats, ticket: int) -> str | None:
        moved = np.abs(row - self._runs[ticket].point) / self._spreads()
        j = int(np.argmax(moved))
        if moved[j] <= COARSE_ROUNDING:
            return None
        return (
            f"Rounding moved the input {self._law.names[j]!r} in {where} by {moved[j]:.1g} of "
            "its spread. The value is taken as that of the point asked for, so if the solver ran "
            "at the rounded point, the surrogate is off by as much. Write points with 17 digits."
        )


class _CoarseRows:
    """Rows of points that may have lost any number of digits.

    An edited number is told from a rounded one by the digits that the rest of its column has, or
    else, since tables of different precision may have been joined, the rest of its row.
    """

    def __init__(self, rows: Floats, runs: RunTable, law: JointLaw) -> None:
        self._rows, self._runs, self._law = rows, runs, law

    @cached_property
    def _digits(self) -> Floats:
        """The size of each cell's last digit, by its column and by its row, ``(2, n, d)``."""
        is_free = [v.kind not in ("discrete", "fixed") for v in self._law.variables]
        digits = np.array([last_digits(self._rows)] * 2)
        if sum(is_free) > 1:
            digits[1][:, is_free] = last_digits(self._rows[:, is_free], axis=1)
        digits[..., list(self._law.categories)] = 0
        return digits

    @cached_property
    def _asked(self) -> Floats:
        return np.reshape([run.point for run in self._runs.asked], (-1, self._law.dimension))

    def _fits(self, points: Floats, number: int, *, or_cut: bool = True) -> Flags:
        row, digits = self._rows[number], self._digits[:, number, None]
        return rounds_to(points, row, digits, or_cut=or_cut) | np.isclose(points, row, _RELATIVE, 0)

    def near(self, number: int) -> list[int]:
        """Return the tickets whose points may have been rounded, or else cut off, to a row."""
        for or_cut in (False, True) if self._rows.any() else ():
            for fits in self._fits(self._asked, number, or_cut=or_cut):
                if tickets := np.flatnonzero(fits.all(axis=1)).tolist():
                    return tickets
        return []

    def checked(self, number: int, ticket: int) -> list[int]:
        """Return the ticket that a row claims, unless its point was edited."""
        point = self._runs.asked[ticket].point
        if np.array_equal(point, self._rows[number]):
            return [ticket]
        if (fits := self._fits(point[None], number)[:, 0]).all(axis=1).any():
            return [ticket]
        j = int(np.argmin(fits[0]))
        labels = self._law.categories.get(j)
        asked, given = (
            labels[int(x[j])] if labels else x.item(j) for x in (point, self._rows[number])
        )
        raise ValueError(
            f"is not that of run {ticket + 1}: input {self._law.names[j]!r} was asked at "
            f"{asked!r}, and is {given!r}. Restore it, or delete the row. Runs at other points go "
            "to add."
        )


def _result(runs: RunTable, ticket: int) -> Told | None:
    return None if ticket in runs.pending else Told(ticket, runs.asked[ticket].value)


def _choose(
    known: dict[int, Told | None], told: Told, *, identical: bool, is_text: bool
) -> int | None:
    """Return the one ticket that `told` is news for, or None if it repeats a result."""
    if not known:
        raise ValueError(
            "is unknown: this study never asked for it. Tell the points that ask returned, which "
            "may be rounded but not edited. Runs at other points go to add."
        )
    repeated = [t for t, old in known.items() if old is not None and _agree(old, told, is_text)]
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
            "for. Tell it with more digits, or in a table with its run."
        )
    return free[0] if free else None


def _agree(old: Told, new: Told, is_text: bool) -> bool:
    """Tell whether two results are the same, up to the rounding of a text file."""
    if old.value is None or new.value is None:
        return old.value is new.value
    before, now = old.value.ravel(), new.value.ravel()
    if before.size != now.size:  # An absent output has since shown its shape.
        before, now = before[~np.isnan(before)], now[~np.isnan(now)]
    if before.size != now.size:
        return False
    same = np.isclose(now, before, rtol=_RELATIVE, atol=0, equal_nan=True)
    if is_text and not same.all() and np.isrealobj(now) and np.isrealobj(before):
        # A spreadsheet that saves a table again keeps only the digits that it shows.
        digit = last_digits(np.nan_to_num(now), axis=None)
        same |= rounds_to(before, now, digit, or_cut=False)
    return bool(same.all())
