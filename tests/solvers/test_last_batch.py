import numpy as np
import pytest
from scipy import stats

import leja_adapters as la

LAWS = [stats.norm(), stats.uniform(), stats.gamma(4)]


def model(x):
    return np.exp(0.3 * x[:, 0]) / (1 + x[:, 1]) + np.sqrt(1 + x[:, 2])


def test_one_batch_beats_sobol_points_and_its_estimate_holds(rms_error, tmp_path):
    study = la.LejaStudy(LAWS, checkpoint=tmp_path / "study")
    points = study.ask(64, final=True)
    study.tell(points, model(points))
    surrogate = la.load(tmp_path / "study")
    levels = stats.qmc.Sobol(3, scramble=False).random(64) + 1 / 128
    x = np.column_stack([law.ppf(u) for law, u in zip(LAWS, levels.T, strict=True)])
    error = rms_error(surrogate, model, LAWS)
    assert error < rms_error(la.fit_runs(x, model(x), LAWS), model, LAWS)
    assert error / 3 < surrogate.error_estimate < 10 * error
    assert (surrogate.n_runs, surrogate.estimator) == (64, "regression")
    assert rms_error(study.run(model, budget=110, vectorized=True), model, LAWS) < error


@pytest.mark.parametrize("transform", ["log", "auto"])
def test_it_works_with_transforms_given_runs_and_failures(transform):
    x = np.column_stack([law.rvs(5, random_state=k) for k, law in enumerate(LAWS)])
    study = la.LejaStudy(LAWS, transform=transform, data=(x, np.exp(x.sum(axis=1) / 5)))
    points = study.ask(20, final=True)
    study.tell(points, [np.nan, *np.exp(points[1:].sum(axis=1) / 5)])
    with pytest.warns(la.FailedRunWarning, match="model runs failed"):
        surrogate = study.surrogate()
    assert surrogate.mean() == pytest.approx(np.exp(0.02) * 5 * np.expm1(0.2) / 0.8**4)


def test_an_event_gets_a_probability_from_one_batch():
    study = la.LejaStudy([stats.norm()] * 2, la.Event(above=4))
    points = study.ask(30, final=True)
    study.tell(points, points.sum(axis=1))
    with pytest.warns(la.AccuracyWarning, match="not converged"):
        assert study.probability().value == pytest.approx(stats.norm.sf(8**0.5), rel=0.1)


def test_no_point_is_given_twice_and_a_small_support_runs_out():
    study = la.LejaStudy({"kind": ["a", "b", "c"], "n": stats.randint(0, 4), "fixed": 1.0})
    points = np.vstack([study.ask(3), study.ask(4, final=True), study.ask(20, final=True)])
    assert len(points) == len(set(map(tuple, points))) == 12
    assert len(np.unique(la.LejaStudy(LAWS).ask(450, final=True), axis=0)) == 450


def test_only_a_large_first_batch_gets_the_hint():
    with pytest.warns(la.LejaWarning, match="final=True"):
        hinted = la.LejaStudy(LAWS).ask(50)
    np.testing.assert_array_equal(la.LejaStudy(LAWS).ask(50, final=False), hinted)
    with pytest.raises(TypeError, match="final must be True or False"):
        la.LejaStudy(LAWS).ask(5, final="yes")


def test_a_batch_in_one_input_leaves_no_wide_gap():
    points = la.LejaStudy(stats.uniform()).ask(48, final=True)
    assert np.diff(np.sort([0, *points[:, 0], 1])).max() < 0.05
