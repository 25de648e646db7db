"""A broad search, for when the checks find an error that the forecast does not.

The worst check is first rerun with each input in turn put back to the start, which shows the
inputs that the missed feature needs. The search then runs low-order terms in those inputs.
"""

import numpy as np

from .._types import Flags, Floats, Integers
from ._assessment import Assessment
from ._outlook import Outlook
from ._protocol import Request

_SURPRISE = 10.0
_POOL = 2000
_BYSTANDER_COST = 2.0


def unexplained(view: Assessment, outlook: Outlook) -> Flags:
    """Say for each output whether its checks are far worse than forecast, noise and round-off."""
    blind = view.wanted & (view.check_error > _SURPRISE * outlook.error)
    if blind.any():
        blind &= ~view.checks_within(3 * np.maximum(view.round_off, view.noise.level))
    return blind


def locating_runs(view: Assessment, blind: Flags) -> list[Request]:
    """Return the reruns of the worst check, if they are worth their cost now."""
    earlier = [
        ticket for ticket, p in view.probes.by_ticket.items() if p.request.purpose == "locate"
    ]
    worst = view.check_points[
        np.argmax(view.check_weights * _misfits(view.residuals, view, blind) ** 2)
    ]
    start = view.grid.point(())
    moved = np.flatnonzero(worst != start)
    is_large = (view.check_error > 0.05 * view.std)[blind].any()
    is_due = view.check_count >= 2 and len(view.grid) >= 3 * max([len(moved), *earlier])
    if not (is_large and is_due) or len(moved) < 3:
        return []
    return [
        Request("locate", (), np.where(np.arange(len(start)) == j, start, worst)) for j in moved
    ]


def leads(view: Assessment, outlook: Outlook, blind: Flags, is_open: Flags, count: int) -> Integers:
    """Return entries of low order whose terms resemble the residuals of the `blind` outputs."""
    inputs, levels = outlook.links.edges[:2]
    steps = np.log1p(levels) + _BYSTANDER_COST * _bystanders(view, blind)[inputs]
    costs = np.add.reduceat(steps, outlook.links.edge_starts)
    pool = highest(np.where(is_open, -costs, -np.inf), _POOL)
    scales = np.sqrt(view.check_weights)
    terms = view.grid.basis(view.check_points, [outlook.indices[entry] for entry in pool]) * scales
    terms /= np.maximum(np.hypot.reduce(terms, axis=1), 1e-300)[:, None]
    residuals = view.residuals[:, blind] * scales[:, None] / view.check_error[blind]
    likeness = np.mean(np.abs(terms @ residuals) ** 2, axis=1)
    return pool[highest(np.log(likeness + 0.05) - 2 * costs[pool], count)]


def highest(scores: Floats, count: int) -> Integers:
    """Return the places of up to `count` highest finite scores, best first, ties by place."""
    # Rounding keeps the order of equal scores from depending on the machine's last bit.
    scores = np.round(scores, 7)
    least = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    places = np.flatnonzero((scores >= least) & np.isfinite(scores))
    return places[np.argsort(-scores[places], kind="stable")[:count]]


def _bystanders(view: Assessment, blind: Flags) -> Flags:
    """Say for each input whether putting it back left a large residual as it was."""
    idle, needed = np.zeros((2, len(view.grid.axes)), dtype=bool)
    reruns = view.probes.finished("locate")
    if not reruns:
        return idle
    points = np.array([probe.request.point for probe in reruns])
    residuals = np.array([probe.value for probe in reruns]) - view.evaluate(points)
    sizes = _misfits(view.residuals, view, blind)
    # Once a check is fitted, its reruns no longer speak of what is missed.
    for check in np.flatnonzero(sizes > 0.2 * sizes.max()):
        differences = points != view.check_points[check]
        own = differences.sum(axis=1) == 1
        changes = _misfits(residuals[own] - view.residuals[check], view, blind)
        inputs, is_idle = np.argmax(differences[own], axis=1), changes < 0.1 * sizes[check]
        idle[inputs[is_idle]] = needed[inputs[~is_idle]] = True
    return idle & ~needed


def _misfits(residuals: Floats, view: Assessment, blind: Flags) -> Floats:
    return np.linalg.norm(residuals[:, blind] / view.check_error[blind], axis=1)
