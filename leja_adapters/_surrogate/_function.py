"""The surrogate as a function of the physical inputs: values, derivatives and their errors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats, Values
from ._arrays import as_numbers, as_points, blocks, check_size, root_sum_squares, shaped
from ._data import SurrogateData
from ._derivatives import Differentiator
from ._evaluation import Evaluator
from ._results import Validation
from ._sobol import ROUND_OFF


class PhysicalFunction:
    """Checks the user's points, maps them block by block, and gives results their shapes."""

    def __init__(self, data: SurrogateData) -> None:
        self._law, self._output_shape = data.law, data.output_shape
        self._m = data.snapshot.interpolant.surpluses.shape[1]
        self.evaluator = Evaluator(data.snapshot.interpolant)

    @cached_property
    def _differentiator(self) -> Differentiator:
        return Differentiator(self.evaluator, self._law.dimension)

    def values(self, x: ArrayLike) -> Values:
        """Return ``(n, *output_shape)``, without the first axis for a single point."""
        return self._apply(x, 0, self._write_values)

    def gradient(self, x: ArrayLike) -> Values:
        """Return ``(n, *output_shape, d)``, likewise."""
        return self._apply(x, 1, self._write_gradient)

    def hessian(self, x: ArrayLike) -> Values:
        """Return ``(n, *output_shape, d, d)``, likewise."""
        return self._apply(x, 2, self._write_hessian)

    def validate(self, x: ArrayLike, y: ArrayLike) -> Validation:
        """Compare the values at `x` with `y`."""
        points, single = as_points(x, self._law.names)
        n, shape = len(points), self._output_shape
        if not n:
            raise ValueError("x holds no points. Validation needs at least one.")
        truth = as_numbers("y", y, real=False)
        # One output comes as a column from OpenTURNS and as a vector from NumPy code.
        allowed = [(n, *shape), *[shape] * single, *[(n,), (n, 1)] * (self._m == 1)]
        if truth.shape not in allowed:
            hint = " It looks transposed: pass y.T." if truth.shape[::-1] == allowed[0] else ""
            raise ValueError(
                f"y must have shape {allowed[0]}, one row for each point of x; "
                f"got shape {truth.shape}.{hint}"
            )
        truth = truth.reshape(n, self._m)
        bad = np.flatnonzero(~np.isfinite(truth).all(axis=1))
        if len(bad):
            raise ValueError(
                f"y must be finite, but is not in {len(bad):,} of {n:,} rows, first in row "
                f"{bad[0]}. Leave failed runs out of x and y."
            )
        errors = self.values(points).reshape(n, self._m) - truth
        rms = root_sum_squares(errors) / np.sqrt(n)
        magnitude = np.abs(truth).max(axis=0)
        spread = root_sum_squares(truth - truth.mean(axis=0)) / np.sqrt(n)
        scale = np.where(spread > ROUND_OFF * magnitude, spread, magnitude)
        relative = np.divide(rms, scale, out=np.where(rms > 0, np.inf, 0.0), where=scale > 0)
        largest = np.abs(errors).max(axis=0)
        return Validation(shaped(rms, shape), shaped(relative, shape), shaped(largest, shape), n)

    def _apply(
        self, x: ArrayLike, order: int, write: Callable[[Floats, Floats, Values], None]
    ) -> Values:
        points, single = as_points(x, self._law.names)
        n, d = points.shape
        shape = (n, *self._output_shape, *[d] * order)
        check_size("The result", shape, "Pass fewer points at a time.")
        result = np.empty((n, self._m, *[d] * order), dtype=self.evaluator.dtype)
        for block in blocks(n, min(2**19 // d, 2**23 // (self._m * d**order))):
            t = self._law.to_standard(points[block])
            with np.errstate(over="ignore", invalid="ignore"):  # reported below, with the input
                write(points[block], t, result[block])
            if not np.isfinite(result[block]).all():
                raise self._overflow(points[block], t, result[block], block.start)
        return result.reshape(shape)[0] if single else result.reshape(shape)

    def _write_values(self, x: Floats, t: Floats, out: Values) -> None:
        self.evaluator(t, out)

    def _write_gradient(self, x: Floats, t: Floats, out: Values) -> None:
        out[...] = self._law.pull_gradient(x, t, self._differentiator.gradient(t))

    def _write_hessian(self, x: Floats, t: Floats, out: Values) -> None:
        first, second = self._differentiator.gradient(t), self._differentiator.hessian(t)
        out[...] = self._law.pull_hessian(x, t, first, second)

    def _overflow(self, x: Floats, t: Floats, result: Values, offset: int) -> ValueError:
        row = int(np.argmin(np.isfinite(result).reshape(len(x), -1).all(axis=1)))
        active = self.evaluator.factors.active
        j = int(active[np.argmax(np.abs(t[row, active]))]) if len(active) else 0
        return ValueError(
            f"The result overflows in row {offset + row} of x, where input "
            f"{self._law.names[j]!r} is {x[row, j]:.6g}. The surrogate holds only where the "
            "input law has its mass."
        )
