import zlib

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters.comparison import problem

CUBE = [stats.uniform()] * 3


def fit_with_failures(*arguments, **options):
    with pytest.warns(la.FailedRunWarning, match="continue the model smoothly") as caught:
        surrogate = la.fit(*arguments, **options)
    (warning,) = [w for w in caught if w.category is la.FailedRunWarning]
    assert f"{len(surrogate.failures)} of {surrogate.n_runs} model runs" in str(warning.message)
    return surrogate


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
@pytest.mark.parametrize("batch_size", [None, 8])
def test_reference_case_of_nan_near_a_bound(strategy, batch_size):
    surrogate = fit_with_failures(
        lambda x: np.nan if x[0] > 0.98 else x.sum(),
        CUBE,
        budget=60,
        strategy=strategy,
        batch_size=batch_size,
    )
    assert surrogate.mean() == pytest.approx(1.5, abs=1e-10)
    assert surrogate.variance() == pytest.approx(0.25, abs=1e-10)
    assert all(failure.point[0] > 0.98 for failure in surrogate.failures)


@pytest.mark.filterwarnings("ignore::leja_adapters.AccuracyWarning")
@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_x_log_x_is_refined_past_its_failure_at_zero(strategy):
    def model(x):
        with np.errstate(divide="ignore", invalid="ignore"):
            return x[0] * np.log(x[0])

    surrogate = fit_with_failures(model, stats.uniform(), budget=30, strategy=strategy)
    assert [failure.point.tolist() for failure in surrogate.failures] == [[0.0]]
    assert surrogate.mean() == pytest.approx(-1 / 4, abs=1e-4)
    assert surrogate.variance() == pytest.approx(2 / 27 - 1 / 16, abs=1e-4)


def test_a_model_that_fails_at_both_bounds_of_many_inputs_is_still_fitted():
    def model(x):
        return x.sum() if np.all((x > 0) & (x < 1)) else np.inf

    surrogate = fit_with_failures(model, [stats.uniform()] * 20, budget=200)
    assert surrogate.stop_reason != "failures"
    assert surrogate.variance() == pytest.approx(20 / 12)


@pytest.mark.parametrize("seed", range(4))
def test_three_percent_of_stray_failures_cost_little(seed):
    column = problem("steel_column")

    def flaky(x):
        lot = np.random.default_rng([seed, zlib.crc32(x.tobytes())]).random()
        return np.nan if lot < 0.03 else column.model(x)

    clean = la.fit(column.model, column.distribution, budget=300)
    hit = fit_with_failures(flaky, column.distribution, budget=300)
    rng = np.random.default_rng(0)
    x = np.column_stack([law.rvs(20_000, random_state=rng) for law in column.distribution])
    y = column.model(x)
    assert np.linalg.norm(hit(x) - y) < 3 * np.linalg.norm(clean(x) - y)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (RuntimeError("diverged"), "RuntimeError: diverged"),
        (np.nan, "The output is NaN"),
        (np.ma.masked, "The output is NaN"),
        (-np.inf, "The output is infinite"),
    ],
)
@pytest.mark.parametrize("run", [1, 9])
def test_a_failure_is_listed_and_counts_in_the_budget(recorder, inputs, fault, cause, run):
    model = recorder({run: fault})
    surrogate = fit_with_failures(model, inputs, budget=40)
    (failure,) = surrogate.failures
    assert (tuple(failure.point), failure.cause) == (model.calls[run - 1], cause)
    assert ("raise fault" in failure.traceback) == isinstance(fault, Exception)
    assert len(model.calls) == len(set(model.calls)) == surrogate.n_runs == 40


@pytest.mark.parametrize("options", [{}, {"workers": 4}, {"vectorized": True, "batch_size": 4}])
def test_a_broken_model_raises_with_its_traceback_and_spoils_no_checkpoint(
    model, inputs, path, assert_same, options
):
    def broken(x):
        return {}["mesh"]

    with pytest.raises(la.ModelError, match=r'(?s)in broken.*\{\}\["mesh"\].*KeyError') as caught:
        la.fit(broken, inputs, budget=500, checkpoint=path, **options)
    assert isinstance(caught.value.__cause__, KeyError)
    assert caught.value.study.n_runs <= (16 if options else 10)
    mended = la.fit(model, inputs, budget=30, checkpoint=path, batch_size=4)
    assert_same(mended, la.fit(model, inputs, budget=30, batch_size=4))


@pytest.mark.filterwarnings("ignore:The nodes of input .x0. ran out")  # 60% of it is extrapolated
def test_a_wide_round_from_a_failing_start_does_not_end_the_study():
    def model(x):
        return np.nan if x[0] > 0.4 else np.exp(x.sum())

    surrogate = fit_with_failures(model, CUBE, budget=250, batch_size=16)
    assert surrogate.n_runs == 250
    assert surrogate([0.2, 0.3, 0.9]) == pytest.approx(np.exp(1.4), rel=1e-3)


def test_a_small_budget_of_failures_raises_too(inputs):
    with pytest.raises(la.ModelError, match=r"(?s)first 2 runs.*NaN"):
        la.fit(lambda x: np.nan, inputs, budget=2)


def test_an_outage_stops_the_study_and_can_be_undone(recorder, inputs, path, assert_same):
    outage = recorder({run: OSError("no licence") for run in range(31, 500)})
    stopped = fit_with_failures(outage, inputs, budget=400, checkpoint=path)
    assert stopped.stop_reason == la.load(path).stop_reason == "failures"
    assert stopped.n_runs < 60
    assert_same(fit_with_failures(outage, inputs, budget=400, checkpoint=path), stopped)
    assert len(outage.calls) == stopped.n_runs

    assert la.LejaStudy(inputs, checkpoint=path).retry_failures() == len(stopped.failures)
    mended = la.fit(recorder(), inputs, budget=80, checkpoint=path)
    assert_same(mended, la.fit(recorder(), inputs, budget=80))


def test_a_larger_budget_goes_on_after_too_many_failures(recorder, inputs, path):
    outage = recorder(dict.fromkeys(range(31, 58), np.nan))
    assert fit_with_failures(outage, inputs, budget=99, checkpoint=path).stop_reason == "failures"
    again = fit_with_failures(outage, inputs, budget=100, checkpoint=path)
    assert (again.stop_reason, again.n_runs) == ("budget", 100)


def test_retrying_by_hand_asks_the_failed_points_again(model, inputs):
    study = la.LejaStudy(inputs)
    points = study.ask(8)
    study.tell(points[:4], model(points[:4]))
    study.tell(points[4:7], [np.nan] * 3)
    assert study.retry_failures() == 3
    assert study.retry_failures() == 0
    np.testing.assert_array_equal(study.pending, points[7:])
    np.testing.assert_array_equal(study.ask(3), points[4:7])
    study.tell(points[4], np.nan)
    study.ask()
    with pytest.raises(ValueError, match="Tell their results first"):
        study.retry_failures()


@pytest.mark.parametrize(
    ("fault", "error"), [(ZeroDivisionError(), ZeroDivisionError), (np.nan, la.ModelError)]
)
def test_raise_leaves_the_point_to_be_run_again(recorder, inputs, assert_same, fault, error):
    with pytest.raises(error) as caught:
        la.fit(recorder({12: fault}), inputs, budget=30, on_failure="raise")
    assert "Finished runs: 11." in caught.value.__notes__[-1]
    resumed = caught.value.study.run(recorder(), budget=30)
    assert_same(resumed, la.fit(recorder(), inputs, budget=30))


def test_a_vectorised_call_that_raises_is_repeated_row_by_row(model, inputs, assert_same):
    def raising(x):
        if (x[:, 1] > 0.98).any():
            raise FloatingPointError
        return model(x)

    def marking(x):
        return np.where(x[:, 1] > 0.98, np.nan, model(x))

    options = {"budget": 40, "vectorized": True, "batch_size": 8}
    assert_same(*(fit_with_failures(f, inputs, **options) for f in (raising, marking)))


@pytest.mark.filterwarnings("ignore::leja_adapters.LejaWarning")
@pytest.mark.parametrize("options", [{}, {"strategy": "surplus"}, {"batch_size": 4}])
def test_a_singularity_in_a_failing_tail_does_not_blow_up_the_statistics(options):
    def model(x):
        return np.sqrt(x[0]) * x[1] if x[0] >= 0 else np.nan

    surrogate = la.fit(model, [stats.norm(5, 1), stats.uniform()], budget=80, **options)
    assert surrogate.variance() == pytest.approx(5 / 3 - 1.112210**2, rel=1e-3)


def test_an_absurdly_large_output_is_a_failure():
    surrogate = fit_with_failures(lambda x: 1e300 if x[0] > 0.98 else x.sum(), CUBE, budget=50)
    assert "rescale" in surrogate.failures[0].cause
    assert surrogate.mean() == pytest.approx(1.5)
