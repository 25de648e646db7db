"""What the algorithms share: a study, its function, and options that are checked as they change."""

from typing import Any

from .._limits import MAX_TERMS, as_count
from .._pickling import Picklable
from .._study import LejaStudy, prepare_run


class StudyAlgorithm(Picklable):
    """A study behind OpenTURNS' habit of getters and setters."""

    _study: LejaStudy
    _function: Any
    _options: dict[str, Any]

    def _check(self, options: dict[str, Any]) -> None:
        """Raise unless the study can be run with these options."""
        prepare_run(self._study, self._function, options)

    def _change(self, **options: Any) -> None:
        """Set options, after checking them together with the others."""
        options = {**self._options, **options}
        self._check(options)
        self._options = options

    def getStudy(self) -> LejaStudy:
        """Return the study that holds the runs, to save it or to retry its failures."""
        return self._study

    def getBudget(self) -> int:
        """Return the most runs of the function."""
        return as_count("budget", self._options["budget"], most=MAX_TERMS)

    def setBudget(self, budget: int) -> None:
        """Set the most runs of the function, the finished ones included."""
        self._change(budget=budget)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: inputs={len(self._study.input_names)}, "
            f"runs={self._study.n_runs}, budget={self.getBudget()}>"
        )
