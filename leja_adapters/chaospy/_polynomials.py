"""The surrogate in monomials, which is the only form that numpoly has, and their variables' law."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chaospy
import numpoly
import numpy as np

from .._arrays import ROUND_OFF, TINY, Flags, Floats, Integers, Values, root_sum_squares
from .._inputs import NORMAL, JointLaw, Variable
from .._pickling import Picklable
from .._polynomial import apply_upper, rule_for
from .._surrogate import LejaSurrogate, as_surrogate, law_of, standard_values
from .._warnings import AccuracyWarning, warn
from .._wording import name_inputs
from ._approximation import Approximation

_EPS = float(np.finfo(float).eps)
_WARN, _REFUSE = 1e-6, 1e-2
"""Past the first relative error a polynomial is doubtful, and past the second it is useless."""
_TOP_EXPONENT = 34
"""numpoly cannot square a polynomial with a higher exponent."""
_PROBES = 64
_AFFINE = ("physical", "discrete", "fixed")


def to_polynomial(surrogate: LejaSurrogate | Approximation) -> Any:
    """Return the surrogate as a numpoly polynomial in the physical inputs ``q0``, ``q1``, ....

    Monomials cancel where an input's mean is large beside its spread, or the degree is high, so
    the polynomial is checked against the surrogate. Degrees that cost more in round-off than they
    add are left out.

    Parameters
    ----------
    surrogate : LejaSurrogate or Approximation

    Returns
    -------
    numpoly.ndpoly
        Of shape ``output_shape``, and complex if the outputs are.

    Raises
    ------
    ValueError
        If an input is interpolated in a mapped variable, so that the surrogate is no polynomial
        in it, or if values are off by more than 1% of the standard deviation.

    Warns
    -----
    AccuracyWarning
        If values, or a variance computed from the monomials, can be off by more than 1e-6.

    See Also
    --------
    to_standard_polynomial : Takes mapped inputs, and does not suffer from offsets.

    Examples
    --------
    >>> import chaospy
    >>> import leja_adapters.chaospy as lc
    >>> joint = chaospy.J(chaospy.Normal(1, 2), chaospy.Uniform(0, 1))
    >>> approx = lc.fit_leja(lambda q: 3 * q[0] ** 2 * q[1] + 1, joint, budget=40)
    >>> print(lc.to_polynomial(approx).round(8))
    3.0*q0**2*q1+1.0
    """
    surrogate = as_surrogate(surrogate)
    law = law_of(surrogate)
    used = np.flatnonzero(_tops(*_significant(surrogate))).tolist()
    mapped = [j for j in used if law.variables[j].kind not in _AFFINE]
    if mapped:
        raise ValueError(
            f"The surrogate is no polynomial in {name_inputs(law.names, mapped)}: it is one in "
            f"the {law.variables[mapped[0]].kind} variable. Use to_standard_polynomial, or, for "
            'independent inputs, fit with variables="physical".'
        )
    shift, scale = np.array([(v.shift, v.scale) for v in law.variables]).T
    monomials = _best_monomials(surrogate, shift, scale, lambda m: m.value_error)
    remedy = "Use to_standard_polynomial, or the statistics of leja_adapters.chaospy."
    if monomials.value_error > _REFUSE:
        raise ValueError(
            "Monomials of the physical inputs cannot hold this surrogate: their values are off "
            f"by {monomials.value_error:.1g} standard deviations. {remedy}"
        )
    _doubt(monomials, remedy)
    return _polynomial(monomials.indices, monomials.coefficients, surrogate.output_shape)


def to_standard_polynomial(surrogate: LejaSurrogate | Approximation) -> tuple[Any, Any]:
    """Return the surrogate as a polynomial in independent standardised variables, and their law.

    chaospy's own ``E``, ``Var``, ``Sens_m`` and so on are right on this pair, whatever the
    inputs are. ``surrogate.expansion().standardize`` maps physical points to the variables.

    Parameters
    ----------
    surrogate : LejaSurrogate or Approximation

    Returns
    -------
    polynomial : numpoly.ndpoly
        Of shape ``output_shape``. Since chaospy's statistics are real, complex outputs get a
        last axis of length 2 for their real and imaginary parts.
    dist : chaospy.J
        One component for each input. Those of dependent inputs are the Rosenblatt variables.

    Raises
    ------
    ValueError
        If the degree is too high for monomials to give the values and the variance within 1%.

    Warns
    -----
    AccuracyWarning
        If the values or that variance can be off by more than 1e-6.

    Examples
    --------
    >>> import chaospy
    >>> import leja_adapters.chaospy as lc
    >>> joint = chaospy.J(chaospy.Normal(5e5, 10), chaospy.Uniform(0, 6))
    >>> approx = lc.fit_leja(lambda q: (q[0] - 5e5) * q[1], joint, budget=30)
    >>> polynomial, dist = lc.to_standard_polynomial(approx)
    >>> print(f"{chaospy.Var(polynomial, dist):.3f}")
    1200.000
    """
    surrogate = as_surrogate(surrogate)
    law = law_of(surrogate)
    shift, scale = np.zeros(law.dimension), np.ones(law.dimension)
    monomials = _best_monomials(surrogate, shift, scale, _either_error)
    remedy = "Use the statistics of leja_adapters.chaospy."
    if _either_error(monomials) > _REFUSE:
        tops = _tops(*_significant(surrogate))
        raise ValueError(
            f"The surrogate has degree {tops.max()} in input {law.names[tops.argmax()]!r}, too "
            f"high for chaospy to find its variance from monomials. {remedy}"
        )
    _doubt(monomials, remedy)
    coefficients, shape = monomials.coefficients, surrogate.output_shape
    if np.iscomplexobj(coefficients):
        coefficients, shape = np.stack([coefficients.real, coefficients.imag], -1), (*shape, 2)
    return _polynomial(monomials.indices, coefficients, shape), _standard_joint(law)


class _Monomials(NamedTuple):
    """The surrogate in powers of ``shift + scale * t``."""

    indices: Integers
    coefficients: Values
    value_error: float
    """This is the RMS error of the values, in standard deviations."""
    variance_error: float
    """The share of the variance that round-off can take when it is summed from raw moments."""


def _significant(surrogate: LejaSurrogate) -> tuple[Integers, Values]:
    """Return the orthonormal expansion, ``(terms, m)``, with zeros in place of round-off."""
    expansion = surrogate.expansion()
    c = expansion.coefficients.reshape(len(expansion.indices), -1)
    return expansion.indices, np.where(np.abs(c) > ROUND_OFF * root_sum_squares(c), c, 0)


def _tops(indices: Integers, coefficients: Values) -> Integers:
    return indices[coefficients.any(axis=1)].max(axis=0, initial=0)


def _best_monomials(
    surrogate: LejaSurrogate, shift: Floats, scale: Floats, loss: Callable[[_Monomials], float]
) -> _Monomials:
    """Convert all terms or, where high degrees cost more in round-off than they add, fewer."""
    indices, coefficients = _significant(surrogate)
    tops, attempts = _tops(indices, coefficients), []
    top = int(tops.max())
    for cap in (top, *(k for k in range(_TOP_EXPONENT, 0, -2) if k < top)):
        kept = np.asarray((indices <= np.minimum(tops, cap)).all(axis=1))
        attempts.append(_convert(surrogate, kept, indices, coefficients, shift, scale))
        if loss(attempts[-1]) <= _WARN:
            break
    return min(attempts, key=loss)


def _convert(
    surrogate: LejaSurrogate,
    kept: Flags,
    indices: Integers,
    coefficients: Values,
    shift: Floats,
    scale: Floats,
) -> _Monomials:
    law = law_of(surrogate)
    # The floor keeps the round-off of a nearly constant output from counting as an error.
    floor = np.maximum(1e-7 * np.abs(coefficients[0]), TINY)
    spread = np.maximum(root_sum_squares(coefficients[1:]), floor)
    left_out = root_sum_squares(coefficients[~kept])
    indices, t = indices[kept], law.sample(_PROBES, np.random.default_rng(0))
    tops = indices.max(axis=0)
    with np.errstate(all="ignore"):  # an overflow shows in the errors
        matrices = list(map(_powers, law.variables, tops.tolist(), shift, scale))
        monomials = apply_upper(indices, matrices, coefficients[kept])
        powers, norms = np.ones((len(t), len(indices))), np.ones(len(indices))
        for j in np.flatnonzero(tops):
            powers *= (shift[j] + scale[j] * t[:, j, None]) ** indices[:, j]
            norms *= _norms(law.variables[j], tops[j], shift[j], scale[j])[indices[:, j]]
        seen = root_sum_squares(powers @ monomials - standard_values(surrogate, t))
        value_error = (np.maximum(seen / np.sqrt(len(t)), left_out) / spread).max()
        sizes = root_sum_squares(norms[1:, None] * monomials[1:]) / spread
        variance_error = _EPS * sizes.max() ** 2 if tops.max() <= _TOP_EXPONENT else np.inf
    errors = np.nan_to_num([value_error, variance_error], nan=np.inf, posinf=np.inf)
    return _Monomials(indices, monomials, *errors.tolist())


def _powers(variable: Variable, top: int, shift: float, scale: float) -> Floats:
    """Return the coefficient of ``(shift + scale * t)^r`` in p_k(t) as entry ``(r, k)``."""
    alpha, beta = rule_for(variable).recurrence(top + 1)
    matrix, norms = np.eye(top + 1), np.sqrt(beta)
    for k in range(top):
        column = np.roll(matrix[:, k], 1) / scale - (shift / scale + alpha[k]) * matrix[:, k]
        matrix[:, k + 1] = (column - (norms[k] * matrix[:, k - 1] if k else 0)) / norms[k + 1]
    return matrix


def _norms(variable: Variable, top: int, shift: float, scale: float) -> Floats:
    """Return bounds on the RMS of ``(shift + scale * t)^k`` for k from 0 to `top`."""
    k = np.arange(top + 1)
    reach = _raw_moments(variable, 2 * top)[::2] ** (0.5 / np.maximum(k, 1))
    return (abs(shift) + scale * reach) ** k


def _either_error(monomials: _Monomials) -> float:
    return max(monomials.value_error, monomials.variance_error)


def _doubt(monomials: _Monomials, remedy: str) -> None:
    faults, error = [], monomials.variance_error
    if monomials.value_error > _WARN:
        faults.append(f"the values are off by {monomials.value_error:.1g} standard deviations")
    if error > _WARN:
        effect = f"can be off by {error:.0e} of the variance" if error < 1 else "cannot be trusted"
        faults.append(f"chaospy's Var and Sens_* {effect}")
    if faults:
        warn(f"In monomials, {', and '.join(faults)}. {remedy}", AccuracyWarning)


def _polynomial(indices: Integers, monomials: Values, shape: tuple[int, ...]) -> Any:
    used = np.union1d([0], np.nonzero(monomials)[0])
    # Without retain_names, unused inputs would be dropped and the later ones renumbered.
    return numpoly.polynomial_from_attributes(
        indices[used],
        list(monomials[used].reshape(-1, *shape)),
        tuple(f"q{j}" for j in range(indices.shape[1])),
        retain_names=True,
    )


def _standard_joint(law: JointLaw) -> Any:
    """Return the independent joint law of all t."""
    pairs = zip(law.variables, law.names, strict=True)
    return chaospy.J(
        *(chaospy.Normal(0, 1) if v.measure is NORMAL else Standardized(v, n) for v, n in pairs)
    )


def _raw_moments(variable: Variable, top: int) -> Floats:
    """Return E[t^k] for k from 0 to `top`."""
    points, log_masses, _ = variable.measure.grid(max(top // 2 + 1, 8))
    terms, moments = np.exp(log_masses), []
    terms /= terms.sum()
    for _ in range(top + 1):
        moments.append(terms.sum())
        terms = terms * points
    return np.array(moments)


class Standardized(Picklable, chaospy.SimpleDistribution, name="chaospy.Standardized"):
    """The law of one t, with exact moments.

    Arithmetic on the user's own object would not do: chaospy finds the moments of a shifted law
    from raw ones, which cancel, and for many laws it approximates or misstates those.
    """

    def __init__(self, variable: Variable, name: str) -> None:
        self._variable = variable
        super().__init__(repr_args=[repr(name)])

    def _to_pickle(self) -> tuple[JointLaw, dict[str, Any]]:
        rest = {k: v for k, v in vars(self).items() if k not in ("_variable", "_measure")}
        return JointLaw([self._variable], ["t"]), rest

    @classmethod
    def _from_pickle(cls, state: Any) -> "Standardized":
        return super()._from_pickle({**state[1], "_variable": state[0].variables[0]})

    def _cdf(self, xloc: Floats) -> Floats:
        return self._variable.measure.cdf(xloc)

    def _pdf(self, xloc: Floats) -> Floats:
        return np.exp(self._variable.measure.log_density(xloc))

    def _ppf(self, qloc: Floats) -> Floats:
        return self._variable.measure.quantile(qloc)

    def _lower(self) -> float:
        return self._bound(self._variable.measure.lower, 1e-16)

    def _upper(self) -> float:
        return self._bound(self._variable.measure.upper, 1 - 1e-16)

    def _bound(self, true: float, level: float) -> float:
        """Return a finite bound, which chaospy needs."""
        return (
            true
            if np.isfinite(true)
            else float(self._variable.measure.quantile(np.array([level]))[0])
        )

    def _mom(self, kloc: Any) -> float:
        return float(_raw_moments(self._variable, int(np.ravel(kloc)[0]))[-1])

    def _ttr(self, kloc: Any) -> tuple[float, float]:
        alpha, beta = rule_for(self._variable).recurrence(int(np.ravel(kloc)[0]) + 1)
        return alpha[-1], beta[-1]
