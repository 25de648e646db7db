"""The sparse grid: index sets, surpluses and refinement. It sees arrays, never a model or a file."""

from ._interpolant import Interpolant, apply_upper, parent_rows
from ._protocol import Diagnosis, Request, Snapshot, StopReason, Tolerance, Trace

__all__ = [
    "Diagnosis",
    "Interpolant",
    "Request",
    "Snapshot",
    "StopReason",
    "Tolerance",
    "Trace",
    "apply_upper",
    "parent_rows",
]
