"""Fixed sets of points in the unit cube, and their places under the laws of the inputs."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Floats, Integers
from ._rule import Rule

SOBOL_BITS = 30
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


def sobol_blocks(shift: Integers, size: int, first: int = 0) -> Iterator[Floats]:
    """Yield blocks of `size` points of a Sobol' sequence, from block number `first` on.

    The digits of each coordinate are flipped by those of `shift`, ``(d,)``. Unlike SciPy's own
    scrambling, that is the same in every release.
    """
    from scipy.stats import qmc  # It is slow to import, and many uses never need it.

    engine = qmc.Sobol(len(shift), scramble=False, bits=SOBOL_BITS)
    if first:
        engine.fast_forward(first * size)
    while True:
        digits = (engine.random(size) * 2**SOBOL_BITS).astype(np.int64)
        yield ((digits ^ shift) + 0.5) / 2**SOBOL_BITS


def latin_hypercube(n: int, d: int, random: np.random.RandomState) -> Floats:
    """Return `n` points with one in each of `n` equal slices of every coordinate, ``(n, d)``."""
    slices = np.argsort(random.uniform(size=(n, d)), axis=0)
    return (slices + random.uniform(size=(n, d))) / n


def sign_patterns(columns: Integers) -> Integers:
    """Return four rows of signs. With their negatives, they put two inputs into all quadrants.

    That holds for any two inputs whose `columns` differ modulo 4.
    """
    return _SIGNS[:, columns % len(_SIGNS)]


def quantiles_at(rules: Sequence[Rule], levels: Floats) -> Floats:
    """Return the standardised points with each input at these quantile `levels`, ``(n, d)``."""
    return np.column_stack([rule.measure.quantile(levels[:, j]) for j, rule in enumerate(rules)])


def snapped(rules: Sequence[Rule], points: Floats) -> Floats:
    """Return the nearest standardised points at which the model can be run."""
    rows = (zip(rules, row, strict=True) for row in points.tolist())
    return np.array([[rule.snap(t) for rule, t in row] for row in rows]).reshape(points.shape)


def coordinates_of(rules: Sequence[Rule], points: Floats) -> tuple[Floats, Integers]:
    """Return the `Rule.coordinates` of all inputs side by side, and the input of each column."""
    if not any(rule.is_unordered for rule in rules):
        return points, np.arange(len(rules))
    parts = [rule.coordinates(column) for rule, column in zip(rules, points.T, strict=True)]
    return np.hstack(parts), np.repeat(np.arange(len(rules)), [part.shape[1] for part in parts])


def with_cases(rules: Sequence[Rule], points: Floats, seen: Floats, least_mass: float) -> Floats:
    """Return some of the `points`, changed so that they hold each case that `seen` lacks.

    All inputs take their cases at the same points, so the longest list sets their number.
    """
    missing = [np.setdiff1d(rule.cases(least_mass)[0], seen[:, j]) for j, rule in enumerate(rules)]
    result = np.resize(points, (max(map(len, missing)), len(rules)))
    for j, atoms in enumerate(missing):
        result[: len(atoms), j] = atoms
    return result
