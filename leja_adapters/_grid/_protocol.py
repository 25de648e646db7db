"""What passes between a refinement and whoever runs the model."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal, TypeAlias

from .._types import Floats, Integers, Values
from ._interpolant import Interpolant

Index: TypeAlias = tuple[tuple[int, int], ...]
"""A multi-index as its ``(input, level)`` pairs with level above 0, in input order."""

Purpose: TypeAlias = Literal["grid", "check", "corner", "locate", "noise"]


class StopReason(str, Enum):
    """Why refinement stopped. Each member equals its string.

    Attributes
    ----------
    BUDGET
        The runs are spent, or the study is still under way.
    TOLERANCE
        The error estimate met `rtol` or `atol`.
    CONVERGED
        The error is at round-off, or there is nothing left to add.
    NOISE
        What remains is the model's own noise or rounding.
    FAILURES
        Too many runs failed.

    Examples
    --------
    >>> import leja_adapters as la
    >>> la.StopReason.BUDGET == "budget"
    True
    """

    BUDGET = "budget"
    TOLERANCE = "tolerance"
    CONVERGED = "converged"
    NOISE = "noise"
    FAILURES = "failures"

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False)
class Request:
    """One point to run. `index` is empty unless the purpose is ``"grid"``."""

    purpose: Purpose
    index: Index
    point: Floats
    """Shape ``(d,)``, in the standardised interpolation variables."""


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The accuracy asked for: one number, or one for each flattened output, or None."""

    rtol: Floats | float | None = None
    atol: Floats | float | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """How the estimate and the moments moved: ``runs`` is ``(h,)``, the others ``(h, m)``."""

    runs: Integers
    error_estimate: Floats
    mean: Values
    std: Floats


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Reasons to doubt a result, for the layers above to put into words."""

    noise: Floats
    """Measured standard deviation of each output's noise, ``(m,)``; 0 where none was found."""
    slow_inputs: tuple[int, ...] = ()
    """Inputs in which convergence is slow, as at a kink or a jump."""
    blind_inputs: tuple[int, ...] = ()
    """Inputs whose effect may have been missed, in a study that ran no check points."""
    exhausted_inputs: tuple[int, ...] = ()
    """Continuous inputs that needed more nodes than their rule can give."""
    settled_moments: int = 4
    """Moments up to this order settle in the tails that were run: 0 (not even the mean) to 4."""
    heavy_inputs: tuple[int, ...] = ()
    """The inputs whose tails keep the next moment from settling."""
    tolerance_missed: bool = False
    feature_missed: bool = False
    """The checks found about as much variation as the whole surrogate has, or more."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The result of a refinement so far. It shares no writable array with the refinement."""

    interpolant: Interpolant
    fitted: Integers
    """Tickets of the runs that the interpolant passes through, ``(n,)``. Other finished runs
    are checks or failures. Under confirmed noise it is a least-squares fit to these runs."""
    rows: Integers
    """The row of ``interpolant.indices`` of each, ``(n,)``. Rows that no run owns are foreseen
    terms, or stand for failed or pending runs, over which the model is continued."""
    weights: Floats
    """Quadrature weight of each fitted run, ``(n,)``."""
    error_estimate: Floats
    """Estimated RMS error, ``(m,)``; infinite while too few runs have finished to tell."""
    trace: Trace
    diagnosis: Diagnosis
