"""A surrogate as a plain polynomial chaos in the outputs' own units.

Moments, indices and the libraries' polynomials all come from this. Without a transform it is the
fit itself. A back-transformed polynomial costs nothing to evaluate, so it is interpolated again,
on as many terms as it takes.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import (
    BLOCK_ENTRIES,
    HUGE,
    ROUND_OFF,
    TINY,
    Flags,
    Floats,
    root_sum_squares,
    sample_size,
)
from .._doubts import MOMENTS, NOTABLE_ERROR, Diagnosis, Doubt, Finding, Wording
from .._estimators import Fit
from .._polynomial import Evaluator, NewtonPolynomial, expansion_layers, rules_of, term_positions
from .._scale import Scale, UnitConversion
from .._search import REVIEW_GROWTH, History
from .._wording import listing
from ._content import SurrogateData, history_up_to
from ._function import PhysicalFunction
from ._moments import central_moments, skewness_and_kurtosis
from ._sampling import default_count, sobol_values
from ._what_if import averaged

_WANTED_SHARE = 0.01  # An expansion may miss by this share of the fit's own error.
_WANTED_RANGE = 1e-11, 1e-4  # That is kept within these shares of the deviation.
_TERM_SHARE = 0.01  # Terms below this share of that misfit add up to less, even in thousands.
_DIVERGED = 1e3  # An expansion has diverged at this multiple of its least misfit.
_SAMPLE = 2**17  # Moments that no expansion gives are taken from about so many points.
_RULING_SHARE = 0.05  # A sampled moment has not settled if a single point gives this share of it.


class OwnUnits:
    """The `fit`, `history` and `diagnosis` of a surrogate's `data`, in the outputs' own units."""

    def __init__(self, data: SurrogateData) -> None:
        self.data, self.fit, self.diagnosis = data, data.fit, data.diagnosis
        self._earlier = data.history
        self.misfit = np.zeros(len(data.fit.error))
        """The RMS difference between the polynomial of `fit` and the surrogate."""
        self.is_sampled = self.misfit > 0
        """Where that is large, so that the polynomial was given the moments of a sample."""
        if not data.scale.is_identity:
            self._expand()
        self.is_negligible = data.schema.groups.are_negligible(self.fit.std, self.fit.error)
        """The entries that hardly vary beside the rest of their curve, and so raise no doubt."""
        self.diagnosis = self.diagnosis.without(self.is_negligible)

    @property
    def history(self) -> History:
        """The history with its present entry."""
        return history_up_to(self._earlier, self.data.n_runs, self.fit)

    def _expand(self) -> None:
        data, scale = self.data, self.data.scale
        gain, mean, std = UnitConversion(rules_of(data.law), scale)(data.fit)
        polynomial, self.misfit, spread = _expansion(data, gain * data.fit.error)
        # Whatever the logit does in the tails, the output itself is bounded.
        is_open = ~(np.isfinite(scale.lower) & np.isfinite(scale.upper))
        findings = [
            found._replace(outputs=found.outputs & is_open) if found.kind in MOMENTS else found
            for found in data.diagnosis.findings
        ]
        self.is_sampled = self.misfit > np.maximum(NOTABLE_ERROR * spread, ROUND_OFF * np.abs(mean))
        if self.is_sampled.any():
            moments, unsettled = _sampled_moments(data, _SAMPLE)
            polynomial = _with_moments(polynomial, self.is_sampled, moments[0], moments[1])
            findings += _first_unsettled(unsettled, MOMENTS[:2], self.is_sampled)
        self.diagnosis = replace(data.diagnosis, findings=tuple(findings))

        # The history and the gain rest on a small sample, whose own error is known by now.
        fit, past = replace(data.fit, polynomial=polynomial), data.history
        ratio = np.divide(fit.std, std, out=np.ones(len(std)), where=std > ROUND_OFF * np.abs(mean))
        self.fit = replace(fit, error=fit.error * gain * ratio, noise=fit.noise * gain * ratio)
        columns = past.error_estimate * ratio, past.mean + (fit.mean - mean), past.std * ratio
        self._earlier = History(past.runs, *columns)

    def higher_moments(self, constant: Flags) -> tuple[Floats, Diagnosis]:
        """Return the skewness and the kurtosis, and the diagnosis with what their sample showed."""
        law, fit = self.data.law, self.data.fit
        result = skewness_and_kurtosis(law, fit.polynomial, fit.std, fit.error, constant)
        if not (own := self.data.scale.is_mapped & ~constant).any():
            return result, self.diagnosis
        moments, findings = _sampled_moments(self.data)
        found = _first_unsettled(findings, MOMENTS[2:], own & ~self.diagnosis.outputs(*MOMENTS[:3]))
        return np.where(own, moments[2:], result), self.diagnosis.including(found)

    def require_expansion(self, subject: str) -> None:
        """Refuse to hand out a polynomial that is not the surrogate, to within that one's error."""
        if self.is_sampled.any():
            raise ValueError(
                f"{subject} needs a polynomial in the outputs' own units, and none was found that "
                f"comes within {NOTABLE_ERROR:.0%} of this transformed surrogate for "
                f"{self.data.schema.outputs_in_words(self.is_sampled)}. Work with the surrogate "
                "itself, with sample() or with openturns.to_function; or set study.transform = "
                "None to get a plain polynomial from the same runs."
            )

    def as_polynomial(self, subject: str) -> SurrogateData:
        """Return the data of a surrogate without a transform, whose error includes the misfit."""
        data = self.data
        if data.scale.is_identity:
            return data
        self.require_expansion(subject)
        # Averaging over no input leaves the shape of the error, and none of the runs.
        bare = averaged(data, PhysicalFunction(data).draws, range(data.law.dimension))
        assert bare.derivation is not None
        earlier = f"{data.derivation.steps}, then " if data.derivation else ""
        error = np.hypot(self.fit.error, self.misfit)
        return replace(
            bare,
            fit=replace(
                bare.fit, polynomial=self.fit.polynomial, error=error, noise=self.fit.noise
            ),
            scale=Scale.identity(len(error)),
            diagnosis=self.diagnosis,
            derivation=replace(bare.derivation, steps=f"{earlier}as a plain polynomial"),
        )

    def doubts(self) -> list[Doubt]:
        """Say where the polynomial is far from the surrogate, also beside that one's error."""
        outputs = self.is_sampled & (self.misfit > self.fit.error) & ~self.is_negligible
        if not outputs.any():
            return []
        share = (self.misfit[outputs] / np.maximum(self.fit.std, self.misfit)[outputs]).max()
        wording = Wording(
            "expansion",
            "For {outputs}, indices, main effects and correlations come from a polynomial that "
            f"misses the transformed surrogate by {share:.2g} of its standard deviation, and may "
            "be off by as much.",
            "Values, samples, quantiles and the sampled moments do not rest on it.",
        )
        return [wording.doubt(self.data.schema, outputs)]

    def note(self) -> str:
        """Return what a summary says of the transform, which may be nothing."""
        if self.data.scale.is_identity:
            return ""
        words, counts = [], Counter(self.data.scale.labels())
        for label, n in counts.most_common():
            is_logit = isinstance(label, tuple) and np.isfinite(label).all()
            name = f"logit on {label}" if is_logit else str(label or "none")
            words.append(f"{name} for {n:,}" if len(counts) > 1 else name)
        return f" Transform: {listing(words)}. All figures are in the outputs' own units."


def quadrature_weights(fit: Fit, scale: Scale) -> Floats:
    """Return the weight of each run in the mean, which only a fit without a transform has."""
    if not scale.is_identity:
        raise ValueError(
            "The mean of a transformed surrogate is no weighted sum of its values. Use mean(), "
            "or set study.transform = None to get the weights of the same runs."
        )
    return np.array(fit.weights)


def _sampled_moments(data: SurrogateData, most: float = np.inf) -> tuple[Floats, list[Finding]]:
    """Return the mean, deviation, skewness and kurtosis, ``(4, m)``, and findings for each.

    These name the outputs in which a single point of the sample rules the moment. If that point
    is beyond what the runs support, the model is not to blame, and the finding names no input.
    """
    polynomial, scale = data.fit.polynomial, data.scale
    n, m = int(min(default_count(polynomial), most)), len(data.fit.std)
    centre = scale.inverse(polynomial.coefficients[0])
    unit = np.maximum(scale.spread(lambda: data.fit.mean, data.fit.std), TINY)
    sums, sizes = np.zeros((2, 4, m))
    largest, culprits, is_guess = np.zeros(m), np.zeros(m, dtype=int), np.zeros(m, dtype=bool)
    for _, t, z in sobol_values(data.law, Evaluator(polynomial), n, seed=0):
        g = np.clip((scale.inverse(z) - centre) / unit, -HUGE, HUGE)
        for k, power in enumerate((g, g * g, g * g * g, (g * g) ** 2)):
            sums[k] += power.sum(axis=0)
            sizes[k] += np.abs(power).sum(axis=0)
        rows = np.abs(g).argmax(axis=0)
        peaks = np.abs(g[rows, np.arange(m)])
        culprits = np.where(peaks > largest, np.abs(t[rows]).argmax(axis=1), culprits)
        is_guess |= scale.is_beyond_ceiling(z[rows, np.arange(m)])
        largest = np.maximum(largest, peaks)
    m1, variance, third, fourth = central_moments(sums / n)
    variance = np.maximum(variance, HUGE**-2)
    moments = centre + unit * m1, unit * variance**0.5, third / variance**1.5, fourth / variance**2
    is_ruled = largest ** np.arange(1, 5)[:, None] > _RULING_SHARE * sizes
    findings = []
    for kind, own in zip(MOMENTS, is_ruled, strict=True):
        inputs = tuple(np.unique(culprits[own & ~is_guess]).tolist())
        findings += [Finding(kind, inputs, own & ~is_guess), Finding(kind, (), own & is_guess)]
    return np.array(moments), findings


def _first_unsettled(
    findings: list[Finding], kinds: Sequence[str], outputs: Flags
) -> list[Finding]:
    """Keep for each of these `outputs` only the first finding of these `kinds` that names it."""
    kept = []
    for finding in (finding for finding in findings if finding.kind in kinds):
        kept.append(finding._replace(outputs=finding.outputs & outputs))
        outputs = outputs & ~finding.outputs
    return kept


def _expansion(data: SurrogateData, estimate: Floats) -> tuple[NewtonPolynomial, Floats, Floats]:
    """Return the expansion, and at a sample its RMS misfit and the deviation of the outputs.

    Far beyond the runs a polynomial may grow without limit, and its exponential then has no
    expansion. So each output keeps the layers up to the one that did best at the sample.
    """
    law, fitted, evaluator = data.law, data.fit.polynomial, Evaluator(data.fit.polynomial)

    scale, mean = data.scale, data.fit.mean
    limit = HUGE * (np.abs(scale.inverse(mean)) + scale.inverse(mean, 1) * data.fit.std)

    def function(t: Floats) -> Floats:
        return np.clip(scale.inverse(evaluator(t)), -limit, limit)

    count = sample_size(BLOCK_ENTRIES, len(estimate))
    sample = law.sample(count, np.random.default_rng(0))
    truth = function(sample)
    spread = root_sum_squares(truth - truth.mean(axis=0)) / np.sqrt(count)
    shares = np.clip(_WANTED_SHARE * estimate / np.maximum(spread, TINY), *_WANTED_RANGE)
    wanted = np.maximum(shares * spread, ROUND_OFF * np.abs(truth).max(axis=0) / 4)
    tolerance, least = _TERM_SHARE * shares, np.full(len(spread), np.inf)
    rules, growing = rules_of(law), np.flatnonzero(fitted.indices.any(0))
    # An output that is not transformed keeps all its terms. The others begin in the bulk.
    terms = fitted.indices[: None if not scale.is_mapped.all() else 1]
    best, tested = None, 0
    for grid, surpluses, is_last in expansion_layers(
        function, rules, terms, growing.tolist(), tolerance
    ):
        if len(surpluses) < REVIEW_GROWTH * tested and not is_last:
            continue
        tested, polynomial = len(surpluses), grid.polynomial(surpluses)
        misfit = root_sum_squares(Evaluator(polynomial)(sample) - truth) / np.sqrt(count)
        # The first layer is kept at any rate, so that every input has its share of the variance.
        is_better = (misfit <= least) | (best is None or len(best.indices) == 1)
        if is_better.any():
            kept = surpluses * is_better
            if best is not None:
                kept[term_positions(grid.indices, best.indices)] += best.surpluses * ~is_better
            best, least = replace(polynomial, surpluses=kept), np.where(is_better, misfit, least)
        is_over = (least <= wanted) | ~(
            misfit <= _DIVERGED * np.maximum(least, NOTABLE_ERROR * spread)
        )
        tolerance[is_over] = HUGE
        if is_over.all():
            break
    assert best is not None
    return best, least, spread


def _with_moments(
    polynomial: NewtonPolynomial, outputs: Flags, mean: Floats, std: Floats
) -> NewtonPolynomial:
    """Shift and stretch some outputs to these moments, which leaves their indices as they are."""
    coefficients, surpluses = polynomial.coefficients, polynomial.surpluses
    factor = std / np.maximum(root_sum_squares(coefficients[1:]), ROUND_OFF * std + TINY)
    moved = surpluses * factor
    moved[0] += mean - factor * coefficients[0]
    return replace(polynomial, surpluses=np.where(outputs, moved, surpluses))
