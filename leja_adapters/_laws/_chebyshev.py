"""Chebyshev series on many panels at once. Column j of a coefficient array belongs to panel j."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats, Integers

DEGREE = 16
POINTS: Floats = np.sin(np.pi * np.arange(-DEGREE, DEGREE + 1, 2) / (2 * DEGREE))
"""The extrema of the highest polynomial, ascending from -1 to 1."""
VALUES = np.asarray(chebyshev.chebvander(POINTS, DEGREE), dtype=np.float64)
"""This matrix takes coefficients to values at `POINTS`."""
FIT: Floats = np.asarray(np.linalg.inv(VALUES), dtype=np.float64)
"""This matrix takes values at `POINTS` to coefficients."""
DERIVATIVE: Floats = np.vstack([chebyshev.chebder(np.eye(DEGREE + 1)), np.zeros(DEGREE + 1)])
INTEGRAL = np.asarray(chebyshev.chebint(np.eye(DEGREE + 1), lbnd=-1), dtype=np.float64)
"""This matrix takes coefficients to those of the integral from -1, which has one more."""


def fit(values: Floats) -> Floats:
    """Return the coefficients of the interpolants of `values` at `POINTS`."""
    # Taking out the middle value keeps a constant exact and a large offset out of the rest.
    middle = values[DEGREE // 2]
    coefficients = FIT @ (values - middle)
    coefficients[0] += middle
    return coefficients


def evaluate(coefficients: Floats, panels: Integers, r: Floats) -> Floats:
    """Sum the series of panel ``panels[i]`` at ``r[i]`` in [-1, 1].

    Clenshaw's recurrence works point by point, so a value never depends on the batch it is in.
    """
    if r.size == 1:
        column = coefficients[:, panels.item()].tolist()
        return np.full(r.shape, evaluate_one(column, r.item()))
    twice, last, before = 2 * r, np.zeros(r.shape), np.zeros(r.shape)
    for row in coefficients[:0:-1]:
        last, before = row.take(panels) + twice * last - before, last
    return coefficients[0].take(panels) + r * last - before


def evaluate_one(coefficients: Sequence[float], r: float) -> float:
    """Sum one series at one point, with the same operations as `evaluate`."""
    twice, last, before = 2 * r, 0.0, 0.0
    for coefficient in coefficients[:0:-1]:
        last, before = coefficient + twice * last - before, last
    return coefficients[0] + r * last - before


def subdivide(left: Floats, right: Floats, counts: Integers) -> tuple[Integers, Floats, Floats]:
    """Cut interval j into ``counts[j]`` equal parts; return each part's interval and its ends."""
    parent = np.repeat(np.arange(len(counts)), counts)
    position = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
    step = ((right - left) / np.maximum(counts, 1))[parent]
    last = position + 1 == counts[parent]
    ends = np.where(last, right[parent], left[parent] + (position + 1) * step)
    return parent, left[parent] + position * step, ends


def spread(left: Floats, right: Floats, r: Floats = POINTS) -> Floats:
    """Map the points `r` of [-1, 1] to each interval; shape ``(len(r), intervals)``."""
    return (left + right) / 2 + (right - left) / 2 * r[:, None]
