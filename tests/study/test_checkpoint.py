import contextlib
import functools
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la


def in_child(fork, work):
    child = fork.Process(target=work)
    child.start()
    return child


def exit_code(child):
    child.join(120)
    return child.exitcode


def limit_file_size(size):
    resource = pytest.importorskip("resource")
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_finished_script_runs_nothing_and_leaves_the_file(recorder, inputs, path, assert_same):
    model = recorder()
    first = la.fit(model, inputs, budget=200, rtol=1e-2, checkpoint=path)
    before = path.read_bytes()
    assert_same(la.fit(model, inputs, budget=200, rtol=1e-2, checkpoint=path), first)
    assert_same(la.load(path), first)
    assert (len(model.calls), path.read_bytes()) == (first.n_runs, before)
    assert list(path.parent.iterdir()) == [path]


def test_each_run_is_on_disk_before_the_next_starts(model, inputs, path, monkeypatch):
    seen = []

    def peeking(x):
        seen.append(la.LejaStudy.load(path).n_runs)
        os.chdir(path.parent.parent)
        return model(x)

    monkeypatch.chdir(path.parent)
    la.fit(peeking, inputs, budget=20, batch_size=5, checkpoint=path.name)
    assert seen == list(range(20))


@pytest.mark.parametrize("options", [{}, {"batch_size": 6}, {"strategy": "surplus"}])
def test_sigkill_at_many_moments_repeats_no_stored_run(
    model, recorder, inputs, path, fork, assert_same, options
):
    unbroken = la.fit(model, inputs, budget=60, **options)
    rng, stored = np.random.default_rng(0), []

    def script(pipe):
        def logged(x):
            pipe.send(tuple(x))
            return model(x)

        la.fit(logged, inputs, budget=60, checkpoint=path, **options)

    for _ in range(12):
        if len(stored) > 57:
            break
        reader, writer = fork.Pipe(duplex=False)
        child = in_child(fork, functools.partial(script, writer))
        writer.close()
        calls, start = [reader.recv()], time.perf_counter()
        calls.append(reader.recv())
        # The model is instant, so most of the time between two calls goes into writing.
        time.sleep(rng.uniform(0, 2) * (time.perf_counter() - start))
        child.kill()
        child.join()
        with contextlib.suppress(EOFError):
            while True:
                calls.append(reader.recv())
        new = la.LejaStudy.load(path).n_runs - len(stored)
        assert new >= len(calls) - 1  # only the run under way may be missing
        stored += calls[:new]
    rest = recorder()
    assert_same(la.fit(rest, inputs, budget=60, checkpoint=path, **options), unbroken)
    assert len(stored + rest.calls) == len(set(stored + rest.calls)) == 60


@pytest.mark.parametrize("then", ["resume", "delete"])
def test_death_in_the_middle_of_a_write(model, inputs, path, fork, assert_same, then):
    def wide(x):
        return model(x) * np.arange(1, 3000)

    def dies_writing():
        # The system kills the process on the write that crosses the limit.
        resource = pytest.importorskip("resource")
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        limit_file_size(path.stat().st_size + 60_000)
        la.fit(wide, inputs, budget=20, checkpoint=path)

    la.LejaStudy(inputs, checkpoint=path)
    assert exit_code(in_child(fork, dies_writing)) == -signal.SIGXFSZ
    assert path.with_name(path.name + "-journal").exists()
    if then == "delete":
        path.unlink()
    assert_same(la.fit(wide, inputs, budget=20, checkpoint=path), la.fit(wide, inputs, budget=20))
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_keeps_the_file_whole_and_the_run_in_memory(recorder, inputs, path, fork):
    def fills_up():
        model, study = recorder(), la.LejaStudy(inputs, checkpoint=path)
        limit_file_size(path.stat().st_size + 5000)
        with pytest.raises(OSError, match="disk may be full"):
            study.run(model, budget=50)
        assert study.n_runs == len(model.calls) == la.load(path).n_runs + 1
        with pytest.raises(OSError, match="disk may be full"):
            study.ask(100)
        assert len(study.pending) == 0
        limit_file_size(-1)
        study.run(model, budget=50)
        assert len(model.calls) == 50

    assert exit_code(in_child(fork, fills_up)) == 0
    assert la.load(path).n_runs == 50


@pytest.mark.parametrize("what", ["study", "surrogate"])
def test_a_save_to_a_full_disk_leaves_the_earlier_file(model, inputs, path, fork, what):
    study = la.LejaStudy(inputs)
    surrogate = study.run(model, budget=20)
    surrogate.save(path)
    before = path.read_bytes()

    def fills_up():
        limit_file_size(5000)
        with pytest.raises(OSError, match="disk may be full"):
            (study if what == "study" else surrogate).save(path)

    assert exit_code(in_child(fork, fills_up)) == 0
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_a_running_study_keeps_writers_out_until_it_is_killed(model, inputs, path, fork):
    running, orphan_may_go = fork.Event(), fork.Semaphore(0)

    def stalls(x):
        if la.LejaStudy.load(path).n_runs == 15:
            if os.fork() == 0:  # a forked worker, which outlives the study
                running.set()
                orphan_may_go.acquire(timeout=60)
                os._exit(0)
            time.sleep(60)
        return model(x)

    child = in_child(fork, lambda: la.fit(stalls, inputs, budget=30, checkpoint=path))
    try:
        assert running.wait(60)
        before = path.read_bytes()
        with pytest.raises(RuntimeError, match=f"in use.*process {child.pid}"):
            la.fit(model, inputs, budget=30, checkpoint=path)
        with pytest.raises(RuntimeError, match="in use"):
            la.load(path).save(path)
        assert path.read_bytes() == before
        child.kill()
        assert la.fit(model, inputs, budget=30, checkpoint=path).n_runs == 30
    finally:
        child.kill()
        orphan_may_go.release()
        child.join()


def test_a_running_study_keeps_out_its_own_process_too(model, inputs, path):
    def reopens(x):
        la.LejaStudy(inputs, checkpoint=path)

    with pytest.raises(RuntimeError, match="in use"):
        la.fit(reopens, inputs, budget=5, checkpoint=path, on_failure="raise")
    assert la.fit(model, inputs, budget=20, checkpoint=path).n_runs == 20


@pytest.mark.tolerates("large_error")
def test_a_pool_that_forks_during_the_run_does_not_keep_the_lock(inputs, path, fork):
    with ProcessPoolExecutor(2, fork) as pool:
        la.fit(np.linalg.norm, inputs, budget=6, checkpoint=path, executor=pool)
        assert pool.submit(la.LejaStudy, inputs, checkpoint=path).result().n_runs == 6


def test_many_processes_ask_and_tell_through_one_file(model, inputs, path, fork):
    def job():
        study = la.LejaStudy(inputs, checkpoint=path)
        for _ in range(5):
            points = study.ask(2)
            study.tell(points, model(points))

    assert [exit_code(child) for child in [in_child(fork, job) for _ in range(4)]] == [0] * 4
    surrogate = la.load(path)
    points = np.vstack([surrogate.nodes, surrogate.check_points])
    assert len(np.unique(points, axis=0)) == surrogate.n_runs == 40


def test_a_study_catches_up_with_a_file_that_moved_on(recorder, inputs, path, assert_same):
    model = recorder()
    old = la.LejaStudy(inputs, checkpoint=path)
    old.run(model, budget=20)
    la.fit(model, inputs, budget=30, checkpoint=path)
    assert_same(old.run(model, budget=40), la.fit(recorder(), inputs, budget=40))
    assert len(model.calls) == 40


def test_a_file_that_went_another_way_is_left_as_it_is(model, inputs, path):
    old = la.LejaStudy(inputs, checkpoint=path)
    old.run(model, budget=20)
    path.unlink()
    la.fit(lambda x: 2 * model(x), inputs, budget=20, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(RuntimeError, match="moved on"):
        old.run(model, budget=30)
    assert (path.read_bytes(), old.surrogate().n_runs) == (before, 20)


def test_an_empty_or_deleted_file_is_written_anew(model, inputs, path):
    def deletes(x):
        path.unlink()
        return model(x)

    path.touch()
    la.fit(deletes, inputs, budget=20, checkpoint=path, on_failure="raise")
    assert la.load(path).n_runs == 20


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"distribution": [stats.norm(0, 1.01), stats.uniform(), stats.uniform(-1, 2)]}, "x0"),
        ({"distribution": stats.norm()}, "distribution"),
        ({"strategy": "surplus"}, "strategy='auto', not 'surplus'"),
        ({"initial": la.total_degree(3, 1)}, "another initial"),
        ({"variables": ["physical", "gaussian", "physical"]}, "variables"),
    ],
)
def test_another_study_is_refused_and_the_file_left(model, inputs, path, change, words):
    la.fit(model, inputs, budget=20, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        la.LejaStudy(**{"distribution": inputs, **change}, checkpoint=path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_options_left_out_are_taken_from_the_file(model, inputs, path, assert_same):
    options = {"initial": la.total_degree(3, 2), "variables": ["physical", "gaussian", "physical"]}
    la.fit(model, inputs, budget=10, checkpoint=path, **options)
    resumed = la.fit(model, inputs, budget=30, checkpoint=path)
    assert_same(resumed, la.fit(model, inputs, budget=30, **options))


def test_other_files_are_not_taken_for_checkpoints(model, inputs, path):
    path.write_text("three weeks of notes")
    with pytest.raises(ValueError, match="not a leja_adapters file"):
        la.LejaStudy(inputs, checkpoint=path)
    assert path.read_text() == "three weeks of notes"
    la.fit(model, inputs, budget=20).save(path)
    with pytest.raises(ValueError, match="holds a surrogate, not a study"):
        la.LejaStudy(inputs, checkpoint=path)


def test_a_saved_study_serves_as_a_checkpoint_and_can_be_saved_onto(model, inputs, path):
    study = la.LejaStudy(inputs)
    points = study.ask(20)
    study.save(path)
    study = la.LejaStudy(inputs, checkpoint=path)
    study.save(path)
    study.tell(points, model(points))
    assert la.load(path).n_runs == 20
