"""Where runs off the grid go. They test the interpolant, and only a regression fits them.

- A *check* is a quasi-random point. Every second one comes from a widened law, since the error of
  a polynomial gathers in the tails; importance weights undo the widening.
- A *design* point is the next of a shifted Sobol' sequence under the law.
- A *corner* has every input far out. It finds models that are flat around the start.
- A *case* is a random point with a category, or a value of a short discrete law, that no other
  point off the grid has had. It finds a model that behaves otherwise there alone.
- A *noise* point is one of five on a very short line, along which a smooth model is a parabola.

The points come from NumPy's frozen legacy generator, so that they are the same everywhere.
Distances are standard scores.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, ndtr, ndtri

from .._arrays import Floats
from .._estimators import LINE
from .._limits import MAX_CATEGORIES
from .._polynomial import (
    SOBOL_BITS,
    Rule,
    latin_hypercube,
    quantiles_at,
    sign_patterns,
    snapped,
    sobol_blocks,
    with_cases,
)
from .._runs import Request, ScaledRuns

_BLOCK = 8  # One Latin hypercube has as many checks as the first test of a tolerance takes.
_PATIENCE = 64  # After so many repeated points, a small discrete support counts as used up.
# The widened variance is 1 + _EXTRA_VARIANCE / d^_EXTRA_POWER. Wider sees more of the tails, and
# makes the weights more uneven, the more so with many inputs.
_EXTRA_VARIANCE, _EXTRA_POWER = 3.0, 0.75
_FURTHEST_CHECK = 4.5  # Further out a simulator may fail, for a mass of 3e-6.
_CASE_MASS = 1e-4  # A rarer value of an integer input adds little to an RMS error.
_CORNER = 1.9, 2.8  # These scores are far enough to cross a threshold, and near enough to matter.
_LINE_BEGIN = 0.8  # Lines begin within this of the median, where the noise matters most.
_LINE_STEPS = 0.0, 0.23, 0.52, 0.71, 1.0  # Uneven steps keep rounding from falling into step.


class Probes:
    """Draws the points that `runs` does not have yet."""

    def __init__(self, rules: Sequence[Rule], runs: ScaledRuns) -> None:
        self._rules, self._runs = rules, runs
        self._varying = np.array([rule.capacity > 1 for rule in rules])
        self._widening = np.sqrt(1 + _EXTRA_VARIANCE / max(self._varying.sum(), 1) ** _EXTRA_POWER)
        self._blocks: dict[tuple[str, int], Floats] = {}
        self._weights: dict[bytes, float] = {}

    def weight(self, request: Request) -> float:
        """Return the importance weight of the run that is about to be added."""
        if request.purpose == "case":  # It stands for the rarest of its values.
            pairs = zip(self._rules, request.point[:, None], strict=True)
            logs = (r.measure.log_density(t)[0] for r, t in pairs if len(r.cases(_CASE_MASS)[0]))
            return float(np.exp(min(logs, default=0.0)))
        if request.purpose != "check":
            return 1.0
        self._block("check", len(self._runs.of("check")) // _BLOCK)
        return self._weights.get(_rounded(request.point), 1.0)

    def top_up(self, purpose: str, total: int) -> list[Request]:
        """Return the points of this purpose that are missing from `total`; of cases, from all.

        Failed checks are replaced, up to a point; corners are likely to fail again.
        """
        if purpose == "case":
            return self._cases()
        issued = self._runs.of(purpose)
        failed = sum(not run.is_pending and not run.is_usable for run in issued)
        missing = total + (min(failed, total) if purpose == "check" else 0) - len(issued)
        if missing <= 0:
            return []
        fresh: dict[bytes, Floats] = {}
        for number in range(len(issued), len(issued) + missing + _PATIENCE):
            if len(fresh) >= missing:
                break
            point = self._block(purpose, number // _BLOCK)[number % _BLOCK]
            if self._runs.is_new(point):
                fresh[point.tobytes()] = point
        return [Request(purpose, (), point) for point in fresh.values()]

    def next_stage(self, stages: Sequence[tuple[str, int]]) -> list[Request]:
        """Return what is missing from the first of the totals that is not reached."""
        return next(filter(None, (self.top_up(*stage) for stage in stages)), [])

    def line(self, length: float) -> list[Request]:
        """Return the points of the next noise line, about `length` standard deviations long."""
        random = np.random.RandomState(len(self._runs.of("noise")) // LINE)
        begin = random.uniform(-_LINE_BEGIN, _LINE_BEGIN, len(self._rules))
        way = random.uniform(0.5, 1.0, len(begin)) * random.choice([-1.0, 1.0], len(begin))
        first, last = points_at(self._rules, ndtr(np.array([begin, begin + length * way])))
        last = np.where([rule.measure.discrete for rule in self._rules], first, last)
        points = snapped(self._rules, first + np.array(_LINE_STEPS)[:, None] * (last - first))
        if len(np.unique(points, axis=0)) < LINE:
            return []
        return [Request("noise", (), point) for point in points]

    def _cases(self) -> list[Request]:
        d, runs = len(self._rules), self._runs
        if not any(rule.measure.discrete for rule in self._rules):
            return []
        seen = np.reshape([r.point for r in runs.off_grid() if r.purpose != "stand-in"], (-1, d))
        levels = latin_hypercube(MAX_CATEGORIES, d, np.random.RandomState(len(runs.of("case"))))
        points = with_cases(self._rules, points_at(self._rules, levels), seen, _CASE_MASS)
        return [Request("case", (), point) for point in points if runs.is_new(point)]

    def _block(self, purpose: str, number: int) -> Floats:
        if (purpose, number) not in self._blocks:
            random = np.random.RandomState([purpose == "check", number])
            if purpose == "design":
                points = self._design(number)
            else:
                points = (
                    self._checks(random) if purpose == "check" else self._corners(random, number)
                )
            self._blocks[purpose, number] = points
        return self._blocks[purpose, number]

    def _design(self, number: int) -> Floats:
        shift = np.random.RandomState(0).randint(2**SOBOL_BITS, size=len(self._rules))
        return points_at(self._rules, next(sobol_blocks(shift, _BLOCK, number)))

    def _checks(self, random: np.random.RandomState) -> Floats:
        z, stretch = ndtri(latin_hypercube(_BLOCK, len(self._rules), random)), self._widening
        z[1::2] *= stretch
        z = np.clip(z, -_FURTHEST_CHECK, _FURTHEST_CHECK)
        # The input law over the even mixture of itself and the widened law: at most 2.
        excess = (z**2 * (1 - stretch**-2) / 2 - np.log(stretch))[:, self._varying].sum(axis=1)
        points = points_at(self._rules, ndtr(z))
        for point, weight in zip(points, 2 * expit(-excess), strict=True):
            self._weights[_rounded(point)] = float(weight)
        return points

    def _corners(self, random: np.random.RandomState, number: int) -> Floats:
        d = len(self._rules)
        columns = np.concatenate([random.permutation(4) for _ in range(d // 4 + 1)])[:d]
        signs = sign_patterns(columns) * (random.choice([-1, 1], d) if number else 1)
        signs = np.stack([signs, -signs], axis=1).reshape(_BLOCK, d)
        return points_at(self._rules, ndtr(signs * random.uniform(*_CORNER, signs.shape)))


def points_at(rules: Sequence[Rule], levels: Floats) -> Floats:
    """Return the points with each input at these quantile `levels`, ``(n, d)``."""
    return snapped(rules, quantiles_at(rules, levels))


def _rounded(point: Floats) -> bytes:
    """Return a key that survives the way through another variable of the same input."""
    return point.astype(np.float32).tobytes()
