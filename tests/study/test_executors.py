import copyreg
import functools
import itertools
import os
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

import leja_adapters as la


def smooth(x):
    return np.exp(0.3 * x[0]) / (3 + x[1] * (1 + x[2] / 2))


def dies_at_a_bound(marker, x):
    if x[1] == 1 and not marker.exists():
        marker.touch()
        os._exit(1)
    return smooth(x)


class AwkwardError(Exception):
    """Its constructor does not match its args, so pickle cannot restore it."""

    def __init__(self, code, step):
        super().__init__(f"code {code} at step {step}")


def raises_at_a_bound(x):
    if x[1] == 1:
        raise AwkwardError(3, 14)
    return smooth(x)


def assert_accurate(surrogate, runs):
    x = np.random.default_rng(0).uniform([-1, 0, -1], 1, (200, 3))
    assert surrogate.n_runs == runs
    assert np.abs(surrogate(x) - smooth(x.T)).mean() < 5e-3


@pytest.mark.parametrize("given", ["workers", "executor", "both"])
def test_so_many_runs_are_in_flight_and_no_more(inputs, given):
    together, slots, calls = threading.Barrier(4), threading.Semaphore(4), []

    def model(x):
        assert slots.acquire(blocking=False)
        calls.append(tuple(x))
        if x.tolist() in first:
            together.wait(60)
        time.sleep(0.001)
        slots.release()
        return smooth(x)

    first = la.LejaStudy(inputs).ask(4).tolist()
    with ThreadPoolExecutor(4 if given == "executor" else 9) as pool:
        executor = None if given == "workers" else pool
        workers = None if given == "executor" else 4
        surrogate = la.fit(
            model, inputs, budget=61, executor=executor, workers=workers, on_failure="raise"
        )
        assert pool.submit(int).result() == 0
    assert len(set(calls)) == len(calls) == 61
    assert_accurate(surrogate, 61)


@pytest.mark.parametrize("straggler", [0, 1, 10])
def test_a_slow_run_holds_up_no_other(inputs, straggler):
    order, others_done = itertools.count(), threading.Event()

    def model(x):
        turn = next(order)
        if turn == straggler:
            assert others_done.wait(30)
        if turn == 49:
            others_done.set()
        return smooth(x)

    assert la.fit(model, inputs, budget=50, workers=3, on_failure="raise").n_runs == 50


def test_rounds_do_not_depend_on_who_finishes_first(inputs, assert_same, path):
    rng = np.random.default_rng(0)

    def jittery(x):
        time.sleep(rng.uniform(0, 0.004))
        return smooth(x)

    serial = la.fit(smooth, inputs, budget=60, batch_size=7)
    assert_same(la.fit(jittery, inputs, budget=60, batch_size=7, workers=3, progress=True), serial)
    la.fit(jittery, inputs, budget=60, batch_size=7, workers=7, checkpoint=path)
    assert_same(la.load(path), serial)


@pytest.mark.parametrize(("workers", "sizes"), [(None, [2] * 16), (2, [4] * 8), (1, [8] * 4)])
def test_a_vectorised_round_is_split_among_the_workers(model, inputs, workers, sizes):
    seen = []
    with ThreadPoolExecutor(4) as pool:
        la.fit(
            lambda x: seen.append(len(x)) or model(x),
            inputs,
            budget=32,
            vectorized=True,
            batch_size=8,
            executor=pool,
            workers=workers,
        )
    assert seen == sizes


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_a_fixed_grid_stays_fixed_in_parallel(inputs, strategy):
    grid = la.total_degree(3, 4)
    surrogate = la.fit(smooth, inputs, budget=len(grid), initial=grid, workers=8, strategy=strategy)
    assert sorted(surrogate.indices.tolist()) == sorted(grid.tolist())


def test_a_tolerance_ends_a_parallel_study(inputs):
    surrogate = la.fit(smooth, inputs, budget=1000, rtol=1e-3, workers=8)
    assert surrogate.stop_reason == "tolerance"
    assert surrogate.n_runs < 2 * la.fit(smooth, inputs, budget=1000, rtol=1e-3).n_runs


def test_processes_report_failures_even_if_the_exception_does_not_pickle(inputs, fork, monkeypatch):
    # A Dask cluster in an earlier test teaches pickle to restore any exception.
    monkeypatch.delitem(copyreg.dispatch_table, AwkwardError, raising=False)
    with ProcessPoolExecutor(2, fork) as pool:
        with pytest.warns(la.FailedRunWarning, match="AwkwardError: code 3 at step 14"):
            surrogate = la.fit(raises_at_a_bound, inputs, budget=60, executor=pool)
        with pytest.raises(la.ModelError, match="in raises_at_a_bound"):
            la.fit(raises_at_a_bound, inputs, budget=60, executor=pool, on_failure="raise")
    assert "in raises_at_a_bound" in surrogate.failures[0].traceback
    assert_accurate(surrogate, 60)


def test_a_dead_process_is_no_failure_of_the_model(inputs, fork, tmp_path):
    model = functools.partial(dies_at_a_bound, tmp_path / "died")
    with ProcessPoolExecutor(2, fork) as pool, pytest.raises(BrokenProcessPool) as caught:
        la.fit(model, inputs, budget=60, executor=pool)
    assert "executor's, not the model's" in caught.value.__notes__[0]
    with ProcessPoolExecutor(2, fork) as pool:
        surrogate = caught.value.study.run(model, budget=60, executor=pool)
    assert not surrogate.failures
    assert_accurate(surrogate, 60)


def test_an_unpicklable_model_is_no_failure_of_the_model(inputs, fork):
    errors = (AttributeError, pickle.PicklingError)
    with ProcessPoolExecutor(2, fork) as pool, pytest.raises(errors) as caught:
        la.fit(lambda x: x[0], inputs, budget=60, executor=pool)
    assert "top level of a module" in caught.value.__notes__[0]
    assert caught.value.study.n_runs == 0


def test_a_closed_executor_is_reported(inputs):
    with ThreadPoolExecutor(2) as pool:
        pass
    with pytest.raises(RuntimeError, match="shutdown") as caught:
        la.fit(smooth, inputs, budget=9, executor=pool)
    assert caught.value.study.n_runs == 0


def test_a_dask_cluster_with_workers_that_die(inputs, tmp_path, assert_same, dask_client):
    marker = tmp_path / "died"

    # Local functions travel by value; the workers cannot import this module.
    def sound(x):
        return np.exp(0.3 * x[0]) / (3 + x[1] * (1 + x[2] / 2))

    def dies_once(x):
        if x[1] == 1 and not marker.exists():
            marker.touch()
            os._exit(1)
        return sound(x)

    lethal = la.LejaStudy(inputs).ask(20)[-1]

    def dies_always(x):
        return os._exit(1) if np.array_equal(x, lethal) else sound(x)

    with dask_client(tmp_path, workers=2, threads=1) as client:
        rounds = la.fit(sound, inputs, budget=24, batch_size=6, executor=client.get_executor())
        assert_same(rounds, la.fit(sound, inputs, budget=24, batch_size=6))

        surrogate = la.fit(dies_once, inputs, budget=60, executor=client)
        assert marker.exists()
        assert not surrogate.failures
        assert_accurate(surrogate, 60)

        study = la.LejaStudy(inputs)
        study.ask(20)
        with pytest.warns(la.FailedRunWarning, match="KilledWorker"):
            surrogate = study.run(dies_always, budget=60, executor=client, workers=1)
        assert [failure.point.tolist() for failure in surrogate.failures] == [lethal.tolist()]
