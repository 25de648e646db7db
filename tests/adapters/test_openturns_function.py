import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc
import leja_adapters.openturns as lo

BEAM = ot.SymbolicFunction(["R", "F", "L"], ["R - F * L^2 / 40"])
BEAM.setOutputDescription(["margin"])
LAW = ot.JointDistribution([ot.LogNormal(3, 0.1), ot.Gumbel(8, 60), ot.Normal(2.5, 0.1)])
LAW.setDescription(["R", "F", "L"])


@pytest.fixture(scope="module")
def function():
    return lo.to_function(la.fit(BEAM, LAW, budget=60))


def failure(model):
    return ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(LAW)), ot.Less(), 0.0)


def moments(model):
    ot.RandomGenerator.SetSeed(0)
    sample = ot.CompositeRandomVector(model, ot.RandomVector(LAW)).getSample(500)
    return [sample.computeMean()[0], sample.computeStandardDeviation()[0]]


def monte_carlo(model):
    ot.RandomGenerator.SetSeed(0)
    algorithm = ot.ProbabilitySimulationAlgorithm(failure(model), ot.MonteCarloExperiment())
    algorithm.setBlockSize(5000)
    algorithm.setMaximumOuterSampling(4)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def subset(model):
    ot.RandomGenerator.SetSeed(0)
    algorithm = ot.SubsetSampling(failure(model))
    algorithm.setBlockSize(500)
    algorithm.setMaximumOuterSampling(2)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def analytical(method, model):
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(LAW.getMean())
    try:
        algorithm = method(solver, failure(model))
    except TypeError:  # Older versions take the starting point here.
        algorithm = method(solver, failure(model), LAW.getMean())
    algorithm.run()
    return algorithm.getResult()


def form(model):
    result = analytical(ot.FORM, model)
    return [result.getEventProbability(), *result.getPhysicalSpaceDesignPoint()]


def sorm(model):
    return analytical(ot.SORM, model).getEventProbabilityBreitung()


def saltelli(model):
    ot.RandomGenerator.SetSeed(0)
    design = ot.SobolIndicesExperiment(LAW, 300).generate()
    algorithm = ot.SaltelliSensitivityAlgorithm(design, model(design), 300)
    return [*algorithm.getFirstOrderIndices(), *algorithm.getTotalOrderIndices()]


def optimise(model):
    problem = ot.OptimizationProblem(model)
    problem.setBounds(ot.Interval([17, 50, 2.3], [24, 90, 2.7]))
    algorithm = ot.TNC(problem)
    algorithm.setStartingPoint(LAW.getMean())
    algorithm.run()
    return [*algorithm.getResult().getOptimalPoint(), *algorithm.getResult().getOptimalValue()]


@pytest.mark.parametrize("workflow", [moments, monte_carlo, subset, form, sorm, saltelli, optimise])
def test_workflow_gives_what_the_model_gives(function, workflow):
    expected = workflow(BEAM)
    assert np.all(expected)
    np.testing.assert_allclose(workflow(function), expected, rtol=1e-5)


def test_validation(function):
    x = ot.LowDiscrepancyExperiment(ot.SobolSequence(), LAW, 100).generate()
    assert ot.MetaModelValidation(BEAM(x), function(x)).computeR2Score()[0] > 1 - 1e-12


def test_descriptions(function):
    assert list(function.getDescription()) == ["R", "F", "L", "margin"]
    assert list(function(ot.Sample([[20, 60, 2]])).getDescription()) == ["margin"]


def test_a_point_outside_the_support_names_the_input(function):
    with pytest.raises(RuntimeError, match="input 'R'"):
        function([[-1.0, 60.0, 2.0]])


def test_derivatives_of_complex_array_outputs():
    def model(x):
        return [[x[0] * x[1] ** 2 + 1j * x[2] ** 2], [x[0] * x[2] - 1j * x[1]]]

    function = lo.to_function(lc.wrap(la.fit(model, [stats.norm()] * 3, budget=70)))
    exact = ot.SymbolicFunction(["a", "b", "c"], ["a * b^2", "c^2", "a * c", "-b"])
    assert list(function.getOutputDescription()) == ["y0_real", "y0_imag", "y1_real", "y1_imag"]
    x = [0.3, -1.2, 0.8]
    np.testing.assert_allclose(function([x, x]), exact([x, x]), atol=1e-12)
    np.testing.assert_allclose(function.gradient(x), exact.gradient(x), atol=1e-12)
    np.testing.assert_allclose(function.hessian(x), exact.hessian(x), atol=1e-12)


@pytest.mark.parametrize("convert", [lo.to_function, lo.to_chaos_result])
def test_a_model_is_no_surrogate(convert):
    with pytest.raises(TypeError, match=r"must be a LejaSurrogate.*got Function"):
        convert(ot.Function(BEAM))
