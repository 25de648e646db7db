"""Compare the working tree with a stored baseline, or with a rival, on generated models.

    python -m benchmarks.yardstick                    all generated groups, on the tuning seeds
    python -m benchmarks.yardstick noisy --verbose    one group, with a line for each model
    python -m benchmarks.yardstick --first 5000 --store    measure new seeds into the baseline

A ratio is the working tree's figure over the other's, so below 1 the working tree is ahead.
"""

import argparse
import importlib
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from .generator import GENERATED, generate
from .measure import PROTOCOLS, measure

BASELINE = Path(__file__).with_name("baseline.json")
NAMED = {
    "classics": "classics.SMOOTH",
    "rough-classics": "classics.ROUGH",
    "formulas": "formulas.FORMULAS",
    "reliability": "reliability.RELIABILITY",
}
RIVALS = ("regression", "surplus", "interpolation", "untransformed", "form")
COLUMNS = (
    "Group",
    "Models",
    "Error",
    "Median",
    "Runs",
    "Silent",
    "False claims",
    "False alarms",
    "Covered",
)


def named(group):
    module, name = NAMED[group].split(".")
    return getattr(importlib.import_module(f".{module}", __package__), name)


def measured(group, rival, is_quick, number):
    """Return the name of a model, our figures for it, and those of the rival if there is one."""
    threadpool_limits(1)
    case = generate(group, number) if group in GENERATED else named(group)[number]
    name = case.name if group in GENERATED else f"{group}-{case.name}"
    if rival is None:
        return name, measure(group, case, is_quick=is_quick), None
    from .rivals import measure_rival  # It needs OpenTURNS and scikit-learn.

    return name, measure(group, case, is_quick=is_quick), measure_rival(rival, case)


def log_ratios(pairs, key):
    """Return the mean logarithm of our figures over the other's, for each model that has both."""
    found = [(ours[key], other[key]) for ours, other in pairs if ours[key] and other.get(key)]
    return np.array([np.log(np.divide(*both)).mean() for both in found])


def mean_ratio(logs):
    """Return the geometric mean, with its standard error over the models."""
    if len(logs) < 2:
        return "-"
    mean = np.exp(logs.mean())
    return f"{mean:.3f} ± {mean * logs.std(ddof=1) / len(logs) ** 0.5:.3f}"


def counts(pairs, key):
    """Return how many of our cases have this flag, and in brackets how many of the other's."""
    ours, other = ([flag for pair in pairs for flag in pair[k].get(key, ())] for k in (0, 1))
    if not ours:
        return "-"
    return f"{sum(ours)} of {len(ours)}" + (f" ({sum(other)} of {len(other)})" if other else "")


def row(group, pairs):
    errors = log_ratios(pairs, "errors")
    median = f"{np.exp(np.median(errors)):.2f}" if len(errors) else "-"
    cells = [group, str(len(pairs)), mean_ratio(errors), median]
    cells += [mean_ratio(log_ratios(pairs, "runs"))]
    cells += [counts(pairs, key) for key in ("silent", "claims", "alarms", "covered")]
    return f"| {' | '.join(cells)} |"


def store(path, results):
    lines = (f"{json.dumps(name)}: {json.dumps(results[name])}" for name in sorted(results))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def parser():
    made = argparse.ArgumentParser(
        "python -m benchmarks.yardstick",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = made.add_argument
    add("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(PROTOCOLS)}")
    add("--first", type=int, default=0, help="the first seed (default: 0, for tuning)")
    add("--count", type=int, help="models in each generated group (default: 20 to 80)")
    add("--baseline", type=Path, default=BASELINE, help="the file of the stored figures")
    add("--store", action="store_true", help="put these figures into that file")
    add("--rival", choices=RIVALS, help="compare with this method instead")
    add("--quick", action="store_true", help="leave out the runs to a tolerance")
    add("--jobs", type=int, default=2, help="processes (default: 2)")
    add("--verbose", action="store_true", help="print the figures of each model")
    return made


def main(arguments=None):
    options = parser().parse_args(arguments)
    if unknown := set(options.groups) - set(PROTOCOLS):
        parser().error(f"there is no group {unknown.pop()!r}; choose from {', '.join(PROTOCOLS)}")
    baseline = json.loads(options.baseline.read_text()) if options.baseline.exists() else {}
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|", flush=True)
    with ProcessPoolExecutor(options.jobs) as pool:
        spread = pool.map if options.jobs > 1 else map
        for group in options.groups or GENERATED:
            last = options.first + (options.count or PROTOCOLS[group].seeds)
            numbers = range(options.first, last) if group in GENERATED else range(len(named(group)))
            pairs = []
            for name, ours, rival in spread(
                partial(measured, group, options.rival, options.quick), numbers
            ):
                pairs.append((ours, rival or baseline.get(name, {})))
                if options.verbose:
                    print(name, *pairs[-1], sep="\n    ", flush=True)
                if options.store:
                    baseline[name] = ours
            print(row(group, pairs), flush=True)
            if lacking := sum(not other for _, other in pairs):
                print(f"The baseline lacked {lacking} of these models; --store puts them in.")
            if options.store:
                store(options.baseline, baseline)


if __name__ == "__main__":
    main()
