import itertools

import chaospy
import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc

JOINT = chaospy.J(chaospy.Normal(1, 0.5), chaospy.Gamma(3), chaospy.Uniform(0, 2))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("order", [0, 3, [1, 3, 2]])
def test_exact_on_its_monomials(order, sparse):
    nodes, weights = lc.generate_quadrature(order, JOINT, sparse=sparse)
    orders = np.broadcast_to(order, 3)
    powers = np.array(list(itertools.product(*map(range, orders + 1))))
    if sparse:
        powers = powers[np.maximum(powers - orders + min(orders), 0).sum(axis=1) <= min(orders)]
    assert nodes.shape == (3, len(powers))
    found = (nodes ** powers[:, :, None]).prod(axis=1) @ weights
    np.testing.assert_allclose(found, JOINT.mom(powers.T), rtol=1e-11)


@pytest.mark.parametrize("sparse", [False, True])
def test_nested(sparse):
    coarse, fine = (lc.generate_quadrature(order, JOINT, sparse)[0] for order in (3, 4))
    np.testing.assert_array_equal(fine[:, : coarse.shape[1]], coarse)


def test_one_input_is_the_leja_rule():
    nodes, weights = lc.generate_quadrature(30, chaospy.Normal(5e5, 5e4))
    expected = la.leja_quadrature(stats.norm(5e5, 5e4), 31)
    np.testing.assert_array_equal(nodes, expected[0][None])
    np.testing.assert_allclose(weights, expected[1], atol=1e-14)


@pytest.mark.parametrize("sparse", [False, True])
def test_chaospy_fits_on_it(sparse):
    q0, q1, q2 = chaospy.variable(3)
    model, basis = q0 * q1 + q2**2, chaospy.generate_expansion(2, JOINT)
    nodes, weights = lc.generate_quadrature(4, JOINT, sparse=sparse)
    for fitted in (
        chaospy.fit_quadrature(basis, nodes, weights, model(*nodes)),
        chaospy.fit_regression(basis, nodes, model(*nodes)),
    ):
        np.testing.assert_allclose((fitted - model).coefficients, 0, atol=1e-9)


def test_discrete_fixed_dependent_and_heavy_inputs():
    nodes, weights = lc.generate_quadrature(9, chaospy.Binomial(3, 0.4))
    assert nodes.dtype.kind == "i"
    np.testing.assert_allclose(weights, stats.binom(3, 0.4).pmf(nodes[0]))
    nodes, weights = lc.generate_quadrature(2, [chaospy.MvNormal([0, 1], [[2, 1], [1, 2]]), 3.0])
    assert weights @ nodes.prod(axis=0) == pytest.approx(3)
    nodes, weights = lc.generate_quadrature(3, chaospy.LogNormal(0, 0.2), variables="physical")
    assert weights @ nodes[0] ** 3 == pytest.approx(np.exp(0.18), rel=1e-10)


def test_a_hundred_inputs():
    nodes, weights = lc.generate_quadrature(2, [stats.norm()] * 100, sparse=True)
    assert weights @ nodes.sum(axis=0) ** 2 == pytest.approx(100)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((-1, JOINT), ValueError, "order must be at least 0"),
        (([1, 2], JOINT), ValueError, "2 entries for 3 inputs"),
        ((2, JOINT, "gaussian"), TypeError, "no argument rule"),
        ((400, JOINT), ValueError, "input 'x0' allows at most"),
        ((5, [stats.norm()] * 40), ValueError, "sparse=True"),
        ((30, [stats.norm()] * 40, True), ValueError, "more than 1,000,000 nodes"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        lc.generate_quadrature(*arguments)
