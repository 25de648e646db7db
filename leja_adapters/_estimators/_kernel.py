"""Kriging with a mixture of Gaussian kernels, as a process or projected on the polynomials.

A prior with independent coefficients cannot say that a model is equally rough everywhere, which is
what finds peaks and creases. A mixture of Gaussians spans the Matern family, and each of them is a
product over the inputs, so that its projection takes one-dimensional quadrature alone.
"""

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from .._arrays import Floats, Integers, blocks
from .._polynomial import best_terms, distinct_terms, largest
from ._points import DistinctPoints, Smoother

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

_BLOCK_ENTRIES = 2**15  # Points times runs in one step, which should stay in the cache.
_JITTER = 1e-10  # Of the variance. It outweighs the round-off in distances found by products.
_STEP = 0.05  # Of the differences for a gradient, which should not feel the finest ripples.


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


class GaussianProcess:
    """A process with mean 0 through `values`, ``(n,)``, at `points`, ``(n, d)``.

    It has a length along each column of `frame`, for which `slopes` are rough mean squared
    derivatives over the variance. The nuggets are in proportion to `shape`. The first `zeros`
    values vanish by construction. With `like`, its kernel and variance are taken, not learned.
    """

    def __init__(
        self,
        points: Floats,
        values: Floats,
        frame: Floats,
        slopes: Floats,
        shape: Floats,
        zeros: int = 0,
        like: "GaussianProcess | None" = None,
    ) -> None:
        n, size = len(points), float(np.abs(values).max()) or 1.0
        self._parameters: Floats = (
            like._parameters
            if like
            else learn_kernel(points @ frame, values[:, None] / size, shape, slopes, zeros)
        )
        self._frame = frame * np.exp(self._parameters[:-2] / 2)
        self._weights = mixture_weights(self._parameters[-2])
        nuggets = np.exp(self._parameters[-1]) * shape + _JITTER
        self._nugget, self._scaled = float(nuggets.min()), points @ self._frame
        # Distances found by products could leave close runs without a Cholesky factor.
        covariance = self._mixed(-cdist(self._scaled, self._scaled, "sqeuclidean")) + np.diag(
            nuggets
        )
        factor = linalg.cholesky(covariance, lower=True)
        self._whitening = linalg.solve_triangular(factor, np.eye(n), lower=True)
        self._whitened = self._whitening @ values
        own = float(np.hypot.reduce(self._whitened)) / max(n - zeros, 1) ** 0.5
        self.std: float = like.std if like else max(own, 1e-300)
        """The standard deviation of the process, far from all runs."""

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of a run at each point, nugget included."""
        mean, left = np.empty((2, len(points)))
        scaled = points @ self._frame
        for block in blocks(len(points), _BLOCK_ENTRIES // len(self._scaled)):
            loadings = self._loadings(scaled[block])
            mean[block] = loadings @ self._whitened
            left[block] = 1 - np.einsum("pn,pn->p", loadings, loadings)
        return mean, self.std * np.sqrt(np.maximum(left, 0.0) + self._nugget)

    def covariance(self, points: Floats) -> Floats:
        """Return the covariance of runs at the points, over the square of `std`."""
        scaled = points @ self._frame
        prior = self._correlation(scaled, scaled) + self._nugget * np.eye(len(points))
        loadings = self._loadings(scaled)
        return prior - loadings @ loadings.T

    def gradients(self, points: Floats) -> Floats:
        """Return the gradient of the mean at the points, ``(n, d)``."""
        steps, duals = _STEP * self._frame, self._whitened @ self._whitening
        moved = (points @ self._frame)[:, None] + np.array([steps, -steps])[:, None]
        means = self._correlation(moved.reshape(-1, steps.shape[1]), self._scaled) @ duals
        return np.subtract(*means.reshape(2, *points.shape)) / (2 * _STEP)

    def left_out(self) -> tuple[Floats, Floats]:
        """Return each value less its prediction from the others, and its standard deviation."""
        precisions = np.einsum("kn,kn->n", self._whitening, self._whitening)
        return self._whitened @ self._whitening / precisions, self.std / np.sqrt(precisions)

    def surprise(self, first: int) -> float:
        """Return minus the log density of the values from `first` on, given those before.

        A constant is left out, as it is in `misfit`.
        """
        deviations = self.std / np.diag(self._whitening)[first:]
        return float(np.sum(np.log(deviations) + (self._whitened[first:] / self.std) ** 2 / 2))

    def misfit(self, values: Floats) -> float:
        """Return minus the log likelihood of other values at the points, at their best variance."""
        return len(values) * float(np.log(np.hypot.reduce(self._whitening @ values) + 1e-300))

    def _loadings(self, scaled: Floats) -> Floats:
        between = self._correlation(scaled, self._scaled)
        return linalg.blas.dtrmm(1.0, self._whitening.T, between.T, trans_a=1, overwrite_b=1).T

    def _correlation(self, a: Floats, b: Floats) -> Floats:
        exponents = a @ (2 * b.T)
        exponents -= np.einsum("pd,pd->p", a, a)[:, None]
        exponents -= np.einsum("nd,nd->n", b, b)
        return self._mixed(exponents)

    def _mixed(self, gaussian: Floats) -> Floats:
        """Sum the Gaussians, from the first one's exponent. Each is the last to the power 4."""
        np.exp(np.clip(gaussian, -LARGEST_EXPONENT, 0.0, out=gaussian), out=gaussian)
        total = self._weights[0] * gaussian
        for weight in self._weights[1:]:
            np.maximum(gaussian, np.exp(-LARGEST_EXPONENT), out=gaussian)
            gaussian *= gaussian
            gaussian *= gaussian
            total += weight * gaussian
        return total
