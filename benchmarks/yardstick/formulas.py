"""Engineering models for judging transforms: closed forms from mechanics, flow, heat and circuits.

A model that some power makes a polynomial is left out, since its gain would be without limit.
"""

import numpy as np
from scipy import stats

from .classics import SMOOTH, lognormal, uniform
from .generator import Case


def pipe_loss(x):
    """The pressure drop along a rough pipe, with Haaland's friction factor."""
    flow, diameter, length, roughness, viscosity, density = x.T
    speed = 4 * flow / (np.pi * diameter**2)
    reynolds = density * speed * diameter / viscosity
    friction = (1.8 * np.log10((roughness / diameter / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
    return (friction * length / diameter + 4.5) * density * speed**2 / 2


def fin(x):
    """The heat that a pin fin gives off."""
    transfer, conductivity, diameter, length, excess = x.T
    m = np.sqrt(4 * transfer / (conductivity * diameter))
    return conductivity * np.pi * diameter**2 / 4 * m * excess * np.tanh(m * length)


def crack_life(x):
    """The cycles in which a crack grows to its final length, by Paris' law."""
    constant, exponent, stress, first, last = x.T
    power = 1 - exponent / 2
    return (last**power - first**power) / (power * constant * (stress * np.pi**0.5) ** exponent)


def reactor(x):
    """The share of an intermediate that leaves a stirred tank with two first-order steps."""
    first, second, temperature, residence = x.T
    warming = 1 / 350 - 1 / temperature
    a, b = first * np.exp(6000 * warming) * residence, second * np.exp(8000 * warming) * residence
    return a / ((1 + a) * (1 + b))


def bearing_capacity(x):
    """That of a strip footing, with Vesic's factors."""
    angle, cohesion, weight, width, depth = x.T
    slope = np.tan(np.radians(angle))
    surcharge = np.exp(np.pi * slope) * np.tan(np.radians(45 + angle / 2)) ** 2
    soil = weight * (depth * surcharge + width * (surcharge + 1) * slope)
    return cohesion * (surcharge - 1) / slope + soil


def heat_exchanger(x):
    """The duty of a counterflow exchanger."""
    inner, outer, fouling, area, hot, cold, difference = x.T
    units, ratio = area / (1 / inner + 1 / outer + fouling) / hot, hot / cold
    decay = np.exp(-units * (1 - ratio))
    return hot * difference * (1 - decay) / (1 - ratio * decay)


def coil_spring(x):
    """The deflection of a helical spring, with the share of direct shear."""
    force, wire, coil, turns, modulus = x.T
    return 8 * force * coil**3 * turns / (modulus * wire**4) * (1 + (wire / coil) ** 2 / 2)


def plume(x):
    """The concentration at the ground downwind of a stack."""
    source, wind, stack, buoyancy, distance, spread = x.T
    across, up = 0.16 * spread * distance**0.9, 0.14 * spread * distance**0.88
    height = stack + buoyancy / wind
    return source / (np.pi * wind * across * up) * np.exp(-((height / up) ** 2) / 2)


def rocket(x):
    """The speed that a stage gains, less its loss to gravity."""
    impulse, fuel, structure, payload, burn = x.T
    return 9.81 * (impulse * np.log1p(fuel / (structure + payload)) - 0.7 * burn)


def amplifier(x):
    """The gain of a transistor stage with an emitter resistor and a load."""
    collector, load, emitter, source, beta, current = x.T
    inner = beta * 0.026 / current + (beta + 1) * emitter
    return beta * collector * load / (collector + load) / (source + inner)


def settlement(x):
    """The consolidation of a clay layer at a given time."""
    index, voids, thickness, stress, load, rate = x.T
    factor = 4 * rate / thickness**2 * 4 / np.pi
    degree = np.sqrt(factor) / (1 + factor**2.8) ** 0.179
    return degree * index * thickness / (1 + voids) * np.log10(1 + load / stress)


def tube_stress(x):
    """The von Mises stress in a cantilever tube under bending, tension and torsion."""
    wall, diameter, length, side, axial, torque = x.T
    bore = diameter - 2 * wall
    area, inertia = np.pi / 4 * (diameter**2 - bore**2), np.pi / 64 * (diameter**4 - bore**4)
    normal = axial / area + side * length * diameter / (2 * inertia)
    return np.sqrt(normal**2 + 3 * (torque * diameter / (4 * inertia)) ** 2)


_OWN = [
    (
        pipe_loss,
        uniform((0.01, 0.05), (0.08, 0.2), (50, 300), (2e-5, 5e-4), (5e-4, 2e-3), (950, 1050)),
    ),
    (fin, uniform((10, 100), (20, 200), (0.003, 0.012), (0.03, 0.15), (40, 90))),
    (
        crack_life,
        [
            lognormal(1e-11, 0.3),
            stats.uniform(2.7, 0.6),
            lognormal(90, 0.1),
            *uniform((0.0002, 0.001), (0.01, 0.03)),
        ],
    ),
    (reactor, [lognormal(0.5, 0.3), lognormal(0.1, 0.3), stats.norm(350, 6), stats.uniform(1, 4)]),
    (
        bearing_capacity,
        [
            stats.beta(4, 4, 22, 18),
            lognormal(15, 0.3),
            stats.norm(18, 1),
            *uniform((1, 3), (0.5, 2)),
        ],
    ),
    (
        heat_exchanger,
        uniform((500, 3000), (800, 5000), (1e-4, 6e-4), (4, 12), (2e3, 5e3), (6e3, 12e3), (30, 80)),
    ),
    (
        coil_spring,
        [stats.gumbel_r(400, 50), *uniform((3, 6), (25, 50), (6, 14)), stats.norm(80000.0, 3000.0)],
    ),
    (
        plume,
        [lognormal(100, 0.2), *uniform((2, 9), (30, 60), (40, 120), (600, 2000), (0.8, 1.3))],
    ),
    (rocket, uniform((280, 340), (2e4, 6e4), (2e3, 6e3), (500, 5e3), (100, 180))),
    (amplifier, uniform((2e3, 8e3), (2e3, 2e4), (20, 200), (100, 2e3), (80, 300), (5e-4, 3e-3))),
    (
        settlement,
        [
            lognormal(0.4, 0.25),
            stats.norm(1.1, 0.1),
            stats.uniform(3, 4),
            stats.uniform(60, 100),
            stats.gamma(16, scale=3),
            lognormal(1.5, 0.4),
        ],
    ),
    (
        tube_stress,
        [
            stats.norm(5, 0.2),
            stats.uniform(35, 15),
            stats.uniform(80, 80),
            stats.gumbel_r(3000.0, 300),
            stats.norm(12000.0, 1200),
            lognormal(90000.0, 0.2),
        ],
    ),
]
_SHARED = [
    "borehole",
    "steel_column",
    "otl_circuit",
    "piston",
    "wing_weight",
    "cantilever",
    "flood",
    "short_column",
    "oscillator",
    "robot_arm",
    "diffusion",
]
_ALL = [(case.name, case.model, case.laws) for case in SMOOTH if case.name in _SHARED]
_ALL += [(model.__name__, model, laws) for model, laws in _OWN]
FORMULAS = [Case(*entry, options={"transform": "auto"}) for entry in _ALL]
