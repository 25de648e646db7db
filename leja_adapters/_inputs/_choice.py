"""Which variable an input is interpolated in, and its construction from the law."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._types import Floats
from . import _chebyshev as chebyshev
from ._marginal import Atoms, Density, UnusableLawError
from ._measures import NORMAL, DiscreteMeasure, Measure, TableMeasure
from ._table import Table
from ._tabulate import tabulate
from ._variables import GaussianVariable, Kind, ScaledVariable, Variable

_GAUSS_POINTS, _GAUSS_WEIGHTS = leggauss(16)


class ContinuousShape:
    """A tabulated law, from which variables are made for any location and scale."""

    def __init__(self, table: Table, remark: str = "") -> None:
        self.table, self.remark = table, remark

    def variable(self, loc: float, scale: float, choice: str | None) -> Variable:
        """Return the variable of x = loc + scale * y; `choice` None picks its kind."""
        table = self.table
        bounds = loc + scale * table.lower, loc + scale * table.upper
        if choice is None:
            choice = "gaussian" if self.heavy else "physical"
        if choice == "gaussian":
            return GaussianVariable(table, loc, scale)
        if choice == "log":
            if bounds[0] < 0:
                raise UnusableLawError(
                    f'variables="log" needs a positive input, and its support starts at '
                    f'{bounds[0]:g}. Use "gaussian", or truncate the law'
                )
            measure, mean, std = _standardise(_log_table(table, loc / scale))
            return ScaledVariable("log", measure, math.log(scale) + mean, std, bounds)
        measure, mean, std = self.standard
        return ScaledVariable("physical", measure, loc + scale * mean, scale * std, bounds)

    @cached_property
    def standard(self) -> tuple[Measure, float, float]:
        """The measure of the standardised y, and the mean and standard deviation of y."""
        return _standardise(self.table)

    @cached_property
    def heavy(self) -> bool:
        """Whether a tail falls more slowly than any exponential."""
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


def _standardise(table: Table) -> tuple[Measure, float, float]:
    cells, centre = table.cells, table.axis.centre
    s = chebyshev.spread(cells.left, cells.right, _GAUSS_POINTS)
    masses = np.exp(table.log_mass(cells.panel, s)) / cells.total
    masses *= _GAUSS_WEIGHTS[:, None] * (cells.right - cells.left) / 2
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
    return TableMeasure(table, mean, std), mean, std


def _plain(value: float, slack: float) -> float:
    """Return the shortest decimal within `slack`, so that a mean of 0.5 is run as 0.5."""
    if abs(value) <= slack:
        return 0.0
    short = float(f"{value:.11g}")
    return short if abs(short - value) <= slack else value


def _log_table(table: Table, offset: float) -> Table:
    """Tabulate the law of log(offset + y)."""

    def y(v: Floats) -> Floats:
        return np.exp(np.clip(v, -745.0, 709.0)) - offset

    def logarithm(values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values + offset, 0.0))

    def log_pdf(v: Floats) -> Floats:
        return np.where(np.abs(v) < 700, table.log_density(y(v)) + v, -np.inf)

    lower, upper = logarithm(np.array([table.lower, table.upper])).tolist()
    return tabulate(
        Density(
            log_pdf,
            lambda v: table.tail_masses(y(v))[0],
            lambda u: logarithm(table.invert(np.minimum(u, 1 - u), u > 0.5)),
            lower,
            upper,
        )
    )


class DiscreteShape:
    """A law on finitely many points, from which variables are made."""

    remark = ""

    def __init__(self, atoms: Atoms) -> None:
        self.atoms = atoms

    def variable(self, loc: float, scale: float, choice: str | None) -> Variable:
        """Return the variable of x = loc + scale * y; `choice` None picks its kind."""
        points = loc + scale * self.atoms.points
        kind: Kind = "fixed" if len(points) == 1 else "log" if choice == "log" else "discrete"
        if kind == "log" and points[0] <= 0:
            raise UnusableLawError(
                f'variables="log" needs a positive input, and it takes the value {points[0]:g}'
            )
        masses = self.atoms.masses / self.atoms.masses.sum()
        return discrete_variable(kind, points, masses, sampled=self.atoms.sampled)


def discrete_variable(kind: Kind, points: Floats, masses: Floats, *, sampled: bool) -> Variable:
    """Return the standardised variable of a law on `points`."""
    values = np.log(points) if kind == "log" else points
    shift = float(values[0] + masses @ (values - values[0]))
    span = float(values[-1] - values[0])
    scale = span * math.sqrt(masses @ ((values - shift) / span) ** 2) if span else 1.0
    measure = DiscreteMeasure((values - shift) / scale, masses, sampled=sampled)
    bounds = float(points[0]), float(points[-1])
    return ScaledVariable(kind, measure, shift, scale, bounds, points)
