"""Surrogates of some outputs of another, or of their parts and multiples."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._surrogate import LejaSurrogate
from .._types import Floats, Integers, Values


def derive(
    surrogate: LejaSurrogate,
    positions: Integers,
    *,
    factor: Values | complex = 1.0,
    offset: Values | complex = 0.0,
    part: Callable[[Values], Values] = np.asarray,
) -> LejaSurrogate:
    """Return the surrogate of ``part(factor * f.ravel()[positions] + offset)``.

    `factor` and `offset` broadcast to the shape of `positions`, which is the new output shape.
    Error estimates are scaled by ``abs(factor)``, so they are upper bounds for a real or an
    imaginary `part`.
    """
    data, snapshot = surrogate._data, surrogate._data.snapshot
    chosen = positions.ravel()
    scale, shift = (np.broadcast_to(a, positions.shape).ravel() for a in (factor, offset))

    def values(array: Values) -> Values:
        return np.array(part(array[:, chosen] * scale + shift))

    def sizes(array: Floats) -> Floats:
        return np.where(scale == 0, 0.0, array[..., chosen]) * np.abs(scale)

    surpluses = values(snapshot.interpolant.surpluses[:1])
    surpluses = np.vstack([surpluses, part(snapshot.interpolant.surpluses[1:, chosen] * scale)])
    trace = snapshot.trace
    snapshot = replace(
        snapshot,
        interpolant=replace(snapshot.interpolant, surpluses=surpluses),
        error_estimate=sizes(snapshot.error_estimate),
        trace=replace(
            trace,
            error_estimate=sizes(trace.error_estimate),
            mean=values(trace.mean),
            std=sizes(trace.std),
        ),
        diagnosis=replace(snapshot.diagnosis, noise=sizes(snapshot.diagnosis.noise)),
    )
    names = data.output_names
    return LejaSurrogate(
        replace(
            data,
            snapshot=snapshot,
            output_shape=positions.shape,
            output_names=None if names is None else tuple(names[k] for k in chosen),
            values=values(data.values),
            check_values=values(data.check_values),
        )
    )
