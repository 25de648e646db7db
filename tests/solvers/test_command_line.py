import io
import json
import multiprocessing
import subprocess
import sys
from pathlib import Path

import openturns as ot
import pandas as pd
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters.__main__ import main

LAWS = {"a": stats.norm(), "b": stats.norm(1)}


@pytest.fixture
def leja(tmp_path, monkeypatch, capsys):
    def run(line, code=0):
        assert main(line.split()) == code, capsys.readouterr()
        printed = capsys.readouterr()
        return printed.err if code == 1 else printed.out

    monkeypatch.chdir(tmp_path)
    return run


def solve(name="points.csv"):
    frame = pd.read_csv(name)
    frame.assign(y=frame.a + 2 * frame.b).to_csv(name, index=False)


def test_a_fit_goes_from_its_file_to_predictions(leja):
    la.LejaStudy(LAWS, checkpoint="study")
    assert "no result yet" in leja("show study")
    assert json.loads(leja("show study --json"))["stop_reason"] is None
    assert "Wrote 25 points" in leja("ask study -n 25 -o points.csv --final")
    solve()
    assert "25 new results, with 'y' as the output" in leja("tell study points.csv")
    before = Path("study").read_bytes()
    assert "known already: 25" in leja("tell study points.csv")
    assert Path("study").read_bytes() == before
    la.load("study").save("surrogate")
    for file in ("study", "surrogate"):
        assert "LejaSurrogate: 2 inputs" in leja(f"show {file}")
        y = json.loads(leja(f"show {file} --json"))["outputs"]["y"]
        assert (y["mean"], y["total_order"]["b"]) == pytest.approx((2, 0.8))
        Path("new.csv").write_text("B;note;A\n0,5;x;2\n")
        row = pd.read_csv(io.StringIO(leja(f"predict {file} new.csv"))).iloc[0].to_dict()
        error = la.load(file).error([2, 0.5])
        assert row == pytest.approx({"a": 2, "b": 0.5, "y": 3, "y error": error})
    leja("predict study new.csv -o out.xlsx")
    assert la.read_runs("out.xlsx", LAWS)[1]["y"] == pytest.approx([3])


def test_an_event_is_asked_until_the_exit_code_says_that_it_is_done(leja, capsys):
    la.LejaStudy(LAWS, la.Event(above=9), checkpoint="study")
    while (code := main(["ask", "study", "-n", "10", "-o", "points.csv"])) == 0:
        solve()
        leja("tell study points.csv")
    assert (code, "needs no more runs" in capsys.readouterr().out) == (3, True)
    facts = json.loads(leja("show study --json"))
    assert facts["value"] == pytest.approx(stats.norm.sf(7 / 5**0.5), rel=0.1)
    assert (facts["kind"], facts["converged"]) == ("event", True)
    assert "P(y > 9)" in leja("show study")


def test_a_law_that_no_file_can_hold_comes_from_a_script(leja):
    law = ot.JointDistribution([ot.Normal()] * 2, ot.ClaytonCopula(2))
    la.LejaStudy(law, checkpoint="study")
    Path("laws.py").write_text(
        "import openturns as ot\nlaw = ot.JointDistribution([ot.Normal()] * 2, ot.ClaytonCopula(2))"
    )
    assert "distribution" in leja("ask study -n 3 -o points.csv", 1)
    assert "Wrote 3" in leja("ask study -n 3 -o points.csv --distribution laws.py:law")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("show missing", "missing: No such file"),
        ("tell points.csv study", "not a leja_adapters file"),
        ("tell study study", "neither a text table"),
        ("tell study points.csv", "no column of results"),
        ("ask study -n -1 -o new.csv", "at least 0"),
        ("ask study -n 1 -o study", "database"),
        ("ask study -n 1 -o no/folder.csv", "Could not write"),
        ("predict study points.csv", "no successful run"),
        ("report study -o page.html", "no successful run"),
        ("show study --distribution laws", "laws.py:inputs"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(leja, line, words):
    la.LejaStudy(LAWS, checkpoint="study").write_points("points.csv", 3)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert words in leja(line, 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
def test_tells_at_once_lose_nothing(leja):
    la.LejaStudy(LAWS, checkpoint="study")
    for k in range(4):
        leja(f"ask study -n 3 -o {k}.csv")
        solve(f"{k}.csv")
    with multiprocessing.get_context("fork").Pool(4) as pool:
        assert pool.map(main, [["tell", "study", f"{k % 4}.csv"] for k in range(8)], 1) == [0] * 8
    assert la.load("study").n_runs == 12


def test_the_module_runs_as_the_command():
    done = subprocess.run([sys.executable, "-m", "leja_adapters", "-h"], capture_output=True)
    assert (done.returncode, b"exit codes" in done.stdout) == (0, True)
