"""The benchmarks read private parts of the package, so a move there must not break them unseen."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(p.relative_to(ROOT).with_suffix("").parts) for p in ROOT.glob("benchmarks/**/*.py")
]


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module


@pytest.mark.parametrize("module", sorted(MODULES))
def test_each_script_imports_and_says_what_it_is(module, load):
    assert load(module).__doc__


def test_the_prior_of_the_forecast_can_be_fitted_anew(load):
    script = load("benchmarks.forecast_prior")
    _, table, targets, weights = next(script.examples(script.generate("smooth", 0)))
    fitted = script.regress(table, targets, weights)
    assert fitted.shape == (len(script.PRIOR),)
    assert np.abs(targets - table @ fitted).mean() < np.abs(targets).mean()


@pytest.mark.parametrize("group", ["smooth", "creased", "noisy", "curves", "decades", "tails"])
def test_a_seed_gives_one_model_that_varies_and_another_seed_another(group, load):
    generate = load("benchmarks.yardstick.generator").generate
    cases = [generate(group, seed) for seed in (7, 7, 8)]
    first, again, other = (case.model(case.sample(50)) for case in cases)
    np.testing.assert_array_equal(first, again)
    assert np.isfinite(first).all()
    assert first.std() > 0
    assert not np.array_equal(first, other)


def test_a_generated_event_has_its_stated_probability(load):
    generate = load("benchmarks.yardstick.generator").generate
    case = max((generate("events", seed) for seed in range(3)), key=lambda own: own.probability)
    hits = np.count_nonzero(case.model(case.sample(400_000)) < 0)
    assert hits == pytest.approx(400_000 * case.probability, abs=4 * hits**0.5)


def test_the_yardstick_sees_a_baseline_with_half_the_error(load, tmp_path, capsys):
    main, path = load("benchmarks.yardstick.__main__").main, tmp_path / "baseline.json"
    command = ["smooth", "--count", "2", "--jobs", "1", "--quick", "--baseline", str(path)]
    main([*command, "--store"])
    assert "lacked 2" in capsys.readouterr().out
    stored = json.loads(path.read_text())
    for figures in stored.values():
        figures["errors"] = [error / 2 for error in figures["errors"]]
    path.write_text(json.dumps(stored))
    main(command)
    assert "| smooth | 2 | 2.000 ± 0.000 | 2.00 |" in capsys.readouterr().out
