"""Predicting the contribution |s_i| ||L_i|| of an index from the terms below it.

With c the size of a term's top orthonormal coefficient, two rules hold for simple models:
c(i) = c(i-a) c(i-b) / c(i-a-b) for a product of functions of one input, and
c(i) = c(i-a)^2 / c(i-2a) under geometric decay. Either alone can be far off. So log c(i) is
regressed on both and on the parents' sizes, separately for each family of indices. The fit
starts from a prior and learns the model at hand from the runs so far.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Flags, Floats, Integers
from ._candidates import AXIS, FIRST, HIGHER, PAIR, PLANE, SECOND, Links

PRIOR = {f: np.zeros(12) for f in (SECOND, AXIS, PAIR, PLANE, HIGHER)}
PRIOR = {k: np.array(v) for k, v in {1: [-2.2, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.03, 0.0], 2: [0.69, 0.0, 0.0, 0.43, 0.0, 0.0, 0.0, -0.68, 0.22, 0.22, 0.15, 0.49], 3: [-0.73, 0.0, 0.0, 0.0, 0.3, -0.21, 0.29, -0.51, 0.0, -0.21, 0.0, 0.48], 4: [0.11, 0.25, 0.25, -0.3, -0.06, -0.77, 0.05, 0.36, 0.01, 0.74, 0.5, 0.0], 5: [0.36, -0.21, -0.09, -0.11, -0.04, -0.89, 0.27, -0.21, 0.6, 0.79, 0.12, 0.0]}.items()}
_WIDEST = 10.0
STIFFNESS = np.array([1.5, *[40.0] * 11])
TUNE = dict(power=1.0, cap=4.0, steps=3, pair=0.8)


@dataclass(frozen=True, eq=False)
class Sample:
    """The regression's data: one row for each entry of the table."""

    baseline: Floats
    features: Floats


def features(links: Links, logs: Floats, smooth: Floats) -> Sample:
    """Return the mean product rule and the features of each entry, from log c of each grid row."""
    inputs, levels, parents, grandparents = links.edges
    a, b, ab = links.squares
    squares = _counts(links.square_starts, a)
    ratios = logs[a] + logs[b] - logs[ab]
    baseline = np.add.reduceat(ratios, links.square_starts) / squares
    below, starts = logs[parents], links.edge_starts
    edges = _counts(starts, below)
    has_line = grandparents >= 0
    lines = np.add.reduceat(np.where(has_line, 2 * below - logs[grandparents], 0.0), starts)
    line_counts = np.add.reduceat(has_line.astype(float), starts)
    table = np.zeros((12, len(baseline)))
    table[0] = 1.0
    table[1] = np.maximum.reduceat(ratios, links.square_starts)
    table[2] = np.minimum.reduceat(ratios, links.square_starts)
    table[3] = np.where(line_counts > 0, lines / np.maximum(line_counts, 1), baseline)
    table[4] = np.maximum.reduceat(below, starts)
    table[5] = np.add.reduceat(below, starts) / edges
    table[6] = np.minimum.reduceat(below, starts)
    table[8] = np.add.reduceat(smooth[a] + smooth[b] - smooth[ab], links.square_starts) / squares
    table[9] = np.add.reduceat(smooth[parents], starts) / edges
    sl = np.add.reduceat(np.where(has_line, 2 * smooth[parents] - smooth[grandparents], 0.0), starts)
    table[10] = np.where(line_counts > 0, sl / np.maximum(line_counts, 1), baseline)
    # A term that vanished by accident would send the rules to any height.
    baseline = np.minimum(baseline, table[4] + 1.0)
    degree = np.add.reduceat(levels, starts)
    table[11] = baseline
    ax = links.families == AXIS
    first = np.zeros(int(inputs.max()) + 1)
    f = (links.families == SECOND)
    first[inputs[starts[f]]] = below[starts[f]]
    table[11, ax] = (table[9] + (table[9] - first[inputs[starts]]) / np.maximum(degree - 2, 1))[ax]
    second = np.full(len(first), np.nan)
    second[inputs[starts[f]]] = np.where(links.rows[f] >= 0, smooth[links.rows[f]], np.nan)
    pr = links.families == PAIR
    h = np.add.reduceat(second[inputs], starts) / 2
    table[11, pr] = np.where(np.isnan(h), baseline, h)[pr]
    table[1:] = np.clip(table[1:] - baseline, -_WIDEST, _WIDEST)
    table[7] = np.log(degree / np.maximum.reduceat(levels, starts))
    table[7, ax] = 3 / degree[ax]
    return Sample(baseline, table.T)


def forecast(links: Links, sample: Sample, observed: Floats, seen: Flags) -> Floats:
    """Return the log of the expected c of each entry; `observed` is log c where `seen`."""
    predicted = np.zeros(len(observed))
    for family, prior in PRIOR.items():
        members = np.flatnonzero(links.families == family)
        table, baseline, runs = sample.features[members], sample.baseline[members], seen[members]
        fitted = _regress(table[runs], (observed[members] - baseline)[runs], prior)
        predicted[members] = baseline + table @ fitted
    pairs = np.flatnonzero(links.families == PAIR)
    inputs = links.edges[0][links.edge_starts[pairs] + np.arange(2)[:, None]]
    predicted[pairs] += _affinities(inputs, (observed - predicted)[pairs], seen[pairs])
    predicted[links.families == FIRST] = 0.0
    return predicted


def _pull(residuals: Floats) -> Floats:
    """The score of a gamma regression, which fits the mean of c and not of log c.

    It is at least -1, so a surplus that vanishes cannot drag the fit away; it is capped above.
    """
    p = TUNE["power"]
    return np.expm1(np.minimum(p * residuals, np.log1p(p * TUNE["cap"]))) / p


def _regress(table: Floats, targets: Floats, prior: Floats) -> Floats:
    fitted = prior
    if len(targets):
        inverse = np.linalg.inv(table.T @ table + np.diag(STIFFNESS))
        for _ in range(int(TUNE["steps"])):
            slope = _pull(targets - table @ fitted) @ table - STIFFNESS * (fitted - prior)
            fitted = fitted + inverse @ slope
    return fitted


def _affinities(inputs: Integers, residuals: Floats, seen: Flags) -> Floats:
    """Return a correction for each pair, from how readily each of its two inputs interacts."""
    if not seen.any():
        return np.zeros(len(seen))
    runs, size = inputs[:, seen], int(inputs.max()) + 1
    counts = np.bincount(runs.ravel(), minlength=size)
    effects = np.zeros(size)
    for _ in range(8):
        pulls = np.tile(_pull(residuals[seen] - effects[runs].sum(axis=0)), 2)
        slope = np.bincount(runs.ravel(), pulls, size) - TUNE["pair"] * effects
        effects += 0.6 * slope / (counts + TUNE["pair"])
    return effects[inputs].sum(axis=0)


def _counts(starts: Integers, items: Floats) -> Integers:
    return np.diff(starts, append=len(items))
