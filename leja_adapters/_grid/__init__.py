"""The sparse grid: index sets, surpluses and refinement. It never sees a model or a file."""

from ._index_sets import as_index_set, tensor_product, total_degree
from ._interpolant import Interpolant, apply_upper, parent_rows
from ._protocol import Diagnosis, Request, Snapshot, StopReason, Tolerance, Trace
from ._refinement import Refinement

__all__ = [
    "Diagnosis",
    "Interpolant",
    "Refinement",
    "Request",
    "Snapshot",
    "StopReason",
    "Tolerance",
    "Trace",
    "apply_upper",
    "as_index_set",
    "parent_rows",
    "tensor_product",
    "total_degree",
]
