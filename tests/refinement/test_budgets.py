"""What a budget is spent on."""

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la


@pytest.mark.filterwarnings("ignore:.*(noise|tolerance was missed):leja_adapters.AccuracyWarning")
def test_a_larger_budget_extends_a_smaller_one_under_noise():
    def runs(budget):
        rng, points = np.random.default_rng(0), []

        def model(x):
            points.append(x.tolist())
            return np.exp(x[0] / 2) + x[1] + 0.006 * rng.standard_normal()

        la.fit(model, [stats.uniform(-1, 2)] * 2, budget=budget, rtol=1e-3)
        return points

    few, many = runs(70), runs(200)
    assert len(few) > 50
    assert many[: len(few)] == few


@pytest.mark.parametrize("bad", [0, 1])
def test_a_value_that_always_fails_costs_few_runs(bad, expecting):
    def model(a, b, switch):
        return np.nan if switch == bad else np.exp(a + b / 2)

    laws = {"a": stats.norm(), "b": stats.uniform(), "switch": stats.randint(0, 2)}
    with expecting("failures", "large_error"):
        surrogate = la.fit(model, laws, budget=60, estimator="interpolation")
    assert len(surrogate.failures) <= 8
