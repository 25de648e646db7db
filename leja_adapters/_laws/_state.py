"""Variables as JSON data and arrays, and back. What variables share is stored once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from ._chebyshev import DEGREE
from ._measures import NORMAL, DiscreteMeasure, Measure, TableMeasure
from ._table import DensityTable, Stretch
from ._variables import GaussianVariable, RosenblattVariable, ScaledVariable, Variable


class Writer:
    """Collects records, which refer to earlier ones by position, and one array of numbers."""

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []
        self._parts: list[Floats] = [np.empty(0)]
        self._size = 0
        self._seen: dict[int, int] = {}

    def numbers(self, values: Any) -> list[int]:
        """Store numbers, which unlike JSON's may be infinite; return their start and stop."""
        self._parts.append(np.asarray(values, dtype=float).ravel())
        self._size += len(self._parts[-1])
        return [self._size - len(self._parts[-1]), self._size]

    def array(self) -> Floats:
        """Return all the numbers stored."""
        return np.concatenate(self._parts)

    def add(self, item: Variable | Measure | DensityTable) -> int:
        """Store an item unless it is stored already; return the position of its record."""
        if id(item) not in self._seen:
            record = self._describe(item)
            self._seen[id(item)] = len(self.records)
            self.records.append(record)
        return self._seen[id(item)]

    def _describe(self, item: Variable | Measure | DensityTable) -> dict[str, Any]:
        numbers = self.numbers
        if isinstance(item, DensityTable):
            axis = item.axis
            return {
                "type": "table",
                "axis": numbers([axis.lower, axis.upper, axis.centre, axis.width]),
                "edges": numbers(item.edges),
                "coefficients": numbers(item.coefficients),
                "empty": numbers(item.empty),
                "rates": numbers(item.rates),
                "bounds": numbers([item.lower, item.upper]),
            }
        if isinstance(item, TableMeasure):
            table = self.add(item.table)
            return {
                "type": "density",
                "table": table,
                "map": numbers([item.mean, item.std]),
                "capacity": item.capacity,
            }
        if isinstance(item, DiscreteMeasure):
            atoms, masses = numbers(item.atoms), numbers(item.masses)
            return {"type": "atoms", "atoms": atoms, "masses": masses, "sampled": item.sampled}
        if isinstance(item, ScaledVariable):
            return {
                "type": item.kind,
                "measure": self.add(item.measure),
                "map": numbers([item.shift, item.scale]),
                "bounds": numbers([item.lower, item.upper]),
                "points": None if item.points is None else numbers(item.points),
                **({} if item.labels is None else {"labels": list(item.labels)}),
            }
        if isinstance(item, GaussianVariable):
            table = self.add(item.table)
            return {
                "type": "gaussian",
                "table": table,
                "map": numbers([item.loc, item.spread]),
                "bounds": numbers([item.lower, item.upper]),
            }
        if isinstance(item, RosenblattVariable):
            return {"type": "rosenblatt", "reach": numbers(item.reach)}
        return {"type": "normal"}


class Reader:
    """Rebuilds the `items` that a `Writer` stored."""

    def __init__(self, records: list[dict[str, Any]], array: Floats) -> None:
        self._array = np.asarray(array, dtype=float)
        self.items: list[Any] = []
        for record in records:
            self.items.append(self._build(record))

    def numbers(self, span: list[int]) -> Floats:
        """Return the numbers between a start and a stop."""
        start, stop = span
        values = self._array[start:stop].copy()
        if len(values) != stop - start or np.isnan(values).any():
            raise LookupError("numbers are missing")
        return values

    def _pair(self, span: list[int]) -> tuple[float, float]:
        first, second = self.numbers(span).tolist()
        return first, second

    def _build(self, record: Mapping[str, Any]) -> Variable | Measure | DensityTable:
        kind, numbers, pair = record["type"], self.numbers, self._pair
        if kind == "table":
            edges = numbers(record["edges"])
            return DensityTable(
                Stretch(*numbers(record["axis"]).tolist()),
                edges,
                numbers(record["coefficients"]).reshape(DEGREE + 1, len(edges) - 1),
                numbers(record["empty"]).reshape(len(edges) - 1) > 0,
                pair(record["rates"]),
                *pair(record["bounds"]),
            )
        if kind == "normal":
            return NORMAL
        if kind == "density":
            capacity = int(record["capacity"])
            return TableMeasure(self.items[record["table"]], *pair(record["map"]), capacity)
        if kind == "atoms":
            atoms, masses = numbers(record["atoms"]), numbers(record["masses"])
            return DiscreteMeasure(atoms, masses, sampled=bool(record["sampled"]))
        if kind == "gaussian":
            table = self.items[record["table"]]
            return GaussianVariable(table, *pair(record["map"]), pair(record["bounds"]))
        if kind == "rosenblatt":
            return RosenblattVariable(pair(record["reach"]))
        if kind not in ("physical", "log", "discrete", "fixed"):
            raise LookupError(f"the type {kind!r} is unknown")
        points = None if record["points"] is None else numbers(record["points"])
        measure = self.items[record["measure"]]
        result = ScaledVariable(kind, measure, *pair(record["map"]), pair(record["bounds"]), points)
        if "labels" in record:
            result.labels = tuple(record["labels"])
        return result
