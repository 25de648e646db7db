import itertools
import linecache
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
import pytest

import leja_adapters as la

PACKAGE = str(Path(la.__file__).parent)


@pytest.mark.parametrize("batch_size", [None, 5])
def test_ctrl_c_in_the_model_loses_nothing(recorder, inputs, assert_same, batch_size):
    model = recorder({13: KeyboardInterrupt()})
    with pytest.raises(KeyboardInterrupt) as caught:
        la.fit(model, inputs, budget=30, batch_size=batch_size)
    study = caught.value.study
    assert (study.surrogate().n_runs, len(study.pending)) == (12, 0)
    resumed = study.run(model, budget=30, batch_size=batch_size)
    assert model.calls[12] == model.calls[13]
    assert_same(resumed, la.fit(recorder(), inputs, budget=30, batch_size=batch_size))


def test_an_interrupted_point_is_the_next_to_be_asked(recorder, inputs):
    model, study = recorder({5: SystemExit()}), la.LejaStudy(inputs)
    with pytest.raises(SystemExit):
        study.run(model, budget=30)
    assert tuple(study.ask(2)[0]) == model.calls[-1]


def test_ctrl_c_inside_an_openturns_function_is_no_failure():
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 4:
            signal.raise_signal(signal.SIGINT)
        return [np.exp(x[0])]

    with pytest.raises(KeyboardInterrupt) as caught:
        la.fit(ot.PythonFunction(1, 1, interrupted), ot.Normal(), budget=20, batch_size=1)
    assert (caught.value.study.n_runs, caught.value.study.failures) == (3, ())


def interrupt_at_line(number, folders):
    """Return a trace function that raises KeyboardInterrupt at that line executed in `folders`."""
    lines = itertools.count()
    prefixes = tuple(str(Path(PACKAGE, folder)) for folder in folders)

    def trace(frame, event, argument):
        if not frame.f_code.co_filename.startswith(prefixes):
            return None
        if event == "line" and next(lines) == number:
            # Python delivers no signal between the end of a with block and its exit.
            source = linecache.getline(frame.f_code.co_filename, frame.f_lineno)
            if not source.lstrip().startswith(("with ", "try:")):
                raise KeyboardInterrupt
        return trace

    return trace


@pytest.mark.parametrize(
    ("folders", "stride", "options", "stored"),
    [
        (["_study", "_journal", "_runs"], 31, {}, False),
        (["_study", "_journal", "_runs"], 29, {"batch_size": 3}, False),
        (["_study", "_journal", "_runs", "_storage"], 131, {"batch_size": 3}, True),
        (["_polynomial"], 211, {}, False),
    ],
)
# An interrupt that falls into a generator while it is being closed cannot be raised.
@pytest.mark.filterwarnings(
    "ignore:(?s)Exception ignored .*KeyboardInterrupt:pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.tolerates("large_error")  # Six runs keep it quick.
def test_ctrl_c_in_our_own_code_repeats_no_run(
    recorder, inputs, tmp_path, assert_same, folders, stride, options, stored
):
    unbroken = la.fit(recorder(), inputs, budget=6, **options)
    interruptions = calm = 0
    for number in itertools.count(0, stride):
        file = tmp_path / str(number) if stored else None
        model, study = recorder(), la.LejaStudy(inputs, checkpoint=file)
        previous = sys.gettrace()
        try:
            sys.settrace(interrupt_at_line(number, folders))
            study.run(model, budget=6, **options)
            calm += 1
        except KeyboardInterrupt:
            interruptions, calm = interruptions + 1, 0
        finally:
            sys.settrace(previous)
        assert study.n_runs == len(model.calls), number
        assert_same(study.run(model, budget=6, **options), unbroken)
        assert len(model.calls) == 6, number
        if stored:
            assert_same(la.load(file), unbroken)
        if calm == 5:
            break
    assert interruptions > 5


def test_ctrl_c_while_a_file_is_unlocked_leaves_no_lock(model, inputs, path, monkeypatch):
    def interrupt(file):
        held.append(file)
        raise KeyboardInterrupt

    held = []
    la.fit(model, inputs, budget=20, checkpoint=path)
    monkeypatch.setattr("leja_adapters._storage._database.unlock_and_close", interrupt)
    with pytest.raises(KeyboardInterrupt):
        la.load(path)
    assert [file.closed for file in held] == [True]


def test_runs_that_end_after_ctrl_c_are_collected(model, inputs, path):
    release, started = threading.Event(), threading.Barrier(4)
    order = itertools.count()

    def slow(x):
        turn = next(order)
        started.wait(60)
        if turn == 0:
            raise KeyboardInterrupt
        release.wait(60)
        # Ctrl-C reaches the solvers too; what it kills has not failed.
        return np.nan if turn == 1 else model(x)

    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(KeyboardInterrupt) as caught:
            la.fit(slow, inputs, budget=30, executor=pool, checkpoint=path)
        assert caught.value.study.n_runs == 0
        release.set()
    for study in (la.LejaStudy.load(path), caught.value.study):
        assert (study.n_runs, study.failures) == (2, ())


def test_an_error_waits_for_the_runs_in_flight(model, inputs):
    started, order = threading.Barrier(4), itertools.count()

    def one_bad(x):
        turn = next(order)
        started.wait(60)
        if turn == 0:
            return "no result"
        threading.Event().wait(0.1)
        return model(x)

    with pytest.raises(TypeError, match="not numeric") as caught:
        la.fit(one_bad, inputs, budget=4, workers=4)
    assert "Finished runs: 3." in caught.value.__notes__[-1]
