"""Whole figures of comparisons. Importing this module needs matplotlib."""

from collections.abc import Sequence

from ..plotting import plot_comparison
from ._result import QUANTITIES, Comparison, Output, Quantity

# After `plotting`, which names the extra if matplotlib is missing.
import matplotlib.pyplot as plt  # isort: skip
from matplotlib.figure import Figure  # isort: skip


def panels(comparison: Comparison, output: Output) -> Figure:
    """Draw each quantity of one comparison."""
    comparison._view("rms_error", output)  # refuses a bad output before a figure is opened
    figure, row = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    for ax, quantity in zip(row, QUANTITIES, strict=True):
        plot_comparison(comparison, quantity, output=output, ax=ax)
    return figure


def overview(comparisons: Sequence[Comparison], quantity: Quantity) -> Figure:
    """Draw one quantity of several comparisons, two to a row."""
    rows = -(-len(comparisons) // 2)
    figure = plt.figure(figsize=(9, 3.4 * rows), layout="constrained")
    for k, comparison in enumerate(comparisons, start=1):
        plot_comparison(comparison, quantity, ax=figure.add_subplot(rows, 2, k))
    return figure


def save(figure: Figure, path: str) -> None:
    """Write a figure and free it."""
    figure.savefig(path, dpi=110)
    plt.close(figure)
