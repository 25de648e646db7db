"""What the adapters need of a surrogate beyond its public members."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Values
from .._doubts import MOMENTS, Doubt
from .._inputs import JointLaw
from .._schema import Schema
from .._warnings import LejaWarning, warn
from ._content import history_part
from ._doubts import doubts, warn_if_tails_spoil_samples, warn_of
from ._function import PhysicalFunction
from ._moments import mean_given_one
from ._results import Expansion
from ._sampling import sobol_values
from ._sobol import SobolIndices
from ._surrogate import LejaSurrogate
from ._what_if import averaged


def as_surrogate(subject: object) -> LejaSurrogate:
    """Return the argument `surrogate`, or the surrogate of a chaospy approximation."""
    found = getattr(subject, "surrogate", subject)
    if not isinstance(found, LejaSurrogate):
        raise TypeError(
            f"surrogate must be a LejaSurrogate, got {type(subject).__name__}. Pass the result of "
            "fit, fit_leja, study.surrogate() or LejaAlgorithm.getSurrogate()."
        )
    return found


def law_of(surrogate: LejaSurrogate) -> JointLaw:
    """Return the law of the inputs."""
    return surrogate._data.law


def schema_of(surrogate: LejaSurrogate) -> Schema:
    """Return the names, the shape and the coordinates of the outputs."""
    return surrogate._data.schema


def has_parent(surrogate: LejaSurrogate) -> bool:
    """Say whether the surrogate comes from another, and so has no runs of its own."""
    return surrogate._data.derivation is not None


def count_settled(surrogate: LejaSurrogate) -> int:
    """Return how many of the mean and the variance, in this order, settle for every output."""
    diagnosis = surrogate._own.diagnosis
    return sum(not diagnosis.outputs(*MOMENTS[:order]).any() for order in (1, 2))


def read_test_runs(surrogate: LejaSurrogate, x: Any, y: Any) -> tuple[Floats, Values]:
    """Return the arguments of `validate` as points ``(n, d)`` and values ``(n, m)``."""
    return surrogate._function.read_runs(x, y)


def in_own_order(surrogate: LejaSurrogate, subject: str = "") -> LejaSurrogate:
    """Return the surrogate for arrays that follow its `input_names`, whatever order was listed.

    If it becomes a `subject` that the user will call by position, they are warned now.
    """
    data = surrogate._data
    if data.schema.other_order is None:
        return surrogate
    if subject:
        warn(f"{data.schema.two_orders(subject)} It has the stored order.", LejaWarning)
    return LejaSurrogate(replace(data, schema=replace(data.schema, other_order=None)))


def doubts_of(surrogate: LejaSurrogate) -> list[Doubt]:
    """Return the doubts that a run warns of."""
    return doubts(surrogate._own)


def warn_of_doubts(surrogate: LejaSurrogate) -> None:
    """Give each of them as a warning."""
    warn_of(doubts_of(surrogate))


def constant_outputs(surrogate: LejaSurrogate) -> Flags:
    """Return which flattened outputs are constant to round-off."""
    return surrogate._constant


def quiet_sobol(surrogate: LejaSurrogate) -> SobolIndices:
    """Return ``surrogate.sobol()`` without its warnings, but for that of a poor expansion."""
    warn_of(surrogate._own.doubts())
    return surrogate._sobol


def are_plain_points(surrogate: LejaSurrogate, x: Floats) -> Flags:
    """Say at which physical points the surrogate is its expansion: all but those near a bound."""
    return surrogate._function.far_points.are_plain(x)


def standard_values(surrogate: LejaSurrogate, t: Floats) -> Values:
    """Return the values at standardised points, ``(n, m)``."""
    return surrogate._data.scale.inverse(surrogate._function.evaluator(t))


def fitted_terms(surrogate: LejaSurrogate) -> Expansion:
    """Return the polynomial that was fitted, in the transformed outputs and flattened."""
    polynomial = surrogate._data.fit.polynomial
    return Expansion(polynomial.indices, polynomial.coefficients, surrogate._data.law)


def mean_given(surrogate: LejaSurrogate, inputs: list[int]) -> LejaSurrogate:
    """Return the surrogate of the conditional mean, which still takes all the inputs."""
    # A mean does not commute with a transform.
    data = surrogate._own.as_polynomial("A conditional mean")
    return LejaSurrogate(averaged(data, PhysicalFunction(data).draws, inputs))


def main_effect(surrogate: LejaSurrogate, j: int, t: Floats) -> Values:
    """Return the mean given input `j`, ``(len(t), m)``, at values of that input's own variable."""
    warn_of(surrogate._own.doubts())
    return mean_given_one(law_of(surrogate), surrogate._own.fit.polynomial, j, t)


def bare_copy(surrogate: LejaSurrogate, law: JointLaw) -> LejaSurrogate:
    """Return a surrogate that serves only to evaluate, under the maps of `law`, with one run."""
    data = surrogate._data
    first = {name: getattr(data.fit, name)[:1] for name in ("nodes", "values", "weights")}
    first["levels"] = data.fit.polynomial.indices[-1:]  # so that the error's shape spans all terms
    none = {name: getattr(data.fit, name)[:0] for name in ("check_points", "check_values")}
    history = history_part(data.history, slice(0))
    fit = replace(data.fit, **first, **none, error_model=None)
    return LejaSurrogate(replace(data, law=law, fit=fit, history=history, failures=()))


def values_at_levels(surrogate: LejaSurrogate, levels: Floats | int) -> Values:
    """Return a sample, ``(n, m)``, at points of the unit cube or at so many Sobol' points."""
    law, evaluator = law_of(surrogate), surrogate._function.evaluator
    warn_if_tails_spoil_samples(surrogate._data)
    if isinstance(levels, int):
        values = np.vstack([values for *_, values in sobol_values(law, evaluator, levels, 0)])
        return surrogate._data.scale.inverse(values)
    return standard_values(surrogate, law.from_uniform(levels))
