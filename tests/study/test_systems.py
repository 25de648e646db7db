"""Files beside a model that handles them, beside other programs, and under other systems' rules."""

import contextlib
import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import leja_adapters as la
import leja_adapters.openturns as lo
from leja_adapters._storage import _database

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def in_another_process(work):
    """Return the message of the error that `work` raises in a forked process, or ""."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            work()
        except Exception as error:
            os.write(writer, str(error).encode())
        finally:
            os._exit(0)
    os.close(writer)
    os.waitpid(child, 0)
    with open(reader) as pipe:
        return pipe.read()


@on_linux
@pytest.mark.parametrize("handling", ["copies", "removes the lock"])
def test_a_model_that_handles_its_folder_keeps_the_lock(
    model, inputs, path, tmp_path_factory, handling
):
    calls, refusals = [], []

    def meddling(x):
        calls.append(x)
        if handling == "copies":
            shutil.copytree(path.parent, tmp_path_factory.mktemp("run"), dirs_exist_ok=True)
        elif len(calls) == 2:
            path.with_name(path.name + ".lock").unlink()
        if len(calls) == 3:
            refusals.append(in_another_process(lambda: la.LejaStudy(inputs, checkpoint=path).ask()))
        return model(x)

    assert la.fit(meddling, inputs, budget=12, checkpoint=path, on_failure="raise").n_runs == 12
    assert f"process {os.getpid()}" in refusals[0]
    assert list(path.parent.iterdir()) == [path]


@on_linux
def test_a_reader_waits_for_a_write_during_which_the_model_read_the_file(
    model, inputs, path, monkeypatch
):
    study, insert, readers = la.LejaStudy(inputs, checkpoint=path), _database._insert, []
    points = study.ask(12)
    # The reader announces each wait, and its end.
    script = f"""
import time, leja_adapters as la
time.sleep = lambda seconds, sleep=time.sleep: print("waiting", flush=True) or sleep(seconds)
print(la.LejaStudy.load({str(path)!r}).n_runs)
"""

    def disturbed(*arguments):
        head = insert(*arguments)
        path.read_bytes()  # as a model in another thread might, which drops SQLite's locks
        readers.append(subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE))
        readers[0].stdout.readline()
        return head

    monkeypatch.setattr(_database, "_insert", disturbed)
    study.tell(points, model(points))
    assert readers[0].communicate()[0].split()[-1:] == [b"12"]


def test_a_program_that_holds_the_file_is_named_as_the_cause(recorder, inputs, path, monkeypatch):
    monkeypatch.setattr(_database, "_BUSY_SECONDS", 0.05)
    model, study = recorder(), la.LejaStudy(inputs, checkpoint=path)
    with contextlib.closing(sqlite3.connect(path)) as browser:
        cursor = browser.execute("SELECT * FROM records")
        with pytest.raises(OSError, match=r"Another program.*Close it") as caught:
            study.run(model, budget=20)
        cursor.close()
    assert caught.value.errno == errno.EBUSY
    assert "room" not in " ".join(caught.value.__notes__)
    study.run(model, budget=20)
    assert la.load(path).n_runs == len(model.calls) == 20


def test_a_windows_network_path_is_opened(model, inputs, path, monkeypatch):
    # All that Linux can show of such a path is the URI that it has.
    uri = PureWindowsPath(r"\\server\share\study.leja").as_uri()
    monkeypatch.setattr(type(path), "as_uri", lambda self: uri)
    la.fit(model, inputs, budget=20, checkpoint=path)
    assert la.load(path).n_runs == 20


def test_sqlite_may_take_all_but_the_path_by_keyword_only(model, inputs, path, monkeypatch):
    connect = sqlite3.connect  # Python 3.15 has this signature.
    monkeypatch.setattr(sqlite3, "connect", lambda database, **k: connect(database, **k))
    surrogate = la.fit(model, inputs, budget=20, checkpoint=path)
    assert la.load(path).n_runs == 20
    surrogate.save(path)
    assert la.load(path).n_runs == 20


def test_every_write_asks_for_the_full_sync_of_macos(model, inputs, path, monkeypatch):
    settings, connect = [], sqlite3.connect

    class Watched(sqlite3.Connection):
        def close(self):
            if self.total_changes:
                settings.append(self.execute("PRAGMA fullfsync").fetchone())
            super().close()

    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Watched))
    la.fit(model, inputs, budget=20, checkpoint=path).save(path)
    assert len(settings) > 20
    assert set(settings) == {(1,)}


@pytest.fixture
def refusals(monkeypatch):
    """Apply the rule of Windows that an open file is neither removed nor replaced."""
    refused = threading.Event()

    def unless_open(function):
        def checked(*paths):
            links = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if links & set(map(str, paths)):
                refused.set()
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths)

        return checked

    unlink = Path.unlink
    monkeypatch.setattr(os, "replace", unless_open(os.replace))
    monkeypatch.setattr(
        Path, "unlink", lambda path, **options: unless_open(lambda p: unlink(p, **options))(path)
    )
    return refused


@on_linux
def test_no_lock_file_is_left_where_open_files_cannot_be_removed(model, inputs, path, refusals):
    la.fit(model, inputs, budget=20, checkpoint=path)
    assert list(path.parent.iterdir()) == [path]


@on_linux
def test_a_save_waits_for_a_reader_where_open_files_cannot_be_replaced(
    model, inputs, path, refusals, monkeypatch
):
    first, second = (la.fit(model, inputs, budget=budget) for budget in (20, 30))
    first.save(path)
    with path.open("rb") as reader:
        refusals.clear()
        closer = threading.Thread(target=lambda: refusals.wait(60) and reader.close())
        closer.start()
        second.save(path)
        closer.join()
    monkeypatch.setattr("leja_adapters._storage._lock._SHARING_SECONDS", 0.05)
    with path.open("rb"), pytest.raises(PermissionError, match="Another program has it open"):
        first.save(path)
    assert (la.load(path).n_runs, list(path.parent.iterdir())) == (30, [path])


@pytest.mark.parametrize(
    "bad",
    [
        {"budget": 0},
        {"rtol": -1},
        {"executor": "pool"},
        {"model": lambda a, b, c: a},
        {"initial": la.total_degree(3, 4)},
    ],
)
@pytest.mark.parametrize(
    "start", [la.fit, lambda model, **others: lo.LejaAlgorithm(model, **others)]
)
def test_a_bad_argument_leaves_no_checkpoint(inputs, path, start, bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        start(**{"model": np.sum, "budget": 20, **bad}, distribution=inputs, checkpoint=path)
    assert list(path.parent.iterdir()) == []
