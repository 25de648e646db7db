"""Kriging with a mixture of Gaussian kernels, projected on the orthonormal polynomials.

A prior with independent coefficients cannot say that a model is equally rough everywhere, which is
what finds peaks and creases. A mixture of Gaussians spans the Matern family, and each of them is a
product over the inputs, so that its projection takes one-dimensional quadrature alone.
"""

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from ..._types import Floats, Integers
from ._points import DistinctPoints, Smoother
from ._terms import best_terms, distinct_terms, largest

KERNEL_INPUTS = 16
"""How many inputs, the most important, the kernel sees. In more, it no longer beats the chaos."""
RATES = 4.0 ** np.arange(5)
"""Of the Gaussians in the squared distance: each is half as wide as the one before, which
`GaussianProcess` relies on."""
DECAY = (3.0, 3.0, 0.5, 25.0)
"""Of their log weights: prior mean, deviation and bounds. Matern's nu is this over log 4."""
LOG_RATE = (2.0, -14.0, 5.0)
"""Of an input's squared inverse length: prior deviation about the first guess, and bounds."""
START_RATE = 0.3
"""The first guess is this times the input's mean squared derivative over the variance."""
LOG_NUGGET = (-6.0, -27.0, 3.0)
"""Over the process variance: start and bounds. Below, there may be no Cholesky factor."""
EVALUATIONS = 30
"""Of the likelihood. The error has settled long before the optimiser would stop."""
SETTLED_DEVIANCE = 1e-5
"""A smaller relative gain ends the search sooner."""
LARGEST_EXPONENT = 40.0
"""Of a Gaussian. Beyond lie the subnormal numbers, on which products crawl."""
TERMS_PER_RUN = 12
"""In the projection, which loses the detail that these cannot hold."""
TERM_RANGE = (800, 5000)
"""The upper end bounds the memory, and the cost of evaluating the surrogate."""
SAMPLE_POINTS = 1000
"""Of the law, for the mean posterior variance. Only its rough size matters."""
OPTIMISM = 1.0
"""The leave-one-out error grows by this times the parameters over the runs, had they been refit."""


def fit_kernel(runs: DistinctPoints, values: Floats, slopes: Floats) -> Smoother:
    """Learn one kernel for `values` ``(n, k)``, given rough mean squared derivatives ``(d,)``."""
    inputs = largest(slopes, min(KERNEL_INPUTS, int(np.count_nonzero(runs.top))))
    near = runs.shares > 0  # A stationary process cannot follow a growing tail.
    points, shape = runs.points[np.ix_(near, inputs)], 1 / runs.relevance[near]
    found = learn_kernel(points, values[near], shape, slopes[inputs])
    rates, weights = np.exp(found[:-2]), mixture_weights(found[-2])
    scaled = points * np.sqrt(rates)
    covariance = np.tensordot(weights, _gaussians(scaled, scaled), 1)
    precision, factor = _invert(covariance + np.diag(np.exp(found[-1]) * shape))
    size = int(np.clip(TERMS_PER_RUN * len(runs), *TERM_RANGE))
    indices, sections = _project(runs, inputs, points, rates, weights, size)

    # These are the leave-one-out residuals of the polynomial, and not of the process.
    n, basis = len(runs), runs.basis(indices)
    operator, to_residuals = np.zeros((len(indices), n)), np.eye(n)
    operator[:, near] = sections @ precision
    fitted = basis.T @ operator
    dropped = np.zeros((n, n))
    dropped[np.ix_(near, near)] = precision / np.diag(precision)[:, None]
    to_residuals += np.diag(fitted)[:, None] * dropped - fitted
    spare = np.ones(n)
    spare[near] = np.exp(found[-1]) * shape * np.diag(precision)
    uniforms = np.random.default_rng(0).random((len(inputs), SAMPLE_POINTS))
    sample = [runs.rules[j].measure.quantile(u) for j, u in zip(inputs, uniforms, strict=True)]
    between = np.tensordot(weights, _gaussians(scaled, np.transpose(sample) * np.sqrt(rates)), 1)
    explained = linalg.solve_triangular(factor, between, trans="T")
    expected = max(1 - (explained**2).sum() / SAMPLE_POINTS, 0.0) + np.exp(found[-1])
    transfer = float(expected / (runs.shares[near] @ (1 / np.diag(precision))))
    return Smoother(indices, operator, to_residuals, 1 + OPTIMISM * len(found) / n, spare, transfer)


def learn_kernel(
    points: Floats, values: Floats, shape: Floats, slopes: Floats, zeros: int = 0
) -> Floats:
    """Return the parameters that minimise `deviance`, given rough mean squared derivatives."""
    guess = np.log(np.clip(START_RATE * slopes, *np.exp(LOG_RATE[1:])))
    return optimize.minimize(
        deviance,
        np.r_[guess, DECAY[0], LOG_NUGGET[0]],
        (points, values, shape, guess, zeros),
        method="L-BFGS-B",
        jac=True,
        bounds=[LOG_RATE[1:]] * len(guess) + [DECAY[2:], LOG_NUGGET[1:]],
        options={"maxfun": EVALUATIONS, "ftol": SETTLED_DEVIANCE},
    ).x


def deviance(
    parameters: Floats, points: Floats, values: Floats, shape: Floats, guess: Floats, zeros: int = 0
) -> tuple[float, Floats]:
    """Return minus twice the log posterior for each run, and its gradient.

    The parameters are the log rates, the decay and the log nugget; the variance is profiled out.
    The first `zeros` values are 0 by construction and so no evidence: it is conditional on them.
    """
    n, weights = len(points) - zeros, mixture_weights(parameters[-2])
    scaled, nuggets = points * np.exp(parameters[:-2] / 2), np.exp(parameters[-1]) * shape
    gaussians = _gaussians(scaled, scaled)
    precision, factor = _invert(np.tensordot(weights, gaussians, 1) + np.diag(nuggets))
    duals = precision @ values
    variance = max(float(np.vdot(values, duals)) / n, np.finfo(float).tiny)
    slope = precision - duals @ duals.T / variance
    if zeros:
        slope[:zeros, :zeros] -= _inverse(factor[:zeros, :zeros])
    by_distance = slope * np.tensordot(-weights * RATES, gaussians, 1)
    by_rate = 2 * (by_distance.sum(axis=0) @ scaled**2 - (scaled * (by_distance @ scaled)).sum(0))
    ranks = np.arange(len(RATES))
    by_decay = weights * (weights @ ranks - ranks) @ np.tensordot(gaussians, slope, 2)
    spreads = np.r_[np.full(len(guess), LOG_RATE[0]), DECAY[1], np.inf]
    scores = (parameters - np.r_[guess, DECAY[0], 0.0]) / spreads
    gradient = np.r_[by_rate, by_decay, np.diag(slope) @ nuggets] + 2 * scores / spreads
    log_determinant = 2 * np.log(np.diag(factor)[zeros:]).sum()
    return (n * np.log(variance) + log_determinant + scores @ scores) / n, gradient / n


def mixture_weights(decay: float) -> Floats:
    return special.softmax(-decay * np.arange(len(RATES)))


def _gaussian(exponents: Floats) -> Floats:
    return np.exp(-np.minimum(exponents, LARGEST_EXPONENT))


def _gaussians(first: Floats, second: Floats) -> Floats:
    return _gaussian(np.multiply.outer(RATES, cdist(first, second, "sqeuclidean")))


def _invert(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the inverse and the upper Cholesky factor."""
    factor = linalg.cholesky(covariance, check_finite=False)
    return _inverse(factor), factor


def _inverse(factor: Floats) -> Floats:
    upper = linalg.lapack.dpotri(factor)[0]
    return upper + np.triu(upper, 1).T


def _project(
    runs: DistinctPoints,
    inputs: Integers,
    points: Floats,
    rates: Floats,
    weights: Floats,
    size: int,
) -> tuple[Integers, Floats]:
    """Return the `size` leading terms, and the coefficients of the kernel about each point."""
    tables, energies = [], []
    for j, column, rate in zip(inputs, points.T, rates, strict=True):
        rule = runs.rules[j]
        alpha, beta = rule.recurrence(min(rule.capacity, runs.gauss_nodes))
        nodes, vectors = linalg.eigh_tridiagonal(alpha, np.sqrt(beta[1:]))
        quadrature = vectors[: runs.top[j] + 1] * vectors[0]
        exponents = -rate * RATES[:, None, None]
        tables.append(quadrature @ _gaussian(-exponents * np.subtract.outer(nodes, column) ** 2))
        between = quadrature @ _gaussian(-exponents * np.subtract.outer(nodes, nodes) ** 2)
        energy = np.maximum((between * quadrature).sum(axis=2), np.finfo(float).eps ** 2)
        # A falling envelope makes the leading terms downward closed.
        energies.append(np.log(np.maximum.accumulate(energy[:, ::-1], axis=1)[:, ::-1]))
    ranks = range(len(RATES))
    terms = distinct_terms(np.vstack([best_terms([e[q] for e in energies], size) for q in ranks]))[
        0
    ]
    expected = weights @ np.exp(sum(e[:, k] for e, k in zip(energies, terms.T, strict=True)))
    terms = terms[largest(expected, size)]
    sections = np.zeros((len(terms), len(points)))
    for q in ranks:
        product = np.full(sections.shape, weights[q])
        for table, degrees in zip(tables, terms.T, strict=True):
            product *= table[q, degrees]
        sections += product
    indices = np.zeros((len(terms), len(runs.rules)), dtype=np.int16)
    indices[:, inputs] = terms
    return indices, sections
