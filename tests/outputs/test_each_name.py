"""Each named output is judged, summarised and drawn on its own."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import leja_adapters as la
from leja_adapters import plotting

UNIFORM = {name: stats.uniform(-1, 2) for name in "abcd"}
T = np.linspace(0, 1, 200)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_every_name_has_a_row_and_its_own_ranking(fitted_circuit):
    text = repr(fitted_circuit)
    assert len(text.splitlines()) <= 24
    assert max(map(len, text.splitlines())) <= 100
    assert "aggregated" not in text
    for name, leader in [("frequency", "C"), ("overshoot", "R"), ("voltage", "R")]:
        total = fitted_circuit[name].sobol().aggregated().total(leader)
        for shown in (text, repr(fitted_circuit.sobol())):
            assert re.search(rf"^{name} +{total:.3f} {leader}", shown, re.MULTILINE)
        assert f"{total:.3f} {leader}" in fitted_circuit._repr_html_()
    # The sum over all outputs is still there for whoever asks, and is that of the hertz.
    whole = fitted_circuit.sobol().aggregated().total_order
    assert_allclose(whole, fitted_circuit["frequency"].sobol().total_order, atol=1e-4)


def test_names_stay_text_and_many_stay_short():
    def model(a, b, c, d):
        return {f"<i>${k}{{x}}": [a + k * b] * 2 for k in range(40)}

    surrogate = la.fit(model, UNIFORM, budget=30)
    assert "<i>" not in surrogate._repr_html_() + surrogate.sobol()._repr_html_()
    assert "and 28 more outputs" in repr(surrogate)
    plotting.plot_sobol(surrogate).figure.canvas.draw()


def ripple(a, b, c, d):
    curve = (1 + a / 10) * np.exp(-20 * T) + 1
    curve[-1] += 2e-6 * np.sin(1e4 * a * b)
    return {"number": 1e3 * b, "curve": curve}


def test_a_negligible_entry_is_doubted_only_on_its_own():
    surrogate = la.fit(ripple, UNIFORM, budget=40)
    assert surrogate.doubts == ()
    assert "large_error" in [doubt.kind for doubt in surrogate["curve[199]"].doubts]


def test_a_poor_number_is_doubted_beside_a_large_curve():
    def model(a, b, c, d):
        return {"curve": 1e6 * a * T, "tiny": 1e-9 * np.sin(30 * b * c)}

    with pytest.warns(la.AccuracyWarning, match="cannot be trusted.*output tiny"):
        la.fit(model, UNIFORM, budget=30)


@pytest.mark.parametrize("is_named", [False, True])
def test_the_faded_end_of_a_curve_leaves_its_deviation_in_the_summary(is_named):
    t = np.linspace(0, 1, 30)

    def model(a, b):
        curve = (4 + np.sin(a) + b) * np.exp(-5 * t)
        curve[-1] = 1e-6 * np.exp(0.3 * a * a)
        return {"c": curve} if is_named else curve

    surrogate = la.fit(model, {"a": stats.norm(), "b": stats.uniform()}, budget=40)
    assert "does not settle" not in repr(surrogate)
    assert_allclose(surrogate.std()[0] ** 2, 1 / 12 + (1 - np.exp(-2)) / 2, rtol=1e-3)
    assert "does not settle" in repr(surrogate[-1])


def test_a_number_gets_its_share_of_the_runs_beside_a_long_curve():
    def model(size):
        shape = 1 + np.arange(size) / size
        return lambda a, b, c, d: {"n": 1 / (3 + a + b / 2), "curve": shape / (3 + c + d)}

    short, long = (la.fit(model(size), UNIFORM, budget=70) for size in (1, 200))
    assert_allclose(long["n"].error_estimate, short["n"].error_estimate, rtol=1e-6)


def test_a_regression_fits_a_number_as_if_the_curve_were_not_there():
    x = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    y = {"n": np.exp(x[:, 0] * x[:, 1]), "curve": np.exp(np.outer(x[:, 2] + x[:, 3], T))}
    together, alone = la.fit_runs(x, y, UNIFORM)["n"], la.fit_runs(x, y["n"], UNIFORM)
    assert_allclose(together.error_estimate, alone.error_estimate, rtol=1e-4)


def test_tolerances_go_by_name_and_curves_count_as_wholes(circuit):
    options = {"rtol": {"voltage": 0.01, "current": 0.01, "overshoot": 1e-3}, "aggregate": "names"}
    options["atol"] = {"frequency": 0.5, "peak time": 1e-6}
    surrogate = la.fit(circuit.model, circuit.inputs, budget=100, **options)
    assert surrogate.stop_reason == "tolerance"
    assert surrogate["voltage"].relative_error < 0.01
    assert surrogate["overshoot"].relative_error < 1e-3
    assert surrogate["frequency"].error_estimate < 0.5

    assert la.fit(ripple, UNIFORM, budget=40, rtol=0.01, aggregate="names").n_runs < 40
    with pytest.warns(la.AccuracyWarning, match="aggregate='names'"):
        la.fit(ripple, UNIFORM, budget=40, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"rtol": {"number": 0.1}}, ValueError, "lacks the name 'curve'"),
        ({"rtol": {"number": 0.1, "kurve": 1}}, ValueError, "unknown name 'kurve'"),
        ({"rtol": {"number": None}}, TypeError, "None under 'number'"),
        ({"aggregate": "name"}, TypeError, "or 'names'; got 'name'"),
    ],
)
def test_bad_tolerances_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        la.fit(ripple, UNIFORM, budget=20, **options)


def test_plots_go_by_name(fitted_circuit):
    ticks = [tick.get_text() for tick in plotting.plot_sobol(fitted_circuit).get_yticklabels()]
    assert ticks[:3] == ["frequency: C", "frequency: L", "overshoot: R"]
    assert "voltage" in plotting.plot_sobol(fitted_circuit.sobol(), output="voltage").get_xlabel()
    ax = plotting.plot_convergence(fitted_circuit)
    assert ax.get_legend_handles_labels()[1][2:] == ["peak time", "voltage", "current"]
    assert_allclose(ax.lines[3].get_ydata()[-1], fitted_circuit["voltage"].relative_error)
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1


def test_nodes_are_shown_in_the_inputs_that_matter(expecting):
    def model(a, b, c, d):
        return 1e-3 * (abs(a - 0.3) + abs(b - 0.2)) + c + d

    with expecting("slow"):
        surrogate = la.fit(model, UNIFORM, budget=40, estimator="interpolation", vectorized=True)
    ax = plotting.plot_nodes(surrogate)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "d")


def test_a_series_is_drawn_on_its_coordinates_and_hatched_where_doubted(expecting):
    f = pd.Index(np.geomspace(1, 1e3, 30), name="frequency in $Hz$")

    def model(a, b, c, d):
        return {"n": a, "gain": a[:, None] + np.outer(np.sin(40 * b * c), f > 500)}

    with expecting("large_error"):
        surrogate = la.fit(model, UNIFORM, budget=30, coordinates={"gain": f}, vectorized=True)
    with pytest.warns(la.AccuracyWarning, match="own error"):
        ax = plotting.plot_series(surrogate, output="gain", n=1024)
    assert (ax.get_xlabel(), ax.get_xscale()) == (r"frequency in \$Hz\$", "log")
    assert "in doubt" in ax.get_legend_handles_labels()[1]
    assert_array_equal(ax.lines[0].get_xdata(), f)
    early = plotting.plot_sobol_series(surrogate["gain"][3:10])
    assert_array_equal(early.lines[0].get_xdata(), f[3:10])
