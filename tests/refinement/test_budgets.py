"""A larger budget extends a smaller one."""

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la


@pytest.mark.filterwarnings("ignore:.*(noise|tolerance was missed):leja_adapters.AccuracyWarning")
def test_with_noise_and_a_tolerance():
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
