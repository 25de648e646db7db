"""The summary of a surrogate, as text and as HTML. It stays short at any size and never warns."""

import textwrap
from collections import Counter
from dataclasses import replace

import numpy as np

from .._arrays import ROUND_OFF, Floats
from .._doubts import MOMENTS
from .._estimators import MAX_RUNS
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
from ._own_units import OwnUnits
from ._sobol import SobolIndices, index_table, rosenblatt_note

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

    def __init__(self, own: OwnUnits, sobol: SobolIndices) -> None:
        self._heading = _heading(own.data)
        self._estimator = _estimator(own.data) + own.note()
        self._tables = [_outputs(own), _inputs(own, sobol)]
        self._notes = _notes(own, sobol)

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
    made = data.n_runs
    runs = counted(made, "run")
    if sum(counts) > made and data.derivation is None:
        runs = (
            f"{runs} and {sum(counts) - made:,} given"
            if made
            else counted(sum(counts), "given run")
        )
    if data.derivation is not None:
        parent = f"a surrogate of {runs}" if made else "a surrogate"
        runs = f"derived from {parent}, {data.derivation.steps}"
    elif any(counts[1:]):
        kinds = zip(counts, ("fitted", "to check", "failed"), strict=True)
        runs += f" ({', '.join(f'{n:,} {kind}' for n, kind in kinds if n)})"
    sizes = f"{counted(data.law.dimension, 'input')}, {counted(data.fit.values.shape[1], 'output')}"
    return f"{sizes}, {runs}, stop reason: {data.stop_reason}"


def _estimator(data: SurrogateData) -> str:
    choice, name = data.fit.choice, data.estimator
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


def _unsure(own: OwnUnits) -> Floats:
    """Return the RMS error of the polynomial that the moments and indices come from."""
    return np.hypot(own.fit.error, own.misfit)


def _outputs(own: OwnUnits) -> TextTable:
    mean, std, error = own.fit.mean, own.fit.std, own.fit.error
    no_mean, no_std = (own.diagnosis.outputs(*MOMENTS[:order]) for order in (1, 2))
    is_wild = no_std | own.diagnosis.outputs("singular")
    unsure = _unsure(own)
    shown, footer = list(range(len(std))), ""
    if len(std) > _MOST_ROWS:
        # Among outputs that hardly vary, the largest relative error would say nothing of the field.
        worst = np.argsort(-error, kind="stable")[:_WORST_ROWS].tolist()
        if not own.diagnosis.aggregate:
            worst[-1] = next(
                int(k) for k in np.argsort(-own.fit.relative_errors) if k not in worst[:-1]
            )
        shown = worst
        footer = f"and {len(std) - len(shown):,} more outputs; those above have the largest errors"
    rows = [
        (
            output_label(own.data.schema.output_shape, own.data.schema.output_names, k),
            _UNSETTLED if no_mean[k] else _mean(mean[k], std[k]),
            _UNSETTLED if no_std[k] else f"{std[k]:.6g}",
            *_errors(error[k], own.fit.relative_errors[k]),
            "-" if is_wild[k] else f"{_digits(mean[k], unsure[k])}, {_digits(std[k], unsure[k])}",
        )
        for k in shown
    ]
    if len(std) > _MOST_ROWS:
        whole_std, whole_error = (np.hypot.reduce(a) / np.sqrt(len(a)) for a in (std, error))
        spread = _UNSETTLED if no_std.any() else f"{whole_std:.6g}"
        rows.insert(0, ("all (RMS)", "", spread, *_errors(whole_error, own.fit.relative_error), ""))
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


def _inputs(own: OwnUnits, sobol: SobolIndices) -> TextTable:
    kinds = ["category" if v.labels else v.kind for v in own.data.law.variables]
    is_wild = own.diagnosis.outputs("mean", "variance")
    std = np.where(is_wild, 0.0, sobol._std)
    table = index_table(replace(sobol, _std=std), kinds)
    footer = table.footer
    if footer:
        census = listing([f"{n:,} {kind}" for kind, n in Counter(kinds).most_common()])
        footer += f" (variables in all: {census})\n"
    if std.any() and not own.diagnosis.outputs("singular").any():
        # An error that is a share r of the standard deviation moves an index by about r at most.
        share = np.hypot.reduce(_unsure(own)[std > 0]) / np.hypot.reduce(std)
        places = min(_digits(1.0, share), 4)
        footer += (
            f"The indices are sure to {counted(places, 'decimal')}."
            if places
            else "The indices are not sure to one decimal."
        )
    return replace(table, footer=footer.strip())


def _notes(own: OwnUnits, sobol: SobolIndices) -> list[str]:
    notes, m = [doubt.text for doubt in (*doubts(own), *other_doubts(own))], len(own.fit.std)
    if own.fit.estimator == "regression" and len(np.unique(own.fit.nodes, axis=0)) > MAX_RUNS:
        notes.append(
            f"The regression chose its terms on at most {MAX_RUNS:,} of the runs, which is its "
            "limit. The other runs only refine the coefficients, so they gain less."
        )
    constant = np.flatnonzero(sobol._std == 0).tolist()
    if constant and (len(constant) == m or not own.diagnosis.aggregate):
        outputs = name_outputs(own.data.schema.output_shape, own.data.schema.output_names, constant)
        notes.append(f"The surrogate is constant in {outputs}, to round-off.")
    if own.data.law.dependent_blocks:
        notes.append(rosenblatt_note(own.data.law.names, own.data.law.dependent_blocks))
    is_wild = own.diagnosis.outputs("mean", "variance")
    if m > 1 and ((sobol._std > 0) & ~is_wild).any():
        which = "the outputs whose variance settles" if is_wild.any() else "the outputs"
        notes.append(f"The Sobol' indices are aggregated over {which}, by variance.")
    return notes
