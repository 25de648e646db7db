"""What a table of runs leaves out of the input law, in the user's terms."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Flags
from .._estimators import Fit, hidden_share
from ._doubt import NOTABLE_ERROR, Finding, Wording

_GO_ON = (
    "The error estimate allows for that only roughly. Pass these runs to fit as data= and let it "
    "add runs where they are missing"
)
COVERAGE_WORDINGS = {
    kind: Wording("coverage", finding, f"{_GO_ON}{other}.", "lack of runs in part of the law")
    for kind, finding, other in [
        (
            "constant",
            "In the runs, {inputs} never varied, so nothing is known of any effect there.",
            "; or give a number as the law of what is meant to be fixed",
        ),
        (
            "levels",
            "The runs have only {levels} of {inputs}, and cannot show what the model does between.",
            "",
        ),
        (
            "interval",
            "The runs cover only part of the law of {inputs}, and the rest is extrapolated.",
            "; or give the law that the runs were made for",
        ),
        (
            "together",
            "In the runs, {inputs} move together, so their effects cannot be told apart.",
            "; or give their joint law, if they do depend on each other",
        ),
        ("sweeps", "No run changed two inputs at once, so no interaction has been seen.", ""),
    ]
}
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def coverage_findings(fit: Fit, outputs: Flags) -> list[Finding]:
    """Return a finding for each kind of gap that may hide an error that shows."""
    inputs: dict[str, set[int]] = {}
    for gap in fit.gaps:
        if gap.kind in COVERAGE_WORDINGS and hidden_share([gap]) > NOTABLE_ERROR:
            inputs.setdefault(gap.kind, set()).update(gap.inputs)
    return [Finding(kind, tuple(sorted(own)), outputs) for kind, own in inputs.items()]


def count_of_levels(fit: Fit, inputs: Sequence[int]) -> str:
    """Return a phrase for the number of values that these inputs have in the runs."""
    counts = {len(np.unique(fit.nodes[:, j])) for j in inputs}
    is_one_number = len(counts) == 1 and 0 < max(counts) < len(_NUMBERS)
    return f"{_NUMBERS[max(counts)] if is_one_number else 'a few'} levels"
