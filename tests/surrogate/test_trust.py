"""An answer is right, or it says that it may not be."""

import numpy as np
import openturns as ot
import pytest
from openturns.usecases import cantilever_beam, flood_model
from scipy import stats

import leja_adapters as la
import leja_adapters.openturns as lo
from leja_adapters._surrogate._counting import Ambiguity
from leja_adapters.plotting import plot_sobol

UNIFORM, NORMAL = stats.uniform(), stats.norm()


def kinds(surrogate):
    return {doubt.kind: doubt for doubt in surrogate.doubts}


def normal_copula(correlation):
    return ot.NormalCopula(ot.CorrelationMatrix([[1, correlation], [correlation, 1]]))


@pytest.mark.parametrize(
    ("copula", "tolerance"),
    [(normal_copula(0.2), 1e-3), (normal_copula(-0.9), 0.01), (ot.FrankCopula(3), 0.02)],
)
def test_values_at_the_bounds_of_dependent_inputs(copula, tolerance):
    law = ot.JointDistribution([ot.Uniform(1, 2)] * 2, copula)
    surrogate = la.fit(lambda x: x.sum(axis=1), law, budget=100, vectorized=True)
    x = np.array([[1, 1.5], [2, 1.5], [1, 1], [2, 1], [1 + 1e-9, 1.2], [1.3, 1.6]])
    np.testing.assert_allclose(surrogate(x), x.sum(axis=1), atol=tolerance)
    np.testing.assert_allclose(surrogate.gradient(x), 1, atol=30 * tolerance)
    assert (surrogate.error(x) < 2 * tolerance).all()
    assert surrogate.hessian(x[0]).shape == (2, 2)


def test_a_bounded_optimiser_finds_the_corner_of_the_beam():
    beam = cantilever_beam.CantileverBeam()
    algorithm = lo.LejaAlgorithm(beam.model, beam.distribution, budget=100)
    algorithm.run()
    corner = [65e9, 350, 2.6, 1.3e-7]
    for function in (
        lo.to_function(algorithm.getSurrogate()),
        algorithm.getResult().getMetaModel(),
    ):
        assert function(corner)[0] == pytest.approx(0.2427, rel=0.01)


def test_near_a_bound_an_accurate_polynomial_is_kept_and_a_singular_value_is_doubted():
    surrogate = la.fit(lambda x: np.log(x[0]), stats.lognorm(2), budget=20)
    assert surrogate([1e-20]) == pytest.approx(np.log(1e-20))
    with pytest.warns(la.AccuracyWarning, match="cannot be trusted.*'x0' is 0"):
        surrogate([0.0])


def test_a_point_that_the_dependence_sends_far_out_is_doubted():
    law = ot.JointDistribution([ot.Uniform(1, 2)] * 2, normal_copula(0.99))
    surrogate = la.fit(lambda x: x.sum(axis=1), law, budget=40, vectorized=True)
    surrogate(np.array(law.getSample(1000)))
    with pytest.warns(la.AccuracyWarning, match="far beyond the runs"):
        surrogate([1.05, 1.95])


@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
def test_a_tolerance_is_not_claimed_while_the_error_lies_in_the_tails(rtol):
    def rate(x):
        return x[:, 0] * np.exp(-x[:, 1] / 4988.4)

    laws = [stats.lognorm(0.5, scale=1e10), stats.norm(1.5e5, 1.5e4)]
    surrogate = la.fit(rate, laws, budget=500, rtol=rtol, vectorized=True)
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    t = np.array(np.meshgrid(z, z)).reshape(2, -1).T
    x = np.column_stack([1e10 * np.exp(t[:, 0] / 2), 1.5e5 + 1.5e4 * t[:, 1]])
    expansion = surrogate.expansion()
    squares = (expansion.basis(x) @ expansion.coefficients - rate(x)) ** 2
    error = np.sqrt(np.outer(weights, weights).ravel() @ squares / (2 * np.pi))
    assert surrogate.stop_reason == "tolerance"
    assert error < 2.5 * rtol * surrogate.std()
    with pytest.warns(la.AccuracyWarning, match="own error could change.*level 0.05"):
        surrogate.quantile(0.05, n=2**14)


@pytest.mark.parametrize("variables", [None, {"Ks": "log"}])
def test_a_singularity_at_a_bound_is_named_and_leaves_the_bulk_alone(variables, expecting):
    law, model = flood_model.FloodModel().getHeightModel()
    ot.RandomGenerator.SetSeed(0)
    x, study = np.array(law.getSample(1000)), la.LejaStudy(law, variables=variables)
    for budget in (40, 50, 100):
        with expecting("singular", maybe=["tolerance", "failures", "large_error", "moments"]):
            surrogate = study.run(model, budget=budget, rtol=0.05)
        assert np.quantile(np.abs(surrogate(x) - model(x)), 0.9) < 3 / budget  # The std is 1.
        assert "Truncate the law of input 'Ks'" in kinds(surrogate)["singular"].text
        assert surrogate.stop_reason == "budget"
    # The variance is infinite, which a second warning may say.
    with pytest.warns(la.AccuracyWarning, match="without limit|variance.*not settle") as caught:
        surrogate.std()
    assert any("without limit" in str(warning.message) for warning in caught)


def test_an_output_without_a_variance_is_fitted_in_the_bulk(expecting):
    with expecting("moments"):
        surrogate = la.fit(
            lambda x: x.sum(axis=1), [stats.cauchy(), UNIFORM], budget=60, vectorized=True
        )
    x = np.array([[-1, 0.2], [0.3, 0.5], [2, 0.9]])
    np.testing.assert_allclose(surrogate(x), x.sum(axis=1), atol=0.2)


def test_a_kink_in_some_outputs_of_a_closed_formula_is_no_noise(expecting):
    def height(x):
        z0, v0, mass, drag = x.T[:, :, None]
        with np.errstate(all="ignore"):
            t, tau = np.linspace(0, 12, 7), mass / drag
            rise = tau * (v0 + 9.81 * tau) * (1 - np.exp(-t / tau)) - 9.81 * tau * t
        return np.maximum(z0 + rise, 0)

    laws = [stats.uniform(100, 50), stats.norm(55, 10), stats.norm(80, 8), stats.uniform(0, 30)]
    with expecting("slow", "failures"):
        surrogate = la.fit(height, laws, budget=90, vectorized=True)
    found = kinds(surrogate)
    assert not surrogate.noise.any()
    assert set(found) == {"slow", "failures", "range"}
    assert 6 in found["slow"].outputs
    assert 0 not in found["slow"].outputs


@pytest.mark.parametrize("budget", [2, 4, 12])
def test_a_large_error_is_mentioned_at_any_budget(budget):
    with pytest.warns(la.AccuracyWarning, match="cannot be trusted yet"):
        la.fit(lambda x: np.sin(3 * x.sum()), [NORMAL] * 2, budget=budget)


def test_the_bounds_of_a_poor_fit_cover_the_truth_where_the_interval_does_not(expecting):
    with expecting("large_error"):
        surrogate = la.fit(
            lambda x: np.exp(x.sum(axis=1) / 2), [NORMAL] * 4, budget=20, vectorized=True
        )
    with pytest.warns(la.AccuracyWarning, match="own error could change.*anywhere from"):
        found = surrogate.probability(above=np.exp(3), n=100_000, rng=0)
    assert not found.interval[0] < NORMAL.sf(3) < found.interval[1]
    assert found.bounds[0] < NORMAL.sf(3) < found.bounds[1]
    assert "with the surrogate's error" in repr(found)


def test_the_bounds_of_a_good_fit_are_the_interval_and_of_an_unknown_one_everything(expecting):
    def model(x):
        return np.exp(x.sum(axis=1) / 4)

    good = la.fit(model, [NORMAL] * 2, budget=60, vectorized=True)
    with expecting("large_error"):
        early = la.fit(model, [NORMAL] * 2, budget=2, vectorized=True)
    found = good.probability(above=2, n=100_000, rng=0)
    np.testing.assert_allclose(found.bounds, found.interval, rtol=1e-3)
    with expecting("own_error"):
        assert early.probability(above=2, n=100, rng=0).bounds == (0, 1)


def test_looking_only_near_the_threshold_finds_the_ambiguous_points():
    t = np.random.default_rng(0).normal(size=(50_000, 2))
    values, estimate = t * [1, 3], np.array([0.01, 0.1])
    low, high = np.array([[-1.0, -np.inf]]), np.array([[2.0, 4.0]])
    watcher = Ambiguity(low, high, estimate, np.array([0.5, 0]), lambda t: 0.5 + np.abs(t[:, ::-1]))
    watcher.watch(t, values)
    depths = np.minimum(values - low, high - values)
    naive = np.abs(depths) < 2 * estimate * (0.5 + np.abs(t[:, ::-1]))
    expected = [[(naive & side).mean(axis=0)] for side in (depths > 0, depths < 0)]
    np.testing.assert_allclose(watcher.shares(), expected, rtol=0.01)
    effect = np.diff(stats.norm(0, 1.25**0.5).cdf([-1, 2]) - NORMAL.cdf([-1, 2]))[0]
    np.testing.assert_allclose(watcher.noise_effect(), [[effect, 0]], atol=3e-3)


def test_a_random_model_keeps_its_mean_response_and_its_noise_is_not_forgotten(expecting):
    def model(x):
        return x[:, 0] * x.sum(axis=1) + (2 * x[:, 1] + 1) * rng.normal(size=len(x))

    rng = np.random.default_rng(0)
    with expecting("noise", maybe=["large_error"]):
        surrogate = la.fit(model, [UNIFORM] * 2, budget=200, vectorized=True)
    assert surrogate.noise == pytest.approx(2.08, rel=0.15)
    assert abs(surrogate.std() - 0.47) < surrogate.error_estimate
    words = r"leaves out the model's noise.*with it the probability is about 0\.2"
    with expecting(maybe=["own_error"]), pytest.warns(la.AccuracyWarning, match=words):
        surrogate.probability(above=2, n=20_000, rng=0)


def membrane(x):
    u = np.linspace(0, 1, 21)
    return u * (1 - u) * (np.exp(-3 * (u - x[:, :1]) ** 2) - 0.4) / (1 + x[:, 1:] * u)


def test_a_field_is_judged_and_shown_as_a_whole():
    options = {"budget": 200, "rtol": 1e-3, "vectorized": True}
    surrogate = la.fit(membrane, [UNIFORM] * 2, aggregate=True, **options)
    whole = np.linalg.norm(surrogate.error_estimate) / np.linalg.norm(surrogate.std())
    assert surrogate.stop_reason == "tolerance"
    assert surrogate.relative_error == pytest.approx(whole)
    assert whole <= 1e-3
    x = np.random.default_rng(0).random((2000, 2))
    errors = surrogate.validate(x, membrane(x)).rms_error
    assert np.linalg.norm(errors) < 2.5e-3 * np.linalg.norm(surrogate.std())
    summary = repr(surrogate)
    assert "all (RMS)" in summary
    assert f"y[{np.argmax(surrogate.error_estimate)}] " in summary
    assert "y[0] " not in summary
    indices = surrogate.sobol()
    assert np.isfinite(indices.aggregated().total_order).all()
    plot_sobol(surrogate)
    with pytest.warns(la.AccuracyWarning, match=r"y\[0\] and y\[20\] are NaN"):
        assert np.isnan(indices.first_order[0]).all()
    with pytest.raises(ValueError, match="rtol is one number"):
        la.fit(membrane, [UNIFORM] * 2, budget=9, rtol=[0.1] * 21, aggregate=True)


def test_the_relative_error_of_a_constant_is_zero():
    assert la.fit(lambda x: [3.0, 0.0], UNIFORM, budget=60).relative_error == 0


def test_a_long_message_keeps_its_cause_and_the_warning_its_point():
    def model(x):
        if x[0] > 0.98:
            raise RuntimeError("solver log:\n" + "iteration 1 of many\n" * 300 + "licence expired")
        return x[0]

    with pytest.warns(la.FailedRunWarning, match=r"solver log.*licence expired; first at \[1\]"):
        la.fit(model, UNIFORM, budget=12)
