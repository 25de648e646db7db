"""Records of JSON data and arrays, and the rows of text and bytes that hold them."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Values

FORMAT = 3
Row: TypeAlias = tuple[str, bytes]

# SQLite refuses a value of a gigabyte, so larger records go on in further rows.
_ROW_BYTES = 1 << 24
# Only numbers are stored, since an array of objects would need pickle.
_KINDS = "biufc"


@dataclass(frozen=True, eq=False)
class Record:
    """The unit of storage: JSON data and named arrays."""

    kind: str
    data: dict[str, Any]
    arrays: dict[str, Values] = field(default_factory=dict)


def to_rows(record: Record) -> Iterator[Row]:
    """Yield a row with the description and the first bytes, then rows with no text."""
    layout, parts = [], []
    for name, array in record.arrays.items():
        if array.dtype.kind not in _KINDS:
            raise TypeError(f"The array {name!r} has type {array.dtype}, which cannot be stored.")
        dtype = array.dtype.newbyteorder("<")
        layout.append([name, dtype.str, list(array.shape)])
        parts.append(array.astype(dtype, copy=False).tobytes())
    content = b"".join(parts)
    text = json.dumps(
        {"kind": record.kind, "data": record.data, "arrays": layout}, separators=(",", ":")
    )
    yield text, content[:_ROW_BYTES]
    for start in range(_ROW_BYTES, len(content), _ROW_BYTES):
        yield "", content[start : start + _ROW_BYTES]


def from_rows(rows: Iterable[Row]) -> list[Record]:
    """Undo `to_rows` for consecutive records."""
    groups: list[tuple[str, list[bytes]]] = []
    for text, content in rows:
        if text:
            groups.append((text, []))
        groups[-1][1].append(content)
    return [_decode(text, b"".join(parts)) for text, parts in groups]


def checksum(previous: bytes, row: Row) -> bytes:
    """Return the checksum of `row` and, through `previous`, of all the rows before it."""
    digest = hashlib.sha256(previous)
    digest.update(row[0].encode())
    digest.update(row[1])
    return digest.digest()


def pack(records: Iterable[Record]) -> tuple[int, list[Row]]:
    """Return the records as plain data with the format's number, for a pickle."""
    return FORMAT, [row for record in records for row in to_rows(record)]


def unpack(packed: tuple[int, list[Row]]) -> list[Record]:
    """Undo `pack`."""
    refuse_newer("This pickle", packed[0])
    return from_rows(packed[1])


def refuse_newer(subject: object, version: int) -> None:
    """Raise if `subject` is in a format that this release does not know."""
    if version > FORMAT:
        raise ValueError(
            f"{subject} has format version {version}, newer than the version {FORMAT} that this "
            "release reads. Upgrade leja_adapters."
        )


def _decode(text: str, content: bytes) -> Record:
    description = json.loads(text)
    arrays, offset = {}, 0
    for name, code, shape in description["arrays"]:
        dtype = np.dtype(code)
        if dtype.kind not in _KINDS:
            raise ValueError(f"the array {name!r} is not numeric")
        flat = np.frombuffer(content, dtype, math.prod(shape), offset)
        arrays[name] = flat.astype(dtype.newbyteorder("=")).reshape(shape)
        offset += flat.nbytes
    return Record(description["kind"], description["data"], arrays)
