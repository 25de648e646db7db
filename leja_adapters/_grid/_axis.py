"""One input of a grid: its nodes, its Newton basis, and where the model failed along it."""

from bisect import bisect
from collections import Counter, defaultdict

import numpy as np

from .._rules import Rule
from .._types import Floats

# Share of the way to the nearest working node that is given up around 1, 2 and more failures.
_MARGINS = (0.05, 0.25, 0.5)
# Nodes that keep out of a failing region extrapolate over it, worse with every level.
_MOST_AMPLIFICATION = 1e5


class Axis:
    """The nodes t_0, t_1, ... of one input, with one more than the grid uses, if there is one.

    The lists hold one entry for each level k.
    """

    def __init__(self, rule: Rule, start: float) -> None:
        self.rule = rule
        self.nodes: list[float] = []
        self.used = 1
        """How many levels the grid has taken."""
        self.successes: Counter[int] = Counter()
        """Successful runs at each level above 0."""
        self._failed: list[float] = []
        self._is_closed = False
        self.newton: list[Floats] = []
        """l_0(t_k) to l_k(t_k)."""
        self.differences: list[Floats] = []
        """The weights of f(t_0) to f(t_k) in the surplus of level k."""
        self.projections: list[Floats] = []
        """The orthonormal coefficients of l_k."""
        self.measures: list[tuple[float, float, float]] = []
        """The L2 norm of l_k, the size of its top coefficient, and the norm of its differences."""
        self._gains: list[float] = []
        self._append(start)
        self._look_ahead()

    def take(self, level: int, node: float) -> bool:
        """Fix `node` at `level`, and say whether that moved a node that was in use."""
        changed = level >= len(self.nodes) or self.nodes[level] != node
        moved = changed and level < self.used
        # A start that moves before anything has worked says nothing about this one input.
        if moved and (level or self.successes):
            self._failed.append(self.nodes[level])
        if changed:
            self._replace(level, [node, *self.nodes[level + 1 : self.used]])
        self.used = max(self.used, level + 1)
        self._look_ahead()
        return moved

    def substitute(self, level: int) -> float | None:
        """Return a node to stand in for the one at `level`, at which the model fails."""
        others = self.nodes[:level] + self.nodes[level + 1 : self.used]
        if not others:
            return None
        avoid = self._avoided([*self._failed, self.nodes[level]])
        return self.rule.next_node(np.array(others), avoid)

    def extrapolates(self) -> bool:
        """Say whether the next level's term would lie mostly where the model fails."""
        is_shut_out = len(self._failed) >= len(_MARGINS) and len(self.nodes) > self.used
        return is_shut_out and self._amplification() > max(4.0, self.used / 2)

    def close(self) -> None:
        """Offer no further node."""
        self._is_closed = True
        self._replace(self.used, [])

    def basis(self, t: Floats) -> Floats:
        """Return l_k(t) for every level, shape ``(levels, len(t))``."""
        factors = np.ones((len(self.nodes), len(t)))
        factors[1:] = (t - np.array(self.nodes[:-1])[:, None]) * np.array(self._gains[1:])[:, None]
        return np.cumprod(factors, axis=0, out=factors)

    def bend(self, level: int) -> float:
        """Return s_k s_{k-2} / s_{k-1}^2 at `level` k if divided differences are geometric."""
        return self._gains[level - 1] / self._gains[level] if level < len(self.nodes) else 0.0

    def projection_matrix(self, levels: int) -> Floats:
        """Return the upper triangular map from Newton to orthonormal coefficients."""
        return _upper(self.projections[:levels])

    def difference_matrix(self) -> Floats:
        """Return the lower triangular map from values to surpluses."""
        return _upper(self.differences).T

    def _look_ahead(self) -> None:
        if len(self.nodes) == self.used < self.rule.capacity and not self._is_closed:
            node = self.rule.next_node(np.array(self.nodes), self._avoided(self._failed))
            if node is not None:
                self._append(node)
                if self._failed and self._amplification() > _MOST_AMPLIFICATION:
                    self.close()

    def _amplification(self) -> float:
        """Return the L2 size of the last level's term under unit errors in the values."""
        norm, _, gain = self.measures[-1]
        return norm * gain

    def _replace(self, level: int, nodes: list[float]) -> None:
        for column in (self.nodes, self.newton, self.differences, self.projections):
            del column[level:]
        del self.measures[level:], self._gains[level:]
        for node in nodes:
            self._append(node)

    def _append(self, node: float) -> None:
        # l_k(t) = gain_k (t - t_{k-1}) l_{k-1}(t): no product of k distances that could overflow.
        level = len(self.nodes)
        newton, differences = np.ones(level + 1), np.zeros(level + 1)
        gain, projection = 1.0, np.ones(1)
        if level:
            newton[:-1] = self.basis(np.array([node]))[:, 0]
            gain = 1 / (newton[-2] * (node - self.nodes[-1]))
            projection = self.rule.projection(np.array([*self.nodes, node]))
            # Minus the Lagrange polynomials of the earlier nodes, at the new one.
            distances = node - np.array(self.nodes)
            differences[:-1] = -self.differences[-1] / (gain * distances)
        differences[-1] = 1.0
        self.nodes.append(node)
        self._gains.append(gain)
        self.newton.append(newton)
        self.differences.append(differences)
        self.projections.append(projection)
        self.measures.append((_norm(projection), abs(float(projection[-1])), _norm(differences)))

    def _avoided(self, failed: list[float]) -> tuple[tuple[float, float], ...]:
        """Return the intervals to keep out of, which widen as failures gather in one gap."""
        if not failed:
            return ()
        working = sorted({self.nodes[level] for level in (0, *self.successes)} - set(failed))
        if self.rule.measure.discrete or not working:
            margin = 0.0 if self.rule.measure.discrete else _MARGINS[0]
            return tuple((t - margin, t + margin) for t in failed)
        gaps = defaultdict(list)
        for t in failed:
            gaps[bisect(working, t)].append(t)
        intervals = []
        for gap, group in sorted(gaps.items()):
            low, high = min(group), max(group)
            share = _MARGINS[min(len(group), len(_MARGINS)) - 1]
            left = share * (low - working[gap - 1]) if gap else None
            right = share * (working[gap] - high) if gap < len(working) else None
            # Only repeated failure gives up a whole tail: one or two may be strays.
            outer = np.inf if len(group) >= len(_MARGINS) else (left or right or 0.0)
            intervals.append(
                (
                    low - (outer if left is None else left),
                    high + (outer if right is None else right),
                )
            )
        return tuple(intervals)


def _norm(vector: Floats) -> float:
    """Return the Euclidean norm, also where the squares would overflow or underflow."""
    return float(np.hypot.reduce(np.abs(vector)))


def _upper(columns: list[Floats]) -> Floats:
    matrix = np.zeros((len(columns), len(columns)))
    for k, column in enumerate(columns):
        matrix[: k + 1, k] = column
    return matrix
