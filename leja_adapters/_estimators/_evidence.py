"""What the runs show of an interpolant: its misses off the grid, and the sizes of its terms."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays import Flags, Floats
from .._polynomial import SparseGrid, distinct_terms
from .._runs import ScaledRun, ScaledRuns
from ._interpolation import Interpolation
from ._noise import Noise, measure_noise

Weights: TypeAlias = Floats | Callable[[Floats], Floats] | None
"""How much each output counts, or a function that gives this from the outputs' spreads."""

FEWEST_CHECKS = 4  # Fewer miss too much to stand for the error, and each costs a run.
_MOST_GIVEN = 3000  # More given runs would sharpen no test, and each takes a row of the basis.
_CORNER_SHARE = 0.02  # Corners stand for this share of the mass. Less would hide a far threshold.

_SIGNIFICANT = 2.0  # A surplus must pass so many deviations of the noise. Less chases noise.


class Checks:
    """Successful runs that stand for the law, then corners and cases, with the residuals there."""

    def __init__(
        self, interpolation: Interpolation, checks: list[ScaledRun], corners: list[ScaledRun]
    ) -> None:
        grid, surpluses = interpolation.grid, interpolation.surpluses
        self.runs = runs = checks + corners
        self._grid = grid
        self.count = count = len(checks)
        """How many of the runs stand for the law."""
        self.points = np.array([run.point for run in runs]).reshape(len(runs), len(grid.axes))
        values = np.array([run.value for run in runs]).reshape(-1, len(interpolation.std))
        self._basis = grid.basis(self.points) if runs else np.zeros((len(grid), 0))
        self.residuals = (values - surpluses[0]) - self._basis[1:].T @ surpluses[1:]
        """The model less the interpolant, ``(runs, m)``."""

        self.weights = weights = np.array([run.weight for run in runs])
        """They turn squared residuals into a mean square error."""
        weights[:count] /= weights[:count].sum() or 1.0
        # A corner stands for little mass, and for less where the basis, and so any error, is large.
        scaled = self._basis[grid.entered, count:] / grid.norms[grid.entered, None]
        is_case = np.array([run.purpose == "case" for run in corners], dtype=bool)
        share = _CORNER_SHARE / (int(np.sum(~is_case)) or 1)
        weights[count:] = np.where(is_case, weights[count:] / 2, share)
        weights[count:] /= np.maximum(np.mean(scaled**2, axis=0), 1.0)
        self.error: Floats = np.sqrt(weights @ np.abs(self.residuals) ** 2)
        """The RMS error that they suggest for each output; 0 without any."""

    def within(self, noise: Floats) -> Flags:
        """Say for each output whether `noise` in the values accounts for every residual."""
        return np.asarray((np.abs(self.residuals) <= self._gains[:, None] * noise).all(axis=0))

    @cached_property
    def _gains(self) -> Floats:
        """The size of each residual under unit noise in the values, the check's own included."""
        terms = self._grid.entered
        gains = np.linalg.norm(self._basis[terms] * self._grid.noise_gains[terms, None], axis=0)
        return np.hypot(gains, 1.0)


def some_of(given: list[ScaledRun]) -> list[ScaledRun]:
    """Return as many of the given runs, evenly spread, as a test of a fit needs."""
    return given[:: 1 + len(given) // _MOST_GIVEN]


class Contributions:
    """The terms of an interpolant that stand above round-off and noise, with outputs weighed."""

    def __init__(
        self, interpolation: Interpolation, noise: Noise, checks: Checks, given: Weights
    ) -> None:
        self._interpolation, grid = interpolation, interpolation.grid
        # Lucky noise must not keep drawing runs away from other outputs once it is all there is.
        multiple = np.where(noise.reached, 2 * _SIGNIFICANT, _SIGNIFICANT)
        floor = np.maximum(interpolation.round_off, multiple * noise.pooled)
        sizes = np.abs(interpolation.surpluses)
        sizes *= sizes > grid.noise_gains[:, None] * floor
        sizes *= grid.norms[:, None]
        sizes[0] = 0
        self.squares: Floats = np.square(sizes, out=sizes)
        """The squared contributions, ``(rows, m)``."""
        if grid.unordered.any():
            # Categories have no order, so terms that differ only in them share one size.
            kin = distinct_terms(np.where(grid.unordered, grid.levels > 0, grid.levels))[1]
            sums = np.zeros(sizes.shape)
            np.add.at(sums, kin, self.squares)
            self.squares = sums[kin] / np.maximum(np.bincount(kin, grid.known), 1)[kin, None]

        spread = np.maximum(interpolation.std, checks.error)
        varies = spread > interpolation.round_off
        if callable(given):
            weights, given = given(spread * varies), None
        else:
            weights = varies / np.where(varies, spread, 1.0) if given is None else given
        total = np.linalg.norm(weights * spread)
        self.weights: Floats = weights / total if total > 0 else weights
        """Factors on the outputs, under which their spreads have a root sum of squares of 1."""
        self.wanted: Flags = np.ones(len(spread), dtype=bool) if given is None else given > 0
        """Which outputs have a say in the refinement."""
        self.sizes: Floats = np.sqrt(self.squares @ self.weights**2)
        """Each row's contribution over all outputs, as a share of their spread."""
        self.resolution = self.overall(floor)
        """The change in a value that is lost in round-off or noise, on the same scale."""

    def overall(self, errors: Floats) -> float:
        """Return the errors of all outputs as one number, on the scale of `sizes`."""
        return float(np.linalg.norm(self.weights * np.where(self.weights > 0, errors, 0.0)))

    def by_level(self, j: int) -> Floats:
        """Return the largest contribution at each level of input `j`, ``(levels, m)``."""
        grid = self._interpolation.grid
        rows = np.flatnonzero(grid.entered & (grid.levels[:, j] > 0))
        levels = grid.levels[rows, j]
        largest = np.zeros((levels.max(initial=0) + 1, len(self.weights)))
        for level in np.unique(levels):
            largest[level] = self.squares[rows[levels == level]].max(axis=0)
        return np.sqrt(largest)

    @cached_property
    def outermost(self) -> Floats:
        """The root sum of squares over the outermost measured terms, ``(m,)``.

        Those are the maximal indices, and all at an input's top level: a tensor grid has just one
        maximal index, and its term is the smallest of all.
        """
        grid, measured = self._interpolation.grid, self._interpolation.measured
        tops = grid.levels[measured].max(axis=0, initial=1)
        at_top = ((grid.levels == tops) & [not axis.is_discrete for axis in grid.axes]).any(axis=1)
        return np.sqrt((grid.maximal(measured) | at_top) @ self.squares)


class Evidence(NamedTuple):
    """The interpolant, and three measurements of it. It holds until a run is added or ends."""

    interpolation: Interpolation
    checks: Checks
    noise: Noise
    terms: Contributions

    @property
    def is_exact(self) -> Flags:
        """Which outputs have been checked, and were right to round-off every time."""
        return self.checks.within(self.interpolation.round_off) & (self.checks.count > 0)


def gather_evidence(grid: SparseGrid, runs: ScaledRuns, output_weights: Weights) -> Evidence:
    """Measure a grid that has values."""
    interpolation = Interpolation(grid)
    drawn = runs.usable("check") + runs.usable("design")
    checks = Checks(interpolation, drawn, runs.usable("corner") + runs.usable("case"))
    noise = measure_noise(interpolation, runs)
    terms = Contributions(interpolation, noise, checks, output_weights)
    return Evidence(interpolation, checks, noise, terms)
