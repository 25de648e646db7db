"""Probabilities against closed forms, and what is said when they cannot be trusted."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import leja_adapters as la
from leja_adapters import plotting

N, Q = stats.norm(), stats.norm.sf


def branches(x):
    u, v = x[0] - x[1], (x[0] + x[1]) / 2**0.5
    return [3 + 0.1 * u**2 - v, 3 + 0.1 * u**2 + v, 7 / 2**0.5 + u, 7 / 2**0.5 - u]


def assert_right(result, exact):
    assert result.converged
    assert result.bounds[0] <= exact <= result.bounds[1]
    assert result.bounds == pytest.approx((result.value, result.value), rel=0.1)


@pytest.fixture(scope="module")
def system():
    return la.estimate_probability(branches, {"<a>": N, "$b$": N}, below=0, budget=100)


def test_a_plane_in_ten_inputs():
    result = la.estimate_probability(np.sum, [N] * 10, above=5 * 10**0.5, budget=100)
    assert_right(result, Q(5))
    assert result.reliability_index == pytest.approx(5, abs=0.01)
    assert result.design_points == pytest.approx(np.full((1, 10), 5 / 10**0.5), abs=1e-3)
    assert result.importance == pytest.approx(0.1, abs=1e-3)
    assert result.mean_point.sum() / 10**0.5 == pytest.approx(N.pdf(5) / Q(5), abs=0.03)
    assert float(result) == np.asarray(result) == result.history.value[-1] == result.value


def test_margins_apart_take_fewer_runs_than_their_minimum(system):
    joined = la.estimate_probability(lambda x: min(branches(x)), [N, N], below=0, budget=300)
    inner = integrate.quad(lambda w: 2 * N.pdf(w) * Q(3 + 0.2 * w * w), -3.5, 3.5)[0]
    for result in (system, joined):
        assert_right(result, inner + 2 * Q(3.5))
        indices = np.linalg.norm(result.standard_design_points, axis=1)
        assert indices == pytest.approx([3, 3, 3.5, 3.5], abs=0.1)
    assert system.n_runs < joined.n_runs / 1.5


def test_a_mode_that_does_not_show_near_the_centre_is_found():
    result = la.estimate_probability(
        lambda x: min(4.5 - x[0], 10 * (3.8 - x[1])), [N, N], below=0, budget=150
    )
    assert_right(result, Q(4.5) + Q(3.8))
    assert result.design_points[0] == pytest.approx([0, 3.8], abs=0.3)


def test_dependent_inputs_and_an_output_that_spans_decades():
    law = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    result = la.estimate_probability(lambda x: np.exp(x.sum()), law, below=1e-3, budget=150)
    assert_right(result, Q(np.log(1e3) / 3**0.5))
    assert result.design_points[0] == pytest.approx(np.log(1e-3) / 2, abs=0.3)


def test_named_outputs_with_thresholds_of_their_own():
    def model(a, b):
        return {"idle": a * b, "gap": -a, "stress": [b, b - 1]}

    event = {"below": {"gap": -3}, "above": {"stress": 1}, "system": "all"}
    result = la.estimate_probability(model, {"a": N, "b": N}, **event, budget=100)
    assert_right(result, Q(3) * Q(2))
    assert result.description == "gap < -3 and stress[0] > 1 and stress[1] > 1"
    assert result.study.event == la.Event(**event)


def test_a_field_fails_where_any_entry_does():
    result = la.estimate_probability(
        lambda x: x[0] * np.linspace(0.5, 1, 50), stats.gumbel_r(), above=9, budget=60
    )
    assert_right(result, stats.gumbel_r.sf(9))


def test_an_output_on_its_threshold_is_outside_the_event():
    counts = [stats.poisson(3), stats.poisson(4), 2.0]
    result = la.estimate_probability(np.sum, counts, above=22, budget=100)
    assert_right(result, stats.poisson(7).sf(20))
    assert result.design_points[0].sum() == 23


def test_the_design_point_of_a_category_names_it():
    def model(kind, load):
        return {"steel": 5, "wood": 3}[kind] - load

    inputs = {"kind": ["steel", "wood"], "load": N}
    result = la.estimate_probability(model, inputs, below=0, budget=60)
    assert_right(result, (Q(3) + Q(5)) / 2)
    assert result.design_points == pytest.approx(np.array([[1, 3]]), abs=0.01)
    assert "wood" in repr(result)


def test_events_that_are_not_rare():
    likely = la.estimate_probability(lambda x: 3 * x[0], N, below=3, budget=50)
    assert_right(likely, Q(-1))
    assert likely.design_points == pytest.approx(1, abs=1e-3)
    between = la.estimate_probability(
        lambda x: x[0], stats.uniform(), above=0.2, below=0.5, budget=50
    )
    assert_right(between, 0.3)


def test_a_spent_budget_has_not_converged_though_the_trend_is_exact():
    with pytest.warns(la.AccuracyWarning, match="tails have not been probed.*Raise the budget"):
        result = la.estimate_probability(np.sum, [N, N], above=5, budget=8)
    assert (result.converged, result.stop_reason, result.n_runs) == (False, "budget", 8)
    assert [doubt.kind for doubt in result.doubts] == ["tolerance"]
    assert "Not converged" in repr(result)


def test_without_a_failure_there_is_an_upper_bound():
    with pytest.warns(la.AccuracyWarning, match="No failure was found"):
        result = la.estimate_probability(lambda x: x[0], stats.uniform(), above=1.5, budget=60)
    assert result.is_upper_bound
    assert not result.converged
    assert 0 == result.bounds[0] < result.value == result.bounds[1] < 1e-9
    assert result.design_points.shape == (0, 1)
    assert "upper bound" in [line.get_label() for line in plotting.plot_convergence(result).lines]


def test_crashes_near_the_limit_state_are_a_doubt():
    def model(x):
        return x.sum() if x.sum() < 4.5 else np.nan

    with (
        pytest.warns(la.FailedRunWarning, match="model runs failed"),
        pytest.warns(la.AccuracyWarning, match="near the limit"),
    ):
        result = la.estimate_probability(model, [N, N], above=5, budget=60)
    assert [doubt.kind for doubt in result.doubts] == ["failures"]
    assert result.value == pytest.approx(Q(5 / 2**0.5), rel=0.05)


@pytest.mark.parametrize(
    "model",
    [lambda x: max(x[0] - 2.5, 0.0), lambda x: 1e30 if x[0] > 2.5 else x[0] - 2.5],
    ids=["on the threshold", "a stand-in"],
)
def test_a_plateau_does_not_spoil_the_estimate(model):
    with pytest.warns(la.AccuracyWarning, match="not converged"):
        result = la.estimate_probability(model, N, above=0, rtol=0.001, budget=28)
    assert result.value == pytest.approx(Q(2.5), rel=0.3)


def test_the_result_prints_and_pickles(system):
    assert "P(y[0] < 0 or y[1] < 0 or y[2] < 0 or y[3] < 0) = 0.002" in repr(system)
    assert "region 4" in repr(system)
    assert "&lt;a&gt;" in system._repr_html_()
    assert "<a>" not in system._repr_html_()
    copy = pickle.loads(pickle.dumps(system))
    assert repr(copy) == repr(system)
    assert copy.study.event == la.Event(below=0)


def test_the_plots_show_the_runs_and_the_history(system):
    ax = plotting.plot_limit_state(system)
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert len(drawn["safe run"]) + len(drawn["run in the event"]) == system.n_runs
    assert np.all(np.min(branches(drawn["run in the event"].T), axis=0) < 1e-12)
    assert np.array_equal(drawn["design point"], system.design_points)
    assert ax.get_ylabel() == r"\$b\$"
    (line,) = plotting.plot_convergence(system).lines
    assert line.get_xydata()[-1].tolist() == [system.n_runs, system.value]
    with pytest.raises(TypeError, match="what estimate_probability returns"):
        plotting.plot_limit_state(system.study)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "needs a threshold"),
        ({"below": np.nan}, ValueError, "below must be finite"),
        ({"below": 0, "above": 1}, ValueError, "both above 1.0 and below 0.0"),
        ({"below": [1, 2], "above": [0, 0, 0]}, ValueError, r"below has shape \(2,\)"),
        ({"below": {0: 1}, "output": 0}, TypeError, "selects the outputs itself"),
        ({"below": 0, "output": 1.5}, TypeError, "name or its position"),
        ({"below": 0, "system": "series"}, ValueError, "system must be 'any' or 'all'"),
        ({"below": 0, "rtol": [0.1, 0.2]}, ValueError, "rtol must be one number"),
        ({"below": 0, "aggregate": True}, ValueError, "aggregate is for the RMS error"),
        ({"below": 0, "rng": "seed"}, TypeError, "rng must be"),
    ],
)
def test_bad_arguments_cost_no_run_and_leave_no_file(options, error, message, tmp_path):
    with pytest.raises(error, match=message):
        la.estimate_probability(pytest.fail, N, budget=9, checkpoint=tmp_path / "a", **options)
    assert list(tmp_path.iterdir()) == []


def test_too_many_inputs_are_refused():
    with pytest.raises(ValueError, match="past the limit of 1,000"):
        la.estimate_probability(pytest.fail, [N] * 1001, below=0, budget=9)
