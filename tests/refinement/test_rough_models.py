import zlib

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters._doubts import MOMENTS

CENTRED = stats.uniform(-1, 2)


def noise(x):
    return np.array([np.random.default_rng(zlib.crc32(row.tobytes())).normal() for row in x])


def exponential(x):
    return np.exp(x @ [1.0, 0.3, 0.2][: x.shape[1]])


@pytest.mark.parametrize("decimals", [6, 3])
def test_a_rounded_model_stops_at_the_noise(decimals, rms_error, expecting):
    def rounded(x):
        return np.round(exponential(x), decimals)

    with expecting("noise", "tolerance"):
        surrogate = la.fit(rounded, CENTRED, budget=300, rtol=1e-10, vectorized=True)
    assert surrogate.stop_reason == "noise"
    assert surrogate.n_runs < 60
    assert surrogate.mean() == pytest.approx(np.sinh(1), abs=10.0**-decimals)
    with expecting(maybe=["slow", "noise"]):
        earlier = [la.fit(rounded, CENTRED, budget=n, vectorized=True) for n in range(4, 20, 3)]
    best = min(rms_error(other, exponential, [CENTRED]) for other in earlier)
    assert rms_error(surrogate, exponential, [CENTRED]) < 1.5 * best


def test_faint_noise_ends_the_study(rms_error, expecting):
    laws = [CENTRED, stats.norm()]
    with expecting("noise"):
        surrogate = la.fit(
            lambda x: exponential(x) + 1e-7 * noise(x), laws, budget=2000, vectorized=True
        )
    error = rms_error(surrogate, exponential, laws)
    assert (surrogate.stop_reason, surrogate.n_runs < 200) == ("noise", True)
    assert error < 2e-7
    assert error / 3 < surrogate.error_estimate < 10 * error
    assert surrogate.quadrature_weights() @ surrogate.values == pytest.approx(surrogate.mean())


def noisy(x):
    return exponential(x) + 0.02 * noise(x)


def test_loud_noise_is_measured_and_averaged_out(rms_error, expecting):
    with expecting("noise"):
        surrogate = la.fit(noisy, [CENTRED] * 2, budget=200, vectorized=True)
    error = rms_error(surrogate, exponential, [CENTRED] * 2)
    assert (surrogate.stop_reason, surrogate.estimator) == ("budget", "regression")
    assert surrogate.noise == pytest.approx(np.std(0.02 * noise(surrogate.nodes)), rel=0.15)
    assert error < 0.02 / 3
    assert error / 3 < surrogate.error_estimate < 3 * error


@pytest.mark.parametrize(("atol", "reason"), [(0.015, "tolerance"), (1e-4, "noise")])
def test_under_noise_a_tolerance_is_met_or_given_up_early(
    atol, reason, rms_error, tmp_path, expecting
):
    path = tmp_path / "study.leja"
    with expecting("noise", *(["tolerance"] if reason == "noise" else [])):
        surrogate = la.fit(
            noisy, [CENTRED] * 2, budget=400, atol=atol, checkpoint=path, vectorized=True
        )
    assert surrogate.stop_reason == la.load(path).stop_reason == reason
    assert surrogate.n_runs < 150
    assert rms_error(surrogate, exponential, [CENTRED] * 2) < (atol if atol > 1e-3 else 0.02)


def test_interpolation_by_choice_stops_at_the_noise_and_says_what_it_is():
    with pytest.warns(la.AccuracyWarning, match="interpolant passes through the runs"):
        surrogate = la.fit(noisy, CENTRED, budget=200, vectorized=True, estimator="interpolation")
    assert surrogate.stop_reason == "noise"
    np.testing.assert_allclose(surrogate(surrogate.nodes), surrogate.values)


def test_noise_in_one_output_does_not_cost_the_other(rms_error, expecting):
    def clean(x):
        return np.column_stack([exponential(x), np.cos(x[:, 0] + x[:, 1])])

    laws = [CENTRED] * 2
    with expecting("noise"):
        surrogate = la.fit(
            lambda x: clean(x) + np.outer(noise(x), [1e-4, 0]), laws, budget=600, vectorized=True
        )
    assert surrogate.stop_reason == "noise"
    assert (rms_error(surrogate, clean, laws) < [1e-4, 1e-12]).all()
    assert surrogate.noise[1] == 0


def crease(x):
    return np.abs(x.sum(axis=1) - 0.3)


def test_a_rough_model_turns_to_regression_and_says_why(rms_error, expecting):
    laws = [CENTRED] * 3
    with expecting("slow", maybe=["large_error"]):
        plain = la.fit(crease, laws, budget=120, estimator="interpolation", vectorized=True)
    with expecting(maybe=["slow"]):
        surrogate = la.fit(crease, laws, budget=120, vectorized=True)
    assert (plain.estimator, surrogate.estimator) == ("interpolation", "regression")
    assert rms_error(surrogate, crease, laws) < rms_error(plain, crease, laws) / 2
    assert (surrogate.noise, len(surrogate.nodes), len(surrogate.check_points)) == (0, 120, 0)
    assert 60 < (surrogate.indices[:, 0] < 0).sum() < 110
    assert "runs that neither fit had seen" in repr(surrogate)


def test_a_study_that_has_turned_resumes_to_the_same_runs(tmp_path, expecting):
    options = {"distribution": [CENTRED] * 2, "rtol": 1e-3}
    with expecting("tolerance", "slow"):
        whole = la.fit(crease, budget=70, vectorized=True, **options)
    for budget in (23, 41, 70):
        with expecting("tolerance", maybe=["slow"]):
            parts = la.fit(
                lambda x: crease(x[None])[0], budget=budget, checkpoint=tmp_path / "s", **options
            )
    np.testing.assert_array_equal(parts.nodes, whole.nodes)
    assert parts.mean() == whole.mean()


@pytest.mark.parametrize("options", [{"strategy": "surplus"}, {"initial": la.total_degree(2, 8)}])
def test_the_published_algorithm_and_a_fixed_grid_interpolate(options, expecting):
    x = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    with expecting("slow", maybe=["large_error"]):
        surrogate = la.fit(
            crease, [CENTRED] * 2, budget=45, data=(x, crease(x)), vectorized=True, **options
        )
    assert (surrogate.estimator, len(surrogate.nodes)) == ("interpolation", 45)


def test_the_estimator_can_be_changed_without_a_run():
    study = la.LejaStudy([CENTRED] * 2)
    first = study.run(exponential, budget=30, vectorized=True)
    study.estimator = "regression"
    second = study.surrogate()
    assert (first.estimator, second.estimator, second.n_runs) == ("interpolation", "regression", 30)
    assert second.mean() == pytest.approx(first.mean(), rel=1e-4)
    with pytest.raises(ValueError, match=r"estimator must be.*got 'kriging'"):
        study.estimator = "kriging"


def test_a_polynomial_that_starts_slowly_returns_to_the_grid():
    surrogate = la.fit(lambda x: (x.sum() - 1.5) ** 4, [stats.uniform()] * 3, budget=300)
    assert (surrogate.stop_reason, surrogate.estimator) == ("converged", "interpolation")
    assert surrogate.n_runs < 120


def test_a_slow_grid_keeps_its_runs_where_a_regression_is_slower_still(rms_error, expecting):
    def product(x):
        return np.prod(x ** [1, -1, 2, -0.5, 1, 0.5], axis=1)

    laws = [stats.lognorm(0.3)] * 6
    with expecting(maybe=["slow", "tails"]):
        default, plain = (
            la.fit(product, laws, budget=200, estimator=estimator, vectorized=True)
            for estimator in ("auto", "interpolation")
        )
    assert default.estimator == "interpolation"
    assert rms_error(default, product, laws) < 1.3 * rms_error(plain, product, laws)


def test_a_run_on_a_sharp_peak_in_a_corner_does_not_spoil_the_bulk(expecting):
    def peak(x):
        return (1 + x @ [8, 6, 5, 4]) ** -5.0

    with expecting("large_error"):
        surrogate = la.fit(peak, [stats.uniform()] * 4, budget=300, vectorized=True)
    x = np.random.default_rng(0).random((200_000, 4))
    assert surrogate.values.max() == 1
    assert surrogate.std() > 0
    assert surrogate.validate(x, peak(x)).relative_error < 1


def test_two_runs_on_a_peak_do_not_vouch_for_each_other(expecting):
    def peak(x):
        return np.exp(9 * (x.prod(axis=1) - 1))

    # Cross-validation alone claims the tolerance after 109 runs, with five times that error.
    with expecting("tolerance", maybe=["large_error"]):
        surrogate = la.fit(peak, [stats.uniform()] * 3, budget=120, rtol=0.2, vectorized=True)
    assert surrogate.stop_reason == "budget"


def test_fast_oscillation_is_no_noise():
    surrogate = la.fit(lambda x: np.sin(40 * x[0]), CENTRED, budget=200)
    assert surrogate.stop_reason == "converged"
    assert surrogate.variance() == pytest.approx(0.5 - np.sin(80) / 160)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (lambda x: abs(x[1] - 0.3) + np.exp(x[0] * x[2]), {"x1"}),
        (lambda x: (x[0] + x[2] > 0.2) + x[1], {"x0", "x2"}),
        (lambda x: 1e-3 * abs(x[2] + 0.4) + np.exp(x[0]) + x[1], {"x2"}),
    ],
)
def test_kinks_and_jumps_are_named(model, named):
    with pytest.warns(la.AccuracyWarning, match="slow|cannot be trusted yet"):
        surrogate = la.fit(model, [CENTRED] * 3, budget=200)
    assert surrogate.stop_reason == "budget"
    (slow,) = (doubt for doubt in surrogate.doubts if doubt.kind == "slow")
    assert {name for name in ("x0", "x1", "x2") if name in slow.text} == named


@pytest.mark.parametrize(
    ("law", "settled"),
    [(stats.cauchy(), 0), (stats.t(2), 1), (stats.t(3), 2), (stats.lognorm(0.5), 4)],
)
def test_moments_that_do_not_exist_are_noticed(law, settled, expecting):
    with expecting(*(["moments"] if settled < 2 else [])):
        surrogate = la.fit(lambda x: x[:, 0], law, budget=30, vectorized=True)
    kinds = [finding.kind for finding in surrogate._data.diagnosis.of(*MOMENTS)]
    assert kinds == list(MOMENTS[settled:][:1])
