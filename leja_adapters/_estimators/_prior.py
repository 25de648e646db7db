"""The hierarchical prior of a sparse chaos: what size a coefficient has, given its multi-index.

The log of a term's scale is linear in its features. Its own variance has an inverse gamma law about
that scale, so that the coefficient is Student's t, and a few may stand far above their kin.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import splu

from .._arrays import Floats, Integers

# Normal priors of the effects on the log scale, as (mean, standard deviation), for standardised
# values. They were found by a coordinate search on the tuning models of the suite.
LEVEL = (-1.0, 10.0)
"""Of all terms. It is nearly free, since it must fall to round-off for a sparse polynomial."""
DEGREE = (-0.7, 1.0)
"""Of the total degree: geometric decay, as for an analytic model."""
LOG_DEGREE = (-1.0, 1.5)
"""Of the log of the total degree: algebraic decay, as for a crease or a slanted jump."""
LOG_LEVELS = (-0.5, 1.5)
"""Of the summed logs of the degrees: algebraic decay in each input, as for a product of kinks."""
MULTINOMIAL = (0.5, 0.7)
"""Of the log of the multinomial coefficient, which is large for a function of a sum."""
ORDER = (-1.0, 1.5)
"""Of the number of inputs in the term."""
INPUT_SPREAD = 2.5
"""The standard deviation of the effect of an input being in the term."""
SLOPE_SPREAD = 1.0
"""Likewise for each degree of an input."""
POWER_SPREAD = 0.7
"""Likewise for the log of an input's degree."""
PARITY_SPREAD = 0.7
"""Likewise for an input's degree being odd, which finds symmetric models."""
LEVEL_SPREAD = 0.4
"""Likewise for one particular degree of an input."""
PAIR_SPREAD = 1.0
"""Likewise for two inputs being in the term together."""
FREEDOM = 10.0
"""Of Student's t. With 4, rough and noisy models are overfitted, and 7% worse."""
NEWTON_STEPS = 2
"""For each update of the effects. The posterior moves in between, so more are wasted."""
LARGEST_STEP = 3.0
"""In the log scale of a term that the runs determine. Newton's method overshoots on flat slopes."""
LOG_RANGE = (-80.0, 8.0)
"""Of a scale: from below round-off to far above the variance of the values."""
DENSE_EFFECTS = 600
"""Up to so many effects, a dense Cholesky factor is faster than a sparse solver."""


class Prior:
    """The effects of all features, for terms in `d` inputs with degrees below `levels`."""

    def __init__(self, d: int, levels: int) -> None:
        means, spreads = zip(LEVEL, DEGREE, LOG_DEGREE, LOG_LEVELS, MULTINOMIAL, ORDER, strict=True)
        own = [INPUT_SPREAD, SLOPE_SPREAD, POWER_SPREAD, PARITY_SPREAD] + [LEVEL_SPREAD] * levels
        self._own = len(own)
        self._spreads = np.r_[spreads, np.tile(own, d), np.full(d * d, PAIR_SPREAD)]
        self._means = np.r_[means, np.zeros(len(self._spreads) - len(means))]
        self._means[0] -= np.log(d)
        self._effects = self._means.copy()

    def features(self, indices: Integers) -> sparse.csr_array:
        """Return the features ``(terms, effects)`` of terms other than the constant."""
        count, d = indices.shape
        rows, inputs = np.nonzero(indices)
        levels = indices[rows, inputs].astype(np.intp)
        summed = partial(np.bincount, rows, minlength=count)
        degree, order, ones = summed(levels), summed(), np.ones(len(rows))
        multinomial = special.gammaln(degree + 1) - summed(special.gammaln(levels + 1))
        shared = [np.ones(count), degree - 1, np.log(degree), summed(np.log(levels))]
        shared += [multinomial, order - 1]
        entries = [(value, np.arange(count), np.full(count, k)) for k, value in enumerate(shared)]
        first, own = len(shared) + self._own * inputs, [ones, levels, np.log(levels), levels % 2]
        entries += [(value, rows, first + k) for k, value in enumerate(own)]
        entries.append((ones, rows, first + len(own) + levels))
        for gap in range(1, int(order.max(initial=0))):
            at = np.flatnonzero(rows[gap:] == rows[:-gap])
            pairs = len(shared) + d * (self._own + inputs[at]) + inputs[at + gap]
            entries.append((ones[at], rows[at], pairs))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, tuple(places)), shape=(count, len(self._effects)))

    def scales(self, features: sparse.csr_array) -> Floats:
        """Return the variance that each term is expected to have."""
        return np.exp(np.clip(features @ self._effects, *LOG_RANGE))

    def update(self, features: sparse.csr_array, squares: Floats, determined: Floats) -> Floats:
        """Raise the marginal likelihood by MacKay's fixed point, and return the terms' variances.

        `squares` are those of the posterior means, and `determined` is the share of each prior
        variance that the runs have removed.
        """
        (used, own), nu = _used(features), FREEDOM
        information = nu * determined / (determined + nu)
        precisions = 2 / self._spreads[used] ** 2
        for _ in range(NEWTON_STEPS):
            scales = self.scales(features)
            share = nu * scales / (squares + nu * scales)
            slope = (determined + nu) * share - nu
            curvature = np.maximum((determined + nu) * share * (1 - share), information)
            gradient = own.T @ slope + precisions * (self._effects - self._means)[used]
            step = _solver(own, curvature, precisions)(gradient)
            largest = np.abs(np.sqrt(determined) * (own @ step)).max()
            self._effects[used] -= step * LARGEST_STEP / max(largest, LARGEST_STEP)
        return (squares + nu * self.scales(features)) / (determined + nu)

    def response(self, features: sparse.csr_array, determined: Floats, pull: Floats) -> Floats:
        """Return how the log variances move, to first order, for each column of `pull`.

        That is a change in the gradient of twice the log likelihood by them, ``(terms, k)``.
        """
        (used, own), nu = _used(features), FREEDOM
        information = nu * determined / (determined + nu)
        solve = _solver(own, information, 2 / self._spreads[used] ** 2)
        passed = (nu / (determined + nu))[:, None]
        return passed * (pull / nu + own @ solve(own.T @ (passed * pull)))


def _used(features: sparse.csr_array) -> tuple[Integers, sparse.csr_array]:
    present = np.bincount(features.indices) > 0
    used, columns = np.flatnonzero(present), (np.cumsum(present) - 1)[features.indices]
    shape = features.shape[0], len(used)
    return used, sparse.csr_array((features.data, columns, features.indptr), shape=shape)


def _solver(own: sparse.csr_array, weights: Floats, ridge: Floats) -> Callable[[Floats], Floats]:
    """Factor the normal equations of a weighted ridge regression."""
    weighted = own.copy()
    weighted.data *= np.repeat(weights, np.diff(own.indptr))
    gram = own.T @ weighted
    if len(ridge) > DENSE_EFFECTS:
        matrix = (gram + sparse.diags_array(ridge)).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
    return partial(linalg.cho_solve, linalg.cho_factor(gram.toarray() + np.diag(ridge)))
