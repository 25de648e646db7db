"""The reasons to doubt a surrogate, in words: what was seen, where, and what to do."""

import numpy as np

from .._grid import StopReason
from .._types import Floats
from .._warnings import AccuracyWarning, warn
from ._arrays import root_sum_squares
from ._data import SurrogateData
from ._wording import name_inputs, name_outputs

_FROM_ORDER = (
    "The mean and all higher moments do",
    "The variance, and with it the standard deviation and the Sobol' indices, does",
    "The skewness and the kurtosis do",
    "The kurtosis does",
)


def doubts(data: SurrogateData) -> list[str]:
    """Put the diagnosis and the stop reason into words, one paragraph for each doubt.

    Failed runs are left to the study. So are an unsettled skewness and kurtosis to their own
    methods, since most users never ask for them.
    """
    diagnosis, names = data.snapshot.diagnosis, data.law.names
    found = []
    if diagnosis.tolerance_missed:
        found.append(_missed_tolerance(data))
    if data.stop_reason == StopReason.NOISE or np.any(diagnosis.noise > 0):
        found.append(_noise(data))
    # Tails that keep the variance from settling slow convergence too, with no kink to look for.
    explained = diagnosis.heavy_inputs if diagnosis.settled_moments < 2 else ()
    if slow := [j for j in diagnosis.slow_inputs if j not in explained]:
        found.append(
            f"Convergence is slow in {name_inputs(names, slow)}, as at a kink, a jump or a "
            "nearby singularity of the model, so more runs help little. Fit the smooth "
            "quantity behind a max, abs or threshold and apply that to samples, split the range "
            "at the kink, or try another variable with variables=."
        )
    if diagnosis.feature_missed and not explained:
        found.append(
            "At the check points the surrogate is off by about as much as it varies, or more, so "
            "its statistics cannot be trusted yet. The model has a feature that the grid has not "
            "resolved, such as a threshold far from the centre. Go on with a larger budget."
        )
    if diagnosis.blind_inputs:
        found.append(
            f"The refinement may be blind to {name_inputs(names, diagnosis.blind_inputs)}: the "
            "surpluses vanished there, which they also do by symmetry or accident, and no run "
            "checked it. Use strategy='auto', or test the surrogate with validate()."
        )
    if diagnosis.exhausted_inputs:
        found.append(
            f"The nodes of {name_inputs(names, diagnosis.exhausted_inputs)} ran out before the "
            "model was resolved, so more runs cannot lower that part of the error. Try another "
            "variable with variables=, or truncate the law or split its range."
        )
    if diagnosis.settled_moments < 2:
        found.append(unsettled_moments(data))
    return found


def unsettled_moments(data: SurrogateData) -> str:
    """Say which moments do not settle, given that some do not."""
    diagnosis = data.snapshot.diagnosis
    heavy = diagnosis.heavy_inputs
    inputs = name_inputs(data.law.names, heavy) if heavy else "the inputs"
    outputs = "" if data.values.shape[1] == 1 else " for at least one output"
    return (
        f"{_FROM_ORDER[diagnosis.settled_moments]} not settle{outputs} in the tails of {inputs}, "
        "and may be infinite or undefined for the model. Fit a transformed output, such as its "
        "logarithm or arcsinh, and transform its quantiles back; or truncate the law."
    )


def warn_if_unsettled(data: SurrogateData, order: int) -> None:
    """Warn if the moment of this order does not settle."""
    if data.snapshot.diagnosis.settled_moments < order:
        warn(unsettled_moments(data), AccuracyWarning)


def warn_if_tails_spoil_samples(data: SurrogateData, std: Floats) -> None:
    """Warn if the variance does not settle and the polynomial has not converged.

    The model's quantiles exist all the same, but a polynomial that chases such tails can be far
    off in the bulk of the law too.
    """
    snapshot = data.snapshot
    if snapshot.diagnosis.settled_moments < 2 and np.any(snapshot.error_estimate > 1e-3 * std):
        warn(
            "Samples, quantiles and probabilities of this surrogate may be far off; compare it "
            f"with the model by validate(). {unsettled_moments(data)}",
            AccuracyWarning,
        )


def _missed_tolerance(data: SurrogateData) -> str:
    snapshot = data.snapshot
    error, std = snapshot.error_estimate, root_sum_squares(snapshot.interpolant.coefficients[1:])
    remedy = {
        StopReason.BUDGET: "Run the study again with a larger budget, or ask for less.",
        StopReason.NOISE: "The model's noise is in the way: ask for less.",
        StopReason.FAILURES: "Too many runs failed to go on.",
    }.get(data.stop_reason, "More runs cannot lower it: ask for less.")
    if not np.isfinite(error).all():
        return f"The tolerance was missed: there are too few runs to estimate the error. {remedy}"
    relative = np.divide(error, std, out=np.zeros(len(std)), where=std > 0)
    worst = int(np.argmax(relative if relative.any() else error))
    state = f"the error estimate is {error[worst]:.2g}"
    if relative[worst]:
        state += f" ({relative[worst]:.2g} of the standard deviation)"
    if len(std) > 1:
        state += f" for {name_outputs(data.output_shape, data.output_names, [worst])}"
    return f"The tolerance was missed: {state}. {remedy}"


def _noise(data: SurrogateData) -> str:
    noise = data.snapshot.diagnosis.noise
    noisy = np.flatnonzero(noise > 0).tolist()
    opening = "Refinement stopped at" if data.stop_reason == StopReason.NOISE else "The runs show"
    size = ""
    if noisy:
        size = f", {'up to' if len(noisy) > 1 else 'about'} {noise.max():.2g} in "
        size += name_outputs(data.output_shape, data.output_names, noisy)
    return (
        f"{opening} the model's noise or rounding{size}. The surrogate is a least-squares fit "
        "to the runs, and does not pass through them. For more accuracy tighten the solver's "
        "tolerances or write more digits; for a stochastic model, use a regression such as "
        "leja_adapters.comparison.fit_lar."
    )
