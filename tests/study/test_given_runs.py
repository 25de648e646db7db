"""Runs that the user already has."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo
from leja_adapters.comparison import fit_lar

INPUTS = {"a": stats.uniform(), "b": stats.norm(10, 1)}
X = np.column_stack([law.rvs(40, random_state=k) for k, law in enumerate(INPUTS.values())])


def model(x):
    return np.exp(x[..., 0]) + 2 * x[..., 1]


@pytest.fixture(scope="module")
def plain():
    return la.fit_runs(X, model(X), INPUTS)


def test_the_result_is_a_full_surrogate(plain):
    variances = np.array([(np.e**2 - 1) / 2 - (np.e - 1) ** 2, 4])
    assert (plain.estimator, plain.n_runs, len(plain.nodes)) == ("regression", 0, 40)
    assert "40 given runs" in repr(plain)
    assert plain.mean() == pytest.approx(np.e + 19, rel=1e-8)
    assert plain.quadrature_weights() @ plain.values == pytest.approx(plain.mean(), rel=1e-12)
    np.testing.assert_allclose(plain.sobol().first_order, variances / variances.sum(), rtol=1e-6)
    np.testing.assert_allclose(plain.gradient([0.5, 10]), [np.exp(0.5), 2], rtol=1e-6)
    assert plain.hessian([0.5, 10])[0, 0] == pytest.approx(np.exp(0.5), rel=1e-5)
    assert lc.Var(lc.wrap(plain)) == pytest.approx(variances.sum(), rel=1e-6)
    chaos = lo.to_chaos_result(plain).getMetaModel()
    assert chaos([0.5, 10])[0] == pytest.approx(model(np.array([0.5, 10])), rel=1e-7)


def test_it_is_more_accurate_than_lar_on_the_same_runs(rms_error):
    def bump(x):
        return 1 / (1 + ((x - 0.4) ** 2 * [4, 2, 1]).sum(axis=1))

    laws, x = [stats.uniform()] * 3, np.random.default_rng(0).random((60, 3))
    ours, lar = (rms_error(fit(x, bump(x), laws), bump, laws) for fit in (la.fit_runs, fit_lar))
    assert ours < lar


def test_columns_are_matched_by_name(plain):
    frame = pd.DataFrame({"b": X[:, 1], "a": X[:, 0]})
    sample = ot.Sample(frame.to_numpy())
    sample.setDescription(["b", "a"])
    for x, y in ((frame, pd.Series(model(X))), (sample, model(X)), (ot.Sample(X), list(model(X)))):
        np.testing.assert_array_equal(la.fit_runs(x, y, INPUTS)(X), plain(X))


def test_named_outputs_follow_the_model_whatever_their_order():
    function = ot.SymbolicFunction(["a", "b"], ["a", "b"])
    function.setOutputDescription(["p", "q"])
    data = X, pd.DataFrame({"q": X[:, 1], "p": X[:, 0]})
    surrogate = la.fit(function, INPUTS, budget=8, data=data)
    assert surrogate.output_names == ("p", "q")
    np.testing.assert_allclose(surrogate(X), X)
    assert (surrogate.error_estimate < 1e-9).all()


def test_one_output_may_be_a_number_here_and_a_column_there():
    function = ot.SymbolicFunction(["a", "b"], ["exp(a) + 2 * b"])
    assert la.fit(function, INPUTS, budget=6, data=(X, model(X))).output_shape == (1,)
    assert la.fit(model, INPUTS, budget=6, data=(X, model(X)[:, None])).output_shape == ()


def test_they_improve_a_fit_and_count_in_no_budget(rms_error):
    alone, helped = (la.fit(model, INPUTS, budget=6, data=d) for d in (None, (X, model(X))))
    assert (helped.n_runs, helped.estimator, len(helped.nodes)) == (6, "regression", 46)
    assert "6 runs and 40 given" in repr(helped)
    errors = [rms_error(s, model, INPUTS.values()) for s in (alone, helped)]
    assert errors[1] < 1e-3 * errors[0]


def test_they_check_a_claim(expecting):
    def spiked(x):
        return model(x) + 5 * (np.abs(x[..., :1] - X[:3, 0]) < 1e-3).any(axis=-1)

    assert la.fit(spiked, INPUTS, budget=40, rtol=1e-2).stop_reason == "tolerance"
    with expecting("tolerance", "large_error"):
        checked = la.fit(spiked, INPUTS, budget=40, rtol=1e-2, data=(X, spiked(X)))
    assert checked.stop_reason != "tolerance"
    assert checked.error_estimate > 0.5


def test_the_runs_of_an_earlier_study_are_not_made_again(tmp_path):
    def wavy(x):
        calls.append(x)
        return np.exp(x[0]) * np.sin(x[1] / 3)

    calls, path = [], tmp_path / "study.leja"
    whole, early = (la.fit(wavy, INPUTS, budget=n) for n in (30, 20))
    calls.clear()
    later = la.fit(wavy, INPUTS, budget=10, data=(early.nodes, early.values), checkpoint=path)
    assert len(calls) == later.n_runs == 10
    np.testing.assert_array_equal(later(X), whole(X))
    np.testing.assert_array_equal(la.load(path)(X), whole(X))


def test_they_are_stored_once(tmp_path):
    path, data = tmp_path / "study.leja", (X[[0, 0, 1, 2, 3]], model(X[[0, 0, 1, 2, 3]]))
    la.fit(model, INPUTS, budget=5, data=data, checkpoint=path)
    study = la.LejaStudy(INPUTS, data=data, checkpoint=path)
    study.add(X[:6], model(X[:6]))
    for again in (la.load(path), pickle.loads(pickle.dumps(study)).surrogate()):
        assert (again.n_runs, len(again.nodes) + len(again.check_points)) == (5, 12)


def test_rows_that_are_not_finite_are_failures():
    y = pd.Series(model(X), dtype="Float64")
    y[[3, 7]] = pd.NA
    with pytest.warns(la.FailedRunWarning, match="2 of the 40"):
        surrogate = la.fit_runs(X, y, INPUTS)
    np.testing.assert_array_equal([f.point for f in surrogate.failures], X[[3, 7]])
    with (
        pytest.warns(la.FailedRunWarning, match="40 of the 40 given runs"),
        pytest.raises(ValueError, match="no run"),
    ):
        la.fit_runs(X, np.full(40, np.nan), INPUTS)


@pytest.mark.tolerates("noise")
def test_repeated_points_measure_the_noise():
    x = np.repeat(X, 3, axis=0)
    y = model(x) + np.random.default_rng(0).normal(0, 0.1, len(x))
    assert la.fit_runs(x, y, INPUTS).noise == pytest.approx(0.1, rel=0.2)


def changed(row, column, value):
    x = X.copy()
    x[row, column] = value
    return x


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        (changed(7, 0, 1.5), model(X), "row 7.*'a' is 1.5, outside its support"),
        (changed(9, 1, np.nan), model(X), "row 9.*'b' is nan"),
        (X.T, model(X), r"shape \(n, 2\).*transposed"),
        (X, model(X)[:-1], "one row for each of the 40"),
        (X, np.c_[model(X), model(X)], r"shape \(2,\).*shape \(\)"),
        (pd.DataFrame(X, columns=["a", "c"]), model(X), "unknown column 'c'.*lacks the column 'b'"),
        (pd.DataFrame(X)[::-1], pd.Series(model(X)), "another order"),
    ],
)
@pytest.mark.tolerates("large_error")
def test_a_bad_call_is_named_and_nothing_of_it_is_taken(x, y, words):
    study = la.LejaStudy(INPUTS)
    study.run(model, budget=4)
    with pytest.raises(ValueError, match=words):
        study.add(x, y)
    assert "given" not in repr(study.surrogate())


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (stats.poisson(3), 2.5),
        (stats.lognorm(1.5), -1.0),
        (ot.Mixture([ot.Uniform(0, 1), ot.Uniform(2, 3)]), 1.5),
        (1.0, 2.0),
    ],
)
def test_every_kind_of_support_is_checked(law, value):
    with pytest.raises(ValueError, match=r"row 2.*'x1'"):
        la.LejaStudy([stats.norm(), law]).add([[0, 1], [1, 1], [2, value]], [1, 2, 3])


def test_a_point_outside_a_dependent_law_is_named():
    law = ot.JointDistribution(
        [ot.Uniform(0, 1)] * 2, ot.NormalCopula(ot.CorrelationMatrix([[1, 0.5], [0.5, 1]]))
    )
    with pytest.raises(ValueError, match=r"row 3.*'X1'"):
        la.LejaStudy(law).add([[0.5, 0.5]] * 3 + [[0.5, 2], [0.1, 0.1]], np.arange(5))
