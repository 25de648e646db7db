"""Numbers as they are spelt in tables, and what they may have been before they were rounded."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from .._arrays import Flags, Floats

# This is how spreadsheets, solvers and people say that there is no value.
_NO_VALUE = re.compile(
    r"#[^\W\d][^\s]*|err:\d+|n/?a|n\.a\.|null|none|fail(ed)?|error|[-+]?nan\(\w*\)|-?1\.#\w+",
    re.IGNORECASE,
)
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{others}]\d{{2,3}})*[{others}]\d{{3}}(?:[{mark}]\d*)?"
    )
    for mark, others in ((".", ",'’\\s"), (",", ".'’\\s"))  # noqa: RUF001
}
"""These are numbers in groups of digits, by their decimal mark."""
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}%?")
_SPELLINGS = str.maketrans("−–－．dD", "---.ee")  # noqa: RUF001
# A number that was rounded twice has moved by a little more than half of its last digit.
_HALF_DIGIT = 0.556


def is_error_cell(cell: str) -> bool:
    """Say whether a cell reports that there is no value, as ``#DIV/0!`` and ``NA`` do."""
    return bool(_NO_VALUE.fullmatch(cell))


def read_number(cell: str) -> tuple[complex | None, str]:
    """Return the number in a cell or None, and the decimal mark that it shows.

    A cell such as ``1,234`` gives its mark twice, and the number that it is if that is decimal.
    """
    text = cell.removeprefix("'").translate(_SPELLINGS)
    if (text[:1] + text[-1:] == "()" or text.endswith("-")) and "j" not in text:
        text = f"-{text[:-1].removeprefix('(')}"  # Accountants write a minus in these two ways.
    shift, text = "e-2" if text.endswith("%") else "", text.removesuffix("%").rstrip()
    mark = "," if "," in text else "." if "." in text else ""
    if _TWO_WAYS.fullmatch(text):
        mark *= 2
    elif grouped := [own for own, pattern in _GROUPED.items() if pattern.fullmatch(text)]:
        mark = grouped[0] if len(grouped) == 1 else ""
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    text = text.replace(",", ".") + shift
    try:
        return (complex(text) if "j" in text[1:] else float(text)), mark
    except ValueError:
        return None, ""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cells show beyond doubt."""
    return {read_number(cell)[1] for cell in cells} & {".", ","}


def last_digits(numbers: Floats, *, axis: int | None = 0) -> Floats:
    """Return the size of the last digit of each of ``(n, d)`` finite numbers.

    Zeros at the end leave no trace, so each is taken to have as many digits or as many decimals
    as any along the `axis`. With None, each stands alone.
    """
    parts = [Decimal(repr(x)).normalize().as_tuple() for x in numbers.ravel().tolist()]
    last = np.reshape([part.exponent for part in parts], numbers.shape).astype(float)
    count = np.reshape([len(part.digits) for part in parts], numbers.shape)
    if axis is not None and numbers.size:
        by_digits = np.where(numbers == 0, -np.inf, last + count - count.max(axis, keepdims=True))
        last = np.maximum(by_digits, last.min(axis, keepdims=True))
    return 10.0**last


def rounds_to(exact: Floats, shown: Floats, digit: Floats, *, or_cut: bool = True) -> Flags:
    """Say for each entry whether `exact` may have been rounded, or cut off, to `shown`."""
    distance = np.abs(exact - shown)
    is_cut = (np.abs(shown) < np.abs(exact)) & (np.sign(shown) * exact >= 0) & (distance < digit)
    return (distance <= _HALF_DIGIT * digit) | (is_cut & or_cut)
