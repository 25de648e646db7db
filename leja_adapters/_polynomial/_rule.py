"""The rule of one input: its Leja nodes, and its orthonormal polynomials.

Those come from the Lanczos process on a discretisation of the input's measure.
"""

import math
import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from .._arrays import TINY, Floats
from .._inputs import JointLaw
from .._laws import NORMAL, DiscreteMeasure, Measure, Variable
from .._limits import MAX_CATEGORIES, MAX_LEVEL

_TIE = 1e-7
"""Log objectives this close count as equal, and the larger node wins. Rounding is far smaller,
so symmetric laws get the same nodes on every machine and from every library."""
_CONTENDER = 0.25
"""A peak on the grid this far below the best one may still be the higher once refined."""
_SEPARATION = 1e-9
"""Nodes are at least this far apart, however the density peaks next to one."""

_PART = 8192

_MEMO_SIZE = 4096


class SearchPoints(NamedTuple):
    """Ascending points that resolve every peak of the objective, with half their log density."""

    points: Floats
    weights: Floats


def search_points(measure: Measure, count: int) -> SearchPoints:
    """Return the points on which the search for any of the first `count` nodes begins."""
    points, _, logs = measure.grid(count)
    if measure.discrete:
        return SearchPoints(points, logs / 2)
    # Integration needs more points than the search, above all where they crowd at a bound.
    spacing = min(float(points[-1] - points[0]), 4.0) / (2 * count) ** 2
    fresh = np.diff(np.floor(points / spacing), prepend=-np.inf) > 0
    fresh |= np.abs(np.diff(logs, prepend=logs[0])) > 0.02
    ends = measure.intervals.ravel()
    extra = np.r_[ends[np.isfinite(ends)], measure.corners]
    gaps = (ends[1:-1:2] + ends[2::2]) / 2
    fresh &= np.abs(points - ends[0]) > _SEPARATION
    fresh &= np.abs(points - ends[-1]) > _SEPARATION
    logs = np.r_[logs[fresh], measure.log_density(extra), np.full(len(gaps), -np.inf)]
    points, first = np.unique(np.r_[points[fresh], extra, gaps], return_index=True)
    # A pole outranks every finite value until it is a node; then its distance of 0 prevails.
    return SearchPoints(points, np.minimum(logs[first], 1e4) / 2)


def maximise(
    measure: Measure, grid: SearchPoints, nodes: Floats, avoid: Sequence[tuple[float, float]]
) -> float | None:
    """Return the next node outside the closed intervals `avoid`, or None if there is none."""
    points, weights = grid
    if avoid and not measure.discrete:
        points, weights = _with_edges(measure, grid, avoid)
    values = weights + _log_distances(points, nodes)
    for low, high in avoid:
        values[np.searchsorted(points, low) : np.searchsorted(points, high, side="right")] = -np.inf
    if not measure.discrete:
        after = np.minimum(np.searchsorted(points, nodes - _SEPARATION), len(points) - 1)
        stops = np.searchsorted(points, nodes + _SEPARATION)
        for start, stop in zip(after[stops > after], stops[stops > after], strict=True):
            if abs(points[start] - nodes).min() <= _SEPARATION:
                values[start:stop] = -np.inf
    best = values.max()
    if best == -np.inf:
        return None
    if measure.discrete:
        return float(points[np.flatnonzero(values >= best - _TIE)[-1]])
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero(
        (values >= best - _CONTENDER) & (values >= padded[:-2]) & (values >= padded[2:])
    )
    peaks = peaks[np.argsort(-values[peaks], kind="stable")[:12]]
    found = [_climb(measure, points, values, int(k), nodes, avoid) for k in peaks]
    summit = max(value for value, _ in found)
    return max(t for value, t in found if value >= summit - _TIE)


def _log_distances(points: Floats, nodes: Floats) -> Floats:
    total = np.zeros(len(points))
    # A product of a dozen distances stays in range, and costs less than their logarithms.
    with np.errstate(divide="ignore", over="ignore"):
        for start in range(0, len(nodes), 12):
            total += np.log(np.abs((points - nodes[start : start + 12, None]).prod(axis=0)))
    return total


def _with_edges(
    measure: Measure, grid: SearchPoints, avoid: Sequence[tuple[float, float]]
) -> SearchPoints:
    """Add the points just outside each avoided interval, where the maximum may now lie."""
    edges = np.array(avoid, dtype=float)
    finite = np.isfinite(edges)
    edges = np.where(finite, edges, 0.0)
    outside = edges + _SEPARATION * np.maximum(np.abs(edges), 1.0) * [-1, 1]
    extra = np.r_[outside[finite], edges[finite]]
    extra = extra[(extra > measure.intervals[0, 0]) & (extra < measure.intervals[-1, 1])]
    points, first = np.unique(np.r_[grid.points, extra], return_index=True)
    return SearchPoints(points, np.r_[grid.weights, measure.log_density(extra) / 2][first])


def _climb(
    measure: Measure,
    points: Floats,
    values: Floats,
    k: int,
    nodes: Floats,
    avoid: Sequence[tuple[float, float]],
) -> tuple[float, float]:
    """Refine the peak at ``points[k]`` to a zero of the derivative; return its value and place."""
    here, height = float(points[k]), float(values[k])

    def slope(t: float) -> float:
        return measure.local(t)[1] / 2 + float((1 / (t - nodes)).sum())

    rising = slope(here)
    beside = k + 1 if rising > 0 else k - 1
    if not 0 <= beside < len(points) or height > 1e3:
        return height, here
    other = float(points[beside])
    # The search stops short of a node, a bound or an avoided interval.
    walls = [*nodes[(nodes - here) * (nodes - other) <= 0].tolist(), measure.lower, measure.upper]
    for wall in [*walls, *(end for interval in avoid for end in interval)]:
        if wall != here and min(here, other) <= wall <= max(here, other):
            other = wall + (here - wall) * 1e-6
    if not rising * slope(other) < 0:
        return height, here
    t = float(optimize.brentq(slope, here, other, xtol=1e-15, rtol=1e-15, disp=False))
    value = measure.local(t)[0] / 2 + math.fsum(np.log(np.abs(t - nodes)).tolist())
    return (value, t) if value >= height - 1e-11 else (height, here)


def _tier(count: int) -> int:
    """Return the size of the basis that serves `count` polynomials.

    Each degree is always taken from the same basis, so no result depends on what came before.
    """
    return max(8, 1 << (count - 1).bit_length())


class OrthonormalBasis(NamedTuple):
    """The first orthonormal polynomials on the points of a discretised measure."""

    points: Floats
    roots: Floats
    """Square roots of the masses."""
    vectors: Floats
    """Row r holds p_r at the points, times `roots`."""
    alpha: Floats
    beta: Floats


def _basis_of(measure: Measure, count: int) -> OrthonormalBasis:
    """Build `count` polynomials, or as many as the measure has atoms."""
    points, log_masses, _ = measure.grid(count)
    if len(points) > 8 * _PART:
        parts = len(points) // _PART
        pairs = zip(np.array_split(points, parts), np.array_split(log_masses, parts), strict=True)
        points, log_masses = np.hstack([_gauss_rule(*pair, count) for pair in pairs])
    basis = _lanczos(points, log_masses, min(count, len(points)))
    if measure is NORMAL:
        return basis._replace(alpha=np.zeros(count), beta=np.maximum(np.arange(count), 1.0))
    return basis


def _gauss_rule(points: Floats, log_masses: Floats, count: int) -> Floats:
    """Return `count` points and log masses with the moments of many, to bound the memory used."""
    centre, width = (points[0] + points[-1]) / 2, points[-1] - points[0]
    if not width > 1e-9 or np.ptp(log_masses) > 40:
        return np.array([points, log_masses])
    basis = _lanczos((points - centre) / width, log_masses - log_masses.max(), count)
    nodes, vectors = linalg.eigh_tridiagonal(basis.alpha, np.sqrt(basis.beta[1:]))
    logs = np.log(np.maximum(vectors[0] ** 2, TINY)) + special.logsumexp(log_masses)
    return np.array([centre + width * nodes, logs])


def _lanczos(points: Floats, log_masses: Floats, count: int) -> OrthonormalBasis:
    roots = np.exp(log_masses / 2)
    roots /= np.linalg.norm(roots)
    vectors, alpha, beta = np.empty((count, len(points))), np.zeros(count), np.ones(count)
    vectors[0] = roots
    for k in range(count):
        following = points * vectors[k]
        alpha[k] = following @ vectors[k]
        if k + 1 == count:
            break
        following -= alpha[k] * vectors[k]
        if k:
            following -= np.sqrt(beta[k]) * vectors[k - 1]
        # The three-term recurrence alone loses orthogonality at atoms and across gaps.
        for _ in range(2):
            following -= (vectors[: k + 1] @ following) @ vectors[: k + 1]
        beta[k + 1] = following @ following
        vectors[k + 1] = following / np.sqrt(beta[k + 1])
    return OrthonormalBasis(points, roots, vectors, alpha, beta)


def _project(basis: OrthonormalBasis, nodes: Floats) -> Floats:
    """Return E[p_r l] for the Newton polynomial l that is 1 at the last node, 0 at the others."""
    # Multiplying into the roots of the masses keeps far tails in range; the exponent that
    # is split off does the same for a long product.
    values, exponent = basis.roots.copy(), 0
    for k, node in enumerate(nodes[:-1].tolist()):
        values *= (basis.points - node) / (nodes[-1] - node)
        if k % 8 == 7:
            power = int(np.frexp(np.abs(values).max())[1])
            values, exponent = np.ldexp(values, -power), exponent + power
    return np.ldexp(basis.vectors[: len(nodes)] @ values, exponent)


def by_recurrence(alpha: Floats, beta: Floats, t: Floats) -> Floats:
    """Return p_0 to p_{n-1} at `t` from their recurrence; shape ``(len(t), n)``."""
    values, norms = np.ones((len(alpha), len(t))), np.sqrt(beta)
    for k in range(len(alpha) - 1):
        earlier = norms[k] * values[k - 1] if k else 0.0
        values[k + 1] = ((t - alpha[k]) * values[k] - earlier) / norms[k + 1]
    return values.T


class _Shared:
    """What has been computed for a measure, for all the variables that have it."""

    def __init__(self) -> None:
        self.bases: dict[int, OrthonormalBasis] = {}
        self.candidates: dict[int, SearchPoints] = {}


_SHARED: weakref.WeakKeyDictionary[Measure, _Shared] = weakref.WeakKeyDictionary()


class Rule:
    """Nodes and polynomials in one standardised variable. Results depend on arguments alone."""

    def __init__(self, variable: Variable) -> None:
        self.variable, self.measure = variable, variable.measure
        self._shared = _SHARED.setdefault(self.measure, _Shared())
        self._memo: dict[tuple[bytes, tuple[tuple[float, float], ...]], float | None] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return rule_for, (self.variable,)

    @cached_property
    def capacity(self) -> int:
        """The most nodes that the rule can give."""
        most = min(self.measure.capacity, MAX_LEVEL + 1)
        if self.variable.kind in ("gaussian", "rosenblatt"):
            # Node n of a normal law would lie near 2 sqrt(n). A few can be held back
            # before the polynomials grow beyond them faster than the density falls.
            reach = min(-self.variable.reach[0], self.variable.reach[1])
            most = int(min(most, 0.6 * reach**2, 0.28 * reach**2 + 12))
        return most

    @cached_property
    def start(self) -> float:
        """The admissible node nearest to the mean."""
        return self.snap(0.0)

    @property
    def is_unordered(self) -> bool:
        """Whether the values are categories, so that none says anything of another."""
        return self.variable.labels is not None

    def cases(self, least_mass: float) -> tuple[Floats, Floats]:
        """Return the values that may each select another model, and their masses.

        Those are all categories, and the values with `least_mass` of a short discrete law, since
        an integer may be a key to a table. Any other law has none.
        """
        measure = self.measure
        if isinstance(measure, DiscreteMeasure) and self.capacity > 1:
            is_kept = (measure.masses >= least_mass) | self.is_unordered
            if np.count_nonzero(is_kept) <= MAX_CATEGORIES:
                return measure.atoms[is_kept], measure.masses[is_kept]
        return np.empty(0), np.empty(0)

    def coordinates(self, t: Floats) -> Floats:
        """Return columns in which distance means likeness, ``(len(t), 1)`` or one for a category.

        Any two categories are equally far apart there.
        """
        if isinstance(self.measure, DiscreteMeasure) and self.is_unordered:
            return np.eye(len(self.measure.atoms))[self.measure.nearest(t)]
        return t[:, None]

    def snap(self, t: float) -> float:
        """Return the nearest node that is in the support and stands for a floating-point x."""
        measure, variable = self.measure, self.variable
        if measure.discrete:
            distances = np.abs(measure.atoms - min(max(t, measure.lower), measure.upper))
            return float(measure.atoms[np.flatnonzero(distances <= distances.min() + 1e-12)[-1]])
        options = np.clip(t, measure.intervals[:, 0], measure.intervals[:, 1])
        if len(options) > 1:
            distances = np.abs(options - min(max(t, options[0]), options[-1]))
            options = options[distances <= distances.min() + 1e-9]
        t = min(max(float(options[-1]), variable.reach[0]), variable.reach[1])
        if variable.kind == "rosenblatt" or t in (measure.lower, measure.upper):
            return t
        rounded = float(variable.forward(variable.to_physical(np.array([t])))[0])
        # A change at the level of round-off is no gain, and would spoil a plain 0.
        if abs(rounded - t) <= 1e-14 * max(abs(t), 1.0) or abs(rounded - t) > 0.1:
            return t
        return min(max(rounded, measure.lower), measure.upper)

    def next_node(self, nodes: Floats, avoid: Sequence[tuple[float, float]] = ()) -> float | None:
        """Return the weighted Leja node after `nodes`, outside the closed intervals `avoid`."""
        nodes = np.asarray(nodes, dtype=float)
        key = nodes.tobytes(), tuple((float(low), float(high)) for low, high in avoid)
        if key not in self._memo:
            if len(self._memo) >= _MEMO_SIZE:
                self._memo = {}
            self._memo[key] = node = self._search(nodes, list(key[1]))
            return node
        return self._memo[key]

    def _search(self, nodes: Floats, avoid: list[tuple[float, float]]) -> float | None:
        if len(nodes) >= self.capacity:
            return None
        size, grids = _tier(len(nodes) + 1), self._shared.candidates
        if size not in grids:
            grids[size] = search_points(self.measure, size)
        low, high = self.variable.reach
        for attempt in range(8):
            found = maximise(self.measure, grids[size], nodes, avoid)
            if found is None:
                return None
            if not low <= found <= high:
                avoid += [(-math.inf, low), (high, math.inf)]
                continue
            node = self.snap(found)
            if node not in nodes and not any(a <= node <= b for a, b in avoid):
                return node
            # x is so coarsely rounded here that the node fell back on a forbidden place.
            reach = 2.0**attempt * max(abs(node - found), 1e-9)
            avoid.append((found - reach, found + reach))
        return None

    def _basis(self, count: int) -> OrthonormalBasis:
        size, bases = _tier(count), self._shared.bases
        if size not in bases:
            bases[size] = _basis_of(self.measure, size)
        if count > len(bases[size].alpha):
            raise ValueError(f"A law on {len(bases[size].alpha)} points has no degree {count - 1}.")
        return bases[size]

    def projection(self, nodes: Floats) -> Floats:
        """Return E[p_r l_k] for r = 0..k; l_k is 1 at the last of `nodes` and 0 at the others."""
        if len(nodes) == 1:
            return np.ones(1)
        return _project(self._basis(len(nodes)), np.asarray(nodes, dtype=float))

    def recurrence(self, n: int) -> tuple[Floats, Floats]:
        """Return alpha and beta of the monic recurrence, each ``(n,)``, with ``beta[0] = 1``."""
        alpha, beta, done = np.empty(n), np.empty(n), 0
        while done < n:
            stop = min(_tier(done + 1), n)
            basis = self._basis(stop)
            alpha[done:stop], beta[done:stop] = basis.alpha[done:stop], basis.beta[done:stop]
            done = stop
        return alpha, beta

    def orthonormal(self, t: Floats, n: int) -> Floats:
        """Return p_0 to p_{n-1} at the points `t`; shape ``(len(t), n)``."""
        t = np.asarray(t, dtype=float)
        values = by_recurrence(*self.recurrence(n), t)
        atoms, done = self.measure.atoms, 0
        # At an isolated atom the polynomials decay, and the recurrence would amplify rounding.
        while len(atoms) and done < n:
            stop = min(_tier(done + 1), n)
            basis = self._basis(stop)
            nearest = np.minimum(np.searchsorted(basis.points, t - 1e-12), len(basis.points) - 1)
            rows = np.flatnonzero(np.abs(basis.points[nearest] - t) <= 1e-12)
            on = nearest[rows]
            values[rows, done:stop] = (basis.vectors[done:stop, on] / basis.roots[on]).T
            done = stop
        return values


def rule_for(variable: Variable) -> Rule:
    """Return the rule of a variable. It is made once and lives as long as the variable."""
    if variable.rule is None:
        variable.rule = Rule(variable)
    return variable.rule


def rules_of(law: JointLaw) -> list[Rule]:
    """Return the rule of each input."""
    return [rule_for(variable) for variable in law.variables]
