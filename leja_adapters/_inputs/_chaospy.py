"""Reader of chaospy.

Its public methods are cut off in the tails and nothing public tells a cut-off from a bound, so
its own classes are taken apart through their private attributes, and the result is checked against
the public methods. Any other class is read through those alone.
"""

import math
import sys
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats
from .._laws import (
    LIBRARY_ERROR,
    Atoms,
    Coupling,
    Density,
    Function,
    Inputs,
    Marginal,
    UnusableLawError,
    invert,
)
from . import _families as families
from ._blocks import gaussian_couplings, probe_points
from ._chaospy_public import (
    MixedStudents,
    Rosenblatt,
    component_count,
    is_derived,
    number_at,
    public_marginal,
    without_randomness,
)
from ._trust import confirmed, has_methods, library_classes, overrides, stock_classes, vouched

_WHOLE_LINE = """cauchy double_gamma double_weibull hyperbolic_secant laplace log_gamma log_weibull
    logistic power_normal student_t"""
_POSITIVE = """alpha burr chi chi_squared exponential_power exponential_weibull f fatigue_life fisk
    folded_cauchy folded_normal frechet gamma generalized_exponential generalized_gamma gompertz
    inverse_gamma levy log_laplace mielke nakagami pareto2 power_log_normal wald weibull"""
_SUPPORTS = {
    **dict.fromkeys(_WHOLE_LINE.split(), (-math.inf, math.inf)),
    **dict.fromkeys(_POSITIVE.split(), (0.0, math.inf)),
    "pareto1": (1.0, math.inf),
}
"""These standard laws report cut-offs as their bounds, so their true supports are listed."""
_MOST_JOINED = 100
"""Above this many inputs, a joint law is checked part by part."""


def accepts(law: object) -> bool:
    """Return whether `law` is a chaospy distribution, or has the methods of one."""
    return has_methods(law, "fwd", "inv")


def _is(law: object, *names: str) -> bool:
    """Return whether `law` has the insides of one of chaospy's classes with these names."""
    return not set(names).isdisjoint(stock_classes(law, "chaospy"))


def joined(laws: list[Any]) -> Any | None:
    """Return the joint law of a list of chaospy laws of which some depend on others."""
    if not all(is_derived(law) and len(law) == 1 for law in laws):
        return None
    if not any(law.stochastic_dependent for law in laws):
        return None
    return sys.modules["chaospy"].J(*laws)


def read(law: Any) -> Inputs:
    """Return the inputs that a chaospy distribution describes."""
    if not is_derived(law):
        if component_count(law) == 1 or not getattr(law, "stochastic_dependent", True):
            return Inputs.of(*(public_marginal(law, j) for j in range(component_count(law))))
        return _mapped(law, list(range(len(law))))
    if len(set().union(*law._dependencies)) > len(law):
        raise UnusableLawError(
            "it depends on random variables that are not among the inputs, so chaospy cannot "
            "sample it either. Join them to it with chaospy.J"
        )
    inputs = Inputs.of(*[None] * len(law))
    groups = _groups(law) if law.stochastic_dependent else [[j] for j in range(len(law))]
    if len(groups) < len(law) and overrides(law, "chaospy"):
        return _mapped(law, [int(j) for j in law._rotation])
    alone = [group[0] for group in groups if len(group) == 1]
    for j, found in zip(alone, _independent(law, alone), strict=True):
        inputs.marginals[j] = found
    for group in groups:
        if len(group) == 1:
            continue
        block = _dependent(_owner(law, group))
        for place, marginal in zip(group, block.marginals, strict=True):
            inputs.marginals[place] = marginal
        inputs.couplings += [coupling.moved(group) for coupling in block.couplings]
    return inputs


def _independent(law: Any, places: list[int]) -> list[Marginal]:
    """Read the components that depend on no other."""
    # The time of chaospy's fwd grows as the square of the dimension.
    if _is(law, "J") and len(law) > _MOST_JOINED:
        return [_independent(law._owners[j][1], [law._owners[j][0]])[0] for j in places]

    def cdf(x: Floats) -> Floats:
        points = np.zeros((len(law), x.shape[1]))
        points[places] = x
        return without_randomness(lambda: law.fwd(points)[places])[0]

    marginals = [_marginal(law, j) for j in places]
    return confirmed(marginals, cdf, lambda k: public_marginal(law, places[k])) if places else []


def _groups(law: Any) -> list[list[int]]:
    """Return the sets of inputs that share sources of randomness."""
    groups: list[tuple[set[int], list[int]]] = []
    for j, sources in enumerate(law._dependencies):
        linked = [group for group in groups if group[0] & sources]
        groups = [group for group in groups if not group[0] & sources]
        members = sorted([j, *(k for group in linked for k in group[1])])
        groups.append((set(sources).union(*(group[0] for group in linked)), members))
    return sorted(members for _, members in groups)


def _owner(law: Any, group: list[int]) -> Any:
    """Return a distribution of exactly the inputs in `group`."""
    if _is(law, "J"):
        parts = list({id(law._owners[j][1]): law._owners[j][1] for j in group}.values())
        if len(parts) == 1:
            return parts[0]
        return law if len(group) == len(law) else sys.modules["chaospy"].J(*parts)
    return law if len(group) == len(law) else sys.modules["chaospy"].J(*(law[j] for j in group))


def _dependent(law: Any) -> Inputs:
    """Read a distribution all of whose components depend on each other."""
    order, parameters = [int(j) for j in law._rotation], law._parameters
    constant = not any(accepts(value) for value in parameters.values())
    if constant and _is(law, "MvNormal", "MvLogNormal"):
        logs = _is(law, "MvLogNormal")
        covariance = np.asarray(parameters["sigma"] if logs else law._covariance, dtype=float)
        mean = np.broadcast_to(parameters["mu" if logs else "mean"], len(law)).astype(float)
        if _follows(law, order, lambda w: np.exp(mean + w) if logs else mean + w, covariance):
            family = families.lognormal if logs else families.normal
            marginals = map(family, mean.tolist(), np.sqrt(np.diag(covariance)).tolist())
            return Inputs.of(*marginals, couplings=gaussian_couplings(covariance, order))
    elif constant and _is(law, "MvStudentT"):
        link = MixedStudents(law, order)
        if _follows(law, order, lambda z: link.inverse(z[:, order])[:, np.argsort(order)]):
            return Inputs.mapped(order, link)
    elif _is(law, "CopulaDistribution") and not parameters["dist"].stochastic_dependent:
        inputs, copula = read(parameters["dist"]), parameters["trans"]
        order = [int(j) for j in copula._rotation]
        if _is(copula, "nataf"):
            correlation = copula._permute.T @ copula._correlation @ copula._permute
            if _follows(copula, order, special.ndtr, correlation):
                inputs.couplings = gaussian_couplings(correlation, order)
                return inputs
        inputs.couplings = [Coupling(tuple(order), Rosenblatt(copula, order, copula=True))]
        return inputs
    elif _is(law, "J") and any(part.interpret_as_integer for _, part in law._owners.values()):
        raise UnusableLawError("a discrete input cannot be among dependent ones")
    return _mapped(law, order)


def _mapped(law: Any, order: list[int]) -> Inputs:
    """Read dependent components through their public Rosenblatt map."""
    return Inputs.mapped(order, Rosenblatt(law, order, copula=False))


def _follows(law: Any, order: list[int], place: Function, covariance: Floats | None = None) -> bool:
    """Return False if the law's own map denies that it is `place` of normal variables."""
    z = probe_points(len(law))
    w = z.copy()
    try:
        if covariance is not None:
            w[:, order] = z[:, order] @ np.linalg.cholesky(covariance[np.ix_(order, order)]).T
        levels = law.fwd(place(w).T).T
    except Exception:  # A singular covariance is reported later, with the inputs' names.
        return True
    return not np.median(np.abs(levels - special.ndtr(z)).max(axis=1)) > LIBRARY_ERROR


def _marginal(law: Any, j: int) -> Marginal:
    """Read component `j` of a distribution, which depends on no other."""
    if overrides(law, "chaospy"):
        return public_marginal(law, j)
    parameters = law._parameters
    if _is(law, "J"):
        return _marginal(*law._owners[j][::-1])
    if _is(law, "ItemDistribution"):
        return _marginal(parameters["parent"], int(parameters["index"]))
    # chaospy gets many powers and truncations wrong, so of those the operand is what is checked.
    if _is(law, "OperatorDistribution"):
        return vouched(_operator(law, j) or public_marginal(law, j))
    if any(accepts(value) for value in parameters.values()):
        return public_marginal(law, j)
    values = {name: number_at(value, j) for name, value in parameters.items() if np.size(value)}
    wraps = _is(law, "ShiftScaleDistribution", "LowerUpperDistribution", "Trunc")
    inner = law._dist if wraps else None
    k = j if inner is not None and len(inner) > 1 else 0
    if _is(law, "ShiftScaleDistribution"):
        return families.scaled(_marginal(inner, k), values["shift"], values["scale"])
    if _is(law, "LowerUpperDistribution"):
        lower, upper, unit = values["lower"], values["upper"], _marginal(inner, k)
        start, stop = families.support(unit)
        scale = (upper - lower) / (stop - start)
        law = families.scaled(unit, lower - scale * start, scale)
        return Marginal(law.shape, law.key, law.loc, law.scale, (lower, upper))
    if _is(law, "Trunc"):
        (whole,) = _independent(inner, [k])
        return vouched(_truncated(whole, inner, k, values["lower"], values["upper"]))
    if _is(law, "GaussianKDE") and len(law) == 1:
        centres = law._samples[0].astype(float)
        widths = np.broadcast_to(np.sqrt(law._covariance[:, 0, 0]), centres.shape)
        weights = np.broadcast_to(law.weights, centres.shape).tolist()
        return families.mixture(
            list(map(families.normal, centres.tolist(), widths.tolist())), weights
        )
    if _is(law, "MvNormal", "MvLogNormal"):
        return _dependent(law).marginals[j] or public_marginal(law, j)
    if _is(law, "SimpleDistribution"):
        for kind in library_classes(law, "chaospy.distributions.collection"):
            return _standard(law, kind, values)
    return public_marginal(law, j)


def _operator(law: Any, j: int) -> Marginal | None:
    """Read arithmetic on one random operand, if it is monotone."""
    left, right = law._parameters["left"], law._parameters["right"]
    if accepts(left) == accepts(right):
        return None
    operand, other = (left, right) if accepts(left) else (right, left)
    x, c = _independent(operand, [j if len(operand) > 1 else 0])[0], number_at(other, j)
    if _is(law, "Add"):
        return families.scaled(x, c, 1.0)
    if _is(law, "Multiply", "Negative"):
        return families.scaled(x, 0.0, c if _is(law, "Multiply") else -1.0)
    if _is(law, "Power") and operand is right and c > 0 and c != 1:
        rate = math.log(c)
        return families.transformed(
            x, lambda v: c**v, lambda v: np.log(v) / rate, lambda v: rate * v + math.log(abs(rate))
        )
    is_signed = families.support(x)[0] < 0
    if _is(law, "Power") and operand is left:
        if is_signed and not (c > 0 and c % 2 == 1):
            return _even_power(x, c)
        return _power(x, c) if c else None
    if _is(law, "Logn") and not is_signed:
        rate = math.log(c)
        return families.transformed(
            x, lambda v: np.log(v) / rate, lambda v: c**v, lambda v: -np.log(v * abs(rate))
        )
    return None


def _power(x: Marginal, c: float) -> Marginal:
    return families.transformed(
        x,
        lambda v: np.where(v < 0, -1, 1) * np.abs(v) ** c,
        lambda v: np.where(v < 0, -1, 1) * np.abs(v) ** (1 / c),
        lambda v: math.log(abs(c)) + special.xlogy(c - 1, np.abs(v)),
    )


def _even_power(x: Marginal, c: float) -> Marginal:
    if c % 2 or not c:
        raise UnusableLawError(f"it raises a variable that can be negative to the power {c:g}")
    negative = families.probability_below(x, 0.0)
    halves = [(-1.0, negative, -math.inf, 0.0), (1.0, 1 - negative, 0.0, math.inf)]
    parts = [
        (_power(families.scaled(families.truncated(x, low, high), 0.0, sign), c), weight)
        for sign, weight, low, high in halves
        if weight > 0
    ]
    return families.mixture([part for part, _ in parts], [weight for _, weight in parts])


def _truncated(x: Marginal, inner: Any, k: int, lower: float, upper: float) -> Marginal:
    """Read ``Trunc``, which fills in a missing bound with the cut-off of the inner law."""
    try:
        (start, stop), _ = without_randomness(
            lambda: (number_at(inner.lower, k), number_at(inner.upper, k))
        )
    except AttributeError:
        start = stop = math.nan
    if math.isclose(lower, start, rel_tol=1e-14):
        lower = -math.inf
    if math.isclose(upper, stop, rel_tol=1e-14):
        upper = math.inf
    inside = families.truncated(x, lower, upper)
    a, b = families.probability_below(x, lower), families.probability_below(x, upper)
    # chaospy divides by (1 - a) b in place of b - a, and its sampler clips what is left over.
    spare = a * (1 - b) / ((1 - a) * b) if a < 1 and b > 0 else 0.0
    if spare < 1e-9:
        return inside
    remark = (
        f"chaospy.Trunc with two bounds is not normalised, and its sampler puts {spare:.3g} of "
        f"the mass on the upper bound {upper:g}. That is the law used here. For a true truncation "
        "write Trunc(Trunc(dist, lower=a), upper=b)"
    )
    mixed = families.mixture([inside, families.fixed(upper)], [1 - spare, spare], remark)
    return Marginal(mixed.shape, mixed.key, bounds=inside.bounds)


def _standard(law: Any, kind: type, values: dict[str, float]) -> Marginal:
    """Read one of the standard laws behind chaospy's classes, through its uncut formulas."""
    name = kind.__name__
    if name == "normal":
        return families.normal(0.0, 1.0)
    if name == "trunc_normal":
        return families.normal(values["mu"], values["sigma"], values["a"], values["b"])
    if name == "uniform":
        return families.uniform(-1.0, 1.0)
    if name == "log_normal":
        return families.lognormal(0.0, values["a"])
    arguments = {key: np.array([value]) for key, value in values.items()}

    def shape() -> Density | Atoms:
        if law.interpret_as_integer:
            return _integers(name, values)
        lower, upper = _support(law, name, arguments)
        cdf = lambda y: law._cdf(np.clip(y, lower, upper), **arguments)  # noqa: E731
        has_quantile = "_ppf" in vars(kind)
        return Density(
            lambda y: np.log(law._pdf(y, **arguments)),
            cdf,
            (lambda u: law._ppf(u.copy(), **arguments)) if has_quantile else _search(cdf, lower),
            lower,
            upper,
            (values["a"],) if name == "triangle" else (),
        )

    return Marginal(shape, ("chaospy", name, tuple(values.items())))


def _search(cdf: Any, lower: float) -> Any:
    """Return the quantile function of a standard law that has no formula for it."""
    place = (lambda v: lower + np.exp(v)) if math.isfinite(lower) else np.sinh
    inverse = invert(lambda v: np.nan_to_num(cdf(place(v)), nan=1.0), -60.0, 60.0)
    return lambda u: place(inverse(u))


def _support(law: Any, name: str, arguments: dict[str, Floats]) -> tuple[float, float]:
    if name in _SUPPORTS:
        return _SUPPORTS[name]
    if name == "generalized_extreme":
        c = number_at(arguments["c"])
        return 1 / c if c < 0 else -math.inf, 1 / c if c > 0 else math.inf
    if name == "tukey_lambda":
        lam = number_at(arguments["lam"])
        return (-1 / lam, 1 / lam) if lam > 0 else (-math.inf, math.inf)
    return number_at(law._lower(**arguments)), number_at(law._upper(**arguments))


def _integers(name: str, values: dict[str, float]) -> Atoms:
    if name == "binomial":
        from scipy import stats  # chaospy has loaded it.

        size, p = round(values["size"]), values["prob"]
        return families.lattice(lambda k: stats.binom.logpmf(k, size, p), round(size * p), 0, size)
    lower, upper = round(values["lower"]), round(values["upper"])
    log_mass = -math.log(upper - lower + 1)
    return families.lattice(lambda k: np.full(len(k), log_mass), lower, lower, upper)
