"""Telling a model's noise or rounding from detail that is not yet resolved.

Surpluses that stop falling may be either. Five runs on a very short line decide: a smooth or
kinked model follows a parabola there, and what departs from it is noise.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import INNER_ROUND_OFF, Flags, Floats
from .._runs import ScaledRun, ScaledRuns
from ._interpolation import Interpolation

LINE = 5  # Three runs on a line fix the parabola, and two are left to measure the scatter.
_LENGTHS = (0.01, 0.06, 0.3)  # A line is so many deviations long, and longer if the last was level.
_MOST_LINES = 5  # This caps what a model that is hard to read may cost.

# The surpluses are read in three windows. A stall over all three earns a first line.
_WINDOWS = 5  # A window is this share of them. A shorter one is quicker to react, and erratic.
_LEAST_WINDOW = 4  # The RMS of fewer surpluses is mostly chance.
_STALLED = 0.8  # In a stall, the last window is above this share of the others.
# Short windows count only for surpluses below a small share of the standard deviation. Below its
# square, where smooth models seldom pause, two windows are enough.
_LONG_WINDOW, _SMALL = 6, 3e-3

_SUSPECT = 1 / 40  # Five runs can understate noise, so this share of the surpluses earns a line.
_REACHED = 1.7  # Surpluses within this many times the noise are nothing else.
_CONFIRMING = 2  # So many lines must be rough, since one alone may have crossed a kink.


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of each output's noise."""

    level: Floats
    """Its standard deviation where it is confirmed and limits the accuracy, else 0."""
    pooled: Floats
    """The same, with the evidence of the latest surpluses added."""
    reached: Flags
    """Whether the latest surpluses show nothing but noise."""
    is_loud: Flags
    """Whether it is more than round-off inside the model would give."""
    measured: Floats
    """What the lines show, however small beside the surpluses: 0 for none, NaN without a line."""
    next_length: float | None = None
    """The length of the line that would settle a doubt."""


def measure_noise(interpolation: Interpolation, runs: ScaledRuns) -> Noise:
    """Judge the noise from the latest surpluses and from the lines run so far."""
    round_off = interpolation.round_off
    trend = _trend(interpolation)
    if trend is None:
        zeros = np.zeros(len(round_off))
        return Noise(zeros, zeros, zeros > 0, zeros > 0, zeros + np.nan)
    recent, is_flat, is_stalled = trend

    issued = runs.of("noise")
    scatters, is_level = _read_lines(issued, interpolation)
    informative = (~is_level).sum(axis=0)
    rough = (scatters > np.maximum(_SUSPECT * recent, round_off)).sum(axis=0)
    measured = np.sqrt((scatters**2).sum(axis=0) / np.maximum(informative, 1))
    confirmed = (rough >= _CONFIRMING) & (2 * rough > informative)
    level = np.where(confirmed, measured, 0.0)
    reached = confirmed & ((recent < _REACHED * level) | is_flat)
    pooled = np.where(reached, np.sqrt((level**2 + recent**2) / 2), level)

    # A line on which the output never changed was too short to cross a rounding step.
    misses = is_level.sum(axis=0)
    unmeasured = is_stalled & (informative == 0) & (misses < len(_LENGTHS))
    unclear = (recent > round_off) & (rough > 0) & ~confirmed
    wanted, length = unmeasured | unclear, None
    if wanted.any() and len(issued) < _MOST_LINES * LINE and not any(r.is_pending for r in issued):
        length = _LENGTHS[min(int(misses[wanted].max()), len(_LENGTHS) - 1)]
    found = np.where(informative > 0, pooled * (pooled > INNER_ROUND_OFF * round_off), np.nan)
    return Noise(level, pooled, reached, level > INNER_ROUND_OFF * round_off, found, length)


def _trend(interpolation: Interpolation) -> tuple[Floats, Flags, Flags] | None:
    """Return the noise that the latest surpluses would mean, and if they are flat and stalled."""
    grid, round_off, std = interpolation.grid, interpolation.round_off, interpolation.std
    sizes = np.abs(interpolation.surpluses)
    sizes /= grid.noise_gains[:, None]  # In place: for a field this is a large array.
    rows = np.array(grid.order)
    # Terms that vanish say nothing of noise, and would fake a plateau.
    rows = rows[(sizes > round_off)[rows].any(axis=1)]
    window = max(_LEAST_WINDOW, len(rows) // _WINDOWS)
    if len(rows) <= 3 * window:
        return None
    squares = sizes[rows[-3 * window :]] ** 2
    earliest, earlier, recent = np.sqrt(squares.reshape(3, window, -1).mean(axis=1))
    is_flat = recent > _STALLED * earlier
    is_lasting = (recent > _STALLED * earliest) & (
        (window >= _LONG_WINDOW) | (recent < _SMALL * std)
    )
    is_stalled = is_flat & (recent > round_off) & (is_lasting | (recent < _SMALL**2 * std))
    return recent, is_flat, is_stalled


def _read_lines(issued: list[ScaledRun], interpolation: Interpolation) -> tuple[Floats, Flags]:
    """Return the scatter about a parabola on each line, and where a line tells nothing."""
    scatters, level, std = [], [], interpolation.std
    for start in range(0, len(issued), LINE):
        line = issued[start : start + LINE]
        runs = [run for run in line if run.is_usable]
        if len(runs) < LINE - 1 or any(run.is_pending for run in line):
            continue
        points, values = np.array([run.point for run in runs]), np.array([r.value for r in runs])
        along = np.linalg.norm(points - points[0], axis=1)
        parabola = np.vander(along / along.max(), 3)
        rest = np.linalg.qr(parabola, mode="complete")[0][:, 3:].T / np.sqrt(len(runs) - 3)
        # Taking off the interpolant removes a smooth model's cubic part, but adds its own wiggles
        # to a kinked one; noise is in both.
        scatter = np.minimum(
            np.linalg.norm(rest @ (values - values[0]), axis=0),
            np.linalg.norm(rest @ (values - interpolation(points)), axis=0),
        )
        level.append((values == values[0]).all(axis=0))
        scatters.append(np.where(level[-1], 0.0, scatter))
    shape = (len(level), len(std))
    return np.array(scatters).reshape(shape), np.array(level, dtype=bool).reshape(shape)
