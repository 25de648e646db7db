"""Adaptive piecewise polynomial fit of a log density, from bound to bound or far into the tails."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats
from . import _chebyshev as chebyshev
from ._marginal import Density, Function, UnusableLawError
from ._table import DensityTable, Stretch

DEPTH = 690.0
"""Tails are followed until the density has fallen to exp(-DEPTH), where doubles give out."""
EPS = float(np.finfo(float).eps)
LEVELS = np.array([1e-4, 0.02, 0.25, 0.5, 0.75, 0.98, 1 - 1e-4])
_MAX_PANELS = 20_000
_NEGLIGIBLE = -32.0
"""No statistic can see a mass whose logarithm is below this."""


class _Panels(NamedTuple):
    left: Floats
    right: Floats
    coefficients: Floats
    empty: Flags
    error: Floats
    log_mass: Floats


def tabulate(density: Density, quantiles: Floats) -> DensityTable:
    """Fit the table of a density, starting from panels between its `quantiles` at `LEVELS`."""
    log_pdf = density.log_pdf
    if log_pdf is None:
        raise UnusableLawError("it has no density")
    axis = choose_axis(density, quantiles)
    marks = axis.stretch(np.r_[quantiles, density.landmarks])
    marks = np.unique(np.r_[marks[np.abs(marks) < DEPTH], 0.0])
    quartiles = axis.stretch(quantiles[[2, 4]])
    unit = float(quartiles[1] - quartiles[0]) if np.isfinite(quartiles).all() else 1.0
    unit = min(unit, 1.0) if unit > 0 else 1.0
    (low, low_open), (high, high_open) = (
        _walk(log_pdf, axis, sign, unit, float((sign * marks).max())) for sign in (-1.0, 1.0)
    )
    marks = marks[(marks > low[-1]) & (marks < high[-1])]
    edges = np.unique(np.r_[low, marks, high])
    panels = _refine(log_pdf, axis, edges[np.r_[True, np.diff(edges) > 1e-13 * unit]], unit)
    _weigh_poles(density.cdf, axis, panels)
    return _assemble(axis, panels, (low_open, high_open))


def choose_axis(density: Density, quantiles: Floats) -> Stretch:
    """Return the axis of a law with these `quantiles` at `LEVELS`."""
    lower, upper = float(density.lower), float(density.upper)
    first, centre, third = quantiles[2:5].tolist()
    width = third - first
    if width <= 1e-7 * (quantiles[-2] - quantiles[1]) and width <= 1e-6 * abs(centre):
        width = float(quantiles[-1] - quantiles[0])  # Half the mass is on one point.
    if not (lower < upper and math.isfinite(centre) and 0 <= width < math.inf):
        raise UnusableLawError(
            f"its quartiles are {first}, {centre} and {third} and its support is "
            f"[{lower}, {upper}]. Check its parameters"
        )
    if width <= 64 * EPS * abs(centre):
        raise UnusableLawError(
            f"its spread, {width:.3g}, is lost in the rounding of its median, {centre:.17g}. "
            "Give the difference from that value as the input, or a number for a fixed input"
        )
    if min(centre - lower, upper - centre) <= 1e-9 * abs(centre):
        if upper - lower < math.inf:
            centre = (lower + upper) / 2
        elif min(centre - lower, upper - centre) <= 1e-3 * width:
            centre = lower + width if math.isfinite(lower) else upper - width
    return Stretch(lower, upper, centre, width)


def _walk(
    log_pdf: Function, axis: Stretch, sign: float, unit: float, marked: float
) -> tuple[Floats, bool]:
    """Step outwards until the density gives out; return the steps and whether mass lies beyond.

    Steps come a few at a time, since some libraries hang or raise far past the last mass.
    """
    bound = axis.upper if sign > 0 else axis.lower
    if math.isinf(bound):
        last = sign * 1e290 * min(1.0, axis.width)
    else:
        # Closer to a bound than this, rounding y changes its distance from the bound too much.
        room = abs(axis.centre - bound)
        last = bound - sign * min(max(1e-11 * abs(bound), 1e-290 * max(room, 1.0)), 1e-3 * room)
    limit = min(abs(float(axis.stretch(np.array([last]))[0])), DEPTH)
    steps = 2 * unit * 1.7 ** np.arange(80)
    steps = np.r_[steps[steps < limit / 1.2], limit]

    logs, alive = np.empty(0), np.empty(0, dtype=bool)
    while len(logs) < len(steps):
        ahead = steps[len(logs) : len(logs) + (7 if math.isfinite(bound) else 3)]
        more, _, are_alive = _probe(log_pdf, axis, sign * ahead)
        logs, alive = np.r_[logs, more], np.r_[alive, are_alive]
        for k in range(len(logs)):
            if steps[k] > marked and not alive[k]:
                inner = max(marked, steps[k - 1] if k else 0.0)
                end, beyond = _last_alive(log_pdf, axis, sign, inner, float(steps[k]))
                return sign * np.r_[steps[steps < end - 0.2 * (end - inner)], end], beyond
            if k >= 2 and steps[k - 1] > max(marked, 25.0) and math.isfinite(bound):
                slopes = np.diff(logs[k - 2 : k + 1]) / np.diff(steps[k - 2 : k + 1])
                if abs(slopes[1] - slopes[0]) < 1e-9:
                    return sign * steps[:k], True
    return sign * steps, True


def _probe(log_pdf: Function, axis: Stretch, s: Floats) -> tuple[Floats, Floats, Flags]:
    """Return the log density per unit of y and per unit of s, and where doubles hold both."""
    logs = log_pdf(axis.position(s))
    masses = logs + axis.log_step(s)
    return logs, masses, (np.minimum(logs, masses) > -DEPTH) & (logs < math.inf)


def _last_alive(
    log_pdf: Function, axis: Stretch, sign: float, inner: float, outer: float
) -> tuple[float, bool]:
    """Find where the density gives out, and whether it fades there or ends abruptly."""
    mass = 0.0
    for _ in range(3):
        distance = np.linspace(inner, outer, 13)
        logs, masses, alive = _probe(log_pdf, axis, sign * distance)
        k = int(np.flatnonzero(alive[:-1])[-1]) if alive[:-1].any() else 0
        inner, outer, mass = float(distance[k]), float(distance[k + 1]), float(masses[k])
        if -DEPTH < min(mass, logs[k]) < -0.9 * DEPTH or logs[k + 1] == math.inf:
            return inner, True
    bound = axis.upper if sign > 0 else axis.lower
    # Near a bound a library's formula may break down in rounding before the law ends.
    faded = mass < (2 * _NEGLIGIBLE if math.isinf(bound) else _NEGLIGIBLE) or inner > 15
    return (inner, True) if faded and math.isfinite(mass) else (outer, False)


def _refine(log_pdf: Function, axis: Stretch, edges: Floats, unit: float) -> _Panels:
    """Halve panels until each is resolved, shows only the library's noise, or holds no mass."""
    left, right = edges[:-1], edges[1:]
    before = np.full(len(left), np.inf)
    done: list[_Panels] = []
    count = splits = 0
    for generation in range(200):
        panels, noise = _fit(log_pdf, axis, left, right, unit)
        error, mass = panels.error, np.exp(np.minimum(panels.log_mass, 0.0))
        resolved = error <= noise
        if generation:
            # A kink or a jump spoils one half of a panel; noise spoils both as much as the whole.
            stuck = (error > before / 6).reshape(2, -1).all(axis=0)
            # Loud noise cannot be told from many kinks, except that splitting it never ends.
            loud = min(1e-7 * max(splits / 100, 1.0) ** 3, 1e-3)
            resolved |= np.tile(stuck, 2) & ((error < loud) | (error * mass < 1e-4 * loud))
            splits += int(stuck.sum())
        resolved |= (
            (error * mass < 1e-16) & (generation >= 3) & ((error < 1e-6) | (generation >= 6))
        )
        y = axis.position(np.array([left, right]))
        narrow = right - left <= 64 * EPS * np.maximum(np.abs(left), 0.1 * unit)
        narrow |= y[1] - y[0] <= 64 * EPS * np.abs(y[0])
        faint = panels.log_mass < -0.85 * DEPTH
        lost = (panels.log_mass < 2 * _NEGLIGIBLE) & (generation >= 6)
        accept = narrow | np.where(panels.empty, faint | lost, resolved)
        count += int(accept.sum())
        if count + 2 * int((~accept).sum()) > _MAX_PANELS:
            accept[:] = True
        done.append(_Panels._make(field[..., accept] for field in panels))
        if accept.all():
            break
        left, right, before = left[~accept], right[~accept], np.tile(error[~accept], 2)
        middle = (left + right) / 2
        left, right = np.r_[left, middle], np.r_[middle, right]
    joined = [np.concatenate(fields, axis=-1) for fields in zip(*done, strict=True)]
    order = np.argsort(joined[0])
    return _Panels(*(field[..., order] for field in joined))


def _fit(
    log_pdf: Function, axis: Stretch, left: Floats, right: Floats, unit: float
) -> tuple[_Panels, Floats]:
    """Fit each panel; also return the error that rounding explains."""
    s, half = chebyshev.spread(left, right), (right - left) / 2
    y = axis.position(s)
    # The ends are sampled just inside, so that a jump on an edge belongs to neither panel.
    inset = 8 * EPS * np.maximum(np.abs(y), np.exp(axis.log_step(s)) * np.maximum(np.abs(s), unit))
    y[0] += np.minimum(inset[0], (y[1] - y[0]) / 2)
    y[-1] -= np.minimum(inset[-1], (y[-1] - y[-2]) / 2)
    logs = log_pdf(y.ravel()).reshape(y.shape)
    steps = axis.log_step(s)
    valid = (logs + steps > -DEPTH - 15) & (logs < math.inf)
    log_mass = np.where(valid, logs + steps, -np.inf).max(axis=0) + np.log(2 * half)
    broken = np.asarray(~valid.all(axis=0))
    logs = np.where(broken, 0.0, logs)
    # The library saw the rounded y. Move each value along the curve to the point intended.
    offset = np.clip((s - axis.stretch(y)) / half, -1e-3, 1e-3)
    coefficients = chebyshev.fit(logs)
    for _ in range(3 if np.abs(offset).max() > 1e-9 else 1):
        slopes = chebyshev.VALUES @ (chebyshev.DERIVATIVE @ coefficients)
        coefficients = chebyshev.fit(logs + slopes * offset)
    error = np.abs(coefficients[-3:]).max(axis=0)
    blur = np.abs(slopes).min(axis=0) / half * (np.abs(y) * np.exp(-steps)).max(axis=0)
    noise = EPS * (16 + 4 * np.abs(logs).max(axis=0) + 2 * blur)
    # A polynomial through a jump or a pole overshoots; a constant cannot.
    rough = error > 1e-2
    coefficients[:, rough] = 0.0
    coefficients[0, rough] = np.median(logs[:, rough], axis=0)
    return _Panels(left, right, coefficients, broken, error, log_mass), noise


def _weigh_poles(cdf: Function, axis: Stretch, panels: _Panels) -> None:
    """Give the last, unresolvable panels at an inner pole the mass that `cdf` says they hold."""
    width = panels.right - panels.left
    poles = (panels.empty | (panels.error > 1e-2)) & (panels.log_mass > -28) & (width < 1e-9)
    if poles.any():
        left, right = axis.position(panels.left[poles]), axis.position(panels.right[poles])
        masses = cdf(right) - cdf(left)
        found = np.flatnonzero(poles)[masses > 1e-14]
        logs = np.log(masses[masses > 1e-14] / width[found]) - axis.log_step(panels.left[found])
        panels.coefficients[:, found], panels.empty[found] = 0.0, False
        panels.coefficients[0, found] = logs


def _assemble(axis: Stretch, panels: _Panels, beyond: tuple[bool, bool]) -> DensityTable:
    """Drop what is only noise at either end, and work out how the law goes on from there."""
    solid = np.flatnonzero(~panels.empty & (panels.log_mass > _NEGLIGIBLE))
    if not len(solid):
        raise UnusableLawError("its density is zero or undefined everywhere")
    bad = np.flatnonzero(panels.empty | (panels.error > 1e-3))
    first = int(bad[bad < solid[0]].max(initial=-1)) + 1
    last = int(bad[bad > solid[-1]].min(initial=len(panels.left))) - 1
    keep = np.arange(first, last + 1)
    keep = keep[~(panels.empty[keep] & panels.empty[keep - 1] & (keep > first))]
    edges = np.r_[panels.left[keep], panels.right[last]]
    coefficients = np.ascontiguousarray(panels.coefficients[:, keep])
    bounds, rates = [axis.lower, axis.upper], [math.inf, math.inf]
    draft = DensityTable(
        axis, edges, coefficients, panels.empty[keep], (math.inf, math.inf), *bounds
    )
    for side, sign in enumerate((-1.0, 1.0)):
        end, finite = float(edges[-side]), math.isfinite(bounds[side])
        step = min(1.0, abs(end) / 8, 0.3 * abs(end - edges[1 - 3 * side]) + 0.2)
        s = end - sign * step * np.array([2.0, 1.0, 0.0])
        masses = draft.log_mass(np.searchsorted(edges[1:-1], s), s)
        whole = last == len(panels.left) - 1 if side else first == 0
        if (whole and beyond[side]) or masses[-1] < _NEGLIGIBLE / 1.3 or abs(end) > 15:
            inner, outer = np.diff(masses - axis.log_step(s)) / max(step, EPS)
            # Near a bound the log density is linear in s but for a term that falls like exp(-|s|).
            slope = outer + (outer - inner) / math.expm1(step) if finite and step else outer
            # A density that has a finite limit at its bound must keep it exactly.
            rate = (1.0 if finite else -1.0) - (float(slope) if abs(slope) > 1e-3 else 0.0)
            rates[side] = rate if rate > 0 else math.inf
        elif finite or masses[-1] > -12:
            bounds[side] = float(axis.position(s[2:])[0])
    return DensityTable(axis, edges, coefficients, draft.empty, (rates[0], rates[1]), *bounds)
