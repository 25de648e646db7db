"""Signs in a grid that its result deserves doubt."""

import numpy as np

from .._types import Floats
from ._assessment import Assessment
from ._axis import Axis

_FEWEST_LEVELS = 7
_SLOW_RATIO = 0.62
_SLOW_RATIO_IN_TAILS = 0.8
_SLOW_ORDER = 3.0
_LARGE = 2e-3
_FAR = 1e-3
_TAIL_SHARE = 0.25


def slow_inputs(view: Assessment, estimate: Floats, is_stuck: bool) -> tuple[int, ...]:
    """Return the inputs whose contributions fall slowly and account for much of the error.

    Slowly means both by less than `_SLOW_RATIO` a level and by less than the power `_SLOW_ORDER`
    of the level. If the refinement as a whole `is_stuck`, fewer levels are evidence enough.
    """
    error = float(np.linalg.norm(view.weights * estimate))
    suspects, is_proven = [], False
    for j, axis in enumerate(view.grid.axes):
        measure = axis.rule.measure
        if axis.used < 5 or measure.discrete or error <= 1e-10:
            continue
        by_level = np.trim_zeros(_by_level(view, j), "b")
        top = len(by_level) - 1
        if top < (4 if is_stuck else _FEWEST_LEVELS):
            continue
        span = max(top // 3, min(top // 2, 3))
        late, early = top - span + 1, top - 2 * span + 1
        last, before = by_level[late:].max(), by_level[early:late].max()
        least = max(_SLOW_RATIO**span, (early / late) ** _SLOW_ORDER) * before
        if last <= max(least, 0.03 * error):
            continue
        # Smooth models are often steep at a bound. That is worth a word only if it costs much.
        if error < _LARGE and _is_steep_at_a_bound(view, j, range(early, top + 1)):
            continue
        suspects.append(j)
        # Under a law with a tail smooth models converge more slowly, so it takes more evidence.
        is_proven |= bool(
            np.isfinite([measure.lower, measure.upper]).all()
            or (last > _SLOW_RATIO_IN_TAILS**span * before and (top >= 15 or error > 0.13))
            or is_stuck
        )
    if not is_proven:
        return ()
    # A kink across several inputs may have been refined mostly along one of them.
    levels = view.grid.levels[view.sizes > max(0.5 * error, 0.01)]
    partners = (levels[(levels[:, suspects] >= 5).any(axis=1)] >= 2).any(axis=0) & is_stuck
    return tuple(sorted({*suspects, *np.flatnonzero(partners).tolist()}))


def exhausted_inputs(view: Assessment, estimate: Floats) -> tuple[int, ...]:
    """Return the continuous inputs that are out of nodes while their last terms still count."""
    error = np.linalg.norm(view.weights * estimate)
    return tuple(
        j
        for j, axis in enumerate(view.grid.axes)
        if not axis.rule.measure.discrete
        and axis.used == len(axis.nodes)
        and _by_level(view, j)[-2:].max() > max(0.01 * error, 1e-5)
    )


def blind_inputs(view: Assessment) -> tuple[int, ...]:
    """Return the inputs whose refinement has stalled on a surplus that may vanish by symmetry.

    That is an input with no effect so far, or one that looks linear on three symmetric nodes,
    as every odd function does.
    """
    found = []
    for j, axis in enumerate(view.grid.axes):
        by_level = _by_level(view, j)
        if len(by_level) in (1, len(axis.nodes)):
            continue
        if not by_level[1:].any() or (len(by_level) == 3 and not by_level[2] and _is_even(axis)):
            found.append(j)
    return tuple(found)


def settled_moments(view: Assessment) -> tuple[int, tuple[int, ...]]:
    """Return how many of the first four moments settle, and the inputs that stop the next one."""
    orders = [_settled_along(view, j) for j in range(len(view.grid.axes))]
    settled = min(orders)
    return settled, tuple(j for j, order in enumerate(orders) if order == settled < 4)


def _settled_along(view: Assessment, j: int) -> int:
    """Return how many moments settle along the axis of input `j`.

    The integrand of moment p is |f - f_0|^p rho. If it has not fallen by a node far in a tail,
    where the model still outgrows the polynomial, the moment is infinite or lies further out.
    """
    grid, axis = view.grid, view.grid.axes[j]
    measure = axis.rule.measure
    if measure.discrete or np.isfinite([measure.lower, measure.upper]).all():
        return 4
    # At a bound the density may be zero or infinite, and no tail lies there.
    densities = measure.log_density(np.array(axis.nodes[: axis.used]))
    run = [k for k in range(1, axis.used) if grid.known[grid.rows[((j, k),)]]]
    levels = [k for k in run if np.isfinite(densities[k])]
    if len(levels) < _FEWEST_LEVELS:
        return 4
    rows, t = [grid.rows[((j, k),)] for k in levels], np.array(axis.nodes)[levels]
    changes, surpluses = np.abs(grid.values[rows] - view.surpluses[0]), np.abs(view.surpluses[rows])
    below, density = measure.cdf(t), densities[levels, None]
    ends = [np.argmin(t)] if measure.lower == -np.inf and below.min() < _FAR else []
    ends += [np.argmax(t)] if measure.upper == np.inf and below.max() > 1 - _FAR else []
    # Only a model that is large out there, beside the bulk of its values, can have heavy tails.
    bulk = changes[np.argsort(np.abs(below - 0.5))[:3]].max(axis=0)
    growing = (surpluses[ends] > 0.05 * changes[ends]) & (changes[ends] > 3 * bulk)
    growing &= (view.squares[grid.rows[((j, run[-1]),)]] > 0) & view.wanted
    with np.errstate(divide="ignore"):  # an unchanged output has the logarithm -inf
        logs = np.log(changes)
    for p in range(1, 5):
        integrand = p * logs + density
        heavy = (growing & (integrand[ends] > integrand.max(axis=0) + np.log(_TAIL_SHARE))).any(
            axis=0
        )
        if heavy.any():
            # Without a variance the interpolant may diverge, and take a finite mean along.
            shifts = surpluses[-3:] * np.abs([axis.projections[k][:1] for k in levels[-3:]])
            return 0 if p == 2 and (shifts > 0.2 * bulk)[:, heavy].any() else p - 1
    return 4


def _by_level(view: Assessment, j: int) -> Floats:
    """Return the largest contribution at each level of input `j`."""
    entered = view.grid.entered
    levels = view.grid.levels[entered, j]
    largest = np.zeros(levels.max() + 1)
    np.maximum.at(largest, levels, view.sizes[entered])
    return largest


def _is_steep_at_a_bound(view: Assessment, j: int, levels: range) -> bool:
    """Say whether the divided differences along input `j` keep their sign or alternate.

    They do for a logarithm, root or pole at or past a bound, and not for a kink inside.
    """
    grid, axis = view.grid, view.grid.axes[j]
    surpluses = view.surpluses[[grid.rows[((j, k),)] for k in levels]] * view.weights
    strongest = surpluses[:, np.argmax(np.abs(surpluses[-1]))].real
    nodes_above = [sum(t > axis.nodes[k] for t in axis.nodes[:k]) for k in levels]
    signs = np.sign(strongest) * (-1.0) ** np.array(nodes_above)
    return abs((signs[1:] * signs[:-1]).mean()) == 1


def _is_even(axis: Axis) -> bool:
    centre, first, second = axis.nodes[:3]
    return abs(first + second - 2 * centre) < 1e-9
