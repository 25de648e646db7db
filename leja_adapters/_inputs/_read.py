"""From whatever the user gave as a distribution to a joint law."""

import numbers
from typing import Any

import numpy as np

from ._choice import ContinuousShape, DiscreteShape
from ._joint import JointLaw
from ._marginal import Atoms, Density
from ._tabulate import tabulate


def _one(law: Any) -> Any:
    if isinstance(law, numbers.Real):
        return DiscreteShape(Atoms(np.array([float(law)]), np.ones(1)))
    module = type(law).__module__
    if module.startswith("chaospy"):
        density = Density(
            lambda x: np.log(law.pdf(x)), law.fwd, law.inv, law.lower[0], law.upper[0]
        )
    elif module.startswith("openturns"):
        box = law.getRange()
        density = Density(
            lambda x: np.array(law.computeLogPDF(x[:, None])).ravel(),
            lambda x: np.array(law.computeCDF(x[:, None])).ravel(),
            lambda u: np.array(law.computeQuantile(u)).ravel(),
            box.getLowerBound()[0] if box.getFiniteLowerBound()[0] else -np.inf,
            box.getUpperBound()[0] if box.getFiniteUpperBound()[0] else np.inf,
        )
    elif hasattr(law, "logpdf"):
        density = Density(
            law.logpdf, law.cdf, getattr(law, "ppf", None) or law.icdf, *law.support()
        )
    else:
        raise TypeError(f"distribution must be a distribution, got {law!r}.")
    with np.errstate(all="ignore"):
        return ContinuousShape(tabulate(density))


def read_distribution(distribution: Any, variables: Any = None) -> JointLaw:
    """Read the user's distribution."""
    if isinstance(distribution, JointLaw):
        return distribution
    module, names = type(distribution).__module__, None
    if module.startswith("openturns"):
        laws = [distribution.getMarginal(j) for j in range(distribution.getDimension())]
        names = list(distribution.getDescription())
    elif isinstance(distribution, list | tuple) or (
        module.startswith("chaospy") and len(distribution) > 1
    ):
        laws = [distribution[j] for j in range(len(distribution))]
    else:
        laws = [distribution]
    if variables is None or isinstance(variables, str):
        variables = [variables] * len(laws)
    made: dict[Any, Any] = {}
    for law, choice in zip(laws, variables, strict=True):
        if (id(law), choice) not in made:
            made[id(law), choice] = _one(law).variable(0.0, 1.0, choice)
    chosen = [made[id(law), choice] for law, choice in zip(laws, variables, strict=True)]
    return JointLaw(chosen, names or [f"x{j}" for j in range(len(laws))], distribution)
