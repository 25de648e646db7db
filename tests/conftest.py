import warnings

import numpy as np
import pytest

import leja_adapters as la
from leja_adapters._inputs import read_distribution
from leja_adapters._journal._replay import SEARCHES
from leja_adapters._polynomial import rules_of
from leja_adapters._runs import Run
from leja_adapters._search import AccuracyGoal


@pytest.fixture(scope="session")
def rms_error():
    """The RMS error of a surrogate of a vectorised model with scipy.stats inputs."""

    def measure(surrogate, model, laws, n=10_000):
        rng = np.random.default_rng(7)
        x = np.column_stack([law.rvs(n, random_state=rng) for law in laws])
        return np.sqrt(np.mean(np.abs(surrogate(x) - model(x)) ** 2, axis=0))

    return measure


@pytest.fixture(scope="session")
def quiet_fit():
    """`fit` for a vectorised model, in tests that are not about its warnings."""

    def fit(model, laws, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", la.LejaWarning)
            return la.fit(model, laws, vectorized=True, **options)

    return fit


@pytest.fixture(scope="session")
def refine():
    """Drive a search by hand, with a model of one standardised point that may give None."""

    def drive(model, laws, runs, strategy="auto", initial=None):
        search = SEARCHES[strategy](rules_of(read_distribution(laws)), initial)
        while len(search.runs) < runs:
            request = search.propose(AccuracyGoal(estimator="interpolation"), speculate=False)
            if request is None:
                break
            value = model(request.point)
            run = Run(request.point, request.point, None if value is None else np.atleast_1d(value))
            search.record(search.issue(request, run))
        return search

    return drive
