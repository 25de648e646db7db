"""The distinct points of a table of runs, their twins, and linear estimators on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._arrays import Floats, Integers, Values, positions_by_label
from .._polynomial import Rule, best_terms, coordinates_of, orthonormal_basis

GAUSS_NODES = ((3, 128), (20, 64), (np.inf, 32))
"""Up to so many inputs, each one's Gauss rule has this size. Larger ones are slow to build."""
DEGREE_SHARE = 0.75
"""Degrees reach this share of that size. Higher ones would be aliased in a projection."""
CHRISTOFFEL_DEGREES = 8
"""The Christoffel function of so many degrees measures the mass near a point."""
FULL_MASS = 0.25
"""A run counts fully where the law has this share of one run's mass: all of a random sample."""
BULK = 0.01
"""A run of less relevance is outside the bulk, where values may be huge and mean nothing."""
EXHAUSTIVE_POINTS = 4096
"""A finite support of up to this size is interpolated, which takes a square table."""
LEADING_INPUTS = 16
"""Terms grow, and a kernel works, in so many of the most important inputs."""
LARGEST_FACTOR = 1e18
"""Polynomials are cut off here, so that far tails cannot overflow. Such runs tell nothing."""
_TWIN = 0.25  # Runs are twins within this share of the distance between random neighbours.
_ROUNDING = 1e-4  # Within so many standard deviations, they are one point that was written twice.
_LINKS, _EXACT_SEARCH = 8, 2000  # So many neighbours are sought; among more points, only roughly.


@dataclass(frozen=True, eq=False)
class DistinctPoints:
    """Distinct points ``(n, d)`` in the standardised variables, and how often each was run."""

    rules: Sequence[Rule]
    points: Floats
    counts: Integers

    def __len__(self) -> int:
        return len(self.points)

    def basis(self, indices: Integers) -> Floats:
        """Return each term at each point, ``(terms, n)``."""
        return orthonormal_basis(self.rules, self.points, indices, LARGEST_FACTOR)

    @cached_property
    def gauss_nodes(self) -> int:
        """The size of the Gauss rule of an input that has the capacity."""
        varied = sum(rule.capacity > 1 for rule in self.rules)
        return next(size for inputs, size in GAUSS_NODES if varied <= inputs)

    @cached_property
    def top(self) -> Integers:
        """The highest degree of each input."""
        most = int(DEGREE_SHARE * self.gauss_nodes)
        return np.array([min(rule.capacity, most) - 1 for rule in self.rules])

    def degrees(self, indices: Integers) -> Integers:
        """Return the degrees as a prior should count them: all of a category's are alike."""
        return np.where([rule.is_unordered for rule in self.rules], indices > 0, indices)

    def lowest_terms(self, size: int, cost: int = 0) -> Integers:
        """Return the `size` terms of least total degree, plus a `cost` for each of their inputs."""
        levels = np.arange(self.top.max() + 1)[:, None]
        scores = -(self.degrees(levels) + cost * (levels > 0)).astype(float)
        return best_terms([scores[: top + 1, j] for j, top in enumerate(self.top)], size)

    @cached_property
    def twins(self) -> list[Integers]:
        """The groups of points that a cross-validation leaves out together."""
        return twin_groups(coordinates_of(self.rules, self.points)[0])

    @cached_property
    def exhaustive(self) -> bool:
        """Whether the support is finite, and these are all of its points."""
        if math.prod((self.top + 1).tolist()) != len(self) or len(self) > EXHAUSTIVE_POINTS:
            return False
        inputs = zip(self.rules, self.top, self.points.T, strict=True)
        return all(len(rule.measure.atoms) == top + 1 == len(set(t)) for rule, top, t in inputs)

    @cached_property
    def relevance(self) -> Floats:
        """1 for a run in the bulk, and towards 0 in a tail or a corner where no sample would be."""
        largest, joint = np.ones(len(self)), np.full(len(self), np.log(CHRISTOFFEL_DEGREES))
        for rule, column in zip(self.rules, self.points.T, strict=True):
            degrees = np.arange(min(rule.capacity, CHRISTOFFEL_DEGREES))[:, None]
            squares = orthonormal_basis([rule], column[:, None], degrees, LARGEST_FACTOR) ** 2
            largest = np.maximum(largest, squares.sum(axis=0))
            joint += np.log(squares.mean(axis=0))  # Each factor has the mean 1 under the law.
        largest = np.maximum(largest, np.exp(np.minimum(joint, np.log(LARGEST_FACTOR))))
        return np.minimum(len(self) / (FULL_MASS * largest), 1.0)

    @cached_property
    def shares(self) -> Floats:
        """The weights of an average over the runs that stands for one under the law."""
        weights = self.relevance * (self.relevance >= BULK * self.relevance.max())
        return weights / weights.sum()


def bulk_weights(rules: Sequence[Rule], points: Floats) -> Floats:
    """Return about 1 for each point in the bulk of the law, and 0 for one far out."""
    shares = DistinctPoints(rules, points, np.ones(len(points), dtype=np.intp)).shares
    return shares / shares.max()


def distinct_points(
    rules: Sequence[Rule], points: Floats
) -> tuple[DistinctPoints, Integers, Integers]:
    """Return the distinct points, a run at each, and the point of each run.

    The points are shuffled, in a way that does not depend on the order of the runs: neighbours side
    by side would spoil a QR factorisation without pivoting, and any first few are a fair sample.
    """
    distinct, first, places, counts = np.unique(
        points, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    order = np.random.default_rng(0).permutation(len(distinct))
    runs = DistinctPoints(rules, distinct[order], counts[order])
    return runs, first[order], np.argsort(order)[places.ravel()]


def twin_groups(points: Floats) -> list[Integers]:
    """Return the groups of points so close that one would foretell another left out alone."""
    if (n := len(points)) < 2 or not (d := np.count_nonzero(spreads := points.std(axis=0))):
        return []
    groups = _clusters(points, _TWIN * float(np.linalg.norm(spreads)) * n ** (-1 / d))
    return [rows for rows in positions_by_label(groups) if 1 < len(rows) < n / 2]


def merged_twins(
    rules: Sequence[Rule], points: Floats, values: Values
) -> tuple[Floats, Values] | None:
    """Return the runs with each group of twins as one, or None if most runs have no twin.

    A group has the mean of its values, at the mean of its points.
    """
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    groups, labels = twin_groups(coordinates_of(rules, distinct)[0]), np.arange(len(distinct))
    if 2 * sum(map(len, groups)) <= len(distinct):
        return None
    for rows in groups:
        labels[rows] = rows[0]
    _, first, labels = np.unique(labels[places.ravel()], return_index=True, return_inverse=True)
    weights = 1 / np.bincount(labels)[labels]
    means = sparse.csr_array((weights, (labels, np.arange(len(labels)))))
    is_discrete = [rule.measure.discrete for rule in rules]
    return np.where(is_discrete, points[first], means @ points), means @ values


def merged_copies(points: Floats, values: Values) -> tuple[Floats, Values, Integers]:
    """Move runs that differ only by rounding onto the first of them, and say which that is.

    A copy also takes its value, if the move explains the difference. Any more is noise.
    """
    distinct, places = np.unique(points, axis=0, return_inverse=True)
    groups = _clusters(distinct, _ROUNDING)[places.ravel()]
    origins = np.unique(groups, return_index=True)[1][groups]
    moves = np.linalg.norm(points - points[origins], axis=1, keepdims=True)
    if not moves.any():
        return points, values, np.arange(len(points))
    slopes = np.abs(values - np.median(values.real, axis=0)).max(axis=0) * _ROUNDING**-0.5
    is_copy = (np.abs(values - values[origins]) <= slopes * moves).all(axis=1) & (moves[:, 0] > 0)
    sources = np.where(is_copy, origins, np.arange(len(points)))
    return points[origins], values[sources], sources


def _clusters(points: Floats, radius: float) -> Integers:
    """Label the points alike that a chain of steps of at most `radius` joins.

    Only near neighbours are linked, so that neither a crowd nor many inputs cost n^2.
    """
    n, search = len(points), KDTree(points).query
    slack = 0 if n <= _EXACT_SEARCH else _LINKS
    found = search(points, _LINKS, eps=slack, distance_upper_bound=radius)[1]
    rows, places = np.nonzero(found < n)
    links = sparse.coo_array((np.ones(len(rows)), (rows, found[rows, places])), (n, n))
    return connected_components(links, directed=False)[1]


@dataclass(frozen=True, eq=False)
class Smoother:
    """An estimator that is linear in the values, once its prior has been learned."""

    indices: Integers
    to_coefficients: Floats
    """``(terms, n)``."""
    to_residuals: Floats
    """``(n, n)``: each value less its prediction from the other runs."""
    spare: Floats
    """The share of each run that is left to the nugget: 1 less its leverage."""

    def residuals(self, values: Values, groups: Sequence[Integers]) -> Values:
        """Return each value less its prediction without it, and without the rest of its group.

        With R the map to the residuals of single runs, those of a group G are R_GG^-1 (R y)_G.
        """
        residuals = self.to_residuals @ values
        for rows in groups:
            residuals[rows] = np.linalg.lstsq(
                self.to_residuals[np.ix_(rows, rows)], residuals[rows], None
            )[0]
        return residuals
