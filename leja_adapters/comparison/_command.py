"""The command line of the comparison, with its glossary and its verdict."""

import argparse
import importlib
import os
import re
import sys
import tempfile
import textwrap
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import TINY
from .._curves import LABELS, curves_of
from .._extras import require
from .._study import ModelError
from .._warnings import FailedRunWarning
from ._baselines import BASELINES
from ._compare import PAPER_BUDGETS, compare
from ._problems import PROBLEMS, Problem, problem
from ._result import Comparison, draw

METHODS = {
    "auto": "the default: adaptive Leja interpolation, or a regression if that is better",
    "surplus": "the published Leja algorithm, which always refines the largest surplus",
    "lar": "sparse regression on Sobol' points, adaptive in degree, with a basis that then grows",
    "lar-isotropic": "the same regression without that growth",
    "kriging": "scikit-learn's anisotropic Gaussian process, on the same Sobol' points",
    "openturns": "OpenTURNS' LARS, which takes minutes for one fit on 1000 runs",
}
_PURPOSES = {
    "designs": "the runs at Sobol' points, which the baselines share",
    "test": "the runs at random points, on which the errors are measured",
    "mean": "the runs that give the reference mean",
}
_VARIABLES = {
    "physical": "the polynomial is in the input itself",
    "gaussian": "the polynomial is in the input's normal score, as suits a heavy tail",
    "log": "the polynomial is in the input's logarithm",
    "discrete": "only the input's own values are run",
    "fixed": "the input is never varied",
    "rosenblatt": "the polynomial is in the part of the input that earlier ones do not explain",
}
_TIE = 1.25  # Errors within this factor of each other are called equal.
_QUICK = {"budgets": (25, 50, 100, 200), "test_size": 10_000}

_DESCRIPTION = """\
Compare adaptive Leja interpolation with sparse regression (LAR) on Sobol' designs, at
equal numbers of model runs. For each budget it prints the RMS error on random test
points, the relative error of the mean, and the time to fit. Lower is better."""


def definitions(meanings: dict[str, str]) -> str:
    """Return words and their meanings in two columns."""
    width = max(map(len, meanings)) + 4
    lines = (
        textwrap.fill(f"  {word}".ljust(width) + meaning, 88, subsequent_indent=" " * width)
        for word, meaning in meanings.items()
    )
    return "\n".join(lines)


def glossary(result: Comparison, *, has_summary: bool) -> str:
    """Explain the words in the tables of `result`, and in the summary of its default surrogate."""
    meanings = {method: METHODS[method] for method in result.curves}
    meanings |= {word: text for word, text in _PURPOSES.items() if word in result.model_runs}
    if has_summary:
        used = result.surrogates["auto"].variables
        meanings |= {word: text for word, text in _VARIABLES.items() if word in used}
    return f"Words used above:\n{definitions(meanings)}"


def verdict(result: Comparison) -> str:
    """Set the first Leja method against the best baseline, at the largest budget, in one line."""
    values = curves_of(result, "rms_error", None).values
    errors = {
        method: np.median(np.nan_to_num(e[:, -1], nan=np.inf)) for method, e in values.items()
    }
    ranked = sorted(errors, key=errors.__getitem__)
    ours = next((method for method in errors if method not in BASELINES), ranked[0])
    others = [method for method in ranked if method != ours]
    opening = f"Verdict for {result.name}: at {result.budgets[-1]:,} runs,"
    if not others or not np.isfinite(errors[ours] + errors[others[-1]]):
        return f"{opening} {LABELS[ranked[0]]} has an RMS error of {errors[ranked[0]]:.2g}."
    rival = next((method for method in others if method in BASELINES), others[0])
    floor = 1e-12 * np.abs(result.test_data[1]).max() + TINY  # Round-off wins nothing.
    ratio = max(errors[rival], floor) / max(errors[ours], floor)
    if 1 / _TIE < ratio < _TIE:
        return f"{opening} {LABELS[ours]} and {LABELS[rival]} are about equally accurate."
    best, worst = (ours, rival) if ratio > 1 else (rival, ours)
    times = f"{max(ratio, 1 / ratio):,.1f}"
    return f"{opening} {LABELS[best]} is {times} times as accurate as {LABELS[worst]}."


_EPILOG = f"""\
NAME is one of:
  borehole       water flow through a borehole, 8 inputs
  steel_column   stress margin of a column, 10 inputs, three of them Gumbel
  meromorphic    1 / (1 + w.y), 16 inputs of falling importance
  waveguide      reflection at a dispersive slab, 15 inputs
  meromorphic50  the same form with 50 uniform inputs
  paper          the first four, as in arXiv:1904.07709 (a few minutes)
  module:name    your own problem, from a module in this folder or on the path

your own problem, in beam.py:
  from scipy import stats
  from leja_adapters.comparison import Problem

  def deflection(x):
      return x[0] / x[1] ** 3

  beam = Problem("beam", deflection, [stats.gumbel_r(10, 1), stats.uniform(2, 1)])

  A pair (model, distribution) will do too. Unless you give --test-data, the model is run
  up to twice --test-size times for the test and the reference mean.

methods:
{definitions(METHODS)}

examples:
  %(prog)s borehole --quick
  %(prog)s paper --output results
  %(prog)s steel_column --budgets 50 100 200 --repeats 5
  %(prog)s beam:beam --budgets 10 20 40 --test-size 2000

--quick stands for --budgets 25 50 100 200 --test-size 10000."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m leja_adapters.comparison",
        usage="%(prog)s NAME [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("name", metavar="NAME", help="a reference problem, 'paper', or module:name; see below")
    add("--quick", action="store_true", help="four small budgets and fewer test points")
    add("-o", "--output", metavar="FOLDER", type=Path, help="write NAME.csv and NAME.png there")
    add(
        "--budgets",
        metavar="N",
        nargs="+",
        type=_counts,
        help="numbers of runs (default: 10 20 ... 100 200 ... 1000)",
    )
    add(
        "--methods",
        metavar="M",
        nargs="+",
        choices=list(LABELS),
        help="see below (default: auto surplus lar)",
    )
    add("--repeats", metavar="R", type=int, help="repeat LAR on R scrambled designs")
    add("--test-size", metavar="N", type=_count, help="random test points (default: 100000)")
    add("--test-data", metavar="FILE", type=Path, help="your own test runs: arrays x, y in a .npz")
    add("--mean", metavar="VALUE", type=float, help="the true mean, if you know it")
    add("--vectorized", action="store_true", help="your model takes rows of points, (n, d)")
    add("--workers", metavar="N", type=int, help="run your model in N threads at a time")
    add("--seed", metavar="N", type=int, help="of test points and scrambling (default: 0)")
    return parser


def _count(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number, got {text!r}")


def _counts(text: str) -> list[int]:
    return [_count(part) for part in text.split(",") if part]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    args = parser.parse_args(arguments)
    try:
        problems = _problems(args.name)
        options = _options(args, len(problems))
        if args.output is not None:
            require("matplotlib", "--output")
            args.output.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=args.output).close()  # find out now, not after the runs
        results: list[Comparison] = []
        for each in problems:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FailedRunWarning)  # the table has it as a note
                results.append(compare(each, **options))
            print(f"\n{results[-1]}" if len(results) > 1 else results[-1], flush=True)
            if args.output is not None:
                _write(results[-1], args.output)
        if has_summary := len(results) == 1 and "auto" in results[0].surrogates:
            print(f"\nThe surrogate of Leja auto:\n{results[0].surrogates['auto']}")
        print(f"\n{glossary(results[0], has_summary=has_summary)}")
        if args.output is not None:
            if len(results) > 1:
                _write_overview(results, args.output)
            print(f"\nTables and figures are in {args.output}")
        print("", *map(verdict, results), sep="\n")
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ImportError, ModelError, OSError, TypeError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _options(args: argparse.Namespace, problems: int) -> dict[str, Any]:
    if problems > 1 and (args.mean is not None or args.test_data is not None):
        raise ValueError("--mean and --test-data belong to one problem, and NAME holds several.")
    options: dict[str, Any] = dict(_QUICK) if args.quick else {"budgets": PAPER_BUDGETS}
    for key in ("methods", "repeats", "test_size", "mean", "vectorized", "workers", "seed"):
        if getattr(args, key) is not None:
            options[key] = getattr(args, key)
    if args.budgets is not None:
        options["budgets"] = [budget for group in args.budgets for budget in group]
    if args.test_data is not None:
        try:
            with np.load(args.test_data, allow_pickle=False) as file:
                options["test_data"] = file["x"], file["y"]
        except (AttributeError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
            raise ValueError(
                f"--test-data must be a file from numpy.savez(file, x=x, y=y), and "
                f"{args.test_data} is not."
            ) from None
    return options


def _problems(name: str) -> list[Problem]:
    if name == "paper":
        return [problem(each) for each in PROBLEMS[:4]]
    if name in PROBLEMS:
        return [problem(name)]
    module, _, attribute = name.rpartition(":")
    if not module or not attribute:
        raise ValueError(
            f"NAME must be one of {', '.join(PROBLEMS)}, paper, or module:name; got {name!r}."
        )
    source = _import(module)
    if not hasattr(source, attribute):
        raise ValueError(f"The module {module!r} has no {attribute!r}.")
    found = getattr(source, attribute)
    if isinstance(found, Problem):
        return [found]
    if isinstance(found, tuple | list) and len(found) == 2:
        return [Problem(attribute, *found)]
    if hasattr(found, "model") and hasattr(found, "distribution"):
        return [Problem(attribute, found.model, found.distribution)]
    raise TypeError(
        f"{name} must be a Problem or a pair (model, distribution), got {type(found).__name__}. "
        "See --help for an example."
    )


def _import(module: str) -> Any:
    if module.endswith(".py"):
        sys.path.insert(0, str(Path(module).resolve().parent))
        module = Path(module).stem
    try:
        return importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ValueError(
                f"There is no module {module!r} in this folder or on the path."
            ) from None
        # The fault is in the user's code, and they need its traceback.
        raise RuntimeError(f"Importing {module!r} failed.") from error


def _write(result: Comparison, folder: Path) -> None:
    stem = re.sub(r"[^\w-]+", "_", result.name)[:100]
    result.to_csv(folder / f"{stem}.csv")
    _save(result.plot(), folder / f"{stem}.png")


def _write_overview(results: list[Comparison], folder: Path) -> None:
    for quantity in ("rms_error", "mean_error"):
        figure = draw([(result, quantity) for result in results], None, 2, (4.5, 3.4))
        _save(figure, folder / f"paper_{quantity}.png")


def _save(figure: Any, path: Path) -> None:
    figure.savefig(str(path), dpi=110)
    importlib.import_module("matplotlib.pyplot").close(figure)
