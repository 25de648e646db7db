"""Names, lists and tables as the user reads them."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ._arrays import Floats

Output: TypeAlias = int | str | None


def listing(items: Sequence[str], most: int = 5) -> str:
    """Join `items` into a phrase that stays short however many they are."""
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most + 1 else [*items]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def plural(noun: str, n: int) -> str:
    """Return a regular noun in the form that suits a count of `n`."""
    return noun if n == 1 else f"{noun}s"


def counted(n: int, noun: str) -> str:
    """Return a phrase such as ``1 run`` or ``2,000 runs``."""
    return f"{n:,} {plural(noun, n)}"


def notes_text(notes: Iterable[str]) -> str:
    """Return the notes under a result, for a terminal."""
    return "\n".join(textwrap.fill(f"Note: {n}", 88, subsequent_indent="  ") for n in notes)


def notes_html(notes: Iterable[str]) -> str:
    """Return the same for a notebook."""
    return "".join(f"<p><b>Note:</b> {escape(note)}</p>" for note in notes)


def shortened(text: str, most: int = 400) -> str:
    """Cut the middle out of a long message, since its cause often comes last."""
    return text if len(text) <= most else f"{text[: most // 3]} [...] {text[-2 * most // 3 :]}"


def name_inputs(names: Sequence[str], positions: Iterable[int]) -> str:
    """Return a phrase such as ``inputs 'E' and 'L'``."""
    chosen = [repr(names[j]) for j in positions]
    return f"{plural('input', len(chosen))} {listing(chosen)}"


def output_label(shape: tuple[int, ...], names: Sequence[str] | None, position: int) -> str:
    """Return the name of a flattened output, or the subscript that selects it."""
    if names is not None:
        return names[position]
    if not shape:
        return "y"
    return f"y[{', '.join(str(i) for i in np.unravel_index(position, shape))}]"


def name_outputs(
    shape: tuple[int, ...], names: Sequence[str] | None, positions: Sequence[int]
) -> str:
    """Return a phrase such as ``the output`` or ``outputs y[0] and y[3]``."""
    if not shape:
        return "the output"
    labels = [output_label(shape, names, k) for k in positions[:6]]
    labels += [""] * (len(positions) - len(labels))
    return f"{plural('output', len(labels))} {listing(labels)}"


@dataclass(frozen=True)
class TextTable:
    """Cells of text, of which the first `labels` columns are words and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    footer: str = ""

    def text(self) -> str:
        """Return the table in aligned columns."""
        lines = [[_one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if k < self.labels else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        ]
        return "\n".join(filter(None, [*aligned, self.footer]))

    def html(self) -> str:
        """Return the table as HTML, with every cell escaped."""
        body = "".join(self._row(row, "td") for row in self.rows)
        if self.footer:
            body += (
                f'<tr><td colspan="{len(self.header)}" style="text-align:left">'
                f"{escape(self.footer)}</td></tr>"
            )
        return f"<table><thead>{self._row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"

    def _row(self, row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if k < self.labels else "right"}">'
            f"{escape(_one_line(cell))}</{tag}>"
            for k, cell in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"


def escape(text: str) -> str:
    """Keep `text` as text in a notebook, which reads tags as HTML and ``$...$`` as a formula."""
    return html.escape(text).replace("$", "<span>$</span>")


def _one_line(cell: str, most: int = 40) -> str:
    cell = "".join(c if c.isprintable() else " " for c in cell[: most + 1])
    return cell if len(cell) <= most else cell[: most - 3] + "..."


def show_point(point: Floats) -> str:
    """Return a point as short text for a message."""
    formatter = {"float_kind": lambda number: f"{number:.9g}"}
    return np.array2string(
        point,
        max_line_width=1000,
        separator=", ",
        threshold=20,
        formatter=formatter,  # type: ignore[arg-type]
    )
