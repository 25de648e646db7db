"""Error against model runs: a surrogate's own estimate, and the measured errors of a comparison."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .._arrays import Floats
from .._curves import LABELS, Quantity, curves_of
from .._reliability import EventProbability
from .._surrogate import LejaSurrogate, as_surrogate, named_parts
from .._wording import Output, output_label
from ._style import ABOVE, DARK, LIGHT, axes, line_style, plain, whole_output

_MOST_LINES = 5

_DEPTH = 1e3  # A probability is shown this far either way, so that early guesses do not squeeze it.


def plot_convergence(
    surrogate: LejaSurrogate | EventProbability, *, output: Output = None, ax: Axes | None = None
) -> Axes:
    """Plot a surrogate's error estimate, or a probability, against the number of model runs.

    Parameters
    ----------
    surrogate : LejaSurrogate or EventProbability
    output : int or str, optional
        One output, by name or by position in the flattened output. By default all, each relative
        to its standard deviation if there are several; of more than five, the worst and the median.
        A named array counts as one, by its RMS.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import leja_adapters as la
    >>> from leja_adapters.comparison import borehole
    >>> from leja_adapters.plotting import plot_convergence
    >>> plot_convergence(la.fit(borehole.model, borehole.inputs, budget=60)).get_ylabel()
    'Estimated RMS error'
    """
    if isinstance(surrogate, EventProbability):
        if output is not None:
            raise TypeError("output is for a surrogate. An event has one probability.")
        return _probability(surrogate, axes(ax))
    surrogate = as_surrogate(surrogate)
    history, shape, names = surrogate.history, surrogate.output_shape, surrogate.output_names
    errors = np.reshape(history.error_estimate, (len(history), -1))
    std, named = np.ravel(history.std[-1]), named_parts(shape, names)
    parts: dict[Any, Any] = named or {k: [k] for k in range(len(std))}
    if output is not None:
        parts = dict([whole_output(shape, names, output)])
    ax, label, lines = axes(ax), "Estimated RMS error", {}
    for name, own in parts.items():
        unit = np.hypot.reduce(std[own]) if len(parts) > 1 else np.sqrt(len(own))
        name = name if isinstance(name, str) else output_label(shape, names, name)
        lines[name] = np.hypot.reduce(errors[:, own], axis=1) / (unit or 1.0)
    label += " / standard deviation" if len(parts) > 1 else ""
    if len(parts) > _MOST_LINES:
        table = np.array(list(lines.values()))
        lines = {f"worst of {len(parts):,} outputs": table.max(axis=0)}
        lines["median"] = np.median(table, axis=0)
    runs = history.runs if surrogate.n_runs else [len(surrogate.nodes)]  # or else all were given
    for k, (name, values) in enumerate(lines.items()):
        style: dict[str, Any] = line_style(k) | {
            "markevery": 0.08 if np.isfinite(values).sum() > 20 else 1
        }
        ax.plot(runs, _on_log_axis(values), label=plain(name), **style)
    _finish(ax, runs, label, np.array(list(lines.values())))
    if surrogate.estimator == "regression" and len(history) > 1:
        note = "The last point is the regression; the others are the interpolant."
        ax.annotate(note, (0.5, -0.3), xycoords=ax.xaxis.label, ha="center", va="top", size="small")
    if shape:
        ax.legend(ncols=3, fontsize="small", **ABOVE)
    return ax


def plot_comparison(
    comparison: Any,
    quantity: Quantity = "rms_error",
    *,
    output: Output = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one quantity of a comparison against the number of model runs, for each method.

    Repeats show as their median within a band from the least to the most. Errors of the mean
    below that of the reference mean lie in a hatched floor.

    Parameters
    ----------
    comparison : Comparison
        The result of `leja_adapters.comparison.compare`.
    quantity : {"rms_error", "mean_error", "fit_time"}
    output : int or str, optional
        One output, by name or position. By default the worst.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from leja_adapters.comparison import borehole, compare
    >>> from leja_adapters.plotting import plot_comparison
    >>> result = compare(borehole, budgets=[10, 20], test_size=500)
    >>> plot_comparison(result, "mean_error").get_title()
    'borehole'
    """
    curves, ax = curves_of(comparison, quantity, output), axes(ax)
    for method, values in curves.values.items():
        position, label = list(LABELS).index(method), LABELS[method]
        runs, style = comparison[method].runs, line_style(position)
        values = _on_log_axis(values)
        ax.plot(runs, np.median(values, axis=0), label=label, zorder=9 - position, **style)
        if len(values) > 1:
            band = values.min(axis=0), values.max(axis=0)
            ax.fill_between(runs, *band, color=style["color"], alpha=0.2, lw=0)
    everything = np.vstack(list(curves.values.values()))
    _finish(ax, comparison.budgets, plain(curves.label, 80).replace(", ", ",\n", 1), everything)
    bottom, top = ax.get_ylim()
    if bottom < 30 * curves.floor < np.inf:
        bottom, top = min(bottom / 1.2, curves.floor / 3), max(top, curves.floor * 3)
        look: dict[str, Any] = {"fc": "0.95", "ec": "0.7", "hatch": "///", "lw": 0.6, "zorder": 0}
        ax.axhspan(bottom, curves.floor, label="error of the reference", **look)
        ax.set_ylim(bottom, top)
    ax.set_title(plain(comparison.name))
    ax.legend(fontsize="small")
    return ax


def _probability(result: EventProbability, ax: Axes) -> Axes:
    """Draw the estimate within its bounds. A lower bound of 0 leaves the plot at the bottom."""
    history, final = result.history, result.value or result.bounds[1] or 1 / _DEPTH
    shown = np.r_[history.value, history.low, history.high, final]
    bottom = max(shown[shown > 0].min(initial=1.0) / 2, final / _DEPTH)
    ends = np.maximum(history.low, bottom), np.maximum(history.high, bottom)
    ax.fill_between(history.runs, *ends, color=LIGHT, lw=0, label="bounds")
    ax.vlines(history.runs, *ends, color=LIGHT, lw=2)
    values = np.where(history.value > 0, history.value, np.nan)
    if result.is_upper_bound:
        ax.plot(history.runs[-1], final, label="upper bound", marker="v", ms=8, ls="", color=DARK)
        values[-1] = np.nan
    ax.plot(history.runs, values, label="estimate", **line_style(0))
    ax.set(yscale="log", xlabel="Model runs", ylabel="Probability")
    ax.set_ylim(bottom, min(2 * shown.max(), _DEPTH * history.value.max(initial=final), 1.0))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _grid_lines(ax)
    ax.legend()
    return ax


def _grid_lines(ax: Axes) -> None:
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)


def _on_log_axis(values: Floats) -> Floats:
    """Drop what is infinite, and draw an exact 0 at the level of the least other value."""
    shown = np.isfinite(values) & (values > 0)
    least = values[shown].min() if shown.any() else 1e-16
    return np.where(np.isfinite(values), np.maximum(values, least), np.nan)


def _finish(ax: Axes, runs: Any, label: str, values: Floats) -> None:
    if not np.isfinite(values).any():
        ax.set(xlim=(1, max(runs) + 1), ylim=(0.1, 10))
        ax.text(0.5, 0.5, "too few runs to tell", ha="center", transform=ax.transAxes)
    ax.set(xscale="log", yscale="log", xlabel="Model runs", ylabel=label)
    first, last = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 200 * first else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    _grid_lines(ax)
