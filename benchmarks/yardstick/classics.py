"""Test functions from the literature and named engineering models, smooth, rough and noisy.

They were all seen while the method was tuned, so they guard against a loss and prove no gain.
Each maps points of shape (n, d) to values of shape (n,).
"""

import numpy as np
from scipy import special, stats

from leja_adapters.comparison import PROBLEMS, problem

from .generator import Case, scatter


def uniform(*bounds):
    return [stats.uniform(low, high - low) for low, high in bounds]


def unit(d):
    return [stats.uniform()] * d


def lognormal(mean, variation):
    sigma = np.sqrt(np.log1p(variation**2))
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def decaying(d, total, power):
    weights = np.arange(1.0, d + 1) ** -power
    return total * weights / weights.sum()


def shifts(d):
    return 0.2 + 0.6 * (np.arange(1, d + 1) * 0.618034 % 1)


def genz_oscillatory(x):
    return np.cos(1.1 + x @ decaying(6, 9.0, 1.0))


def genz_product_peak(x):
    return np.prod(1 / (decaying(5, 6.0, 0.7) ** -2 + (x - shifts(5)) ** 2), axis=1)


def genz_corner_peak(x):
    return (1 + x @ decaying(8, 1.2, 1.5)) ** -9.0


def genz_gaussian(x):
    return np.exp(-((x - shifts(10)) ** 2) @ decaying(10, 5.0, 1.0) ** 2)


def genz_continuous(x):
    return np.exp(-np.abs(x - shifts(4)) @ decaying(4, 3.0, 1.5))


def genz_discontinuous(x):
    return np.exp(x @ decaying(4, 2.0, 1.0)) * (x[:, 0] < 0.77)


def otl_circuit(x):
    rb1, rb2, rf, rc1, rc2, beta = x.T
    gain = beta * (rc2 + 9)
    base = 12 * rb2 / (rb1 + rb2)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def piston(x):
    mass, area, volume, spring, pressure, ambient, gas = x.T
    force = pressure * area + 19.62 * mass - spring * volume / area
    work = pressure * volume * ambient / gas
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * work) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * work / swept**2))


def wing_weight(x):
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loads = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loads + area * paint


def cantilever(x):
    modulus, side, down, width, depth = x.T
    return 4e6 / (modulus * width * depth) * np.hypot(down / depth**2, side / width**2)


def flood(x):
    flow, friction, downstream, upstream, length, width = x.T
    return (
        downstream + (flow / (width * friction * np.sqrt((upstream - downstream) / length))) ** 0.6
    )


def short_column(x):
    strength, moment, force = x.T
    return 1 - 4 * moment / (1125 * strength) - (force / (75 * strength)) ** 2


def friedman(x):
    wave = 10 * np.sin(np.pi * x[:, 0] * x[:, 1])
    return wave + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def diffusion(x):
    """The flux through a rod whose log-conductivity is a cosine series."""
    k = np.arange(1, x.shape[1] + 1)
    modes = (
        0.6
        * np.cos(np.pi * np.outer(k, (np.arange(64) + 0.5) / 64) + k[:, None])
        / k[:, None] ** 1.5
    )
    return 1 / np.exp(-x @ modes).mean(axis=1)


def oscillator(x):
    mass, first, second, yielding, force, duration = x.T
    frequency = np.sqrt((first + second) / mass)
    return 3 * yielding - 2 * force / (mass * frequency**2) * np.sin(frequency * duration / 2)


def franke(x):
    u, v = 9 * x.T
    return (
        0.75 * np.exp(-((u - 2) ** 2 + (v - 2) ** 2) / 4)
        + 0.75 * np.exp(-((u + 1) ** 2) / 49 - (v + 1) / 10)
        + 0.5 * np.exp(-((u - 7) ** 2 + (v - 3) ** 2) / 4)
        - 0.2 * np.exp(-((u - 4) ** 2) - (v - 7) ** 2)
    )


def chain(x):
    """Twelve inputs, each of which interacts with its neighbours only."""
    return np.sin(x[:, :-1] * x[:, 1:] + x[:, 1:] / 2) @ 0.7 ** np.arange(11)


def sobol_g(x):
    a = np.array([0.0, 1, 4.5, 9, 99, 99])
    return np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1)


def hinge(x):
    return np.maximum(0, x[:, 0] + 0.5 * x[:, 1] - 0.4) + np.exp(0.3 * x[:, 2])


def mixed_laws(x):
    return np.log(1 + x[:, 0] * x[:, 1] + x[:, 2]) * np.exp(0.1 * x[:, 3]) + x[:, 4] * np.sqrt(
        x[:, 5]
    )


def few_of_many(x):
    """Four of twenty-five inputs matter, and only together."""
    return np.exp(x[:, 3] * x[:, 11]) * np.cos(x[:, 17] + x[:, 3] * x[:, 22])


def robot_arm(x):
    angles = np.cumsum(x[:, :4], axis=1)
    return np.abs((x[:, 4:] * np.exp(1j * angles)).sum(axis=1))


def softplus_network(x):
    weights = np.random.RandomState(1).normal(size=(15, 4)) * decaying(15, 2.0, 1.0)[:, None]
    return np.logaddexp(0, x @ weights) @ [1.0, -0.7, 0.5, 0.9]


def rosenbrock_log(x):
    return np.log(30 + ((x[:, 1:] - x[:, :-1] ** 2) ** 2 * 10 + (1 - x[:, :-1]) ** 2).sum(axis=1))


def narrow_peaks(x):
    centres = np.array([[0.31, 0.68], [0.72, 0.27], [0.62, 0.81]])
    squares = ((x[:, None] - centres) ** 2).sum(axis=2)
    return np.exp(-squares / (2 * np.array([0.06, 0.09, 0.045]) ** 2)) @ [1.0, 0.7, -0.8]


def sharp_corner(x):
    return (1 + x @ [9.0, 6.0, 4.0]) ** -2.0


def crease(x):
    """The least of four margins: a series system."""
    u, v = x.T
    bowl = 3 + 0.1 * (u - v) ** 2 - np.abs(u + v) / np.sqrt(2)
    return np.minimum(bowl, 7 / np.sqrt(2) - np.abs(u - v))


def kink_product(x):
    a = np.array([0.3, 0.6, 1, 2, 3, 5, 8, 12])
    corners = 0.3 + 0.4 * (np.arange(1, 9) * 0.618034 % 1)
    return np.prod((4 * np.abs(x - corners) + a) / (1 + a), axis=1)


def resonance(x):
    """The amplitude of a driven, lightly damped oscillator."""
    mass, stiffness, damping, frequency = x.T
    ratio = frequency * np.sqrt(mass / stiffness)
    return 1 / (stiffness * np.hypot(1 - ratio**2, 2 * damping * ratio))


def ripples(x):
    radius = np.sqrt((x**2).mean(axis=1))
    return -20 * np.exp(-0.2 * radius) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def slanted_jump(x):
    return np.sin(x[:, 0]) + 0.3 * x[:, 2] + 1.5 * (x[:, 0] + 0.7 * x[:, 1] > 0.4)


def yielding_bar(x):
    """The strain of a bar that hardens past its yield stress."""
    load, area, strength, modulus, hardening = x.T
    stress = load / area
    return (stress + np.maximum(stress - strength, 0) / hardening) / modulus


def ring(x):
    return np.tanh(12 * (np.hypot(x[:, 0] - 0.4, x[:, 1] - 0.55) - 0.3)) + 0.5 * x[:, 0]


def free_fall(x):
    """The height of a body under viscous drag, which stops at the ground."""
    z0, v0, mass, drag = x.T[:, :, None]
    t, tau = np.linspace(0, 12, 100), mass / drag
    return np.maximum(z0 - 9.81 * tau * t + tau * (v0 + 9.81 * tau) * (1 - np.exp(-t / tau)), 0)


def with_noise(model, laws, share):
    """Return the case with normal noise of `share` times the model's standard deviation."""
    size = share * model(Case("", model, laws).sample(4000)).std()
    name = f"noisy_{model.__name__}"
    return Case(name, lambda x: model(x) + size * special.ndtri(scatter(x)), laws, model)


_PISTON = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)]
_WING = [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6)]
_MODELS = [
    (genz_oscillatory, unit(6)),
    (genz_product_peak, unit(5)),
    (genz_corner_peak, unit(8)),
    (genz_gaussian, unit(10)),
    (genz_continuous, unit(4)),
    (genz_discontinuous, unit(4)),
    (otl_circuit, uniform((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))),
    (piston, uniform(*_PISTON)),
    (wing_weight, uniform(*_WING, (1700, 2500), (0.025, 0.08))),
    (
        cantilever,
        [
            lognormal(29000000.0, 0.05),
            stats.norm(500, 100),
            stats.gumbel_r(950, 80),
            lognormal(2.5, 0.04),
            lognormal(3.5, 0.04),
        ],
    ),
    (
        flood,
        [stats.gamma(5, loc=100, scale=250), stats.truncnorm(-1.9, 4, 30, 8)]
        + [stats.triang(0.5, low, span) for low, span in [(49, 2), (54, 2), (4990, 20), (295, 10)]],
    ),
    (short_column, [lognormal(5, 0.1), stats.norm(2000, 400), stats.gumbel_r(450, 80)]),
    (friedman, unit(10)),
    (diffusion, [stats.norm()] * 30),
    (
        oscillator,
        [lognormal(m, v) for m, v in [(1, 0.05), (1, 0.1), (0.1, 0.1), (0.5, 0.1)]]
        + [stats.norm(1, 0.2)] * 2,
    ),
    (franke, unit(2)),
    (chain, uniform(*[(-1, 1)] * 12)),
    (sobol_g, unit(6)),
    (hinge, [stats.norm()] * 3),
    (
        mixed_laws,
        [
            stats.beta(2, 5),
            stats.gamma(4),
            stats.weibull_min(2.5),
            stats.logistic(),
            stats.binom(4, 0.3),
            stats.lognorm(0.4),
        ],
    ),
    (few_of_many, uniform(*[(-1, 1)] * 25)),
    (robot_arm, uniform(*[(0, 1.2)] * 4, *[(0.5, 1)] * 4)),
    (softplus_network, [stats.norm()] * 15),
    (rosenbrock_log, uniform(*[(-1, 1)] * 4)),
]
_KINKED = (genz_continuous, genz_discontinuous, sobol_g, hinge)
_ROUGH = [
    (narrow_peaks, unit(2)),
    (sharp_corner, unit(3)),
    (ring, unit(2)),
    (kink_product, unit(8)),
    (
        resonance,
        [lognormal(1, 0.08), lognormal(1, 0.1), lognormal(0.05, 0.2), stats.uniform(0.6, 0.5)],
    ),
    (
        yielding_bar,
        [stats.gumbel_r(200, 35)]
        + [lognormal(m, v) for m, v in [(1, 0.05), (260, 0.08), (2e5, 0.04), (0.15, 0.15)]],
    ),
    (crease, [stats.norm()] * 2),
    (ripples, uniform(*[(-2, 3)] * 3)),
    (slanted_jump, [stats.norm()] * 3),
    (
        free_fall,
        [*uniform((100, 150)), stats.norm(55, 10), stats.norm(80, 8), stats.uniform(0, 30)],
    ),
]
_LAWS = dict(_MODELS)
_NOISY = [
    (franke, _LAWS[franke], 0.02),
    (cantilever, _LAWS[cantilever], 0.001),
    (wing_weight, _LAWS[wing_weight], 0.01),
    (piston, _LAWS[piston], 0.05),
    (diffusion, [stats.norm()] * 20, 0.01),
    (short_column, _LAWS[short_column], 0.03),
]
REFERENCE = [Case(name, problem(name).model, problem(name).distribution) for name in PROBLEMS]
SMOOTH = REFERENCE + [Case(f.__name__, f, laws) for f, laws in _MODELS if f not in _KINKED]
ROUGH = [Case(f.__name__, f, laws) for f, laws in [*((f, _LAWS[f]) for f in _KINKED), *_ROUGH]]
ROUGH += [with_noise(*entry) for entry in _NOISY]
