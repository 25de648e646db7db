"""Users' subclasses and look-alikes are read by their public methods, whatever they hold inside."""

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

import leja_adapters as la
import leja_adapters.openturns as lo
from leja_adapters._inputs import read_distribution

TRUE = stats.norm(100, 10)
FROZEN, NORM = type(stats.norm()), type(stats.norm)


def cdf(x):
    return special.ndtr((np.asarray(x, dtype=float) - 100) / 10)


def pdf(x):
    return np.exp(-(((np.asarray(x, dtype=float) - 100) / 10) ** 2) / 2) / np.sqrt(200 * np.pi)


def ppf(u):
    return 100 + 10 * special.ndtri(u)


class OpenTurnsMethods:
    def computeCDF(self, x):
        return float(cdf(x[0]))

    def computePDF(self, x):
        return float(pdf(x[0]))

    def computeQuantile(self, level, tail=False):
        return [float(ppf(1 - level if tail else level))]

    def getRange(self):
        return ot.Interval([20.0], [180.0], [False], [False])

    def getDimension(self):
        return 1


class ChaospyMethods:
    lower, upper = np.array([20.0]), np.array([180.0])
    fwd, inv, pdf = map(staticmethod, (cdf, ppf, pdf))


class ChaospyFormulas:
    def _cdf(self, x, **parameters):
        return cdf(x)

    def _pdf(self, x, **parameters):
        return pdf(x)

    def _ppf(self, u, **parameters):
        return ppf(u)

    def _lower(self, **parameters):
        return 20.0

    def _upper(self, **parameters):
        return 180.0


class ScipyMethods:
    cdf, ppf, pdf = map(staticmethod, (cdf, ppf, pdf))


class ScipyFormulas:
    def _cdf(self, x):
        return cdf(x)

    def _pdf(self, x):
        return pdf(x)

    def _ppf(self, u):
        return ppf(u)


def subclass(methods, base, *arguments, name="Own", **attributes):
    law = type(name, (methods, base), {})(*arguments)
    for key, value in attributes.items():
        setattr(law, key, value)
    return law


def patched(law, **methods):
    vars(law).update(methods)
    return law


LAWS = {
    "PythonDistribution with a _dist": lambda: subclass(
        OpenTurnsMethods, ot.PythonDistribution, 1, _dist=stats.norm()
    ),
    "SciPyDistribution": lambda: subclass(OpenTurnsMethods, ot.SciPyDistribution, stats.norm()),
    "ot.Normal": lambda: subclass(OpenTurnsMethods, ot.Normal, name="Normal"),
    "ot.Distribution": lambda: subclass(OpenTurnsMethods, ot.Distribution, ot.Uniform()),
    "like OpenTURNS": OpenTurnsMethods,
    "chaospy with a _dist": lambda: subclass(
        ChaospyFormulas, chaospy.SimpleDistribution, _dist=stats.norm()
    ),
    "chaospy.Normal, formulas": lambda: subclass(ChaospyFormulas, chaospy.Normal),
    "chaospy.Normal, methods": lambda: subclass(ChaospyMethods, chaospy.Normal),
    "chaospy.J": lambda: subclass(ChaospyMethods, chaospy.J, chaospy.Uniform()),
    "within chaospy.J": lambda: chaospy.J(subclass(ChaospyFormulas, chaospy.Normal)),
    "like chaospy": ChaospyMethods,
    "scipy's norm": lambda: subclass(ScipyFormulas, NORM, name="norm_gen")(),
    "scipy with an xk": lambda: subclass(ScipyFormulas, stats.rv_continuous, xk=[0, 1]),
    "scipy, methods": lambda: subclass(ScipyMethods, stats.rv_continuous),
    "scipy's frozen law": lambda: subclass(ScipyMethods, FROZEN, stats.norm),
    "scipy, patched": lambda: patched(stats.norm(), cdf=cdf, ppf=ppf, pdf=pdf),
    "like scipy": ScipyMethods,
}


def moments(law):
    nodes, weights = la.leja_quadrature(law, 3)
    mean = weights @ nodes
    return mean, np.sqrt(weights @ (nodes - mean) ** 2)


@pytest.mark.parametrize("name", LAWS)
def test_the_law_is_that_of_the_public_methods(name):
    assert moments(LAWS[name]()) == pytest.approx((100, 10), rel=1e-9)


def test_the_name_of_a_class_says_nothing():
    assert moments(type("Normal", (ot.Gumbel,), {})())[0] == pytest.approx(np.euler_gamma)


@pytest.mark.parametrize("base", [chaospy.Normal, ot.Normal])
def test_a_subclass_that_only_sets_parameters_keeps_the_whole_tails(base):
    class Load(base):
        def __init__(self):
            super().__init__(100, 10)

    assert read_distribution(Load()).difference(read_distribution(TRUE)) is None


def test_a_law_is_read_alike_after_its_library_has_used_it():
    law = chaospy.Wald(2)
    assert law.upper[0] < 100
    assert read_distribution(law).variables[0].upper == np.inf


def test_a_shortcut_gives_way_to_the_public_methods():
    # chaospy's J goes past the public methods of a part, so this is a standard normal law.
    joint = chaospy.J(subclass(ChaospyMethods, chaospy.Normal), chaospy.Uniform())
    surrogate = la.fit(lambda x: x, joint, budget=20)
    assert surrogate.mean() == pytest.approx(joint.inv([0.5, 0.5]), abs=1e-9)

    class Offset(stats.rv_continuous):
        """Its public methods take `loc` in other units."""

        def cdf(self, x, loc=0):
            return cdf(x - 1000 * loc)

        def pdf(self, x, loc=0):
            return pdf(x - 1000 * loc)

        def ppf(self, u, loc=0):
            return ppf(u) + 1000 * loc

    assert moments(Offset()(loc=1))[0] == pytest.approx(1100)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (chaospy.Uniform(-1, 2) ** 2, 1.0),
        (chaospy.TruncNormal(9, 12), stats.truncnorm(9, 12).mean()),
        (ot.TruncatedNormal(0, 1, 9, 12), stats.truncnorm(9, 12).mean()),
        (
            ot.TruncatedDistribution(ot.Normal(), ot.Interval(7.0, 30.0)),
            stats.truncnorm(7, 30).mean(),
        ),
    ],
)
def test_public_methods_that_the_library_gets_wrong_do_not_prevail(law, mean):
    assert moments(law)[0] == pytest.approx(mean, rel=1e-9)


def test_dependent_inputs_follow_the_public_map():
    class Shifted(chaospy.MvNormal):
        def fwd(self, x):
            return super().fwd(np.asarray(x) - 100)

        def inv(self, u):
            return super().inv(u) + 100

    surrogate = la.fit(lambda x: x, Shifted([0, 0], [[1, 0.5], [0.5, 1]]), budget=20)
    assert surrogate.mean() == pytest.approx([100, 100])
    assert surrogate.covariance()[0, 1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "law",
    [
        chaospy.MvNormal([1, 2, 3], [[1, 0.5, 0], [0.5, 2, 1], [0, 1, 3]], rotation=[2, 0, 1]),
        chaospy.MvLogNormal([1, 2], [[1, 0.5], [0.5, 2]]),
        chaospy.Nataf(chaospy.Iid(chaospy.Gamma(2), 2), [[1, 0.5], [0.5, 1]]),
    ],
)
def test_the_librarys_own_gaussian_laws_keep_their_closed_form(law):
    assert [type(block).__name__ for block in read_distribution(law).blocks] == ["GaussianBlock"]


def test_a_subclass_whose_law_cannot_be_known_is_refused():
    class Skewed(ot.Normal):
        def computeCDF(self, x):
            return super().computeCDF(x) ** 2

    class Reflected(stats.gaussian_kde):
        def pdf(self, x):
            return super().pdf(x) + super().pdf(-x)

    with pytest.raises(ValueError, match=r"replaces computeCDF.*PythonDistribution"):
        read_distribution(Skewed(2))
    with pytest.raises(TypeError, match=r"replaces pdf.*cdf and ppf"):
        read_distribution(Reflected([1.0, 2.0, 4.0]))


@pytest.mark.parametrize(
    ("base", "method", "arguments"),
    [(chaospy.Normal, "sample", ()), (ot.Normal, "getSample", ()), (FROZEN, "rvs", (stats.norm,))],
)
def test_a_sampler_that_alone_is_replaced_is_pointed_out(base, method, arguments):
    def folded(self, *args, **kwargs):
        return np.abs(getattr(base, method)(self, *args, **kwargs))

    with pytest.warns(la.DistributionWarning, match="its own sampler disagrees"):
        read_distribution(type("Folded", (base,), {method: folded})(*arguments))


def test_a_chaos_result_has_the_law_of_the_subclass():
    surrogate = la.fit(lambda x: x[0], LAWS["ot.Normal"](), budget=8)
    assert lo.to_chaos_result(surrogate).getDistribution().getMean()[0] == pytest.approx(100)


@pytest.mark.parametrize("law", [stats.dgamma(0.1), stats.dgamma(0.03), stats.dweibull(0.15)])
def test_a_pole_inside_the_support_is_no_contradiction(law):
    (variable,) = read_distribution(law).variables  # A warning would be an error.
    levels = np.array([0.01, 0.2, 0.7, 0.999])
    found = variable.to_physical(variable.measure.quantile(levels))
    assert law.cdf(found) == pytest.approx(levels, abs=1e-5)


@pytest.mark.parametrize(
    ("law", "cause"),
    [(stats.poisson(1e14), "mass on more than"), (stats.poisson(1e20), "cannot tell whole")],
)
def test_a_very_wide_discrete_law_is_refused_for_its_width(law, cause):
    with pytest.raises(ValueError, match=f"{cause}.*continuous law"):
        read_distribution(law)
