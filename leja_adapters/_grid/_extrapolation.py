"""Terms that were not run but can be foreseen, sign and all.

An admissible term vanishes at every node of the grid, so adding it with a predicted surplus keeps
the interpolant on all runs. Written as divided differences, the surpluses of many models follow
the product and geometric rules of `_features` up to a factor that depends only on the pattern of
the index. That factor is read from the terms that were run, and trusted as far as they agree.
The checks have the last word.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Integers
from ._assessment import Assessment
from ._candidates import AXIS, FIRST
from ._outlook import Outlook
from ._protocol import Index

_FEWEST_EXAMPLES = 3
_LEAST_SHARE = 0.05
_USUAL_TRUST, _TRUST_SPREAD = 0.9, 0.4


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Term k has ``indices[k]``, and ``factors[k]`` times the surplus of row ``sources[k]``.

    Being linear in the surpluses, the terms enter the quadrature weights like any other.
    """

    indices: list[Index]
    sources: Integers
    factors: Floats


def extrapolate(view: Assessment, outlook: Outlook) -> Extrapolation | None:
    """Return the terms worth adding, or None.

    Only a single real output gets any: the factors of several would differ, and they share one
    set of quadrature weights.
    """
    if view.surpluses.shape[1] > 1 or np.iscomplexobj(view.surpluses) or view.check_count < 2:
        return None
    if view.checks_within(100 * view.round_off).all():
        return None
    grid, links = view.grid, outlook.links
    parents, surpluses = links.edges[2], view.surpluses[:, 0]
    ready = np.isfinite(outlook.gains) & np.logical_and.reduceat(
        grid.known[parents], links.edge_starts
    )
    entries = np.flatnonzero(ready)
    norms, forecasts = (
        np.exp(outlook.log_norms[entries]),
        np.exp(outlook.gains[entries]) / view.weights[0],
    )
    terms = np.clip(_predicted(view, outlook)[entries] * norms, -2 * forecasts, 2 * forecasts)

    order = np.argsort(-np.abs(terms), kind="stable")[: len(grid) // 2]
    energy = np.cumsum(terms[order] ** 2)
    if not len(order) or energy[-1] <= _LEAST_SHARE * (forecasts**2).sum():
        return None
    order = order[: 1 + np.searchsorted(energy, 0.99 * energy[-1])]
    indices = [outlook.indices[entry] for entry in entries[order]]
    predicted = terms[order] / norms[order]

    trust = _trust(view, predicted @ grid.basis(view.check_points, indices))
    if trust < 0.4:
        return None
    below = [grid.rows_below(index) for index in indices]
    sources = np.array([max(rows, key=view.sizes.__getitem__) for rows in below])
    return Extrapolation(indices, sources, trust * predicted / surpluses[sources])


def _trust(view: Assessment, added: Floats) -> float:
    """Return the factor to put on terms that add `added` at the checks.

    The checks' own best factor is weighed against the usual one by its standard error, which is
    large when a few checks or other errors dominate.
    """
    weighted = view.check_weights * added
    size = float(weighted @ added)
    if not size:
        return _USUAL_TRUST
    pulls = weighted * (view.residuals[:, 0] - _USUAL_TRUST * added) / size
    share = _TRUST_SPREAD**2 / (_TRUST_SPREAD**2 + float(pulls @ pulls))
    return min(_USUAL_TRUST + share * float(pulls.sum()), 1.0)


def _predicted(view: Assessment, outlook: Outlook) -> Floats:
    """Return the signed surplus to expect of each entry; 0 where the rules give nothing."""
    grid, links = view.grid, outlook.links
    inputs, levels, parents, grandparents = links.edges
    surpluses = np.where(view.sizes > 0, view.surpluses[:, 0] * view.weights[0], 0.0)
    surpluses[0] = 1.0
    a, b, ab = links.squares
    on_axis = np.flatnonzero((links.families <= AXIS) & (links.families != FIRST))
    edges = links.edge_starts[on_axis]
    bends = [grid.axes[j].bend(k) for j, k in zip(inputs[edges], levels[edges], strict=True)]
    with np.errstate(all="ignore"):  # a rule with a vanished term in it is dropped below
        ratios = surpluses[a] * surpluses[b] / surpluses[ab]
        # A ratio is large mostly because its divisor is small by accident: favour small ones.
        inverse = np.nan_to_num(1 / ratios, posinf=0.0, neginf=0.0)
        rules = np.add.reduceat(inverse, links.square_starts)
        rules /= np.add.reduceat(inverse**2, links.square_starts)
        rules[on_axis] = surpluses[parents[edges]] ** 2 / surpluses[grandparents[edges]] * bends
    rules = np.where(np.isfinite(rules) & (links.families != FIRST), rules, 0.0)

    patterns = np.add.reduceat(64 ** (np.minimum(levels, 3) - 1), links.edge_starts)
    examples = (links.rows >= 0) & grid.known[links.rows] & (rules != 0)
    predicted = np.zeros(len(rules))
    for pattern in np.unique(patterns[examples]):
        members = patterns == pattern
        found = surpluses[links.rows[members & examples]] / rules[members & examples]
        factor = np.median(found)
        if len(found) >= _FEWEST_EXAMPLES and factor:
            scatter = 1.5 * np.median(np.abs(found - factor)) * (1 + 2 / len(found))
            predicted[members] = rules[members] * factor / (1 + (scatter / factor) ** 2)
    return predicted / view.weights[0]
