"""The parts of the input law that a table of runs leaves out.

Cross-validation speaks only of places like those of the runs. So this looks for a region without
runs that as many random ones would have hit: an interval of one input or of a combination of
inputs, or all points at which two inputs have left their defaults. Nothing is known of the model
there. A region of mass m is taken to hide an error of m^2 times the standard deviation, which is
that of joining a curve's ends by a line. Gaps are found without reading the outputs.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Flags, Floats, Integers, root_sum_squares
from .._laws import DiscreteMeasure
from .._polynomial import Rule
from ._points import twin_groups

_CHANCE = 1e-3  # Random runs leave some region as empty as one that counts, at most this often.
_COLLINEAR = 0.1  # Runs are flat in a direction with this share of the least variance by chance.


class Gap(NamedTuple):
    """A region without runs: how it came about, the inputs that bound it, and its mass."""

    kind: Literal["constant", "levels", "interval", "together", "sweeps", "category"]
    inputs: tuple[int, ...]
    mass: float


def find_gaps(rules: Sequence[Rule], points: Floats, is_free: Flags) -> list[Gap]:
    """Return the gaps that `points` leave, judged as if those that are `is_free` were random."""
    free, points = np.unique(points[is_free], axis=0), np.unique(points, axis=0)
    inputs = [j for j, rule in enumerate(rules) if rule.capacity > 1]
    n = len(free) - sum(len(rows) - 1 for rows in twin_groups(free))
    if len(points) < 2 or not inputs:
        return []
    found = (_gap_along(rules[j], j, points[:, j], free[:, j], n, len(inputs)) for j in inputs)
    gaps = [gap for gap in found if gap is not None]
    varied = [j for j in inputs if np.ptp(points[:, j])]
    if len(varied) > 1 and _are_sweeps(points[:, varied], [rules[j] for j in varied]):
        return [*(gap for gap in gaps if gap.kind == "constant"), Gap("sweeps", tuple(varied), 1.0)]
    # A gap in one input would show in every combination with it.
    cut = {gap.inputs[0] for gap in gaps if gap.kind == "interval"}
    if len(whole := [j for j in varied if j not in cut and not rules[j].measure.discrete]) > 1:
        levels = np.column_stack([rules[j].measure.cdf(points[:, j]) for j in whole])
        scores = special.ndtri(np.clip(levels, 1 / (2 * len(points)), 1 - 1 / (2 * len(points))))
        is_gridded = any(gap.kind == "levels" for gap in gaps)
        if (way := _narrow_direction(scores)) is not None:
            mass = _widest(special.ndtr(scores @ way), only_ends=is_gridded)
            if _is_unlikely(mass, n, len(whole) ** 2):
                bounding = np.flatnonzero(np.abs(way) > np.abs(way).max() / 3)
                gaps.append(Gap("together", tuple(whole[k] for k in bounding), mass))
    return gaps


def hidden_share(gaps: Sequence[Gap]) -> float:
    """Return the RMS error that the gaps may hide, over the standard deviation."""
    return min(math.hypot(*(gap.mass**2 for gap in gaps)), 1.0)


def narrowed(gap: Gap, points: Floats, indices: Integers, sizes: Floats) -> Gap:
    """Return a gap between levels with the mass that a fit's terms, of these `sizes`, allow.

    With L levels, no term of degree L can be seen. If the last two degrees that can are small,
    it is taken to be so too, but no smaller than mass^L. Of three levels, a wave may miss all.
    """
    if gap.kind != "levels" or (count := len(np.unique(points[:, gap.inputs[0]]))) <= 3:
        return gap
    last = root_sum_squares(sizes * (indices[:, gap.inputs[0], None] >= count - 2)).max()
    return gap._replace(mass=float(np.clip(last**0.5, gap.mass ** (count / 2), gap.mass)))


def _gap_along(rule: Rule, j: int, t: Floats, free: Floats, n: int, tests: int) -> Gap | None:
    measure, values = rule.measure, np.unique(t)
    if len(values) == 1:
        seen = float(np.exp(measure.log_density(values))[0]) if measure.discrete else 0.0
        return Gap("constant", (j,), 1 - seen) if seen ** len(t) < _CHANCE else None
    if isinstance(measure, DiscreteMeasure) and len(rule.cases(0.0)[0]):
        missing = float(np.delete(measure.masses, measure.nearest(values)).sum())
        if rule.is_unordered:  # A category is wrong by a whole deviation, however small its mass.
            return Gap("category", (j,), missing ** (1 / 4)) if missing else None
        return Gap("levels", (j,), missing) if _is_unlikely(missing, n, tests) else None
    levels = measure.cdf(values)
    if measure.discrete:
        levels = levels - np.exp(measure.log_density(values)) / 2
    elif 2 * len(np.unique(free)) <= len(free) and levels[-1] - levels[0] >= 1 / 2:
        return Gap("levels", (j,), _widest(levels))  # Random runs would repeat no value.
    mass = _widest(levels)
    if measure.discrete:
        mass -= float(np.exp(measure.log_density(values)).max())
    return Gap("interval", (j,), mass) if _is_unlikely(mass, n, tests) else None


def _widest(levels: Floats, *, only_ends: bool = False) -> float:
    """Return the mass of the widest interval without these quantile levels, both ends as one."""
    ordered = np.sort(levels)
    inner = 0.0 if only_ends else np.diff(ordered).max(initial=0.0)
    return float(max(inner, 1 - (ordered[-1] - ordered[0])))


def _is_unlikely(mass: float, n: int, tests: int) -> bool:
    """Say whether `n` random points would leave so wide an interval in none of so many `tests`."""
    return n > 1 and 2 * n * tests * (1 - mass) ** (n - 1) < _CHANCE


def _are_sweeps(points: Floats, rules: Sequence[Rule]) -> bool:
    """Say whether every run is on a line through one point, along an input."""
    tallies = [np.unique(column, return_counts=True) for column in points.T]
    default = np.array([values[counts.argmax()] for values, counts in tallies])
    is_continuous = not all(rule.measure.discrete for rule in rules)
    return (is_continuous or len(points) > 3) and bool(((points != default).sum(axis=1) < 2).all())


def _narrow_direction(scores: Floats) -> Floats | None:
    """Return the unit vector in which the runs are flat, or else that of the closest pair."""
    (n, d), centred = scores.shape, scores - scores.mean(axis=0)
    covariance = centred.T @ centred / n
    if n > 2 * d:
        variances, vectors = np.linalg.eigh(covariance)
        if variances[0] < _COLLINEAR * (1 - (d / n) ** 0.5) ** 2:
            return vectors[:, 0]
    a, b = np.unravel_index(np.abs(np.triu(covariance, 1)).argmax(), covariance.shape)
    if a == b:
        return None
    return (np.eye(1, d, a)[0] - np.sign(covariance[a, b]) * np.eye(1, d, b)[0]) / 2**0.5
