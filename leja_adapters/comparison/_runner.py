"""Running the user's model for a comparison, and keeping count."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._study import LejaStudy, ModelError
from .._study._executors import Workers
from .._study._model import Outcome, read_model
from .._study._outputs import judge, split_rows
from .._surrogate import LejaSurrogate
from .._types import Flags, Floats, Values

_ROWS_PER_CALL = 4096
_HOPELESS = 30
"""So many failures before any success show that the fault is not in the points."""


class Runner:
    """The model, with a count of the runs by their purpose and a record of those that finish."""

    def __init__(
        self, model: Any, dimension: int, *, vectorized: bool, executor: Any, workers: int | None
    ) -> None:
        self._parallel = executor is not None or (workers or 1) > 1
        self.model = read_model(model, dimension, vectorized=vectorized, parallel=self._parallel)
        self._function, self._executor, self._workers = model, executor, workers
        if executor is not None:
            Workers(executor, workers)  # refuses what is no executor
        self.runs: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self.first_failure = ""
        self.output_shape: tuple[int, ...] | None = None
        self.seconds = 0.0
        """CPU time that the calling thread has spent in the model."""
        self._points: list[Floats] = []
        self._values: list[Any] = []

    def finished_runs(self) -> tuple[Floats, Values]:
        """Return the points and values of all successful runs so far."""
        count = min(len(self._points), len(self._values))  # an interruption may come between them
        return np.array(self._points[:count]), np.array(self._values[:count])

    def extend(self, study: LejaStudy, budget: int, purpose: str) -> LejaSurrogate:
        """Run a study up to `budget`."""

        def metered(x: Floats) -> Any:
            self.runs[purpose] += len(x) if self.model.vectorized else 1
            start = time.thread_time()
            try:
                return self.model.function(x.tolist() if self.model.takes_lists else x)
            finally:
                self.seconds += time.thread_time() - start

        surrogate = study.run(
            self._function if self._parallel else metered,
            budget=budget,
            vectorized=self.model.vectorized,
            executor=self._executor,
            workers=self._workers,
            progress=False,
        )
        if self._parallel:
            self.runs[purpose] = surrogate.n_runs
        self.output_shape = surrogate.output_shape
        self.failures[purpose] = len(surrogate.failures)
        if surrogate.failures:
            self.first_failure = self.first_failure or surrogate.failures[0].cause
        return surrogate

    def keep(self, surrogate: LejaSurrogate) -> None:
        """Add the runs of a finished study to the record."""
        self._points += [*surrogate.nodes, *surrogate.check_points]
        self._values += [*surrogate.values, *surrogate.check_values]

    def run(self, x: Floats, purpose: str, advance: Callable[[int], Any]) -> tuple[Flags, Values]:
        """Run the model at `x`. Return which runs succeeded, and the values of those."""
        values: dict[int, Values] = {}
        failed, first_traceback = 0, ""
        for rows, outcome in self._calls(x, purpose):
            causes = self._take(x, rows, outcome, values) if outcome.returned else [outcome.cause]
            if causes:
                self.first_failure = self.first_failure or causes[0]
                first_traceback = first_traceback or outcome.traceback or causes[0]
                self.failures[purpose] += len(causes)
                failed += len(causes)
            if not self._values and failed >= min(_HOPELESS, len(x)):
                raise ModelError(
                    f"All of the first {failed} runs of the model failed:\n\n{first_traceback}"
                ) from outcome.error
            advance(len(rows))
        succeeded = np.zeros(len(x), dtype=bool)
        succeeded[list(values)] = True
        kept = np.array([values[row] for row in sorted(values)])
        return succeeded, kept.reshape(len(kept), *(self.output_shape or ()))

    def _take(
        self, x: Floats, rows: range, outcome: Outcome, values: dict[int, Values]
    ) -> list[str]:
        """Put the good outputs of one call into `values`, and return the causes of the others."""
        outputs, causes = [outcome.output], []
        if self.model.vectorized:
            outputs = split_rows(outcome.output, len(rows), "The output of a vectorized model")
        for row, output in zip(rows, outputs, strict=True):
            try:
                told = judge(row, output, self.output_shape)
            except (TypeError, ValueError) as error:
                raise type(error)(f"The model's output at {x[row]} {error}") from None
            if told.value is None:
                causes.append(told.cause)
            else:
                values[row], self.output_shape = told.value, told.value.shape
                self._points.append(x[row])
                self._values.append(told.value)
        return causes

    def _calls(self, x: Floats, purpose: str) -> Iterator[tuple[range, Outcome]]:
        """Yield the rows and outcome of each call. A batch that raises is run again row by row."""
        pool = Workers(self._executor, self._workers) if self._parallel else None
        size = _ROWS_PER_CALL if self.model.vectorized else 1
        if pool is not None:
            size = min(size, -(-len(x) // pool.capacity()))
        waiting = deque(range(k, min(k + size, len(x))) for k in range(0, len(x), size))
        flying: dict[Any, range] = {}
        try:
            while waiting or flying:
                for rows, outcome in self._next(x, purpose, pool, waiting, flying):
                    if outcome.returned or len(rows) == 1:
                        yield rows, outcome
                    else:
                        waiting.extendleft(range(row, row + 1) for row in reversed(rows))
        finally:
            if pool is not None:
                for future in flying:
                    pool.cancel(future, running=True)
                pool.close()

    def _next(
        self,
        x: Floats,
        purpose: str,
        pool: Workers | None,
        waiting: deque[range],
        flying: dict[Any, range],
    ) -> list[tuple[range, Outcome]]:
        while waiting and (pool is None or len(flying) < pool.capacity()):
            rows = waiting.popleft()
            self.runs[purpose] += len(rows)
            points = x[rows.start : rows.stop].copy()  # the model may write to its argument
            if pool is None:
                return [(rows, self.model(points))]
            flying[pool.submit(self.model, points)] = rows
        assert pool is not None
        pool.wait(flying)
        return [(flying.pop(future), future.result()) for future in list(flying) if future.done()]
