"""The refinement loop without the model: propose a point, issue it, record its value."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import compress, cycle, dropwhile

import numpy as np

from .._rules import Rule
from .._types import Flags, Floats, Integers, Values
from ._assessment import Assessment
from ._auto import AutoStrategy
from ._axis import Axis
from ._frontier import lowered
from ._probes import Probes
from ._protocol import Index, Request, Snapshot, StopReason, Tolerance
from ._repairs import close_if_diverging, dead_nodes, node_move
from ._report import Milestone, build_snapshot, diagnose
from ._result import build_result
from ._sparse_grid import SparseGrid
from ._strategy import Plan, Strategy, Verdict
from ._surplus import SurplusStrategy

_OFFSETS = (0.283, -0.241, 0.223, -0.317, 0.257, -0.207, 0.327, -0.273)
_TRACE_GROWTH = 1.04


class Refinement:
    """Chooses runs and holds their results.

    Its state depends on the sequence of `issue` and `record` calls alone, so replaying that
    sequence restores it. Runs are planned in rounds; a plan counts from its first issue on.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        *,
        strategy: str,
        initial: Integers | None,
        output_weights: Floats | None,
    ) -> None:
        self._initial: list[Index] = [()] if initial is None else [_sparse(row) for row in initial]
        self._is_auto = strategy == "auto"
        is_free = self._is_auto and len(self._initial) == 1 and len(rules) > 1
        starts = _off_centre(rules) if is_free else [rule.start for rule in rules]
        self._grid = SparseGrid([Axis(*pair) for pair in zip(rules, starts, strict=True)])
        self._probes = Probes(rules)
        self._strategy: Strategy
        if self._is_auto:
            self._strategy = AutoStrategy(self._grid, self._probes, self._is_new)
            first_levels: list[Index] = [((j, 1),) for j in range(len(rules))]
            self._initial = list(dict.fromkeys(self._initial + first_levels))
        else:
            self._strategy = SurplusStrategy(self._grid, list(self._initial))
        self._output_weights = output_weights
        self._is_discrete = all(rule.measure.discrete for rule in rules)

        self._issued = self._finished = 0
        self._seen: set[int] = set()
        self._pending: dict[int, tuple[int, Floats]] = {}
        """For each pending ticket of the grid, its row and point."""
        self._tickets: dict[int, int] = {}
        """For each row, its latest ticket."""
        self._queue: deque[Index | Request] = deque()
        self._trace: list[Milestone] = []
        self._view: Assessment | None = None
        self._next: Plan | None = None

    def propose(self, tolerance: Tolerance, *, speculate: bool) -> Request | None:
        """Return the next point to run, or None if there is none for now.

        Without `speculate`, it waits wherever a serial study would have the pending results.
        """
        if self._queue:
            return self._request(self._queue[0])
        if self._issued > self._finished and not speculate:
            return None
        verdict = self._verdict(tolerance)
        if verdict.reason is not None or verdict.waiting:
            return verdict.checks[0] if verdict.checks else None
        items = self._plan().items
        return self._request(items[0]) if items else None

    def issue(self, request: Request) -> int:
        """Note that `request` is being run, and return its ticket."""
        if not self._queue:
            plan = self._plan()
            # A check of a tolerance belongs to no plan.
            if plan.items and (request.purpose == "grid" or isinstance(plan.items[0], Request)):
                self._queue.extend(plan.items)
                plan.commit()
        if self._queue:
            self._queue.popleft()
        ticket = self._issued
        self._issued += 1
        self._seen.add(_key(request.point))
        if request.purpose == "grid":
            self._pending[ticket] = self._place(request.index, request.point, ticket), request.point
        else:
            self._probes.add(ticket, request)
        if self._is_discrete:
            self._adopt_probes()
        self._note_change()
        return ticket

    def record(self, ticket: int, value: Values | None) -> None:
        """Take the result of a run: its flattened output, or None if it failed."""
        self._finished += 1
        if ticket in self._pending:
            row, point = self._pending.pop(ticket)
            # A run through a node that has since moved is off the grid.
            if value is not None and (point == self._grid.point(self._grid.indices[row])).all():
                self._set_value(row, value)
        else:
            probe = self._probes.by_ticket[ticket]
            probe.pending, probe.value = False, value
        if value is None:
            # Plan again, but finish a noise line, whose runs are read together.
            self._queue = deque(
                item
                for item in self._queue
                if isinstance(item, Request) and item.purpose == "noise"
            )
        self._note_change()
        last = self._trace[-1].runs if self._trace else 0
        at_rest = not self._queue and self._issued == self._finished
        if self._grid.order and self._finished >= last * _TRACE_GROWTH ** (1 if at_rest else 4):
            view = self._assess()
            self._trace.append(Milestone(self._finished, self._estimate(view), view.mean, view.std))

    def stop_reason(self, tolerance: Tolerance) -> StopReason | None:
        """Return why no more runs are needed, or None."""
        if self._queue or not self._grid.order:
            return None
        verdict = self._verdict(tolerance)
        if verdict.reason is None and not verdict.waiting and self._is_exhausted():
            return StopReason.CONVERGED
        return verdict.reason

    def progress(self) -> float:
        """Return the largest error estimate at the latest entry of the trace."""
        return float(self._trace[-1].estimate.max()) if self._trace else np.inf

    def snapshot(self, tolerance: Tolerance) -> Snapshot:
        """Return the interpolant as it stands, with what is known of its error."""
        if not self._grid.order:
            raise ValueError("No run on the grid has succeeded yet, so there is no surrogate.")
        view = self._assess()
        result = build_result(view, self._estimate(view), self._strategy.foresee(view))
        diagnosis = diagnose(
            view,
            result.estimate,
            self._trace,
            tolerance,
            self.stop_reason(tolerance),
            may_be_blind=not self._is_auto and len(self._grid) > len(self._initial),
        )
        return build_snapshot(view, result, self._tickets, self._trace, self._finished, diagnosis)

    def _note_change(self) -> None:
        while self._queue and not self._is_due(self._queue[0]):
            self._queue.popleft()
        self._view = self._next = None

    def _assess(self) -> Assessment:
        if self._view is None:
            self._view = Assessment(self._grid, self._probes, self._output_weights)
        return self._view

    def _estimate(self, view: Assessment) -> Floats:
        axes = self._grid.axes
        varied = np.array([bool(axis.successes) for axis in axes])
        if self._grid.holes:
            varied &= self._grid.levels[view.measured].any(axis=0)
        if any(axis.rule.capacity > 1 for axis in compress(axes, ~varied)):
            # An input that has not been varied could do anything.
            return view.check_error if view.check_count >= 4 else np.full(len(view.std), np.inf)
        if self._is_discrete and len(self._grid.order) == math.prod(a.rule.capacity for a in axes):
            return view.round_off
        return self._strategy.estimate(view)

    def _verdict(self, tolerance: Tolerance) -> Verdict:
        if not self._grid.order or self._duties():
            return Verdict()
        view = self._assess()
        if np.isinf(self._estimate(view)).any() and self._pending:
            return Verdict()
        return self._strategy.judge(view, tolerance, settled=self._issued == self._finished)

    def _is_exhausted(self) -> bool:
        return not self._queue and self._issued == self._finished and not self._plan().items

    def _plan(self) -> Plan:
        if self._next is None:
            duties = self._duties()
            if duties:
                self._next = Plan(duties)
            else:
                view = self._assess() if self._grid.order else None
                self._next = self._strategy.plan(view, dead_nodes(self._grid, self._failed()))
        return self._next

    def _duties(self) -> list[Index | Request]:
        """Return what comes before any strategy: the start, repairs, and the initial set."""
        grid = self._grid
        if not len(grid):
            return [()]
        if len(grid.order) + len(self._pending) < len(grid):
            failed = self._failed()
            move = node_move(grid, failed, ~failed & ~grid.known, self._finished)
            if move is not None and self._is_new(move.point):
                return [move]
            stale = [grid.indices[row] for row in np.flatnonzero(failed)]
            stale = [index for index in stale if self._is_due(index)]
            if stale:
                return list(stale)
        # Levels past a support's size never get a node; others get theirs as the level below runs.
        unrun = (index for index in self._initial if index not in grid.rows)
        return list(dropwhile(lambda index: not self._is_due(index), unrun))

    def _failed(self) -> Flags:
        failed = ~self._grid.known
        failed[[row for row, _ in self._pending.values()]] = False
        return failed

    def _is_due(self, item: Index | Request) -> bool:
        """Say whether `item` can be run now, at a point that has not been run."""
        if isinstance(item, Request):
            return self._is_new(item.point)
        return self._is_admissible(item) and self._is_new(self._grid.point(item))

    def _is_admissible(self, index: Index) -> bool:
        rows = self._grid.rows
        parents = (lowered(index, place) for place in range(len(index)))
        return self._grid.has_nodes(index) and all(parent in rows for parent in parents)

    def _is_new(self, point: Floats) -> bool:
        return _key(point) not in self._seen

    def _request(self, item: Index | Request) -> Request:
        return item if isinstance(item, Request) else Request("grid", item, self._grid.point(item))

    def _place(self, index: Index, point: Floats, ticket: int) -> int:
        is_added = index not in self._grid.rows
        row = self._grid.place(index, point)
        self._tickets[row] = ticket
        if is_added:
            self._strategy.added(index, row)
        return row

    def _set_value(self, row: int, value: Values) -> None:
        self._grid.set_value(row, value)
        for j, level in self._grid.indices[row]:
            self._grid.axes[j].successes[level] += 1
            close_if_diverging(self._grid, j)

    def _adopt_probes(self) -> None:
        """Move into the grid the probes that it has reached, as it can with discrete inputs."""
        for ticket, probe in self._probes.by_ticket.items():
            pairs = zip(self._grid.axes, probe.request.point.tolist(), strict=True)
            levels = [axis.nodes.index(t) if t in axis.nodes else -1 for axis, t in pairs]
            index = _sparse(np.array(levels))
            if min(levels) >= 0 and index not in self._grid.rows and self._is_admissible(index):
                del self._probes.by_ticket[ticket]
                row = self._place(index, probe.request.point, ticket)
                if probe.pending:
                    self._pending[ticket] = row, probe.request.point
                elif probe.value is not None:
                    self._set_value(row, probe.value)
                return self._adopt_probes()


def _off_centre(rules: Sequence[Rule]) -> list[float]:
    """Return a start beside the mean, where no symmetry of a law makes a surplus vanish.

    Neighbouring inputs differ, so that x1 - x2 does not vanish either. The offsets shrink with
    many inputs, since the start's whole distance from the mean costs accuracy.
    """
    share = min(1.0, (6 / len(rules)) ** 0.5)
    return [rule.snap(rule.start + share * offset) for rule, offset in zip(rules, cycle(_OFFSETS))]


def _sparse(levels: Integers) -> Index:
    inputs = np.flatnonzero(levels)
    return tuple(zip(inputs.tolist(), levels[inputs].tolist(), strict=True))


def _key(point: Floats) -> int:
    return hash((point + 0.0).tobytes())  # adding 0 turns -0.0 into 0.0
