"""The steps of a comparison: run the model, build each method's surrogates, and measure them."""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Flags, Floats, Values, root_sum_squares
from .._curves import LABELS
from .._inputs import JointLaw
from .._journal import Told
from .._progress import open_bar, someone_watches
from .._schema import Results, Schema, by_output, conform
from .._study import Call, LejaStudy, Loop, Model, ModelError, RunOptions, Workers, name_outputs_of
from .._surrogate import LejaSurrogate, doubts_of
from ._baselines import BASELINES, Kriging, sobol_design
from ._result import Curve, Reference, median_curve

_ROWS_PER_CALL = 4096
_HOPELESS = 30
"""So many failures before any success show that the fault is not in the points."""
Evaluated: TypeAlias = tuple[Floats, Flags, Values]
"""This holds points, which of them succeeded, and the values of those."""
Mean: TypeAlias = tuple[Values, Floats]
SCRAMBLES = 16
_MOST_NUMBERS = 250_000_000


class Stages:
    """A bar that starts afresh at each stage, and leaves nothing on the screen."""

    def __init__(self, name: str, shown: bool | None) -> None:
        self._name = "".join(c if c.isprintable() else " " for c in name[:40])
        self._bar: Any = None
        if someone_watches() if shown is None else shown:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
            self._bar = open_bar(
                total=1,
                desc=self._name,
                leave=False,
                bar_format=layout,
                # A notebook shows standard error as if it were a warning.
                file=sys.stdout if "ipykernel" in sys.modules else sys.stderr,
            )

    def begin(self, stage: str, steps: int) -> None:
        """Start a stage of so many steps."""
        if self._bar is not None:
            self._bar.set_description_str(f"{self._name}, {stage}", refresh=False)
            self._bar.reset(steps)

    def advance(self, steps: int) -> None:
        """Count finished steps."""
        if self._bar is not None:
            self._bar.update(steps)

    def close(self) -> None:
        """Clear the line."""
        if self._bar is not None:
            self._bar.close()


class Runner:
    """The model, with a count of the runs by their purpose and a record of those that finish."""

    def __init__(self, model: Any, law: JointLaw, **options: Any) -> None:
        self._function, self._law, self._options = model, law, options
        self.model, workers = self._prepare()
        self._parallel = workers is not None
        self.runs: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self.first_failure = ""
        self.schema = law.schema.with_outputs((), self.model.output_names, None)
        self.seconds = 0.0
        """The calling thread has spent this much CPU time in the model."""
        self.record: list[tuple[Floats, Values]] = []
        """The point and the value of each successful run."""

    def extend(self, study: LejaStudy, budget: int, purpose: str) -> LejaSurrogate:
        """Run a study up to `budget`."""

        def metered(function: Any) -> Any:
            def call(x: Any) -> Any:
                self.runs[purpose] += len(x) if self.model.vectorized else 1
                start = time.thread_time()
                try:
                    return function(x)
                finally:
                    self.seconds += time.thread_time() - start

            return function and call

        model, options = self.model, {**self._options, "progress": False}
        if not self._parallel:
            model = replace(
                model, function=metered(model.function), fallback=metered(model.fallback)
            )
        if self.schema.output_names and not study.n_runs:
            name_outputs_of(study, self.schema.output_names)
        by_keyword = model.function
        surrogate = study.run(model, budget=budget, **options)
        if self.model.fallback is not None and model.fallback is None:
            self.model.settle(model.function is by_keyword)
        if self._parallel:
            self.runs[purpose] = surrogate.n_runs
        self.schema = self.schema.with_outputs(surrogate.output_shape, surrogate.output_names)
        self.failures[purpose] = len(surrogate.failures)
        if surrogate.failures:
            self.first_failure = self.first_failure or surrogate.failures[0].cause
        return surrogate

    def keep(self, surrogate: LejaSurrogate) -> None:
        """Add the runs of a finished study to the record."""
        self.record += zip(surrogate.nodes, surrogate.values, strict=True)
        self.record += zip(surrogate.check_points, surrogate.check_values, strict=True)

    def run(self, x: Floats, purpose: str, advance: Callable[[int], Any]) -> tuple[Flags, Values]:
        """Run the model at `x`. Return which runs succeeded, and the values of those."""
        batch = _Batch(self.model, self._prepare()[1], self, x, advance)
        batch.run()
        self.runs[purpose] += batch.points_sent
        self.failures[purpose] += len(batch.failed)
        if batch.failed:
            self.first_failure = self.first_failure or batch.failed[0].cause
        kept = np.array([batch.values[row] for row in sorted(batch.values)])
        succeeded = np.isin(np.arange(len(x)), list(batch.values))
        return succeeded, kept.reshape(len(kept), *self.schema.output_shape)

    def _prepare(self) -> tuple[Model, Workers | None]:
        return RunOptions(budget=1, **self._options).prepare(self._function, self._law)


class _Batch(Loop):
    """The study's loop, on given points."""

    def __init__(
        self, model: Model, workers: Workers | None, runner: Runner, x: Floats, advance: Any
    ) -> None:
        super().__init__(model, workers)
        self._runner, self._x, self._advance = runner, x, advance
        self.values: dict[int, Values] = {}
        self.failed: list[Told] = []

    def _more_calls(self) -> list[Call]:
        rows = range(0 if self.points_sent else len(self._x))
        share = -(-len(rows) // (self.workers.capacity() if self.workers else 1))
        return self.split(rows, self._x, min(share, _ROWS_PER_CALL))

    def _schema(self) -> Schema:
        return self._runner.schema

    def _take(self, results: list[Told]) -> None:
        for told in results:
            if told.value is None:
                self.failed.append(told)
            elif np.isnan(told.value).any():
                raise TypeError(
                    "model returned None under a name, but compare needs every output in every "
                    "run. Leave that output out, or return NaN to have the run fail."
                )
            else:
                self.values[told.ticket] = told.value
                self._runner.schema = self._schema().with_outputs(told.value.shape, told.names)
                self._runner.record.append((self._x[told.ticket], told.value))
        self._advance(len(results))

    def _after_results(self) -> None:
        if not self._runner.record and len(self.failed) >= min(_HOPELESS, len(self._x)):
            first = self.failed[0].traceback or self.failed[0].cause
            message = f"All of the first {len(self.failed)} runs of the model failed:\n\n{first}"
            raise ModelError(message) from self.first_error


class TimedFit(NamedTuple):
    """One method at one budget. There is no surrogate where no run succeeded."""

    surrogate: Any
    runs: int
    seconds: float
    stop_reason: str


class Trial:
    """The fits of a comparison, for each method by repeat and budget, and the notes on them."""

    def __init__(
        self, runner: Runner, law: JointLaw, budgets: tuple[int, ...], stages: Stages
    ) -> None:
        self.runner, self.law, self.budgets, self.stages = runner, law, budgets, stages
        self.fits: dict[str, list[list[TimedFit]]] = {}
        self.notes: list[str] = []

    def run(self, x: Floats, purpose: str) -> Evaluated:
        """Run the model at given points."""
        self.stages.begin(f"{purpose} runs", len(x))
        return x, *self.runner.run(x, purpose, self.stages.advance)

    def interpolate(self, strategy: Any) -> None:
        """Take one Leja study through the budgets."""
        label, runner = LABELS[strategy], self.runner
        self.stages.begin(label, len(self.budgets))
        study, seconds = LejaStudy(self.law, strategy=strategy), 0.0
        fits: list[TimedFit] = []
        for budget in self.budgets:
            if fits and fits[-1].stop_reason not in ("budget", "failures"):
                fits.append(fits[-1])
                continue
            start = time.thread_time() - runner.seconds
            try:
                surrogate = runner.extend(study, budget, strategy)
            except ModelError:
                # A budget of a few runs may fall wholly where the model fails.
                if study.n_runs < budget or budget == self.budgets[-1]:
                    raise
                fits.append(TimedFit(None, budget, seconds, "failures"))
                continue
            seconds += time.thread_time() - runner.seconds - start
            fits.append(TimedFit(surrogate, surrogate.n_runs, seconds, str(surrogate.stop_reason)))
            self.stages.advance(1)
        self.fits[strategy], last = [fits], fits[-1]
        runner.keep(last.surrogate)
        if last.runs < self.budgets[-1]:
            self.notes.append(f"* {label} stopped after {last.runs} runs: {last.stop_reason}.")
        # The remedies are in the surrogate's own summary.
        self.notes += [f"{label}: {doubt.finding}" for doubt in doubts_of(last.surrogate)]

    def regress(self, method: str, design: Evaluated) -> None:
        """Fit a baseline on the leading part of a design that each budget pays for."""
        x, succeeded, values = design
        self.stages.begin(LABELS[method], len(self.budgets))
        fits = []
        for budget in self.budgets:
            points, start = x[:budget][succeeded[:budget]], time.thread_time()
            if len(points):
                fit = BASELINES[method][1](points, values[: len(points)], self.law)
                fits.append(TimedFit(fit, budget, time.thread_time() - start, "budget"))
            else:
                fits.append(TimedFit(None, budget, 0.0, "failures"))
            self.stages.advance(1)
        self.fits.setdefault(method, []).append(fits)

    def conform(
        self, test: tuple[Floats, Flags, Results] | None, mean: Any, planned: int
    ) -> tuple[Evaluated | None, Mean | None]:
        """Return the user's test data and mean in the outputs' order, and check `planned` runs."""
        schema, found = self.runner.schema, None
        shape = schema.output_shape
        check_memory(planned, self.law.dimension, math.prod(shape))
        if test is not None:
            results = test[2]
            if results.names:
                results = conform(results, schema, "Each row of y in test_data")
                self.runner.schema = schema = results.schema(schema)
            found = test[0], test[1], _with_output_shape("test_data", results.values, 1, shape)
        if mean is None:
            return found, None
        value, error = (
            _with_output_shape(name, by_output(part, schema.output_names, shape, name), 0, shape)
            for name, part in zip(("mean", "mean_uncertainty"), mean, strict=True)
        )
        return found, (value, error)

    def reference(
        self, test: Evaluated, mean: Mean | None, mean_size: int | None, rng: np.random.Generator
    ) -> Reference:
        """Settle the reference mean: as given, from runs made for it, or from the test runs."""
        x, succeeded, y = _some_succeeded(test, "test")
        if mean is not None:
            source = "as given"
        elif mean_size is None:
            mean, source = _estimate_mean(succeeded, y, len(x)), "from the test data"
        else:
            runs = _some_succeeded(self.run(_mean_design(self.law, mean_size, rng), "mean"), "mean")
            mean = _estimate_mean(runs[1], runs[2], SCRAMBLES)
            source = f"from {len(runs[0]):,} scrambled Sobol' points"
        reference = Reference(x[succeeded], y, np.asarray(mean[0]), np.asarray(mean[1]), source)
        if len(y) < len(x):
            self.notes.append(f"{len(x) - len(y):,} test points have no value and are left out.")
        if reference.centred.any():
            self.notes.append(
                "A mean cannot be told from 0, so its error is relative to the standard deviation."
            )
        return reference

    def measure(self, method: str, reference: Reference) -> Curve:
        """Return the errors of a method's fits."""
        self.stages.begin(f"errors of {LABELS[method]}", len(self.budgets) * len(self.fits[method]))
        unknown = np.full(reference.mean.shape, np.nan)
        known = {id(None): (unknown, unknown)}
        curves = []
        for fits in self.fits[method]:
            for fit in fits:
                if id(fit.surrogate) not in known:
                    known[id(fit.surrogate)] = reference.errors(fit.surrogate)
                self.stages.advance(1)
            surrogates, runs, seconds, reasons = zip(*fits, strict=True)
            rms, mean = map(np.array, zip(*(known[id(s)] for s in surrogates), strict=True))
            terms = np.array([_terms(s) for s in surrogates])
            curves.append(Curve(np.array(runs), terms, rms, mean, np.array(seconds), reasons))
        return median_curve(curves)


def _terms(surrogate: Any) -> int:
    """Return the number of fitted coefficients. Kriging has one for each run."""
    if isinstance(surrogate, LejaSurrogate) and surrogate.estimator == "regression":
        return len(surrogate.expansion().indices)
    if isinstance(surrogate, Kriging):
        return surrogate.n_runs
    return 0 if surrogate is None else len(surrogate.indices)


def _some_succeeded(runs: Evaluated, purpose: str) -> Evaluated:
    if not runs[1].any():
        raise ModelError(f"All {len(runs[0]):,} runs for the {purpose} failed.")
    return runs


def _mean_design(law: JointLaw, size: int, rng: np.random.Generator) -> Floats:
    """Stack independent scrambled designs of a power of two, with at most `size` points in all."""
    each = 2 ** ((size // SCRAMBLES).bit_length() - 1)
    return np.vstack([sobol_design(law, each, rng) for _ in range(SCRAMBLES)])


def _estimate_mean(succeeded: Flags, values: Values, groups: int) -> tuple[Values, Floats]:
    """Return the mean of `values` and its error, from independent `groups` of consecutive runs.

    Failed runs add to the error what they could move the mean by, were they as far out as the
    farthest run that succeeded.
    """
    mean = values.mean(axis=0)
    deviations = np.zeros((len(succeeded), *mean.shape), dtype=mean.dtype)
    deviations[succeeded] = values - mean
    means = deviations.reshape(groups, -1, mean.size).mean(axis=1)
    error = np.full(mean.size, np.inf)
    if groups > 1:
        error = root_sum_squares(means) / math.sqrt(groups * (groups - 1))
    unknown = (1 - succeeded.mean()) * np.abs(deviations).max(axis=0)
    return mean, error.reshape(mean.shape) + unknown


def check_memory(points: int, dimension: int, outputs: int) -> None:
    """Refuse test runs that would not fit in memory."""
    if points * (dimension + outputs) > _MOST_NUMBERS:
        raise ValueError(
            f"{points:,} runs with {dimension:,} inputs and {outputs:,} outputs are past the limit "
            f"of {_MOST_NUMBERS:,} numbers. Use a smaller test_size and mean_size."
        )


def _with_output_shape(name: str, array: Values, axes: int, shape: tuple[int, ...]) -> Values:
    """Give `array`, after its first `axes` axes, the shape of the model's output."""
    given = array.shape[axes:]
    # One output comes as a column from OpenTURNS and as a vector from NumPy code.
    if given != shape and not np.prod(given) == np.prod(shape) == 1:
        raise ValueError(
            f"{name} is for outputs of shape {given}, but the model's output has shape {shape}."
        )
    return array.reshape(array.shape[:axes] + shape)
