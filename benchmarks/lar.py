"""How strong the LAR baseline is, beside OpenTURNS' own polynomial chaos.

    python benchmarks/lar.py accuracy    errors at 100, 300 and 1000 runs, beside recorded ones
    python benchmarks/lar.py speed       one fit on 1000 runs by each library; takes minutes

Both use one thread and report CPU time.
"""

import argparse
import time

import numpy as np
from scipy import stats
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from leja_adapters import comparison

BUDGETS = (100, 300, 1000)

# RMS errors of OpenTURNS 1.27 on Sobol' points, with corrected leave-one-out, q of 0.75 and 1, and
# the degree raised for about a minute. The last one for the waveguide is from a plain
# degree-adaptive search with scikit-learn.
RECORDED = {
    "borehole": (9.9e-2, 2.3e-2, 1.4e-2),
    "steel_column": (7.7e-1, 1.4e-1, 2.9e-2),
    "meromorphic": (7.7e-3, 4.4e-3, 9.7e-4),
    "waveguide": (2.2e-4, 3.6e-5, 1.6e-5),
}


def accuracy():
    methods = ("lar-isotropic", "lar")
    ratios = {method: [] for method in methods}
    print("| Problem | OpenTURNS, recorded | `grow=False` | `fit_lar` |\n|---|---|---|---|")
    for name, recorded in RECORDED.items():
        result = comparison.compare(comparison.problem(name), budgets=BUDGETS, methods=methods)
        columns = [recorded, *(result[method].rms_error for method in methods)]
        cells = (" / ".join(f"{error:.1e}" for error in column) for column in columns)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        for method in methods:
            ratios[method] += list(result[method].rms_error / recorded)
    means = " | ".join(f"{stats.gmean(ratios[method]):.2f}" for method in methods)
    print(f"| Geometric mean of the ratio | 1 | {means} |")


def openturns_marginal(ot, law):
    if law.dist.name == "gumbel_r":
        location, scale = law.args
        return ot.Gumbel(scale, location)
    return ot.TruncatedNormal(law.kwds["loc"], law.kwds["scale"], *map(float, law.support()))


def openturns_chaos(x, y, laws):
    """Raise the degree until the error fails to fall twice or the basis passes 1001 terms."""
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", "Cholesky")
    marginals = [openturns_marginal(ot, law) for law in laws]
    families = [ot.StandardDistributionPolynomialFactory(marginal) for marginal in marginals]
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    best, least = None, np.inf
    for order in (
        ot.HyperbolicAnisotropicEnumerateFunction(len(laws), 0.75),
        ot.LinearEnumerateFunction(len(laws)),
    ):
        record, stalls, degree = np.inf, 0, 1
        while stalls < 2 and (size := order.getBasisSizeFromTotalDegree(degree)) <= 1001:
            algorithm = ot.FunctionalChaosAlgorithm(
                x,
                y[:, None],
                ot.JointDistribution(marginals),
                ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families, order), size),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            error = min(algorithm.getResult().getErrorHistory())
            if error < least:
                best, least = algorithm.getResult().getMetaModel(), error
            stalls = 0 if error < record else stalls + 1
            record, degree = min(record, error), degree + 1
    return lambda points: np.asarray(best(points))[:, 0]


def speed(name):
    problem = comparison.problem(name)
    laws = problem.distribution

    def physical(u):
        return np.column_stack([law.ppf(c) for law, c in zip(laws, u.T, strict=True)])

    x = physical(qmc.Sobol(len(laws), scramble=False).random(1024)[1:1001])
    test = physical(np.random.default_rng(0).random((100_000, len(laws))))
    print(f"| {name}, 1000 runs | CPU seconds | RMS error |\n|---|---|---|")
    for label, fit in (("`fit_lar`", comparison.fit_lar), ("OpenTURNS", openturns_chaos)):
        start = time.process_time()
        surrogate = fit(x, problem.model(x), laws)
        seconds = time.process_time() - start
        error = np.sqrt(np.mean((surrogate(test) - problem.model(test)) ** 2))
        print(f"| {label} | {seconds:.1f} | {error:.1e} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["accuracy", "speed"], nargs="?", default="accuracy")
    parser.add_argument("--problem", choices=list(RECORDED), default="steel_column")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        accuracy() if arguments.what == "accuracy" else speed(arguments.problem)
