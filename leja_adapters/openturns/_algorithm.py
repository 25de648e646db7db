"""A Leja study behind OpenTURNS' construct, run and getResult habit."""

from typing import Any

from numpy.typing import ArrayLike

from .._study import LejaStudy, RunOptions, split_options, study_for, takes_options
from .._surrogate import LejaSurrogate
from ._chaos import chaos_result
from ._study_algorithm import StudyAlgorithm


class LejaAlgorithm(StudyAlgorithm, name="openturns.LejaAlgorithm"):
    """Adaptive weighted Leja interpolation, in the place of ``FunctionalChaosAlgorithm``.

    It takes the function rather than samples, since it chooses the points itself.

    Parameters
    ----------
    function : openturns.Function, openturns.PointToFieldFunction or callable
        An ``openturns.Function`` gets each round of points as one sample. Set `batch_size` to
        fix the size of the rounds, as for a function that runs its points in parallel.
    distribution : openturns.Distribution
        Or anything else that `leja_adapters.fit` takes.
    budget : int
        The most points at which `function` is evaluated, over all calls of `run`.
    rtol, atol, strategy, initial, variables, output_weights, checkpoint
        As for `leja_adapters.fit`.
    vectorized, executor, workers, batch_size, on_failure, progress
        Likewise.

    Examples
    --------
    >>> import openturns as ot
    >>> import leja_adapters.openturns as lo
    >>> model = ot.SymbolicFunction(["a", "b"], ["exp((a + b) / 4)"])
    >>> algorithm = lo.LejaAlgorithm(model, ot.Normal(2), budget=20)
    >>> algorithm.run()
    >>> algorithm.setBudget(50)
    >>> algorithm.run()
    >>> model.getEvaluationCallsNumber()
    50
    >>> print(f"{algorithm.getResult().getMetaModel()([1.0, 1.0])[0]:.4f}")
    1.6487
    """

    @takes_options(LejaStudy, RunOptions)
    def __init__(self, function: Any, distribution: Any, budget: int, **options: Any) -> None:
        if not callable(function):
            raise TypeError(
                "function must be an openturns.Function or another callable, got "
                f"{type(function).__name__}. LejaAlgorithm takes no samples: it chooses the "
                "points itself."
            )
        self._function, self._distribution = function, distribution
        self._study = study_for(function, distribution, {"budget": budget, **options})
        self._options = {}
        self._change(budget=budget, **split_options(options)[1])
        self._surrogate: LejaSurrogate | None = None
        self._result: tuple[LejaSurrogate, Any] | None = None

    def run(self) -> None:
        """Evaluate the function until the budget or a tolerance is reached.

        Finished runs are kept, also after an exception or Ctrl-C, and the next call goes on from
        them.
        """
        self._surrogate = None
        self._surrogate = self._study.run(self._function, **self._options)

    def getSurrogate(self) -> LejaSurrogate:
        """Return the surrogate of the runs finished so far, with its error estimate."""
        if not self._study.n_runs:
            raise RuntimeError("There is no result yet. Call run() first.")
        if self._surrogate is None or self._surrogate.n_runs != self._study.n_runs:
            self._surrogate = self._study.surrogate()
        return self._surrogate

    def getResult(self) -> Any:
        """Return `to_chaos_result` of the surrogate, without its warning about dependent inputs."""
        surrogate = self.getSurrogate()
        if self._result is None or self._result[0] is not surrogate:
            self._result = surrogate, chaos_result(surrogate)
        return self._result[1]

    def getFunction(self) -> Any:
        """Return the function as it was given."""
        return self._function

    def getDistribution(self) -> Any:
        """Return the distribution as it was given."""
        return self._distribution

    def getMaximumRelativeError(self) -> ArrayLike | None:
        """Return `rtol`."""
        return self._options.get("rtol")

    def setMaximumRelativeError(self, rtol: ArrayLike | None) -> None:
        """Stop when the estimated RMS error is below `rtol` standard deviations of the output."""
        self._change(rtol=rtol)

    def getMaximumAbsoluteError(self) -> ArrayLike | None:
        """Return `atol`."""
        return self._options.get("atol")

    def setMaximumAbsoluteError(self, atol: ArrayLike | None) -> None:
        """Stop when the estimated RMS error is below `atol`, in the output's units."""
        self._change(atol=atol)
