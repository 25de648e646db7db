import warnings

import numpy as np
import pytest

import leja_adapters as la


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
