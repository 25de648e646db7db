"""Runs that the default search adds when its forecast is not enough: a design, or a broad search.

Once interpolation has stopped paying, runs also go off the grid, for a regression. The measure is
the average rate p for which the relative error is (runs / (inputs + 1))^-p, which is far steadier
than a local rate. It is 1.5 to 3 where the interpolant wins, and below 1 on rough models. The grid
never stops growing, since a smooth model may only be slow to start. The longer it has been slow,
the more design runs each of its own runs brings with it.

When the checks find an error that the forecast does not, the worst check is rerun with each input
in turn put back to the start. That shows the inputs that the missed feature needs, and low-order
terms in those are run next.
"""

import math

import numpy as np

from .._arrays import ROUND_OFF, TINY, Flags, Floats, Integers, Values
from .._doubts import heavy_inputs, singular_ends
from .._estimators import CAUTION, NOISE_BAND, Evidence, Forecast, Interpolant, regress
from .._runs import Request, ScaledRuns
from ._goal import REVIEW_GROWTH
from ._probes import Probes

# Each run on the grid brings so many design runs when it has just become slow, and when it always
# has been. More serve a rough model better, and delay a smooth one.
_FIRST_RATIO, _LAST_RATIO = 1.0, 8.0
_TAIL_RATIO = 0.2  # There are only so many where they would seldom land where the output varies.
# From so many runs off the grid on, a regression has a chance. A trial of one may send the runs
# back to the grid, up to so many runs in all, past which it would take seconds.
REGRESSION_RUNS, _LAST_TEST = 16, 200

_SURPRISE = 10.0  # The checks must pass the forecast so many times. Less distracts a sound grid.
_WORTH_LOCATING = 0.05  # A miss below this share of the spread is not worth a run for each input.
_LOCATING_SHARE = 3  # The grid is at least this many times what locating costs, or has cost.
_IDLE = 0.1  # An input is a bystander if putting it back changes a residual by a smaller share.
_BYSTANDER_COST = 2.0  # The logarithm of its handicap is finite, since it may matter elsewhere.
_POOL = 2000  # So many of the cheapest entries are compared with the residuals. More cost time.
_LEAST_LIKENESS = 0.05  # Every term is granted this likeness, since few checks show little.
_COST_POWER = 2.0  # A low order outranks likeness by this power, since that is often chance.

NEGLIGIBLE_ERROR = 2.5e-4
"""No statistic shows less than this share of the deviation, so it is worth no design runs."""
# A grid with a lower rate is slow. More would turn models that only start slowly.
_LEAST_RATE = 1.1
_SMOOTH_RATE = 2.0  # A regression that falls so fast shows a smooth model.
_FEWEST_ROWS = 4  # Before two rows for each input and so many more, no interaction has been seen.
_POOR_RATE = 0.7  # Below it both rates are mostly chance, and spread runs find more of a model.


class DesignSchedule:
    """Counts the design runs that are due. The count does not depend on whether they are made."""

    def __init__(self, runs: ScaledRuns, probes: Probes) -> None:
        self._runs, self._probes = runs, probes
        self._due, self._slow_runs = 0.0, 0
        self._next_test = 0.0
        self._rival: float | None = None

    def follow(self, interpolant: Interpolant | None, count: int) -> None:
        """Note that `count` runs were chosen for the grid, when it had this `interpolant`."""
        if interpolant is not None and self._is_slow(interpolant.evidence, interpolant.error):
            self._slow_runs += count
            self._due += count * self._ratio(interpolant.evidence, count)
        else:
            self._due = min(self._due, len(self._runs.of("design")))

    def forgive(self) -> None:
        """Take the design runs that were made for all that were due."""
        self._due = len(self._runs.of("design"))

    def next_run(self) -> Request | None:
        """Return a design run if one is due."""
        made = len(self._runs.of("design"))
        return next(iter(self._probes.top_up("design", min(int(self._due), made + 1))), None)

    def _is_slow(self, evidence: Evidence, estimate: Floats) -> bool:
        if not has_stopped_paying(evidence, estimate):
            return False
        finished, is_tried = (
            len(self._runs.finished),
            len(self._runs.usable("design")) >= REGRESSION_RUNS,
        )
        is_due = is_tried and self._next_test <= finished <= _LAST_TEST
        if is_due and not evidence.noise.is_loud.any():
            self._next_test = REVIEW_GROWTH * finished
            self._rival = regression_rate(evidence, self._runs)
        return has_stopped_paying(evidence, estimate, self._rival)

    def _ratio(self, evidence: Evidence, count: int) -> float:
        grid = evidence.interpolation.grid
        if (evidence.noise.is_loud | evidence.is_exact)[evidence.terms.wanted].all():
            return _LAST_RATIO
        if _varies_mostly_in_tails(evidence):
            return _TAIL_RATIO
        # The nodes of a single input are spread over its law already.
        is_single = grid.free_inputs == 1
        share = 0.0 if is_single else self._slow_runs / (len(grid) + count)
        return max(_FIRST_RATIO, _LAST_RATIO * share)


class BroadSearch:
    """The search for the outputs whose checks are far worse than forecast, noise and round-off."""

    def __init__(self, evidence: Evidence, forecast: Forecast, runs: ScaledRuns) -> None:
        self._interpolation, self._checks = evidence.interpolation, evidence.checks
        self._frontier, self._runs = forecast.frontier, runs
        self._blind = evidence.terms.wanted & (self._checks.error > _SURPRISE * forecast.error)
        if self._blind.any():
            floor = np.maximum(self._interpolation.round_off, evidence.noise.level)
            self._blind &= ~self._checks.within(NOISE_BAND * floor)
        self.is_needed = bool(self._blind.any())

    def locating_runs(self) -> list[Request]:
        """Return the reruns of the worst check, if they are worth their cost now."""
        checks, grid = self._checks, self._interpolation.grid
        worst = checks.points[np.argmax(checks.weights * self._misfits(checks.residuals) ** 2)]
        start = grid.point(())
        moved = np.flatnonzero(worst != start)
        is_large = (checks.error > _WORTH_LOCATING * self._interpolation.std)[self._blind].any()
        cost = max([len(moved), *(run.number for run in self._runs.of("locate"))])
        if not is_large or checks.count < 2 or len(grid) < _LOCATING_SHARE * cost or len(moved) < 3:
            return []
        points = (np.where(np.arange(len(start)) == j, start, worst) for j in moved)
        return [Request("locate", (), point) for point in points if self._runs.is_new(point)]

    def leads(self, is_open: Flags, count: int) -> Integers:
        """Return open entries of the frontier, of low order, whose terms resemble the residuals."""
        checks, frontier, blind = self._checks, self._frontier, self._blind
        levels = np.where(self._interpolation.grid.unordered[frontier.inputs], 1, frontier.levels)
        steps = np.log1p(levels) + _BYSTANDER_COST * self._bystanders()[frontier.inputs]
        costs = np.add.reduceat(steps, frontier.edge_starts)
        pool = highest(np.where(is_open, -costs, -np.inf), _POOL)
        scales, indices = np.sqrt(checks.weights), [frontier.indices[entry] for entry in pool]
        terms = self._interpolation.grid.basis(checks.points, indices) * scales
        terms /= np.maximum(np.hypot.reduce(terms, axis=1), TINY)[:, None]
        residuals = checks.residuals[:, blind] * scales[:, None] / checks.error[blind]
        likeness = np.mean(np.abs(terms @ residuals) ** 2, axis=1)
        return pool[highest(np.log(likeness + _LEAST_LIKENESS) - _COST_POWER * costs[pool], count)]

    def _bystanders(self) -> Flags:
        """Say for each input whether putting it back left a large residual as it was."""
        checks, reruns = self._checks, self._runs.usable("locate")
        idle, needed = np.zeros((2, checks.points.shape[1]), dtype=bool)
        if not reruns:
            return idle
        points = np.array([run.point for run in reruns])
        residuals = np.array([run.value for run in reruns]) - self._interpolation(points)
        sizes = self._misfits(checks.residuals)
        for check in np.flatnonzero(sizes > _IDLE * sizes.max()):
            differences = points != checks.points[check]
            own = differences.sum(axis=1) == 1
            is_idle = self._misfits(residuals[own] - checks.residuals[check]) < _IDLE * sizes[check]
            inputs = np.argmax(differences[own], axis=1)
            idle[inputs[is_idle]] = needed[inputs[~is_idle]] = True
        return idle & ~needed

    def _misfits(self, residuals: Values) -> Floats:
        return np.linalg.norm(residuals[:, self._blind] / self._checks.error[self._blind], axis=1)


def highest(scores: Floats, count: int) -> Integers:
    """Return the places of up to `count` highest finite scores, best first, ties by place."""
    # Rounding keeps the order of equal scores from depending on the machine's last bit.
    scores = np.round(scores, 7)
    least = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    places = np.flatnonzero((scores >= least) & np.isfinite(scores))
    return places[np.argsort(-scores[places], kind="stable")[:count]]


def has_stopped_paying(evidence: Evidence, estimate: Floats, rival: float | None = None) -> bool:
    """Say whether runs off the grid would now buy more, given the `rival` rate of a regression."""
    grid, terms = evidence.interpolation.grid, evidence.terms
    runs, error = len(grid.order), terms.overall(estimate)
    if not NEGLIGIBLE_ERROR < error < np.inf:
        return False
    if evidence.noise.is_loud[terms.wanted].any():
        return True
    inputs = grid.free_inputs
    rival = _LEAST_RATE if rival is None else rival
    if runs < 2 * inputs + _FEWEST_ROWS or rival > _SMOOTH_RATE:
        return False
    return _rate(error, runs, inputs) < min(max(rival, _POOR_RATE), _LEAST_RATE)


def regression_rate(evidence: Evidence, runs: ScaledRuns) -> float:
    """Return the rate of a trial regression."""
    rules = [axis.rule for axis in evidence.interpolation.grid.axes]
    good = [run for run in runs if run.value is not None and run.stage is None]
    # One mixture of the outputs is as rough as the roughest, and costs one fit.
    weights = evidence.terms.weights * np.cos(np.arange(len(evidence.terms.weights)) ** 2)
    values = np.array([run.value for run in good]) @ weights[:, None]
    fit = regress(rules, np.array([run.point for run in good]), values, noise=np.zeros(1))
    std = np.linalg.norm(fit.coefficients[1:])
    inputs = evidence.interpolation.grid.free_inputs
    # The trial is judged at runs that its own prior was learned from.
    return _rate(float(CAUTION * fit.error_estimate[0] / std), len(good), inputs) if std else 0.0


def _rate(error: float, runs: int, inputs: int) -> float:
    return -math.log(max(error, ROUND_OFF)) / math.log(runs / (inputs + 1))


def _varies_mostly_in_tails(evidence: Evidence) -> bool:
    """Say whether over half of the variance is in outputs that vary mostly in a regular tail."""
    is_heavy = heavy_inputs(evidence).any(axis=0) & ~singular_ends(evidence).any(axis=(0, 1))
    overall, std = evidence.terms.overall, evidence.interpolation.std
    return overall(std * is_heavy) ** 2 > overall(std) ** 2 / 2
