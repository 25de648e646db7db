"""Running the detectors on a fit, and putting their findings into words."""

from typing import NamedTuple

import numpy as np

from .._arrays import INNER_ROUND_OFF, ROUND_OFF, TINY, Flags, Floats, root_sum_squares
from .._estimators import NOISE_BAND, Evidence, Fit
from .._scale import Scale
from .._schema import Schema
from ._convergence import (
    CONVERGENCE_WORDINGS,
    SOLVER_ERROR,
    SOLVER_REMEDY,
    blind_inputs,
    exhausted_inputs,
    slow_inputs,
)
from ._coverage import COVERAGE_WORDINGS, count_of_levels, coverage_findings
from ._doubt import NOTABLE_ERROR, Diagnosis, Doubt, Finding, finding_from
from ._tails import MAGNIFIED, MOMENTS, TAIL_WORDINGS, tail_findings

WORDINGS = COVERAGE_WORDINGS | TAIL_WORDINGS | CONVERGENCE_WORDINGS


class Ending(NamedTuple):
    """What a search knows of how its fit came about."""

    missed: Flags
    """The outputs that miss a tolerance."""
    aggregate: bool
    is_content: bool
    """Whether it stopped at a tolerance or at the noise, so that its speed no longer matters."""
    has_run_out: bool
    """Whether it stopped at round-off or for want of nodes."""
    is_checked: bool
    """Whether a term that vanished by accident would have been noticed."""


def diagnose(fit: Fit, evidence: Evidence | None, ending: Ending) -> Diagnosis:
    """Collect the findings about a fit. Without `evidence`, none of its runs is on a grid."""
    m = len(fit.error)
    round_off = evidence.interpolation.round_off if evidence else ROUND_OFF * np.abs(fit.mean)
    is_inexact = fit.error > INNER_ROUND_OFF * round_off
    wanted = evidence.terms.wanted if evidence else np.ones(m, dtype=bool)
    is_missed = ending.missed & (is_inexact | (fit.std > round_off)) & wanted
    findings = [Finding("tolerance", (), is_missed), *coverage_findings(fit, wanted)]
    if evidence is not None:
        # What a noisy output still lacks is explained by its noise.
        is_open = is_inexact & np.isfinite(fit.error) & (fit.error > NOISE_BAND * fit.noise)
        findings += _on_the_grid(fit, evidence, ending, np.where(wanted & is_open, fit.error, 0.0))
    return Diagnosis(m, tuple(f for f in findings if f.outputs.any()), ending.aggregate)


def _on_the_grid(fit: Fit, evidence: Evidence, ending: Ending, errors: Floats) -> list[Finding]:
    """Return what the axes of the grid show of the `errors` that need a cause."""
    spreads = np.maximum(error_scales(fit.std, aggregate=ending.aggregate), TINY)
    errors = errors / spreads
    findings = tail_findings(evidence, errors)
    if not ending.is_content:
        # A wild tail slows convergence too, with no kink to look for.
        wild = Diagnosis(len(errors), tuple(findings)).outputs("singular", "tails", *MOMENTS[:2])
        errors = errors * ~wild
        findings.append(finding_from("slow", slow_inputs(evidence, fit, errors, spreads)))
        if fit.estimator == "interpolation":
            # Until it ends the study, running out of nodes costs little beside other errors.
            errors = errors * ((errors > NOTABLE_ERROR / 10) | ending.has_run_out)
            findings.append(finding_from("exhausted", exhausted_inputs(evidence, errors, spreads)))
    looks_constant = not len(evidence.checks.points) and not evidence.terms.sizes.any()
    if looks_constant or not ending.is_checked:
        inputs = blind_inputs(evidence)
        findings.append(Finding("blind", inputs, evidence.terms.wanted & bool(inputs)))
    return findings


def in_words(finding: Finding, schema: Schema, fit: Fit, scale: Scale) -> Doubt:
    """Return the doubt that a finding stands for, with the remedies that apply to this fit."""
    kind, inputs, outputs = finding
    wording = MAGNIFIED if kind in MOMENTS and not inputs else WORDINGS[kind]
    remedy = wording.remedy + ("" if scale.is_mapped[outputs].all() else wording.plain_remedy)
    if kind == "slow" and (fit.relative_errors[outputs] < SOLVER_ERROR).any():
        remedy += SOLVER_REMEDY
    levels = count_of_levels(fit, inputs) if kind == "levels" else ""
    return wording._replace(remedy=remedy).doubt(
        schema, outputs, inputs, levels=levels, moment=kind
    )


def error_scales(std: Floats, *, aggregate: bool) -> Floats:
    """Return what each output's error is large or small against."""
    whole = root_sum_squares(std[:, None]) / np.sqrt(len(std))
    return np.maximum(std, whole) if aggregate else std
