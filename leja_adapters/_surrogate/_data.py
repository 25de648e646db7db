"""Everything that a surrogate is made of, as plain data."""

from dataclasses import dataclass

import numpy as np

from .._grid import Snapshot, StopReason
from .._inputs import JointLaw
from .._types import Floats, Values
from ._arrays import read_only


@dataclass(frozen=True, eq=False)
class Failure:
    """A model run that raised, or gave NaN or infinity.

    Attributes
    ----------
    point : ndarray, shape (d,)
        Where the model was run, in physical units. Read-only.
    cause : str
        What went wrong, in one line.
    traceback : str
        The model's own traceback, or ``""`` if it did not raise.

    Examples
    --------
    >>> import leja_adapters as la
    >>> failure = la.Failure([1.0, 0.5], "the solver diverged")
    >>> failure.point.tolist(), failure.cause
    ([1.0, 0.5], 'the solver diverged')
    """

    point: Floats
    cause: str
    traceback: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "point", read_only(np.array(self.point, dtype=float)))

    def __reduce__(self) -> tuple[type, tuple[Floats, str, str]]:
        return Failure, (self.point, self.cause, self.traceback)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Failure):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[tuple[float, ...], str, str]:
        return tuple(self.point.tolist()), self.cause, self.traceback


@dataclass(frozen=True, eq=False)
class SurrogateData:
    """The input law, the result of the refinement, and the runs in physical units."""

    law: JointLaw
    snapshot: Snapshot
    output_shape: tuple[int, ...]
    output_names: tuple[str, ...] | None
    nodes: Floats
    """``(n, d)``: the runs ``snapshot.fitted``, in that order."""
    values: Values
    """``(n, m)``."""
    check_points: Floats
    """``(c, d)``: successful runs that are not fitted."""
    check_values: Values
    """``(c, m)``."""
    failures: tuple[Failure, ...]
    stop_reason: StopReason
    strategy: str
