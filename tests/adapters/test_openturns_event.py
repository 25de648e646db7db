import pickle

import numpy as np
import openturns as ot
import pytest
from openturns.usecases import cantilever_beam
from scipy import stats

import leja_adapters as la
import leja_adapters.openturns as lo

Q = stats.norm.sf
NORMALS = ot.RandomVector(ot.Normal(2))


def event_of(formula, operator, threshold, inputs=NORMALS):
    output = ot.CompositeRandomVector(ot.SymbolicFunction(["a", "b"], [formula]), inputs)
    return ot.ThresholdEvent(output, operator, threshold)


def result_of(event):
    algorithm = lo.LejaEventAlgorithm(event, budget=100)
    algorithm.run()
    return algorithm.getResult()


def test_the_cantilever_beam_agrees_with_form_and_importance_sampling():
    beam = cantilever_beam.CantileverBeam()
    deflection = ot.CompositeRandomVector(beam.model, ot.RandomVector(beam.distribution))
    event = ot.ThresholdEvent(deflection, ot.Greater(), 0.3)
    result = result_of(event)

    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(beam.distribution.getMean())
    form = ot.FORM(solver, event)
    form.run()
    theirs = form.getResult()
    ot.RandomGenerator.SetSeed(0)
    sampling = ot.PostAnalyticalImportanceSampling(theirs)
    sampling.setBlockSize(50_000)
    sampling.setMaximumOuterSampling(1)
    sampling.run()
    assert isinstance(result, ot.ProbabilitySimulationResult)
    assert result.hasConverged()
    assert result.getProbabilityEstimate() == pytest.approx(
        sampling.getResult().getProbabilityEstimate(), rel=0.06
    )
    assert result.getCoefficientOfVariation() < 0.052
    assert list(result.getPhysicalSpaceDesignPoint()) == pytest.approx(
        list(theirs.getPhysicalSpaceDesignPoint()), rel=0.01
    )
    assert result.getHasoferReliabilityIndex() == pytest.approx(
        theirs.getHasoferReliabilityIndex(), abs=0.02
    )
    factors = result.getImportanceFactors()
    assert list(factors) == pytest.approx(
        list(theirs.getImportanceFactors(ot.AnalyticalResult.CLASSICAL)), abs=0.02
    )
    assert list(factors.getDescription()) == list(beam.distribution.getDescription())
    assert beam.model(result.getMeanPointInEventDomain())[0] > 0.3
    assert isinstance(result.drawImportanceFactors(), ot.Graph)


@pytest.mark.parametrize(
    ("system", "exact", "regions"),
    [(ot.UnionEvent, 1 - Q(-3) * Q(-3.2), 2), (ot.IntersectionEvent, Q(3) * Q(3.2), 1)],
)
def test_systems(system, exact, regions):
    result = result_of(system([event_of("a", ot.Greater(), 3), event_of("b", ot.Less(), -3.2)]))
    assert result.getBounds().contains([exact])
    assert result.getPhysicalSpaceDesignPoints().getSize() == regions


def test_an_operator_may_include_its_threshold():
    counts = ot.RandomVector(ot.JointDistribution([ot.Poisson(3), ot.Poisson(4)]))
    result = result_of(event_of("a + b", ot.LessOrEqual(), 0, counts))
    assert result.getProbabilityEstimate() == pytest.approx(np.exp(-7), rel=0.05)
    assert result.getEstimate().description == "y0 <= 0"


def test_a_pickled_algorithm_goes_on_with_a_larger_budget():
    algorithm = lo.LejaEventAlgorithm(event_of("a + b", ot.Greater(), 5), budget=6)
    with pytest.raises(RuntimeError, match="Call run"):
        algorithm.getResult()
    with pytest.warns(la.AccuracyWarning, match="not converged"):
        algorithm.run()
    algorithm = pickle.loads(pickle.dumps(algorithm))
    assert not algorithm.getResult().hasConverged()
    algorithm.setBudget(50)
    algorithm.setMaximumCoefficientOfVariation(0.02)
    algorithm.run()
    assert algorithm.getResult().getCoefficientOfVariation() < 0.02
    assert algorithm.getResult().getOuterSampling() == algorithm.getStudy().n_runs


def test_other_events_are_refused():
    for event in (3, NORMALS):
        with pytest.raises(TypeError, match=r"event must be an openturns\.ThresholdEvent"):
            lo.LejaEventAlgorithm(event, 10)
    with pytest.raises(ValueError, match="operator must be Less"):
        lo.LejaEventAlgorithm(event_of("a", ot.Equal(), 0), 10)
