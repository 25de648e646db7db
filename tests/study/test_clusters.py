"""The executors of other packages, each on this machine. Those not installed are skipped."""

import contextlib
import functools
import logging
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la

LAWS = [stats.uniform(), stats.uniform()]


@contextlib.contextmanager
def dask_executor(folder, dask_client):
    with dask_client(folder, workers=1, threads=2) as client:
        yield client.get_executor()


@contextlib.contextmanager
def ipyparallel_executor(folder):
    ipyparallel = pytest.importorskip("ipyparallel")
    options = {"controller_ip": "127.0.0.1", "controller_location": "127.0.0.1", "log_level": 50}
    with ipyparallel.Cluster(n=2, profile_dir=str(folder), **options) as client:
        client[:].use_cloudpickle().get()
        yield client.executor()


@contextlib.contextmanager
def parsl_executor(folder):
    parsl = pytest.importorskip("parsl")
    from parsl.concurrent import ParslPoolExecutor

    pool = parsl.HighThroughputExecutor(
        address="127.0.0.1", max_workers_per_node=2, cores_per_worker=0.1
    )
    config = parsl.Config(
        [pool], run_dir=str(folder), initialize_logging=False, usage_tracking=False
    )
    with pytest.MonkeyPatch.context() as patch:
        # Parsl starts its workers by scripts, which lie beside the interpreter.
        patch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
        with ParslPoolExecutor(config) as executor:
            yield executor


@contextlib.contextmanager
def submitit_executor(folder):
    executor = pytest.importorskip("submitit").AutoExecutor(folder, cluster="local")
    executor.update_parameters(timeout_min=5)
    yield executor


class Minimal:
    """An executor with nothing but what the manual asks for."""

    def __init__(self, pool):
        self.submit = lambda *arguments: MinimalFuture(pool.submit(*arguments))


class MinimalFuture:
    def __init__(self, future):
        self.done, self.result = future.done, future.result


@contextlib.contextmanager
def minimal_executor(folder):
    with ThreadPoolExecutor(2) as pool:
        yield Minimal(pool)


EXECUTORS = {
    "dask": dask_executor,
    "ipyparallel": ipyparallel_executor,
    "parsl": parsl_executor,
    "submitit": submitit_executor,
    "minimal": minimal_executor,
}


@pytest.fixture(scope="module", params=EXECUTORS)
def cluster(request, tmp_path_factory, dask_client):
    start = EXECUTORS[request.param]
    if start is dask_executor:
        start = functools.partial(start, dask_client=dask_client)
    with start(tmp_path_factory.mktemp(request.param)) as executor:
        yield request.param, executor


# The models are local functions, which travel by value: the workers cannot import this module.


def test_a_study_runs_with_a_model_that_writes_to_its_point(cluster, assert_same, expecting):
    def model(x):
        x *= 2
        return x[0] + x[1] ** 2

    options = {"budget": 4, "batch_size": 2, "on_failure": "raise"}
    with expecting("large_error"):
        found = la.fit(model, LAWS, executor=cluster[1], **options)
    with expecting("large_error"):
        assert_same(found, la.fit(model, LAWS, **options))


def test_an_error_is_the_models_own_and_keeps_the_run_in_flight(cluster, tmp_path):
    first = la.LejaStudy(LAWS).ask(1)[0].tolist()
    started, stopping = str(tmp_path / "started"), str(tmp_path / "stopping")

    class DivergedError(Exception):
        pass

    def model(x):
        awaited = started if x.tolist() == first else stopping
        if awaited == stopping:
            open(started, "w").close()
        for _ in range(6000):
            if os.path.exists(awaited):
                break
            time.sleep(0.01)
        if awaited == started:
            raise DivergedError("at step 14")
        return 7.0

    # The second run ends only when the study has seen the error of the first.
    logger = logging.getLogger("leja_adapters")

    def release(record):
        if record.levelno == logging.WARNING:
            open(stopping, "w").close()

    logger.addFilter(release)
    try:
        with pytest.raises(Exception, match="at step 14") as caught:
            la.fit(model, LAWS, budget=9, executor=cluster[1], workers=2, on_failure="raise")
    finally:
        logger.removeFilter(release)
    assert type(caught.value).__name__ == "DivergedError"
    assert (caught.value.study.n_runs, caught.value.study.failures) == (1, ())


def test_the_size_is_read_or_asked_for(cluster, expecting):
    name, executor = cluster
    options = {"budget": 8, "batch_size": 8, "vectorized": True, "executor": executor}
    if name in ("dask", "ipyparallel"):
        with expecting(maybe=["blind"]):
            sizes = la.fit(lambda x: np.full(len(x), len(x)), LAWS, **options).values
        assert set(sizes.tolist()) == {4}
    else:
        with pytest.raises(ValueError, match="workers is needed"):
            la.fit(np.sum, LAWS, budget=8, executor=executor)


def test_dask_runs_a_point_again_after_its_worker_died(tmp_path, dask_client, expecting):
    marker = tmp_path / "died"

    def dies_once(x):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return x.sum()

    with dask_executor(tmp_path, dask_client) as executor, expecting("large_error"):
        surrogate = la.fit(dies_once, LAWS, budget=4, executor=executor, workers=1)
    assert (marker.exists(), surrogate.n_runs, surrogate.failures) == (True, 4, ())


def wait_for(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("The condition never came true.")


@contextlib.contextmanager
def ctrl_c_when(condition):
    def press():
        wait_for(condition)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("cluster", ["dask"], indirect=True)
def test_ctrl_c_under_dask_keeps_what_has_begun_and_ends_commands(cluster, tmp_path, expecting):
    client, begun, go = cluster[1]._client, tmp_path / "begun", tmp_path / "go"
    begun.mkdir()

    def model(x):
        (begun / repr(x.tolist())).touch()
        for _ in range(3000):
            time.sleep(0 if go.exists() else 0.01)
        return x.sum()

    with ctrl_c_when(lambda: len(list(begun.iterdir())) == 2) as caught:
        la.fit(model, LAWS, budget=9, executor=client, workers=4, checkpoint=tmp_path / "study")
    go.touch()
    wait_for(lambda: la.LejaStudy.load(tmp_path / "study").n_runs == 2)
    assert caught.value.study.n_runs == len(list(begun.iterdir())) == 2

    arguments = ["sh", "-c", "touch on; exec sleep 60", "{{x0}}", "{{x1}}"]
    command = la.Command(arguments, read=os.listdir, folder=(runs := tmp_path / "runs"))
    with ctrl_c_when(lambda: len(list(runs.glob("*/on"))) == 2):
        la.fit(command, LAWS, budget=9, executor=client)
    wait_for(lambda: not any(runs.iterdir()))
    command = la.Command(["true", "{{x0}}", "{{x1}}"], read=lambda folder: 2.0)
    with expecting("blind"):
        assert la.fit(command, LAWS, budget=3, executor=client).mean() == 2


def test_a_job_that_submitit_ends_for_its_time_is_no_failure_of_the_model(tmp_path):
    def model(x):
        try:
            signal.raise_signal(signal.SIGUSR2)
        except Exception:
            return np.nan

    with submitit_executor(tmp_path) as executor, pytest.raises(RuntimeError) as caught:
        la.fit(model, LAWS, budget=1, executor=executor, workers=1)
    assert "timed-out" in str(caught.value)
    assert (caught.value.study.n_runs, caught.value.study.failures) == (0, ())


def test_a_suspended_job_of_two_tasks_is_waited_for(tmp_path, monkeypatch, expecting):
    """submitit is real. Scripts stand in for SLURM, and run the job when asked a second time."""
    submitit = pytest.importorskip("submitit")
    task = f"SLURM_JOB_ID=7 SLURM_NTASKS=2 {sys.executable} -m submitit.core._submit {tmp_path}"
    scripts = {
        "srun": "",
        "sbatch": "echo Submitted batch job 7",
        "sacct": f"""cd {tmp_path}; echo 'JobID|State|NodeList'
            if mkdir asked 2> log; then echo '7|SUSPENDED|n1'; exit; fi
            SUBMITIT_EXECUTOR=slurm {task} > log 2>&1; echo '7|COMPLETED|n1'""",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    executor = submitit.AutoExecutor(tmp_path, cluster="slurm")
    executor.update_parameters(tasks_per_node=2)
    with expecting("large_error"):
        surrogate = la.fit(lambda x: 5.0, LAWS, budget=1, executor=executor, workers=1)
    assert surrogate.values.tolist() == [5]
