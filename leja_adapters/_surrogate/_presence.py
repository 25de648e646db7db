"""How often each output exists, and the doubts about absent outputs and moving curves."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import SAMPLE, TINY, Flags, Floats
from .._doubts import Doubt, Wording
from .._polynomial import Evaluator
from .._wording import listing
from ._content import SurrogateData
from ._sampling import sobol_values

_ABSENT = Wording(
    "absent",
    "Some runs lack {outputs} (see .presence): {figures}. Such an output is fitted on the runs "
    "that have it, and its error estimate holds only where it exists. Its moments, quantiles and "
    "indices are those of that fit, continued over the whole law.",
    "{conditional}The probability of an Event counts it only where it exists.",
)
_NEVER = Wording(
    "absent",
    "Fewer than two runs have {outputs}, so the values and statistics are NaN there.",
    "If it can exist under this law, make more runs.",
)
DRIFTING = Wording(
    "coordinates",
    "The index of the Series in {outputs} changed between runs, but the entries were matched by "
    "position, so each mixes values at different coordinates.",
    "Pass coordinates= to a new study to have every run interpolated on one axis. If the positions "
    "are meant, return an array.",
)


def partial_outputs(data: SurrogateData) -> Flags:
    """Return which outputs some runs lack."""
    presence = data.fit.presence
    return np.zeros(len(data.fit.error), dtype=bool) if presence is None else presence.columns >= 0


def unfitted_outputs(data: SurrogateData) -> Flags:
    """Return which outputs too few runs have. Their polynomial and their error are 0."""
    return partial_outputs(data) & (data.fit.presence is not None and data.fit.presence.counts < 2)


def presence_of(data: SurrogateData) -> Floats:
    """Return the probability that each output exists."""
    if data.fit.presence is None:
        return np.ones(len(data.fit.error))
    return _shares(data, _chances(data)[1])


def _shares(data: SurrogateData, chances: Floats) -> Floats:
    presence = data.fit.presence
    assert presence is not None
    shares = np.append(chances.mean(axis=0), 1.0)[presence.columns]
    return np.where(partial_outputs(data) & (presence.counts == 0), 0.0, shares)


def _chances(data: SurrogateData) -> tuple[Floats, Floats]:
    """Return a fixed sample of the inputs, and the chance of each pattern of presence there."""
    assert data.fit.presence is not None
    parts = list(sobol_values(data.law, Evaluator(data.fit.presence.logits), 2 * SAMPLE, 0))
    return np.vstack([t for _, t, _ in parts]), special.expit(np.vstack([z for *_, z in parts]))


def presence_doubts(data: SurrogateData) -> list[Doubt]:
    """Say what the statistics of absent outputs mean, and which curves were not aligned."""
    schema, never = data.schema, unfitted_outputs(data)
    found = [DRIFTING.doubt(schema, schema.is_drifting), _NEVER.doubt(schema, never)]
    if (outputs := partial_outputs(data) & ~never).any():
        found.append(_ABSENT.doubt(schema, outputs, (), **_figures(data, outputs)))
    return [doubt for doubt in found if doubt.outputs]


def _figures(data: SurrogateData, outputs: Flags) -> dict[str, str]:
    """Say how often the rarest entry of each name exists, and a number's moments there."""
    t, chances = _chances(data)
    fit, groups, shares = data.fit, data.schema.groups, _shares(data, chances)
    assert fit.presence is not None
    order = np.flatnonzero(outputs)[np.argsort(shares[outputs], kind="stable")]
    rarest = order[np.sort(np.unique(groups.numbers[order], return_index=True)[1])].tolist()
    figures, moments = [], []
    for k in rarest:
        name = data.schema.label(k)
        figures.append(
            f"{name} is in {fit.presence.counts[k]:,} of {fit.presence.runs:,} runs with an "
            f"estimated probability of {shares[k]:.2f}"
        )
        if groups.sizes[k] == 1:
            single = replace(fit.polynomial, surpluses=fit.polynomial.surpluses[:, [k]])
            y = data.scale.select(np.array([k])).inverse(Evaluator(single)(t))[:, 0]
            # Where an output is more likely absent than not, its continuation may be wild.
            chance = chances[:, fit.presence.columns[k]]
            weights = np.where(chance >= min(0.5, chance.mean()), chance, 0.0) + TINY
            mean = np.average(y, weights=weights)
            std = np.sqrt(np.average(np.abs(y - mean) ** 2, weights=weights))
            moments.append(f"{name} has a mean of about {mean:.3g} with a std of {std:.2g}")
    conditional = f"Where it exists, {listing(moments)}. " if moments else ""
    return {"figures": listing(figures), "conditional": conditional}
