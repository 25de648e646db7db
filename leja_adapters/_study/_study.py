"""The study as users see it."""

import logging
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._estimators import Estimator
from .._grid import as_index_set
from .._inputs import read_distribution, with_labels
from .._limits import MAX_TERMS, as_count
from .._pickling import Picklable
from .._storage import WriteLock, pack, resolve, unpack
from .._surrogate import Failure, LejaSurrogate, warn_of_doubts
from .._types import Floats
from .._warnings import AccuracyWarning, FailedRunWarning, add_note, warn
from ._data import conform_given, read_given, read_pair
from ._event import Event, event_from_setting, event_setting
from ._event_result import LimitState, event_result, limit_state
from ._matching import Matcher
from ._probability import EventProbability
from ._result import surrogate_data
from .log import (
    Added,
    Checkpoint,
    Design,
    EventLog,
    Lent,
    log_from_records,
    read_log,
    study_records,
    transform_option,
    transform_setting,
    write_log,
)
from .running import (
    Loop,
    RunOptions,
    StudyLoop,
    describe_failures,
    list_failures,
    read_choice,
    read_tolerances,
    read_weights,
    takes_options,
    withdrawal,
)

T = TypeVar("T")
logger = logging.getLogger("leja_adapters")


class LejaStudy(Picklable, name="LejaStudy"):
    """An adaptive refinement that can be run, driven by hand, saved and continued.

    Parameters
    ----------
    distribution : object
        The law of the inputs, as for `fit`.
    event : Event, optional
        Aim the runs at the probability of this event and not at the RMS error, as
        `estimate_probability` does. `rtol` and `atol` are then tolerances on that probability.
    strategy : {"auto", "surplus"}
        How points are chosen. ``"surplus"`` is Algorithm 1 of Loukrezis and De Gersem.
    estimator : {"auto", "interpolation", "regression"}, optional
        How the runs become a polynomial. ``"auto"``, the default of a new study, interpolates
        while that pays, then spreads runs over the law too, and returns the fit that does better
        at runs it has not seen. Under ``"surplus"``, and on a fixed grid, it interpolates.
    transform : None, "log", (low, high), "auto" or dict, optional
        Fit the polynomial to the logarithm of an output of one sign, or to the logit of one that
        lies strictly between two bounds, of which one may be infinite. ``"auto"`` learns a power
        of each output from the runs, and which inputs to take the logarithm of unless `variables`
        is given. A dict has an entry for some named outputs. All results are in the outputs' own
        units. If it is left out, a new study has None, and a checkpoint keeps what it has.
    data : (x, y), optional
        Runs that you already have, as for `add`.
    initial : array_like of int, shape (terms, d), optional
        A downward-closed set of multi-indices to run first, such as `total_degree` gives.
    variables : str, sequence or dict, optional
        The variable in which each input is interpolated: ``"physical"``, ``"gaussian"`` or
        ``"log"``. By default it is chosen from the input's tails.
    output_weights : array_like, shape output_shape, optional
        How much each output counts in choosing points. By default each is weighed by its own
        scale.
    checkpoint : str or path, optional
        A file in which each result is stored at once. If it exists, the study continues from
        it. One of another distribution or strategy, or one that is being run, is refused.

    Notes
    -----
    A study stores its points and the model's raw results, and nothing else. Every surrogate is
    computed from those, so a study that is saved and resumed ends as an unbroken one would.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import leja_adapters as la
    >>> study = la.LejaStudy([stats.uniform(), stats.uniform()])
    >>> for _ in range(10):
    ...     points = study.ask(4)
    ...     study.tell(points, np.exp(points.sum(axis=1)))
    >>> print(f"{study.surrogate().mean():.4f}")
    2.9525
    """

    def __init__(
        self,
        distribution: Any,
        event: Event | None = None,
        *,
        strategy: Literal["auto", "surplus"] = "auto",
        estimator: Literal["auto", "interpolation", "regression"] | None = None,
        transform: Any = ...,
        data: tuple[Any, Any] | None = None,
        initial: ArrayLike | None = None,
        variables: Any = None,
        output_weights: ArrayLike | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        read_choice("strategy", strategy, ("auto", "surplus"))
        if estimator is not None:
            read_choice("estimator", estimator, get_args(Estimator))
        if transform is not ...:
            _refuse_both(event, transform_setting(transform))
        weights = read_weights(output_weights)
        path = None if checkpoint is None else resolve("checkpoint", checkpoint)
        law = read_distribution(distribution, variables)
        event_setting(event, law.dimension)
        indices = None if initial is None else as_index_set(initial, law.dimension)
        added = None if data is None else read_pair(data, law)
        design = Design(law, strategy, indices)
        if path is None:
            self._adopt(EventLog(design))
        else:
            file = Checkpoint(path, design, check_variables=variables is not None)
            self._adopt(file.log, file)
        if weights is not None:
            self.output_weights = weights
        if estimator is not None:
            self.estimator = estimator
        if variables is not None and not self._log.state.settings.get("own_variables"):
            self._change(lambda: self._log.set(own_variables=True))
        if transform is not ...:
            self.transform = transform
        if event is not None:
            self.event = event
        if added is not None:
            self._add(added)

    def _adopt(self, log: EventLog, checkpoint: Checkpoint | None = None) -> None:
        self._log, self._checkpoint = log, checkpoint
        self._matcher: Matcher | None = None
        self._running: object = None
        self._interrupted: list[Loop] = []
        self._failures_reported = 0

    def _to_pickle(self) -> Any:
        # A copy must not write to the original's checkpoint.
        return pack(study_records(self._log)), self._log.design.law

    @classmethod
    def _from_pickle(cls, state: Any) -> "LejaStudy":
        study = cls.__new__(cls)
        study._adopt(log_from_records(unpack(state[0]), state[1]))
        return study

    def __setstate__(self, state: dict[str, EventLog]) -> None:
        self._adopt(state["ledger"])  # Only pickles of release 0.1 come this way.

    def __repr__(self) -> str:
        design = self._log.design
        file = f", checkpoint={str(self._checkpoint.path)!r}" if self._checkpoint else ""
        return (
            f"<LejaStudy: inputs={design.law.dimension}, strategy={design.strategy!r}, "
            f"runs={self.n_runs}, failed={len(self.failures)}, pending={len(self.pending)}{file}>"
        )

    @property
    def n_runs(self) -> int:
        """The number of finished runs: failed ones are counted, and those given to `add` not."""
        self._collect_stragglers()
        return len(self._log.state.results)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The failed runs, each with its ``point``, ``cause`` and ``traceback``."""
        with self._log.lock:
            return list_failures(self._log.state)

    @property
    def pending(self) -> Floats:
        """The points that `ask` gave out and `tell` has not brought back, shape ``(k, d)``."""
        with self._log.lock:
            return self._points([t for t, outside in self._log.state.open.items() if outside])

    @property
    def input_names(self) -> tuple[str, ...]:
        """The name of each column of the points."""
        return self._log.design.law.names

    @property
    def output_weights(self) -> Floats | None:
        """How much each output counts in choosing points. It may be set between runs."""
        weights = self._log.state.settings.get("output_weights")
        return None if weights is None else np.array(weights)

    @output_weights.setter
    def output_weights(self, weights: ArrayLike | None) -> None:
        setting = read_weights(weights)
        self._change(lambda: self._log.set(output_weights=setting))

    @property
    def estimator(self) -> str:
        """The option of that name. It may be set between runs, to see the same runs another way."""
        return self._log.state.goal.estimator

    @estimator.setter
    def estimator(self, estimator: str) -> None:
        read_choice("estimator", estimator, get_args(Estimator))
        self._change(lambda: self._log.set(estimator=None if estimator == "auto" else estimator))

    @property
    def transform(self) -> Any:
        """The option of that name. It may be set between runs, to see the same runs another way."""
        return transform_option(self._log.state.settings.get("transform"))

    @transform.setter
    def transform(self, transform: Any) -> None:
        setting, log = transform_setting(transform), self._log

        def change() -> None:
            if (scale := log.state.scale_under(setting)) is not None and scale.problem:
                raise ValueError(f"{scale.problem} The study is unchanged.")
            _refuse_both(self.event, setting)
            log.set(transform=setting)

        if setting != log.state.settings.get("transform"):
            self._change(change)

    @property
    def event(self) -> Event | None:
        """The event that the runs are aimed at, or None. It may be set between runs."""
        setting = self._log.state.settings.get("event")
        return None if setting is None else event_from_setting(setting)

    @event.setter
    def event(self, event: Event | None) -> None:
        setting = event_setting(event, self._log.design.law.dimension)
        _refuse_both(event, self.transform)
        if setting != self._log.state.settings.get("event"):
            # The tolerances were on another quantity.
            self._change(lambda: self._log.set(rtol=None, atol=None, event=setting))

    @takes_options(RunOptions)
    def run(self, model: Callable[..., Any], **options: Any) -> LejaSurrogate:
        """Run the model, at pending points first, and return the surrogate.

        The arguments are those of `fit`. `budget` counts the study's earlier runs too, so call
        again with a larger one to go on. After an exception, Ctrl-C included, the study holds
        every finished run and can be run again.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import stats
        >>> import leja_adapters as la
        >>> study = la.LejaStudy([stats.norm(), stats.norm()])
        >>> rough = study.run(lambda x: np.exp(x.sum() / 4), budget=20)
        >>> finer = study.run(lambda x: np.exp(x.sum() / 4), budget=50)
        >>> rough.n_runs, finer.n_runs
        (20, 50)
        """
        return self._run_to(self._conclude, model, options)

    def _run_to(self, conclude: Callable[[], T], model: Any, options: dict[str, Any]) -> T:
        token = object()
        try:
            loop = prepare_run(self, model, options)
            self._collect_stragglers()
            with self._log.lock:
                self._refuse_if_running()
                self._running = token
            self._run(loop)
            self._running = None
            return conclude()
        except BaseException as error:
            if self._running is token:
                self._running = None
                for earlier in self._interrupted:
                    earlier.when_stragglers_end(self._collect_stragglers)
            vars(error)["study"] = self
            if runs := len(self._log.state.results):
                add_note(
                    error,
                    f"Finished runs: {runs}. They are kept in this exception's attribute `study` "
                    "(at a prompt, `sys.last_value.study`), which can be saved or run again.",
                )
            raise

    def _run(self, loop: Loop) -> None:
        checkpoint = self._checkpoint
        self._interrupted.append(loop)  # until it has ended well
        checkpoint.hold(loop.run, lasting=True) if checkpoint else loop.run()
        self._interrupted.remove(loop)

    def _conclude(self) -> LejaSurrogate:
        self._failures_reported = 0
        surrogate = self.surrogate()
        logger.info("Stopped after %d runs: %s.", self.n_runs, surrogate.stop_reason)
        if self.event:
            self.probability()  # It gives the event's own warnings.
        else:
            warn_of_doubts(surrogate)
        return surrogate

    def ask(
        self,
        n: int = 1,
        *,
        rtol: ArrayLike | None = None,
        atol: ArrayLike | None = None,
        aggregate: bool = False,
    ) -> Floats:
        """Return up to `n` new points to run, even while others are pending.

        Parameters
        ----------
        n : int
            The number of points wanted.
        rtol, atol : float or array_like, optional
            As for `fit`: once the tolerance is met, there are no more points.
        aggregate : bool
            As for `fit`.

        Returns
        -------
        ndarray, shape (k, d)
            ``k < n`` if the study has stopped, or must see pending results to know whether it
            has. It is finished when ``k == 0`` and nothing is pending. If there are
            categories, it is an array of objects that holds their labels.
        """
        count = as_count("n", n, least=0, most=MAX_TERMS)
        tolerances = read_tolerances(rtol, atol, aggregate)
        log = self._log

        def choose() -> list[int]:
            log.set_tolerances(tolerances, None)
            log.check_settings()
            # Points that an interrupted run left open come first.
            tickets = [t for t, outside in log.state.open.items() if not outside][:count]
            while len(tickets) < count and (ticket := log.ask(speculate=True)) is not None:
                tickets.append(ticket)
            lent.extend(tickets)
            log.add([Lent(ticket) for ticket in tickets])
            return tickets

        lent: list[int] = []
        with log.lock:
            try:
                return self._points(self._change(choose))
            except BaseException:
                # The caller never saw these points, so the next ask gives them again.
                log.add([Lent(ticket, outside=False) for ticket in lent])
                raise

    def tell(self, points: Any, values: Any) -> None:
        """Take the results at points that `ask` gave, in any order and in any parts.

        Parameters
        ----------
        points : array_like, dict, Series or DataFrame, shape (k, d) or (d,)
            They may be rounded to 8 digits. Names are matched with those of the inputs.
        values : array_like, dict, Series or DataFrame, shape (k, *output_shape) or output_shape
            Named results may also come as a list of dicts or Series.
            NaN or infinity marks a failed run. A good value may follow for the same point.

        Raises
        ------
        ValueError
            If a row is unknown, ambiguous, or contradicts an earlier value. The message names
            the row, and none of the rows is taken. Telling the same result again is harmless.
            If a value is outside the range of `transform`, all rows are taken first.
        """
        log = self._log

        def take() -> str | None:
            matcher, self._matcher = self._matcher, None
            if matcher is None or not matcher.serves(log.state):
                matcher = Matcher(log.design.law, log.state)
            delivery = matcher.deliver(log.state, points, values)
            self._matcher = matcher
            log.tell(delivery.results)
            return delivery.warning

        if warning := self._change(take):
            warn(warning, AccuracyWarning)
        log.check_transform()

    def add(self, points: Any, values: Any) -> None:
        """Take runs that you already have, anywhere in the support.

        They test the interpolant, and a regression fits them. If the study chooses one of their
        points, it takes the value from them. They are stored with the study, and count neither in
        `budget` nor in `n_runs`. A run that was added before is not added again.

        Parameters
        ----------
        points : array_like, openturns.Sample or DataFrame, shape (n, d)
            Named columns are matched with the inputs by name. A point may be repeated.
        values : array_like, openturns.Sample, Series or DataFrame, shape (n, *output_shape)
            A row with NaN or infinity is listed in `failures`.

        Raises
        ------
        ValueError
            If a point is outside the support, or a shape or a column does not fit. The message
            names the row or the column, and none of the rows is taken.

        Examples
        --------
        >>> from scipy import stats
        >>> import leja_adapters as la
        >>> study = la.LejaStudy([stats.norm(), stats.norm()])
        >>> x = stats.norm().rvs((30, 2), random_state=0)
        >>> study.add(x, 1 + x[:, 0] * x[:, 1])
        >>> print(study.n_runs, f"{study.surrogate().variance():.6f}")
        0 1.000000
        """
        self._add(read_given(points, values, self._log.design.law, ("points", "values")))

    def _add(self, added: Added) -> None:
        log = self._log

        def take() -> int:
            before = len(log.state.given.failed)
            log.add(conform_given(added, log.state))
            return len(log.state.given.failed) - before

        if failed := self._change(take):
            warn(
                f"{failed:,} of the {len(added.values):,} given runs have a value that is not "
                "finite. They are left out of the fit, and listed in `failures`.",
                FailedRunWarning,
            )
        log.check_transform()

    def retry_failures(self) -> int:
        """Forget the runs that failed since the last successful one, and return their number.

        Use it after a fault that was not the model's, such as a lost licence server. The study
        goes on as if those runs had never been made, and they no longer count in the budget.
        """

        def forget() -> int:
            before = len(self._log.state.failed)
            self._log.add(withdrawal(self._log.state))
            return before - len(self._log.state.failed)

        return self._change(forget)

    def surrogate(self) -> LejaSurrogate:
        """Return the surrogate from the runs finished so far. Later runs do not change it."""
        self._collect_stragglers()
        data = surrogate_data(self._log)
        self._report_failures()
        return LejaSurrogate(data)

    def probability(self) -> EventProbability:
        """Return the probability of the study's event, from the runs finished so far.

        Warns
        -----
        AccuracyWarning
            If it has not converged, or failed runs put it in doubt.

        Examples
        --------
        >>> from scipy import stats
        >>> import leja_adapters as la
        >>> study = la.LejaStudy([stats.norm(), stats.norm()], event=la.Event(above=5))
        >>> while len(points := study.ask(4)):
        ...     study.tell(points, points.sum(axis=1))
        >>> print(f"{study.probability():.0e}")
        2e-04
        """
        self._collect_stragglers()
        result = event_result(self._log, self)
        self._report_failures()
        for doubt in result.doubts:
            warn(doubt.text, AccuracyWarning)
        return result

    def save(self, path: str | PathLike[str]) -> None:
        """Write the study, with its pending points, to a file that is replaced atomically."""
        target = resolve("path", path)
        self._collect_stragglers()
        if self._checkpoint is None or target != self._checkpoint.path:
            with WriteLock(target):
                write_log(target, self._log)
        elif not self._running:
            self._change(_skip)

    @classmethod
    def load(cls, path: str | PathLike[str], distribution: Any = None) -> "LejaStudy":
        """Read a saved study or a checkpoint. The study does not write back to the file.

        Parameters
        ----------
        path : str or path
            The file. Reading it runs no code from it.
        distribution : object, optional
            It is checked against the file, and needed only for some dependent inputs.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from scipy import stats
        >>> import leja_adapters as la
        >>> study = la.LejaStudy(stats.norm())
        >>> points = study.ask(3)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     study.save(pathlib.Path(folder, "study.leja"))
        ...     la.LejaStudy.load(pathlib.Path(folder, "study.leja"))
        <LejaStudy: inputs=1, strategy='auto', runs=0, failed=0, pending=3>
        """
        source = resolve("path", path)
        study = cls.__new__(cls)
        study._adopt(read_log(source, distribution)[0])
        return study

    def _points(self, tickets: list[int]) -> Floats:
        points = self._log.state.points
        rows = np.array([points[t] for t in tickets]).reshape(-1, len(self.input_names))
        return with_labels(rows, self._log.design.law.categories)

    def _change(self, work: Callable[[], T]) -> T:
        """Do `work` on the latest state of the checkpoint, and store what it adds."""
        with self._log.lock:
            self._refuse_if_running()
            self._collect_stragglers()
            return self._checkpoint.hold(work) if self._checkpoint else work()

    def _refuse_if_running(self) -> None:
        if self._running:
            raise RuntimeError("The study is being run. Wait for run to return before changing it.")

    def _collect_stragglers(self) -> None:
        """Take in runs that went on in their workers after Ctrl-C and have since finished."""

        def collect() -> None:
            for loop in self._interrupted:
                loop.salvage()

        with self._log.lock:
            if self._running:
                return
            if any(loop.can_salvage for loop in self._interrupted):
                try:
                    self._checkpoint.hold(collect) if self._checkpoint else collect()
                except (OSError, ValueError, RuntimeError):
                    collect()  # trouble with the file must not keep the runs from the caller
            self._interrupted = [loop for loop in self._interrupted if loop.has_stragglers]

    def _report_failures(self) -> None:
        state = self._log.state
        if len(state.failed) > self._failures_reported:
            self._failures_reported = len(state.failed)
            warn(describe_failures(state), FailedRunWarning)


def prepare_run(study: LejaStudy, model: Any, options: dict[str, Any]) -> Loop:
    """Check a model and the options of its run, and return the loop that would make it."""
    flush = study._checkpoint.flush if study._checkpoint else _skip
    return StudyLoop(study._log, model, RunOptions(**options), flush)


def run_for_event(study: LejaStudy, model: Any, options: dict[str, Any]) -> EventProbability:
    """Run a study that has an event, and return its probability."""
    study._failures_reported = 0
    return study._run_to(study.probability, model, options)


def set_seed(study: LejaStudy, seed: int) -> None:
    """Seed the sampling and the probes of a study's event."""
    study._change(lambda: study._log.set(seed=seed or None))


def limit_state_of(study: LejaStudy) -> LimitState:
    """Return what a plot of the limit state needs."""
    return limit_state(study._log)


def add_runs(study: LejaStudy, x: Any, y: Any) -> int:
    """Add the arguments of `fit_runs` to a study, and return how many given runs succeeded."""
    study._add(read_given(x, y, study._log.design.law, ("x", "y")))
    return len(study._log.state.given.succeeded)


def name_outputs_of(study: LejaStudy, names: Sequence[str]) -> None:
    """Have a new study keep its named outputs in this order."""
    study._change(lambda: study._log.set(output_names=list(names)))


def _refuse_both(event: Event | None, transform: Any) -> None:
    if event is not None and transform is not None:
        raise ValueError(
            "A study cannot have both an event and a transform: the search for an event fits the "
            "output in its own way. Pass transform=None for the event. A transformed surrogate "
            "has its own probability(), and study.event = None allows one."
        )


def _skip() -> None:
    """Do nothing."""
