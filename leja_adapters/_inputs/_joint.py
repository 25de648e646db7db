"""The joint law of all inputs, and the maps between physical points and standardised ones."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._types import Floats, Integers, Values
from ._measures import NORMAL, DiscreteMeasure
from ._state import Reader, Writer
from ._variables import Variable

_CHUNK = 16_384
"""Values mapped at a time, so that the temporary arrays stay in the cache."""


class JointLaw:
    """Independent standardised variables t, and their map to the physical inputs x. Immutable."""

    def __init__(
        self, variables: Sequence[Variable], names: Sequence[str], source: object = None
    ) -> None:
        self.variables, self.names, self.source = tuple(variables), tuple(names), source
        self.dimension = len(self.variables)
        self.dependent_blocks: tuple[tuple[int, ...], ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.source)
        except Exception:
            return JointLaw, (self.variables, self.names)
        return JointLaw, (self.variables, self.names, self.source)

    @cached_property
    def _affine(self) -> Floats:
        """Shift, scale and the bounds of t and of x, each ``(d,)``."""
        return np.array(
            [
                (v.shift, v.scale, v.measure.lower, v.measure.upper, v.lower, v.upper)
                for v in self.variables
            ]
        ).T.copy()

    @cached_property
    def _others(self) -> list[int]:
        return [j for j, v in enumerate(self.variables) if v.kind != "physical"]

    def to_physical(self, t: Floats) -> Floats:
        """Map ``(n, d)`` standardised points to physical ones."""
        shift, scale, low, high, lower, upper = self._affine
        x = np.where(t <= low, lower, np.where(t >= high, upper, shift + scale * t))
        x = np.clip(x, lower, upper)
        for j in self._others:
            x[:, j] = self.variables[j].to_physical(t[:, j])
        return x

    def to_standard(self, x: Floats) -> Floats:
        """Map ``(n, d)`` physical points to standardised ones, or name the input at fault."""
        t = (x - self._affine[0]) / self._affine[1]
        for j in self._others if np.isfinite(t).all() else range(self.dimension):
            t[:, j] = self.variables[j].to_standard(x[:, j], f"input {self.names[j]!r}")
        return t

    def from_uniform(self, u: Floats) -> Floats:
        """Map ``(n, d)`` points of the unit cube to standardised points with this law."""
        return self._from_normal(special.ndtri(np.clip(u.T, 1e-17, 1 - 1e-16, order="C")))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``(n, d)`` standardised points."""
        return self._from_normal(rng.standard_normal((self.dimension, n)))

    def _from_normal(self, z: Floats) -> Floats:
        for j, variable in enumerate(self.variables):
            if variable.measure is not NORMAL:
                for start in range(0, z.shape[1], _CHUNK):
                    part = z[j, start : start + _CHUNK]
                    part[:] = variable.measure.from_normal(part)
        return z.T

    def _derivatives(self, x: Floats, t: Floats) -> tuple[Floats, Floats]:
        first, second = np.tile(1 / self._affine[1], (len(x), 1)), np.zeros(x.shape)
        for j in self._others:
            first[:, j], second[:, j] = self.variables[j].derivatives(x[:, j], t[:, j])
        return first, second

    def pull_gradient(self, x: Floats, t: Floats, g: Values) -> Values:
        """Turn the ``(n, m, d)`` gradient by t into the gradient by x."""
        return g * self._derivatives(x, t)[0][:, None]

    def pull_hessian(self, x: Floats, t: Floats, g: Values, h: Values) -> Values:
        """Turn the gradient and the ``(n, m, d, d)`` Hessian by t into the Hessian by x."""
        first, second = self._derivatives(x, t)
        result = h * first[:, None, :, None] * first[:, None, None, :]
        diagonal = np.arange(self.dimension)
        result[..., diagonal, diagonal] += g * second[:, None]
        return result

    def to_state(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Return JSON data and arrays from which `from_state` rebuilds this law exactly."""
        writer = Writer()
        variables = [writer.add(variable) for variable in self.variables]
        data = {"names": list(self.names), "variables": variables, "records": writer.records}
        return {**data, "blocks": []}, {"numbers": writer.array()}

    @classmethod
    def from_state(
        cls, data: Mapping[str, Any], arrays: Mapping[str, Any], distribution: object = None
    ) -> "JointLaw":
        """Rebuild a stored law, and check that `distribution`, if given, is the same one."""
        from ._read import read_distribution

        reader = Reader(data["records"], arrays["numbers"])
        law = cls([reader.items[k] for k in data["variables"]], data["names"], distribution)
        if distribution is not None:
            kinds = [
                v.kind if v.kind in ("physical", "gaussian", "log") else None for v in law.variables
            ]
            given = read_distribution(distribution)
            if given.dimension == law.dimension and not isinstance(distribution, JointLaw):
                given = read_distribution(distribution, kinds)
            if difference := law.difference(given):
                raise ValueError(f"distribution is not the stored one: {difference}.")
        return law

    def difference(self, other: "JointLaw") -> str | None:
        """Return None if `other` is the same law, else a phrase that says where it differs."""
        if other.dimension != self.dimension:
            return f"it has {other.dimension} inputs instead of {self.dimension}"
        u = np.linspace(0.001, 0.999, 41)
        for name, a, b in zip(self.names, self.variables, other.variables, strict=True):
            if a is not b:
                x, y = (v.to_physical(v.measure.quantile(u)) for v in (a, b))
                if np.abs(x - y).max() > 1e-7 * np.ptp(x):
                    return f"the law of input {name!r} differs"
        return None
