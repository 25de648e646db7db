"""A last batch of runs for a regression, chosen as a whole and without any of their results.

The model is taken for a random polynomial whose terms shrink with their degree and with the number
of their inputs. From a pool of candidates, each next point is the one that lowers the mean squared
error of that polynomial under the input law most (a greedy I-optimal design).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import ROUND_OFF, Floats
from .._limits import MAX_CATEGORIES
from .._polynomial import SOBOL_BITS, Rule, orthonormal_basis, sobol_blocks
from .._runs import Request, ScaledRuns
from ._probes import Probes, points_at

# The pool has so many points, of which at most so many are chosen. The cost grows with the square
# of the first. Past the second, or with more inputs than the third, Sobol' points are as good.
_POOL, _MOST_CHOSEN, _MOST_INPUTS = 2048, 400, 60
# The pool's law is wider by this factor, up to so many standard deviations. A polynomial needs
# runs in the tails, but further out they tell little of the bulk, and simulators fail.
_WIDENING, _REACH = 1.3, 4.5
# The variance of a term falls by this factor with each degree, up to the last.
_DECAY, _DEGREES = 0.45, 6
_NUGGET = 1e-6  # This share of a run's variance is its own, so that the choice stays well posed.


def final_batch(rules: Sequence[Rule], runs: ScaledRuns, count: int) -> list[Request]:
    """Return `count` new design points, or fewer if a discrete law has no more."""
    taken = [run.point for run in (*runs, *runs.given)]
    size = min(count, _MOST_CHOSEN - len(taken)) if len(rules) <= _MOST_INPUTS else 0
    chosen = _most_telling(rules, taken, size) if size > 0 else []
    known = {point.tobytes() for point in (*taken, *chosen)}
    wanted = len(runs.of("design")) + count + len(chosen)
    plain = Probes(rules, runs).top_up("design", wanted) if len(chosen) < count else []
    rest = [request for request in plain if request.point.tobytes() not in known]
    return [*(Request("design", (), point) for point in chosen), *rest][:count]


def _most_telling(rules: Sequence[Rule], taken: list[Floats], count: int) -> list[Floats]:
    shift = np.random.RandomState(1).randint(2**SOBOL_BITS, size=len(rules))
    levels = next(sobol_blocks(shift, _POOL))
    wide = ndtr(np.clip(_WIDENING * ndtri(levels), -_REACH, _REACH))
    pool = points_at(rules, np.where([rule.measure.discrete for rule in rules], levels, wide))
    fresh = {point.tobytes(): point for point in pool}
    for point in taken:
        fresh.pop(point.tobytes(), None)
    points = np.array([*taken, *fresh.values()])
    covariance, overlap = _kernels(rules, points)

    # This is a pivoted Cholesky factorisation, which keeps the diagonals of both kernels current.
    steps = min(len(taken) + count, len(points))
    factor, other = np.zeros((2, steps, len(points)))
    variance, gain = np.diag(covariance).copy(), np.diag(overlap).copy()
    nugget = _NUGGET * variance
    order: list[int] = []
    for k in range(steps):
        if k >= len(taken) and (variance < nugget).all():
            break  # The prior has no more to learn, and further points would only crowd together.
        scores = gain / (np.maximum(variance, 0) + nugget)
        scores[order] = -np.inf
        order.append(p := k if k < len(taken) else int(np.argmax(scores)))
        root = np.sqrt(max(variance[p], 0) + nugget[p] + ROUND_OFF)
        factor[k] = (covariance[p] - factor[:k, p] @ factor[:k]) / root
        shared = (overlap[p] - other[:k, p] @ factor[:k] - factor[:k, p] @ other[:k]) / root
        other[k] = shared - factor[k] * shared[p] / root / 2
        variance -= factor[k] ** 2
        gain -= 2 * factor[k] * other[k]
    return list(points[order[len(taken) :]])


def _kernels(rules: Sequence[Rule], points: Floats) -> Floats:
    """Return the prior's covariance k(x, y), and the mean of k(x, t) k(t, y) under the law."""
    kernels = np.ones((2, len(points), len(points)))
    varying = [j for j, rule in enumerate(rules) if rule.capacity > 1]
    for j in varying:
        # Of a few discrete values, such as categories, none says anything of its neighbours.
        is_lookup = rules[j].measure.discrete and rules[j].capacity <= MAX_CATEGORIES
        degrees = np.arange(
            rules[j].capacity if is_lookup else min(rules[j].capacity, _DEGREES + 1)
        )
        sizes = np.maximum(_DECAY ** (degrees - 1.0), is_lookup / len(degrees)) / len(varying)
        sizes[0] = 1.0
        basis = orthonormal_basis([rules[j]], points[:, [j]], degrees[:, None], 1 / _NUGGET)
        for power, kernel in enumerate(kernels, 1):
            kernel *= (basis.T * sizes**power) @ basis
    return kernels
