"""Fit the prior of the forecast, and print it for _accuracy/forecast/_learning.py.

    python benchmarks/forecast_prior.py

Refines the reference problems, the models of the suite that are not held out, and random smooth
models. At five sizes of each grid it runs the leading candidates for their true surpluses, and
regresses these on the features. The prior in use picks those grids, so the output moves a little
from one fit to the next. The script reads private parts of the package.
"""

import numpy as np
from scipy import stats
from suite import CASES, REFERENCE, Case

from leja_adapters._accuracy.forecast._learning import FAMILIES, PRIOR, pull
from leja_adapters._inputs import read_distribution
from leja_adapters._refinement import Goal, Refinement
from leja_adapters._rules import rule_for

SIZES = (30, 60, 120, 250, 500)
RIDGE = 0.01
LAWS = [
    stats.uniform(-1.73, 3.46),
    stats.uniform(-1.73, 3.46),
    stats.norm(),
    stats.truncnorm(-2.5, 2.5),
    stats.gumbel_r(-0.45, 0.78),
    stats.beta(2, 4, -1.9, 5.6),
    stats.truncnorm(-1.2, 3),
]
CURVES = [
    np.exp,
    np.sin,
    np.cos,
    np.tanh,
    lambda u: np.sqrt(2 + u * u),
    lambda u: np.log(2 + np.exp(u)),
    lambda u: np.exp(-u * u / 2),
    lambda u: 1 / (3 + u * u),
    lambda u: u,
    lambda u: u * u,
]


def random_case(seed):
    """Combine ridge functions, products and power laws of inputs of falling importance."""
    random = np.random.RandomState(seed)
    d = int(random.choice([3, 4, 5, 6, 8, 10, 14, 20]))
    picks = [random.randint(7)] * d if random.rand() < 0.5 else random.randint(7, size=d)
    importance = np.arange(1.0, d + 1) ** -random.uniform(0.5, 2)
    random.shuffle(importance)
    importance /= np.linalg.norm(importance)

    def curve():
        shape = CURVES[random.randint(len(CURVES))]
        shift = random.normal() * 0.7 * (random.rand() < 0.8)
        return lambda u: shape(u + shift)

    def ridge():
        way = importance * random.normal(size=d) * (random.rand(d) < random.choice([0.4, 0.7, 1]))
        way, along = way * random.uniform(0.15, 0.7), curve()
        return lambda x: along(x @ way)

    def product():
        curves, scales = [curve() for _ in range(d)], random.uniform(0.3, 0.9) * importance
        return lambda x: np.prod(
            [0.75 + f(scales[j] * x[:, j]) / 2 for j, f in enumerate(curves)], 0
        )

    def power_law():
        powers = random.choice([-2, -1, -0.5, 0.5, 1, 1, 2], d) * (random.rand(d) < 0.7)
        scales = random.uniform(0.1, 0.4) * importance
        return lambda x: np.prod((np.logaddexp(0, 3 + 3 * scales * x) / 3) ** powers, axis=1)

    a, b, c = ([ridge, ridge, product, power_law, power_law][random.randint(5)]() for _ in range(3))
    models = [
        lambda x: a(x) + b(x),
        lambda x: a(x) * b(x) + c(x),
        lambda x: a(x) / (1 + b(x) ** 2 + c(x) ** 2),
        lambda x: np.sqrt(1 + a(x) ** 2 + b(x) ** 2) * (1 + c(x)),
    ]
    return Case(f"random{seed}", models[random.randint(4)], [LAWS[k] for k in picks])


def examples(case, weight):
    """Yield the families, features, targets and weights of the candidates at each size."""
    law = read_distribution(case.distribution)
    rules = [rule_for(variable) for variable in law.variables]
    refinement = Refinement(rules, strategy="auto", initial=None, output_weights=None)
    for runs in range(1, SIZES[-1] + 1):
        request = refinement.propose(Goal(estimator="interpolation"), speculate=False)
        if request is None:
            return
        x = law.to_physical(request.point[None])
        refinement.record(refinement.issue(request, x[0]), case.model(x))
        if runs not in SIZES:
            continue
        evidence, forecast = refinement.assess()
        interpolation, margin, features = evidence.interpolation, forecast.margin, forecast.features
        top = np.argsort(-forecast.gains)[:runs]
        top = top[forecast.gains[top] > -27]
        if not len(top):
            continue
        points = np.array([interpolation.grid.point(margin.indices[entry]) for entry in top])
        surpluses = case.model(law.to_physical(points)) - interpolation(points)[:, 0]
        sizes = np.abs(surpluses) * evidence.terms.weights[0]
        targets = np.log(sizes + 1e-300) + margin.log_leads[top] - features.baseline[top]
        table = np.column_stack([features.columns[name][top] for name in PRIOR])
        yield margin.families[top], table, targets, np.full(len(top), weight / runs)


def regress(table, targets, weights):
    weights = weights / weights.sum()
    inverse = np.linalg.inv((table.T * weights) @ table + RIDGE * np.eye(table.shape[1]))
    fitted = np.zeros(table.shape[1])
    for _ in range(300):
        fitted += inverse @ (pull(targets - table @ fitted) * weights @ table - RIDGE * fitted) / 2
    return fitted


def main():
    others = [case for case in CASES if not case.held_out] + [random_case(k) for k in range(60)]
    cases = [(case, 3) for case in REFERENCE] + [(case, 1) for case in others]
    found = [part for case, weight in cases for part in examples(case, weight)]
    families, *columns = map(np.concatenate, zip(*found, strict=True))
    fits = [regress(*(column[families == family] for column in columns)) for family in FAMILIES]
    for name, row in zip(PRIOR, np.round(fits, 2).T + 0.0, strict=True):
        print(f'    "{name}": {tuple(row.tolist())},')


if __name__ == "__main__":
    main()
