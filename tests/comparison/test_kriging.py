"""The kriging baseline."""

import functools
import inspect

import numpy as np
import pytest
from scipy import stats

from leja_adapters._inputs import read_distribution
from leja_adapters.comparison._baselines import fit_kriging, sobol_design


def test_kriging_fits_complex_arrays_and_their_mean():
    pytest.importorskip("sklearn")
    law = read_distribution([stats.uniform(), stats.norm(1e3, 1e2)])

    def model(x):
        return np.exp(1j * np.outer(x[:, 0], [1, 2])).reshape(-1, 2, 1)

    x = sobol_design(law, 20, None)
    kriging, new = fit_kriging(x, model(x), law), np.array([[0.3, 900.0], [0.77, 1150.0]])
    assert kriging(new) == pytest.approx(model(new), abs=1e-3)
    assert kriging(new[0]).shape == (2, 1)
    exact = [(np.exp(1j * k) - 1) / (1j * k) for k in (1, 2)]
    assert kriging.mean()[:, 0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    "signature",
    [lambda d, *, scramble, seed: (d, seed), lambda d, *, scramble, rng: (d, rng)],
    ids=["seed", "rng"],
)
def test_designs_take_either_name_of_scipys_generator(signature, monkeypatch):
    law, sobol = read_distribution([stats.uniform()] * 2), stats.qmc.Sobol
    expected = sobol_design(law, 8, np.random.default_rng(0))
    keyword = "rng" if "rng" in inspect.signature(sobol).parameters else "seed"

    @functools.wraps(signature)
    def engine(*arguments, **keywords):
        d, generator = signature(*arguments, **keywords)
        return sobol(d, **{keyword: generator})

    monkeypatch.setattr(stats.qmc, "Sobol", engine)
    assert (sobol_design(law, 8, np.random.default_rng(0)) == expected).all()
