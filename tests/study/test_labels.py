"""Labels that could be taken for positions, or lost, each with the value that is right."""

import copy
import enum
import functools
import io
import pickle
import threading
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor
from dataclasses import make_dataclass

import numba
import numpy as np
import openturns as ot
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo
from leja_adapters.comparison import compare

NORMAL = {"a": stats.norm(), "b": stats.norm()}
SWAPPED = {"b": stats.norm(), "a": stats.norm()}
BOUNDED = {"a": stats.norm(1, 0.1), "b": stats.uniform(2, 1)}
RUNS = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 2)), columns=["a", "b"])


class Material(str, enum.Enum):
    STEEL = "steel"
    WOOD = "wood"


def two(a, b):
    return {"u": a, "v": 2 * b}


def symbolic(**outputs):
    function = ot.SymbolicFunction(["a", "b"], list(outputs.values()))
    function.setOutputDescription(list(outputs))
    return function


def asked(study, n):
    return pd.DataFrame(study.ask(n), columns=study.input_names)


@pytest.fixture(scope="module")
def both():
    return la.fit(two, NORMAL, budget=12)


def test_thresholds_follow_the_model_and_not_the_columns_of_the_data(path):
    data = RUNS, pd.DataFrame({"v": 2 * RUNS.b, "u": RUNS.a})
    for _ in range(2):
        result = la.estimate_probability(
            two, NORMAL, above=[4, 9], budget=60, data=data, checkpoint=path
        )
        assert result.value == pytest.approx(stats.norm.sf(4) + stats.norm.sf(4.5), rel=0.1)
    surrogate = la.load(path)
    assert len(surrogate.nodes) + len(surrogate.check_points) == result.n_runs + len(RUNS)
    assert_allclose(surrogate({"a": 1, "b": 1}), [1, 2])


@pytest.mark.parametrize("workers", [None, 2])
def test_an_openturns_function_gets_its_inputs_by_name(workers):
    inputs = {"S": stats.norm(3), "c": stats.norm(), "R": stats.norm(10)}
    function = ot.SymbolicFunction(["R", "S", "c"], ["R - S + 0.5 * c"])
    surrogate = la.fit(function, inputs, budget=15, workers=workers)
    assert_allclose(surrogate({"R": 10, "S": 3, "c": 0}), [7])


def test_the_inputs_of_an_openturns_function_may_be_unrelated_but_not_confusing():
    inputs = {"S": stats.norm(3), "R": stats.norm(10)}
    assert_allclose(la.fit(ot.SymbolicFunction(["p", "q"], ["q - p"]), inputs, budget=9).mean(), 7)
    with pytest.raises(ValueError, match="By position 'r' would be 'S', and by name 'R'"):
        la.fit(ot.SymbolicFunction(["r", "s"], ["r - s"]), inputs, budget=9)
    law = ot.Normal([3.0, 10.0], [1.0, 1.0])
    law.setDescription(["S", "R"])
    margin = ot.CompositeRandomVector(
        ot.SymbolicFunction(["R", "S"], ["R - S"]), ot.RandomVector(law)
    )
    with pytest.raises(ValueError, match="pairs them by position"):
        lo.LejaEventAlgorithm(ot.ThresholdEvent(margin, ot.Less(), 0.0), 20)


def test_rows_are_matched_by_their_labels_unless_those_only_count(both):
    study = la.LejaStudy(BOUNDED)
    frame = asked(study, 9)
    values = frame.a + 10 * frame.b
    for door in (study.tell, study.add):
        with pytest.raises(ValueError, match=r"another order.*by position.*by its label"):
            door(frame, values.sort_values())
    with pytest.raises(ValueError, match="another order"):
        both({"a": RUNS.a, "b": RUNS.b.sort_values()})
    frame.index = values.index = [f"run {k}" for k in range(9)]
    study.tell(frame, values.sort_values())
    assert study.surrogate().mean() == pytest.approx(26)


def test_a_vectorised_model_that_sorts_its_rows_loses_no_run():
    def sorting(a, b):
        return pd.DataFrame({"u": a + 10 * b}).sort_values("u")

    with pytest.raises(ValueError, match="another order") as caught:
        la.fit(sorting, BOUNDED, budget=9, vectorized=True, batch_size=9)
    error = caught.value
    error.study.tell(error.points, error.output.sort_index())
    assert_allclose(error.study.surrogate().mean(), [26])


def test_every_unreadable_result_of_a_parallel_round_is_kept():
    barrier = threading.Barrier(3, timeout=60)

    def broken(a, b):
        barrier.wait()
        return {"u": a, "status": "fine"}

    with pytest.raises(TypeError, match="'fine' under the name 'status'") as caught:
        la.fit(broken, NORMAL, budget=3, workers=3)
    for points, output in caught.value.unread:
        caught.value.study.tell(points, [{"u": output["u"]}])
    assert caught.value.study.n_runs == 3


def test_data_are_read_in_the_variables_of_the_checkpoint(path):
    inputs, x = {"a": stats.uniform(1, 9), "b": stats.uniform(1, 9)}, 1 + 9 * stats.norm.cdf(RUNS)

    def model(x):
        return np.log(x).sum(axis=-1)

    la.fit(model, inputs, budget=12, variables="log", checkpoint=path)
    assert (
        la.fit(model, inputs, budget=12, data=(x, model(x)), checkpoint=path).error_estimate < 1e-9
    )
    assert la.load(path).error_estimate < 1e-9


def test_a_checkpoint_keeps_its_order_of_the_inputs(path):
    def model(a, b):
        return a + 10 * b**2

    la.fit(model, NORMAL, budget=8, checkpoint=path)
    before = path.read_bytes()
    both_orders = "stored order, 'a' and 'b', or in that of distribution, 'b' and 'a'"
    with pytest.raises(ValueError, match=both_orders):
        la.fit(
            lambda x: x[1] + 10 * x[0] ** 2,
            SWAPPED,
            budget=20,
            estimator="regression",
            checkpoint=path,
        )
    with pytest.raises(ValueError, match=both_orders):
        la.LejaStudy(
            SWAPPED, estimator="regression", data=(RUNS.to_numpy(), RUNS.a), checkpoint=path
        )
    assert path.read_bytes() == before
    surrogate = la.fit(model, SWAPPED, budget=20, data=(RUNS, model(**RUNS)), checkpoint=path)
    assert surrogate.input_names == ("a", "b")
    assert surrogate({"a": 0, "b": 1}) == pytest.approx(10)
    with pytest.warns(la.LejaWarning, match=both_orders):
        assert surrogate([0, 1]) == pytest.approx(10)
    with pytest.warns(la.LejaWarning, match=both_orders):
        la.LejaStudy(SWAPPED, checkpoint=path).ask()
    with pytest.warns(la.LejaWarning, match=both_orders):
        function = lo.to_function(surrogate)
    assert_allclose([function([0, 1])[0], lc.wrap(surrogate)(b=1, a=0)], 10)


def test_correlated_inputs_resume_in_another_order(path):
    def law(names, means):
        normal = ot.Normal(means, [1.0, 1.0], ot.CorrelationMatrix([[1, 0.5], [0.5, 1]]))
        normal.setDescription(names)
        return normal

    la.fit(lambda a, b: a * b + a, law(["a", "b"], [1.0, 2.0]), budget=15, checkpoint=path)
    again = la.fit(lambda a, b: a * b + a, law(["b", "a"], [2.0, 1.0]), budget=20, checkpoint=path)
    assert again.mean() == pytest.approx(3.5)
    with pytest.raises(ValueError, match="not the one that was stored"):
        la.load(path, law(["b", "a"], [1.0, 2.0]))


def test_stored_runs_are_never_relabelled(path):
    la.fit(symbolic(u="a + 1", v="b + 5"), NORMAL, budget=6, checkpoint=path)
    before, swapped = path.read_bytes(), symbolic(v="b + 5", u="a + 1")
    with pytest.raises(ValueError, match="unknown column 'w'"):
        la.fit(symbolic(w="b", u="a"), NORMAL, budget=12, checkpoint=path)
    with pytest.raises(ValueError, match="study, 'u' and 'v', or that in the model, 'v' and 'u'"):
        la.fit(
            swapped,
            NORMAL,
            budget=12,
            atol=[1e-3, 1.0],
            data=(RUNS, RUNS.to_numpy()),
            checkpoint=path,
        )
    assert path.read_bytes() == before
    for surrogate in (la.fit(swapped, NORMAL, budget=12, checkpoint=path), la.load(path)):
        assert surrogate.output_names == ("u", "v")
        assert_allclose(surrogate.mean(), [1, 5])


def test_an_integer_that_could_be_a_name_or_a_position_is_refused():
    def model(a, b):
        return {1: a, 2: b + 5}

    surrogate = la.fit(model, NORMAL, budget=9)
    assert_allclose([surrogate["1"].mean(), surrogate[2].mean()], [0, 5], atol=1e-12)
    with pytest.raises(ValueError, match="output named '1', or the one at that position"):
        surrogate[1]
    with pytest.raises(ValueError, match="output named '1', or the one at that position"):
        la.estimate_probability(model, NORMAL, above={1: 4}, budget=9)
    assert_allclose([lc.E(part) for part in lc.wrap(surrogate)], [0, 5], atol=1e-12)


def test_categories_that_a_text_file_turns_into_numbers():
    surrogate = la.fit(lambda x, k: x + int(k), {"x": stats.norm(), "k": [*"123"]}, budget=20)
    frame = pd.read_csv(io.StringIO("x,k\n0,1\n0,2\n0,3"))
    assert_allclose(surrogate(frame), [1, 2, 3])
    assert_allclose(surrogate(frame[:2].astype({"k": str})), [1, 2])
    assert_allclose(surrogate(surrogate.nodes), surrogate.values, atol=1e-12)
    for door in (surrogate, lambda table: surrogate.given({"k": table.k[0]})):
        with pytest.raises(ValueError, match="category '1', or the one at that position, '2'"):
            door(frame[:2])


def test_value_counts_are_a_law():
    kinds, sizes = pd.Series(["wood", "steel", "wood"]), pd.Series([4, 10, 4])
    inputs = {"kind": kinds.value_counts(normalize=True), "n": sizes.value_counts(normalize=True)}
    surrogate = la.fit(lambda kind, n: n + (kind == "wood"), inputs, budget=9)
    assert surrogate.mean() == pytest.approx(6 + 2 / 3)
    with pytest.raises(ValueError, match="counts of the values in its index, or data"):
        la.LejaStudy({"kind": kinds.value_counts()})
    measured = pd.Series([0.3, 0.4, 0.8], index=["first", "second", "third"])
    assert la.fit(lambda x: x[0], [measured], budget=3).mean() == pytest.approx(0.5)


def test_a_tuple_with_other_fields_is_still_read_by_position(both):
    assert_allclose(both(namedtuple("Point", "first second")(1, 2)), [1, 4])
    assert_allclose(both(list(RUNS[["b", "a"]].itertuples())), RUNS * [1, 2])
    pair = namedtuple("Pair", "low high")
    curves = la.fit(lambda a, b: pair([a, a, a], [b + 1] * 3), NORMAL, budget=9)
    assert curves.output_shape == (2, 3)
    assert_allclose(curves["high"].mean(), [1, 1, 1])


def by_position(function):
    @functools.wraps(function)
    def wrapper(*args):
        return function(*args)

    return wrapper


def plain(b, a):
    return a + 10 * b


@pytest.mark.parametrize(
    "make",
    [
        lambda: lambda a, **k: a + 10 * k["b"],
        lambda: functools.lru_cache(plain),
        lambda: functools.partial(functools.cache(plain)),
        lambda: numba.njit(plain),
        lambda: np.vectorize(plain),
        lambda: by_position(plain),
        lambda: lambda b, a, /: a + 10 * b,
    ],
)
def test_wrappers_are_seen_through(make):
    assert la.fit(make(), BOUNDED, budget=9).mean() == pytest.approx(26)


def test_default_names_are_keywords_too():
    inputs = dict(zip(["x0", "x1"], BOUNDED.values(), strict=True))
    assert la.fit(lambda x0, x1=0.0: x0 + 10 * x1, inputs, budget=9).mean() == pytest.approx(26)
    whole = la.fit(lambda x0, **options: np.sum(x0, **options), [*inputs.values()], budget=9)
    assert whole.mean() == pytest.approx(3.5)


@pytest.mark.parametrize("workers", [None, 3])
@pytest.mark.parametrize("broken", [None, float("nan")])
def test_a_failure_does_not_change_how_the_model_is_called(broken, workers, path):
    def model(a, b=2.0):
        arguments.append(a)
        return (broken if b > 2.9 else [a + 10 * b])[0]

    arguments = []
    for budget in (12, 16):
        with pytest.warns(la.FailedRunWarning, match="not subscriptable"):
            surrogate = la.fit(model, BOUNDED, budget=budget, workers=workers, checkpoint=path)
    assert all(failure.point[1] > 2.9 for failure in surrogate.failures)
    assert [type(a) for a in arguments] == [float] * surrogate.n_runs
    assert surrogate.mean() == pytest.approx(26)


def test_a_model_of_one_array_is_tried_by_keyword_only_once(path):
    def model(a, b=10):
        calls.append(a)
        return a[0] + b * a[1]

    calls = []
    for budget in (6, 9):
        surrogate = la.fit(model, BOUNDED, budget=budget, checkpoint=path)
    assert (len(calls), surrogate.mean()) == (surrogate.n_runs + 1, pytest.approx(26))


def in_a_local_class(a, b):
    return make_dataclass("Result", ["u", "v"])(a, 2 * b)


def test_a_result_of_a_local_class_comes_back_from_a_process():
    with ProcessPoolExecutor(1) as pool:
        surrogate = la.fit(in_a_local_class, BOUNDED, budget=9, executor=pool)
    assert_allclose(surrogate[["u", "v"]].mean(), [1, 5])


def test_the_model_always_gets_the_objects_of_the_distribution(path):
    def model(x, material):
        seen.append(material)
        return np.exp(x) * (1 + (material is Material.WOOD))

    seen, x = [], stats.uniform()
    la.fit(model, {"x": x, "material": list(Material)}, budget=16, checkpoint=path)
    study = la.LejaStudy({"x": x, "material": list(Material)[::-1]}, checkpoint=path)
    study.run(model, budget=20)
    surrogate = pickle.loads(pickle.dumps(study)).run(model, budget=24)
    assert {type(material) for material in seen} == {Material}
    assert surrogate({"x": 0, "material": Material.WOOD}) == pytest.approx(2)


@pytest.mark.parametrize("others", [{}, {"c": 1.0}])
def test_a_surrogate_under_a_copula_in_another_order_loads(others, path):
    clayton = ot.JointDistribution([ot.Uniform(0, 1), ot.Uniform(1, 2)], ot.ClaytonCopula(1.0))
    clayton.setDescription(["b", "a"])
    inputs = {"a": stats.uniform(0, 2), "b": stats.uniform(0, 2), **others}
    changed = la.fit(lambda x: x[0] + 10 * x[1], inputs, budget=12).under(clayton)
    changed.save(path)
    point = {"a": 1.5, "b": 0.4, **others}
    assert la.load(path, clayton)(point) == changed(point) == pytest.approx(5.5, rel=1e-2)


def test_a_column_of_lists_is_a_curve():
    study = la.LejaStudy(NORMAL)
    frame = asked(study, 6)
    study.tell(frame, pl.DataFrame({"curve": [[a, b + 1] for a, b in frame.to_numpy()]}))
    assert_allclose(study.surrogate()["curve"].mean(), [0, 1], atol=1e-12)


def test_odd_but_harmless_calls(path):
    study = la.LejaStudy(NORMAL, checkpoint=path)
    points, before = study.ask(2), path.read_bytes()
    for x, y in (([], []), (np.empty((0, 2)), np.empty(0)), (RUNS[:0], RUNS[:0])):
        study.add(x, y)
        study.tell(x, y)
    assert path.read_bytes() == before
    study.tell(points[0], pd.NA)
    study.tell(points[1:], [{"u": pd.NA}])
    assert len(study.failures) == 2
    with pytest.raises(ValueError, match="1e\\+308, past the limit"):
        la.Event(above=1e308)


def test_an_event_algorithm_never_gives_a_stale_result():
    margin = ot.CompositeRandomVector(symbolic(g="3 - a"), ot.RandomVector(ot.Normal(2)))
    algorithm = lo.LejaEventAlgorithm(ot.ThresholdEvent(margin, ot.Less(), 0.0), 40)
    algorithm.run()
    result = copy.deepcopy(algorithm.getResult())
    assert result.getEstimate().value == pytest.approx(stats.norm.sf(3), rel=0.1)
    algorithm.setMaximumCoefficientOfVariation(None)
    assert algorithm.getMaximumCoefficientOfVariation() is None
    algorithm.getStudy().event = la.Event(below=1)
    with pytest.raises(RuntimeError, match="event is now"):
        algorithm.getResult()


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_a_bad_cell_is_named(convert, both, path):
    study = la.LejaStudy(NORMAL, checkpoint=path)
    frame, before = asked(study, 5), path.read_bytes()
    cells = ["1.5", "2.5", "0.5", "#VALUE!", "1"]
    for door in (study.tell, study.add, both.validate):
        with pytest.raises(TypeError, match="'#VALUE!' in row 3, column 'fc'"):
            door(frame, convert({"gain": [1.0] * 5, "fc": cells}))
        with pytest.raises(TypeError, match="'#VALUE!' in row 3, column 'b'"):
            door(convert({"b": cells, "a": [1.0] * 5}), np.ones((5, 2)))
    assert (study.n_runs, path.read_bytes()) == (0, before)


def test_a_setting_that_does_not_fit_changes_nothing(path):
    study = la.LejaStudy(NORMAL, checkpoint=path)
    study.run(two, budget=9)
    before = path.read_bytes()
    for call in (
        lambda: study.run(two, budget=12, atol=[1, 2, 3]),
        lambda: study.ask(atol={"u": 1, "w": 2}),
        lambda: setattr(study, "event", la.Event(above={"w": 1})),
        lambda: setattr(study, "output_weights", pd.Series({"v": 1})),
    ):
        with pytest.raises(ValueError, match="unchanged"):
            call()
    assert (study.event, study.output_weights, path.read_bytes()) == (None, None, before)


@pytest.mark.parametrize(
    "convert",
    [
        dict,
        pd.Series,
        lambda d: namedtuple("Option", d)(**d),
        lambda d: xr.DataArray(list(d.values()), coords={"output": list(d)}),
    ],
)
def test_options_for_each_output_are_matched_by_name(convert, both, path):
    study = la.LejaStudy(NORMAL, output_weights=convert({"v": 2, "u": 1}), checkpoint=path)
    study.run(two, budget=20, atol=convert({"v": 1.0, "u": 1e-9}))
    assert_array_equal(la.LejaStudy.load(path).output_weights, [1, 2])
    found = both.probability(above=convert({"v": 2, "u": 0}), n=10_000, rng=0).value
    assert_allclose(found, [0.5, stats.norm.sf(1)], atol=0.02)
    study.event = la.Event(above=convert({"v": 9, "u": 4}))
    with pytest.warns(la.AccuracyWarning, match="not converged"):
        assert "u > 4" in repr(la.LejaStudy.load(path).probability())


def test_a_comparison_matches_test_data_and_mean_by_name():
    data, mean = (RUNS, {"v": 2 * RUNS.b + 5, "u": RUNS.a + 1}), pd.Series({"v": 5, "u": 1})
    for given in (mean, [1, 5]):
        result = compare(
            lambda a, b: two(a + 1, b + 2.5),
            NORMAL,
            budgets=[9],
            test_data=data,
            mean=given,
            methods=["auto"],
        )
        assert max(result["auto"].rms_error.max(), result["auto"].mean_error.max()) < 1e-12
