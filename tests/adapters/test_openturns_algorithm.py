import pickle

import numpy as np
import openturns as ot
import pytest
from openturns.usecases import cantilever_beam

import leja_adapters as la
import leja_adapters.openturns as lo

LAW = ot.JointDistribution([ot.Uniform()] * 4)


def recorded(calls, fail_after=np.inf):
    def model(x):
        if sum(map(len, calls)) >= fail_after:
            raise OSError("no licence")
        calls.append(np.array(x))
        return np.exp(calls[-1] @ [[0.5], [0.4], [0.3], [0.2]])

    return ot.PythonFunction(4, 1, func_sample=model)


def test_same_runs_as_fit_in_whole_batches():
    calls = []
    algorithm = lo.LejaAlgorithm(recorded(calls), LAW, budget=60)
    assert not calls
    assert algorithm.run() is None
    assert sum(map(len, calls)) == 60
    assert max(map(len, calls)) >= 4
    surrogate = algorithm.getSurrogate()
    np.testing.assert_array_equal(surrogate.nodes, la.fit(recorded([]), LAW, budget=60).nodes)
    mean = ot.FunctionalChaosRandomVector(algorithm.getResult()).getMean()[0]
    assert mean == pytest.approx(np.prod([np.sinh(a) / a for a in (0.5, 0.4, 0.3, 0.2)]), rel=1e-3)


def test_batch_size():
    calls = []
    lo.LejaAlgorithm(recorded(calls), LAW, 48, batch_size=16).run()
    assert list(map(len, calls)) == [16, 16, 16]


def test_running_again_repeats_nothing_and_renews_the_result():
    calls = []
    algorithm = lo.LejaAlgorithm(recorded(calls), LAW, budget=20)
    algorithm.run()
    algorithm.run()
    first = algorithm.getResult()
    assert sum(map(len, calls)) == 20
    algorithm.setBudget(500)
    algorithm.setMaximumRelativeError(1e-2)
    algorithm.run()
    points = np.vstack(calls)
    assert len(np.unique(points, axis=0)) == len(points) < algorithm.getBudget()
    assert algorithm.getSurrogate().stop_reason == "tolerance"
    assert algorithm.getResult().getInputSample().getSize() > first.getInputSample().getSize()


def test_a_failed_run_keeps_the_finished_ones():
    calls = []
    algorithm = lo.LejaAlgorithm(recorded(calls, 15), LAW, budget=60, on_failure="raise")
    with pytest.raises((RuntimeError, OSError), match="no licence"):
        algorithm.run()
    finished = sum(map(len, calls))
    assert algorithm.getSurrogate().n_runs == algorithm.getStudy().n_runs == finished >= 15
    assert algorithm.getResult().getInputSample().getSize() > 10


@pytest.mark.tolerates("large_error")
def test_checkpoint_resumes(tmp_path):
    calls = []
    for budget in (15, 25):
        lo.LejaAlgorithm(recorded(calls), LAW, budget, checkpoint=tmp_path / "runs.leja").run()
    assert sum(map(len, calls)) == 25


def test_bad_arguments_are_refused_at_once():
    function = recorded([])
    with pytest.raises(TypeError, match="takes no samples"):
        lo.LejaAlgorithm(ot.Sample(5, 4), ot.Sample(5, 1), LAW)
    with pytest.raises(ValueError, match="takes 4 inputs"):
        lo.LejaAlgorithm(function, ot.Normal(2), 10)
    algorithm = lo.LejaAlgorithm(function, LAW, 10)
    with pytest.raises(ValueError, match="budget must be at least 1"):
        algorithm.setBudget(0)
    assert algorithm.getBudget() == 10
    with pytest.raises(RuntimeError, match=r"Call run\(\) first"):
        algorithm.getResult()


def test_the_result_of_dependent_inputs_comes_in_silence_and_saves_small(tmp_path):
    beam = cantilever_beam.CantileverBeam()
    algorithm = lo.LejaAlgorithm(beam.model, beam.distribution, budget=100)
    algorithm.run()
    result = algorithm.getResult()  # A DistributionWarning would be an error.
    x = ot.LowDiscrepancyExperiment(ot.SobolSequence(), beam.distribution, 100).generate()
    native = ot.FunctionalChaosAlgorithm(x, beam.model(x), beam.distribution)
    native.run()
    for name, item in (("native.xml", native.getResult()), ("ours.xml", result)):
        study = ot.Study(str(tmp_path / name))
        study.add("result", item)
        study.save()
    assert (tmp_path / "ours.xml").stat().st_size < 1.5 * (tmp_path / "native.xml").stat().st_size
    study, loaded = ot.Study(str(tmp_path / "ours.xml")), ot.FunctionalChaosResult()
    study.load()
    study.fillObject("result", loaded)
    expected = algorithm.getSurrogate()(np.array(x))
    np.testing.assert_allclose(loaded.getMetaModel()(x), expected, rtol=1e-9)
    assert loaded.getMetaModel().getDescription() == result.getMetaModel().getDescription()


def test_a_regression_converts_and_is_stored():
    x = np.random.default_rng(0).normal(size=(60, 2))
    surrogate = la.fit_runs(x, np.c_[x[:, 0], x[:, 0] ** 2 + 3 * x.prod(axis=1)], ot.Normal(2))
    result = pickle.loads(pickle.dumps(lo.to_chaos_result(surrogate).getMarginal(1)))
    hessian = np.array(result.getMetaModel().hessian([0.3, 0.4]))[:, :, 0]
    np.testing.assert_allclose(hessian, [[2, 3], [3, 0]], atol=1e-4)
