"""Leja surrogates in chaospy's shapes and under its names.

Here, as in chaospy, samples have one column for each point.

Examples
--------
>>> import chaospy
>>> import leja_adapters.chaospy as lc
>>> joint = chaospy.J(chaospy.Normal(0, 1), chaospy.Uniform(0, 2))
>>> approx = lc.fit_leja(lambda q: q[0] ** 2 + 3 * q[1], joint, budget=40)
>>> approx(*joint.sample(100, rule="sobol")).shape
(100,)
>>> lc.Sens_t(approx, joint).round(6).tolist()
[0.4, 0.6]
"""

from .._extras import require as _require

_require("chaospy", "leja_adapters.chaospy")

from ._approximation import Approximation, fit_leja, wrap
from ._polynomials import to_polynomial, to_standard_polynomial
from ._quadrature import generate_quadrature
from ._statistics import (
    Corr,
    Cov,
    E,
    E_cond,
    Kurt,
    Perc,
    QoI_Dist,
    Sens_m,
    Sens_m2,
    Sens_t,
    Skew,
    Std,
    Var,
)

__all__ = [
    "Approximation",
    "Corr",
    "Cov",
    "E",
    "E_cond",
    "Kurt",
    "Perc",
    "QoI_Dist",
    "Sens_m",
    "Sens_m2",
    "Sens_t",
    "Skew",
    "Std",
    "Var",
    "fit_leja",
    "generate_quadrature",
    "to_polynomial",
    "to_standard_polynomial",
    "wrap",
]
