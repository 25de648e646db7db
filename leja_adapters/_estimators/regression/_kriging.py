"""Kriging with the regression's kernel, kept as a process: a mean and a covariance anywhere."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from ..._arrays import blocks
from ..._types import Floats
from ._kernel import LARGEST_EXPONENT, learn_kernel, mixture_weights

_BLOCK_ENTRIES = 2**15  # Points times runs in one step, which should stay in the cache.
_JITTER = 1e-10  # Of the variance. It outweighs the round-off in distances found by products.
_STEP = 0.05  # Of the differences for a gradient, which should not feel the finest ripples.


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
