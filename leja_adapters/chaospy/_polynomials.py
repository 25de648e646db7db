"""The surrogate in monomials, which is the only form that numpoly has."""

from typing import Any

import numpoly
import numpy as np

from .._grid import apply_upper
from .._inputs import JointLaw, Variable
from .._rules import rule_for
from .._surrogate import LejaSurrogate
from .._surrogate._arrays import root_sum_squares
from .._surrogate._wording import name_inputs
from .._types import Floats, Integers, Values
from .._warnings import AccuracyWarning, warn
from ._approximation import Approximation, as_surrogate
from ._standard_law import raw_moments, standard_joint

_EPS = float(np.finfo(float).eps)
_WARN, _REFUSE = 1e-6, 1e-2
"""Relative errors past which a polynomial is doubtful, and useless."""
_TOP_EXPONENT = 34
"""The highest exponent of a polynomial that numpoly can square."""
_PROBES = 64
_AFFINE = ("physical", "discrete", "fixed")


def to_polynomial(surrogate: LejaSurrogate | Approximation) -> Any:
    """Return the surrogate as a numpoly polynomial in the physical inputs ``q0``, ``q1``, ....

    Monomials cancel where an input's mean is large beside its spread, or the degree is high, so
    the polynomial is checked against the surrogate.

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
        If values, or a variance computed from the monomials, lose more than ten digits.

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
    law, expansion = surrogate._data.law, _Terms(surrogate)
    used = np.flatnonzero(expansion.tops).tolist()
    mapped = [j for j in used if law.variables[j].kind not in _AFFINE]
    if mapped:
        raise ValueError(
            f"The surrogate is no polynomial in {name_inputs(law.names, mapped)}: it is one in "
            f"the {law.variables[mapped[0]].kind} variable. Use to_standard_polynomial, or, for "
            'independent inputs, fit with variables="physical".'
        )
    shift, scale = np.array([(v.shift, v.scale) for v in law.variables]).T
    monomials, value_error, variance_error = expansion.in_monomials(shift, scale)
    remedy = "Use to_standard_polynomial, or the statistics of leja_adapters.chaospy."
    if not value_error <= _REFUSE:
        raise ValueError(
            f"Monomials of the physical inputs cannot hold this surrogate: {_off(value_error)}. "
            f"{remedy}"
        )
    _doubt(value_error, variance_error, expansion.tops.max(), remedy)
    return _polynomial(expansion.indices, monomials, surrogate.output_shape)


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
        If the degree is too high for chaospy to find the variance within 1%.

    Warns
    -----
    AccuracyWarning
        If that variance loses more than ten digits.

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
    law, expansion = surrogate._data.law, _Terms(surrogate)
    shift, scale = np.zeros(law.dimension), np.ones(law.dimension)
    monomials, value_error, variance_error = expansion.in_monomials(shift, scale)
    remedy, top = "Use the statistics of leja_adapters.chaospy.", expansion.tops.max()
    if not max(value_error, variance_error) <= _REFUSE or top > _TOP_EXPONENT:
        raise ValueError(
            f"The surrogate has degree {top} in {name_inputs(law.names, [expansion.tops.argmax()])}"
            f", too high for chaospy to find its variance from monomials. {remedy}"
        )
    _doubt(value_error, variance_error, top, remedy)
    shape = surrogate.output_shape
    if np.iscomplexobj(monomials):
        monomials, shape = np.stack([monomials.real, monomials.imag], axis=-1), (*shape, 2)
    return _polynomial(expansion.indices, monomials, shape), standard_joint(law)


class _Terms:
    """The orthonormal expansion of a surrogate, without the terms that are round-off."""

    def __init__(self, surrogate: LejaSurrogate) -> None:
        self.surrogate, self.law = surrogate, surrogate._data.law
        expansion = surrogate.expansion()
        self.indices = expansion.indices
        c = expansion.coefficients.reshape(len(self.indices), -1)
        noise = 16 * _EPS * root_sum_squares(c)
        self.coefficients = np.where(np.abs(c) > noise, c, 0)
        self.tops = self.indices[self.coefficients.any(axis=1)].max(axis=0, initial=0)
        # The floor keeps the round-off of a nearly constant output from counting as an error.
        self.spread = np.maximum(root_sum_squares(c[1:]), np.maximum(1e8 * noise, 1e-300))
        kept = (self.indices <= self.tops).all(axis=1)
        self.indices, self.coefficients = self.indices[kept], self.coefficients[kept]

    def in_monomials(self, shift: Floats, scale: Floats) -> tuple[Values, float, float]:
        """Return the coefficients of the powers of ``shift + scale * t``, and two errors.

        The first is that of the values, in standard deviations. The second is the share of the
        variance that round-off can take when it is summed from products of raw moments.
        """
        law, indices = self.law, self.indices
        t = _probes(law)
        with np.errstate(all="ignore"):  # an overflow shows in the errors
            matrices = list(map(_powers, law.variables, self.tops.tolist(), shift, scale))
            monomials = apply_upper(indices, matrices, self.coefficients)
            powers, norms = np.ones((len(t), len(indices))), np.ones(len(indices))
            for j in np.flatnonzero(self.tops):
                powers *= (shift[j] + scale[j] * t[:, j, None]) ** indices[:, j]
                norms *= _norms(law.variables[j], self.tops[j], shift[j], scale[j])[indices[:, j]]
            errors = powers @ monomials - self.surrogate._function.evaluator(t)
            value_error = root_sum_squares(errors) / np.sqrt(len(t)) / self.spread
            sizes = root_sum_squares(norms[1:, None] * monomials[1:]) / self.spread
            return monomials, float(value_error.max()), float(_EPS * sizes.max() ** 2)


def _probes(law: JointLaw) -> Floats:
    return law.sample(_PROBES, np.random.default_rng(0))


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
    reach = raw_moments(variable, 2 * top)[::2] ** (0.5 / np.maximum(k, 1))
    return (abs(shift) + scale * reach) ** k


def _off(error: float) -> str:
    if not np.isfinite(error):
        return "their coefficients overflow"
    return f"the values are off by {error:.1g} standard deviations"


def _doubt(value_error: float, variance_error: float, top: int, remedy: str) -> None:
    faults = [_off(value_error)] * (value_error > _WARN)
    if top > _TOP_EXPONENT:
        faults.append(f"chaospy's Var and Sens_* fail on its degree {top}")
    elif not variance_error <= _WARN:
        loss = f"about {variance_error:.0e}" if variance_error < 1 else "all"
        faults.append(f"chaospy's Var and Sens_* can lose {loss} of the variance to round-off")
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
