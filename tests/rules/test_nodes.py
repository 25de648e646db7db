"""Weighted Leja nodes and quadrature."""

import chaospy
import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import leja_adapters as la

FIGURE_1 = [
    (
        [stats.truncnorm(0, 3), chaospy.TruncNormal(0, 3), ot.TruncatedNormal(0, 1, 0, 3)],
        "0.791157 0 2.254220 3 0.316879 1.530915 2.684624 0.117895 1.176695 1.934100",
    ),
    (
        [stats.truncnorm(-2, 3), chaospy.TruncNormal(-2, 3), ot.TruncatedNormal(0, 1, -2, 3)],
        "0.050783 -1.389050 1.784124 -2 3 0.873585 -0.712407 2.494525 -1.769666 1.340332",
    ),
    (
        [stats.gumbel_r(3, 4), chaospy.LogWeibull(4, 3), ot.Gumbel(4, 3)],
        "5.308863 -0.474078 19.199332 35.033716 10.853601 58.444803 -3.816901 83.854260 "
        "45.552143 114.050464",
    ),
    (
        [stats.gumbel_r(0.5, 2), chaospy.LogWeibull(2, 0.5), ot.Gumbel(2, 0.5)],
        "1.654431 -1.237039 8.599666 16.516858 4.426800 28.222401 -2.908450 40.927129 "
        "21.776072 56.025231",
    ),
]


@pytest.mark.parametrize(("laws", "text"), FIGURE_1)
def test_figure_1_of_the_paper_from_each_library(laws, text):
    for law in laws:
        assert la.leja_nodes(law, 10) == pytest.approx(list(map(float, text.split())), abs=1e-5)


def test_uniform_nodes_are_the_classical_ones_with_exact_ends():
    assert la.leja_nodes(stats.uniform(-1, 2), 4) == pytest.approx([0, 1, -1, 3**-0.5], abs=1e-14)
    for law in (chaospy.Uniform(0.1, 0.7), ot.Uniform(0.1, 0.7)):
        assert la.leja_nodes(law, 3)[1:].tolist() == [0.7, 0.1]


@pytest.mark.parametrize(
    "law",
    [ot.Arcsine(0.3, 0.9), chaospy.Beta(1, 1, 0.3, 0.9), ot.Mixture([ot.Uniform(0.3, 0.9)] * 2)],
)
def test_bounds_are_run_as_typed(law):
    assert la.leja_nodes(law, 3)[1:].tolist() == [0.9, 0.3]


def test_ties_break_the_same_way_in_every_library():
    laws = stats.logistic(), chaospy.Logistic(), ot.Logistic(0, 1)
    first, *others = (la.leja_nodes(law, 30) for law in laws)
    assert first[1] > 0
    for nodes in others:
        assert nodes == pytest.approx(first, abs=1e-9)


TWO_MODES = ot.Mixture([ot.Normal(-3, 1), ot.Normal(4, 0.3)], [0.3, 0.7])
STEPS = stats.rv_histogram(([3, 0, 1, 6], [0, 1, 2, 4, 5]), density=True)


@pytest.mark.parametrize(
    ("law", "log_pdf", "box"),
    [
        (stats.norm(), stats.norm.logpdf, (-14, 14)),
        (stats.gamma(3), stats.gamma(3).logpdf, (0, 150)),
        (stats.beta(2, 7), stats.beta(2, 7).logpdf, (0, 1)),
        (stats.triang(0.3), stats.triang(0.3).logpdf, (0, 1)),
        (stats.laplace(), stats.laplace.logpdf, (-100, 100)),
        (STEPS, lambda x: np.maximum(STEPS.logpdf(x - 1e-12), STEPS.logpdf(x + 1e-12)), (0, 5)),
        (
            TWO_MODES,
            lambda x: np.log(0.3 * stats.norm.pdf(x, -3) + 0.7 * stats.norm.pdf(x, 4, 0.3)),
            (-15, 9),
        ),
    ],
)
def test_each_node_is_the_global_maximum(law, log_pdf, box):
    nodes, grid = la.leja_nodes(law, 30), np.linspace(*box, 100_001)
    with np.errstate(divide="ignore"):
        objective = log_pdf(grid) / 2
        for k in range(1, len(nodes)):
            objective += np.log(np.abs(grid - nodes[k - 1]))
            found = log_pdf(nodes[k]) / 2 + np.log(np.abs(nodes[k] - nodes[:k])).sum()
            assert found > objective.max() - 2e-7, k


def test_a_bound_with_infinite_density_is_the_next_node():
    assert la.leja_nodes(stats.gamma(0.5), 2).tolist() == [0.5, 0.0]
    assert la.leja_nodes(stats.arcsine(), 3).tolist() == pytest.approx([0.5, 1.0, 0.0], abs=1e-12)


def test_a_mean_in_a_gap_is_not_a_node():
    nodes = la.leja_nodes(ot.Mixture([ot.Uniform(0, 1), ot.Uniform(3, 4)]), 30)
    assert nodes[0] == pytest.approx(3)
    assert ((nodes <= 1) | (nodes >= 3)).all()


def test_nodes_pass_the_cut_offs_of_the_libraries():
    for law in (chaospy.Normal(), ot.Normal(), ot.Mixture([ot.Normal(), ot.Normal()])):
        assert la.leja_nodes(law, 60) == pytest.approx(la.leja_nodes(stats.norm(), 60), abs=1e-9)
    assert la.leja_nodes(chaospy.Normal(), 60).max() > 14


def test_start_and_symmetry():
    nodes = la.leja_nodes(stats.norm(5, 2), 21, symmetric=True)
    assert nodes[0] == 5
    assert nodes[1::2] + nodes[2::2] == pytest.approx(10)
    assert la.leja_nodes(stats.uniform(-1, 2), 3, start=1).tolist() == pytest.approx([1, -1, 0])
    assert la.leja_nodes(stats.norm(), 4, start=0.3, symmetric=True)[:2].tolist() == [0.3, -0.3]
    logs = np.log(la.leja_nodes(stats.lognorm(1), 9, symmetric=True))
    assert logs[1::2] == pytest.approx(-logs[2::2])


@pytest.mark.parametrize(
    ("law", "arguments", "error", "message"),
    [
        (stats.norm(), {"n": 0}, ValueError, "at least 1"),
        (stats.norm(), {"n": 2.5}, ValueError, "whole number"),
        (stats.norm(), {"n": 10**9}, ValueError, "limit"),
        (stats.norm(), {"n": 400}, ValueError, "at most 251 nodes"),
        (stats.binom(2, 0.5), {"n": 4}, ValueError, "no more points"),
        (stats.uniform(), {"n": 3, "start": 2}, ValueError, "in the support"),
        (stats.uniform(), {"n": 3, "start": np.nan}, ValueError, "start"),
        (stats.uniform(), {"n": 3, "start": "mean"}, TypeError, "start must be a number"),
        (stats.expon(), {"n": 3, "symmetric": True}, ValueError, "symmetric about its mean"),
        (ot.Normal(2), {"n": 3}, ValueError, "one-dimensional"),
    ],
)
def test_bad_arguments(law, arguments, error, message):
    with pytest.raises(error, match=message):
        la.leja_nodes(law, **arguments)


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        (stats.norm(), lambda k: 0.0 if k % 2 else np.prod(np.arange(1.0, k, 2))),
        (stats.uniform(), lambda k: 1 / (k + 1)),
        (chaospy.Gamma(2.5), lambda k: special.poch(2.5, k)),
        (ot.Beta(0.5, 3, 0, 1), lambda k: special.poch(0.5, k) / special.poch(3.5, k)),
        (stats.arcsine(), lambda k: special.poch(0.5, k) / special.poch(1, k)),
        (stats.triang(0.5), lambda k: 8 * (1 - 0.5 ** (k + 1)) / (2 * (k + 1) * (k + 2))),
        (
            stats.binom(30, 0.2),
            lambda k: stats.binom.pmf(range(31), 30, 0.2) @ np.arange(31.0) ** k,
        ),
    ],
)
def test_quadrature_is_exact_to_its_degree(law, moment):
    nodes, weights = la.leja_quadrature(law, 20)
    for k in range(20):
        assert abs(weights @ nodes**k - moment(k)) < 1e-12 * (abs(weights) @ abs(nodes) ** k), k


def test_quadrature_of_a_heavy_tail_is_exact_in_the_gaussian_variable():
    nodes, weights = la.leja_quadrature(stats.lognorm(2), 7)
    assert weights @ np.log(nodes) ** 6 == pytest.approx(15 * 2**6, rel=1e-12)


@pytest.mark.parametrize(
    ("law", "n"), [(stats.uniform(), 128), (stats.norm(), 251), (stats.gumbel_r(), 151)]
)
def test_long_sequences_stay_well_conditioned(law, n):
    nodes, weights = la.leja_quadrature(law, n)
    assert len(set(nodes)) == n
    assert np.abs(weights).sum() < 2
    assert weights @ nodes**2 == pytest.approx(law.moment(2), rel=1e-12)


FAMILIES = [
    lambda loc, scale: stats.gumbel_r(loc, scale),
    lambda loc, scale: stats.pareto(3, loc, scale),
    lambda loc, scale: chaospy.Triangle(loc, loc + scale, loc + 4 * scale),
    lambda loc, scale: chaospy.TruncNormal(loc - scale, loc + 2 * scale, loc, scale),
    lambda loc, scale: ot.WeibullMin(scale, 2, loc),
    lambda loc, scale: ot.Histogram([loc, loc + scale, loc + 4 * scale], [1, 1]),
    lambda loc, scale: ot.Mixture([ot.Normal(loc, scale), ot.Normal(loc + 3 * scale, scale / 2)]),
    lambda loc, scale: ot.SmoothedUniform(loc, loc + 3 * scale, scale),
]


@pytest.mark.parametrize("family", FAMILIES)
@given(power=st.integers(-12, 12), offset=st.sampled_from([0.0, 3.0, 1e6, -1e6]))
def test_units_and_offset_do_not_matter(family, power, offset):
    scale = 10.0**power
    nodes, weights = la.leja_quadrature(family(offset * scale, scale), 10)
    expected = la.leja_quadrature(family(0.0, 1.0), 10)
    assert nodes / scale - offset == pytest.approx(expected[0], rel=1e-6, abs=1e-6)
    assert weights == pytest.approx(expected[1], abs=1e-6)
