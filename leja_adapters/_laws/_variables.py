"""The maps between an input x and the standardised variable t in which it is interpolated."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from .._arrays import Floats
from ._measures import NORMAL, DiscreteMeasure, Measure
from ._table import DensityTable

Kind: TypeAlias = Literal["physical", "gaussian", "log", "discrete", "fixed", "rosenblatt"]


class Variable(ABC):
    """One input's interpolation variable. Its maps take and return arrays of shape ``(n,)``."""

    kind: Kind
    measure: Measure
    shift = 0.0
    scale = 1.0
    """x, or log x for the kind ``"log"``, is ``shift + scale * t`` unless t is Gaussian."""
    lower = -math.inf
    upper = math.inf
    """The bounds of x."""
    labels: tuple[str, ...] | None = None
    """The categories that x = 0, 1, ... stand for."""
    rule: Any = None
    """The layer above keeps its rule here, so that both are freed together."""
    origin: object = None
    """The cached law that this variable was made from, kept alive by it."""

    def __getstate__(self) -> dict[str, Any]:
        return {k: value for k, value in vars(self).items() if k not in ("rule", "origin")}

    @abstractmethod
    def to_physical(self, t: Floats) -> Floats:
        """Return x, never outside the support."""

    @abstractmethod
    def forward(self, x: Floats) -> Floats:
        """Return t, which is not finite where the map is undefined."""

    @abstractmethod
    def derivatives(self, x: Floats, t: Floats) -> tuple[Floats, Floats]:
        """Return dt/dx and d2t/dx2."""

    def to_standard(self, x: Floats, name: str = "this input") -> Floats:
        """Return t, or say that `name` has a value at which t is undefined."""
        x = np.asarray(x, dtype=float)
        t = self.forward(x)
        if not np.isfinite(t).all():
            value = float(x[~np.isfinite(t)][0])
            reason = self._undefined() if math.isfinite(value) else "it must be finite"
            raise ValueError(f"The value {value!r} of {name} cannot be used: {reason}.")
        return t

    def _undefined(self) -> str:
        return "it is too far outside the support"

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The range of t in which distinct nodes give distinct, accurately known x."""
        return -math.inf, math.inf


class ScaledVariable(Variable):
    """t is x, or log x, shifted and scaled. A discrete one keeps its support as `points`."""

    def __init__(
        self,
        kind: Kind,
        measure: Measure,
        shift: float,
        scale: float,
        bounds: tuple[float, float],
        points: Floats | None = None,
    ) -> None:
        self.kind, self.measure, self.shift, self.scale = kind, measure, shift, scale
        self.lower, self.upper = bounds
        self.points = points

    def to_physical(self, t: Floats) -> Floats:
        t, measure = np.asarray(t, dtype=float), self.measure
        if isinstance(measure, DiscreteMeasure) and self.points is not None:
            return self.points[measure.nearest(t)]
        x = self.shift + self.scale * t
        if self.kind == "log":
            x = np.exp(np.clip(x, -708.0, 709.0))
        x = np.where(t <= measure.lower, self.lower, np.where(t >= measure.upper, self.upper, x))
        return np.clip(x, self.lower, self.upper)

    def forward(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.kind == "fixed":
                # A value that went through a text file or single precision is still the same.
                same = np.abs(x - self.shift) <= 1e-6 * abs(self.shift)
                return np.where(same, 0.0, np.nan)
            return ((np.log(x) if self.kind == "log" else x) - self.shift) / self.scale

    def derivatives(self, x: Floats, t: Floats) -> tuple[Floats, Floats]:
        if self.kind == "log":
            first = 1 / (self.scale * x)
            return first, -first / x
        return np.full(x.shape, 1 / self.scale), np.zeros(x.shape)

    def _undefined(self) -> str:
        if self.kind == "fixed":
            return (
                f"the input is fixed at {self.shift!r}, so nothing is known about other values. "
                "Give it a distribution to vary it"
            )
        if self.kind == "log":
            return "the input is interpolated in its logarithm, so it must be positive"
        return super()._undefined()

    @cached_property
    def reach(self) -> tuple[float, float]:
        if self.kind == "log":
            return (-690 - self.shift) / self.scale, (690 - self.shift) / self.scale
        return -math.inf, math.inf


class GaussianVariable(Variable):
    """t = Phi^-1(F(x)), where x = loc + spread * y and y has a tabulated law."""

    kind: Kind = "gaussian"
    measure: Measure = NORMAL

    def __init__(
        self, table: DensityTable, loc: float, spread: float, bounds: tuple[float, float]
    ) -> None:
        self.table, self.loc, self.spread = table, loc, spread
        self.lower, self.upper = bounds

    def to_physical(self, t: Floats) -> Floats:
        y = self.table.from_score(np.clip(np.asarray(t, dtype=float), -37.5, 37.5))
        with np.errstate(over="ignore"):
            x = self.loc + self.spread * y
        # t is infinite on a bound, so x stays inside, where it can be mapped back.
        return np.clip(x, *self._inside)

    @cached_property
    def _inside(self) -> tuple[float, float]:
        low = math.nextafter(self.lower, math.inf) if self.lower else 1e-300
        return low, math.nextafter(self.upper, -math.inf) if self.upper else -1e-300

    def _y(self, x: Floats) -> Floats:
        """Return y, kept off a bound that it would reach by rounding alone."""
        low, high = self._inside_y
        return np.minimum(np.maximum((x - self.loc) / self.spread, low), high)

    @cached_property
    def _inside_y(self) -> tuple[float, float]:
        low, high = (
            y + sign * 2e-16 * max(abs(y), abs(x) / self.spread) if math.isfinite(y) else y
            for y, x, sign in (
                (self.table.lower, self.lower, 1),
                (self.table.upper, self.upper, -1),
            )
        )
        return low, high

    def _single(self, x: Floats) -> float | None:
        """Return y if `x` is one inner point, which is how optimisers and FORM call."""
        if x.shape != (1,):
            return None
        y = (x.item() - self.loc) / self.spread
        return y if self._inside_y[0] < y < self._inside_y[1] else None

    def forward(self, x: Floats) -> Floats:
        if (y := self._single(x)) is not None:
            return np.array([min(max(self.table.score_one(y), -38.5), 38.5)])
        inside = (x >= self.lower) & (x <= self.upper) & np.isfinite(x)
        t = self.table.score(self._y(np.where(inside, x, self.loc)))
        strictly = (x > self.lower) & (x < self.upper)
        return np.where(inside, np.where(strictly, np.clip(t, -38.5, 38.5), t), np.nan)

    def derivatives(self, x: Floats, t: Floats) -> tuple[Floats, Floats]:
        logs: Floats | float
        slopes: Floats | float
        if (y := self._single(x)) is not None:
            logs, slopes = self.table.local(y)
        else:
            inside = self._y(x)
            logs, slopes = self.table.log_density(inside), self.table.log_density_slope(inside)
        first = np.exp(logs - NORMAL.log_density(t)) / self.spread
        return first, first * (slopes / self.spread + t * first)

    def _undefined(self) -> str:
        return (
            "the input is interpolated in its Gaussian variable, which exists only inside the "
            f"support ({self.lower:.17g}, {self.upper:.17g})"
        )

    @cached_property
    def reach(self) -> tuple[float, float]:
        z = np.arange(-37, 37.1, 0.25)
        x = self.to_physical(z)
        good = (np.abs(self.forward(x) - z) < 0.02) & (np.abs(x) < 1e150)
        bad = z[~good & (np.abs(z) > 3)]
        low, high = bad[bad < 0].max(initial=-37.25), bad[bad > 0].min(initial=37.25)
        return float(low) + 0.25, float(high) - 0.25


class RosenblattVariable(Variable):
    """One of the independent standard normal variables of a block of dependent inputs."""

    kind: Kind = "rosenblatt"
    measure: Measure = NORMAL

    def __init__(self, reach: tuple[float, float]) -> None:
        self.reach = reach

    def to_physical(self, t: Floats) -> Floats:
        raise TypeError("A dependent input is mapped together with the rest of its block.")

    def forward(self, x: Floats) -> Floats:
        return self.to_physical(x)

    def derivatives(self, x: Floats, t: Floats) -> tuple[Floats, Floats]:
        return self.to_physical(t), self.to_physical(t)
