"""The parts of a search for an event: kriging, sampling and design points."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from leja_adapters._estimators import GaussianProcess, _kernel
from leja_adapters._inputs import read_distribution
from leja_adapters._polynomial import rule_for
from leja_adapters._reliability._integration import Integrator, find_regions
from leja_adapters._reliability._sampling import NormalSpace

Q = stats.norm.sf


def space_of(*laws):
    return NormalSpace([rule_for(variable) for variable in read_distribution(laws).variables])


class KnownMargin:
    """A margin that is given as a formula, to within a band of 0.1."""

    def __init__(self, function, d):
        self.function, self.space = function, space_of(*[stats.norm()] * d)
        self.points, self.inside = np.empty((0, d)), np.empty(0, dtype=bool)

    def __call__(self, u):
        return self.function(u.T) + np.array([[0.0], [0.1], [-0.1]])

    def of_extent(self, extent, u):
        return self(u)[extent]


@pytest.fixture(scope="module")
def runs():
    points = np.random.default_rng(0).normal(size=(25, 2))
    return points, np.abs(points[:, 0]) + np.sin(2 * points[:, 1])


def test_kriging_equals_the_textbook_formulas(runs):
    points, values = runs
    kriging = GaussianProcess(points, values, np.eye(2), np.ones(2), np.ones(25))
    *rates, decay, nugget = kriging._parameters
    new = np.random.default_rng(1).normal(size=(7, 2))
    scaled = np.vstack([points, new]) * np.exp(np.array(rates) / 2)
    gaussians = np.exp(-np.multiply.outer(_kernel.RATES, cdist(scaled, scaled, "sqeuclidean")))
    prior = np.tensordot(_kernel.mixture_weights(decay), gaussians, 1) + np.exp(nugget) * np.eye(32)
    gains = np.linalg.solve(prior[:25, :25], prior[:25, 25:]).T
    posterior = prior[25:, 25:] - gains @ prior[:25, 25:]
    mean, std = kriging(new)
    assert mean == pytest.approx(gains @ values, abs=1e-5)
    assert std / kriging.std == pytest.approx(np.sqrt(np.diag(posterior)), abs=1e-5)
    assert kriging.covariance(new) == pytest.approx(posterior, abs=1e-7)
    law = stats.multivariate_normal(cov=kriging.std**2 * prior[:25, :25])
    assert kriging.surprise(0) + 12.5 * np.log(2 * np.pi) == pytest.approx(
        -law.logpdf(values), 1e-4
    )
    others = GaussianProcess(
        points[1:], values[1:], np.eye(2), np.ones(2), np.ones(24), like=kriging
    )
    (mean,), (std,) = others(points[:1])
    assert [part[0] for part in kriging.left_out()] == pytest.approx([values[0] - mean, std], 1e-4)


def test_the_likelihood_given_the_nodes_has_the_right_gradient(runs):
    points, values = runs
    data = points, (values * (np.arange(25) >= 10))[:, None], np.ones(25), np.zeros(2), 10
    at = np.array([-1.0, -0.5, 2.0, -4.0])
    differences = optimize.approx_fprime(at, lambda p: _kernel.deviance(p, *data)[0])
    assert _kernel.deviance(at, *data)[1] == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize(
    ("margin", "d", "exact"),
    [
        (lambda u: 5.6 - u.sum(axis=0) / 10, 100, lambda band: Q(5.6 + band)),
        (lambda u: 6 - np.linalg.norm(u, axis=0), 8, lambda band: stats.chi(8).sf(6 + band)),
        (lambda u: (2.5 - u).max(axis=0), 3, lambda band: Q(2.5 + band) ** 3),
        (
            lambda u: np.minimum(5.5 - u[0], 50 * (5 - u[1])),
            2,
            lambda band: Q(5.5 + band) + Q(5 + band / 50),
        ),
        (lambda u: u[0] - 1, 2, lambda band: Q(band - 1)),
    ],
    ids=["plane", "sphere", "corner", "cliff", "common"],
)
def test_the_sampling_finds_all_three_probabilities(margin, d, exact):
    integral = Integrator(KnownMargin(margin, d), (0, 0)).precise(0.02, 200_000)
    assert np.all(np.abs(integral.values - exact(np.array([0, 0.1, -0.1]))) < 4 * integral.errors)
    assert integral.errors[0] <= 0.02 * integral.value


def test_each_region_gets_its_design_point_and_its_share():
    margins = KnownMargin(lambda u: np.minimum(4 - 0.6 * u[0] - 0.8 * u[1], 4.2 + u[2]), 3)
    regions = find_regions(margins, Integrator(margins, (0, 0)).precise(0.02, 100_000))
    share = Q(4) / (Q(4) + Q(4.2))
    assert regions.points == pytest.approx(np.array([[2.4, 3.2, 0], [0, 0, -4.2]]), abs=1e-3)
    assert regions.shares == pytest.approx([share, 1 - share], abs=0.04)
    assert regions.importance == pytest.approx([0.36 * share, 0.64 * share, 1 - share], abs=0.04)


def test_normal_space_maps_both_ways():
    space = space_of(stats.gumbel_r(), stats.uniform(), stats.poisson(3), stats.norm())
    u = 1.5 * np.random.default_rng(0).normal(size=(50, 4))
    low, high = space.cells(space.to_standard(u))
    assert np.all((low - 1e-6 <= u) & (u <= high + 1e-6))
    assert (high - low)[:, [0, 1, 3]] == pytest.approx(0, abs=1e-6)
