import copy
import pickle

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
    # Before 1.28, OpenTURNS turns every exception of a function into a RuntimeError.
    with pytest.raises((RuntimeError, ValueError), match="input 'R'"):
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
    part, expected = function.getMarginal([1, 2]), exact.getMarginal([1, 2])
    np.testing.assert_allclose(part(x), expected(x), atol=1e-12)
    np.testing.assert_allclose(part.hessian(x), expected.hessian(x), atol=1e-12)


@pytest.mark.parametrize(
    "marginal",
    [
        lambda s: lo.to_function(s).getMarginal(1),
        lambda s: lo.to_function(s).getMarginal([2, 1]).getMarginal(1),
        lambda s: lo.to_function(s).getMarginal(ot.Indices([1, 0])),
        lambda s: pickle.loads(pickle.dumps(lo.to_function(s))).getMarginal(1),
        lambda s: pickle.loads(pickle.dumps(lo.to_function(s).getMarginal(1))),
        lambda s: copy.deepcopy(lo.to_function(s)).getMarginal(1),
        lambda s: lo.to_chaos_result(s).getMetaModel().getMarginal(1),
        lambda s: lo.to_chaos_result(s).getMarginal([0, 1]).getMetaModel().getMarginal(1),
        lambda s: (
            lo.to_chaos_result(s).getConditionalExpectation([0, 1]).getMetaModel().getMarginal(1)
        ),
    ],
)
def test_a_marginal_has_the_whole_hessian_and_its_name(marginal):
    model = ot.SymbolicFunction(["a", "b"], ["a", "a^2 + 3 * a * b + 5 * b^2", "b^2"])
    model.setOutputDescription(["p", "q", "r"])
    function = marginal(la.fit(model, ot.Normal(2), budget=30))
    hessian = np.array(function.hessian([0.3, 0.4]))[:, :, 0]
    np.testing.assert_allclose(hessian, [[2, 3], [3, 10]], rtol=1e-10)
    assert function.getOutputDescription()[0] == "q"


def test_sorm_on_a_marginal():
    both = ot.AggregatedFunction([ot.SymbolicFunction(["R", "F", "L"], ["R"]), BEAM])
    function = lo.to_function(la.fit(both, LAW, budget=60))
    assert sorm(function.getMarginal(1)) == pytest.approx(sorm(BEAM), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"workers": 2}])
def test_the_model_counts_its_calls(options):
    model = ot.PythonFunction(1, 1, lambda x: [np.exp(x[0] / 4)])
    surrogate = la.fit(model, ot.Normal(), budget=16, **options)
    assert model.getCallsNumber() == model.getEvaluationCallsNumber() == surrogate.n_runs


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_a_drawing_reaches_the_bound_of_a_lognormal_law(correlation):
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1, correlation], [correlation, 1]]))
    law = ot.JointDistribution([ot.LogNormal(0, 0.5), ot.Normal()], copula)
    algorithm = lo.LejaAlgorithm(ot.SymbolicFunction(["a", "b"], ["a + b"]), law, budget=150)
    algorithm.run()
    low, high = law.getRange().getLowerBound(), law.getRange().getUpperBound()
    for function in (
        lo.to_function(algorithm.getSurrogate()),
        algorithm.getResult().getMetaModel(),
    ):
        curve = np.array(function.draw(0, 0, [1, 0], low[0], high[0]).getDrawable(0).getData())
        assert curve[0, 0] == 0
        np.testing.assert_allclose(curve[:, 1], curve[:, 0], atol=0.05, rtol=0.01)
        assert function.draw(low, high, [9, 9]).getDrawables()
        assert np.isfinite(function.gradient([0, 0])).all()


@pytest.mark.parametrize("convert", [lo.to_function, lo.to_chaos_result])
def test_a_model_is_no_surrogate(convert):
    with pytest.raises(TypeError, match=r"must be a LejaSurrogate.*got Function"):
        convert(ot.Function(BEAM))
