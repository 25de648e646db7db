"""The schema, and the one rule by which labels are matched with its names.

Named outputs are kept flat, with a name for each entry: ``u`` of shape (2,) is ``u[0]``, ``u[1]``.
"""

import math
import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._wording import listing, name_inputs, name_outputs, output_label, plural
from ._groups import ENTRY, OutputGroups, stem

Kind: TypeAlias = Literal["name", "column", "field"]
"""The names of a dict must match. The columns of a table may also be unrelated to ours, and the
fields of a tuple, an array or a function, which have an order of their own, may be so in part."""

# This is how we, OpenTURNS, pandas and polars call columns that have no name.
_NUMBERED = re.compile(r"([xXyYv]|column_|)(\d+)")


@dataclass(frozen=True)
class Schema:
    """What the inputs and the outputs of a model are called, and the shape of one result."""

    input_names: tuple[str, ...]
    output_shape: tuple[int, ...] = ()
    output_names: tuple[str, ...] | None = None
    categories: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    source: Literal["model", "data", None] = "model"
    """What the outputs are known from. The order of the user's data gives way to the model's."""
    other_order: tuple[str, ...] | None = None
    """The inputs as the caller listed them, if a stored study has them in another order."""
    coordinates: Mapping[str, Any] = field(default_factory=dict)
    """The ``values`` and the ``label`` of each curve's axis. The name ``""`` serves any curve."""
    drifting: tuple[str, ...] = ()
    """The curves whose index changed between runs."""
    unseen: frozenset[str] = frozenset()
    """The names that have been absent from every run, so that their shape is still open."""
    keeps_missing: bool = False
    """Whether a NaN in a result means that this entry is absent."""

    @cached_property
    def groups(self) -> OutputGroups:
        """The outputs that are judged together."""
        return OutputGroups(self.output_shape, self.output_names)

    def with_outputs(
        self,
        shape: tuple[int, ...],
        names: Sequence[str] | None,
        source: Literal["model", "data", None] = "model",
    ) -> "Schema":
        """Return the schema of the same inputs with these outputs."""
        own = tuple(names) if names else None
        return replace(self, output_shape=shape, output_names=own, source=source)

    def of_inputs(self, inputs: "Schema") -> "Schema":
        """Return the schema of the same outputs with other `inputs`."""
        own = ("input_names", "categories", "other_order")
        return replace(self, **{name: getattr(inputs, name) for name in own})

    def of_outputs(self, positions: Integers) -> "Schema":
        """Return the schema of the flattened outputs at `positions`, in the shape of those."""
        names, axes = self.output_names, self.coordinates
        if axes and not names:
            firsts: Any = positions.reshape(len(positions), -1)[:, 0] if positions.ndim else []
            rows = (k // math.prod(self.output_shape[1:]) for k in firsts)
            axes = {"": {**axes[""], "values": [axes[""]["values"][k] for k in rows]}}
        chosen = names and [names[k] for k in positions.ravel()]
        return replace(self.with_outputs(positions.shape, chosen), coordinates=axes)

    def axis(self) -> tuple[Floats, str] | None:
        """Return the coordinate of each output and their label, if they are one curve with any."""
        if len(names := [*self.groups.members] or [""]) > 1:
            return None
        axis = self.coordinates.get(names[0]) or self.coordinates.get("")
        found = [ENTRY.fullmatch(name) for name in self.output_names or ()]
        rows = [int(match[2].split(", ")[0]) for match in found if match]
        rows = rows or [*range(math.prod(self.output_shape))]
        if axis is None or len(set(rows)) < len(rows) or max(rows) >= len(axis["values"]):
            return None
        return np.array(axis["values"])[rows], axis["label"]

    @property
    def is_drifting(self) -> Flags:
        """Which flattened outputs belong to a curve whose index changed."""
        flags = np.full(math.prod(self.output_shape), "" in self.drifting)
        for name in self.drifting:
            flags[self.groups.members.get(name, [])] = True
        return flags

    def label(self, position: int) -> str:
        """Return the name of a flattened output, or the subscript that selects it."""
        return output_label(self.output_shape, self.output_names, position)

    def inputs_in_words(self, positions: Sequence[int]) -> str:
        """Return a phrase for some inputs, or for all if there are no `positions`."""
        return name_inputs(self.input_names, positions) if positions else "the inputs"

    def outputs_in_words(self, outputs: Flags) -> str:
        """Return a phrase for the flattened outputs that are marked."""
        if len(outputs) > 1 and outputs.all():
            return "all outputs"
        if self.output_names and (self.groups.sizes[outputs] > 1).any():
            parts = []
            for name, own in self.groups.members.items():
                if (count := len(marked := own[outputs[own]])) == len(own) > 1:
                    parts.append(name)
                elif count > 2:
                    parts.append(f"{name} ({count:,} of its {len(own):,} entries)")
                else:
                    parts += [self.output_names[k] for k in marked]
            return f"{plural('output', len(parts))} {listing(parts)}"
        return name_outputs(self.output_shape, self.output_names, np.flatnonzero(outputs).tolist())

    def two_orders(self, subject: str) -> str:
        """Return a sentence on something without names, where there is an `other_order`."""
        return (
            f"{subject} could have the inputs in the stored order, {quoted(self.input_names)}, or "
            f"in that of distribution, {quoted(self.other_order or ())}. Use names, or list "
            "distribution in the stored order."
        )


def quoted(names: Sequence[str]) -> str:
    """Return a short list of names."""
    return listing([str.__repr__(name) for name in names], 10)


def are_placeholders(names: Sequence[str]) -> bool:
    """Say whether `names` only number the columns."""
    found = [_NUMBERED.fullmatch(name) for name in names]
    counts = [int(match[2]) for match in found if match]
    if len(counts) < len(names):
        return not any(names)
    return counts == sorted(counts) or all(map(str.isdigit, names))


def are_default(names: Sequence[str]) -> bool:
    """Say whether `names` are those that we or OpenTURNS give to inputs that have none."""
    return all(name in (f"x{j}", f"X{j}") for j, name in enumerate(names))


def match_names(
    names: Sequence[str],
    wanted: Sequence[str],
    kind: Kind,
    subject: str,
    role: Literal["inputs", "outputs"],
    *,
    strict: bool = False,
) -> Integers | None:
    """Return where each of `wanted` is among `names`, or None if they go by position.

    If the match is `strict`, columns that are unrelated to ours go by position only where one of
    the two sides is merely numbered.
    """
    if tuple(names) == tuple(wanted):
        return None
    places, known = {name: k for k, name in enumerate(names)}, set(wanted)
    if len(places) == len(names) == len(wanted) and places.keys() == known:
        return np.array([places[name] for name in wanted])
    # Libraries count from 0. Names such as x1 and x2 on both sides are the user's own.
    is_numbered = are_placeholders(names) and len(names) == len(wanted)
    is_numbered = is_numbered and (names[0] in ("x0", "X0") or wanted[0] in ("x0", "X0"))
    if kind != "name" and is_numbered:
        return None
    spelt = {name.strip().casefold(): k for k, name in enumerate(wanted)}
    spelt.update({name: k for k, name in enumerate(wanted)})
    meant = (spelt.get(name, spelt.get(name.strip().casefold(), k)) for k, name in enumerate(names))
    moved = next(((k, j) for k, j in enumerate(meant) if k != j), None)
    is_unnamed = are_placeholders(names) or are_placeholders(wanted)
    is_unrelated = known.isdisjoint(names) and (is_unnamed or not strict)
    is_in_order = kind == "field" and len(names) == len(wanted)
    if moved is None and kind != "name" and (is_unrelated or is_in_order):
        return None
    faults = {
        "has the unknown": [name for name in places if name not in known],
        "lacks the": [name for name in wanted if name not in places],
        "repeats the": [name for name, count in Counter(names).items() if count > 1],
    }
    noun = "column" if kind == "column" else "name"
    said = [f"{verb} {plural(noun, len(n))} {quoted(n)}" for verb, n in faults.items() if n]
    readings = ""
    if moved is not None and kind != "name" and len(names) == len(wanted):
        k, j = moved
        readings = f" By position {names[k]!r} would be {wanted[k]!r}, and by name {wanted[j]!r}."
    raise ValueError(
        f"{subject} {' and '.join(said) or f'has {noun}s that cannot be told apart'}.{readings} "
        f"Its {noun}s must be the {role}: {quoted(stems(wanted) if role == 'outputs' else wanted)}."
    )


def entries_of(names: Sequence[str], key: str) -> Integers | None:
    """Return where `key` is among flat names, in its own shape, or None if it is not there."""
    if key in names:
        return np.array(names.index(key))
    found = ((k, ENTRY.fullmatch(name)) for k, name in enumerate(names) if name.startswith(key))
    places = {tuple(map(int, m[2].split(", "))): k for k, m in found if m and m[1] == key}
    if not places:
        return None
    shape = tuple(top + 1 for top in max(places))
    if math.prod(shape) == len(places) and all(index in places for index in np.ndindex(shape)):
        return np.reshape([places[index] for index in np.ndindex(shape)], shape)
    return np.array(list(places.values()))


def stems(names: Sequence[str]) -> list[str]:
    """Return the names without their subscripts, each once."""
    return list(dict.fromkeys(map(stem, names)))


def position_of(names: Sequence[str] | None, item: Any, noun: str) -> Any:
    """Return `item`, or the name that it spells if it is an integer that can only be that."""
    if not names or isinstance(item, bool) or not isinstance(item, numbers.Integral):
        return item
    number, places = int(item), entries_of(names, str(item))
    if places is None or (not places.ndim and places == number):
        return item
    if -len(names) <= number < len(names):
        raise ValueError(
            f"{number} could be the {noun} named '{number}', or the one at that position, which is "
            f"{names[number]!r}. Give the name as a string."
        )
    return str(number)


def pick_output(shape: tuple[int, ...], names: Sequence[str] | None, output: object) -> int:
    """Return the position in the flattened output of one that is given by name or position."""
    size, output = math.prod(shape), position_of(names, output, "output")
    if isinstance(output, numbers.Integral) and -size <= int(output) < size:
        return int(output) % size
    if isinstance(output, str):
        for position in range(size):
            if output_label(shape, names, position) == output:
                return position
    raise ValueError(
        f"output must be a position from 0 to {size - 1} or a name such as "
        f"{output_label(shape, names, 0)!r}, got {output!r}."
    )


def input_position(names: Sequence[str], item: object) -> int:
    """Return the position of an input that is given by name or by position."""
    item = position_of(names, item, "input")
    if isinstance(item, str):
        if item not in names:
            raise ValueError(f"There is no input {item!r}. The inputs are {quoted(names)}.")
        return names.index(item)
    if isinstance(item, bool) or not isinstance(item, numbers.Integral):
        raise TypeError(f"An input is given by its name or its position, got {item!r}.")
    if not -len(names) <= int(item) < len(names):
        raise ValueError(f"There is no input {item}: positions run from 0 to {len(names) - 1}.")
    return int(item) % len(names)


def row_order(rows: Any, wanted: Any, subject: str, other: str) -> Integers | None:
    """Return where each of the row labels `wanted` is among `rows`, or None to go by position.

    The labels 0, 1, 2, ... may be a table's own, or those of any new one, so they decide nothing.
    """
    if rows is None or wanted is None or len(rows) != len(wanted):
        return None
    if hasattr(rows, "equals") and rows.equals(wanted):
        return None
    own, theirs = list(rows), list(wanted)
    places = {label: k for k, label in enumerate(own)}
    pairs = enumerate(zip(own, theirs, strict=True))
    k = next((k for k, (a, b) in pairs if b in places and a is not b and a != b), None)
    if k is None:
        return None
    is_same, is_counted = Counter(own) == Counter(theirs), [*range(len(own))] in (own, theirs)
    if is_same and not is_counted and len(places) == len(own):
        return np.array([places[label] for label in theirs])
    if is_counted and not is_same:
        return None
    raise ValueError(
        f"The rows of {subject} and of {other} have {'the same' if is_same else 'some'} labels in "
        f"another order. Row {k} of {other} goes with row {k} of {subject} by position, and with "
        f"row {places[theirs[k]]} by its label. Align them first, as with y.loc[x.index], or drop "
        "the labels, as with y.to_numpy()."
    )
