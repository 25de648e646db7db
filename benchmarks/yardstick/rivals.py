"""The same measurements for other methods, as far as they have them."""

import warnings

import numpy as np
import openturns as ot
from scipy import special, stats

import leja_adapters as la
from leja_adapters._inputs import read_distribution
from leja_adapters.comparison import fit_lar
from leja_adapters.comparison._baselines import BASELINES

from .measure import Test, budgets_of, event_error


def regression(case):
    """The better of sparse regression (LAR) and kriging, both on Sobol' points.

    A curve is fitted through its principal components.
    """
    test, law, errors = Test(case), read_distribution(case.laws), []
    levels = stats.qmc.Sobol(len(case.laws), scramble=False).random(256) + 2.0**-9
    x = case.at_scores(special.ndtri((levels + 0.382) % 1))
    y = case.model(x)
    for budget in budgets_of(case):
        kept = np.flatnonzero(np.isfinite(y[:budget]).reshape(budget, -1).all(axis=1))
        methods = fit_lar, BASELINES["kriging"][1]
        fits = (_by_components(method, x[kept], y[kept], law) for method in methods)
        errors.append(min(map(test.error, fits)))
    return {"errors": errors}


def _by_components(method, x, y, law):
    """Fit each of the principal components that hold all but 1e-8 of the variance, up to 16."""
    if y.ndim == 1:
        return method(x, y, law)
    mean = y.mean(axis=0)
    _, sizes, axes = np.linalg.svd(y - mean, full_matrices=False)
    axes = axes[np.cumsum(sizes[::-1] ** 2)[::-1] > 1e-8 * (sizes @ sizes)][:16]
    fits = [method(x, (y - mean) @ axis, law) for axis in axes]
    return lambda points: mean + np.transpose([fit(points) for fit in fits]) @ axes


def _study(case, **settings):
    test, study = Test(case), la.LejaStudy(case.laws, **settings)
    options = {name: value for name, value in case.options.items() if name != "transform"}
    fits = (study.run(case.model, budget=n, vectorized=True, **options) for n in budgets_of(case))
    return {"errors": [test.error(surrogate) for surrogate in fits]}


def surplus(case):
    """The published algorithm."""
    return _study(case, strategy="surplus")


def interpolation(case):
    """A study that may only interpolate."""
    return _study(case, estimator="interpolation")


def untransformed(case):
    """The default, without a transform."""
    return _study(case)


def form(case):
    """OpenTURNS' FORM from the mean, by Abdo and Rackwitz' solver, or by Cobyla if that fails."""
    sizes, law, value = [], case.laws, 0.0
    if isinstance(law, list):
        law = ot.JointDistribution([ot.Distribution(ot.SciPyDistribution(own)) for own in law])

    def margin(x):
        sizes.append(len(x))
        return case.truth(np.array(x))[:, None]

    function = ot.PythonFunction(law.getDimension(), 1, func_sample=margin)
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setStartingPoint(law.getMean())
        solver.setMaximumCallsNumber(5000)
        try:
            algorithm = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
            algorithm.run()
        except (RuntimeError, TypeError, ValueError):
            continue
        value = algorithm.getResult().getEventProbability()
        break
    return {"errors": [event_error(value, case)], "runs": [max(sum(sizes), 1)]}


RIVALS = {f.__name__: f for f in (regression, surplus, interpolation, untransformed, form)}


def measure_rival(name, case):
    ot.Log.Show(ot.Log.NONE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return RIVALS[name](case)
