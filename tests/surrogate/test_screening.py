"""A screen of a large sample changes no count."""

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters._surrogate import _counting
from leja_adapters._surrogate._counting import best_screen

INPUTS = [stats.gumbel_r(), stats.beta(2, 5), stats.norm(), stats.poisson(3), 2.0]


@pytest.fixture(scope="module")
def surrogate():
    def model(x):
        return [x[0] * np.exp(x[1]) + np.sin(x[2] / 2) + x[3] / x[4], np.exp(x[1] + x[2] / 5)]

    return la.fit(model, INPUTS, budget=150)


@pytest.mark.parametrize("shape", _counting._SHAPES)
@pytest.mark.parametrize("size", [4, 1000])
def test_the_slack_bounds_the_error_of_the_leading_terms(surrogate, shape, size):
    law, evaluator = surrogate._data.law, surrogate._function.evaluator
    z = np.random.default_rng(0).uniform(-4.6, 4.6, (5, 20_000))
    rough, errors = _counting.Screen(law, evaluator, *shape, size)(z)
    assert np.all(np.abs(rough - evaluator(law.from_normal(z))) <= errors)
    assert np.isfinite(errors).mean() > 0.1


def test_the_count_and_its_bounds_are_those_of_every_draw(surrogate, monkeypatch):
    event = {"above": [14.0, 3.2], "n": 600_000, "rng": 0}
    whole, screens = surrogate.probability(**event), []

    def spy(*arguments):
        screens.append(best_screen(*arguments))
        return screens[-1]

    monkeypatch.setattr(_counting, "_UNSCREENED", 2**16)
    monkeypatch.setattr(_counting, "best_screen", spy)
    screened = surrogate.probability(**event)
    assert screens[0] is not None
    assert np.all(whole.hits > 100)
    assert np.array_equal(screened.hits, whole.hits)
    assert np.array(screened.bounds) == pytest.approx(np.array(whole.bounds), rel=1e-3)
