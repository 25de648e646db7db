"""OpenTURNS polynomial families that are orthonormal under the true law of each input.

OpenTURNS integrates a law only over its numerical range, which spoils its own families from
degree 5 or so if a tail is unbounded. The ones here have our recurrence coefficients.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy import linalg, special

from .._inputs import NORMAL, Variable
from .._rules import rule_for
from .._types import Floats
from ._laws import TabulatedLaw, finite_law, is_uniform, marginal

MAX_DEGREE = 30
"""OpenTURNS takes half a second to build a family this far, and twice that for each further degree.

Its Hermite and Legendre families are quick at any degree.
"""
_SPARE_DEGREE = 12
_SCORES = np.array([-3.1, -1.7, -0.6, 0.1, 0.8, 1.9, 3.2])


class Family(NamedTuple):
    """The polynomials of one input, in the variable ``offset + factor * t``."""

    polynomials: Any
    offset: float
    factor: float
    marginal: Any
    """The law of x, or None for a dependent input."""


def has_classical_family(variable: Variable) -> bool:
    """Return whether the polynomials are Hermite's or Legendre's."""
    return variable.measure is NORMAL or is_uniform(variable)


def family_for(variable: Variable, top: int, own: Any | None, name: str) -> Family:
    """Return a family up to degree `top`, keeping the user's `own` marginal if that works."""
    if variable.kind == "rosenblatt":
        return Family(ot.HermiteFactory(), 0.0, 1.0, None)
    t = _probes(variable)
    for law in _marginals(variable, own):
        for measure in _measures(variable, law):
            # OpenTURNS raises for some pairs of laws that it cannot map. The next one may do.
            with contextlib.suppress(RuntimeError, TypeError, ValueError):
                if (line := _line(variable, law, measure, t)) is not None:
                    family = Family(_polynomials(variable, top, measure, *line), *line, law)
                    if _agrees(variable, top, family, measure, t):
                        return family
    raise ValueError(
        f"OpenTURNS cannot represent the polynomials of input {name!r} to degree {top} "
        "accurately. Use to_function, and the surrogate's own mean(), variance() and sobol()."
    )


def _probes(variable: Variable) -> Floats:
    measure = variable.measure
    if measure.discrete and len(measure.atoms) <= 30:
        return measure.atoms[measure.masses > 1e-10]
    return np.unique(measure.quantile(special.ndtr(_SCORES)))


def _marginals(variable: Variable, own: Any | None) -> Iterator[Any]:
    """Yield distributions of x, the most familiar to OpenTURNS first."""
    if own is not None:
        yield own
    yield marginal(variable)
    yield ot.Distribution(TabulatedLaw(variable, physical=True))


def _measures(variable: Variable, law: Any) -> Iterator[Any]:
    """Yield distributions of an affine image of t, the quickest to map `law` to first."""
    if has_classical_family(variable):
        yield ot.Distribution(ot.Normal() if variable.measure is NORMAL else ot.Uniform())
        return
    name = law.getImplementation().getClassName()
    if variable.kind == "physical" and name != "PythonDistribution":
        standard = law.getStandardRepresentative()
        if standard.getImplementation().getClassName() == name:
            yield standard
    elif variable.kind != "log" and name in ("Dirac", "FiniteDiscreteDistribution", "UserDefined"):
        yield law
    yield ot.Distribution(TabulatedLaw(variable, physical=False))


def _line(variable: Variable, law: Any, measure: Any, t: Floats) -> tuple[float, float] | None:
    """Return the offset and factor of OpenTURNS' map from `law` to `measure`, as a map of t.

    It uses this map, not ours, in a conditional expectation. None if it is not affine, or if it
    is scaled so badly that OpenTURNS' derivatives, which go through monomials, would cancel.
    """
    x = variable.to_physical(t)
    t = variable.forward(x)
    u = np.array(ot.DistributionTransformation(law, measure)(x[:, None].tolist()))[:, 0]
    if measure is law:
        offset, factor = variable.shift, variable.scale
    elif variable.measure is NORMAL or "Python" in measure.getImplementation().getClassName():
        offset, factor = 0.0, 1.0
    elif is_uniform(variable):
        offset, factor = 0.0, 3**-0.5
    else:
        factor = float((u[-1] - u[0]) / (t[-1] - t[0]))
        offset = float(u[0] - factor * t[0])
    slack = 1e-7 + 1e-14 * abs(variable.shift) / variable.scale
    tame = variable.kind == "fixed" or (1e-3 < factor < 1e3 and abs(offset) < 10 * factor)
    return (offset, factor) if tame and np.abs((u - offset) / factor - t).max() < slack else None


def _polynomials(variable: Variable, top: int, measure: Any, offset: float, factor: float) -> Any:
    if has_classical_family(variable):
        return ot.HermiteFactory() if variable.measure is NORMAL else ot.LegendreFactory()
    # The n-point Gauss rule of a law has the law's first n polynomials, and OpenTURNS sums over
    # it exactly. It keeps the coefficients that it has found when it is then given the true law.
    rule = rule_for(variable)
    n = min(max(top, _SPARE_DEGREE) + 2, rule.capacity)
    alpha, beta = rule.recurrence(n)
    nodes = linalg.eigvalsh_tridiagonal(alpha, np.sqrt(beta[1:])) if n > 1 else alpha
    weights = 1 / (rule.orthonormal(nodes, n) ** 2).sum(axis=1)
    if n == len(variable.measure.atoms):
        nodes, weights = variable.measure.atoms, variable.measure.masses
    gauss = finite_law((offset + factor * nodes)[:, None].tolist(), weights.tolist())
    algorithm = ot.AdaptiveStieltjesAlgorithm(gauss)
    for degree in range(min(max(top, _SPARE_DEGREE), n - 1)):
        algorithm.getRecurrenceCoefficients(degree)
    algorithm.setMeasure(measure)
    return ot.StandardDistributionPolynomialFactory(algorithm)


def _agrees(variable: Variable, top: int, family: Family, measure: Any, t: Floats) -> bool:
    """Check the polynomials, since OpenTURNS puts in its own for a law that it recognises."""
    names = (
        m.getImplementation().getClassName() for m in (measure, family.polynomials.getMeasure())
    )
    if len(set(names)) > 1:
        return False
    u = (family.offset + family.factor * t).tolist()
    theirs = np.array([list(map(family.polynomials.build(k), u)) for k in range(top + 1)]).T
    ours = rule_for(variable).orthonormal(t, top + 1)
    return bool((np.abs(theirs - ours) <= 1e-8 * np.abs(ours).max(axis=1, keepdims=True)).all())
