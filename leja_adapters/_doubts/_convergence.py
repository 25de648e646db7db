"""Inputs in which an output converges slowly, has run out of nodes, or was never explored.

Errors are shares of each output's spread. Each number here trades a missed kink against a warning
on a smooth model.
"""

import numpy as np

from .._arrays import Flags, Floats
from .._estimators import Evidence, Fit
from .._polynomial import Axis
from ._doubt import FEWEST_LEVELS, Wording

# At a kink the terms fall as a power of the level. From one doubling of it to the next, they keep
# a share that an analytic model stays below, though less so under a law with a tail.
_ALGEBRAIC, _ALGEBRAIC_IN_TAILS = 0.1, 0.5
_STILL_SLOW = 0.3  # The last quarter of the levels keeps this share of their last half.
_RELEVANT = 0.03  # Terms below this share of the error do not hold it up.
_COSTLY = 2e-3  # Smooth models are often steep at a bound. That is worth a word only above this.
_STUCK_ERROR, _STUCK_RUNS = 0.03, 12  # A fit is stuck above this after so many runs for each input.
_HIGH_DEGREE = 5  # The terms from this degree on name the inputs of a stuck fit,
_HIGH_SHARE = 0.2  # if they hold this share of the error, and of what the worst input's hold.
_EXHAUSTED_SIZE = 1e-5  # Few users need terms below this, so running out of nodes there is no loss.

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
        "Make more runs with strategy='auto', or test the surrogate with validate().",
    ),
}
SOLVER_ERROR = 0.05
"""No solver's tolerance leaves an error above this share of the spread."""
SOLVER_REMEDY = (
    " If the model has a solver, its tolerance can have the same effect. To tell, run a few points "
    "again with a tolerance 1000 times tighter: if the values move by about the error estimate, "
    "fit the tighter model."
)


def slow_inputs(evidence: Evidence, fit: Fit, errors: Floats, scales: Floats) -> Flags:
    """Return a table of the inputs against the outputs, whose `errors` are shares of `scales`."""
    grid = evidence.interpolation.grid
    slow = np.zeros((len(grid.axes), len(errors)), dtype=bool)
    for j, axis in enumerate(grid.axes):
        if axis.used > FEWEST_LEVELS and not axis.is_discrete:
            slow[j] = _falls_slowly(evidence.terms.by_level(j) / scales, axis, errors)
            slow[j] &= (errors >= _COSTLY) | ~_is_steep_at_a_bound(evidence, j)
    # Once runs go off the grid its axes stay short, and the polynomial itself must tell.
    runs = len(fit.nodes) + len(fit.check_points)
    is_stuck = (errors > _STUCK_ERROR) & (runs >= _STUCK_RUNS * (1 + grid.free_inputs))
    if is_stuck.any():
        is_high = (fit.polynomial.indices >= _HIGH_DEGREE) & [not a.is_discrete for a in grid.axes]
        high = np.sqrt(is_high.T @ np.abs(fit.polynomial.coefficients * is_stuck / scales) ** 2)
        slow |= is_stuck & (high > _HIGH_SHARE * np.maximum(high.max(axis=0), errors))
    return slow


def _falls_slowly(by_level: Floats, axis: Axis, errors: Floats) -> Flags:
    """Say which outputs' largest terms fall only as a power of the level along an axis."""
    top = int(np.flatnonzero(by_level.any(axis=1)).max(initial=0))
    if top < FEWEST_LEVELS:
        return errors < 0
    inner, outer = (
        by_level[top // 4 + 1 : top // 2 + 1].max(axis=0),
        by_level[top // 2 + 1 :].max(axis=0),
    )
    last, measure = by_level[top - max(top // 4, 2) + 1 :].max(axis=0), axis.rule.measure
    share = _ALGEBRAIC if np.isfinite([measure.lower, measure.upper]).all() else _ALGEBRAIC_IN_TAILS
    is_slow = (outer > share * inner) & (last > _STILL_SLOW * outer)
    return is_slow & (last > _RELEVANT * errors) & (errors > 0)


def _is_steep_at_a_bound(evidence: Evidence, j: int) -> Flags:
    """Say for each output if the last divided differences along an axis keep a sign or alternate.

    They do for a logarithm, root or pole at or past a bound, and not for a kink inside.
    """
    grid = evidence.interpolation.grid
    nodes, levels = grid.axes[j].nodes, range(grid.axes[j].used // 3, grid.axes[j].used)
    nodes_above = np.array([[sum(t > nodes[k] for t in nodes[:k])] for k in levels])
    surpluses = evidence.interpolation.surpluses[[grid.rows[((j, k),)] for k in levels]]
    signs = np.sign(surpluses.real) * (-1.0) ** nodes_above
    return np.abs((signs[1:] * signs[:-1]).mean(axis=0)) == 1


def exhausted_inputs(evidence: Evidence, errors: Floats, scales: Floats) -> Flags:
    """Return a table of the inputs that are out of nodes while their last terms still count."""
    axes = evidence.interpolation.grid.axes
    least = np.where(errors > 0, np.maximum(_RELEVANT * errors, _EXHAUSTED_SIZE), np.inf)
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
