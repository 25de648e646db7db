import csv
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from scipy.stats import qmc

import leja_adapters as la
from leja_adapters.comparison import PAPER_BUDGETS, Problem, borehole, compare, fit_lar

SQUARE = [stats.uniform()] * 2
MEAN = (np.e - 1) * np.log(1.5)
SMALL = {"budgets": [8, 20], "test_size": 64}


def smooth(x):
    return np.exp(x[..., 0]) / (2 + x[..., 1])


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points += np.atleast_2d(x).tolist()
        return self.function(x)


def never(x):
    pytest.fail("The model must not be run.")


@pytest.fixture(scope="module")
def plain():
    return compare(smooth, SQUARE, **SMALL)


def test_the_default_budgets_are_the_papers():
    assert len(PAPER_BUDGETS) == 19
    assert np.diff((0, *PAPER_BUDGETS)).tolist() == [10] * 10 + [100] * 9


@pytest.mark.tolerates("large_error")
def test_each_figure_is_that_of_a_separate_fit(plain):
    x, y = plain.test_data
    points = qmc.Sobol(2, scramble=False).random(32)[1:]
    for b, budget in enumerate(plain.budgets):
        fits = {s: la.fit(smooth, SQUARE, budget=budget, strategy=s) for s in ("auto", "surplus")}
        fits["lar"] = fit_lar(points[:budget], smooth(points[:budget]), SQUARE)
        for method, fit in fits.items():
            curve = plain[method]
            assert curve.rms_error[b] == pytest.approx(np.sqrt(np.mean((fit(x) - y) ** 2)))
            assert curve.mean_error[b] == pytest.approx(abs(fit.mean() / plain.reference_mean - 1))
            assert (curve.runs[b], curve.terms[b]) == (budget, len(fit.indices))


@pytest.mark.parametrize("vectorized", [False, True])
def test_runs_are_counted_and_reused_between_budgets_and_baselines(vectorized, plain):
    model = Counted(smooth)
    methods = ["auto", "surplus", "lar", "lar-isotropic", "openturns", "kriging"]
    result = compare(model, SQUARE, methods=methods, vectorized=vectorized, **SMALL)
    assert result.model_runs == {"auto": 20, "surplus": 20, "designs": 20, "test": 64, "mean": 64}
    assert len(model.points) == 188
    for method in plain.curves:
        np.testing.assert_allclose(result[method].rms_error, plain[method].rms_error, rtol=1e-6)


def test_the_models_time_is_not_in_the_fit_time(monkeypatch):
    model = Counted(smooth)
    monkeypatch.setattr("time.thread_time", lambda: 1000.0 * len(model.points))
    result = compare(model, SQUARE, **SMALL)
    assert not any(curve.fit_time.any() for curve in result.curves.values())


def test_the_reference_mean_knows_its_own_error():
    options = {"budgets": [1], "methods": ["surplus"], "test_size": 1, "mean_size": 1024}
    results = [compare(smooth, SQUARE, vectorized=True, seed=s, **options) for s in range(12)]
    errors = np.array([result.reference_mean - MEAN for result in results])
    stated = np.array([result.reference_uncertainty for result in results])
    assert 0.4 < np.sqrt(np.mean(errors**2) / np.mean(stated**2)) < 2
    assert stated.max() < 0.2 * 0.22 / 1024**0.5, "far below the error of random points"


def test_errors_below_the_floor_are_shown_as_such():
    result = compare(smooth, SQUARE, mean=MEAN, mean_uncertainty=MEAN * 1e-3, **SMALL)
    assert "<1.0e-03" in result.table()
    assert "mean" not in result.model_runs


def test_the_users_test_data_replace_all_extra_runs(plain):
    model = Counted(smooth)
    x, y = plain.test_data
    result = compare(model, SQUARE, budgets=[8, 20], test_data=(x, y[:, None]))
    assert len(model.points) == 60
    np.testing.assert_allclose(result["lar"].rms_error, plain["lar"].rms_error)
    assert result.reference_mean == pytest.approx(y.mean())
    assert result.reference_uncertainty == pytest.approx(stats.sem(y))


def test_repeats_give_a_median_and_a_range():
    result = compare(smooth, SQUARE, repeats=3, **SMALL)
    errors = np.array([curve.rms_error for curve in result["lar"].repeats])
    assert len(np.unique(errors)) == 6
    np.testing.assert_array_equal(result["lar"].rms_error, np.median(errors, axis=0))
    assert (result.model_runs["designs"], result["auto"].repeats) == (60, ())
    assert f"({errors[:, 0].min():.1e} to {errors[:, 0].max():.1e})" in result.table()


def test_a_study_that_stops_early_is_not_charged_the_budget():
    model = Counted(lambda x: x[0] + x[1])
    result = compare(model, SQUARE, budgets=[3, 200, 400], methods=["auto"], test_size=16, mean=1)
    curve = result["auto"]
    assert curve.runs[1] == curve.runs[2] == len(model.points) - 16 < 200
    assert curve.stop_reasons == ("budget", "converged", "converged")
    assert f"stopped after {curve.runs[-1]} runs: converged" in str(result)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("raises", [False, True])
def test_failed_runs_count_and_are_left_out(vectorized, raises):
    def function(x):
        if raises and np.any(x[..., 0] > 0.9):
            raise ArithmeticError("diverged")
        return np.where(x[..., 0] > 0.9, np.nan, smooth(x))

    model = Counted(function)
    with pytest.warns(la.FailedRunWarning, match="diverged" if raises else "NaN") as caught:
        result = compare(model, SQUARE, budgets=[40], test_size=128, vectorized=vectorized)
    assert len(caught) == 1
    assert sum(result.model_runs.values()) == len(model.points)
    assert result.surrogates["lar"].n_runs == np.sum(
        qmc.Sobol(2, scramble=False).random(64)[1:41, 0] <= 0.9
    )
    assert result.test_data[0][:, 0].max() <= 0.9
    assert all(curve.rms_error[0] < 1e-3 for curve in result.curves.values())
    assert abs(result.reference_mean - MEAN) < result.reference_uncertainty


def test_a_budget_without_a_good_run_has_no_error():
    def model(x):
        return np.nan if abs(x[0] - 0.5) < 0.1 else smooth(x)

    with pytest.warns(la.FailedRunWarning, match="model runs failed"):
        result = compare(model, SQUARE, budgets=[1, 30], test_size=32)
    for curve in result.curves.values():
        assert np.isnan(curve.rms_error).tolist() == [True, False]
    assert "nan" not in str(result)


@pytest.mark.parametrize("methods", [["auto"], ["lar"]])
def test_a_broken_model_stops_soon_with_its_traceback(methods):
    model = Counted(lambda x: x[5])
    with pytest.raises(la.ModelError, match="IndexError"):
        compare(model, SQUARE, methods=methods)
    assert len(model.points) <= 40


def test_an_interruption_keeps_the_finished_runs():
    def function(x):
        if len(model.points) > 70:
            raise KeyboardInterrupt
        return smooth(x)

    model = Counted(function)
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(model, SQUARE, **SMALL)
    x, y = caught.value.runs
    assert sorted(x.tolist()) == sorted(model.points[:70])
    np.testing.assert_allclose(y, smooth(x))


def test_a_model_may_overwrite_its_argument(plain):
    def model(x):
        value = smooth(x)
        x[:] = 0
        return value

    result = compare(model, SQUARE, **SMALL)
    np.testing.assert_allclose(result["lar"].rms_error, plain["lar"].rms_error)


def test_an_openturns_function_with_named_outputs(plain):
    function = ot.SymbolicFunction(["a", "b"], ["exp(a) / (2 + b)", "1e6 * sin(a * b)"])
    function.setOutputDescription(["first", "second"])
    result = compare(function, ot.JointDistribution([ot.Uniform(0, 1)] * 2), **SMALL)
    assert function.getEvaluationCallsNumber() == sum(result.model_runs.values())
    np.testing.assert_allclose(result["lar"].rms_error[:, 0], plain["lar"].rms_error, rtol=1e-5)
    worst = (result["lar"].rms_error[-1] / result.test_data[1].std(axis=0)).max()
    assert f"{worst:.1e}" in result.table()
    assert f"{result['lar'].rms_error[-1, 1]:.1e}" in result.table("second")
    with pytest.raises(ValueError, match="'third'"):
        result.table("third")


def test_zero_mean_constant_and_complex_outputs():
    def model(x):
        return [np.exp(2j * np.pi * x[0]), 0, 5]

    result = compare(model, SQUARE, budgets=[30], test_size=256, mean=[0, 0, 5])
    assert np.all(result["lar"].mean_error < 1e-6)
    assert "cannot be told from 0" in str(result)


def test_threads_and_processes_run_the_same_designs(plain):
    with ProcessPoolExecutor(2) as pool:
        results = [compare(borehole, executor=pool, **SMALL), compare(borehole, workers=2, **SMALL)]
    serial = compare(borehole, **SMALL)
    for result in results:
        assert result.model_runs == serial.model_runs
        np.testing.assert_allclose(result["lar"].rms_error, serial["lar"].rms_error)


def test_a_problem_brings_its_mean_only_under_its_own_law():
    problem = Problem("smooth", smooth, SQUARE, ("a", "b"), mean=MEAN)
    own = compare(problem, **SMALL)
    assert (own.reference_mean, own.surrogates["auto"].input_names) == (MEAN, ("a", "b"))
    assert compare(problem, [stats.uniform(1, 1)] * 2, **SMALL).reference_mean > 1


def test_csv_has_every_figure_and_no_formula(tmp_path):
    result = compare(smooth, SQUARE, repeats=2, name="=1+1<b>", **SMALL)
    result.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8
    assert {row["problem"] for row in rows} == {"'=1+1<b>"}
    assert float(rows[-1]["rms_error"]) == result["lar"].repeats[1].rms_error[1]
    assert "1+1&lt;b&gt;" in result._repr_html_()


def test_a_result_pickles(plain):
    assert str(pickle.loads(pickle.dumps(plain))) == str(plain)


def test_progress_shows_only_when_asked_for_or_watched(capsys):
    compare(smooth, SQUARE, **SMALL)
    assert capsys.readouterr() == ("", "")
    compare(smooth, SQUARE, progress=True, **SMALL)
    assert "smooth, test runs" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"budgets": []}, ValueError, "budgets is empty"),
        ({"budgets": [10, 0]}, ValueError, "budgets must be at least 1"),
        ({"budgets": [2.5]}, ValueError, "whole number"),
        ({"methods": ["splines"]}, ValueError, "'splines'"),
        ({"methods": ["kriging"], "budgets": [5000]}, ValueError, "up to 2,000"),
        ({"repeats": 0}, ValueError, "repeats"),
        ({"test_size": 1e12}, ValueError, "past the limit"),
        ({"test_data": np.zeros((5, 3))}, TypeError, "a pair"),
        ({"test_data": (np.zeros((2, 5)), np.zeros(5))}, ValueError, "test_data.*transposed"),
        ({"mean": np.nan}, ValueError, "mean must be finite"),
        ({"mean": 1, "mean_size": 64}, ValueError, "not both"),
        ({"mean_uncertainty": 1}, ValueError, "Pass mean too"),
        ({"executor": 4}, TypeError, "executor"),
        ({"distribution": None}, TypeError, "distribution"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(change, error, message):
    with pytest.raises(error, match=message):
        compare(never, **({"distribution": SQUARE} | change))


def test_a_mean_of_another_shape_is_refused_before_the_test_runs():
    model = Counted(smooth)
    with pytest.raises(ValueError, match=r"mean is for outputs of shape \(2,\)"):
        compare(model, SQUARE, budgets=[5], mean=[1, 2])
    assert len(model.points) == 5


def test_a_test_too_large_for_memory_is_refused_before_it_is_run():
    model = Counted(lambda x: np.full(5000, x[0]))
    with pytest.raises(ValueError, match=r"5,000 outputs.*smaller test_size"):
        compare(model, SQUARE, budgets=[3])
    assert len(model.points) == 3
