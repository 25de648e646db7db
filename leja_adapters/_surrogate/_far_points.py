"""Points that an input's map sends far beyond the runs, above all those at a bound.

A Gaussian, logarithmic or Rosenblatt variable is infinite at a finite bound, where the model is
often quite regular. Close to such a bound the value is therefore continued linearly, in physical
units, from a ladder of points further in. Each rung is weighted by how well it agrees with its
neighbours and by its own error, and so is the polynomial at the point itself. The result is
continuous, and it is the polynomial wherever that is accurate.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import TINY, Flags, Floats, Values
from .._doubts import error_scales
from .._inputs import marginal_of
from .._warnings import AccuracyWarning, warn
from ._content import SurrogateData

_NEAR_SCORE = 4.25  # A point near a bound is beyond this normal score, as 1e-5 of a sample are.
_NEAR_SHARE = 1e-3  # It is also within this share of the way from the bound to the median.
# These are normal scores.
_RUNGS = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0])
_SHARPNESS = 4  # The error enters a weight to this power. A higher one switches more abruptly.
_CHANCE = 1e-3  # A point is far if a sample as large as the call has one so far this seldom.
_UNTRUSTED = 0.1  # An error of this share of the spread, plus the value's deviation, is warned of.
_LARGEST_DEVIATION = 4.0  # That deviation counts up to so many standard deviations.


class FarPoints:
    """Evaluates blocks of physical points, with care for the far ones."""

    def __init__(
        self,
        data: SurrogateData,
        polynomial: Callable[..., Values],
        errors: Callable[[Floats], Floats],
    ) -> None:
        """`polynomial` takes an order of derivative, x, t and an optional array to fill."""
        self._data, self._law, self._polynomial, self._errors = data, data.law, polynomial, errors
        self._mapped = [
            j
            for j, v in enumerate(data.law.variables)
            if v.kind in ("gaussian", "log", "rosenblatt")
        ]

    def write(self, order: int, x: Floats, out: Values) -> None:
        """Fill `out` with the values or derivatives, and warn if some mean little."""
        near = self._near_rows(x)
        if near is None:
            t = self._law.to_standard(x)
            self._polynomial(order, x, t, out)
            self._warn_if_far(x, t)
            return
        if not near.all():
            rest = out[~near]
            self.write(order, x[~near], rest)
            out[~near] = rest
        out[near], errors = self._continued(order, x[near])
        self._warn_if_untrusted(x[near], errors, 0.0, self._closeness(x[near]))

    def quietly(self, order: int, x: Floats) -> Values:
        """Return what `write` would write for real outputs, without its warnings."""
        plain = self.are_plain(x)
        result = np.empty((len(x), len(self._data.fit.std), *[x.shape[1]] * order))
        if plain.any():
            result[plain] = self._polynomial(order, x[plain], self._law.to_standard(x[plain]))
        if not plain.all():
            result[~plain] = self._continued(order, x[~plain])[0]
        return result

    def are_plain(self, x: Floats) -> Flags:
        """Say which points get the polynomial's own value, as all do but those near a bound."""
        near = self._near_rows(x)
        return np.ones(len(x), dtype=bool) if near is None else ~near

    def write_errors(self, x: Floats, out: Floats) -> None:
        """Fill `out` with the standard errors."""
        near = self._near_rows(x)
        if near is None:
            out[...] = self._errors(self._law.to_standard(x))
        else:
            out[~near] = self._errors(self._law.to_standard(x[~near]))
            out[near] = self._continued(0, x[near])[1]

    @cached_property
    def _bounds(self) -> list[tuple[int, float, float, Floats]]:
        """Each bound at which a variable is infinite: its input, place, near zone and rungs."""
        found = []
        for j in self._mapped:
            variable = marginal_of(self._law, j)
            for sign, bound in ((-1, variable.lower), (1, variable.upper)):
                if np.isfinite(bound) and (
                    variable.kind == "gaussian" or (variable.kind == "log" and not bound)
                ):
                    levels = ndtr(sign * np.append(_RUNGS, _NEAR_SCORE))
                    x = variable.to_physical(variable.measure.quantile(levels))
                    zone = min(abs(x[-1] - bound), _NEAR_SHARE * abs(x[0] - bound))
                    found.append((j, bound, -sign * max(zone, TINY), x[:-1]))
        return found

    def _closeness(self, x: Floats) -> Floats:
        """Return 1 for each coordinate that is near such a bound, and 0 for the others."""
        table = np.zeros(x.shape)
        for j, bound, zone, _ in self._bounds:
            table[_is_near(x[:, j], bound, zone), j] = 1.0
        return table

    def _near_rows(self, x: Floats) -> Flags | None:
        if not self._bounds:
            return None
        inputs, bounds, zones = self._zones
        near = _is_near(x[:, inputs], bounds, zones)
        return np.asarray(near.any(axis=1)) if near.any() else None

    @cached_property
    def _zones(self) -> list[Values]:
        return [np.array([entry[k] for entry in self._bounds]) for k in range(3)]

    def _continued(self, order: int, x: Floats) -> tuple[Values, Floats]:
        """Return the result of this `order` near bounds, and the errors of the values."""
        rungs = np.repeat(x[None], len(_RUNGS), axis=0)
        for j, bound, zone, inner in self._bounds:
            rows = _is_near(x[:, j], bound, zone)
            rungs[:, rows, j] = (np.maximum if zone > 0 else np.minimum)(inner[:, None], x[rows, j])
        self._law.to_standard(rungs[0])  # It raises if a point has another fault.
        found = [self._from(order, points, x) for points in (*rungs, x)]
        results, values, errors = (np.array(column) for column in zip(*found, strict=True))
        # A rung is wrong by about its gap to the next, which is nearer to the point.
        gaps = np.nan_to_num(np.abs(np.diff(values[:-1], axis=0)), nan=np.inf)
        gaps[(rungs[1:] == rungs[:-1]).all(axis=2)] = np.inf
        errors[:-2] += np.maximum(gaps, np.concatenate([gaps[:1], gaps[:-1]]) / 4)
        errors[-2] = np.inf
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf) + TINY
        errors[0] = np.minimum(errors[0], 1 / TINY)
        weights = _weights(errors)
        error = _mixed(weights, errors)
        if order:
            # A slope is wrong by the error over the distance to the bound, without limit near it.
            steps = np.abs(rungs - x) / np.where(rungs[0] != x, np.abs(rungs[0] - x), np.inf)
            by_slope = _weights(errors[:-1] / (steps.max(axis=2, keepdims=True) + TINY))
            is_direct = weights[-1:] > 1 / 2
            weights = np.concatenate([by_slope * ~is_direct, is_direct])
        return _mixed(weights, results), error

    def _from(self, order: int, points: Floats, x: Floats) -> tuple[Values, Values, Floats]:
        """Continue from `points` to `x`. Where a map is undefined, the error is infinite."""
        try:
            t = self._law.to_standard(points)
            values = self._polynomial(0, points, t)
            if points is not x:
                values = values + np.einsum(
                    "nmd,nd->nm", self._polynomial(1, points, t), x - points
                )
            result = self._polynomial(order, points, t) if order else values
            is_sound = np.isfinite(result).reshape(*values.shape, -1).all(axis=2) & np.isfinite(
                values
            )
            return result, values, np.where(is_sound, self._errors(t), np.inf)
        except ValueError:
            if len(x) > 1:
                halves = (slice(None, len(x) // 2), slice(len(x) // 2, None))
                parts = [
                    self._from(order, *((x[h],) * 2 if points is x else (points[h], x[h])))
                    for h in halves
                ]
                first, second, third = (np.concatenate(pair) for pair in zip(*parts, strict=True))
                return first, second, third
            m, d = len(self._data.fit.std), x.shape[1]
            return (
                np.full((1, m, *[d] * order), np.nan),
                np.full((1, m), np.nan),
                np.full((1, m), np.inf),
            )

    def _warn_if_far(self, x: Floats, t: Floats) -> None:
        if not self._mapped or not len(t):
            return
        scores = np.abs(t[:, self._mapped])
        if scores.max() > (limit := -ndtri(_CHANCE / (2 * scores.size))):
            far = scores.max(axis=1) > limit
            reach = np.zeros(t[far].shape)
            reach[:, self._mapped] = scores[far]
            values = self._polynomial(0, x[far], t[far])
            deviations = np.abs(values - self._data.fit.mean)
            errors = np.where(np.isfinite(values), self._errors(t[far]), 0.0)  # Overflow raises.
            self._warn_if_untrusted(x[far], errors, deviations, reach)

    def _warn_if_untrusted(
        self, x: Floats, errors: Floats, deviations: Floats | float, reach: Floats
    ) -> None:
        """Name the input with the largest `reach` at the first point whose value means little."""
        spread = error_scales(self._data.fit.std, aggregate=self._data.diagnosis.aggregate)
        allowed = _UNTRUSTED * (spread + np.minimum(deviations, _LARGEST_DEVIATION * spread))
        is_untrusted = ((errors > allowed) & (spread > 0)).any(axis=1)
        if is_untrusted.any():
            row = int(np.argmax(is_untrusted))
            j = int(np.argmax(reach[row]))
            warn(
                f"The surrogate cannot be trusted at some points of x, as where input "
                f"{self._law.names[j]!r} is {x[row, j]:.6g}: given the other inputs, that is far "
                "beyond the runs. surrogate.error(x) gives the error at each point.",
                AccuracyWarning,
            )


def _weights(errors: Floats) -> Floats:
    errors = np.minimum(errors, np.finfo(float).max)
    weights = (errors.min(axis=0) / errors) ** _SHARPNESS
    return weights / weights.sum(axis=0)


def _mixed(weights: Floats, array: Values) -> Values:
    shares = weights.reshape(*weights.shape, *[1] * (array.ndim - 3))
    return np.asarray((np.where(shares > 0, array, 0.0) * shares).sum(axis=0))


def _is_near(x: Floats, bound: Floats | float, zone: Floats | float) -> Flags:
    shares = (x - bound) / zone
    return (shares >= 0) & (shares < 1)
