"""How the output follows each input, and how the surrogate follows the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._arrays import Floats
from .._inputs import JointLaw, marginal_of
from .._limits import as_count
from .._schema import input_position
from .._surrogate import (
    LejaSurrogate,
    as_surrogate,
    derive,
    in_own_order,
    law_of,
    main_effect,
    quiet_sobol,
    read_test_runs,
)
from .._wording import Output, counted
from ._style import DARK, LIGHT, STYLES, axes, legend_above, line_style, one_output, plain

_LEVELS = np.linspace(0.005, 0.995, 100)
_MOST_ATOMS = 30  # More values of a discrete input are drawn as a curve.


def plot_main_effects(
    surrogate: LejaSurrogate,
    *,
    inputs: str | int | Sequence[str | int] | None = None,
    output: Output = None,
    most: int = STYLES,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean of an output given each input alone.

    Several inputs share an axis of their quantile levels. One input is shown in its own units.
    A dependent input carries the others along, as under their joint law.

    Parameters
    ----------
    surrogate : LejaSurrogate
    inputs : str, int or sequence of these, optional
        By default the `most` inputs with the largest main effects.
    output : int or str, optional
        By name or by position in the flattened output. It is needed if there are several.
    most : int
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import leja_adapters as la
    >>> from leja_adapters.comparison import borehole
    >>> from leja_adapters.plotting import plot_main_effects
    >>> surrogate = la.fit(borehole.model, borehole.inputs, budget=60)
    >>> plot_main_effects(surrogate, inputs="rw").get_xlabel()
    'rw'
    """
    whole = as_surrogate(surrogate)
    k, name = one_output(whole, output)
    single, law, most = _select(in_own_order(whole), k), law_of(whole), as_count("most", most)
    if np.iscomplexobj(single.mean()):
        raise TypeError(
            "Main effects are drawn for a real output. Pass the real or the imaginary part, as "
            "leja_adapters.chaospy.wrap(surrogate).real."
        )
    if inputs is None:
        sizes = np.nan_to_num(quiet_sobol(single).first_order)
        for j in (j for block in law.dependent_blocks for j in block[1:]):
            curve = main_effect(single, j, law.variables[j].measure.quantile(_LEVELS[2::5]))
            sizes[j] = curve.var() / (single.variance() or 1.0)
        ranking = np.argsort(-sizes.round(12), kind="stable").tolist()
        chosen = [j for j in ranking if law.variables[j].kind != "fixed"][:most]
    else:
        items = [inputs] if isinstance(inputs, str) or not np.iterable(inputs) else inputs
        chosen = [input_position(law.names, item) for item in items]
    curves = [_curve(single, law, j, physical=len(chosen) == 1) for j in chosen]
    ax = axes(ax)
    ax.axhline(float(single.mean()), color="0.7", lw=0.8)
    for line, (j, (places, means, is_atoms)) in enumerate(zip(chosen, curves, strict=True)):
        style = line_style(line) | ({"ls": "none", "ms": 7} if is_atoms else {"markevery": 11})
        ax.plot(places, means, label=plain(law.names[j]), **style)
        labels = [plain(label, 16) for label in law.categories.get(j, ())]
        if labels and len(chosen) == 1:
            ax.set_xticks(places, labels)
        for label, *point in zip(labels if len(chosen) > 1 else [], places, means, strict=False):
            look: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
            ax.annotate(label, (point[0], point[1]), (0, 6), ha="center", **look)
    ax.margins(y=0.1)
    ax.set_ylabel(f"Mean of {name or 'the output'} given the input")
    if len(chosen) == 1:
        ax.set_xlabel(plain(law.names[chosen[0]]))
    elif chosen:
        ax.set(xlabel="Quantile level of the input", xlim=(0, 1))
        legend_above(ax)
    return ax


def _curve(
    surrogate: LejaSurrogate, law: JointLaw, j: int, *, physical: bool
) -> tuple[Floats, Floats, bool]:
    """Return places along input `j`, the means there, and whether they are separate values."""
    measure = law.variables[j].measure
    likely = measure.masses > (0.0 if j in law.categories else 1e-4)
    is_atoms = measure.discrete and likely.sum() <= _MOST_ATOMS
    levels = (np.cumsum(measure.masses) - measure.masses / 2)[likely] if is_atoms else _LEVELS
    t = measure.atoms[likely] if is_atoms else measure.quantile(levels)
    means = main_effect(surrogate, j, t).ravel()
    if not physical:
        return levels, means, is_atoms
    if (variable := marginal_of(law, j)).kind != "rosenblatt":
        return variable.to_physical(t), means, is_atoms
    points = np.zeros((len(t), law.dimension))
    points[:, j] = t
    return law.to_physical(points)[:, j], means, is_atoms


def plot_validation(
    surrogate: LejaSurrogate,
    x: Any = None,
    y: Any = None,
    *,
    output: Output = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the surrogate against the model at runs that were not fitted.

    The bars reach two standard errors, which include the model's noise, to either side. A complex
    output shows its real and imaginary parts.

    Parameters
    ----------
    surrogate : LejaSurrogate
    x, y : optional
        Your own runs, as for `LejaSurrogate.validate`. By default the study's check points.
    output : int or str, optional
        By name or by position in the flattened output. It is needed if there are several.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import leja_adapters as la
    >>> from leja_adapters.comparison import borehole
    >>> from leja_adapters.plotting import plot_validation
    >>> plot_validation(la.fit(borehole.model, borehole.inputs, budget=60)).get_ylabel()
    'Surrogate'
    """
    whole = as_surrogate(surrogate)
    k, name = one_output(whole, output)
    if (x is None) != (y is None):
        raise TypeError("Pass both x and y, or neither to use the check points.")
    noun = "run" if x is not None else "check"
    if x is None:
        x, y = whole.check_points, whole.check_values
        if not len(x) or np.ravel(whole.presence)[k] < 1:
            raise ValueError(
                "This surrogate has no check points, and the runs that it fitted would flatter "
                "it. Pass runs that it has not seen, as x and y."
            )
    result, single = whole.validate(x, y), _select(in_own_order(whole), k)
    x, values = read_test_runs(whole, x, y)
    x, actual = x[~np.isnan(values[:, k])], values[~np.isnan(values[:, k]), k]
    predicted = np.ravel(single(x))
    bars = 2 * np.hypot(np.ravel(single.error(x)), single.noise)
    ax, label = axes(ax), counted(len(x), noun)
    is_complex = np.iscomplexobj(actual) or np.iscomplexobj(predicted)
    parts: dict[str, Any] = {"real part": np.real, "imaginary part": np.imag}
    parts = parts if is_complex else {label: np.real}
    for line, (text, part) in enumerate(parts.items()):
        style = line_style(2 * line)
        style.update(ls="none", ms=4 if result.n <= 500 else 1.5)
        ax.plot(part(actual), part(predicted), label=text, zorder=3, **style)
    low, high = min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())
    if np.isfinite(bars).all():
        for part in parts.values():
            ends = part(predicted) - bars, part(predicted) + bars
            ax.vlines(part(actual), *ends, color=LIGHT, lw=1.5, zorder=2)
    ax.plot([low, high], [low, high], color="0.4", lw=0.8, zorder=1)
    rms, estimate = np.ravel(result.rms_error)[k], float(single.error_estimate)
    text = f"RMS error {rms:.2g}, estimated {estimate:.2g}"
    ax.text(0.03, 0.96, text, va="top", fontsize="small", color=DARK, transform=ax.transAxes)
    of = f": {name}" if name else ""
    ax.set(xlabel=f"Model{of}", ylabel=f"Surrogate{of}", xlim=(low, high), ylim=(low, high))
    ax.legend(loc="lower right", fontsize="small")
    return ax


def _select(surrogate: LejaSurrogate, k: int) -> LejaSurrogate:
    return derive(surrogate, np.array(k)) if surrogate.output_shape else surrogate
