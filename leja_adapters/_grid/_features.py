"""What the terms below an index suggest about its size.

With c the size of a term's top orthonormal coefficient, two rules are exact for simple models.
The *product rule* c(i) = c(i-a) c(i-b) / c(i-a-b) holds for a product of functions of one input,
and the *geometric rule* c(i) = c(i-a)^2 / c(i-2a) under geometric decay. Everything here is a
logarithm, and each feature is taken relative to the mean product rule, the baseline.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Integers
from ._candidates import AXIS, PAIR, SECOND, Links

_WIDEST = 10.0


@dataclass(frozen=True, eq=False)
class Sample:
    """For each entry of the table of candidates: its baseline, a bound, and named features."""

    baseline: Floats
    ceiling: Floats
    features: dict[str, Floats]


def features(links: Links, logs: Floats, smoothed: Floats) -> Sample:
    """Return the features of each entry, from two readings of log c for each grid row."""
    _, levels, parents, _ = links.edges
    edges, squares = links.edge_starts, links.square_starts
    products, below = _product_rules(links, logs), logs[parents]
    largest = np.maximum.reduceat(below, edges)
    # A term that vanished by accident would send the rules to any height.
    baseline = np.minimum(_mean(products, squares), largest + 1.0)
    guesses = {
        "largest product rule": np.maximum.reduceat(products, squares),
        "smallest product rule": np.minimum.reduceat(products, squares),
        "smoothed product rule": _mean(_product_rules(links, smoothed), squares),
        "geometric rule": _geometric_rule(links, logs),
        "smoothed geometric rule": _geometric_rule(links, smoothed),
        "largest parent": largest,
        "mean parent": _mean(below, edges),
        "smallest parent": np.minimum.reduceat(below, edges),
        "smoothed mean parent": _mean(smoothed[parents], edges),
        "axis trend": _axis_trend(links, smoothed),
    }
    table = {"constant": np.ones(len(baseline))}
    for name, guess in guesses.items():
        table[name] = np.where(np.isnan(guess), 0.0, np.clip(guess - baseline, -_WIDEST, _WIDEST))
    degree, top = np.add.reduceat(levels, edges), np.maximum.reduceat(levels, edges)
    table["shape"] = np.where(links.families == AXIS, 3 / degree, np.log(degree / top))
    return Sample(baseline, largest + 2.0, table)


def _product_rules(links: Links, logs: Floats) -> Floats:
    a, b, ab = links.squares
    return logs[a] + logs[b] - logs[ab]


def _geometric_rule(links: Links, logs: Floats) -> Floats:
    """Return the mean over the inputs at level 2 or more; NaN if there is none."""
    _, _, parents, grandparents = links.edges
    applies = grandparents >= 0
    rules = np.where(applies, 2 * logs[parents] - logs[grandparents], 0.0)
    counts = np.add.reduceat(applies.astype(float), links.edge_starts)
    return np.add.reduceat(rules, links.edge_starts) / np.where(counts > 0, counts, np.nan)


def _axis_trend(links: Links, logs: Floats) -> Floats:
    """Return a guess from the start of each axis; NaN where there is none.

    Along an axis it is the mean decay since level 1. For a pair it is the mean of the two second
    levels, which fits a function of a weighted sum.
    """
    inputs, levels, parents, _ = links.edges
    starts = links.edge_starts
    first, second = np.full((2, int(inputs.max(initial=0)) + 1), np.nan)
    seconds = np.flatnonzero(links.families == SECOND)
    first[inputs[starts[seconds]]] = logs[parents[starts[seconds]]]
    run = seconds[links.rows[seconds] >= 0]
    second[inputs[starts[run]]] = logs[links.rows[run]]

    trend = np.full(len(starts), np.nan)
    along, pairs = links.families == AXIS, links.families == PAIR
    edges = starts[along]
    last = logs[parents[edges]]
    trend[along] = last + (last - first[inputs[edges]]) / (levels[edges] - 2)
    a, b = inputs[starts[pairs]], inputs[starts[pairs] + 1]
    # An input that enters linearly can still interact.
    trend[pairs] = np.maximum((second[a] + second[b]) / 2, first[a] + first[b] - 2.0)
    return trend


def _mean(items: Floats, starts: Integers) -> Floats:
    return np.add.reduceat(items, starts) / np.diff(starts, append=len(items))
