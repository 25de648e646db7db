"""A surrogate as records: its law, and its finished arrays. See docs/file-format.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .. import _storage
from .._grid import Diagnosis, Interpolant, Snapshot, StopReason, Trace
from .._inputs import JointLaw
from .._storage import Record
from .._version import __version__
from ._data import Failure, SurrogateData

_RUNS = ("nodes", "values", "check_points", "check_values")
_SNAPSHOT = ("fitted", "rows", "weights", "error_estimate")


def write_surrogate(path: object, data: SurrogateData) -> None:
    """Replace the file `path` atomically by the surrogate."""
    target = _storage.resolve("path", path)
    snapshot, interpolant = data.snapshot, data.snapshot.interpolant
    summary = {
        "written_by": __version__,
        "strategy": data.strategy,
        "stop_reason": data.stop_reason.value,
        "output_shape": data.output_shape,
        "output_names": data.output_names,
        "failures": [{"cause": f.cause, "traceback": f.traceback} for f in data.failures],
    }
    runs = {name: getattr(data, name) for name in _RUNS}
    runs |= {name: getattr(snapshot, name) for name in _SNAPSHOT}
    runs["failed_points"] = np.reshape([f.point for f in data.failures], (-1, data.law.dimension))
    polynomial = {
        "indices": interpolant.indices,
        "surpluses": interpolant.surpluses,
        "node_counts": np.array([len(nodes) for nodes in interpolant.nodes]),
        "nodes": np.concatenate(interpolant.nodes),
        "projections": np.concatenate([matrix.ravel() for matrix in interpolant.projections]),
    }
    records = [
        Record("surrogate", summary, runs),
        law_record(data.law),
        Record("interpolant", {}, polynomial),
        _fields_record("history", snapshot.trace),
        _fields_record("diagnosis", snapshot.diagnosis),
    ]
    with _storage.WriteLock(target):
        _storage.write(target, records)


def read_surrogate(path: Path, records: list[Record], distribution: object) -> SurrogateData:
    """Return the surrogate in `records`, checked against `distribution` if one is given."""
    law = read_law(path, records, distribution)
    with understood(path):
        main, _, polynomial, history, diagnosis = records
        summary, runs = main.data, main.arrays
        snapshot = Snapshot(
            interpolant=_interpolant(polynomial),
            trace=Trace(**_fields(history)),
            diagnosis=Diagnosis(**_fields(diagnosis)),
            **{name: runs[name] for name in _SNAPSHOT},
        )
        failures = zip(runs["failed_points"], summary["failures"], strict=True)
        names = summary["output_names"]
        return SurrogateData(
            law=law,
            snapshot=snapshot,
            output_shape=tuple(summary["output_shape"]),
            output_names=None if names is None else tuple(names),
            failures=tuple(Failure(point, **words) for point, words in failures),
            stop_reason=StopReason(summary["stop_reason"]),
            strategy=summary["strategy"],
            **{name: runs[name] for name in _RUNS},
        )


def law_record(law: JointLaw) -> Record:
    """Return the record of the input law, the second in every file."""
    return Record("law", *law.to_state())


def read_law(path: Path, records: list[Record], distribution: object) -> JointLaw:
    """Return the stored law. The stored tables, not the user's object, define the variables."""
    if len(records) < 2 or records[1].kind != "law":
        raise _storage.damaged(path, "it has no input law")
    try:
        return JointLaw.from_state(records[1].data, records[1].arrays, distribution)
    except ValueError as error:
        raise ValueError(f"Cannot use {path}. {error}") from None


@contextmanager
def understood(path: Path) -> Iterator[None]:
    """Report records that pass their checksums but make no sense as damage to the file."""
    try:
        yield
    except (LookupError, TypeError, ValueError, StopIteration) as error:
        raise _storage.damaged(path, f"its records do not fit together: {error!r}") from error


def _interpolant(record: Record) -> Interpolant:
    arrays, counts = record.arrays, record.arrays["node_counts"]
    nodes = np.split(arrays["nodes"], np.cumsum(counts)[:-1])
    flat = np.split(arrays["projections"], np.cumsum(counts**2)[:-1])
    projections = tuple(part.reshape(k, k) for part, k in zip(flat, counts, strict=True))
    return Interpolant(arrays["indices"], tuple(nodes), projections, arrays["surpluses"])


def _fields_record(kind: str, item: Trace | Diagnosis) -> Record:
    record = Record(kind, {})
    for field in fields(item):
        value = getattr(item, field.name)
        if isinstance(value, np.ndarray):
            record.arrays[field.name] = value
        else:
            record.data[field.name] = np.asarray(value).tolist()  # NumPy's scalars are not JSON
    return record


def _fields(record: Record) -> dict[str, Any]:
    data = {name: tuple(v) if isinstance(v, list) else v for name, v in record.data.items()}
    return data | record.arrays
