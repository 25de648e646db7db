"""A growing sparse grid: its indices, the model's values there, and their surpluses."""

from array import array
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Floats, Integers, Values
from ._index_sets import Index, dense_indices, lowered
from ._newton import Axis, NewtonPolynomial, polynomial_on

_WAITING, _KNOWN, _HOLE = range(3)


class _Entries:
    """The ``(input, level)`` pairs of many indices, end to end."""

    def __init__(self, indices: Sequence[Index] = ()) -> None:
        self.starts, self.inputs, self.levels = array("q"), array("q"), array("q")
        for index in indices:
            self.append(index)

    def append(self, index: Index) -> None:
        self.starts.append(len(self.inputs))
        for j, level in index or ((0, 0),):
            self.inputs.append(j)
            self.levels.append(level)


class SparseGrid:
    """A downward-closed set with one row for each index, in the order of their addition.

    A row has no value while its run is pending, or if it failed. Such a row becomes a *hole*
    once a row above it has a value. Here a hole has the surplus 0; the estimators do better.
    """

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = axes
        self.indices: list[Index] = []
        self.rows: dict[Index, int] = {}
        self.order: list[int] = []
        """The rows with values, as these arrived."""
        self.free_inputs = sum(axis.rule.capacity > 1 for axis in axes)
        """How many inputs have more than one value."""
        self.unordered = np.array([axis.rule.is_unordered for axis in axes])
        """Which inputs are categories."""
        self.holes: dict[int, dict[int, float]] = {}
        """The response of each surplus to a unit change in the value of each hole."""
        self.nearby: dict[int, tuple[Floats, Values]] = {}
        """Some holes have a point close to their own, and the model's value there."""
        self.magnitude: Floats = np.zeros(1)
        """The size of each output, with values at far nodes counted as little as their terms."""
        self.varied = np.zeros(len(axes), dtype=bool)
        """Which inputs have left their start in a row with a value."""
        self._entries = _Entries()
        self._start = np.array([axis.nodes[0] for axis in axes])
        self._levels = np.zeros((0, len(axes)), dtype=np.int16)
        self._parents = np.zeros((0, len(axes)), dtype=np.int32)
        self._state = np.zeros(0, dtype=np.int8)
        self._measures = np.zeros((0, 3))
        self._values = self._surpluses = self._coefficients = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def levels(self) -> Integers:
        """The indices as an array, ``(rows, d)``."""
        return self._levels[: len(self)]

    @property
    def known(self) -> Flags:
        """Which rows have a value."""
        return self._state[: len(self)] == _KNOWN

    @property
    def entered(self) -> Flags:
        """Which rows are terms of the interpolant: those with a value, and the holes."""
        return self._state[: len(self)] != _WAITING

    @property
    def norms(self) -> Floats:
        """The L2 norm of each L_i."""
        return self._measures[: len(self), 0]

    @property
    def leads(self) -> Floats:
        """The size of the top orthonormal coefficient of each L_i."""
        return self._measures[: len(self), 1]

    @property
    def noise_gains(self) -> Floats:
        """The standard deviation of each surplus under unit noise in the values."""
        return self._measures[: len(self), 2]

    @property
    def values(self) -> Values:
        """The model's values, ``(rows, m)``, 0 where there is none."""
        return self._values[: len(self)]

    @property
    def surpluses(self) -> Values:
        """The surpluses s_i, ``(rows, m)``, 0 where there is no value."""
        return self._surpluses[: len(self)]

    @property
    def coefficients(self) -> Values:
        """The orthonormal coefficients that go with `surpluses`."""
        return self._coefficients[: len(self)]

    def maximal(self, rows: Flags) -> Flags:
        """Return those of `rows` that have none of `rows` one level above them."""
        owners = np.repeat(
            np.arange(len(self)), np.diff(self._entries.starts, append=len(self._entries.inputs))
        )
        parents = self._parents[owners, np.array(self._entries.inputs)]
        maximal = rows.copy()
        maximal[parents[rows[owners]]] = False
        return maximal

    def has_nodes(self, index: Index) -> bool:
        """Say whether every input has a node at its level in `index`."""
        return all(level < len(self.axes[j].nodes) for j, level in index)

    def admits(self, index: Index) -> bool:
        """Say whether `index` has its nodes, and its parents in the grid."""
        parents = (lowered(index, place) for place in range(len(index)))
        return self.has_nodes(index) and all(parent in self.rows for parent in parents)

    def point(self, index: Index) -> Floats:
        """Return the point y_i that `index` owns."""
        point = self._start.copy()
        for j, level in index:
            point[j] = self.axes[j].nodes[level]
        return point

    def parent(self, row: int, j: int) -> int:
        """Return the row one level below `row` in input `j`."""
        return self._parents.item(row, j)

    def parents(self, row: int) -> list[int]:
        """Return the rows one level below `row`."""
        return [self.parent(row, j) for j, _ in self.indices[row]]

    def rows_below(self, index: Index) -> list[int]:
        """Return the rows of the parents of an admissible `index`."""
        return [self.rows[lowered(index, place)] for place in range(len(index))]

    def add(self, index: Index) -> None:
        """Give an admissible `index` the next row, as yet without a value."""
        row = len(self)
        if row == len(self._state):
            size = max(16, row * 3 // 2)
            self._levels, self._parents = _grown(self._levels, size), _grown(self._parents, size)
            self._state = _grown(self._state, size)
            self._measures, self._values = _grown(self._measures, size), _grown(self._values, size)
            self._surpluses = _grown(self._surpluses, size)
            self._coefficients = _grown(self._coefficients, size)
        for (j, level), parent in zip(index, self.rows_below(index), strict=True):
            self._levels[row, j], self._parents[row, j] = level, parent
        self.indices.append(index)
        self._entries.append(index)
        self.rows[index] = row
        self._measure(row)

    def set_value(self, row: int, value: Values) -> None:
        """Store the model's value at `row` and bring the surpluses up to date."""
        if not self.order:
            self._values, self._surpluses, self._coefficients = (
                np.zeros((len(self._state), len(value))) for _ in range(3)
            )
        if np.iscomplexobj(value) and not np.iscomplexobj(self._values):
            self._values, self._surpluses, self._coefficients = (
                a.astype(complex) for a in (self._values, self._surpluses, self._coefficients)
            )
        self._values[row] = value
        self.magnitude = np.maximum(self.magnitude, np.abs(value) * min(self.norms[row], 1.0))
        self.order.append(row)
        self.varied[[j for j, _ in self.indices[row]]] = True
        self.nearby.pop(row, None)
        if row in self.holes:
            self._state[row] = _KNOWN
            for above in sorted(self.holes.pop(row)):
                if self._state[above] == _KNOWN:
                    self._update_surplus(above, self._box(above))
        else:
            self._enter(row, _KNOWN)

    def set_nearby(self, row: int, point: Floats, value: Values) -> None:
        """Make a row without a value a hole, for which a run at `point` stands in."""
        self.nearby[row] = point, value
        if row not in self.holes:
            self._enter(row, _HOLE)

    def basis(self, points: Floats, indices: Sequence[Index] | None = None) -> Floats:
        """Return L_i at the points, ``(indices, points)``, for the grid's own indices or others."""
        tables = [axis.basis(points[:, j]) for j, axis in enumerate(self.axes)]
        offsets = np.cumsum([0, *map(len, tables)])
        entries = self._entries if indices is None else _Entries(indices)
        slots = offsets[np.array(entries.inputs)] + np.array(entries.levels)
        return np.multiply.reduceat(np.concatenate(tables)[slots], np.array(entries.starts), axis=0)

    def projection_matrices(self) -> list[Floats]:
        """Return each input's map from Newton to orthonormal coefficients."""
        return [axis.projection_matrix(axis.used) for axis in self.axes]

    def polynomial(self, surpluses: Values, further: Sequence[Index] = ()) -> NewtonPolynomial:
        """Return the polynomial with these `surpluses` on the entered rows and `further` terms."""
        levels = np.concatenate([self.levels[self.entered], dense_indices(further, len(self.axes))])
        return polynomial_on(self.axes, levels, surpluses)

    def _measure(self, row: int) -> None:
        norm = lead = gain = 1.0
        for j, level in self.indices[row]:
            factors = self.axes[j].measures[level]
            norm, lead, gain = norm * factors[0], lead * factors[1], gain * factors[2]
        self._measures[row] = norm, lead, gain

    def rebuild(self) -> None:
        """Start again from the values, after a node has moved and changed the basis above it."""
        self._start = np.array([axis.nodes[0] for axis in self.axes])
        for row in range(len(self)):
            self._measure(row)
        self._state[:] = _WAITING
        self._surpluses[:] = self._coefficients[:] = 0
        self.holes.clear()
        for row in sorted([*self.order, *self.nearby]):
            self._enter(row, _HOLE if row in self.nearby else _KNOWN)

    def _enter(self, row: int, state: int) -> None:
        box, index = self._box(row), self.indices[row]
        self._state[row] = state
        if state == _HOLE:
            self.holes[row] = {}
        if not (self._state[box] == _KNOWN).all():
            for below in np.sort(box[self._state[box] == _WAITING]).tolist():
                self._enter(below, _HOLE)
            responses = _outer([self.axes[j].differences[level] for j, level in index])
            for place in np.flatnonzero(self._state[box] == _HOLE):
                self.holes[int(box[place])][row] = float(responses[place])
        if state == _KNOWN:
            self._update_surplus(row, box)

    def _update_surplus(self, row: int, box: Integers) -> None:
        """Set s_i = f(y_i) - sum of s_k L_k(y_i) over k < i; no other term counts at y_i."""
        index = self.indices[row]
        basis = _outer([self.axes[j].newton[level] for j, level in index])
        surplus = self._values[row] - basis[:-1] @ self._surpluses[box[:-1]]
        projection = _outer([self.axes[j].projections[level] for j, level in index])
        self._coefficients[box] += projection[:, None] * (surplus - self._surpluses[row])
        self._surpluses[row] = surplus

    def _box(self, row: int) -> Integers:
        """Return the rows of all indices at or below that of `row`, in the order of `_outer`."""
        box = np.array([row])
        for j, level in reversed(self.indices[row]):
            layers = [box]
            for _ in range(level):
                layers.append(self._parents[layers[-1], j])
            box = np.concatenate(layers[::-1])
        return box


def _outer(vectors: list[Floats]) -> Floats:
    return reduce(np.multiply.outer, vectors).ravel() if vectors else np.ones(1)


def _grown(old: NDArray, size: int) -> NDArray:
    grown = np.zeros((size, *old.shape[1:]), dtype=old.dtype)
    grown[: len(old)] = old
    return grown
