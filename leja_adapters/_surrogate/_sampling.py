"""Statistics from samples of the surrogate, drawn in blocks so that memory stays flat."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import BLOCK_ENTRIES, Floats, Values, as_numbers, blocks
from .._inputs import JointLaw
from .._polynomial import SOBOL_BITS, Evaluator, NewtonPolynomial, sobol_blocks
from .._progress import paced
from .._schema import Schema, by_output, option_setting
from .._warnings import AccuracyWarning, warn


def as_generator(rng: Any) -> np.random.Generator:
    """Return the argument ``rng`` as a generator."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, got {rng!r}."
        ) from None


def as_levels(q: object) -> Floats:
    """Return the argument ``q`` as an array of quantile levels."""
    levels = as_numbers("q", q)
    valid = (levels >= 0) & (levels <= 1)
    if not valid.all():
        raise ValueError(f"q must be from 0 to 1 (not a percentage), got {levels[~valid][0]}.")
    return levels


def as_event(below: object, above: object, schema: Schema) -> tuple[Floats, Floats]:
    """Return the lower and the upper end of the event for each flattened output."""
    if below is None and above is None:
        raise TypeError("probability() needs a threshold: pass below=, above= or both.")
    low = _as_threshold("above", above, -np.inf, schema)
    high = _as_threshold("below", below, np.inf, schema)
    if below is not None and above is not None and np.any(low >= high):
        k = np.argmax(low >= high)
        raise ValueError(
            f"No value is both above {low[k]} and below {high[k]}. For the two tails, add the "
            "probabilities of two calls."
        )
    return low, high


def _as_threshold(name: str, value: object, default: float, schema: Schema) -> Floats:
    shape = schema.output_shape
    if (named := option_setting(value, name)) is not None:
        try:
            value = by_output(named, schema.output_names, shape, name)
        except ValueError as error:
            raise ValueError(
                f"{error} For one probability of some outputs together, pass an Event, as in "
                f"probability(Event({name}={{...}}, system='all'))."
            ) from None
    threshold = as_numbers(name, default if value is None else value)
    if np.isnan(threshold).any():
        raise ValueError(f"{name} must not be NaN, got {value!r}.")
    try:
        return np.broadcast_to(threshold, shape).ravel()
    except ValueError:
        raise ValueError(
            f"{name} must be a number or broadcast to the output's shape {shape}, "
            f"got shape {threshold.shape}. Call once for each threshold."
        ) from None


def default_count(polynomial: NewtonPolynomial) -> int:
    """Return how many Sobol' points take a few seconds at most: 2**20, or down to 2**14."""
    (terms, m), d = polynomial.surpluses.shape, polynomial.indices.shape[1]
    nanoseconds = 50 * d + terms * (1 + m / 20) + 30 * m
    return 2 ** int(np.clip(np.log2(3e9 / nanoseconds), 14, 20))


def paced_blocks(n: int, size: int) -> Iterator[slice]:
    """Cut ``range(n)`` into slices of at most `size`, with a bar if their work takes long."""
    return paced(blocks(n, size), -(-n // max(size, 1)))


def random_values(
    law: JointLaw, evaluator: Evaluator, n: int, rng: np.random.Generator
) -> Iterator[tuple[slice, Floats, Values]]:
    """Yield `n` independent draws of the inputs and the values there, block by block."""
    for block in paced_blocks(n, block_size(law, evaluator)):
        t = law.sample(block.stop - block.start, rng)
        yield block, t, evaluator(t)


def sobol_values(
    law: JointLaw, evaluator: Evaluator, n: int, seed: int
) -> Iterator[tuple[slice, Floats, Values]]:
    """Yield the first `n` points of a Sobol' sequence and the values there, block by block."""
    shift = np.random.default_rng(seed).integers(2**SOBOL_BITS, size=law.dimension)
    size = min(block_size(law, evaluator), 1 << (n - 1).bit_length())
    for block, levels in zip(paced_blocks(n, size), sobol_blocks(shift, size), strict=False):
        t = law.from_uniform(levels[: block.stop - block.start])
        yield block, t, evaluator(t)


def quantiles(law: JointLaw, polynomial: NewtonPolynomial, q: Floats, n: int, seed: int) -> Floats:
    """Return the quantiles `q`, ``(k,)``, of every output as ``(k, m)``."""
    tails = np.minimum(q, 1 - q)
    tail = tails[tails > 0].min(initial=np.inf)
    if n * tail < 10:
        warn(
            f"A sample of {n:,} points cannot resolve a quantile with {tail:.2g} of the mass "
            f"beyond it. Pass n={100 / tail:.0e} or more, or use probability().",
            AccuracyWarning,
        )
    m = polynomial.surpluses.shape[1]
    result = np.empty((len(q), m))
    # An order statistic needs all n values at once, so the outputs take turns at the same points.
    for outputs in paced_blocks(m, 4 * BLOCK_ENTRIES // n):
        evaluator = Evaluator(replace(polynomial, surpluses=polynomial.surpluses[:, outputs]))
        held = np.empty((outputs.stop - outputs.start, n))
        for block, _, values in sobol_values(law, evaluator, n, seed):
            held[:, block] = values.T
        held.sort(axis=1)
        result[:, outputs] = held[:, np.clip(np.ceil(q * n).astype(int) - 1, 0, n - 1)].T
    return result


def block_size(law: JointLaw, evaluator: Evaluator) -> int:
    """Return a power of two, which keeps each block of Sobol' points balanced."""
    size = min(BLOCK_ENTRIES // 4 // law.dimension, BLOCK_ENTRIES // evaluator.surpluses.shape[1])
    return 1 << (int(np.clip(size, 1, 2**16)).bit_length() - 1)
