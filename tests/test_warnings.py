"""A test names the warnings that it lets through, so that any other one fails it."""

import ast
import re
import warnings
from pathlib import Path

import pytest

import leja_adapters as la

TESTS = Path(__file__).parent
# The folders of the stored files hold the scripts that once wrote them, and no tests.
SOURCES = [
    TESTS.parent / "conftest.py",
    *(path for path in TESTS.rglob("*.py") if not re.fullmatch(r"format\d+", path.parent.name)),
]
SLOW, BLIND = "Convergence is slow in input 'x0'.", "The refinement may be blind to input 'x0'."


def is_blanket(action, message=""):
    """Say whether a filter keeps warnings from failing a test without a word of their text."""
    return action != "error" and not re.search(r"[A-Za-z]{3}", message)


def is_blanket_rule(rule):
    return is_blanket(*rule.split(":")[:2])


def silences_a_class(call):
    name = ast.unparse(call.func)
    texts = [getattr(argument, "value", None) for argument in call.args]
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if name.endswith("mark.filterwarnings"):
        return any(is_blanket_rule(text) for text in texts if isinstance(text, str))
    if name.endswith("pytest.warns"):
        return "match" not in keywords
    action = texts[0] if texts else getattr(keywords.get("action"), "value", None)
    if name.endswith("filterwarnings"):
        message = call.args[1] if len(call.args) > 1 else keywords.get("message")
        return is_blanket(action, ast.unparse(message) if message else "")
    return name.endswith(("simplefilter", "catch_warnings")) and action == "ignore"


def blanket_lines(source):
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    return [call.lineno for call in calls if silences_a_class(call)]


def test_no_test_silences_a_whole_class():
    found = [f"{path}:{n}" for path in SOURCES for n in blanket_lines(path.read_text("utf-8"))]
    assert not found, "Use `expecting`, the mark `tolerates`, or pytest.warns with match=."


def test_the_settings_silence_no_whole_class(pytestconfig):
    assert not list(filter(is_blanket_rule, pytestconfig.getini("filterwarnings")))


@pytest.mark.parametrize(
    ("source", "is_found"),
    [
        ('warnings.simplefilter("ignore", la.LejaWarning)', True),
        ('warnings.filterwarnings("ignore", category=UserWarning)', True),
        ('warnings.catch_warnings(action="ignore")', True),
        ('pytest.mark.filterwarnings("ignore::leja_adapters.AccuracyWarning")', True),
        ('pytest.mark.filterwarnings("ignore:Some runs", "default:.*")', True),
        ("pytest.warns(la.AccuracyWarning)", True),
        ('warnings.simplefilter("error")', False),
        ('warnings.filterwarnings("ignore", "Some runs lack")', False),
        ('pytest.mark.filterwarnings("error::UserWarning")', False),
        ('pytest.warns(la.AccuracyWarning, match="noise")', False),
    ],
)
def test_each_way_to_silence_a_class_is_found(source, is_found):
    assert bool(blanket_lines(source)) == is_found


@pytest.mark.parametrize(
    "category", [la.LejaWarning, DeprecationWarning, PendingDeprecationWarning, FutureWarning]
)
def test_these_classes_fail_a_test(category):
    with pytest.raises(category):
        warnings.warn("unforeseen", category, stacklevel=1)


def doubt(*texts):
    for text in texts:
        warnings.warn(text, la.AccuracyWarning, stacklevel=1)


@pytest.mark.tolerates("slow")
def test_the_mark_lets_only_the_named_doubt_pass():
    doubt(SLOW)
    with pytest.raises(la.AccuracyWarning, match="blind"):
        doubt(BLIND)


def test_a_block_needs_what_it_expects_and_lets_nothing_else_pass(expecting):
    with expecting("slow", maybe=["blind", "noise"]):
        doubt(SLOW, BLIND)
    with pytest.raises(la.AccuracyWarning, match="blind"), expecting("slow"):
        doubt(SLOW, BLIND)
    with pytest.raises(pytest.fail.Exception, match=r"(?i)did not"), expecting("slow", "blind"):
        doubt(SLOW)
