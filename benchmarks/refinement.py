"""Compare the strategies "auto" and "surplus".

    python benchmarks/refinement.py

Prints the tables of docs/refinement.md. Errors are RMS over 20,000 random points.
"""

import argparse
import warnings

import numpy as np
from suite import CASES, REFERENCE
from tables import joined

import leja_adapters as la

BUDGETS = (100, 300, 1000)
ROUND_OFF = 1e-12


class Measured:
    """One model's errors, for each strategy and budget."""

    def __init__(self, case):
        self.case = case
        rng = np.random.default_rng(2024)
        self.x = np.column_stack([law.rvs(20_000, random_state=rng) for law in case.distribution])
        self.y = case.model(self.x)
        self.floor = ROUND_OFF * self.y.std()
        self.errors = {}
        for strategy in ("surplus", "auto"):
            study = la.LejaStudy(case.distribution, strategy=strategy)
            for budget in BUDGETS:
                self.errors[strategy, budget] = self.error(self.run(study, budget))

    def run(self, study, budget):
        return study.run(self.case.model, budget=budget, vectorized=True)

    def error(self, surrogate):
        return float(np.sqrt(np.mean((surrogate(self.x) - self.y) ** 2)))

    def gains(self):
        """The error of "surplus" over that of "auto"; round-off counts as no error."""
        floored = {key: max(error, self.floor) for key, error in self.errors.items()}
        return [floored["surplus", budget] / floored["auto", budget] for budget in BUDGETS]

    def best_terms(self):
        """What the N largest orthonormal terms of a 10,000-run surrogate leave out."""
        surrogate = self.run(
            la.LejaStudy(self.case.distribution, estimator="interpolation"), 10_000
        )
        sizes = np.sort(np.abs(surrogate.expansion().coefficients))[::-1]
        return [np.hypot(np.linalg.norm(sizes[n:]), self.error(surrogate)) for n in BUDGETS]


def geometric_mean(numbers):
    return float(np.exp(np.mean(np.log(numbers))))


def print_gains(results, with_best):
    extra = " `auto` over best N-term |" if with_best else ""
    print(f"\n| Model | Inputs | Gain |{extra}\n" + "|---" * (3 + with_best) + "|")
    for result in results:
        name = result.case.name + (" (held out)" if result.case.held_out else "")
        cells = [name, len(result.case.distribution), joined(result.gains(), ".3g")]
        if with_best:
            auto = [result.errors["auto", n] for n in BUDGETS]
            cells.append(joined(np.divide(auto, result.best_terms()), ".1f"))
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_summary(groups):
    print("\n| Models | Gain, geometric mean | Gain, median | Least gain |\n|---|---|---|---|")
    for name, results in groups.items():
        gains = np.ravel([result.gains() for result in results])
        print(
            f"| {name} | {geometric_mean(gains):.2f} | {np.median(gains):.2f} | {gains.min():.2f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out models")
    tuning = parser.parse_args().tuning
    warnings.simplefilter("ignore", la.AccuracyWarning)
    reference = [Measured(case) for case in REFERENCE]
    print_gains(reference, with_best=not tuning)
    suite = [Measured(case) for case in CASES if not (tuning and case.held_out)]
    print_gains(suite, with_best=False)
    groups = {
        "Suite, held out": [result for result in suite if result.case.held_out],
        "Suite, used in tuning": [result for result in suite if not result.case.held_out],
        "Reference, used in tuning": reference,
    }
    print_summary({name: results for name, results in groups.items() if results})


if __name__ == "__main__":
    main()
