"""A transformed surrogate as a plain polynomial chaos in the outputs' own units.

The back-transformed polynomial costs nothing to evaluate, so it is interpolated again, on as many
terms as it takes. Moments, indices and the libraries' polynomials all come from that expansion.
"""

from dataclasses import replace

import numpy as np

from .._accuracy import MOMENTS, Finding, History, OwnUnits
from .._arrays import ROUND_OFF, root_sum_squares
from .._estimators import term_positions
from .._grid import Evaluator, NewtonPolynomial
from .._rules import rule_for
from .._transform import OutputMap
from .._types import Flags, Floats
from .._wording import name_outputs
from ._content import Expanded, SurrogateData
from .evaluation import PhysicalFunction
from .statistics import central_moments, default_count, sobol_values
from .what_if import averaged, expansion_layers

_TEST_POINTS, _TEST_ENTRIES = 2048, 2**21  # The sample that tests an expansion, and its values.
_FEWEST_POINTS = 64  # Of that sample, however many outputs there are.
_TEST_GROWTH = 1.3  # Of the terms between two tests. Each costs about as much as a layer.
_WANTED_SHARE = 0.01  # Of the fit's own error. A closer expansion would only take longer,
_WANTED_RANGE = 1e-11, 1e-4  # but it is asked to be within these shares of the deviation.
_TERM_SHARE = 0.01  # Of that misfit. Thousands of smaller terms still add up to less.
_DIVERGED = 1e3  # Times its least misfit. Heavy tails raise it less on the way to convergence.
_SAMPLED = 0.01  # Of the deviation. Past this misfit, a sample gives better moments,
_SAMPLE = 2**17  # if it has about so many points.
_RULING_SHARE = 0.05  # A sampled moment has not settled if a single point gives this share of it.
_HUGE = 1e50  # Times a typical value. Far points may overflow a map, and sums must stay finite.


def in_own_units(data: SurrogateData) -> SurrogateData:
    """Return the data of the expansion, with the runs, errors and doubts of the surrogate."""
    if (outputs := data.outputs) is None:
        return data
    rules = [rule_for(variable) for variable in data.law.variables]
    gain, mean, std = OwnUnits(rules, outputs)(data.fit.polynomial)
    estimate = gain * data.error_estimate
    polynomial, misfit, spread = _expand(data, outputs, estimate)
    # Whatever the logit does in the tails, the output itself is bounded.
    is_open = ~(np.isfinite(outputs.lower) & np.isfinite(outputs.upper))
    findings = [
        finding._replace(outputs=finding.outputs & is_open) if finding.kind in MOMENTS else finding
        for finding in data.diagnosis.findings
    ]
    is_sampled = misfit > np.maximum(_SAMPLED * spread, ROUND_OFF * np.abs(mean))
    if is_sampled.any():
        moments, unsettled = sampled_moments(data, _SAMPLE)
        polynomial = _with_moments(polynomial, is_sampled, moments[0], moments[1])
        findings += first_unsettled(unsettled[:2], is_sampled)

    # The history and the estimate rest on a small sample, whose own error is known by now.
    true_mean, true_std = polynomial.coefficients[0], root_sum_squares(polynomial.coefficients[1:])
    ratio = np.divide(true_std, std, out=np.ones(len(std)), where=std > ROUND_OFF * np.abs(mean))
    past = data.history
    history = History(
        past.runs,
        np.vstack([past.error_estimate[:-1], estimate]) * ratio,
        np.vstack([past.mean[:-1] + (true_mean - mean), true_mean]),
        np.vstack([past.std[:-1] * ratio, true_std]),
    )
    noise = data.diagnosis.noise * gain * ratio
    return replace(
        data,
        fit=replace(data.fit, polynomial=polynomial),
        history=history,
        diagnosis=replace(data.diagnosis, noise=noise, findings=tuple(findings)),
        outputs=None,
        expanded=Expanded(outputs, misfit, is_sampled),
    )


def require_expansion(plain: SurrogateData, subject: str) -> None:
    """Refuse to hand out an expansion that is not the surrogate, to within that one's error."""
    if plain.expanded is not None and plain.expanded.is_sampled.any():
        positions = np.flatnonzero(plain.expanded.is_sampled).tolist()
        outputs = name_outputs(plain.output_shape, plain.output_names, positions)
        raise ValueError(
            f"{subject} needs a polynomial in the outputs' own units, and none was found that "
            f"comes within {_SAMPLED:.0%} of this transformed surrogate for {outputs}. Work with "
            "the surrogate itself, with sample() or with openturns.to_function; or set "
            "study.transform = None to get a plain polynomial from the same runs."
        )


def as_plain_polynomial(data: SurrogateData, plain: SurrogateData, subject: str) -> SurrogateData:
    """Return `plain`, the expansion of `data`, as a surrogate whose error includes its misfit."""
    if plain.expanded is None:
        return plain
    require_expansion(plain, subject)
    estimate = np.hypot(plain.error_estimate, plain.expanded.misfit)
    polynomial, draws = plain.fit.polynomial, PhysicalFunction(data).draws
    # Averaging over no input leaves the shape of the error, and none of the runs.
    bare = averaged(data, draws, range(data.law.dimension))
    assert bare.derivation is not None
    earlier = f"{data.derivation.steps}, then " if data.derivation else ""
    moments = polynomial.coefficients[:1], plain.std[None]
    return replace(
        plain,
        fit=replace(bare.fit, polynomial=polynomial),
        history=History(bare.history.runs, estimate[None], *moments),
        derivation=replace(bare.derivation, steps=f"{earlier}as a plain polynomial"),
        expanded=None,
    )


def sampled_moments(data: SurrogateData, most: float = np.inf) -> tuple[Floats, list[Finding]]:
    """Return the mean, deviation, skewness and kurtosis, ``(4, m)``, and a finding for each.

    That names the outputs in which a single point of the sample rules the moment.
    """
    assert data.outputs is not None
    polynomial, outputs = data.fit.polynomial, data.outputs
    n, m = int(min(default_count(polynomial), most)), len(data.std)
    centre = outputs.inverse(polynomial.coefficients[0])
    unit = np.maximum(outputs.spread(polynomial.coefficients[0], data.std), 1e-300)
    sums, sizes = np.zeros((2, 4, m))
    largest, culprits = np.zeros(m), np.zeros(m, dtype=int)
    for _, t, z in sobol_values(data.law, Evaluator(polynomial), n, seed=0):
        g = np.clip((outputs.inverse(z) - centre) / unit, -_HUGE, _HUGE)
        for k, power in enumerate((g, g * g, g * g * g, (g * g) ** 2)):
            sums[k] += power.sum(axis=0)
            sizes[k] += np.abs(power).sum(axis=0)
        rows = np.abs(g).argmax(axis=0)
        peaks = np.abs(g[rows, np.arange(m)])
        culprits = np.where(peaks > largest, np.abs(t[rows]).argmax(axis=1), culprits)
        largest = np.maximum(largest, peaks)
    m1, variance, third, fourth = central_moments(sums / n)
    variance = np.maximum(variance, 1e-100)
    moments = centre + unit * m1, unit * variance**0.5, third / variance**1.5, fourth / variance**2
    is_ruled = largest ** np.arange(1, 5)[:, None] > _RULING_SHARE * sizes
    findings = [
        Finding(kind, tuple(np.unique(culprits[own]).tolist()), own)
        for kind, own in zip(MOMENTS, is_ruled, strict=True)
    ]
    return np.array(moments), findings


def first_unsettled(findings: list[Finding], outputs: Flags) -> list[Finding]:
    """Keep for each of these `outputs` only the first of the findings that name it."""
    kept = []
    for finding in findings:
        kept.append(finding._replace(outputs=finding.outputs & outputs))
        outputs = outputs & ~finding.outputs
    return kept


def _expand(
    data: SurrogateData, outputs: OutputMap, estimate: Floats
) -> tuple[NewtonPolynomial, Floats, Floats]:
    """Return the expansion, and at a sample its RMS misfit and the deviation of the outputs.

    Far beyond the runs a polynomial may grow without limit, and its exponential then has no
    expansion. So each output keeps the layers up to the one that did best at the sample.
    """
    law, fitted, evaluator = data.law, data.fit.polynomial, Evaluator(data.fit.polynomial)

    mean = fitted.coefficients[0]
    limit = _HUGE * (np.abs(outputs.inverse(mean)) + outputs.inverse(mean, 1) * data.std)

    def function(t: Floats) -> Floats:
        return np.clip(outputs.inverse(evaluator(t)), -limit, limit)

    count = int(np.clip(_TEST_ENTRIES // len(estimate), _FEWEST_POINTS, _TEST_POINTS))
    sample = law.sample(count, np.random.default_rng(0))
    truth = function(sample)
    spread = root_sum_squares(truth - truth.mean(axis=0)) / np.sqrt(count)
    shares = np.clip(_WANTED_SHARE * estimate / np.maximum(spread, 1e-300), *_WANTED_RANGE)
    wanted = np.maximum(shares * spread, ROUND_OFF * np.abs(truth).max(axis=0) / 4)
    tolerance, least = _TERM_SHARE * shares, np.full(len(spread), np.inf)
    rules, growing = [rule_for(v) for v in law.variables], np.flatnonzero(fitted.indices.any(0))
    # An output that is not transformed keeps all its terms. The others begin in the bulk.
    terms = fitted.indices[: None if not outputs.is_mapped.all() else 1]
    best, tested = None, 0
    for grid, surpluses, is_last in expansion_layers(
        function, rules, terms, growing.tolist(), tolerance
    ):
        if len(surpluses) < _TEST_GROWTH * tested and not is_last:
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
        is_over = (least <= wanted) | ~(misfit <= _DIVERGED * np.maximum(least, _SAMPLED * spread))
        tolerance[is_over] = _HUGE
        if is_over.all():
            break
    assert best is not None
    return best, least, spread


def _with_moments(
    polynomial: NewtonPolynomial, outputs: Flags, mean: Floats, std: Floats
) -> NewtonPolynomial:
    """Shift and stretch some outputs to these moments, which leaves their indices as they are."""
    coefficients, surpluses = polynomial.coefficients, polynomial.surpluses
    factor = std / np.maximum(root_sum_squares(coefficients[1:]), ROUND_OFF * std + 1e-300)
    moved = surpluses * factor
    moved[0] += mean - factor * coefficients[0]
    return replace(polynomial, surpluses=np.where(outputs, moved, surpluses))
