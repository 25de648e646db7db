"""One batch of 100 runs on generated smooth models, beside Sobol' points with `fit_runs`.

Run it as `python -m benchmarks.last_batch`.
"""

import warnings

import numpy as np
from scipy import special, stats

import leja_adapters as la

from .yardstick.generator import generate
from .yardstick.measure import ROUND_OFF, Test

RUNS, SEEDS = 100, range(3020, 3040)


def one_batch(case, *, final):
    study = la.LejaStudy(case.laws)
    points = study.ask(RUNS, final=final)
    study.tell(points, case.model(points))
    return study.surrogate()


def main():
    warnings.simplefilter("ignore", la.AccuracyWarning)
    rows = []
    for seed in SEEDS:
        case = generate("smooth", seed)
        levels = stats.qmc.Sobol(len(case.laws), rng=seed).random(128)[:RUNS]
        x, test = case.at_scores(special.ndtri(levels)), Test(case)
        fits = [la.fit_runs(x, case.model(x), case.laws)]
        fits += [one_batch(case, final=final) for final in (False, True)]
        rows.append([(test.error(fit), fit.error_estimate / test.spread) for fit in fits])
    errors, estimates = np.maximum(np.transpose(rows), ROUND_OFF)
    print("batch | error over Sobol': geometric mean, median, worst | least estimate over error")
    for k, name in enumerate(["Sobol'", "ask(100)", "ask(100, final=True)"]):
        ratios = errors[k] / errors[0]
        figures = stats.gmean(ratios), np.median(ratios), ratios.max()
        print(name, *(f"{x:.2f}" for x in (*figures, (estimates[k] / errors[k]).min())), sep=" | ")


if __name__ == "__main__":
    main()
