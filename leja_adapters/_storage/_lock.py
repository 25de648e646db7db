"""One writer at a time for a file, by a lock that the system frees when its process dies.

All that differs between operating systems is here: locks, syncs, and files open elsewhere.
"""

import errno
import os
import socket
import struct
import sys
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Some systems refuse to read locked bytes, so the locked one lies past the end of any content.
_FAR_BYTE = 2**31 - 2 if sys.platform == "win32" else 2**62
# Another program may keep a file from being replaced this long. On other systems than Windows this
# only delays the error for a file that is protected.
_SHARING_SECONDS = 10.0
PAUSE_SECONDS = 0.02
_WAIT_SECONDS = 120.0
# A holder that was just killed, or has not yet replaced a dead holder's note, gets this long.
_GRACE_SECONDS = 0.3
_LASTING = "running a study"

if sys.platform == "win32":
    import msvcrt

    def _set_lock(file: FileIO, kind: str) -> None:
        file.seek(_FAR_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK if kind == "UN" else msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(0)

elif sys.platform == "linux":
    import fcntl

    def _set_lock(file: FileIO, kind: str) -> None:
        # Unlike flock, this is a lock on a range, which cluster file systems share between hosts.
        code = {"EX": fcntl.F_WRLCK, "SH": fcntl.F_RDLCK, "UN": fcntl.F_UNLCK}[kind]
        request = struct.pack("hhqqi4x", code, os.SEEK_SET, _FAR_BYTE, 1, 0)
        fcntl.fcntl(file, getattr(fcntl, "F_OFD_SETLK", 37), request)

else:
    import fcntl

    def _set_lock(file: FileIO, kind: str) -> None:
        fcntl.flock(file, getattr(fcntl, f"LOCK_{kind}") | fcntl.LOCK_NB)


LOCKS_BESIDE_SQLITE = sys.platform == "linux"
"""Only on Linux can a database be locked without shutting out SQLite's own locks."""

_locked: "weakref.WeakSet[FileIO]" = weakref.WeakSet()


def try_lock(file: FileIO, *, shared: bool = False) -> bool:
    """Lock an open file, unless another holds it. Give the lock up with `unlock_and_close`.

    The lock belongs to this opening of the file. A plain POSIX lock would belong to the process,
    and be dropped when any code in it, such as a model that copies its folder, closed the file.
    """
    _locked.add(file)
    try:
        _set_lock(file, "SH" if shared else "EX")
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True


def unlock_and_close(file: FileIO) -> None:
    """Close a file. Its lock ends even if a process that compiled code forked still has it."""
    if file in _locked and not file.closed:
        with suppress(OSError):
            _set_lock(file, "UN")
    file.close()


def _close_inherited() -> None:
    """Keep a forked worker from holding our locks after we die. Closing leaves them to us."""
    for file in list(_locked):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited)


def patiently(action: Callable[[], T]) -> T:
    """Repeat `action` while it is refused, as on Windows when a reader has the file open."""
    deadline = time.monotonic() + _SHARING_SECONDS
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(PAUSE_SECONDS)


def sync_folder(folder: Path) -> None:
    """Make a rename durable, where the system can sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if sys.platform == "darwin":  # Its fsync leaves the data in the drive's cache.
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        finally:
            os.close(descriptor)


class WriteLock:
    """The right to write `path`, held through a file beside it.

    Others wait their turn behind a brief holder, and are refused by a `lasting` one.
    """

    def __init__(self, path: Path, *, lasting: bool = False) -> None:
        self._path = path
        self._name = path.with_name(path.name + ".lock")
        activity = _LASTING if lasting else "saving"
        self._note = f"process {os.getpid()} on {socket.gethostname()} is {activity}"
        self._file: FileIO | None = None
        self._held = False

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *exception: object) -> None:
        self.release()

    def acquire(self) -> None:
        """Take the lock, or raise RuntimeError naming its holder."""
        start = last_brief = time.monotonic()
        try:
            while (holder := self._attempt()) is not None:
                now = time.monotonic()
                if not holder.endswith(_LASTING):
                    last_brief = now
                if now - last_brief > _GRACE_SECONDS or now - start > _WAIT_SECONDS:
                    raise RuntimeError(
                        f"{self._path} is in use and locked: {holder or 'another process has it'}. "
                        "Wait for it to end or choose another path. leja_adapters.load can read "
                        "the file meanwhile."
                    )
                time.sleep(PAUSE_SECONDS)
        except BaseException:
            self.release()
            raise

    def renew(self) -> None:
        """Take the lock again if its file is gone, as after a model has tidied its folder."""
        if not self._is_current():
            self.release()
            self.acquire()

    def release(self) -> None:
        """Give the lock up if it is held. This may be called again after an interruption."""
        is_left = False
        if self._held and self._is_current():
            # Removed while still locked, so that a waiter can tell that it locked a dead file.
            try:
                self._name.unlink()
            except OSError as error:
                is_left = isinstance(error, PermissionError)
        self._held = False
        if self._file is not None:
            unlock_and_close(self._file)
        if is_left:
            # Windows removes no file that is open, so there this cannot take a waiter's away.
            with suppress(OSError):
                self._name.unlink()

    def _attempt(self) -> str | None:
        """Try once. Return None on success, else what is known of the holder."""
        try:
            # Windows refuses for a moment to open a file that its last holder is removing.
            self._file = file = patiently(self._open) if sys.platform == "win32" else self._open()
        except OSError as error:
            reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
            raise OSError(error.errno, f"Could not write {self._path}: {reason}.") from None
        try:
            self._held = try_lock(file)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not lock {self._path}: {error.strerror}. Choose a file system that "
                "supports locks.",
            ) from None
        if not (self._held and self._is_current()):
            note = "" if self._held else file.read(512).decode(errors="replace")
            self.release()
            return note
        with suppress(OSError):  # on a full disk the lock holds without its note
            file.truncate(0)
            file.write(self._note.encode())
        return None

    def _open(self) -> FileIO:
        return FileIO(
            self._name, "r+", opener=lambda name, flags: os.open(name, flags | os.O_CREAT, 0o666)
        )

    def _is_current(self) -> bool:
        """Say whether our file is the one that others would open. A forked child's is closed."""
        if self._file is None or self._file.closed:
            return False
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), self._name.stat())
        except OSError:
            return False
