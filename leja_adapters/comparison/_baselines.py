"""The baselines and their Sobol' designs. Kriging, which is no polynomial, is scikit-learn's."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from .._arrays import Floats, Values, blocks, shaped
from .._extras import require
from .._inputs import JointLaw
from .._pickling import Picklable
from .._schema import read_points
from ._lar import fit_lar

START_LENGTHS = (2.0, 0.4)
"""The first length scales are these times the root of the dimension. Long ones miss peaks."""
LENGTH_BOUNDS = (1e-2, 1e4)
"""A length, in standard deviations, runs from finer than any design to that of an idle input."""
VARIANCE_BOUNDS = (1e-3, 1e5)
"""The process' variance is relative to that of the values. Smooth models want a large one."""
START_NUGGET = 1e-2
"""The nugget is relative to the values' variance. From a tiny one the first step overshoots."""
NUGGET_BOUNDS = (1e-10, 1.0)
"""Below this the covariance matrix no longer has a Cholesky factor."""
MEAN_POINTS = 2**16
"""With so many Sobol' points, the mean has a sampling error of about 1e-5 standard deviations."""


@dataclass(frozen=True, eq=False, repr=False)
class Kriging(Picklable, name="comparison.Kriging"):
    """A Gaussian process for each real output. Call it like a `LejaSurrogate`."""

    processes: list[Any]
    law: JointLaw
    output_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    n_runs: int

    def __call__(self, x: ArrayLike) -> Values:
        """Evaluate at points ``(n, d)``, giving ``(n, *output_shape)``, or at a point ``(d,)``."""
        points, single, _ = read_points(x, self.law.schema)
        t = self.law.to_standard(points)
        columns = np.empty((len(t), len(self.processes)))
        for block in blocks(len(t), 4096):
            for k, process in enumerate(self.processes):
                columns[block, k] = process.predict(t[block])
        result = columns.view(self.dtype).reshape(len(t), *self.output_shape)
        return result[0] if single else result

    def __repr__(self) -> str:
        return f"Kriging(runs={self.n_runs}, output_shape={self.output_shape})"

    def mean(self) -> Values:
        """Return the mean under the input law, ``output_shape``, by quasi-Monte Carlo."""
        return shaped(self._mean, self.output_shape)

    @cached_property
    def _mean(self) -> Values:
        return self(sobol_design(self.law, MEAN_POINTS, np.random.default_rng(0))).mean(axis=0)


def fit_kriging(x: Floats, y: Values, law: JointLaw) -> Kriging:
    """Fit finite values ``(n, *output_shape)`` at physical points ``(n, d)``.

    Each real output has its own length scales in the law's standardised variables, its own nugget,
    and the likelier of the Matern 5/2 and Gaussian kernels.
    """
    require("sklearn", "Kriging")
    t = law.to_standard(x)
    values = np.ascontiguousarray(y, dtype=complex if np.iscomplexobj(y) else float)
    # A complex output is two real ones, side by side in memory.
    columns = values.reshape(len(values), -1).view(float)
    processes = [_likeliest_process(t, column) for column in columns.T]
    return Kriging(processes, law, values.shape[1:], values.dtype, len(x))


def _likeliest_process(t: Floats, values: Floats) -> Any:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    d, processes = t.shape[1], []
    for smoothness in (2.5, math.inf):
        for length in START_LENGTHS:
            lengths = np.full(d, length * math.sqrt(d))
            shape = kernels.Matern(lengths, LENGTH_BOUNDS, nu=smoothness)
            kernel = kernels.ConstantKernel(1.0, VARIANCE_BOUNDS) * shape
            kernel += kernels.WhiteKernel(START_NUGGET, NUGGET_BOUNDS)
            with warnings.catch_warnings():
                # An input without effect, or a model without noise, rightly ends on a bound.
                warnings.simplefilter("ignore", ConvergenceWarning)
                processes.append(GaussianProcessRegressor(kernel, normalize_y=True).fit(t, values))
    return max(processes, key=lambda process: process.log_marginal_likelihood_value_)


def sobol_design(law: JointLaw, n: int, rng: np.random.Generator | None) -> Floats:
    """Return the first `n` Sobol' points under the law: scrambled, or plain without the origin."""
    skip = int(rng is None)
    # SciPy 1.15 renamed the argument, and is retiring the old name.
    keyword = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"
    engine = qmc.Sobol(law.dimension, scramble=rng is not None, **{keyword: rng})
    u = engine.random_base2((n + skip - 1).bit_length())[skip : n + skip]
    # The points are multiples of 2^-30. Scrambled ones may be 0, which maps to infinity.
    return law.to_physical(law.from_uniform(u if rng is None else u + 2.0**-31))


BASELINES: dict[str, tuple[str, Callable[..., Any]]] = {
    "lar": ("sklearn", fit_lar),
    "lar-isotropic": ("sklearn", partial(fit_lar, grow=False)),
    "openturns": ("openturns", partial(fit_lar, backend="openturns")),
    "kriging": ("sklearn", fit_kriging),
}
"""The library that each baseline needs, and its fit to points, their values and a law."""
