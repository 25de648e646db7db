"""What release 0.2 saved or pickled keeps opening."""

import json
import lzma
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la

FOLDER = Path(__file__).parent / "format2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
PROBABILITY = (0.2 - 5.8 * np.log(6 / 5.8)) / 2  # of a * b > 5.8

needs_new_libraries = pytest.mark.skipif(
    np.__version__ < "1.26.1" or ot.__version__ < "1.27",
    reason="The pickles hold objects of NumPy 2 and OpenTURNS 1.27.",
)


def unpickled(name):
    return pickle.loads(lzma.decompress((FOLDER / f"{name}.pickle.xz").read_bytes()))


@pytest.fixture(params=["file", pytest.param("pickle", marks=needs_new_libraries)])
def load(request):
    if request.param == "pickle":
        return lambda name, reader: unpickled("objects")[name]
    return lambda name, reader: reader(FOLDER / f"{name}.leja")


@pytest.mark.parametrize("name", ["regression", "transformed", "derived", "categories"])
def test_surrogates(name, load):
    surrogate, expected = load(name, la.load), EXPECTED[name]
    np.testing.assert_allclose(surrogate(expected["points"]), expected["values"], rtol=1e-11)
    np.testing.assert_allclose(surrogate.mean(), expected["mean"], rtol=1e-5)
    np.testing.assert_allclose(surrogate.error_estimate, expected["error_estimate"], rtol=0.05)
    assert [surrogate.n_runs, len(surrogate.nodes), len(surrogate.failures)] == expected["runs"]
    assert surrogate.estimator == expected["estimator"]
    assert np.isfinite(surrogate.error(expected["points"])).all()


def test_names_categories_transforms_and_doubts(load):
    assert load("categories", la.load)({"a": 2.0, "steel": "hard"}) == pytest.approx(8)
    assert load("transformed", la.load)["shares"].transform == (0, 1)
    assert "failures" in [doubt.kind for doubt in load("derived", la.load).doubts]


@pytest.mark.parametrize("name", ["given", "learned", "event"])
def test_studies_have_every_run(name, load, expecting):
    study, expected = load(name, la.LejaStudy.load), EXPECTED[name]
    with expecting(*(["failures"] if study.failures else [])):
        surrogate = study.surrogate()
    points = np.vstack([surrogate.nodes, surrogate.check_points]).tolist()
    values = np.concatenate([surrogate.values, surrogate.check_values]).tolist()
    stored = zip(expected["points"], expected["values"], strict=True)
    assert sorted(zip(points, values, strict=True)) == sorted(stored)
    assert study.pending.tolist() == expected["pending"]
    assert [study.n_runs, len(study.failures)] == expected["runs"]


def test_studies_keep_their_goal(load):
    assert load("learned", la.LejaStudy.load).transform == {"life": "auto", "shares": (0, 1)}
    study = load("event", la.LejaStudy.load)
    assert study.event == la.Event(below=0)
    assert study.probability().value == pytest.approx(PROBABILITY, rel=0.1)


def test_a_study_goes_on_as_a_checkpoint(path, expecting):
    shutil.copy(FOLDER / "given.leja", path)
    inputs, calls = {"a": stats.uniform(1, 2), "b": stats.uniform(1, 1)}, []

    def model(a, b):
        calls.append([a, b])
        return abs(a - 1.3 * b)

    with expecting("failures", maybe=["large_error", "slow"]):
        assert la.fit(model, inputs, budget=40, checkpoint=path).n_runs == 40
    assert (calls[:2], len(calls)) == (EXPECTED["given"]["pending"], 5)


@needs_new_libraries
def test_pickled_results():
    objects, expected = unpickled("objects"), EXPECTED["transformed"]
    assert objects["probability"].bounds == pytest.approx((PROBABILITY,) * 2, rel=0.1)
    assert "Converged" in repr(objects["probability"])
    assert objects["probability"].history.value[-1] == objects["probability"].value
    assert objects["Event"] == la.Event(below=0)
    assert "failed" in objects["doubts"][-1].text
    values = objects["approximation"](*np.transpose(expected["points"]))
    np.testing.assert_allclose(values.T, expected["values"], rtol=1e-11)


@needs_new_libraries
def test_openturns_objects(fill_from_stored_study):
    objects, expected = unpickled("openturns"), EXPECTED["transformed"]
    for result in (objects["result"], objects["algorithm"].getResult()):
        assert result.getProbabilityEstimate() == pytest.approx(PROBABILITY, rel=0.1)
        assert result.hasConverged()
    function, field = ot.Function(), ot.PointToFieldFunction()
    fill_from_stored_study(FOLDER, function=function, field=field)
    np.testing.assert_allclose(function(expected["points"]), expected["values"])
    np.testing.assert_allclose(np.ravel(field(expected["points"][0])), expected["values"][0][1:])


@needs_new_libraries
def test_a_standard_polynomial_and_its_law():
    stored = unpickled("standard_law")
    anew = pickle.dumps(stored)
    for polynomial, law in (stored, pickle.loads(anew)):
        assert chaospy.E(polynomial, law) == pytest.approx(6)
        assert chaospy.Var(polynomial, law) == pytest.approx(12 * 5 - 6**2)
        assert law.inv([0.75, 0.5]) == pytest.approx([3**0.5 / 2, 0])
    assert anew.count(b"leja_adapters") == anew.count(b"leja_adapters._pickling") == 1


@needs_new_libraries
@pytest.mark.parametrize("start", ["pass", "import leja_adapters"])
def test_that_law_opens_before_its_package_is_imported(start):
    script = (
        f"import lzma, pickle, sys; {start}; print(len(pickle.load(lzma.open(sys.argv[1]))[1]))"
    )
    command = [sys.executable, "-c", script, str(FOLDER / "standard_law.pickle.xz")]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "2\n"
