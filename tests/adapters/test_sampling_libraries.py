import inspect

import numpy as np
import pytest
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling
from scipy import stats

import leja_adapters as la

INPUTS = [stats.uniform(-np.pi, 2 * np.pi)] * 3


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


@pytest.fixture(scope="module")
def surrogate():
    return la.fit(ishigami, INPUTS, budget=150)


def test_scipy_sobol_indices(surrogate):
    seed = "rng" if "rng" in inspect.signature(stats.sobol_indices).parameters else "random_state"
    sampled = stats.sobol_indices(
        func=lambda x: surrogate(x.T), n=2**13, dists=INPUTS, **{seed: np.random.default_rng(0)}
    )
    np.testing.assert_allclose(sampled.first_order, surrogate.sobol().first_order, atol=0.01)
    np.testing.assert_allclose(sampled.total_order, surrogate.sobol().total_order, atol=0.01)


def test_salib_sobol_analysis(surrogate):
    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[-np.pi, np.pi]] * 3}
    sampled = analysis.analyze(problem, surrogate(sampling.sample(problem, 2**11, seed=1)), seed=1)
    exact = surrogate.sobol()
    assert (np.abs(sampled["S1"] - exact.first_order) < sampled["S1_conf"]).all()
    assert (np.abs(sampled["ST"] - exact.total_order) < sampled["ST_conf"]).all()
    assert abs(sampled["S2"][0, 2] - exact.second_order[0, 2]) < sampled["S2_conf"][0, 2]
