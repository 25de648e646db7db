import pickle

import numpy as np
import pytest

from leja_adapters import comparison
from leja_adapters._inputs import read_distribution
from leja_adapters.comparison._baselines import sobol_design


def sobol_points(problem, power):
    return sobol_design(read_distribution(problem.distribution), 2**power, np.random.default_rng(1))


@pytest.mark.parametrize("name", comparison.PROBLEMS)
def test_stated_moments_agree_with_sampling(name):
    problem = comparison.problem(name)
    y = problem.model(sobol_points(problem, 14))
    assert y.mean() == pytest.approx(problem.mean, abs=3e-4 * problem.variance**0.5)
    assert y.var() == pytest.approx(problem.variance, rel=2e-3)


@pytest.mark.parametrize("name", comparison.PROBLEMS)
def test_model_takes_a_point_or_rows_and_pickles(name):
    problem = pickle.loads(pickle.dumps(getattr(comparison, name)))
    x = sobol_points(problem, 2)
    assert len(problem.input_names) == x.shape[1]
    assert np.shape(problem(x[0])) == ()
    np.testing.assert_allclose([problem.model(point) for point in x], problem.model(x), rtol=1e-13)
    with pytest.raises(ValueError, match="transposed"):
        problem.model(x.T)


def test_waveguide_at_its_nominal_point():
    nominal = [6, 30, 3, 7, 1, 2, 2.2, 1, 2, 3, 1, 1, 1.1, 1, 2]
    expected = abs(-0.20650744914402 + 0.04520814544203j)
    assert comparison.waveguide.model(nominal) == pytest.approx(expected, rel=1e-12)


def test_unknown_name_lists_the_choices():
    with pytest.raises(ValueError, match=r"borehole.*'bore'"):
        comparison.problem("bore")
