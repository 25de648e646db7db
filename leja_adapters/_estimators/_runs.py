"""The table of runs: where the model was run, why, and what it gave."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from .._arrays import point_key
from .._grid import Index
from .._types import Floats, Values

Origin: TypeAlias = Literal[
    "grid", "check", "corner", "locate", "noise", "design", "stand-in", "given", "tail", "limit"
]
AIMED = ("tail", "limit")
"""The origins of runs for an event. They are no sample of the law, and measure no RMS error."""


class Stage(NamedTuple):
    """Runs for an event that were chosen together. Each carries this, so a replay needs no fit."""

    seen: int
    """How many runs had finished."""
    size: int
    value: float
    low: float
    high: float
    """The probability and its bounds then."""


_MOST_GIVEN_CHECKS = 3000  # More would sharpen no test, and each takes a row of the whole basis.


@dataclass(frozen=True, eq=False)
class Request:
    """One point to run. `index` is empty unless it is on the grid, or stands in for a row of it."""

    origin: Origin
    index: Index
    point: Floats
    """Shape ``(d,)``, in the standardised variables."""
    stage: Stage | None = None


@dataclass(eq=False, slots=True)
class Run:
    """One row of the table."""

    number: int
    origin: Origin
    point: Floats
    physical: Floats
    """The point exactly as the model gets it."""
    weight: float = 1.0
    """The density of the input law over that of the law that the point was drawn from."""
    is_pending: bool = True
    value: Values | None = None
    """The flattened output. None while the run is pending, or if it failed."""
    is_late: bool = False
    """Whether the value came only after later points had been chosen around a failure."""
    row: int | None = None
    """The row of the grid that holds the value, or that the run stands in for."""

    @property
    def is_usable(self) -> bool:
        """Whether the run has a value that the choice of later points may rest on."""
        return self.value is not None and not self.is_late


class RunTable:
    """All runs of a study, in the order in which their points were chosen, and the user's own."""

    def __init__(self) -> None:
        self._runs: list[Run] = []
        self._by_origin: defaultdict[Origin, list[Run]] = defaultdict(list)
        self._seen: set[int] = set()
        self.finished = 0
        self.reused = 0
        """How many of the finished runs took their value from one of the user's."""
        self.given: list[Run] = []
        """The user's other successful runs. They have no number, and steer nothing."""

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    @property
    def pending(self) -> int:
        """The number of runs without a result."""
        return len(self._runs) - self.finished

    def add(self, request: Request, physical: Floats, weight: float = 1.0) -> Run:
        """Enter a pending run."""
        run = Run(len(self._runs), request.origin, request.point, physical, weight)
        self._runs.append(run)
        self._by_origin[run.origin].append(run)
        self._seen.add(_key(run.point))
        return run

    def finish(self, run: Run, value: Values | None) -> None:
        """Enter the result of a pending run."""
        run.is_pending, run.value = False, value
        self.finished += 1

    def move_to_grid(self, run: Run) -> None:
        """Count a run as one of the grid from now on."""
        self._by_origin[run.origin].remove(run)
        run.origin = "grid"
        self._by_origin["grid"].append(run)

    def of(self, origin: Origin) -> list[Run]:
        """Return the runs of one origin, pending and failed ones too."""
        return self._by_origin[origin]

    def usable(self, origin: Origin) -> list[Run]:
        """Return the successful runs of one origin."""
        return [run for run in self._by_origin[origin] if run.is_usable]

    def given_checks(self) -> list[Run]:
        """Return as many of the user's runs, evenly spread, as a test of a fit needs."""
        return self.given[:: 1 + len(self.given) // _MOST_GIVEN_CHECKS]

    def successful(self) -> list[Run]:
        """Return every run that has a value, the user's own last."""
        return [run for run in self._runs if run.value is not None] + self.given

    def off_grid(self) -> list[Run]:
        """Return the runs of every origin but the grid, in order."""
        others = (runs for origin, runs in self._by_origin.items() if origin != "grid")
        return sorted((run for runs in others for run in runs), key=lambda run: run.number)

    def is_new(self, point: Floats) -> bool:
        """Say whether no run has this standardised point."""
        return _key(point) not in self._seen


def grid_first(runs: RunTable) -> tuple[list[Run], list[int]]:
    """Return the successful runs, led by those of the grid, and the rows of these."""
    good = runs.successful()
    # A row that was run after all no longer needs its earlier stand-in.
    by_row = {run.row: run for run in good if run.row is not None}
    others = [run for run in good if run.row is None or by_row[run.row] is not run]
    return [by_row[row] for row in sorted(by_row)] + others, sorted(by_row)


def _key(point: Floats) -> int:
    return hash(point_key(point))
