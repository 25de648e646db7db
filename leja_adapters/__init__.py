"""Adaptive weighted Leja surrogates for chaospy, OpenTURNS and scipy.stats distributions."""

from ._version import __version__
from ._warnings import AccuracyWarning, DistributionWarning, FailedRunWarning, LejaWarning

__all__ = [
    "AccuracyWarning",
    "DistributionWarning",
    "FailedRunWarning",
    "LejaWarning",
    "__version__",
]
