"""Input laws as OpenTURNS distributions: the user's own, a built-in one, or one of our tables."""

import contextlib
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Floats
from .._inputs import NORMAL, GaussianBlock, JointLaw, Variable, read_distribution
from .._polynomial import rule_for
from ._function import Immutable

_DISTRIBUTIONS = (ot.Distribution, ot.DistributionImplementation)
_TIE = 1e-9
"""This relative margin keeps round-off in a probability from selecting the next atom."""


def own_distribution(law: JointLaw) -> Any | None:
    """Return a copy of the user's OpenTURNS distribution, unless it has been changed since."""
    # The copy is what is compared, since it has none of the methods of a Python subclass.
    copy = ot.Distribution(law.source) if isinstance(law.source, _DISTRIBUTIONS) else None
    return copy if copy is not None and _same(law, copy) else None


def own_marginals(law: JointLaw, own: Any | None) -> list[Any | None]:
    """Return, for each independent input, the user's OpenTURNS marginal if there is one."""
    free = [variable.kind != "rosenblatt" for variable in law.variables]
    if own is not None:
        return [own.getMarginal(j) if free[j] else None for j in range(law.dimension)]
    source = list(law.source.values()) if isinstance(law.source, Mapping) else law.source
    if isinstance(source, list | tuple) and len(source) == law.dimension:
        copies = [ot.Distribution(e) if isinstance(e, _DISTRIBUTIONS) else e for e in source]
        if _same(law, copies):
            return [e if isinstance(e, _DISTRIBUTIONS) else None for e in copies]
    return [None] * law.dimension


def _same(law: JointLaw, source: object) -> bool:
    with warnings.catch_warnings(), contextlib.suppress(ValueError, TypeError):
        warnings.simplefilter("ignore")  # The user saw them when the law was first read.
        return law.difference(read_distribution(source)) is None
    return False


def is_uniform(variable: Variable) -> bool:
    """Return whether t is uniform, which its variance and recurrence tell."""
    measure = variable.measure
    if measure.discrete or not math.isclose(measure.upper - measure.lower, 12**0.5, rel_tol=1e-12):
        return False
    alpha, beta = rule_for(variable).recurrence(8)
    k = np.arange(1, 8)
    return np.allclose(np.r_[alpha, beta[1:] - 3 * k**2 / (4 * k**2 - 1)], 0, atol=1e-12)


def marginal(variable: Variable) -> Any:
    """Return the law of x, as a built-in distribution where that is plain to see."""
    if variable.kind == "fixed":
        return ot.Distribution(ot.Dirac(variable.shift))
    if variable.kind == "physical" and variable.measure is NORMAL:
        return ot.Distribution(ot.Normal(variable.shift, variable.scale))
    if variable.kind == "physical" and is_uniform(variable):
        return ot.Distribution(ot.Uniform(variable.lower, variable.upper))
    if variable.measure is NORMAL and variable.lower == 0:
        z = np.arange(-6.0, 7.0)
        logs = np.log(variable.to_physical(z))
        mu, sigma = logs[6], (logs[-1] - logs[0]) / 12
        if np.abs(logs - mu - sigma * z).max() < 1e-11 * sigma:
            return ot.Distribution(ot.LogNormal(mu, sigma))
    return ot.Distribution(TabulatedLaw(variable, physical=True))


def joint(law: JointLaw, marginals: Sequence[Any]) -> Any:
    """Return the joint law, given the `marginals` of the independent inputs."""
    marginals, correlation = list(marginals), np.eye(law.dimension if law.blocks else 0)
    for block in law.blocks:
        if not isinstance(block, GaussianBlock):
            return ot.Distribution(MappedLaw(law))
        correlation[np.ix_(block.inputs, block.inputs)] = block.factor @ block.factor.T
        for j, variable in zip(block.inputs, block.marginals, strict=True):
            marginals[j] = marginal(variable)
    if not law.blocks:
        return ot.Distribution(ot.JointDistribution(marginals))
    np.fill_diagonal(correlation, 1.0)
    copula = ot.NormalCopula(ot.CorrelationMatrix(law.dimension, correlation.ravel().tolist()))
    return ot.Distribution(ot.JointDistribution(marginals, copula))


def _uniforms(n: int, d: int) -> Floats:
    """Draw from OpenTURNS' generator, so that its seed governs these laws too."""
    return np.array(ot.RandomGenerator.Generate(n * d)).reshape(n, d)


class _Law(Immutable, ot.PythonDistribution):
    def getRealization(self) -> list[float]:
        return self.getSample(1)[0]


class TabulatedLaw(_Law, name="openturns.TabulatedLaw"):
    """The law of one input's t or, if `physical`, of its x. It is not cut off in the tails."""

    def __init__(self, variable: Variable, *, physical: bool) -> None:
        super().__init__(1)
        self._variable, self._measure, self._physical = variable, variable.measure, physical

    def _to_pickle(self) -> tuple[JointLaw, bool]:
        return JointLaw([self._variable], ["x"]), self._physical

    @classmethod
    def _from_pickle(cls, state: Any) -> "TabulatedLaw":
        return cls(state[0].variables[0], physical=state[1])

    def _outward(self, t: Floats) -> Floats:
        return self._variable.to_physical(t) if self._physical else t

    def _masses(self, value: float) -> tuple[float, float]:
        """Return the probabilities of `value` or less, and of more."""
        measure: Any = self._measure
        if measure.discrete:
            below = self._outward(measure.atoms) <= value
            return float(measure.masses[below].sum()), float(measure.masses[~below].sum())
        t = np.array([value])
        if self._physical:
            if not self._variable.lower < value < self._variable.upper:
                return (0.0, 1.0) if value <= self._variable.lower else (1.0, 0.0)
            t = self._variable.forward(t)
        if measure is not NORMAL:
            y = np.clip(measure.mean + measure.std * t, measure.table.lower, measure.table.upper)
            t = measure.table.score(y)
        return float(special.ndtr(t[0])), float(special.ndtr(-t[0]))

    def computeCDF(self, point: Sequence[float]) -> float:
        return self._masses(point[0])[0]

    def computeComplementaryCDF(self, point: Sequence[float]) -> float:
        return self._masses(point[0])[1]

    def computePDF(self, point: Sequence[float]) -> float:
        x, variable, measure = np.array([point[0]]), self._variable, self._measure
        if measure.discrete:
            return float(measure.masses[self._outward(measure.atoms) == x].sum())
        if not self._physical:
            return float(np.exp(measure.log_density(x))[0])
        t = variable.forward(x)
        if not np.isfinite(t[0]):
            return 0.0
        return float((np.exp(measure.log_density(t)) * variable.derivatives(x, t)[0])[0])

    def computeScalarQuantile(self, level: float, tail: bool = False) -> float:
        measure: Any = self._measure
        if measure.discrete:
            if tail:
                above = np.cumsum(measure.masses[:0:-1])
                rank = len(above) - np.searchsorted(above, level * (1 + _TIE), side="right")
            else:
                rank = np.searchsorted(np.cumsum(measure.masses[:-1]), level * (1 - _TIE))
            t = measure.atoms[[rank]]
        else:
            t = np.clip(special.ndtri([level]), -37, 37) * (-1 if tail else 1)
            if measure is not NORMAL:
                t = (measure.table.from_score(t) - measure.mean) / measure.std
        return float(self._outward(t)[0])

    def computeQuantile(self, level: float, tail: bool = False) -> list[float]:
        return [self.computeScalarQuantile(level, tail)]

    def getSample(self, size: int) -> list[list[float]]:
        z = special.ndtri(np.clip(_uniforms(size, 1)[:, 0], 1e-16, 1 - 1e-16))
        return self._outward(self._measure.from_normal(z))[:, None].tolist()

    def getRange(self) -> Any:
        owner = self._variable if self._physical else self._measure
        bounds = owner.lower, owner.upper
        low, high = (
            [bound if math.isfinite(bound) else self.computeScalarQuantile(1e-16, tail)]
            for bound, tail in zip(bounds, (False, True), strict=True)
        )
        return ot.Interval(low, high, *([math.isfinite(bound)] for bound in bounds))

    def getSupport(self, interval: Any = None) -> list[list[float]]:
        points = self._outward(self._measure.atoms)[:, None].tolist()
        return [point for point in points if interval is None or interval.contains(point)]

    def getParameter(self) -> list[float]:
        # OpenTURNS maps two Python laws of equal parameters onto each other by a straight line
        # through their quartiles, and any others through their CDFs.
        return [float(self._physical and self._variable.kind != "physical")]

    def getParameterDescription(self) -> list[str]:
        return ["mapped"]

    def isContinuous(self) -> bool:
        return not self._measure.discrete

    def isDiscrete(self) -> bool:
        # OpenTURNS refuses a basis whose measure says so, under the only enumeration that is
        # quick. It asks in order to bound the degrees, and ours are within the support anyway.
        return self._measure.discrete and self._physical


class MappedLaw(_Law, name="openturns.MappedLaw"):
    """A joint law whose dependence is known only by its Rosenblatt map. It can be sampled."""

    def __init__(self, law: JointLaw) -> None:
        super().__init__(law.dimension)
        self._law = law

    def getSample(self, size: int) -> list[list[float]]:
        law = self._law
        return law.to_physical(law.from_uniform(_uniforms(size, law.dimension))).tolist()

    def getRange(self) -> Any:
        law = self._law
        x = law.to_physical(2.5 * law.sample(256, np.random.default_rng(0)))
        unbounded = [False] * law.dimension
        return ot.Interval(x.min(axis=0).tolist(), x.max(axis=0).tolist(), unbounded, unbounded)

    def hasIndependentCopula(self) -> bool:
        return False

    def computeCDF(self, point: Sequence[float]) -> float:
        raise NotImplementedError(
            "OpenTURNS has no counterpart of this dependence, so it can only sample the law. "
            "For its density or CDF, use the distribution that the surrogate was fitted to."
        )

    computePDF = computeCDF
