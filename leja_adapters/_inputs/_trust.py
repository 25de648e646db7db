"""When a law may be read by a shortcut: its class is the library's, and its own methods agree."""

import contextlib
import functools
import inspect
import weakref
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import TINY, Flags, Floats
from .._laws import LIBRARY_ERROR, DiscreteShape, Marginal, Shape, shape_of

# The levels are uneven, so that none falls on the flat stretch of a gap.
_LEVELS = np.array([0.0013, 0.11, 0.47, 0.86, 0.9983])
_DRAWS = 2000
# By the inequality of Dvoretzky, Kiefer and Wolfowitz, chance gives this once in a million.
_SAMPLING_TOLERANCE = 0.06
# These methods only describe a law, so replacing them leaves it what it was.
_STATISTICS = {"mom", "ttr", "moment", "munp", "stats", "mean", "var", "std", "entropy", "fit"}

_probes: "weakref.WeakKeyDictionary[Shape, Floats]" = weakref.WeakKeyDictionary()


def has_methods(law: object, *names: str) -> bool:
    """Return whether `law` is an instance with all these methods."""
    return not isinstance(law, type) and all(callable(getattr(law, n, None)) for n in names)


def library_classes(law: object, library: str) -> tuple[type, ...]:
    """Return the classes of `law` that the package `library` defines, the nearest first."""
    return _defined_by(type(law).__mro__, library)


@functools.lru_cache(maxsize=512)
def _defined_by(classes: tuple[type, ...], library: str) -> tuple[type, ...]:
    return tuple(c for c in classes if f"{c.__module__}.".startswith(f"{library}."))


def overrides(law: object, library: str) -> set[str]:
    """Return the methods of `library` that a user's subclass, or the object itself, replaces."""
    theirs = library_classes(law, library)
    names = {name for c in type(law).__mro__[:-1] if c not in theirs for name in vars(c)}
    for name, value in getattr(law, "__dict__", {}).items():
        # chaospy patches some of its objects for a while, and then puts the same method back.
        if callable(value) and getattr(value, "__func__", value) is not getattr(
            type(law), name, None
        ):
            names.add(name)
    return {
        name
        for name in names
        if not name.startswith("__")
        and name.lstrip("_") not in _STATISTICS
        and any(inspect.isroutine(m := vars(c).get(name)) or type(m) is property for c in theirs)
    }


def stock_classes(law: object, library: str) -> list[str]:
    """Return the names of the library's classes whose insides `law` has, the nearest first.

    There are none if it replaces any method. A subclass that only sets parameters does not.
    """
    return [] if overrides(law, library) else [c.__name__ for c in library_classes(law, library)]


def latest(law: object, names: Collection[str]) -> str | None:
    """Return which of these methods was defined last, the first listed if in the same class."""
    spaces = [getattr(law, "__dict__", {}), *map(vars, type(law).__mro__)]
    return next((name for space in spaces for name in names if name in space), None)


def confirmed(
    marginals: Sequence[Marginal],
    cdf: Callable[[Floats], Floats],
    public: Callable[[int], Marginal],
) -> list[Marginal]:
    """Return the marginals, with ``public(j)`` in the place of any that `cdf` contradicts.

    `cdf` is the object's own, and maps ``(d, n)`` points to each marginal's probabilities. If it
    contradicts the other public methods too, as far out in a tail, it is no evidence.
    """
    found = list(map(vouched, marginals))
    for j in np.flatnonzero(_contradicted(found, cdf)).tolist():
        if marginals[j].vouched is None:
            with contextlib.suppress(Exception):
                other = vouched(public(j))
                trial = [*found[:j], other, *found[j + 1 :]]
                if other.vouched is not None and not _contradicted(trial, cdf)[j]:
                    found = trial
    return found


def vouched(marginal: Marginal) -> Marginal:
    """Return a marginal that needs no further check, such as a function of one that passed."""
    try:
        return replace(marginal, vouched=shape_of(marginal))
    except Exception:  # It is raised again where the input's name is known.
        return marginal


def _contradicted(marginals: Sequence[Marginal], cdf: Callable[[Floats], Floats]) -> Flags:
    if all(marginal.vouched is not None for marginal in marginals):
        x, low, high = np.array(list(map(_expected, marginals))).transpose(1, 0, 2)
        with contextlib.suppress(Exception):  # as chaospy's raises for 2 * Normal() + 1
            stated = np.reshape(cdf(x), x.shape)
            return ((stated < low) | (stated > high)).any(axis=1)
    return np.zeros(len(marginals), dtype=bool)


def _expected(marginal: Marginal) -> tuple[Floats, Floats, Floats]:
    """Return some values of x, and the least and the most probability up to each."""
    shape = shape_of(marginal)
    if shape not in _probes:
        _probes[shape] = _probe(shape)
    y, low, high = _probes[shape]
    x = marginal.loc + marginal.scale * y
    rounding = 1e-14 * np.abs(x).max() / max(marginal.scale * (y[-2] - y[1]), TINY)
    return x, low - LIBRARY_ERROR - rounding, high + LIBRARY_ERROR + rounding


def _probe(shape: Shape) -> Floats:
    if isinstance(shape, DiscreteShape):
        points, masses = shape.atoms.points, shape.atoms.masses
        below = np.cumsum(masses)
        k = np.searchsorted(below[:-1], _LEVELS)
        gap = np.diff(points).min(initial=1.0)
        # chaospy spreads a point's mass evenly around it, and so has half of it below.
        return np.array([points[k] + 1e-6 * gap, below[k] - 0.75 * masses[k], below[k]])
    law = shape.table.as_density()
    y = law.quantile(_LEVELS)
    step = 1e-6 * (y[-2] - y[1]) + 1e-11 * np.abs(y)  # wider than the spike of a point mass
    return np.array([y, law.cdf(y - step), law.cdf(y + step)])


def sampler_remark(sample: Callable[[int], Floats], cdf: Callable[[Floats], Floats]) -> str:
    """Return what to say of a law whose subclass replaces the sampler, if that changes the law."""
    draws = np.sort(np.ravel(sample(_DRAWS)))
    points = np.quantile(draws, np.linspace(0.05, 0.95, 19))
    seen = np.searchsorted(draws, points, side="right") / len(draws)
    if np.abs(seen - cdf(points)).max() < _SAMPLING_TOLERANCE:
        return ""
    return "its own sampler disagrees with its distribution function, which is used"
