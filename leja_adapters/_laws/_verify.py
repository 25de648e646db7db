"""A table of the law that a library samples from, whatever its density claims.

Where the density is missing or wrong, the distribution function is differentiated.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Floats
from . import _chebyshev as chebyshev
from ._marginal import Density, Function, UnusableLawError
from ._table import DensityTable, Stretch
from ._tabulate import EPS, LEVELS, choose_axis, tabulate

_DRAWS = 10_000
_EXACT = 1e-7
LIBRARY_ERROR = 1e-4
"""A library's rounding, cut-offs and numerical integration can move a probability this far."""
_TAIL = 1e-12
"""A distribution function is accurate to about 1e-16, so smaller tails are mostly rounding."""
_MAX_PANELS = 4000


def verified_table(density: Density) -> tuple[DensityTable, str]:
    """Tabulate a law; return the table and what the user must be told, if anything.

    Most samplers invert the distribution function, so the quantiles decide where the functions of a
    law disagree. The density is preferred when it agrees, since it alone is accurate in the tails.
    """
    if density.trusted:
        return tabulate(density, density.quantile(LEVELS)), density.remark
    log_pdf = density.log_pdf and guarded(density.log_pdf)
    density = replace(density, log_pdf=log_pdf, cdf=guarded(density.cdf))
    quantiles = _quantiles(density)
    table = None
    if density.log_pdf is not None:
        with contextlib.suppress(UnusableLawError):
            table = _with_all_mass(density, quantiles)
    if table is not None and density.integrated:
        if abs(table.cells.total - 1) < LIBRARY_ERROR:
            return table, density.remark
        raise UnusableLawError(f"its density integrates to {table.cells.total:.6g} instead of 1")
    if table is not None and _distance(table, quantiles, LEVELS) < _EXACT:
        if abs(table.cells.total - 1) < LIBRARY_ERROR:
            return table, density.remark
        return table, f"its density integrates to {table.cells.total:.6g}, and was scaled to 1"
    below, doubt = density.cdf(quantiles), ""
    if table is not None and _sampler_follows(table, density, quantiles, below):
        doubt = "its distribution function disagrees with its density"
        return table, f"{doubt}. The density, which its own sampler follows, is used"
    step = 1e-7 * (quantiles[-1] - quantiles[0])
    overshoot = np.maximum(density.cdf(quantiles - step) - LEVELS, LEVELS - below)
    if not overshoot.max() < 1e-3:
        if table is not None and _distance(table, quantiles, LEVELS) < LIBRARY_ERROR:
            return table, "its distribution function disagrees with its density, which is used"
        doubt = "its distribution function disagrees with its quantiles"
        logit = invert(lambda v: density.quantile(special.expit(v)), -36.0, 36.0)
        density = replace(density, cdf=lambda y: special.expit(logit(y)))
    elif table is not None and abs(table.cells.total - 1) < LIBRARY_ERROR:
        # A library's search for quantiles may be coarse, and at a pole they round to the bound.
        distance = _distance(table, quantiles, below)
        if _EXACT < distance < LIBRARY_ERROR and np.isfinite(table.upper - table.lower):
            # A density by differences is blurred at the bounds, and there is no tail to lose.
            with contextlib.suppress(UnusableLawError):
                sharper = _from_cdf(density, quantiles)
                table = sharper if _distance(sharper, quantiles, below) < distance / 100 else table
        if distance < LIBRARY_ERROR:
            return table, density.remark
    if not doubt and density.log_pdf is not None:
        doubt = "its density disagrees with its distribution function"
    remark = f"{doubt}. The law that its own sampler follows is used" if doubt else density.remark
    try:
        return _from_cdf(density, quantiles), remark
    except UnusableLawError:
        if table is None or not (distance := _distance(table, quantiles, LEVELS)) < 0.02:
            raise
    return (
        table,
        f"its distribution function is rough and off by {distance:.1g}. Its density is used",
    )


def _sampler_follows(
    table: DensityTable, density: Density, quantiles: Floats, below: Floats
) -> bool:
    """Return whether a sample sides with the density against a clearly different `cdf`."""
    if density.sample is None or _distance(table, quantiles, below) < 0.01:
        return False
    seen = (density.sample(_DRAWS)[:, None] <= quantiles).mean(axis=0)
    return _distance(table, quantiles, seen) < np.abs(seen - below).max() / 2


def _from_cdf(density: Density, quantiles: Floats) -> DensityTable:
    table = tabulate(differentiate(density, choose_axis(density, quantiles)), quantiles)
    if not abs(table.cells.total - 1) < 1e-3:
        raise UnusableLawError(
            "neither its density nor its distribution function could be integrated: the mass "
            f"came to {table.cells.total:.6g}. Pass a large sample of it instead"
        )
    return table


def _distance(table: DensityTable, points: Floats, probabilities: Floats) -> float:
    """Return the largest difference in probability that the table's narrowest panels leave.

    At a pole one such panel holds much mass, and the table cannot tell where in it.
    """
    step = 1e-13 * table.axis.width + 4e-14 * np.abs(points)
    low, high = (table.tail_masses(points + shift)[0] for shift in (-step, step))
    return float(np.maximum(low - probabilities, probabilities - high).max(initial=0.0))


def _quantiles(density: Density) -> Floats:
    quantiles = density.quantile(LEVELS)
    if not np.isfinite(quantiles).all():
        raise UnusableLawError(
            f"its quantiles at {LEVELS.tolist()} are {quantiles.tolist()}. Check its parameters"
        )
    return np.sort(quantiles)


def _with_all_mass(density: Density, quantiles: Floats) -> DensityTable:
    """Tabulate the density, and look again wherever the distribution function has more mass."""
    table = tabulate(density, quantiles)
    for _ in range(4):
        total = table.cells.total
        if not _EXACT < 1 - total < 0.99:
            break
        levels = np.r_[1e-9, 1e-6, np.linspace(0, 1, 26)[1:-1], 1 - 1e-6, 1 - 1e-9]
        y = table.quantile(levels)
        below = np.r_[0.0, density.cdf(y), 1.0]
        missing = np.diff(below - total * np.r_[0.0, levels, 1.0])
        k = int(np.nan_to_num(missing).argmax())
        if not missing[k] > (1 - total) / 8:
            break
        found = density.quantile(np.linspace(below[k], below[k + 1], 34)[1:-1])
        density = replace(density, landmarks=(*density.landmarks, *found[np.isfinite(found)]))
        table = tabulate(density, quantiles)
        if table.cells.total < total + _EXACT:
            break
    return table


def guarded(function: Function) -> Function:
    """Return a library's function with NaN at the points where it raises."""

    def call(y: Floats) -> Floats:
        try:
            return np.array(np.broadcast_to(function(y.copy()), y.shape), dtype=float)
        except (ArithmeticError, ValueError, RuntimeError, TypeError, AssertionError):
            if len(y) <= 1:
                return np.full(len(y), np.nan)
        return np.concatenate([call(half) for half in np.array_split(y, 2)])

    return call


def differentiate(density: Density, axis: Stretch) -> Density:
    """Return the law with the derivative of its distribution function F as its density.

    The logit of F is fitted piecewise and the pieces are differentiated. Unlike a difference
    quotient this has no step to choose, does not blur kinks, and keeps some accuracy in the tails.
    """

    def cdf(s: Floats) -> Floats:
        return density.cdf(axis.position(s).ravel()).reshape(s.shape)

    low, high = _end(cdf, axis, -1.0), _end(cdf, axis, 1.0)
    marks = axis.stretch(np.array(density.landmarks, dtype=float))
    edges = np.unique(np.r_[np.linspace(low, high, 9), marks[(marks > low) & (marks < high)]])
    edges, slopes, logits = _fit(cdf, axis, edges)

    def log_pdf(y: Floats) -> Floats:
        s = axis.stretch(y)
        inside = np.clip(s, low, high)
        panel = np.searchsorted(edges[1:-1], inside, side="right")
        r = 2 * (inside - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        logit = chebyshev.evaluate(logits, panel, r)
        slope = np.maximum(chebyshev.evaluate(slopes, panel, r), 1e-9 * slopes[0, panel])
        logs = np.log(np.maximum(slope, 0.0)) + special.log_expit(logit) + special.log_expit(-logit)
        # Towards a bound the last slope goes on, which is a power law in y.
        bounded = np.where(s < low, math.isfinite(axis.lower), math.isfinite(axis.upper))
        rate = np.where(np.abs(slope - 1) < 0.05, 1.0, slope)
        fading = np.where(bounded & (np.abs(logit) > 12), rate * np.abs(s - inside), np.inf)
        return logs - np.where(s == inside, 0.0, fading) - axis.log_step(s)

    landmarks = tuple(axis.position(edges).tolist())
    return replace(density, log_pdf=log_pdf, landmarks=landmarks, trusted=True)


def invert(function: Function, low: float, high: float, steps: int = 56) -> Function:
    """Return the inverse of a non-decreasing function on ``[low, high]``, by bisection."""

    def inverse(values: Floats) -> Floats:
        left, right = np.full(values.shape, low), np.full(values.shape, high)
        for _ in range(steps):
            middle = (left + right) / 2
            below = function(middle) <= values
            left, right = np.where(below, middle, left), np.where(below, right, middle)
        return left

    return inverse


def _end(cdf: Function, axis: Stretch, sign: float) -> float:
    """Return the s on one side beyond which the mass is `_TAIL`."""
    bound = axis.upper if sign > 0 else axis.lower
    limit = 600.0
    if math.isfinite(bound) and bound:
        near = bound - sign * min(1e-12 * abs(bound), 1e-3 * abs(axis.centre - bound))
        limit = abs(float(axis.stretch(np.array([near]))[0]))

    def tail(distance: float) -> float:
        below = float(cdf(np.array([sign * distance]))[0])
        return 1 - below if sign > 0 else below

    inner, outer = 0.0, 1e-3
    while tail(outer) > _TAIL:
        if outer == limit:
            if tail(outer) > 1e-3:
                raise UnusableLawError(
                    f"its distribution function misses {(sign + 1) / 2:g} by {tail(outer):.3g} "
                    "at the end of its support"
                )
            return sign * limit
        inner, outer = outer, min(2 * outer, limit)
    for _ in range(48):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if tail(middle) > _TAIL else (inner, middle)
    return sign * inner


def _fit(cdf: Function, axis: Stretch, edges: Floats) -> tuple[Floats, Floats, Floats]:
    """Return panel edges and the series of the derivative of logit F, and of logit F."""
    left, right = edges[:-1], edges[1:]
    before, count = np.full(len(left), np.inf), 0
    done: list[tuple[Floats, Floats, Floats]] = []
    shortest = 1e-9 * min(float(edges[-1] - edges[0]), 1.0)
    while len(left):
        s = chebyshev.spread(left, right)
        below = cdf(s)
        if not (np.isfinite(below).all() and np.diff(below, axis=0).min() > -1e-6):
            raise UnusableLawError("its distribution function is undefined or falls somewhere")
        logits = special.logit(np.clip(below, _TAIL / 10, 1 - _TAIL / 10))
        series = chebyshev.fit(logits)
        tail = np.maximum(np.minimum(below, 1 - below), _TAIL / 10)
        error = np.abs(series[-3:]).max(axis=0)
        blur = (np.abs(axis.position(s)) * np.exp(-axis.log_step(s))).max(axis=0)
        rise = logits[-1] - logits[0]
        noise = 4 * EPS * (1 / tail.min(axis=0) + 8 + blur * rise / (right - left))
        accept = (error <= noise) & (rise < 6)
        if done:
            stuck = (error > before / 3).reshape(2, -1).all(axis=0)
            accept |= np.tile(stuck, 2) & (error * tail.max(axis=0) < 1e-9) & (error < 1e-3 * rise)
        accept |= right - left < np.maximum(shortest, 1e3 * EPS * blur)
        accept |= count + 2 * len(left) > _MAX_PANELS
        # Across a kink or a jump of F only the mean slope is reliable.
        rough = error > 1e-4 * rise
        series[:, rough] = 0.0
        series[0, rough], series[1, rough] = (logits[0] + rise / 2)[rough], rise[rough] / 2
        slopes = chebyshev.DERIVATIVE @ series * (2 / (right - left))
        slopes[:, below[-1] - below[0] <= 2 * EPS] = 0.0
        done.append((left[accept], slopes[:, accept], series[:, accept]))
        count += int(accept.sum())
        left, right, before = left[~accept], right[~accept], np.tile(error[~accept], 2)
        left, right = np.r_[left, (left + right) / 2], np.r_[(left + right) / 2, right]
    starts, slopes, series = (np.concatenate(parts, axis=-1) for parts in zip(*done, strict=True))
    order = np.argsort(starts)
    return np.r_[starts[order], edges[-1]], slopes[:, order], series[:, order]
