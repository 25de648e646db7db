import contextlib
import lzma
import multiprocessing

import dask
import numpy as np
import openturns as ot
import pytest
from distributed import Client, LocalCluster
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


@pytest.fixture(scope="session")
def dask_client():
    @contextlib.contextmanager
    def start(folder, workers, threads):
        """Start a cluster on this machine that gives a task up when its first worker dies."""
        with (
            dask.config.set({"distributed.scheduler.allowed-failures": 0}),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=str(folder),
                silence_logs=100,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client

    return start


@pytest.fixture
def fill_from_stored_study(tmp_path):
    def fill(folder, **objects):
        path, study = tmp_path / "old.xml", ot.Study()
        path.write_bytes(lzma.decompress((folder / "openturns.xml.xz").read_bytes()))
        study.setStorageManager(ot.XMLStorageManager(str(path)))
        study.load()
        for name, item in objects.items():
            study.fillObject(name, item)

    return fill
