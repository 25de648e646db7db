"""Blocks of dependent inputs, mapped to independent standard normal variables (Rosenblatt)."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from .._arrays import Floats
from .._laws import Coupling, Transport, UnusableLawError, Variable

LAST_SCORE = 8.2
"""Beyond this z, the probability no longer differs from 1 in double precision."""
_STEP = 0.01


def gaussian_couplings(covariance: Floats, order: Sequence[int] | None = None) -> list[Coupling]:
    """Split a covariance of Gaussian variables into its independent blocks."""
    covariance = np.atleast_2d(np.asarray(covariance, dtype=float))
    labels = csgraph.connected_components(covariance != 0, directed=False)[1]
    ordered = np.arange(len(covariance)) if order is None else np.array(order)
    couplings = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        inputs = ordered[labels[ordered] == label]
        stds = np.sqrt(np.diag(covariance)[inputs])
        correlation = covariance[np.ix_(inputs, inputs)] / stds / stds[:, None]
        couplings.append(Coupling(tuple(inputs.tolist()), correlation))
    return couplings


class Block(ABC):
    """Inputs x, their Gaussian variables w, and the independent variables z, all ``(n, k)``.

    Without `marginals`, w is x itself. Column j of z depends on columns 0 to j of w.
    """

    def __init__(self, inputs: Sequence[int], marginals: Sequence[Variable]) -> None:
        self.inputs, self.marginals = list(inputs), tuple(marginals)

    @abstractmethod
    def decouple(self, w: Floats) -> Floats:
        """Return z, which is not finite where the map is undefined."""

    @abstractmethod
    def couple(self, z: Floats) -> Floats:
        """Return w."""

    @abstractmethod
    def slopes(self, w: Floats, z: Floats, *, second: bool) -> tuple[Floats, Floats | None]:
        """Return dz_a/dw_b, and d2z_a/dw_b dw_c unless it is 0 or not asked for."""

    @abstractmethod
    def reach(self) -> tuple[float, float]:
        """Return the range of each z in which the map is accurate."""

    def _marginal_reach(self) -> float:
        return min((min(-v.reach[0], v.reach[1]) for v in self.marginals), default=np.inf)

    def to_physical(self, z: Floats) -> Floats:
        """Return x."""
        w = self.couple(z)
        for j, marginal in enumerate(self.marginals):
            w[:, j] = marginal.to_physical(w[:, j])
        return w

    def _scores(self, x: Floats, labels: Sequence[str]) -> Floats:
        w = x.copy()
        for j, marginal in enumerate(self.marginals):
            w[:, j] = marginal.to_standard(x[:, j], labels[j])
        return w

    def to_standard(self, x: Floats, labels: Sequence[str]) -> Floats:
        """Return z, or name the first input at which the map is undefined."""
        z = self._scores(x, labels)
        if np.isfinite(z).all():
            z = self.decouple(z)
        if not np.isfinite(z).all():
            row, j = np.argwhere(~np.isfinite(z))[0]
            raise ValueError(
                f"The value {float(x[row, j])!r} of {labels[j]} cannot be used: given the inputs "
                "it depends on, it is outside the support or too far into a tail for the "
                "Rosenblatt map."
            )
        return z

    def derivatives(self, x: Floats, z: Floats, *, second: bool) -> tuple[Floats, Floats | None]:
        """Return dz_a/dx_b as ``(n, k, k)`` and, if asked, the map's own curvature in x.

        The curvature is ``(n, k, k, k)``, or None if it is 0.
        """
        w = self._scores(x, ["a dependent input"] * len(self.inputs))
        jacobian, curvature = self.slopes(w, z, second=second)
        if not self.marginals:
            return jacobian, curvature
        pairs = [v.derivatives(x[:, j], w[:, j]) for j, v in enumerate(self.marginals)]
        rate, bend = np.array(pairs).transpose(1, 2, 0)
        if curvature is not None:
            curvature = curvature * rate[:, None, :, None] * rate[:, None, None, :]
        if second and bend.any():
            if curvature is None:
                curvature = np.zeros((*jacobian.shape, len(self.inputs)))
            diagonal = np.arange(len(self.inputs))
            curvature[..., diagonal, diagonal] += jacobian * bend[:, None]
        return jacobian * rate[:, None], curvature


class GaussianBlock(Block):
    """A Gaussian copula: w = L z, with L the Cholesky factor of the correlation."""

    def __init__(
        self, inputs: Sequence[int], marginals: Sequence[Variable], factor: Floats
    ) -> None:
        super().__init__(inputs, marginals)
        self.factor = factor

    @cached_property
    def _inverse(self) -> Floats:
        return linalg.solve_triangular(self.factor, np.eye(len(self.factor)), lower=True)

    def decouple(self, w: Floats) -> Floats:
        return w @ self._inverse.T

    def couple(self, z: Floats) -> Floats:
        # Unlike a matrix product, this rounds a point the same way in any batch.
        w = np.zeros(z.shape[::-1])
        for j, column in enumerate(z.T):
            w[j:] += self.factor[j:, j, None] * column
        return w.T

    def slopes(self, w: Floats, z: Floats, *, second: bool) -> tuple[Floats, Floats | None]:
        return np.broadcast_to(self._inverse, (len(w), *self.factor.shape)), None

    def reach(self) -> tuple[float, float]:
        return -self._marginal_reach(), self._marginal_reach()


def cholesky(correlation: Floats) -> Floats:
    """Return the lower Cholesky factor of a correlation matrix that is not singular."""
    try:
        factor = np.linalg.cholesky(correlation)
        if np.diag(factor).min() > 1e-7:
            return np.asarray(factor, dtype=float)
    except np.linalg.LinAlgError:
        pass
    raise UnusableLawError(
        "their correlation matrix is singular. Leave out an input that the others determine, "
        "and compute it inside the model"
    )


class LibraryBlock(Block):
    """Any other dependence, through the map of the user's own object."""

    def __init__(
        self, inputs: Sequence[int], marginals: Sequence[Variable], transport: Transport
    ) -> None:
        super().__init__(inputs, marginals)
        self.transport = transport

    def decouple(self, w: Floats) -> Floats:
        if not len(w):
            return w
        with np.errstate(all="ignore"):
            if self.marginals:
                z = self.transport.forward(np.clip(w, -LAST_SCORE, LAST_SCORE))
                return np.clip(z, -LAST_SCORE, LAST_SCORE)
            z = self.transport.forward(w)
        # OpenTURNS puts 8.126 in place of the infinite score of an impossible point.
        return np.where(np.abs(z) < 8.12, z, np.nan)

    def couple(self, z: Floats) -> Floats:
        if not len(z):
            return z.copy()
        with np.errstate(all="ignore"):
            w = self.transport.inverse(np.clip(z, -8.0, 8.0))
        return np.clip(w, -LAST_SCORE, LAST_SCORE) if self.marginals else w

    def slopes(self, w: Floats, z: Floats, *, second: bool) -> tuple[Floats, Floats | None]:
        # Libraries have no accurate derivatives of these maps. Differences along the images of
        # the z axes stay in the support and are well scaled, however strong the dependence.
        n, k = w.shape
        moved = z[:, None] - np.where(z > 0, _STEP, -_STEP)[:, :, None] * np.eye(k)
        images = self.couple(np.vstack([moved.reshape(-1, k), z]))
        steps = images[: n * k].reshape(n, k, k) - images[n * k :, None]
        steps = np.triu(steps)

        def along(direction: Floats) -> tuple[Floats, Floats]:
            shifts = np.array([-2.0, -1.0, 1.0, 2.0])[:, None, None] * direction
            a, b, c, d = self.decouple((w + shifts).reshape(-1, k)).reshape(4, n, k) - z
            return (8 * (c - b) - (d - a)) / 12, (16 * (b + c) - (a + d)) / 12

        axes = [along(steps[:, p]) for p in range(k)]
        first = np.stack([slope for slope, _ in axes], axis=2)
        if not (np.isfinite(first).all() and np.diagonal(steps, axis1=1, axis2=2).all()):
            raise ValueError("x is too far into a tail of the dependent inputs for derivatives.")
        back = np.linalg.inv(steps.transpose(0, 2, 1))
        if not second:
            return first @ back, None
        bends = np.empty((n, k, k, k))
        for p, q in itertools.combinations_with_replacement(range(k), 2):
            if p == q:
                bends[:, :, p, p] = axes[p][1]
            else:
                both = 4 * along((steps[:, p] + steps[:, q]) / 2)[1]
                bends[:, :, p, q] = bends[:, :, q, p] = (both - axes[p][1] - axes[q][1]) / 2
        return first @ back, np.einsum("napq,npb,nqc->nabc", bends, back, back, optimize=True)

    def reach(self) -> tuple[float, float]:
        k = len(self.inputs)
        radii = np.arange(0.5, 7.1, 0.5)
        directions = np.vstack([np.eye(k), -np.eye(k), probe_points(k)[:4] / np.sqrt(k)])
        reach = 0.0
        for radius in radii.tolist():
            z = radius * directions
            error = np.abs(self.decouple(self.couple(z)) - z).max()
            if not error < 1e-3:
                break
            reach = radius
        if reach < 2.5:
            raise UnusableLawError(
                "the library's Rosenblatt map and its inverse disagree, so the law is not well "
                f"defined (by {error:.2g} standard deviations at {radius:g} from the centre). "
                "Use another copula, or the same one from another library"
            )
        reach = min(reach, self._marginal_reach())
        return -reach, reach


def probe_points(k: int) -> Floats:
    """Return fixed, scattered points in z, by which blocks are compared; shape ``(12, k)``."""
    return 1.5 * np.sin(np.arange(1, 12 * k + 1) ** 2.0).reshape(12, k)
