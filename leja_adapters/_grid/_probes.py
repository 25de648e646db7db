"""Runs off the grid, which test the interpolant and are never fitted.

- A *check* is a quasi-random point. Every second one comes from a widened law, since the error of
  a polynomial gathers in the tails; importance weights undo the widening.
- A *corner* has every input far out. It finds models that are flat around the start.
- A *locating* run repeats a bad check with one input put back; see `_exploration`.
- A *noise* point is one of five on a very short line, along which a smooth model is a parabola.

The points come from NumPy's frozen legacy generator, so that they are the same everywhere.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from scipy.special import expit, ndtr, ndtri

from .._rules import Rule
from .._types import Floats, Values
from ._protocol import Purpose, Request

LINE = 5
_BLOCK = 8
_PATIENCE = 64


@dataclass(eq=False)
class Probe:
    """One run off the grid; `value` is None while it is pending or if it failed."""

    request: Request
    weight: float
    pending: bool = True
    value: Values | None = None


class Probes:
    """The probes of one refinement, and where the next ones go."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self._varying = np.array([rule.capacity > 1 for rule in rules])
        self._widening = np.sqrt(1 + 3 / max(self._varying.sum(), 1) ** 0.75)
        self._blocks: dict[tuple[str, int], Floats] = {}
        self._weights: dict[bytes, float] = {}
        self.by_ticket: dict[int, Probe] = {}

    def add(self, ticket: int, request: Request) -> None:
        """Note that `request` was issued."""
        if request.purpose == "check":
            self._block("check", len(self.issued("check")) // _BLOCK)
        self.by_ticket[ticket] = Probe(request, self._weights.get(request.point.tobytes(), 1.0))

    def issued(self, purpose: Purpose) -> list[Probe]:
        """Return the probes of one purpose, in order."""
        return [probe for probe in self.by_ticket.values() if probe.request.purpose == purpose]

    def finished(self, purpose: Purpose) -> list[Probe]:
        """Return the successful probes of one purpose."""
        return [probe for probe in self.issued(purpose) if probe.value is not None]

    def top_up(
        self, purpose: Purpose, total: int, is_new: Callable[[Floats], bool]
    ) -> list[Request]:
        """Return the checks or corners that are missing from `total`.

        Failed checks are replaced, up to a point; corners are likely to fail again.
        """
        issued = self.issued(purpose)
        failed = sum(not probe.pending and probe.value is None for probe in issued)
        missing = total + (min(failed, total) if purpose == "check" else 0) - len(issued)
        if missing <= 0:
            return []
        # Only points of discrete inputs can repeat, and a small support can run out.
        draws = islice(self._points(purpose, len(issued)), missing + _PATIENCE)
        fresh: dict[bytes, Floats] = {}
        for point in filter(is_new, draws):
            fresh[point.tobytes()] = point
            if len(fresh) == missing:
                break
        return [Request(purpose, (), point) for point in fresh.values()]

    def line(self, number: int, length: float) -> list[Request]:
        """Return the points of noise line `number`, about `length` standard deviations long."""
        random = np.random.RandomState(number)
        begin = random.uniform(-0.8, 0.8, len(self._rules))
        way = random.uniform(0.5, 1.0, len(begin)) * random.choice([-1.0, 1.0], len(begin))
        first, last = self._at(np.array([begin, begin + length * way]))
        last = np.where([rule.measure.discrete for rule in self._rules], first, last)
        # Uneven steps, so that rounding errors do not fall into step with the points.
        steps = np.array([0.0, 0.23, 0.52, 0.71, 1.0])[:, None]
        points = self._snapped(first + steps * (last - first))
        if len(np.unique(points, axis=0)) < LINE:
            return []
        return [Request("noise", (), point) for point in points]

    def _points(self, purpose: Purpose, start: int) -> Iterator[Floats]:
        for number in count(start):
            yield self._block(purpose, number // _BLOCK)[number % _BLOCK]

    def _block(self, purpose: Purpose, number: int) -> Floats:
        if (purpose, number) not in self._blocks:
            random = np.random.RandomState([purpose == "check", number])
            points = self._checks(random) if purpose == "check" else self._corners(random, number)
            self._blocks[purpose, number] = points
        return self._blocks[purpose, number]

    def _checks(self, random: np.random.RandomState) -> Floats:
        shape = (_BLOCK, len(self._rules))
        strata = np.argsort(random.uniform(size=shape), axis=0)
        z = ndtri((strata + random.uniform(size=shape)) / _BLOCK)
        z[1::2] *= self._widening
        z = np.clip(z, -4.5, 4.5)
        # The input law over the even mixture of itself and the widened law: at most 2.
        stretch = self._widening
        excess = (z**2 * (1 - stretch**-2) / 2 - np.log(stretch))[:, self._varying].sum(axis=1)
        points = self._at(z)
        for point, weight in zip(points, 2 * expit(-excess), strict=True):
            self._weights[point.tobytes()] = float(weight)
        return points

    def _corners(self, random: np.random.RandomState, number: int) -> Floats:
        # Four orthogonal sign patterns and their mirror images put most pairs of inputs into all
        # four of their quadrants.
        d = len(self._rules)
        patterns = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
        columns = np.concatenate([random.permutation(4) for _ in range(d // 4 + 1)])[:d]
        signs = patterns[:, columns] * (random.choice([-1, 1], d) if number else 1)
        signs = np.stack([signs, -signs], axis=1).reshape(_BLOCK, d)
        return self._at(signs * random.uniform(1.9, 2.8, signs.shape))

    def _at(self, z: Floats) -> Floats:
        levels = ndtr(z)
        columns = [rule.measure.quantile(levels[:, j]) for j, rule in enumerate(self._rules)]
        return self._snapped(np.column_stack(columns))

    def _snapped(self, points: Floats) -> Floats:
        return np.array(
            [
                [rule.snap(t) for rule, t in zip(self._rules, row, strict=True)]
                for row in points.tolist()
            ]
        )
