"""The Newton form, in which every polynomial is kept, and the linear maps that act on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._arrays import Floats, Integers, Values
from ._index_sets import distinct_terms, parent_rows
from ._rule import Rule


class Axis:
    """The nodes t_0, t_1, ... of one input. The lists hold one entry for each level k."""

    def __init__(self, rule: Rule, start: float) -> None:
        self.rule, self.is_discrete = rule, rule.measure.discrete
        self.nodes: list[float] = []
        self.used = 1
        """How many levels the grid has taken. A further node is one that it may take next."""
        self.newton: list[Floats] = []
        """The values l_0(t_k) to l_k(t_k)."""
        self.differences: list[Floats] = []
        """The weights of f(t_0) to f(t_k) in the surplus of level k."""
        self.projections: list[Floats] = []
        """The orthonormal coefficients of l_k."""
        self.measures: list[tuple[float, float, float]] = []
        """The L2 norm of l_k, the size of its top coefficient, and the norm of its differences."""
        self._gains: list[float] = []
        self.append(start)

    @classmethod
    def through(cls, rule: Rule, nodes: Floats) -> "Axis":
        """Return the axis that has used exactly these nodes."""
        axis = cls(rule, float(nodes[0]))
        axis.replace(1, nodes[1:].tolist())
        axis.used = len(nodes)
        return axis

    @property
    def is_exhausted(self) -> bool:
        """Whether a continuous input has no further node."""
        return self.used == len(self.nodes) and not self.is_discrete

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

    def replace(self, level: int, nodes: list[float]) -> None:
        """Put `nodes` in the place of all from `level` on."""
        for column in (self.nodes, self.newton, self.differences, self.projections):
            del column[level:]
        del self.measures[level:], self._gains[level:]
        for node in nodes:
            self.append(node)

    def append(self, node: float) -> None:
        """Add the node of the next level."""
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


def _norm(vector: Floats) -> float:
    """Return the Euclidean norm, also where the squares would overflow or underflow."""
    return float(np.hypot.reduce(np.abs(vector)))


def _upper(columns: list[Floats]) -> Floats:
    matrix = np.zeros((len(columns), len(columns)))
    for k, column in enumerate(columns):
        matrix[: k + 1, k] = column
    return matrix


@dataclass(frozen=True, eq=False)
class NewtonPolynomial:
    """The sum of s_i L_i(t) over a downward-closed set, for m flattened outputs.

    L_i is the product over the inputs of l_k(t) = prod_{r<k} (t - t_r) / (t_k - t_r).
    """

    indices: Integers
    """``(terms, d)``, int16. Row 0 is the constant, and every row follows its parents."""
    nodes: tuple[Floats, ...]
    """Each input has its nodes t_0 to t_k up to the highest level in use."""
    projections: tuple[Floats, ...]
    """Each input has the upper triangular matrix of E[p_r l_k], with p_r orthonormal."""
    surpluses: Values
    """``(terms, m)``."""

    @cached_property
    def coefficients(self) -> Values:
        """The orthonormal coefficients, ``(terms, m)``, in the order of `indices`."""
        return apply_upper(self.indices, self.projections, self.surpluses)


def apply_upper(indices: Integers, matrices: Sequence[Floats], array: Values) -> Values:
    """Apply the tensor product of upper triangular matrices to `array`, one row for each index.

    Each factor moves weight only to lower levels of one input, so a downward-closed set is kept
    and the factors apply one after another. Every matrix must have 1 as its first entry.
    """
    result = np.array(array)
    step = np.zeros(len(indices), dtype=np.intp)
    for j, (rows, below) in parent_rows(indices).items():
        step[rows] = below
        rows = rows[np.argsort(-indices[rows, j], kind="stable")]
        levels, source = indices[rows, j], result[rows]
        result[rows] = 0
        for drop in range(int(levels[0]) + 1):
            # Rows that drop by the same number of levels land on distinct rows.
            reach = np.count_nonzero(levels >= drop)
            rows = step[rows[:reach]] if drop else rows
            factors = matrices[j][levels[:reach] - drop, levels[:reach]]
            result[rows] += factors.reshape(-1, *[1] * (result.ndim - 1)) * source[:reach]
    return result


def apply_lower(
    indices: Integers,
    parents: Mapping[int, tuple[Integers, Integers]],
    matrices: Sequence[Floats] | Mapping[int, Floats],
    array: Values,
) -> Values:
    """Apply lower triangular matrices with a unit diagonal, in the inputs that `parents` has.

    Those are entries of `parent_rows`. The difference matrices turn values into surpluses.
    """
    result, step = np.array(array), np.zeros(len(indices), dtype=np.intp)
    for j, (rows, below) in parents.items():
        step[rows] = below
        levels, lower, source = indices[rows, j], rows, result.copy()
        for drop in range(1, int(levels.max()) + 1):
            reach = levels >= drop
            rows, levels, lower = rows[reach], levels[reach], step[lower[reach]]
            factors = matrices[j][levels, levels - drop]
            result[rows] += factors.reshape(-1, *[1] * (result.ndim - 1)) * source[lower]
    return result


def polynomial_on(axes: Sequence[Axis], indices: Integers, surpluses: Values) -> NewtonPolynomial:
    """Return the polynomial with these `surpluses` on the nodes of the `axes`."""
    pairs = list(zip(axes, (indices.max(axis=0) + 1).tolist(), strict=True))
    nodes = tuple(np.array(axis.nodes[:count]) for axis, count in pairs)
    projections = tuple(axis.projection_matrix(count) for axis, count in pairs)
    return NewtonPolynomial(indices, nodes, projections, surpluses)


def newton_form(rules: Sequence[Rule], indices: Integers, coefficients: Values) -> NewtonPolynomial:
    """Return the polynomial with these orthonormal `coefficients` on a downward-closed set."""
    pairs = zip(rules, indices.max(axis=0).tolist(), strict=True)
    axes = [Axis.through(rule, _leja_sequence(rule, top + 1)) for rule, top in pairs]
    matrices = (axis.projection_matrix(axis.used) for axis in axes)
    inverses = [linalg.solve_triangular(matrix, np.eye(len(matrix))) for matrix in matrices]
    return polynomial_on(axes, indices, apply_upper(indices, inverses, coefficients))


def _leja_sequence(rule: Rule, count: int) -> Floats:
    nodes = np.array([rule.start])
    while len(nodes) < count:
        node = rule.next_node(nodes)
        # These nodes are never run, so one that the rule cannot give may lie anywhere.
        nodes = np.append(nodes, nodes.max() + 1 if node is None else node)
    return nodes


def at_values(polynomial: NewtonPolynomial, values: Mapping[int, float]) -> NewtonPolynomial:
    """Return the polynomial of the other inputs, with these at standardised values."""
    factors = {j: newton_basis(polynomial.nodes[j], t) for j, t in values.items()}
    result = collapse(polynomial, factors)
    kept = [j for j in range(len(result.nodes)) if j not in values]
    return NewtonPolynomial(
        np.ascontiguousarray(result.indices[:, kept]),
        tuple(result.nodes[j] for j in kept),
        tuple(result.projections[j] for j in kept),
        result.surpluses,
    )


def collapse(polynomial: NewtonPolynomial, factors: Mapping[int, Floats]) -> NewtonPolynomial:
    """Put a number in the place of each l_k of some inputs, such as its value or its mean."""
    indices, weights = polynomial.indices.copy(), np.ones(len(polynomial.indices))
    for j, factor in factors.items():
        weights *= factor[indices[:, j]]
        indices[:, j] = 0
    indices, places = distinct_terms(indices)
    order = np.argsort(places, kind="stable")
    starts = np.searchsorted(places[order], np.arange(len(indices)))
    surpluses = np.add.reduceat(weights[order, None] * polynomial.surpluses[order], starts)
    counts = (indices.max(axis=0) + 1).tolist()
    return replace(
        polynomial,
        indices=indices,
        nodes=tuple(nodes[:k] for nodes, k in zip(polynomial.nodes, counts, strict=True)),
        projections=tuple(p[:k, :k] for p, k in zip(polynomial.projections, counts, strict=True)),
        surpluses=surpluses,
    )


def newton_basis(nodes: Floats, t: float) -> Floats:
    """Return l_k(t) for every level. Each factor is a quotient, so that none overflows."""
    below = np.tri(len(nodes), k=-1, dtype=bool)
    gaps = np.where(below, nodes[:, None] - nodes, 1.0)
    return np.asarray(np.where(below, (t - nodes) / gaps, 1.0).prod(axis=1))
