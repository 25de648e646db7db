import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters.comparison import PROBLEMS, problem

CENTRED = stats.uniform(-1, 2)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def smooth(x):
    return np.exp(x[:, :3] @ [0.5, 0.3, -0.2]) / (3 + x[:, 0] * x[:, 1])


def test_ishigami(rms_error):
    laws = [stats.uniform(-np.pi, 2 * np.pi)] * 3
    surrogate = la.fit(ishigami, laws, budget=150, vectorized=True)
    assert rms_error(surrogate, ishigami, laws) < 1e-6
    np.testing.assert_allclose([surrogate.mean(), surrogate.variance()], [3.5, 13.8446], atol=1e-4)
    np.testing.assert_allclose(surrogate.sobol().total_order, [0.5576, 0.4424, 0.2437], atol=1e-4)


@pytest.mark.parametrize("law", [CENTRED, stats.norm(), stats.randint(-1, 2)])
@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_products_of_centred_inputs(law, d):
    surrogate = la.fit(np.prod, [law] * d, budget=300)
    assert surrogate.stop_reason == "converged"
    assert surrogate.variance() == pytest.approx(law.var() ** d, rel=1e-10)


def test_a_grid_that_starts_at_the_mean_recovers_from_blindness():
    surrogate = la.fit(np.prod, [stats.norm()] * 3, budget=150, initial=la.total_degree(3, 1))
    assert surrogate.variance() == pytest.approx(1)


@pytest.mark.parametrize(("d", "signs"), [(2, (1, 1)), (2, (-1, 1)), (6, (1, -1))])
def test_a_model_that_is_flat_at_the_start_is_not_constant(d, signs, expecting):
    def hinge(x):
        return max(0.0, signs[0] * x[0] + signs[1] * x[-1] - 3)

    with expecting("tolerance", maybe=["large_error", "tails"]):
        surrogate = la.fit(hinge, [stats.norm()] * d, budget=200, rtol=1e-2)
    assert surrogate.stop_reason == "budget"
    assert surrogate.std() == pytest.approx(0.0892, rel=0.15)


def test_two_inputs_that_interact_with_no_other_are_found(rms_error):
    def blocks(x):
        return smooth(x) + x[:, 3] + 3 * x[:, 4] * np.exp(x[:, 5])

    laws = [CENTRED] * 4 + [stats.uniform()] * 2
    assert rms_error(la.fit(blocks, laws, budget=80, vectorized=True), blocks, laws) < 0.02


def test_a_constant_is_checked_and_called_so():
    surrogate = la.fit(lambda x: np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2, [CENTRED] * 2, budget=200)
    assert surrogate.stop_reason == "converged"
    assert 20 <= len(surrogate.check_points) < surrogate.n_runs < 50
    assert surrogate.std() < 1e-15


def test_a_tiny_output_is_no_constant():
    surrogate = la.fit(lambda x: 1e-13 * (x[0] + 2 * x[1]), [stats.uniform()] * 2, budget=100)
    np.testing.assert_allclose(surrogate.sobol().first_order, [0.2, 0.8])


def test_an_additive_model_does_not_pay_for_its_pairs():
    surrogate = la.fit(np.sum, [stats.norm()] * 39, budget=1000)
    assert surrogate.stop_reason == "converged"
    assert surrogate.n_runs < 120
    np.testing.assert_allclose(surrogate.sobol().total_order, 1 / 39)


def test_it_beats_the_published_algorithm_and_knows_its_error(rms_error, expecting):
    gains = []
    for case in map(problem, PROBLEMS):
        for budget in (100, 300):
            auto = la.fit(case.model, case.distribution, budget=budget, vectorized=True)
            with expecting(maybe=["blind"]):
                plain = la.fit(
                    case.model,
                    case.distribution,
                    budget=budget,
                    strategy="surplus",
                    vectorized=True,
                )
            error, other = (rms_error(s, case.model, case.distribution) for s in (auto, plain))
            gains.append(other / error)
            assert error / 3 < auto.error_estimate < 10 * error
            assert auto.quadrature_weights() @ auto.values == pytest.approx(auto.mean(), rel=1e-12)
            np.testing.assert_allclose(auto(auto.nodes), auto.values, rtol=1e-7)
    assert min(gains) > 1 / 1.5
    assert stats.gmean(gains) > 1.5


@pytest.mark.parametrize("tolerance", [{"rtol": 1e-2}, {"rtol": 1e-6}, {"atol": 1e-4}])
def test_a_tolerance_is_checked_at_unfitted_points_and_met(tolerance, rms_error):
    surrogate = la.fit(smooth, [CENTRED] * 3, budget=1000, vectorized=True, **tolerance)
    allowed = tolerance.get("atol") or tolerance["rtol"] * surrogate.std()
    assert surrogate.stop_reason == "tolerance"
    assert len(surrogate.check_points) >= 12
    assert surrogate.n_runs == len(surrogate.nodes) + len(surrogate.check_points)
    assert surrogate.error_estimate <= allowed
    assert allowed / 100 < rms_error(surrogate, smooth, [CENTRED] * 3) < 2 * allowed


def test_a_missed_tolerance_is_a_warning():
    with pytest.warns(la.AccuracyWarning, match="tolerance"):
        la.fit(smooth, [CENTRED] * 3, budget=30, rtol=1e-9, vectorized=True)


@pytest.mark.tolerates("large_error")
def test_each_output_has_its_own_scale_and_estimate(rms_error):
    def outputs(x):
        return np.column_stack([1e9 * np.exp(2 * x[:, 0]), 1e-9 * np.sin(3 * x[:, 1]), x[:, 0]])

    laws = [CENTRED] * 2
    even = la.fit(outputs, laws, budget=26, vectorized=True)
    errors = rms_error(even, outputs, laws)
    assert (errors < [1e-4, 1e-4, 1e-14] * even.std()).all()
    assert (even.error_estimate < [1e-3, 1e-3, 1e-13] * even.std()).all()
    tilted = la.fit(outputs, laws, budget=26, vectorized=True, output_weights=[1, 0, 0])
    assert rms_error(tilted, outputs, laws)[0] < errors[0] / 100


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_a_larger_budget_extends_a_smaller_one(strategy):
    def runs(budget):
        points = []

        def model(x):
            points.append(tuple(x))
            return smooth(x[None])[0]

        la.fit(model, [CENTRED] * 3, budget=budget, strategy=strategy)
        return points

    many = runs(140)
    assert len(set(many)) == 140
    assert runs(77) == many[:77]


def test_the_runs_do_not_depend_on_the_units_of_the_output():
    first, second = (
        la.fit(lambda x, a=a, b=b: a * smooth(x) + b, [CENTRED] * 3, budget=90, vectorized=True)
        for a, b in [(1, 0), (-1e-20, 3e-19)]
    )
    np.testing.assert_array_equal(first.nodes, second.nodes)


def test_a_threshold_among_inert_inputs_is_located(expecting):
    def hinge(x):
        return max(0.0, x[4] + x[11] - 3)

    with expecting("large_error", maybe=["tails"]):
        surrogate = la.fit(hinge, [stats.norm()] * 20, budget=200)
    assert surrogate.sobol().total_order[[4, 11]].sum() > 1
    assert surrogate.std() == pytest.approx(0.0892, rel=0.25)


def test_variation_seen_only_at_the_checks_is_a_warning():
    with pytest.warns(la.AccuracyWarning, match="cannot be trusted"):
        la.fit(lambda x: max(0.0, x[4] + x[11] - 3), [stats.norm()] * 20, budget=40)


def test_pending_runs_do_not_lure_the_refinement_up_a_weak_input():
    case = problem("borehole")
    surrogate = la.fit(case.model, case.distribution, budget=400, batch_size=32, vectorized=True)
    assert surrogate.indices[:, 2].max() < 8


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_a_constant_output_beside_others_does_not_hide_a_met_tolerance(strategy):
    def outputs(x):
        return np.column_stack([smooth(x), np.full(len(x), 2.0)])

    options = {"budget": 500, "rtol": 1e-3, "strategy": strategy, "vectorized": True}
    assert la.fit(outputs, [stats.uniform()] * 3, **options).stop_reason == "tolerance"
