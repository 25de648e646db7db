"""Failure probabilities by estimate_probability, beside OpenTURNS' FORM and subset sampling.

python benchmarks/events.py [--seeds 3] [--tuning] [--no-rivals] [--references] [problem ...]
"""

import argparse
import time
import warnings

import numpy as np
import openturns as ot
from event_problems import HELD_OUT, PROBLEMS
from scipy import optimize, special

import leja_adapters as la

BUDGET = 300


def leja(problem, seed):
    """Return the estimate, its bounds, the runs, the CPU seconds, and whether it converged."""
    start = time.process_time()
    result = la.estimate_probability(
        problem.model,
        problem.distribution,
        below=0,
        system=problem.system,
        budget=BUDGET,
        rng=seed,
        vectorized=True,
        progress=False,
    )
    seconds = time.process_time() - start
    return result.value, *result.bounds, result.n_runs, seconds, result.converged


def counted_event(problem):
    sizes = []

    def margin(x):
        sizes.append(len(x))
        return problem.joined(np.array(x))[:, None]

    function = ot.PythonFunction(problem.distribution.getDimension(), 1, func_sample=margin)
    output = ot.CompositeRandomVector(function, ot.RandomVector(problem.distribution))
    return ot.ThresholdEvent(output, ot.Less(), 0.0), sizes


def form(problem, seed):
    """Start from the mean with Abdo and Rackwitz' solver, and with Cobyla if that fails."""
    event, sizes = counted_event(problem)
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setStartingPoint(problem.distribution.getMean())
        solver.setMaximumCallsNumber(5000)
        algorithm = ot.FORM(solver, event)
        try:
            algorithm.run()
        except (RuntimeError, TypeError):
            continue
        return algorithm.getResult().getEventProbability(), np.nan, np.nan, sum(sizes), 0, 0
    return np.nan, np.nan, np.nan, sum(sizes), 0, 0


def subset(problem, seed):
    """Take 2000 runs at each level."""
    event, sizes = counted_event(problem)
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(event)
    algorithm.setBlockSize(500)
    algorithm.setMaximumOuterSampling(4)
    algorithm.run()
    result = algorithm.getResult()
    value = result.getProbabilityEstimate()
    half = ot.DistFunc.qNormal(0.975) * result.getStandardDeviation()
    return value, value - half, value + half, sum(sizes), 0, 0


def reference(problem, size=1_000_000):
    """Sample the model itself about its design points. It shares no code with the package."""
    d, rng = problem.distribution.getDimension(), np.random.default_rng(0)
    to_physical = problem.distribution.getInverseIsoProbabilisticTransformation()

    def margin(u):
        return problem.joined(np.array(to_physical(np.clip(np.atleast_2d(u), -7.5, 7.5).tolist())))

    centres, scale = [np.zeros(d)], margin(rng.standard_normal((100, d))).std()
    for start in 2 * rng.standard_normal((30 if d < 20 else 2, d)):
        inside = {"type": "ineq", "fun": lambda u: -margin(u) / scale}
        found = optimize.minimize(lambda u: u @ u, start, jac=lambda u: 2 * u, constraints=inside)
        if found.success and np.linalg.norm(np.array(centres) - found.x, axis=1).min() > 0.5:
            centres.append(found.x)
    centres, width, terms = np.array(centres), 1 + 0.6 / d, []
    for _ in range(size // 20_000):
        u = centres[rng.integers(len(centres), size=20_000)]
        u += width * rng.standard_normal(u.shape)
        logs = [-(((u - centre) / width) ** 2).sum(axis=1) / 2 for centre in centres]
        logs = special.logsumexp(logs, axis=0) - np.log(len(centres)) - d * np.log(width)
        terms.append((margin(u) < 0) * np.exp(-(u**2).sum(axis=1) / 2 - logs))
    return np.mean(terms), np.std(terms) / np.mean(terms) / size**0.5


def score(problem, method, seeds):
    """Return for each seed: the ratio to the truth, if bounds cover it, runs, seconds, claim."""
    value, low, high, *rest = np.array([method(problem, seed) for seed in range(seeds)], float).T
    truth = problem.probability
    return np.column_stack([value / truth, (low <= truth) & (truth <= high), *rest])


def summarise(label, rows):
    ratio, covers, runs, seconds, converged = np.vstack(rows).T
    is_near = np.abs(ratio - 1) <= 0.1
    line = f"{label:18} within 10%: {is_near.mean():4.0%}  median runs: {np.median(runs):6.0f}"
    if covers.any():
        line += f"  covered: {covers.mean():4.0%}"
    if seconds.any():
        line += f"  longest: {seconds.max():4.1f} s  converged: {converged.mean():4.0%}"
        line += f", and yet 10% off: {np.sum(~is_near * converged):.0f}"
    print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out problems")
    parser.add_argument("--no-rivals", action="store_true")
    parser.add_argument("--references", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", la.LejaWarning)
    ot.Log.Show(ot.Log.NONE)
    problems = [p for p in PROBLEMS if p.name in options.names or not options.names]
    problems = [p for p in problems if not (options.tuning and p.name in HELD_OUT)]
    if options.references:
        for problem in problems:
            value, error = reference(problem)
            print(f"{problem.name:16} {value:.4e} +- {error:.2%}, stored {problem.probability:.4e}")
        return
    methods = {leja: options.seeds} | (
        {} if options.no_rivals else {form: 1, subset: options.seeds}
    )
    scores = {method: {} for method in methods}
    for problem in problems:
        d = problem.distribution.getDimension()
        line = f"{problem.name:16}{problem.kind:11}{d:4} {problem.probability:8.2e}"
        for method, seeds in methods.items():
            scores[method][problem.name] = rows = score(problem, method, seeds)
            ratios = " ".join(f"{ratio:.2f}" for ratio in rows[:, 0])
            line += f" | {method.__name__} {ratios} in {np.median(rows[:, 2]):.0f}"
            if method is leja:
                covered, _, _, converged = rows[:, 1:].sum(axis=0)
                line += f", {covered:.0f} covered, {converged:.0f} converged"
                line += f", {rows[:, 3].max():.1f} s"
        print(line, flush=True)
    for method, rows in scores.items():
        summarise(method.__name__, list(rows.values()))
        if held := [rows[name] for name in rows if name in HELD_OUT]:
            summarise(f"{method.__name__}, held out", held)


if __name__ == "__main__":
    main()
