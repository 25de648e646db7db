"""Categories have no order: each is run, and none is guessed from its neighbours."""

import pickle

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la

LETTERS = list("abcdefghijkl")
Q = stats.norm.sf


def laws_of(kind, count):
    """Return a law with so many values, and those values."""
    if kind == "labels":
        return LETTERS[:count], LETTERS[:count]
    return stats.randint(0, count), list(range(count))


@pytest.mark.parametrize("kind", ["labels", "integers"])
@pytest.mark.parametrize("position", [1, 4, 7, 11])
def test_one_category_that_differs_is_found_wherever_it_stands(kind, position):
    law, values = laws_of(kind, 12)
    surrogate = la.fit(
        lambda x, m: x + 5 * (m == values[position]), {"x": stats.norm(), "m": law}, budget=1000
    )
    assert (surrogate.stop_reason, surrogate.n_runs < 100) == ("converged", True)
    assert surrogate.mean() == pytest.approx(5 / 12)
    assert surrogate.variance() == pytest.approx(1 + 25 * 11 / 144)


@pytest.mark.parametrize("kind", ["labels", "integers"])
@pytest.mark.parametrize("position", [2, 6])
def test_so_is_one_that_differs_only_away_from_the_start(kind, position):
    law, values = laws_of(kind, 8)

    def model(x, y, m):
        return x + y + 3 * x * y * (m == values[position])

    surrogate = la.fit(model, {"x": stats.norm(), "y": stats.norm(), "m": law}, budget=300)
    assert surrogate.stop_reason == "converged"
    assert surrogate.variance() == pytest.approx(2 + 9 / 8)


def test_categories_that_do_not_interact_are_not_run_in_every_combination():
    effects = dict(zip(LETTERS, np.sin(np.arange(12.0) ** 2), strict=True))
    inputs = {"p": LETTERS, "q": LETTERS, "r": LETTERS, "x": stats.norm()}
    surrogate = la.fit(
        lambda p, q, r, x: effects[p] + 2 * effects[q] - effects[r] + x, inputs, budget=2000
    )
    assert (surrogate.stop_reason, surrogate.n_runs < 100) == ("converged", True)
    assert surrogate.variance() == pytest.approx(1 + 6 * np.var(list(effects.values())))


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
@pytest.mark.tolerates("blind", "large_error")
def test_a_larger_budget_reaches_the_categories_that_are_left(strategy):
    study = la.LejaStudy({"x": stats.norm(), "m": LETTERS}, strategy=strategy)
    with pytest.warns(la.AccuracyWarning, match="No fitted run has the category|too few runs"):
        early = study.run(lambda x, m: x + 5 * (m == "h"), budget=8, atol=0.1)
    assert (early.stop_reason, early.error_estimate) == ("budget", np.inf)
    late = study.run(lambda x, m: x + 5 * (m == "h"), budget=100, atol=0.1)
    assert late.mean() == pytest.approx(5 / 12)


def test_a_derived_surrogate_keeps_the_doubt_of_a_category_that_it_uses(tmp_path):
    with pytest.warns(la.AccuracyWarning, match="No fitted run has the category|too few runs"):
        parent = la.fit(lambda x, m: x + (m == "h"), {"x": stats.norm(), "m": LETTERS}, budget=8)
    run = {LETTERS[int(k)] for k in parent.nodes[:, 1]}
    unrun = min(set(LETTERS) - run)
    with pytest.warns(la.AccuracyWarning, match=f"category '{unrun}' of input 'm'"):
        child = parent.given({"m": unrun})
    with pytest.warns(la.AccuracyWarning, match=f"category '{unrun}' of input 'm'"):
        grandchild = child.under({"x": stats.norm(0, 0.5)})
    child.save(tmp_path / "child")
    for derived in (
        child,
        grandchild,
        la.load(tmp_path / "child"),
        pickle.loads(pickle.dumps(child)),
    ):
        assert ("category", ("m",)) in [(doubt.kind, doubt.inputs) for doubt in derived.doubts]
    assert "category" not in [doubt.kind for doubt in parent.given({"m": min(run)}).doubts]


def test_a_regression_does_not_depend_on_the_order_of_the_categories():
    rng, labels = np.random.default_rng(0), LETTERS[:6]
    runs = {"x": rng.uniform(size=90), "m": rng.choice(labels, 90)}
    y = (
        np.abs(runs["x"] - 0.4)
        + np.array([0.0, 1.0, 0.1, -1.0, 0.2, 0.9])[np.searchsorted(labels, runs["m"])]
    )
    first, second = (
        la.fit_runs(runs, y, {"x": stats.uniform(), "m": order})
        for order in (labels, list("dafbec"))
    )
    points = {"x": rng.uniform(size=500), "m": rng.choice(labels, 500)}
    assert np.std(first(points) - second(points)) < first.error_estimate < 0.03


@pytest.mark.parametrize(
    ("kind", "count", "position"),
    [
        ("labels", 5, 1),
        ("labels", 12, 3),
        ("labels", 12, 8),
        ("integers", 5, 1),
        ("integers", 12, 8),
    ],
)
def test_an_event_is_the_sum_over_the_categories(kind, count, position):
    law, values = laws_of(kind, count)

    def margin(kind, load):
        return (2 if kind == values[position] else 4) - load

    result = la.estimate_probability(
        margin, {"kind": law, "load": stats.norm()}, below=0, budget=200
    )
    assert result.converged
    assert result.value == pytest.approx((Q(2) + (count - 1) * Q(4)) / count, rel=0.1)


@pytest.mark.parametrize("rare", [1e-3, 1e-7])
@pytest.mark.parametrize("kind", ["labels", "integers"])
def test_a_rare_category_that_fails_the_other_way_counts(rare, kind):
    masses, common = [0.5, rare, 0.5 - rare], stats.norm.isf(rare / 10)
    law, odd = dict(zip("abc", masses, strict=True)), "b"
    if kind == "integers":
        law, odd = stats.rv_discrete(values=([0, 1, 2], masses))(), 1
    result = la.estimate_probability(
        lambda kind, load: 1 + load if kind == odd else common - load,
        {"kind": law, "load": stats.norm()},
        below=0,
        budget=200,
    )
    assert result.converged
    assert result.value == pytest.approx(rare * Q(1) + rare / 10, rel=0.1)


def test_an_event_does_not_run_every_combination_of_categories():
    shifts = dict(zip(LETTERS[:8], [0, 0.1, -0.8, 0.2, 0, 0.3, -0.1, 0.1], strict=True))
    inputs = {"p": list(shifts), "q": list(shifts), "r": list(shifts), "load": stats.norm()}
    result = la.estimate_probability(
        lambda p, q, r, load: 4.5 + shifts[p] + shifts[q] + shifts[r] - load,
        inputs,
        below=0,
        budget=200,
    )
    own = np.array(list(shifts.values()))
    assert (result.converged, result.n_runs < 100) == (True, True)
    assert result.value == pytest.approx(
        Q(4.5 + own + own[:, None] + own[:, None, None]).mean(), rel=0.1
    )
