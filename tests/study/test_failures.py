import itertools
import threading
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


def test_a_wide_round_from_a_failing_start_does_not_end_the_study():
    def model(x):
        return np.nan if x[0] > 0.4 else np.exp(x.sum())

    surrogate = fit_with_failures(model, CUBE, budget=250, batch_size=16)
    assert surrogate.n_runs == 250
    assert surrogate([0.2, 0.3, 0.9]) == pytest.approx(np.exp(1.4), rel=1e-3)


def test_a_small_budget_of_failures_raises_too(inputs):
    with pytest.raises(la.ModelError, match=r"(?s)first 2 runs.*NaN"):
        la.fit(lambda x: np.nan, inputs, budget=2)


@pytest.mark.parametrize(
    ("fault", "down_at", "batch_size"),
    [(OSError("no licence"), 31, None), (np.nan, 49, None), (np.nan, 31, 8)],
)
def test_an_outage_costs_no_budget(recorder, inputs, path, assert_same, fault, down_at, batch_size):
    outage, options = recorder(dict.fromkeys(range(down_at, 99), fault)), {"batch_size": batch_size}
    for _ in range(2):
        with pytest.raises(la.ModelError, match=r"(?s)out of service.*(no licence|NaN)"):
            la.fit(outage, inputs, budget=50, checkpoint=path, **options)
        stored = la.LejaStudy.load(path)
        assert (stored.n_runs, stored.failures) == (down_at - 1, ())
    mended = recorder()
    resumed = la.fit(mended, inputs, budget=50, checkpoint=path, **options)
    assert len(mended.calls) == 51 - down_at
    assert_same(resumed, la.fit(recorder(), inputs, budget=50, **options))


def test_a_run_that_outlasts_the_start_of_an_outage_is_kept(model, inputs):
    order, is_down = itertools.count(), threading.Event()

    def server(x):
        turn = next(order)
        if turn == 10:
            assert is_down.wait(30)
        if turn == 13:
            is_down.set()
        return model(x) if turn <= 10 else np.nan

    with pytest.raises(la.ModelError, match="out of service") as caught:
        la.fit(server, inputs, budget=60, workers=2)
    assert (caught.value.study.n_runs, caught.value.study.failures) == (11, ())
    assert caught.value.study.run(model, budget=40).n_runs == 40


def test_an_outage_leaves_an_event_and_outside_points_as_they_were(recorder, model, inputs):
    study = la.LejaStudy(inputs, la.Event(above=0.8))
    points = study.ask(20)
    study.tell(points[:4], [*model(points[:3]), np.nan])
    with pytest.raises(la.ModelError, match="out of service"):
        study.run(lambda x: 1 / 0, budget=99)
    assert (study.n_runs, len(study.failures)) == (4, 1)
    np.testing.assert_array_equal(study.ask(5), points[4:9])


def test_the_models_own_streak_costs_few_control_runs_and_halts(recorder, inputs, path):
    def fails_anywhere_new(x):
        calls.append(tuple(x))
        return recorder.exact(x) if calls[-1] in calls[:30] else np.nan

    calls = []
    stopped = fit_with_failures(fails_anywhere_new, inputs, budget=99, checkpoint=path)
    assert stopped.stop_reason == la.load(path).stop_reason == "failures"
    assert stopped.n_runs < len(calls) <= stopped.n_runs + 3
    count = len(calls)
    fit_with_failures(fails_anywhere_new, inputs, budget=99, checkpoint=path)
    assert len(calls) == count
    again = fit_with_failures(recorder(), inputs, budget=100, checkpoint=path)
    assert (again.stop_reason, again.n_runs) == ("budget", 100)


def test_one_stray_failure_of_a_control_run_is_no_outage(recorder, inputs):
    surrogate = fit_with_failures(recorder(dict.fromkeys(range(21, 27), np.nan)), inputs, budget=50)
    assert (surrogate.n_runs, len(surrogate.failures)) == (50, 5)


@pytest.mark.parametrize("workers", [None, 3])
def test_retry_failures_runs_every_failed_point_again(recorder, inputs, path, workers):
    options = {"budget": 40, "checkpoint": path}
    fit_with_failures(recorder(dict.fromkeys([9, 20, 40], np.nan)), inputs, **options)
    partly = recorder({1: np.nan})
    left = fit_with_failures(partly, inputs, **options, retry_failures=True, workers=workers)
    assert (len(partly.calls), len(left.failures)) == (3, 1)
    mended = la.fit(recorder(), inputs, **options, retry_failures=True)
    assert (mended.n_runs, mended.failures, la.load(path).failures) == (40, (), ())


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


@pytest.mark.parametrize("options", [{}, {"strategy": "surplus"}, {"batch_size": 4}])
def test_a_singularity_in_a_failing_tail_does_not_blow_up_the_statistics(options, expecting):
    def model(x):
        return np.sqrt(x[0]) * x[1] if x[0] >= 0 else np.nan

    with expecting("failures"):
        surrogate = la.fit(model, [stats.norm(5, 1), stats.uniform()], budget=80, **options)
    assert surrogate.variance() == pytest.approx(5 / 3 - 1.112210**2, rel=1e-3)


def test_an_absurdly_large_output_is_a_failure():
    surrogate = fit_with_failures(lambda x: 1e300 if x[0] > 0.98 else x.sum(), CUBE, budget=50)
    assert "rescale" in surrogate.failures[0].cause
    assert surrogate.mean() == pytest.approx(1.5)
