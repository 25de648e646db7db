"""Outputs that run away at the far end of an input.

The integrand of moment p is |f - f_0|^p rho. If it has not fallen by a node far in a tail, where
the model still outgrows the polynomial, the moment is infinite or lies further out.

Near a bound, a regular model changes less with each halving of the distance. A logarithm changes
by the same amount each time, and a pole by more.
"""

import numpy as np

from .._arrays import INNER_ROUND_OFF, ROUND_OFF, TINY, Flags, Floats, Integers
from .._estimators import FEWEST_CHECKS, Evidence
from .._laws import Variable
from ._doubt import FEWEST_LEVELS, NOTABLE_ERROR, Finding, Wording, finding_from

_FAR = 1e-3  # A node is far out if the mass beyond it is at most this.
_TAIL_SHARE = 0.25  # An integrand above this share of its peak has not fallen. A lognormal's has.
_GROWING = 0.05  # A surplus of this share of the value shows that the polynomial lags there.
_LARGE = 3.0  # A model within this multiple of its values in the bulk has no heavy tail.
_HEAVY = 1.8  # A heavy tail has a deviation of so many mean deviations; a normal law has 1.25.
_PEAK = 10.0  # It also has a node at so many mean deviations, which a linear model has not.
_FAR_SCORE = 2.0  # A node more than so many standard deviations from the centre is in a tail.
_MEAN_SHIFT = 0.2  # Last terms diverge if they move the mean by this share of the bulk's values.

_LEAST_POWER = -0.15  # A pole grows as h^-power, with a power above this. A square root has -0.5.
_STEEPEST = 6.0  # No pole of a simulator is steeper. More is the edge of a kink or a jump.
_LOGARITHM = 0.2  # A logarithm counts as this power in judging its harm.
_HARMFUL_MOMENT = 8  # If the law keeps moments of this order finite, the singularity does no harm.
_NEAR = 0.25  # A node must have come within this share of the start's distance from the bound.
_TROUBLE = 1e-3  # An axis whose last terms are below this share of the spread has resolved its end.
_THIN_LEVELS = 1e-12, 1e-10  # The law's own power at the bound is read between these quantiles.

MOMENTS = ("mean", "variance", "skewness", "kurtosis")
"""A finding of such a kind names the first moment that does not settle in the tails."""


def _unsettled(subject: str, cause: str = "") -> Wording:
    return Wording(
        "moments",
        f"{subject} not settle for {{outputs}} in the tails of {{inputs}}, and may be infinite or "
        "undefined for the model.",
        _TRUNCATE,
        cause,
        " For an output of one sign, pass transform='log'.",
    )


MAGNIFIED = Wording(
    "moments",
    "The {moment} of {outputs} rests on values far beyond every run. There the polynomial is only "
    "extrapolated, and the transform magnifies its error; the runs show no heavy tail.",
    "Rely on quantiles, make more runs, or set study.transform = None for these moments.",
)
"""What is said of a moment that does not settle, if no input's tail is known to be the cause."""
_TRUNCATE = "Truncate the law of {inputs}, or rely on quantiles."
TAIL_WORDINGS = {
    "singular": Wording(
        "singular",
        "The runs show {outputs} growing without limit towards a bound of {inputs}. The surrogate "
        "and its error estimate hold only in the bulk of the law, and the moments may be far off.",
        "Truncate the law of {inputs} away from that bound.",
        "singularity",
    ),
    "tails": Wording(
        "tails",
        "Most of the variance of {outputs} lies far in the tails of {inputs}, so the error may be "
        "well above its estimate, and large beside typical values.",
        _TRUNCATE,
        "heavy tail",
        " For an output of one sign, pass transform='log'.",
    ),
    "mean": _unsettled("The mean and all higher moments do", "heavy tail"),
    "variance": _unsettled(
        "The variance, and with it the standard deviation and the Sobol' indices, does",
        "heavy tail",
    ),
    "skewness": _unsettled("The skewness and the kurtosis do"),
    "kurtosis": _unsettled("The kurtosis does"),
}


def tail_findings(evidence: Evidence, errors: Floats) -> list[Finding]:
    """Return what the ends of the axes show, given the `errors` as shares of the spread."""
    settled, singular = settled_moments(evidence), np.any(singular_ends(evidence), axis=1)
    least, is_regular = settled.min(axis=0), ~singular.any(axis=0)
    tails = heavy_inputs(evidence) & (errors > NOTABLE_ERROR) & (least >= 2) & is_regular
    moments = (finding_from(k, (settled == p) & (least == p)) for p, k in enumerate(MOMENTS))
    return [finding_from("singular", singular), finding_from("tails", tails), *moments]


def settled_moments(evidence: Evidence) -> Integers:
    """Return how many of each output's first four moments settle along each input, ``(d, m)``."""
    settled = np.full(
        (len(evidence.interpolation.grid.axes), len(evidence.terms.wanted)), 4, np.int8
    )
    for j, row in enumerate(settled):
        row[:] = _settled_along(evidence, j)
    return settled


def heavy_inputs(evidence: Evidence) -> Flags:
    """Return a table of the inputs in whose tails the variance of each output mostly lies.

    Only the grid goes there. That is so for an exponential of a normal input.
    """
    interpolation, checks, _, terms = evidence
    grid, count = interpolation.grid, checks.count
    if count < FEWEST_CHECKS:
        return np.zeros((len(grid.axes), len(terms.wanted)), dtype=bool)
    values = np.array([run.value for run in checks.runs[:count]])
    centre = checks.weights[:count] @ values
    typical = checks.weights[:count] @ np.abs(values - centre)
    changes = np.abs(grid.values - centre) * grid.known[:, None]
    is_heavy = (interpolation.std > _HEAVY * typical) & (changes.max(axis=0) > _PEAK * typical)
    is_heavy &= interpolation.std > INNER_ROUND_OFF * interpolation.round_off
    peaks = grid.levels[np.argmax(changes, axis=0)]
    scores = np.zeros(peaks.T.shape)
    for row, axis, levels in zip(scores, grid.axes, peaks.T, strict=True):
        t, measure = np.array(axis.nodes)[levels], axis.rule.measure
        row[:] = np.abs(t) * np.isinf(np.where(t > 0, measure.upper, measure.lower))
    is_far = np.linalg.norm(scores, axis=0) > _FAR_SCORE
    return (scores > scores.max(axis=0) / 3) & is_far & is_heavy


def _settled_along(evidence: Evidence, j: int) -> Integers | int:
    interpolation, terms = evidence.interpolation, evidence.terms
    grid, axis = interpolation.grid, interpolation.grid.axes[j]
    measure = axis.rule.measure
    if measure.discrete or np.isfinite([measure.lower, measure.upper]).all():
        return 4
    # At a bound the density may be zero or infinite, and no tail lies there.
    densities = measure.log_density(np.array(axis.nodes[: axis.used]))
    run = [k for k in range(1, axis.used) if grid.known[grid.rows[((j, k),)]]]
    levels = [k for k in run if np.isfinite(densities[k])]
    if len(levels) < FEWEST_LEVELS:
        return 4
    rows, t = [grid.rows[((j, k),)] for k in levels], np.array(axis.nodes)[levels]
    changes = np.abs(grid.values[rows] - interpolation.surpluses[0])
    surpluses, below = np.abs(interpolation.surpluses[rows]), measure.cdf(t)
    ends = [np.argmin(t)] if measure.lower == -np.inf and below.min() < _FAR else []
    ends += [np.argmax(t)] if measure.upper == np.inf and below.max() > 1 - _FAR else []
    bulk = changes[np.argsort(np.abs(below - 0.5))[:3]].max(axis=0)
    growing = (surpluses[ends] > _GROWING * changes[ends]) & (changes[ends] > _LARGE * bulk)
    # An output that is flat in the bulk has only crossed a threshold.
    growing &= bulk > ROUND_OFF * np.abs(interpolation.surpluses[0])
    growing &= (terms.squares[grid.rows[((j, run[-1]),)]] > 0) & terms.wanted
    with np.errstate(divide="ignore"):  # an unchanged output has the logarithm -inf
        logs = np.log(changes)
    settled = np.full(len(bulk), 4)
    for p in range(4, 0, -1):
        integrand = p * logs + densities[levels, None]
        is_high = integrand[ends] > integrand.max(axis=0) + np.log(_TAIL_SHARE)
        settled[(growing & is_high).any(axis=0)] = p - 1
    # Without a variance the interpolant may diverge, and take a finite mean along.
    shifts = surpluses[-3:] * np.abs([axis.projections[k][:1] for k in levels[-3:]])
    return np.where((settled == 1) & (shifts > _MEAN_SHIFT * bulk).any(axis=0), 0, settled)


def singular_ends(evidence: Evidence) -> Flags:
    """Return a table of the inputs, their lower and upper bound, and the outputs: ``(d, 2, m)``."""
    interpolation, terms = evidence.interpolation, evidence.terms
    grid, known = interpolation.grid, interpolation.grid.known
    table = np.zeros((len(grid.axes), 2, len(terms.wanted)), dtype=bool)
    for j, axis in enumerate(grid.axes):
        variable = axis.rule.variable
        if axis.used < 4 or axis.is_discrete or variable.kind == "rosenblatt":
            continue
        rows = np.array([0, *(grid.rows[((j, k),)] for k in range(1, axis.used))])
        x, rows = (
            variable.to_physical(np.array(axis.nodes[: axis.used]))[known[rows]],
            rows[known[rows]],
        )
        is_troubled = terms.squares[rows[-3:]].sum(axis=0) > (_TROUBLE * interpolation.std) ** 2
        for side, bound in enumerate((variable.lower, variable.upper)):
            distances = np.abs(x - bound)
            if len(rows) < 4 or not 0 < distances.min() < _NEAR * distances[0] < np.inf:
                continue
            nearest = np.argsort(distances)[:4]
            steps = np.diff(np.log(distances[nearest]))[:, None]
            changes = np.diff(grid.values[rows[nearest]], axis=0)
            slopes = np.abs(changes) / steps + TINY
            powers = -np.diff(np.log(slopes), axis=0) / ((steps[1:] + steps[:-1]) / 2)
            # The nodes further off may see other parts of the model, and need only agree roughly.
            power, is_monotone = powers[0], (changes[1:] * changes[:-1].conj()).real > 0
            is_growing = is_troubled & is_monotone.all(axis=0) & (power > _LEAST_POWER)
            is_growing &= (powers < _STEEPEST).all(axis=0) & (
                slopes[0] > _TROUBLE * interpolation.std
            )
            if is_growing.any():
                harm = _HARMFUL_MOMENT * np.maximum(power, _LOGARITHM)
                table[j, side] = is_growing & (harm > _law_power(variable, side))
    return table & terms.wanted


def wild_ends(evidence: Evidence) -> Flags:
    """Return the same table for the ends at which the variance may be infinite, tails too."""
    return singular_ends(evidence) | (settled_moments(evidence) < 2)[:, None]


def is_beyond_the_bulk(evidence: Evidence, ends: Flags, points: Floats) -> Flags:
    """Say which standardised points are further towards these `ends` than a sample would go."""
    beyond = np.zeros(len(points), dtype=bool)
    for j, side in np.argwhere(ends.any(axis=2)).tolist():
        below = evidence.interpolation.grid.axes[j].rule.measure.cdf(points[:, j])
        beyond |= (1 - below if side else below) < 1 / len(points)
    return beyond


def _law_power(variable: Variable, side: int) -> float:
    """Return b, where the mass within a distance h of the bound is about h^b."""
    levels = np.array(_THIN_LEVELS)
    x = variable.to_physical(variable.measure.quantile(1 - levels if side else levels))
    near, far = np.abs(x - (variable.upper if side else variable.lower))
    return float(np.log(levels[1] / levels[0]) / np.log(far / near)) if far > near > 0 else 1.0
