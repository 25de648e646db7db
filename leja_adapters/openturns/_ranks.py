"""The positions of multi-indices in OpenTURNS' linear enumeration."""

import math
from collections.abc import Sequence

_MOST_RANK = 47 * 10**12
"""OpenTURNS counts in floating point, and past this it silently confuses terms."""


def rank(index: Sequence[int]) -> int:
    """Return the exact position of a multi-index."""
    position, left, d = 0, sum(index), len(index)
    for j, level in enumerate(index):
        if not left:
            break
        position += math.comb(left - 1 + d - j, d - j)
        left -= level
    return position


def top_degree(d: int, wanted: int) -> int:
    """Return the highest total degree, up to `wanted`, whose terms OpenTURNS can tell apart."""
    return next(k for k in range(wanted, -1, -1) if math.comb(d + k, k) <= _MOST_RANK)
