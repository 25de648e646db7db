"""Where a study stands after its entries: its runs, its settings, and the goals that they state."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._limits import MAX_TERMS
from .._reliability import EventGoal, thresholds_for
from .._runs import RunTable
from .._schema import FairShares, OutputGroups, Schema, by_output, is_positional, quoted, stems
from .._search import AccuracyGoal, Goal, Tolerance
from .._wording import plural
from ._entries import Added, Asked, Entry, Halted, HandedOut, Reused, Rewound, Setting, Step, Told
from ._transform import ScaleChoices

_PER_OUTPUT = "atol", "rtol", "output_weights"


class StudyState:
    """The state that follows from a list of entries, kept up one entry at a time."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.runs = RunTable()
        self.settings: dict[str, Any] = {}
        self._own_shape: tuple[int, ...] | None = None
        self._given_shape: tuple[int, ...] | None = None
        self._given_names: list[str] | None = None
        self.accuracy = AccuracyGoal()
        """What the polynomial is judged by, whatever the runs are for."""
        self.goal: Goal = self.accuracy
        """What the runs are for."""
        self.weights: Floats | FairShares | None = None
        self.faults: dict[str, str] = {}
        """For each setting that does not fit the output, why that is."""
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
        return self._given_shape if self._own_shape is None else self._own_shape

    @property
    def output_names(self) -> list[str] | None:
        """The model's names for its outputs, or else those that came with the given runs."""
        names = self.settings.get("output_names") or self._given_names
        shape = self.known_shape
        return names if names and (shape is None or len(names) == math.prod(shape)) else None

    def schema(self, inputs: Schema) -> Schema:
        """Return the schema of these inputs, with the outputs as far as they are known."""
        if self._own_shape is not None:
            return inputs.with_outputs(self._own_shape, self.output_names)
        shape = self._given_shape
        return inputs.with_outputs(
            shape or (), self.output_names, None if shape is None else "data"
        )

    def positional_settings(self) -> list[str]:
        """Return the options that tell the outputs apart by their order alone."""
        found = [name for name in _PER_OUTPUT if is_positional(self.settings.get(name))]
        if (event := self.settings.get("event")) is not None:
            sides = (
                event[side] for side in ("below", "above") if side not in event.get("names", ())
            )
            chosen = event["output"] if isinstance(event["output"], list) else [event["output"]]
            is_ordered = event["output"] is None and any(map(is_positional, sides))
            if is_ordered or any(isinstance(item, int) for item in chosen):
                found.append("the event")
        return found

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
            if self._own_shape is None:
                self._own_shape = told.value.shape
                self._is_complex |= np.iscomplexobj(flat)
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
        if name == "output_names" and self._given_names and names and names != value:
            self._reorder_given(names, value)
        if name not in ("learned", "own_variables", "call"):
            is_same_goal = name in ("output_names", "budget")
            self._read_settings(self.accuracy.since if is_same_goal else self.runs.chosen)

    def _add(self, added: Added) -> None:
        values, first = added.values, len(self.runs.given)
        if np.isfinite(values).reshape(len(values), -1).all(axis=1).any():
            self._given_shape = values.shape[1:]
            self._given_names = self._given_names or added.names
        # Format 2 holds all given runs in the order of the first that had names.
        names = added.names or self._given_names
        self.runs.give(added.standard, added.physical, _reordered(values, names, self.output_names))
        self._extremes += [run.value for run in self.runs.given[first:] if run.value is not None]
        self._is_complex |= np.iscomplexobj(values)
        self._read_settings(self.runs.chosen)

    def _reorder_given(self, before: list[str], names: list[str]) -> None:
        """Put the values of the given runs into the order in which the model names its outputs."""
        for run in self.runs.given:
            if run.value is not None:
                run.value = _reordered(run.value[None], before, names)[0]
        self._extremes = [run.value for run in self.runs.successes() if run.value is not None]
        self.revision += 1

    def _per_output(self) -> dict[str, Any]:
        """Return the options with one entry for each output, and note those that do not fit."""
        settings, shape, names = self.settings, self.known_shape, self.output_names
        flat: dict[str, Any] = {}
        for name in _PER_OUTPUT:
            value, rest = settings.get(name), None if name == "output_weights" else np.nan
            if isinstance(value, float) and name != "output_weights":
                flat[name] = value
            elif value is not None and shape is not None:
                try:
                    flat[name] = _flat(by_output(value, names, shape, name, rest), shape, name)
                except ValueError as error:
                    self.faults[name] = str(error)
        lacking = np.isnan(flat.get("rtol", np.nan)) & np.isnan(flat.get("atol", np.nan))
        if names and np.ndim(lacking) and lacking.any() and not self.faults:
            name, left = "rtol" if "rtol" in flat else "atol", np.array(names)[lacking].tolist()
            self.faults[name] = (
                f"{name} lacks the {plural('name', len(stems(left)))} {quoted(stems(left))}. Each "
                "output needs an entry in rtol or in atol, which may be a large one."
            )
        return flat

    def _read_settings(self, since: int) -> None:
        """State the goals, and the weights of the outputs."""
        self.faults, settings, shape = {}, self.settings, self.known_shape
        flat, groups = self._per_output(), OutputGroups(shape or (), self.output_names)
        by_name = settings.get("aggregate") == "names" and bool(groups.members)
        aggregate = bool(settings.get("aggregate")) and not by_name
        weights: Any = flat.get("output_weights")
        if weights is None and shape is not None:
            if aggregate:
                weights = np.ones(math.prod(shape))
            elif by_name or 1 < len(groups.members) < math.prod(shape):
                has_rtol = "rtol" in flat and settings.get("event") is None
                weights = FairShares(groups, by_entry=has_rtol and not by_name)
        self.revision += not np.array_equal(weights, self.weights)  # type: ignore[arg-type]
        self.weights = weights
        estimator: Any = settings.get("estimator") or "auto"
        tolerance = Tolerance(
            flat.get("rtol"), flat.get("atol"), aggregate, groups if by_name else None
        )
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
            self.faults["event"] = str(error)


def _flat(option: Any, shape: tuple[int, ...], name: str) -> Floats:
    try:
        return np.broadcast_to(option, shape).flatten()
    except ValueError:
        raise ValueError(
            f"{name} has shape {np.shape(option)}, but the model's output has shape {shape}."
        ) from None


def _reordered(values: Values, names: Sequence[str] | None, wanted: Sequence[str] | None) -> Values:
    """Return stored rows with their entries in the `wanted` order, if both name the same."""
    if not (names and wanted) or names == wanted or sorted(wanted) != sorted(set(names)):
        return values
    if values[0].size != len(names):  # The runs have all failed.
        return values
    places = {name: k for k, name in enumerate(names)}
    return values.reshape(len(values), -1)[:, [places[n] for n in wanted]].reshape(values.shape)
