import multiprocessing

import numpy as np
import pytest
from scipy import stats


class Recorder:
    """A smooth model of three inputs that lists its calls, and can misbehave at chosen ones."""

    def __init__(self, faults=None):
        self.calls = []
        self.faults = faults or {}

    @staticmethod
    def exact(x):
        x = np.asarray(x)
        return np.exp(0.3 * x[..., 0]) / (3 + x[..., 1] * (1 + x[..., 2] / 2))

    def __call__(self, x):
        self.calls.append(tuple(x))
        fault = self.faults.get(len(self.calls), self.exact(x))
        if isinstance(fault, BaseException):
            raise fault
        return fault


@pytest.fixture
def recorder():
    return Recorder


@pytest.fixture
def model():
    return Recorder.exact


@pytest.fixture(scope="session")
def inputs():
    return [stats.norm(), stats.uniform(0, 1), stats.uniform(-1, 2)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.leja"


@pytest.fixture
def assert_same():
    def check(a, b):
        for name in ("nodes", "values", "indices", "check_points", "check_values"):
            np.testing.assert_array_equal(getattr(a, name), getattr(b, name), err_msg=name)
        np.testing.assert_array_equal(a.mean(), b.mean())
        np.testing.assert_array_equal(a.error_estimate, b.error_estimate)
        assert (a.n_runs, a.stop_reason) == (b.n_runs, b.stop_reason)
        assert [f.point.tolist() for f in a.failures] == [f.point.tolist() for f in b.failures]

    return check


@pytest.fixture
def fork():
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    return multiprocessing.get_context("fork")
