"""Models, points and results that come with names, and inputs that are categories."""

import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo
from leja_adapters.comparison import compare, fit_lar

INPUTS = {"a": stats.uniform(), "b": stats.uniform(10, 1)}
NAMES = ("sum", "powers[0]", "powers[1]")
MEANS = [21.5, 0.5, 1 / 3]
MODULUS = {"steel": 210.0, "wood": 11.0, "glass": 70.0}


def model(b, a):
    return {"sum": a + 2 * b, "powers": np.stack([a, a**2], axis=-1)}


@pytest.fixture(scope="module")
def named():
    return la.fit(model, INPUTS, budget=20)


@pytest.fixture(scope="module")
def beam():
    inputs = {"load": stats.uniform(1, 1), "material": {"steel": 0.5, "wood": 0.3, "glass": 0.2}}
    return la.fit(lambda material, load: load / MODULUS[material], inputs, budget=30)


@pytest.mark.parametrize(
    "point",
    [
        {"b": 10.5, "a": 0.5},
        pd.Series({"b": 10.5, "a": 0.5}),
        {"b": [10.5], "a": 0.5},
        [{"b": 10.5, "a": 0.5}],
        pd.DataFrame({"b": [10.5], "a": [0.5]}),
        np.array([(10.5, 0.5)], dtype=[("b", float), ("a", float)]),
        pd.DataFrame({"first": [0.5], "second": [10.5]}),
        pd.DataFrame([[0.5, 10.5]]),
        pd.Series([0.5, 10.5]),
        ot.Sample([[0.5, 10.5]]),
    ],
)
def test_points_are_matched_by_name_and_unrelated_columns_by_position(named, point):
    assert_allclose(np.ravel(named(point)), [21.5, 0.5, 0.25])
    for method in (named.gradient, named.hessian, named.error, named.expansion().basis):
        assert_allclose(np.ravel(method(point)), np.ravel(method([0.5, 10.5])))


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ({"a": 0.5}, "lacks the name 'b'"),
        ({"a": 0.5, "b": 10.5, "c": 1}, "unknown name 'c'"),
        (pd.Series({"a": 0.5, "B": 10.5}), "unknown column 'B' and lacks the column 'b'"),
        (pd.DataFrame([[0.5, 10.5, 1]], columns=["a", "b", "a"]), "repeats the column 'a'"),
        ({"a": [0.5, 0.6], "b": [10.5] * 3}, "one length"),
    ],
)
def test_a_wrong_name_in_a_point_is_named(named, point, words):
    with pytest.raises(ValueError, match=words):
        named(point)


def passing_on(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda a, b=20.0: a + 2 * b, {}),
        (lambda *, b, a, factor=2: a + factor * b, {}),
        (lambda **named: named["a"] + 2 * named["b"], {}),
        (lambda b, a: a + 2 * b, {"vectorized": True}),
        (passing_on(lambda b, a: a + 2 * b), {}),
        (functools.partial(lambda factor, b, a: a + factor * b, 2), {}),
        (lambda *args, **named: named["a"] + 2 * named["b"], {"keywords": True}),
        (lambda factor=2, a=0, b=0: a + factor * b, {}),
        # These take one array.
        (lambda x=None, a=1, b=2: a * x[0] + b * x[1], {}),
        (lambda x, factor=2: x[0] + factor * x[1], {}),
        (lambda x, a=1, b=2: a * x[0] + b * x[1], {}),
        (lambda a, **rest: a[0] + 2 * a[1], {}),
        (lambda a, **rest: np.dot(a, [1, 2]), {}),
        (lambda a, **rest: a[0] + rest.get("factor", 2) * a[1], {}),
        (lambda a, b=2: a[0] + b * a[1], {}),
        (lambda a, b=2: a[:, 0] + b * a[:, 1], {"vectorized": True}),
        (lambda a, b=2: np.dot(a, [1, b]), {"keywords": False}),
        (passing_on(lambda x: x[0] + 2 * x[1]), {}),
    ],
)
def test_the_signature_decides_how_the_model_is_called(function, options):
    assert_allclose(la.fit(function, INPUTS, budget=12, **options).mean(), 21.5)


def test_a_signature_that_does_not_fit_names_the_difference():
    with pytest.raises(TypeError, match="no keyword for 'b' and gets no input for 'c'"):
        la.fit(lambda a, c: a + c, INPUTS, budget=5)
    with pytest.warns(la.LejaWarning, match="no keyword for 'c'"):
        la.fit(lambda a, b=1.0: a[0] * b, {**INPUTS, "c": 2.0}, budget=12)
    with pytest.warns(la.LejaWarning, match="no keyword for 'rooom'"):
        la.fit(lambda a, room=20.0: a + room, {"a": stats.uniform(), "rooom": 1.0}, budget=12)


def test_numbered_names_of_the_user_are_names():
    surrogate = la.fit(lambda x2, x1: x1 + 2 * x2, {"x1": stats.norm(), "x2": 1.0}, budget=12)
    with pytest.raises(ValueError, match="unknown column 'x3' and lacks the column 'x1'"):
        surrogate(pd.Series({"x2": 1.0, "x3": 1.0}))


def test_an_entry_of_several_dimensions_is_one_keyword():
    inputs = {"k": stats.norm([1, 2], 1), "c": 3.0}
    surrogate = la.fit(lambda c, k: c * k[1] + k[0], inputs, budget=12)
    assert_allclose([surrogate.mean(), surrogate({"c": 3, "k": [0, 1]})], [7, 3])


def test_named_outputs_are_flat_and_can_be_selected(named, tmp_path):
    named.save(tmp_path / "named.leja")
    for surrogate in (named, la.load(tmp_path / "named.leja"), pickle.loads(pickle.dumps(named))):
        assert surrogate.output_names == NAMES
        assert_allclose(surrogate.mean(), MEANS)
        assert (surrogate["sum"].output_shape, surrogate["powers"].output_shape) == ((), (2,))
        assert_allclose(surrogate[["powers[1]", "sum"]].mean(), [1 / 3, 21.5])
    assert "powers[1]" in repr(named)
    assert tuple(lo.to_function(named).getOutputDescription()) == NAMES
    assert_allclose(lc.wrap(named)["sum"](b=10.5, a=[0, 1]), [21, 22])
    with pytest.raises(KeyError, match=r"no output 'power'.*'sum' and 'powers'"):
        named["power"]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_results_are_matched_by_name_whatever_their_order(kind, tmp_path):
    def shuffling(a, b):
        items = [("u", np.exp(a)), ("v", a * b)]
        return kind(dict(items[:: 1 if a < 0.6 else -1]))

    plain = la.fit(lambda x: [np.exp(x[0]), x[0] * x[1]], INPUTS, budget=25)
    for budget in (15, 25):
        study = la.LejaStudy(INPUTS, checkpoint=tmp_path / "runs.leja")
        surrogate = study.run(shuffling, budget=budget)
    assert surrogate.output_names == ("u", "v")
    assert_array_equal(surrogate.values, plain.values)


@pytest.mark.parametrize(
    "function",
    [
        model,
        lambda a, b: [model(*point) for point in zip(b, a, strict=True)],
        lambda a, b: pd.DataFrame(dict(zip(NAMES, (a + 2 * b, a, a**2), strict=True))),
    ],
)
def test_a_vectorised_model_names_its_outputs(function):
    with ThreadPoolExecutor(2) as pool:
        surrogate = la.fit(function, INPUTS, budget=20, vectorized=True, executor=pool, workers=2)
    assert surrogate.output_names == NAMES
    assert_allclose(surrogate.mean(), MEANS)


def test_chaospy_layout_with_names():
    def columns(b, a):
        return {"sum": a + 2 * b, "powers": np.array([a, a**2])}

    assert_allclose(lc.E(lc.fit_leja(columns, INPUTS, 20, vectorized=True)), MEANS)


def test_a_changing_name_is_an_error_that_keeps_every_run():
    calls = []

    def fickle(a, b):
        calls.append(a)
        return {"u": a, "w" if len(calls) == 4 else "v": b}

    with pytest.raises(ValueError, match="unknown name 'w' and lacks the name 'v'") as caught:
        la.fit(fickle, INPUTS, budget=12)
    error = caught.value
    error.study.tell(error.points, [list(error.output.values())])
    assert_allclose(error.study.run(fickle, budget=12).mean(), [0.5, 10.5])
    assert len(calls) == error.study.n_runs


def test_a_failed_run_needs_no_names_and_a_spoilt_one_is_named():
    study = la.LejaStudy(INPUTS)
    study.tell(study.ask(3), [np.nan, {"u": 1, "v": [2, 3]}, {"v": [2, np.nan], "u": 1}])
    assert len(study.failures) == 2
    assert study.failures[1].cause.endswith("in 'v'")


def test_tell_takes_names_on_both_sides():
    study = la.LejaStudy(INPUTS)
    for turn in range(6):
        table = pd.DataFrame(study.ask(3), columns=study.input_names)[["b", "a"]]
        values = pd.DataFrame({"u": table.a, "v": table.b})[["v", "u"] if turn else ["u", "v"]]
        if turn % 3 == 0:
            study.tell(table, values)
        elif turn % 3 == 1:
            study.tell(table.to_dict("list"), values.to_dict("list"))
        else:
            for k in range(len(table)):
                study.tell(table.iloc[k], values.iloc[k] if k else dict(values.iloc[k]))
    assert study.surrogate().output_names == ("u", "v")
    assert_allclose(study.surrogate().mean(), [0.5, 10.5])


def test_given_runs_and_test_runs_take_names(named):
    rng = np.random.default_rng(0)
    x = {"b": 10 + rng.random(30), "a": rng.random(30)}
    y = dict(reversed(model(**x).items()))
    rows = [model(b, a) for b, a in zip(x["b"], x["a"], strict=True)]
    for values in (y, rows):
        assert named.validate(x, values).max_error.max() < 1e-12
    assert named["powers"].validate(x, {"powers": y["powers"]}).max_error.max() < 1e-12
    assert_allclose(la.fit_runs(x, y, INPUTS)["sum"].mean(), 21.5, rtol=1e-6)
    assert_allclose(la.fit(model, INPUTS, budget=15, data=(x, y))["sum"].mean(), 21.5, rtol=1e-6)
    assert_allclose(fit_lar(pd.DataFrame(x), y["sum"], INPUTS)({"b": 10.5, "a": 0.5}), 21.5)
    result = compare(model, INPUTS, budgets=[15], test_data=(x, y), methods=["auto"])
    assert result["auto"].rms_error.max() < 1e-10


def test_a_category_reaches_the_model_as_given(beam, tmp_path):
    mean = 1.5 * (0.5 / 210 + 0.3 / 11 + 0.2 / 70)
    beam.save(tmp_path / "beam.leja")
    for surrogate in (beam, la.load(tmp_path / "beam.leja"), pickle.loads(pickle.dumps(beam))):
        assert surrogate.categories == {"material": ("steel", "wood", "glass")}
        assert_allclose(surrogate.mean(), mean)
        assert_allclose(surrogate([[1.4, "glass"], [1.1, 1]]), [0.02, 0.1])
    table = pd.DataFrame({"material": pd.Categorical(["wood"]), "load": [1.1]})
    assert_allclose(beam.gradient(table), [[1 / 11, 0]])
    assert_allclose(beam.given({"material": "wood"}).mean(), 1.5 / 11)
    assert_allclose(beam.under({"material": ["glass", "steel"]}).mean(), 0.75 * (1 / 70 + 1 / 210))
    assert_allclose(lc.wrap(beam)(1.1, ["wood"]), [0.1])
    assert_allclose(ot.FunctionalChaosRandomVector(lo.to_chaos_result(beam)).getMean(), [mean])
    for wrong in ("oak", 0.5):
        with pytest.raises(ValueError, match=f"{wrong}.* for input 'material'"):
            beam({"load": 1, "material": wrong})


def test_categories_in_arrays_ask_and_given_runs():
    inputs, mean = [stats.uniform(), list(MODULUS)], 97 / 2
    assert_allclose(la.fit(lambda x: x[0] * MODULUS[x[1]], inputs, budget=30).mean(), mean)
    study = la.LejaStudy(inputs)
    for _ in range(8):
        points = study.ask(3)
        study.tell(points, [u * MODULUS[label] for u, label in points])
    assert_allclose(study.surrogate().mean(), mean)
    table = pd.DataFrame({"x1": list(MODULUS) * 10, "x0": np.linspace(0, 1, 30)})
    y = table.x0 * table.x1.map(MODULUS)
    assert_allclose(la.fit_runs(table, y, inputs).mean(), mean, rtol=1e-5)
    with (
        pytest.warns(la.AccuracyWarning, match="cannot be trusted yet"),
        pytest.warns(la.AccuracyWarning, match="category 'wood' of input 'x1'"),
    ):
        la.fit_runs(table[table.x1 != "wood"], y[table.x1 != "wood"], inputs)


@pytest.mark.parametrize("odd", range(6))
def test_one_category_that_differs_is_found(odd):
    inputs = {"u": stats.uniform(), "kind": list("abcdef")}
    surrogate = la.fit(lambda u, kind: u + (kind == "abcdef"[odd]), inputs, budget=60)
    assert_allclose(surrogate.mean(), 0.5 + 1 / 6)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (["a", None], "must all be strings"),
        ({"a": 0.5, "b": 0.2}, "sum to 1"),
        ([str(k) for k in range(31)], "limit of 30"),
    ],
)
def test_bad_categories(entry, words):
    with pytest.raises(ValueError, match=f"'kind'.*{words}"):
        la.LejaStudy({"kind": entry})


def test_a_checkpoint_knows_its_categories(tmp_path):
    la.LejaStudy({"kind": ["a", "b"]}, checkpoint=tmp_path / "runs.leja")
    with pytest.raises(ValueError, match="'kind' differs"):
        la.LejaStudy({"kind": ["b", "c"]}, checkpoint=tmp_path / "runs.leja")
