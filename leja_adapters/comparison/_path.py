"""Hybrid least-angle regression: candidate terms, the path that orders them, and its scores."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy import linalg

from .._arrays import Floats, Integers
from .._polynomial import Index

_DECAY = 0.3
"""In the leading input, a coefficient is guessed to be this times the one a degree below it."""
_COLLINEAR = 1e-9


class DesignMatrix:
    """The orthonormal polynomials of each input at n points, from tables ``(degrees + 1, n)``."""

    def __init__(self, tables: Sequence[Floats]) -> None:
        self.degrees = tuple(len(table) - 1 for table in tables)
        self._table = np.vstack([np.ones(tables[0].shape[1]), *(table[1:] for table in tables)])
        self._offsets = np.cumsum((0, *self.degrees)).tolist()

    def rows(self, terms: Sequence[Index]) -> Floats:
        """Return the value of each term at each point, ``(terms, n)``."""
        factors = np.zeros((max([1, *map(len, terms)]), len(terms)), dtype=np.intp)
        for column, term in enumerate(terms):
            for row, (j, degree) in enumerate(term):
                factors[row, column] = self._offsets[j] + degree
        values = self._table[factors[0]]
        for factor in factors[1:]:
            present = np.flatnonzero(factor)
            values[present] *= self._table[factor[present]]
        return values


@lru_cache(maxsize=128)
def hyperbolic_set(
    degrees: tuple[int, ...], degree: int, q: float, most: int
) -> tuple[Index, ...] | None:
    """List the terms with q-norm in (0, `degree`], or give None if there are more than `most`.

    `degrees` holds the highest degree that each input can take.
    """

    def extend(term: Index, first: int, room: float) -> Iterator[Index]:
        if room < 1:
            return
        for j in range(first, len(degrees)):
            for k in range(1, degrees[j] + 1):
                if k**q > room:
                    break
                yield (*term, (j, k))
                yield from extend((*term, (j, k)), j + 1, room - k**q)

    terms = tuple(islice(extend((), 0, degree**q + 1e-9), most + 1))
    return terms if len(terms) <= most else None


def neighbourhood(
    sizes: dict[Index, float], degrees: Sequence[int], most: int
) -> dict[Index, float]:
    """Guess the coefficients' sizes around the terms of a fit, whose own sizes are given.

    The result holds those terms, all that lie below them, and the `most` likeliest of those one
    or two degrees above them in one input. Two, since symmetry often removes every other degree.
    """
    known = _envelope(sizes)
    smallest = min(sizes.values())
    known[()] = math.hypot(*sizes.values())
    linear = np.array([known.get(((j, 1),), smallest) for j in range(len(degrees))])
    ratios = _DECAY * np.sqrt(linear / known[()]) * (np.array(degrees) > 0)

    sources = list(known)
    products = np.outer(list(known.values()), ratios)
    # With many inputs only the largest products can matter, and the rest are never formed.
    pairs = np.argsort(-products, axis=None, kind="stable")[: 4 * (most + len(known))]
    guesses: dict[Index, list[float]] = {}
    for row, j in zip(*(a.tolist() for a in np.divmod(pairs, len(degrees))), strict=True):
        source = sources[row]
        level = dict(source).get(j, 0)
        for step in (1, 2) if level or not source else (1,):
            if level + step <= degrees[j] and (term := _moved(source, j, step)) not in known:
                guesses.setdefault(term, []).append(math.log(known[source] * ratios[j] ** step))

    def guess(term: Index) -> float:
        logs = guesses[term]
        absent_parents = max(len(term) - len(logs), 0)
        return math.exp(sum(logs) / len(logs)) * _DECAY**absent_parents

    likeliest = sorted(((guess(term), term) for term in guesses), reverse=True)[:most]
    del known[()]
    # A term much larger than the smallest one kept would have been found already.
    return known | {term: min(size, 3 * smallest) for size, term in likeliest}


def _envelope(sizes: dict[Index, float]) -> dict[Index, float]:
    """Close the set downward, and give each term the largest size at or above it."""
    envelope: dict[Index, float] = {}
    for top in sorted(sizes, key=sizes.__getitem__, reverse=True):
        stack = [top]
        while stack:
            term = stack.pop()
            if term not in envelope:
                envelope[term] = sizes[top]
                stack.extend(_moved(term, j, -1) for j, _ in term)
    return envelope


def _moved(term: Index, j: int, step: int) -> Index:
    levels = dict(term)
    levels[j] = levels.get(j, 0) + step
    return tuple(sorted(pair for pair in levels.items() if pair[1]))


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
