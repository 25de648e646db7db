"""Signs in a finished grid that its result deserves doubt."""

import numpy as np

from .._types import Floats
from ._assessment import Assessment
from ._axis import Axis

_FEWEST_LEVELS = 7
_SLOW = 0.62
"""Contributions that keep more than this share from one level to the next fall slowly."""
_FAR = 1e-3
_TAIL_SHARE = 0.1


def slow_inputs(view: Assessment, estimate: Floats) -> tuple[int, ...]:
    """Return the inputs whose contributions fall slowly and account for much of the error."""
    error = np.linalg.norm(view.weights * estimate)
    found = []
    for j, axis in enumerate(view.grid.axes):
        if axis.used <= _FEWEST_LEVELS or axis.rule.measure.discrete:
            continue
        by_level = _by_level(view, j)
        top = len(by_level) - 1
        span = max(top // 3, 3)
        if top < _FEWEST_LEVELS:
            continue
        last, before = by_level[top - span + 1 :].max(), by_level[top - 2 * span + 1 :][:span].max()
        algebraic = last > max(_SLOW**span, 0.02) * before
        if algebraic and last > 0.05 * error and error > 1e-9:
            found.append(j)
    return tuple(found)


def exhausted_inputs(view: Assessment, estimate: Floats) -> tuple[int, ...]:
    """Return the continuous inputs that are out of nodes while their last terms still count."""
    error = np.linalg.norm(view.weights * estimate)
    return tuple(
        j
        for j, axis in enumerate(view.grid.axes)
        if not axis.rule.measure.discrete
        and axis.used == len(axis.nodes)
        and _by_level(view, j)[-2:].max() > 0.01 * error
    )


def blind_inputs(view: Assessment) -> tuple[int, ...]:
    """Return the inputs whose refinement has stalled on a surplus that may vanish by symmetry.

    That is an input with no effect so far, or one that looks linear on three symmetric nodes,
    as every odd function does.
    """
    found = []
    for j, axis in enumerate(view.grid.axes):
        by_level = _by_level(view, j)
        if len(by_level) == len(axis.nodes):
            continue
        if not by_level[1:].any() or (len(by_level) == 3 and not by_level[2] and _is_even(axis)):
            found.append(j)
    return tuple(found)


def settled_moments(view: Assessment) -> tuple[int, tuple[int, ...]]:
    """Return how many of the first four moments settle, and the inputs that stop the next one.

    The integrand of moment p along an axis is |f - f_0|^p rho. If it has not fallen by the
    outermost node, far in a tail, then the moment is infinite or lies beyond what was run.
    """
    grid, orders = view.grid, {}
    for j, axis in enumerate(grid.axes):
        measure = axis.rule.measure
        if measure.discrete or np.isfinite([measure.lower, measure.upper]).all():
            continue
        levels = [k for k in range(1, axis.used) if grid.known[grid.rows[((j, k),)]]]
        if len(levels) < 4:
            continue
        t = np.array(axis.nodes)[levels]
        values = grid.values[[grid.rows[((j, k),)] for k in levels]] - view.surpluses[0]
        # Only what is large beside the output's spread can matter to its moments.
        ratios = np.abs(values) * view.weights
        with np.errstate(divide="ignore"):  # an unchanged output has the logarithm -inf
            logs = np.log(ratios.max(axis=1))
        density, below = measure.log_density(t), measure.cdf(t)
        ends = [np.argmin(t)] if measure.lower == -np.inf and below.min() < _FAR else []
        ends += [np.argmax(t)] if measure.upper == np.inf and below.max() > 1 - _FAR else []
        for p in range(1, 5):
            integrand = p * logs + density
            least = max(integrand.max() + np.log(_TAIL_SHARE), np.log(1e-4) if p > 1 else -np.inf)
            if any(integrand[end] > least and logs[end] > 0 for end in ends):
                orders[j] = p - 1
                break
    settled = min(orders.values(), default=4)
    return settled, tuple(j for j, order in orders.items() if order == settled)


def _by_level(view: Assessment, j: int) -> Floats:
    """Return the root sum of squares of the contributions at each level of input `j`."""
    entered = view.grid.entered
    return np.sqrt(np.bincount(view.grid.levels[entered, j], view.sizes[entered] ** 2))


def _is_even(axis: Axis) -> bool:
    centre, first, second = axis.nodes[:3]
    return abs(first + second - 2 * centre) < 1e-9
