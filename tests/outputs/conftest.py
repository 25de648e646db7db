import numpy as np
import pytest
from scipy import integrate, stats

import leja_adapters as la


class Circuit:
    """A series RLC circuit after a unit step, integrated with the solver's own time steps."""

    def __init__(self):
        self.times = np.linspace(0, 2e-3, 60)
        self.inputs = {
            "R": stats.uniform(50, 30),
            "L": stats.norm(10e-3, 2e-4),
            "C": stats.uniform(0.9e-6, 0.2e-6),
        }

    def solve(self, R, L, C, **options):
        def slope(_, y):
            return [y[1] / C, (1 - y[0] - R * y[1]) / L]

        def at_peak(_, y):
            return y[1]

        at_peak.direction = -1
        return integrate.solve_ivp(
            slope, (0, 2e-3), [0, 0], "DOP853", events=at_peak, rtol=1e-8, atol=1e-12, **options
        )

    def model(self, R, L, C):
        found = self.solve(R, L, C, t_eval=self.times)
        return {
            "frequency": 1 / (2 * np.pi * np.sqrt(L * C)),
            "overshoot": found.y_events[0][0, 0] - 1,
            "peak time": found.t_events[0][0],
            "voltage": found.y[0],
            "current": found.y[1],
        }

    def exact(self, R, L, C):
        """The frequency, the overshoot and the peak time."""
        w, z = 1 / np.sqrt(L * C), R / 2 * np.sqrt(C / L)
        root = np.sqrt(1 - z**2)
        return w / (2 * np.pi), np.exp(-np.pi * z / root), np.pi / (w * root)


@pytest.fixture(scope="session")
def circuit():
    return Circuit()


@pytest.fixture(scope="session")
def fitted_circuit(circuit):
    return la.fit(circuit.model, circuit.inputs, budget=50, coordinates=circuit.times)
