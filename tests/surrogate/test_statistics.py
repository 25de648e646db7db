"""Moments, Sobol' indices and sampled statistics against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import leja_adapters as la
from leja_adapters._surrogate import sobol_from_coefficients

UNIT, NORMAL = stats.uniform(), stats.norm()


@pytest.fixture(scope="module")
def normal(on_grid):
    """An output that is N(1, 5)."""
    return on_grid(lambda x: 1 + x @ [3.0, 4.0], [NORMAL] * 2, la.total_degree(2, 2))


@pytest.fixture(scope="module")
def ishigami():
    def model(x):
        return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])

    return la.fit(model, [stats.uniform(-np.pi, 2 * np.pi)] * 3, budget=200)


def test_ishigami(ishigami):
    sobol = ishigami.sobol()
    assert_allclose([ishigami.mean(), ishigami.variance()], [3.5, 13.8446], atol=5e-5)
    assert_allclose(sobol.first_order, [0.3139, 0.4424, 0], atol=5e-5)
    assert_allclose(sobol.total_order, [0.5576, 0.4424, 0.2437], atol=5e-5)
    assert_allclose(sobol.second_order[2, 0], 0.2437, atol=5e-5)
    assert sobol.closed("x0", "x2") == sobol.closed([0, -1]) == sobol.closed(np.array([2, 0]))
    assert_allclose(sobol.closed("x0", "x2") + sobol.total("x1"), 1)


@pytest.mark.parametrize(
    ("group", "error", "words"),
    [
        ((), ValueError, "at least one"),
        (("y",), ValueError, "no input 'y'.*'x0', 'x1' and 'x2'"),
        ((3,), ValueError, "0 to 2"),
        ((0, "x0"), ValueError, "twice"),
        ((0.5,), TypeError, "name or its position"),
        (([True, False, True],), TypeError, "name or its position"),
    ],
)
def test_bad_groups(ishigami, group, error, words):
    with pytest.raises(error, match=words):
        ishigami.sobol().total(*group)


def test_constant_outputs_are_judged_by_their_own_magnitude(on_grid):
    def model(x):
        linear = x[:, 0] + 2 * x[:, 1]
        one = np.sin(x[:, 0]) ** 2 + np.cos(x[:, 0]) ** 2
        return np.column_stack([one, 1e-13 * linear, 0 * linear, 1e9 + linear])

    surrogate = on_grid(model, [UNIT] * 2, la.total_degree(2, 6))
    sobol = surrogate.sobol()
    with pytest.warns(la.AccuracyWarning, match=r"y\[0\] and y\[2\] are NaN"):
        results = sobol.first_order, sobol.total_order, sobol.second_order, sobol.closed(0)
    for result in results:
        assert np.isnan(result[[0, 2]]).all()
    assert_allclose(sobol.first_order[[1, 3]], [[0.2, 0.8]] * 2, atol=1e-5)
    assert_allclose(sobol.aggregated().first_order, [0.2, 0.8], atol=1e-5)
    with pytest.warns(la.AccuracyWarning, match="kurtosis of outputs"):
        assert_allclose(surrogate.kurtosis(), [np.nan, 2.184, np.nan, 2.184], rtol=1e-4)
    assert surrogate.probability(above=1, n=100).value.tolist() == [0, 0, 0, 1]
    assert surrogate.probability(below=1, n=100).value.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_scale_of_the_output_does_not_matter(on_grid, scale):
    surrogate = on_grid(lambda x: scale * (x @ [3.0, 4.0]), [NORMAL] * 2, la.total_degree(2, 2))
    assert_allclose(surrogate.std(), 5 * scale)
    assert_allclose(surrogate.sobol().aggregated().total_order, [0.36, 0.64])
    assert_allclose(surrogate.kurtosis(), 3)
    assert_allclose(surrogate.validate([[0.0, 0.0]], [scale]).rms_error, scale)


@pytest.mark.tolerates("own_error")
def test_many_outputs(on_grid):
    times, slopes = np.linspace(0.1, 1, 1200), np.arange(1.0, 12)
    surrogate = on_grid(lambda x: np.outer(x @ slopes, times), [UNIT] * 11, la.total_degree(11, 1))
    assert_allclose(surrogate.mean(), 33 * times)
    assert_allclose(surrogate.sobol().first_order, np.tile(slopes**2 / 506, (1200, 1)))
    assert_allclose(surrogate.quantile(0.5, n=2**14), 33 * times, rtol=5e-3)
    assert len(repr(surrogate).splitlines()) < 35


def test_indices_of_dependent_inputs_are_labelled(on_grid):
    law = stats.multivariate_normal([0, 0], [[1, 5 / 12], [5 / 12, 1]])
    surrogate = on_grid(lambda x: x.sum(axis=1), law, la.total_degree(2, 2))
    assert_allclose(surrogate.variance(), 2.833333, atol=1e-6)
    with pytest.warns(la.DistributionWarning, match="Rosenblatt.*order"):
        sobol = surrogate.sobol()
    assert_allclose(sobol.first_order, [0.708333, 0.291667], atol=1e-6)
    assert sobol.rosenblatt == (("x0", "x1"),)
    assert sobol.labels == ("x0", "x1 | x0")
    for text in (repr(sobol), sobol._repr_html_(), repr(surrogate)):
        assert "Rosenblatt" in text
        assert "x1 | x0" in text


def test_indices_of_a_set_that_is_not_closed():
    indices = np.array([[0, 3, 0], [0, 0, 0], [2, 0, 1]])
    sobol = sobol_from_coefficients(indices, np.array([1.0, 9.0, -2.0]), (), "abc")
    assert_allclose(sobol.first_order, [0, 0.2, 0])
    assert_allclose(sobol.total_order, [0.8, 0.2, 0.8])


def test_the_expansion_names_its_variables(on_grid):
    laws = [stats.norm(3, 2), stats.uniform(0, 12**0.5)]
    expansion = on_grid(lambda x: x[:, 0] * x[:, 1], laws, la.total_degree(2, 3)).expansion()
    assert expansion.variables == ("physical", "physical")
    assert_allclose(expansion.shift + expansion.scale * expansion.standardize([5, 1]), [5, 1])
    alpha, beta = expansion.recurrence("x0")
    assert_allclose(expansion.shift[0] + expansion.scale[0] * alpha, 3)
    assert_allclose(expansion.scale[0] ** 2 * beta[1:], [4, 8, 12])


def test_higher_moments_are_exact_for_many_inputs_and_long_tails(on_grid):
    total = on_grid(lambda x: x.sum(axis=1), [stats.expon()] * 39, la.total_degree(39, 1))
    assert_allclose([total.skewness(), total.kurtosis()], [2 / 39**0.5, 3 + 6 / 39], rtol=1e-9)
    lognormal = on_grid(lambda x: np.exp(x[:, 0]), [NORMAL], la.total_degree(1, 35))
    skewness, excess = stats.lognorm(1).stats("sk")
    assert_allclose([lognormal.skewness(), lognormal.kurtosis()], [skewness, excess + 3], rtol=1e-7)


@pytest.mark.parametrize(("law", "level"), [(NORMAL, 30), (stats.gumbel_r(), 25), (UNIT, 70)])
def test_far_tails_of_the_polynomial_do_not_rule_the_kurtosis(on_grid, law, level):
    surrogate = on_grid(lambda x: np.arctan(x[:, 0] / 3), [law], la.total_degree(1, level))
    y = np.arctan(law.ppf((np.arange(10**5) + 0.5) / 10**5) / 3)
    assert_allclose(surrogate.skewness(), stats.skew(y), atol=0.01)
    assert_allclose(surrogate.kurtosis(), stats.kurtosis(y, fisher=False), rtol=0.01)


def test_sample(normal):
    sample = normal.sample(1e5, rng=0)
    assert stats.kstest(sample, stats.norm(1, 5).cdf).pvalue > 0.01
    assert_array_equal(sample, normal.sample(100_000, np.random.default_rng(0)))
    assert normal.sample(1) != normal.sample(1)
    assert normal.sample(0).shape == (0,)


def test_quantile(normal):
    q = np.array([[0.001, 0.3], [0.5, 0.99]])
    assert_allclose(normal.quantile(q), stats.norm(1, 5).ppf(q), atol=0.01)
    assert normal.quantile(0.3, n=1000) == normal.quantile(0.3, n=1000)
    assert normal.quantile(0.3, n=1000, rng=1) != normal.quantile(0.3, n=1000, rng=2)
    with pytest.warns(la.AccuracyWarning, match="cannot resolve"):
        normal.quantile(1e-4, n=1000)


def test_the_sampling_error_of_a_probability_is_its_real_spread(normal):
    exact = stats.norm.cdf(1) - stats.norm.cdf(-0.2)
    results = [normal.probability(above=0, below=6, n=1000, rng=seed) for seed in range(200)]
    scores = np.array([(float(p) - exact) / p.standard_error for p in results])
    assert abs(scores.mean()) < 0.25
    assert 0.85 < scores.std() < 1.15
    assert np.mean([p.interval[0] < exact < p.interval[1] for p in results]) > 0.9


def test_no_hit_gives_a_bound(normal):
    none, every = normal.probability(above=99, n=1000), normal.probability(below=99, n=1000)
    assert (float(none), float(every)) == (0, 1)
    assert none.standard_error == pytest.approx(every.standard_error)
    assert none.standard_error == pytest.approx(1e-3, rel=1e-3)
    assert_allclose(none.interval, [0, 1 - 0.025**0.001])
    assert_allclose(every.interval, [0.025**0.001, 1])
    assert "below 0.0037" in repr(none)
    assert "above 1 - 0.0037" in repr(every)


def test_thresholds_are_strict_on_a_discrete_output(on_grid):
    surrogate = on_grid(lambda x: 0.1 * x * [1, 3], [stats.binom(2, 0.5)], [[0], [1], [2]])
    result = surrogate.probability(above=[0.1, 0.3], n=20_000, rng=0)
    assert_allclose(result, 0.25, atol=0.01)
    assert_allclose(surrogate.probability(below=[0.1, 0.3], n=20_000, rng=0), 0.25, atol=0.01)
    assert_allclose(surrogate.quantile([0.2, 0.5], n=256), [[0, 0], [0.1, 0.3]], atol=1e-15)
    with pytest.raises(TypeError, match=r"\.value"):
        float(result)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda s: s.sample(-1), ValueError, "n must be at least 0"),
        (lambda s: s.sample(2.5), ValueError, "whole number"),
        (lambda s: s.sample(3, rng="seed"), TypeError, "rng must be"),
        (lambda s: s.quantile(95), ValueError, "not a percentage.*95"),
        (lambda s: s.quantile([0.5, np.nan]), ValueError, "q must be"),
        (lambda s: s.quantile(0.5, n=1e12), ValueError, "past the limit"),
        (lambda s: s.probability(), TypeError, "below=, above="),
        (lambda s: s.probability(below=0, above=1), ValueError, "two tails"),
        (lambda s: s.probability(below=np.nan), ValueError, "below must not be NaN"),
        (lambda s: s.probability(above=[1, 2]), ValueError, r"above.*shape \(2,\)"),
        (lambda s: s.probability(above=1, n=0), ValueError, "at least 1"),
    ],
)
def test_bad_arguments(normal, call, error, words):
    with pytest.raises(error, match=words):
        call(normal)


def test_complex_outputs_have_no_order(on_grid):
    surrogate = on_grid(lambda x: np.exp(1j * x[:, 0]), [NORMAL], la.total_degree(1, 30))
    assert_allclose(surrogate.mean(), np.exp(-0.5))
    assert_allclose(surrogate.variance(), 1 - np.exp(-1))
    assert_allclose(abs(surrogate.sample(10, rng=0)), 1)
    for call in (
        surrogate.skewness,
        surrogate.kurtosis,
        lambda: surrogate.quantile(0.5),
        lambda: surrogate.probability(below=0),
    ):
        with pytest.raises(TypeError, match=r"real outputs.*abs\(surrogate.sample"):
            call()


def test_isolated_atoms_spoil_neither_moments_nor_basis(on_grid):
    atoms = np.exp(np.linspace(-3, 3, 24) ** 3 / 4)
    law = stats.rv_discrete(values=(atoms, np.full(24, 1 / 24)))
    surrogate = on_grid(lambda x: np.log1p(x[:, 0]), [law], la.total_degree(1, 12))
    y = surrogate(atoms[:, None])
    assert_allclose(surrogate.skewness(), stats.skew(y), rtol=1e-4)
    assert_allclose(surrogate.kurtosis(), stats.kurtosis(y, fisher=False), rtol=1e-4)
    expansion = surrogate.expansion()
    through_basis = expansion.basis(atoms[:, None]) @ expansion.coefficients
    assert_allclose(through_basis, y, atol=1e-8 * surrogate.std())
