import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters import plotting
from leja_adapters.comparison import borehole, compare

OF_A_SURROGATE = [
    plotting.plot_nodes,
    plotting.plot_convergence,
    plotting.plot_sobol,
    plotting.plot_index_set,
    plotting.plot_density,
]


@pytest.fixture(autouse=True)
def _close_figures():
    plt.close("all")  # Other tests in this process may have left some.
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def surrogate():
    return la.fit(borehole.model, borehole.inputs, budget=60)


@pytest.fixture(scope="module")
def result():
    return compare(borehole, budgets=[15, 30], test_size=200, repeats=3, mean_size=256)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", OF_A_SURROGATE)
def test_each_plot_draws_on_the_given_axes_and_labels_them(plot, surrogate):
    settings = dict(plt.rcParams)
    _, (ax, other) = plt.subplots(1, 2)
    assert plot(surrogate, ax=ax) is ax
    assert ax.has_data()
    assert "" not in (ax.get_xlabel(), ax.get_ylabel())
    assert not other.has_data()
    assert len(plt.get_fignums()) == 1
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize("law", [stats.gumbel_r(3, 4), stats.beta(0.5, 0.5), stats.cauchy()])
def test_the_nodes_of_a_law_are_drawn_in_order(law):
    x, order = plotting.plot_nodes(law, 7).lines[0].get_data()
    np.testing.assert_array_equal(x, la.leja_nodes(law, 7))
    assert order.tolist() == list(range(1, 8))


def test_the_density_behind_the_nodes_is_the_laws():
    law = stats.lognorm(0.5)
    x, height = plotting.plot_nodes(law, 5).collections[0].get_paths()[0].vertices.T
    ratio = height[height > 0] / law.pdf(x[height > 0])
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-5)


def test_a_discrete_law_shows_the_nodes_that_it_has():
    assert sorted(plotting.plot_nodes(stats.binom(2, 0.5)).lines[0].get_xdata()) == [0, 1, 2]


def test_failed_runs_are_marked():
    with pytest.warns(la.FailedRunWarning, match="model runs failed"):
        fit = la.fit(lambda x: np.nan if x[0] > 0.98 else x @ x, [stats.uniform()] * 2, budget=20)
    failed = plotting.plot_nodes(fit, inputs=(1, 0)).lines[-1]
    assert failed.get_label() == "failed"
    assert failed.get_ydata().tolist() == [failure.point[0] for failure in fit.failures]


def test_bars_are_the_indices_by_name(surrogate):
    ax = plotting.plot_sobol(surrogate, most=3)
    shown = [borehole.input_names.index(label.get_text()) for label in ax.get_yticklabels()]
    first, total = (bars.datavalues for bars in ax.containers)
    np.testing.assert_allclose(first, surrogate.sobol().first_order[shown])
    np.testing.assert_allclose(total, surrogate.sobol().total_order[shown])
    np.testing.assert_allclose(total, np.sort(surrogate.sobol().total_order)[:-4:-1])


def test_convergence_ends_at_the_error_estimate(surrogate):
    end = plotting.plot_convergence(surrogate).lines[0].get_xydata()[-1]
    assert end == pytest.approx([60, surrogate.error_estimate])


def test_convergence_tells_a_regression_from_the_interpolant_before_it(surrogate):
    regression = la.fit(lambda x: x[0] ** 2, stats.norm(), budget=20, estimator="regression")
    assert "regression" in plotting.plot_convergence(regression).texts[0].get_text()
    assert not plotting.plot_convergence(surrogate).texts


def test_index_cells_are_shaded_by_their_share():
    fit = la.fit(lambda x: 3 * x[0] + 4 * x[0] * x[1], [stats.norm()] * 2, budget=30)
    cells = plotting.plot_index_set(fit).collections[0]
    shares = dict(zip(map(tuple, cells.get_offsets().tolist()), cells.get_array(), strict=True))
    assert (shares[1, 0], shares[1, 1]) == pytest.approx((0.6, 0.8))


def test_the_histogram_is_the_density():
    fit = la.fit(lambda x: [0, 2 * x[0] + 1], stats.norm(), budget=12)
    density, edges, _ = plotting.plot_density(fit, output=1).patches[0].get_data()
    np.testing.assert_allclose(
        density, stats.norm(1, 2).pdf((edges[1:] + edges[:-1]) / 2), atol=0.01
    )
    with pytest.raises(ValueError, match="output must be a position from 0 to 1"):
        plotting.plot_density(fit)


def test_a_comparison_shows_medians_spread_and_floor(result):
    ax = plotting.plot_comparison(result, "mean_error")
    assert legend(ax) == ["Leja auto", "Leja surplus", "LAR", "error of the reference"]
    np.testing.assert_allclose(ax.lines[2].get_ydata(), result["lar"].mean_error)
    assert len(ax.collections) == 1
    floor = ax.patches[0].get_patch_transform().transform(ax.patches[0].get_path().vertices)
    assert floor[:, 1].max() == pytest.approx(result.reference_uncertainty / result.reference_mean)


def test_methods_can_be_told_apart_without_colour(result):
    for ax in result.plot().axes:
        assert len({line.get_marker() for line in ax.lines}) == 3
        assert len({line.get_linestyle() for line in ax.lines}) == 3


@pytest.mark.parametrize("plot", OF_A_SURROGATE)
def test_names_that_look_like_formulas_stay_text(plot):
    law = ot.Normal(2)
    law.setDescription([r"$\oops{$", "_b"])
    function = ot.SymbolicFunction(["a", "b"], ["exp((a + b) / 2)"])
    function.setOutputDescription([r"$\cost$"])
    ax = plot(la.fit(function, law, budget=15))
    ax.figure.canvas.draw()
    assert any("\\$" in text.get_text() for text in ax.findobj(plt.Text))


@pytest.mark.parametrize(
    ("model", "laws", "budget", "warned"),
    [
        (lambda x: 3.0, [stats.norm()] * 2, 20, ["constant"]),
        (lambda x: np.exp(1j * x[0]), stats.uniform(), 8, []),
        (lambda x: x[0] + x[1], [stats.binom(2, 0.5), 1.5], 9, []),
        (lambda x: x[0] * np.arange(8) ** x[1], [stats.uniform(1, 1)] * 2, 12, []),
        (lambda x: x[0], [stats.norm()] * 3, 1, ["large_error", "constant"]),
    ],
    ids=["constant", "complex in one input", "discrete", "many outputs", "one run"],
)
# What a new pyparsing says of an old matplotlib is a UserWarning too.
@pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:.* deprecated.* use ':DeprecationWarning:.*(matplotlib|pyparsing)",
)
def test_awkward_surrogates_are_drawn(model, laws, budget, warned, expecting):
    figure, row = plt.subplots(1, 5)
    with expecting(*warned):
        fit = la.fit(model, laws, budget=budget)
        for plot, ax in zip(OF_A_SURROGATE[:-1], row, strict=False):
            plot(fit, ax=ax)
        plotting.plot_density(fit, output=-1, n=2000, ax=row[-1])
        figure.canvas.draw()
    assert all(ax.has_data() or ax.texts for ax in row)


def test_bad_arguments_are_named_and_open_no_figure(surrogate, result):
    with pytest.raises(TypeError, match="LejaSurrogate, got list"):
        plotting.plot_convergence([1, 2])
    with pytest.raises(ValueError, match="no input 'depth'"):
        plotting.plot_nodes(surrogate, inputs=("rw", "depth"))
    with pytest.raises(ValueError, match="two different"):
        plotting.plot_index_set(surrogate, inputs=("rw", 0))
    with pytest.raises(ValueError, match="one-dimensional"):
        plotting.plot_nodes(borehole.distribution)
    with pytest.raises(ValueError, match="'speed'"):
        plotting.plot_comparison(result, "speed")
    with pytest.raises(TypeError, match="ax must be one"):
        plotting.plot_sobol(surrogate, ax="left")
    assert not plt.get_fignums()
