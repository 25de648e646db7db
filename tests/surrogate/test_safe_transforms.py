"""A transform stays sane beyond the runs, under noise, and on its bounds."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import leja_adapters as la

TIMES = np.array([3.0, 12.0])
GROWTH = [stats.lognorm(0.3), stats.loguniform(0.001, 0.1)]


def logistic(x):
    return 1 / (1 + (1 / x[:, 1:] - 1) * np.exp(-x[:, :1] * TIMES))


def sample(laws, n=4000):
    return np.column_stack([law.rvs(n, random_state=j) for j, law in enumerate(laws)])


@pytest.fixture(scope="module")
def saturating():
    def model(x):
        return np.exp(2.5 * np.tanh(2 * np.log(x) @ (-0.7) ** np.arange(12) - 1))

    with pytest.warns(la.AccuracyWarning, match="cannot be trusted yet"):
        return la.fit(
            model, [stats.lognorm(0.35)] * 12, budget=60, transform="log", vectorized=True
        )


def test_moments_stay_sane_where_the_polynomial_runs_away(saturating):
    assert 0.717 / 2 < saturating.mean() < 0.717 * 2
    assert abs(saturating.mean() - 0.717) < saturating.error_estimate
    assert not any("for the model" in doubt.text for doubt in saturating.doubts)


def test_the_ceiling_is_stored_and_follows_a_change_of_units(saturating):
    x = sample([stats.lognorm(0.35)] * 12)
    values, scale = saturating(x), saturating._data.scale
    assert (values > scale.inverse(scale.ceiling)).any()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(saturating))(x), values)
    mirrored, sign, _ = scale.affine(np.array([-3.0]), np.array([1.0]))
    z = scale.forward(values[:, None])
    np.testing.assert_allclose(mirrored.inverse(sign * z)[:, 0], 1 - 3 * values, atol=1e-12)


def test_an_unsettled_moment_is_blamed_on_the_transform_beyond_the_runs():
    def model(x):
        return np.exp(2.5 * np.tanh(2 * np.log(x) @ [1, -0.7] - 1))

    laws = [stats.lognorm(0.4)] * 2
    surrogate = la.fit(model, laws, budget=12, transform="log", variables="physical")
    with pytest.warns(la.AccuracyWarning, match="transform magnifies.*no heavy tail"):
        surrogate.kurtosis()


@pytest.mark.parametrize(
    ("transform", "mean", "noisy"),
    [
        (
            "log",
            lambda x: np.exp(3 * x[:, 0] + x[:, 1]),
            lambda m, r: m * r.gamma(2, size=len(m)) / 2,
        ),
        (
            (0, 1),
            lambda x: special.expit(4 * x[:, 0] - 4),
            lambda m, r: r.beta(30 * m, 30 * (1 - m)),
        ),
    ],
)
def test_the_mean_of_a_noisy_model_is_that_in_its_own_units(transform, mean, noisy):
    rng, laws = np.random.default_rng(0), [stats.uniform()] * 2
    x = np.repeat(rng.random((100, 2)), 40, axis=0)
    with pytest.warns(la.AccuracyWarning, match="noise"):
        surrogate = la.fit_runs(x, noisy(mean(x), rng), laws, transform=transform)
    assert surrogate.mean() == pytest.approx(mean(sample(laws, 10**5)).mean(), rel=0.04)


def test_so_is_that_of_a_noisy_output_that_a_run_lacks():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((30, 1)), 40, axis=0)
    y = np.exp(3 * x) * rng.gamma(2, size=x.shape) / 2 * [1, 1]
    y[0, 1] = np.nan
    with pytest.warns(la.AccuracyWarning, match="noise|absent|lack"):
        surrogate = la.fit_runs(x, y, stats.uniform(), transform="log", missing="keep")
    assert surrogate.mean() == pytest.approx(np.expm1(3) / 3, rel=0.08)


@pytest.mark.filterwarnings("ignore:.*(is slow|noise|be trusted yet):leja_adapters.AccuracyWarning")
@pytest.mark.parametrize(
    "written", [lambda y: y, np.float32, lambda y: y.round(8)], ids=["double", "single", "text"]
)
def test_a_value_that_is_rounded_onto_a_bound_is_taken(written, tmp_path):
    options = {"vectorized": True, "transform": (0, 1), "checkpoint": tmp_path / "study.leja"}
    la.fit(lambda x: written(logistic(x)), GROWTH, budget=30, **options)
    surrogate = la.fit(lambda x: written(logistic(x)), GROWTH, budget=60, **options)
    assert (np.vstack([surrogate.values, surrogate._data.fit.check_values]) == 1).any()
    x = sample(GROWTH)
    assert np.sqrt(np.mean((surrogate(x) - logistic(x)) ** 2)) < 0.01


def test_a_clipped_output_is_still_refused():
    with pytest.raises(ValueError, match="strictly between 0 and 1, but a run gave 1"):
        la.fit(lambda x: min(0.5 + x[0] / 3, 1), stats.uniform(0, 3), budget=20, transform=(0, 1))
