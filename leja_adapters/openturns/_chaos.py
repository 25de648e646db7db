"""The surrogate as a FunctionalChaosResult.

A study stores a Python function three times over, at about 64 bytes for each of its pickle. So
OpenTURNS' own functions take the place of ours where they agree.
"""

import contextlib
import numbers
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import ROUND_OFF, TINY, Flags, Floats, Integers, root_sum_squares
from .._inputs import GaussianBlock, JointLaw
from .._pickling import Picklable
from .._surrogate import (
    LejaSurrogate,
    are_plain_points,
    as_surrogate,
    in_own_order,
    law_of,
    rosenblatt_note,
    schema_of,
)
from .._warnings import AccuracyWarning, DistributionWarning, warn
from . import _distributions as distributions
from ._basis import REMEDY, Family, degree_limit, family_for, rank, term_functions, top_degree
from ._conditioning import Chaos, condition
from ._function import (
    SeparableFunction,
    ToPhysical,
    ToStandard,
    as_sample,
    output_description,
    real_columns,
    to_function,
)

_UNNOTICED, _TOLERATED = 1e-8, 1e-3
"""Terms with these shares of the deviation may be left out: in silence, and with a warning."""
_PROBES = 16
_FAR_SCORE = 4.5
# These are shares of a function's range. OpenTURNS differentiates formulas with six digits.
_SAME_VALUES, _SAME_SLOPES = 1e-9, 1e-5


def to_chaos_result(surrogate: LejaSurrogate) -> Any:
    """Return the surrogate as an ``openturns.FunctionalChaosResult``.

    Its basis is orthonormal under the true input law, tails included, and its metamodel is
    `to_function` of the surrogate. Its samples are the runs that the surrogate interpolates. The
    expansion is checked against the surrogate before it is returned.

    Parameters
    ----------
    surrogate : LejaSurrogate
        Built on any library's distribution, or loaded from a file.

    Returns
    -------
    openturns.FunctionalChaosResult
        With the outputs of `to_function`.

    Raises
    ------
    ValueError
        If terms that OpenTURNS cannot hold carry over 0.1% of the standard deviation. They are
        those whose total degree it cannot enumerate (above 10 for 100 inputs), and those of high
        degree in an input with outliers.

    Warns
    -----
    AccuracyWarning
        If such terms are left out, and carry less than that but are not negligible.
    DistributionWarning
        If inputs are dependent, so that Sobol' indices are those of the Rosenblatt variables.

    Examples
    --------
    >>> import openturns as ot
    >>> import leja_adapters as la
    >>> import leja_adapters.openturns as lo
    >>> distribution = ot.JointDistribution([ot.Gumbel(), ot.Uniform(1, 3)])
    >>> result = lo.to_chaos_result(la.fit(lambda x: x[0] * x[1], distribution, budget=30))
    >>> print(f"{ot.FunctionalChaosRandomVector(result).getMean()[0]:.4f}")
    1.1544
    >>> print(f"{result.getConditionalExpectation([0]).getMetaModel()([3.0])[0]:.4f}")
    6.0000
    """
    surrogate = as_surrogate(surrogate)
    result, law = chaos_result(surrogate), law_of(surrogate)
    if law.blocks:
        warn(rosenblatt_note(law.names, law.dependent_blocks), DistributionWarning)
    return result


def chaos_result(surrogate: LejaSurrogate) -> Any:
    """Return the checked result, and warn only of its accuracy."""
    surrogate = in_own_order(surrogate, "The metamodel")
    if (never := np.isnan(surrogate.error_estimate).ravel()).any():
        raise ValueError(
            f"Fewer than two runs have {schema_of(surrogate).outputs_in_words(never)}, so there is "
            "no chaos for it. Select the other outputs of the surrogate, and convert those."
        )
    law, expansion = law_of(surrogate), surrogate.expansion()
    indices, coefficients = expansion.indices, real_columns(expansion.coefficients)
    # The floor keeps the round-off of a nearly constant output from counting as an error.
    floor = np.maximum(ROUND_OFF / _UNNOTICED * np.abs(coefficients[0]), TINY)
    spread = np.maximum(root_sum_squares(coefficients[1:]), floor)
    if np.iscomplexobj(expansion.coefficients):
        spread = np.repeat(spread.reshape(-1, 2).max(axis=1), 2)
    held = _terms_held(law, indices, coefficients / spread)
    result = _assemble(
        Chaos(law, indices[held], coefficients[held]),
        as_sample(surrogate.nodes, law.names),
        as_sample(real_columns(surrogate.values), output_description(surrogate)),
        distributions.own_distribution(law),
        compiled=True,
    )
    _verify(result, surrogate, held, spread)
    function = to_function(surrogate)
    # A study stores only the compiled part, which needs our function only if its own falls short.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # The probes lie far out on purpose.
        is_plain = partial(are_plain_points, surrogate)
        is_whole = held.all() and surrogate.transform is None
        if not (is_whole and _agree(result.getMetaModel(), function, law, is_plain)):
            result.setMetaModel(function)
    result._metamodel = function
    surrogate.std()  # It warns if the variance does not settle.
    return result


def _terms_held(law: JointLaw, indices: Integers, relative: Floats) -> Flags:
    """Find the terms that OpenTURNS can hold, and refuse if the others matter."""
    tops, degrees = indices.max(axis=0), indices.sum(axis=1)
    highest = np.array(list(map(degree_limit, law.variables, tops.tolist())))
    most = top_degree(law.dimension, int(degrees.max()))
    held = (degrees <= most) & (indices <= highest).all(axis=1)
    lost = float(root_sum_squares(relative[~held]).max())
    if lost <= _UNNOTICED:
        return held
    causes = [
        f"degree {tops[j]} in input {law.names[j]!r}, and past {highest[j]} the recurrence by "
        "which OpenTURNS evaluates polynomials fails at its isolated values"
        for j in np.flatnonzero(tops > highest)[:3]
    ]
    if degrees.max() > most:
        causes.append(
            f"total degree {degrees.max()}, and OpenTURNS enumerates the terms of "
            f"{law.dimension} inputs correctly only up to {most}"
        )
    reason = (
        f"The surrogate has {'; it has '.join(causes)}. The terms beyond carry {lost:.1g} of the "
        "standard deviation"
    )
    if lost > _TOLERATED:
        raise ValueError(f"{reason}, so there is no chaos result. {REMEDY}")
    warn(f"{reason}. The chaos leaves them out; getMetaModel() keeps them.", AccuracyWarning)
    return held


def _families(law: JointLaw, tops: Integers, own: Any | None) -> list[Family]:
    """Return the family of each input, built once for inputs of the same law."""
    highest: dict[int, int] = {}
    for variable, top in zip(law.variables, tops.tolist(), strict=True):
        highest[id(variable)] = max(highest.get(id(variable), 0), top)
    built: dict[int, Family] = {}
    for variable, marginal, name in zip(
        law.variables, distributions.own_marginals(law, own), law.names, strict=True
    ):
        if id(variable) not in built:
            built[id(variable)] = family_for(variable, highest[id(variable)], marginal, name)
    return [built[id(variable)] for variable in law.variables]


def _assemble(
    chaos: Chaos, inputs: Any, outputs: Any, own: Any | None, *, compiled: bool = False
) -> Any:
    """Return the result of an expansion, under the user's `own` distribution if there is one.

    With `compiled` it has OpenTURNS' own maps if they will do, which are smaller and less exact.
    """
    law, indices, coefficients = chaos
    families = _families(law, indices.max(axis=0), own)
    enumeration = ot.LinearEnumerateFunction(law.dimension)
    basis = ot.OrthogonalProductPolynomialFactory([f.polynomials for f in families], enumeration)
    ranks = [rank(index) for index in indices.tolist()]
    for position, index in zip(ranks, indices.tolist(), strict=True):
        if list(enumeration(position)) != index:
            raise ValueError(
                f"OpenTURNS miscounts the terms of total degree {sum(index)} in {law.dimension} "
                f"inputs. {REMEDY}"
            )
    # The constant term must come first: OpenTURNS reads the mean from the first row.
    order = np.argsort(ranks).tolist()
    ranks = [ranks[k] for k in order]
    if own is None or not law.blocks:
        own = distributions.joint(law, [family.marginal for family in families])
    own.setDescription(list(law.names))
    offset, factor = np.array([(family.offset, family.factor) for family in families]).T
    maps = (
        ot.Function(ToStandard(law, offset, factor)),
        ot.Function(ToPhysical(law, offset, factor)),
    )
    if compiled:
        maps = _compiled_maps(law, own, basis.getMeasure(), maps[0]) or maps
    parts = (
        inputs,
        outputs,
        own,
        *maps,
        basis,
        ranks,
        as_sample(coefficients[order], outputs.getDescription()),
        term_functions(basis, indices[order]),
    )
    try:
        result = LejaChaosResult(*parts)
    except TypeError:  # Older versions want the residuals too, and an interpolant has none.
        result = LejaChaosResult(*parts, *[ot.Point(outputs.getDimension())] * 2)
    result.setIsLeastSquares(False)
    result._chaos = chaos._replace(law=law.without_source())
    return result


def _verify(result: Any, surrogate: LejaSurrogate, held: Flags, spread: Floats) -> None:
    """Compare the expansion as OpenTURNS evaluates it with the `held` terms of the surrogate."""
    law, expansion = law_of(surrogate), surrogate.expansion()
    x = law.to_physical(law.sample(_PROBES, np.random.default_rng(0)))
    if held.all() and surrogate.transform is None:
        expected = real_columns(surrogate(x))
    else:
        expected = expansion.basis(x)[:, held] @ real_columns(expansion.coefficients)[held]
    maps = [result.getTransformation()]
    if not law.blocks:
        # Once loaded from a study, a result builds conditional expectations on this map.
        measure = result.getOrthogonalBasis().getMeasure()
        maps.append(ot.DistributionTransformation(result.getDistribution(), measure))
    found = np.array([np.array(result.getComposedMetaModel()(f(x.tolist()))) for f in maps])
    error = float((np.abs(found - expected) / spread).max())
    if not error <= 1e-6:
        raise ValueError(
            f"As OpenTURNS evaluates it, the chaos is {error:.1g} standard deviations off the "
            f"surrogate. {REMEDY}"
        )


class LejaChaosResult(Picklable, ot.FunctionalChaosResult, name="openturns.LejaChaosResult"):
    """A chaos result that keeps the surrogate's function, and does its own conditioning.

    OpenTURNS refuses dependent inputs there, and is wrong if the positions are not ascending.
    """

    _chaos: Chaos
    _metamodel: Any = None

    def getMetaModel(self) -> Any:
        """Return the surrogate's own function, or else the expansion's."""
        return SeparableFunction(
            super().getMetaModel() if self._metamodel is None else self._metamodel
        )

    def setMetaModel(self, metaModel: Any) -> None:
        """Replace the metamodel."""
        super().setMetaModel(metaModel)
        self._metamodel = None

    def getComposedMetaModel(self) -> Any:
        """Return the expansion as a function of the basis' variables."""
        return SeparableFunction(super().getComposedMetaModel())

    def getMarginal(self, indicesOutput: Any) -> "LejaChaosResult":
        """Return the result of some outputs."""
        result = LejaChaosResult(super().getMarginal(indicesOutput))
        columns = self._chaos.coefficients[:, np.ravel(indicesOutput)]
        result._chaos = self._chaos._replace(coefficients=columns)
        result._metamodel = self.getMetaModel().getMarginal(indicesOutput)
        return result

    def getConditionalExpectation(self, conditioningIndices: Any) -> Any:
        """Return the expectation given some inputs, as a chaos result in those inputs."""
        given, d = list(conditioningIndices), self._chaos.law.dimension
        valid = all(isinstance(j, numbers.Integral) and 0 <= int(j) < d for j in given)
        if not valid or not given or len(set(given)) < len(given):
            raise ValueError(
                f"conditioningIndices must be distinct positions from 0 to {d - 1}, got {given}."
            )
        given = [int(j) for j in given]
        inputs = self.getInputSample().getMarginal(given)
        own = None if self._chaos.law.blocks else self.getDistribution().getMarginal(given)
        return _assemble(condition(self._chaos, given), inputs, self.getOutputSample(), own)

    def __deepcopy__(self, memo: Any = None) -> "LejaChaosResult":
        copy = LejaChaosResult(self)
        copy._chaos, copy._metamodel = self._chaos, self._metamodel
        return copy

    __copy__ = __deepcopy__

    def _to_pickle(self) -> dict[str, Any]:
        ours = {"chaos": tuple(self._chaos), "metamodel": self._metamodel}
        return {**ot.FunctionalChaosResult.__getstate__(self), **ours}

    @classmethod
    def _from_pickle(cls, state: Any) -> "LejaChaosResult":
        result = cls.__new__(cls)
        result.__setstate__(state)
        return result

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._chaos = Chaos(*state["chaos"])
        self._metamodel = state.get("metamodel")


def _compiled_maps(law: JointLaw, own: Any, measure: Any, ours: Any) -> tuple[Any, Any] | None:
    """Return OpenTURNS' map from `own` to `measure` and its inverse, if that map is `ours`."""
    # Its map of other dependences can crash, and that of a Python law is slow.
    is_gaussian = all(isinstance(block, GaussianBlock) for block in law.blocks)
    if is_gaussian and "Python" not in repr(own) + repr(measure):
        with contextlib.suppress(RuntimeError, TypeError, ValueError):
            theirs = ot.DistributionTransformation(own, measure)
            inverse = theirs.inverse()
            there_and_back = ot.ComposedFunction(ours, ot.ComposedFunction(inverse, theirs))
            if _agree(theirs, ours, law) and _agree(there_and_back, ours, law):
                theirs.setDescription(ours.getDescription())
                inverse.setDescription([*ours.getOutputDescription(), *law.names])
                return theirs, inverse
    return None


def _agree(
    theirs: Any, ours: Any, law: JointLaw, counts: Callable[[Floats], Flags] | None = None
) -> bool:
    """Compare the values and gradients of two functions, far out too, where a point `counts`."""
    scores = np.random.default_rng(0).uniform(-_FAR_SCORE, _FAR_SCORE, (_PROBES, law.dimension))
    x = law.to_physical(law.from_uniform(special.ndtr(scores)))
    x = x if counts is None else x[counts(x)]
    found, expected = (np.array(f(x.tolist())) for f in (theirs, ours))
    size = np.ptp(expected, axis=0) + ROUND_OFF / _SAME_VALUES * np.abs(expected).max(axis=0)
    if not (np.abs(found - expected) <= _SAME_VALUES * size).all():
        return False
    some = x[: max(2, _PROBES**2 // law.dimension)].tolist()  # fewer where a gradient is dear
    shown = ot.Log.Flags()
    try:
        ot.Log.Show(ot.Log.NONE)  # It would announce each use of finite differences.
        slopes = [np.array(theirs.gradient(p)) - np.array(ours.gradient(p)) for p in some]
    finally:
        ot.Log.Show(shown)
    return bool((np.abs(slopes) * x.std(axis=0)[:, None] <= _SAME_SLOPES * size).all())
