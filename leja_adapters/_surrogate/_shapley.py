"""Shapley effects from the orthonormal coefficients, also under normal copulas.

The worth of a set S of inputs is Var E[f | x_S]. An input's effect is its gain in worth when each
other input is in S with probability q, integrated over q. That mean factors over the independent
blocks. In a block, knowing x_S is knowing a projection P z of its normal variables, and the
conditional mean acts on the Hermite polynomials of each degree as a matrix G(P).
"""

import itertools
import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse

from .._arrays import BLOCK_ENTRIES, Flags, Floats, Integers, Values, blocks, root_sum_squares
from .._inputs import GaussianBlock, JointLaw
from .._polynomial import NewtonPolynomial, distinct_terms, downward_closure, term_positions
from .._wording import name_inputs

_DROPPED = (1e-24, 1e-16, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
"""Shares of the variance that the smallest terms may take with them, tried until the work is
light. Dropping a share s moves an effect by 2 sqrt(s) at most, and usually by about s."""
_SAFE_SHARE = 1e-5
"""More is dropped only if the surrogate's own error is as large."""
_LIGHT_WORK, _MOST_WORK = 1e8, 2e9
"""Subsets times pairs of terms: a few seconds, and a minute."""
_MOST_PAIRS, _MOST_COUPLED = 2_000_000, 20


def shapley_effects(
    law: JointLaw, polynomial: NewtonPolynomial, error: Floats, constant: Flags
) -> Floats:
    """Return ``(m, d)``, with NaN for a `constant` output. `error` is the error estimate."""
    indices, varying = polynomial.indices[1:], polynomial.coefficients[1:, ~constant]
    effects = np.full((len(constant), law.dimension), np.nan)
    if constant.all():
        return effects
    std = root_sum_squares(varying)
    varying, doubtful = varying / std, float((np.minimum(error[~constant], std) / std).min()) ** 2
    if law.blocks:
        parts = _of_dependent(law, indices, varying, max(doubtful, _SAFE_SHARE))
    else:
        involved = indices > 0
        parts = sparse.csr_array(involved / involved.sum(axis=1)[:, None]).T @ np.abs(varying) ** 2
    parts = np.maximum(parts, 0.0)
    effects[~constant] = (parts / parts.sum(axis=0)).T
    return effects


def _of_dependent(law: JointLaw, indices: Integers, coefficients: Values, spare: float) -> Floats:
    """Return the effects as ``(d, m)``, without at most the share `spare` of the variance."""
    kept, (a, b) = _leading_terms(law, indices, coefficients, spare)
    indices, coefficients = indices[kept], coefficients[kept]
    free = [j for j, variable in enumerate(law.variables) if variable.kind != "rosenblatt"]
    involved = indices[:, free] > 0
    # The integrand is a polynomial in q, with a factor for each input that a term depends on.
    sizes = (len(k.inputs) * indices[:, k.inputs].any(axis=1) for k in law.blocks)
    q, weights = leggauss(int((involved.sum(axis=1) + sum(sizes)).max()) // 2 + 1)
    q, weights = (q + 1) / 2, weights / 2
    kernels = [
        _Kernel(block.factor, indices[:, block.inputs], q)
        for block in law.blocks
        if isinstance(block, GaussianBlock)
    ]
    effects = np.zeros((law.dimension, coefficients.shape[1]))
    for part in blocks(
        len(a), BLOCK_ENTRIES // 2 // max(coefficients.shape[1], len(q) * law.dimension)
    ):
        first, second = a[part], b[part]
        products = (coefficients[first] * coefficients[second].conj()).real
        counts = involved[first].sum(axis=1)[:, None]
        entries = [kernel.entries(first, second) for kernel in kernels]
        means = [entry[:, -1] for entry in entries]
        alone = (math.prod(means) * q ** np.maximum(counts - 1, 0)) @ weights
        effects[free] += (involved[first] * alone[:, None]).T @ products
        for k, block in enumerate(law.blocks):
            others = math.prod(means[:k] + means[k + 1 :]) * q**counts * weights
            effects[block.inputs] += np.einsum("piq,pq->ip", entries[k][:, :-1], others) @ products
    return effects


def _leading_terms(
    law: JointLaw, indices: Integers, coefficients: Values, spare: float
) -> tuple[Integers, tuple[Integers, Integers]]:
    """Return the terms that count, and the pairs of them that a conditional mean can mix."""
    for block in law.blocks:
        if not isinstance(block, GaussianBlock):
            raise ValueError(
                f"Shapley effects need independent inputs or a normal copula, and the "
                f"{name_inputs(law.names, block.inputs)} depend on each other in another way. For "
                "the effects under a normal copula, pass that law to under() first."
            )
    shares = (np.abs(coefficients) ** 2).max(axis=1)
    order = np.argsort(shares, kind="stable")
    widest = max(law.dependent_blocks, key=len)
    tries = [share for share in _DROPPED if share <= spare and len(widest) <= _MOST_COUPLED]
    for dropped in tries:
        kept = np.sort(order[np.cumsum(shares[order]) > dropped])
        keys, work, held = indices[kept], 0.0, 0.0
        for block in law.blocks:
            own = keys[:, block.inputs]
            pairs = float((np.bincount(downward_closure(own).sum(axis=1)) ** 2).sum())
            work += 2 ** len(block.inputs) * (pairs + len(block.inputs) ** 3)
            held = max(held, pairs)
            keys[:, block.inputs] = 0
            keys[:, block.inputs[0]] = own.sum(axis=1)
        groups = distinct_terms(keys)[1]
        is_small = max(held, (np.bincount(groups) ** 2).sum()) <= _MOST_PAIRS
        if is_small and work <= (_MOST_WORK if dropped == tries[-1] else _LIGHT_WORK):
            members = sparse.csr_array((np.ones(len(kept)), (np.arange(len(kept)), groups)))
            return kept, (members @ members.T).nonzero()
    raise ValueError(
        f"Shapley effects of {len(widest)} inputs that depend on each other need all their "
        f"{2 ** len(widest):.3g} subsets, which for {len(indices) + 1:,} terms is past the limit "
        "of about a minute's work. Fix inputs that matter little with given(), or drop weak "
        "correlations with under()."
    )


class _Kernel:
    """Each input's mean gain in G, and the mean of G at each q, for pairs of a block's terms."""

    def __init__(self, factor: Floats, terms: Integers, q: Floats) -> None:
        k, closure = len(factor), downward_closure(terms)
        degrees, places = closure.sum(axis=1), term_positions(closure, terms)
        layers = [closure[degrees == degree] for degree in range(degrees.max() + 1)]
        counts = np.bincount(degrees)
        self._ranks = places - (np.cumsum(counts) - counts)[degrees[places]]
        self._rows = (np.cumsum(counts**2) - counts**2)[degrees[places]]
        self._rows += self._ranks * counts[degrees[places]]
        steps = [_Step(*pair) for pair in itertools.pairwise(layers)]
        table = np.zeros(((counts**2).sum(), (k + 1) * len(q)))
        for part in blocks(2**k, BLOCK_ENTRIES // 2 // (len(table) + k * k + table.shape[1])):
            known = (np.arange(part.start, part.stop)[:, None] >> np.arange(k)) & 1 == 1
            projections, matrices = _projections(factor, known), [np.ones((1, 1, len(known)))]
            for step in steps:
                matrices.append(step(projections, matrices[-1]))
            flat = np.concatenate([matrix.reshape(-1, len(known)) for matrix in matrices])
            table += flat @ _chances(known, q)
        self._table = table.reshape(-1, k + 1, len(q))

    def entries(self, first: Integers, second: Integers) -> Floats:
        """Return ``(pairs, k + 1, len(q))`` for terms of equal degree."""
        return self._table[self._rows[first] + self._ranks[second]]


class _Step:
    """G[a, b] = sum_j P[i, j] sqrt(b_j / a_i) G[a - e_i, b - e_j], for any input i of a."""

    def __init__(self, lower: Integers, layer: Integers) -> None:
        slots = np.count_nonzero(layer, axis=1).max()
        # The input of highest degree comes first, and serves as i: it amplifies round-off least.
        self._inputs = np.argsort(-layer, axis=1, kind="stable")[:, :slots].T
        self._roots = np.sqrt(layer[np.arange(len(layer)), self._inputs].astype(float))
        used = np.where(self._roots > 0, self._inputs, self._inputs[0])
        parents = layer - np.eye(layer.shape[1], dtype=layer.dtype)[used]
        self._parents = term_positions(lower, np.vstack(list(parents))).reshape(slots, -1)

    def __call__(self, projections: Floats, lower: Floats) -> Floats:
        rows = projections[self._inputs[0]] / self._roots[0][:, None, None]
        below = lower[self._parents[0]]
        result = np.zeros((len(rows), len(rows), lower.shape[2]))
        for inputs, roots, parents in zip(self._inputs, self._roots, self._parents, strict=True):
            result += rows[:, inputs] * below[:, parents] * roots[:, None]
        return result


def _projections(factor: Floats, known: Flags) -> Floats:
    """Return the projection on the known rows of `factor` for each subset, ``(k, k, subsets)``."""
    rows = factor * known[:, :, None]
    gram = rows @ rows.transpose(0, 2, 1) + ~known[:, :, None] * np.eye(len(factor))
    projections = rows.transpose(0, 2, 1) @ np.linalg.solve(gram, rows)
    return np.ascontiguousarray(projections.transpose(1, 2, 0))


def _chances(known: Flags, q: Floats) -> Floats:
    """Return each subset's signed weight in each input's gain, and then its probability."""
    size = known.sum(axis=1)[:, None]
    chance = (q**size * (1 - q) ** (known.shape[1] - size))[:, None]
    gains = chance * np.where(known[:, :, None], 1 / q, -1 / (1 - q))
    return np.concatenate([gains, chance], axis=1).reshape(len(known), -1)
