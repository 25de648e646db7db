"""Named reliability problems. Each fails where its margin is below 0.

A probability with no formula is stored. ``python -m benchmarks.yardstick.reliability`` computes
each of them again, by a sampling of the model that shares no code with the package.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import integrate, optimize, special, stats

from .generator import Case

Q = stats.norm.sf


class Problem(NamedTuple):
    name: str
    kind: str
    distribution: ot.Distribution
    margin: Callable  # from (d, n) to (n,), or to a list of them for a system
    probability: float
    system: str = "any"

    def model(self, x):
        return np.transpose(self.margin(np.transpose(x)))

    def joined(self, x):
        """Return the one margin of a system."""
        margins = np.reshape(self.model(x), (len(x), -1))
        return margins.min(axis=1) if self.system == "any" else margins.max(axis=1)


def lognormal(mean, variation):
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


def gumbel(mean, std):
    return ot.GumbelMuSigma(mean, std).getDistribution()


def joint(*marginals, copula=None):
    return ot.JointDistribution(marginals, copula or ot.IndependentCopula(len(marginals)))


def normal_copula(d, correlation):
    return ot.NormalCopula(ot.CorrelationMatrix(np.where(np.eye(d), 1, correlation).tolist()))


def over(law, function):
    """Return the mean of a function of one variable."""
    ends = law.ppf(1e-15), law.isf(1e-15)
    return integrate.quad(lambda t: function(t) * law.pdf(t), *ends, epsabs=0, limit=500)[0]


def branches(x):
    u, v = x[0] - x[1], (x[0] + x[1]) / 2**0.5
    return [3 + 0.1 * u**2 - v, 3 + 0.1 * u**2 + v, 7 / 2**0.5 + u, 7 / 2**0.5 - u]


def pulse(x):
    m, c1, c2, r, force, time = x
    frequency = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * force / (m * frequency**2) * np.sin(frequency * time / 2))


def two_masses(x):
    capacity, mp, ms, kp, ks, zp, zs, intensity = x
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    tuning = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
    square = np.pi * intensity / (4 * zs * ws**3) * tuning
    return capacity - 3 * ks * np.sqrt(square * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4))


def shaft(x):
    strength, diameter, length, force, torque = x
    return strength - 32 / (np.pi * diameter**3) * np.hypot(force * length / 4, torque)


def frame(x):
    a, b, c, d, e, wind, weight = x
    sway, beam = a + b + d + e - 5 * wind, b + 2 * c + d - 5 * weight
    return [sway, beam, a + 2 * c + 2 * d + e - 5 * wind - 5 * weight]


def truss(x):
    e1, e2, a1, a2 = x[:4]
    chords, webs = np.array([36, 100, 140, 140, 100, 36]), np.array([1, 3, 5, 5, 3, 1]) * 2.83
    return 0.14 - chords @ x[4:] / (e1 * a1) - webs @ x[4:] / (e2 * a2)


def crack(x):
    start, rate, stress, cycles = x
    return 2 * (start**-0.5 - 50**-0.5) / (rate * (stress * np.pi**0.5) ** 3) - cycles


def footing(x):
    angle, cohesion, weight, load = np.radians(x[0]), *x[1:]
    nq = np.exp(np.pi * np.tan(angle)) * np.tan(np.pi / 4 + angle / 2) ** 2
    return cohesion * (nq - 1) / np.tan(angle) + weight * (nq + 2 * (nq - 1) * np.tan(angle)) - load


N = ot.Normal
# fmt: off
PROBLEMS = [
    Problem("plane", "smooth", N(10), lambda x: 5 * 10**0.5 - x.sum(axis=0), Q(5)),
    Problem("four branches", "regions", N(2), lambda x: np.min(branches(x), axis=0), 2.230e-3),
    Problem("parabola", "regions", N(2), lambda x: 5 - x[1] - 0.5 * (x[0] - 0.1) ** 2,
            over(stats.norm, lambda t: Q(5 - 0.5 * (t - 0.1) ** 2))),
    Problem("hidden mode", "regions", N(2), lambda x: np.minimum(4.5 - x[0], 10 * (3.8 - x[1])),
            1 - (1 - Q(4.5)) * (1 - Q(3.8))),
    Problem("pulse", "smooth",
            joint(N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), N(0.6, 0.1), N(1, 0.2)),
            pulse, 9.060e-6),
    Problem("footing", "dependent",
            joint(ot.Beta(5, 5, 20, 40), lognormal(15, 0.3), N(18, 1), gumbel(300, 50),
                  copula=ot.BlockIndependentCopula([normal_copula(2, -0.5),
                                                    ot.IndependentCopula(2)])),
            footing, 1.303e-5),
    Problem("two masses", "non-normal",
            joint(lognormal(27.5, 0.1), lognormal(1.5, 0.1), lognormal(0.01, 0.1),
                  lognormal(1, 0.2), lognormal(0.01, 0.2), lognormal(0.05, 0.4),
                  lognormal(0.02, 0.5), lognormal(100, 0.1)),
            two_masses, 3.853e-7),
    Problem("shaft", "non-normal",
            joint(ot.Uniform(70, 80), N(39, 0.1), gumbel(1500, 350), N(400, 0.1), N(2.5e5, 3.5e4)),
            shaft, 7.727e-4),
    Problem("crack", "non-normal",
            joint(lognormal(0.5, 0.4), lognormal(2e-13, 0.35), N(60, 6), gumbel(8e5, 1e5)),
            crack, 4.714e-8),
    Problem("bowl 100", "smooth", N(100), lambda x: 0.02 * (x[1:] ** 2).sum(axis=0) + 1.5 - x[0],
            over(stats.chi2(99), lambda s: Q(1.5 + 0.02 * s))),
    Problem("saddle", "regions", N(2), lambda x: 12.5 - np.abs(x[0] * x[1]),
            over(stats.halfnorm, lambda t: 2 * Q(12.5 / t))),
    Problem("lognormals 50", "non-normal", joint(*[lognormal(1, 0.2)] * 50),
            lambda x: 50 + 0.8 * 50**0.5 - x.sum(axis=0), 7.167e-5),
    Problem("wave", "smooth", joint(N(1.5, 1), N(2.5, 1)),
            lambda x: np.sin(2.5 * x[0]) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20,
            over(stats.norm(1.5), lambda t: Q(20 * (np.sin(2.5 * t) + 2) / (t**2 + 4) - 1.5))),
    Problem("beam", "dependent",
            joint(ot.Beta(0.9, 3.5, 6.5e10, 7.5e10), lognormal(300, 0.1), ot.Uniform(2.5, 2.6),
                  ot.Beta(2.5, 4, 1.3e-7, 1.7e-7),
                  copula=ot.BlockIndependentCopula([ot.IndependentCopula(2),
                                                    normal_copula(2, -0.2)])),
            lambda x: 0.3 - x[1] * x[2] ** 3 / (3 * x[0] * x[3]), 4.568e-7),
    Problem("wedge", "creased", N(3),
            lambda x: 4 - x[2] + 0.7 * np.abs(x[0] - 0.5) - 0.2 * x[1],
            over(stats.norm, lambda t: Q((4 + 0.7 * abs(t - 0.5)) / 1.04**0.5))),
    Problem("frame", "system",
            joint(*[lognormal(134.9, 0.1)] * 5, lognormal(50, 0.3), lognormal(40, 0.3)),
            frame, 4.863e-3),
    Problem("corner", "creased", N(2), lambda x: np.maximum(3 - x[0], 2.5 - x[1]), Q(3) * Q(2.5)),
    Problem("chain", "system", N(5), lambda x: list(2.5 - x[:-1] - x[1:]), 1.758e-4, "all"),
    Problem("exponentials 20", "non-normal", joint(*[ot.Exponential()] * 20),
            lambda x: x.sum(axis=0) - 6, stats.gamma(20).cdf(6)),
    Problem("Clayton", "dependent",
            joint(ot.WeibullMin(10, 8), lognormal(8, 0.15), copula=ot.ClaytonCopula(2)),
            lambda x: x[0] + x[1] - 7.5, 6.456e-5),
    Problem("quartic", "smooth", N(2),
            lambda x: 5.5 - (x[0] + x[1]) / 2**0.5 + 0.02 * (x[0] - x[1]) ** 4,
            over(stats.norm, lambda t: Q(5.5 + 0.08 * t**4))),
    Problem("truss", "non-normal",
            joint(*[lognormal(2.1e11, 0.1)] * 2, lognormal(2e-3, 0.1), lognormal(1e-3, 0.1),
                  *[gumbel(5e4, 7.5e3)] * 6),
            truss, 3.364e-5),
    Problem("Ishigami", "not rare", joint(*[ot.Uniform(-np.pi, np.pi)] * 3),
            lambda x: 8 - np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) - 7 * np.sin(x[1]) ** 2, 8.775e-2),
    Problem("two loads", "creased", joint(lognormal(12, 0.1), gumbel(4, 0.8), gumbel(5, 0.5)),
            lambda x: x[0] - np.maximum(x[1], x[2]), 7.549e-6),
    Problem("product", "dependent",
            joint(*[ot.LogNormal(0, 0.2)] * 4, copula=normal_copula(4, 0.4)),
            lambda x: np.exp(5.6 * 0.2 * 8.8**0.5) - x.prod(axis=0), Q(5.6)),
    Problem("branches apart", "system", N(2), branches, 2.230e-3),
    Problem("flood", "not rare",
            joint(ot.TruncatedDistribution(ot.Gumbel(558, 1013), 0, ot.TruncatedDistribution.LOWER),
                  ot.TruncatedNormal(30, 7.5, 10, 60), ot.Uniform(49, 51), ot.Uniform(54, 56)),
            lambda x: 54.5 - x[2] - (x[0] / (300 * x[1] * np.sqrt((x[3] - x[2]) / 5000))) ** 0.6,
            5.383e-2),
    Problem("hidden mode 8", "regions", N(8),
            lambda x: np.minimum(4.2 - x[:4].sum(axis=0) / 2, 6 * (x[6] + 3.9)),
            1 - (1 - Q(4.2)) * (1 - Q(3.9))),
    Problem("ellipsoid", "smooth", N(4), lambda x: 6 - np.sqrt(x[0]**2 + (x[1:] ** 2).sum(0) / 2),
            over(stats.chi2(3), lambda s: stats.chi2(1).sf(36 - s / 2))),
    Problem("field 30", "dependent", joint(*[N()] * 30, copula=normal_copula(30, 0.3)),
            lambda x: 3.2 - np.exp(0.4 * x).mean(axis=0), 5.668e-7),
]
# fmt: on
RELIABILITY = [
    Case(p.name, p.model, p.distribution, p.joined, {"system": p.system}, p.probability)
    for p in PROBLEMS
]


def reference(problem, size=1_000_000):
    """Sample the model itself about its design points. It shares no code with the package."""
    d, rng = problem.distribution.getDimension(), np.random.default_rng(0)
    to_physical = problem.distribution.getInverseIsoProbabilisticTransformation()

    def margin(u):
        return problem.joined(np.array(to_physical(np.clip(np.atleast_2d(u), -7.5, 7.5).tolist())))

    centres, scale = [np.zeros(d)], margin(rng.standard_normal((100, d))).std()
    for start in 2 * rng.standard_normal((30 if d < 20 else 2, d)):
        inside = {"type": "ineq", "fun": lambda u: -margin(u) / scale}
        found = optimize.minimize(lambda u: u @ u, start, jac=lambda u: 2 * u, constraints=inside)
        if found.success and np.linalg.norm(np.array(centres) - found.x, axis=1).min() > 0.5:
            centres.append(found.x)
    centres, width, terms = np.array(centres), 1 + 0.6 / d, []
    for _ in range(size // 20_000):
        u = centres[rng.integers(len(centres), size=20_000)]
        u += width * rng.standard_normal(u.shape)
        logs = [-(((u - centre) / width) ** 2).sum(axis=1) / 2 for centre in centres]
        logs = special.logsumexp(logs, axis=0) - np.log(len(centres)) - d * np.log(width)
        terms.append((margin(u) < 0) * np.exp(-(u**2).sum(axis=1) / 2 - logs))
    return np.mean(terms), np.std(terms) / np.mean(terms) / size**0.5


if __name__ == "__main__":
    for problem in PROBLEMS:
        value, error = reference(problem)
        print(f"{problem.name:16} {value:.4e} +- {error:.2%}, stored {problem.probability:.4e}")
