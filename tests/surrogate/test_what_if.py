"""Inputs fixed, averaged out or under another law, and Shapley effects."""

import itertools
import math
import pickle

import chaospy
import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo


def ishigami(x):
    return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2


def smooth(x):
    return np.exp(0.6 * x[..., 0] * x[..., 1]) / (1 + 0.5 * x[..., 2])


@pytest.fixture(scope="module")
def box():
    laws = [stats.uniform(-np.pi, 2 * np.pi)] * 3
    return la.fit(ishigami, laws, budget=150, estimator="interpolation")


def with_copula(marginals, correlation):
    matrix = ot.CorrelationMatrix(len(marginals), np.ravel(correlation).tolist())
    return ot.JointDistribution(marginals, ot.NormalCopula(matrix))


def test_given_is_the_parent_on_a_slice(box, tmp_path):
    child = box.given({"x2": 2})
    assert_allclose(child.variance(), 2.6**2 / 2 + 49 / 8, rtol=1e-5)
    x = np.random.default_rng(0).uniform(-3, 3, (20, 2))
    whole = np.column_stack([x, np.full(20, 2.0)])
    child.save(tmp_path / "child.leja")
    for copy in (child, la.load(tmp_path / "child.leja"), pickle.loads(pickle.dumps(child))):
        assert (copy.input_names, copy.estimator) == (("x0", "x1"), "interpolation")
        assert_allclose(copy(x), box(whole), atol=1e-12)
        assert_allclose(copy.gradient(x), box.gradient(whole)[:, :2], atol=1e-11)
        assert_allclose(copy.error(x), box.error(whole), rtol=0.5)
        assert_allclose(copy.quadrature_weights() @ copy.values, copy.mean())
        assert_allclose(copy(copy.nodes), copy.values, atol=1e-12)
        assert "given x2 = 2" in repr(copy)
    assert_allclose(child.given({"x0": 1})([0.5]), box([1, 0.5, 2]))
    chaos = ot.FunctionalChaosSobolIndices(lo.to_chaos_result(child))
    assert_allclose(chaos.getSobolIndex(0), child.sobol().first_order[0])


def test_what_cancels_is_constant():
    child = la.fit(lambda x: (x[0] - 0.3) * x[1], [stats.norm()] * 2, budget=20).given({0: 0.3})
    with pytest.warns(la.AccuracyWarning, match="constant"):
        assert np.isnan(child.shapley()).all()


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ({"x3": 1}, ValueError, "no input 'x3'"),
        ({"x0": np.nan}, ValueError, "'x0' must be one finite number"),
        ({"x0": [1, 2]}, ValueError, "'x0' must be one finite number"),
        ({"x0": 1, 0: 1}, ValueError, "twice"),
        ({0: 1, 1: 1, 2: 1}, ValueError, "every input"),
        ({"x0": 1e200}, ValueError, "overflows in input 'x0'"),
        ([1.0], TypeError, "must be a dict"),
    ],
)
def test_bad_values(box, values, error, words):
    with pytest.raises(error, match=words):
        box.given(values)


def test_reaching_past_the_fit_is_warned_of_and_raises_the_error(box):
    with pytest.warns(la.AccuracyWarning, match="extrapolated.*'x0', 'x1' and 'x2'"):
        wide = box.under([stats.norm(0, 2)] * 3)
    assert wide.error_estimate > math.sqrt(12.15)
    assert "extrapolated" in repr(wide)
    with pytest.warns(la.AccuracyWarning, match="extrapolated.*input 'x1'"):
        assert box.given({"x1": 5}).error_estimate > 10 * box.error_estimate
    with pytest.warns(la.AccuracyWarning, match="own error is not counted"):
        la.fit(box, [stats.uniform(-1, 2)] * 3, budget=30)


@pytest.mark.parametrize("estimator", ["interpolation", "regression"])
def test_the_error_is_carried(estimator):
    parent = la.fit(smooth, [stats.uniform(0, 2)] * 3, budget=45, estimator=estimator)
    same = parent.under([stats.uniform(0, 2)] * 3)
    assert_allclose(same.error_estimate, parent.error_estimate)
    assert same.estimator == estimator
    x = np.random.default_rng(0).uniform(1, 2, (2000, 3))
    corner = parent.under([stats.uniform(1, 1)] * 3)
    assert 1 / 4 < corner.error_estimate / corner.validate(x, smooth(x)).rms_error < 6
    x[:, 0] = 1.7
    part = corner.given({0: 1.7})
    assert 1 / 4 < part.error_estimate / part.validate(x[:, 1:], smooth(x)).rms_error < 6


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (stats.uniform(0, 4), stats.beta(2, 3, 1, 2)),
        (stats.uniform(0, 4), stats.binom(4, 0.3)),
        (stats.norm(2, 1), stats.lognorm(0.2, scale=2)),
        (stats.lognorm(0.5), stats.lognorm(0.3, scale=1.2)),
        (stats.lognorm(0.5), stats.uniform(0.5, 1)),
        (stats.lognorm(0.5), stats.gamma(20, scale=0.05)),
        (stats.lognorm(0.5), stats.norm(1, 0.1)),
        (stats.lognorm(0.5), stats.randint(1, 4)),
    ],
)
def test_under_gives_the_moments_of_the_new_law(before, after):
    parent = la.fit(lambda a, b: [a**2 * b, 1j * b], {"a": before, "b": stats.norm(1)}, budget=60)
    child = parent.under({"a": after})
    assert_allclose(child.mean(), [after.moment(2), 1j], rtol=1e-6)
    assert_allclose(child.variance(), [2 * after.moment(4) - after.moment(2) ** 2, 1], rtol=1e-5)


def test_under_matches_names_and_changes_dependence():
    inputs = {"a": stats.norm(), "b": stats.norm(1, 2)}
    parent = la.fit(lambda a, b: a * b + a, inputs, budget=25)
    joint = with_copula([ot.Normal(1, 1), ot.Normal(0, 0.5)], [[1, 0.6], [0.6, 1]])
    joint.setDescription(["b", "a"])
    child = parent.under(joint)
    assert child.input_names == ("a", "b")
    assert_allclose([child.mean(), child.variance()], [0.3, 1 + 0.25 + 0.09])
    assert_allclose(child([0.2, 1.5]), 0.5)
    assert_allclose(parent.under({"b": 2.0}).variance(), 9)
    for law, words in [({"c": stats.norm()}, "unknown input 'c'"), ([stats.norm()], "1 inputs")]:
        with pytest.raises(ValueError, match=words):
            parent.under(law)
    with pytest.raises(ValueError, match="all of them or of none"):
        child.under({"a": stats.norm()})


def test_under_refuses_a_law_where_the_variable_is_undefined():
    parent = la.fit(lambda x: x[0], {"k": stats.lognorm(0.8)}, budget=10)
    with pytest.raises(ValueError, match=r"not defined under the new law.*'k'"):
        parent.under(stats.norm())


def test_given_conditions_dependent_inputs():
    correlation = np.array([[1, 0.6, 0.3], [0.6, 1, -0.2], [0.3, -0.2, 1]])
    joint = with_copula([ot.LogNormal(0, 0.3), ot.Normal(1, 2), ot.Normal()], correlation)
    parent = la.fit(lambda x: np.log(x[0]) + x[1] + 3 * x[2], joint, budget=30)
    slopes, cross = np.array([0.3, 3]), correlation[1, [0, 2]]
    covariance = correlation[np.ix_([0, 2], [0, 2])] - np.outer(cross, cross)
    child = parent.given({1: 3.0})
    assert_allclose(child.mean(), 3 + slopes @ cross, rtol=1e-9)
    assert_allclose(child.variance(), slopes @ covariance @ slopes, rtol=1e-9)
    assert_allclose(child([1.2, 0.5]), parent([1.2, 3, 0.5]), rtol=1e-9)
    both = parent.given({1: 3.0, 2: 0.5})
    assert_allclose(both.variance(), child.given({1: 0.5}).variance(), rtol=1e-8)


def test_other_copulas_are_refused_with_a_way_out():
    joint = ot.JointDistribution([ot.Normal(), ot.Normal()], ot.FrankCopula(2.0))
    surrogate = la.fit(lambda x: x[0], joint, budget=12)
    for question in (surrogate.shapley, lambda: surrogate.given({1: 0.0})):
        with pytest.raises(ValueError, match=r"normal copula.*under\(\)"):
            question()
    assert_allclose(surrogate.under([stats.norm(0, 0.5)] * 2).shapley(), [1, 0], atol=1e-6)


def test_the_conditional_mean_is_that_of_chaospy():
    joint = chaospy.J(chaospy.Gamma(2, 1), chaospy.Normal(1, 2), chaospy.Uniform(0, 1))
    q0, q1, q2 = chaospy.variable(3)
    poly = chaospy.polynomial([q0 * q1**2 + q2, q1 * q2])
    approx, x = lc.fit_leja(lambda q: poly(*q), joint, 60), joint.sample(5, seed=0)
    for freeze in (q1, [1, 0, 1], [False, True, False]):
        expected = chaospy.E_cond(poly, freeze, joint)
        assert_allclose(lc.E_cond(approx, freeze, joint)(*x), expected(*x))
    assert_allclose(lc.E_cond(approx, [q0, q2])(*x), lc.E_cond(approx, ["x0", "q2"])(*x))
    assert_allclose(lc.E(lc.E_cond(approx, [])), lc.E(approx))
    first = lc.Var(lc.E_cond(approx, q1)) / lc.Var(approx)
    assert_allclose(first, lc.Sens_m(approx)[1])


def by_subsets(worth, d):
    effects = np.zeros(d)
    for j, size in itertools.product(range(d), range(d)):
        for others in itertools.combinations(set(range(d)) - {j}, size):
            gain = worth([*others, j]) - (worth(list(others)) if others else 0)
            effects[j] += gain / (d * math.comb(d - 1, size))
    return effects / effects.sum()


def test_shapley_effects_of_independent_inputs(box):
    assert_allclose(box.shapley(), by_subsets(box.sobol().closed, 3), atol=1e-12)
    assert_allclose(box.shapley(), [0.4357, 0.4424, 0.1218], atol=1e-4)


@pytest.mark.parametrize("r", [-0.9, 0.3, 0.95])
def test_shapley_effects_of_a_correlated_sum_in_either_order(r):
    joint = stats.multivariate_normal([0, 0], [[1, r], [r, 1]])
    surrogate = la.fit(lambda x: [4 * x[0] + 5 * x[1], 5 * x[0] + 4 * x[1]], joint, budget=20)
    share = (16 + 20 * r + 4.5 * r**2) / (41 + 40 * r)
    assert_allclose(surrogate.shapley(), [[share, 1 - share], [1 - share, share]])
    with pytest.warns(la.DistributionWarning, match=r"shapley\(\)"):
        surrogate.sobol()


def test_shapley_effects_of_a_product_over_two_blocks_and_a_free_input():
    correlation = np.eye(6)
    for i, j, r in [(0, 2, 0.7), (0, 5, -0.3), (2, 5, 0.2), (1, 4, -0.6)]:
        correlation[i, j] = correlation[j, i] = r
    sigmas = np.array([0.3, 0.2, 0.15, 0.25, 0.1, 0.2])
    joint = with_copula([ot.LogNormal(0, s) for s in sigmas], correlation)

    def worth(known):
        cross = correlation[known] @ sigmas
        return np.expm1(cross @ np.linalg.solve(correlation[np.ix_(known, known)], cross))

    assert_allclose(la.fit(np.prod, joint, budget=500).shapley(), by_subsets(worth, 6), atol=1e-4)


def test_too_many_dependent_inputs_are_refused():
    joint = stats.multivariate_normal(np.zeros(25), 0.5 + 0.5 * np.eye(25))
    with pytest.raises(ValueError, match="past the limit"):
        la.fit(np.sum, joint, budget=70).shapley()
