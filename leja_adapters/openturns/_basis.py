"""An OpenTURNS basis that is orthonormal under the true input law: its families and its terms.

OpenTURNS integrates a law only over its numerical range, which spoils its own families from
degree 5 or so if a tail is unbounded. The ones here have our recurrence coefficients.
"""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Floats, Integers
from .._inputs import NORMAL, Variable
from .._polynomial import by_recurrence, rule_for
from ._distributions import TabulatedLaw, is_uniform, marginal
from ._function import selection

_SPARE_DEGREE = 14
"""Families reach at least this far, for users who go on to build terms of their own."""
_SCORES = np.array([-3.1, -1.7, -0.6, 0.1, 0.8, 1.9, 3.2])
REMEDY = "Use to_function, and the surrogate's own mean(), variance() and sobol()."
_FEW_INPUTS = 10
_MOST_RANK = 47 * 10**12
"""OpenTURNS counts in floating point, and past this it silently confuses terms."""


class Family(NamedTuple):
    """The polynomials of one input, in the variable ``offset + factor * t``."""

    polynomials: Any
    offset: float
    factor: float
    marginal: Any
    """The law of x, or None for a dependent input."""


def _has_classical_family(variable: Variable) -> bool:
    """Return whether the polynomials are Hermite's or Legendre's."""
    return variable.measure is NORMAL or is_uniform(variable)


def degree_limit(variable: Variable, top: int) -> int:
    """Return the highest degree, up to `top`, at which the three-term recurrence is stable.

    OpenTURNS evaluates by it, and it amplifies round-off at isolated values such as outliers.
    """
    if top < 2 or _has_classical_family(variable):
        return top
    points, log_masses, _ = variable.measure.grid(top + 1)
    with np.errstate(all="ignore"):  # an overflow is one more sign of instability
        values = by_recurrence(*rule_for(variable).recurrence(top + 1), points)
        values = values * np.exp(log_masses / 2)[:, None]
        gram = values.T @ values
        stable = (np.abs(np.tril(gram / gram[0, 0] - np.eye(top + 1))) < 1e-7).all(axis=1)
    return top if stable.all() else int(np.argmin(stable)) - 1


def family_for(variable: Variable, top: int, own: Any | None, name: str) -> Family:
    """Return a family up to degree `top`, keeping the user's `own` marginal if that works."""
    if variable.kind == "rosenblatt":
        return Family(ot.HermiteFactory(), 0.0, 1.0, None)
    t, cause = _probes(variable), None
    for law in _marginals(variable, own):
        for measure in _measures(variable, law):
            try:
                if (line := _line(variable, law, measure, t)) is not None:
                    family = Family(_polynomials(variable, top, measure, *line), *line, law)
                    if _agrees(variable, top, family, measure, t):
                        return family
            except (RuntimeError, TypeError, ValueError) as error:
                cause = error  # OpenTURNS cannot map some pairs of laws. The next one may do.
    raise ValueError(
        f"OpenTURNS cannot represent the polynomials of input {name!r} to degree {top} "
        f"accurately. {REMEDY}"
    ) from cause


def _probes(variable: Variable) -> Floats:
    measure = variable.measure
    likely = measure.atoms[measure.masses > 1e-8]
    return np.unique(np.r_[measure.quantile(special.ndtr(_SCORES)), likely[:5], likely[-5:]])


def _marginals(variable: Variable, own: Any | None) -> Iterator[Any]:
    """Yield distributions of x, the most familiar to OpenTURNS first."""
    # Once saved and loaded, a FiniteDiscreteDistribution crashes the interpreter if sampled.
    if own is not None and _class_name(own) != "FiniteDiscreteDistribution":
        yield own
    yield marginal(variable)
    yield ot.Distribution(TabulatedLaw(variable, physical=True))


def _measures(variable: Variable, law: Any) -> Iterator[Any]:
    """Yield distributions of an affine image of t, the quickest to map `law` to first."""
    if _has_classical_family(variable):
        yield ot.Distribution(ot.Normal() if variable.measure is NORMAL else ot.Uniform())
        return
    if variable.kind == "physical" and _class_name(law):
        standard = law.getStandardRepresentative()
        if _class_name(standard) not in (None, "CompositeDistribution"):
            yield standard
    yield ot.Distribution(TabulatedLaw(variable, physical=False))


def _class_name(law: Any) -> str | None:
    """Return the class of a built-in law, or None for one that is written in Python."""
    inner = law.getImplementation()
    name = inner.getClassName() if isinstance(inner, ot.DistributionImplementation) else None
    return None if name == "PythonDistribution" else name


def _line(variable: Variable, law: Any, measure: Any, t: Floats) -> tuple[float, float] | None:
    """Return the offset and factor of OpenTURNS' map from `law` to `measure`, as a map of t.

    It uses this map in its own conditional expectations. None if it is not affine in t (it
    takes a Student variable for a normal one), or if it is scaled so badly that OpenTURNS'
    derivatives, which go through monomials, would cancel.
    """
    x = variable.to_physical(t)
    t = variable.forward(x)
    u = np.array(ot.DistributionTransformation(law, measure)(x[:, None].tolist()))[:, 0]
    if variable.measure is NORMAL or not _class_name(measure):
        offset, factor = 0.0, 1.0
    elif is_uniform(variable):
        offset, factor = 0.0, 3**-0.5
    else:
        factor = float((u[-1] - u[0]) / (t[-1] - t[0]))
        offset = float(u[0] - factor * t[0])
    slack = 1e-7 + 1e-14 * abs(variable.shift) / variable.scale
    tame = 1e-3 < factor < 1e3 and abs(offset) < 10 * factor
    return (offset, factor) if tame and np.abs((u - offset) / factor - t).max() < slack else None


def _polynomials(variable: Variable, top: int, measure: Any, offset: float, factor: float) -> Any:
    if _has_classical_family(variable):
        return ot.HermiteFactory() if variable.measure is NORMAL else ot.LegendreFactory()
    rule = rule_for(variable)
    alpha, beta = rule.recurrence(min(max(top, _SPARE_DEGREE) + 1, rule.capacity))
    return _family_from_recurrence(measure, offset + factor * alpha, factor**2 * beta[1:])


def _agrees(variable: Variable, top: int, family: Family, measure: Any, t: Floats) -> bool:
    """Check the polynomials, since OpenTURNS puts in its own for a law that it recognises."""
    if _class_name(measure) != _class_name(family.polynomials.getMeasure()):
        return False
    u = (family.offset + family.factor * t).tolist()
    theirs = np.array([list(map(family.polynomials.build(k), u)) for k in range(top + 1)]).T
    ours = rule_for(variable).orthonormal(t, top + 1)
    return bool((np.abs(theirs - ours) <= 1e-5 * np.abs(ours).max(axis=1, keepdims=True)).all())


def _family_from_recurrence(measure: Any, alpha: Floats, beta: Floats) -> Any:
    """Return the family of `measure` whose monic recurrence has alpha_0... and beta_1....

    OpenTURNS has no constructor for this, and ignores Python subclasses. Its Stieltjes algorithm
    does keep the coefficients that it has found, in members that a study saves. So a blank one is
    saved beside ours, pointed at them, and loaded. Letting it find them, even from an exact
    quadrature rule, would take a time that doubles with each degree.
    """
    if not len(beta):  # A law on one point: the factory reads one step ahead, and never uses it.
        alpha, beta = np.r_[alpha, alpha], np.ones(1)
    norms = np.exp(np.clip(np.cumsum(np.log(np.r_[1.0, beta])), -700, 700))
    members = {
        "monicRecurrenceCoefficients_": ot.Sample(
            np.column_stack([np.ones(len(alpha)), -alpha, np.r_[0.0, -beta]]).tolist()
        ),
        "monicSquaredNorms_": ot.Point(norms.tolist()),
    }
    algorithm = ot.AdaptiveStieltjesAlgorithm(ot.Exponential())
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "recurrence.xml"))
        study = ot.Study(path)
        # Objects are written by label, and must come before those that point at them.
        for label, item in (*members.items(), ("stieltjes", algorithm)):
            study.add(label, item)
        study.save()
        tree = ElementTree.parse(path)
        ids = {element.get("StudyLabel"): element.get("id", "") for element in tree.getroot()}
        for element in tree.iter("object"):
            if element.get("member") in members:
                element.set("id", ids[element.get("member")])
        tree.write(path, encoding="UTF-8", xml_declaration=True)
        study = ot.Study(path)
        study.load()
        study.fillObject("stieltjes", algorithm)
    algorithm.setMeasure(measure)
    # OpenTURNS 1.28 has renamed the class, and logs a warning for the old name.
    renamed = getattr(ot, "UniVariateDistributionPolynomialFactory", None)
    return (renamed or ot.StandardDistributionPolynomialFactory)(algorithm)


def rank(index: Sequence[int]) -> int:
    """Return the exact position of a multi-index."""
    position, left, d = 0, sum(index), len(index)
    for j, level in enumerate(index):
        if not left:
            break
        position += math.comb(left - 1 + d - j, d - j)
        left -= level
    return position


def top_degree(d: int, wanted: int) -> int:
    """Return the highest total degree, up to `wanted`, whose terms OpenTURNS can tell apart."""
    return next(k for k in range(wanted, -1, -1) if math.comb(d + k, k) <= _MOST_RANK)


def term_functions(basis: Any, indices: Integers) -> list[Any]:
    """Return the function of each multi-index in a product `basis`.

    OpenTURNS' own hold three copies of a factor for every input, even of the constant ones, so
    that a thousand terms in a hundred inputs fill a file of gigabytes. These skip such factors.
    """
    d = indices.shape[1]
    if d <= _FEW_INPUTS:
        return [basis.build(rank(index)) for index in indices.tolist()]
    parts: dict[tuple[int, ...], tuple[Any, Any]] = {}
    functions = []
    for index in indices:
        inputs = np.flatnonzero(index).tolist() or [0]
        if tuple(inputs) not in parts:
            parts[tuple(inputs)] = basis.getMarginal(inputs), selection(d, inputs)
        factors, pick = parts[tuple(inputs)]
        product = factors.build(rank(index[inputs].tolist()))
        functions.append(ot.ComposedFunction(product, pick))
    return functions
