"""A law's maps as OpenTURNS needs them: small to save, and defined on the whole of a range."""

import math

import numpy as np

from .._inputs import NORMAL, JointLaw, ScaledVariable, marginal_of
from .._types import Floats

# The probability beyond the end that OpenTURNS gives to an unbounded range.
_BEYOND_THE_RANGE = 1e-14


def maps_only(law: JointLaw) -> JointLaw:
    """Return a law with the same maps, without the densities that these do not need."""
    plain = {
        id(v): ScaledVariable("physical", NORMAL, v.shift, v.scale, (v.lower, v.upper))
        for v in law.variables
        if v.kind == "physical"
    }
    return JointLaw([plain.get(id(v), v) for v in law.variables], law.names, law.blocks)


def inner_bounds(law: JointLaw) -> list[tuple[int, float, float]]:
    """Return each bound at which an input's variable is infinite, and a value to use instead.

    OpenTURNS' ranges include such bounds, as the 0 of a lognormal law, and it draws up to them.
    """
    found = []
    for j in range(law.dimension):
        variable = marginal_of(law, j)
        ends = (variable.lower, _BEYOND_THE_RANGE), (variable.upper, 1 - _BEYOND_THE_RANGE)
        for bound, level in ends if variable.kind in ("gaussian", "log") else ():
            if math.isfinite(bound) and not np.isfinite(variable.forward(np.array([bound]))[0]):
                inside = variable.to_physical(variable.measure.quantile(np.array([level])))
                found.append((j, bound, float(inside[0])))
    return found


def off_the_bounds(x: Floats, replacements: list[tuple[int, float, float]]) -> Floats:
    """Return ``(n, d)`` points with the `inner_bounds` in the place of their bounds."""
    x = x.copy() if replacements else x
    for j, bound, inside in replacements:
        x[x[:, j] == bound, j] = inside
    return x
