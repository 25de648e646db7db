"""The surrogate: evaluation, statistics and sensitivity of a finished interpolant."""

from ._data import Failure, SurrogateData

__all__ = ["Failure", "SurrogateData"]
