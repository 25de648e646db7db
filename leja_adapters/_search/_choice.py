"""The choice between the estimators. No other module calls for a fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import INNER_ROUND_OFF, Flags, root_sum_squares
from .._doubts import is_beyond_the_bulk, wild_ends
from .._estimators import (
    CAUTION,
    FEWEST_CHECKS,
    Checks,
    Choice,
    Estimator,
    Evidence,
    Fit,
    Interpolant,
    Regression,
    some_of,
)
from .._polynomial import SparseGrid
from .._runs import ScaledRuns

_SPARE_SHARE = 0.1  # With fewer other runs for each node, a regression seldom repays its seconds.


def has_spare_runs(runs: ScaledRuns) -> bool:
    """Say whether enough runs lie off the grid for a regression to be a contender."""
    spare = len(runs.of("design")) + len(runs.given)
    return spare >= max(_SPARE_SHARE * len(runs.of("grid")), 2)


def choose_fit(
    grid: SparseGrid, interpolant: Interpolant | None, runs: ScaledRuns, estimator: Estimator
) -> Fit:
    """Return the fit that was asked for, or the one that does better at runs it has not seen."""
    if interpolant is None:
        if not (runs.given or runs.usable("design")) or estimator == "interpolation":
            raise ValueError("No run on the grid has succeeded yet, so there is no interpolant.")
        regression = Regression(grid, runs, None)
        return replace(regression.fit(regression.error), choice=Choice("no grid"))
    evidence, wanted = interpolant.evidence, interpolant.evidence.terms.wanted
    plain = replace(
        interpolant.fit(), choice=Choice("converging" if estimator == "auto" else "option")
    )
    if estimator == "interpolation":
        return plain
    # Where the variance may be infinite, only the bulk of the law can be fitted or judged.
    ends = wild_ends(evidence)
    is_wild = np.any(ends, axis=(0, 1))
    is_exact = plain.error <= INNER_ROUND_OFF * evidence.interpolation.round_off
    is_contested = has_spare_runs(runs) or (is_wild | (plain.noise > 0))[wanted].any()
    if estimator == "auto" and (is_exact[wanted].all() or not is_contested):
        return plain

    # A search that can run noise lines does not guess at noise from residuals.
    noise = evidence.noise.measured if runs.given or interpolant.forecast is None else plain.noise
    regression = Regression(grid, runs, noise, partial(is_beyond_the_bulk, evidence, ends))
    spare = (
        evidence.checks.runs[: evidence.checks.count] + some_of(runs.given),
        runs.usable("corner"),
    )
    unseen = Checks(
        evidence.interpolation, *([r for r in some if r in regression] for some in spare)
    )
    if estimator == "regression":
        return replace(regression.fit(regression.errors(unseen, ~is_wild)[1]), choice=plain.choice)
    return _better(evidence, plain, regression, unseen, ~is_wild)


def _better(
    evidence: Evidence, plain: Fit, regression: Regression, unseen: Checks, in_tails: Flags
) -> Fit:
    """Return the interpolant `plain` or the regression, whichever has the smaller error.

    That is the RMS of two figures: the error at `unseen` runs, which both are measured by alike,
    and the fit's own estimate, which also sees the tails. Some outputs are not judged `in_tails`.
    """
    theirs, estimate = regression.errors(unseen, in_tails)
    ours, noise, is_compared = plain.error, regression.chaos.noise, unseen.count >= FEWEST_CHECKS
    if is_compared:
        pairs = (unseen.error, plain.error), (theirs, estimate)
        ours, theirs = (np.where(in_tails, np.hypot(*pair) / 2**0.5, pair[0]) for pair in pairs)
    # Noise in the runs would blur the comparison. An interpolant is wrong by at least the noise.
    ours = np.where(noise > 0, np.sqrt(np.maximum(ours**2 - noise**2, noise**2)), ours)
    overall = evidence.terms.overall
    is_kept = overall(ours) <= overall(theirs)
    std = (
        evidence.interpolation.std
        if is_kept
        else root_sum_squares(regression.chaos.coefficients[1:])
    )
    shares = (overall(errors) / (overall(std) or 1.0) for errors in (ours, theirs))
    choice = Choice("compared", len(unseen.runs), *shares) if is_compared else Choice("estimates")
    if is_kept:
        return replace(plain, noise=noise, choice=choice)
    kept = CAUTION * ours < theirs  # A few outputs may be far smoother than the others.
    fit = regression.fit(np.where(kept, plain.error, estimate), plain, kept)
    return replace(fit, choice=choice)
