"""Events that are joined by or, and, and not."""

import pickle

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.openturns as lo
from leja_adapters import _progress

E, TAIL = la.Event, stats.norm.sf
NORMAL = {name: stats.norm() for name in "abc"}
NESTED = E(above={"a": 3.5}) | E(above={"b": 2}) & E(above={"c": 2})
NESTED_CHANCE = 1 - (1 - TAIL(3.5)) * (1 - TAIL(2) ** 2)


def identity(a, b, c):
    return {"a": a, "b": b, "c": c}


@pytest.fixture(scope="module")
def exact():
    return la.fit(identity, NORMAL, budget=30)


@pytest.mark.parametrize(
    ("event", "chance"),
    [
        (NESTED, NESTED_CHANCE),
        (~NESTED, 1 - NESTED_CHANCE),
        (~E(above=-1, below=2, output="a"), TAIL(1) + TAIL(2)),
        (~(E(above=0) & ~E(above=0, system="all")), 1 / 4),
        (E(above={"a": 1}) & ~E(above={"a": 1}), 0),
        (E(below={"c": 0}, above={"a": 0}, system="all"), 1 / 4),
    ],
)
def test_probabilities_match_closed_forms(exact, event, chance):
    found = exact.probability(event, n=200_000, rng=0)
    assert abs(float(found) - chance) <= 4 * found.standard_error
    assert found.bounds == found.interval


def test_a_complement_holds_the_threshold_itself():
    inputs = {"k": stats.randint(0, 4), "u": stats.uniform()}
    surrogate = la.fit(lambda k, u: {"k": k / 10, "u": u, "zero": 0.0}, inputs, budget=40)
    event = E(above={"k": 0.1}) | E(above={"zero": 0})
    first, second = (surrogate.probability(e, n=10_000, rng=0) for e in (event, ~event))
    assert first.hits + second.hits == 10_000
    assert float(first) == pytest.approx(0.5, abs=0.02)


def test_the_yield_of_a_circuit(circuit, fitted_circuit):
    good = E(above=1520, below=1650, output="frequency") & E(below={"overshoot": 0.38})
    good &= ~E(above={"peak time": 3.4e-4})
    rng = np.random.default_rng(1)
    x = (law.rvs(10**6, random_state=rng) for law in circuit.inputs.values())
    f, over, when = circuit.exact(*x)
    truth = np.mean((f > 1520) & (f < 1650) & (over < 0.38) & (when <= 3.4e-4))
    low, high = fitted_circuit.probability(good, n=100_000, rng=0).bounds
    assert low < truth < high < low + 0.01


def test_the_bounds_hold_the_error_of_each_output_involved(expecting):
    def model(a, b, c):
        return {"exact": a, "rough": np.abs(b - 0.3) + c / 5, "positive": np.exp(c)}

    with expecting("slow"):
        surrogate = la.fit(model, NORMAL, budget=60, transform={"positive": "log"}, vectorized=True)
    sure = E(above={"exact": 0}) & E(above={"positive": 1})
    found = surrogate.probability(sure, n=100_000, rng=0)
    assert found.bounds == pytest.approx(found.interval, abs=1e-4)
    found = surrogate.probability(sure & E(above={"rough": 1}), n=100_000, rng=0)
    b, c = np.random.default_rng(0).standard_normal((2, 10**6))
    assert found.bounds[0] < np.mean((c > 0) & (np.abs(b - 0.3) + c / 5 > 1)) / 2 < found.bounds[1]
    assert np.ptp(found.bounds) > 2 * np.ptp(found.interval)


def test_a_nested_event_is_estimated_and_resumed(tmp_path):
    options = {"event": NESTED, "budget": 150, "checkpoint": tmp_path / "event.leja"}
    found = la.estimate_probability(identity, NORMAL, **options)
    assert found.converged
    assert found.bounds[0] < NESTED_CHANCE < found.bounds[1]
    assert found.description == "a > 3.5 or (b > 2 and c > 2)"
    study = la.LejaStudy.load(options["checkpoint"])
    assert study.event == NESTED == pickle.loads(pickle.dumps(NESTED))
    assert study.probability().value == found.value


def test_two_tails_by_ask_and_tell():
    study = la.LejaStudy(stats.norm(), event=~E(above=-3, below=3.5))
    while len(x := study.ask(4)):
        study.tell(x, x[:, 0])
    found = study.probability()
    assert found.bounds[0] < TAIL(3) + TAIL(3.5) < found.bounds[1]
    assert found.description == "y <= -3 or y >= 3.5"


def test_nested_events_of_openturns():
    x = ot.RandomVector(ot.Normal(3))
    a, b, c = (
        ot.ThresholdEvent(
            ot.CompositeRandomVector(ot.SymbolicFunction([*"abc"], [name]), x), ot.Greater(), end
        )
        for name, end in zip("abc", (3.5, 2.0, 2.0), strict=True)
    )
    algorithm = lo.LejaEventAlgorithm(ot.UnionEvent([a, ot.IntersectionEvent([b, c])]), budget=150)
    algorithm.run()
    low, high = algorithm.getResult().getEstimate().bounds
    assert 0.9 * NESTED_CHANCE < low < NESTED_CHANCE < high < 1.1 * NESTED_CHANCE


def test_mistakes_are_named(exact):
    with pytest.raises(TypeError, match="not both"):
        exact.probability(NESTED, above=1)
    with pytest.raises(TypeError, match="not both"):
        la.estimate_probability(identity, NORMAL, event=NESTED, below=0, budget=9)
    with pytest.raises(TypeError, match=r"must be a leja_adapters\.Event"):
        exact.probability(0.5)
    with pytest.raises(TypeError, match="unsupported operand"):
        NESTED | True
    with pytest.raises(ValueError, match="'d'"):
        exact.probability(NESTED & E(above={"d": 0}))
    with pytest.raises(ValueError, match="pass an Event"):
        exact.probability(above={"a": 0})


def test_a_long_wait_shows_progress(exact, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "someone_watches", lambda: True)
    monkeypatch.setattr(_progress, "_PATIENCE", np.inf)
    exact.probability(NESTED, n=1000)
    assert not capsys.readouterr().err
    monkeypatch.setattr(_progress, "_PATIENCE", 0.0)
    exact.probability(NESTED, n=1000)
    assert "step" in capsys.readouterr().err
