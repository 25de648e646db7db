"""One face for anything with a `submit` method: pools, Dask, ipyparallel, Parsl, submitit."""

import numbers
import queue
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .._arrays import Floats
from ._model import Model, Outcome

# The pause between looks at futures that have not announced their end grows from the first to
# the second. Shorter pauses leave workers less idle, and ask a scheduler or a disk more often.
_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.01, 1.0
# How often a cluster's size is read again: sooner use of new workers against calls to it.
_RECOUNT_SECONDS = 1.0


class Job:
    """A future of any library. Its other methods may be missing, raise or do nothing."""

    def __init__(self, future: Any) -> None:
        if not all(callable(getattr(future, name, None)) for name in ("done", "result")):
            raise TypeError(
                "executor.submit must return a future, with the methods done and result, got "
                f"{type(future).__name__}. Wrap the executor in one that does."
            )
        self._future = future
        self._ended = self._withdrawn = False
        self._fault: Exception | None = None

    def done(self) -> bool:
        """Say whether the call has ended, or the executor has lost track of it."""
        if not self._ended:
            try:
                self._ended = bool(self._future.done())
            except Exception as error:
                self._fault, self._ended = error, True
        return self._ended

    def result(self) -> Outcome:
        """Return the outcome of a call that is done, or raise the executor's error."""
        if self._fault is not None:
            raise self._fault
        try:
            return self._future.result()
        except Exception as error:
            self._fault = error  # Asking again can be slow: submitit waits for a missing file.
            raise

    def salvage(self) -> Outcome | None:
        """Return the outcome of a call that is done, or None if there is none."""
        try:
            return None if self._withdrawn else self.result()
        except Exception:
            return None
        except BaseException as error:
            # A worker's own KeyboardInterrupt or SystemExit comes again, unlike the user's Ctrl-C.
            try:
                self.result()
            except type(error):
                return None
            raise

    def notify(self, callback: Callable[[], object]) -> None:
        """Have `callback` called when the call ends, if the future can do that."""
        with suppress(Exception):
            self._future.add_done_callback(lambda _: callback())

    def is_running(self) -> bool:
        """Say whether the future reports that the call has begun. Many never do."""
        try:
            return self._future.running() is True
        except Exception:
            return False

    @property
    def can_be_stopped(self) -> bool:
        """Whether `cancel` reaches the worker. That of the standard library only sets a flag."""
        return getattr(type(self._future), "cancel", Future.cancel) is not Future.cancel

    def cancel(self) -> None:
        """Give the call up, if the future agrees."""
        with suppress(Exception):
            if not self.done() and self._future.cancel() is not False:
                self._ended = self._withdrawn = True


class Workers:
    """Where runs are sent, and how many at a time. Without an executor, threads of our own."""

    def __init__(self, executor: Any, count: int | None) -> None:
        if executor is not None and (
            isinstance(executor, type) or not callable(getattr(executor, "submit", None))
        ):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, a Dask Client or another object "
                "with a submit method, such as ProcessPoolExecutor(4) or ipyparallel's "
                f"client.executor(), got {executor!r}."
            )
        self._owned = executor is None
        self._executor: Any = ThreadPoolExecutor(count, "leja-run") if self._owned else executor
        # Client.get_executor() keeps its client in `_client`.
        candidates = (executor, getattr(executor, "_client", None))
        self._client = next((item for item in candidates if _is_dask(item, "Client")), None)
        if self._client is not None and self._client.asynchronous:
            raise ValueError("executor is an asynchronous Dask Client. Pass a blocking one.")
        self._follows_cluster = count is None and self._client is not None
        self._count = 1 if self._follows_cluster else count or _size(executor)
        self._counted_at = -_RECOUNT_SECONDS
        self._reports_running = isinstance(self._executor, ThreadPoolExecutor | ProcessPoolExecutor)
        self._pause = _FIRST_POLL_SECONDS
        self._announcements: queue.SimpleQueue[None] = queue.SimpleQueue()

    def capacity(self) -> int:
        """The number of runs to keep in flight. A cluster's workers come and go."""
        if self._follows_cluster and time.monotonic() - self._counted_at >= _RECOUNT_SECONDS:
            assert self._client is not None
            self._count = max(1, sum(self._client.nthreads().values()))
            self._counted_at = time.monotonic()
        return self._count

    def submit(self, model: Model, points: Floats) -> Job:
        """Start one call of the model."""
        # No two calls look alike, so that an executor that remembers results runs each of them.
        label = f"leja-run-{uuid.uuid4().hex}"
        # Given a key, Dask does not hash the model.
        options = {"key": label} if self._executor is self._client else {}
        job = Job(self._executor.submit(model, points, None, label, **options))
        announce = self._announcements.put
        job.notify(lambda: announce(None))
        self._pause = _FIRST_POLL_SECONDS
        return job

    def wait(self, jobs: Sequence[Job]) -> None:
        """Return when one of `jobs` is done, or after a moment."""
        if not any(job.done() for job in jobs):
            with suppress(queue.Empty):
                self._announcements.get(timeout=self._pause)
            self._pause = min(2 * self._pause, _POLL_SECONDS)
        while not self._announcements.empty():
            self._announcements.get()

    def withdraw(self, jobs: Sequence[Job]) -> None:
        """Cancel the calls that are known not to have begun.

        Some futures never report that they run, let themselves be cancelled all the same, and
        then drop the result. So an executor is believed only once it has reported one that runs.
        """
        waiting = [job for job in jobs if not job.is_running()]
        self._reports_running |= len(waiting) < len(jobs)
        if self._reports_running:
            for job in waiting:
                job.cancel()

    def abandon(self, jobs: Sequence[Job]) -> None:
        """Cancel also the calls that can be stopped. The rest go on and keep their results."""
        self.withdraw(jobs)
        for job in jobs:
            if job.can_be_stopped or self._client is not None:
                job.cancel()

    def close(self) -> None:
        """Let our own threads end. The user's executor stays open."""
        if self._owned:
            self._executor.shutdown(wait=False, cancel_futures=True)


def killed_its_worker(error: BaseException) -> bool:
    """Tell whether Dask gave up on a task because the workers that held it died."""
    return _is_dask(error, "KilledWorker")


def _is_dask(item: object, name: str) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(item, getattr(distributed, name))


def _size(executor: object) -> int:
    """Executor has no public size; these are its names in the pools that have one."""
    for name in ("_max_workers", "max_workers", "num_workers"):
        size = getattr(executor, name, None)
        if isinstance(size, numbers.Integral) and int(size) > 0:
            return int(size)
    raise ValueError(
        f"workers is needed, since this executor, a {type(executor).__name__}, does not tell how "
        "many runs it can make at a time. Pass that number, as in workers=16."
    )
