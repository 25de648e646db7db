"""The benchmarks read private parts of the package, so a move there must not break them unseen."""

import importlib
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module


@pytest.mark.parametrize("script", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_each_script_imports_and_says_what_it_is(script, load):
    assert load(script.stem).__doc__


def test_the_prior_of_the_forecast_can_be_fitted_anew(load):
    script = load("forecast_prior")
    _, table, targets, weights = next(script.examples(script.random_case(0), 1))
    fitted = script.regress(table, targets, weights)
    assert fitted.shape == (len(script.PRIOR),)
    assert np.abs(targets - table @ fitted).mean() < np.abs(targets).mean()
