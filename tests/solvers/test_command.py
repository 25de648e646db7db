import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc and uses sh.")
LAWS = {"a": stats.uniform(1, 1), "b": stats.uniform(2, 1)}
# It leaves a child in its own group, and one in a session of its own that ignores SIGTERM.
HANGS = (
    "sleep 60 & echo $! > new; setsid sh -c 'trap \"\" TERM; exec sleep 60' & echo $! $$ >> new; "
    "echo meshing {{a}} {{b}}; cp new {{PIDS}}/$$.new; mv {{PIDS}}/$$.new {{PIDS}}/$$.pids; wait"
)


def printed(folder):
    return float((folder / "stdout.txt").read_text())


def awk(program, **options):
    arguments = ["awk", "-v", "a={{a}}", "-v", "b={{b}}", f'BEGIN {{ OFMT = "%.17g"; {program} }}']
    return la.Command(arguments, **{"read": printed, **options})


def hanging(folder, *, is_stubborn=False, **options):
    script = HANGS.replace("{{PIDS}}", str(folder))
    script = script if is_stubborn else script.replace('trap "" TERM; ', "")
    return la.Command(["sh", "-c", script], read=Path.exists, folder=folder / "runs", **options)


def solvers(folder):
    return [int(pid) for file in folder.glob("*.pids") for pid in file.read_text().split()]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_for(condition):
    for _ in range(1500):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("The condition never came true.")


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed.")
def test_a_low_pass_in_ngspice_has_its_known_cut_off(tmp_path):
    (deck := tmp_path / "filter.cir").write_text(
        "low pass\n.param r={{R}}\nV1 in 0 AC 1\nR1 in out {r}\nC1 out 0 {{ C :.9e}}\n.control\n"
        "ac dec 400 100 10k\nmeas ac fc when vdb(out)=-3.0103\nquit\n.endc\n.end\n"
    )

    def read(folder):
        return {"fc": float((folder / "stdout.txt").read_text().split("fc ")[1].split()[1])}

    command = la.Command(["ngspice", "-b", "filter.cir"], templates=[deck], read=read)
    inputs = {"R": stats.uniform(950, 100), "C": stats.uniform(90e-9, 20e-9)}
    surrogate = la.fit(command, inputs, budget=12, workers=2)
    mean = np.log(1050 / 950) / 100 * np.log(110 / 90) / 20e-9 / (2 * np.pi)
    assert surrogate["fc"].mean() == pytest.approx(mean, rel=1e-4)
    deck.write_text("broken\nX1 in out {{R}} nothing\n.end\n")
    with pytest.raises(RuntimeError, match=r"(?s)exit status 1.*unknown subckt"):
        la.Command(["ngspice", "-b", deck.name], templates=deck, read=read, keep="none")(R=1.0)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_text_stays_text(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    label, seen = "$(touch x); `y` \\1 {{n}} 'é' *", []
    text = "µ {{{n}}} {{n:03d}}\r\n{{'{{'}}1}} {{k[1]}} {{a:b}}"
    Path("deck").write_bytes(text.encode(encoding))
    Path("mesh").mkdir()
    Path("mesh/nodes").write_text("{{n}}")
    Path("echo").write_text('#!/bin/sh\nprintf %s "$1"')
    Path("echo").chmod(0o755)

    def read(folder):
        seen.extend((folder / name).read_bytes() for name in ("stdout.txt", "deck", "mesh/nodes"))
        return 1.0

    command = la.Command(["./echo", "{{kind}}"], templates="deck", files=["mesh"], read=read)
    monkeypatch.chdir("mesh")
    command({"kind": label, "k[1]": 0.1, "a:b": -1e-9}, n=7)
    deck = "µ {7} 007\r\n{{1}} 0.1 -1e-09".encode(encoding)
    assert seen == [label.encode(), deck, b"{{n}}"]


def test_categories_and_whole_numbers_reach_the_program():
    arguments = ["sh", "-c", "echo $(( ${#0} * $1 + $2 ))", "{{kind}}", "{{n}}", "{{steps:d}}"]
    inputs = {"kind": ["a b", "c"], "n": stats.randint(1, 3), "steps": 10}
    surrogate = la.fit(la.Command(arguments, read=printed), inputs, budget=9)
    assert surrogate.mean() == pytest.approx(13)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x\n{{A}} {{b}}", r"\{\{A\}\} in line 2 of deck names no input.*Is 'a' meant"),
        ("{{a:d}} {{b}}", "format that does not suit"),
        ("{{a.__class__}} {{b}}", "names no input"),
    ],
)
def test_a_bad_placeholder_is_refused_before_any_run(tmp_path, text, words):
    (deck := tmp_path / "deck").write_text(text)
    command = la.Command(["true"], templates=[deck], read=printed, folder=tmp_path / "runs")
    with pytest.raises(ValueError, match=words):
        la.fit(command, LAWS, budget=5, checkpoint=tmp_path / "study")
    assert [path.name for path in tmp_path.iterdir()] == ["deck"]


@pytest.mark.parametrize(
    ("argument", "words"), [("{{a}} {b}", "no placeholder for 'b'"), ("{{a}} {{b:.1f}}", "digits")]
)
def test_an_input_that_does_not_reach_the_program_is_warned_of(argument, words):
    with pytest.raises(la.LejaWarning, match=words):
        la.fit(la.Command(["echo", argument], read=printed), LAWS, budget=5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"arguments": "solver deck"}, "must be a list"),
        ({"read": "out.txt"}, "read must be"),
        ({"timeout": 0}, "timeout must be positive"),
        ({"keep": True}, "keep must be"),
        ({"templates": ["no such deck"]}, "no file"),
        ({"templates": [__file__], "files": [__file__]}, "twice"),
        ({"files": ["."], "folder": "runs"}, "holds folder"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises((TypeError, ValueError, OSError), match=words):
        la.Command(**{"arguments": ["true"], "read": printed, **options})


@pytest.mark.parametrize(
    ("fault", "words"),
    [("exit 3", "exit status 3"), ('print "x"', "read raised ValueError"), ('print "nan"', "NaN")],
)
def test_a_failure_has_the_output_and_keeps_only_its_folder(tmp_path, fault, words):
    program = f'if (a > 1.8) {{ print "no convergence" > "/dev/stderr"; {fault} }} else print a / b'
    with pytest.warns(la.FailedRunWarning, match=f"{words}.*no convergence"):
        surrogate = la.fit(awk(program, folder=tmp_path), LAWS, budget=25)
    kept = {failure.cause.rpartition("kept in ")[2] for failure in surrogate.failures}
    assert kept == set(map(str, tmp_path.iterdir()))
    assert "no convergence" in surrogate.failures[0].traceback


def test_keep_and_a_missing_program(tmp_path):
    assert awk("print a * b", folder=tmp_path, keep="all")(a=2, b=3) == 6
    with pytest.raises(FileNotFoundError, match="no-such-solver could not be started"):
        la.Command(["no-such-solver"], read=printed, folder=tmp_path, keep="none")()
    assert len(list(tmp_path.iterdir())) == 1


def test_a_plain_subprocess_error_has_the_solvers_message():
    def model(x):
        subprocess.run(["sh", "-c", "echo $0 >&2; exit 1", "mesh"], check=True, capture_output=True)

    with pytest.raises(la.ModelError, match="ended with:\nmesh") as caught:
        la.fit(model, LAWS, budget=1)
    assert caught.value.study.failures[0].cause.endswith("Its output ended with: mesh")


def test_processes_pickles_and_the_chaospy_adapter_give_the_same(tmp_path):
    command = pickle.loads(pickle.dumps(awk("print a * b")))
    with ProcessPoolExecutor(2) as pool:
        assert la.fit(command, LAWS, budget=12, executor=pool).mean() == pytest.approx(3.75)
    assert lc.fit_leja(awk("print a + b"), LAWS, 12).surrogate.mean() == pytest.approx(4)


def test_a_timeout_ends_the_solver_with_its_children_and_nothing_else(tmp_path):
    with subprocess.Popen(["sleep", "60"]) as bystander:
        with pytest.raises(TimeoutError, match=r"(?s)timeout of 1 s.*meshing 1 2.*kept in"):
            hanging(tmp_path, timeout=1, is_stubborn=True)(a=1, b=2)
        assert bystander.poll() is None
        bystander.kill()
    assert len(solvers(tmp_path)) == 3
    wait_for(lambda: not any(map(is_alive, solvers(tmp_path))))


@pytest.mark.parametrize("where", ["serial", "threads", "wrapped", "processes", "killed"])
def test_ctrl_c_or_death_ends_the_solvers(tmp_path, monkeypatch, where):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # A killed run cannot tidy up.

    def script():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        options = {"workers": 1 if where == "serial" else 2, "checkpoint": tmp_path / "study"}
        with ProcessPoolExecutor(2) as pool:
            options["executor"] = pool if where == "processes" else None
            command = hanging(tmp_path)
            model = (lambda a, b: command(a=2 * a, b=b)) if where == "wrapped" else command
            with pytest.raises(KeyboardInterrupt):
                la.fit(model, LAWS, budget=9, **options)

    process = multiprocessing.get_context("fork").Process(target=script)
    process.start()
    wait_for(lambda: len(solvers(tmp_path)) == (3 if where == "serial" else 6))
    os.kill(process.pid, signal.SIGKILL if where == "killed" else signal.SIGINT)
    wait_for(lambda: not any(map(is_alive, solvers(tmp_path))))
    process.join()
    assert process.exitcode == (-signal.SIGKILL if where == "killed" else 0)
    assert la.LejaStudy.load(tmp_path / "study").n_runs == 0


def test_an_absent_output_is_no_failure_and_keeps_no_folder(tmp_path):
    command = awk("print a", read=lambda f: {"a": printed(f), "b": None}, folder=tmp_path)
    assert command(a=1, b=2) == {"a": 1, "b": None}
    assert not any(tmp_path.iterdir())
