"""The event log of a study, and the refinement that follows it."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._grid import Refinement, Snapshot, StopReason
from .._rules import rule_for
from ._events import Asked, Design, Event, Setting, Told
from ._tally import Tally

T = TypeVar("T")


class Ledger:
    """Ask and tell by ticket. Both the public methods and the study's own loop go through it.

    Only `events` is the truth, and it changes in one indivisible step. What is derived from it
    is taken out while it changes and put back after, so an interruption at any moment leaves it
    either right or absent, and then it is rebuilt.
    """

    def __init__(self, design: Design, events: Sequence[Event] = ()) -> None:
        self.design = design
        self.events = list(events)
        self.lock = threading.RLock()
        self._tally: Tally | None = None
        self._replay: _Replay | None = None
        self._decided = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Ledger, (self.design, self.events)

    @property
    def tally(self) -> Tally:
        """The state after all events."""
        with self.lock:
            if self._tally is None:
                self._replay = None
                self._tally = Tally(self.events)
            return self._tally

    def add(self, events: Sequence[Event]) -> None:
        """Append events, all or none."""
        with self.lock:
            tally, self._tally = self.tally, None
            self.events.extend(events)
            for event in events:
                tally.apply(event)
            self._tally = tally

    def set(self, **values: Any) -> None:
        """Change the settings that differ from `values`."""
        settings = self.tally.settings
        names: list[Any] = [name for name in values if settings.get(name) != values[name]]
        self.add([Setting(name, values[name]) for name in names])

    def ask(self, *, speculate: bool) -> int | None:
        """Choose one more point and return its ticket, or None if there is none for now."""
        with self.lock:
            tally = self.tally
            self._decided = True
            speculate = speculate and bool(tally.open)
            request = self._consult(lambda r: r.propose(tally.tolerance, speculate=speculate))
            if request is None:
                return None
            self.add([Asked(request, self.design.law.to_physical(request.point[None])[0])])
            return len(tally.points) - 1

    def tell(self, results: Sequence[Told]) -> None:
        """Take checked results, all or none."""
        with self.lock:
            if results:
                results[0].opens_group = self._decided
                self.add(results)
                self._decided = False

    def check_settings(self) -> None:
        """Raise if an option with one entry for each output does not fit the output."""
        tally = self.tally
        if name := tally.misfit:
            remedy = "Set study.output_weights" if name == "output_weights" else f"Change {name}"
            raise ValueError(
                f"{name} has shape {np.shape(tally.settings[name])}, but the model's output has "
                f"shape {tally.output_shape}. {remedy} to that shape and go on: no run is lost."
            )

    def stop_reason(self) -> StopReason:
        """Why the study would stop here. A result that is good enough outranks the rest."""
        tally = self.tally
        reason = self._consult(lambda r: r.stop_reason(tally.tolerance))
        return reason or (StopReason.FAILURES if tally.halt else StopReason.BUDGET)

    def snapshot(self) -> Snapshot:
        """The interpolant through the results so far."""
        return self._consult(lambda r: r.snapshot(self.tally.tolerance))

    def error_estimate(self) -> float:
        """The largest error estimate over the outputs."""
        return self._consult(lambda r: r.progress())

    def _consult(self, question: Callable[[Refinement], T]) -> T:
        with self.lock:
            tally = self.tally
            replay, self._replay = self._replay, None
            if replay is None or not replay.advance(tally):
                replay = _Replay(self.design, tally)
                replay.advance(tally)
            answer = question(replay.refinement)
            self._replay = replay
            return answer


class _Replay:
    """A refinement, and how far into the steps it has been fed."""

    def __init__(self, design: Design, tally: Tally) -> None:
        self.refinement = Refinement(
            [rule_for(variable) for variable in design.law.variables],
            strategy=design.strategy,
            initial=design.initial,
            output_weights=tally.weights,
        )
        self._revision = tally.revision
        self._position = 0
        self._seen: set[int] = set()
        self._last_in_group = -1

    def advance(self, tally: Tally) -> bool:
        """Feed the new steps. Return False if they cannot follow what was fed before."""
        if tally.revision != self._revision:
            return False
        group: list[int] = []
        for step in tally.steps[self._position :]:
            if isinstance(step, Asked) or (isinstance(step, Told) and step.opens_group):
                self._record(group, tally)
                group, self._last_in_group = [], -1
            if isinstance(step, Asked):
                self.refinement.issue(step.request)
            elif isinstance(step, Told) and step.ticket not in self._seen:
                if step.ticket < self._last_in_group:
                    return False  # a snapshot was taken in the middle of this group
                self._seen.add(step.ticket)
                group.append(step.ticket)
        self._record(group, tally)
        self._position = len(tally.steps)
        return True

    def _record(self, group: list[int], tally: Tally) -> None:
        for ticket in sorted(group):
            value = None if ticket in tally.late else tally.results[ticket].value
            self.refinement.record(ticket, None if value is None else value.reshape(-1))
            self._last_in_group = ticket
