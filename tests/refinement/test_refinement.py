"""Properties that hold whatever the order of results, and whichever runs fail."""

import zlib

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

from leja_adapters import total_degree
from leja_adapters._inputs import read_distribution
from leja_adapters._journal._replay import SEARCHES
from leja_adapters._polynomial import rule_for
from leja_adapters._runs import Run
from leja_adapters._search import AccuracyGoal, Tolerance

LAWS = [
    stats.uniform(),
    stats.norm(),
    stats.gumbel_r(),
    stats.binom(3, 0.4),
    stats.randint(0, 2),
    2.0,
]
MODELS = [
    lambda t: np.array([np.exp(0.3 * t.sum())]),
    lambda t: np.array([t.prod(), 1.0]),
    lambda t: np.array([abs(t[0]) + 1j * t[-1]]),
    lambda t: np.array([np.round(np.sin(t.sum()), 3)]),
]
FAILURES = [
    lambda t: False,
    lambda t: zlib.crc32(t.tobytes()) % 10 == 0,
    lambda t: t[0] > 0.9,
    lambda t: t[0] > 0,
    lambda t: t[0] + t[-1] < -1.5,
]


def search_for(laws, strategy="auto", initial=None):
    rules = [rule_for(variable) for variable in read_distribution(laws).variables]
    return SEARCHES[strategy](rules, initial)


def issue(search, request):
    return search.issue(request, Run(request.point, request.point))


def record(search, run, value):
    run.run.value = value
    search.record(run)


def evaluate(interpolant, t):
    terms = np.ones(len(interpolant.indices))
    for x, nodes, levels in zip(t, interpolant.nodes, interpolant.indices.T, strict=True):
        basis = [np.prod((x - nodes[:k]) / (node - nodes[:k])) for k, node in enumerate(nodes)]
        terms *= np.array(basis)[levels]
    return terms @ interpolant.surpluses, np.abs(terms) @ np.abs(interpolant.surpluses)


@pytest.mark.tolerates("all_fixed")
@settings(max_examples=40, phases=[Phase.generate], report_multiple_bugs=False)
@given(
    laws=st.lists(st.sampled_from(LAWS), min_size=1, max_size=4),
    model=st.sampled_from(MODELS),
    fails=st.sampled_from(FAILURES),
    strategy=st.sampled_from(["auto", "surplus"]),
    level=st.sampled_from([0, 0, 2]),
    workers=st.sampled_from([1, 3, 12]),
    rtol=st.sampled_from([None, 1e-2]),
    seed=st.integers(0, 100),
)
def test_any_schedule_interpolates_and_replays(
    laws, model, fails, strategy, level, workers, rtol, seed
):
    rng, goal, initial = (
        np.random.default_rng(seed),
        AccuracyGoal(Tolerance(rtol)),
        total_degree(len(laws), level),
    )
    search = search_for(laws, strategy, initial)
    log, requests, values, pending = [], [], {}, []
    while len(values) < 60:
        while len(pending) < workers and (request := search.propose(goal, speculate=True)):
            pending.append(issue(search, request).number)
            requests.append(request)
            log.append(request)
        if not pending:
            assert search.verdict(goal) or all(v is None for v in values.values())
            break
        ticket = pending.pop(rng.integers(len(pending)))
        values[ticket] = None if fails(requests[ticket].point) else model(requests[ticket].point)
        record(search, list(search.runs)[ticket], values[ticket])
        log.append(ticket)
    assert len({request.point.tobytes() for request in requests}) == len(requests)
    if all(value is None for value in values.values()):
        return

    fit, _, _ = search.result(goal)
    polynomial = fit.polynomial
    np.testing.assert_array_equal(fit.values, [model(point) for point in fit.nodes])
    slack = 1e-11 * (np.abs(fit.weights) @ np.abs(fit.values) + 1)
    assert (np.abs(fit.weights @ fit.values - polynomial.coefficients[0]) <= slack).all()
    for point, value in zip(fit.nodes, fit.values, strict=True):
        if fit.estimator == "interpolation":
            found, size = evaluate(polynomial, point)
            assert (np.abs(found - value) <= 1e-11 * (size + 1)).all()

    replayed = search_for(laws, strategy, initial)
    for event in log:
        if isinstance(event, int):
            record(replayed, list(replayed.runs)[event], values[event])
        else:
            issue(replayed, event)
    again = replayed.result(goal)[0]
    np.testing.assert_array_equal(again.polynomial.surpluses, polynomial.surpluses)
    first, second = (r.propose(goal, speculate=True) for r in (search, replayed))
    assert first is second is None or (first.point == second.point).all()


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_rounds_give_the_serial_points(strategy):
    def points(most):
        search, found = search_for(LAWS[:4], strategy), []
        while len(found) < 150:
            runs = []
            while len(runs) < most and (new := search.propose(AccuracyGoal(), speculate=False)):
                runs.append(issue(search, new))
                found.append(new.point)
            for run in runs:
                record(search, run, MODELS[0](run.point))
        return found[:150]

    np.testing.assert_array_equal(points(1), points(1000))


@pytest.mark.parametrize("strategy", ["auto", "surplus"])
def test_a_log_of_another_strategy_replays(strategy):
    """Stored studies must outlive changes in how runs are chosen."""
    writer = search_for(LAWS[:3], {"auto": "surplus", "surplus": "auto"}[strategy])
    reader = search_for(LAWS[:3], strategy)
    for _ in range(70):
        request = writer.propose(AccuracyGoal(), speculate=False)
        for search in (writer, reader):
            record(search, issue(search, request), MODELS[0](request.point))
    goal = AccuracyGoal(estimator="interpolation")
    written, read = (search.result(goal)[0] for search in (writer, reader))
    np.testing.assert_array_equal(read.nodes, written.nodes)
    np.testing.assert_allclose(*(s.polynomial.surpluses[: len(s.nodes)] for s in (read, written)))
    assert reader.propose(AccuracyGoal(), speculate=False) is not None
