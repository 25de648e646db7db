"""Outputs that some runs lack, and curves that come on their own steps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo
from leja_adapters import plotting

pytestmark = pytest.mark.tolerates("absent")
UNIT = {"a": stats.uniform(), "b": stats.uniform()}
X = np.random.default_rng(0).random((100, 2))


def spike(a, b, gap=None):
    """The width exists with probability 0.3, and not at the first runs."""
    return {"peak": a + b * b, "width": np.exp(a + b) if a > 0.7 else gap}


def spike_with_nan(a, b):
    return spike(a, b, np.nan)


@pytest.fixture(scope="module")
def fitted():
    with pytest.warns(la.AccuracyWarning, match="Some runs lack output width"):
        return la.fit(spike, UNIT, budget=80)


def test_each_output_is_fitted_on_the_runs_that_have_it(fitted):
    assert fitted.failures == ()
    assert_allclose(fitted["peak"].mean(), 5 / 6)
    assert_allclose(fitted.presence, [1, 0.3], atol=0.05)
    check = fitted.validate(X, [spike(*x) for x in X])
    assert check.rms_error[1] < 3 * fitted.error_estimate[1] < 0.03
    assert "continued over the whole law" in " ".join(repr(fitted).split())
    assert "Where it exists, width has a mean of about 4" in fitted.doubts[0].text


def test_presence_follows_the_surrogate(fitted, tmp_path):
    fitted.save(tmp_path / "spike.leja")
    for copy in (la.load(tmp_path / "spike.leja"), pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(copy.presence, fitted.presence)
        assert repr(copy) == repr(fitted)
    assert (fitted["peak"].presence, fitted["peak"].doubts) == (1, ())
    assert fitted["width"].presence == fitted.presence[1]
    assert fitted.given({"a": 0.95}).presence[1] > 0.9
    assert fitted.given({"a": 0.2})["width"].presence < 0.1
    assert_allclose(fitted.under({"a": stats.uniform(0.5, 0.5)}).presence, [1, 0.6], atol=0.08)
    assert lc.wrap(fitted).sum().surrogate.presence == fitted.presence[1]
    assert_allclose(lo.to_chaos_result(fitted).getMetaModel()([0.9, 0.5]), fitted([0.9, 0.5]))


def test_an_absent_output_passes_no_threshold(fitted):
    event = la.Event(above={"width": 0}) & la.Event(below={"peak": 9})
    for one, chance in ((event, 0.3), (~event, 0.7)):
        low, high = fitted.probability(one, n=20_000, rng=0).bounds
        assert low < chance < high < low + 0.2
    with pytest.warns(la.AccuracyWarning, match="pass an Event"):
        fitted.probability(above=0, n=100)


def test_a_table_with_gaps():
    y = pd.DataFrame({"peak": X[:, 0] + X[:, 1], "late": np.where(X[:, 0] < 0.4, np.nan, X[:, 1])})
    kept = la.fit_runs(X, y, UNIT, missing="keep")
    assert_allclose(kept.mean(), [1, 0.5], atol=1e-6)
    assert_allclose(kept.presence, [1, 0.6], atol=0.04)
    with pytest.warns(la.FailedRunWarning, match='missing="keep"'):
        study = la.LejaStudy(UNIT, data=(X, y))
    study.missing = "keep"
    study.add(X, y)
    assert study.failures == ()
    assert_array_equal(study.surrogate().presence, kept.presence)


def test_an_output_that_is_absent_at_random_has_its_frequency():
    is_lost = np.random.default_rng(1).random(100) < 0.25
    y = {"sum": X.sum(axis=1), "b": np.where(is_lost, None, X[:, 1])}
    assert_allclose(la.fit_runs(X, y, UNIT).presence, [1, 1 - is_lost.mean()], atol=0.03)


def test_runs_that_failed_by_nan_count_once_they_are_kept(tmp_path):
    options = {"budget": 30, "checkpoint": tmp_path / "study.leja"}

    def model(a, b):
        return {"peak": a + b, "width": b if a < 0.8 else np.nan}

    with pytest.warns(la.FailedRunWarning, match='missing="keep"'):
        first = la.fit(model, UNIT, **options)
    options["budget"] = first.n_runs
    kept = la.fit(lambda a, b: 1 / 0, UNIT, missing="keep", **options)
    assert (kept.n_runs, kept.failures) == (first.n_runs, ())
    assert 0.6 < kept.presence[1] < 0.95
    assert la.LejaStudy.load(options["checkpoint"]).missing == "keep"


def test_a_growing_list_of_results_can_be_told_again():
    study = la.LejaStudy(UNIT, missing="keep")
    x, y = study.ask(3), [{"u": 1, "c": None}, np.nan, {"u": 2, "c": [3, 4]}]
    for count in (1, 2, 3, 3):
        study.tell(x[:count], y[:count])
    assert (study.n_runs, len(study.failures)) == (3, 1)
    with pytest.raises(ValueError, match="contradicts"):
        study.tell(x[0], {"u": 1, "c": [5, 6]})


def test_only_nan_in_part_is_kept():
    study = la.LejaStudy(UNIT, missing="keep")
    x = study.ask(4)
    study.tell(x, [[1, 2], [1, np.nan], [np.nan, np.nan], [np.inf, np.nan]])
    assert_array_equal([failure.point for failure in study.failures], x[2:])
    with pytest.raises(ValueError, match="missing must be 'fail' or 'keep'"):
        study.missing = "drop"


@pytest.mark.parametrize("estimator", ["interpolation", "regression"])
def test_a_tolerance_holds_for_the_absent_output_too(estimator):
    options = {"budget": 300, "rtol": 0.01, "missing": "keep", "estimator": estimator}
    surrogate = la.fit(spike_with_nan, UNIT, **options)
    assert (surrogate.stop_reason, surrogate.estimator) == ("tolerance", estimator)
    assert surrogate.validate(X, [spike_with_nan(*x) for x in X]).relative_error[1] < 0.02


def test_a_single_output_in_logarithms():
    def delay(a, b):
        return np.exp(3 * a - b) if a > 0.6 else np.nan

    surrogate = la.fit(delay, UNIT, budget=50, missing="keep", transform="log")
    assert surrogate.failures == ()
    assert_allclose(surrogate([0.9, 0.5]), np.exp(2.2), rtol=1e-6)
    assert_allclose(surrogate.presence, 0.4, atol=0.06)


def late_curve(a, b):
    return {"curve": [a, 2 * a, b] if a > 0.7 else None, "sum": a + b}


def test_a_curve_may_show_its_shape_late_and_a_resumed_study_ends_alike(tmp_path):
    whole = la.fit(late_curve, UNIT, budget=50)
    assert whole.output_names == ("curve[0]", "curve[1]", "curve[2]", "sum")
    assert_allclose(whole([0.9, 0.5]), [0.9, 1.8, 0.5, 1.4], atol=1e-5)
    for _ in range(12):
        study = la.LejaStudy(UNIT, checkpoint=tmp_path / "study.leja")
        study.tell(x := study.ask(), [late_curve(*x[0])])
    resumed = pickle.loads(pickle.dumps(study)).run(late_curve, budget=50)
    assert_array_equal(resumed.mean(), whole.mean())


def test_batches_and_given_runs_with_a_late_curve_and_a_category():
    inputs = {**UNIT, "kind": ["thin", "thick"]}

    def model(a, b, kind):
        return {"sum": a + b, "curve": [a, b] if kind == "thick" else None}

    first = [{"a": 0.1, "b": 0.2, "kind": "thin"}]
    study = la.LejaStudy(inputs, data=(first, [model(**first[0])]))
    for _ in range(5):
        x = study.ask(8)
        assert len(x) == 8
        study.tell(x, rows := [model(*point) for point in x])
        study.tell(x, {name: [row[name] for row in rows] for name in ("curve", "sum")})
    surrogate = study.surrogate()
    assert_allclose(surrogate["curve"].presence, 0.5, atol=0.05)
    assert surrogate.given({"kind": "thick"})["curve"].presence.min() > 0.9


def test_an_output_that_never_exists_has_no_statistics():
    with pytest.warns(la.AccuracyWarning, match="Fewer than two runs have output width"):
        surrogate = la.fit(lambda a, b: {"peak": a, "width": None}, UNIT, budget=20)
    assert_allclose(surrogate.mean(), [0.5, np.nan])
    assert_array_equal(surrogate.presence, [1, 0])
    assert surrogate.probability(la.Event(below={"width": 1}), n=100).hits == 0


@pytest.mark.parametrize(
    ("event", "score"), [(la.Event(above={"load": 4}), 8**0.5), (la.Event(below={"delay": 0}), 3)]
)
def test_a_rare_event_beside_an_absent_output(event, score):
    def model(a, b):
        return {"load": a + b, "delay": 3 - a if a > -1 else None}

    inputs = {"a": stats.norm(), "b": stats.norm()}
    low, high = la.estimate_probability(model, inputs, event=event, budget=120).bounds
    assert low < stats.norm.sf(score) < high < 1.3 * low


DECAY = {"k": stats.uniform(0.5, 1), "a": stats.uniform(0.9, 0.2)}


def decay(k, a):
    t = np.linspace(0, 3 / k, 7)
    return pd.Series(a * np.exp(-k * t), t)


def test_an_index_that_changes_is_warned_of(tmp_path):
    with pytest.warns(la.AccuracyWarning, match="Pass coordinates="):
        surrogate = la.fit(decay, DECAY, budget=20, checkpoint=tmp_path / "decay.leja")
    assert pickle.loads(pickle.dumps(surrogate))[2:].doubts[0].kind == "coordinates"
    with pytest.raises(ValueError, match="stored on other coordinates"):
        la.LejaStudy(DECAY, coordinates=np.arange(7), checkpoint=tmp_path / "decay.leja")
    study = la.LejaStudy(DECAY)
    x = study.ask(2)
    study.tell(x[0], {"c": decay(*x[0])})
    with pytest.warns(la.AccuracyWarning, match="index of the Series"):
        study.tell(x[1], {"c": decay(*x[1])})


@pytest.mark.tolerates("slow")
def test_a_curve_is_interpolated_and_never_extrapolated():
    t = np.array([0.5, 1.5, 2, 3, 7])
    with pytest.warns(la.AccuracyWarning, match=r"Fewer than two runs have output y\[4\]"):
        surrogate = la.fit(decay, DECAY, budget=50, coordinates=t)
    assert_allclose(surrogate[1].sobol().total("k"), 0.98, atol=0.01)
    assert_allclose(surrogate.presence, [1, 1, 1, 0.5, 0], atol=0.06)
    assert_allclose(surrogate([0.8, 1]), [*np.exp(-0.8 * t[:4]), np.nan], rtol=0.01)
    ax = plotting.plot_sobol_series(surrogate.given({"a": 1})[1:4])
    assert_array_equal(ax.lines[0].get_xdata(), t[1:4])
    assert "may be absent" in ax.get_legend_handles_labels()[1]


def test_a_solver_with_its_own_steps(circuit, fitted_circuit):
    def model(R, L, C):
        found = circuit.solve(R, L, C, max_step=3e-5)
        return pd.DataFrame(found.y.T, found.t, ["voltage", "current"])

    surrogate = la.fit(model, circuit.inputs, budget=25, coordinates=circuit.times)
    assert_array_equal(surrogate.presence, 1)
    assert_allclose(surrogate["voltage"].mean(), fitted_circuit["voltage"].mean(), atol=2e-3)


def test_jumps_order_and_gaps_in_a_curve():
    jump = pd.Series([5, 1, 5, 1, np.nan], [3.0, 1, 1, 0, 4])
    study = la.LejaStudy(UNIT, coordinates={"y": [-1, 0.9, 1.1, 3, 3.5]}, missing="keep")
    study.add(X[:3], {"y": [jump] * 3})
    assert_array_equal(study.surrogate().values[0], [np.nan, 1, 5, 5, np.nan])


@pytest.mark.parametrize(
    ("coordinates", "output", "error", "words"),
    [
        ({"v": [0, 1]}, {"u": [1, 2]}, ValueError, "key 'v', but the outputs are 'u'"),
        ({"u": [0, 1]}, {"u": [1, 2, 3]}, ValueError, r"2 values, but 'u' has shape \(3,\)"),
        ([0, 0.5], pd.Series([1, 2]), ValueError, "default index"),
        ({"u": [0, 1]}, {"u": pd.Series([1, 2], ["x", "y"])}, TypeError, "index of finite numbers"),
    ],
)
def test_coordinates_that_do_not_fit_lose_no_run(coordinates, output, error, words):
    with pytest.raises(error, match=words) as caught:
        la.fit(lambda a, b: output, UNIT, budget=9, coordinates=coordinates)
    study = caught.value.study
    study.coordinates = None
    study.tell(caught.value.points, [caught.value.output])
    assert study.n_runs == 1
    with pytest.raises(ValueError, match="1-D array of finite numbers"):
        study.coordinates = [[0, 1]]
