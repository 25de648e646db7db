"""The interpolant on its own: its rate, its holes and its foreseen terms."""

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters._estimators._interpolant import foresee

CENTRED = stats.uniform(-1, 2)


def errors_by_degree(model, law, degrees):
    x, weights = np.polynomial.legendre.leggauss(400)
    grids = [la.total_degree(1, degree) for degree in degrees]
    fits = [
        la.fit(model, law, initial=g, budget=len(g), strategy="surplus", vectorized=True)
        for g in grids
    ]
    return [np.sqrt(weights @ (fit(x[:, None]) - model(x[:, None])) ** 2 / 2) for fit in fits]


@pytest.mark.parametrize("pole", [1.2, 2.0, 0.5j])
@pytest.mark.tolerates("large_error", "slow")
def test_the_rate_is_that_of_the_bernstein_ellipse(pole):
    """The error falls like rho^-n, where rho sums the half-axes of the ellipse through the pole."""
    rho = max(abs(pole + sign * np.sqrt(pole**2 - 1 + 0j)) for sign in (1, -1))
    degrees = np.arange(4, int(25 / np.log(rho)), 2)
    errors = errors_by_degree(lambda x: (1 / (x[:, 0] - pole)).real, CENTRED, degrees)
    assert -np.polyfit(degrees, np.log(errors), 1)[0] == pytest.approx(np.log(rho), rel=0.05)


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.tolerates("large_error", "slow")
def test_the_rate_at_a_kink_is_algebraic(power):
    """For |x - c|^p the L2 error of the best polynomial falls like n^-(p + 1/2)."""
    degrees = np.geomspace(8, 120, 16).astype(int)
    errors = errors_by_degree(lambda x: abs(x[:, 0] - 0.3) ** power, CENTRED, degrees)
    assert -np.polyfit(np.log(degrees), np.log(errors), 1)[0] == pytest.approx(
        power + 0.5, abs=0.25
    )


def test_a_hole_in_a_polynomial_is_filled_with_its_value(refine):
    def cubic(t):
        return 1 + t[0] * t[1] ** 2 - t[0] ** 2

    grid = la.total_degree(2, 6)
    whole = refine(cubic, [CENTRED] * 2, len(grid), "surplus", grid)
    lost = list(whole.runs)[7].point
    holed = refine(
        lambda t: None if (t == lost).all() else cubic(t), [CENTRED] * 2, len(grid), "surplus", grid
    )
    interpolation = holed.evidence().interpolation
    assert len(interpolation.grid.holes) == 1
    assert interpolation(lost[None])[0, 0] == pytest.approx(cubic(lost), abs=1e-6)
    fit = holed.interpolant().fit()
    assert fit.weights @ fit.values == pytest.approx(0, abs=1e-6)  # t has variance 1


@pytest.fixture
def foreseen(refine):
    def find(model):
        search = refine(model, [CENTRED] * 3, 56, initial=la.total_degree(3, 5))
        (interpolation, _, _, terms), forecast = search.evidence(), search.interpolant().forecast
        std, grid, surpluses = interpolation.std[0], interpolation.grid, interpolation.surpluses
        expected = np.exp(forecast.gains) * std
        found = foresee(
            grid, surpluses[:, 0], grid.known, forecast.frontier, expected, terms.sizes, std
        )
        return search.runs, interpolation, found

    return find


def test_foreseen_surpluses_are_those_of_the_runs_to_come(foreseen):
    def model(t):
        return np.exp(t @ [0.5, 0.4, 0.3])

    runs, interpolation, found = foreseen(model)
    points = np.array([interpolation.grid.point(index) for index in found.indices])
    true = model(points) - interpolation(points)[:, 0]
    assert len(true) >= 5
    assert (np.sign(found.surpluses) == np.sign(true)).all()
    assert np.median(np.abs(found.surpluses / true - 1)) < 0.1
    fit = interpolation.fit(runs, np.zeros(1), np.zeros(1), found)
    assert fit.weights @ fit.values == pytest.approx(fit.polynomial.coefficients[0], rel=1e-13)
    assert not interpolation.grid.basis(fit.nodes, found.indices).any()


def test_nothing_is_foreseen_where_the_signs_follow_no_pattern(foreseen):
    rng = np.random.default_rng(0)
    _, interpolation, found = foreseen(lambda t: rng.normal())
    added = 0.0 if found is None else np.abs(found.surpluses).max()
    assert added < 0.1 * np.abs(interpolation.surpluses[-21:]).max()


def test_a_stand_in_makes_up_for_a_failed_run():
    def model(x):
        return np.exp(x[..., :2] @ [0.6, 0.4]) / (3 + x[..., 2])

    def flaky(x):
        return np.nan if (x == lost).all(axis=1).any() else model(x)

    clean = la.fit(model, [CENTRED] * 3, budget=100)
    lost = clean.nodes[np.count_nonzero(clean.indices, axis=1) > 1][[0, 3, 9]]
    with pytest.warns(la.FailedRunWarning, match="model runs failed"):
        mended = la.fit(flaky, [CENTRED] * 3, budget=103)
    assert len(mended.failures) == 3
    np.testing.assert_allclose(mended(mended.nodes), mended.values, rtol=1e-12)
    assert mended.quadrature_weights() @ mended.values == pytest.approx(mended.mean(), rel=1e-13)
    x = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    assert mended.validate(x, model(x)).rms_error < 1.2 * clean.validate(x, model(x)).rms_error
