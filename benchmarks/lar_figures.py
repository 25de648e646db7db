"""Make the figures and the tables of docs/comparison.md anew.

    python benchmarks/lar_figures.py          everything
    python benchmarks/lar_figures.py rough    only the models that are not smooth

It writes into docs/figures, and between the page's ``<!-- table: ... -->`` marks.
"""

import argparse
import csv
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from leja_adapters import comparison, plotting

DOCS = Path(__file__).parents[1] / "docs"
SHOWN = (100, 300, 1000)
METHODS = ("auto", "surplus", "lar")


def put_table(mark, header, rows, footer=""):
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    text = "\n".join(lines) + f"\n\n{footer}" * bool(footer)
    page = DOCS / "comparison.md"
    between = rf"(<!-- table: {mark} -->\n).*?(<!-- end -->)"
    new, found = re.subn(between, rf"\1{text}\n\2", page.read_text("utf-8"), flags=re.DOTALL)
    if not found:
        raise LookupError(f"{page.name} has no mark for the table {mark!r}.")
    page.write_text(new, "utf-8")
    print(text, end="\n\n", flush=True)


def triple(values, style=".1e"):
    return " / ".join(format(value, style) for value in values)


def paper():
    """Run the command that a user would, and tabulate the files that it writes."""
    errors, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "leja_adapters.comparison", "paper", "--output", folder]
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        minutes = (time.perf_counter() - start) / 60
        for figure in Path(folder).glob("paper_*.png"):
            shutil.copy(figure, DOCS / "figures")
        for name in comparison.PROBLEMS[:4]:
            with open(Path(folder, f"{name}.csv"), newline="") as file:
                rows = {(row["method"], int(row["budget"])): row for row in csv.DictReader(file)}

            def column(method, field, budgets, rows=rows):
                chosen = [rows[method, budget] for budget in budgets]
                # An error below that of the reference mean is luck.
                floor = float(chosen[0]["mean_error_floor"]) * (field == "mean_error")
                return np.maximum([float(row[field]) for row in chosen], floor)

            seconds = [column(method, "fit_time", [1000])[0] for method in METHODS]
            cells = [triple(column(method, "rms_error", SHOWN)) for method in METHODS]
            errors.append([name, *cells, triple(seconds, ".1f")])
            ratios.append([name])
            for field, budgets in (
                ("rms_error", range(10, 100, 10)),
                ("rms_error", range(100, 1001, 100)),
                ("mean_error", range(100, 1001, 100)),
            ):
                lar = column("lar", field, budgets)
                means = [stats.gmean(lar / column(m, field, budgets)) for m in METHODS[:2]]
                ratios[-1].append(triple(means, ".1f"))
    header = ["Problem", "Leja auto", "Leja surplus", "LAR", "Fit times at 1000 runs (s)"]
    put_table("errors", header, errors, f"The whole comparison took {minutes:.1f} minutes.")
    header = ["Problem", "RMS, 10 to 90 runs", "RMS, 100 to 1000 runs", "Mean, 100 to 1000 runs"]
    put_table("ratios", header, ratios)


def rough():
    """A noisy and a kinked model. The noisy one is measured against its noise-free self."""
    rng = np.random.default_rng(0)
    borehole = comparison.borehole
    x = np.column_stack([law.rvs(100_000, random_state=rng) for law in borehole.distribution])

    def noisy(x):
        return borehole.model(x) + rng.normal(0, 0.01 * borehole.variance**0.5, len(x))

    def kinked(x):
        return np.abs(x.sum(axis=1) - 0.5)

    options = {"budgets": (30, 60, 100, 300, 1000), "repeats": 3, "vectorized": True}
    results = [
        comparison.compare(
            noisy,
            borehole.distribution,
            test_data=(x, borehole.model(x)),
            name="borehole with 1% noise",
            **options,
        ),
        comparison.compare(kinked, [stats.uniform(-1, 2)] * 4, name="oblique kink", **options),
    ]
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    rows = []
    for ax, result in zip(axes, results, strict=True):
        plotting.plot_comparison(result, ax=ax)
        shown = np.isin(result.budgets, SHOWN)
        rows.append([result.name])
        for curve in result.curves.values():
            early = curve.runs[-1] < SHOWN[-1]
            stop = f" (stopped at {curve.runs[-1]}: {curve.stop_reasons[-1]})" * bool(early)
            rows[-1].append(triple(curve.rms_error[shown]) + stop)
    figure.savefig(DOCS / "figures" / "rough_models.png", dpi=110)
    put_table("rough", ["Model", "Leja auto", "Leja surplus", "LAR, median of 3 designs"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["all", "paper", "rough"], nargs="?", default="all")
    part = parser.parse_args().part
    (DOCS / "figures").mkdir(exist_ok=True)
    if part != "rough":
        paper()
    if part != "paper":
        rough()
