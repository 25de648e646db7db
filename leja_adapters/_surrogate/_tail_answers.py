"""Probabilities and quantiles, with a warning where the fit's error or noise could change them."""

from collections.abc import Callable

import numpy as np

from .._arrays import Flags, Floats, Integers, read_only
from .._polynomial import Evaluator
from .._reliability import Thresholds
from .._warnings import AccuracyWarning, warn
from ._content import SurrogateData
from ._counting import Ambiguity, JointAmbiguity, count_between
from ._doubts import remedy_for
from ._presence import partial_outputs, unfitted_outputs
from ._results import Probability
from ._sampling import quantiles, random_values, sobol_values

_MATERIAL_NOISE = 0.25  # Noise may change a tail by this share without a word.
_FEWEST_POINTS = 10  # A change by fewer points of the sample is lost in the sampling error.
# A fit may be wholly wrong where no run has been, on a mass of about 1 over its runs. That mass
# counts by this power of the relative error, so that it vanishes for a model that is resolved.
_UNSEEN_POWER = 1.5
# The sample that tests a quantile has at least so many points beyond it, and so many in all.
_TAIL_POINTS, _LEAST_SAMPLE = 200, 2**12


class TailAnswers:
    """The sampled statistics of one surrogate. `shape` gives its error over the estimate."""

    def __init__(
        self, data: SurrogateData, evaluator: Evaluator, shape: Callable[[Floats], Floats]
    ) -> None:
        self._data, self._evaluator, self._shape = data, evaluator, shape

    def probability(
        self, low: Floats, high: Floats, n: int, rng: np.random.Generator
    ) -> Probability:
        """Return the probability of ``low < f < high`` for each output."""
        data, watcher = self._data, self._watcher(low[None], high[None])
        hits = count_between(data.law, self._evaluator, low, high, n, rng, watcher)
        if (never := unfitted_outputs(data)).any():
            hits[never] = 0
            warn(
                f"Fewer than two runs have {data.schema.outputs_in_words(never)}. An absent output "
                "passes no threshold, so the probability is given as 0 there.",
                AccuracyWarning,
            )
        if (outputs := partial_outputs(data) & ~never).any():
            warn(
                f"Some runs lack {data.schema.outputs_in_words(outputs)}, and this probability is "
                "that of the fit continued over the whole law. To count an output only where it "
                "exists, pass an Event.",
                AccuracyWarning,
            )
        return self._answer(watcher, hits, n, data.schema.output_shape)

    def joint(self, thresholds: Thresholds, n: int, rng: np.random.Generator) -> Probability:
        """Return the probability of one event, which involves every output of this surrogate."""
        data, own = self._data, thresholds.outputs
        fit, presence = data.fit, data.fit.presence
        # A curve is wholly wrong in a place as a whole, and any of the outputs may be.
        groups = data.schema.groups
        shares = np.minimum(fit.relative_by(groups), 1.0) ** _UNSEEN_POWER * ~fit.is_exact
        unseen = (shares / groups.sizes).sum() / max(len(fit.nodes), data.n_runs, 1)
        estimate, noise = np.where(fit.is_exact, 0.0, fit.error)[own], fit.notable_noise[own]
        watcher = JointAmbiguity(
            thresholds, estimate, noise, lambda t: self._shape(t)[:, own], unseen
        )
        is_partial, hits = partial_outputs(data)[own], 0
        odds = Evaluator(presence.logits) if presence and is_partial.any() else None
        for _, t, block in random_values(data.law, self._evaluator, n, rng):
            values = block.take(own, axis=1)
            if presence and odds:
                # Two draws of what exists differ as often as that is in doubt where it matters.
                logits = np.where(is_partial, odds(t)[:, presence.columns[own]], np.inf)
                logits[:, is_partial & (presence.counts[own] == 0)] = -np.inf
                values, other = np.where(logits > rng.logistic(size=(2, len(t), 1)), values, np.nan)
                watcher.allow_for(
                    np.count_nonzero(watcher.holds(values) != watcher.holds(other)) / n
                )
            watcher.watch(t, values)
            hits += int(watcher.holds(values).sum())
        if presence and (unfitted_outputs(data) & (presence.counts > 0)).any():
            watcher.allow_for(2 / presence.runs)
        return self._answer(watcher, np.array([hits]), n, ())

    def _answer(
        self, watcher: Ambiguity, hits: Integers, n: int, shape: tuple[int, ...]
    ) -> Probability:
        """Return the probabilities with their bounds, and warn if those are too wide."""
        (lost,), (gained,) = watcher.shares()
        extremes = np.maximum(hits - n * lost, 0), np.minimum(hits + n * gained, n)
        hits_, fewest, most = (read_only(a.reshape(shape))[()] for a in (hits, *extremes))
        result = Probability(hits_, n, fewest, most)
        is_unsure, is_blurred = self._judge(watcher, hits[None] / n, n)
        if is_unsure.any():
            k = int(np.argmax(is_unsure[0]))
            ends = (np.ravel(end)[k] for end in result.bounds)
            self._warn_of_error(
                "the probability", is_unsure[0], "from {:.2g} to {:.2g}".format(*ends)
            )
        if is_blurred.any():
            k = int(np.argmax(is_blurred[0]))
            blurred = hits[k] / n + watcher.noise_effect()[0, k]
            self._warn_of_noise(
                "probability", is_blurred[0], f"the probability is about {blurred:.2g}"
            )
        return result

    def quantiles(self, q: Floats, n: int, seed: int) -> Floats:
        """Return the quantiles `q` as ``(k, m)``. The outermost and a central one are tested."""
        data = self._data
        result = quantiles(data.law, data.fit.polynomial, q, n, seed)
        inner = np.flatnonzero((q > 0) & (q < 1))
        if not len(inner) or data.fit.is_exact.all():
            return result
        tested = np.unique(
            inner[[np.argmin(a) for a in (q[inner], -q[inner], abs(q[inner] - 0.5))]]
        )
        levels, thresholds = q[tested], result[tested]
        watcher = self._watcher(np.full_like(thresholds, -np.inf), thresholds)
        count = int(min(n, max(_LEAST_SAMPLE, _TAIL_POINTS / np.minimum(levels, 1 - levels).min())))
        for _, t, values in sobol_values(data.law, self._evaluator, count, seed):
            watcher.watch(t, values)
        is_unsure, is_blurred = self._judge(watcher, levels[:, None], count)
        if is_unsure.any():
            row, k = np.argwhere(is_unsure)[0]
            lost, gained = (share[row, k] for share in watcher.shares())
            ends = max(levels[row] - lost, 0), min(levels[row] + gained, 1)
            span = "at a level from {:.3g} to {:.3g}".format(*ends)
            self._warn_of_error(
                f"the value given for the level {levels[row]:g}", is_unsure[row], span
            )
        if is_blurred.any():
            row, k = np.argwhere(is_blurred)[0]
            level = levels[row] + watcher.noise_effect()[row, k]
            effect = f"the value given for the level {levels[row]:g} lies at about {level:.3g}"
            self._warn_of_noise("quantile", is_blurred[row], effect)
        return result

    def _watcher(self, low: Floats, high: Floats) -> Ambiguity:
        data = self._data
        estimate = np.where(data.fit.is_exact, 0.0, data.fit.error)
        unseen = np.minimum(data.fit.relative_errors, 1.0) ** _UNSEEN_POWER * ~data.fit.is_exact
        unseen = unseen * (np.isfinite(low) | np.isfinite(high))  # Else the event is certain.
        runs = max(len(data.fit.nodes), data.n_runs, 1)
        return Ambiguity(low, high, estimate, data.fit.notable_noise, self._shape, unseen / runs)

    def _judge(self, watcher: Ambiguity, shares: Floats, n: int) -> tuple[Flags, Flags]:
        """Say for each event and output whether the error matters, and whether the noise does."""
        tails, least = np.minimum(shares, 1 - shares), _FEWEST_POINTS / n
        # With fewer ambiguous points than the smaller tail holds, an answer is within about 50%.
        is_unsure = sum(watcher.shares()) > np.maximum(tails, min(least, 1.0))
        return is_unsure, np.abs(watcher.noise_effect()) > np.maximum(
            _MATERIAL_NOISE * tails, least
        )

    def _warn_of_error(self, subject: str, outputs: Flags, span: str) -> None:
        remedy = remedy_for(self._data, self._data.diagnosis, outputs)
        warn(
            f"The surrogate's own error could change the answer for {self._opening(outputs)}"
            f"{subject} may lie anywhere {span}. {remedy} For a rare event, estimate_probability "
            "aims the runs at it.",
            AccuracyWarning,
        )

    def _warn_of_noise(self, method: str, outputs: Flags, effect: str) -> None:
        warn(
            f"{method}() leaves out the model's noise, which matters for {self._opening(outputs)}"
            f"with it {effect}. If the noise is part of the outcome, add normal draws of the size "
            "`noise` to sample().",
            AccuracyWarning,
        )

    def _opening(self, outputs: Flags) -> str:
        if len(outputs) < len(self._data.fit.error):
            return "this event: "  # It is one answer for several outputs.
        phrase = self._data.schema.outputs_in_words(outputs)
        return f"{phrase}: for the first of them, " if outputs.sum() > 1 else f"{phrase}: "
