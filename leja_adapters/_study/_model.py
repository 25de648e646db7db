"""Calling the user's model, by position or by keyword, here or in a worker."""

import difflib
import functools
import inspect
import pickle
import re
import reprlib
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats, Integers, numeric_copy
from .._inputs import JointLaw, with_labels
from .._schema import entries_of, quoted, stems
from .._surrogate import LejaSurrogate
from .._warnings import LejaWarning, warn
from .._wording import shortened
from ._outputs import snapshot

# What Python and NumPy say when one input is taken apart as if it were the whole point.
_WANTS_THE_POINT = re.compile(
    r"'(float|NoneType)' object (is not (subscript|iter)able|has no attribute)|non-iterable float"
    r"|'float' has no len|iterable, not float|too many indices for array: array is 1-dim"
)
_ALIKE = 0.75  # Names as similar as this are one slip apart. Less would warn of unrelated ones.


@dataclass(frozen=True, eq=False)
class KeywordCall:
    """A function of named inputs, as a function of a point or of rows of points."""

    function: Callable[..., Any]
    places: dict[str, Integers]
    """The input, or the vector of inputs, for each keyword."""
    labelled: frozenset[str]
    may_take_the_point: bool
    """Whether the signature also allows one array, as ``f(x, y=1.0)`` does."""

    def __call__(self, x: Any) -> Any:
        arguments = {}
        for name, place in self.places.items():
            value = np.array(x[..., place], dtype=object if name in self.labelled else float)
            arguments[name] = value if value.ndim else value.item()
        try:
            return self.function(**arguments)
        except (TypeError, IndexError, AttributeError) as error:
            if not (self.may_take_the_point and _WANTS_THE_POINT.search(str(error))):
                raise
            return self.function(x)


def as_function_of_points(
    model: Callable[..., Any], law: JointLaw, keywords: bool | None
) -> Callable[..., Any]:
    """Return the model itself, or its `KeywordCall`; or say why it fits neither."""
    if inspect.iscoroutinefunction(model):
        raise TypeError("model must be a plain function, not async. Wrap it in asyncio.run.")
    try:
        outer, inner = inspect.signature(model, follow_wrapped=False), inspect.signature(model)
    except (TypeError, ValueError):
        return _keyword_call(model, law, law.names, False) if keywords else model
    parameters = _named_parameters(inner)
    vectors = [stem for stem in stems(law.names) if stem not in law.names]
    names = stems(law.names) if set(vectors) <= set(parameters) else list(law.names)
    by_keyword = dict.fromkeys(names)
    takes_point = _binds(outer, None)
    takes_names = _binds(outer, **by_keyword) and _binds(inner, **by_keyword)
    is_inferred = keywords is None
    if is_inferred and takes_point:
        is_unnamed = law.names == tuple(f"x{j}" for j in range(law.dimension))
        has_names = len(names) > 1 and not is_unnamed
        is_named = has_names and set(names) <= set(parameters)
        keywords = takes_names and (is_named or not _binds(inner, None))
        if has_names and not keywords and _binds(inner, None) and _nearly_names(parameters, names):
            warn(
                f"model gets one array of all the inputs, since it {_misfit(inner, names)}. "
                "Rename the parameters to have it called by keyword, or pass keywords=False.",
                LejaWarning,
            )
    if keywords is False and takes_point:
        return model
    if keywords is not False and takes_names:
        return _keyword_call(model, law, names, is_inferred and takes_point)
    wanted = "one argument, an array of all the inputs"
    if keywords is False:
        raise TypeError(f"With keywords=False, model must take {wanted}, but it takes {outer}.")
    either = f"{wanted}, or " if is_inferred else ""
    raise TypeError(
        f"model must take {either}the inputs by their names. It takes "
        f"{inner}, so it {_misfit(inner, names)}. Name the inputs as its parameters, in a dict of "
        "distributions. For one argument per input by position, pass `lambda x: model(*x.T)`."
    )


def _keyword_call(
    model: Callable[..., Any], law: JointLaw, names: Sequence[str], may_take_the_point: bool
) -> KeywordCall:
    places: dict[str, Any] = {name: entries_of(law.names, name) for name in names}
    labelled = frozenset(n for n in names if law.categories.keys() & {*places[n].ravel().tolist()})
    return KeywordCall(model, places, labelled, may_take_the_point)


def _binds(signature: inspect.Signature, /, *args: None, **kwargs: None) -> bool:
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        return False
    return True


def _named_parameters(signature: inspect.Signature) -> list[str]:
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return [name for name, p in signature.parameters.items() if p.kind in kinds]


def _nearly_names(parameters: Sequence[str], names: Sequence[str]) -> bool:
    """Say whether the first parameter is an input, and another is one too or is spelt like one."""
    if not parameters or parameters[0] not in names:
        return False
    others = [name for name in names if name != parameters[0]]
    return any(difflib.get_close_matches(p, others, cutoff=_ALIKE) for p in parameters[1:])


def _misfit(signature: inspect.Signature, names: Sequence[str]) -> str:
    parameters, named = signature.parameters, _named_parameters(signature)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    needed = [name for name in named if parameters[name].default is inspect.Parameter.empty]
    faults = {
        "has no keyword for": [name for name in names if name not in named and not takes_any],
        "gets no input for": [name for name in needed if name not in names],
    }
    said = [f"{verb} {quoted(found)}" for verb, found in faults.items() if found]
    return " and ".join(said) or "does not name every input as a keyword"


class Outcome:
    """What one call of the model gave: an output, or an exception and its description."""

    __slots__ = ("cause", "error", "output", "traceback")
    output: Any
    """Unset until the model returns."""

    def __init__(self) -> None:
        self.error: Exception | None = None
        self.cause = self.traceback = ""

    @property
    def returned(self) -> bool:
        """Whether the model gave an output."""
        return hasattr(self, "output")

    def __getstate__(self) -> dict[str, Any]:
        # One object that does not survive the way back would break a whole process pool.
        state: dict[str, Any] = {"cause": self.cause, "traceback": self.traceback}
        state["error"] = _packed(self.error)
        if self.returned:
            safe = numeric_copy(self.output) is not None or _survives_pickle(self.output)
            state["output"] = self.output if safe else reprlib.repr(self.output)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        try:
            self.error = pickle.loads(state["error"])
        except Exception:  # Its class may exist on the worker alone. The description remains.
            self.error = None


def _packed(error: Exception | None) -> bytes:
    """Pickle an exception. A class that came to the worker by value must go back that way."""
    for pickler in filter(None, map(sys.modules.get, ("pickle", "cloudpickle", "dill"))):
        with suppress(Exception):
            return pickler.dumps(error)
    return b""


def _survives_pickle(item: object) -> bool:
    try:
        pickle.loads(pickle.dumps(item))
    except Exception:
        return False
    return True


@dataclass(frozen=True, eq=False)
class Model:
    """The user's function, in a form that can be sent to a worker.

    It catches the function's exceptions, so any that a future raises are the executor's.
    """

    function: Callable[..., Any]
    vectorized: bool
    takes_lists: bool = False
    output_names: tuple[str, ...] | None = None
    categories: dict[int, tuple[str, ...]] = field(default_factory=dict)
    caveat: str = ""
    """What the user must be told before a study of this model."""

    def __call__(self, points: Floats, outcome: Outcome | None = None, label: str = "") -> Outcome:
        """Run the function at `points`, ``(n, d)``. `label` only tells calls apart."""
        outcome = outcome or Outcome()
        # A copy, since the function may write to it, and some executors deliver it read-only.
        argument = with_labels(points if self.vectorized else points[0], self.categories)
        try:
            outcome.output = self.function(argument.tolist() if self.takes_lists else argument)
        except Exception as error:
            message = _message(error)
            if _hides_ctrl_c(error, message):
                raise KeyboardInterrupt from error
            outcome.error = error
            line = shortened(" ".join(message.split()))
            outcome.cause = f"{type(error).__name__}: {line}".removesuffix(": ")
            frames = error.__traceback__ and error.__traceback__.tb_next
            outcome.traceback = "".join(traceback.format_exception(type(error), error, frames))
            return outcome
        outcome.output = snapshot(outcome.output)
        return outcome


def _message(error: Exception) -> str:
    try:
        return str(error).strip()
    except Exception:
        return ""


def _hides_ctrl_c(error: Exception, message: str) -> bool:
    """Recognise Ctrl-C that a wrapper turned into an error, as OpenTURNS does in several ways."""
    return (
        isinstance(error.__cause__, KeyboardInterrupt)
        or message.startswith("Interruption in ")
        or message.endswith("\nKeyboardInterrupt")
        or message.startswith("InternalException : Python exception: <class 'KeyboardInterrupt'>")
    )


def read_model(
    model: Any, law: JointLaw, *, vectorized: bool, parallel: bool, keywords: bool | None
) -> Model:
    """Check the argument `model`, and recognise a function of OpenTURNS."""
    if not callable(model):
        raise TypeError(
            f"model must be a function of one point, got {reprlib.repr(model)}. The model comes "
            "first and the distribution second."
        )
    # Whoever has such a function has imported the library.
    ot = sys.modules.get("openturns")
    if ot is not None and (
        found := _read_openturns(ot, model, law.dimension, vectorized, parallel)
    ):
        if keywords:
            raise TypeError("A function of OpenTURNS takes no keywords. Leave keywords= out.")
        return found
    if isinstance(model, LejaSurrogate):
        return _read_surrogate(model, law, vectorized)
    return Model(as_function_of_points(model, law, keywords), vectorized, categories=law.categories)


def _read_surrogate(surrogate: LejaSurrogate, law: JointLaw, vectorized: bool) -> Model:
    """Return a surrogate as a model, with its inputs matched by name if the law has them all."""
    function: Callable[..., Any] = surrogate
    if sorted(law.names) == sorted(surrogate.input_names):
        order = [law.names.index(name) for name in surrogate.input_names]
        function = functools.partial(_reordered, surrogate, order)
    caveat = (
        "The model is itself a surrogate. Its own error is not counted in the new error estimate, "
        "and it is extrapolated wherever the new law reaches past its runs. Use "
        "surrogate.under(distribution), which carries the error and checks the reach."
    )
    return Model(function, vectorized, False, surrogate.output_names, law.categories, caveat)


def _reordered(function: Callable[..., Any], order: list[int], x: Any) -> Any:
    return function(x[..., order])


def _read_openturns(
    ot: Any, model: Any, dimension: int, vectorized: bool, parallel: bool
) -> Model | None:
    """Return a function of OpenTURNS, to points or to fields, with the names of its outputs."""
    if isinstance(model, ot.OpenTURNSPythonFunction):
        model = ot.Function(model)
    elif isinstance(model, ot.OpenTURNSPythonPointToFieldFunction):
        model = ot.PointToFieldFunction(model)
    is_field = isinstance(model, ot.PointToFieldFunction | ot.PointToFieldFunctionImplementation)
    to_points = ot.Function, ot.FunctionImplementation, ot.Evaluation, ot.EvaluationImplementation
    if not is_field and not isinstance(model, to_points):
        return None
    if model.getInputDimension() != dimension:
        raise ValueError(
            f"model takes {model.getInputDimension()} inputs, but the distribution has "
            f"{dimension}. Their dimensions must agree."
        )
    names = tuple(model.getOutputDescription())
    guard = ot.PythonFunction(dimension, dimension, func_sample=_restore_ctrl_c)
    if is_field:
        vertices = range(model.getOutputMesh().getVerticesNumber())
        names = tuple(f"{name}[{vertex}]" for vertex in vertices for name in names)
        if not parallel and isinstance(model, ot.PointToFieldFunction):
            model = ot.PointToFieldConnection(model, guard)
        function = functools.partial(_fields, model) if vectorized else model
        return Model(function, vectorized, takes_lists=True, output_names=names)
    if not parallel and isinstance(model, ot.Function):
        # A composition alone would go past the function to its evaluation, and count no calls.
        model = ot.ComposedFunction(ot.AggregatedFunction([model]), guard)
    return Model(model, vectorized or not parallel, takes_lists=True, output_names=names)


def _fields(function: Any, points: Any) -> list[Any]:
    """Return the values of each field, which NumPy cannot read from a process sample."""
    sample = function(points)
    return [sample[k] for k in range(sample.getSize())]


def _restore_ctrl_c(points: Any) -> Any:
    """Pass `points` through, and put Python's handler of Ctrl-C back.

    For the length of a call, OpenTURNS installs one that throws a C++ exception, which crashes
    the interpreter if the function is written in Python. This runs inside that call, first.
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
    return points
