"""An event as users state it, and as thresholds on the flattened output."""

import math
import numbers
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._arrays import Flags, Floats, Integers, Values, as_numbers
from .._limits import MAX_EVENT_INPUTS, MAX_OUTPUT_SIZE, as_choice
from .._pickling import Picklable
from .._schema import (
    as_dict,
    by_output,
    entries_of,
    is_positional,
    labelled,
    option_setting,
    pick_output,
    position_of,
)

_ROUND_DIGITS = 12  # A number that so many digits give exactly is round.


@dataclass(frozen=True, kw_only=True, repr=False)
class Event(Picklable, name="Event"):
    """The event that the model's output is below a threshold, above one, or between two.

    Events combine to any depth: ``a | b`` is either, ``a & b`` both, and ``~a`` the complement. An
    output that is absent from a run passes no threshold there.

    Parameters
    ----------
    below, above : float, array_like or dict, optional
        At least one of them. An array has a threshold for each output of the event. A dict maps
        outputs, by name or position, to their thresholds, and so selects them too. An output that
        equals its threshold is outside the event.
    output : int, str or list of them, optional
        The outputs that count, by name or by position in the flattened output. By default all.
    system : {"any", "all"}
        With several outputs, whether any of them must pass its threshold, as in a series system,
        or all of them, as in a parallel one.

    Examples
    --------
    >>> import leja_adapters as la
    >>> la.Event(above=0.3, output="deflection")
    Event(above=0.3, output='deflection')
    >>> la.Event(below={"margin": 0}, above={"stress": 250}, system="all")
    Event(below={'margin': 0.0}, above={'stress': 250.0}, system='all')
    >>> la.Event(above={"a": 3.5}) | ~la.Event(below={"b": 2})
    (Event(above={'a': 3.5}) | ~Event(below={'b': 2.0}))
    """

    below: Any = None
    above: Any = None
    output: Any = None
    system: Literal["any", "all"] = "any"
    _names: Any = field(default=None, init=False)
    """The names that came with an array of thresholds, as those of a namedtuple do."""

    def __post_init__(self) -> None:
        as_choice("system", self.system, ("any", "all"))
        if self.below is None and self.above is None:
            raise TypeError("An event needs a threshold: pass below=, above= or both.")
        below, above = _thresholds("below", self.below), _thresholds("above", self.above)
        is_keyed = [isinstance(ends, dict) for ends in (below, above) if ends is not None]
        if any(is_keyed) and (self.output is not None or not all(is_keyed)):
            raise TypeError(
                "A dict of thresholds selects the outputs itself. Give both below and above as "
                "dicts, or only one of them, and leave out output."
            )
        fields = {"below": labelled(self.below), "above": labelled(self.above)}
        if names := {
            side: option_setting(record, side)["names"]
            for side, record in fields.items()
            if record is not None and record.kind == "field"
        }:
            vars(self).update(_names=names)
        vars(self).update(below=below, above=above, output=_outputs(self.output))
        _check_ends(event_setting(self))

    def __or__(self, other: "Event") -> "Event":
        return _joint("any", self, other)

    def __and__(self, other: "Event") -> "Event":
        return _joint("all", self, other)

    def __invert__(self) -> "Event":
        parts = vars(self).get("parts", ())
        return parts[0] if len(parts) == 1 else JointEvent(parts=(self,))

    def __repr__(self) -> str:
        given = {
            k: v for k, v in vars(self).items() if v is not None and (k, v) != ("system", "any")
        }
        for side, names in given.pop("_names", {}).items():
            given[side] = dict(zip(names, np.ravel(given[side]).tolist(), strict=True))
        return f"Event({', '.join(f'{k}={reprlib.repr(v)}' for k, v in given.items())})"


@dataclass(frozen=True, kw_only=True, repr=False)
class JointEvent(Event, name="JointEvent"):
    """Any or all of the `parts`, or the complement of a single one."""

    parts: tuple[Event, ...]

    def __post_init__(self) -> None:
        """Leave the checks to the parts."""

    def __repr__(self) -> str:
        words = (" & " if self.system == "all" else " | ").join(map(repr, self.parts))
        return f"({words})" if len(self.parts) > 1 else f"~{words}"


def _joint(system: Any, *events: object) -> Event:
    parts: list[Event] = []
    for event in events:
        if not isinstance(event, Event):
            return NotImplemented
        is_alike = isinstance(event, JointEvent) and len(event.parts) > 1 and event.system == system
        parts += vars(event)["parts"] if is_alike else [event]
    return JointEvent(system=system, parts=tuple(parts))


def simple_events(setting: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Yield the settings of the events with thresholds of which one is made."""
    if "parts" not in setting:
        yield setting
    for part in setting.get("parts", ()):
        yield from simple_events(part)


def goes_by_position(setting: Mapping[str, Any]) -> bool:
    """Say whether an event tells the outputs apart by their order alone."""
    for event in simple_events(setting):
        sides = (event[side] for side in ("below", "above") if side not in event.get("names", ()))
        chosen = event["output"] if isinstance(event["output"], list) else [event["output"]]
        is_ordered = event["output"] is None and any(map(is_positional, sides))
        if is_ordered or any(isinstance(item, int) for item in chosen):
            return True
    return False


def event_setting(event: object, inputs: int = 1) -> dict[str, Any] | None:
    """Return an event as JSON data, in which None stands for a missing threshold."""
    if event is None:
        return None
    if not isinstance(event, Event):
        raise TypeError(
            f"event must be a leja_adapters.Event such as Event(below=0), got {reprlib.repr(event)}"
            ". For an event of OpenTURNS, use leja_adapters.openturns.LejaEventAlgorithm."
        )
    if inputs > MAX_EVENT_INPUTS:
        raise ValueError(
            f"The distribution has {inputs:,} inputs, past the limit of {MAX_EVENT_INPUTS:,} for "
            "an event. Fix the least important ones inside the model."
        )
    if isinstance(event, JointEvent):
        return {"system": event.system, "parts": [event_setting(part) for part in event.parts]}
    setting = {name.lstrip("_"): value for name, value in vars(event).items()}
    if isinstance(event.below or event.above, dict):
        below, above = event.below or {}, event.above or {}
        keys = list({**below, **above})
        setting.update(output=keys, below=[*map(below.get, keys)], above=[*map(above.get, keys)])
    return setting


def event_from_setting(setting: Mapping[str, Any]) -> Event:
    """Undo `event_setting`."""
    if "parts" in setting:
        parts = tuple(map(event_from_setting, setting["parts"]))
        return JointEvent(system=setting["system"], parts=parts)
    fields = dict(setting)
    names = fields.pop("names", None)
    ends = [fields[name] for name in ("below", "above")]
    if any(isinstance(values, list) and None in values for values in ends):
        keys = fields.pop("output")
        for name, values in zip(("below", "above"), ends, strict=True):
            fields[name] = {
                k: v for k, v in zip(keys, values, strict=True) if v is not None
            } or None
    event = Event(**fields)
    vars(event).update({"_names": names} if names else {})
    return event


def _thresholds(name: str, value: object) -> Any:
    """Return None, a float, nested lists of floats, or a dict of floats."""
    if value is None:
        return None
    if (record := labelled(value)) is not None and record.kind == "field":
        value = option_setting(record, name)["values"]
    elif record is not None:
        pairs = {
            _output(key): _thresholds(name, end) for key, end in (as_dict(value) or {}).items()
        }
        if not pairs or not all(isinstance(end, float) for end in pairs.values()):
            raise ValueError(f"{name} must give one number for each output, got {value!r}.")
        return pairs
    array = as_numbers(name, value)
    if not array.size or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite, got {reprlib.repr(value)}. To give only some outputs this "
            "threshold, pass a dict such as {0: 1.5}."
        )
    return array.tolist()


def _outputs(output: object) -> Any:
    if output is None:
        return None
    if isinstance(output, str) or not isinstance(output, Sequence | np.ndarray):
        return _output(output)
    if not len(output):
        raise ValueError("output is empty. Name at least one output, or leave it out for all.")
    return [_output(item) for item in output]


def _output(item: object) -> int | str:
    if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
        raise TypeError(f"An output is given by its name or its position, got {item!r}.")
    return str.__str__(item) if isinstance(item, str) else int(item)


def _check_ends(setting: Any) -> None:
    """Refuse what can be seen to be wrong before the output's shape is known."""
    below, above = (np.array(setting[name], dtype=float) for name in ("below", "above"))
    try:
        above, below = np.broadcast_arrays(above, below)
    except ValueError:
        raise ValueError(
            f"below has shape {below.shape} and above {above.shape}. Give each one number, or one "
            "for each output."
        ) from None
    # A bound that no output can reach does no harm beside one that it can.
    nearest = np.fmin(np.abs(above), np.abs(below))
    if (nearest > MAX_OUTPUT_SIZE).any():
        raise ValueError(
            f"A threshold has the size {np.nanmax(nearest):.3g}, past the limit of "
            f"{MAX_OUTPUT_SIZE:g} on outputs, so no run can pass it. Rescale the output, or leave "
            "it out of the event."
        )
    if (is_empty := above >= below).any():
        raise ValueError(
            f"No value is both above {above[is_empty][0]} and below {below[is_empty][0]}. For two "
            "tails, join two events with |."
        )


class Clause(NamedTuple):
    """Any or all of its `parts`, which are further clauses and the positions of intervals."""

    needs_all: bool
    parts: tuple[Any, ...]

    def join(self, margins: Floats) -> Floats:
        """Return the margin of the clause, given those of all intervals along the last axis."""
        found = [part.join(margins) for part in self.parts if isinstance(part, Clause)]
        pick = np.maximum if self.needs_all else np.minimum
        if own := [part for part in self.parts if not isinstance(part, Clause)]:
            found.append(pick.reduce(margins.take(own, axis=-1), axis=-1))
        return reduce(pick, found)


@dataclass(frozen=True, eq=False)
class Thresholds:
    """An event as a `clause` on whether `outputs` lie strictly between their `low` and `high`.

    A complement is written as the intervals beside the original one. So the event grows as any
    margin falls, and moving them all gives its least and its greatest extent.
    """

    outputs: Integers
    low: Floats
    high: Floats
    if_absent: Flags
    """Whether an absent output counts as inside each interval, as it does for a complement."""
    clause: Clause

    @property
    def key(self) -> tuple[object, ...]:
        """What is equal for equal limits."""
        arrays = self.outputs, self.low, self.high, self.if_absent
        return *(array.tobytes() for array in arrays), self.clause

    @property
    def is_closed(self) -> Flags:
        """Which thresholds lie one float beyond a round number, so as to include that number."""
        ends = np.where(np.isfinite(self.high), self.high, -self.low)
        inner = np.nextafter(ends, -np.inf)
        is_round = np.array([float(f"{end:.{_ROUND_DIGITS}g}") == end for end in inner])
        return is_round & (ends != 0)

    def select(self, values: Values, points: Floats) -> Floats:
        """Return the columns of the event's outputs, for runs at these `points`.

        An absent output gets the margin of the nearest run that has it, on its own side.
        """
        selected = np.real(values[:, self.outputs])
        for k in np.flatnonzero(np.isnan(selected).any(axis=0)):
            gaps, (low, high) = np.isnan(selected[:, k]), (self.low[k], self.high[k])
            sizes = np.abs(margin_of(selected[~gaps, k], low, high))
            margins = (
                sizes[cdist(points[gaps], points[~gaps]).argmin(axis=1)] if len(sizes) else 1.0
            )
            margins = np.where(margins > 0, margins, 1.0) * (-1 if self.if_absent[k] else 1)
            selected[gaps, k] = high + margins if np.isfinite(high) else low - margins
        return selected

    def margins(self, selected: Floats) -> Floats:
        """Return the margin of each of the event's outputs. That of an absent one is infinite."""
        margins = margin_of(selected, self.low, self.high)
        gaps = np.isnan(selected)
        return (
            np.where(gaps, np.where(self.if_absent, -np.inf, np.inf), margins)
            if gaps.any()
            else margins
        )

    def join(self, margins: Floats) -> Floats:
        """Return the margin of the system, which is negative in the event. One margin is that."""
        return margins[..., 0] if margins.shape[-1] == 1 else self.clause.join(margins)


def margin_of(values: Floats, low: Floats, high: Floats) -> Floats:
    """Return how far each value is from its interval, and a negative number inside it."""
    return np.maximum(low - values, values - high)


def thresholds_for(
    event: Mapping[str, Any], shape: tuple[int, ...], names: Sequence[str] | None
) -> Thresholds:
    """Return the limits of an event's setting, or say why it does not fit such an output."""
    intervals: dict[tuple[int, float, float, bool], int] = {}

    def place(*interval: Any) -> int:
        return intervals.setdefault(interval, len(intervals))

    def clause(own: Mapping[str, Any], is_negated: bool) -> Clause:
        if len(own.get("parts", ())) == 1:
            return clause(own["parts"][0], not is_negated)
        parts: list[Any] = [clause(part, is_negated) for part in own.get("parts", ())]
        for k, low, high in () if parts else _intervals(own, shape, names):
            if not is_negated:
                parts.append(place(k, low, high, False))
                continue
            sides = (-np.inf, np.nextafter(low, np.inf)), (np.nextafter(high, -np.inf), np.inf)
            beside = [place(k, *ends, True) for ends in compress(sides, np.isfinite([low, high]))]
            parts.append(beside[0] if len(beside) == 1 else Clause(False, tuple(beside)))
        if len(parts) == 1 and isinstance(parts[0], Clause):
            return parts[0]
        return Clause((own["system"] == "all") != is_negated, tuple(parts))

    root = clause(event, False)
    outputs, low, high, if_absent = map(np.array, zip(*intervals, strict=True))
    return Thresholds(outputs, low, high, if_absent, root)


def _intervals(
    event: Mapping[str, Any], shape: tuple[int, ...], names: Sequence[str] | None
) -> Iterator[tuple[int, float, float]]:
    """Return the output and the two ends of each interval of an event that has no parts."""
    output, counts = event["output"], np.ones(1, dtype=int)
    if isinstance(output, list):
        groups = [np.ravel(_positions(item, shape, names)) for item in output]
        positions, shape = np.concatenate(groups), (len(groups),)
        counts = np.array([len(group) for group in groups])
    elif output is None:
        positions = np.arange(math.prod(shape))
    else:
        positions = _positions(output, shape, names)
        shape = positions.shape
    ends = []
    for name, missing in (("above", -np.inf), ("below", np.inf)):
        given = np.array(event[name], dtype=float)
        if name in event.get("names", ()):
            option = {"names": event["names"][name], "values": given, "kind": "field"}
            own = (
                output
                if isinstance(output, list)
                else names and [names[int(k)] for k in positions.flat]
            )
            given = by_output(option, own and [*map(str, own)], shape, name)
        try:
            ends.append(np.broadcast_to(np.where(np.isnan(given), missing, given), shape or (1,)))
        except ValueError:
            raise ValueError(
                f"{name} has shape {given.shape}, but the event's outputs have shape {shape}."
            ) from None
    low, high = (np.repeat(end.ravel(), counts) for end in ends)
    return zip(positions.ravel().tolist(), low.tolist(), high.tolist(), strict=True)


def _positions(item: int | str, shape: tuple[int, ...], names: Sequence[str] | None) -> Integers:
    """Return the position of an output, or those of all entries of a named array."""
    item = position_of(names, item, "output")
    entries = entries_of(names, item) if names and isinstance(item, str) else None
    return np.array(pick_output(shape, names, item)) if entries is None else entries


def check_event_tolerances(tolerances: dict[str, Any]) -> None:
    """Raise unless the tolerances suit a probability."""
    if tolerances["aggregate"]:
        raise ValueError("aggregate is for the RMS error of a field. Leave it out for an event.")
    for name, value in tolerances.items():
        if isinstance(value, list | dict):
            raise ValueError(f"{name} must be one number for an event, got {reprlib.repr(value)}.")
