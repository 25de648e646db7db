"""The flattened outputs in groups that share a unit: each named number, and each curve."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import TINY, Flags, Floats, Integers, Values

ENTRY = re.compile(r"(.+)\[(\d+(?:, \d+)*)\]", re.DOTALL)

_CURVE = 20  # A shorter axis without names may well list quantities in different units.
_NEGLIGIBLE = 0.1  # An entry with this share of its curve's largest deviation hardly shows in it.


def stem(name: str) -> str:
    """Return a name without its subscript."""
    return match[1] if name.endswith("]") and (match := ENTRY.fullmatch(name)) else name


@dataclass(frozen=True)
class OutputGroups:
    """The outputs of one name are a group, and so are those along a long axis without names.

    Arrays have an entry for each flattened output, unless they say otherwise.
    """

    shape: tuple[int, ...]
    names: Sequence[str] | None

    @cached_property
    def members(self) -> dict[str, Integers]:
        """The positions of each name's entries. It is empty if the outputs have no names."""
        found: dict[str, list[int]] = {}
        for position, name in enumerate(self.names or ()):
            found.setdefault(stem(name), []).append(position)
        return {name: np.array(positions) for name, positions in found.items()}

    @cached_property
    def numbers(self) -> Integers:
        """The number of each output's group."""
        short = [n if n < _CURVE else 1 for n in self.shape]
        numbers = np.broadcast_to(np.arange(math.prod(short)).reshape(short), self.shape).flatten()
        for number, positions in enumerate(self.members.values()):
            numbers[positions] = number
        return numbers

    @cached_property
    def sizes(self) -> Integers:
        """The number of entries in each output's group."""
        return np.bincount(self.numbers)[self.numbers]

    def largest(self, values: Values) -> Floats:
        """Return the largest of some sizes in each output's group."""
        tops = np.zeros(len(values))
        np.maximum.at(tops, self.numbers, values)
        return tops[self.numbers]

    def all(self, flags: Flags) -> Flags:
        """Say for each output whether its whole group is marked."""
        return self.largest(~flags) == 0

    def rms(self, values: Floats) -> Floats:
        """Return the root mean square of some sizes over each output's group."""
        unit = np.maximum(self.largest(np.where(np.isinf(values), 0.0, values)), TINY)
        squares = np.bincount(self.numbers, (values / unit) ** 2)
        return unit * np.sqrt(squares[self.numbers] / self.sizes)

    def are_negligible(self, std: Floats, error: Floats) -> Flags:
        """Say which entries hardly vary beside their curve, even with their error added."""
        return np.hypot(std, error) < _NEGLIGIBLE * self.largest(std)


@dataclass(frozen=True)
class FairShares:
    """Weights under which every group has the same say in a refinement, whatever its size."""

    groups: OutputGroups
    by_entry: bool
    """Whether each entry counts on its own scale, and not on that of its curve."""

    def __call__(self, slopes: Floats, spread: Floats) -> Floats:
        """Return the weights for this `spread`, which the `slopes` take to the outputs' units."""
        own = slopes * spread
        scale = (own if self.by_entry else self.groups.rms(own)) * np.sqrt(self.groups.sizes)
        return np.divide(slopes, scale, out=np.zeros(len(own)), where=own > 0)
