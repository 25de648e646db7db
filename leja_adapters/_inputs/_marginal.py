"""What a library's reader says about one input, in terms that no longer depend on the library."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeAlias

from .._types import Floats

Function: TypeAlias = Callable[[Floats], Floats]


class UnusableLawError(ValueError):
    """A law cannot be used. The message gives the cause; the caller adds the input's name."""


@dataclass(frozen=True, eq=False)
class Density:
    """A continuous law as its library computes it. The functions map ``(n,)`` to ``(n,)``."""

    log_pdf: Function
    cdf: Function
    quantile: Function
    lower: float = -math.inf
    upper: float = math.inf
    """True bounds, never a library's cut-offs."""
    landmarks: tuple[float, ...] = ()
    """Known kinks, jumps and places where mass lies. Others are searched for."""
    atoms: tuple[tuple[float, float], ...] = ()
    """Positions and masses of point masses beside the density."""
    remark: str = ""
    """What the user must be told about how the law was read."""


@dataclass(frozen=True, eq=False)
class Atoms:
    """A discrete law: ascending distinct points and their positive masses."""

    points: Floats
    masses: Floats
    sampled: bool = False
    """Whether the points are observations of a law rather than its support."""


@dataclass(frozen=True, eq=False)
class Marginal:
    """The law of x = loc + scale * y, with scale > 0.

    Readers split off location and scale where the library does. Then the shape is tabulated
    free of the rounding that an offset brings, and once for all laws with an equal `key`.
    """

    shape: Callable[[], Density | Atoms]
    """Builds the law of y. It is called only if `key` is new."""
    key: Hashable | None = None
    loc: float = 0.0
    scale: float = 1.0
