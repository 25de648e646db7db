import numpy as np
import pytest
from scipy import stats

from leja_adapters._inputs import read_distribution
from leja_adapters._polynomial import Evaluator, newton_form, rule_for


@pytest.mark.parametrize("law", [stats.uniform(), stats.norm(), stats.gamma(2), stats.poisson(4)])
def test_the_newton_form_is_the_same_polynomial_at_a_high_degree(law):
    joint, rng = read_distribution(law), np.random.default_rng(0)
    rule = rule_for(joint.variables[0])
    count = min(rule.capacity, 96)
    coefficients = rng.normal(size=(count, 1))
    polynomial = newton_form([rule], np.arange(count, dtype=np.int16)[:, None], coefficients)
    np.testing.assert_allclose(polynomial.coefficients, coefficients, atol=1e-11)
    t = joint.sample(200, rng)
    expected = rule.orthonormal(t[:, 0], count) @ coefficients
    np.testing.assert_allclose(Evaluator(polynomial)(t), expected, atol=1e-9)
