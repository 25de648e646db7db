"""The method `report`, for results that lie below the plots which their pages need."""

import functools
from os import PathLike


@functools.singledispatch
def write_report(result: object, path: str | PathLike[str]) -> None:
    """Write the page of a result. The package `_report` registers a writer for each kind."""
    raise NotImplementedError(type(result))


class Reportable:
    """A result that can write its page."""

    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page for a design review, which needs no other file and no network.

        It has the verdict and the doubts, the inputs, the results with their plots, the failed
        runs and the versions. Without matplotlib it has no plots, and a `LejaWarning` says so.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from scipy import stats
        >>> import leja_adapters as la
        >>> surrogate = la.fit(lambda x: x[0] ** 2, stats.norm(), budget=20)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     surrogate.report(path := pathlib.Path(folder, "square.html"))
        ...     print(path.read_text(encoding="utf-8")[:15])
        <!DOCTYPE html>
        """
        write_report(self, path)
