"""Reading, replacing and extending a file of records."""

import errno
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from ._lock import (
    LOCKS_BESIDE_SQLITE,
    PAUSE_SECONDS,
    patiently,
    sync_folder,
    try_lock,
    unlock_and_close,
)
from ._records import FORMAT, Record, checksum, from_rows, refuse_newer, to_rows

_MAGIC = b"SQLite format 3\0"
_APPLICATION = b"Leja"
_SCHEMA = (
    "CREATE TABLE head (count INTEGER, digest BLOB)",
    "CREATE TABLE records (id INTEGER PRIMARY KEY, description TEXT, content BLOB, digest BLOB)",
)
_BUSY_SECONDS = 60.0
# The causes go by SQLite's words, since Python 3.10 does not give its error codes.
_CAUSES = {
    "is locked": (
        errno.EBUSY,
        "Another program, such as a database browser, is keeping it locked. Close it there.",
    ),
    "disk is full": (errno.ENOSPC, "The disk may be full, or over quota. Make room."),
    "readonly": (errno.EACCES, "The file or its folder is read-only. Allow writing to both."),
    "unable to open": (
        errno.EIO,
        "Its folder may be gone or read-only, its path too long, or too many files open.",
    ),
    "disk I/O": (
        errno.EIO,
        "The disk may be full, over quota or disconnected, or its file system may lack locks.",
    ),
    "locking protocol": (errno.ENOLCK, "Choose a file system whose locks work."),
}

# Closing any descriptor of a file drops the process's POSIX locks on it, so one thread must not
# look at a header while another is in a transaction.
_access = threading.RLock()


def _renew_access() -> None:
    """Give a forked child a lock that no vanished thread holds."""
    global _access
    _access = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_access)


class Head(NamedTuple):
    """The number of rows in a file and the last checksum, which identify its whole content."""

    rows: int
    digest: bytes


def resolve(name: str, path: object) -> Path:
    """Return the argument `name` as an absolute path, since a model may change directory."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a str or a pathlib.Path, got {path!r}.")
    resolved = Path(os.path.realpath(os.path.expanduser(path)))
    if resolved.is_dir():
        raise IsADirectoryError(f"{name} must name a file, but {resolved} is a folder.")
    if resolved.exists() and not resolved.is_file():
        raise ValueError(f"{name} must name a regular file, which {resolved} is not.")
    return resolved


def damaged(path: Path, detail: object) -> ValueError:
    """Return the error for a file of ours whose content is not what was written."""
    return ValueError(f"{path} is truncated or damaged ({detail}). Restore it from a copy.")


@contextmanager
def understood(path: Path) -> Iterator[None]:
    """Report records that pass their checksums but make no sense as damage to the file."""
    try:
        yield
    except (LookupError, TypeError, ValueError, StopIteration) as error:
        raise damaged(path, f"its records do not fit together: {error!r}") from error


def read(path: Path) -> tuple[list[Record], Head]:
    """Return all the records of a file, having verified their checksums."""
    with _opened(path, "read") as database:
        database.execute("BEGIN")
        head = _head(path, database)
        (pages,) = database.execute("PRAGMA page_count").fetchone()
        (page_size,) = database.execute("PRAGMA page_size").fetchone()
        # A viewer may have turned the write-ahead log on, and then the last pages can lie in that.
        (mode,) = database.execute("PRAGMA journal_mode").fetchone()
        if mode != "wal" and path.stat().st_size < pages * page_size:
            raise damaged(path, "its end is missing")
        query = "SELECT CAST(description AS BLOB), content, digest FROM records ORDER BY id"
        stored = database.execute(query).fetchall()
    try:
        rows, digest = [], b""
        for text, content, expected in stored:
            rows.append((text.decode(), content))
            digest = checksum(digest, rows[-1])
            if digest != expected:
                raise ValueError(f"row {len(rows)} fails its checksum")
        if not rows or head != (len(rows), digest):
            raise ValueError("rows are missing")
        return from_rows(rows), head
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise damaged(path, error) from None


def read_head(path: Path) -> Head:
    """Return what identifies the content of a file, at a cost independent of its size."""
    with _opened(path, "read") as database:
        return _head(path, database)


def append(path: Path, records: Iterable[Record], after: Head) -> Head | None:
    """Add records durably, all or none. Return None, adding none, unless the head is `after`."""
    with _opened(path, "write") as database:
        # The rollback journal, unlike the write-ahead log, works on network file systems.
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("BEGIN IMMEDIATE")
        if _head(path, database) != after:
            return None
        database.execute(f"PRAGMA user_version = {FORMAT}")  # The new records may need it.
        head = _insert(database, records, after)
        database.execute("COMMIT")
        return head


def write(path: Path, records: Iterable[Record]) -> Head:
    """Replace the file atomically by one that holds `records`. The caller holds its WriteLock."""
    partial = path.with_name(path.name + ".partial")
    try:
        partial.unlink(missing_ok=True)
        with _connected(partial, path, "write") as database:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN")
            database.execute(f"PRAGMA application_id = {int.from_bytes(_APPLICATION, 'big')}")
            database.execute(f"PRAGMA user_version = {FORMAT}")
            for statement in _SCHEMA:
                database.execute(statement)
            database.execute("INSERT INTO head VALUES (0, x'')")
            head = _insert(database, records, Head(0, b""))
            database.execute("COMMIT")
        with suppress(OSError):
            shutil.copymode(path, partial)
        _clear_journal(path)
        _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)
    return head


def _replace(partial: Path, path: Path) -> None:
    try:
        patiently(lambda: os.replace(partial, path))
    except PermissionError as error:
        raise PermissionError(
            error.errno,
            f"Could not replace {path}: {error.strerror}. Another program has it open, or it is "
            "protected. Close it there, or choose another path. The file is left as it was.",
        ) from None


def _clear_journal(path: Path) -> None:
    """Remove the journal of a killed writer, which SQLite would roll back into the new file."""
    journal = path.with_name(path.name + "-journal")
    if journal.exists():
        with suppress(OSError, ValueError):
            read_head(path)  # lets SQLite repair the old file first
        journal.unlink(missing_ok=True)


def _insert(database: sqlite3.Connection, records: Iterable[Record], after: Head) -> Head:
    count, digest = after
    for record in records:
        for row in to_rows(record):
            count, digest = count + 1, checksum(digest, row)
            database.execute("INSERT INTO records VALUES (?, ?, ?, ?)", (count, *row, digest))
    database.execute("UPDATE head SET count = ?, digest = ?", (count, digest))
    return Head(count, digest)


def _head(path: Path, database: sqlite3.Connection) -> Head:
    schema = dict(database.execute("SELECT sql, name FROM sqlite_master WHERE sql NOT NULL"))
    if not schema.keys() >= set(_SCHEMA):
        raise damaged(path, "its tables are not those of the format")
    # A viewer may add statistics, tables and indexes. A view or a trigger would be foreign code.
    for statement, name in schema.items():
        if not str(statement).startswith(("CREATE TABLE ", "CREATE INDEX ")):
            raise ValueError(
                f"{path} has {name!r} beside its tables, which is a view, a trigger or a "
                "constraint that another program added. Drop it there, and the file opens again."
            )
    rows = database.execute("SELECT count, digest FROM head").fetchall()
    if len(rows) != 1:
        raise damaged(path, "its head is missing")
    return Head(*rows[0])


@contextmanager
def _connected(file: Path, path: Path, action: str) -> Iterator[sqlite3.Connection]:
    """Connect to `file`, and report errors as those of doing `action` to `path`."""
    # A plain path, since the URI of a Windows network path has an authority that SQLite refuses.
    # Readers get write access too, to roll back what a killed writer left half done. SQLite falls
    # back to reading where the file is protected.
    try:
        connection = sqlite3.connect(file, timeout=_BUSY_SECONDS, isolation_level=None)
        with closing(connection) as database:
            database.execute("PRAGMA fullfsync = ON")  # macOS needs it to reach the disk
            yield database
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        raise _explained(path, action, str(error)) from error


@contextmanager
def _opened(path: Path, action: str) -> Iterator[sqlite3.Connection]:
    """Connect for one transaction, so that no connection outlives a fork or changes thread."""
    # Closing the file also ends its lock, should Ctrl-C cut the `finally` short.
    with _access, FileIO(path, "r+" if action == "write" else "r") as file:
        try:
            _take_turn(file, action)
            _identify(path, file.read(100))
            with _connected(path, path, action) as database:
                yield database
        finally:
            unlock_and_close(file)


def _take_turn(file: FileIO, action: str) -> None:
    """Keep readers and the writer apart, also when SQLite's own locks fail to.

    A model in another thread drops those by reading the file. A reader would then take the
    writer's journal for that of a dead one, and roll it back.
    """
    deadline = time.monotonic() + _BUSY_SECONDS
    with suppress(OSError):  # A file system without locks is for SQLite to report.
        while LOCKS_BESIDE_SQLITE and not try_lock(file, shared=action == "read"):
            if time.monotonic() > deadline:
                break
            time.sleep(PAUSE_SECONDS)


def _identify(path: Path, header: bytes) -> None:
    """Refuse a foreign or newer file by its header, before SQLite can touch it."""
    if len(header) < 100 and _MAGIC.startswith(header[:16]):
        raise damaged(path, f"it has only {len(header)} bytes")
    if not header.startswith(_MAGIC) or header[68:72] != _APPLICATION:
        raise ValueError(f"{path} is not a leja_adapters file. Check the path.")
    refuse_newer(path, int.from_bytes(header[60:64], "big"))


def _explained(path: Path, action: str, text: str) -> Exception:
    """Return an OSError for a fault of the machine's, and a ValueError for one of the file's."""
    for words, (code, cause) in _CAUSES.items():
        if words in text:
            kept = " What the file held before is whole." if action == "write" else ""
            return OSError(code, f"Could not {action} {path}: {text}. {cause}{kept}")
    return damaged(path, text)
