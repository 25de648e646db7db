"""Arrays as they cross the public interface."""

import numpy as np
from numpy.typing import ArrayLike

from .._types import Values


def read_only(array: ArrayLike) -> Values:
    """Return a view that cannot be written to, which costs nothing however large it is."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
