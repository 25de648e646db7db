"""One writer at a time for a file, by a lock that the system frees when its process dies."""

import errno
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int) -> None:
        # Locked bytes cannot be read, so lock one past the holder's note.
        os.lseek(descriptor, 1024, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        finally:
            os.lseek(descriptor, 0, os.SEEK_SET)

else:
    import fcntl

    def _try_lock(descriptor: int) -> None:
        # Unlike flock, this lock is not inherited by forked workers, which may outlive us.
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_WAIT_SECONDS = 120.0
# A holder that was just killed, or has not yet replaced a dead holder's note, gets this long.
_GRACE_SECONDS = 0.3
_LASTING = "running a study"

# POSIX locks do not keep out the holder's own process. The key's process id voids what a fork
# inherits.
_holders: dict[tuple[int, Path], "WriteLock"] = {}


class WriteLock:
    """The right to write `path`, held through a file beside it.

    Others wait their turn behind a brief holder, and are refused by a `lasting` one.
    """

    def __init__(self, path: Path, *, lasting: bool = False) -> None:
        self._path = path
        self._file = path.with_name(path.name + ".lock")
        self._key = (os.getpid(), self._file)
        activity = _LASTING if lasting else "saving"
        self._note = f"process {os.getpid()} on {socket.gethostname()} is {activity}"
        self._descriptor: int | None = None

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
                time.sleep(0.02)
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        """Give the lock up if it is held. This may be called again after an interruption."""
        if self._key[0] != os.getpid() or _holders.get(self._key) is not self:
            return
        if self._descriptor is not None:
            # Removed while still locked, so that a waiter can tell that it locked a dead file.
            if self._is_current(self._descriptor):
                with suppress(OSError):
                    self._file.unlink()
            self._close()
        del _holders[self._key]

    def _attempt(self) -> str | None:
        """Try once. Return None on success, else what is known of the holder."""
        holder = _holders.setdefault(self._key, self)
        if holder is not self:
            return holder._note
        try:
            self._descriptor = descriptor = os.open(self._file, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            reason = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
            raise OSError(error.errno, f"Could not write {self._path}: {reason}.") from None
        try:
            _try_lock(descriptor)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                raise OSError(
                    error.errno,
                    f"Could not lock {self._path}: {error.strerror}. Choose a file system that "
                    "supports locks.",
                ) from None
            note = os.read(descriptor, 512).decode(errors="replace")
            self._close()
            return note
        if not self._is_current(descriptor):
            self._close()
            return ""
        with suppress(OSError):  # on a full disk the lock holds without its note
            os.ftruncate(descriptor, 0)
            os.write(descriptor, self._note.encode())
        return None

    def _is_current(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), self._file.stat())
        except OSError:
            return False

    def _close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)
