"""No order of columns, rows, inputs, outputs or categories changes an answer, in any container."""

import pickle
from collections import namedtuple
from contextlib import nullcontext
from dataclasses import make_dataclass

import numpy as np
import openturns as ot
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo
from leja_adapters.comparison import fit_lar
from leja_adapters.plotting import plot_validation

# The laws are wide apart, so that an input which is taken for another spoils every answer.
NUMBERS = {"a": stats.uniform(0, 1), "b": stats.uniform(10, 2), "c": stats.uniform(-5, 1)}
SHARES, SHIFTS = {"oak": 0.5, "ash": 0.3, "elm": 0.2}, {"oak": 0.0, "ash": 7.0, "elm": -2.0}
MEANS = {"u": 22.5, "v": -4.0, "w": 42.0}


def model(a, b, c):
    return {"u": a + 2 * b, "v": c + a, "w": 3 * b - 2 * c}


def mixed(a, b, kind):
    return {"u": a + 2 * b, "v": a + np.vectorize(SHIFTS.get)(kind)}


def shuffled(mapping, rng):
    keys = list(mapping)
    return {keys[k]: mapping[keys[k]] for k in rng.permutation(len(keys))}


def records(table):
    return pd.DataFrame(table).to_dict("records")


def described_point(record):
    point = ot.PointWithDescription(ot.Point([float(value) for value in record.values()]))
    point.setDescription(list(record))
    return point


def described(table):
    sample = ot.Sample(np.column_stack(list(table.values())))
    sample.setDescription(list(table))
    return sample


def data_array(table, rows):
    coords = {"run": rows, "name": list(table)}
    return xr.DataArray(pd.DataFrame(table).to_numpy(), coords=coords, dims=list(coords))


ONE = {
    "dict": dict,
    "series": pd.Series,
    "namedtuple": lambda d: namedtuple("Record", d)(**d),
    "dataclass": lambda d: make_dataclass("Record", d)(**d),
    "record": lambda d: pd.DataFrame([d]).to_records(index=False)[0],
    "data array": lambda d: xr.DataArray(pd.Series(d)),
    "dataset": xr.Dataset,
    "described point": described_point,
}
# These keep the labels of their rows.
INDEXED = {
    "pandas": lambda d, rows: pd.DataFrame(d, index=rows),
    "nullable pandas": lambda d, rows: pd.DataFrame(d, index=rows).convert_dtypes(),
    "dict of series": lambda d, rows: {
        k: pd.Series(v, index=rows)[:: (-1) ** n] for n, (k, v) in enumerate(d.items())
    },
    "itertuples": lambda d, rows: list(pd.DataFrame(d, index=rows).itertuples()),
    "data array": data_array,
    "transposed data array": lambda d, rows: data_array(d, rows).T,
    "dataset": lambda d, rows: xr.Dataset({k: ("run", v) for k, v in d.items()}, {"run": rows}),
}
PLAIN = {
    "dict": dict,
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
    "structured": lambda d: pd.DataFrame(d).to_records(index=False),
    "sample": described,
    "namedtuple": ONE["namedtuple"],
    "dataclass": ONE["dataclass"],
    **{f"list of {k}": lambda d, one=one: [*map(one, records(d))] for k, one in ONE.items()},
}
TABLES = [*INDEXED, *(f"plain {name}" for name in PLAIN)]
NUMERIC = ("plain sample", "plain list of described point", "described point")


def packed(kind, table, rng):
    """Return the table with its columns shuffled, and its rows too if they keep their labels."""
    table = {name: np.asarray(column) for name, column in shuffled(table, rng).items()}
    if kind not in INDEXED:
        return PLAIN[kind.removeprefix("plain ")](table)
    order = rng.permutation(len(next(iter(table.values()))))
    return INDEXED[kind]({k: v[order] for k, v in table.items()}, [f"run {k}" for k in order])


def draws(rng, n=12):
    return {name: law.rvs(n, random_state=rng) for name, law in NUMBERS.items()}


def assert_is_the_model(surrogate):
    point = {"c": -4.5, "a": 0.25, "b": 11.5}
    for name, value in model(**point).items():
        assert_allclose(
            [surrogate[name](point), surrogate[name].mean()], [value, MEANS[name]], 1e-5
        )


def reopened(study, rng, path):
    """Return the study as it comes back from a pickle, a file or a checkpoint."""
    way = rng.integers(3)
    if way == 0:
        return pickle.loads(pickle.dumps(study))
    study.save(path)
    return la.LejaStudy.load(path) if way == 1 else la.LejaStudy(NUMBERS, checkpoint=path)


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


@pytest.fixture(scope="module")
def exact():
    return la.fit(model, NUMBERS, budget=20)


@pytest.fixture(scope="module")
def with_kinds():
    return la.fit(mixed, {"a": NUMBERS["a"], "kind": SHARES, "b": NUMBERS["b"]}, budget=30)


@pytest.mark.parametrize("kind", TABLES)
def test_tables_of_test_runs(kind, rng, exact, with_kinds):
    x = draws(rng)
    assert (
        exact.validate(packed(kind, x, rng), packed(kind, model(**x), rng)).max_error.max() < 1e-9
    )
    points = packed(kind, x, rng)
    assert_allclose(np.sort(exact["u"](points)), np.sort(model(**x)["u"]))
    assert_allclose(exact["u"].gradient(points), [[1, 2, 0]] * 12, atol=1e-9)
    if kind not in NUMERIC:
        x = {"a": x["a"], "b": x["b"], "kind": rng.choice(list(SHARES), 12)}
        found = with_kinds.validate(packed(kind, x, rng), packed(kind, mixed(**x), rng))
        assert found.max_error.max() < 1e-9


@pytest.mark.parametrize("kind", TABLES)
def test_tables_that_are_told_and_added(kind, rng, path):
    x = draws(rng, 3)
    study = la.LejaStudy(NUMBERS, estimator="interpolation")
    study.add(packed(kind, x, rng), packed(kind, model(**x), rng))
    for _ in range(2):
        study = reopened(study, rng, path)
        points = dict(zip(study.input_names, study.ask(5).T, strict=True))
        study.tell(packed(kind, points, rng), packed(kind, model(**points), rng))
        study.add(packed(kind, x, rng), packed(kind, model(**x), rng))
    surrogate = reopened(study, rng, path).surrogate()
    assert len(surrogate.nodes) + len(surrogate.check_points) == 13
    assert surrogate.validate(surrogate.check_points, surrogate.check_values).max_error.max() < 1e-9
    assert_is_the_model(surrogate)


@pytest.mark.parametrize("kind", ONE)
def test_single_points_and_results(kind, rng, exact, with_kinds, path):
    def one(mapping):
        return ONE[kind](shuffled(mapping, rng))

    point = {"a": 0.25, "b": 11.5, "c": -4.5}
    assert exact.validate(one(point), one(model(**point))).max_error.max() < 1e-9
    assert_allclose(exact.given(one({"a": 0.25, "c": -4.5})).mean(), [22.25, -4.25, 42])
    if kind not in NUMERIC:
        assert_allclose(with_kinds(one({"a": 0.25, "b": 11.5, "kind": "ash"})), [23.25, 7.25])
    study = la.LejaStudy(NUMBERS, estimator="interpolation")
    study.add(one(point), one(model(**point)))
    for row in study.ask(3):
        point = dict(zip(study.input_names, row, strict=True))
        study.tell(one(point), one(model(**point)))
    study = reopened(study, rng, path)
    assert_is_the_model(study.run(lambda c, b, a: one(model(a, b, c)), budget=20))


@pytest.mark.parametrize("kind", [kind for kind in TABLES if kind not in INDEXED])
def test_what_a_vectorised_model_returns(kind, rng):
    def function(c, a, b):
        return packed(kind, model(a, b, c), rng)

    assert_is_the_model(la.fit(function, shuffled(NUMBERS, rng), budget=20, vectorized=True))


@pytest.mark.parametrize("kind", ["pandas", "plain polars", "plain sample", "dataset"])
def test_the_other_doors_of_finished_runs(kind, rng, exact):
    x = draws(rng)
    points, values = packed(kind, x, rng), packed(kind, model(**x), rng)
    assert_is_the_model(la.fit_runs(points, values, shuffled(NUMBERS, rng)))
    lar = fit_lar(points, packed(kind, {"u": model(**x)["u"]}, rng), shuffled(NUMBERS, rng))
    assert_allclose(lar(x)[:, 0], model(**x)["u"])
    line = plot_validation(exact, points, values, output="v", ax=Figure().subplots()).lines[0]
    assert_allclose(*line.get_data())


@pytest.mark.parametrize("seed", range(4))
def test_a_study_resumed_with_everything_in_another_order(seed, path):
    rng = np.random.default_rng(seed)
    for budget in (24, 30):
        inputs = {"a": NUMBERS["a"], "b": NUMBERS["b"], "kind": shuffled(SHARES, rng)}
        x = {**draws(rng, 3), "kind": list(SHARES)}
        del x["c"]
        surrogate = la.fit(
            lambda kind, b, a: shuffled(mixed(a, b, kind), rng),
            shuffled(inputs, rng),
            budget=budget,
            estimator="interpolation",
            data=(packed("pandas", x, rng), packed("pandas", mixed(**x), rng)),
            checkpoint=path,
        )
    for again in (surrogate, la.load(path), pickle.loads(pickle.dumps(surrogate))):
        assert_allclose(again[["u", "v"]].mean(), [22.5, 2.2])
        assert again.error_estimate.max() < 1e-9
    shares = pd.Series(shuffled({"elm": 0.75, "ash": 0.25}, rng))
    assert_allclose(again["v"].under({"kind": shares}).mean(), 0.75)
    assert_allclose(lc.wrap(again)["v"](kind="ash", b=11, a=0.5), 7.5)


@pytest.mark.parametrize("seed", range(3))
def test_functions_and_laws_of_openturns_in_any_order(seed, exact, path):
    rng = np.random.default_rng(seed)
    for budget in (20, 24):
        formulas = shuffled({"u": "a + 2 * b", "v": "c + a", "w": "3 * b - 2 * c"}, rng)
        function = ot.SymbolicFunction(list(shuffled(NUMBERS, rng)), list(formulas.values()))
        function.setOutputDescription(list(formulas))
        inputs = shuffled(NUMBERS, rng)
        law = ot.JointDistribution([ot.Uniform(*map(float, x.support())) for x in inputs.values()])
        law.setDescription(list(inputs))
        algorithm = lo.LejaAlgorithm(function, law, budget, checkpoint=path)
        algorithm.run()
    assert_is_the_model(algorithm.getSurrogate())
    is_same = algorithm.getStudy().input_names == tuple(inputs)
    with nullcontext() if is_same else pytest.warns(la.LejaWarning, match="stored order"):
        chaos = algorithm.getResult()
    means = ot.FunctionalChaosRandomVector(chaos).getMean()
    assert_allclose(means, [MEANS[name] for name in chaos.getMetaModel().getOutputDescription()])
    assert_is_the_model(exact.under(law))
    assert_is_the_model(la.fit(lo.to_function(exact), law, budget=20))


@pytest.mark.parametrize("kind", ["series", "namedtuple", "dataclass"])
def test_laws_in_a_labelled_container(kind, rng, exact):
    inputs = ONE[kind](shuffled(NUMBERS, rng))
    assert_is_the_model(la.fit(model, inputs, budget=20))
    assert_is_the_model(exact.under(inputs))
