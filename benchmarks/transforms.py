"""Compare transform="auto" with the default, on engineering models.

    python benchmarks/transforms.py [--released FOLDER] [--tuning] [--others]

Prints the table of docs/transforms.md. Errors are RMS over 20,000 random points, in the output's
own units. FOLDER holds the package of an earlier release, whose default then is the baseline too.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings

import numpy as np
from engineering import ENGINEERING
from suite import ALL_CASES
from tables import joined

import leja_adapters as la

BUDGETS = (100, 300)
ROUND_OFF = 1e-12
MOST_GAIN = 100  # In the means, so that models that become nearly exact do not rule them.


def measure(case, **options):
    """Return the relative error at each budget, the last surrogate, and the seconds taken."""
    rng = np.random.default_rng(2024)
    x = np.column_stack([law.rvs(20_000, random_state=rng) for law in case.distribution])
    y, errors, start = case.truth(x), [], time.process_time()
    study = la.LejaStudy(case.distribution, **options)
    for budget in BUDGETS:
        surrogate = study.run(case.model, budget=budget, vectorized=True)
        errors.append(max(float(np.sqrt(np.mean((surrogate(x) - y) ** 2)) / y.std()), ROUND_OFF))
    return np.array(errors), surrogate, time.process_time() - start


def released_errors(folder):
    command = [sys.executable, __file__, "--plain", *sys.argv[1:]]
    environment = {**os.environ, "PYTHONPATH": folder}
    return json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--released", metavar="FOLDER")
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out models")
    parser.add_argument("--others", action="store_true", help="take the rest of the suite")
    parser.add_argument("--plain", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = (
        [case for case in ALL_CASES if case not in ENGINEERING] if options.others else ENGINEERING
    )
    cases = [case for case in cases if not (options.tuning and case.held_out)]
    if options.plain:
        print(json.dumps({case.name: measure(case)[0].tolist() for case in cases}))
        return
    released = options.released and released_errors(options.released)
    header = ["Model", "Chosen", "Inputs in logarithms", "Error", "Gain on the default"]
    header += ["Gain on the release"] * bool(released)
    print(f"| {' | '.join(header)} |\n" + "|---" * len(header) + "|")
    gains, seconds, honesty, advised = [], np.zeros(2), [], {True: [], False: []}
    for case in cases:
        (errors, auto, own), (plain, default, usual) = (
            measure(case, transform="auto"),
            measure(case),
        )
        gains.append([plain / errors, *([released[case.name] / errors] if released else [])])
        seconds += own, usual
        advised[any(doubt.kind == "transform" for doubt in default.doubts)].append(gains[-1][0][-1])
        honesty += [auto.relative_error / errors[-1]] * int(errors[-1] > ROUND_OFF)
        logs = f"{auto.variables.count('log')} of {len(auto.variables)}"
        name = case.name + " (held out)" * case.held_out
        cells = [
            name,
            auto.transform or "none",
            logs,
            joined(errors, ".1e"),
            *map(joined, gains[-1]),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    logs, is_held_out = (
        np.log(np.minimum(gains, MOST_GAIN)),
        np.array([case.held_out for case in cases]),
    )
    rows = {"Geometric mean": logs.mean(axis=0), "Median": np.median(logs, axis=0)}
    if is_held_out.any():
        rows["Geometric mean, held out"] = logs[is_held_out].mean(axis=0)
    for name, row in {**rows, "Worst": logs.min(axis=0)}.items():
        print(f"| **{name}** | | | | {' | '.join(map(joined, np.exp(row)))} |")
    print(
        f"\nLeast, median and most estimate over error: {joined(np.quantile(honesty, [0, 0.5, 1]))}"
    )
    for is_advised, own in advised.items():
        print(f"Gains where the default advises a transform ({is_advised}): {joined(sorted(own))}")
    print(f"CPU seconds for each model, with and without: {joined(seconds / len(cases), '.2g')}")


if __name__ == "__main__":
    main()
