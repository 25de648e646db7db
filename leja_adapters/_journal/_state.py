"""Where a study stands after its entries: its runs, its settings, and the goals that they state."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._limits import MAX_TERMS
from .._reliability import EventGoal, thresholds_for
from .._runs import RunTable
from .._schema import Named, in_order
from .._search import AccuracyGoal, Goal, Tolerance
from ._entries import Added, Asked, Entry, Halted, HandedOut, Reused, Rewound, Setting, Step, Told
from ._transform import ScaleChoices


class StudyState:
    """The state that follows from a list of entries, kept up one entry at a time."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.runs = RunTable()
        self.settings: dict[str, Any] = {}
        self.output_shape: tuple[int, ...] | None = None
        self._given_shape: tuple[int, ...] | None = None
        self._given_names: list[str] | None = None
        self.accuracy = AccuracyGoal()
        """What the polynomial is judged by, whatever the runs are for."""
        self.goal: Goal = self.accuracy
        """What the runs are for."""
        self.weights: Floats | None = None
        self.fault: str | None = None
        """Why a setting does not fit the output, and what to do."""
        self._event_since = 0
        self._is_complex = False
        self.revision = 0
        """It rises whenever a search that was fed the steps so far must be built anew."""
        self._extremes: list[Values] = []
        """Flat values, among which are the least and the largest of each output."""
        self._choices: ScaleChoices | None = None
        self.learned_from = 0
        """The number of steps before ``transform="auto"`` took its present scales."""
        self._restart(())
        for entry in entries:
            self.apply(entry)

    def _restart(self, steps: Iterable[Step]) -> None:
        self.runs.forget_asked()
        self.steps: list[Step] = []
        self.halt: Halted | None = None
        self.fresh_from = 0
        """The first ticket after the last halt. Earlier failures do not cause another."""
        self.round_from = 0
        """The first ticket that was asked after the last result."""
        for step in steps:
            self.apply(step)

    @property
    def known_shape(self) -> tuple[int, ...] | None:
        """The shape of the model's output, or else that of the given runs."""
        return self._given_shape if self.output_shape is None else self.output_shape

    @property
    def output_names(self) -> list[str] | None:
        """The model's names for its outputs, or else those that came with the given runs."""
        names = self.settings.get("output_names") or self._given_names
        shape = self.known_shape
        return names if names and (shape is None or len(names) == math.prod(shape)) else None

    @property
    def given_names(self) -> list[str] | None:
        """The names of the outputs, in the order in which the file holds given runs."""
        return self._given_names

    @property
    def choices(self) -> ScaleChoices:
        """What the transform makes of the outputs so far."""
        if self._choices is None:
            self._choices = self.choices_under(self.settings.get("transform"))
        return self._choices

    def choices_under(self, setting: Any) -> ScaleChoices:
        """Return what `choices` would be with this transform."""
        return ScaleChoices(setting, self._range, self.known_shape, self.output_names)

    def _range(self) -> Values:
        """Return the least and the largest value of each output, ``(2, m)``."""
        self._extremes = [np.min(self._extremes, axis=0), np.max(self._extremes, axis=0)]
        return np.array(self._extremes)

    def apply(self, entry: Entry) -> None:
        """Take one more entry into account."""
        runs = self.runs
        if not isinstance(entry, Asked | HandedOut):
            self._choices = None
        if isinstance(entry, Asked):
            runs.ask(entry.request.point, entry.point)
        elif isinstance(entry, Told):
            self._finish(entry)
        elif isinstance(entry, HandedOut):
            if entry.ticket not in runs.pending:
                raise KeyError(entry.ticket)
            runs.pending[entry.ticket] = entry.outside
        elif isinstance(entry, Reused):
            runs.reuse(entry.row)
        else:
            self._adjust(entry)
            return
        self.steps.append(entry)
        self.halt = None

    def _finish(self, told: Told) -> None:
        runs, flat = self.runs, None if told.value is None else told.value.reshape(-1)
        had_failed = told.ticket in runs.failed
        runs.finish(told.ticket, flat, told.cause, told.traceback)
        self.revision += had_failed and not runs.asked[told.ticket].is_late
        self.round_from = len(runs.asked)
        if told.value is not None and flat is not None:
            self._extremes.append(flat)
            if self.output_shape is None:
                self.output_shape, self._is_complex = told.value.shape, np.iscomplexobj(flat)
                self._read_settings(self.accuracy.since)

    def _adjust(self, entry: Added | Setting | Halted | Rewound) -> None:
        runs = self.runs
        if isinstance(entry, Setting):
            self._set(entry.name, entry.value)
        elif isinstance(entry, Added):
            self._add(entry)
        elif isinstance(entry, Halted):
            self.halt, self.fresh_from = entry, len(runs.asked)
        else:
            fresh_from = self.fresh_from
            self._restart(self.steps[: entry.steps])
            self.fresh_from = min(fresh_from, len(runs.asked))
            self.learned_from = min(self.learned_from, len(self.steps))
            self.revision += 1
            self._event_since = min(self._event_since, runs.chosen)
            self._read_settings(self.accuracy.since)

    def _set(self, name: str, value: Any) -> None:
        before, names = self.settings.get(name), self.output_names
        self.settings[name] = value
        if name == "learned" and (before or {}).get("scales") != value["scales"]:
            self.learned_from, self.revision = len(self.steps), self.revision + 1
        if name in ("event", "seed"):
            self._event_since = self.runs.chosen
        if name == "output_names" and self._given_names:
            self._reorder_given(names or self._given_names, value)
        if name not in ("learned", "own_variables"):
            is_same_goal = name in ("output_names", "budget")
            self._read_settings(self.accuracy.since if is_same_goal else self.runs.chosen)

    def _add(self, added: Added) -> None:
        values, first = added.values, len(self.runs.given)
        if np.isfinite(values).reshape(len(values), -1).all(axis=1).any():
            self._given_shape = values.shape[1:]
            self._given_names = self._given_names or added.names
        self.runs.give(
            added.standard, added.physical, by_names(values, self._given_names, self.output_names)
        )
        self._extremes += [run.value for run in self.runs.given[first:] if run.value is not None]
        self._is_complex |= np.iscomplexobj(values)
        # One output may come as a number from the user and as an array from the model.
        if self.output_shape is None and math.prod(self._given_shape or ()) > 1:
            self.output_shape = self._given_shape
        self._read_settings(self.runs.chosen)

    def _reorder_given(self, before: list[str], names: list[str]) -> None:
        """Put the values of the given runs into the order in which the model names its outputs."""
        for run in self.runs.given:
            run.value = None if run.value is None else by_names(run.value[None], before, names)[0]
        self._extremes = [run.value for run in self.runs.successes() if run.value is not None]
        self.revision += 1

    def _read_settings(self, since: int) -> None:
        """Give the options one entry for each output, and state the goals."""
        self.fault, settings, shape = None, self.settings, self.known_shape
        flat: dict[str, Any] = {}
        for name in ("atol", "rtol", "output_weights"):
            value = settings.get(name)
            if isinstance(value, float) and name != "output_weights":
                flat[name] = value
            elif value is not None and shape is not None:
                try:
                    flat[name] = np.broadcast_to(value, shape).flatten()
                except ValueError:
                    remedy = (
                        "Set study.output_weights" if name == "output_weights" else f"Change {name}"
                    )
                    self.fault = (
                        f"{name} has shape {np.shape(value)}, but the model's output has shape "
                        f"{shape}. {remedy} to that shape and go on: no run is lost."
                    )
        aggregate = bool(settings.get("aggregate"))
        if aggregate and shape is not None:
            flat.setdefault("output_weights", np.ones(math.prod(shape)))
        weights: Any = flat.get("output_weights")
        self.revision += not np.array_equal(weights, self.weights)  # type: ignore[arg-type]
        self.weights = weights
        estimator: Any = settings.get("estimator") or "auto"
        tolerance = Tolerance(flat.get("rtol"), flat.get("atol"), aggregate)
        if settings.get("event") is None:
            budget = settings.get("budget") or MAX_TERMS
            self.goal = self.accuracy = AccuracyGoal(tolerance, estimator, budget, since)
            return
        # The tolerance is on the probability. Until the first value, the runs go on the grid.
        self.goal = self.accuracy = AccuracyGoal(estimator=estimator, since=since)
        try:
            if shape is not None:
                if self._is_complex:
                    raise ValueError("An event needs real outputs, but the model's are complex.")
                thresholds = thresholds_for(settings["event"], shape, self.output_names)
                seed = settings.get("seed") or 0
                self.goal = EventGoal(thresholds, tolerance, seed, self._event_since)
        except ValueError as error:
            self.fault = self.fault or f"{error} Change the event and go on: no run is lost."


def by_names(values: Values, names: list[str] | None, wanted: list[str] | None) -> Values:
    """Return rows of values with their entries in the `wanted` order, if both name the same."""
    if not (names and wanted) or names == wanted or sorted(wanted) != sorted(set(names)):
        return values
    return in_order(Named(values, tuple(names)), wanted)
