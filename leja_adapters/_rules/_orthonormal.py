"""Orthonormal polynomials of a measure, by the Lanczos process on a discretisation of it."""

from typing import NamedTuple

import numpy as np

from .._inputs import NORMAL, Measure
from .._types import Floats


def tier(count: int) -> int:
    """Return the size of the basis that serves `count` polynomials.

    Each degree is always taken from the same basis, so no result depends on what came before.
    """
    return max(8, 1 << (count - 1).bit_length())


class Basis(NamedTuple):
    """The first orthonormal polynomials on the points of a discretised measure."""

    points: Floats
    roots: Floats
    """Square roots of the masses."""
    vectors: Floats
    """Row r holds p_r at the points, times `roots`."""
    alpha: Floats
    beta: Floats


def lanczos(measure: Measure, count: int) -> Basis:
    """Build `count` polynomials, or as many as the measure has atoms."""
    points, log_masses, _ = measure.grid(count)
    count = min(count, len(points))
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
        for _ in range(2 if measure.discrete else 1):
            following -= (vectors[: k + 1] @ following) @ vectors[: k + 1]
        beta[k + 1] = following @ following
        vectors[k + 1] = following / np.sqrt(beta[k + 1])
    if measure is NORMAL:
        alpha, beta = np.zeros(count), np.maximum(np.arange(count), 1.0)
    return Basis(points, roots, vectors, alpha, beta)


def project(basis: Basis, nodes: Floats) -> Floats:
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


def evaluate(alpha: Floats, beta: Floats, t: Floats) -> Floats:
    """Return p_0 to p_{n-1} at `t` from their recurrence; shape ``(len(t), n)``."""
    values, norms = np.ones((len(alpha), len(t))), np.sqrt(beta)
    for k in range(len(alpha) - 1):
        earlier = norms[k] * values[k - 1] if k else 0.0
        values[k + 1] = ((t - alpha[k]) * values[k] - earlier) / norms[k + 1]
    return values.T
