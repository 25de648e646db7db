"""What the runs so far show: moments, the terms above round-off and noise, and the checks."""

from functools import cached_property

import numpy as np

from .._types import Flags, Floats, Values
from ._continuation import continue_over_holes
from ._interpolant import apply_upper
from ._noise import Noise, measure_noise
from ._probes import Probe, Probes
from ._sparse_grid import SparseGrid

_ROUND_OFF = 8 * np.finfo(float).eps
_SIGNIFICANT = 2.0
"""A surplus counts if it is this many standard deviations above the noise."""
_LONG_AXIS = 15
_SLOW_SPAN = 0.03
_ALIASING = 4.0
"""An interpolant's squared error over that of the best polynomial, roughly."""
_CORNER_SHARE = 0.02


class Assessment:
    """One reading of a grid that has values, and of its probes. It holds until either changes.

    Arrays have shape ``(m,)`` for the m outputs unless they say otherwise.
    """

    def __init__(self, grid: SparseGrid, probes: Probes, output_weights: Floats | None) -> None:
        self.grid, self.probes = grid, probes
        self._given_weights = output_weights
        self.continuation = continue_over_holes(grid) if grid.holes else None
        self.surpluses, coefficients = grid.surpluses, grid.coefficients
        if self.continuation is not None:
            self.surpluses = self.continuation.apply(grid.surpluses)
            coefficients = apply_upper(grid.levels, grid.projection_matrices(), self.surpluses)
        self._coefficients = coefficients
        self.mean: Values = coefficients[0].copy()
        parts = [coefficients[1:].real, *([coefficients[1:].imag] * np.iscomplexobj(coefficients))]
        self.std: Floats = np.sqrt(sum(np.einsum("im,im->m", part, part) for part in parts))
        self.round_off: Floats = _ROUND_OFF * grid.magnitude
        """The rounding error to expect in one value."""

    @cached_property
    def noise(self) -> Noise:
        """The noise of the model."""
        return measure_noise(
            self.grid, self.surpluses, self.probes, self.evaluate, self.round_off, self.std
        )

    @cached_property
    def squares(self) -> Floats:
        """The squares of |s_i| ||L_i||, ``(rows, m)``; 0 where within round-off or noise."""
        sizes = np.abs(self.surpluses)
        sizes *= sizes > self.grid.noise_gains[:, None] * self._floor
        sizes *= self.grid.norms[:, None]
        sizes[0] = 0
        return np.square(sizes, out=sizes)

    @cached_property
    def resolution(self) -> float:
        """The change in a value that is lost in round-off or noise, on the scale of `sizes`."""
        return float(np.linalg.norm(self.weights * self._floor))

    @cached_property
    def is_loud(self) -> Flags:
        """Which outputs have noise beyond what round-off inside the model would give."""
        return self.noise.level > 100 * self.round_off

    @cached_property
    def edge_error(self) -> Floats:
        """The root sum of squares of the contributions of the outermost measured terms.

        Those are the maximal indices, and all at an input's top level: a tensor grid has just one
        maximal index, and its term is the smallest of all.
        """
        levels = self.grid.levels
        tops = levels[self.measured].max(axis=0, initial=1)
        is_open = [not axis.rule.measure.discrete for axis in self.grid.axes]
        at_top = ((levels == tops) & is_open).any(axis=1)
        return np.sqrt((self.grid.maximal(self.measured) | at_top) @ self.squares)

    @cached_property
    def slow_error(self) -> Floats:
        """What the levels to come hold, in inputs whose contributions fall slowly.

        There the next terms are a small and erratic part of the error, so the last two doublings
        of the level are compared, and their series is summed.
        """
        remainder = np.zeros(len(self.std))
        for j, axis in enumerate(self.grid.axes):
            if axis.used < _LONG_AXIS or axis.rule.measure.discrete:
                continue
            place = self.grid.levels[:, j] / (axis.used - 1)
            spans = np.array([place > 0.75, place > 0.5, (place > 0.25) & (place <= 0.5)])
            last, late, early = spans @ self._energies
            ratio = np.minimum(late / np.where(early > 0, early, np.inf), 0.5)
            is_slow = (ratio > _SLOW_SPAN) & (last > _SLOW_SPAN**2 * late)
            remainder += np.where(is_slow, _ALIASING * late * ratio / (1 - ratio), 0.0)
        return np.sqrt(remainder)

    @cached_property
    def measured(self) -> Flags:
        """Which rows have a surplus that the model, not the filling of holes, has set."""
        measured = self.grid.known
        if self.continuation is not None:
            measured[self.continuation.spent] = False
        return measured

    @cached_property
    def wanted(self) -> Flags:
        """Which outputs have a say in the refinement."""
        if self._given_weights is None:
            return np.ones(len(self.std), dtype=bool)
        return self._given_weights > 0

    @cached_property
    def weights(self) -> Floats:
        """Factors on the outputs, under which their spreads have a root sum of squares of 1."""
        spread = np.maximum(self.std, self.check_error)
        varies = spread > self.round_off
        if self._given_weights is None:
            weights = varies / np.where(varies, spread, 1.0)
        else:
            weights = self._given_weights
        total = np.linalg.norm(weights * spread)
        return weights / total if total > 0 else weights

    @cached_property
    def sizes(self) -> Floats:
        """Each row's contribution over all outputs, as a share of their spread, ``(rows,)``."""
        return np.sqrt(self.squares @ self.weights**2)

    @cached_property
    def checks(self) -> list[Probe]:
        """The successful checks, then the successful corners."""
        return self.probes.finished("check") + self.probes.finished("corner")

    @cached_property
    def check_count(self) -> int:
        """How many of `checks` are no corners."""
        return len(self.probes.finished("check"))

    @cached_property
    def check_points(self) -> Floats:
        """Where `checks` lie, ``(checks, d)``."""
        points = [probe.request.point for probe in self.checks]
        return np.array(points).reshape(len(points), len(self.grid.axes))

    @cached_property
    def residuals(self) -> Values:
        """The model less the interpolant at `checks`, ``(checks, m)``."""
        return self.residuals_of(self.surpluses)

    @cached_property
    def check_weights(self) -> Floats:
        """Weights that turn squared residuals into a mean square error, ``(checks,)``."""
        count = self.check_count
        weights = np.array([probe.weight for probe in self.checks])
        weights[:count] /= weights[:count].sum() or 1.0
        # A corner stands for little mass, and for less where the basis, and so any error, is large.
        terms = self.grid.entered
        scaled = self._basis[terms, count:] / self.grid.norms[terms, None]
        weights[count:] = _CORNER_SHARE / (len(weights) - count or 1)
        weights[count:] /= np.maximum(np.mean(scaled**2, axis=0), 1.0)
        return weights

    @cached_property
    def check_error(self) -> Floats:
        """The RMS error that the checks suggest; 0 without any."""
        return np.sqrt(self.check_weights @ np.abs(self.residuals) ** 2)

    def checks_within(self, noise: Floats) -> Flags:
        """Say for each output whether `noise` in the values accounts for every residual."""
        within = np.abs(self.residuals) <= self._check_gains[:, None] * noise
        return np.asarray(within.all(axis=0))

    def evaluate(self, points: Floats) -> Values:
        """Return the interpolant at the points, ``(points, m)``."""
        return self.grid.basis(points).T @ self.surpluses

    def residuals_of(self, surpluses: Values) -> Values:
        """Return the residuals at `checks` of an interpolant with other surpluses."""
        values = np.array([probe.value for probe in self.checks]).reshape(-1, len(self.std))
        return (values - surpluses[0]) - self._basis[1:].T @ surpluses[1:]

    @cached_property
    def _check_gains(self) -> Floats:
        """The size of each residual under unit noise in the values, the check's own included."""
        terms = self.grid.entered
        gains = np.linalg.norm(self._basis[terms] * self.grid.noise_gains[terms, None], axis=0)
        return np.hypot(gains, 1.0)

    @cached_property
    def _energies(self) -> Floats:
        """The squared orthonormal coefficients, which unlike `squares` add up to a variance."""
        return np.abs(self._coefficients) ** 2 * (self.squares > 0)

    @cached_property
    def _floor(self) -> Floats:
        # Lucky noise must not keep drawing runs away from other outputs once it is all there is.
        multiple = np.where(self.noise.reached, 2 * _SIGNIFICANT, _SIGNIFICANT)
        return np.maximum(self.round_off, multiple * self.noise.pooled)

    @cached_property
    def _basis(self) -> Floats:
        if not self.checks:
            return np.zeros((len(self.grid), 0))
        return self.grid.basis(self.check_points)
