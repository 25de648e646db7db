"""Hybrid least-angle regression: the path orders the terms, and least squares scores each step."""

import warnings

import numpy as np
from scipy import linalg

from .._types import Floats, Integers

_COLLINEAR = 1e-9


def lar_order(rows: Floats, y: Floats, settled: Floats, steps: int, priors: Floats) -> Integers:
    """Order candidate terms along the LAR path of what the `settled` terms leave of `y`.

    `rows` is ``(candidates, n)`` and `settled` is ``(k, n)``, the constant among them. A term
    enters when its correlation times its prior, ``(candidates,)``, reaches the common level, as in
    the adaptive lasso.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    q = linalg.qr(settled.T, mode="economic", check_finite=False)[0]
    residual = y - q @ (q.T @ y)
    # Every term has norm 1 under the law. One that is larger on the design owes that to a few far
    # points and is shrunk; one that is smaller lives where there are no data, and is not lifted.
    norms = np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows), len(y)))
    free = (rows - (rows @ q) @ q.T) / norms[:, None]
    usable = np.flatnonzero(np.einsum("ij,ij->i", free, free) > _COLLINEAR**2)
    if not len(usable) or not residual.any():
        return usable[:0]
    weights = np.maximum(priors[usable] / priors[usable].max(), 1e-5)
    free = free[usable] * (weights / weights.min())[:, None]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A path that degenerates only ends early or badly, which the scores then show.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, active, _ = lars_path(
            free.T,
            # The path stops on absolute thresholds near 1e-7.
            residual * (1e12 / np.abs(residual).max()),
            Gram=free @ free.T if len(usable) < 12 * steps else None,
            max_iter=steps,
            # Where a coefficient crosses zero, method="lar" flips its sign and leaves the
            # equiangular path; the fits were up to 15 times worse. The lasso drops the term.
            method="lasso",
            copy_X=False,
            copy_Gram=False,
            return_path=False,
        )
    return usable[np.array(active, dtype=np.intp)]


class NestedFits:
    """The least-squares fits of `y` on the first 1, 2, ... of `rows`, from one QR factorisation.

    Attributes
    ----------
    kept : (k,) array
        The rows in use: all but those that the earlier ones already span.
    errors : (k,) array
        The corrected leave-one-out mean square error of each fit. For k terms on n points, with
        residuals r, leverages h and design matrix A, it is
        mean((r / (1 - h))^2) * n / (n - k) * (1 + trace((A'A)^-1))^caution.
    """

    def __init__(self, rows: Floats, y: Floats, caution: float = 1.0) -> None:
        self.kept = np.arange(len(rows))
        while True:
            q, r = linalg.qr(rows[self.kept].T, mode="economic", check_finite=False)
            spanned = np.abs(np.diag(r)) <= _COLLINEAR * np.linalg.norm(r, axis=0)
            if not spanned.any():
                break
            self.kept = self.kept[~spanned]
        self._inverse = linalg.lapack.dtrtri(r)[0]
        self._projections = q.T @ y
        residuals = y - np.cumsum(q.T * self._projections[:, None], axis=0)
        slack = 1 - np.cumsum(q.T**2, axis=0)
        n, sizes = len(y), np.arange(1, len(self.kept) + 1)
        plain = np.mean((residuals / np.maximum(slack, 1e-10)) ** 2, axis=1)
        trace = np.cumsum(np.sum(self._inverse**2, axis=0))
        self.errors = plain * n / np.maximum(n - sizes, 1) * (1 + trace) ** caution
        # A point of leverage 1 is fitted by construction, and cannot be left out.
        self.errors[slack.min(axis=1) < 1e-10] = np.inf

    def coefficients(self, size: int) -> Floats:
        """Return the coefficients of the fit on the first `size` kept rows."""
        return self._inverse[:size, :size] @ self._projections[:size]

    def significance(self, size: int) -> Floats:
        """Return for each of those rows the root of what dropping it adds to the squared error."""
        spread = np.linalg.norm(self._inverse[:size, :size], axis=1)
        return np.abs(self.coefficients(size)) / spread
