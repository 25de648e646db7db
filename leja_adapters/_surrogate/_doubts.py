"""The reasons to doubt a surrogate, in words: what was seen, where, and what to do."""

from dataclasses import dataclass

import numpy as np

from .._accuracy import MOMENTS, Finding, FindingKind, StopReason
from .._names import quoted
from .._pickling import Picklable
from .._types import Flags
from .._warnings import AccuracyWarning, warn
from .._wording import counted, name_inputs, name_outputs
from ._advice import transform_findings
from ._content import SurrogateData

LARGE_ERROR = 0.2
"""Of the standard deviation. An estimate above it always gets a word."""
_SOLVER_ERROR = 0.05  # Of the same. No solver's tolerance leaves more.


@dataclass(frozen=True)
class Doubt(Picklable, name="Doubt"):
    """One reason to doubt a surrogate, as listed in `LejaSurrogate.doubts`.

    Attributes
    ----------
    kind : str
        ``"tolerance"``, ``"large_error"``, ``"noise"``, ``"slow"``, ``"singular"``, ``"tails"``,
        ``"moments"``, ``"blind"``, ``"exhausted"``, ``"category"``, ``"extrapolated"``,
        ``"failures"``, ``"transform"``, ``"range"``, ``"expansion"`` or, for an event,
        ``"no_failure"``. Later releases may add more.
    outputs : tuple of int
        The positions, in the flattened output, of the outputs that it concerns.
    inputs : tuple of str
        The names of the inputs that cause it, as far as they are known.
    text : str
        The `finding`, which says what was seen, and then the `remedy`. ``str()`` gives it too.

    Examples
    --------
    >>> import leja_adapters as la
    >>> from scipy import stats
    >>> study = la.LejaStudy({"gap": stats.uniform(-1, 2)})
    >>> for _ in range(40):
    ...     x = study.ask()
    ...     study.tell(x, abs(x[:, 0] - 0.3) - 0.1)
    >>> [(doubt.kind, doubt.outputs, doubt.inputs) for doubt in study.surrogate().doubts]
    [('slow', (0,), ('gap',))]
    """

    kind: str
    outputs: tuple[int, ...]
    inputs: tuple[str, ...]
    finding: str
    remedy: str

    @property
    def text(self) -> str:
        """The finding and the remedy, as in the warning and the summary."""
        return f"{self.finding} {self.remedy}"

    def __str__(self) -> str:
        return self.text


_UNSETTLED = (
    "not settle for {outputs} in the tails of {inputs}, and may be infinite or undefined for the "
    "model."
)
_TRANSFORM = (
    "Truncate the law of {inputs}. Or, for an output of one sign, pass transform='log' and rely on "
    "its quantiles."
)
_TRANSFORMED = "Truncate the law of {inputs}, or rely on quantiles."
_WORDS: dict[FindingKind, tuple[str, str]] = {
    "singular": (
        "The runs show {outputs} growing without limit towards a bound of {inputs}. The surrogate "
        "and its error estimate hold only in the bulk of the law, and the moments may be far off.",
        "Truncate the law of {inputs} away from that bound.",
    ),
    "tails": (
        "Most of the variance of {outputs} lies far in the tails of {inputs}, so the error may be "
        "well above its estimate, and large beside typical values.",
        "Pass transform='log' if the output has one sign, or truncate the law of {inputs}.",
    ),
    "slow": (
        "Convergence is slow in {inputs} for {outputs}, as at a kink, a jump or a narrow peak. "
        "More runs help only slowly, and the error may be above its estimate.",
        "Fit the smooth quantity behind a max, abs or threshold and apply that to samples, split "
        "the range at the kink, or try another variable with variables=.",
    ),
    "exhausted": (
        "The nodes of {inputs} ran out before {outputs} could be resolved, so more runs cannot "
        "lower that part of the error, which may be above its estimate.",
        "Try another variable with variables=, or truncate the law or split its range.",
    ),
    "blind": (
        "The refinement may be blind to {inputs}, and its error estimate too low: the surpluses "
        "vanished there, which they also do by symmetry or accident, and no run checked it.",
        "Use strategy='auto', or test the surrogate with validate().",
    ),
    "transform": (
        "The runs suggest that {outputs} would be fitted several times better in other scales, "
        "such as logarithms.",
        "Pass transform='auto', or set study.transform = 'auto' and run on from these runs.",
    ),
    "range": (
        "Some samples of {outputs} change a sign that all runs kept, or pass 1 though all runs "
        "were fractions.",
        "If the model cannot do that, pass transform='log' or transform=(0, 1); or clip the "
        "samples, if it reaches the bound itself.",
    ),
    "mean": (f"The mean and all higher moments do {_UNSETTLED}", _TRANSFORM),
    "variance": (
        "The variance, and with it the standard deviation and the Sobol' indices, does "
        + _UNSETTLED,
        _TRANSFORM,
    ),
    "skewness": (f"The skewness and the kurtosis do {_UNSETTLED}", _TRANSFORM),
    "kurtosis": (f"The kurtosis does {_UNSETTLED}", _TRANSFORM),
}
_SOLVER = (
    " If the model has a solver, its tolerance can have the same effect. To tell, run a few points "
    "again with a tolerance 1000 times tighter: if the values move by about the error estimate, "
    "fit the tighter model."
)
_CAUSES: dict[FindingKind, str] = {
    "singular": "singularity",
    "tails": "heavy tail",
    "slow": "slow convergence",
    "exhausted": "lack of nodes",
    "mean": "heavy tail",
    "variance": "heavy tail",
}


def doubts(data: SurrogateData) -> list[Doubt]:
    """Return the doubts that end a run with an `AccuracyWarning`."""
    diagnosis = data.diagnosis
    found = [_missed_tolerance(data, finding.outputs) for finding in diagnosis.of("tolerance")]
    found += extrapolation_doubts(data) + _unrun_categories(data)
    errors = data.relative_errors
    if diagnosis.aggregate:
        errors = np.where(data.relative_error > LARGE_ERROR, errors, 0.0)
    if (errors > LARGE_ERROR).any():
        found.append(_large_error(data, errors > LARGE_ERROR))
    if data.stop_reason == StopReason.NOISE or data.noise.any():
        found.append(_noise(data))
    return found + [_in_words(data, finding) for finding in diagnosis.of(*_CAUSES, "blind")]


def other_doubts(data: SurrogateData) -> list[Doubt]:
    """Return the rest. The study warns of failed runs, and the higher moments warn when asked."""
    known = data.diagnosis.of("skewness", "kurtosis", "transform", "range")
    found = [_in_words(data, finding) for finding in (*known, *transform_findings(data))]
    found += _unexpanded(data)
    if count := len(data.failures):
        finding = f"{counted(count, 'run')} failed (see .failures)."
        remedy = "The surrogate and its statistics continue the model smoothly over that region."
        found.append(Doubt("failures", tuple(range(len(data.std))), (), finding, remedy))
    return found


def _unexpanded(data: SurrogateData) -> list[Doubt]:
    """Say where the expansion of a transformed surrogate is far off, also beside its error."""
    if data.expanded is None:
        return []
    misfit = data.expanded.misfit
    if not (outputs := data.expanded.is_sampled & (misfit > data.error_estimate)).any():
        return []
    share = (misfit[outputs] / np.maximum(data.std[outputs], misfit[outputs])).max()
    finding = (
        f"For {phrase_for(data, outputs)}, indices, main effects and correlations come from a "
        f"polynomial that misses the transformed surrogate by {share:.2g} of its standard "
        "deviation, and may be off by as much."
    )
    remedy = "Values, samples, quantiles and the sampled moments do not rest on it."
    return [Doubt("expansion", _positions(outputs), (), finding, remedy)]


def warn_if_unexpanded(data: SurrogateData) -> None:
    """Warn if what needs the terms of an expansion may be far off."""
    for doubt in _unexpanded(data):
        warn(doubt.text, AccuracyWarning)


def extrapolation_doubts(data: SurrogateData) -> list[Doubt]:
    """Say where a derived surrogate reaches past the one that was fitted."""
    origin = data.derivation
    if origin is None or not (origin.outside or origin.has_grown):
        return []
    finding = "This surrogate is far less accurate than the one that it was derived from."
    if origin.outside:
        inputs = name_inputs(origin.outside, range(len(origin.outside)))
        finding = f"This surrogate is extrapolated: it was not fitted that far in {inputs}."
    remedy = (
        "Its error estimate allows for that, but may still be too low. Check it with validate(), "
        "or fit the model under a law that covers the new one."
    )
    return [Doubt("extrapolated", tuple(range(len(data.std))), origin.outside, finding, remedy)]


def _unrun_categories(data: SurrogateData) -> list[Doubt]:
    """Name the categories that no fitted run had. Their neighbours say nothing about them."""
    found, nodes = [], data.fit.nodes
    for j, labels in data.law.categories.items():
        unrun = [label for code, label in enumerate(labels) if code not in nodes[:, j]]
        if unrun and len(nodes):
            name, outputs = data.law.names[j], tuple(range(len(data.std)))
            finding = f"No fitted run has the category {quoted(unrun)} of input {name!r}."
            remedy = "The surrogate is a guess there. Make more runs."
            found.append(Doubt("category", outputs, (name,), finding, remedy))
    return found


def warn_if_unsettled(data: SurrogateData, order: int) -> None:
    """Warn if the moment of this order does not settle, or a singularity may spoil it."""
    kinds: tuple[FindingKind, ...] = ("singular",) if order > 1 else ()
    for finding in data.diagnosis.of(*MOMENTS[:order], *kinds):
        warn(_in_words(data, finding).text, AccuracyWarning)


def warn_if_tails_spoil_samples(data: SurrogateData) -> None:
    """Warn if a variance does not settle and the polynomial has not converged.

    The model's quantiles exist all the same, but a polynomial that chases such tails can be far
    off in the bulk of the law too.
    """
    for finding in data.diagnosis.of("mean", "variance"):
        if (data.relative_errors[finding.outputs] > 1e-3).any():
            warn(
                "Samples, quantiles and probabilities of this surrogate may be far off; compare it "
                f"with the model by validate(). {_in_words(data, finding)}",
                AccuracyWarning,
            )


def remedy_for(data: SurrogateData, outputs: Flags) -> str:
    """Return how to lower the error of these outputs, in a sentence that no other doubt denies."""
    if extrapolation_doubts(data):
        return "Fit the model under a law that covers the new one."
    if data.stop_reason == StopReason.NOISE:
        return "The model's noise is in the way: lower it, or ask for less."
    if data.stop_reason == StopReason.FAILURES:
        return "Too many runs failed to go on."
    for finding in data.diagnosis.of(*_CAUSES):
        if (finding.outputs & outputs).any():
            return f"The cause to mend is the {_CAUSES[finding.kind]}; see surrogate.doubts."
    if data.stop_reason == StopReason.CONVERGED:
        return "More runs cannot lower it: ask for less."
    if data.stop_reason == StopReason.TOLERANCE:
        return "Run the study again with a tighter tolerance."
    if not data.history.runs[-1]:
        return "Give more runs, or pass these to fit as data= and let it make more."
    return "Run the study again with a larger budget."


def phrase_for(data: SurrogateData, outputs: Flags) -> str:
    """Return a phrase for some of the outputs."""
    if len(outputs) > 1 and outputs.all():
        return "all outputs"
    return name_outputs(data.output_shape, data.output_names, np.flatnonzero(outputs).tolist())


def _positions(outputs: Flags) -> tuple[int, ...]:
    return tuple(np.flatnonzero(outputs).tolist())


def _in_words(data: SurrogateData, finding: Finding) -> Doubt:
    kind, inputs, outputs = finding
    names = data.law.names
    subjects = {"inputs": name_inputs(names, inputs) if inputs else "the inputs"}
    seen, remedy = _WORDS[kind]
    mapped = data.outputs or (data.expanded and data.expanded.outputs)
    if kind in ("tails", *MOMENTS) and mapped and mapped.is_mapped[outputs].all():
        remedy = _TRANSFORMED
    seen, remedy = (
        text.format(outputs=phrase_for(data, outputs), **subjects) for text in (seen, remedy)
    )
    if kind == "slow" and (data.relative_errors[outputs] < _SOLVER_ERROR).any():
        remedy += _SOLVER
    public = "moments" if kind in MOMENTS else kind
    return Doubt(public, _positions(outputs), tuple(names[j] for j in inputs), seen, remedy)


def _state(data: SurrogateData, outputs: Flags) -> str:
    """Say how large the error is: of the whole if that was asked for, else of the worst output."""
    if not np.isfinite(data.error_estimate[outputs]).all():
        return "there are too few runs to estimate the error"
    if data.diagnosis.aggregate:
        return f"the relative error of the outputs as a whole is {data.relative_error:.2g}"
    worst = np.arange(len(outputs)) == np.argmax(np.where(outputs, data.relative_errors, -1.0))
    state = f"the error estimate is {data.error_estimate[worst][0]:.2g}"
    if 0 < (relative := data.relative_errors[worst][0]) < np.inf:
        state += f" ({relative:.2g} of the standard deviation)"
    if len(outputs) > 1:
        state += f" for {phrase_for(data, worst)}"
        state += f", the worst of {outputs.sum():,}" * int(outputs.sum() > 1)
    return state


def _missed_tolerance(data: SurrogateData, outputs: Flags) -> Doubt:
    finding = f"The tolerance was missed: {_state(data, outputs)}."
    return Doubt("tolerance", _positions(outputs), (), finding, remedy_for(data, outputs))


def _large_error(data: SurrogateData, outputs: Flags) -> Doubt:
    finding = (
        f"The surrogate and its statistics cannot be trusted yet: {_state(data, outputs)}, and the "
        "true error may be larger."
    )
    return Doubt("large_error", _positions(outputs), (), finding, remedy_for(data, outputs))


def _noise(data: SurrogateData) -> Doubt:
    is_stop = data.stop_reason == StopReason.NOISE
    noise = data.diagnosis.noise if is_stop else data.noise
    opening, size = "Refinement stopped at" if is_stop else "The runs show", ""
    if noise.any():
        amount = "up to" if np.count_nonzero(noise) > 1 else "about"
        size = f", {amount} {noise.max():.2g} in {phrase_for(data, noise > 0)}"
    effect = {
        "regression": "The regression averages it out, so its statistics leave the noise out.",
        "interpolation": "The interpolant passes through the runs, noise and all.",
    }
    remedy = (
        f"{effect[data.estimator]} Unless the model is meant to be random, tighten the solver's "
        "tolerances or write more digits."
    )
    finding = f"{opening} the model's noise or rounding{size}."
    return Doubt("noise", _positions(noise > 0), (), finding, remedy)
