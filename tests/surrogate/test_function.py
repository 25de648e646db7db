"""The surrogate as a function: shapes, units, far nodes, memory and bad points."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import leja_adapters as la

UNIFORM = stats.uniform(-1, 2)


@pytest.fixture(scope="module")
def cubic(on_grid):
    return on_grid(lambda x: x[:, 0] ** 3 + x[:, 1] * x[:, 2], [UNIFORM] * 3, la.total_degree(3, 3))


@pytest.mark.parametrize("shape", [(), (1,), (2, 1)])
@pytest.mark.parametrize("d", [1, 2])
def test_shapes_never_depend_on_sizes(on_grid, shape, d):
    surrogate = on_grid(
        lambda x: np.multiply.outer(x.sum(axis=1), np.ones(shape)),
        [UNIFORM] * d,
        la.total_degree(d, 2),
    )
    for leading in [(), (0,), (1,), (d,)]:
        x = np.zeros((*leading, d))
        assert surrogate(x).shape == leading + shape
        assert surrogate.gradient(x).shape == (*leading, *shape, d)
        assert surrogate.hessian(x).shape == (*leading, *shape, d, d)


@pytest.mark.tolerates("own_error")
def test_a_single_run_gives_a_constant(on_grid):
    surrogate = on_grid(lambda x: 2.5 + 0 * x[:, 0], [UNIFORM] * 2, [[0, 0]])
    for x in (np.ones(2), np.ones((3, 2))):
        assert np.all(surrogate(x) == 2.5)
        assert not surrogate.gradient(x).any()
        assert not surrogate.hessian(x).any()
    assert surrogate.std() == 0
    assert surrogate.quantile(0.3, n=64) == 2.5
    assert "too few runs" in repr(surrogate)


def test_derivatives_are_in_physical_units_under_every_variable(on_grid):
    laws = [stats.lognorm(0.5, scale=3), stats.gamma(4), stats.norm(2e6, 1e5)]

    def model(x):
        return np.log(x[:, 0]) ** 2 * np.log(x[:, 1]) * x[:, 2]

    surrogate = on_grid(
        model, laws, la.tensor_product(3, 2), variables=["gaussian", "log", "physical"]
    )
    x = np.array([2.0, 5.0, 2.1e6])
    a, b, c = np.log(x[0]), np.log(x[1]), x[2]
    gradient = [2 * a * b * c / x[0], a * a * c / x[1], a * a * b]
    upper = np.array(
        [
            [2 * (1 - a) * b * c / x[0] ** 2, 2 * a * c / (x[0] * x[1]), 2 * a * b / x[0]],
            [0, -a * a * c / x[1] ** 2, a * a / x[1]],
            [0, 0, 0],
        ]
    )
    assert_allclose(surrogate.gradient(x), gradient, rtol=1e-7)
    assert_allclose(surrogate.hessian(x), upper + np.triu(upper, 1).T, rtol=1e-6, atol=1e-18)
    with pytest.raises(ValueError, match="x1"):
        surrogate([2.0, -1.0, 2e6])


def test_derivatives_of_dependent_inputs(on_grid):
    law = stats.multivariate_normal([1.0, -2.0], [[4.0, 1.2], [1.2, 1.0]])
    surrogate = on_grid(lambda x: x[:, 0] ** 2 * x[:, 1], law, la.total_degree(2, 3))
    assert_allclose(surrogate.gradient([3.0, -1.0]), [-6, 9], rtol=1e-7)
    assert_allclose(surrogate.hessian([3.0, -1.0]), [[-2, 6], [6, 0]], atol=1e-5)


def test_a_fixed_input_has_no_slope(on_grid):
    surrogate = on_grid(lambda x: x[:, 0] * x[:, 1], [stats.norm(0, 1.1), 1.5], [[0, 0], [1, 0]])
    assert_allclose(surrogate.gradient([0.3, 1.5]), [1.5, 0])
    assert_allclose(surrogate.variance(), 2.7225)
    assert_allclose(surrogate.sobol().first_order, [1, 0])


@pytest.mark.parametrize(("law", "level"), [(stats.norm(), 200), (UNIFORM, 200)])
def test_high_levels_neither_overflow_nor_cancel(on_grid, law, level):
    surrogate = on_grid(lambda x: np.exp(x[:, 0]), [law], la.total_degree(1, level))
    x = law.ppf(np.linspace(0.001, 0.999, 31))[:, None]
    assert_allclose(surrogate(x), np.exp(x[:, 0]), rtol=1e-11)
    assert_allclose(surrogate.gradient(x), np.exp(x), rtol=1e-9)
    assert_allclose(surrogate.gradient(x[7]), np.exp(x[7]), rtol=1e-9)
    assert_allclose(surrogate.hessian(x)[:, 0], np.exp(x), rtol=1e-6)


def test_many_inputs_stay_sparse(on_grid):
    d = 300
    slopes = np.arange(1.0, d + 1)
    indices = np.vstack([la.total_degree(d, 1), np.eye(d, dtype=int)[[0, -1]].sum(axis=0)])
    surrogate = on_grid(lambda x: x @ slopes + x[:, 0] * x[:, -1], [UNIFORM] * d, indices)
    x = np.random.default_rng(0).uniform(-1, 1, (4, d))
    assert_allclose(surrogate(x), x @ slopes + x[:, 0] * x[:, -1])
    assert_allclose(surrogate.gradient(x)[:, 1:-1], np.tile(slopes[1:-1], (4, 1)))
    assert np.argwhere(surrogate.hessian(x[0])).tolist() == [[0, d - 1], [d - 1, 0]]
    assert repr(surrogate).count(" physical  ") == 12
    assert "second_order" not in vars(surrogate.sobol())


@pytest.mark.tolerates("own_error")
def test_memory_is_flat(cubic):
    def peak(work):
        tracemalloc.start()
        try:
            work()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    x = np.zeros((10**6, 3))
    assert peak(lambda: cubic(x)) < x.nbytes
    few, many = (peak(lambda n=n: cubic.probability(above=0, n=n)) for n in (2e5, 1e6))
    assert many < 1.2 * few


@pytest.mark.parametrize("method", ["__call__", "gradient", "hessian"])
@pytest.mark.parametrize(
    ("x", "error", "words"),
    [
        (np.zeros((3, 7)), ValueError, r"\(n, 3\).*got shape \(3, 7\).*transposed"),
        (np.zeros((7, 2)), ValueError, r"got shape \(7, 2\)\.$"),
        (np.zeros((2, 2, 3)), ValueError, r"reshape\(-1, 3\)"),
        (1.0, ValueError, r"got shape \(\)"),
        ([[0, 0, 0], [0, np.nan, 0]], ValueError, "'x1' is nan in row 1"),
        ([0, 0, np.inf], ValueError, "'x2' is inf"),
        ([1e200, 0, 0], ValueError, "overflows.*'x0'"),
        ([1j, 0, 0], TypeError, "real numbers"),
        (["1", "2", "3"], TypeError, "real numbers"),
        ([None, 0, 0], TypeError, "numbers"),
        ([[0, 0, 0], [0]], TypeError, "rectangular"),
        (np.ma.masked_equal([0.0, 1.0, 0.0], 1), ValueError, "masked"),
    ],
)
def test_bad_points(cubic, method, x, error, words):
    with pytest.raises(error, match=words):
        getattr(cubic, method)(x)


def test_a_table_with_shuffled_columns_is_matched_by_name(cubic):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({"x2": [0.1], "x0": [0.5], "x1": [0.2]})
    assert_allclose(cubic(table), [0.145])


def test_one_input(on_grid):
    surrogate = on_grid(lambda x: 2 * x[:, 0], [UNIFORM], [[0], [1]])
    assert surrogate(0.25) == surrogate([0.25]) == pytest.approx(0.5)
    with pytest.raises(ValueError, match=r"reshape\(-1, 1\)"):
        surrogate([0.1, 0.2])


def test_a_result_too_large_is_refused_at_once(on_grid):
    surrogate = on_grid(lambda x: x * np.ones(50_000), [UNIFORM], [[0], [1]])
    for call in (
        surrogate.covariance,
        lambda: surrogate.sample(1e8),
        lambda: surrogate(np.zeros((10**5, 1))),
    ):
        with pytest.raises(ValueError, match="past the limit"):
            call()


def test_validation(cubic):
    x = np.random.default_rng(1).uniform(-1, 1, (4, 3))
    y = cubic(x) + np.array([3.0, 0.0, -4.0, 0.0])
    for given in (y, y[:, None]):
        result = cubic.validate(x, given)
        assert_allclose([result.rms_error, result.max_error, result.n], [2.5, 4, 4])
        assert_allclose(result.relative_error, 2.5 / y.std())
    assert_allclose(cubic.validate([1, 0, 0], 2.0).relative_error, 0.5)
    with pytest.raises(ValueError, match=r"y must have one row for each of the 4 points.*\(3,\)"):
        cubic.validate(x, y[:3])
    with pytest.raises(ValueError, match="first in row 2"):
        cubic.validate(x, [0, 0, np.nan, 0])
    with pytest.raises(ValueError, match="no points"):
        cubic.validate(x[:0], y[:0])
