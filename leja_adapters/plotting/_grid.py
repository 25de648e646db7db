"""Where the model is run, about a limit state too, and which terms the surrogate has."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from .._arrays import Floats, Integers, as_numbers, root_sum_squares
from .._inputs import JointLaw, Variable, read_distribution
from .._polynomial import leja_nodes
from .._reliability import EventProbability, Margins
from .._schema import input_position
from .._study import limit_state_of
from .._surrogate import LejaSurrogate, fitted_terms, law_of, schema_of
from ._style import ABOVE, DARK, LIGHT, ORANGE, RED, axes, plain

Inputs = Sequence[str | int] | None
_CELLS = 120
"""A section has so many cells a side. More give a smoother line, and cost their square."""
_RADIUS, _BORDER = 2.5, 0.4
"""In standard normal space this radius is always shown, and this border lies beyond the runs."""


def plot_nodes(
    subject: Any, n: int | None = None, *, inputs: Inputs = None, ax: Axes | None = None
) -> Axes:
    """Plot the Leja sequence of one law over its density, or the runs of a surrogate.

    Parameters
    ----------
    subject : distribution or LejaSurrogate
        A one-dimensional law, or a surrogate, whose checks and failed runs are marked too.
    n : int, optional
        The number of a law's nodes, by default 10 or as many as it has.
    inputs : pair of str or int, optional
        The two inputs of a surrogate to project on; by default the two that matter most.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> from leja_adapters.plotting import plot_nodes
    >>> plot_nodes(stats.gumbel_r(3, 4), 10).get_ylabel()
    'Position in the sequence'
    """
    subject = getattr(subject, "surrogate", subject)
    if isinstance(subject, LejaSurrogate):
        if n is not None:
            raise TypeError("n is for a distribution. Of a surrogate, all runs are drawn.")
        return _runs(subject, inputs, ax)
    if inputs is not None:
        raise TypeError("inputs is for a surrogate. Of a distribution, pass one marginal.")
    law = read_distribution(subject)
    variable = law.variables[0]
    nodes = leja_nodes(law, min(10, variable.measure.capacity) if n is None else n)
    ax, order = axes(ax), np.arange(1, len(nodes) + 1)
    _scale(ax, "x", variable, nodes)
    _density(ax, variable, nodes)
    ax.vlines(nodes, 0, order, color="0.5", lw=0.6, ls=":")
    ax.plot(nodes, order, "o", color=DARK, ms=5, label="node")
    ax.set(xlabel=plain(law.names[0]), ylabel="Position in the sequence")
    ax.set_ylim(0, 1.18 * len(nodes) + 0.5)
    ax.set_yticks([k for k in MaxNLocator(integer=True).tick_values(0, len(nodes)) if k in order])
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
    return ax


def plot_index_set(subject: Any, *, inputs: Inputs = None, ax: Axes | None = None) -> Axes:
    """Plot a set of multi-indices, projected on two inputs.

    For a surrogate, each cell is shaded by the share of the standard deviation in its terms.

    Parameters
    ----------
    subject : LejaSurrogate, LarSurrogate or array_like of int, shape (terms, d)
    inputs : pair of str or int, optional
        By default the two inputs with the highest degrees.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import leja_adapters as la
    >>> from leja_adapters.plotting import plot_index_set
    >>> plot_index_set(la.total_degree(3, 4), inputs=(0, 2)).get_ylabel()
    'Degree in x2'
    """
    subject = getattr(subject, "surrogate", subject)
    subject = fitted_terms(subject) if isinstance(subject, LejaSurrogate) else subject
    indices = as_numbers("subject", getattr(subject, "indices", subject))
    if indices.ndim != 2 or not indices.size or np.any((indices < 0) | (indices % 1 != 0)):
        raise ValueError(
            "subject must be a surrogate, or whole numbers from 0 up of shape (terms, d); got "
            f"shape {indices.shape}."
        )
    names = getattr(subject, "input_names", [f"x{j}" for j in range(indices.shape[1])])
    pair = _pick_pair(names, indices.max(axis=0), inputs)
    projected = np.zeros((len(indices), 2), dtype=np.intp)
    projected[:, : len(pair)] = indices[:, pair]
    cells, owners = np.unique(projected, axis=0, return_inverse=True)
    top = np.maximum(cells.max(axis=0), 1)
    ax = axes(ax)
    side = np.clip(170 / (top.max() + 1), 3, 22)  # The edges of small cells would hide their shade.
    look: dict[str, Any] = {"marker": "s", "s": side**2, "lw": 0.6 * (side > 5)}
    shares = _shares(subject, indices, owners.ravel())
    if shares is None:
        ax.scatter(cells[:, 0], cells[:, 1], color=LIGHT, edgecolors=DARK, **look)
    else:
        least = min(max(shares[shares > 0].min(), 1e-12), 0.1)
        look |= {"c": np.maximum(shares, least), "norm": LogNorm(least, 1), "cmap": "Blues"}
        drawn = ax.scatter(cells[:, 0], cells[:, 1], edgecolors="0.3", **look)
        ax.figure.colorbar(drawn, ax=ax, label="Share of the standard deviation")
    ax.set(xlim=(-0.7, top[0] + 0.7), ylim=(-0.7, top[1] + 0.7))
    for axis, j in zip((ax.xaxis, ax.yaxis), pair, strict=False):
        axis.set_label_text(f"Degree in {plain(names[j])}")
        axis.set_major_locator(MaxNLocator(integer=True))
    if len(pair) == 1:
        ax.set(yticks=[], ylim=(-1, 1))
    return ax


def _shares(subject: Any, indices: Floats, owners: Integers) -> Floats | None:
    """Return each cell's part of the standard deviation, for the output where it is largest."""
    if not hasattr(subject, "coefficients"):
        return None
    sizes = np.abs(subject.coefficients).reshape(len(indices), -1)
    sizes[indices.sum(axis=1) == 0] = 0
    std = root_sum_squares(sizes)
    if not std.any():
        return None
    squares = np.zeros((owners.max() + 1, np.count_nonzero(std)))
    np.add.at(squares, owners, (sizes[:, std > 0] / std[std > 0]) ** 2)
    return np.sqrt(squares.max(axis=1))


def _pick_pair(names: Sequence[str], scores: Any, inputs: Inputs) -> list[int]:
    """Return the positions of `inputs`, or else of the two with the highest `scores`."""
    if inputs is None:
        return sorted(np.argsort(-scores, kind="stable")[:2].tolist())
    items = list(inputs) if np.iterable(inputs) and not isinstance(inputs, str) else [inputs]
    pair = [input_position(names, item) for item in items]
    if not len(pair) == len(set(pair)) == min(2, len(names)):
        raise ValueError(f"inputs must be two different names or positions, got {inputs!r}.")
    return pair


def _label_inputs(ax: Axes, law: JointLaw, pair: list[int], points: Floats) -> None:
    """Give the axes the names, the scales and the categories of one or two inputs."""
    for j, axis in zip(pair, "xy", strict=False):
        ax.set(**{f"{axis}label": plain(law.names[j])})
        _scale(ax, axis, law.variables[j], points[:, j])
        if labels := law.variables[j].labels:
            getattr(ax, f"set_{axis}ticks")(range(len(labels)), [plain(text) for text in labels])


def _plot_groups(
    ax: Axes, pair: list[int], groups: list[tuple[str, Floats, dict[str, Any]]]
) -> None:
    """Mark labelled groups of points in two inputs. In one input, each group gets a row."""
    for row, (label, points, look) in enumerate(groups):
        if len(points):
            heights = points[:, pair[1]] if len(pair) == 2 else np.full(len(points), row)
            ax.plot(points[:, pair[0]], heights, ls="", label=label, **look)


def _importance(surrogate: LejaSurrogate) -> Floats:
    """Return each input's total index in the fitted terms, summed over the groups of outputs."""
    terms, groups = fitted_terms(surrogate), schema_of(surrogate).groups
    sizes = np.abs(terms.coefficients[1:])
    whole = groups.rms(root_sum_squares(sizes)) * np.sqrt(groups.sizes)
    shares = ((sizes / np.where(whole > 0, whole, 1.0)) ** 2).sum(axis=1)
    return (shares @ (terms.indices[1:] > 0)).round(12)


def _runs(surrogate: LejaSurrogate, inputs: Inputs, ax: Axes | None) -> Axes:
    names = surrogate.input_names
    pair = _pick_pair(names, _importance(surrogate), inputs)
    failed = np.array([failure.point for failure in surrogate.failures]).reshape(-1, len(names))
    on_grid = surrogate.indices[:, 0] >= 0
    others = np.vstack([surrogate.nodes[~on_grid], surrogate.check_points])
    kind = "check" if on_grid.all() else "off the grid"
    groups: list[tuple[str, Floats, dict[str, Any]]] = [
        ("node", surrogate.nodes[on_grid], {"marker": "o", "color": DARK, "ms": 4}),
        (kind, others, {"marker": "s", "color": "0.4", "mfc": "none", "ms": 5}),
        ("failed", failed, {"marker": "x", "color": RED, "ms": 8, "mew": 1.8}),
    ]
    ax = axes(ax)
    everything = np.vstack([points for _, points, _ in groups])
    _label_inputs(ax, law_of(surrogate), pair, everything)
    _plot_groups(ax, pair, groups)
    if len(pair) == 1:
        ax.set(ylabel="Kind of run", ylim=(-0.5, 2.5))
        ax.set_yticks(range(3), [label for label, _, _ in groups])
    else:
        ax.legend(ncols=3, **ABOVE)
    return ax


def _density(ax: Axes, variable: Variable, nodes: Floats) -> None:
    """Draw the law behind the nodes, scaled to their number."""
    measure, height = variable.measure, len(nodes)
    if measure.discrete:
        x, masses = variable.to_physical(measure.atoms), measure.masses
        shown = (masses > 1e-4 * masses.max()) | np.isin(x, nodes)
        bars = masses[shown] * height / masses.max()
        ax.vlines(x[shown], 0, bars, color=LIGHT, lw=6, label="probability (scaled)")
        return
    bulk = measure.quantile(np.linspace(0.001, 0.999, 400))
    reach = np.r_[bulk, variable.to_standard(nodes)]
    t = np.union1d(bulk, np.linspace(reach.min(), reach.max(), 400))
    x = variable.to_physical(t)
    with np.errstate(all="ignore"):  # a density may be infinite at a bound
        density = np.exp(measure.log_density(t)) * variable.derivatives(x, t)[0]
    peak = density[np.isin(t, bulk[4:-4]) & np.isfinite(density)].max()
    heights = np.clip(np.nan_to_num(density / peak), 0, 1.02) * height
    ax.fill_between(x, heights, color=LIGHT, lw=0, label="density (scaled)")


def _scale(ax: Axes, axis: str, variable: Variable, x: Floats) -> None:
    """Leave the linear scale where far nodes of a heavy tail would squeeze all others together."""
    if variable.kind in ("gaussian", "log"):
        quartiles = variable.to_physical(variable.measure.quantile(np.array([0.25, 0.75])))
        if np.ptp(x) > 50 * np.ptp(quartiles):
            if x.min() > 0:
                ax.set(**{f"{axis}scale": "log"})
            else:
                linear = 10 ** np.ceil(np.log10(np.abs(quartiles).max()))
                (ax.set_xscale if axis == "x" else ax.set_yscale)("symlog", linthresh=linear)
                getattr(ax, f"{axis}axis").get_major_locator().set_params(numticks=7)


def plot_limit_state(
    result: EventProbability, *, inputs: Inputs = None, ax: Axes | None = None
) -> Axes:
    """Plot the runs of an event, its limit state and its design points in two inputs.

    With more inputs, the runs are projected, and the limit state is a section through the first
    design point. The band about it is where the surrogate cannot tell on which side a point is.

    Parameters
    ----------
    result : EventProbability
        Runs that its study has made since are drawn too.
    inputs : pair of str or int, optional
        By default the two most important.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from scipy import stats
    >>> import leja_adapters as la
    >>> from leja_adapters.plotting import plot_limit_state
    >>> inputs = {"R": stats.norm(10, 1), "S": stats.norm(5, 1)}
    >>> result = la.estimate_probability(lambda x: x[0] - x[1], inputs, below=0, budget=50)
    >>> plot_limit_state(result).get_xlabel()
    'R'
    """
    if not isinstance(result, EventProbability):
        raise TypeError(
            f"result must be what estimate_probability returns, got {reprlib.repr(result)}."
        )
    law, margins, points, inside, failed = limit_state_of(result.study)
    pair, ax = _pick_pair(law.names, np.nan_to_num(result.importance), inputs), axes(ax)
    normal = margins.space.to_normal(np.vstack([margins.points, law.to_standard(failed)]))
    centre = np.vstack([result.standard_design_points, np.zeros(law.dimension)])[0]
    u = _section(np.vstack([normal, result.standard_design_points]), centre, pair)
    x = law.to_physical(margins.space.to_standard(u))
    ax.use_sticky_edges = False  # Runs may lie on a bound.
    ax.margins(0.02)
    if len(pair) == 2:
        _limit_state(ax, margins, u, x[:, pair].T.reshape(2, _CELLS, _CELLS))
    else:
        look: dict[str, Any] = {"color": ORANGE, "alpha": 0.2, "lw": 0, "label": "event"}
        ax.fill_between(x[:, 0], -0.5, 3.5, where=list(margins(u)[0] < 0), **look)
    groups: list[tuple[str, Floats, dict[str, Any]]] = [
        ("safe run", points[~inside], {"marker": "o", "color": DARK, "ms": 3.5}),
        ("run in the event", points[inside], {"marker": "^", "color": RED, "mfc": "w", "ms": 5}),
        ("no value", failed, {"marker": "x", "color": RED, "ms": 8, "mew": 1.8}),
        ("design point", result.design_points, {"marker": "*", "color": "k", "mfc": "w", "ms": 13}),
    ]
    _plot_groups(ax, pair, groups)
    _label_inputs(ax, law, pair, points)
    if len(pair) == 1:
        ax.set_yticks(range(len(groups)), [label for label, _, _ in groups])
    else:
        ax.legend(ncols=3, fontsize="small", **ABOVE | {"bbox_to_anchor": (0.5, 1.03)})
    return ax


def _section(shown: Floats, centre: Floats, pair: list[int]) -> Floats:
    """Return a mesh of points u through `centre` that spans those `shown` in two inputs."""
    low = np.minimum(shown.min(axis=0), -_RADIUS) - _BORDER
    high = np.maximum(shown.max(axis=0), _RADIUS) + _BORDER
    count = _CELLS ** (3 - len(pair))
    mesh = np.meshgrid(*(np.linspace(low[j], high[j], count) for j in pair))
    u = np.tile(centre, (_CELLS**2, 1))
    u[:, pair] = np.reshape(mesh, (len(pair), -1)).T
    return u


def _limit_state(ax: Axes, margins: Margins, u: Floats, mesh: Floats) -> None:
    expected, most, least = margins(u).reshape(3, _CELLS, _CELLS)
    areas = (("event", expected, ORANGE, 0.2), ("undecided", np.maximum(least, -most), LIGHT, 0.8))
    for label, margin, color, alpha in areas:
        if margin.min() < 0:
            ax.contourf(*mesh, margin, [margin.min() - 1, 0], colors=[color], alpha=alpha)
            ax.fill([], [], color=color, alpha=alpha, lw=0, label=label)
    if expected.min() < 0 < expected.max():
        ax.contour(*mesh, expected, [0], colors=[DARK], linewidths=1.2)
        ax.plot([], [], color=DARK, lw=1.2, label="limit state")
