"""The law of a standardised variable t: tabulated, standard normal or discrete."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import special

from .._arrays import ROUND_OFF, TINY, Floats
from ._chebyshev import spread, subdivide
from ._table import DensityTable

GAUSS_POINTS, GAUSS_WEIGHTS = leggauss(16)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SPLINE_REACH = 5.5
_SPLINE_STEPS = 512


class Discretisation(NamedTuple):
    """Ascending points that stand in for a measure."""

    points: Floats
    log_masses: Floats
    log_density: Floats
    """The log of the weight that Leja nodes follow."""


class Measure(ABC):
    """The law of t. Its methods map arrays of any shape to arrays of that shape."""

    discrete = False
    lower = -math.inf
    upper = math.inf
    atoms: Floats = np.empty(0)
    masses: Floats = np.empty(0)
    """The support and its probabilities, if the measure is discrete."""
    capacity: int
    """The support, or the known part of the tails, can carry so many nodes."""

    @abstractmethod
    def log_density(self, t: Floats) -> Floats:
        """Return the log density, or the log probability of a discrete measure."""

    @abstractmethod
    def cdf(self, t: Floats) -> Floats:
        """Return the probability of `t` or less."""

    @abstractmethod
    def quantile(self, u: Floats) -> Floats:
        """Invert `cdf`."""

    @abstractmethod
    def from_normal(self, z: Floats) -> Floats:
        """Return the quantiles at Phi(z) quickly, to the 1e-8 that sampling needs."""

    @abstractmethod
    def grid(self, degree: int) -> Discretisation:
        """Return a rule that integrates products of two polynomials up to `degree` to round-off."""

    def local(self, t: float) -> tuple[float, float]:
        """Return the log density and its derivative at one point."""
        return float(self.log_density(np.array([t]))[0]), 0.0

    @cached_property
    def intervals(self) -> Floats:
        """The ends of the parts of the support on which the density is known, ``(parts, 2)``."""
        return np.array([[self.lower, self.upper]])

    @cached_property
    def corners(self) -> Floats:
        """List the points where the density may peak without being smooth."""
        return np.empty(0)


class NormalMeasure(Measure):
    """The standard normal law."""

    capacity = 251

    def __reduce__(self) -> str:
        return "NORMAL"

    def log_density(self, t: Floats) -> Floats:
        return -0.5 * np.square(t) - LOG_ROOT_TWO_PI

    def cdf(self, t: Floats) -> Floats:
        return special.ndtr(t)

    def quantile(self, u: Floats) -> Floats:
        return special.ndtri(u)

    def from_normal(self, z: Floats) -> Floats:
        return z

    def local(self, t: float) -> tuple[float, float]:
        return -0.5 * t * t - LOG_ROOT_TWO_PI, -t

    def grid(self, degree: int) -> Discretisation:
        # The trapezoidal rule converges faster than any power for these integrands.
        reach = min(2 * math.sqrt(degree) + 10, 50.0)
        step = 0.25 / math.sqrt(degree + 4)
        points = step * np.arange(-int(reach / step), int(reach / step) + 1, dtype=np.float64)
        logs = self.log_density(points)
        return Discretisation(points, logs + math.log(step), logs)


NORMAL = NormalMeasure()


class TableMeasure(Measure):
    """The law of t = (y - mean) / std, where y has a tabulated density."""

    def __init__(self, table: DensityTable, mean: float, std: float, capacity: int) -> None:
        self.table, self.mean, self.std, self.capacity = table, mean, std, capacity
        self.lower, self.upper = (table.lower - mean) / std, (table.upper - mean) / std

    def _y(self, t: Floats) -> Floats:
        t = np.asarray(t, dtype=float).ravel()
        y = np.clip(self.mean + self.std * t, self.table.lower, self.table.upper)
        y[t <= self.lower], y[t >= self.upper] = self.table.lower, self.table.upper
        return y

    def _t(self, y: Floats) -> Floats:
        return (y - self.mean) / self.std

    def log_density(self, t: Floats) -> Floats:
        logs = self.table.log_density(self._y(t)).reshape(np.shape(t)) + math.log(self.std)
        return np.where((np.asarray(t) < self.lower) | (np.asarray(t) > self.upper), -np.inf, logs)

    def cdf(self, t: Floats) -> Floats:
        below, above = self.table.tail_masses(self._y(t))
        return np.where(below < 0.5, below, 1 - above).reshape(np.shape(t))

    def quantile(self, u: Floats) -> Floats:
        flat = np.asarray(u, dtype=float).ravel()
        y = self.table.quantile(flat)
        y[flat <= 0], y[flat >= 1] = self.table.lower, self.table.upper
        return self._t(y).reshape(np.shape(u))

    def local(self, t: float) -> tuple[float, float]:
        if not self.lower < t < self.upper:
            return super().local(t)
        value, slope = self.table.local(self.mean + self.std * t)
        return value + math.log(self.std), slope * self.std

    @cached_property
    def _spline(self) -> Floats:
        """Return cubic pieces of t(z) on equal steps of z, with NaN where one is not accurate."""
        z = np.linspace(-_SPLINE_REACH, _SPLINE_REACH, 2 * _SPLINE_STEPS + 1)
        y = self.table.from_score(z)
        t, step = self._t(y), 2 * _SPLINE_REACH / _SPLINE_STEPS
        logs = NORMAL.log_density(z) - self.table.log_density(y)
        slopes = step / self.std * np.exp(np.minimum(logs[::2], 50.0))
        rise, first, second = np.diff(t[::2]), slopes[:-1], slopes[1:]
        cubic = np.array(
            [t[:-1:2], first, 3 * rise - 2 * first - second, first + second - 2 * rise]
        )
        error = np.abs(np.array([1, 0.5, 0.25, 0.125]) @ cubic - t[1::2])
        error = np.maximum(error, 1e-6 * np.abs(cubic[3]))
        cubic[:, error > 1e-8] = np.nan
        return np.pad(cubic, ((0, 0), (1, 1)), constant_values=np.nan)

    def from_normal(self, z: Floats) -> Floats:
        position = z * (_SPLINE_STEPS / (2 * _SPLINE_REACH)) + (_SPLINE_STEPS / 2 + 1)
        np.clip(position, 0, _SPLINE_STEPS + 1, out=position)
        piece = position.astype(np.intp)
        position -= piece
        t = self._spline[3].take(piece)
        for row in self._spline[2::-1]:
            t *= position
            t += row.take(piece)
        missing = np.isnan(t)
        if missing.any():
            t[missing] = self._t(self.table.from_score(z[missing]))
        return np.clip(t, self.lower, self.upper, out=t)

    @cached_property
    def intervals(self) -> Floats:
        table = self.table
        change = np.flatnonzero(np.diff(np.r_[True, table.empty, True]))
        ends = self._t(table.axis.position(table.edges[change])).reshape(-1, 2)
        # Rounding must not move the end of a gap into the gap.
        ends += np.minimum(self._rounding(ends), np.diff(ends) / 2) * [1, -1]
        if math.isfinite(self.lower):
            ends[0, 0] = self.lower
        if math.isfinite(self.upper):
            ends[-1, 1] = self.upper
        return ends

    @cached_property
    def corners(self) -> Floats:
        t = self._t(self.table.corners)
        return np.r_[t - self._rounding(t), t + self._rounding(t)]

    def _rounding(self, t: Floats) -> Floats:
        return ROUND_OFF * (np.abs(t) + abs(self.mean) / self.std + 1)

    def grid(self, degree: int) -> Discretisation:
        table, cells = self.table, self.table.cells
        ends = self._t(table.axis.position(np.array([cells.left, cells.right])))
        # A cell counts if t^(2 degree) has mass there, with a margin of 4^degree by which an
        # orthonormal polynomial can exceed the normalised power.
        size = np.log(cells.mass) + 2 * degree * np.log(np.maximum(np.abs(ends).max(axis=0), 1.0))
        margin = 45 + 2.8 * degree
        keep = size > -margin
        for tail in (np.flatnonzero(ends[0] > 1), np.flatnonzero(ends[1] < -1)[::-1]):
            if len(tail):
                outer = tail[size[tail].argmax() :]
                keep[outer] &= size[outer] > size[outer[0]] - margin
        left, right, ends = cells.left[keep], cells.right[keep], ends[:, keep]
        # Polynomials oscillate evenly in the Chebyshev angle of each connected part.
        opens = np.r_[True, left[1:] > right[:-1]]
        part = np.cumsum(opens) - 1
        low, high = ends[0, opens][part], ends[1, np.r_[opens[1:], True]][part]
        angles = np.arccos(np.clip(1 - 2 * (ends - low) / np.maximum(high - low, TINY), -1, 1))
        counts = np.maximum(np.ceil((angles[1] - angles[0]) * degree / 4), 1).astype(np.intp)
        cell, left, right = subdivide(left, right, counts)
        s = spread(left, right, GAUSS_POINTS)
        logs = table.log_mass(cells.panel[keep][cell], s) - math.log(cells.total)
        weights = np.maximum(GAUSS_WEIGHTS[:, None] * (right - left) / 2, TINY)
        s, logs, masses = s.T.ravel(), logs.T.ravel(), (logs + np.log(weights)).T.ravel()
        logs = logs - table.axis.log_step(s) + math.log(self.std)
        # What lies between the panels and a bound is so close to it that one point carries it.
        for side, sign in enumerate((-1.0, 1.0)):
            if cells.tails[side] > 1e-20 and math.isfinite((self.lower, self.upper)[side]):
                at, rate = len(s) * side, table.rates[side]
                s = np.insert(s, at, table.edges[-side] + sign * math.log1p(1 / rate))
                masses = np.insert(masses, at, math.log(cells.tails[side]))
                logs = np.insert(logs, at, logs[-side])
        return Discretisation(self._t(table.axis.position(s)), masses, logs)


class DiscreteMeasure(Measure):
    """A law on finitely many points. `sampled` marks them as observations."""

    discrete = True

    def __init__(self, atoms: Floats, masses: Floats, *, sampled: bool = False) -> None:
        self.atoms, self.masses, self.sampled = atoms, masses, sampled
        self.lower, self.upper = float(atoms[0]), float(atoms[-1])
        self.capacity = len(atoms) if masses.min() > 1e-200 else min(len(atoms), 101)

    def nearest(self, t: Floats) -> np.ndarray:
        """Return the number of the atom nearest to each `t`; the upper one of two."""
        return np.searchsorted(self._midpoints, t, side="right")

    @cached_property
    def _midpoints(self) -> Floats:
        return (self.atoms[1:] + self.atoms[:-1]) / 2

    @cached_property
    def _cumulative(self) -> Floats:
        return np.r_[0.0, np.minimum(np.cumsum(self.masses[:-1]), 1.0), 1.0]

    def log_density(self, t: Floats) -> Floats:
        nearest = self.nearest(t)
        return np.where(self.atoms[nearest] == t, np.log(self.masses[nearest]), -np.inf)

    def cdf(self, t: Floats) -> Floats:
        return self._cumulative[np.searchsorted(self.atoms, t, side="right")]

    def quantile(self, u: Floats) -> Floats:
        return self.atoms[np.searchsorted(self._cumulative[1:-1], u)]

    def from_normal(self, z: Floats) -> Floats:
        return self.quantile(special.ndtr(z))

    def grid(self, degree: int) -> Discretisation:
        return self._grid

    @cached_property
    def _grid(self) -> Discretisation:
        weights = self.masses
        if self.sampled:
            # Observations all weigh the same, which would send the first nodes to the outliers.
            # The share of the data near each one says what a density would.
            first = np.searchsorted(self.atoms, self.atoms - 0.25)
            last = np.searchsorted(self.atoms, self.atoms + 0.25, side="right")
            weights = np.maximum(self._cumulative[last] - self._cumulative[first], weights)
        return Discretisation(self.atoms, np.log(self.masses), np.log(weights))
