"""The rows of a text file or a workbook, and writing either so that no cell is a formula."""

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from .._extras import require
from .._limits import MAX_TABLE_BYTES

Rows: TypeAlias = Iterator[tuple[int, list[str]]]
"""Each row comes with the number that an editor or a spreadsheet shows for it."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gbk"
# A spreadsheet computes text that begins so, unless it is a plain number.
FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)(\s*[-+=@]|[\t\r])")


def readings(path: Path, words: Sequence[str]) -> Iterator[tuple[str, Rows]]:
    """Yield the rows of each sheet of a workbook, or of a text file under each separator.

    The `words` that the table may hold tell the code pages apart.
    """
    _check_size(path, path.stat().st_size)
    data = path.read_bytes()
    if data.startswith(b"PK\3\4"):
        yield from _sheets(path, data)
        return
    text = _decoded(data, words)
    if "\0" in text:
        raise ValueError(f"{path} is neither a text table nor an xlsx workbook. Save it as CSV.")
    for separator in ";\t,| ":
        yield separator, _split(path, text, separator)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_TABLE_BYTES:
        raise ValueError(
            f"{path} holds {size:,} bytes, past the limit of {MAX_TABLE_BYTES:,} for a table. "
            "Split it, or leave out the columns that are not needed."
        )


def _decoded(data: bytes, words: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace").replace("\ufeff", "")
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 2 * (halves := data[start:64:2]).count(0) > len(halves):
            return data.decode(encoding, "replace")
    with suppress(UnicodeDecodeError):
        # Files that were joined have a mark each, and old programs end theirs with Ctrl-Z.
        return data.decode().replace("\ufeff", "").rstrip("\x1a")
    foreign = [word for word in words if not word.isascii()]
    best = max(_CODE_PAGES, key=lambda page: sum(_is_in(data, word, page) for word in foreign))
    return data.decode(best, "replace")


def _is_in(data: bytes, word: str, encoding: str) -> bool:
    try:
        return any(form.encode(encoding) in data for form in (word, word.lower(), word.upper()))
    except UnicodeEncodeError:
        return False


def _split(path: Path, text: str, separator: str) -> Rows:
    lines: Iterable[str] = (line[0] for line in re.finditer(r"[^\r\n]*(\r*\n|\r|\Z)", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from enumerate(reader, 1)
    except csv.Error as error:
        raise ValueError(
            f"{path} cannot be read at line {reader.line_num}: {error}. Look for a quotation mark "
            "that is not closed."
        ) from None


def _sheets(path: Path, data: bytes) -> Iterator[tuple[str, Rows]]:
    openpyxl = require("openpyxl", f"Reading the workbook {path.name}")

    def broken(error: Exception) -> ValueError:
        return ValueError(
            f"{path} is no readable xlsx workbook ({error}). Save it again, or as CSV."
        )

    def rows(values: Any, formulas: Any) -> Rows:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # Some programs state a wrong size.
        try:
            # A formula that no spreadsheet has computed has no value, and must not pass for blank.
            pairs = zip(values.iter_rows(), formulas.values, strict=True)
            for number, pair in enumerate(pairs, 1):
                yield number, [_cell_text(*both) for both in zip(*pair, strict=True)]
        except Exception as error:
            raise broken(error) from None

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except Exception as error:
        raise broken(error) from None
    _check_size(path, size)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # It speaks of styles.
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            ]
    except Exception as error:
        raise broken(error) from None
    for pair in zip(books[0].worksheets, books[1].worksheets, strict=True):
        yield f"sheet {pair[0].title!r}", rows(*pair)


def _cell_text(cell: Any, formula: Any) -> str:
    if cell.value is None:
        return "" if formula is None or cell.data_type == "str" else str(formula)
    return str(cell.value)


def csv_text(columns: Mapping[str, Sequence[Any]], separator: str = ",") -> str:
    """Return a table as text, with every digit of its numbers."""

    def spelt(cell: Any) -> str:
        if not isinstance(cell, str):
            return repr(cell)
        text = str.__str__(cell)
        text = f"'{text}" if FORMULA.match(text) else text
        return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text

    rows = (list(columns), *zip(*columns.values(), strict=True))
    return "".join(separator.join(map(spelt, row)) + "\n" for row in rows)


def write_table(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    """Write a workbook, or text with tabs or commas, as the name ends in xlsx, tsv or otherwise."""
    if path.suffix.lower() == ".xlsx":
        data = _workbook(path, columns)
    else:
        text = csv_text(columns, "\t" if path.suffix.lower() == ".tsv" else ",")
        # Excel needs the mark to see UTF-8, and a shell script is better off without it.
        data = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    replace_file(path, data)


def replace_file(path: Path, data: bytes) -> None:
    """Write a whole file or nothing, and never in the place of a study or a surrogate."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    with suppress(OSError), open(path, "rb") as file:
        if file.read(7) == b"SQLite ":
            raise ValueError(f"{path} is a database, such as a stored study. Choose another path.")
    try:
        partial.write_bytes(data)
        os.replace(partial, path)
    except OSError as error:
        raise type(error)(
            f"Could not write {path}: {error.strerror}. Check its folder, and close it in any "
            "other program."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _workbook(path: Path, columns: Mapping[str, Sequence[Any]]) -> bytes:
    book = require("openpyxl", f"Writing the workbook {path.name}").Workbook()
    for j, (name, column) in enumerate(columns.items(), 1):
        for k, value in enumerate((name, *column), 1):
            is_number = isinstance(value, int | float) and abs(value) < float("inf")
            if not is_number:
                value = str.__str__(value) if isinstance(value, str) else str(value)
            if not is_number and re.search(r"[\x00-\x08\x0b-\x1f]", value):
                raise ValueError(f"A workbook cannot hold the text {value!r}. Write a CSV file.")
            book.active.cell(k, j, value).data_type = "n" if is_number else "s"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
