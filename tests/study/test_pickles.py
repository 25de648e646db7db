"""What release 0.1 pickled or saved keeps opening, and new pickles name nothing that can move."""

import copy
import io
import json
import lzma
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la

FOLDER = Path(__file__).parent / "format1"
EXPECTED = json.loads((FOLDER / "objects.json").read_text())
POINTS = np.array(EXPECTED["points"])
NAMES = sorted(path.name.split(".")[0] for path in FOLDER.glob("*.pickle.xz"))

pytestmark = pytest.mark.skipif(
    np.__version__ < "1.26.1" or ot.__version__ < "1.27",
    reason="The pickles hold objects of NumPy 2 and OpenTURNS 1.27.",
)


def smooth(x):
    return 1 / (1 + 0.6 * x[0] + 0.3 * x[1] + 0.2 * x[2])


def old(name):
    return pickle.loads(lzma.decompress((FOLDER / f"{name}.pickle.xz").read_bytes()))


@pytest.fixture(params=["as stored", "pickled anew"])
def load(request):
    return old if request.param == "as stored" else lambda n: pickle.loads(pickle.dumps(old(n)))


def assert_as_stored(surrogate, expected):
    values = surrogate(POINTS[:, : len(surrogate.input_names)])
    np.testing.assert_allclose(abs(values), expected["values"], rtol=1e-11)
    np.testing.assert_allclose(abs(surrogate.mean()), expected["mean"], rtol=1e-11)
    np.testing.assert_allclose(surrogate.std(), expected["std"], rtol=1e-11)
    np.testing.assert_allclose(surrogate.error_estimate, expected["error_estimate"], rtol=1e-6)
    runs = surrogate.nodes, surrogate.check_points, surrogate.failures
    assert list(map(len, runs)) == expected["runs"]
    assert len(surrogate.expansion().indices) == expected["terms"]
    assert surrogate.stop_reason is la.StopReason(expected["stop_reason"])
    assert f"{surrogate.n_runs} runs" in repr(surrogate)


@pytest.mark.parametrize("name", ["foreseen", "noisy", "mixed", "clayton", "normal"])
def test_surrogates(name, load):
    assert_as_stored(load(name), EXPECTED[name])


@pytest.mark.parametrize("name", ["foreseen", "noisy"])
def test_files_of_one_output(name):
    surrogate = la.load(FOLDER / f"{name}.leja")
    assert_as_stored(surrogate, EXPECTED[name])
    assert surrogate.quadrature_weights() @ surrogate.values == pytest.approx(surrogate.mean())
    assert ("noise" in repr(surrogate)) == (name == "noisy")


def test_studies_go_on_with_every_run(load, path, expecting):
    shutil.copy(FOLDER / "pending.leja", path)
    nodes, checks, failures = EXPECTED["study"]["runs"]
    for study in (load("study"), la.LejaStudy([stats.uniform()] * 3, checkpoint=path)):
        assert study.pending.tolist() == EXPECTED["study"]["pending"]
        assert (study.n_runs, len(study.failures)) == (nodes + checks + failures, failures)
        with expecting("failures"):
            before = study.surrogate()
        np.testing.assert_allclose(before(POINTS), EXPECTED["study"]["values"], rtol=1e-4)
        with expecting("failures"):
            after = study.run(smooth, budget=120)
        assert {*map(tuple, before.nodes)} < {*map(tuple, after.nodes)}
        np.testing.assert_allclose(after(POINTS), smooth(POINTS.T), rtol=1e-5)


@pytest.mark.tolerates("moments")  # The third is the exponential of a Student's t.
def test_approximations(load):
    for approx, expected in zip(load("approximations"), EXPECTED["approximations"], strict=True):
        assert_as_stored(approx.surrogate, expected)
        np.testing.assert_allclose(abs(approx(*POINTS.T[:2])).T, expected["values"], rtol=1e-11)


def test_results(load):
    results, expected = load("results"), EXPECTED["results"]
    np.testing.assert_allclose(results["sobol"].first_order, expected["first_order"])
    values = results["expansion"].basis(POINTS) @ results["expansion"].coefficients
    np.testing.assert_allclose(values, EXPECTED["foreseen"]["values"])
    assert results["history"].runs[-1] == 100
    assert results["probability"].hits == expected["hits"]
    assert "1,000 samples" in repr(results["probability"])
    assert results["validation"].n == 20
    assert results["stop_reason"] is la.StopReason.BUDGET
    assert results["failure"].cause == "The output is NaN"
    np.testing.assert_allclose(results["lar"](POINTS), expected["lar"])
    assert "RMS error" in results["comparison"].table()
    assert (type(results["error"]), str(results["error"])) == (la.ModelError, "no licence")


def assert_chaos(chaos):
    expected = EXPECTED["openturns"]
    assert chaos.getMetaModel()(POINTS[0, :2])[0] == pytest.approx(expected["chaos"])
    composed = chaos.getComposedMetaModel()(chaos.getTransformation()(POINTS[0, :2]))
    assert composed[0] == pytest.approx(expected["chaos"])
    index = ot.FunctionalChaosSobolIndices(chaos).getSobolIndex(0)
    assert index == pytest.approx(expected["sobol"])
    assert chaos.getDistribution().getSample(3).getSize() == 3


def test_openturns_objects(load):
    objects = load("openturns")
    assert_chaos(objects["chaos"])
    assert objects["chaos"].getConditionalExpectation([1]).getDistribution().getDimension() == 1
    algorithm = objects["algorithm"]
    assert_as_stored(algorithm.getSurrogate(), EXPECTED["openturns"]["algorithm"])
    algorithm.setBudget(12)
    algorithm.run()
    assert algorithm.getSurrogate().n_runs == 12


def test_an_openturns_study(fill_from_stored_study):
    function, chaos = ot.Function(), ot.FunctionalChaosResult()
    fill_from_stored_study(FOLDER, function=function, chaos=chaos)
    np.testing.assert_allclose(np.ravel(function(POINTS)), EXPECTED["foreseen"]["values"])
    assert_chaos(chaos)


def test_an_old_pickle_opens_before_the_package_is_imported():
    script = (
        "import lzma, pickle, sys; print(pickle.load(lzma.open(sys.argv[1]))['history'].runs[-1])"
    )
    command = [sys.executable, "-c", script, str(FOLDER / "results.pickle.xz")]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "100\n"


@pytest.mark.parametrize("name", NAMES)
def test_new_pickles_name_one_function_of_ours(name):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickle.dumps(old(name)))).load()
    assert {name for name in named if "leja" in name} == {"leja_adapters._pickling.restore"}


@pytest.mark.parametrize(
    "path",
    [
        "chaospy._approximation.Approximation",
        "chaospy._standard_law.Standardized",
        "comparison._lar.LarSurrogate",
        "comparison._problems.Problem",
        "comparison._problems._Meromorphic",
        "comparison._problems._reflection",
        "comparison._problems._stress_margin",
        "comparison._problems._water_flow",
        "comparison._reference.Reference",
        "comparison._result.Comparison",
        "comparison._result.Curve",
        "openturns._algorithm.LejaAlgorithm",
        "openturns._chaos.LejaChaosResult",
        "openturns._conditioning.Chaos",
        "openturns._conditioning._Leading",
        "openturns._function.ToPhysical",
        "openturns._function.ToStandard",
        "openturns._function._unpack",
        "openturns._laws.MappedLaw",
        "openturns._laws.TabulatedLaw",
    ],
)
def test_every_path_in_the_pickles_of_the_public_packages_is_found(path):
    module, name = f"leja_adapters.{path}".rsplit(".", 1)
    assert pickle.Unpickler(io.BytesIO()).find_class(module, name).__name__ == name


def test_a_pickle_of_a_newer_release_says_so():
    restore, (name, ((version, rows), law)) = old("foreseen").__reduce__()
    with pytest.raises(ValueError, match="Upgrade"):
        restore(name, ((version + 1, rows), law))
    with pytest.raises(ValueError, match="Upgrade"):
        restore("NewClass", {})


class OwnStudy(la.LejaStudy):
    pass


def test_a_subclass_stays_itself():
    assert type(copy.deepcopy(OwnStudy(stats.norm()))) is OwnStudy
