"""Telling a model's noise or rounding from detail that is not yet resolved.

Surpluses that stop falling may be either. Five runs on a very short line decide: a smooth or
kinked model follows a parabola there, and what departs from it is noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Flags, Floats, Values
from ._probes import LINE, Probes
from ._protocol import Request
from ._sparse_grid import SparseGrid

_LENGTHS = (0.01, 0.06, 0.3)
_MOST_LINES = 6
_STALLED = 0.8
_PLENTY = 250
_RELEVANT = 1 / 5
_SUSPECT = 1 / 40
"""Five runs can understate the noise badly, so this little of it earns a second look."""


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of each output's noise."""

    level: Floats
    """Its standard deviation where it is confirmed and limits the accuracy, else 0."""
    pooled: Floats
    """The same, with the evidence of the latest surpluses added."""
    reached: Flags
    """Whether the latest surpluses show nothing but noise."""
    next_length: float | None
    """The length of the line to run next, if one is needed."""

    def requests(self, probes: Probes) -> list[Request]:
        """Return the runs of that line."""
        if self.next_length is None:
            return []
        return probes.line(len(probes.issued("noise")) // LINE, self.next_length)


def measure_noise(
    grid: SparseGrid,
    surpluses: Values,
    probes: Probes,
    evaluate: Callable[[Floats], Values],
    round_off: Floats,
    std: Floats,
) -> Noise:
    """Judge the noise from the latest surpluses and from the lines run so far."""
    # Terms that vanish say nothing of noise, and would fake a plateau.
    sizes = np.abs(surpluses) / grid.noise_gains[:, None]
    rows = np.array(grid.order)
    rows = rows[(sizes[rows] > round_off).any(axis=1)]
    window = max(4, len(rows) // 5)
    if len(rows) <= 3 * window:
        return Noise(np.zeros_like(std), np.zeros_like(std), np.zeros(len(std), dtype=bool), None)
    squares = sizes[rows[-3 * window :]] ** 2
    earliest, earlier, recent = np.sqrt(squares.reshape(3, window, -1).mean(axis=1))
    unresolved = recent > round_off
    stalled = unresolved & (recent > _STALLED * earlier)
    if len(rows) < _PLENTY:
        # Large surpluses often pause early on, when five runs are a real cost: wait a little.
        is_long = (recent > _STALLED * earliest) & ((window > 5) | (recent < 3e-3 * std))
        stalled &= is_long | (recent < 1e-5 * std)

    scatters, level_lines = _read_lines(probes, evaluate, std)
    informative = (~level_lines).sum(axis=0)
    rough = (scatters > np.maximum(_SUSPECT * recent, round_off)).sum(axis=0)
    pooled = np.sqrt((scatters**2).sum(axis=0) / np.maximum(informative, 1))
    confirmed = (rough >= 2) & (2 * rough > informative) & (pooled > _RELEVANT * recent)

    issued = probes.issued("noise")
    unmeasured = stalled & (informative == 0)
    doubtful = unresolved & (rough > 0) & ~confirmed
    doubtful &= (pooled > _RELEVANT * recent) & (informative < 3) | stalled & (informative < 4)
    length = None
    if len(issued) < _MOST_LINES * LINE and not any(probe.pending for probe in issued):
        # A line on which the output never changed was too short to cross a rounding step.
        misses = level_lines.sum(axis=0)
        wanted = (unmeasured & (misses < len(_LENGTHS))) | doubtful
        if wanted.any():
            length = _LENGTHS[min(int(misses[wanted].max()), len(_LENGTHS) - 1)]
    level = np.where(confirmed, pooled, 0.0)
    reached = confirmed & ((recent < 1.7 * level) | (recent > _STALLED * earlier))
    return Noise(
        level, np.where(reached, np.sqrt((level**2 + recent**2) / 2), level), reached, length
    )


def _read_lines(
    probes: Probes, evaluate: Callable[[Floats], Values], std: Floats
) -> tuple[Floats, Flags]:
    """Return the scatter about a parabola on each line, and where the output was level."""
    issued = probes.issued("noise")
    scatters, level = [], []
    for start in range(0, len(issued), LINE):
        line = issued[start : start + LINE]
        runs = [probe for probe in line if probe.value is not None]
        if len(runs) < LINE - 1 or any(probe.pending for probe in line):
            continue
        points = np.array([probe.request.point for probe in runs])
        values = np.array([probe.value for probe in runs])
        along = np.linalg.norm(points - points[0], axis=1)
        parabola = np.vander(along / along.max(), 3)
        rest = np.linalg.qr(parabola, mode="complete")[0][:, 3:].T / np.sqrt(len(runs) - 3)
        # Taking off the interpolant removes a smooth model's cubic part, but adds its own wiggles
        # to a kinked one; noise is in both.
        scatter = np.minimum(
            np.linalg.norm(rest @ (values - values[0]), axis=0),
            np.linalg.norm(rest @ (values - evaluate(points)), axis=0),
        )
        # A long line that finds steps as large as the output's spread has found a jump.
        is_long = np.abs(points[-1] - points[0]).max() > 4 * _LENGTHS[0]
        level.append((values == values[0]).all(axis=0) | (is_long & (scatter > 0.1 * std)))
        scatters.append(np.where(level[-1], 0.0, scatter))
    shape = (len(level), len(std))
    return np.array(scatters).reshape(shape), np.array(level, dtype=bool).reshape(shape)
