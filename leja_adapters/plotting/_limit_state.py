"""The runs of an event about its limit state."""

import reprlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._refinement import Margins
from .._study import EventProbability, limit_state_of
from .._types import Floats
from ._grid import Inputs, label_inputs, pick_pair, plot_groups
from ._style import DARK, LIGHT, axes

_CELLS = 120  # Along each side. More give a smoother line, and cost their square.
_RADIUS, _BORDER = 2.5, 0.4  # In standard normal space: always shown, and left beyond the runs.
_EVENT, _CRASH = "#e69f00", "#d55e00"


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
    pair, ax = pick_pair(law.names, np.nan_to_num(result.importance), inputs), axes(ax)
    normal = margins.space.to_normal(np.vstack([margins.points, law.to_standard(failed)]))
    centre = np.vstack([result.standard_design_points, np.zeros(law.dimension)])[0]
    u = _section(np.vstack([normal, result.standard_design_points]), centre, pair)
    x = law.to_physical(margins.space.to_standard(u))
    ax.use_sticky_edges = False  # Runs may lie on a bound.
    ax.margins(0.02)
    if len(pair) == 2:
        _limit_state(ax, margins, u, x[:, pair].T.reshape(2, _CELLS, _CELLS))
    else:
        look: dict[str, Any] = {"color": _EVENT, "alpha": 0.2, "lw": 0, "label": "event"}
        ax.fill_between(x[:, 0], -0.5, 3.5, where=list(margins(u)[0] < 0), **look)
    groups: list[tuple[str, Floats, dict[str, Any]]] = [
        ("safe run", points[~inside], {"marker": "o", "color": DARK, "ms": 3.5}),
        ("run in the event", points[inside], {"marker": "^", "color": _CRASH, "mfc": "w", "ms": 5}),
        ("no value", failed, {"marker": "x", "color": _CRASH, "ms": 8, "mew": 1.8}),
        ("design point", result.design_points, {"marker": "*", "color": "k", "mfc": "w", "ms": 13}),
    ]
    plot_groups(ax, pair, groups)
    label_inputs(ax, law, pair, points)
    if len(pair) == 1:
        ax.set_yticks(range(len(groups)), [label for label, _, _ in groups])
    else:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.03), "ncols": 3}
        ax.legend(frameon=False, fontsize="small", **place)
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
    areas = (("event", expected, _EVENT, 0.2), ("undecided", np.maximum(least, -most), LIGHT, 0.8))
    for label, margin, color, alpha in areas:
        if margin.min() < 0:
            ax.contourf(*mesh, margin, [margin.min() - 1, 0], colors=[color], alpha=alpha)
            ax.fill([], [], color=color, alpha=alpha, lw=0, label=label)
    if expected.min() < 0 < expected.max():
        ax.contour(*mesh, expected, [0], colors=[DARK], linewidths=1.2)
        ax.plot([], [], color=DARK, lw=1.2, label="limit state")
