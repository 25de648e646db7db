import heapq

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import leja_adapters as la
from leja_adapters.comparison import problem


def digits(array, pattern="%.8g"):
    return np.vectorize(lambda number: float(pattern % number))(array)


def test_asking_one_by_one_is_the_serial_study(model, inputs, assert_same):
    study = la.LejaStudy(inputs)
    for _ in range(50):
        (point,) = study.ask()
        study.tell(point, model(point))
    assert_same(study.surrogate(), la.fit(model, inputs, budget=50))


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_points_are_given_while_others_are_pending(inputs, strategy):
    study = la.LejaStudy(inputs, strategy=strategy)
    points = np.vstack([study.ask(40), study.ask(25)])
    assert np.unique(points, axis=0).shape == (65, 3)
    np.testing.assert_array_equal(study.pending, points)
    assert study.ask(0).shape == (0, 3)
    with pytest.raises(ValueError, match="no successful run"):
        study.surrogate()


@settings(max_examples=8)
@given(order=st.permutations(range(8)), cut=st.integers(0, 8))
def test_order_parts_and_surrogates_do_not_change_the_study(inputs, order, cut):
    def drive(parts):
        study = la.LejaStudy(inputs)
        for _ in range(3):
            points = study.ask(8)
            for part in parts:
                study.tell(points[part], np.exp(points[part].sum(axis=1)))
                if study.n_runs > 8:
                    study.surrogate()
        return study.ask(8)

    np.testing.assert_array_equal(drive([order[:cut], order[cut:]]), drive([slice(None)]))


def test_sixteen_uneven_workers_are_nearly_as_accurate_as_one():
    column, rng = problem("steel_column"), np.random.default_rng(0)
    x = np.column_stack([law.rvs(20_000, random_state=rng) for law in column.distribution])

    def error(surrogate):
        return np.linalg.norm(surrogate(x) - column.model(x))

    def on_a_simulated_clock():
        study, now, running = la.LejaStudy(column.distribution), 0.0, []
        while study.n_runs < 400:
            for point in study.ask(min(16, 400 - study.n_runs) - len(running)):
                heapq.heappush(running, (now + rng.uniform(1, 7), point.tolist()))
            now, point = heapq.heappop(running)
            study.tell(point, column.model(np.array(point)))
        return error(study.surrogate())

    serial = error(la.fit(column.model, column.distribution, budget=400))
    assert np.median([on_a_simulated_clock() for _ in range(3)]) < 1.5 * serial


def test_a_tolerance_ends_the_asking(model, inputs):
    study = la.LejaStudy(inputs)
    while len(points := study.ask(8, rtol=1e-3)):
        study.tell(points, model(points))
    assert study.surrogate().stop_reason == "tolerance"
    assert len(study.ask(3)) == 3


@pytest.mark.parametrize("pattern", ["%.8g", "%.8f", "%.8e"])
def test_reference_case_told_back_shuffled_and_rounded(pattern):
    study, rng, asked = la.LejaStudy(stats.norm(0, 0.1667)), np.random.default_rng(1), []
    for _ in range(3):
        asked.extend(study.ask(4))
        points = digits(rng.permutation(study.pending), pattern)
        study.tell(points, digits(np.exp(points[:, 0]), pattern))
    surrogate = study.surrogate()
    assert surrogate.mean() == pytest.approx(1.013991, abs=1e-6)
    assert set(surrogate.nodes[:, 0]) <= set(np.ravel(asked))


@pytest.mark.parametrize(
    "laws",
    [
        [stats.norm(1e-12, 1e-13), stats.norm(2e11, 1e10)],
        [stats.uniform(-1, 2), 1 / 3, 0.0, stats.binom(5, 0.3)],
        [stats.lognorm(3), stats.cauchy()],
    ],
)
def test_rounding_is_matched_at_any_scale(laws):
    study = la.LejaStudy(laws)
    points = study.ask(30)
    study.tell(digits(points[::-1]), points[::-1, 0])
    surrogate = study.surrogate()
    np.testing.assert_array_equal(surrogate.values, surrogate.nodes[:, 0])
    assert study.pending.shape == (0, len(laws))


def test_rounding_that_matters_warns_and_rounding_that_confuses_is_refused():
    study = la.LejaStudy(stats.norm(1e6 + 0.03, 1))
    points = study.ask(5)
    with pytest.warns(la.AccuracyWarning, match="17 digits"):
        study.tell(digits(points), np.arange(5))
    study = la.LejaStudy(stats.norm(1e9 + 0.5, 1))
    with pytest.raises(ValueError, match=r"row 0.*ambiguous"):
        study.tell(digits(study.ask(5)), np.arange(5))


def test_eight_decimals_do_not_identify_a_tiny_input():
    study = la.LejaStudy(stats.norm(1e-9, 1e-10))
    with pytest.raises(ValueError, match="unknown"):
        study.tell(np.round(study.ask(), 8), [1.0])


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        ("moved", ValueError, r"row 2.*unknown"),
        ("finished", ValueError, r"row 2.*contradicts"),
        ("failed after all", ValueError, r"row 2.*contradicts"),
        ("twice", ValueError, r"row 2.*contradicts"),
        ("nan point", ValueError, "row 2 is not finite"),
        ("text", TypeError, "row 2 is not numeric"),
        ("shape", ValueError, r"row 2 has shape \(2,\)"),
        ("short", ValueError, "one row for each of the 4 points"),
        ("transposed", ValueError, "transposed"),
    ],
)
def test_a_bad_row_is_named_and_nothing_changes(model, inputs, path, fault, error, words):
    study = la.LejaStudy(inputs, checkpoint=path)
    done = study.ask(2)
    study.tell(done, model(done))
    asked = study.ask(4)
    points, values = asked.copy(), list(model(asked))
    points[2], values[2] = {
        "moved": (asked[2] + 1e-5, values[2]),
        "finished": (done[0], 7.0),
        "failed after all": (done[0], np.nan),
        "twice": (asked[0], 7.0),
        "nan point": (np.nan, 7.0),
        "text": (asked[2], "7"),
        "shape": (asked[2], [1.0, 2.0]),
    }.get(fault, (asked[2], values[2]))
    before = path.read_bytes()
    with pytest.raises(error, match=words):
        study.tell(
            points.T if fault == "transposed" else points,
            values[1:] if fault == "short" else values,
        )
    np.testing.assert_array_equal(study.pending, asked)
    assert (study.n_runs, path.read_bytes()) == (2, before)


def test_a_repeat_is_harmless(model, inputs):
    study = la.LejaStudy(inputs)
    points = study.ask(5)
    values = np.append(model(points[:4]), np.nan)
    study.tell(np.vstack([points, points]), np.tile(values, 2))
    study.tell(digits(points), digits(values))
    study.tell([], [])
    assert (study.n_runs, len(study.failures)) == (5, 1)


def test_what_loadtxt_gives_for_one_row_or_one_column_is_understood():
    study = la.LejaStudy(stats.uniform())
    points = study.ask(5)[:, 0]
    study.tell(points[:3], points[:3])
    study.tell(points[3], points[3])
    study.tell(points[4:], points[4:])
    assert study.surrogate().mean() == pytest.approx(0.5)


def test_a_bare_nan_is_a_failure_of_an_array_output_and_warns_once(inputs):
    study = la.LejaStudy(inputs)
    points = study.ask(12)
    study.tell(points, [*points[:11, :2], np.nan])
    with pytest.warns(la.FailedRunWarning, match="1 of 12"):
        study.surrogate()
    (failure,) = study.surrogate().failures
    assert (failure.point.tolist(), failure.cause) == (points[11].tolist(), "The output is NaN")


def test_a_prompt_good_value_undoes_a_failure(model, inputs, assert_same):
    clean, mended = la.LejaStudy(inputs), la.LejaStudy(inputs)
    points = clean.ask(10)
    clean.tell(points, model(points))
    mended.tell(mended.ask(10), np.where(np.arange(10) == 3, np.nan, model(points)))
    with pytest.warns(la.FailedRunWarning, match="model runs failed"):
        mended.surrogate()
    mended.tell(points[3], model(points)[3])
    assert_same(mended.surrogate(), clean.surrogate())


def test_a_late_good_value_is_kept_and_is_no_longer_a_failure(model, inputs, path):
    study = la.LejaStudy(inputs, checkpoint=path)
    points = study.ask(10)
    study.tell(points, np.where(np.arange(10) == 3, np.nan, model(points)))
    study.ask(5)
    study.tell(points[3], model(points[3]))
    for surrogate in (study.run(model, budget=40), la.load(path)):
        assert (surrogate.n_runs, surrogate.failures) == (40, ())
        assert points[3].tolist() in np.vstack([surrogate.nodes, surrogate.check_points]).tolist()


def test_run_takes_pending_points_first_within_its_budget(recorder, inputs):
    study, model = la.LejaStudy(inputs), recorder()
    points = study.ask(30)
    study.run(model, budget=20)
    np.testing.assert_array_equal(study.pending, points[20:])
    study.run(model, budget=40)
    np.testing.assert_array_equal(model.calls[:30], points)
    assert (len(model.calls), len(study.pending)) == (40, 0)


def test_changing_the_asked_array_does_not_change_the_study(inputs):
    study = la.LejaStudy(inputs)
    points = study.ask(3)
    kept = points.copy()
    points[:] = study.pending[:] = 0
    np.testing.assert_array_equal(study.pending, kept)
