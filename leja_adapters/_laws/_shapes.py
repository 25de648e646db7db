"""A law up to location and scale, and the choice of the variable that it is interpolated in.

Equal shapes are worked out once, and share their variables.
"""

import hashlib
import math
import threading
import weakref
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._arrays import Floats
from ._chebyshev import spread
from ._marginal import Atoms, Density, Marginal, UnusableLawError
from ._measures import GAUSS_POINTS, GAUSS_WEIGHTS, NORMAL, DiscreteMeasure, Measure, TableMeasure
from ._table import DensityTable
from ._tabulate import LEVELS, tabulate
from ._variables import GaussianVariable, Kind, ScaledVariable, Variable
from ._verify import verified_table

_QUARTILES = np.array([0.25, 0.5, 0.75])
_PROBE_DEGREE = 16
_SCORES = np.linspace(-7, 7, 561)
_SCORE_MASSES = np.exp(NORMAL.log_density(_SCORES))
_POOR = 0.025
"""Above this relative error of the probe, another variable is considered."""
_KEPT = 128
"""So many shapes are kept after their last use. A living study or surrogate keeps its own."""

_KNOWN: "weakref.WeakValueDictionary[Hashable, Shape]" = weakref.WeakValueDictionary()
_LOCK = threading.Lock()


class _Shape(ABC):
    """The law of y, from which variables are made for x = loc + scale * y."""

    def __init__(self, lower: float, upper: float, remark: str) -> None:
        self._ends, self.remark = (lower, upper), remark
        self._made: weakref.WeakValueDictionary[object, Variable] = weakref.WeakValueDictionary()
        self._latest: Variable | None = None

    def support(self, marginal: Marginal) -> tuple[float, float]:
        """Return the bounds of x."""
        lower, upper = (marginal.loc + marginal.scale * end for end in self._ends)
        typed = marginal.bounds or (lower, upper)
        slack = 1e-14 * max(abs(marginal.loc), marginal.scale)
        lower, upper = (
            exact if math.isclose(exact, mapped, rel_tol=1e-14, abs_tol=slack) else mapped
            for exact, mapped in zip(typed, (lower, upper), strict=True)
        )
        return lower, upper

    def variable(self, marginal: Marginal, choice: str | None) -> Variable:
        """Return the variable of a marginal with this shape; `choice` None picks its kind."""
        loc, scale, bounds = marginal.loc, marginal.scale, self.support(marginal)
        if not (math.isfinite(loc) and 0 < scale < math.inf):
            raise UnusableLawError(f"its location is {loc} and its scale {scale}")
        if choice == "log" and bounds[0] != bounds[1] and not self._positive(bounds[0]):
            raise UnusableLawError(
                f'variables="log" needs a positive input, and its support starts at {bounds[0]:g}'
            )
        key = loc, scale, bounds, choice
        variable = self._made.get(key)
        if variable is None:
            variable = self._made[key] = self._make(loc, scale, bounds, choice)
            variable.origin = self
        self._latest = variable
        return variable

    @abstractmethod
    def _positive(self, lower: float) -> bool: ...

    @abstractmethod
    def _make(
        self, loc: float, scale: float, bounds: tuple[float, float], choice: str | None
    ) -> Variable: ...


class ContinuousShape(_Shape):
    """A tabulated density."""

    def __init__(self, table: DensityTable, remark: str) -> None:
        super().__init__(table.lower, table.upper, remark)
        self.table = table

    def _positive(self, lower: float) -> bool:
        return lower >= 0

    def _make(
        self, loc: float, scale: float, bounds: tuple[float, float], choice: str | None
    ) -> Variable:
        first, median, third = self._quartiles.tolist()
        if not scale * (third - first) > 1e-13 * abs(loc + scale * median) and self._spread_out:
            raise UnusableLawError(
                f"its spread, {scale * (third - first):.3g}, is lost in the rounding of its "
                f"median, {loc + scale * median:.17g}. Make the difference from that value the "
                "input, or give a number for a fixed input"
            )
        if choice is None:
            choice = self._default(
                loc / scale if 0 < 1e3 * bounds[0] < bounds[1] < math.inf else None
            )
        if choice == "gaussian":
            return GaussianVariable(self.table, loc, scale, bounds)
        if choice == "log":
            offset = loc / scale if bounds[0] else -self.table.lower
            measure, mean, std = _standardise(_log_table(self.table, offset))
            return ScaledVariable("log", measure, math.log(scale) + mean, std, bounds)
        measure, mean, std = self.standard
        return ScaledVariable("physical", measure, loc + scale * mean, scale * std, bounds)

    @cached_property
    def _quartiles(self) -> Floats:
        return self.table.quantile(_QUARTILES)

    @cached_property
    def _spread_out(self) -> bool:
        """Say whether the quartiles measure the width, which they do not around a point mass."""
        return bool(np.ptp(self._quartiles) > 1e-7 * self.table.axis.width)

    @cached_property
    def standard(self) -> tuple[Measure, float, float]:
        """The measure of the standardised y, and the mean and standard deviation of y."""
        return _standardise(self.table, _finite_degree(self.table) + 1 if self.heavy else None)

    @cached_property
    def heavy(self) -> bool:
        """Say whether a tail falls more slowly than any exponential."""
        table = self.table
        for side, bound in enumerate((table.lower, table.upper)):
            if math.isinf(bound):
                end = float(table.axis.position(table.edges[[-side]])[0])
                y = table.axis.centre + (end - table.axis.centre) * np.array([0.25, 0.6, 0.98])
                logs = table.log_density(y)
                if np.isfinite(logs).all():
                    inner, outer = -np.diff(logs) / np.abs(np.diff(y))
                    # A power of y in front of an exponential slows it by about 1 / depth.
                    depth = max(-logs[-1] - math.log(table.axis.width), 10.0)
                    if outer < inner * (1 - min(4 / depth, 0.2)):
                        return True
        return False

    def _default(self, offset: float | None) -> str:
        """Choose the variable. `offset` is given if ``offset + y``, like x, spans decades."""
        if self.heavy:
            return "gaussian"
        if self._probes is None:
            return "physical"
        physical, gaussian, y = self._probes
        # A law can be kept from the physical variable only by a clear gain, the more so where
        # that does passably: polynomial models are exact in it.
        errors = {"physical": physical / (3 if physical < 2 * _POOR else 1.3), "gaussian": gaussian}
        if offset is not None and (offset + y).min() > 0:
            errors["log"] = _probe(np.log(offset + y), y, _SCORE_MASSES, self._quartiles)
        return min(errors, key=errors.__getitem__)

    @cached_property
    def _probes(self) -> tuple[float, float, Floats] | None:
        """Return the probe's errors in y and in z, and y at `_SCORES`; or None if y serves well."""
        measure, mean, std = self.standard
        if measure is NORMAL or not self._spread_out or np.ptp(self._quartiles) > 1.1 * std:
            return None
        t, log_masses, _ = measure.grid(_PROBE_DEGREE)
        physical = _probe(t, mean + std * t, np.exp(log_masses), self._quartiles)
        if physical < _POOR:
            return None
        y = self.table.from_score(_SCORES)
        return physical, _probe(_SCORES, y, _SCORE_MASSES, self._quartiles), y


def _probe(
    t: Floats, y: Floats, masses: Floats, quartiles: Floats, degree: int = _PROBE_DEGREE
) -> float:
    """Return how well polynomials in t fit a smooth step across the bulk of the law of y.

    The result is the relative L2 error of the best fit. The step stands for any model that varies
    on the scale of the interquartile range and does not grow in the tails.
    """
    vector = np.sqrt(masses / masses.sum())
    rest = vector * np.arctan((y - quartiles[1]) / (2 * (quartiles[2] - quartiles[0])))
    rest -= (rest @ vector) * vector
    size, basis = np.linalg.norm(rest), vector[None]
    for _ in range(min(degree, len(t) - 1)):
        vector = t * vector
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        vector /= np.linalg.norm(vector)
        basis = np.vstack([basis, vector])
    return float(np.linalg.norm(rest - (basis @ rest) @ basis) / size)


def _finite_degree(table: DensityTable) -> int:
    """Return the highest degree whose square a heavy tail can be seen to integrate."""
    cells, axis = table.cells, table.axis
    distance = np.log1p(np.abs(axis.position(cells.right) - axis.centre) / axis.width)
    degrees = np.arange(1, 151)
    sizes = np.log(cells.mass) + 2 * degrees[:, None] * distance
    good = np.ones(len(degrees), dtype=bool)
    for side, bound in enumerate((table.lower, table.upper)):
        if math.isinf(bound):
            good &= sizes[:, -side] < sizes.max(axis=1) + max(math.log(cells.mass[-side]) / 4, -25)
    if not good[0]:
        raise UnusableLawError(
            'its variance is infinite, so variables="physical" has no polynomials to work with. '
            'Leave the choice to the default, or use "gaussian"'
        )
    return int(np.cumprod(good).sum())


def _standardise(table: DensityTable, capacity: int | None = None) -> tuple[Measure, float, float]:
    cells, centre = table.cells, table.axis.centre
    s = spread(cells.left, cells.right, GAUSS_POINTS)
    masses = np.exp(table.log_mass(cells.panel, s)) / cells.total
    masses *= GAUSS_WEIGHTS[:, None] * (cells.right - cells.left) / 2
    masses = np.r_[masses.ravel(), cells.tails]
    u = (table.axis.position(np.r_[s.ravel(), table.edges[[0, -1]]]) - centre) / table.axis.width
    offset = float(masses @ u)
    std = table.axis.width * float(np.linalg.norm(np.sqrt(masses) * (u - offset)))
    mean = centre + table.axis.width * offset
    mean, std = _plain(mean, 2e-14 * std), _plain(std, 2e-14 * std)
    if table.axis.unbounded:
        t = np.linspace(-30, 30, 41)
        logs = table.log_density(mean + std * t) + math.log(std)
        slack = 1e-13 + 1e-15 * abs(mean) / std
        if (np.abs(logs - NORMAL.log_density(t)) < slack * (1 + t * t)).all():
            return NORMAL, mean, std
    if capacity is None:
        # Node n of an exponential tail lies where the density is about exp(-4 n).
        capacity = 501 if table.upper - table.lower < 70 * std else 151
    return TableMeasure(table, mean, std, capacity), mean, std


def _plain(value: float, slack: float) -> float:
    """Return a short decimal if one is within `slack`, so that a mean of 0.5 is run as 0.5."""
    if abs(value) <= slack:
        return 0.0
    short = float(f"{value:.11g}")
    return short if abs(short - value) <= slack else value


def _log_table(table: DensityTable, offset: float) -> DensityTable:
    """Tabulate the law of log(offset + y)."""
    law = table.as_density()

    def y(v: Floats) -> Floats:
        return np.exp(np.clip(v, -745.0, 709.0)) - offset

    def logarithm(values: Floats) -> Floats:
        return np.log(np.maximum(values + offset, 0.0))

    def log_pdf(v: Floats) -> Floats:
        known = (np.abs(v) < 700) & (np.exp(v) > 1e-14 * abs(offset))
        return np.where(known, table.log_density(y(v)) + v, -np.inf)

    lower, upper, *marks = logarithm(np.array([law.lower, law.upper, *law.landmarks])).tolist()
    density = Density(
        log_pdf,
        lambda v: law.cdf(y(v)),
        lambda u: logarithm(law.quantile(u)),
        lower,
        upper,
        tuple(marks),
    )
    return tabulate(density, density.quantile(LEVELS))


class DiscreteShape(_Shape):
    """A law on finitely many points."""

    def __init__(self, atoms: Atoms) -> None:
        super().__init__(float(atoms.points[0]), float(atoms.points[-1]), "")
        self.atoms = atoms

    def _positive(self, lower: float) -> bool:
        return lower > 0

    def _make(
        self, loc: float, scale: float, bounds: tuple[float, float], choice: str | None
    ) -> Variable:
        points = loc + scale * self.atoms.points
        if len(points) == 1:
            return self._on(points, "fixed")
        if choice == "gaussian":
            raise UnusableLawError(
                'it is discrete, so it has no Gaussian variable. Use "physical" or "log"'
            )
        plain = self._on(points, "log" if choice == "log" else "discrete")
        if choice is not None or points[0] <= 0 or points[-1] < 100 * points[0]:
            return plain
        logs = self._on(points, "log")
        if min(len(plain.measure.atoms), len(logs.measure.atoms)) <= 2 * _PROBE_DEGREE:
            return plain
        # A few nodes absorb the outliers of a sample, so a low degree tells the two apart.
        y, masses = self.atoms.points, self.atoms.masses
        quartiles = y[np.searchsorted(np.cumsum(masses), _QUARTILES)]
        if not np.ptp(quartiles):
            return plain
        error, in_logs = (_probe(v.forward(points), y, masses, quartiles, 6) for v in (plain, logs))
        return logs if error > max(4 * _POOR, 1.5 * in_logs) else plain

    def _on(self, points: Floats, kind: Kind) -> Variable:
        values, masses = np.log(points) if kind == "log" else points, self.atoms.masses
        shift = float(values[0] + masses @ (values - values[0]))
        span = float(values[-1] - values[0])
        scale = span * math.sqrt(masses @ ((values - shift) / span) ** 2) if span else 1.0
        t = (values - shift) / scale
        # Observations that differ only by rounding are one value.
        distinct = np.diff(t, prepend=-np.inf) > 1e-11
        masses = np.add.reduceat(masses, np.flatnonzero(distinct))
        measure = DiscreteMeasure(t[distinct], masses, sampled=self.atoms.sampled)
        bounds = float(points[0]), float(points[-1])
        return ScaledVariable(kind, measure, shift, scale, bounds, points[distinct])


Shape: TypeAlias = ContinuousShape | DiscreteShape
_RECENT: OrderedDict[int, Shape] = OrderedDict()


def shape_of(marginal: Marginal) -> Shape:
    """Return the tabulated shape of a marginal."""
    if marginal.vouched is not None:
        return marginal.vouched
    shape = None if marginal.key is None else _KNOWN.get(marginal.key)
    if shape is None:
        law = marginal.shape()
        if isinstance(law, Atoms):
            shape = DiscreteShape(law)
            arrays = [law.points, law.masses, np.array(law.sampled)]
        else:
            table, remark = verified_table(law)
            shape = ContinuousShape(table, remark)
            axis = table.axis
            ends = [axis.centre, axis.width, axis.lower, axis.upper, *table.rates]
            arrays = [table.edges, table.coefficients, np.array(ends)]
        # An object without a key may be mutable, so it is known by what it turned out to be.
        digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
        shape = _KNOWN.setdefault((digest, shape.remark), shape)
        if marginal.key is not None:
            _KNOWN[marginal.key] = shape
    with _LOCK:
        _RECENT[id(shape)] = shape
        _RECENT.move_to_end(id(shape))
        if len(_RECENT) > _KEPT:
            _RECENT.popitem(last=False)
    return shape
