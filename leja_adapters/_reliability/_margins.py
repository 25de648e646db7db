"""What the runs say of an event's margins, each kriged apart, and of the system that joins them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import HUGE, Floats
from .._estimators import Interpolation
from .._polynomial import Evaluator
from .._runs import ScaledRun
from ._event import Thresholds
from ._output_fit import (
    NEAR,
    Curve,
    Observed,
    fit_output,
    may_be_clipped,
    on_threshold,
    spread_of,
    without_plateaus,
)
from ._sampling import NormalSpace

EXPECTED, LEAST, GREATEST = range(3)
"""The extents of the event: by the mean, and with the margins raised and lowered by their band."""
_BAND = 2.0  # The band is so many deviations to either side. More cover more often, and cost runs.
_OVERCONFIDENCE = 3.0  # Far from the limit state, the deviations may be too small by this factor.
_SEPARATE_OUTPUTS = 12  # Each output costs a fit. Of more, only the system's margin is fitted.
# A fit costs the cube of its runs. Those far from the limit state are left out first, but no probe
# of the tails, and the distance of a run in the event counts only by this share.
_MOST_RUNS, _INSIDE = 400, 0.25
_TIE = 1e-4  # This share of the spread decides where discrete inputs put an output on a threshold.


class Margins:
    """The margins of an event at any point, in spreads of each output. They are negative in it.

    `runs` have values. `interpolation` is that of their grid, if there is one.
    """

    def __init__(
        self,
        space: NormalSpace,
        thresholds: Thresholds,
        runs: Sequence[ScaledRun],
        interpolation: Interpolation | None,
    ) -> None:
        self.space, self._join = space, thresholds.join
        runs = sorted(runs, key=lambda run: run.row is None)
        raw = np.array([own.run.value for own in runs])
        values = thresholds.select(raw, np.array([run.point for run in runs]))
        margins, ends = (
            thresholds.margins(values),
            np.column_stack([thresholds.low, thresholds.high]),
        )
        self.points, self.inside = (
            np.array([run.point for run in runs]),
            thresholds.join(margins) < 0,
        )
        """The points of the runs, and which of them are in the event."""
        joined = thresholds.join(margins / [spread_of(column) for column in values.T])
        if len(thresholds.outputs) > _SEPARATE_OUTPUTS:
            values, ends, interpolation = joined[:, None], np.array([[-np.inf, 0.0]]), None
        remoteness = np.maximum(joined, -_INSIDE * joined) * [run.purpose != "tail" for run in runs]
        kept = np.sort(np.argsort(remoteness, kind="stable")[:_MOST_RUNS])
        nodes = sum(runs[k].row is not None for k in kept)
        self._ties = (
            _TIE * bool(space.discrete) * np.where(thresholds.is_closed, -1, 1)[: len(ends)]
        )
        self._fits, self.is_informed = [], True
        """Whether each clipped output has left its threshold often enough to show a slope."""
        for position, column, interval in zip(thresholds.outputs, values.T, ends, strict=False):
            trend = None if np.isnan(raw[:, position]).any() else _trend(interpolation, position)
            observed = Observed(space.rules, self.points[kept], column[kept], nodes, interval)
            if may_be_clipped(observed, trend):
                telling = int(np.count_nonzero(~on_threshold(observed)))
                self.is_informed &= telling == len(kept) or telling > 2 * len(space.varying)
                observed, trend = without_plateaus(observed, trend)
            self._fits.append(fit_output(observed, trend))
        own = thresholds.join(np.transpose([fit.margins for fit in self._fits]))
        foreseen = thresholds.join(np.transpose([fit.left_out for fit in self._fits]))
        self.unforeseen = self.points[kept][(own < -NEAR) & (foreseen > own / 2)]
        """The runs that are well inside the event, though the others do not foresee it."""

    def __call__(self, u: Floats) -> Floats:
        """Return the system's margin for each extent, ``(3, n)``."""
        return self.at(self.space.to_standard(u))

    def of_extent(self, extent: int, u: Floats) -> Floats:
        """Return that of one extent."""
        return self(u)[extent]

    def at(self, t: Floats) -> Floats:
        """Return those of all three at standardised points."""
        margins, stds = self._apart(t)
        return self._join(np.array([margins, margins + _BAND * stds, margins - _BAND * stds]))

    def scores(self, t: Floats) -> tuple[Floats, Floats]:
        """Return the system's margin in standard deviations, and the output that decides it."""
        margins, stds = self._apart(t)
        scores = margins / np.maximum(stds, 1 / HUGE)
        joined = self._join(scores)
        return joined, np.argmax(scores == joined[:, None], axis=1)

    def suspicion(self, t: Floats) -> Floats:
        """Return how much a run would tell of a region that the fit wrongly rules out."""
        margins, stds = self._apart(t)
        chances = special.ndtr(-margins / np.maximum(_OVERCONFIDENCE * stds, 1 / HUGE))
        is_outside = self._join(margins - _BAND * stds) > 0
        return is_outside * (stds * chances).max(axis=1)

    def covariance(self, output: int, t: Floats) -> Floats:
        """Return the covariance of one output at the points, up to a factor."""
        fit = self._fits[output]
        return fit.kriging.covariance(fit.columns(t))

    def _apart(self, t: Floats) -> tuple[Floats, Floats]:
        margins, stds = np.array([fit(t) for fit in self._fits]).transpose(1, 2, 0)
        return margins + self._ties, stds


def _trend(interpolation: Interpolation | None, position: int) -> Curve | None:
    """Return the interpolant of one output, if there is one."""
    if interpolation is None:
        return None
    polynomial = interpolation.polynomial
    evaluator = Evaluator(replace(polynomial, surpluses=polynomial.surpluses[:, [position]].real))
    return lambda t: evaluator(t)[:, 0]
