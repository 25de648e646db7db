import logging
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
@pytest.mark.parametrize("budget", [1, 2, 7, 60])
def test_budget_is_spent_exactly_and_no_point_is_run_twice(
    recorder, inputs, budget, strategy, expecting
):
    model = recorder()
    with expecting(*(["large_error"] if budget < 60 else [])):
        surrogate = la.fit(model, inputs, budget=budget, strategy=strategy)
    assert len(model.calls) == len(set(model.calls)) == surrogate.n_runs == budget
    assert set(map(tuple, [*surrogate.nodes, *surrogate.check_points])) == set(model.calls)
    assert surrogate.stop_reason == "budget"
    np.testing.assert_allclose(surrogate(surrogate.nodes), surrogate.values, rtol=1e-12)


def test_a_larger_budget_goes_on_and_a_smaller_one_runs_nothing(recorder, inputs, assert_same):
    model, study = recorder(), la.LejaStudy(inputs)
    first = study.run(model, budget=30)
    second = study.run(model, budget=70)
    assert_same(second, la.fit(recorder(), inputs, budget=70))
    assert_same(second, study.run(model, budget=10))
    assert (first.n_runs, len(model.calls)) == (30, 70)


def test_tolerance_wins_over_a_budget_that_ends_with_it(model, inputs):
    free = la.fit(model, inputs, budget=500, rtol=1e-3)
    assert free.n_runs < 500
    assert la.fit(model, inputs, budget=free.n_runs, rtol=1e-3).stop_reason == "tolerance"


def test_a_missed_tolerance_warns_at_the_callers_line(model, inputs):
    with pytest.warns(la.AccuracyWarning, match="tolerance") as caught:
        la.fit(model, inputs, budget=30, rtol=1e-12)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"budget": 0}, ValueError, "budget must be at least 1"),
        ({"budget": 2.5}, ValueError, "budget must be a whole"),
        ({"budget": "9"}, TypeError, "budget"),
        ({"budget": 1e12}, ValueError, "limit"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"atol": np.nan}, ValueError, "atol"),
        ({"rtol": "1e-3"}, TypeError, "rtol"),
        ({"workers": 0}, ValueError, "workers"),
        ({"batch_size": 0}, ValueError, "batch_size"),
        ({"executor": 4}, TypeError, "executor"),
        ({"vectorized": "yes"}, TypeError, "vectorized"),
        ({"progress": "bar"}, TypeError, "progress"),
        ({"on_failure": "skip"}, ValueError, "'avoid' or 'raise'"),
        ({"strategy": "best"}, ValueError, "'auto' or 'surplus'"),
        ({"output_weights": [0, 0]}, ValueError, "output_weights"),
        ({"initial": [[0, 0, 0], [2, 0, 0]]}, ValueError, "downward.closed"),
        ({"initial": la.total_degree(3, 3)}, ValueError, "budget is 10, but initial has 20"),
        ({"checkpoint": 3}, TypeError, "checkpoint"),
        ({"checkpoint": "no/such/folder/a.leja"}, FileNotFoundError, "folder does not exist"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(recorder, inputs, options, error, words):
    model = recorder()
    with pytest.raises(error, match=words):
        la.fit(model, inputs, **{"budget": 10, **options})
    assert not model.calls


def test_models_that_cannot_be_called_with_a_point_are_refused(inputs):
    with pytest.raises(TypeError, match="model must be a function"):
        la.fit(3.0, inputs, budget=5)
    with pytest.raises(TypeError, match="one argument per input"):
        la.fit(lambda a, b, c: a, inputs, budget=5)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3)])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_output_shape_and_type_carry_through(shape, unit):
    factor = unit * np.arange(1, 1 + np.prod(shape)).reshape(shape)
    surrogate = la.fit(lambda x: factor * x[0] ** 2, stats.norm(), budget=20)
    assert np.shape(surrogate.mean()) == shape
    np.testing.assert_allclose(surrogate.mean(), factor)


@pytest.mark.parametrize("convert", [int, np.float32, Fraction, lambda v: [Fraction(v)]])
def test_any_kind_of_number_is_an_output(convert):
    surrogate = la.fit(lambda x: convert(int(x[0])), stats.binom(4, 0.5), budget=5)
    np.testing.assert_allclose(surrogate.mean(), 2)


def test_real_outputs_may_be_followed_by_complex_ones():
    def model(x):
        return x[0] if x[0] < 0.9 else complex(x[0])

    assert la.fit(model, stats.uniform(), budget=20).mean() == pytest.approx(0.5)


def test_the_model_may_overwrite_its_point_and_reuse_its_output(model, inputs, assert_same):
    buffer = np.empty(1)

    def untidy(x):
        buffer[0] = model(x)
        x[:] = 0
        return buffer

    tidy = la.fit(lambda x: [model(x)], inputs, budget=30)
    assert_same(la.fit(untidy, inputs, budget=30), tidy)


@pytest.mark.parametrize(
    ("output", "error", "words"),
    [
        ([1.0, 2.0], ValueError, r"shape \(2,\), but earlier outputs had shape \(\)"),
        ("1.5", TypeError, "not numeric"),
        (None, TypeError, "not numeric: got None"),
        ({"drag": 1.0}, ValueError, "earlier outputs had shape.*'drag'"),
        ({"drag": "high"}, TypeError, "'drag', which is not numeric"),
        ([1.0, [2.0]], TypeError, "not numeric"),
        ([], ValueError, "0 entries"),
    ],
)
def test_a_bad_output_is_an_error_that_loses_nothing(
    recorder, inputs, assert_same, output, error, words
):
    with pytest.raises(error, match=words) as caught:
        la.fit(recorder({9: output}), inputs, budget=30)
    study = caught.value.study
    assert (study.n_runs, study.failures) == (8, ())
    assert_same(study.run(recorder(), budget=30), la.fit(recorder(), inputs, budget=30))


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_a_vectorised_model_gets_the_serial_points_in_few_calls(model, inputs, strategy):
    sizes = []

    def counting(x):
        sizes.append(len(x))
        return model(x)

    together = la.fit(counting, inputs, budget=100, vectorized=True, strategy=strategy)
    serial = la.fit(model, inputs, budget=100, strategy=strategy)
    np.testing.assert_array_equal(together.nodes, serial.nodes)
    assert len(sizes) < sum(sizes) == 100


def test_batch_size_gives_one_call_for_each_round(model, inputs):
    sizes = []
    la.fit(
        lambda x: sizes.append(len(x)) or model(x), inputs, budget=50, vectorized=True, batch_size=8
    )
    assert sizes == [8] * 6 + [2]


def test_a_transposed_vectorised_output_is_named(inputs):
    with pytest.raises(ValueError, match="transposed") as caught:
        la.fit(lambda x: x.T, inputs, budget=20, vectorized=True, batch_size=5)
    error = caught.value
    error.study.tell(error.points, error.output.T)
    assert error.study.n_runs == 5


def test_the_good_rows_of_a_round_outlive_a_bad_one(model, inputs):
    def spoiled(x):
        return [*model(x[:2]), "diverged", *model(x[3:])]

    with pytest.raises(TypeError, match="diverged") as caught:
        la.fit(spoiled, inputs, budget=20, vectorized=True, batch_size=6)
    assert caught.value.study.n_runs == 5


def test_an_openturns_function_gets_batches_and_gives_its_names():
    sizes = []

    def batch(x):
        sizes.append(len(x))
        return np.asarray(x) ** [1, 2]

    function = ot.PythonFunction(2, 2, func_sample=batch)
    function.setOutputDescription(["lift", "drag"])
    surrogate = la.fit(function, ot.Normal(2), budget=40)
    assert surrogate.output_names == ("lift", "drag")
    assert max(sizes) > 1
    assert sum(sizes) == surrogate.n_runs == function.getEvaluationCallsNumber()
    np.testing.assert_allclose(surrogate.mean(), [0, 1], atol=1e-12)


@pytest.mark.parametrize("workers", [None, 2])
def test_an_openturns_function_of_one_output_keeps_its_axis(workers):
    function = ot.SymbolicFunction(["a", "b"], ["a^2 + b"])
    surrogate = la.fit(function, ot.Normal(2), budget=40, workers=workers)
    assert surrogate.mean().tolist() == pytest.approx([1])
    with pytest.raises(ValueError, match="takes 2 inputs, but the distribution has 3"):
        la.fit(function, ot.Normal(3), budget=5)


def test_the_relatives_of_an_openturns_function_work_alike():
    class Square(ot.OpenTURNSPythonFunction):
        def _exec(self, x):
            return [x[0] ** 2]

    function = ot.SymbolicFunction(["a"], ["a^2"])
    for model in (Square(1, 1), function.getEvaluation(), ot.MemoizeFunction(function)):
        assert la.fit(model, ot.Normal(), budget=30).mean().tolist() == pytest.approx([1])


@pytest.mark.parametrize("name", ["rtol", "atol"])
def test_a_tolerance_of_the_wrong_shape_costs_no_run(model, inputs, name):
    def two(x):
        return [model(x), x[0]]

    with pytest.raises(ValueError, match=rf"{name} has shape \(3,\).*\(2,\)") as caught:
        la.fit(two, inputs, budget=300, **{name: [1e-2] * 3})
    study = caught.value.study
    assert study.surrogate().n_runs == 1
    assert study.run(two, budget=300, **{name: [1e-2, 1e-9]}).stop_reason == "tolerance"


@pytest.mark.tolerates("large_error")
def test_weights_of_the_wrong_shape_can_be_mended(inputs, assert_same):
    def two(x):
        return np.exp(x[:2])

    with pytest.raises(ValueError, match=r"Set study\.output_weights") as caught:
        la.fit(two, inputs, budget=25, output_weights=[1, 0, 0])
    study = caught.value.study
    assert study.n_runs == 1
    study.output_weights = [1, 0]
    mended = study.run(two, budget=25)
    assert_same(mended, la.fit(two, inputs, budget=25, output_weights=[1, 0]))
    assert mended.indices[:, 0].max() > mended.indices[:, 1].max()


def test_a_study_pickles_without_its_checkpoint(model, inputs, path, assert_same):
    study = la.LejaStudy(inputs, checkpoint=path)
    study.run(model, budget=20)
    copy = pickle.loads(pickle.dumps(study))
    assert_same(copy.run(model, budget=30), la.fit(model, inputs, budget=30))
    assert la.load(path).n_runs == 20
    assert "runs=30, failed=0, pending=0>" in repr(copy)
    assert path.name in repr(study)


def test_the_model_can_look_at_its_study_but_not_change_it(model, inputs, assert_same):
    study = la.LejaStudy(inputs)

    def nosy(x):
        with pytest.raises(RuntimeError, match="being run"):
            study.ask()
        if study.n_runs:
            assert study.surrogate().n_runs == study.n_runs
        return model(x)

    watched = study.run(nosy, budget=20, batch_size=4, on_failure="raise")
    assert_same(watched, la.fit(model, inputs, budget=20, batch_size=4))


def test_progress_is_silent_unless_asked_for_or_on_a_terminal(model, inputs, capsys, monkeypatch):
    la.fit(model, inputs, budget=30)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    la.fit(model, inputs, budget=30, progress=False)
    assert capsys.readouterr() == ("", "")
    estimate = la.fit(model, inputs, budget=30).error_estimate
    last = capsys.readouterr().err.split("\r")[-1]
    assert "30/30" in last
    assert f"error estimate {estimate:.1e}, failures 0" in last


def test_runs_are_logged(model, inputs, caplog):
    with caplog.at_level(logging.DEBUG, "leja_adapters"):
        la.fit(model, inputs, budget=20)
    assert sum("finished" in message for message in caplog.messages) == 20
    assert caplog.messages[-1] == "Stopped after 20 runs: budget."


def test_a_fit_imports_no_extra_and_leaves_no_thread():
    script = (
        "import sys, threading, multiprocessing, leja_adapters as la; from scipy import stats\n"
        "la.fit(lambda x: x[0], stats.uniform(), budget=20, progress=True)\n"
        "assert not {'openturns', 'chaospy', 'distributed'} & set(sys.modules)\n"
        "assert threading.active_count() == 1\n"
        "multiprocessing.set_start_method('spawn')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert result.returncode == 0, result.stderr.decode()
