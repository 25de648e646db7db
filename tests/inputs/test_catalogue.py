"""Every continuous law of the three libraries. ``LEJA_FULL_SWEEP=1`` runs them all."""

import warnings

import numpy as np
import pytest

import leja_adapters as la

# docs/inputs.md lists the laws of these two tables.
WARNED = {
    "cp.Burr(3,4)": "density disagrees",
    "cp.Logistic(3)": "integrates to 0.333333",
    "cp.TukeyLambda(-0.2)": "density disagrees",
    "cp.Trunc(Normal(),-1,1)": "on the upper bound",
    "ot.InverseChiSquare()": "integrates to 0.886227",
    "ot.PosteriorDistribution()": "distribution function disagrees",
    "ot.LogNormal()*Uniform(1,2)": "distribution function disagrees",
}
# A law so wide that the model is nearly a step in any variable, and 25 runs miss 1%. The fit must
# warn of that, and its estimate must be the promised third of the miss or more.
SLOW = ("stats.gamma(0.05)",)


def test_nodes_and_moments(entry, expecting):
    law = entry.build()
    if law is None:
        pytest.skip("the installed library lacks this class")
    with np.errstate(all="ignore"):
        first, median, third = entry.quantile(law, np.array([0.25, 0.5, 0.75]))
        points, weights = entry.integration_rule(law)
        lower, upper = entry.support(law)

    def model(x):
        return np.arctan((x - median) / (2 * (third - first)))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", la.DistributionWarning)
        nodes = la.leja_nodes(law, 25)
        # Under a heavy tail the model is close to a step, which 25 runs do not resolve.
        with expecting(*(["slow"] if entry.name in SLOW else []), maybe=["slow", "large_error"]):
            surrogate = la.fit(lambda x: model(x[0]), law, budget=25)
        assert la.leja_nodes(law, 9).tolist() == nodes[:9].tolist()
    remarks = {str(w.message) for w in caught if w.category is la.DistributionWarning}
    assert len(remarks) == (entry.name in WARNED), remarks
    assert all(WARNED[entry.name] in remark for remark in remarks)

    assert np.isfinite(nodes).all()
    assert len(set(nodes)) == 25
    assert lower <= nodes.min() < nodes.max() <= upper

    mean = weights @ model(points)
    std = np.sqrt(weights @ (model(points) - mean) ** 2)
    error = max(abs(surrogate.mean() - mean), abs(surrogate.std() - std))
    if entry.name in SLOW:
        assert error < 3 * surrogate.error_estimate
    else:
        assert error < 0.01 * std
