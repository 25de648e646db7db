"""transform="auto" learns scales from the runs, and the default says when they would pay."""

import pickle

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la

BOX = [stats.uniform(1, 4), stats.uniform(0.5, 3), stats.uniform(2, 6)]
POINTS = np.column_stack([law.rvs(2000, random_state=k) for k, law in enumerate(BOX)])


def monomial(x):
    return x[..., 0] ** 1.7 / x[..., 1] ** 0.6 * x[..., 2] ** 0.3


def flow(x):
    return monomial(x) / (1 + 0.05 * x[..., 0] * x[..., 2] ** 0.5 / x[..., 1])


def error(surrogate, model):
    return surrogate.validate(POINTS, model(POINTS)).relative_error


@pytest.fixture(scope="module")
def learned():
    return la.fit(flow, BOX, budget=60, transform="auto")


def test_a_power_law_becomes_exact_in_logarithms():
    surrogate = la.fit(lambda x: -monomial(x), BOX, budget=100, transform="auto")
    assert (surrogate.transform, surrogate.variables) == ("log", ("log",) * 3)
    assert surrogate.stop_reason == "converged"
    assert error(surrogate, lambda x: -monomial(x)) < 1e-12
    means = [law.expect(lambda x, p=p: x**p) for law, p in zip(BOX, (1.7, -0.6, 0.3), strict=True)]
    assert surrogate.mean() == pytest.approx(-np.prod(means), rel=1e-9)


def test_it_gains_where_the_default_said_that_it_would(learned):
    study = la.LejaStudy(BOX)
    plain = study.run(flow, budget=60)
    assert [doubt.kind for doubt in plain.doubts] == ["transform"]
    assert error(learned, flow) < error(plain, flow) / 10
    assert 1 / 3 < learned.relative_error / error(learned, flow) < 5
    assert learned.values.tolist() == [flow(x) for x in learned.nodes]
    study.transform = "auto"
    assert error(study.surrogate(), flow) < error(plain, flow) / 4


def test_a_model_that_suits_polynomials_keeps_the_defaults_points():
    def model(x):
        return 20 + x[0] * x[1] ** 2 + x[2] * np.sin(x[0])

    auto, plain = (la.fit(model, BOX, budget=50, transform=t) for t in ("auto", None))
    assert (auto.transform, plain.doubts) == (None, ())
    assert np.array_equal(auto.nodes, plain.nodes)


def test_resumed_vectorised_and_told_studies_have_the_same_points(learned, tmp_path):
    for budget in (12, 23, 60):
        again = la.fit(flow, BOX, budget=budget, transform="auto", checkpoint=tmp_path / "s")
    study = la.LejaStudy(BOX, transform="auto")
    study.run(flow, budget=30, vectorized=True)
    study = pickle.loads(pickle.dumps(study))
    while study.n_runs < 60:
        study.tell(x := study.ask(), flow(x))
    for other in (again, study.surrogate(), la.load(tmp_path / "s")):
        np.testing.assert_allclose(other.nodes, learned.nodes, rtol=1e-12)
        np.testing.assert_allclose(other(POINTS[:9]), learned(POINTS[:9]), rtol=1e-12)
    study.transform = None
    assert study.surrogate().variables == ("physical",) * 3
    assert len(study.surrogate().nodes) == len(learned.nodes)


def test_given_variables_are_kept():
    surrogate = la.fit(monomial, BOX, budget=40, transform="auto", variables="physical")
    assert (surrogate.transform, surrogate.variables) == ("log", ("physical",) * 3)


def test_a_late_change_of_sign_drops_the_power_without_an_error():
    study = la.LejaStudy(BOX, transform="auto")
    assert study.run(flow, budget=30).transform is not None
    study.tell(study.ask(), [-1.0])
    assert (study.n_runs, study.surrogate().transform) == (31, None)


def test_failed_runs_do_not_stop_the_learning(expecting):
    def fragile(x):
        return np.nan if x[0] > 4.9 and x[1] < 0.6 else flow(x)

    with expecting("failures"):
        surrogate = la.fit(fragile, BOX, budget=60, transform="auto", batch_size=4)
    assert surrogate.failures
    assert error(surrogate, flow) < 3e-3


def test_given_runs_alone_choose_their_scales():
    surrogate = la.fit_runs(POINTS[:25], monomial(POINTS[:25]), BOX, transform="auto")
    assert error(surrogate, monomial) < 1e-6


def test_the_default_says_when_its_samples_leave_the_range_of_the_runs(expecting):
    inputs = [stats.lognorm(0.5, scale=1e10), stats.norm(1.5e5, 1.5e4)]
    with expecting("tails"):
        rate = la.fit(lambda x: x[0] * np.exp(-x[1] / 4988.4), inputs, budget=40)
    assert {"range", "transform"} <= {doubt.kind for doubt in rate.doubts}
    assert "transform='log'" in repr(rate)
