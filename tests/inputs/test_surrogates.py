"""Surrogates under awkward inputs, from the distribution to the statistics."""

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

import leja_adapters as la

LEVELS = (np.arange(20_000) + 0.5) / 20_000


def relative_error(surrogate, model, law):
    x = law.ppf(LEVELS)
    return np.sqrt(np.mean((surrogate(x[:, None]) - model(x)) ** 2)) / model(x).std()


@pytest.mark.parametrize(
    "inputs",
    [
        [stats.norm(1e-9, 1e-10), stats.norm(2e11, 1e10)],
        chaospy.J(chaospy.Normal(1e-9, 1e-10), chaospy.Normal(2e11, 1e10)),
        ot.Normal([1e-9, 2e11], [1e-10, 1e10]),
    ],
)
def test_product_of_tiny_and_huge_inputs(inputs):
    surrogate = la.fit(np.prod, inputs, budget=20)
    assert (surrogate.mean(), surrogate.std()) == pytest.approx((200, 22.383029), abs=1e-6)


@pytest.mark.parametrize("law", [stats.lognorm(1), chaospy.LogNormal(), ot.LogNormal()])
def test_reciprocal_of_a_lognormal(law):
    surrogate = la.fit(lambda x: 1 / x[0], law, budget=30)
    assert (surrogate.mean(), surrogate.variance()) == pytest.approx((1.648721, 4.670774), abs=1e-6)
    assert surrogate.gradient([2.0]) == pytest.approx([-0.25], rel=1e-7)
    assert surrogate.hessian([2.0]).item() == pytest.approx(0.25, rel=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        stats.truncnorm(-2, 2, 145, 10),
        chaospy.TruncNormal(125, 165, 145, 10),
        ot.TruncatedDistribution(ot.Normal(145, 10), ot.Interval(125.0, 165.0)),
    ],
)
def test_truncated_normal(law):
    surrogate = la.fit(lambda x: x[0], law, budget=10)
    assert (surrogate.mean(), surrogate.std()) == pytest.approx((145, 8.796257), abs=1e-6)


COVARIANCE = np.array([[4, 2.5], [2.5, 9]])


@pytest.mark.parametrize(
    "inputs",
    [
        stats.multivariate_normal([1, 2], COVARIANCE),
        chaospy.MvNormal([1, 2], COVARIANCE),
        ot.Normal([1, 2], ot.CovarianceMatrix(COVARIANCE)),
    ],
)
def test_correlated_normals(inputs):
    surrogate = la.fit(lambda x: (x[0] - 1) / 2 + (x[1] - 2) / 3, inputs, budget=20)
    assert surrogate.variance() == pytest.approx(2.833333, abs=1e-6)
    assert surrogate.gradient([0.3, 4.0]) == pytest.approx([1 / 2, 1 / 3])
    with pytest.warns(la.LejaWarning, match="Rosenblatt"):
        assert surrogate.sobol().first_order == pytest.approx([0.708333, 0.291667], abs=1e-6)


@pytest.mark.parametrize(
    "inputs",
    [
        ot.JointDistribution([ot.Uniform(0, 1)] * 2, ot.ClaytonCopula(1.0)),
        chaospy.Clayton(chaospy.Iid(chaospy.Uniform(), 2), 1.0),
    ],
)
def test_a_copula_that_only_its_library_can_map(inputs):
    surrogate = la.fit(np.prod, inputs, budget=150)
    # Spearman's rho of this copula is 4 pi^2 - 39.
    assert surrogate.mean() == pytest.approx((4 * np.pi**2 - 36) / 12, abs=5e-4)
    assert surrogate([0.3, 0.6]) == pytest.approx(0.18, abs=2e-3)


@pytest.mark.parametrize(
    "law", [stats.binom(2, 0.5), chaospy.Binomial(2, 0.5), ot.Binomial(2, 0.5)]
)
def test_only_the_support_of_a_discrete_input_is_run(law):
    runs = []

    def model(x):
        runs.append(x[1])
        return np.sin(x[0]) + x[1]

    surrogate = la.fit(model, [stats.norm(), law], budget=60)
    assert set(runs) == {0.0, 1.0, 2.0}
    assert surrogate.indices[:, 1].max() <= 2
    assert (surrogate.mean(), surrogate.variance()) == pytest.approx((1, 0.932332), abs=1e-6)
    assert surrogate.sobol().first_order[0] == pytest.approx(0.463711, abs=1e-6)


def test_a_finite_support_is_exhausted():
    surrogate = la.fit(lambda x: np.exp(x[0] * x[1]), [stats.randint(0, 3)] * 2, budget=50)
    assert (surrogate.n_runs, surrogate.stop_reason) == (9, "converged")
    assert surrogate.mean() == pytest.approx(np.exp(np.outer(range(3), range(3))).mean())


def test_fixed_input():
    surrogate = la.fit(np.prod, [stats.norm(0, 1.1), 1.5], budget=10)
    assert set(surrogate.nodes[:, 1]) == {1.5}
    assert surrogate.variance() == pytest.approx(2.7225)
    assert surrogate.sobol().first_order == pytest.approx([1, 0])
    with pytest.raises(ValueError, match=r"'x1'.*fixed at 1\.5"):
        surrogate([0.0, 2.0])


@pytest.mark.parametrize("sigma", [0.3, 2.0])
def test_data_give_the_statistics_of_running_every_observation(sigma):
    data = np.random.default_rng(0).lognormal(0, sigma, size=5000)
    surrogate = la.fit(lambda x: np.log1p(x[0]), [data], budget=25)
    assert set(surrogate.nodes[:, 0]) <= set(data)
    expected = np.log1p(data).mean(), np.log1p(data).std()
    assert (surrogate.mean(), surrogate.std()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("law", "model", "variables", "n", "bound"),
    [
        (stats.lognorm(1), np.reciprocal, None, 20, 1e-8),
        (stats.t(5), np.positive, None, 20, 1e-5),
        (stats.cauchy(), np.arctan, None, 20, 1e-3),
        (stats.pareto(3), np.log, None, 20, 1e-4),
        (stats.gamma(4), np.log, "gaussian", 10, 1e-5),
        # Two runs fit it exactly, but cannot show that.
        pytest.param(
            stats.gamma(4),
            np.log,
            "log",
            2,
            1e-13,
            marks=pytest.mark.tolerates("large_error", "far_points"),
        ),
    ],
)
def test_mapped_variables_converge(law, model, variables, n, bound):
    options = {"variables": variables, "strategy": "surplus", "initial": la.total_degree(1, n - 1)}
    surrogate = la.fit(lambda x: model(x[0]), law, budget=n, **options)
    assert relative_error(surrogate, model, law) < bound


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
@pytest.mark.parametrize(
    ("law", "model"),
    [
        (stats.norm(), np.sin),
        (stats.gumbel_r(), lambda x: np.sin(x / 4)),
        (stats.gumbel_r(), lambda x: np.exp(-x / 2)),
        (stats.uniform(-1, 2), lambda x: np.exp(np.sin(x))),
    ],
)
def test_more_nodes_keep_an_entire_function_at_its_best(law, model, strategy):
    errors = []
    for n in (20, 40, 60, 100):
        grid = la.total_degree(1, n - 1)
        surrogate = la.fit(lambda x: model(x[0]), law, budget=n, initial=grid, strategy=strategy)
        errors.append(relative_error(surrogate, model, law))
    assert errors[2] < 1e-12
    assert max(errors[2:]) < 2 * min(errors[:3]) + 1e-14


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1e-12, 1e6), (1e12, -1e6)])
def test_units_and_offset_do_not_change_the_result(scale, offset):
    def fit(scale, loc):
        inputs = [
            ot.Gumbel(scale, loc),
            chaospy.Uniform(loc, loc + scale),
            stats.lognorm(0.5, loc, scale),
        ]

        def model(x):
            y = (x - loc) / scale
            return np.sin(y[0] / 3 + y[1]) + y[1] * np.log1p(y[2])

        return la.fit(model, inputs, budget=84, initial=la.total_degree(3, 6), strategy="surplus")

    moved, plain = fit(scale, offset * scale), fit(1.0, 0.0)
    assert (moved.mean(), moved.std()) == pytest.approx((plain.mean(), plain.std()), rel=1e-7)
    point = np.array([0.4, 0.7, 1.2])
    assert moved.gradient((point + offset) * scale) * scale == pytest.approx(plain.gradient(point))


def test_moments_that_do_not_exist_are_not_reported_with_confidence():
    with pytest.warns(la.AccuracyWarning, match="settle"):
        la.fit(lambda x: x[0], stats.cauchy(), budget=25)


@pytest.mark.parametrize("law", [stats.gamma(0.2), stats.arcsine()])
def test_densities_with_a_pole(law):
    surrogate = la.fit(lambda x: special.expit(x[0]), law, budget=25)
    assert surrogate.mean() == pytest.approx(special.expit(law.ppf(LEVELS)).mean(), abs=1e-4)
