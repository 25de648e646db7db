"""What a refinement asks of a strategy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._types import Flags, Floats
from ._assessment import Assessment
from ._extrapolation import Extrapolation
from ._protocol import Index, Request, StopReason, Tolerance


@dataclass(frozen=True, eq=False)
class Plan:
    """The runs of one round, in order, and what to note once the first of them is issued."""

    items: Sequence[Index | Request] = ()
    commit: Callable[[], None] = lambda: None


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether to stop; or to hold the grid still while checks decide that."""

    reason: StopReason | None = None
    checks: list[Request] = field(default_factory=list)
    waiting: bool = False


class Strategy(Protocol):
    """Chooses runs. Only `added` and a plan's `commit` may change it, so that a log replays."""

    def added(self, index: Index, row: int) -> None:
        """Note that `index` has joined the grid."""

    def plan(self, view: Assessment | None, dead: set[tuple[int, int]]) -> Plan:
        """Return the next round, avoiding the `dead` nodes; `view` is None before any value."""

    def estimate(self, view: Assessment) -> Floats:
        """Return the estimated RMS error of each output."""

    def judge(self, view: Assessment, tolerance: Tolerance, *, settled: bool) -> Verdict:
        """Decide whether the result is good enough; `settled` says that no run is pending."""

    def foresee(self, view: Assessment) -> Extrapolation | None:
        """Return terms to add without a run."""


def meets(tolerance: Tolerance, estimate: Floats, std: Floats) -> Flags:
    """Say for each output whether its estimate is within `atol` or within `rtol` times its std."""
    met = np.zeros(len(estimate), dtype=bool)
    if tolerance.atol is not None:
        met |= estimate <= tolerance.atol
    if tolerance.rtol is not None:
        met |= estimate <= tolerance.rtol * std
    return met
