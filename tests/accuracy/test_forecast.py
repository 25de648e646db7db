"""The forecast of unrun terms, against their true sizes."""

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters._estimators._forecast import read_features
from leja_adapters._polynomial import FIRST, PLANE, dense_indices, lowered, raised

LAWS = [stats.uniform(-1, 2)] * 4


def product(t):
    return np.exp(t @ [0.6, 0.4, 0.2, 0.1])


def ridge(t):
    return 1 / (4 + t @ [0.8, 0.5, 0.2, 0.1])


@pytest.fixture(scope="module")
def frontier(refine):
    return refine(product, LAWS, 70, initial=la.total_degree(4, 4)).interpolant().forecast.frontier


def sizes_of_rows(frontier, sizes):
    logs = np.zeros(frontier.rows.max() + 1)
    logs[frontier.rows[frontier.rows >= 0]] = sizes[frontier.rows >= 0]
    return logs


def test_the_frontier_is_the_admissible_set(refine):
    interpolant = refine(ridge, LAWS, 90).interpolant()
    evidence, forecast = interpolant.evidence, interpolant.forecast
    rows, frontier = evidence.interpolation.grid.rows, forecast.frontier
    above = {raised(index, j) for index in rows for j in range(4)} - set(rows)
    admissible = {i for i in above if all(lowered(i, k) in rows for k in range(len(i)))}
    assert {frontier.indices[entry] for entry in np.flatnonzero(frontier.rows < 0)} == admissible


def test_the_rules_are_exact_under_geometric_decay(frontier):
    levels = dense_indices(frontier.indices, 4)
    sizes = levels @ [-0.5, -1.0, -1.5, -2.0]
    logs = sizes_of_rows(frontier, sizes)
    features = read_features(frontier, logs, logs)
    mixed, high = np.count_nonzero(levels, axis=1) > 1, levels.max(axis=1) > 1
    np.testing.assert_allclose(features.baseline[mixed], sizes[mixed])
    geometric = features.baseline + features.columns["geometric rule"]
    np.testing.assert_allclose(geometric[high], sizes[high])


@pytest.mark.parametrize("bias", [-1.0, 1.0])
def test_the_regression_learns_what_the_prior_misses(frontier, bias):
    logs = sizes_of_rows(frontier, dense_indices(frontier.indices, 4) @ [-1.5, -1.5, -2.0, -2.0])
    features, seen = read_features(frontier, logs, logs), frontier.rows >= 0
    prior = features.expected(frontier.families, np.zeros(len(seen)), seen & False)
    learnt = features.expected(frontier.families, prior + bias, seen)
    unrun = (frontier.families == PLANE) & ~seen
    np.testing.assert_allclose((learnt - prior)[unrun], bias, atol=0.3)
    assert not learnt[frontier.families == FIRST].any()


@pytest.mark.parametrize("model", [product, ridge])
def test_it_knows_the_sizes_of_the_next_terms(model, refine):
    interpolant = refine(model, LAWS, 150).interpolant()
    evidence, forecast = interpolant.evidence, interpolant.forecast
    interpolation, frontier = evidence.interpolation, forecast.frontier
    entries = np.flatnonzero(np.isfinite(forecast.gains))
    points = np.array([interpolation.grid.point(frontier.indices[entry]) for entry in entries])
    true = np.abs(model(points) - interpolation(points)[:, 0]) * np.exp(frontier.log_norms[entries])
    misses = forecast.gains[entries] - np.log(true * evidence.terms.weights[0])
    assert np.median(np.abs(misses)) < np.log(2)
    assert forecast.error[0] == pytest.approx(np.linalg.norm(true), rel=0.5)


def test_nothing_is_expected_above_a_term_that_vanished(refine):
    forecast = refine(lambda t: np.exp(t[0]) + t[1], LAWS[:2], 14).interpolant().forecast
    levels = dense_indices(forecast.frontier.indices, 2)
    leading = np.argmax(forecast.gains)
    assert levels[leading, 1] == 0
    assert (forecast.gains[levels[:, 1] > 0] < forecast.gains[leading] - 20).all()
