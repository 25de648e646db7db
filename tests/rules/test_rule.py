"""The rule that refinement works with: next nodes, projections and recurrences."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from leja_adapters._inputs import read_distribution
from leja_adapters._polynomial import rule_for


def rule_of(law, variables=None):
    return rule_for(read_distribution(law, variables).variables[0])


def fresh(rule):
    """The same rule with nothing computed yet."""
    return pickle.loads(pickle.dumps(rule))


def sequence(rule, n):
    nodes = [rule.start]
    while len(nodes) < n:
        nodes.append(rule.next_node(np.array(nodes)))
    return np.array(nodes)


K = np.arange(100.0)
# Laws whose standardised variable has a classical recurrence.
CLASSICAL = [
    (stats.norm(), 0 * K, K),
    (stats.uniform(), 0 * K, 3 * K**2 / (4 * K**2 - 1)),
    (stats.expon(), 2 * K, K**2),
    (stats.gamma(0.25), 4 * K, 4 * K * (K - 0.75)),
    (stats.arcsine(), 0 * K, np.where(K == 1, 1, 0.5)),
    (stats.semicircular(), 0 * K, 1 + 0 * K),
    (stats.poisson(4), K / 2, K),
]


@pytest.mark.parametrize(("law", "alpha", "beta"), CLASSICAL)
def test_classical_recurrences(law, alpha, beta):
    found = rule_of(law).recurrence(len(K))
    assert found[0] == pytest.approx(alpha, rel=1e-11, abs=1e-11)
    assert found[1] == pytest.approx([1, *beta[1:]], rel=1e-11)


@pytest.mark.parametrize(("law", "alpha", "beta"), CLASSICAL[:-1])
def test_projection_matches_exact_arithmetic_at_degree_60(law, alpha, beta):
    rule = rule_of(law)
    nodes = sequence(rule, 61)
    a, b, t = ([Fraction(value) for value in array] for array in (alpha, beta, nodes))
    monic = [Fraction(1)]
    for node in t[:-1]:
        padded = [0, *monic, 0, 0]
        monic = [
            (padded[r] + (a[r] - node) * padded[r + 1] + b[r + 1] * padded[r + 2]) / (t[-1] - node)
            for r in range(len(monic) + 1)
        ]
    exact = np.array([float(c) * math.sqrt(math.prod(b[1 : r + 1])) for r, c in enumerate(monic)])
    assert np.linalg.norm(rule.projection(nodes) - exact) < 1e-10 * np.linalg.norm(exact)


def test_projection_keeps_the_tiny_norms_of_a_discrete_law():
    rule = rule_of(stats.poisson(4))
    nodes, atoms = sequence(rule, 61), rule.measure.atoms
    values = ((atoms[:, None] - nodes[:-1]) / (nodes[-1] - nodes[:-1])).prod(axis=1)
    norm = np.sqrt(rule.measure.masses @ values**2)
    assert np.linalg.norm(rule.projection(nodes)) == pytest.approx(norm, rel=1e-12, abs=0)


def test_orthonormal_polynomials():
    points, weights = np.polynomial.legendre.leggauss(30)
    values = rule_of(stats.uniform()).orthonormal(3**0.5 * points, 25)
    assert values.T * weights / 2 @ values == pytest.approx(np.eye(25), abs=1e-12)
    assert (values[-1] > 0).all()


def test_many_observations_have_their_own_moments():
    data = np.random.default_rng(0).gamma(5.0, size=100_000)
    rule = rule_of(data)
    values = rule.orthonormal(rule.measure.atoms, 8)
    assert values.T * rule.measure.masses @ values == pytest.approx(np.eye(8), abs=1e-10)


def test_polynomials_stay_orthonormal_on_far_outliers():
    rule = rule_of(np.exp(np.linspace(-3, 3, 60) ** 3 / 2), "physical")
    values = rule.orthonormal(rule.measure.atoms, 20)
    assert values.T * rule.measure.masses @ values == pytest.approx(np.eye(20), abs=1e-7)


def test_results_do_not_depend_on_what_was_asked_before():
    rule = rule_of(stats.gumbel_r())
    early, late = fresh(rule), fresh(rule)
    late.recurrence(100)
    nodes = sequence(late, 40)
    assert sequence(early, 5).tolist() == nodes[:5].tolist()
    assert early.projection(nodes[:5]).tolist() == late.projection(nodes[:5]).tolist()
    assert early.recurrence(6)[1].tolist() == late.recurrence(100)[1][:6].tolist()


def test_avoided_intervals():
    rule, nodes = rule_of(stats.uniform()), np.zeros(1)
    assert rule.next_node(nodes, [(1.5, np.inf)]) == rule.measure.lower
    assert 1.5 - 1e-6 < rule.next_node(nodes, [(1.5, np.inf), (-np.inf, -1)]) < 1.5
    assert 1 < rule.next_node(nodes, [(-np.inf, 1), (1.0001, np.inf)]) < 1.0001
    assert rule.next_node(nodes, [(-np.inf, np.inf)]) is None


def test_a_node_can_be_found_beside_an_avoided_pole():
    rule = rule_of(stats.gamma(0.5))
    lower = rule.measure.lower
    node = rule.next_node(np.zeros(1), [(-np.inf, lower + 0.01)])
    assert lower + 0.01 < node


def test_a_discrete_rule_ends_with_its_support():
    rule = rule_of(stats.binom(4, 0.3))
    nodes = sequence(rule, rule.capacity)
    assert sorted(rule.variable.to_physical(nodes)) == [0, 1, 2, 3, 4]
    assert rule.next_node(nodes) is None
    assert rule_of(2.5).capacity == 1


def test_nodes_stand_for_floating_point_inputs():
    rule = rule_of(stats.norm(1e9, 1.0))
    nodes, variable = sequence(rule, 10), rule.variable
    assert variable.to_standard(variable.to_physical(nodes)).tolist() == nodes.tolist()


@pytest.mark.parametrize("law", [stats.pareto(3), stats.arcsine(), stats.lognorm(1, 1e6)])
def test_gaussian_nodes_stop_where_the_input_cannot_be_told_from_its_bound(law):
    rule = rule_of(law, "gaussian")
    nodes = sequence(rule, rule.capacity)
    assert len(set(rule.variable.to_physical(nodes))) == len(nodes)
    assert max(np.linalg.norm(rule.projection(nodes[:k])) for k in range(1, len(nodes) + 1)) < 10
