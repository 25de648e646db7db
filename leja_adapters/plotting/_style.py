"""What the plots share: axes, line styles, the choice of an output, and the user's text."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._arrays import Integers
from .._schema import OutputGroups, pick_output
from .._surrogate import LejaSurrogate
from .._wording import Output, output_label

DARK, LIGHT, RED, ORANGE = "#08306b", "#c6dbef", "#d55e00", "#e69f00"
ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
"""These options put a legend where it hides nothing."""

_LINES = (
    (DARK, "o", "-", DARK),
    ("#2b8cbe", "s", "--", "white"),
    (RED, "^", "-.", RED),
    (ORANGE, "v", ":", "white"),
    ("#555555", "D", (0, (6, 1, 1, 1, 1, 1)), "white"),
    ("#009e73", "P", (0, (1, 1)), "#009e73"),
)
STYLES = len(_LINES)


def line_style(k: int) -> dict[str, Any]:
    """Return the look of line number `k`."""
    color, marker, dashes, face = _LINES[k % STYLES]
    if k >= STYLES:
        dashes = _LINES[(k + k // STYLES) % STYLES][2]
    return {"color": color, "marker": marker, "ls": dashes, "mfc": face, "ms": 4.5, "lw": 1.4}


def axes(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is None:
        return plt.subplots(figsize=(6, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, got {reprlib.repr(ax)}.")
    return ax


def legend_above(ax: Axes) -> None:
    """Put the legend of several lines in a row above them."""
    count = len(ax.get_legend_handles_labels()[0])
    ax.legend(
        ncols=count if count < STYLES else -(-count // 2),
        fontsize="small",
        columnspacing=1.0,
        **ABOVE,
    )


def one_output(surrogate: LejaSurrogate, output: Output) -> tuple[int, str]:
    """Return the position of the output, and its name unless it is the only one and has none."""
    shape, names = surrogate.output_shape, surrogate.output_names
    k = pick_output(shape, names, 0 if output is None and math.prod(shape) == 1 else output)
    return k, plain(output_label(shape, names, k)) if shape or names else ""


def whole_output(
    shape: tuple[int, ...], names: Sequence[str] | None, output: Output
) -> tuple[str, Integers]:
    """Return the name and the positions of one entry, or of all entries of a named array."""
    if isinstance(output, str) and output in (members := OutputGroups(shape, names).members):
        return output, members[output]
    k = pick_output(shape, names, output)
    return output_label(shape, names, k), np.array([k])


def plain(text: str, most: int = 40) -> str:
    """Return the user's text so that matplotlib neither reads it as a formula nor hides it."""
    text = "".join(c if c.isprintable() else " " for c in text[: most + 1])
    text = text if len(text) <= most else text[: most - 3] + "..."
    # A legend leaves out labels that begin with an underscore.
    return (f" {text}" if text.startswith("_") else text).replace("$", r"\$")
