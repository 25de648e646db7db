"""The runs that the user gave to a study."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._arrays import point_key
from ..._types import Flags, Floats, Values
from ._events import Added


class GivenRuns:
    """The rows of all `Added` events, end to end."""

    def __init__(self) -> None:
        self.shape: tuple[int, ...] | None = None
        self.names: list[str] | None = None
        """The shape and the names of their outputs, once a row has succeeded."""
        self.standard: list[Floats] = []
        self.physical: list[Floats] = []
        self._values: list[Values | None] = []
        self._rows: dict[bytes, list[int]] = {}

    def __len__(self) -> int:
        return len(self._values)

    @property
    def succeeded(self) -> list[int]:
        """The rows that have a value."""
        return [row for row, value in enumerate(self._values) if value is not None]

    @property
    def failed(self) -> list[Floats]:
        """The points of the others."""
        return [x for x, value in zip(self.physical, self._values, strict=True) if value is None]

    def extend(self, added: Added) -> None:
        """Take in more rows."""
        good = _are_finite(added.values)
        if good.any():
            self.shape, self.names = added.values.shape[1:], self.names or added.names
        for point, value, is_good in zip(added.physical, added.values, good, strict=True):
            self._rows.setdefault(point_key(point), []).append(len(self))
            self._values.append(value.reshape(-1) if is_good else None)
        self.standard.extend(added.standard)
        self.physical.extend(added.physical)

    def values(self, rows: Sequence[int], names: Sequence[str] | None) -> Values:
        """Return the flat values of rows that succeeded, in the order of the model's `names`."""
        values = np.reshape([self._values[row] for row in rows], (-1, math.prod(self.shape or ())))
        if names and self.names and sorted(names) == sorted(set(self.names)):
            return values[:, [self.names.index(name) for name in names]]
        return values

    def row_at(self, point: Floats) -> int | None:
        """Return the first row that succeeded at exactly this physical point."""
        rows = self._rows.get(point_key(point), ())
        return next((row for row in rows if self._values[row] is not None), None)

    def are_new(self, added: Added) -> Flags:
        """Say which rows are not here yet, so that the same data can be given again."""
        known = Counter(map(_row_key, self.physical, self._values))
        new = np.ones(len(added.values), dtype=bool)
        for row, is_good in enumerate(_are_finite(added.values)):
            key = _row_key(added.physical[row], added.values[row] if is_good else None)
            new[row], known[key] = known[key] <= 0, known[key] - 1
        return new


def _row_key(point: Floats, value: Values | None) -> tuple[bytes, int]:
    return point_key(point), 0 if value is None else hash((value + 0j).tobytes())


def _are_finite(values: Values) -> Flags:
    return np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))
