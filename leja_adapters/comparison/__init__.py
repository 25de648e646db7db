"""Leja interpolation against least-angle regression, on reference problems or your own model."""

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

__all__ = [
    "PROBLEMS",
    "Problem",
    "borehole",
    "meromorphic",
    "meromorphic50",
    "problem",
    "steel_column",
    "waveguide",
]
