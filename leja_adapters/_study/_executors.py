"""One face for anything with a `submit` method: pools, Dask, ipyparallel, Parsl, submitit."""

import numbers
import queue
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .._arrays import Floats
from .._command import CURRENT_CALL, stop_commands
from ._model import Model, Outcome

# The pause between looks at futures that have not announced their end grows from the first to
# the second. Shorter pauses leave workers less idle, and ask a scheduler or a disk more often.
_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.01, 1.0
# How often a cluster's size is read again: sooner use of new workers against calls to it.
_RECOUNT_SECONDS = 1.0
_ANSWER_SECONDS = 3.0  # Ctrl-C waits this long for Dask's workers, which a model may be blocking.
# A job can come back from these states of SLURM, although submitit calls it done.
_PAUSED = (
    *("SUSPENDED", "STOPPED", "CONFIGURING", "RESIZING", "SIGNALING", "STAGE_OUT"),
    *("REQUEUE_", "RESV_DEL_HOLD", "SPECIAL_EXIT"),
)


class Job:
    """A future of any library. Its other methods may be missing, raise or do nothing."""

    def __init__(self, future: Any) -> None:
        if not all(callable(getattr(future, name, None)) for name in ("done", "result")):
            raise TypeError(
                "executor.submit must return a future, with the methods done and result, got "
                f"{type(future).__name__}. Wrap the executor in one that does."
            )
        self._future, self._is_submitit = future, _is_of("submitit", "Job", future)
        self.key = getattr(future, "key", None)
        """This is Dask's name for the call, if the future tells it."""
        self._ended = self._withdrawn = False
        self._fault: Exception | None = None

    def done(self) -> bool:
        """Say whether the call has ended, or the executor has lost track of it."""
        if not self._ended:
            try:
                self._ended = bool(self._future.done()) and not self._is_paused()
            except Exception as error:
                self._fault, self._ended = error, True
        return self._ended

    def _is_paused(self) -> bool:
        job = self._future
        if not self._is_submitit or job.task(0).paths.result_pickle.exists():
            return False
        if is_paused := job.state.upper().startswith(_PAUSED):
            # submitit would never ask the scheduler about this job again.
            getattr(job.watcher, "_finished", set()).discard(job.job_id)
        return is_paused

    def result(self) -> Outcome:
        """Return the outcome of a call that is done, or raise the executor's error."""
        if self._fault is not None:
            raise self._fault
        try:
            # Each task of a job calls the model, and the first speaks for all, as under MPI.
            return (self._future.task(0) if self._is_submitit else self._future).result()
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
        self._owned, self._name = executor is None, f"leja-run-{uuid.uuid4().hex[:8]}"
        self._executor: Any = ThreadPoolExecutor(count, "leja-run") if self._owned else executor
        # Client.get_executor() keeps its client in `_client`.
        candidates = (executor, getattr(executor, "_client", None))
        self._client = next(
            (item for item in candidates if _is_of("distributed", "Client", item)), None
        )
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
        label = f"{self._name}-{uuid.uuid4().hex}"
        # Given a key, Dask does not hash the model.
        options = {"key": label} if self._executor is self._client else {}
        job = Job(self._executor.submit(_work, model, points, label, **options))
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
        if not jobs:
            return
        self.withdraw(jobs)
        if self._client is None:
            unwanted = [job for job in jobs if job.can_be_stopped]
        else:
            # Dask lets a cancelled task run to its end, and then drops the result.
            begun = self._on_dask_workers(_begun_tasks)
            keys = {key for found in (begun or {}).values() for key in found}
            unwanted = [job for job in jobs if begun is not None and job.key not in {None, *keys}]
        for job in unwanted:
            job.cancel()
        stop_commands(self._name)
        if self._client is not None:
            self._on_dask_workers(stop_commands, self._name)

    def _on_dask_workers(
        self, function: Callable[..., Any], *arguments: str
    ) -> dict[str, Any] | None:
        """Return what `function` gives on each worker, or None unless all of them answer soon."""
        client: Any = self._client
        answers = []

        def ask() -> None:
            with suppress(Exception):
                answers.append(client.run(function, *arguments))

        thread = threading.Thread(target=ask, daemon=True)
        thread.start()
        thread.join(_ANSWER_SECONDS)
        return answers[0] if answers else None

    def close(self) -> None:
        """Let our own threads end. The user's executor stays open."""
        if self._owned:
            self._executor.shutdown(wait=False, cancel_futures=True)


def killed_its_worker(error: BaseException) -> bool:
    """Tell whether Dask gave up on a task because the workers that held it died."""
    return _is_of("distributed", "KilledWorker", error)


def _is_of(library: str, name: str, item: object) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(item, getattr(module, name))


def _begun_tasks(dask_worker: Any) -> list[Any]:
    tasks = dask_worker.state.tasks.items()
    return [key for key, task in tasks if task.state not in ("waiting", "ready", "constrained")]


def _work(model: Model, points: Floats, label: str) -> Outcome:
    """Make a call in a worker.

    submitit ends a job for its time by raising in a signal handler, and so inside the model. That
    error is the executor's, however the model wraps or swallows it.
    """
    endings: list[Exception] = []
    handlers: dict[int, Any] = {}

    def noted(number: int, frame: object) -> None:
        try:
            handlers[number](number, frame)
        except Exception as error:
            endings.append(error)
            raise

    if "submitit" in sys.modules and threading.current_thread() is threading.main_thread():
        for number in signal.valid_signals():
            if getattr(signal.getsignal(number), "__module__", "").startswith("submitit."):
                handlers[number] = signal.signal(number, noted)
    token = CURRENT_CALL.set(label)
    try:
        outcome = model(points)
    finally:
        CURRENT_CALL.reset(token)
        for own, handler in handlers.items():
            signal.signal(own, handler)
    if endings:
        raise endings[0]
    return outcome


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
