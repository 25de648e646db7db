import itertools
import pickle

import chaospy
import numpy as np
import openturns as ot
import pytest
from numpy.polynomial import legendre
from scipy import stats

import leja_adapters as la
from leja_adapters import comparison
from leja_adapters._inputs import read_distribution
from leja_adapters.comparison import fit_lar
from leja_adapters.comparison._baselines import sobol_design
from leja_adapters.comparison._path import DesignMatrix, NestedFits, hyperbolic_set
from leja_adapters.comparison._selection import lars_terms

UNIFORM = stats.uniform(-1, 2)


def design(laws, n, seed=0):
    return sobol_design(read_distribution(laws), n, np.random.default_rng(seed))


def legendre_table(x, degree):
    return legendre.legvander(x, degree).T * np.sqrt(2 * np.arange(degree + 1) + 1)[:, None]


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def test_leave_one_out_matches_refitting_without_each_point():
    rng = np.random.default_rng(0)
    rows, y = np.vstack([np.ones(25), rng.normal(size=(6, 25))]), rng.normal(size=25)
    fits = NestedFits(rows, y)
    for k in range(1, 8):
        a = rows[:k].T
        misses = [
            y[i] - a[i] @ np.linalg.lstsq(np.delete(a, i, 0), np.delete(y, i), rcond=None)[0]
            for i in range(25)
        ]
        correction = 25 / (25 - k) * (1 + np.trace(np.linalg.inv(a.T @ a / 25)) / 25)
        assert fits.errors[k - 1] == pytest.approx(np.mean(np.square(misses)) * correction)
        np.testing.assert_allclose(fits.coefficients(k), np.linalg.lstsq(a, y, rcond=None)[0])


def test_a_row_that_earlier_ones_span_is_passed_over():
    rows = np.random.default_rng(0).normal(size=(4, 12))
    rows[2] = rows[0] - 3 * rows[1]
    assert NestedFits(rows, rows[3]).kept.tolist() == [0, 1, 3]


@pytest.mark.parametrize("q", [0.4, 0.75, 1.0])
def test_hyperbolic_set_matches_a_filtered_tensor_grid(q):
    degrees = (6, 0, 2, 6)
    expected = {
        tuple((j, k) for j, k in enumerate(index) if k)
        for index in itertools.product(*(range(top + 1) for top in degrees))
        if 0 < sum(k**q for k in index) <= 6**q + 1e-9
    }
    assert sorted(hyperbolic_set(degrees, 6, q, 1000)) == sorted(expected)
    assert hyperbolic_set(degrees, 6, q, len(expected) - 1) is None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("grow", [True, False])
def test_a_random_sparse_polynomial_is_recovered_from_fewer_runs_than_candidates(seed, grow):
    rng = np.random.default_rng(seed)
    everything = la.total_degree(8, 5)
    indices = everything[np.r_[0, 1 + rng.choice(len(everything) - 1, 8, replace=False)]]
    coefficients = rng.uniform(0.3, 2, 9) * rng.choice([-1, 1], 9)
    x = design([UNIFORM] * 8, 120, seed)
    y = coefficients @ np.prod([legendre_table(x[:, j], 5)[indices[:, j]] for j in range(8)], 0)
    chaos = fit_lar(x, y, [UNIFORM] * 8, grow=grow)
    found = dict(zip(map(tuple, chaos.indices.tolist()), chaos.coefficients, strict=True))
    expected = dict(zip(map(tuple, indices.tolist()), coefficients, strict=True))
    assert found == pytest.approx(expected, abs=1e-12)
    assert chaos.error_estimate < 1e-12


def test_a_lone_term_of_high_degree_is_found():
    x = design([UNIFORM] * 6, 80)
    chaos = fit_lar(x, x[:, 0] + legendre_table(x[:, 4], 9)[9], [UNIFORM] * 6)
    assert sorted(chaos.indices.sum(axis=1)) == [0, 1, 9]


def test_coefficients_ten_orders_apart_are_all_found():
    x = design([UNIFORM] * 6, 60)
    chaos = fit_lar(x, x @ 100.0 ** -np.arange(6), [UNIFORM] * 6)
    np.testing.assert_allclose(chaos(np.eye(6)), 100.0 ** -np.arange(6), rtol=1e-4)


def test_ishigami_statistics():
    laws = [stats.uniform(-np.pi, 2 * np.pi)] * 3
    x = design(laws, 150)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    chaos = fit_lar(x, y, laws)
    assert (chaos.mean(), chaos.variance()) == pytest.approx((3.5, 13.8446), abs=1e-4)
    np.testing.assert_allclose(chaos.sobol().first_order, [0.3139, 0.4424, 0], atol=1e-4)
    np.testing.assert_allclose(chaos.sobol().total_order, [0.5576, 0.4424, 0.2437], atol=1e-4)


def test_it_is_at_least_as_accurate_as_openturns_on_the_papers_problems():
    # RMS errors of OpenTURNS 1.27's degree-adaptive LARS at 100 and 300 Sobol' points.
    recorded = {
        "borehole": [9.9e-2, 2.3e-2],
        "steel_column": [7.7e-1, 1.4e-1],
        "meromorphic": [7.7e-3, 4.4e-3],
        "waveguide": [2.2e-4, 3.6e-5],
    }
    ratios = []
    for name, errors in recorded.items():
        problem = comparison.problem(name)
        result = comparison.compare(problem, budgets=[100, 300], methods=["lar"], test_size=5000)
        ratios.append(result["lar"].rms_error / errors)
    assert stats.gmean(ratios, axis=None) < 0.6
    assert np.max(ratios) < 1.5


def test_noise_is_averaged_and_estimated():
    x = design([UNIFORM] * 4, 200)
    truth = np.exp(x[:, 0]) + x[:, 1] * x[:, 2]
    chaos = fit_lar(x, truth + np.random.default_rng(0).normal(0, 0.05, 200), [UNIFORM] * 4)
    assert rms(chaos(x) - truth) < 0.03
    assert 0.035 < chaos.error_estimate < 0.065


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-200), (0, 1e150), (1e6, 1)])
def test_units_of_inputs_and_output_do_not_matter(shift, scale):
    x = design([UNIFORM] * 3, 50)
    y = np.exp(x @ [1, 0.5, 0.1])
    plain = fit_lar(x, y, [UNIFORM] * 3)
    moved = fit_lar(5e-9 + 1e-9 * x, shift + scale * y, [stats.uniform(4e-9, 2e-9)] * 3)
    assert sorted(moved.indices.tolist()) == sorted(plain.indices.tolist())
    assert moved.std() / scale == pytest.approx(plain.std(), rel=1e-7)


def test_discrete_fixed_and_heavy_tailed_inputs():
    laws = [stats.lognorm(1), stats.binom(2, 0.5), stats.gumbel_r()]
    x = np.column_stack([design(laws, 64), np.full(64, 1.5)])
    chaos = fit_lar(x, np.log(x[:, 0]) + x[:, 1] ** 5 + x[:, 2] * x[:, 3], [*laws, 1.5])
    assert chaos.mean() == pytest.approx(8.5 + 1.5 * np.euler_gamma)
    assert chaos.variance() == pytest.approx(1 + 184.25 + 2.25 * np.pi**2 / 6)
    assert chaos.indices.max(axis=0).tolist() == [1, 2, 1, 0]


def test_dependent_inputs():
    law = stats.multivariate_normal([0, 0], [[1, 5 / 12], [5 / 12, 1]])
    x = law.rvs(30, random_state=0)
    chaos = fit_lar(x, x.sum(axis=1), law)
    assert chaos.variance() == pytest.approx(2.833333)
    with pytest.warns(la.DistributionWarning, match="Rosenblatt"):
        np.testing.assert_allclose(chaos.sobol().first_order, [0.708333, 0.291667], atol=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        ot.JointDistribution([ot.Normal(1, 2), ot.Uniform(0, 1)]),
        chaospy.J(chaospy.Normal(1, 2), chaospy.Uniform(0, 1)),
    ],
)
def test_laws_of_the_other_libraries(law):
    x = design([stats.norm(1, 2), stats.uniform()], 20)
    chaos = pickle.loads(pickle.dumps(fit_lar(x, x[:, 0] * x[:, 1], law)))
    assert (chaos.mean(), chaos.variance(), chaos([3, 0.5])) == pytest.approx((0.5, 17 / 12, 1.5))


def test_array_complex_and_constant_outputs():
    x = design([UNIFORM] * 2, 20)

    def model(x):
        a, b = x.T
        return np.array([[a + 1j * b**2, 0 * a + 7], [1e-13 * b, 0 * a]]).transpose(2, 0, 1)

    chaos = fit_lar(x, model(x), [UNIFORM] * 2)
    np.testing.assert_allclose(chaos(x / 2), model(x / 2), rtol=1e-10)
    np.testing.assert_allclose(chaos.variance(), [[1 / 3 + 4 / 45, 0], [1e-26 / 3, 0]])
    assert chaos(x[0]).shape == chaos.mean().shape == chaos.error_estimate.shape == (2, 2)
    assert chaos(x[:0]).shape == (0, 2, 2)
    with pytest.warns(la.AccuracyWarning, match="constant"):
        assert np.isnan(chaos.sobol().total_order[0, 1]).all()


@pytest.mark.parametrize("backend", ["sklearn", "openturns"])
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_tiny_samples_give_a_fit_within_their_means(n, backend):
    x = design([UNIFORM] * 7, n)
    y = np.exp(x.sum(axis=1))
    chaos = fit_lar(x, y, [UNIFORM] * 7, backend=backend)
    assert len(chaos.indices) <= max(n - 1, 1)
    assert np.isfinite(chaos(x)).all()
    assert np.isfinite(chaos.error_estimate) == (n > 1)


def test_repeated_points_and_a_column_that_never_varies():
    x = np.tile(design([UNIFORM] * 3, 8), (3, 1))
    x[:, 1] = 0.3
    chaos = fit_lar(x, 2 * x[:, 0] - x[:, 2], [UNIFORM] * 3)
    assert chaos([0.5, -0.9, 0.25]) == pytest.approx(0.75)


def test_many_more_inputs_than_runs():
    x = np.random.default_rng(0).uniform(-1, 1, (70, 400))
    chaos = fit_lar(x, x[:, 7] + 2 * x[:, 333] + 0.3 * x[:, 7] * x[:, 333], [UNIFORM] * 400)
    assert chaos.variance() == pytest.approx(5 / 3 + 0.01)


def test_max_degree_holds():
    x = design([UNIFORM] * 2, 60)
    chaos = fit_lar(x, np.exp(x.sum(axis=1)), [UNIFORM] * 2, max_degree=3)
    assert chaos.indices.sum(axis=1).max() == 3


def test_the_openturns_backend_selects_what_its_chaos_algorithm_does():
    x = design([UNIFORM] * 3, 40)
    y = np.exp(x @ [1, 0.5, 0.1])
    enumerate_ = ot.LinearEnumerateFunction(3)
    family = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 3, enumerate_)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        x,
        y[:, None],
        ot.JointDistribution([ot.Uniform()] * 3),
        ot.FixedStrategy(family, 35),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    expected = {
        tuple((j, k) for j, k in enumerate(enumerate_(rank)) if k)
        for rank in algorithm.getResult().getIndices()
    }
    basis = DesignMatrix([legendre_table(column, 4) for column in x.T])
    assert set(lars_terms(basis, hyperbolic_set(basis.degrees, 4, 1.0, 100), y)) == expected


def test_the_openturns_backend_is_exact_and_leaves_its_settings_alone():
    key = "LeastSquaresMetaModelSelection-DecompositionMethod"
    before = ot.ResourceMap.GetAsString(key), ot.Log.Flags()
    laws = [stats.gumbel_r(), UNIFORM, stats.norm()]
    x = design(laws, 30)
    chaos = fit_lar(x, x[:, 0] + x[:, 1] * x[:, 2], laws, backend="openturns")
    assert chaos.variance() == pytest.approx(np.pi**2 / 6 + 1 / 3)
    assert (ot.ResourceMap.GetAsString(key), ot.Log.Flags()) == before


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"x": np.zeros((2, 9))}, ValueError, "transposed"),
        ({"y": np.zeros((3, 9))}, ValueError, "transposed"),
        ({"y": np.zeros(8)}, ValueError, "one row for each of the 9"),
        ({"y": np.r_[np.zeros(8), np.nan]}, ValueError, "first in row 8"),
        ({"y": ["a"] * 9}, TypeError, "In y, row 0 is not numeric"),
        ({"x": np.zeros((0, 2)), "y": []}, ValueError, "must hold a run"),
        ({"q_norms": [0, 1]}, ValueError, "q_norms"),
        ({"max_degree": 0}, ValueError, "max_degree"),
        ({"backend": "uqlab"}, ValueError, "'uqlab'"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    arguments = {"x": design([UNIFORM] * 2, 9), "y": np.arange(9), "distribution": [UNIFORM] * 2}
    with pytest.raises(error, match=message):
        fit_lar(**(arguments | change))
