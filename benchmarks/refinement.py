"""Compare the strategies "auto" and "surplus", and the error estimate with the true error.

    python benchmarks/refinement.py

Prints the tables of docs/refinement.md. Errors are RMS over 20,000 random points.
"""

import argparse
import warnings

import numpy as np
from suite import CASES, REFERENCE

import leja_adapters as la

BUDGETS = (100, 300, 1000)
ESTIMATE_BUDGETS = (10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000)
TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
ROUND_OFF = 1e-12


class Measured:
    """One model's errors and estimates, for each budget and tolerance."""

    def __init__(self, case):
        self.case = case
        rng = np.random.default_rng(2024)
        self.x = np.column_stack([law.rvs(20_000, random_state=rng) for law in case.distribution])
        self.y = case.model(self.x)
        self.floor = ROUND_OFF * self.y.std()
        self.errors, self.estimates, self.claims = {}, [], []

        study = la.LejaStudy(case.distribution, strategy="surplus")
        for budget in BUDGETS:
            self.errors["surplus", budget] = self.error(self.run(study, budget))
        study = la.LejaStudy(case.distribution)
        for budget in ESTIMATE_BUDGETS:
            if budget >= min(5 * len(case.distribution), BUDGETS[0]):
                surrogate = self.run(study, budget)
                error = self.errors["auto", budget] = self.error(surrogate)
                if budget >= 5 * len(case.distribution) and error > self.floor:
                    self.estimates.append(float(surrogate.error_estimate) / error)
        study = la.LejaStudy(case.distribution)
        for rtol in TOLERANCES:
            surrogate = self.run(study, BUDGETS[-1], rtol)
            if surrogate.stop_reason in ("tolerance", "converged"):
                self.claims.append(float(surrogate.error_estimate) / self.error(surrogate))

    def run(self, study, budget, rtol=None):
        return study.run(self.case.model, budget=budget, rtol=rtol, vectorized=True)

    def error(self, surrogate):
        return float(np.sqrt(np.mean((surrogate(self.x) - self.y) ** 2)))

    def gains(self):
        """The error of "surplus" over that of "auto"; round-off counts as no error."""
        floored = {key: max(error, self.floor) for key, error in self.errors.items()}
        return [floored["surplus", budget] / floored["auto", budget] for budget in BUDGETS]

    def best_terms(self):
        """What the N largest orthonormal terms of a 10,000-run surrogate leave out."""
        surrogate = self.run(la.LejaStudy(self.case.distribution), 10_000)
        sizes = np.sort(np.abs(surrogate.expansion().coefficients))[::-1]
        return [np.hypot(np.linalg.norm(sizes[n:]), self.error(surrogate)) for n in BUDGETS]


def joined(numbers, form):
    return " / ".join(format(number, form).replace("e-0", "e-") for number in numbers)


def geometric_mean(numbers):
    return float(np.exp(np.mean(np.log(numbers))))


def print_errors(results, with_best):
    extra = " Best N-term | `auto` over best |" if with_best else ""
    print(f"\n| Model | Inputs | `surplus` | `auto` | Gain |{extra}")
    print("|---" * (7 if with_best else 5) + "|")
    for result in results:
        auto, surplus = ([result.errors[s, n] for n in BUDGETS] for s in ("auto", "surplus"))
        name = result.case.name + (" (held out)" if result.case.held_out else "")
        cells = [name, len(result.case.distribution), joined(surplus, ".1e"), joined(auto, ".1e")]
        cells.append(joined(result.gains(), ".3g"))
        if with_best:
            best = result.best_terms()
            cells += [joined(best, ".1e"), joined(np.divide(auto, best), ".1f")]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_summary(groups):
    print("\n| Models | Gain, geometric mean | Gain, median | Least gain |\n|---|---|---|---|")
    for name, results in groups.items():
        gains = np.ravel([result.gains() for result in results])
        print(
            f"| {name} | {geometric_mean(gains):.2f} | {np.median(gains):.2f} | {gains.min():.2f} |"
        )
    print("\n| Models | Cases | Within 1/3 to 10 | Median | Range | Claims | Least in a claim |")
    print("|---" * 7 + "|")
    for name, results in groups.items():
        ratios = np.concatenate([result.estimates for result in results])
        claims = np.concatenate([result.claims for result in results])
        within = np.mean((ratios >= 1 / 3) & (ratios <= 10))
        print(
            f"| {name} | {len(ratios)} | {within:.0%} | {np.median(ratios):.2f} "
            f"| {ratios.min():.2g} to {ratios.max():.2g} | {len(claims)} | {claims.min():.2f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out models")
    tuning = parser.parse_args().tuning
    warnings.simplefilter("ignore", la.AccuracyWarning)
    reference = [Measured(case) for case in REFERENCE]
    print_errors(reference, with_best=not tuning)
    suite = [Measured(case) for case in CASES if not (tuning and case.held_out)]
    print_errors(suite, with_best=False)
    groups = {
        "Reference": reference,
        "Suite, used in tuning": [result for result in suite if not result.case.held_out],
        "Suite, held out": [result for result in suite if result.case.held_out],
    }
    print_summary({name: results for name, results in groups.items() if results})


if __name__ == "__main__":
    main()
