"""A broad search, for when the checks find an error that the forecast does not."""

import numpy as np

from .._types import Flags, Floats, Integers
from ._assessment import Assessment
from ._outlook import Outlook

_SURPRISE = 10.0
_POOL = 2000


def unexplained(view: Assessment, outlook: Outlook) -> Flags:
    """Say for each output whether its checks are far worse than forecast, noise and round-off."""
    blind = view.wanted & (view.check_error > _SURPRISE * outlook.error)
    if blind.any():
        blind &= ~view.checks_within(3 * np.maximum(view.round_off, view.noise.level))
    return blind


def leads(view: Assessment, outlook: Outlook, blind: Flags, is_open: Flags, count: int) -> Integers:
    """Return entries of low order whose terms resemble the residuals of the `blind` outputs."""
    costs = np.add.reduceat(np.log1p(outlook.links.edges[1]), outlook.links.edge_starts)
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
