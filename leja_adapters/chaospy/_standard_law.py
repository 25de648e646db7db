"""The laws of the standardised variables, as chaospy distributions."""

from typing import Any

import chaospy
import numpy as np

from .._inputs import NORMAL, JointLaw, Variable
from .._rules import rule_for
from .._types import Floats


def standard_joint(law: JointLaw) -> Any:
    """Return the independent joint law of all t."""
    pairs = zip(law.variables, law.names, strict=True)
    return chaospy.J(
        *(chaospy.Normal(0, 1) if v.measure is NORMAL else Standardized(v, n) for v, n in pairs)
    )


def raw_moments(variable: Variable, top: int) -> Floats:
    """Return E[t^k] for k from 0 to `top`."""
    points, log_masses, _ = variable.measure.grid(max(top // 2 + 1, 8))
    terms, moments = np.exp(log_masses), []
    terms /= terms.sum()
    for _ in range(top + 1):
        moments.append(terms.sum())
        terms = terms * points
    return np.array(moments)


class Standardized(chaospy.SimpleDistribution):
    """The law of one t, with exact moments.

    Arithmetic on the user's own object would not do: chaospy finds the moments of a shifted law
    from raw ones, which cancel, and for many laws it approximates or misstates those.
    """

    def __init__(self, variable: Variable, name: str) -> None:
        self._variable, self._measure = variable, variable.measure
        super().__init__(repr_args=[repr(name)])

    def _cdf(self, xloc: Floats) -> Floats:
        return self._measure.cdf(xloc)

    def _pdf(self, xloc: Floats) -> Floats:
        return np.exp(self._measure.log_density(xloc))

    def _ppf(self, qloc: Floats) -> Floats:
        return self._measure.quantile(qloc)

    def _lower(self) -> float:
        return self._bound(self._measure.lower, 1e-16)

    def _upper(self) -> float:
        return self._bound(self._measure.upper, 1 - 1e-16)

    def _bound(self, true: float, level: float) -> float:
        """Return a finite bound, which chaospy needs."""
        return true if np.isfinite(true) else float(self._measure.quantile(np.array([level]))[0])

    def _mom(self, kloc: Any) -> float:
        return float(raw_moments(self._variable, int(np.ravel(kloc)[0]))[-1])

    def _ttr(self, kloc: Any) -> tuple[float, float]:
        alpha, beta = rule_for(self._variable).recurrence(int(np.ravel(kloc)[0]) + 1)
        return alpha[-1], beta[-1]
