"""The choice of a sparse basis for one real output: by degree and q-norm, then by growth.

The terms are ordered by scikit-learn's LAR or by that of OpenTURNS, on the same polynomials.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._polynomial import Index
from ._path import DesignMatrix, NestedFits, hyperbolic_set, lar_order, neighbourhood

_MOST_TERMS = 1000
"""A path costs the cube of its length, so larger samples buy precision and no more terms."""

_PATIENCE = 2
_GROWTH_ROUNDS = 12
_GROWTH_CAUTION = 0.3
"""During growth the correction takes this power of the trace. Neighbours of good terms seldom fit
by chance, and the full correction can stop at half the terms that the sample can carry."""
_STRIDE = 120
"""One round of growth reconsiders at most so many terms. It adds at most twice as many."""
_SEED_TERMS = 120
"""Where growth follows, the search over degrees only has to give it a start."""
_MOST_CANDIDATES = 1000
"""One path over so many takes OpenTURNS half a minute on 1000 points."""
_DECOMPOSITION = "LeastSquaresMetaModelSelection-DecompositionMethod"


class Selection(NamedTuple):
    """A fit has terms, the constant first, coefficients and a corrected leave-one-out error."""

    terms: list[Index]
    coefficients: Floats
    error: float
    """This is a mean square within a search, and a root mean square once `select` returns it."""
    handicap: float = 1.0
    """The factor on the error when fits are compared."""


def select(y: Floats, search: Callable[[Floats, float], Selection]) -> Selection:
    """Centre and scale `y`, ``(n,)``, for a search, and undo that in what it finds.

    The search gets the scaled output and the mean square error that is mere round-off.
    """
    centre = float(np.median(y))
    scale = float(np.abs(y - centre).max())
    round_off = 8 * np.finfo(float).eps * float(np.abs(y).max())
    if scale <= round_off:
        return Selection([()], np.array([centre]), 0.0 if len(y) > 1 else np.inf)
    best = search((y - centre) / scale, (4 * round_off / scale) ** 2)
    coefficients = best.coefficients * scale
    coefficients[0] += centre
    return Selection(best.terms, coefficients, best.error**0.5 * scale)


def search_with_sklearn(
    basis: DesignMatrix,
    y: Floats,
    exact: float,
    q_norms: Sequence[float],
    max_degree: int,
    grow: bool,
) -> Selection:
    """Find the terms that give the least corrected leave-one-out error."""
    search = _Search(basis, y, exact, grow)
    best = search.over_degrees(q_norms, max_degree)
    return search.by_growth(best, max_degree) if grow else best


class _Search:
    """Errors here are mean squares of the scaled output; those below `exact` count as equal."""

    def __init__(self, basis: DesignMatrix, y: Floats, exact: float, grow: bool) -> None:
        self.basis, self.y, self.exact, self.grow = basis, y, exact, grow
        self.caution = 1.0
        self.constant = self._best_leading([()])[0]

    def over_degrees(self, q_norms: Sequence[float], max_degree: int) -> Selection:
        """Raise the degree for each q-norm until the error has failed to fall twice in a row."""
        best, untried = self.constant, []
        fits: dict[tuple[Index, ...], Selection] = {}
        for q in q_norms:
            record, stalls = self.constant, 0
            sets = self._sets(q, max_degree)
            for candidates in sets:
                if candidates not in fits:
                    fits[candidates] = self._isotropic(candidates, len(record.terms))
                fit = fits[candidates]
                stalls = 0 if _merit(fit) < 0.95 * _merit(record) else stalls + 1
                record = min(record, fit, key=_merit)
                if record.error <= self.exact:
                    return record
                if self._is_seed(fit):
                    break
                if stalls == _PATIENCE:
                    rest = list(sets)
                    untried += rest[-1:] if self._is_close(record) else _thinned(rest)
                    break
            best = min(best, record, key=_merit)
        # A stall hides terms that stand alone at a high degree.
        for candidates in untried:
            if candidates not in fits and best.error > self.exact:
                best = min(best, self._isotropic(candidates, 0), key=_merit)
        return best

    def by_growth(self, start: Selection, max_degree: int) -> Selection:
        """Fit again and again on the neighbours of the terms in use."""
        self.caution = _GROWTH_CAUTION
        best = fit = self._scored(start, self.caution)
        stalls = 0
        for _ in range(_GROWTH_ROUNDS):
            if stalls == _PATIENCE or best.error <= self.exact or len(fit.terms) == 1:
                break
            magnitudes = np.maximum(np.abs(fit.coefficients[1:]), self.exact**0.5)
            sizes = dict(zip(fit.terms[1:], magnitudes.tolist(), strict=True))
            priors = neighbourhood(sizes, self.basis.degrees, min(len(self.y), 2 * _MOST_TERMS))
            # The larger terms would head the path anyway. Fixing them shortens it.
            settled = fit.terms[: 1 + max(int(0.4 * len(sizes)), len(sizes) - _STRIDE)]
            fixed = set(settled)
            candidates = [
                term
                for term in priors
                if term not in fixed and sum(k for _, k in term) <= max_degree
            ]
            # The priors are guesses, so they count for a little less than their face value.
            weights = np.array([priors[term] for term in candidates]) ** 0.8
            size = len(sizes) + min(int(0.7 * len(sizes)) + 20, 2 * _STRIDE)
            fit = self._hybrid(settled, candidates, size, weights)
            stalls = 0 if fit.error < 0.85 * _merit(best) else stalls + 1
            best = min(best, fit, key=_merit)
        return self._scored(best, 1.0)

    def _scored(self, fit: Selection, caution: float) -> Selection:
        errors = NestedFits(self.basis.rows(fit.terms), self.y, caution).errors
        return fit._replace(error=float(errors[-1]))

    def _is_close(self, fit: Selection) -> bool:
        """Tell whether the error is below 1% of the output's standard deviation."""
        return fit.error < 1e-4 * self.constant.error

    def _is_seed(self, fit: Selection) -> bool:
        """Tell whether growth can take over from this fit."""
        return self.grow and len(fit.terms) > 0.6 * _SEED_TERMS and self._is_close(fit)

    def _sets(self, q: float, max_degree: int) -> Iterator[tuple[Index, ...]]:
        """Yield hyperbolic sets of rising degree, each clearly larger than the last."""
        degrees = self.basis.degrees
        most = max(min(5000, 50 * len(self.y), max(2_000_000 // len(self.y), 1000)), len(degrees))
        size, passed = 0, None
        for degree in range(1, max_degree + 1):
            # Without the higher degrees, which it does not use, the set is found in the cache.
            terms = hyperbolic_set(tuple(min(k, degree) for k in degrees), degree, q, most)
            if terms is None:
                break
            passed = terms if len(terms) > size else None
            if len(terms) > 1.2 * size:
                size, passed = len(terms), None
                yield terms
        if passed is not None:
            yield passed

    def _isotropic(self, candidates: Sequence[Index], expected: int) -> Selection:
        """Follow the path a little past the `expected` size, and on while the error still falls."""
        longest = min(len(candidates), len(self.y), _MOST_TERMS)
        size = min(2 * expected + 30, longest, _SEED_TERMS if self.grow else longest)
        while True:
            fit = self._hybrid([()], candidates, size, np.ones(len(candidates)))
            ended = size == longest or len(fit.terms) < 0.6 * size
            if ended or fit.error <= self.exact or self._is_seed(fit):
                # Among more candidates than points some fit by chance, and flatter the error.
                return fit._replace(handicap=max(1, len(candidates) / len(self.y)) ** 0.5)
            size = min(2 * size, longest)

    def _hybrid(
        self, settled: list[Index], candidates: Sequence[Index], size: int, priors: Floats
    ) -> Selection:
        n = len(self.y)
        # With a free choice of terms, a fit that nearly interpolates scores well by chance.
        most = n - 1 if len(settled) + len(candidates) < n else int(0.8 * n)
        room = min(size + 1, most, _MOST_TERMS) - len(settled)
        terms = list(settled)
        if room > 0 and len(candidates):
            rows, fixed = self.basis.rows(candidates), self.basis.rows(settled)
            # Some steps of the path drop a term.
            order = lar_order(rows, self.y, fixed, int(1.3 * room) + 2, priors)
            terms += [candidates[k] for k in order[:room]]
        fit, significance = self._best_leading(terms)
        if len(fit.terms) == 1 or not (self.grow or fit.error <= self.exact):
            return fit
        # Terms that entered early may have lost their use to later ones.
        ranks = 1 + np.argsort(-significance[1:], kind="stable")
        return self._best_leading([(), *(fit.terms[k] for k in ranks)])[0]

    def _best_leading(self, terms: list[Index]) -> tuple[Selection, Floats]:
        """Return the best fit on a leading part of `terms`, and the significance of its terms."""
        fits = NestedFits(self.basis.rows(terms), self.y, self.caution)
        size = 1 + int(np.argmin(np.maximum(fits.errors, self.exact)))
        kept = [terms[k] for k in fits.kept[:size]]
        fit = Selection(kept, fits.coefficients(size), float(fits.errors[size - 1]))
        return fit, fits.significance(size)


def _thinned(sets: list[tuple[Index, ...]]) -> list[tuple[Index, ...]]:
    """Keep the last of rising sets, and before it those a third as large as the next one kept."""
    kept = sets[-1:]
    for candidates in reversed(sets):
        if 3 * len(candidates) <= len(kept[0]):
            kept.insert(0, candidates)
    return kept


def _merit(fit: Selection) -> float:
    return fit.error * fit.handicap


def search_with_openturns(
    basis: DesignMatrix, y: Floats, exact: float, q_norms: Sequence[float], max_degree: int
) -> Selection:
    """Raise the degree for each q-norm until the error has failed to fall twice in a row."""
    import openturns as ot

    best = constant = _refit(basis, [()], y)
    fits: dict[tuple[Index, ...], Selection] = {}
    most = max(_MOST_CANDIDATES, len(basis.degrees))
    with _quick_and_quiet(ot):
        for q in q_norms:
            record, stalls = constant.error, 0
            for degree in range(1, max_degree + 1):
                candidates = hyperbolic_set(basis.degrees, degree, q, most)
                if not candidates or len(y) < 3 or stalls == _PATIENCE or best.error <= exact:
                    break
                if candidates not in fits:
                    fits[candidates] = _refit(basis, lars_terms(basis, candidates, y), y)
                fit = fits[candidates]
                stalls = 0 if fit.error < record else stalls + 1
                record = min(record, fit.error)
                best = fit if fit.error < best.error else best
    return best


def lars_terms(basis: DesignMatrix, candidates: Sequence[Index], y: Floats) -> list[Index]:
    """Return the constant and the candidates that OpenTURNS selects."""
    import openturns as ot

    rows = basis.rows(candidates)
    varying = np.flatnonzero(np.ptp(rows, axis=1) > 1e-12)
    terms = [(), *(candidates[k] for k in varying.tolist())]
    # OpenTURNS wants the basis as functions. A table by point number serves every input law,
    # also those for which it has no orthonormal family.
    numbers = ot.Sample.BuildFromPoint(np.arange(len(y), dtype=float))
    functions = [
        ot.Function(ot.PiecewiseLinearEvaluation(numbers.asPoint(), ot.Sample.BuildFromPoint(row)))
        for row in np.vstack([np.ones(len(y)), rows[varying]])
    ]
    algorithm = ot.LeastSquaresMetaModelSelection(
        numbers,
        ot.Sample.BuildFromPoint(y),
        functions,
        list(range(len(terms))),
        ot.LARS(),
        ot.CorrectedLeaveOneOut(),
    )
    try:
        algorithm.run()
    except (RuntimeError, TypeError, ValueError):
        # It raises on a singular design. Such a set of candidates has nothing to offer.
        return [()]
    return [(), *(terms[k] for k in np.flatnonzero(algorithm.getCoefficients()) if k)]


def _refit(basis: DesignMatrix, terms: list[Index], y: Floats) -> Selection:
    terms = terms[: max(len(y) - 1, 1)]
    fits = NestedFits(basis.rows(terms), y)
    kept = [terms[k] for k in fits.kept]
    return Selection(kept, fits.coefficients(len(kept)), float(fits.errors[-1]))


@contextmanager
def _quick_and_quiet(ot: Any) -> Iterator[None]:
    """Use Cholesky updates, which select as the default SVD does in under half the time."""
    method, shown = ot.ResourceMap.GetAsString(_DECOMPOSITION), ot.Log.Flags()
    ot.ResourceMap.SetAsString(_DECOMPOSITION, "Cholesky")
    ot.Log.Show(ot.Log.NONE)
    try:
        yield
    finally:
        ot.ResourceMap.SetAsString(_DECOMPOSITION, method)
        ot.Log.Show(shown)
