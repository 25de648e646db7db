"""More runs than the priors can be learned on: a fit of some, corrected by ridge regression."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._arrays import blocks
from ..._types import Floats, Integers, Values
from ._error import NOISE_DOUBT, SAFETY
from ._points import DistinctPoints
from ._stacking import GroupFit
from ._terms import largest

MAX_RUNS = 1000
"""The most distinct points that a prior is learned on. The cost grows with their cube."""
LEARNING_SHARE = 0.85
"""Past the limit, at most this share is learned on. The others choose the ridge."""
CORRECTED_TERMS = 2000
"""How many terms, the least certain, are corrected. The cost grows with their square."""
RIDGES = 10.0 ** np.arange(-3, 7)
"""The penalties that are tried. At 1 a term may move by its standard error; at the last, hardly."""
BLOCK_RUNS = 2000
"""Runs that are held in memory at once."""


def learning_rows(n: int) -> Integers:
    """Return the points of a shuffled runs to learn on."""
    return np.arange(min(MAX_RUNS, int(LEARNING_SHARE * n)) if n > MAX_RUNS else n)


def correct(fit: GroupFit, rows: Integers, runs: DistinctPoints, values: Values) -> GroupFit:
    """Extend a fit of the runs `rows` to all, with each output's ridge chosen by leave-one-out."""
    n, m = values.shape
    slices = list(blocks(n, BLOCK_RUNS))
    parts = [DistinctPoints(runs.rules, runs.points[b], runs.counts[b]) for b in slices]
    misfit = values - np.vstack([part.basis(fit.indices).T @ fit.coefficients for part in parts])

    # A term is in doubt by its own size, up to the error that each run leaves in it.
    sizes = (np.abs(fit.coefficients) ** 2).mean(axis=1) / max(fit.error.mean(), 1e-300)
    terms = np.r_[0, 1 + largest(sizes[1:], CORRECTED_TERMS - 1)]
    roots = np.sqrt(np.minimum(sizes[terms], 1 / len(rows)))[:, None]
    roots[0] = 1 / np.sqrt(len(rows))
    weights = runs.shares / runs.shares.max() * runs.counts
    gram, moments = np.zeros((len(terms),) * 2), np.zeros((len(terms), m), dtype=values.dtype)
    for block, part in zip(slices, parts, strict=True):
        table = roots * part.basis(fit.indices[terms]) * np.sqrt(weights[block])
        gram += table @ table.T
        moments += table @ (np.sqrt(weights[block, None]) * misfit[block])
    spectrum, vectors = linalg.eigh(gram, driver="evd")
    filters, moments = 1 / np.add.outer(RIDGES, np.abs(spectrum)), vectors.T @ moments
    vectors *= roots

    # The runs that were learned on are fitted too well to judge by.
    judging = runs.shares.copy()
    judging[rows] = 0
    judging /= judging.sum()
    scores, leverages = np.zeros((len(RIDGES), m)), np.empty((len(RIDGES), n))
    for block, part in zip(slices, parts, strict=True):
        table = part.basis(fit.indices[terms]).T @ vectors
        leverages[:, block] = filters @ table.T**2 * weights[block]
        for k, kept in enumerate(filters):
            left = np.abs(misfit[block] - table @ (kept[:, None] * moments))
            scores[k] += judging[block] @ (left / (1 - leverages[k, block, None])) ** 2
    best = scores.argmin(axis=0)
    change = vectors @ (filters[best].T * moments)
    misfit -= np.vstack([part.basis(fit.indices[terms]).T @ change for part in parts])
    residuals = misfit / (1 - leverages[best].T)
    residuals[rows] = fit.residuals
    coefficients = fit.coefficients.copy()
    coefficients[terms] += change

    total: Floats = scores.min(axis=0)
    noise = np.minimum(fit.noise, total)
    error = SAFETY**2 * (total - (1 - NOISE_DOUBT) * noise)
    return replace(
        fit,
        coefficients=coefficients,
        weights=runs.shares,
        residuals=residuals,
        error=np.where(noise > 0, np.minimum(error, fit.error), error),
        noise=noise,
    )
