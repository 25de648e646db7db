"""The file container: checksummed records of JSON and arrays in SQLite. See docs/file-format.md."""

from ._database import Head, append, damaged, read, read_head, resolve, write
from ._lock import WriteLock
from ._records import Record

__all__ = [
    "Head",
    "Record",
    "WriteLock",
    "append",
    "damaged",
    "read",
    "read_head",
    "resolve",
    "write",
]
