"""Inputs in which an output converges slowly, has run out of nodes, or was never explored.

Errors are shares of each output's spread. Each number here trades a missed kink against a warning
on a smooth model.
"""

import numpy as np

from .._arrays import Flags, Floats
from .._estimators import Evidence, Fit
from ._doubt import Wording

_FEWEST_LEVELS = 7  # Smooth models often fall slowly on their first levels.
_SLOW_RATIO = 0.62  # From level to level. Analytic models usually do better,
_SLOW_RATIO_IN_TAILS = 0.8  # though less so under a law with a tail, where it also takes
_LONG_AXIS, _GROSS_ERROR = 15, 0.13  # so many levels, or so large an error.
_SLOW_ORDER = 3.0  # The power of the level. A kink falls by less, and a third derivative by more.
_ALGEBRAIC = 0.1  # The least ratio of one doubling of the level to the one before, at a kink.
_RELEVANT = 0.03  # Of the error. Slower terms that are smaller do not hold it up.
_NEGLIGIBLE = 1e-10  # Below this error, round-off looks like slow convergence.
_COSTLY = 2e-3  # Smooth models are often steep at a bound. That is worth a word only above this.
# From _STUCK_RUNS for each input, a fit is stuck if it has stalled, or if its error is above both
# _STUCK_ERROR and a curve. That starts at one over those runs, and falls with a power that a kink
# cannot keep up with, so a fit that is above it stays there.
_STUCK_ERROR, _STUCK_RATE, _STUCK_RUNS = 0.02, 1.5, 12
_FAR_BEHIND = 0.1  # On the rough models of the suite a regression has about half the error.
_HIGH_DEGREE = 5  # The terms from this degree on name the inputs of a stuck fit,
_HIGH_SHARE = 0.2  # if they hold this share of the error, and of what the worst input's hold.
_EXHAUSTED_SHARE = 0.01  # Of the error. An input's last terms count if they are larger,
_EXHAUSTED_SIZE = 1e-5  # and larger than this share of the spread, which few users need.

CONVERGENCE_WORDINGS = {
    "slow": Wording(
        "slow",
        "Convergence is slow in {inputs} for {outputs}, as at a kink, a jump or a narrow peak. "
        "More runs help only slowly, and the error may be above its estimate.",
        "Fit the smooth quantity behind a max, abs or threshold and apply that to samples, split "
        "the range at the kink, or try another variable with variables=.",
        "slow convergence",
    ),
    "exhausted": Wording(
        "exhausted",
        "The nodes of {inputs} ran out before {outputs} could be resolved, so more runs cannot "
        "lower that part of the error, which may be above its estimate.",
        "Try another variable with variables=, or truncate the law or split its range.",
        "lack of nodes",
    ),
    "blind": Wording(
        "blind",
        "The refinement may be blind to {inputs}, and its error estimate too low: the surpluses "
        "vanished there, which they also do by symmetry or accident, and no run checked it.",
        "Use strategy='auto', or test the surrogate with validate().",
    ),
}
SOLVER_ERROR = 0.05
"""No solver's tolerance leaves an error above this share of the spread."""
SOLVER_REMEDY = (
    " If the model has a solver, its tolerance can have the same effect. To tell, run a few points "
    "again with a tolerance 1000 times tighter: if the values move by about the error estimate, "
    "fit the tighter model."
)


def slow_inputs(
    evidence: Evidence, fit: Fit, errors: Floats, scales: Floats, has_stalled: Flags | bool
) -> Flags:
    """Return a table of the inputs against the outputs, whose `errors` are shares of `scales`."""
    axes = evidence.interpolation.grid.axes
    suspects, proven = np.zeros((2, len(axes), len(errors)), dtype=bool)
    for j, axis in enumerate(axes):
        if axis.used > _FEWEST_LEVELS and not axis.is_discrete:
            suspects[j], proven[j] = _along_an_axis(evidence, j, errors, scales)
    # A model on which a regression leaves the interpolant far behind is smooth after all.
    is_explained = errors * scales < _FAR_BEHIND * evidence.checks.error
    suspects, proven = suspects & ~is_explained, proven & ~is_explained
    # Once runs go off the grid its axes stay short, and the polynomial itself must tell.
    runs = len(fit.nodes) / (1 + evidence.interpolation.grid.free_inputs)
    curve = max(_STUCK_ERROR, (runs / _STUCK_RUNS) ** -_STUCK_RATE / _STUCK_RUNS)
    is_stuck = (errors > curve) | has_stalled & (errors > _NEGLIGIBLE)
    is_stuck &= runs >= _STUCK_RUNS
    if is_stuck.any():
        is_high = (fit.polynomial.indices >= _HIGH_DEGREE) & [not a.is_discrete for a in axes]
        high = np.sqrt(is_high.T @ np.abs(fit.polynomial.coefficients / scales) ** 2)
        proven |= is_stuck & (high > _HIGH_SHARE * np.maximum(high.max(axis=0), errors))
    # One proof speaks for the output's other inputs, and for the input's other outputs.
    return proven | suspects & (proven.any(axis=0) | proven.any(axis=1, keepdims=True))


def _along_an_axis(
    evidence: Evidence, j: int, errors: Floats, scales: Floats
) -> tuple[Flags, Flags]:
    """Say which outputs fall slowly with the level of input `j`, and which beyond doubt."""
    by_level = evidence.terms.by_level(j) / scales
    top = int(np.flatnonzero(by_level.any(axis=1)).max(initial=0))
    if top < _FEWEST_LEVELS:
        return errors < 0, errors < 0
    # The last third of the levels against the third before; on a short axis, halves.
    span = max(top // 3, min(top // 2, 3))
    late, early = top - span + 1, top - 2 * span + 1
    last, before = by_level[late:].max(axis=0), by_level[early:late].max(axis=0)
    fast = max(_SLOW_RATIO**span, (early / late) ** _SLOW_ORDER) * before
    # The surpluses at a kink are erratic, so a long axis is also read in steadier halves.
    outer, inner = (
        by_level[top // 2 + 1 :].max(axis=0),
        by_level[top // 4 + 1 : top // 2 + 1].max(axis=0),
    )
    is_algebraic = (top >= _LONG_AXIS) & (last > _ALGEBRAIC * outer) & (outer > _ALGEBRAIC * inner)
    is_slow = ((last > fast) | is_algebraic) & (last > _RELEVANT * errors) & (errors > _NEGLIGIBLE)
    is_slow &= (errors >= _COSTLY) | ~_is_steep_at_a_bound(evidence, j, range(early, top + 1))
    measure = evidence.interpolation.grid.axes[j].rule.measure
    if np.isfinite([measure.lower, measure.upper]).all():
        return is_slow, is_slow
    is_very_slow = last > _SLOW_RATIO_IN_TAILS**span * before
    return is_slow, is_slow & is_very_slow & ((top >= _LONG_AXIS) | (errors > _GROSS_ERROR))


def _is_steep_at_a_bound(evidence: Evidence, j: int, levels: range) -> Flags:
    """Say for each output if the divided differences along input `j` keep their sign or alternate.

    They do for a logarithm, root or pole at or past a bound, and not for a kink inside.
    """
    grid = evidence.interpolation.grid
    rows, nodes = [grid.rows[((j, k),)] for k in levels], grid.axes[j].nodes
    nodes_above = np.array([[sum(t > nodes[k] for t in nodes[:k])] for k in levels])
    signs = np.sign(evidence.interpolation.surpluses[rows].real) * (-1.0) ** nodes_above
    return np.abs((signs[1:] * signs[:-1]).mean(axis=0)) == 1


def exhausted_inputs(evidence: Evidence, errors: Floats, scales: Floats) -> Flags:
    """Return a table of the inputs that are out of nodes while their last terms still count."""
    axes = evidence.interpolation.grid.axes
    least = np.where(errors > 0, np.maximum(_EXHAUSTED_SHARE * errors, _EXHAUSTED_SIZE), np.inf)
    table = np.zeros((len(axes), len(errors)), dtype=bool)
    for j in (j for j, axis in enumerate(axes) if axis.is_exhausted):
        table[j] = evidence.terms.by_level(j)[-2:].max(axis=0) / scales > least
    return table


def blind_inputs(evidence: Evidence) -> tuple[int, ...]:
    """Return the inputs whose refinement has stalled on a surplus that may vanish by symmetry.

    That is an input with no effect so far, or one that looks linear on three symmetric nodes,
    as every odd function does.
    """
    found = []
    for j, axis in enumerate(evidence.interpolation.grid.axes):
        sizes, t = evidence.terms.by_level(j) @ evidence.terms.weights, axis.nodes
        if len(sizes) not in (1, len(t)):
            looks_odd = len(sizes) == 3 and not sizes[2] and abs(t[1] + t[2] - 2 * t[0]) < 1e-9
            if looks_odd or not sizes[1:].any():
                found.append(j)
    return tuple(found)
