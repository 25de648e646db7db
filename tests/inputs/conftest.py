"""The catalogues of continuous laws of the three libraries, and laws that users put together."""

import os

import chaospy as cp
import numpy as np
import openturns as ot
from scipy import special, stats
from scipy.stats._distr_params import distcont

DATA = np.random.default_rng(0).gamma(3.0, size=200)

# One expression for each law, so that a law is only built when its test runs.
CHAOSPY = """
Alpha(2); Anglit(); ArcSinus(); Beta(2, 5); Beta(0.3, 0.7); Beta(0.1, 5); Bradford(2); Burr(3, 4);
Cauchy(); Chi(3); ChiSquared(3, 1); DoubleGamma(2); DoubleGamma(0.5); DoubleWeibull(2);
Exponential(); ExponentialPower(2); ExponentialWeibull(2, 2); F(5, 10, 1); FatigueLife(0.5);
Fisk(3); FoldedCauchy(1); FoldedNormal(1); Frechet(2); Gamma(4); Gamma(0.5);
GeneralizedExponential(3, 2, 2); GeneralizedExtreme(0.2); GeneralizedExtreme(0);
GeneralizedExtreme(-0.2); GeneralizedGamma(3, 2, 1, 0); GeneralizedHalfLogistic(0.5); Gilbrat();
Gompertz(1); HyperbolicSecant(); InverseGamma(4); Kumaraswamy(2, 3); Laplace(); Levy(); LogGamma(2);
LogLaplace(3); LogNormal(0, 1); LogUniform(0, 2); LogUniform(-14, 14); LogWeibull(); Logistic();
Logistic(3); Maxwell(); Mielke(3, 4); Nakagami(2); Normal(3, 2); PERT(0, 1, 4); Pareto1(3);
Pareto2(3); PowerLaw(2); PowerLogNormal(2); PowerNormal(2); Rayleigh(); Reciprocal(1, 10);
StudentT(5); Triangle(0, 1, 4); TruncExponential(3); TruncNormal(-1, 2); TruncNormal(6, 7);
TukeyLambda(0.5); TukeyLambda(-0.2); Uniform(1, 3); Wald(2); Weibull(2); Weibull(0.5); Wigner(2);
WrappedCauchy(0.5); Trunc(Normal(), -1, 1); Trunc(LogWeibull(), lower=0); Trunc(Cauchy(), upper=3);
-Gamma(2); 2 * Logistic(); Normal() + 1; Uniform(1, 2) ** 3; 2 ** Normal(); Log(Uniform(1, 5));
GaussianKDE(DATA); GaussianMixture([[0], [6]], [[[1]], [[0.25]]]);
UserDistribution(cdf=lambda x: x**2, lower=lambda: 0.0, upper=lambda: 1.0)
"""

OPENTURNS = """
Arcsine(); Beta(); Beta(0.5, 3, 2, 7); BlockIndependentDistribution(); Burr(); Burr(3, 4); Chi();
ChiSquare(); CompositeDistribution(); CompoundDistribution(); CumulativeDistributionNetwork();
Dirichlet(); EmpiricalBernsteinCopula(); Epanechnikov(); Exponential(); FisherSnedecor(); Frechet();
Gamma(); Gamma(0.2, 3, 1); GeneralizedExtremeValue(0, 1, 0.2); GeneralizedExtremeValue(0, 1, -0.3);
GeneralizedPareto(); GeneralizedPareto(1, 0.3, 0); Gumbel(); Histogram();
Histogram([0, 1, 2, 4, 5], [1, 0, 2, 0.5]); InverseChiSquare(); InverseGamma(); InverseNormal();
InverseWishart(); JointDistribution(); KernelMixture(); Laplace();
LinearCombinationDistribution([Uniform(), Exponential()]); LogNormal(); LogNormal(0, 0.1, 5);
LogUniform(); Logistic(); MarginalDistribution(); MaximumDistribution(Normal(), 5);
MeixnerDistribution(); Mixture([Normal(-3, 1), Normal(4, 0.5)], [0.3, 0.7]);
Mixture([Uniform(0, 1), Uniform(2, 4)]); Mixture([Uniform(0, 1), Dirac(0.25)], [0.8, 0.2]);
NonCentralChiSquare(); NonCentralStudent(); Normal(); ParametrizedDistribution(GumbelMuSigma(3, 2));
Pareto(); PointConditionalDistribution(); PosteriorDistribution(); ProductDistribution();
Rayleigh(); Rice(); SklarCopula(); SmoothedUniform(); SquaredNormal(); Student(); Trapezoidal();
Triangular(); TruncatedDistribution(Gumbel(), Interval(-1, 30));
TruncatedDistribution(LogNormal(0, 2), Interval(0, 500)); TruncatedNormal(); Uniform();
UniformOrderStatistics(); UniformOverMesh(); VonMises(); WeibullMax(); WeibullMin();
WeibullMin(1, 0.6, 0); Wishart(); Normal().exp(); Uniform().sin(); Normal().abs();
CompositeDistribution(SymbolicFunction("x", "exp(x)"), Normal());
CompositeDistribution(SymbolicFunction("x", "sin(x)"), Uniform(0, 5));
KernelSmoothing().build(DATA[:, None]); KernelSmoothing(Epanechnikov()).build(DATA[:, None]);
KernelSmoothing(Normal(), True, 64, True).build(DATA[:, None]);
HistogramFactory().build(DATA[:, None]); Distribution(SciPyDistribution(stats.gumbel_r()));
Distribution(ChaospyDistribution(cp.LogNormal())); LogNormal() * Uniform(1, 2)
"""

SCIPY = """
Normal(mu=1, sigma=2); Uniform(a=1, b=4); exp(Normal()); truncate(Normal(), 1, 5); abs(Normal());
3 - 2 * make_distribution(gamma)(a=2); order_statistic(Normal(), r=2, n=7);
Mixture([Normal(), Uniform(a=5, b=6)], weights=[0.7, 0.3]);
rv_histogram(np.histogram(DATA, 30), density=False); gamma(0.05); gamma(500); loguniform(1e-6, 1e6);
lognorm(3); t(0.5); t(60); beta(0.02, 0.02); beta(300, 2); dweibull(0.5); gennorm(0.5); gennorm(30);
truncpareto(1.5, 1e4); truncnorm(-40, 40)
"""

QUICK = """
cp.ArcSinus() cp.Burr(3,4) cp.Cauchy() cp.Exponential() cp.LogUniform(-14,14) cp.Weibull(0.5)
cp.Trunc(Normal(),-1,1) cp.GaussianKDE(DATA) cp.DoubleGamma(0.5) cp.Logistic(3) cp.Chi(3)
ot.Histogram([0,1,2,4,5],[1,0,2,0.5]) ot.Mixture([Uniform(0,1),Uniform(2,4)]) ot.Pareto()
ot.Mixture([Normal(-3,1),Normal(4,0.5)],[0.3,0.7])
ot.TruncatedDistribution(Gumbel(),Interval(-1,30))
ot.Trapezoidal() ot.Student() ot.InverseGamma() ot.VonMises() ot.Normal().abs() ot.Frechet()
stats.laplace() stats.levy_l() stats.gamma(0.05) stats.wrapcauchy(0.0311) stats.exp(Normal())
"""

ROUGH_CDF = ("InverseWishart", "PosteriorDistribution", "LogNormal() *")
"""Laws whose quantile function is wrong, and whose sampler is the reference instead."""
SLOW_QUANTILE = (
    "dpareto_lognorm",
    "genhyperbolic",
    "ksone",
    "kstwo(",
    "levy_stable",
    "norminvgauss",
    "studentized_range",
)


def _catalogue():
    laws = [
        (library, text.strip())
        for library, texts in (("cp", CHAOSPY), ("ot", OPENTURNS), ("stats", SCIPY))
        for text in texts.split(";")
    ]
    for name, shapes in distcont:
        laws.append(("stats", f"{name}({', '.join(f'{float(s):.3g}' for s in shapes)})"))
    return {f"{library}.{text}".replace(" ", ""): (library, text) for library, text in laws}


CATALOGUE = _catalogue()


class Entry:
    """A law of the catalogue, with its library's own quantile function."""

    def __init__(self, name):
        self.name, (self.library, self.text) = name, CATALOGUE[name]

    def build(self):
        """Return the law, or None if the installed version of its library has no such class."""
        modules = {"cp": cp, "ot": ot, "stats": stats}
        scope = {**vars(modules[self.library]), **modules, "DATA": DATA, "np": np}
        try:
            return eval(self.text, scope)
        except NameError:
            return None

    def quantile(self, law, u):
        if self.library == "cp":
            return law.inv(u)
        if self.library == "ot":
            return np.array([law.computeQuantile(level)[0] for level in u.tolist()])
        return law.ppf(u) if hasattr(law, "ppf") else law.icdf(u)

    def support(self, law):
        """Return the bounds of a law. Those that its quantiles stay clear of are cut-offs."""
        if self.library == "stats":
            return law.support()
        if self.library == "cp":
            ends = law.lower[0], law.upper[0]
        else:
            ends = law.getRange().getLowerBound()[0], law.getRange().getUpperBound()[0]
        low, first, third, high = self.quantile(law, np.array([1e-6, 0.25, 0.75, 1 - 1e-6]))
        gaps = np.abs(np.subtract(ends, [low, high]))
        near = np.abs(np.subtract(ends, (first + third) / 2)) < 4 * (third - first)
        return np.where(near & (gaps < 0.002 * (third - first)), ends, [-np.inf, np.inf])

    def integration_rule(self, law):
        """Return points and weights for integration through the library's quantile function."""
        if self.text.startswith(ROUGH_CDF):
            ot.RandomGenerator.SetSeed(0)
            return np.array(law.getSample(200_000)).ravel(), np.full(200_000, 5e-6)
        if self.text.startswith(SLOW_QUANTILE):
            u, weights = special.roots_sh_legendre(32)
            return self.quantile(law, u), weights
        return self.quantile(law, (np.arange(1000) + 0.5) / 1000), np.full(1000, 1e-3)


def pytest_generate_tests(metafunc):
    if "entry" in metafunc.fixturenames:
        names = list(CATALOGUE) if os.environ.get("LEJA_FULL_SWEEP") else QUICK.split()
        metafunc.parametrize("entry", [Entry(name) for name in names], ids=names)
