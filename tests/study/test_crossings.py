"""Features where they meet: names, transforms, categories, absent outputs, events and solvers."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import leja_adapters as la
from leja_adapters.__main__ import main

INPUTS = {"a": stats.norm(), "b": stats.uniform()}


@pytest.fixture(scope="module")
def never():
    with pytest.warns(la.AccuracyWarning, match="Fewer than two runs have output w"):
        return la.fit(lambda a, b: {"u": a + b**2, "w": None}, INPUTS, budget=15)


def test_an_output_that_no_run_has_gets_no_derivatives_and_no_covariance(never):
    nan = np.nan
    assert_allclose(never.gradient([0, 0.5]), [[1, 1], [nan, nan]])
    assert_allclose(never.hessian([[0, 0.5]] * 3)[:, :, 1, 1], [[2, nan]] * 3)
    assert_allclose(never.covariance(), [[1 + 4 / 45, nan], [nan, nan]])
    assert np.isnan(never["w"].covariance())
    assert np.isnan(never["w"].gradient([0, 0.5])).all()


def test_an_output_that_no_run_has_passes_no_threshold(never):
    with pytest.warns(la.AccuracyWarning, match="passes no threshold"):
        each = never.probability(below=100, n=1000, rng=0)
    assert_array_equal(each.value, [1, 0])
    assert never.probability(la.Event(below={"w": 100}), n=1000, rng=0).value == 0


def test_openturns_names_the_output_that_no_run_has(never):
    pytest.importorskip("openturns")
    from leja_adapters.openturns import to_chaos_result

    with pytest.raises(ValueError, match="Fewer than two runs have output w"):
        to_chaos_result(never)
    assert to_chaos_result(never["u"]).getMetaModel()([1, 0.5])[0] == pytest.approx(1.25)


def test_chaospy_does_not_take_an_output_that_no_run_has_for_a_constant(never):
    pytest.importorskip("chaospy")
    import leja_adapters.chaospy as lc

    for statistic in (lc.Sens_m, lc.Sens_m2, lc.Sens_t, lc.Cov, lc.Corr):
        assert np.isnan(statistic(lc.wrap(never))[..., 1]).all()
    assert np.isfinite(lc.Sens_t(lc.wrap(never))[:, 0]).all()
    assert np.isnan(lc.Sens_t(lc.wrap(never["w"]))).all()


@pytest.mark.parametrize("missing", ["keep", "fail"])
def test_a_command_keeps_the_folders_of_failed_runs_only(tmp_path, missing):
    def read(folder):
        a, b = map(float, (folder / "stdout.txt").read_text().split())
        return {"u": a, "w": b if b > 0.3 else np.nan}

    arguments = [sys.executable, "-S", "-c", "print({{a}}, {{b}})"]
    study = la.LejaStudy(INPUTS, missing=missing)
    with pytest.warns(la.LejaWarning, match="Some runs lack|runs failed") as caught:
        study.run(la.Command(arguments, read=read, folder=tmp_path), budget=12)
    assert any(w.category is la.FailedRunWarning for w in caught) == (missing == "fail")
    assert len(list(tmp_path.iterdir())) == len(study.failures)


def test_a_study_with_everything_is_the_same_through_every_door(tmp_path):
    def model(a, b, kind):
        return {"u": np.exp(a / 3 + (kind == "y")), "w": np.where(b > 0.3, a + b, np.nan)}

    path, table = str(tmp_path / "study.leja"), str(tmp_path / "table.csv")
    inputs = {**INPUTS, "kind": {"x": 0.7, "y": 0.3}}
    la.LejaStudy(inputs, transform={"u": "log"}, missing="keep", checkpoint=path)
    assert main(["ask", path, "-n", "30", "-o", table, "--final"]) == 0
    rows = pd.read_csv(table)
    rows.assign(**model(rows.a, rows.b, rows.kind))[::-1].to_csv(table, sep=";", index=False)
    assert main(["tell", path, table]) == 0

    surrogate = la.load(path)
    surrogate.save(tmp_path / "saved.leja")
    point = {"kind": "y", "b": 0.5, "a": 0.0}
    for same in (
        surrogate,
        la.load(tmp_path / "saved.leja"),
        pickle.loads(pickle.dumps(surrogate)),
    ):
        assert_allclose(same(point), [np.e, 0.5])
        assert_array_equal(same.presence, surrogate.presence)
    assert_allclose(surrogate.presence, [1, 0.7], atol=0.06)
    event = la.Event(above={"u": np.e}) & ~la.Event(above={"w": -100})
    low, high = surrogate.given({"kind": "y"}).probability(event, n=20_000, rng=0).bounds
    assert low < 0.5 * 0.3 < high
