import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters.comparison import problem

LAWS = [stats.uniform(0, 2), stats.gumbel_r(), stats.truncnorm(-1, 3)]


def model(x):
    return np.exp(0.4 * x[..., 0] - 0.1 * x[..., 1]) / (2 + 0.3 * x[..., 2] * x[..., 0])


def naive_algorithm_1(budget, atol):
    """The published algorithm with dense indices and every term in every sum."""
    nodes = [la.leja_nodes(law, 30) for law in LAWS]
    surpluses = {}

    def run(index):
        point = np.array([axis[k] for axis, k in zip(nodes, index, strict=True)])
        so_far = 0.0
        for other, surplus in surpluses.items():
            factors = [
                np.prod((x - axis[:k]) / (axis[k] - axis[:k]))
                for x, axis, k in zip(point, nodes, other, strict=True)
            ]
            so_far += surplus * np.prod(factors)
        surpluses[index] = model(point) - so_far

    steps = np.eye(len(LAWS), dtype=int)
    accepted = {(0, 0, 0)}
    run((0, 0, 0))
    while True:
        above = {tuple((index + step).tolist()) for index in accepted for step in steps} - accepted
        admissible = [
            index
            for index in sorted(above, reverse=True)
            if all(tuple(index - step) in accepted for step in steps if index @ step)
        ]
        for index in admissible:
            if index not in surpluses:
                if len(surpluses) == budget:
                    return surpluses
                run(index)
        if sum(abs(surpluses[index]) for index in admissible) <= atol:
            return surpluses
        accepted.add(max(admissible, key=lambda index: abs(surpluses[index])))


@pytest.mark.parametrize(("budget", "atol"), [(60, None), (200, 0.3), (200, 0.05)])
@pytest.mark.tolerates("large_error")
def test_it_is_the_published_algorithm(budget, atol):
    surrogate = la.fit(model, LAWS, budget=budget, atol=atol, strategy="surplus")
    assert list(map(tuple, surrogate.indices.tolist())) == list(
        naive_algorithm_1(budget, atol or 0)
    )
    assert surrogate.stop_reason == ("tolerance" if atol else "budget")
    assert len(surrogate.nodes) == surrogate.n_runs


# The error at 1000 runs of an independent implementation of Algorithm 1, on other test points.
@pytest.mark.parametrize(
    ("name", "independent"),
    [
        ("borehole", 2.5e-3),
        ("steel_column", 9.7e-4),
        ("meromorphic", 2.0e-6),
        ("waveguide", 8.5e-7),
        ("meromorphic50", 3.3e-4),
    ],
)
def test_reference_problems(name, independent, rms_error, expecting):
    case = problem(name)
    with expecting(maybe=["blind"]):
        surrogate = la.fit(
            case.model, case.distribution, budget=1000, strategy="surplus", vectorized=True
        )
    error = rms_error(surrogate, case.model, case.distribution)
    assert error < 1.3 * independent
    assert abs(surrogate.mean() - case.mean) < error
    assert abs(surrogate.std() - np.sqrt(case.variance)) < error


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
@pytest.mark.parametrize("indices", [la.total_degree(3, 3), la.tensor_product(3, 2)])
@pytest.mark.tolerates("large_error")
def test_a_fixed_grid_is_run_as_given(strategy, indices):
    surrogate = la.fit(model, LAWS, budget=len(indices), initial=indices, strategy=strategy)
    np.testing.assert_array_equal(surrogate.indices, indices)
    for j, law in enumerate(LAWS):
        np.testing.assert_array_equal(surrogate.nodes[:, j], la.leja_nodes(law, 4)[indices[:, j]])


@pytest.mark.parametrize(
    ("blind", "options"),
    [
        (lambda x: x[0] * x[1], {"atol": 1e-8}),
        (lambda x: np.exp(3 * x[0]) + np.sin(np.pi * x[1]) ** 2, {}),
        (lambda x: np.exp(3 * x[0]) + np.sin(x[1]), {}),
    ],
)
def test_blindness_is_warned_about(blind, options):
    with pytest.warns(la.AccuracyWarning, match="x1"):
        la.fit(blind, [stats.uniform(-1, 2)] * 2, budget=15, strategy="surplus", **options)


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
@pytest.mark.parametrize("indices", [la.total_degree(3, 5), la.tensor_product(3, 4)])
def test_the_estimate_of_a_fixed_grid_is_not_too_low(strategy, indices, rms_error):
    surrogate = la.fit(model, LAWS, budget=len(indices), initial=indices, strategy=strategy)
    error = rms_error(surrogate, model, LAWS)
    # Without a forecast, the last terms that were run stand for the error. On a tensor grid those
    # are whole faces, a level of fast decay above the error.
    is_crude = strategy == "surplus" and indices.sum(axis=1).max() > 5
    assert error < surrogate.error_estimate < (12 if is_crude else 3) * error
