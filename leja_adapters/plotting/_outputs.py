"""Picking one of a model's outputs."""

import math
import numbers
from collections.abc import Sequence
from typing import TypeAlias

from .._surrogate._wording import output_label

Output: TypeAlias = int | str | None


def pick_output(shape: tuple[int, ...], names: Sequence[str] | None, output: object) -> int:
    """Return the position in the flattened output of one that is given by name or position."""
    size = math.prod(shape)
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
