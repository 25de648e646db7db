"""The one conversion between each output y and the quantity z that its polynomial is fitted to.

A study without a transform has the identity as its scale, so the code around need not ask.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ._arrays import (
    HUGE,
    TINY,
    Flags,
    Floats,
    Integers,
    Values,
    blocks,
    root_sum_squares,
    sample_size,
)
from ._polynomial import Evaluator, NewtonPolynomial, Rule, quantiles_at
from ._storage import Record

_SMALL_STEP = 1e-4  # Below this step in z a slope is exact enough, and a difference would cancel.
_LATE_SHARE = 0.25  # The error is taken to be large where this share of the terms, the latest, is.
_DRAWS = 3  # So many random sums of those terms show that, since one would vanish in many places.
_SAMPLING_CAUTION = 1.1  # A tolerance must be met by this factor, since a gain is only sampled.
_ROUGH = 0.1  # A fit with this relative error is not believed beyond its highest run.
_ENTRIES = 2**17  # Many outputs are sampled at fewer points, to keep to so many values.


@dataclass(frozen=True, eq=False)
class Scale:
    """One map for each of m real outputs. The fields are ``(m,)``, and arguments ``(..., m)``.

    With two finite bounds z is the logit, and with none it is y. With one, z is the Box-Cox power
    of r, the distance from that bound over `knot`. A power other than 0 covers only half of the
    line, so a positive one goes on as log r below r = 1, and a negative one as r - 1 above it.

    Where z passes the `ceiling`, r goes on as a straight line. A run that was rounded onto a bound
    is taken to lie half the `resolution` from it.
    """

    lower: Floats
    upper: Floats
    power: Floats
    knot: Floats
    ceiling: Floats
    resolution: Floats

    @classmethod
    def identity(cls, m: int) -> "Scale":
        """Return the map that changes nothing, with arrays of its own."""
        return cls(*np.outer([-np.inf, np.inf, 0.0, 1.0, np.inf, 0.0], np.ones(m)))

    @classmethod
    def from_records(cls, records: Sequence[Record], m: int) -> "Scale":
        """Undo `records`, given all records of a file with `m` outputs."""
        tables = [record.arrays["map"] for record in records if record.kind == "transform"]
        rows = list(tables[0]) if tables else []
        return cls(*rows, *cls.identity(m).table[len(rows) :])  # Format 2 has the first four.

    def records(self) -> list[Record]:
        """Return what a file holds of the scale, which for the identity is nothing."""
        return [] if self.is_identity else [Record("transform", {}, {"map": self.table})]

    @cached_property
    def is_identity(self) -> bool:
        """Whether no output is mapped. Only then may the outputs be complex."""
        return not self.is_mapped.any()

    @property
    def table(self) -> Floats:
        """The fields as the rows of one array, from which ``Scale(*table)`` is this map."""
        return np.array([getattr(self, field.name) for field in fields(self)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scale) and np.array_equal(self.table, other.table)

    def __hash__(self) -> int:
        return hash(self.table.tobytes())

    @property
    def is_mapped(self) -> Flags:
        """Which outputs are not left as they are."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def for_outputs(self, m: int) -> "Scale":
        """Return the scale with an entry for each of `m` outputs, which `IDENTITY` lacks."""
        return Scale(*np.broadcast_to(self.table, (len(self.table), m)))

    def select(self, outputs: Integers | slice) -> "Scale":
        """Return the map of some outputs."""
        return Scale(*self.table[:, outputs])

    def with_powers(self, powers: Floats, knots: Floats, outputs: Flags) -> "Scale":
        """Return the map with these powers for some `outputs`. A knot has its output's sign."""
        ends = np.where(knots > 0, [[0.0], [np.inf]], [[-np.inf], [0.0]])
        table = np.array([*ends, powers, np.abs(knots), self.ceiling, self.resolution])
        table = np.where(powers == 1, Scale.identity(len(powers)).table, table)
        return Scale(*np.where(outputs, table, self.table))

    def trusted_near(self, values: Values, relative_errors: Floats, std: Floats) -> "Scale":
        """Return the scale for a fit in z, of this accuracy and `std`, to these `values` of y.

        A polynomial runs away where no run holds it, and its exponential would have no moments.
        So a rough fit's ceiling is its highest run, and each factor e of accuracy adds a deviation.
        """
        if self.is_identity:
            return self
        (_, one, sign, _), ceiling = self._kinds, self.ceiling.copy()
        with np.errstate(divide="ignore"):
            room = np.maximum(np.log(_ROUGH / relative_errors[one]), 0) * np.maximum(std[one], TINY)
        ceiling[one] = np.fmax.reduce(sign * self.forward_runs(values)[:, one]) + room
        return replace(self, ceiling=np.where(np.isnan(ceiling), np.inf, ceiling))

    def is_beyond_ceiling(self, z: Floats) -> Flags:
        """Say where y has stopped following z."""
        return np.where(np.isfinite(self.lower), z, -z) > self.ceiling

    def affine(self, factor: Values, offset: Values) -> tuple["Scale", Values, Values]:
        """Return the scale of ``factor * y + offset``, and the factor and the offset on z.

        A mapped output takes both into its map, and keeps its z up to the sign.
        """
        if self.is_identity:
            return self, factor, offset
        factor, offset = factor.real, offset.real
        ends = np.sort([self.lower * factor + offset, self.upper * factor + offset], axis=0)
        knot, resolution = self.knot * np.abs(factor), self.resolution * np.abs(factor)
        scale = Scale(ends[0], ends[1], self.power, knot, self.ceiling, resolution)
        return scale, np.where(self.is_mapped, np.sign(factor), factor), offset * ~self.is_mapped

    def labels(self) -> list[Any]:
        """Return None, ``"log"``, ``(low, high)`` or "power p" for each output, or one for all."""

        def label(low: float, high: float, power: float) -> Any:
            if power:
                return f"power {power:g}"
            if (low, high) in ((0, np.inf), (-np.inf, 0)):
                return "log"
            return None if (low, high) == (-np.inf, np.inf) else (low, high)

        if self.is_identity:
            return [None]
        return [label(*row) for row in self.table[:3].T.tolist()]

    def forward_runs(self, y: Floats) -> Floats:
        """Return z for values that the model gave, which may have been rounded onto a bound."""
        return self.forward(y, self.resolution / 2)

    def forward(self, y: Floats, least_gap: Floats | float = 0.0) -> Floats:
        """Return z. Without a `least_gap` from a bound, it is infinite there and beyond."""
        if self.is_identity:
            return y
        z, (both, one, sign, bound) = np.array(y, dtype=float), self._kinds
        least, ceiling = np.broadcast_to(least_gap, self.knot.shape), self.ceiling[one]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            gaps = z[..., both] - self.lower[both], self.upper[both] - z[..., both]
            above, below = (np.log(np.where(gap <= 0, least[both], gap)) for gap in gaps)
            gap = sign * (z[..., one] - bound)
            r = np.where(gap <= 0, least[one], gap) / self.knot[one]
            w, p = special.boxcox(r, self._power(r < 1)), self._power(ceiling < 0)
            top = special.inv_boxcox(ceiling, p)
            w = np.where(w > ceiling, ceiling + (r - top) / top ** (1 - p), w)
        z[..., both], z[..., one] = above - below, sign * w
        return z

    def inverse(self, z: Floats, order: int = 0) -> Floats:
        """Return y, which never passes a bound, or its first or second derivative by z."""
        if self.is_identity and not order:
            return z
        both, one, sign, bound = self._kinds
        result = np.full(np.shape(z), float(order == 1)) if order else np.array(z, dtype=float)
        if len(both):
            w, low, high = z[..., both], self.lower[both], self.upper[both]
            near = (high - low) * special.expit(-np.abs(w))
            if order:
                slope = near * special.expit(np.abs(w))
                result[..., both] = slope if order == 1 else -slope * np.tanh(w / 2)
            else:
                result[..., both] = np.where(w < 0, low + near, high - near)
        if len(one):
            w, knot = sign * z[..., one], self.knot[one]
            with np.errstate(over="ignore", invalid="ignore"):
                beyond, w = w - self.ceiling[one], np.minimum(w, self.ceiling[one])
                p = self._power(w < 0) if self.power.any() else 0
                r = special.inv_boxcox(w, p) if self.power.any() else np.exp(w)
                if order == 1:
                    result[..., one] = knot * r ** (1 - p)
                elif order == 2:
                    curvature = sign * knot * (1 - p) * r ** (1 - 2 * p)
                    result[..., one] = np.where(beyond > 0, 0.0, curvature)
                else:
                    if (beyond > 0).any():
                        r = np.where(beyond > 0, r + r ** (1 - p) * beyond, r)
                    result[..., one] = bound + sign * knot * r
        return result

    def convert(self, result: Values, order: int, derivative: Callable[[int], Floats]) -> None:
        """Turn values of z, or its derivatives of this `order`, into those of y, in place.

        `derivative` gives those of a lower order, which the chain rule needs.
        """
        if self.is_identity:
            return
        if not order:
            result[...] = self.inverse(result)
            return
        z = derivative(0)
        result *= self.inverse(z, 1).reshape(*z.shape, *[1] * order)
        if order == 2:
            slopes = derivative(1)
            result += np.einsum("nm,nma,nmb->nmab", self.inverse(z, 2), slopes, slopes)

    def linearised(self, z: Floats, step: Floats) -> Floats:
        """Return the change of y while `z` takes a `step`, over the slope of y at `z`."""
        return (self.inverse(z + step) - self.inverse(z)) / np.maximum(self.inverse(z, 1), TINY)

    def spread(self, centre: Callable[[], Floats], step: Floats) -> Floats:
        """Return half the range of y while z goes `step` to either side of its `centre`."""
        if self.is_identity:
            return step
        z = centre()
        with np.errstate(over="ignore", invalid="ignore"):
            wide = (self.inverse(z + step) - self.inverse(z - step)) / 2
            is_wide = (step > _SMALL_STEP) & self.is_mapped
            spread = np.where(is_wide, wide, self.inverse(z, 1) * step)
        return np.nan_to_num(spread, nan=np.finfo(float).max)

    @cached_property
    def _kinds(self) -> tuple[Integers, Integers, Floats, Floats]:
        """The outputs with two bounds; those with one, the side that they are on, and the bound."""
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        one = np.flatnonzero(has_lower != has_upper)
        bound = np.where(has_lower, self.lower, self.upper)[one]
        return np.flatnonzero(has_lower & has_upper), one, 2.0 * has_lower[one] - 1, bound

    def _power(self, is_below_knot: Flags) -> Floats:
        power = self.power[self._kinds[1]]
        return np.where(is_below_knot, np.minimum(power, 0.0), np.where(power < 0, 1.0, power))


IDENTITY = Scale.identity(1)
"""The scale of a study without a transform. It serves any number of outputs."""


class Fitted(Protocol):
    """A polynomial in z, with the mean and the standard deviation of each output."""

    @property
    def polynomial(self) -> NewtonPolynomial:
        """The polynomial, which may be costly to build."""

    @property
    def mean(self) -> Values:
        """The mean of z."""

    @property
    def std(self) -> Floats:
        """The standard deviation of z."""


class OwnMoments(NamedTuple):
    """The factor from an RMS error in z to that in y, and the moments of y, each ``(m,)``."""

    gain: Floats
    mean: Values
    std: Floats

    @property
    def safe_gain(self) -> Floats:
        """The gain with an allowance for its sampling error, by which a tolerance is judged."""
        return np.where(self.gain == 1, 1.0, _SAMPLING_CAUTION * self.gain)


class UnitConversion:
    """Says what a fit in z means in the outputs' own units, from one fixed sample of the inputs."""

    def __init__(self, rules: Sequence[Rule], scale: Scale) -> None:
        self._rules, self._scale = rules, scale
        self._latest: tuple[Fitted, OwnMoments] | None = None

    def __call__(self, fitted: Fitted) -> OwnMoments:
        """Return the moments. Those of an output that is not mapped are exact."""
        if self._scale.is_identity:
            return OwnMoments(np.ones(len(fitted.std)), fitted.mean, fitted.std)
        if self._latest is None or self._latest[0] is not fitted:
            self._latest = fitted, self._sampled(fitted)
        return self._latest[1]

    @cached_property
    def _sample(self) -> Floats:
        count = sample_size(_ENTRIES, int(self._scale.is_mapped.sum()))
        random, levels = np.random.RandomState(0), (np.arange(count) + 0.5) / count
        return quantiles_at(
            self._rules, np.transpose([random.permutation(levels) for _ in self._rules])
        )

    def _sampled(self, fitted: Fitted) -> OwnMoments:
        """Take the gain as the RMS of dy/dz, half of it weighted to where the latest terms are."""
        polynomial, count = fitted.polynomial, len(self._sample)
        gain, mean, std = np.ones(len(fitted.std)), fitted.mean.copy(), fitted.std.copy()
        terms, mapped = len(polynomial.indices), np.flatnonzero(self._scale.is_mapped)
        late = np.arange(terms) >= max((1 - _LATE_SHARE) * terms, 1)
        signs = np.random.RandomState(0).choice([-1.0, 1.0], (terms, _DRAWS))
        factors = np.column_stack([np.ones(terms), signs * late[:, None]])
        for part in blocks(len(mapped), _ENTRIES // count):
            own = mapped[part]
            columns = factors[:, :, None] * polynomial.surpluses[:, None, own]
            stacked = replace(polynomial, surpluses=columns.reshape(terms, -1))
            values = Evaluator(stacked)(self._sample).reshape(count, -1, len(own))
            z, shape = values[:, 0], (values[:, 1:] ** 2).sum(axis=1)
            shape = np.divide(shape, shape.mean(axis=0), out=shape + 1, where=shape.any(axis=0))
            # An early polynomial may overflow the map, and sums of its values must stay finite.
            scale, most = self._scale.select(own), np.finfo(float).max / HUGE
            y, slope = (np.clip(scale.inverse(z, order), -most, most) for order in (0, 1))
            weighted = slope * np.sqrt((1 + shape) / 2)
            gain[own] = np.maximum(root_sum_squares(weighted) / np.sqrt(count), TINY)
            mean[own] = y[0] + (y - y[0]).mean(axis=0)
            std[own] = root_sum_squares(y - mean[own]) / np.sqrt(count)
        return OwnMoments(gain, mean, std)
