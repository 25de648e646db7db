"""From a ledger to the data of a surrogate."""

import math

import numpy as np

from .._surrogate import SurrogateData
from ._failures import list_failures
from ._ledger import Ledger


def surrogate_data(ledger: Ledger) -> SurrogateData:
    """Return the result of the study so far. It shares no array with the study."""
    with ledger.lock:
        tally, law = ledger.tally, ledger.design.law
        if not tally.usable or tally.output_shape is None:
            raise ValueError(
                f"The study has no successful run to build a surrogate on ({len(tally.failed)} "
                f"failed, {len(tally.open)} pending). Call run, or ask and tell, first."
            )
        snapshot = ledger.snapshot()
        outputs = math.prod(tally.output_shape)
        fitted = snapshot.fitted.tolist()
        order = fitted + sorted(tally.results.keys() - tally.failed.keys() - set(fitted))
        points = np.array([tally.points[ticket] for ticket in order])
        values = np.array([tally.results[ticket].value for ticket in order]).reshape(-1, outputs)
        names = tally.settings.get("output_names")
        return SurrogateData(
            law=law,
            snapshot=snapshot,
            output_shape=tally.output_shape,
            output_names=tuple(names) if names and len(names) == outputs else None,
            nodes=points[: len(fitted)],
            values=values[: len(fitted)],
            check_points=points[len(fitted) :],
            check_values=values[len(fitted) :],
            failures=list_failures(tally),
            stop_reason=ledger.stop_reason(),
            strategy=ledger.design.strategy,
        )
