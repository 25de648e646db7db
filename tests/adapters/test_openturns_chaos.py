import pickle
from copy import deepcopy

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.openturns as lo

LAWS = {
    "gumbel": (ot.Gumbel(558, 1013), stats.gumbel_r(1013, 558)),
    "truncated normal": (ot.TruncatedNormal(30, 8, 14, 62), stats.truncnorm(-2, 4, 30, 8)),
    "half normal": (ot.TruncatedDistribution(ot.Normal(), 0.0), stats.halfnorm()),
    "lognormal": (ot.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "student": (ot.Student(5), stats.t(5)),
    "gamma": (ot.Gamma(3, 2, 1), stats.gamma(3, 1, 0.5)),
    "offset": (ot.Normal(1e6, 1), stats.norm(1e6, 1)),
    "tiny": (ot.Uniform(1e-12, 3e-12), stats.uniform(1e-12, 2e-12)),
    "poisson": (ot.Poisson(3), stats.poisson(3)),
    "scipy gumbel": (stats.gumbel_r(3, 2),) * 2,
    "scipy arcsine": (stats.arcsine(),) * 2,
    "scipy lognormal": (stats.lognorm(0.5),) * 2,
    "scipy binomial": (stats.binom(4, 0.3),) * 2,
    "chaospy weibull": (chaospy.Weibull(2, 3), stats.weibull_min(2, scale=3)),
}


def fixed_grid(model, distribution, indices, **options):
    return la.fit(
        model, distribution, budget=len(indices), initial=indices, strategy="surplus", **options
    )


def values(function, x):
    return np.array(function(np.asarray(x, dtype=float).tolist()))


def reloaded(result):
    return pickle.loads(pickle.dumps(ot.FunctionalChaosResult(result)))


def assert_same_statistics(result, surrogate):
    vector = ot.FunctionalChaosRandomVector(result)
    np.testing.assert_allclose(vector.getMean()[0], surrogate.mean(), rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(vector.getCovariance()[0, 0], surrogate.variance(), rtol=1e-12)
    theirs, ours = ot.FunctionalChaosSobolIndices(result), surrogate.sobol()
    for j in range(len(surrogate.input_names)):
        assert theirs.getSobolIndex(j) == pytest.approx(ours.first_order[j], abs=1e-12)
        assert theirs.getSobolTotalIndex(j) == pytest.approx(ours.total_order[j], abs=1e-12)
    assert theirs.getSobolIndex([0, 1]) == pytest.approx(ours.second_order[0, 1], abs=1e-12)
    ot.RandomGenerator.SetSeed(1)
    sample = np.array(vector.getSample(2000))
    assert sample.mean() == pytest.approx(surrogate.mean(), abs=0.1 * surrogate.std())
    assert sample.std() == pytest.approx(surrogate.std(), rel=0.12)


@pytest.mark.parametrize("name", LAWS)
def test_every_consumer_agrees_with_the_surrogate(name):
    law, reference = LAWS[name]

    def g(x):
        return np.arctan((x - reference.median()) / reference.std() / 3)

    surrogate = fixed_grid(
        lambda x: g(x[0]) * x[1] + x[1] / 9, [law, ot.Uniform(1, 3)], la.total_degree(2, 4)
    )
    result = lo.to_chaos_result(surrogate)
    x = reference.ppf([0.001, 0.2, 0.5, 0.9, 0.999])
    assert isinstance(result, ot.FunctionalChaosResult)
    # The second is of the plain class, as after a study is loaded, so OpenTURNS conditions it.
    for copy in (result, reloaded(result)):
        assert_same_statistics(copy, surrogate)
        # The surrogate is linear in the second input, whose mean is 2.
        conditional = values(copy.getConditionalExpectation([0]).getMetaModel(), x[:, None])
        np.testing.assert_allclose(conditional[:, 0], surrogate(np.c_[x, [2] * 5]), atol=1e-8)
        marginal = copy.getDistribution().getMarginal(0)
        np.testing.assert_allclose([marginal.computeCDF(v) for v in x], reference.cdf(x), atol=1e-9)
        assert marginal.getSample(2).getSize() == 2


@pytest.mark.parametrize("law", [ot.Gumbel(2, 1), stats.gumbel_r(1, 2)], ids=["openturns", "scipy"])
def test_basis_is_orthonormal_in_the_true_tails(law):
    surrogate = fixed_grid(lambda x: np.exp(-x[0] / 9), law, la.total_degree(1, 15))
    result = lo.to_chaos_result(surrogate)
    x = np.arange(-12, 400, 0.2)
    u = result.getTransformation()(x[:, None])
    basis = np.hstack([np.array(result.getOrthogonalBasis().build(k)(u)) for k in range(16)])
    gram = basis.T @ (basis * 0.2 * stats.gumbel_r(1, 2).pdf(x)[:, None])
    np.testing.assert_allclose(gram, np.eye(16), atol=1e-9)


@pytest.mark.parametrize(
    ("data", "variable"),
    [(np.random.default_rng(0).normal(5, 2, 80), None), (np.logspace(-3, 3, 60), "log")],
)
def test_data_and_fixed_inputs(data, variable):
    surrogate = la.fit(
        lambda x: np.arctan(x[0] / 9) + x[1] * x[2],
        [data, stats.uniform(), 3.0],
        budget=12,
        variables={0: variable},
    )
    result = reloaded(lo.to_chaos_result(surrogate))
    assert_same_statistics(result, surrogate)
    conditional = values(result.getConditionalExpectation([0]).getMetaModel(), data[:, None])
    expected = surrogate(np.column_stack(np.broadcast_arrays(data, 0.5, 3.0)))
    np.testing.assert_allclose(conditional[:, 0], expected, atol=1e-9)
    assert set(np.array(result.getDistribution().getSample(50))[:, 0]) <= set(data)


def test_conditioning_on_several_foreign_inputs():
    inputs = [stats.gumbel_r(3, 2), stats.bernoulli(0.1), stats.t(5), stats.expon(1)]
    surrogate = fixed_grid(np.prod, inputs, la.total_degree(4, 4))
    result, x = lo.to_chaos_result(surrogate), np.array([4, 1, 0.7, 2])
    for copy, given in ((deepcopy(result), [2, 0, 1]), (reloaded(result), [0, 1, 2])):
        conditional = copy.getConditionalExpectation(given).getMetaModel()
        assert conditional(x[given])[0] == pytest.approx(surrogate(x))


def test_outliers_limit_the_degree():
    data = np.r_[np.linspace(0, 1, 50), 1e3]
    surrogate = fixed_grid(lambda x: np.sin(20 * x[0]), [data], la.total_degree(1, 20))
    with pytest.raises(ValueError, match="fails at its isolated values"):
        lo.to_chaos_result(surrogate)


def test_samples_descriptions_and_transformations():
    distribution = ot.JointDistribution([ot.Gumbel(2, 1), ot.LogNormal(0, 0.3)])
    distribution.setDescription(["load", "area"])
    model = ot.SymbolicFunction(["load", "area"], ["load / area", "load"])
    model.setOutputDescription(["stress", "force"])
    surrogate = la.fit(model, distribution, budget=25)
    result = lo.to_chaos_result(surrogate)
    np.testing.assert_array_equal(result.getInputSample(), surrogate.nodes)
    np.testing.assert_array_equal(result.getOutputSample(), surrogate.values)
    law = result.getDistribution()
    assert all(law.getMarginal(j) == distribution.getMarginal(j) for j in range(2))
    assert law.getCopula() == distribution.getCopula()
    assert list(result.getInputSample().getDescription()) == ["load", "area"]
    assert list(result.getDistribution().getDescription()) == ["load", "area"]
    assert list(result.getMetaModel().getOutputDescription()) == ["stress", "force"]
    assert not result.isLeastSquares()
    covariance = ot.FunctionalChaosRandomVector(result).getCovariance()
    np.testing.assert_allclose(np.array(covariance), surrogate.covariance(), rtol=1e-12)
    x, forward, back = [2.0, 1.2], result.getTransformation(), result.getInverseTransformation()
    np.testing.assert_allclose(back(forward(x)), x)
    product = np.array(forward.gradient(x)) @ np.array(back.gradient(forward(x)))
    np.testing.assert_allclose(product, np.eye(2), atol=1e-12)
    stress = result.getMarginal(0).getMetaModel()
    np.testing.assert_allclose(np.array(stress.gradient(x))[:, 0], surrogate.gradient(x)[0])
    np.testing.assert_allclose(
        np.array(stress.hessian(x))[:, :, 0], surrogate.hessian(x)[0], atol=1e-9
    )


def test_a_distribution_changed_after_the_fit_is_not_used():
    distribution = ot.Normal(2)
    surrogate = la.fit(lambda x: x[0] * x[1] + x[0], distribution, budget=15)
    distribution.setMu([5.0, 5.0])
    np.testing.assert_allclose(lo.to_chaos_result(surrogate).getDistribution().getMean(), 0)


def test_a_file_without_its_distribution(tmp_path):
    surrogate = la.fit(lambda x: x[0] * x[1], [ot.Gumbel(), chaospy.Gamma(3)], budget=15)
    surrogate.save(tmp_path / "surrogate.leja")
    assert_same_statistics(lo.to_chaos_result(la.load(tmp_path / "surrogate.leja")), surrogate)


@pytest.mark.parametrize("law", [ot.Uniform(), ot.Triangular(), stats.cosine(0, 1 / np.pi)])
def test_high_degree(law):
    surrogate = fixed_grid(lambda x: np.sin(40 * x[0]), law, la.total_degree(1, 90))
    result = reloaded(lo.to_chaos_result(surrogate))
    assert result.getMetaModel().gradient([0.9])[0, 0] == pytest.approx(40 * np.cos(36), rel=1e-10)
    conditional = result.getConditionalExpectation([0]).getMetaModel()
    assert conditional([0.9])[0] == pytest.approx(np.sin(36), rel=1e-9)


def test_complex_outputs_are_split():
    surrogate = la.fit(lambda x: x[0] + 1j * (1 + x[0] * x[1]), ot.Normal(2), budget=20)
    result = lo.to_chaos_result(surrogate)
    np.testing.assert_allclose(ot.FunctionalChaosRandomVector(result).getMean(), [0, 1], atol=1e-13)
    indices = ot.FunctionalChaosSobolIndices(result)
    assert [indices.getSobolIndex(0, k) for k in (0, 1)] == pytest.approx([1, 0])


def with_top_degree(d, top):
    """Return the linear terms, one interaction, and the last input up to `top`."""
    unit = np.eye(d, dtype=int)
    return np.vstack(
        [0 * unit[0], unit, unit[0] + unit[-1], *(np.outer(range(2, top + 1), unit[-1]))]
    )


def test_a_hundred_inputs(expecting):
    distribution = ot.JointDistribution([ot.Gumbel(), *[ot.Uniform()] * 99])
    with expecting("large_error"):
        surrogate = fixed_grid(
            lambda x: x.sum() / 9 + x[0] * x[-1] + 9 * x[-1] ** 10,
            distribution,
            with_top_degree(100, 10),
        )
    result = lo.to_chaos_result(surrogate)
    assert max(result.getIndices()) > 4e13
    assert len(pickle.dumps(result)) < 2e7
    assert_same_statistics(result, surrogate)
    x = np.linspace(-0.9, 0.9, 100)
    conditional = result.getConditionalExpectation(list(range(1, 100))).getMetaModel()
    assert conditional(x[1:])[0] == pytest.approx(surrogate(np.r_[np.euler_gamma, x[1:]]))


@pytest.mark.tolerates("large_error", "slow")
def test_terms_that_openturns_cannot_enumerate():
    def chaos(size):
        surrogate = fixed_grid(
            lambda x: x[0] + size * np.cos(70 * x[-1]),
            [stats.uniform(-1, 2)] * 100,
            with_top_degree(100, 14),
        )
        return surrogate, lo.to_chaos_result(surrogate)

    with pytest.raises(ValueError, match=r"enumerates the terms of 100.*Use to_function"):
        chaos(1.0)
    with pytest.warns(la.AccuracyWarning, match="The chaos leaves them out"):
        surrogate, result = chaos(1e-5)
    variance = ot.FunctionalChaosRandomVector(result).getCovariance()[0, 0]
    assert variance == pytest.approx(surrogate.variance(), rel=1e-6)


CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
MARGINALS = [ot.Gumbel(), ot.Uniform(1, 2)]
PAIR = ot.CorrelationMatrix(CORRELATION[:2, :2])
DEPENDENT = {
    "normal copula": ot.JointDistribution(MARGINALS, ot.NormalCopula(PAIR)),
    "clayton": ot.JointDistribution(MARGINALS, ot.ClaytonCopula(1.5)),
    "student copula": ot.JointDistribution(MARGINALS, ot.StudentCopula(6.0, PAIR)),
    "scipy": stats.multivariate_normal([1, 2], CORRELATION[:2, :2]),
    "chaospy": chaospy.J(first := chaospy.Uniform(1, 2), chaospy.Normal(first, 1)),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_dependent_inputs(name, expecting):
    surrogate = fixed_grid(
        lambda x: np.arctan(x[0] / 3) + x[1], DEPENDENT[name], la.total_degree(2, 4)
    )
    with pytest.warns(la.DistributionWarning, match="Rosenblatt"):
        result = pickle.loads(pickle.dumps(lo.to_chaos_result(surrogate)))
    assert isinstance(result, ot.FunctionalChaosResult)
    with expecting("rosenblatt"):
        assert_same_statistics(result, surrogate)
    y = surrogate(np.array(result.getDistribution().getSample(300)))
    assert y.mean() == pytest.approx(surrogate.mean(), abs=0.25 * surrogate.std())
    # Integrate the second input out along its conditional law.
    z, weights = np.polynomial.hermite_e.hermegauss(3)
    x = values(result.getInverseTransformation(), np.c_[[0.7] * 3, z])
    conditional = result.getConditionalExpectation([0]).getMetaModel()
    assert conditional(x[0, :1])[0] == pytest.approx(weights @ surrogate(x) / weights.sum())


@pytest.mark.parametrize("given", [[0], [1], [2], [2, 0], [1, 2], [3], [3, 1], [2, 1, 0]])
def test_conditioning_on_any_correlated_normals(given, expecting):
    covariance = np.eye(4)
    covariance[:3, :3] = CORRELATION
    with expecting("large_error"):
        surrogate = fixed_grid(
            lambda x: x[0] * x[1] + x[2] ** 3 + x[3] * x[0],
            stats.multivariate_normal(np.zeros(4), covariance),
            la.total_degree(4, 3),
        )
    x = np.array([0.8, -1.1, 0.4])[: len(given)]
    gain = covariance[:, given] @ np.linalg.inv(covariance[np.ix_(given, given)])
    m, c = gain @ x, covariance - gain @ covariance[given]
    expected = m[0] * m[1] + c[0, 1] + m[2] ** 3 + 3 * m[2] * c[2, 2] + m[3] * m[0]
    with expecting("rosenblatt"):
        conditional = lo.to_chaos_result(surrogate).getConditionalExpectation(given)
    assert conditional.getMetaModel()(x)[0] == pytest.approx(expected, abs=1e-10)
    assert ot.FunctionalChaosRandomVector(conditional).getMean()[0] == pytest.approx(0.6)


def test_conditioning_against_the_order_of_another_copula_is_refused(expecting):
    with expecting("large_error", "rosenblatt"):
        result = lo.to_chaos_result(fixed_grid(sum, DEPENDENT["clayton"], la.total_degree(2, 1)))
    with pytest.raises(ValueError, match="condition on input 'X0' too"):
        result.getConditionalExpectation([1])
    with pytest.raises(ValueError, match="distinct positions from 0 to 1"):
        result.getConditionalExpectation([0, 2])


def test_no_global_state_changes(expecting):
    with expecting("large_error"):
        surrogate = la.fit(sum, [stats.gumbel_r(), ot.Poisson(2), ot.WeibullMin(1, 2)], budget=12)

    def state():
        resources = {key: ot.ResourceMap.Get(key) for key in ot.ResourceMap.GetKeys()}
        generator = ot.RandomGenerator.GetState()
        legacy = pickle.dumps(np.random.get_state())  # noqa: NPY002
        return resources, list(generator.getBuffer()), generator.getIndex(), legacy

    before = state()
    lo.to_chaos_result(surrogate)
    assert state() == before
