"""The hierarchical prior of a sparse chaos: what size a coefficient has, given its multi-index.

The log of a term's scale is linear in its features. Its own variance has an inverse gamma law about
that scale, so that the coefficient is Student's t, and a few may stand far above their kin.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._arrays import Floats, Integers

# The effects on the log scale have normal priors, for values with a variance of 1.
_LEVEL = -1.0, 10.0  # That on all terms is nearly free, since it may have to fall to round-off.
_DECAY = -0.8, 1.3  # The mean and the deviation are these for each measure of a term's degree.
_INPUT_SPREAD = 2.5  # The effect of an input being in the term has this deviation.
_OWN_SPREAD = 0.8  # Those of its degree, its parity and each pair of inputs have this one.
_FREEDOM = 10.0  # Student's t has so many degrees of freedom. With 4, rough models are overfitted.
_NEWTON_STEPS = 2  # The posterior moves between two updates, so more steps in each are wasted.
_LARGEST_STEP = 3.0  # Newton's method overshoots on flat slopes, so a log scale moves by no more.
_LOG_RANGE = -80.0, 8.0  # A log scale runs from below round-off to far above the variance.
_DENSE_EFFECTS = 600  # Up to so many effects, a dense Cholesky factor beats a sparse solver.


class Prior:
    """The effects of all features, for terms in `d` inputs."""

    def __init__(self, d: int) -> None:
        means, spreads = zip(_LEVEL, *[_DECAY] * 4, strict=True)
        self._spreads = np.r_[
            spreads,
            np.tile([_INPUT_SPREAD, _OWN_SPREAD, _OWN_SPREAD], d),
            np.full(d * d, _OWN_SPREAD),
        ]
        self._means = np.r_[means, np.zeros(len(self._spreads) - len(means))]
        self._means[0] -= np.log(d)
        self._effects = self._means.copy()

    def features(self, indices: Integers) -> sparse.csr_array:
        """Return the features ``(terms, effects)`` of terms other than the constant.

        The total degree gives geometric decay, and its logarithm the algebraic decay of a crease.
        The summed logarithms give that of a product of kinks. Parity finds symmetric models.
        """
        (count, d), (rows, inputs) = indices.shape, np.nonzero(indices)
        levels = indices[rows, inputs].astype(np.intp)
        summed = partial(np.bincount, rows, minlength=count)
        degree, own = summed(levels), [np.ones(len(rows)), levels, levels % 2]
        shared = [np.ones(count), degree - 1, np.log(degree), summed(np.log(levels)), summed() - 1]
        entries = [(value, np.arange(count), np.full(count, k)) for k, value in enumerate(shared)]
        first = len(shared) + len(own) * inputs
        entries += [(value, rows, first + k) for k, value in enumerate(own)]
        for gap in range(1, int(summed().max(initial=0))):
            at = np.flatnonzero(rows[gap:] == rows[:-gap])
            pairs = len(shared) + d * (len(own) + inputs[at]) + inputs[at + gap]
            entries.append((np.ones(len(at)), rows[at], pairs))
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, tuple(places)), shape=(count, len(self._effects)))

    def scales(self, features: sparse.csr_array) -> Floats:
        """Return the variance that each term is expected to have."""
        return np.exp(np.clip(features @ self._effects, *_LOG_RANGE))

    def update(self, features: sparse.csr_array, squares: Floats, determined: Floats) -> Floats:
        """Raise the marginal likelihood by MacKay's fixed point, and return the terms' variances.

        `squares` are those of the posterior means, and `determined` is the share of each prior
        variance that the runs have removed.
        """
        (used, own), nu = _used(features), _FREEDOM
        information = nu * determined / (determined + nu)
        precisions = 2 / self._spreads[used] ** 2
        for _ in range(_NEWTON_STEPS):
            scales = self.scales(features)
            share = nu * scales / (squares + nu * scales)
            slope = (determined + nu) * share - nu
            curvature = np.maximum((determined + nu) * share * (1 - share), information)
            gradient = own.T @ slope + precisions * (self._effects - self._means)[used]
            step = _solver(own, curvature, precisions)(gradient)
            largest = np.abs(np.sqrt(determined) * (own @ step)).max()
            self._effects[used] -= step * _LARGEST_STEP / max(largest, _LARGEST_STEP)
        return (squares + nu * self.scales(features)) / (determined + nu)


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
    if len(ridge) > _DENSE_EFFECTS:
        matrix = (gram + sparse.diags_array(ridge)).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
    return partial(linalg.cho_solve, linalg.cho_factor(gram.toarray() + np.diag(ridge)))
