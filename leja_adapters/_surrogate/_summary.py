"""The summary of a surrogate, as text and as HTML. It stays short at any size and never warns."""

import textwrap
from collections import Counter
from dataclasses import replace

import numpy as np

from .._accuracy import MOMENTS
from .._arrays import ROUND_OFF
from .._estimators import MAX_RUNS
from .._types import Floats
from .._wording import (
    TextTable,
    counted,
    escape,
    listing,
    name_outputs,
    notes_html,
    notes_text,
    output_label,
)
from ._content import SurrogateData
from ._doubts import doubts, other_doubts
from .statistics import SobolIndices, index_table, rosenblatt_note

_UNSETTLED = "does not settle"
_MOST_ROWS, _WORST_ROWS = 8, 5
_REASONS = {
    "option": "as the options require",
    "converging": "since nothing called for a regression",
    "no grid": "since the runs are not on a grid",
    "estimates": "which has the lower error estimate",
}


class Summary:
    """A heading, a table of the outputs, a table of the inputs, and notes."""

    def __init__(self, data: SurrogateData, sobol: SobolIndices) -> None:
        self._heading = _heading(data)
        self._estimator = _estimator(data) + _transform(data)
        self._tables = [_outputs(data), _inputs(data, sobol)]
        self._notes = _notes(data, sobol)

    def text(self) -> str:
        """Return the summary for a terminal."""
        heading = f"LejaSurrogate: {self._heading}\n{textwrap.fill(self._estimator, 88)}"
        parts = [heading, *(table.text() for table in self._tables)]
        return "\n\n".join(filter(None, [*parts, notes_text(self._notes)]))

    def html(self) -> str:
        """Return the summary for a notebook."""
        tables = "".join(table.html() for table in self._tables)
        notes = notes_html(self._notes)
        heading = f"<b>LejaSurrogate</b>: {escape(self._heading)}<br/>{escape(self._estimator)}"
        return f"<div><p>{heading}</p>{tables}{notes}</div>"


def _heading(data: SurrogateData) -> str:
    counts = len(data.fit.nodes), len(data.fit.check_points), len(data.failures)
    made = int(data.history.runs[-1])
    runs = counted(made, "run")
    if sum(counts) > made and data.derivation is None:
        runs = (
            f"{runs} and {sum(counts) - made:,} given"
            if made
            else counted(sum(counts), "given run")
        )
    if data.derivation is not None:
        runs = f"derived from a surrogate{f' of {runs}' * bool(made)}, {data.derivation.steps}"
    elif any(counts[1:]):
        kinds = zip(counts, ("fitted", "to check", "failed"), strict=True)
        runs += f" ({', '.join(f'{n:,} {kind}' for n, kind in kinds if n)})"
    sizes = f"{counted(data.law.dimension, 'input')}, {counted(data.fit.values.shape[1], 'output')}"
    return f"{sizes}, {runs}, stop reason: {data.stop_reason}"


def _estimator(data: SurrogateData) -> str:
    choice, name = data.diagnosis.choice, data.estimator
    if choice is None:
        return f"Estimator: {name}."
    if choice.reason != "compared":
        return f"Estimator: {name}, {_REASONS[choice.reason]}."
    other = "interpolation" if name == "regression" else "regression"
    return (
        f"Estimator: {name}. At {choice.runs:,} runs that neither fit had seen, its error was "
        f"{getattr(choice, name):.2g} of the standard deviation, and that of {other} "
        f"{getattr(choice, other):.2g}."
    )


def _transform(data: SurrogateData) -> str:
    if data.expanded is None:
        return ""
    counts = Counter(data.expanded.outputs.labels())
    words = [
        f"{'logit on ' * (isinstance(label, tuple) and bool(np.isfinite(label).all()))}"
        f"{label or 'none'}{f' for {n:,}' * (len(counts) > 1)}"
        for label, n in counts.most_common()
    ]
    return f" Transform: {listing(words)}. All figures are in the outputs' own units."


def _unsure(data: SurrogateData) -> Floats:
    """Return the RMS error of the polynomial that the moments and indices come from."""
    return np.hypot(data.error_estimate, 0.0 if data.expanded is None else data.expanded.misfit)


def _outputs(data: SurrogateData) -> TextTable:
    mean, std, error = data.fit.polynomial.coefficients[0], data.std, data.error_estimate
    no_mean, no_std = (data.diagnosis.outputs(*MOMENTS[:order]) for order in (1, 2))
    is_wild = no_std | data.diagnosis.outputs("singular")
    unsure = _unsure(data)
    shown, footer = list(range(len(std))), ""
    if len(std) > _MOST_ROWS:
        # Among outputs that hardly vary, the largest relative error would say nothing of the field.
        worst = np.argsort(-error, kind="stable")[:_WORST_ROWS].tolist()
        if not data.diagnosis.aggregate:
            worst[-1] = next(
                int(k) for k in np.argsort(-data.relative_errors) if k not in worst[:-1]
            )
        shown = worst
        footer = f"and {len(std) - len(shown):,} more outputs; those above have the largest errors"
    rows = [
        (
            output_label(data.output_shape, data.output_names, k),
            _UNSETTLED if no_mean[k] else _mean(mean[k], std[k]),
            _UNSETTLED if no_std[k] else f"{std[k]:.6g}",
            *_errors(error[k], data.relative_errors[k]),
            "-" if is_wild[k] else f"{_digits(mean[k], unsure[k])}, {_digits(std[k], unsure[k])}",
        )
        for k in shown
    ]
    if len(std) > _MOST_ROWS:
        whole_std, whole_error = (np.hypot.reduce(a) / np.sqrt(len(a)) for a in (std, error))
        spread = _UNSETTLED if no_std.any() else f"{whole_std:.6g}"
        rows.insert(0, ("all (RMS)", "", spread, *_errors(whole_error, data.relative_error), ""))
    header = "output", "mean", "std", "error estimate", "relative", "sure digits (mean, std)"
    return TextTable(header, rows, 1, footer)


def _errors(error: float, relative: float) -> tuple[str, str]:
    if not np.isfinite(error):
        return "too few runs", "-"
    return f"{error:.2g}", f"{relative:.2g}" if np.isfinite(relative) else "-"


def _digits(value: complex, error: float) -> int:
    """Return the leading digits that are right, since an RMS error moves neither moment by more."""
    return int(np.log10(np.clip(abs(value) / error if error else np.inf, 1, 1e15)))


def _mean(mean: complex, std: float) -> str:
    """Write the digits that tell against the spread: more of a large mean, none of round-off."""
    real, imag = (part if abs(part) > 1e-13 * std else 0.0 for part in (mean.real, mean.imag))
    digits = 6
    if ROUND_OFF * abs(mean) < std < abs(mean):
        digits = int(np.clip(np.log10(abs(mean) / std) + 4, 6, 15))
    return f"{complex(real, imag) if np.iscomplexobj(mean) else real:.{digits}g}"


def _inputs(data: SurrogateData, sobol: SobolIndices) -> TextTable:
    kinds = ["category" if v.labels else v.kind for v in data.law.variables]
    is_wild = data.diagnosis.outputs("mean", "variance")
    std = np.where(is_wild, 0.0, sobol._std)
    table = index_table(replace(sobol, _std=std), kinds)
    footer = table.footer
    if footer:
        census = listing([f"{n:,} {kind}" for kind, n in Counter(kinds).most_common()])
        footer += f" (variables in all: {census})\n"
    if std.any() and not data.diagnosis.outputs("singular").any():
        # An error that is a share r of the standard deviation moves an index by about r at most.
        share = np.hypot.reduce(_unsure(data)[std > 0]) / np.hypot.reduce(std)
        places = min(_digits(1.0, share), 4)
        footer += (
            f"The indices are sure to {counted(places, 'decimal')}."
            if places
            else "The indices are not sure to one decimal."
        )
    return replace(table, footer=footer.strip())


def _notes(data: SurrogateData, sobol: SobolIndices) -> list[str]:
    notes, m = [doubt.text for doubt in (*doubts(data), *other_doubts(data))], len(data.std)
    if data.fit.estimator == "regression" and len(np.unique(data.fit.nodes, axis=0)) > MAX_RUNS:
        notes.append(
            f"The regression chose its terms on at most {MAX_RUNS:,} of the runs, which is its "
            "limit. The other runs only refine the coefficients, so they gain less."
        )
    constant = np.flatnonzero(sobol._std == 0).tolist()
    if constant and (len(constant) == m or not data.diagnosis.aggregate):
        outputs = name_outputs(data.output_shape, data.output_names, constant)
        notes.append(f"The surrogate is constant in {outputs}, to round-off.")
    if data.law.dependent_blocks:
        notes.append(rosenblatt_note(data.law.names, data.law.dependent_blocks))
    is_wild = data.diagnosis.outputs("mean", "variance")
    if m > 1 and ((sobol._std > 0) & ~is_wild).any():
        which = "the outputs whose variance settles" if is_wild.any() else "the outputs"
        notes.append(f"The Sobol' indices are aggregated over {which}, by variance.")
    return notes
