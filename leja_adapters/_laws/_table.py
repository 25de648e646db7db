"""A continuous law as a table of numbers that needs no library, and the table's coordinate."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Flags, Floats, Integers
from . import _chebyshev as chebyshev
from ._marginal import Density

_TINY = 1e-307
_NEWTON_STEPS = 7


@dataclass(frozen=True)
class Stretch:
    """A smooth increasing map y -> s from ``(lower, upper)`` onto the line, 0 at `centre`.

    It is the logarithm of the distance to each finite bound, or asinh if there is none. A power
    law, at a bound or at infinity, has a log density that is linear in s, so one kind of
    polynomial panel serves poles, zeros and heavy tails alike.
    """

    lower: float
    upper: float
    centre: float
    width: float
    """The unit of y on an axis without bounds."""

    @property
    def unbounded(self) -> bool:
        """Say whether neither bound is finite."""
        return self.lower == -math.inf and self.upper == math.inf

    def stretch(self, y: Floats) -> Floats:
        """Return s at `y`: infinite on and beyond a bound."""
        u = y - self.centre
        with np.errstate(divide="ignore", over="ignore"):
            if self.unbounded:
                return np.arcsinh(u / self.width)
            s = np.zeros(np.shape(y))
            for sign, bound in ((1.0, self.lower), (-1.0, self.upper)):
                if math.isfinite(bound):
                    room = self.centre - bound
                    near = np.log(np.maximum((y - bound) / room, 0.0))
                    far = np.log1p(np.maximum(u / room, -0.5))
                    s = s + sign * np.where(u / room < -0.5, near, far)
        return s

    def position(self, s: Floats) -> Floats:
        """Return y at `s`, measured from the nearest of the centre and the bounds."""
        s = np.clip(s, -708.0, 708.0)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if self.unbounded:
                return self.centre + self.width * np.sinh(s)
            below, above = self.centre - self.lower, self.upper - self.centre
            growth = np.exp(s)
            denominator = 1 / below + growth / above
            u = np.expm1(s) / denominator
            y = self.centre + u
            if below < math.inf:
                distance = growth * (1 + below / above) / denominator
                y = np.where(u < -below / 2, self.lower + distance, y)
            if above < math.inf:
                y = np.where(u > above / 2, self.upper - (1 + above / below) / denominator, y)
        return y

    def log_step(self, s: Floats) -> Floats:
        """Return log dy/ds."""
        if self.unbounded:
            return math.log(self.width / 2) + np.logaddexp(s, -s)
        below, above = self.centre - self.lower, self.upper - self.centre
        both = np.logaddexp(-math.log(below), s - math.log(above))
        return s + math.log(1 / below + 1 / above) - 2 * both

    def stretch_one(self, y: float) -> tuple[float, float]:
        """Return s and ds/dy at one `y` strictly between the bounds."""
        u = y - self.centre
        if self.unbounded:
            return math.asinh(u / self.width), 1 / math.hypot(u, self.width)
        s = rate = 0.0
        for sign, bound in ((1.0, self.lower), (-1.0, self.upper)):
            if math.isfinite(bound):
                room = self.centre - bound
                near = u / room < -0.5
                s += sign * (math.log((y - bound) / room) if near else math.log1p(u / room))
                rate += sign / (y - bound)
        return s, rate


class Cells(NamedTuple):
    """The panels are cut into cells where the density varies little, and so integrates exactly."""

    panel: Integers
    left: Floats
    right: Floats
    mass: Floats
    below: Floats
    above: Floats
    """The mass on either side of each cell, summed from that side to keep tails accurate."""
    share: Floats
    slope: Floats
    """These series give the share of a cell's mass left of a point, and its derivative."""
    tails: tuple[float, float]
    """The mass beyond each end of the panels."""
    total: float


@dataclass(frozen=True, eq=False)
class DensityTable:
    """The log density of y as a piecewise polynomial in the stretched coordinate s.

    Everything else (mass, distribution function, quantiles) is integrated from it, and so is
    consistent with it to round-off and keeps its relative accuracy in the tails.
    """

    axis: Stretch
    edges: Floats
    coefficients: Floats
    """Chebyshev coefficients, one column for each panel."""
    empty: Flags
    """These panels have no mass. The first and the last have some."""
    rates: tuple[float, float]
    """Beyond each end the mass per unit of s falls like exp(-rate |s|); inf if there is none."""
    lower: float
    upper: float
    """The bounds of the support."""

    @cached_property
    def cells(self) -> Cells:
        """The integrated table."""
        left, right = self.edges[:-1], self.edges[1:]
        values = chebyshev.VALUES @ self.coefficients
        values += self.axis.log_step(chebyshev.spread(left, right))
        steepest = np.abs(np.diff(values, axis=0) / np.diff(chebyshev.POINTS)[:, None]).max(axis=0)
        counts = np.clip(np.ceil(steepest / 1.5), 1, 2000).astype(np.intp)
        counts += np.abs(chebyshev.fit(values)[8:]).max(axis=0) > 1e-11
        panel, left, right = chebyshev.subdivide(left, right, np.where(self.empty, 0, counts))
        panel, left, right = panel[right > left], left[right > left], right[right > left]
        logs = self.log_mass(panel, chebyshev.spread(left, right))
        peak = logs.max(axis=0)
        slope = chebyshev.fit(np.exp(logs - peak))
        share = chebyshev.INTEGRAL @ slope
        area = share.sum(axis=0)
        mass = np.maximum(np.exp(peak) * area * (right - left) / 2, _TINY)
        ends = np.exp([logs[0, 0], logs[-1, -1]]) / self.rates
        total = float(mass.sum() + ends.sum())
        mass, ends = mass / total, ends / total
        below = np.cumsum(np.r_[ends[0], mass[:-1]])
        above = np.cumsum(np.r_[ends[1], mass[:0:-1]])[::-1]
        tails = float(ends[0]), float(ends[1])
        return Cells(
            panel, left, right, mass, below, above, share / area, slope / area, tails, total
        )

    def log_mass(self, panels: Integers, s: Floats) -> Floats:
        """Return the log of the mass per unit of s, before division by the total."""
        panels = np.broadcast_to(panels, s.shape)
        return self._series(self.coefficients, panels, s) + self.axis.log_step(s)

    def _series(self, coefficients: Floats, panels: Integers, s: Floats) -> Floats:
        left, right = self.edges[panels], self.edges[panels + 1]
        r = np.clip(((s - left) - (right - s)) / (right - left), -1.0, 1.0)
        return chebyshev.evaluate(coefficients, panels, r)

    def _panels(self, s: Floats) -> Integers:
        return np.searchsorted(self.edges[1:-1], s, side="right")

    @cached_property
    def end_slopes(self) -> tuple[float, float]:
        """The derivative of the log density by |s| beyond each end."""
        bounds = self.axis.lower, self.axis.upper
        low, high = (
            (1.0 if math.isfinite(bound) else -1.0) - rate
            for bound, rate in zip(bounds, self.rates, strict=True)
        )
        return low, high

    def log_density(self, y: Floats) -> Floats:
        """Return the log density; at a bound, its limit from inside."""
        s = self.axis.stretch(y)
        panels = self._panels(s)
        values = self._series(self.coefficients, panels, s) - math.log(self.cells.total)
        for beyond, slope in zip(
            (self.edges[0] - s, s - self.edges[-1]), self.end_slopes, strict=True
        ):
            if slope:
                # The margin lets a support that ends with the panels include its own bound.
                values = values + np.where(beyond > 1e-13, slope * np.maximum(beyond, 1e-13), 0.0)
        return np.where(self.empty[panels] | (y < self.lower) | (y > self.upper), -np.inf, values)

    def log_density_slope(self, y: Floats) -> Floats:
        """Return the derivative of the log density, strictly inside the support."""
        s = self.axis.stretch(y)
        slopes = self._series(self._derivative, self._panels(s), s)
        low, high = (slope if math.isfinite(slope) else 0.0 for slope in self.end_slopes)
        slopes = np.where(s < self.edges[0], -low, np.where(s > self.edges[-1], high, slopes))
        return slopes * np.exp(-self.axis.log_step(s))

    @cached_property
    def _derivative(self) -> Floats:
        return chebyshev.DERIVATIVE @ self.coefficients * (2 / np.diff(self.edges))

    @cached_property
    def _edge_list(self) -> list[float]:
        return list(self.edges.tolist())

    def local(self, y: float) -> tuple[float, float]:
        """Return the log density and its derivative at one point, without array overhead."""
        if not self.axis.lower < y < self.axis.upper:
            return float(self.log_density(np.array([y]))[0]), 0.0
        s, rate = self.axis.stretch_one(y)
        edges = self._edge_list
        if not edges[0] <= s < edges[-1]:
            point = np.array([y])
            return float(self.log_density(point)[0]), float(self.log_density_slope(point)[0])
        panel = bisect.bisect_right(edges, s) - 1
        if self.empty[panel]:
            return -math.inf, 0.0
        left, right = edges[panel], edges[panel + 1]
        r = ((s - left) - (right - s)) / (right - left)
        value = chebyshev.evaluate_one(self.coefficients[:, panel].tolist(), r)
        slope = chebyshev.evaluate_one(self._derivative[:, panel].tolist(), r)
        return value - math.log(self.cells.total), slope * rate

    def tail_masses(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the mass below `y` and the mass above it, each accurate where it is small."""
        cells, s = self.cells, self.axis.stretch(y)
        cell = np.searchsorted(cells.left[1:], s, side="right")
        left, right, mass = cells.left[cell], cells.right[cell], cells.mass[cell]
        r = np.minimum(np.maximum(((s - left) - (right - s)) / (right - left), -1.0), 1.0)
        share = np.minimum(np.maximum(chebyshev.evaluate(cells.share, cell, r), 0.0), 1.0)
        below, above = cells.below[cell] + mass * share, cells.above[cell] + mass * (1 - share)
        for side, beyond in enumerate((self.edges[0] - s, s - self.edges[-1])):
            outside = beyond > 0
            if outside.any():
                rest = cells.tails[side] * np.exp(-self.rates[side] * beyond[outside])
                below[outside], above[outside] = (1 - rest, rest) if side else (rest, 1 - rest)
        return below, above

    @cached_property
    def corners(self) -> Floats:
        """The y at which the density has a jump, a kink or a pole."""
        ends = chebyshev.VALUES[[0, -1]] @ self.coefficients
        slopes = chebyshev.VALUES[[0, -1]] @ self._derivative
        rough = np.abs(ends[0, 1:] - ends[1, :-1]) > 1e-6
        rough |= np.abs(slopes[0, 1:] - slopes[1, :-1]) > 1e-3 * (1 + np.abs(slopes[0, 1:]))
        rough |= self.empty[1:] != self.empty[:-1]
        return self.axis.position(self.edges[1:-1][rough])

    def as_density(self) -> Density:
        """Return the law as functions, from which other laws can be made."""
        return Density(
            self.log_density,
            lambda y: self.tail_masses(y)[0],
            self.quantile,
            self.lower,
            self.upper,
            tuple(self.corners.tolist()),
            trusted=True,
        )

    def score(self, y: Floats) -> Floats:
        """Return the Gaussian variable z = Phi^-1(F(y))."""
        below, above = self.tail_masses(y)
        return np.copysign(special.ndtri(np.minimum(below, above)), below - above)

    @cached_property
    def _cell_list(self) -> list[float]:
        return list(self.cells.left.tolist())

    def score_one(self, y: float) -> float:
        """Return `score` at one point strictly inside the support, without array overhead."""
        cells, s = self.cells, self.axis.stretch_one(y)[0]
        cell = bisect.bisect_right(self._cell_list, s) - 1
        left, right, mass = (a.item(cell) for a in (cells.left, cells.right, cells.mass))
        if not left <= s <= right:
            return float(self.score(np.array([y]))[0])
        r = ((s - left) - (right - s)) / (right - left)
        share = min(max(chebyshev.evaluate_one(cells.share[:, cell].tolist(), r), 0.0), 1.0)
        below = cells.below.item(cell) + mass * share
        above = cells.above.item(cell) + mass * (1 - share)
        return math.copysign(special.ndtri(min(below, above)), below - above)

    def quantile(self, u: Floats) -> Floats:
        """Return the y with the mass `u` below it."""
        return self.invert(np.minimum(u, 1 - u), u > 0.5)

    def from_score(self, z: Floats) -> Floats:
        """Invert `score`."""
        return self.invert(special.ndtr(-np.abs(z)), z > 0)

    def invert(self, tail: Floats, upper: Flags) -> Floats:
        """Return the y with the mass `tail` below it, or above it where `upper`."""
        cells = self.cells
        from_left = np.searchsorted(cells.below[1:], tail, side="right")
        from_right = len(cells.mass) - 1 - np.searchsorted(cells.above[-2::-1], tail, side="right")
        cell = np.where(upper, from_right, from_left)
        part = (tail - np.where(upper, cells.above[cell], cells.below[cell])) / cells.mass[cell]
        share = np.clip(np.where(upper, 1 - part, part), 0.0, 1.0)
        r = 2 * share - 1
        # A fixed number of steps keeps each result independent of the rest of the batch.
        for _ in range(_NEWTON_STEPS):
            excess = chebyshev.evaluate(cells.share, cell, r) - share
            slope = np.maximum(chebyshev.evaluate(cells.slope, cell, r), 1e-3)
            r = np.minimum(np.maximum(r - excess / slope, -1.0), 1.0)
        s = cells.left[cell] + (cells.right[cell] - cells.left[cell]) * (r + 1) / 2
        for side, sign in enumerate((-1.0, 1.0)):
            outside = (tail < cells.tails[side]) & (upper == bool(side))
            if outside.any():
                with np.errstate(divide="ignore"):
                    beyond = np.log(cells.tails[side] / tail[outside]) / self.rates[side]
                s[outside] = self.edges[-side] + sign * beyond
        return np.clip(self.axis.position(s), self.lower, self.upper)
