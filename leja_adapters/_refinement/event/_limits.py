"""An event in terms of the flattened output."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._names import entries_of
from ..._types import Flags, Floats, Integers, Values
from ..._wording import pick_output

_ROUND_DIGITS = 12  # A number that so many digits give exactly is round.


@dataclass(frozen=True, eq=False)
class Limits:
    """The event that any, or all, of the `outputs` lie strictly between their `low` and `high`."""

    outputs: Integers
    low: Floats
    high: Floats
    needs_all: bool = False

    @property
    def key(self) -> tuple[object, ...]:
        """What is equal for equal limits."""
        return self.outputs.tobytes(), self.low.tobytes(), self.high.tobytes(), self.needs_all

    @property
    def is_closed(self) -> Flags:
        """Which thresholds lie one float beyond a round number, so as to include that number."""
        ends = np.where(np.isfinite(self.high), self.high, -self.low)
        inner = np.nextafter(ends, -np.inf)
        is_round = np.array([float(f"{end:.{_ROUND_DIGITS}g}") == end for end in inner])
        return is_round & (ends != 0)

    def select(self, values: Values) -> Floats:
        """Return the columns of the event's outputs."""
        return np.real(values[:, self.outputs])

    def margins(self, selected: Floats) -> Floats:
        """Return the margin of each of the event's outputs."""
        return margin_of(selected, self.low, self.high)

    def join(self, margins: Floats) -> Floats:
        """Return the margin of the system, which is negative in the event."""
        return margins.max(axis=-1) if self.needs_all else margins.min(axis=-1)


@dataclass(frozen=True, eq=False)
class EventGoal:
    """An event that a study is refined for."""

    limits: Limits
    seed: int
    since: int
    """The number of runs that had been chosen when it was set."""


def margin_of(values: Floats, low: Floats, high: Floats) -> Floats:
    """Return how far each value is from its interval, and a negative number inside it."""
    return np.maximum(low - values, values - high)


def limits_for(
    event: Mapping[str, Any], shape: tuple[int, ...], names: Sequence[str] | None
) -> Limits:
    """Return the limits of an event's setting, or say why it does not fit such an output."""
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
        try:
            ends.append(np.broadcast_to(np.where(np.isnan(given), missing, given), shape or (1,)))
        except ValueError:
            raise ValueError(
                f"{name} has shape {given.shape}, but the event's outputs have shape {shape}."
            ) from None
    low, high = (np.repeat(end.ravel(), counts) for end in ends)
    return Limits(positions.ravel(), low, high, event["system"] == "all")


def _positions(item: int | str, shape: tuple[int, ...], names: Sequence[str] | None) -> Integers:
    """Return the position of an output, or those of all entries of a named array."""
    entries = entries_of(names, item) if names and isinstance(item, str) else None
    return np.array(pick_output(shape, names, item)) if entries is None else entries
