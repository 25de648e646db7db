"""What a surrogate says of one output or of a series: Sobol' indices, density and quantiles."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._arrays import Floats, as_numbers, blocks
from .._limits import as_count
from .._schema import pick_output, quoted, stems
from .._surrogate import (
    LejaSurrogate,
    SobolIndices,
    as_generator,
    as_surrogate,
    law_of,
    quiet_sobol,
    rosenblatt_note,
    without_warnings,
)
from .._warnings import DistributionWarning, warn
from .._wording import Output, output_label
from ._style import (
    ABOVE,
    DARK,
    LIGHT,
    RED,
    STYLES,
    axes,
    legend_above,
    line_style,
    one_output,
    plain,
)


def plot_sobol(
    subject: Any, *, output: Output = None, most: int = 12, ax: Axes | None = None
) -> Axes:
    """Plot the first-order and total Sobol' indices as bars, the largest at the top.

    Parameters
    ----------
    subject : LejaSurrogate, LarSurrogate or SobolIndices
    output : int or str, optional
        One output, by name or by position in the flattened output. By default the indices are
        aggregated over the outputs.
    most : int
        The most inputs to show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import leja_adapters as la
    >>> from leja_adapters.comparison import borehole
    >>> from leja_adapters.plotting import plot_sobol
    >>> ax = plot_sobol(la.fit(borehole.model, borehole.inputs, budget=60))
    >>> ax.get_yticklabels()[0].get_text()
    'rw'
    """
    subject = getattr(subject, "surrogate", subject)
    indices = subject.sobol() if hasattr(subject, "sobol") else subject
    if not isinstance(indices, SobolIndices):
        raise TypeError(
            f"subject must be a surrogate or its sobol(), got {type(subject).__name__}."
        )
    indices = without_warnings(indices)
    most, labels = as_count("most", most), indices.labels
    shape, names = indices.total_order.shape[:-1], getattr(subject, "output_names", None)
    title = "Sobol' index of the Rosenblatt variable" if indices.rosenblatt else "Sobol' index"
    if output is None:
        indices, row = indices.aggregated(), 0
        title += f", aggregated over {math.prod(shape):,} outputs" if math.prod(shape) > 1 else ""
    else:
        row = pick_output(shape, names, output)
        title += f" for {plain(output_label(shape, names, row))}"
    first = indices.first_order.reshape(-1, len(labels))[row]
    total = indices.total_order.reshape(-1, len(labels))[row]
    shown = np.argsort(-total.round(12), kind="stable")[:most]
    ax, places = axes(ax), np.arange(len(shown))
    if np.isnan(total).any():
        ax.text(0.5, 0.5, "the output is constant", ha="center", transform=ax.transAxes)
    else:
        ax.barh(places - 0.2, first[shown], 0.4, color=DARK, label="first order")
        bars = ax.barh(places + 0.2, total[shown], 0.4, fc=LIGHT, ec=DARK, lw=0.6, label="total")
        texts = [f"{value:.3f}" if value >= 5e-4 else "< 0.001" for value in total[shown]]
        ax.bar_label(bars, texts, padding=3, fontsize="small")
        ax.set_xlim(0, 1.18 * total.max())
        ax.legend(ncols=2, **ABOVE)
    ax.set_yticks(places, [plain(labels[j]) for j in shown])
    partial = f" (the leading {len(shown)} of {len(labels):,})" if len(shown) < len(labels) else ""
    ax.set(xlabel=title, ylabel=f"Input{partial}", ylim=(len(shown) - 0.4, -0.6))
    return ax


def plot_density(
    surrogate: LejaSurrogate,
    *,
    output: Output = None,
    n: int = 100_000,
    rng: int | np.random.Generator | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density of an output as a histogram, with its median and central 90%.

    A complex output shows its real and imaginary parts, and one with few values their
    probabilities. The outermost 0.1% on each side are left out of the picture.

    Parameters
    ----------
    surrogate : LejaSurrogate
    output : int or str, optional
        By name or by position in the flattened output. It is needed if there are several.
    n : int
        The number of samples of the surrogate.
    rng : int or numpy.random.Generator
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import leja_adapters as la
    >>> from leja_adapters.comparison import borehole
    >>> from leja_adapters.plotting import plot_density
    >>> plot_density(la.fit(borehole.model, borehole.inputs, budget=60), n=5000).get_ylabel()
    'Probability density'
    """
    surrogate = as_surrogate(surrogate)
    n, generator = as_count("n", n, most=10**8), as_generator(rng)
    (k, name), size = one_output(surrogate, output), math.prod(surrogate.output_shape)
    counts = (block.stop - block.start for block in blocks(n, 2**22 // size))
    sample = np.concatenate(
        [surrogate.sample(count, generator).reshape(count, size)[:, k].copy() for count in counts]
    )
    ax = axes(ax)
    if np.iscomplexobj(sample):
        for line, (label, part) in enumerate([("real", sample.real), ("imaginary", sample.imag)]):
            style = line_style(2 * line)
            _histogram(ax, part, f"{label} part", style["color"], style["ls"], fill=False)
    elif _histogram(ax, sample, "", DARK, "-", fill=True):
        low, middle, high = np.quantile(sample, [0.05, 0.5, 0.95])
        ax.axvline(middle, color="black", lw=1.2, label=f"median {middle:.4g}")
        ax.axvline(low, color="black", lw=1, ls="--", label=f"90% in [{low:.4g}, {high:.4g}]")
        ax.axvline(high, color="black", lw=1, ls="--")
    ax.set_xlabel(name or "Output")
    ax.set_ylim(bottom=0)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(ncols=2, fontsize="small", **ABOVE)
    return ax


def _histogram(ax: Axes, sample: Floats, label: str, color: str, ls: Any, *, fill: bool) -> bool:
    """Draw a density and return True, or the probabilities of a few values and return False."""
    # Equal outputs of a surrogate differ by round-off.
    step = max(1e-13 * np.abs(sample).max(), 1e-10 * np.ptp(sample)) or 1.0
    ordered = np.sort(sample)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > step)
    if len(starts) <= min(50, max(len(sample) // 10, 1)):
        shares = np.diff(starts, append=len(sample)) / len(sample)
        ax.vlines(ordered[starts], 0, shares, color=color, ls=ls, lw=3, label=label)
        ax.set_ylabel("Probability")
        return False
    low, high = np.quantile(sample, [0.001, 0.999])
    low, high = (low, high) if high - low > 100 * step else (ordered[0], ordered[-1])
    bins = int(np.clip(2 * len(sample) ** (1 / 3), 5, 80))
    counts, edges = np.histogram(sample, bins, range=(low, high))
    density = counts / (len(sample) * np.diff(edges))
    look = {"facecolor": LIGHT, "edgecolor": color, "linestyle": ls, "linewidth": 1.2}
    ax.stairs(density, edges, fill=fill, label=label, **look)
    ax.set_ylabel("Probability density")
    return True


def plot_series(
    surrogate: LejaSurrogate,
    t: ArrayLike | None = None,
    *,
    output: Any = None,
    levels: ArrayLike = (0.5, 0.9),
    n: int = 2**14,
    ax: Axes | None = None,
) -> Axes:
    """Plot the median and the mean of a series of outputs, within bands of their quantiles.

    Each band holds its share of the output at each place; it does not hold whole curves.

    Parameters
    ----------
    surrogate : LejaSurrogate
    t : array_like, shape (k,), optional
        The time or position of each output. By default 0, 1, ....
    output : optional
        What to select as ``surrogate[output]``, such as a name, to get real outputs ``(k,)``.
    levels : array_like
        The central probability of each band.
    n : int
        The number of Sobol' points behind the quantiles.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import leja_adapters as la
    >>> from leja_adapters.plotting import plot_series
    >>> t = np.linspace(0, 2, 20)
    >>> surrogate = la.fit(lambda x: np.exp(-x[0] * t), stats.uniform(1, 1), budget=12)
    >>> plot_series(surrogate, t).get_legend_handles_labels()[1]
    ['central 90%', 'central 50%', 'median', 'mean']
    """
    series, places, name = _read_series(surrogate, t, output)
    shares = np.unique(as_numbers("levels", levels))[::-1]
    if not np.all((shares > 0) & (shares < 1)):
        raise ValueError(f"levels must be between 0 and 1 (not percentages), got {levels!r}.")
    middle, *ends = series.quantile(np.r_[0.5, (1 - shares) / 2, (1 + shares) / 2], n=n)
    ax = axes(ax)
    for k, share in enumerate(shares):
        look: dict[str, Any] = {"color": DARK, "alpha": 0.15 + 0.2 * k / len(shares), "lw": 0}
        band = ends[k].ravel(), ends[len(shares) + k].ravel()
        ax.fill_between(places, *band, label=f"central {100 * share:.4g}%", **look)
    ax.plot(places, middle.ravel(), color=DARK, lw=1.6, label="median")
    ax.plot(places, series.mean().ravel(), color=RED, lw=1.2, ls="--", label="mean")
    ax.set(xlabel=_axis_label(t), ylabel=name or "Output")
    ax.margins(x=0)
    legend_above(ax)
    return ax


def plot_sobol_series(
    surrogate: LejaSurrogate,
    t: ArrayLike | None = None,
    *,
    output: Any = None,
    total: bool = True,
    most: int = STYLES,
    ax: Axes | None = None,
) -> Axes:
    """Plot the Sobol' index of the leading inputs along a series of outputs.

    The lines have a gap where the output is constant.

    Parameters
    ----------
    surrogate, t, output, ax
        As for `plot_series`.
    total : bool
        Whether to show the total indices, or else those of first order.
    most : int
        The most inputs to show: those whose index is the largest anywhere.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import leja_adapters as la
    >>> from leja_adapters.plotting import plot_sobol_series
    >>> t = np.linspace(0, 2, 20)
    >>> inputs = {"start": stats.norm(), "speed": stats.norm()}
    >>> surrogate = la.fit(lambda start, speed: start + speed * t, inputs, budget=20)
    >>> plot_sobol_series(surrogate, t).get_legend_handles_labels()[1]
    ['start', 'speed']
    """
    series, places, name = _read_series(surrogate, t, output)
    most, law = as_count("most", most), law_of(series)
    series.std()  # It warns if the variance does not settle.
    if law.blocks:
        warn(rosenblatt_note(law.names, law.dependent_blocks), DistributionWarning)
    indices = quiet_sobol(series)
    values = (indices.total_order if total else indices.first_order).reshape(len(places), -1)
    shown = np.argsort(-np.nan_to_num(values).max(axis=0).round(12), kind="stable")[:most]
    ax = axes(ax)
    for k, j in enumerate(shown):
        style: dict[str, Any] = line_style(k) | {"markevery": max(len(places) // 12, 1)}
        ax.plot(places, values[:, j], label=plain(indices.labels[j]), **style)
    title = f"{'Total' if total else 'First-order'} Sobol' index"
    title += f" for {name}" if name else ""
    if len(shown) < law.dimension:
        title += f"\n(the leading {len(shown)} of {law.dimension:,} inputs)"
    ax.set(xlabel=_axis_label(t), ylabel=title, ylim=(-0.03, 1.03))
    legend_above(ax)
    return ax


def _read_series(subject: Any, t: Any, output: Any) -> tuple[LejaSurrogate, Floats, str]:
    """Return the surrogate of the series, the place of each output, and the series' name."""
    series = as_surrogate(subject)
    series = series if output is None else series[output]
    shape, names = series.output_shape, stems(series.output_names or ())
    size = int(np.prod(shape))
    is_mixed = output is None and 1 < len(names) < size
    if size < 2 or size not in shape or is_mixed:
        vector = next((name for name in names if name not in (series.output_names or ())), "")
        example = f"output={vector!r}" if is_mixed else "a name, or an index as numpy.s_[:, 0]"
        held = f"are {quoted(names)}" if is_mixed else f"have shape {shape}"
        raise ValueError(
            f"A series needs outputs along one axis, and these {held}. Select them with {example}."
        )
    places = np.arange(float(size)) if t is None else as_numbers("t", t)
    if places.shape != (size,):
        raise ValueError(f"t must have shape ({size},), one for each output; got {places.shape}.")
    return series, places, plain(names[0]) if len(names) == 1 else ""


def _axis_label(t: Any) -> str:
    return "Position in the output" if t is None else plain(str(getattr(t, "name", None) or "t"))
