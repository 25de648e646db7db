"""The choice between the estimators. No other module calls for a fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._arrays import INNER_ROUND_OFF, Flags, root_sum_squares
from .._doubts import is_beyond_the_bulk, wild_ends
from .._estimators import (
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
_TAIL_SHARE = 0.5  # An interpolant is wrong by this share of its estimate, which sees the tails.
_CLEARLY_BETTER = 1.5  # Within a regression, an output keeps its interpolant at this advantage.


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
        return replace(regression.fit(regression.chaos.error_estimate), choice=Choice("no grid"))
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
    """Return the interpolant `plain` or the regression, whichever is closer at `unseen` runs."""
    theirs, estimate = regression.errors(unseen, in_tails)
    ours, noise, is_compared = plain.error, regression.chaos.noise, unseen.count >= FEWEST_CHECKS
    if is_compared:
        ours = np.maximum(unseen.error, _TAIL_SHARE * ours * in_tails)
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
    kept = _CLEARLY_BETTER * ours < theirs
    # A regression that beats the interpolant cannot be worse than that one's estimate.
    estimate = np.where(theirs < ours, np.minimum(estimate, plain.error), estimate)
    fit = regression.fit(np.where(kept, plain.error, estimate), plain, kept)
    return replace(fit, choice=choice)
