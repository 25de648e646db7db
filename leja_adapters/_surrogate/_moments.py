"""Moments beyond the first two, and conditional means, from the orthonormal coefficients.

With g the standardised output, E[g^3] = <g^2, g> and E[g^4] = <g^2, g^2>, so the orthonormal
coefficients of g^2 give both. They follow from the one-dimensional integrals E[p_a p_b p_c].
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse, special

from .._arrays import ROUND_OFF, Flags, Floats, Integers, Values, blocks
from .._inputs import GaussianBlock, JointLaw
from .._polynomial import Evaluator, NewtonPolynomial, Rule, as_words, rule_for
from .._wording import name_inputs
from ._sampling import default_count, sobol_values

# A term with a large 4-norm is in doubt below so many times the error. Such terms rule the
# kurtosis if their 4-norms come to this share of the standard deviation.
_LARGE_NORM, _KNOWN, _RULING = 8.0, 10.0, 0.05
_MOST_DEGREE = 60
_MOST_PRODUCTS = 3_000_000
_MOST_PRODUCTS_TIMES_OUTPUTS = 500_000_000


def skewness_and_kurtosis(
    law: JointLaw, polynomial: NewtonPolynomial, std: Floats, error: Floats, constant: Flags
) -> Floats:
    """Return both for real outputs, ``(2, m)``, with NaN for the constant ones."""
    result = np.full((2, len(std)), np.nan)
    outputs = np.flatnonzero(~constant)
    mean, std, error = polynomial.coefficients[0, outputs], std[outputs], error[outputs]
    if len(outputs):
        c = polynomial.coefficients[1:, outputs] / std
        c[np.abs(c) <= ROUND_OFF * np.hypot(mean / std, 1.0) / 4] = 0.0
        terms = c.any(axis=1)
        result[:, outputs] = _exact(law, polynomial.indices[1:][terms], c[terms], error / std)
    left = np.isnan(result[0, outputs])
    if left.any():
        surpluses = polynomial.surpluses[:, outputs[left]]
        surpluses[0] -= mean[left]
        standardised = replace(polynomial, surpluses=surpluses / std[left])
        result[:, outputs[left]] = _sampled(law, standardised)
    return result


def central_moments(raw: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the mean and the next three central moments, from the first four raw ones."""
    m1, m2, m3, m4 = raw
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return m1, m2 - m1**2, third, fourth


def _sampled(law: JointLaw, polynomial: NewtonPolynomial) -> Floats:
    n = default_count(polynomial)
    sums = np.zeros((4, polynomial.surpluses.shape[1]))
    for *_, g in sobol_values(law, Evaluator(polynomial), n, seed=0):
        square = g * g
        sums += [power.sum(axis=0) for power in (g, square, square * g, square * square)]
    _, variance, third, fourth = central_moments(sums / n)
    return np.array([third / variance**1.5, fourth / variance**2])


def _exact(law: JointLaw, indices: Integers, c: Floats, error: Floats) -> Floats:
    """Return ``(2, m)``, with NaN for the outputs that are better sampled."""
    result = np.full((2, c.shape[1]), np.nan)
    most = min(_MOST_PRODUCTS, _MOST_PRODUCTS_TIMES_OUTPUTS // c.shape[1])
    if not 0 < len(indices) ** 2 <= 2 * most or indices.max() > _MOST_DEGREE:
        return result
    triples = {}
    for j in np.flatnonzero(indices.any(axis=0)).tolist():
        triple = _triple_products(rule_for(law.variables[j]), int(indices[:, j].max()))
        if triple is None:
            return result
        triples[j] = triple
    safe = np.flatnonzero(~_ruled_by_tails(indices, c, error, triples))
    square = _square(indices, triples, most) if len(safe) else None
    if square is None:
        return result
    matrix, left, right, own = square
    for part in blocks(len(safe), 2**22 // max(matrix.shape)):
        g = c[:, safe[part]]
        g2 = matrix @ (g[left] * g[right])
        result[:, safe[part]] = (g2[own] * g).sum(axis=0), (g2 * g2).sum(axis=0)
    return result


def _triple_products(rule: Rule, top: int) -> Floats | None:
    """Return E[p_a p_b p_c] for a, b <= top and c <= 2 top, or None if the rule falls short."""
    n = min(2 * top + 1, rule.capacity)
    if n <= 2 * top and not (rule.measure.discrete and n == len(rule.measure.atoms)):
        return None
    alpha, beta = rule.recurrence(n)
    p = rule.orthonormal(linalg.eigvalsh_tridiagonal(alpha, np.sqrt(beta[1:])), n)
    # Christoffel's formula keeps the tiny Gauss weights of far nodes accurate; eigenvectors do not.
    weighted = p / np.einsum("qc,qc->q", p, p)[:, None]
    if not np.allclose(p.T @ weighted, np.eye(n), rtol=0, atol=1e-9):
        return None  # the recurrence is unstable at isolated atoms
    triple = np.zeros((top + 1, top + 1, 2 * top + 1))
    triple[:, :, :n] = np.tensordot(p[:, : top + 1, None] * p[:, None, : top + 1], weighted, (0, 0))
    return triple


def _ruled_by_tails(
    indices: Integers, c: Floats, error: Floats, triples: dict[int, Floats]
) -> Flags:
    """Find the outputs whose fourth moment would come from terms no larger than the error.

    Under an unbounded law the 4-norm of p_k grows like 3^(k/2) or faster, from tails so far out
    that no sample ever lies there. A term too small to be known can then outweigh all the
    others, and the exact kurtosis of the polynomial says nothing about the model.
    """
    norms = np.ones(len(indices))
    for j, triple in triples.items():
        norms *= (np.einsum("aac,aac->a", triple, triple) ** (1 / 4))[indices[:, j]]
    doubtful = (norms[:, None] > _LARGE_NORM) & (np.abs(c) <= _KNOWN * error)
    return np.linalg.norm(c * doubtful * norms[:, None], axis=0) > _RULING


def _square(
    indices: Integers, triples: dict[int, Floats], most: int
) -> tuple[sparse.csr_array, Integers, Integers, Integers] | None:
    """Return the map from products of pairs of coefficients to the coefficients of the square.

    With it come the two terms of each pair, and the row of the square that each term matches.
    None if the map has more than `most` entries.
    """
    d: int = indices.shape[1]
    rows, inputs = np.nonzero(indices)
    slots = as_words(len(indices), rows, inputs + 1) - 1
    # A multi-index is known by a sum of random 64-bit tags, so adding two is adding their keys.
    tags = np.random.default_rng(0).integers(2**64, size=(d,), dtype=np.uint64)
    keys = np.zeros(len(indices), dtype=np.uint64)
    np.add.at(keys, rows, indices[rows, inputs].astype(np.uint64) * tags[inputs])
    table = np.concatenate([[1.0], *(triple.ravel() for triple in triples.values())])
    starts, tops = np.zeros((2, d), dtype=np.intp)
    starts[list(triples)] = np.cumsum([1] + [triple.size for triple in triples.values()])[:-1]
    tops[list(triples)] = [len(triple) - 1 for triple in triples.values()]

    left, right = np.triu_indices(len(indices))
    pair, key = np.arange(len(left)), keys[left] + keys[right]
    weight = np.where(left == right, 1.0, 2.0)
    for slot in slots.T:
        # Where both terms involve an input, p_a p_b spreads over degrees |a - b| to a + b.
        j = slot[left[pair]]
        a, b = indices[left[pair], j] * (j >= 0), indices[right[pair], j]
        counts = 2 * np.minimum(a, b).astype(np.intp) + 1
        if counts.sum() > most:
            return None
        highest = starts[j] + (a * (tops[j] + 1) + b) * (2 * tops[j] + 1) + a + b
        drop = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        factor = table[np.repeat(highest * (counts > 1), counts) - drop]
        key = np.repeat(key, counts) - drop.astype(np.uint64) * np.repeat(tags[j], counts)
        kept = np.abs(factor) > ROUND_OFF  # a symmetric law makes half of them vanish
        pair, key = np.repeat(pair, counts)[kept], key[kept]
        weight = (np.repeat(weight, counts) * factor)[kept]
    distinct, row = np.unique(np.concatenate([key, keys]), return_inverse=True)
    matrix = sparse.csr_array((weight, (row[: len(key)], pair)), (len(distinct), len(left)))
    return matrix, left, right, row[len(key) :]


def mean_given_one(law: JointLaw, polynomial: NewtonPolynomial, j: int, t: Floats) -> Values:
    """Return E[f | x_j], ``(len(t), m)``, where `t` is the variable of input `j` by itself.

    Under a normal copula that variable is w = l . z, and the mean of the Hermite term a given w
    is sqrt(|a|! / a!) l^a h_|a|(w). An independent input is a block of one, with l = 1.
    """
    inputs, row = [j], np.ones(1)
    for block in (block for block in law.blocks if j in block.inputs[1:]):
        if not isinstance(block, GaussianBlock):
            raise ValueError(
                f"The {name_inputs(law.names, block.inputs)} do not have a normal copula, so only "
                "the first of them has a known main effect. Choose others with inputs=."
            )
        inputs, row = block.inputs, block.factor[block.inputs.index(j)]
    own = polynomial.indices[:, inputs].astype(np.intp)
    alone = own.sum(axis=1) == polynomial.indices.sum(axis=1)
    own, degrees = own[alone], own[alone].sum(axis=1)
    ways = special.gammaln(degrees + 1) - special.gammaln(own + 1).sum(axis=1)
    factors = np.exp(ways / 2) * (row**own).prod(axis=1)
    table = rule_for(law.variables[j]).orthonormal(t, int(degrees.max()) + 1)
    return (table[:, degrees] * factors) @ polynomial.coefficients[alone]
