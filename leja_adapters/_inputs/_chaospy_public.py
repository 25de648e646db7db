"""What chaospy's own methods give: the marginal of any law, and Rosenblatt maps."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import special

from .._arrays import Floats, blocks
from .._laws import Atoms, Density, Function, Marginal, invert
from .._pickling import Picklable
from . import _families as families
from ._blocks import LAST_SCORE
from ._trust import overrides, sampler_remark

_T = TypeVar("_T")


def is_derived(law: object) -> bool:
    """Return whether `law` has chaospy's base class."""
    module = sys.modules.get("chaospy")
    return module is not None and isinstance(law, module.Distribution)


def component_count(law: Any) -> int:
    """Return the number of inputs of `law`."""
    return len(law) if hasattr(law, "__len__") else 1


def number_at(value: Any, j: int = 0) -> float:
    """Return the entry of component `j`, of a value that may serve all components."""
    values = np.ravel(value)
    return float(values[j if len(values) > 1 else 0])


def public_marginal(law: Any, j: int) -> Marginal:
    """Read component `j` of a law by its public methods. Its bounds are taken as given."""
    size = component_count(law)

    def shape() -> Density | Atoms:
        lower, upper = (number_at(getattr(law, name), j) for name in ("lower", "upper"))
        middle, is_searched = without_randomness(lambda: law.inv(np.full((size, 1), 0.5)))

        def along(method: Any, others: Any) -> Function:
            # law[j] would go past the public methods to the private ones.
            def function(values: Floats) -> Floats:
                points = np.full((size, len(values)), others, dtype=float)
                points[j] = values
                return np.reshape(method(points if size > 1 else values), points.shape)[j]

            return function

        cdf = along(law.fwd, middle)
        quantile = invert(cdf, lower, upper) if is_searched else along(law.inv, 0.5)
        centre = quantile(np.array([0.5]))
        part = law[j] if is_derived(law) and size > 1 else law
        if getattr(part, "interpret_as_integer", False):
            return families.lattice(
                lambda k: np.log(np.maximum(cdf(k + 0.5) - cdf(k - 0.5), 0.0)),
                *np.round([centre[0], lower, upper]).tolist(),
            )
        remark, replaced = "", overrides(law, "chaospy")
        if "sample" in replaced and not replaced & {"fwd", "_cdf"}:
            remark = sampler_remark(lambda n: _sample(law, n).reshape(size, -1)[j], cdf)
        density = _density(law, size, middle)
        log_pdf = density and (lambda y: np.log(along(density, middle)(y)))
        return Density(log_pdf, cdf, quantile, lower, upper, remark=remark)

    return Marginal(shape)


def _sample(law: Any, n: int) -> Floats:
    """Draw the same sample every time, and leave the user's random stream as it was."""

    def draw() -> Floats:
        np.random.seed(0)  # noqa: NPY002
        return np.asarray(law.sample(n))

    return without_randomness(draw)[0]


def _density(law: Any, size: int, point: Floats) -> Any:
    """Return the density of each component, or None if chaospy would take differences."""
    if not hasattr(law, "pdf"):
        return None
    if "pdf" not in overrides(law, "chaospy") and is_derived(law):
        try:
            law.pdf(point, allow_approx=False)
        except sys.modules["chaospy"].UnsupportedFeature:
            return None
    return law.pdf if size == 1 else lambda x: law.pdf(x, decompose=True)


def without_randomness(function: Callable[[], _T]) -> tuple[_T, bool]:
    """Call into chaospy; return the result and whether that drew random numbers.

    Where chaospy has no formula for a quantile it searches with NumPy's global generator. The
    user's stream is put back, and the caller learns that the result will not repeat.
    """
    before: Any = np.random.get_state()  # noqa: NPY002
    try:
        result = function()
        after: Any = np.random.get_state()  # noqa: NPY002
    finally:
        np.random.set_state(before)  # noqa: NPY002
    return result, before[2] != after[2] or not np.array_equal(before[1], after[1])


class Rosenblatt(Picklable, name="Rosenblatt"):
    """chaospy's own map of a distribution, or of a copula on Gaussian variables."""

    def __init__(self, law: Any, order: list[int], *, copula: bool) -> None:
        self.law, self.order, self.copula = law, order, copula
        probe = np.full((len(law), 1), 0.4)
        typical, self.searched = without_randomness(lambda: law.inv(probe))
        if copula:
            self.box = np.tile([[-LAST_SCORE], [0.0], [LAST_SCORE]], len(law))
        elif self.searched:
            self.box = np.array([law.lower, typical[:, 0], law.upper])[:, order]

    def _apply(self, method: Any, points: Floats) -> Floats:
        result = np.empty(points.shape)
        # Kernel estimates hold an array of points times samples.
        for rows in blocks(len(points), 4096):
            result[rows] = method(points[rows, np.argsort(self.order)].T.copy()).T[:, self.order]
        return result

    def forward(self, w: Floats) -> Floats:
        """Return the independent standard normal variables."""
        return special.ndtri(self._apply(self.law.fwd, special.ndtr(w) if self.copula else w))

    def inverse(self, z: Floats) -> Floats:
        """Invert `forward`."""
        if not self.searched:
            w = self._apply(self.law.inv, special.ndtr(z))
            return special.ndtri(w) if self.copula else w
        w = np.tile(self.box[1], (len(z), 1))
        for j in range(z.shape[1]):
            if j == 0 and self.copula:
                w[:, 0] = z[:, 0]  # A copula's marginals are uniform.
            else:
                self._solve(w, j, z[:, j])
        return w

    def _solve(self, w: Floats, j: int, target: Floats) -> None:
        """Fill column j of `w` by the Illinois method. Each row stops on its own."""
        rows, n = np.arange(len(w)), len(w)
        ends = np.repeat(self.box[[0, 2], j][:, None], n, axis=1)
        misses, last = np.repeat([[-np.inf], [np.inf]], n, axis=1), np.full(n, -1)
        for step in range(120):
            with np.errstate(all="ignore"):
                share = misses[0] / (misses[0] - misses[1])
            secant = np.isfinite(misses).all(axis=0) & (step < 25)
            w[rows, j] = guess = ends[0] + np.where(secant, share, 0.5) * (ends[1] - ends[0])
            miss = self.forward(w[rows])[:, j] - target[rows]
            miss = np.where(np.isnan(miss), np.copysign(np.inf, guess - self.box[1, j]), miss)
            side, column = (miss > 0).astype(int), np.arange(len(rows))
            misses[1 - side, column] /= np.where(side == last, 2, 1)
            ends[side, column], misses[side, column] = guess, miss
            going = (np.abs(miss) > 1e-13) & (ends[1] - ends[0] > 4e-16 * np.abs(guess))
            if not going.any():
                break
            rows, ends, misses, last = rows[going], ends[:, going], misses[:, going], side[going]


class MixedStudents(Picklable, name="MixedStudents"):
    """MvStudentT, a linear mix of independent Student variables, without its cut-off at 7.5."""

    def __init__(self, law: Any, order: list[int]) -> None:
        self.mean = np.broadcast_to(law._parameters["mean"], len(law)).astype(float)[order]
        self.factor = np.linalg.cholesky(np.asarray(law._covariance)[np.ix_(order, order)])
        self.df = float(np.ravel(law._dist._owners[0][1]._parameters["a"])[0])

    def forward(self, w: Floats) -> Floats:
        """Return the independent standard normal variables."""
        y = np.linalg.solve(self.factor, (w - self.mean).T).T
        return np.copysign(special.ndtri(special.stdtr(self.df, -np.abs(y))), y)

    def inverse(self, z: Floats) -> Floats:
        """Invert `forward`."""
        y = np.copysign(special.stdtrit(self.df, special.ndtr(-np.abs(z))), z)
        return self.mean + (y[:, None] * self.factor).sum(axis=2)
