"""Where a study stands after its events: which points are open, finished or failed."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._accuracy import Tolerance
from ..._refinement import EventGoal, Goal, limits_for
from ..._types import Floats, Values
from ._events import Added, Asked, Halted, Lent, LogEvent, Reused, Rewound, Setting, Step, Told
from ._given import GivenRuns
from ._scale import OutputScale


class StudyState:
    """The state that follows from a list of events, kept up one event at a time."""

    def __init__(self, events: Iterable[LogEvent] = ()) -> None:
        self.settings: dict[str, Any] = {}
        self.output_shape: tuple[int, ...] | None = None
        self.given = GivenRuns()
        self.goal = Goal()
        self.weights: Floats | None = None
        self.misfit: str | None = None
        """The name of an option whose shape does not fit the output's."""
        self.event_fault: str | None = None
        """Why the event does not fit the output."""
        self._event_since = 0
        self._is_complex = False
        self.revision = 0
        """Rises whenever a refinement that was fed the steps so far must be built anew."""
        self._extremes: list[Values] = []
        """Flat values, among which are the least and the largest of each output."""
        self._scale: OutputScale | None = None
        self.learned_from = 0
        """The number of steps before ``transform="auto"`` took its present scales."""
        self._restart(())
        for event in events:
            self.apply(event)

    def _restart(self, steps: Iterable[Step]) -> None:
        self.steps: list[Step] = []
        self.points: list[Floats] = []
        self.results: dict[int, Told] = {}
        self.open: dict[int, bool] = {}
        """The tickets without a result, in order, and whether each is with an outside solver."""
        self.failed: dict[int, Told] = {}
        self.reused: set[int] = set()
        """The given rows that took the place of a run."""
        self.late: set[int] = set()
        """Runs that failed, and got a value only after the refinement had gone around them."""
        self.halt: Halted | None = None
        self.fresh_from = 0
        """The first ticket after the last halt. Earlier failures do not cause another."""
        self.round_from = 0
        """The first ticket that was asked after the last result."""
        self._asked_before_failure: dict[int, int] = {}
        for step in steps:
            self.apply(step)

    @property
    def usable(self) -> int:
        """The number of successful runs that the refinement knows."""
        return len(self.results) - len(self.failed) - len(self.late) + len(self.reused)

    @property
    def chosen(self) -> int:
        """The number of points that were chosen, with those that a given run served."""
        return len(self.points) + len(self.reused)

    @property
    def known_shape(self) -> tuple[int, ...] | None:
        """The shape of the model's output, or else that of the given runs."""
        return self.given.shape if self.output_shape is None else self.output_shape

    @property
    def output_names(self) -> list[str] | None:
        """The model's names for its outputs, or else those that came with the given runs."""
        names = self.settings.get("output_names") or self.given.names
        shape = self.known_shape
        return names if names and (shape is None or len(names) == math.prod(shape)) else None

    @property
    def scale(self) -> OutputScale | None:
        """What the transform makes of the outputs; None without one, or before any value."""
        if self._scale is None:
            self._scale = self.scale_under(self.settings.get("transform"))
        return self._scale

    def scale_under(self, setting: Any) -> OutputScale | None:
        """Return what `scale` would be with this transform."""
        if setting is None or self.known_shape is None:
            return None
        if len(self._extremes) > 2:
            self._extremes = [np.min(self._extremes, axis=0), np.max(self._extremes, axis=0)]
        rows = [*self._extremes, *self.given.values(self.given.succeeded, self.output_names)]
        return OutputScale(setting, np.array(rows), self.known_shape, self.output_names)

    def apply(self, event: LogEvent) -> None:
        """Take one more event into account."""
        if not isinstance(event, Asked | Lent):
            self._scale = None
        if isinstance(event, Asked):
            self.open[len(self.points)] = False
            self.points.append(event.point)
        elif isinstance(event, Told):
            self._finish(event)
        elif isinstance(event, Lent):
            if event.ticket not in self.open:
                raise KeyError(event.ticket)
            self.open[event.ticket] = event.outside
        elif isinstance(event, Reused):
            self.reused.add(range(len(self.given))[event.row])
        else:
            self._adjust(event)
            return
        self.steps.append(event)
        self.halt = None

    def _finish(self, told: Told) -> None:
        ticket = told.ticket
        if ticket in self.failed and told.value is not None:
            del self.failed[ticket]
            if self._asked_before_failure[ticket] == len(self.points):
                self.revision += 1
            else:
                self.late.add(ticket)
        else:
            del self.open[ticket]
        self.results[ticket] = told
        self.round_from = len(self.points)
        if told.value is not None:
            self._extremes.append(told.value.reshape(-1))
        if told.value is None:
            self.failed[ticket] = told
            self._asked_before_failure[ticket] = len(self.points)
        elif self.output_shape is None:
            self.output_shape, self._is_complex = told.value.shape, np.iscomplexobj(told.value)
            self._read_settings(self.goal.since)

    def _adjust(self, event: Added | Setting | Halted | Rewound) -> None:
        chosen = self.chosen
        if isinstance(event, Setting) and event.name in ("learned", "own_variables"):
            before = self.settings.get(event.name)
            self.settings[event.name] = event.value  # These change no goal.
            if event.name == "learned" and (before or {}).get("scales") != event.value["scales"]:
                self.learned_from, self.revision = len(self.steps), self.revision + 1
        elif isinstance(event, Setting):
            self.settings[event.name] = event.value
            if event.name in ("event", "seed"):
                self._event_since = chosen
            is_same_goal = event.name in ("output_names", "budget")
            self._read_settings(self.goal.since if is_same_goal else chosen)
            self.revision += event.name == "output_names" and bool(self.given.names)
        elif isinstance(event, Added):
            self.given.extend(event)
            self._is_complex |= np.iscomplexobj(event.values)
            # One output may come as a number from the user and as an array from the model.
            if self.output_shape is None and math.prod(self.given.shape or ()) > 1:
                self.output_shape = self.given.shape
            self._read_settings(chosen)
        elif isinstance(event, Halted):
            self.halt, self.fresh_from = event, len(self.points)
        else:
            fresh_from = self.fresh_from
            self._restart(self.steps[: event.steps])
            self.fresh_from = min(fresh_from, len(self.points))
            self.learned_from = min(self.learned_from, len(self.steps))
            self.revision += 1
            if self._event_since > self.chosen:
                self._event_since = self.chosen
                self._read_settings(self.goal.since)

    def _read_settings(self, chosen: int) -> None:
        """Give the options one entry for each output. One that does not fit is left out."""
        self.misfit = None
        flat: dict[str, Any] = {}
        for name in ("output_weights", "rtol", "atol"):
            value = self.settings.get(name)
            if isinstance(value, float) and name != "output_weights":
                flat[name] = value
            elif value is not None and self.known_shape is not None:
                try:
                    flat[name] = np.broadcast_to(value, self.known_shape).flatten()
                except ValueError:
                    self.misfit = self.misfit or name
        aggregate = bool(self.settings.get("aggregate"))
        if aggregate and self.known_shape is not None:
            flat.setdefault("output_weights", np.ones(math.prod(self.known_shape)))
        self.revision += not np.array_equal(self.weights, flat.get("output_weights"))  # type: ignore[arg-type]
        self.weights = flat.get("output_weights")
        options = {name: self.settings.get(name) for name in ("estimator", "budget")}
        given: dict[str, Any] = {name: value for name, value in options.items() if value}
        self.goal = Goal(
            Tolerance(flat.get("rtol"), flat.get("atol"), aggregate), since=chosen, **given
        )
        self.event_fault = None
        if self.settings.get("event") is not None:
            # Until the first value, no tolerance is in force and the runs go on the grid.
            event = self._read_event()
            self.goal = replace(self.goal, event=event) if event else Goal(since=chosen, **given)

    def _read_event(self) -> EventGoal | None:
        if self.known_shape is None:
            return None
        try:
            if self._is_complex:
                raise ValueError("An event needs real outputs, but the model's are complex.")
            limits = limits_for(self.settings["event"], self.known_shape, self.output_names)
        except ValueError as error:
            self.event_fault = str(error)
            return None
        return EventGoal(limits, self.settings.get("seed") or 0, self._event_since)
