"""What a comparison shows, in a form that its tables and its plots share."""

from functools import singledispatch
from typing import Literal, NamedTuple, TypeAlias

from ._arrays import Floats
from ._wording import Output

Quantity: TypeAlias = Literal["rms_error", "mean_error", "fit_time"]

LABELS = {
    "auto": "Leja auto",
    "surplus": "Leja surplus",
    "lar": "LAR",
    "lar-isotropic": "LAR isotropic",
    "openturns": "LAR OpenTURNS",
    "kriging": "Kriging",
}
"""The methods. The place of each is the number of its line style in every plot."""


class Curves(NamedTuple):
    """One quantity of each method, ``(repeats, budgets)``, and the least that can be measured."""

    label: str
    values: dict[str, Floats]
    floor: float = 0.0


@singledispatch
def curves_of(comparison: object, quantity: Quantity, output: Output) -> Curves:
    """Return one quantity of a comparison, whose class registers how."""
    raise TypeError(f"comparison must be the result of compare, got {type(comparison).__name__}.")
