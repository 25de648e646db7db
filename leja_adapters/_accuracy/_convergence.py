"""Whether interpolation still pays.

The measure is the average rate p for which the relative error is (runs / (inputs + 1))^-p, which
is far steadier than a local rate. On the suite it is 1.5 to 3 where the interpolant wins, and
below 1 on rough models, where a regression on runs spread over the law is twice as accurate.
"""

import math

import numpy as np

from .._arrays import ROUND_OFF
from .._estimators import AIMED, RunTable, regress
from .._types import Floats
from ._evidence import Evidence
from ._singular import singular_ends
from ._tails import heavy_inputs

NEGLIGIBLE_ERROR = 2.5e-4
"""Of the standard deviation. No statistic shows less, so it is worth no runs off the grid."""
_LEAST_RATE = 1.1  # A higher one also turns smooth models that only start slowly.
_SMOOTH_RATE = 2.0  # A regression that falls so fast shows a smooth model.
_FEWEST_ROWS = 4  # Beyond two for each input. Before, no interaction has been seen.
_POOR_RATE = 0.7  # Below it both rates are mostly chance, and spread runs find more of a model.


def has_stopped_paying(evidence: Evidence, estimate: Floats, rival: float | None = None) -> bool:
    """Say whether runs off the grid would now buy more, given the `rival` rate of a regression."""
    grid, terms = evidence.interpolation.grid, evidence.terms
    runs, error = len(grid.order), terms.overall(estimate)
    if not NEGLIGIBLE_ERROR < error < np.inf:
        return False
    if evidence.noise.is_loud[terms.wanted].any():
        return True
    inputs = grid.free_inputs
    rival = _LEAST_RATE if rival is None else rival
    if runs < 2 * inputs + _FEWEST_ROWS or rival > _SMOOTH_RATE:
        return False
    return _rate(error, runs, inputs) < min(max(rival, _POOR_RATE), _LEAST_RATE)


def regression_rate(evidence: Evidence, runs: RunTable) -> float:
    """Return the rate of a trial regression."""
    rules, good = [axis.rule for axis in evidence.interpolation.grid.axes], runs.successful()
    good = [run for run in good if run.origin not in ("given", *AIMED)]
    # One mixture of the outputs is as rough as the roughest, and costs one fit.
    weights = evidence.terms.weights * np.cos(np.arange(len(evidence.terms.weights)) ** 2)
    values = np.array([run.value for run in good]) @ weights[:, None]
    fit = regress(rules, np.array([run.point for run in good]), values, noise=np.zeros(1))
    std = np.linalg.norm(fit.coefficients[1:])
    inputs = evidence.interpolation.grid.free_inputs
    return _rate(float(fit.error_estimate[0] / std), len(good), inputs) if std else 0.0


def _rate(error: float, runs: int, inputs: int) -> float:
    return -math.log(max(error, ROUND_OFF)) / math.log(runs / (inputs + 1))


def varies_mostly_in_tails(evidence: Evidence) -> bool:
    """Say whether design runs would seldom land where the outputs vary."""
    is_heavy = heavy_inputs(evidence).any(axis=0) & ~singular_ends(evidence).any(axis=(0, 1))
    return (
        evidence.terms.overall(evidence.interpolation.std * is_heavy) ** 2
        > 1 / 2 * evidence.terms.overall(evidence.interpolation.std) ** 2
    )
