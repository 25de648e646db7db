"""Reader of OpenTURNS.

Dependence is read as a Rosenblatt map, checked against the density. The isoprobabilistic
transformation will not do: for Student laws it leads to dependent variables, and for a Student
copula it crashes the interpreter.
"""

import contextlib
import math
import sys
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats
from .._laws import (
    Atoms,
    Coupling,
    Density,
    Function,
    Inputs,
    Marginal,
    UnusableLawError,
    guarded,
    invert,
)
from .._pickling import Picklable
from . import _chaospy, _scipy
from . import _families as families
from ._blocks import gaussian_couplings, probe_points
from ._trust import (
    confirmed,
    has_methods,
    latest,
    overrides,
    sampler_remark,
    stock_classes,
    vouched,
)

_SAMPLERS = {"getSample", "getRealization"}
# These methods define a law, with those whose names start with "compute".
_DEFINING = {"getRange", "getSupport", "getMarginal", "getCopula", *_SAMPLERS}
_STEP = 0.02
_DENSITY_TOLERANCE = 0.02


def accepts(law: object) -> bool:
    """Return whether `law` is an OpenTURNS distribution, or has the methods of one."""
    return "openturns" in sys.modules and has_methods(law, "computeCDF", "getRange", "getDimension")


def _concrete(law: Any) -> tuple[Any, str]:
    """Return the library's own object with the methods of its class, and that class's name."""
    ot = sys.modules["openturns"]
    if isinstance(law, ot.Distribution | ot.DistributionImplementation):
        replaced = overrides(law, "openturns")
        if replaced := {n for n in replaced if n in _DEFINING or n.startswith("compute")}:
            law = _forwarded(law, replaced)
    if not isinstance(law, ot.Distribution | ot.DistributionImplementation):
        return ot.Distribution(law), "PythonDistribution"
    if type(law).__module__.partition(".")[0] != "openturns" or isinstance(law, ot.Distribution):
        law = ot.Distribution(law)  # A subclass is left behind, with its name.
        inner = law.getImplementation()
        if not isinstance(inner, ot.DistributionImplementation):
            return law, "PythonDistribution"
        law = inner
    # Some versions return the base class here, which lacks the accessors of the named one.
    return law, type(law).__name__


def _forwarded(law: Any, replaced: set[str]) -> Any:
    """Return the methods of a Python subclass of a compiled law, which OpenTURNS would ignore."""
    if law.getDimension() > 1:
        raise UnusableLawError(
            f"{type(law).__name__} replaces {', '.join(sorted(replaced))} of a compiled class with "
            "several dimensions, and OpenTURNS ignores that. Derive it from PythonDistribution"
        )
    names = {"getDimension", "getRange", "getDescription", "getSingularities", "getSupport"}
    names |= {"isContinuous", "isDiscrete", "isIntegral", "computeCDF", "computePDF", *_SAMPLERS}
    if latest(law, ("computeLogPDF", "computePDF")) == "computeLogPDF":
        names.add("computeLogPDF")
    if latest(law, ("getSample", "getRealization")) == "getRealization":
        names.remove("getSample")
    # These are plain functions, since OpenTURNS makes deep copies.
    methods: dict[str, Any] = {n: lambda *given, n=n: getattr(law, n)(*given) for n in names}
    quantile = latest(law, ("computeQuantile", "computeScalarQuantile")) or "computeQuantile"
    methods["computeQuantile"] = lambda p, tail=False: np.ravel(
        getattr(law, quantile)(1 - p if tail else p)
    ).tolist()
    return SimpleNamespace(**methods)


def read(law: Any) -> Inputs:
    """Return the inputs that an OpenTURNS distribution describes."""
    stock = stock_classes(law, "openturns")
    for wrapper, reader in (("SciPyDistribution", _scipy), ("ChaospyDistribution", _chaospy)):
        if wrapper in stock:
            return reader.read(law._dist)
    replaced = overrides(law, "openturns")
    law, name = _concrete(law)
    inputs = _joint(law, name)
    if replaced & _SAMPLERS and "computeCDF" not in replaced and law.getDimension() == 1:
        inputs = Inputs.of(_public(law, doubts_sampler=True))
    inputs.names = [str(text) or None for text in law.getDescription()]
    if len(inputs.names) != len(inputs.marginals):
        inputs.names = [None] * len(inputs.marginals)
    return inputs


def _joint(law: Any, name: str) -> Inputs:
    dimension = law.getDimension()
    if name == "BlockIndependentDistribution":
        inputs = Inputs()
        for block in law.getDistributionCollection():
            inputs.extend(_joint(*_concrete(block)))
        return inputs
    if dimension == 1:
        return Inputs.of(*_marginals(law))
    if name == "Normal":
        return _scipy.normal_vector(np.array(law.getMean()), np.array(law.getCovariance()))
    if name == "Student":
        # Its own conditional distribution functions are wrong unless it is standardised.
        inputs = Inputs.of(*_marginals(law))
        copula = sys.modules["openturns"].StudentCopula(law.getNu(), law.getR())
        inputs.couplings = [Coupling(tuple(range(dimension)), _rosenblatt_map(copula, copula=True))]
        return inputs
    joint = _has_copula(law, name)
    if joint or law.isCopula() or law.hasIndependentCopula():
        inputs = Inputs.of(*_marginals(law))
        if not law.hasIndependentCopula():
            inputs.couplings = _couplings(law.getCopula() if joint else law)
        return inputs
    if not law.isContinuous():
        raise UnusableLawError("its components are dependent and not continuous")
    return Inputs.mapped(range(dimension), _rosenblatt_map(law, copula=False))


def _marginals(law: Any) -> list[Marginal]:
    """Read each marginal, and check it against that marginal's own distribution function."""
    d = law.getDimension()
    parts = [law] if d == 1 else [law.getMarginal(j) for j in range(d)]
    return confirmed(
        list(map(_marginal, parts)),
        lambda x: np.array([_columns(p.computeCDF)(row) for p, row in zip(parts, x, strict=True)]),
        lambda j: _public(parts[j]),
    )


def _public(law: Any, *, doubts_sampler: bool = False) -> Marginal:
    """Read a law of one input by nothing but its public methods."""
    law, name = _concrete(law)

    def shape() -> Density | Atoms:
        if law.isDiscrete():
            return _discrete(law, name)
        density = _density(law, name)
        if doubts_sampler:
            return replace(density, remark=sampler_remark(lambda n: _sample(law, n), density.cdf))
        return density

    return Marginal(shape, bounds=_range(law, name))


def _has_copula(law: Any, name: str) -> bool:
    """Return whether a law is given as marginals and a copula."""
    if name not in ("JointDistribution", "ComposedDistribution"):
        return False
    return not hasattr(law, "getCore") or bool(law.getCore().isCopula())


def _couplings(copula: Any) -> list[Coupling]:
    copula, name = _concrete(copula)
    if copula.getDimension() == 1 or copula.hasIndependentCopula():
        return []
    if name in ("BlockIndependentCopula", "ComposedCopula"):
        inputs = Inputs()
        for block in copula.getCopulaCollection():
            inputs.extend(Inputs.of(*[None] * block.getDimension(), couplings=_couplings(block)))
        return inputs.couplings
    if name == "NormalCopula":
        return gaussian_couplings(np.array(copula.getShapeMatrix()))
    return [Coupling(tuple(range(copula.getDimension())), _rosenblatt_map(copula, copula=True))]


def _marginal(law: Any) -> Marginal:
    law, name = _concrete(law)
    if _has_copula(law, name):
        return _marginal(law.getMarginal(0))
    if name == "ParametrizedDistribution":
        return _marginal(law.getDistributionParameters().getDistribution())
    if name == "Normal":
        return families.normal(law.getMean()[0], law.getStandardDeviation()[0])
    if name == "Uniform":
        return families.uniform(law.getA(), law.getB())
    if name == "TruncatedNormal":
        return families.normal(law.getMu(), law.getSigma(), law.getA(), law.getB())
    if name == "LogNormal":
        return families.lognormal(law.getMuLog(), law.getSigmaLog(), law.getGamma())
    if name == "Mixture":
        parts = [_marginal(part) for part in law.getDistributionCollection()]
        return families.mixture(parts, list(law.getWeights()))
    if name == "KernelMixture":
        kernel, width = _marginal(law.getKernel()), law.getBandwidth()[0]
        centres = np.array(law.getInternalSample()).ravel().tolist()
        return families.mixture(
            [families.scaled(kernel, c, width) for c in centres], [1] * len(centres)
        )
    if name == "TruncatedDistribution":
        # The library truncates a law that it has cut off, so that law is what is checked.
        (whole,) = _marginals(law.getDistribution())
        return vouched(families.truncated(whole, *_bounds(law.getBounds())))
    if name == "CompositeDistribution" and (image := _composite(law)):
        return image
    if name == "InverseWishart":
        # In one dimension this is an inverse gamma law, whose range does not lose mass.
        shape, rate = law.getNu() / 2, 2 / law.getV()[0, 0]
        return families.scaled(
            _marginal(sys.modules["openturns"].InverseGamma(shape, 1.0)), 0, 1 / rate
        )
    if law.isDiscrete():
        return Marginal(lambda: _discrete(law, name))
    if name != "PythonDistribution" and not law.isContinuous():
        raise UnusableLawError("it is neither continuous nor discrete, nor a Mixture of such laws")
    unit, loc, scale = _standardised(law, name)
    key, text = None, repr(unit)
    if "Python" not in text:
        with contextlib.suppress(RuntimeError, ValueError):  # Some laws have no parameters.
            key = text, tuple(unit.getParameter()), _range(unit, name)
    return Marginal(lambda: _density(unit, name), key, loc, scale, _range(law, name))


_LOCATION_SCALE = {
    "Gumbel": ("gamma", "beta"),
    "WeibullMin": ("gamma", "beta"),
    "WeibullMax": ("gamma", "beta"),
    "Frechet": ("gamma", "beta"),
    "Pareto": ("gamma", "beta"),
    "Rayleigh": ("gamma", "beta"),
    "Logistic": ("mu", "beta"),
    "GeneralizedExtremeValue": ("mu", "sigma"),
    "GeneralizedPareto": ("u", "sigma"),
    "Student": ("mu", "sigma"),
    "Gamma": ("gamma", "lambda"),
    "Exponential": ("gamma", "lambda"),
    "Laplace": ("mu", "lambda"),
}
"""These parameters only place a law. A ``lambda`` is the reciprocal of the scale."""


def _standardised(law: Any, name: str) -> tuple[Any, float, float]:
    """Split off location and scale, since OpenTURNS compares with absolute tolerances."""
    if name not in (*_LOCATION_SCALE, "Beta", "Arcsine", "Triangular", "Trapezoidal"):
        return law, 0.0, 1.0
    values = dict(zip(law.getParameterDescription(), law.getParameter(), strict=True))
    if name in _LOCATION_SCALE:
        where, size = _LOCATION_SCALE[name]
        if not {where, size} <= values.keys():
            return law, 0.0, 1.0
        loc, scale = values[where], 1 / values[size] if size == "lambda" else values[size]
        values.update({where: 0.0, size: 1.0})
    else:
        loc, upper = _bounds(law.getRange())
        scale = upper - loc
        values.update({k: (v - loc) / scale for k, v in values.items() if k in "abcdm"})
    return type(law)(*values.values()), loc, scale


def _bounds(interval: Any) -> tuple[float, float]:
    return (
        interval.getLowerBound()[0] if interval.getFiniteLowerBound()[0] else -math.inf,
        interval.getUpperBound()[0] if interval.getFiniteUpperBound()[0] else math.inf,
    )


def _range(law: Any, name: str) -> tuple[float, float]:
    lower, upper = _bounds(law.getRange())
    if name in ("NonCentralChiSquare", "Poisson"):
        lower = 0.0  # Flagged as infinite.
    if name == "Pareto":
        upper = math.inf  # Unset for some parameters.
    return lower, upper


def _composite(law: Any) -> Marginal | None:
    """Read a monotone formula of a law beyond that law's cut-offs, which the range keeps."""
    function = law.getFunction()
    if "Symbolic" not in repr(function.getGradient()) or "Python" in repr(function):
        return None

    def slope(x: Floats) -> Floats:
        return np.array([function.gradient([value])[0, 0] for value in x.tolist()])

    inner = _marginal(law.getAntecedent())
    return families.monotone(inner, guarded(_columns(function)), guarded(slope))


def _columns(method: Any) -> Function:
    return lambda y: np.array(method(y[:, None].tolist())).ravel()


def _density(law: Any, name: str) -> Density:
    cdf = _columns(law.computeCDF)

    def quantile(u: Floats) -> Floats:
        y = np.array([law.computeQuantile(level)[0] for level in u.tolist()])
        if np.abs(cdf(y) - u).max() < 1e-6:
            return y
        # The library's search stops at an absolute tolerance, too coarse for small units.
        box = law.getRange()
        found = invert(cdf, box.getLowerBound()[0], box.getUpperBound()[0])(u)
        return np.where(np.abs(cdf(found) - u) < np.abs(cdf(y) - u), found, y)

    return Density(
        _columns(law.computeLogPDF),
        cdf,
        quantile,
        *_range(law, name),
        tuple(law.getSingularities()),
        sample=lambda n: _sample(law, n),
    )


def _sample(law: Any, n: int) -> Floats:
    """Draw the same sample every time, and leave the user's random stream as it was."""
    generator = sys.modules["openturns"].RandomGenerator
    state = generator.GetState()
    try:
        generator.SetSeed(0)
        return np.array(law.getSample(n)).ravel()
    finally:
        generator.SetState(state)


def _discrete(law: Any, name: str) -> Atoms:
    lower, upper = _range(law, name)
    if law.isIntegral() and math.isinf(upper - lower):
        centre = round(law.computeQuantile(0.5)[0])
        return families.lattice(_columns(law.computeLogPDF), centre, lower, upper)
    points = np.array(law.getSupport()).ravel()
    return families.atoms(points, _columns(law.computePDF)(points))


class SequentialMap(Picklable, name="SequentialMap"):
    """All inputs are mapped in one call. A copula acts on their Gaussian variables."""

    def __init__(self, law: Any, *, copula: bool) -> None:
        # A copy, since the user may go on to change theirs.
        self.law, self.copula = sys.modules["openturns"].Distribution(law), copula

    def forward(self, w: Floats) -> Floats:
        return self.scores(special.ndtr(w) if self.copula else w)

    def inverse(self, z: Floats) -> Floats:
        x = self.points(z)
        # Some formulas, such as Plackett's, are 0 / 0 at a median; the two sides give the limit.
        if (lost := np.isnan(x).any(axis=1)).any():
            nudge = 1e-5 * (np.abs(z[lost]) < 1e-6)
            x[lost] = (self.points(z[lost] + nudge) + self.points(z[lost] - nudge)) / 2
        return special.ndtri(x) if self.copula else x

    def scores(self, x: Floats) -> Floats:
        import openturns as ot

        return np.array(ot.Function(ot.RosenblattEvaluation(self.law))(x.tolist()))

    def points(self, z: Floats) -> Floats:
        import openturns as ot

        return np.array(ot.Function(ot.InverseRosenblattEvaluation(self.law))(z.tolist()))


class OneByOneMap(SequentialMap, name="OneByOneMap"):
    """Some laws, such as Dirichlet's, are right only if they are mapped one input at a time."""

    def scores(self, x: Floats) -> Floats:
        cdf = self.law.computeConditionalCDF
        levels = [[cdf(value, row[:j]) for j, value in enumerate(row)] for row in x.tolist()]
        return special.ndtri(np.array(levels))

    def points(self, z: Floats) -> Floats:
        rows: list[list[float]] = [[] for _ in z]
        for row, levels in zip(rows, special.ndtr(z).tolist(), strict=True):
            for level in levels:
                row.append(self.law.computeConditionalQuantile(level, row))
        return np.array(rows)


def _rosenblatt_map(law: Any, *, copula: bool) -> SequentialMap:
    """Return the first of the library's maps that turns normal variables into this very law."""
    for kind in (SequentialMap, OneByOneMap):
        with contextlib.suppress(RuntimeError, ValueError):  # Some laws lack one of the methods.
            transport = kind(law, copula=copula)
            if _density_mismatch(transport) < _DENSITY_TOLERANCE:
                return transport
    raise UnusableLawError(
        "OpenTURNS' conditional distribution functions for this law are missing or disagree with "
        "its density. Give it as marginals and a copula, or compute the dependent inputs from "
        "independent ones inside the model"
    )


def _density_mismatch(transport: SequentialMap) -> float:
    """Return how far, in the logarithm, the density that the map implies is from the law's.

    A map and its inverse can agree and both be wrong. The map is triangular, so its determinant
    is the product of dx_j/dz_j. The median passes over points that straddle a kink.
    """
    k = transport.law.getDimension()
    z = probe_points(k)
    logs = -(z**2).sum(axis=1) / 2 - k * np.log(2 * np.pi) / 2
    with np.errstate(all="ignore"):  # a broken map gives NaN, which fails the test
        for j, step in enumerate(_STEP / np.sqrt(k) * np.eye(k)):
            change = transport.points(z + step)[:, j] - transport.points(z - step)[:, j]
            logs -= np.log(change / (2 * step[j]))
        stated = np.ravel(transport.law.computeLogPDF(transport.points(z).tolist()))
        return float(np.median(np.abs(logs - stated)))
