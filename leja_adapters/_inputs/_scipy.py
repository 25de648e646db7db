"""Reader of scipy.stats: frozen laws, the newer classes, kernel estimates and normal vectors."""

import math
import sys
from typing import Any

import numpy as np

from .._arrays import Floats
from .._laws import Atoms, Density, Function, Inputs, Marginal, NotALawError, UnusableLawError
from . import _families as families
from ._blocks import gaussian_couplings
from ._trust import (
    confirmed,
    has_methods,
    latest,
    library_classes,
    overrides,
    sampler_remark,
    stock_classes,
)

_LIBRARY = "scipy.stats"
# These methods of a kernel estimate only choose its covariance.
_BANDWIDTHS = {"covariance_factor", "scotts_factor", "silverman_factor", "set_bandwidth"}
_BANDWIDTHS |= {"_compute_covariance", "inv_cov"}


def _classes(law: object) -> set[str]:
    return {c.__name__ for c in library_classes(law, _LIBRARY)}


def _has_quantiles(law: object) -> bool:
    return has_methods(law, "cdf", "ppf") or has_methods(law, "cdf", "icdf")


def accepts(law: object) -> bool:
    """Return whether `law` is an object of scipy.stats, or has the methods of one."""
    return _has_quantiles(law) or bool(_classes(law))


def read(law: Any) -> Inputs:
    """Return the inputs that an object of scipy.stats describes."""
    classes, stock = _classes(law), stock_classes(law, _LIBRARY)
    if "rv_generic" in classes:
        if law.numargs:
            raise NotALawError(
                f"scipy.stats.{law.name} needs its parameters: call it with {law.shapes}"
            )
        marginals = [_classic(law, (), 0.0, 1.0)]
    elif "rv_frozen" in stock and law.dist.name != "poisson_binom":
        shapes, loc, scale = law.dist._parse_args(*law.args, **law.kwds)
        columns = np.broadcast_arrays(*shapes, loc, scale)
        if columns[0].ndim > 1:
            raise UnusableLawError(f"its parameters have shape {columns[0].shape}, not one axis")
        rows = np.array([column.ravel() for column in columns], dtype=float).T.tolist()
        marginals = [_classic(law.dist, tuple(row[:-2]), *row[-2:]) for row in rows]
    elif "multivariate_normal_frozen" in stock:
        return normal_vector(law.mean, law.cov)
    elif "gaussian_kde" in classes and law.d == 1 and not overrides(law, _LIBRARY) - _BANDWIDTHS:
        width = math.sqrt(law.covariance.item())
        parts = [families.normal(point, width) for point in law.dataset[0].tolist()]
        return Inputs.of(families.mixture(parts, law.weights.tolist()))
    elif _has_quantiles(law):
        marginals = [_modern(law)]
    elif classes & {"gaussian_kde", "multivariate_normal_frozen"} and overrides(law, _LIBRARY):
        raise NotALawError(
            f"{type(law).__name__} replaces {', '.join(sorted(overrides(law, _LIBRARY)))} of its "
            "base class, so its law is unknown. Give a law of one input the methods cdf and ppf"
        )
    else:
        raise NotALawError(
            f"{type(law).__name__} is not supported. Of the laws of scipy.stats with several "
            "dimensions only a frozen multivariate_normal is; OpenTURNS has others"
        )
    family = _family(law)
    if "rv_continuous" in _classes(family) and not _defines(family, "cdf"):
        return Inputs.of(*marginals)  # Its cdf is a rough integral of the density that was read.
    return Inputs.of(*confirmed(marginals, lambda x: law.cdf(x.T).T, lambda j: _public(law)))


def _family(law: Any) -> Any:
    """Return the object whose methods compute the law."""
    return law.dist if "rv_frozen" in stock_classes(law, _LIBRARY) else law


def normal_vector(mean: Floats, covariance: Floats) -> Inputs:
    """Return the inputs of a multivariate normal law."""
    stds = np.sqrt(np.diag(covariance)).tolist()
    marginals = map(families.normal, np.ravel(mean).tolist(), stds)
    return Inputs.of(*marginals, couplings=gaussian_couplings(covariance))


def _classic(family: Any, shapes: tuple[float, ...], loc: float, scale: float) -> Marginal:
    """Read a law of the ``rv_continuous`` or ``rv_discrete`` kind."""
    from scipy import stats  # Loaded already, and slow to load for users of other libraries.

    stock = stock_classes(family, _LIBRARY)
    built_in = bool(stock) and type(family) is type(getattr(stats, str(family.name), None))
    name = family.name if built_in else None
    if scale == 0:
        return families.fixed(loc)
    if not scale > 0:
        raise UnusableLawError(f"its scale is {scale}. It must be positive")
    if name == "uniform":
        return families.uniform(loc, loc + scale)
    if name in ("norm", "truncnorm"):
        return families.scaled(families.normal(0.0, 1.0, *shapes), loc, scale)
    if name == "lognorm" and shapes[0] > 0:
        return families.scaled(families.lognormal(0.0, shapes[0]), loc, scale)

    def shape() -> Density | Atoms:
        if "rv_sample" in stock:
            return families.atoms(family.xk, family.pk)
        lower, upper = map(float, family.support(*shapes))
        if math.isnan(lower):
            raise UnusableLawError(f"scipy.stats rejects its parameters {shapes}")
        if isinstance(family, stats.rv_discrete):
            log_pmf = _logarithm(family, "pmf", shapes)
            centre = lower if math.isfinite(lower) else 0.0
            if not log_pmf(np.array([centre]))[0] > -30:
                centre = family.ppf(0.5, *shapes)
            if math.isnan(centre):  # The search for it fails for very wide laws.
                centre = np.round(family.mean(*shapes))
            return families.lattice(log_pmf, float(centre), lower, upper)

        def sample(n: int) -> Floats:
            return family.rvs(*shapes, size=n, random_state=0)

        remark = ""
        replaced = overrides(family, _LIBRARY)
        if replaced & {"rvs", "_rvs"} and not replaced & {"cdf", "_cdf", "pdf", "_pdf"}:
            remark = sampler_remark(sample, lambda y: family.cdf(y, *shapes))
        if name == "vonmises":
            # Its density repeats along the whole line, and its quantiles cover one period.
            lower, upper = -math.pi, math.pi
            if loc or scale != 1:
                remark = "it is taken on the period around its centre, not wrapped to [-pi, pi]"
        return Density(
            _logarithm(family, "pdf", shapes) if _defines(family, "pdf", "logpdf") else None,
            lambda y: family.cdf(y, *shapes),
            lambda u: family.ppf(u, *shapes),
            lower,
            upper,
            tuple(family._hbins) if "rv_histogram" in _classes(family) else (),
            sample=sample if _defines(family, "rvs") else None,
            integrated=not _defines(family, "cdf", "ppf"),
            remark=remark,
        )

    centred = name != "vonmises" or (loc, scale) == (0, 1)
    settings = getattr(family, "parameterization", None), family.a, family.b, centred
    return Marginal(shape, ("scipy", name, shapes, settings) if built_in else None, loc, scale)


def _defines(family: Any, *methods: str) -> bool:
    """Return whether a class has a formula for any of `methods`, not just the generic fallback."""
    below = type(family).__mro__
    below = below[: below.index(sys.modules[_LIBRARY].rv_continuous)]
    names = {prefix + method for method in methods for prefix in ("", "_")}
    return any(names & vars(c).keys() for c in below) or bool(names & overrides(family, _LIBRARY))


def _logarithm(law: Any, name: str, shapes: tuple[float, ...] = ()) -> Function:
    """Return the log of the method pdf or pmf. A subclass may have replaced that alone."""
    last = latest(_family(law), (f"log{name}", f"_log{name}", name, f"_{name}"))
    if has_methods(law, f"log{name}") and last not in (name, f"_{name}"):
        return lambda y: getattr(law, f"log{name}")(y, *shapes)
    return lambda y: np.log(getattr(law, name)(y, *shapes))


def _modern(law: Any) -> Marginal:
    """Read a law of the kind of ``scipy.stats.Normal``, or else by its public methods."""
    name = next(iter(stock_classes(law, _LIBRARY)), None)
    lower, upper = _support(law)
    if name in ("Normal", "StandardNormal"):
        return families.normal(_number(law.mu), _number(law.sigma))
    if name == "Uniform":
        return families.uniform(lower, upper)
    if name == "Mixture":
        return families.mixture([_modern(part) for part in law.components], law.weights.tolist())
    if name == "ShiftedScaledDistribution" and hasattr(law, "_dist"):
        return families.scaled(_modern(law._dist), _number(law.loc), _number(law.scale))
    return _public(law)


def _quantile(law: Any) -> Function:
    return law.icdf if has_methods(law, "icdf") else law.ppf


def _support(law: Any) -> tuple[float, float]:
    lower, upper = (
        law.support() if has_methods(law, "support") else _quantile(law)(np.array([0.0, 1.0]))
    )
    if np.size(lower) != 1:
        raise UnusableLawError(
            f"its parameters have shape {np.shape(lower)}. Pass a list with one law for each input"
        )
    if math.isnan(_number(lower)):
        raise UnusableLawError("scipy.stats rejects its parameters")
    return _number(lower), _number(upper)


def _public(law: Any) -> Marginal:
    """Read a law of one input by nothing but its public methods."""
    bounds, quantile, classes = _support(law), _quantile(law), _classes(law)
    # The newer classes have both a pdf and a pmf.
    discrete = "DiscreteDistribution" in classes or (
        has_methods(law, "pmf") and not has_methods(law, "pdf")
    )

    def shape() -> Density | Atoms:
        if discrete:
            centre = _number(quantile(np.array([0.5])))
            return families.lattice(_logarithm(law, "pmf"), centre, *bounds)
        has_density = has_methods(law, "pdf") or has_methods(law, "logpdf")
        log_pdf = _logarithm(law, "pdf") if has_density else None
        remark, replaced = "", overrides(law, _LIBRARY)
        if "rvs" in replaced and "cdf" not in replaced:
            remark = sampler_remark(lambda n: law.rvs(size=n, random_state=0), law.cdf)
        return Density(log_pdf, law.cdf, quantile, *bounds, remark=remark)

    return Marginal(shape)


def _number(value: Any) -> float:
    return float(np.asarray(value).item())
