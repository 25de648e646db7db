"""Fit the prior of the forecast, and print it for _estimators/_forecast.py.

    python -m benchmarks.forecast_prior

Refines the yardstick's smooth models, both the classic ones and those of its tuning seeds.
At five sizes of each grid it runs the leading candidates for their true surpluses, and
regresses these on the features. The prior in use picks those grids, so the output moves a little
from one fit to the next. The script reads private parts of the package.
"""

import numpy as np

from leja_adapters._estimators._forecast import FAMILIES, PRIOR, pull
from leja_adapters._inputs import read_distribution
from leja_adapters._polynomial import rules_of
from leja_adapters._runs import Run
from leja_adapters._search import AccuracyGoal, DefaultSearch

from .yardstick.classics import SMOOTH
from .yardstick.generator import generate

SIZES = (30, 60, 120, 250, 500)
RIDGE = 0.01


def examples(case):
    """Yield the families, features, targets and weights of the candidates at each size."""
    law = read_distribution(case.laws)
    search = DefaultSearch(rules_of(law))
    for runs in range(1, SIZES[-1] + 1):
        request = search.propose(AccuracyGoal(estimator="interpolation"), speculate=False)
        if request is None:
            return
        x = law.to_physical(request.point[None])
        search.record(search.issue(request, Run(request.point, x[0], case.model(x))))
        if runs not in SIZES:
            continue
        evidence, forecast = search.evidence(), search.interpolant().forecast
        interpolation, frontier, features = (
            evidence.interpolation,
            forecast.frontier,
            forecast.features,
        )
        top = np.argsort(-forecast.gains)[:runs]
        top = top[forecast.gains[top] > -27]
        if not len(top):
            continue
        points = np.array([interpolation.grid.point(frontier.indices[entry]) for entry in top])
        surpluses = case.model(law.to_physical(points)) - interpolation(points)[:, 0]
        sizes = np.abs(surpluses) * evidence.terms.weights[0]
        targets = np.log(sizes + 1e-300) + frontier.log_leads[top] - features.baseline[top]
        table = np.column_stack([features.columns[name][top] for name in PRIOR])
        yield frontier.families[top], table, targets, np.full(len(top), 1 / runs)


def regress(table, targets, weights):
    weights = weights / weights.sum()
    inverse = np.linalg.inv((table.T * weights) @ table + RIDGE * np.eye(table.shape[1]))
    fitted = np.zeros(table.shape[1])
    for _ in range(300):
        fitted += inverse @ (pull(targets - table @ fitted) * weights @ table - RIDGE * fitted) / 2
    return fitted


def main():
    cases = SMOOTH + [generate("smooth", seed) for seed in range(60)]
    found = [part for case in cases for part in examples(case)]
    families, *columns = map(np.concatenate, zip(*found, strict=True))
    fits = [regress(*(column[families == family] for column in columns)) for family in FAMILIES]
    for name, row in zip(PRIOR, np.round(fits, 2).T + 0.0, strict=True):
        print(f'    "{name}": {tuple(row.tolist())},')


if __name__ == "__main__":
    main()
