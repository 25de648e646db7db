"""The default against the better of LAR and kriging, on smooth, rough and noisy models.

    python benchmarks/estimators.py [--tuning] [--cache FILE]
    python benchmarks/estimators.py --cost

Prints the tables of docs/rough-and-noisy.md. Errors are RMS over 20,000 random points, against the
model without its noise. The rivals take most of the time; FILE keeps their errors for later.
"""

import argparse
import json
import resource
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from suite import ALL_CASES, NOISY, REFERENCE, ROUGH
from tables import joined
from threadpoolctl import threadpool_limits

import leja_adapters as la
from leja_adapters._inputs import read_distribution
from leja_adapters.comparison._baselines import BASELINES, sobol_design

BUDGETS = (30, 100, 300)
ROUND_OFF = 1e-12


class Measured:
    """One model's errors at each budget, as shares of its standard deviation."""

    def __init__(self, case, cache):
        self.case, law = case, read_distribution(case.distribution)
        rng = np.random.default_rng(2024)
        self.x = np.column_stack([d.rvs(20_000, random_state=rng) for d in case.distribution])
        self.y = case.truth(self.x)
        design = sobol_design(law, BUDGETS[-1], None)
        runs = [(design[:n], case.model(design[:n]), law) for n in BUDGETS]
        for rival in ("lar", "kriging"):
            if rival not in cache.setdefault(case.name, {}):
                cache[case.name][rival] = [self.error(BASELINES[rival][1](*r)) for r in runs]
        self.lar, self.kriging = (
            np.maximum(cache[case.name][r], ROUND_OFF) for r in ("lar", "kriging")
        )
        self.given = np.array([self.error(la.fit_runs(*r)) for r in runs])
        self.plain = np.array([self.error(s) for s in self.surrogates("interpolation")])
        fits = self.surrogates("auto")
        self.auto = np.array([self.error(s) for s in fits])
        self.estimators = "".join(s.estimator[0] for s in fits)
        self.coverage = [
            self.covered(s)
            for s, e in zip(fits, self.auto, strict=True)
            if e > ROUND_OFF and np.isfinite(s.error_estimate)
        ]

    def surrogates(self, estimator):
        study = la.LejaStudy(self.case.distribution, estimator=estimator)
        return [study.run(self.case.model, budget=n, vectorized=True) for n in BUDGETS]

    def error(self, surrogate):
        return max(float(rms(surrogate(self.x) - self.y) / self.y.std()), ROUND_OFF)

    def covered(self, surrogate):
        """The share of the points within twice `error`, and its RMS over the true one."""
        errors, claimed = np.abs(surrogate(self.x) - self.y), surrogate.error(self.x)
        return np.mean(errors <= 2 * claimed), rms(claimed) / rms(errors)

    @property
    def ratio(self):
        return self.auto / np.minimum(self.lar, self.kriging)


def rms(array):
    return np.sqrt(np.mean(array**2))


def print_summary(results):
    print(
        "| Models | Count | Over the better rival | Mean | Median | Over interpolation "
        "| `fit_runs` over LAR |"
    )
    print("|---" * 7 + "|")
    for held_out, label in ((True, "held out"), (False, "used in tuning")):
        for kind in ("smooth", "rough", "noisy"):
            group = [r for r in results if (r.case.kind, r.case.held_out) == (kind, held_out)]
            if group:
                ratios = np.array([r.ratio for r in group])
                plain = stats.gmean([r.auto / r.plain for r in group], axis=None)
                given = stats.gmean([r.given / r.lar for r in group], axis=None)
                print(
                    f"| {kind.capitalize()}, {label} | {len(group)} "
                    f"| {joined(stats.gmean(ratios), '.2f')} "
                    f"| {stats.gmean(ratios, axis=None):.2f} "
                    f"| {np.median(ratios):.2f} | {plain:.2f} | {given:.2f} |"
                )
    covered, sizes = np.concatenate([r.coverage for r in results]).T
    print(f"\nOf {len(covered)} fits, twice error(x) covers 80% of the points in", end=" ")
    print(f"{np.mean(covered >= 0.8):.0%}; its RMS is within 3 times in", end=" ")
    print(f"{np.mean((sizes > 1 / 3) & (sizes < 3)):.0%}.")
    print("1.2 times worse than the mean:", [r.case.name for r in results if r.auto.max() > 1.2])
    worse = [r.case.name for r in results if (r.auto > 2 * np.minimum.accumulate(r.auto)).any()]
    print("2 times worse for more runs:", worse)
    worse = {
        r.case.name: joined(r.auto / r.plain, ".2f")
        for r in results
        if (r.auto > 2 * r.plain).any()
    }
    print("2 times worse than interpolation alone:", worse)


def print_cost():
    print("| Model | Runs | CPU seconds | Peak memory (MB) |\n|---|---|---|---|")
    for budget in (300, 1000):
        for case, rtol in ((ROUGH[3], None), (NOISY[3], None), (ROUGH[3], 1e-3)):
            start = time.process_time()
            la.fit(case.model, case.distribution, budget=budget, rtol=rtol, vectorized=True)
            seconds, usage = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF)
            name = case.name + ", with a tolerance" * bool(rtol)
            print(
                f"| {name} | {budget} | {seconds:.1f} | {usage.ru_maxrss / 1e3:.0f} |", flush=True
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out models")
    parser.add_argument("--cache", type=Path, help="a JSON file for the rivals' errors")
    parser.add_argument("--cost", action="store_true", help="time the regression instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore", la.AccuracyWarning)
    threadpool_limits(1)
    if options.cost:
        return print_cost()
    stored = options.cache is not None and options.cache.exists()
    cache, results = json.loads(options.cache.read_text()) if stored else {}, []
    print("| Model | Inputs | Estimator | Default | LAR | Kriging |\n" + "|---" * 6 + "|")
    for case in [*ALL_CASES, *REFERENCE]:
        if not (options.tuning and case.held_out):
            results.append(r := Measured(case, cache))
            errors = " | ".join(joined(e, ".1e") for e in (r.auto, r.lar, r.kriging))
            name = case.name + " (held out)" * case.held_out
            print(f"| {name} | {len(case.distribution)} | {r.estimators} | {errors} |", flush=True)
            if options.cache is not None:
                options.cache.write_text(json.dumps(cache))
    print()
    print_summary(results)


if __name__ == "__main__":
    main()
