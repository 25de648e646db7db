"""Leja interpolation against least-angle regression, on reference problems or your own model.

The problems need no extra. Regression and plots need the extra ``comparison``.
"""

from ._compare import PAPER_BUDGETS, compare
from ._lar import LarSurrogate, fit_lar
from ._lebesgue import lebesgue_constants
from ._problems import (
    PROBLEMS,
    Problem,
    borehole,
    meromorphic,
    meromorphic50,
    problem,
    steel_column,
    waveguide,
)
from ._result import Comparison, Curve

__all__ = [
    "PAPER_BUDGETS",
    "PROBLEMS",
    "Comparison",
    "Curve",
    "LarSurrogate",
    "Problem",
    "borehole",
    "compare",
    "fit_lar",
    "lebesgue_constants",
    "meromorphic",
    "meromorphic50",
    "problem",
    "steel_column",
    "waveguide",
]
