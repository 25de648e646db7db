"""The fit of outputs that share a prior: a sparse chaos and a projected kernel, stacked."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._arrays import BLOCK_ENTRIES, TINY, Floats, Integers, Values, blocks
from .._polynomial import distinct_terms, largest
from ._chaos import fit_chaos
from ._fit import CAUTION, SEPARATE_OUTPUTS
from ._kernel import JITTER, fit_kernel
from ._points import DistinctPoints

KERNEL_RUNS = 8
"""With fewer runs, cross-validation cannot choose between two estimators."""
EVEN_PULL = 20.0
"""The stacking weight is drawn to one half as if by so many runs; a mean of two is the safer."""

TRANSFER_POWER, FLATTERY = 0.25, 3.0
"""They bound what a posterior may add to a cross-validated error; see `_transfer`."""
DOUBTFUL_RUNS = 8.0
"""The squared error grows by this over the runs, since few residuals tend to flatter."""
NOISE_SHARE = 0.5
"""Noise is inferred only if the nugget is this share of the squared residuals: a plateau."""
NOISE_RUNS = 20
"""Noise is inferred only if the fit leaves so many runs to the nugget."""
NOISE_KURTOSIS = 2.5
"""The residuals of noise are normal to within so many standard errors of their kurtosis. Those of
a kink, a jump or a peak gather in a few runs."""
LARGEST_NOISE = 0.2
"""Scatter above this share of the standard deviation is as likely to be an unresolved model."""
NOISE_DOUBT = 0.1
"""The share of an inferred noise variance that stays in the error, since it may be fine detail."""

MAX_RUNS = 1000
"""The most distinct points that a prior is learned on. The cost grows with their cube."""
LEARNING_SHARE = 0.85
"""Past the limit, at most this share is learned on. The others choose the ridge."""
CORRECTED_TERMS = 2000
"""How many terms, the least certain, are corrected. The cost grows with their square."""
RIDGES = 10.0 ** np.arange(-3, 7)
"""The penalties that are tried. At 1 a term may move by its standard error; at the last, hardly."""


@dataclass(frozen=True, eq=False)
class GroupFit:
    """A fit of standardised values. The last axis is the outputs, where there is one."""

    indices: Integers
    coefficients: Values
    weights: Floats
    """The weight of each run in the constant term of an average output."""
    residuals: Values
    error: Floats
    noise: Floats
    """Both `error` and `noise` are variances."""
    draw_indices: Integers
    draws: Floats
    transfer: float = 1.0
    """The squared error under the law over `error`, for runs that may not stand for the law."""


def fit_group(runs: DistinctPoints, values: Values, noise: Floats) -> GroupFit:
    """Fit standardised `values` ``(n, m)``, given bounds ``(m, 2)`` on their noise variances."""
    components = principal_components(values)
    chaos, draws, at_runs = fit_chaos(runs, components, float(noise[:, 0].mean()))
    kernel = chaos
    residuals = other = chaos.residuals(values, runs.twins)
    if len(runs) >= KERNEL_RUNS and _mean(runs, residuals, residuals).max() > JITTER:
        squares = ((chaos.to_coefficients @ components) ** 2).sum(axis=1) + (draws**2).mean(axis=1)
        kernel = fit_kernel(runs, components, squares @ runs.degrees(chaos.indices))
        other = kernel.residuals(values, runs.twins)
    weight = _stacking_weight(runs, residuals, other)
    residuals = (1 - weight) * residuals + weight * other

    indices, places = distinct_terms(np.vstack([chaos.indices, kernel.indices]))
    coefficients = np.zeros((len(indices), values.shape[1]), dtype=values.dtype)
    weights, split = np.zeros(len(runs)), np.split(places, [len(chaos.indices)])
    for smoother, rows, share in zip((chaos, kernel), split, (1 - weight, weight), strict=True):
        coefficients[rows] += smoother.to_coefficients @ (values * share)
        weights += share.mean() * smoother.to_coefficients[np.argmin(rows)]
    spare = np.outer(chaos.spare, 1 - weight) + np.outer(kernel.spare, weight)
    error, noise = error_and_noise(runs, np.abs(residuals), spare, noise)
    transfer = _transfer(float(error.mean()), float((draws**2).mean(axis=1).sum()), at_runs)
    return GroupFit(
        indices, coefficients, weights, residuals, error, noise, chaos.indices, draws, transfer
    )


def _transfer(error: float, variance: float, at_runs: float) -> float:
    """Return the squared error under the law over the cross-validated `error`.

    Residuals speak of places like the runs. The posterior `variance` under the law also knows
    what else the law holds, but it can be far too large. With r its ratio to the variance
    `at_runs`, it is kept between r^(1/4) and 3 r times the error, and below the error's root.
    """
    error, ratio = max(error, TINY), max(variance / at_runs, 1.0)
    factor = np.clip(variance / error, ratio**TRANSFER_POWER, FLATTERY * ratio)
    return float(max(min(factor, error**-0.5), 1.0))


def _stacking_weight(runs: DistinctPoints, first: Values, second: Values) -> Floats:
    """Return each output's weight of the second residuals in the mixture with the least error."""
    gap = first - second
    least = np.minimum(_mean(runs, first, first), _mean(runs, second, second))
    pull = EVEN_PULL / len(runs) * least + np.finfo(float).tiny
    weight = (_mean(runs, first, gap) + pull / 2) / (_mean(runs, gap, gap) + pull)
    return np.clip(weight, 0.0, 1.0)


def principal_components(values: Values) -> Floats:
    """Return a few real columns with about the same mean outer product as the outputs."""
    columns = np.ascontiguousarray(values).view(float) / np.sqrt(values.shape[1])
    if columns.shape[1] <= SEPARATE_OUTPUTS:
        return columns
    # Rows are balanced first, or the few with huge values would take all the components.
    sizes = 1 + np.linalg.norm(columns, axis=1, keepdims=True)
    left, singular, _ = linalg.svd(columns / sizes, full_matrices=False, lapack_driver="gesvd")
    leading = left[:, :SEPARATE_OUTPUTS] * singular[:SEPARATE_OUTPUTS]
    # The others hold any noise, which the prior must see. Their sum stands in for them.
    return sizes * np.column_stack(
        [leading, left[:, SEPARATE_OUTPUTS:] @ singular[SEPARATE_OUTPUTS:]]
    )


def _mean(runs: DistinctPoints, first: Values, second: Values) -> Floats:
    return runs.shares @ (first * second.conj()).real


def error_and_noise(
    runs: DistinctPoints, residuals: Floats, spare: Floats, bounds: Floats
) -> tuple[Floats, Floats]:
    """Return the variances of each output's error and noise, given `bounds` on the second.

    `residuals` are the sizes of the cross-validated ones, and `spare` is as in a `Smoother`.
    """
    shares, tiny = runs.shares, np.finfo(float).tiny
    total, plateau = shares @ residuals**2, shares @ spare
    # Under the model these have one variance, that of the nugget.
    squares, count = residuals**2 * spare, 1 / (shares @ shares)
    nugget = shares @ (squares * spare) / plateau
    kurtosis = shares @ squares**2 / np.maximum((shares @ squares) ** 2, tiny)
    evident = (plateau >= NOISE_SHARE) & (plateau * count >= NOISE_RUNS)
    evident &= (kurtosis < 3 + NOISE_KURTOSIS * np.sqrt(24 / count)) & (nugget < LARGEST_NOISE**2)
    (low, high), averaging = bounds.T, shares @ (1 / runs.counts)
    # Without a plateau the nugget tells little, and the measurement stands.
    measured = np.sqrt(low * np.where(low > 0, high, 0.0))
    is_read = np.where(low > 0, plateau >= NOISE_SHARE, evident)
    noise = np.where(is_read, np.clip(nugget / averaging, low, high), measured)
    left = total - noise * averaging * np.where(low > 0, 1.0, 1 - NOISE_DOUBT)
    caution = CAUTION**2 * (1 + DOUBTFUL_RUNS / count)
    return caution * np.maximum(left, (1 - plateau) * total), noise


def learning_rows(n: int) -> Integers:
    """Return the points of a shuffled table to learn on."""
    return np.arange(min(MAX_RUNS, int(LEARNING_SHARE * n)) if n > MAX_RUNS else n)


def correct(fit: GroupFit, rows: Integers, runs: DistinctPoints, values: Values) -> GroupFit:
    """Extend a fit of the runs `rows` to all, with each output's ridge chosen by leave-one-out."""
    n, m = values.shape
    slices = list(blocks(n, BLOCK_ENTRIES // CORRECTED_TERMS))
    parts = [DistinctPoints(runs.rules, runs.points[b], runs.counts[b]) for b in slices]
    misfit = values - np.vstack([part.basis(fit.indices).T @ fit.coefficients for part in parts])

    # A term is in doubt by its own size, up to the error that each run leaves in it.
    sizes = (np.abs(fit.coefficients) ** 2).mean(axis=1) / max(fit.error.mean(), TINY)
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
    error = CAUTION**2 * (total - (1 - NOISE_DOUBT) * noise)
    return replace(
        fit,
        coefficients=coefficients,
        weights=runs.shares,
        transfer=1.0,
        residuals=residuals,
        error=np.where(noise > 0, np.minimum(error, fit.error), error),
        noise=noise,
    )


def fit_groups(
    runs: DistinctPoints, values: Values, noise: Floats, names: Integers
) -> list[tuple[Integers, GroupFit]]:
    """Return groups of outputs, each with its fit, as by `fit_group`. `names` numbers the named."""
    m = values.shape[1]
    if m and runs.exhaustive:
        return [(np.arange(m), _interpolate(runs, values, noise))]
    rows = learning_rows(len(runs))
    learning = DistinctPoints(runs.rules, runs.points[rows], runs.counts[rows])
    fits: list[tuple[Integers, GroupFit]] = []
    # Many outputs share one prior, so that thousands of them cost one fit, or one for each name.
    choices = np.arange(m), names, np.zeros(m, dtype=int)
    labels = next(own for own in choices if len(np.unique(own)) <= SEPARATE_OUTPUTS)
    for own in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        fit = fit_group(learning, values[np.ix_(rows, own)], noise[own])
        if len(rows) < len(runs):
            fit = correct(fit, rows, runs, values[:, own])
        fits.append((own, fit))
    return fits


def _interpolate(runs: DistinctPoints, values: Values, noise: Floats) -> GroupFit:
    """Return the exact expansion of a model that was run at every point of a finite support."""
    indices = runs.lowest_terms(len(runs))
    table = runs.basis(indices)
    masses = 1 / (table**2).sum(axis=0)
    noise = np.sqrt(noise[:, 0] * np.where(noise[:, 0] > 0, noise[:, 1], 0.0))
    error, draws = noise * (masses @ (1 / runs.counts)), np.ones((1, 1))
    coefficients = (table * masses) @ values
    return GroupFit(indices, coefficients, masses, 0 * values, error, noise, indices[:1], draws)
