"""A surrogate that was fitted to a transformed output answers in the output's own units."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import leja_adapters as la
from leja_adapters._scale import Scale

NORMALS = {"a": stats.norm(), "b": stats.norm()}
SLOPES = np.array([0.6, 0.3])
POINTS = np.random.default_rng(1).normal(size=(4000, 2))


def lognormal(x):
    return np.exp(x @ SLOPES)


def bent(x):
    return 50 * np.exp(x @ SLOPES + 0.3 * np.sin(x[..., 0] - 0.5 * x[..., 1]))


def share(x):
    return 2 + 3 * special.expit(x[..., 0] + 0.3 * x[..., 1] ** 2)


@pytest.fixture(scope="module")
def exact():
    return la.fit(lognormal, NORMALS, budget=40, transform="log")


@pytest.fixture(scope="module")
def rough():
    return la.fit(bent, NORMALS, budget=40, transform="log")


@pytest.fixture(scope="module")
def named():
    def model(a, b):
        x = np.array([a, b])
        return {"rate": [lognormal(x), -50 * lognormal(x), 0.0], "share": share(x), "plain": a * b}

    return la.fit(model, NORMALS, budget=40, transform={"rate": "log", "share": (2, 5)})


@pytest.mark.parametrize("power", [-1, -0.5, 0, 0.5, 2])
@pytest.mark.parametrize("ceiling", [np.inf, 1.25, -0.6])
def test_the_map_increases_and_has_the_slopes_of_its_differences(power, ceiling):
    lower, upper = np.array([1, -np.inf, -2, -np.inf]), np.array([np.inf, 3, 5, np.inf])
    powers, knots = np.array([[power, power, 0, 0], [2, 0.5, 1, 1]])
    outputs = Scale(lower, upper, powers, knots, np.full(4, ceiling), np.zeros(4))
    z, h = np.repeat(np.linspace(-4.1, 4, 28)[:, None], 4, axis=1), 1e-5
    y = outputs.inverse(z)
    assert (np.diff(y, axis=0) > 0).all()
    assert ((y > lower) & (y < upper)).all()
    np.testing.assert_allclose(outputs.forward(y), z, atol=1e-12)
    for order in (1, 2):
        slope = (outputs.inverse(z + h, order - 1) - outputs.inverse(z - h, order - 1)) / (2 * h)
        np.testing.assert_allclose(outputs.inverse(z, order), slope, rtol=1e-6, atol=1e-8)


def test_values_and_derivatives_are_those_of_the_output(exact):
    x, y = POINTS[:20], lognormal(POINTS[:20])
    np.testing.assert_allclose(exact(x), y, rtol=1e-12)
    np.testing.assert_allclose(exact.gradient(x), y[:, None] * SLOPES, rtol=1e-11)
    hessian = y[:, None, None] * np.outer(SLOPES, SLOPES)
    np.testing.assert_allclose(exact.hessian(x), hessian, rtol=1e-10)
    assert exact.values.tolist() == [lognormal(point) for point in exact.nodes]
    assert (exact.transform, exact.doubts) == ("log", ())
    assert "Transform: log" in repr(exact)


def test_moments_and_indices_are_those_of_the_output(exact):
    law = stats.lognorm(np.linalg.norm(SLOPES))
    mean, variance, skewness, excess = law.stats("mvsk")
    np.testing.assert_allclose([exact.mean(), exact.variance()], [mean, variance], rtol=1e-9)
    np.testing.assert_allclose([exact.skewness(), exact.kurtosis()], [skewness, excess + 3], 0.05)
    first = np.expm1(SLOPES**2) / np.expm1(SLOPES @ SLOPES)
    np.testing.assert_allclose(exact.sobol().first_order, first, rtol=1e-8)
    np.testing.assert_allclose(exact.shapley(), first + (1 - first.sum()) / 2, rtol=1e-8)
    np.testing.assert_allclose(exact.history.mean[-2:], mean, rtol=1e-9)
    expansion = exact.expansion()
    found = expansion.basis(POINTS[:50]) @ expansion.coefficients
    np.testing.assert_allclose(found, lognormal(POINTS[:50]), rtol=1e-8)
    with pytest.raises(ValueError, match=r"study\.transform = None"):
        exact.quadrature_weights()


def test_an_output_of_many_decades_has_its_quantiles_from_40_runs():
    inputs = [stats.lognorm(0.5, scale=1e10), stats.norm(1.5e5, 1.5e4)]
    rate = la.fit(lambda x: x[0] * np.exp(-x[1] / 4988.4), inputs, budget=40, transform="log")
    law = stats.lognorm(np.hypot(0.5, 1.5e4 / 4988.4), scale=1e10 * np.exp(-1.5e5 / 4988.4))
    levels = [0.001, 0.05, 0.5, 0.95, 0.999]
    np.testing.assert_allclose(rate.quantile(levels), law.ppf(levels), rtol=0.005)
    np.testing.assert_allclose([rate.mean(), rate.std()], [law.mean(), law.std()], rtol=1e-6)
    assert rate.sample(10_000, rng=0).min() > 0
    low, high = rate.probability(below=law.ppf(0.05), n=10**5, rng=0).bounds
    assert 0.047 < low < 0.05 < high < 0.053
    with pytest.warns(la.AccuracyWarning, match="kurtosis do not settle"):
        rate.kurtosis()  # It is 1e16, from far beyond any sample.


@pytest.mark.parametrize(("size", "spread"), [(1e-200, 1.0), (1e120, 1.0), (1.0, 1e-6)])
def test_the_size_of_an_output_does_not_matter(size, spread):
    surrogate = la.fit(
        lambda x: size * np.exp(spread * x[0]), stats.uniform(), budget=40, transform="log"
    )
    assert surrogate.stop_reason == "converged"
    assert surrogate.mean() / size == pytest.approx(np.expm1(spread) / spread, rel=1e-10)


def test_errors_are_in_the_outputs_units(rough):
    errors = rough(POINTS) - bent(POINTS)
    rms = np.sqrt(np.mean(errors**2))
    many = np.random.default_rng(2).normal(size=(10**5, 2))  # The error is largest in the tails.
    assert 1 / 3 < rough.error_estimate / np.sqrt(np.mean((rough(many) - bent(many)) ** 2)) < 4
    assert 0.5 < np.sqrt(np.mean(rough.error(POINTS) ** 2)) / rough.error_estimate < 2
    assert rough.validate(POINTS, bent(POINTS)).rms_error == pytest.approx(rms)
    assert rough.relative_error == pytest.approx(rough.error_estimate / rough.std())
    assert rough.history.std[-3:] == pytest.approx(bent(POINTS).std(), rel=0.1)
    assert rough.probability(below=0, n=10**5, rng=0).bounds[1] < 1e-4


@pytest.mark.parametrize("tolerance", [{"atol": 0.5}, {"rtol": 0.01}])
def test_tolerances_are_in_the_outputs_units(tolerance):
    surrogate = la.fit(bent, NORMALS, budget=200, transform="log", **tolerance)
    allowed = tolerance.get("atol") or tolerance["rtol"] * surrogate.std()
    assert surrogate.stop_reason == "tolerance"
    assert surrogate.validate(POINTS, bent(POINTS)).rms_error < allowed
    assert allowed / 10 < surrogate.error_estimate < allowed


def test_noise_is_in_the_outputs_units():
    rng = np.random.default_rng(0)
    x = POINTS[:60]
    y = 100 * lognormal(x) * np.exp(0.05 * rng.normal(size=len(x)))
    with pytest.warns(la.AccuracyWarning, match="noise"):
        surrogate = la.fit_runs(x, y, NORMALS, transform="log")
    assert surrogate.noise == pytest.approx(5 * np.exp(SLOPES @ SLOPES), rel=0.3)
    assert surrogate.values.tolist() == y.tolist()


def test_each_named_output_has_its_own_transform(named):
    assert named.transform == ["log", "log", None, (2, 5), None]
    sample = named.sample(5000, rng=0)
    assert sample[:, 0].min() > 0 > sample[:, 1].max()
    assert 2 <= named["share"]([[-40.0, 0], [40, 0]]).min() <= sample[:, 3].min()
    assert named["share"].quantile(1) <= 5
    t, weights = special.roots_hermitenorm(80)
    mean = weights @ share(np.stack(np.meshgrid(t, t), axis=-1)) @ weights / (2 * np.pi)
    assert named["share"].mean() == pytest.approx(mean, rel=1e-5)
    assert named["plain"].transform is None
    assert named.variance()[4] == pytest.approx(1)
    assert named["rate"].quantile(0.5, n=2**14) == pytest.approx([1, -50, 0], rel=0.01)


def test_given_and_under_keep_the_transform(exact):
    fixed = exact.given({"a": 2.0})
    assert fixed.mean() == pytest.approx(np.exp(1.2 + 0.045), rel=1e-9)
    np.testing.assert_allclose(fixed.values, np.exp(1.2 + 0.3 * fixed.nodes[:, 0]))
    moved = exact.under({"b": stats.uniform()})
    assert moved.mean() == pytest.approx(np.exp(0.18) * np.expm1(0.3) / 0.3, rel=1e-9)
    assert moved.transform == "log"


def test_files_and_pickles_keep_the_transform(named, tmp_path):
    named.save(tmp_path / "named.leja")
    for again in (la.load(tmp_path / "named.leja"), pickle.loads(pickle.dumps(named))):
        assert again.transform == named.transform
        assert np.array_equal(again(POINTS[:9]), named(POINTS[:9]))
        assert np.array_equal(again.values, named.values)


def test_a_finished_study_is_seen_under_another_transform(tmp_path):
    study = la.LejaStudy(NORMALS, checkpoint=tmp_path / "study.leja")
    plain = study.run(lognormal, budget=30)
    study.transform = "log"
    assert la.load(tmp_path / "study.leja")([3, 3]) == pytest.approx(np.exp(2.7), rel=1e-10)
    assert la.LejaStudy(NORMALS, checkpoint=tmp_path / "study.leja").transform == "log"
    with pytest.raises(ValueError, match=r"between 0 and 1, but a run gave .* unchanged"):
        study.transform = (0, 1)
    study.transform = None
    assert (study.n_runs, study.surrogate()([3, 3])) == (30, plain([3, 3]))


def test_a_resumed_study_has_the_points_of_an_unbroken_one(rough, tmp_path):
    for budget in (25, 40):
        again = la.fit(bent, NORMALS, budget=budget, transform="log", checkpoint=tmp_path / "s")
    assert np.array_equal(again.nodes, rough.nodes)


def test_a_value_outside_the_range_is_an_error_that_keeps_the_run():
    calls = []

    def model(x):
        calls.append(x)
        return 2 + x[0] + x[1]

    with pytest.raises(ValueError, match=r"between 0 and inf, but a run gave -.*no run is") as info:
        la.fit(model, NORMALS, budget=50, transform="log")
    study = info.value.study
    assert (study.n_runs, study.failures) == (len(calls), ())
    with pytest.raises(ValueError, match="strictly between"):
        study.surrogate()
    study.transform = None
    assert study.run(model, budget=50).variance() == pytest.approx(2)
    assert study.n_runs == len(calls)

    told = la.LejaStudy(NORMALS, transform=(0, 1))
    with pytest.raises(ValueError, match="a run gave 1"):
        told.tell(told.ask(2), [0.5, 1.0])
    assert told.n_runs == 2


@pytest.mark.parametrize(
    ("transform", "output", "message"),
    [
        ("sqrt", 1.0, "transform must be None, 'log'"),
        (np.log, 1.0, "transform must be None, 'log'"),
        ((1, 0), 1.0, "low < high"),
        ((0, np.nan), 1.0, "low < high"),
        ({0: "log"}, 1.0, "names of outputs"),
        ({"u": "log"}, 1.0, "have no names"),
        ({"u": "log"}, {"v": 1.0}, "key 'u', but the outputs are 'v'"),
        ("log", 1j, "real outputs"),
    ],
)
def test_a_bad_transform_is_named(transform, output, message):
    with pytest.raises((TypeError, ValueError), match=message):
        la.fit(lambda x: output, NORMALS, budget=5, transform=transform)


def test_an_event_is_refused_with_a_transform():
    with pytest.raises(ValueError, match="both an event and a transform"):
        la.estimate_probability(lognormal, NORMALS, above=9, budget=30, transform="log")


def test_moments_are_sampled_where_no_expansion_converges():
    inputs = [stats.uniform(-1, 2)] * 6
    surrogate = la.fit(
        lambda x: special.expit(6 * x.sum() - 14), inputs, budget=30, transform=(0, 1)
    )
    x = stats.qmc.Sobol(6, scramble=False).random(2**17) * 2 - 1
    y = special.expit(6 * x.sum(axis=1) - 14)
    np.testing.assert_allclose([surrogate.mean(), surrogate.std()], [y.mean(), y.std()], 0.01)
    with pytest.warns(la.AccuracyWarning, match="misses the transformed surrogate"):
        surrogate.sobol()
    with pytest.raises(ValueError, match="none was found"):
        surrogate.expansion()


def test_a_variance_that_is_infinite_only_in_own_units_is_doubted():
    with pytest.warns(la.AccuracyWarning, match="not settle .* rely on quantiles"):
        wild = la.fit(lambda x: np.exp(0.4 * x[0] ** 2), stats.norm(), budget=30, transform="log")
    assert wild.quantile(0.5) == pytest.approx(np.exp(0.4 * stats.chi2(1).median()), rel=1e-4)
