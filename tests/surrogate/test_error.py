"""The standard error at a point, for either estimator."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la

UNIFORM, NORMAL = stats.uniform(), stats.norm()
MIXED = [NORMAL, UNIFORM, UNIFORM]


def smooth(x):
    return np.exp(x[:, 0] / 2) * np.sin(x[:, 1] + x[:, 2])


def draw(laws, n, seed=0):
    rng = np.random.default_rng(seed)
    return np.column_stack([law.rvs(n, random_state=rng) for law in laws])


def rms(array):
    return np.sqrt(np.mean(np.abs(array) ** 2, axis=0))


def assert_covers(surrogate, model, laws):
    x = draw(laws, 2000, 1)
    errors, claimed = np.abs(surrogate(x) - model(x)), surrogate.error(x)
    assert claimed.shape == errors.shape
    assert (np.mean(errors <= 2 * claimed, axis=0) >= 0.8).all()
    assert (np.abs(np.log(rms(claimed) / rms(errors))) < np.log(3)).all()


@pytest.mark.parametrize(
    ("model", "laws", "runs", "scatter"),
    [
        (smooth, MIXED, 40, 0),
        (lambda x: np.abs(x[:, 1] - 0.4) + 0.1 * x[:, 0] * x[:, 2], MIXED, 80, 0),
        (lambda x: x[:, 0] + (x[:, 1] > 0.6), [UNIFORM] * 2, 100, 0),
        (lambda x: np.exp(-60 * ((x - 0.4) ** 2).sum(axis=1)), [UNIFORM] * 2, 120, 0),
        (smooth, MIXED, 150, 0.02),
    ],
    ids=["smooth", "kink", "jump", "peak", "noise"],
)
def test_it_covers_the_error_of_a_regression(model, laws, runs, scatter, expecting):
    # The points are stored, since SciPy's way to seed its scrambling differs between releases.
    with np.load(Path(__file__).with_name("sobol_points.npz")) as stored:
        levels = stored[str(len(laws))][:runs]
    x = np.column_stack([law.ppf(u) for law, u in zip(laws, levels.T, strict=True)])
    with expecting(*(["noise"] if scatter else [])):
        surrogate = la.fit_runs(x, model(x) + scatter * draw([NORMAL], runs, 2)[:, 0], laws)
    assert_covers(surrogate, model, laws)
    assert surrogate.noise == pytest.approx(scatter, rel=0.25)


@pytest.mark.parametrize("outputs", [2, 30])
def test_it_covers_the_error_of_an_interpolant_and_vanishes_at_its_nodes(outputs):
    def model(x):
        return np.exp(1j * np.outer(x @ [0.4, 1.0, 0.7], np.linspace(1, 1.3, outputs)))

    surrogate = la.fit(model, MIXED, budget=90, vectorized=True)
    assert surrogate.estimator == "interpolation"
    assert_covers(surrogate, model, MIXED)
    assert (surrogate.error(surrogate.nodes) < 1e-4 * surrogate.error_estimate).all()
    assert surrogate.error(surrogate.nodes[0]).shape == (outputs,)


def test_in_one_input_it_has_the_zeros_of_the_node_polynomial():
    surrogate = la.fit(lambda x: np.exp(x[0]), UNIFORM, budget=6)
    x = np.linspace(-0.5, 1.5, 41)[:, None] + 1e-3
    product = np.abs(np.prod(x - surrogate.nodes.T, axis=1))
    np.testing.assert_array_equal(np.argsort(surrogate.error(x)), np.argsort(product))


@pytest.mark.parametrize("estimator", ["interpolation", "regression"])
def test_it_grows_outside_scales_with_the_output_and_is_stored(estimator, tmp_path):
    x = np.array([[0.1, 0.5, 0.5], [6, 0.5, 0.5], [0.1, 2, 0.5]])
    first, scaled = (
        la.fit(lambda x, a=a: a * smooth(x), MIXED, budget=40, vectorized=True, estimator=estimator)
        for a in (1, -1e6)
    )
    centre, tail, outside = first.error(x)
    assert min(tail, outside) > 5 * centre
    np.testing.assert_allclose(scaled.error(x), 1e6 * first.error(x), rtol=0.02)
    first.save(tmp_path / "s.leja")
    for again in (la.load(tmp_path / "s.leja"), pickle.loads(pickle.dumps(first))):
        np.testing.assert_array_equal(again.error(x), first.error(x))
        assert (again.estimator, repr(again)) == (estimator, repr(first))


def test_it_is_infinite_while_the_estimate_is_and_tiny_for_an_exact_fit(expecting):
    with expecting("large_error"):
        assert la.fit(np.sum, MIXED, budget=2).error([0, 0.5, 0.5]) == np.inf
    assert la.fit(np.sum, MIXED, budget=50).error([0, 0.5, 0.5]) < 1e-13
    assert la.fit(np.sum, [stats.bernoulli(0.3)] * 2, budget=9).error([0, 1]) < 1e-13


@pytest.mark.parametrize("name", ["foreseen", "noisy"])
def test_a_surrogate_of_format_1_has_it(name):
    surrogate = la.load(Path(__file__).parents[1] / "study" / "format1" / f"{name}.leja")
    between = surrogate.error(surrogate.check_points)
    assert 0.1 < np.median(between / surrogate.error_estimate) < 10
    assert (surrogate.noise > 0) == (name == "noisy") == (surrogate.estimator == "regression")
