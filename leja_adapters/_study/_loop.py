"""The study's own loop: ask, run the model, tell."""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._grid import StopReason
from .._types import Floats
from ._events import Halted, Told
from ._executors import killed_its_worker
from ._failures import (
    ModelError,
    mostly_failed,
    nothing_succeeded,
    show_point,
    too_many,
    withdrawal,
)
from ._ledger import Ledger
from ._model import Outcome
from ._notes import add_note
from ._options import Plan
from ._outputs import judge, split_rows
from ._progress import Progress

logger = logging.getLogger("leja_adapters")


@dataclass(eq=False, slots=True)
class _Call:
    """One call of the model, for one point or for the rows of a vectorised model."""

    tickets: list[int]
    second_try: bool = False
    future: Any = None
    outcome: Outcome = field(default_factory=Outcome)
    points: list[Floats] = field(default_factory=list)

    def done(self) -> bool:
        return self.future is None or self.future.done()


class Loop:
    """One call of `LejaStudy.run`. `persist` makes the ledger's events durable."""

    def __init__(self, ledger: Ledger, plan: Plan, persist: Callable[[], None]) -> None:
        self._ledger, self._plan, self._persist = ledger, plan, persist
        self._backlog: deque[int] = deque()
        self._waiting: deque[_Call] = deque()
        # A call stays here until its results are in the ledger, so an interruption loses none.
        self._flying: dict[_Call, None] = {}
        self._first_error: Exception | None = None
        self._progress: Progress | None = None

    def run(self) -> None:
        """Refine until the budget, a stop of the refinement or too many failures."""
        plan = self._plan
        try:
            self._begin()
            self._refine()
        except Exception:
            self._wait_for_the_rest()
            raise
        finally:
            self.salvage()
            if plan.workers is not None:
                for call in self._flying:
                    if call.future is not None:
                        with suppress(Exception):  # the executor may be what broke
                            plan.workers.cancel(call.future, running=True)
                plan.workers.close()
            if self._progress is not None:
                self._show_progress()
                self._progress.close()

    @property
    def has_stragglers(self) -> bool:
        """Whether an exception left calls behind."""
        return bool(self._flying)

    @property
    def can_salvage(self) -> bool:
        """Whether any of them has ended."""
        return any(call.done() for call in self._flying)

    def when_stragglers_end(self, callback: Callable[[], None]) -> None:
        """Have `callback` called, in a thread of the executor, as each of them ends."""
        for call in list(self._flying):
            if not call.done():
                call.future.add_done_callback(lambda _: callback())

    def salvage(self) -> None:
        """Take in the good results of the calls left behind that have ended.

        Failures are not taken: Ctrl-C reaches the solvers too, and fails them.
        """
        for call in list(self._flying):
            if call.done():
                # A worker's own KeyboardInterrupt or SystemExit comes back as its exception.
                if call.future is None or _succeeded(call.future):
                    with suppress(Exception):
                        outcome = call.outcome if call.future is None else call.future.result()
                        if outcome.returned:
                            self._take_outputs(call, outcome.output, keep_failures=False)
                del self._flying[call]

    def _begin(self) -> None:
        ledger, plan = self._ledger, self._plan
        if ledger.tally.halt and not ledger.tally.usable:
            # Nothing but failures speaks of a broken model, which may since have been mended.
            ledger.add(withdrawal(ledger.tally))
        ledger.set(**plan.tolerances)
        ledger.check_settings()
        if plan.model.output_names is not None:
            ledger.set(output_names=list(plan.model.output_names))
        self._backlog.extend(ledger.tally.open)
        done = len(ledger.tally.results)
        logger.info("Running with a budget of %d runs, of which %d are done.", plan.budget, done)
        if plan.progress:
            self._progress = Progress(done, plan.budget)

    def _refine(self) -> None:
        ledger, workers = self._ledger, self._plan.workers
        halt = ledger.tally.halt
        if halt is not None and self._plan.budget <= halt.budget:
            return
        while True:
            capacity = 1 if workers is None else workers.capacity()
            while len(self._flying) < capacity and (self._waiting or self._plan_calls()):
                self._start(self._waiting.popleft())
            if not self._flying:
                break
            if workers is not None:
                workers.wait(call.future for call in self._flying)
            for call in [call for call in self._flying if call.done()]:
                self._finish(call)
            self._persist()
            ledger.check_settings()
            self._show_progress()
        tally = ledger.tally
        if tally.failed and not tally.usable:
            ledger.add([Halted(self._plan.budget)])
            raise nothing_succeeded(tally) from self._first_error
        is_stuck = self._too_many_failed() or mostly_failed(tally)
        if is_stuck and ledger.stop_reason() is StopReason.BUDGET:
            ledger.add([Halted(self._plan.budget)])
        if self._progress is not None:
            self._progress.error_estimate = float(ledger.snapshot().error_estimate.max())

    def _plan_calls(self) -> bool:
        """Queue the next round, or the next point if there are no rounds. Tell if there is one."""
        ledger, plan = self._ledger, self._plan
        if plan.round_size is not None and self._flying:
            return False
        tally = ledger.tally
        room = plan.budget - len(tally.results) - sum(len(call.tickets) for call in self._flying)
        size = min(plan.round_size or 1, room)
        tickets: list[int] = []
        while self._backlog and len(tickets) < size:
            tickets.append(self._backlog.popleft())
        # What is left of an interrupted round is a round of its own, unless it was interrupted
        # while being chosen. Either way the rounds are those of an unbroken run.
        is_new_round = not tickets or tickets[0] >= tally.round_from
        if len(tickets) < size and is_new_round and not self._too_many_failed():
            while len(tickets) < size and (t := ledger.ask(speculate=plan.speculate)) is not None:
                tickets.append(t)
            if self._progress is not None:
                self._progress.error_estimate = ledger.error_estimate()
        if not tickets:
            return False
        step = -(-len(tickets) // plan.calls_per_round) if plan.model.vectorized else 1
        self._waiting.extend(_Call(tickets[i : i + step]) for i in range(0, len(tickets), step))
        return True

    def _too_many_failed(self) -> bool:
        plan, ahead = self._plan, 0
        if plan.speculate:
            ahead = (plan.round_size or (plan.workers.capacity() if plan.workers else 1)) - 1
        return too_many(self._ledger.tally, self._ledger.design.law.dimension, ahead)

    def _start(self, call: _Call) -> None:
        known = self._ledger.tally.points
        call.points = [known[ticket] for ticket in call.tickets]
        points = np.array(call.points)
        self._flying[call] = None
        if self._plan.workers is None:
            self._plan.model(points, call.outcome)
            return
        try:
            call.future = self._plan.workers.submit(self._plan.model, points)
        except Exception as error:
            self._blame_executor(error)
            raise

    def _finish(self, call: _Call) -> None:
        outcome = call.outcome if call.future is None else self._fetch(call)
        if outcome is None:
            self._waiting.appendleft(_Call(call.tickets, second_try=True))
        elif outcome.returned:
            self._take_outputs(call, outcome.output, keep_failures=True)
        elif self._plan.raise_failures:
            raise self._model_error(call, outcome)
        elif len(call.tickets) > 1:
            logger.info("A call for %d points raised; running each alone.", len(call.tickets))
            self._waiting.extendleft(_Call([ticket]) for ticket in reversed(call.tickets))
        else:
            if not self._ledger.tally.results:
                self._first_error = outcome.error
            self._tell([Told(call.tickets[0], None, outcome.cause, outcome.traceback)])
        del self._flying[call]

    def _fetch(self, call: _Call) -> Outcome | None:
        """Return the outcome of a finished future, or None if the call deserves a second try."""
        try:
            return call.future.result()
        except Exception as error:
            if not killed_its_worker(error):
                self._blame_executor(error)
                raise
            # The workers may have died of something else, such as the end of their allocation.
            if not call.second_try:
                logger.info("A worker died; sending its run again.")
                return None
            outcome = Outcome()
            outcome.error, outcome.cause = error, "KilledWorker: workers died running this point"
            return outcome

    def _take_outputs(self, call: _Call, output: Any, *, keep_failures: bool) -> None:
        """Tell every sound row, and only then raise for the first that is not."""
        tally, rows = self._ledger.tally, [output]
        if self._plan.model.vectorized:
            try:
                rows = split_rows(output, len(call.tickets), "The output of a vectorized model")
            except (TypeError, ValueError) as error:
                vars(error).update(points=np.array(call.points), output=output)
                add_note(error, "The call's `points` and `output` are on this exception, to tell.")
                raise
        shape = tally.output_shape
        results: list[Told] = []
        errors: list[Exception] = []
        for ticket, point, row in zip(call.tickets, call.points, rows, strict=True):
            # By the time a straggler ends, its point may have been run again or withdrawn.
            if ticket not in tally.open or tally.points[ticket] is not point:
                continue
            try:
                told = judge(ticket, row, shape)
            except (TypeError, ValueError) as error:
                errors.append(type(error)(f"The model's output at {show_point(point)} {error}"))
                continue
            if told.value is not None:
                shape = told.value.shape
                results.append(told)
            elif self._plan.raise_failures:
                errors.append(ModelError(f"The model failed at {show_point(point)}. {told.cause}."))
            elif keep_failures:
                results.append(told)
        self._tell(results)
        if errors:
            raise errors[0]

    def _tell(self, results: list[Told]) -> None:
        self._ledger.tell(results)
        for told in results:
            if told.value is None:
                where = show_point(self._ledger.tally.points[told.ticket])
                logger.info("Run %d failed at %s. %s", told.ticket, where, told.cause)
            else:
                logger.debug("Run %d finished.", told.ticket)

    def _model_error(self, call: _Call, outcome: Outcome) -> Exception:
        error = outcome.error or ModelError(outcome.cause)
        where = f"one of {len(call.tickets)} points"
        if len(call.tickets) == 1:
            where = show_point(call.points[0])
        # Pickle drops the traceback on the way back from a worker.
        remote = f"\n{outcome.traceback}" if error.__traceback__ is None else ""
        add_note(error, f"The model failed at {where}.{remote}")
        return error

    def _blame_executor(self, error: BaseException) -> None:
        add_note(
            error,
            "This error is the executor's, not the model's: a worker died, the executor was shut "
            "down, or the model could not be sent to it (for processes, define the model at the "
            "top level of a module). No run is counted as failed. Run the study again with a "
            "working executor. If one point kills its worker each time, study.ask gives the "
            "interrupted points first, and study.tell can mark it with NaN.",
        )

    def _wait_for_the_rest(self) -> None:
        """After an error, let the runs in flight end, since they may have cost hours."""
        workers = self._plan.workers
        self.salvage()
        if workers is None or not self._flying:
            return
        for call in self._flying:
            workers.cancel(call.future, running=False)
        logger.warning("Stopping on an error when the runs in flight end. Ctrl-C stops at once.")
        while self._flying:
            with suppress(Exception):  # the checkpoint may be what failed
                self._persist()
            workers.wait(call.future for call in self._flying)
            self.salvage()

    def _show_progress(self) -> None:
        if self._progress is not None:
            tally = self._ledger.tally
            self._progress.show(len(tally.results), len(tally.failed))


def _succeeded(future: Any) -> bool:
    try:
        return not future.cancelled() and future.exception() is None
    except Exception:  # Dask asks its scheduler, which may be gone
        return False
