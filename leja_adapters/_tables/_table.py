"""A table in a file: where its header is, and which of its columns are inputs and outputs."""

import math
import re
import reprlib
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats, Values
from .._limits import MAX_TERMS
from .._schema import Schema, quoted, with_labels
from .._wording import counted, plural
from ._files import FORMULA, Rows, readings
from ._numbers import decimal_marks, is_error_cell, read_number

_TITLE_ROWS = 200  # The header is looked for in so many rows.
# A column that is headed so numbers the rows, and is no output unless it is asked for.
_COUNTER = re.compile(r"|#|unnamed:\d+|index|row|no\.?|nr\.?|(job|run|case|task|sample)?(id)?")
_WITH_UNIT = re.compile(r"\W{0,2}\d[\d.,]*([eE][-+]?\d+)?\s?\D{0,6}")


def run_column(schema: Schema) -> str:
    """Return the name of the column that numbers the runs, which no input or output has."""
    name, taken = (
        "run",
        {_key(name) for name in (*schema.input_names, *(schema.output_names or ()))},
    )
    while _key(name) in taken:
        name = f"leja {name}"
    return name


def point_columns(points: Floats, schema: Schema) -> dict[str, list[Any]]:
    """Return the columns of ``(n, d)`` points, with labels, and whole numbers as integers."""
    columns = with_labels(points, schema.categories).T.tolist()
    return {
        name: [int(x) if repr(x).endswith(".0") else x for x in column]
        for name, column in zip(schema.input_names, columns, strict=True)
    }


def output_columns(schema: Schema) -> list[str]:
    """Return the header of each flattened output."""
    return [schema.label(k) for k in range(math.prod(schema.output_shape))]


class Table:
    """The cells of a file under its header, as text. Messages count the rows as the file does."""

    def __init__(self, path: Path, schema: Schema) -> None:
        self.path, self._schema = path, schema
        wanted = [run_column(schema), *schema.input_names, *(schema.output_names or ())]
        words = [*wanted, *chain.from_iterable(schema.categories.values())]
        self._separator, self.header, rows = _find_header(path, wanted, words)
        self.numbers: list[int] = []
        """The file's number for each row."""
        self._cells: list[str] = []
        self._gather(rows)
        top, known = [cell.strip() for cell in self._cells[: len(self.header)]], {*map(_key, words)}
        if top and all(read_number(c)[0] is None and _key(_unquoted(c)) not in known for c in top):
            del self.numbers[0], self._cells[: len(top)]  # It is a row of units.
        self._exact, self._alike = defaultdict(list), defaultdict(list)
        for place, name in enumerate(self.header):
            self._exact[name].append(place)
            if name not in wanted:
                self._alike[_key(name)].append(place)
        self._keys: dict[str, set[str]] = defaultdict(set)
        for name in wanted:
            if name not in self._exact:
                self._keys[_key(name)].add(name)

    def _gather(self, rows: Rows) -> None:
        width, header = len(self.header), self.header
        for number, row in rows:
            if not "".join(row).strip() or (header[-1] in row[-1] and _names(row) == header):
                continue  # Files that were joined repeat the header.
            if row[0].startswith("#") and _is_comment(row, width):
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise ValueError(
                        f"Row {number} of {self.path} has {len(row)} cells, but the header has "
                        f"{width}. Name every column. Decimal commas need another separator."
                    )
                row = (row + [""] * width)[:width]
            self.numbers.append(number)
            self._cells += row
            if len(self.numbers) > MAX_TERMS:
                raise ValueError(f"{self.path} is past the limit of {MAX_TERMS:,} rows. Split it.")

    def keep(self, rows: Sequence[int]) -> None:
        """Drop all rows but these."""
        width = len(self.header)
        self.numbers = [self.numbers[k] for k in rows]
        self._cells = [cell for k in rows for cell in self._cells[k * width : (k + 1) * width]]

    def where(self, k: int) -> str:
        """Return a phrase for a row."""
        return f"row {self.numbers[k]} of {self.path.name}"

    def cells(self, place: int) -> list[str]:
        """Return the cells of a column, without the spaces around them."""
        return [cell.strip() for cell in self._cells[place :: len(self.header)]]

    def find(self, name: str) -> int | None:
        """Return the place of a column. Case and spacing count only where they decide."""
        places = self._exact.get(name) or self._alike.get(_key(name), [])
        if len(places) > 1 or (
            places and name not in self._exact and len(self._keys[_key(name)]) > 1
        ):
            raise ValueError(
                f"{self.path} leaves open which column is {name!r}, since it has "
                f"{quoted([self.header[place] for place in places])}. Rename or delete a column."
            )
        return places[0] if places else None

    def places(self, names: Sequence[str]) -> list[int]:
        """Return the places of columns that the table must have."""
        found = {name: self.find(name) for name in names}
        if missing := [name for name, place in found.items() if place is None]:
            raise ValueError(
                f"{self.path} lacks the {plural('column', len(missing))} {quoted(missing)}. Its "
                f"header has {quoted(self.header)}. Add or rename a column."
            )
        return [place for place in found.values() if place is not None]

    def points(self, names: Sequence[str] | None = None) -> Floats:
        """Return the columns of all inputs or of these, ``(n, d)``, with codes for categories."""
        names, schema = names or self._schema.input_names, self._schema
        labels = {schema.input_names[j]: own for j, own in schema.categories.items()}
        columns = []
        for name, place in zip(names, self.places(names), strict=True):
            column = self._codes(place, labels[name]) if name in labels else self._column(place)
            if not (is_sound := np.isfinite(column) & np.isreal(column)).all():
                raise self._fault(int(np.argmin(is_sound)), place, "where a number is needed")
            columns.append(column.real)
        return np.column_stack(columns)

    def outputs(self, chosen: Sequence[str] | str | None) -> dict[str, int]:
        """Return the place of each output: those `chosen`, the known ones, or all with numbers."""
        schema = self._schema
        names = [chosen] if isinstance(chosen, str) else chosen
        if names is not None and not (
            isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)
        ):
            raise TypeError(f"outputs must be a list of column names, got {reprlib.repr(chosen)}.")
        if names is None and schema.source is not None:
            names = output_columns(schema)
            names = names if schema.output_names or self.find(names[0]) is not None else None
        own = {self.find(name) for name in (run_column(schema), *schema.input_names)}
        if names is not None:
            found = dict(zip(dict.fromkeys(names), self.places(names), strict=True))
            if chosen is not None and not own.isdisjoint(found.values()):
                raise ValueError(f"outputs has {quoted(names)}, but an input is no output.")
            return found
        free = [name for place, name in enumerate(self.header) if place not in own]
        free = [name for name in free if not _COUNTER.fullmatch(_key(name))]
        found = dict(zip(dict.fromkeys(free), self.places(free), strict=True))
        found = {name: place for name, place in found.items() if self._has_numbers(place)}
        if not found:
            raise ValueError(
                f"{self.path} has no column of results: its header has {quoted(self.header)}. Add "
                "a column of numbers for each output, with its name at the top."
            )
        if schema.source is not None and len(found) != math.prod(schema.output_shape):
            raise ValueError(
                f"The study has {counted(math.prod(schema.output_shape), 'output')}, but "
                f"{self.path} has numbers under {quoted([*found])}. Choose the outputs among them."
            )
        return found

    def values(self, places: Sequence[int]) -> Values:
        """Return columns of results, ``(n, m)``, with NaN for blank cells and for error cells."""
        return np.column_stack([self._column(place) for place in places])

    def _has_numbers(self, place: int) -> bool:
        """Say whether a column holds results, perhaps with slips or units, and not remarks."""
        filled = list(islice(filter(None, self.cells(place)), _TITLE_ROWS))
        count = sum(read_number(c)[0] is not None or bool(_WITH_UNIT.fullmatch(c)) for c in filled)
        texts = sum(not is_error_cell(cell) for cell in filled) - count
        is_failed = bool(filled) and not texts and any(cell[0] == "#" for cell in filled)
        return is_failed or (count > 0 and count >= texts)

    def _column(self, place: int) -> Values:
        cells = self.cells(place)
        with suppress(ValueError):
            plain = np.array([float(cell or "nan") for cell in cells])
            if not self._has_commas:
                return plain
        found = [read_number(cell) for cell in cells]
        marks = {mark for _, mark in found}
        shown = marks & {".", ","}
        if not shown and marks & {"..", ",,"}:
            usual = "," if ",," in marks and self._separator == ";" else "."
            shown = decimal_marks(map(str.strip, self._cells)) or {usual}
        for k, (number, mark) in enumerate(found):
            if number is None and cells[k] and not is_error_cell(cells[k]):
                raise self._fault(k, place, "which is no number")
            if len(mark) > 1 and shown != {mark[0]}:
                raise self._fault(
                    k, place, f"where {mark[0]!r} could mark decimals or thousands. Save the "
                    "numbers without separators of thousands, and with one decimal mark",
                )  # fmt: skip
        return np.array([np.nan if number is None else number for number, _ in found])

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in cell and read_number(cell.strip())[1] == "," for cell in self._cells)

    def _codes(self, place: int, labels: Sequence[str]) -> Floats:
        cells = self.cells(place)
        codes = dict.fromkeys(cells, 0)
        for cell in codes:
            # A spreadsheet may change the case of a label, or spell it as another number.
            for form in (str.strip, _unquoted, _key, _as_number):
                own = form(cell)
                if len(same := [k for k, text in enumerate(labels) if form(text) == own]) == 1:
                    codes[cell] = same[0]
                    break
            else:
                raise self._fault(cells.index(cell), place, f"which is none of {quoted(labels)}")
        return np.array([codes[cell] for cell in cells], dtype=float)

    def _fault(self, k: int, place: int, why: str) -> ValueError:
        cell = self._cells[k * len(self.header) + place].strip()
        return ValueError(
            f"In {self.where(k)}, column {self.header[place]!r} has "
            f"{reprlib.repr(cell) if cell else 'an empty cell'}, {why}. Mend that cell, or delete "
            "the row."
        )


def _find_header(
    path: Path, wanted: Sequence[str], words: Sequence[str]
) -> tuple[str, list[str], Rows]:
    """Return the separator, the header and the rows under it, by the most of the `wanted` names."""
    keys = {_key(name) for name in wanted}
    found: dict[str, tuple[tuple[int, bool], list[str], Rows]] = {}
    first = ""
    for kind, rows in readings(path, words):
        top: list[tuple[int, list[str]]] = []
        try:
            top.extend(islice(rows, _TITLE_ROWS))
        except ValueError as error:
            if kind.startswith("sheet"):
                raise
            rows = _raising(error)  # Another separator may still do.
        first = first or next((" ".join(row) for _, row in top if any(row)), "")
        headers = [_names(row[1:] if kind == " " and row[:1] == ["#"] else row) for _, row in top]
        scores = [
            (
                len(keys.intersection(map(_key, names))),
                all(read_number(n)[0] is None for n in names),
            )
            if any(map(str.isalpha, "".join(names))) or keys.intersection(names)
            else (0, False)
            for names in headers
        ]
        if scores and max(scores)[0]:
            k = scores.index(max(scores))
            found[kind] = scores[k], headers[k], chain(top[k + 1 :], rows)
    if not found:
        raise ValueError(
            f"{path} has no header with the columns {quoted(wanted)}. "
            + (f"It begins with {first[:80]!r}. " if first else "It is empty. ")
            + "Put the names of the columns in a row above the numbers."
        )
    most = max(score for score, _, _ in found.values())
    best = [kind for kind in found if found[kind][0] == most]
    if best[0].startswith("sheet"):
        # The sheet of points may have been copied to add the results to it.
        widest = max(len(found[kind][1]) for kind in best)
        if len(best := [kind for kind in best if len(found[kind][1]) == widest]) > 1:
            raise ValueError(f"{path} has such a table in {' and in '.join(best)}. Keep one.")
    return best[0], *found[best[0]][1:]


def _raising(error: Exception) -> Rows:
    yield from ()
    raise error


def _is_comment(row: Sequence[str], width: int) -> bool:
    """Tell a remark from a row that begins with an error cell, or with a label such as ``# 2``."""
    is_like_a_run = len(row) == width and any(read_number(cell)[0] is not None for cell in row)
    return not (is_like_a_run or is_error_cell(row[0].strip()))


def _names(row: Sequence[str]) -> list[str]:
    """Return a row as a header."""
    names = [_unquoted(cell.strip()) for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _unquoted(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if text[:1] == "'" and FORMULA.match(text[1:]) else text


def _key(name: str) -> str:
    """Return what stays of a name however it is typed. NumPy writes a header as a comment."""
    return re.sub(r"[\s_\u200b]|^#\s*(?=\S)", "", unicodedata.normalize("NFKC", name).casefold())


def _as_number(text: str) -> object:
    return text if (number := read_number(text)[0]) is None else number
