"""Counting the draws in an event, and how far the surrogate's error could move that count.

A sampled point is ambiguous if its value is within two standard errors of a threshold. The bounds
put all such points outside the event, and then all inside, so they hold however the errors at
different points are related.

Most draws of a large sample are decided without evaluating the surrogate.
Inside a box of the normal scores z, each factor of a term is at most a constant times
exp(a z_j^2). So a few leading terms, at inputs read from a table, differ from the surrogate by at
most a known *slack* times exp(a |z|^2). A draw that is further than this from every threshold is
counted at once, and the count is the one that evaluating every draw would give.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import ndtr

from .._arrays import BLOCK_ENTRIES, COMPUTED_ROUND_OFF, HUGE, SAMPLE, TINY, Flags, Floats, Integers
from .._inputs import JointLaw
from .._laws import NORMAL
from .._polynomial import Evaluator, downward_closure, term_positions
from .._reliability import Thresholds
from ._sampling import block_size, paced_blocks

_STANDARD_ERRORS = 2.0
# The error at a point costs several evaluations, so it is found only for the points nearest to a
# threshold: so many in each block, doubled while the further half holds an ambiguous one.
_NEAREST = 128
_MOST_WORK = 200_000  # After so many such points, the blocks examined stand for the rest.
_LARGEST_SHAPE = 10.0  # In the bulk, the error is taken to stay below so many times its RMS.

_UNSCREENED = 2**21  # So many draws are a fair sample for the watcher, and repay no screen.
_SCREENED = 200  # With more inputs or outputs, a screen seldom decides a draw.
# The reach of the box, and a. Growth with |z| tightens the bound, but only in few inputs.
_SHAPES = (3.0, 0.0), (4.0, 0.0), (4.5, 0.1), (4.5, 0.2), (4.5, 0.3)
_SIZES = 4, 16, 40, 100  # So many leading terms are tried. More need less slack, and take longer.
_CELLS = 4096  # A table of so many cells stays in the cache.
_SAFETY = 1.05  # Bounds that were read at finitely many points are widened by this.
# An input's exact map and its table cost as much as so many terms.
_INPUT_COST, _TABLE_COST = 25.0, 6.0


class Ambiguity:
    """Watches a sample for the events ``low < f < high``. Arrays are ``(events, m)``."""

    def __init__(
        self,
        low: Floats,
        high: Floats,
        estimate: Floats,
        noise: Floats,
        shape: Callable[[Floats], Floats],
        unseen: Floats | float = 0.0,
    ) -> None:
        """The standard error is `estimate` times `shape`; an estimate of 0 leaves an output out.

        A share `unseen` of the points counts as ambiguous wherever it lies.
        """
        self._unseen = unseen
        self._low, self._high, self._noise, self._shape = low, high, noise, shape
        self._is_unknown = np.isinf(estimate)
        self._margin = _STANDARD_ERRORS * np.where(self._is_unknown, 0.0, estimate)
        self.reach = _LARGEST_SHAPE * self._margin
        """How far from a threshold a point in the bulk of the law may be ambiguous."""
        self._lost, self._gained, self._shift = np.zeros((3, *low.shape))
        self._examined = self._work = self._noisy = 0

    def watch(self, t: Floats, values: Floats, drawn: int | None = None) -> None:
        """Take a block of standardised points, and the values there.

        They may be what is left of `drawn` points, without those beyond `reach` of a threshold.
        """
        if self._noise.any() and self._noisy * values.shape[1] < BLOCK_ENTRIES:
            self._watch_noise(values)
        if self._work > _MOST_WORK:
            return
        self._examined += drawn or len(t)
        if not (self._margin.any() and len(t)):
            return
        distances = self._distances(values)
        done, count = 0, _NEAREST
        order = np.argpartition(distances, min(count, len(t) - 1))
        while done < len(t):
            rows = order[done:count]
            is_ambiguous = self._count(t[rows], values[rows])
            self._work += len(rows)
            if not (is_ambiguous & (distances[rows] >= np.median(distances[order[:count]]))).any():
                break
            if not done:
                order[count:] = order[count:][np.argsort(distances[order[count:]])]
            done, count = count, 2 * count

    def shares(self) -> tuple[Floats, Floats]:
        """Return the share of all points that may be wrongly in each event, and wrongly outside."""
        lost, gained = (
            count / max(self._examined, 1) + self._unseen for count in (self._lost, self._gained)
        )
        return np.where(self._is_unknown, 1.0, lost), np.where(self._is_unknown, 1.0, gained)

    def noise_effect(self) -> Floats:
        """Return what normal noise of the measured size adds to each probability."""
        return self._shift / max(self._noisy, 1)

    def _distances(self, values: Floats) -> Floats:
        """Return how near each point is to a threshold, in margins."""
        scale = np.divide(
            1, self._margin, out=np.full(len(self._margin), np.inf), where=self._margin > 0
        )
        distances = np.full(len(values), np.inf)
        with np.errstate(invalid="ignore"):  # an exact output that lies on its threshold
            for threshold in (*self._low, *self._high):
                if np.isfinite(threshold).any():
                    nearest = np.fmin.reduce(np.abs(values - threshold) * scale, axis=1)
                    np.fmin(distances, nearest, out=distances)
        return distances

    def _count(self, t: Floats, values: Floats) -> Flags:
        margins, values = (self._margin * self._shape(t))[:, None], values[:, None]
        depths = np.minimum(values - self._low, self._high - values)
        is_ambiguous = np.abs(depths) < margins
        self._lost += (is_ambiguous & (depths > 0)).sum(axis=0)
        self._gained += (is_ambiguous & (depths <= 0)).sum(axis=0)
        return np.asarray(is_ambiguous.any(axis=(1, 2)))

    def _watch_noise(self, values: Floats) -> None:
        noisy = self._noise > 0
        low, high, own = self._low[:, noisy], self._high[:, noisy], values[:, None, noisy]
        blurred = ndtr((own - low) / self._noise[noisy]) - ndtr((own - high) / self._noise[noisy])
        self._shift[:, noisy] += (blurred - ((own > low) & (own < high))).sum(axis=0)
        self._noisy += len(values)


class JointAmbiguity(Ambiguity):
    """Watches for one event of several outputs, in values that are NaN where one is absent.

    The values have a column for each of the `thresholds`, as the other arrays have an entry.
    """

    def __init__(
        self,
        thresholds: Thresholds,
        estimate: Floats,
        noise: Floats,
        shape: Callable[[Floats], Floats],
        unseen: float,
    ) -> None:
        super().__init__(np.zeros((1, 1)), np.zeros((1, 1)), estimate, noise, shape, unseen)
        self._thresholds, self._is_unknown = thresholds, np.array([self._is_unknown.any()])
        self._random = np.random.default_rng(0)

    def holds(self, values: Floats) -> Flags:
        """Say at which points the event happens."""
        return self._thresholds.join(self._thresholds.margins(values)) < 0

    def allow_for(self, share: float) -> None:
        """Count a further share of the points as ambiguous."""
        self._unseen += share

    def _distances(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):  # An exact output is never in doubt.
            scores = self._thresholds.margins(values) / np.maximum(self._margin, TINY)
        scores[:, self._margin == 0] += HUGE * (scores[:, self._margin == 0] == 0)
        return np.abs(self._thresholds.join(scores))

    def _count(self, t: Floats, values: Floats) -> Flags:
        margins, band = self._thresholds.margins(values), self._margin * self._shape(t)
        inside, surely, maybe = (
            self._thresholds.join(margins + np.multiply.outer([0, 1, -1], band)) < 0
        )
        self._lost += np.count_nonzero(inside & ~surely)
        self._gained += np.count_nonzero(maybe & ~inside)
        return maybe & ~surely

    def _watch_noise(self, values: Floats) -> None:
        outputs = np.unique(self._thresholds.outputs, return_inverse=True)[1]
        draws = self._random.standard_normal(values.shape)[:, outputs]
        self._shift += self.holds(values + self._noise * draws).sum() - self.holds(values).sum()
        self._noisy += len(values)


def count_between(
    law: JointLaw,
    evaluator: Evaluator,
    low: Floats,
    high: Floats,
    n: int,
    rng: np.random.Generator,
    watcher: Ambiguity,
) -> Integers:
    """Count, for each output, the draws out of `n` that lie strictly between two thresholds."""
    hits, size = np.zeros(len(low), dtype=np.int64), block_size(law, evaluator)
    is_small = max(law.dimension, len(low)) <= _SCREENED
    screen, held, drawn = None, [], 0
    for block in paced_blocks(n, size):
        if block.start == _UNSCREENED and n >= 2 * _UNSCREENED and is_small:
            screen = best_screen(law, evaluator, low, high, watcher.reach)
        z = rng.standard_normal((law.dimension, block.stop - block.start))
        drawn += z.shape[1]
        if screen is not None:
            is_open, are_hits = screen.sort(z, low, high, watcher.reach)
            hits += np.count_nonzero(are_hits, axis=0)
            held.append(z[:, is_open])
            if block.stop < n and sum(part.shape[1] for part in held) < size // 2:
                continue
            z, held = np.hstack(held), []
        t = law.from_normal(z)
        values = evaluator(t)
        watcher.watch(t, values, drawn)
        hits += np.count_nonzero((values > low) & (values < high), axis=0)
        drawn = 0
    return hits


class Screen:
    """The `size` leading terms of a polynomial, with their slack for this box and `growth` a."""

    def __init__(
        self, law: JointLaw, evaluator: Evaluator, reach: float, growth: float, size: int
    ) -> None:
        self._law, self._reach, self._growth = law, reach, growth
        polynomial, words = evaluator.polynomial, evaluator.factors.words
        scores = np.linspace(-reach, reach, _CELLS + 1)
        edges = law.from_normal(np.tile(scores, (law.dimension, 1)))
        self._tables = np.ascontiguousarray((edges[1:] + edges[:-1]).T / 2)
        # A table for a discrete input would be wrong by a whole step, so that is mapped exactly.
        measures = [variable.measure for variable in law.variables]
        is_tabled = np.array([not m.discrete and m is not NORMAL for m in measures])
        largest, steps = _factor_bounds(evaluator, edges, np.exp(-growth * scores**2))
        steps *= is_tabled[evaluator.factors.inputs]

        sizes = np.abs(polynomial.surpluses)
        bounds = sizes * largest[words].prod(axis=1)[:, None]
        shares = (bounds / np.maximum(bounds[1:].sum(axis=0), TINY)).max(axis=1)
        leading = downward_closure(polynomial.indices[np.argsort(-shares, kind="stable")[:size]])
        rows = term_positions(polynomial.indices, leading)
        misread = sizes[rows] * (largest + steps)[words[rows]].prod(axis=1)[:, None]
        bounds[rows] = misread - bounds[rows]
        self._slack = _SAFETY * bounds.sum(axis=0) + COMPUTED_ROUND_OFF * sizes[0]
        self._evaluator = Evaluator(
            replace(polynomial, indices=leading, surpluses=polynomial.surpluses[rows])
        )
        self._inputs = [(j, is_tabled[j]) for j in np.flatnonzero(leading.any(axis=0)).tolist()]
        self.cost = len(rows) + _TABLE_COST * len(self._inputs)

    def __call__(self, z: Floats) -> tuple[Floats, Floats]:
        """Return rough values at the draws ``(d, n)``, and bounds on their errors, ``(n, m)``."""
        t = np.empty(z.shape)
        for j, is_tabled in self._inputs:
            if is_tabled:
                cells = (z[j] + self._reach) * (_CELLS / (2 * self._reach))
                self._tables[j].take(cells.astype(np.intp), out=t[j], mode="clip")
            else:
                t[j] = self._law.variables[j].measure.from_normal(z[j])
        errors = np.outer(np.exp(self._growth * np.einsum("dn,dn->n", z, z)), self._slack)
        errors[(z.max(axis=0) > self._reach) | (z.min(axis=0) < -self._reach)] = np.inf
        return self._evaluator(t.T), errors

    def sort(self, z: Floats, low: Floats, high: Floats, gap: Floats) -> tuple[Flags, Flags]:
        """Return which draws need evaluating, and which of the others are hits, ``(n, m)``.

        Those within `gap` of a threshold need it too.
        """
        values, errors = self(z)
        depths = np.minimum(values - low, high - values)
        is_open = ~np.asarray((np.abs(depths) > errors + gap).all(axis=1))
        return is_open, (depths > 0) & ~is_open[:, None]


def best_screen(
    law: JointLaw, evaluator: Evaluator, low: Floats, high: Floats, gap: Floats
) -> Screen | None:
    """Return the screen that saves most work, if any saves half."""
    full = len(evaluator.surpluses) + _INPUT_COST * law.dimension
    z = np.random.default_rng(0).standard_normal((law.dimension, 2 * SAMPLE))
    best, least = None, full / 2
    with np.errstate(over="ignore", invalid="ignore"):  # An infinite slack decides nothing.
        for shape, size in product(_SHAPES, _SIZES):
            screen = Screen(law, evaluator, *shape, size)
            cost = screen.cost + full * screen.sort(z, low, high, gap)[0].mean()
            if cost < least:
                best, least = screen, cost
    return best


def _factor_bounds(evaluator: Evaluator, edges: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the largest size of each factor, and its largest change in a cell, times `weights`."""
    values = np.empty((3, evaluator.factors.count, _CELLS))
    middles = (edges[1:] + edges[:-1]) / 2  # A cell may hold a gap of the law, or several atoms.
    for points, table in zip((edges[:-1], middles, edges[1:]), values, strict=True):
        evaluator.factors.fill(points, table)
    weights = np.maximum(weights[1:], weights[:-1])
    largest = (np.abs(values).max(axis=0) * weights).max(axis=1)
    return largest, (np.ptp(values, axis=0) * weights).max(axis=1)
