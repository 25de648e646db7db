"""The result of a study that was refined for an event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._accuracy import StopReason
from .._pickling import Picklable
from .._surrogate import Doubt
from .._types import Floats, Integers
from .._wording import TextTable, counted, escape, notes_html, notes_text

_SHOWN_INPUTS, _SHOWN_REGIONS = 12, 4


@dataclass(frozen=True, eq=False)
class EventHistory(Picklable, name="EventHistory"):
    """How a probability and its bounds moved as the runs came in.

    Attributes
    ----------
    runs : ndarray of int, shape (h,)
        The number of finished runs at each record.
    value, low, high : ndarray, shape (h,)
        All but the last record come from a quick sampling, and are right to about 5%.

    Examples
    --------
    >>> import leja_adapters as la
    >>> from scipy import stats
    >>> result = la.estimate_probability(lambda x: x[0], stats.norm(), above=3, budget=50)
    >>> print(result.history.value[-1] == result.value)
    True
    """

    runs: Integers
    value: Floats
    low: Floats
    high: Floats

    def __len__(self) -> int:
        return len(self.runs)


@dataclass(frozen=True, eq=False, repr=False)
class EventProbability(Picklable, name="EventProbability"):
    """The probability of an event, from runs aimed at it. ``float()`` gives its value.

    Attributes
    ----------
    value : float
        The probability. If `is_upper_bound`, it is only that.
    bounds : tuple of two floats
        They cover the surrogate's error and that of the sampling, at about 95%.
    converged : bool
        Whether the bounds are within the tolerance, after the tails were probed and runs at the
        limit state bore the estimate out.
    is_upper_bound : bool
        Whether no failure was found, neither by a run nor on the surrogate.
    n_runs : int
        The runs of the model, failed ones included.
    stop_reason : StopReason
    design_points : ndarray, shape (regions, d)
        The most likely point of each failure region, in physical units. A category is its position.
    standard_design_points : ndarray, shape (regions, d)
        The same in standard normal space. The length of each is its Hasofer-Lind index.
    shares : ndarray, shape (regions,)
        Each region's share of the probability, in falling order.
    importance : ndarray, shape (d,)
        FORM's importance factors, averaged over the regions by their shares. They sum to 1, and
        are NaN without a design point. That of a dependent input is for its variation given the
        inputs before it.
    mean_point : ndarray, shape (d,)
        The mean of the inputs given the event, from a sample of the surrogate.
    history : EventHistory
    doubts : tuple of Doubt
        Reasons not to trust the result, as they were warned of. Their kinds are ``"tolerance"``,
        ``"no_failure"`` and ``"failures"``.
    description : str
        The event in words.
    input_names : tuple of str
    study : LejaStudy
        It holds the runs, and can go on.

    Examples
    --------
    >>> import leja_adapters as la
    >>> from scipy import stats
    >>> inputs = [stats.norm(), stats.norm()]
    >>> result = la.estimate_probability(lambda x: x @ [3, 4], inputs, above=20, budget=100)
    >>> print(f"{result.reliability_index:.1f}", result.design_points.round(2))
    4.0 [[2.4 3.2]]
    """

    value: float
    bounds: tuple[float, float]
    converged: bool
    is_upper_bound: bool
    n_runs: int
    stop_reason: StopReason
    design_points: Floats
    standard_design_points: Floats
    shares: Floats
    importance: Floats
    mean_point: Floats
    history: EventHistory
    doubts: tuple[Doubt, ...]
    description: str
    input_names: tuple[str, ...]
    study: Any
    _categories: Mapping[int, Sequence[str]]

    @property
    def reliability_index(self) -> float:
        """The generalised index: the standard normal quantile with `value` above it."""
        return 0.0 - float(special.ndtri(self.value))

    def __float__(self) -> float:
        return self.value

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self.value, dtype=dtype)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        notes = notes_text(map(str, self.doubts))
        parts = ["\n".join(self._heading()), *(t.text() for t in self._tables()), notes]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        first, second = map(escape, self._heading())
        tables = "".join(table.html() for table in self._tables())
        notes = notes_html(map(str, self.doubts))
        return f"<div><p><b>{first}</b><br/>{second}</p>{tables}{notes}</div>"

    def _heading(self) -> tuple[str, str]:
        state = "Converged" if self.converged else "Not converged"
        state += f" after {counted(self.n_runs, 'run')}"
        event, index = f"P({self.description})", f"{self.reliability_index:.3f}"
        if self.is_upper_bound:
            return f"{event} is below {self.value:.2g}", f"{state}; no failure was found."
        low, high = self.bounds
        return (
            f"{event} = {self.value:.3g}, between {low:.3g} and {high:.3g}",
            f"{state}; reliability index {index}.",
        )

    def _cell(self, j: int, x: float) -> str:
        return self._categories[j][int(x)] if j in self._categories else f"{x:.5g}"

    def _tables(self) -> list[TextTable]:
        points, count = self.design_points[:_SHOWN_REGIONS], len(self.design_points)
        if not count:
            return []
        titles = [f"region {k + 1} ({share:.0%})" for k, share in enumerate(self.shares)]
        shown = np.sort(np.argsort(-self.importance, kind="stable")[:_SHOWN_INPUTS])
        rows = [
            [
                self.input_names[j],
                f"{self.importance[j]:.3f}",
                *(self._cell(j, x) for x in points[:, j]),
            ]
            for j in shown
        ]
        hidden = {"inputs": len(self.importance) - len(shown), "regions": count - len(points)}
        footer = " and ".join(f"{n:,} lesser {noun}" for noun, n in hidden.items() if n)
        header = titles[: len(points)] if count > 1 else ["design point"]
        return [
            TextTable(["input", "importance", *header], rows, 1, footer and f"Not shown: {footer}")
        ]
