"""The study: asking for points, running the model at them, and keeping the results."""

from ._failures import ModelError
from ._fit import fit, load
from ._study import LejaStudy

__all__ = ["LejaStudy", "ModelError", "fit", "load"]
