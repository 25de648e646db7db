"""The surrogate: evaluation, statistics and sensitivity of a finished interpolant."""

from ._data import Failure, SurrogateData
from ._doubts import doubts
from ._expansion import Expansion
from ._results import History, Probability, Validation
from ._sobol import SobolIndices, sobol_from_coefficients
from ._surrogate import LejaSurrogate

__all__ = [
    "Expansion",
    "Failure",
    "History",
    "LejaSurrogate",
    "Probability",
    "SobolIndices",
    "SurrogateData",
    "Validation",
    "doubts",
    "sobol_from_coefficients",
]
