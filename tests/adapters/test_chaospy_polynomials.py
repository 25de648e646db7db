import pickle

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc


def fixed_grid(model, dist, d, level):
    indices = la.total_degree(d, level)
    return lc.fit_leja(model, dist, len(indices), initial=indices, strategy="surplus")


def test_a_polynomial_comes_back():
    q0, q1, q2 = chaospy.variable(3)
    polynomial = chaospy.polynomial([q0**2 * q1 - 2, 3 * q2**3 + q0 * q2])
    joint = chaospy.J(chaospy.Gamma(3), chaospy.Uniform(1, 4), chaospy.DiscreteUniform(0, 5))
    found = lc.to_polynomial(fixed_grid(lambda q: polynomial(*q), joint, 3, 4))
    assert found.shape == (2,)
    np.testing.assert_allclose((found - polynomial).coefficients, 0, atol=1e-10)


@pytest.mark.tolerates("large_error")
def test_unused_inputs_keep_their_places():
    joint = chaospy.Iid(chaospy.Uniform(0, 2), 12)
    approx = fixed_grid(lambda q: q[2] + 100 * q[10], joint, 12, 1)
    assert lc.to_polynomial(approx)(*np.arange(12.0)) == pytest.approx(1002)
    assert chaospy.Var(*lc.to_standard_polynomial(approx)) == pytest.approx(10001 / 3)


def test_a_constant_and_a_fixed_input():
    approx = lc.fit_leja(lambda q: q[1], [stats.norm(), 4.0], budget=9)
    assert lc.to_polynomial(approx)(1.0, 4.0) == 4
    assert chaospy.E(*lc.to_standard_polynomial(approx)) == 4


def offset_wave(ratio):
    return fixed_grid(lambda q: np.sin(q[0] - ratio), chaospy.Normal(ratio, 1), 1, 8)


def test_cancellation_is_warned_of_and_then_refused():
    with pytest.warns(la.AccuracyWarning, match="chaospy's Var.*to_standard_polynomial"):
        polynomial = lc.to_polynomial(offset_wave(15))
    assert polynomial(15.5) == pytest.approx(offset_wave(15)(15.5), abs=1e-6)
    with pytest.raises(ValueError, match=r"cannot hold.*to_standard_polynomial"):
        lc.to_polynomial(offset_wave(1e4))


def test_mapped_inputs_are_refused():
    approx = fixed_grid(np.log, {"area": stats.lognorm(1)}, 1, 2)
    with pytest.raises(ValueError, match=r"no polynomial in input 'area'.*gaussian variable"):
        lc.to_polynomial(approx)


@pytest.mark.parametrize(
    "dist",
    [
        [chaospy.Normal(5e5, 5e3), chaospy.LogWeibull(558, 1013)],
        [ot.TruncatedNormal(30, 8, 15, 60), stats.lognorm(0.5)],
        [stats.poisson(3), np.random.default_rng(0).gamma(2, size=50)],
        [stats.arcsine(), 2.0],
        pytest.param(
            ot.JointDistribution([ot.Gumbel(), ot.Uniform()], ot.ClaytonCopula(2)),
            marks=pytest.mark.tolerates("rosenblatt"),
        ),
    ],
)
def test_chaospys_statistics_on_the_standard_polynomial(dist, expecting):
    with expecting(maybe=["large_error"]):
        approx = fixed_grid(lambda q: np.sqrt(1 + (q[0] + 2) ** 2 * q[1] ** 2), dist, 2, 3)
    polynomial, standard = pickle.loads(pickle.dumps(lc.to_standard_polynomial(approx)))
    for name in ("E", "Var", "Sens_m", "Sens_t"):
        theirs = getattr(chaospy, name)(polynomial, standard)
        np.testing.assert_allclose(theirs, getattr(lc, name)(approx), rtol=1e-9, atol=1e-11)
    surrogate = approx.surrogate
    t = surrogate.expansion().standardize(surrogate.nodes)
    np.testing.assert_allclose(polynomial(*t.T), surrogate.values, rtol=1e-7)
    sample = polynomial(*standard.sample(1024, rule="sobol"))
    assert sample.mean() == pytest.approx(surrogate.mean(), abs=0.02 * surrogate.std())


@pytest.mark.tolerates("large_error")
def test_chaospy_builds_expansions_on_the_standard_law():
    _, standard = lc.to_standard_polynomial(fixed_grid(sum, stats.gumbel_r(), 1, 1))
    basis = chaospy.generate_expansion(4, standard, normed=True)
    np.testing.assert_allclose(
        chaospy.E(chaospy.outer(basis, basis), standard), np.eye(5), atol=1e-9
    )


def test_small_terms_of_high_degree_are_left_out():
    approx = fixed_grid(lambda q: np.arctan(q[0] / 4), chaospy.Normal(), 1, 50)
    assert chaospy.Var(*lc.to_standard_polynomial(approx)) == pytest.approx(lc.Var(approx))


def test_too_high_a_degree_is_refused():
    approx = fixed_grid(lambda q: np.cos(25 * q[0]), chaospy.Uniform(-1, 1), 1, 50)
    with pytest.raises(ValueError, match="too high for chaospy"):
        lc.to_standard_polynomial(approx)


def test_complex_outputs():
    approx = fixed_grid(lambda q: q[0] + 2j * q[0] ** 2, chaospy.Normal(), 1, 3)
    assert lc.to_polynomial(approx)(2.0) == pytest.approx(2 + 8j)
    np.testing.assert_allclose(chaospy.Var(*lc.to_standard_polynomial(approx)), [1, 8])
