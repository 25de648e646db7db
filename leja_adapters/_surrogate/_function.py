"""The surrogate as a function of the physical inputs: values, derivatives and their errors."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import (
    ROUND_OFF,
    Floats,
    Values,
    blocks,
    check_size,
    is_absent,
    root_sum_squares,
    shaped,
)
from .._estimators import ErrorDraws, PointwiseError, error_draws
from .._inputs import JointLaw
from .._polynomial import Differentiator, Evaluator, rules_of
from .._schema import Points, Schema, read_points, read_results
from ._content import SurrogateData
from ._far_points import FarPoints
from ._presence import partial_outputs, unfitted_outputs
from ._results import Validation


class PhysicalFunction:
    """A polynomial in the standardised variables, behind the map of the inputs."""

    def __init__(self, data: SurrogateData) -> None:
        self.evaluator = Evaluator(data.fit.polynomial)
        self._data, self._law = data, data.law
        self._output_shape, self._m = data.schema.output_shape, data.fit.values.shape[1]
        self.far_points = FarPoints(data, self._at, self._errors)

    @cached_property
    def _differentiator(self) -> Differentiator:
        return Differentiator(self.evaluator, self._law.dimension)

    @cached_property
    def error_shape(self) -> PointwiseError:
        """The standard error over the estimate, as a function of standardised points."""
        return PointwiseError(self.draws)

    @cached_property
    def draws(self) -> ErrorDraws:
        """Polynomials that the error may look like."""
        fit, origin = self._data.fit, self._data.derivation
        draws = error_draws(rules_of(self._law), fit, is_noisy=bool(fit.notable_noise.any()))
        return draws if origin is None else draws._replace(even_share=origin.even_share)

    def values(self, x: ArrayLike) -> Values:
        """Return ``(n, *output_shape)``, without the first axis for a single point."""
        return self._apply(x, 0)

    def gradient(self, x: ArrayLike) -> Values:
        """Return ``(n, *output_shape, d)``, likewise."""
        return self._apply(x, 1)

    def hessian(self, x: ArrayLike) -> Values:
        """Return ``(n, *output_shape, d, d)``, likewise."""
        return self._apply(x, 2)

    def error(self, x: ArrayLike) -> Floats:
        """Return the standard error of the values, in their shape."""
        write, real = self._write_errors, np.dtype(float)
        errors = at_physical_points(self._law, self._data.schema, real, x, 0, write)
        return errors + np.where(np.isinf(self._data.fit.error), np.inf, 0.0).reshape(
            self._output_shape
        )

    def read_runs(self, x: ArrayLike, y: Any) -> tuple[Floats, Values]:
        """Return test runs as points ``(n, d)`` and values ``(n, m)``, NaN where absent."""
        points = read_points(x, self._data.schema)
        if not (n := len(points.values)):
            raise ValueError("x holds no points. Validation needs at least one.")
        truth = read_results(y, points, self._data.schema, ("x", "y")).values.reshape(n, -1)
        are_absent = is_absent(truth) | np.isnan(truth) & partial_outputs(self._data)
        bad = np.flatnonzero(~(np.isfinite(truth) | are_absent).all(axis=1))
        if len(bad):
            raise ValueError(
                f"y must be finite, but is not in {len(bad):,} of {n:,} rows, first in row "
                f"{bad[0]}. Leave failed runs out of x and y."
            )
        return points.values, truth

    def validate(self, x: ArrayLike, y: Any) -> Validation:
        """Compare the values at `x` with `y`."""
        points, truth = self.read_runs(x, y)
        n, shape = len(points), self._output_shape
        exists = ~np.isnan(truth) & ~unfitted_outputs(self._data)
        truth, counts = np.where(exists, truth, 0.0), np.maximum(exists.sum(axis=0), 1)
        errors = (self._apply(Points(points), 0).reshape(n, self._m) - truth) * exists
        rms = root_sum_squares(errors) / np.sqrt(counts)
        magnitude = np.abs(truth).max(axis=0)
        spread = root_sum_squares((truth - truth.sum(axis=0) / counts) * exists) / np.sqrt(counts)
        scale = np.where(spread > ROUND_OFF * magnitude, spread, magnitude)
        relative = np.divide(rms, scale, out=np.where(rms > 0, np.inf, 0.0), where=scale > 0)
        largest = np.abs(errors).max(axis=0)
        figures = np.where(exists.any(axis=0), [rms, relative, largest], np.nan)
        return Validation(
            shaped(figures[0], shape), shaped(figures[1], shape), shaped(figures[2], shape), n
        )

    def _apply(self, x: Any, order: int) -> Values:
        write = partial(self._write, order)
        return at_physical_points(
            self._law, self._data.schema, self.evaluator.dtype, x, order, write
        )

    def _write(self, order: int, x: Floats, out: Values) -> None:
        """Fill `out` with the polynomial's result, and take that to the outputs' own units."""
        self.far_points.write(order, x, out)
        self._data.scale.convert(out, order, lambda lower: self.far_points.quietly(lower, x))

    def _write_errors(self, x: Floats, out: Floats) -> None:
        self.far_points.write_errors(x, out)
        out[...] = self._data.scale.spread(lambda: self.far_points.quietly(0, x), out)

    def _at(self, order: int, x: Floats, t: Floats, out: Values | None = None) -> Values:
        """Return the polynomial's values or its derivatives by x, in `out` if that is given."""
        if not order:
            return self.evaluator(t, out)
        first = self._differentiator.gradient(t)
        if order == 1:
            result = self._law.pull_gradient(x, t, first)
        else:
            result = self._law.pull_hessian(x, t, first, self._differentiator.hessian(t))
        if out is not None:
            out[...] = result
        return result

    def _errors(self, t: Floats) -> Floats:
        """Return the polynomial's standard error; with the std in place of an unknown estimate."""
        data = self._data
        estimate = np.where(np.isinf(data.fit.error), data.fit.std, data.fit.error)
        size = np.hypot(np.abs(data.fit.mean), data.fit.std)
        return np.maximum(self.error_shape(t) * estimate, np.minimum(ROUND_OFF * size, estimate))


def at_physical_points(
    law: JointLaw,
    schema: Schema,
    dtype: np.dtype,
    x: ArrayLike,
    order: int,
    write: Callable[[Floats, Values], object],
) -> Values:
    """Check the user's `x`, and return values or derivatives of this `order` in their shape.

    `write` takes a block of physical points, and the array to fill.
    """
    points, single, _ = read_points(x, schema)
    output_shape = schema.output_shape
    (n, d), m = points.shape, math.prod(output_shape)
    shape = (n, *output_shape, *[d] * order)
    check_size("The result", shape, "Pass fewer points at a time.")
    result = np.empty((n, m, *[d] * order), dtype=dtype)
    for block in blocks(n, min(2**19 // d, 2**23 // (m * d**order))):
        with np.errstate(over="ignore", invalid="ignore"):  # reported below, with the input
            write(points[block], result[block])
        if not np.isfinite(result[block]).all():
            is_finite = np.isfinite(result[block]).reshape(block.stop - block.start, -1)
            row = int(np.argmin(is_finite.all(axis=1)))
            j = int(np.argmax(np.abs(law.to_standard(points[block][[row]]))))
            raise ValueError(
                f"The result overflows in row {block.start + row} of x, where input "
                f"{law.names[j]!r} is {points[block][row, j]:.6g}. The surrogate holds only where "
                "the input law has its mass."
            )
    return result.reshape(shape)[0] if single else result.reshape(shape)
