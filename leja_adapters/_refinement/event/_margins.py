"""What the runs say of an event's margins, each fitted apart, and of the system that joins them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._arrays import root_sum_squares
from ..._estimators import Interpolation, Run
from ..._grid import Evaluator
from ..._types import Floats
from ._limits import Limits, margin_of
from ._rivals import NEAR, Curve, Observed, fit_output, spread_of
from ._space import NormalSpace

EXPECTED, LEAST, GREATEST = range(3)
"""The extents of the event: by the mean, and with the margins raised and lowered by their band."""
_BAND = 2.0  # Standard deviations to either side. More cover more often, and cost runs.
_OVERCONFIDENCE = 3.0  # What the deviations may be too small by, far from the limit state.
_SEPARATE_OUTPUTS = 12  # Each costs a fit. Of more, only the system's margin is fitted.
_MOST_RUNS = 400  # A fit costs their cube. Those far from the limit state are left out first,
_INSIDE = 0.25  # but no probe of the tails, and the distance of a run in the event counts less.
_SLOPE = 0.5  # The first guess at the squared slopes' sum. Runs in the tails are far apart.
_EVEN_SHARE = 0.3  # Of that sum. An input that is idle at the centre may matter in a tail.
_TIED_SHARE = 0.2  # Of the runs. Fewer lie exactly on a threshold by symmetry, as in a product.
_ABSURD = 10.0  # Times every other margin. A round or repeated value so large is a stand-in.
_LEAST_STD = 1e-50  # Keeps a ratio finite where a fit is exact.
_TIE = 1e-4  # Of the spread. It decides where discrete inputs put an output on its threshold.


class Margins:
    """The margins of an event at any point, in spreads of each output. They are negative in it.

    `runs` have values. `interpolation` is that of their grid, if there is one.
    """

    def __init__(
        self,
        space: NormalSpace,
        limits: Limits,
        runs: Sequence[Run],
        interpolation: Interpolation | None,
    ) -> None:
        self.space, self._join = space, limits.join
        runs = sorted(runs, key=lambda run: run.row is None)
        values = limits.select(np.array([run.value for run in runs]))
        margins, ends = limits.margins(values), np.column_stack([limits.low, limits.high])
        self.points, self.inside = np.array([run.point for run in runs]), limits.join(margins) < 0
        """The points of the runs, and which of them are in the event."""
        joined = limits.join(margins / [spread_of(column) for column in values.T])
        if len(limits.outputs) > _SEPARATE_OUTPUTS:
            values, ends, interpolation = joined[:, None], np.array([[-np.inf, 0.0]]), None
        remoteness = np.maximum(joined, -_INSIDE * joined) * [run.origin != "tail" for run in runs]
        kept = np.sort(np.argsort(remoteness, kind="stable")[:_MOST_RUNS])
        nodes = sum(runs[k].row is not None for k in kept)
        self._ties = _TIE * bool(space.discrete) * np.where(limits.is_closed, -1, 1)[: len(ends)]
        self._fits = []
        for position, column, interval in zip(limits.outputs, values.T, ends, strict=False):
            trend, slopes = _trend(space, interpolation, position)
            observed = Observed(self.points[kept], column[kept], nodes, interval, slopes)
            if not space.discrete and (stepped := _as_a_step(observed)):
                observed, trend = stepped, None
            self._fits.append(fit_output(observed, trend))
        own = limits.join(np.transpose([fit.margins for fit in self._fits]))
        foreseen = limits.join(np.transpose([fit.left_out for fit in self._fits]))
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
        scores = margins / np.maximum(stds, _LEAST_STD)
        joined = self._join(scores)
        return joined, np.argmax(scores == joined[:, None], axis=1)

    def suspicion(self, t: Floats) -> Floats:
        """Return how much a run would tell of a region that the fit wrongly rules out."""
        margins, stds = self._apart(t)
        chances = special.ndtr(-margins / np.maximum(_OVERCONFIDENCE * stds, _LEAST_STD))
        is_outside = self._join(margins - _BAND * stds) > 0
        return is_outside * (stds * chances).max(axis=1)

    def covariance(self, output: int, t: Floats) -> Floats:
        """Return the covariance of one output at the points, up to a factor."""
        return self._fits[output].kriging.covariance(t)

    def _apart(self, t: Floats) -> tuple[Floats, Floats]:
        margins, stds = np.array([fit(t) for fit in self._fits]).transpose(1, 2, 0)
        return margins + self._ties, stds


def _as_a_step(runs: Observed) -> Observed | None:
    """Move a plateau to a typical margin, if it lies on the threshold or absurdly far from it.

    The first is an overflow that is mostly 0, and the second a stand-in such as -1e30.
    """
    margins = margin_of(runs.values, *runs.ends)
    sizes = np.abs(margins)
    is_moved = sizes <= np.spacing(np.abs(runs.values))
    is_moved &= np.count_nonzero(is_moved) >= _TIED_SHARE * len(sizes) + 1
    is_top, top = sizes == sizes.max(), runs.values[sizes.argmax()]
    is_made_up = is_top.sum() > 1 or float(f"{top:.6g}") == top
    if is_made_up and 0 < _ABSURD * sizes[~is_top].max(initial=0.0) < sizes.max():
        is_moved |= is_top
    if not is_moved.any():
        return None
    step = 1.0 if is_moved.all() else np.median(sizes[~is_moved])
    moved = np.where(is_moved, np.where(margins < 0, -step, step), margins)
    return runs._replace(values=moved, ends=np.array([-np.inf, 0.0]))


def _trend(
    space: NormalSpace, interpolation: Interpolation | None, position: int
) -> tuple[Curve | None, Floats]:
    """Return the interpolant of one output, and a guess at the squared slope in each input."""
    even = np.full(space.dimension, _SLOPE / space.dimension)
    if interpolation is None:
        return None, even
    grid, sizes = interpolation.grid, np.abs(interpolation.coefficients[1:, position, None])
    shares = (sizes[:, 0] / (root_sum_squares(sizes)[0] or 1.0)) ** 2 @ (grid.levels[1:] > 0)
    surpluses = interpolation.surpluses[grid.entered, position, None].real
    evaluator = Evaluator(grid.polynomial(surpluses))
    return lambda t: evaluator(t)[:, 0], _EVEN_SHARE * even + (1 - _EVEN_SHARE) * _SLOPE * shares
