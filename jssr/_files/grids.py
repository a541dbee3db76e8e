"""A file as a grid of cells: a sheet of a workbook, or text with a delimiter."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from unicodedata import normalize

from jssr._errors import InputError, suggest
from jssr._files.decoding import MOST_BYTES, too_large

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
#: The header is looked for within this many rows that are not empty.
HEAD = 100
_MOST_CELLS = 20_000_000
_MOST_ROWS = 2**20
#: East Asian full-width forms as ASCII, and no zero-width spaces. The form NFKC would
#: also turn a superscript into a digit.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x200B: None}

Row = tuple[int, list[str | float]]


class CellGrid(NamedTuple):
    """Rows that are not empty, with their numbers in the file; no row ends in an empty cell."""

    rows: list[Row]
    description: str
    delimiter: str | None = None
    sheet: str | None = None


def _tidy(text: str) -> str:
    return text.strip() if text.isascii() else normalize("NFC", text).translate(_NARROW).strip()


def _tidied(rows: Any) -> Iterator[Row]:
    for number, cells in rows:
        tidy = [cell if isinstance(cell, float) else _tidy(cell) for cell in cells]
        while tidy and tidy[-1] == "":
            tidy.pop()
        if tidy:
            yield number, tidy


def _single_spaced(line: str) -> str:
    """A unit in brackets stays with the word before it."""
    return re.sub(r"(?<=\w) +(?=[(\[])", "", line.replace("\t", " ").strip()) + "\n"


def text_rows(text: str, name: str) -> Iterator[Row]:
    """Rows of text cut at the delimiter with this name; ``"none"`` leaves each line whole."""
    lines = io.StringIO(text, newline=None)
    if name == "none":
        yield from _tidied(
            (n, [re.sub(r'^"(.*)"$', r"\1", line.strip().rstrip(",;"))])
            for n, line in enumerate(lines, 1)
        )
        return
    source = map(_single_spaced, lines) if name == "space" else lines
    reader = csv.reader(source, delimiter=DELIMITERS[name], skipinitialspace=True)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        first = 1
        for cells in reader:
            yield first, cells
            first = reader.line_num + 1

    try:
        yield from _tidied(numbered())
    except csv.Error as error:
        raise InputError(
            f"row {reader.line_num} cannot be read: {error}. Look for an unclosed quotation mark."
        ) from None


def is_workbook(content: bytes, name: str) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    return content.startswith(b"PK\x03\x04")


def _summarises(formula: object, column: int) -> bool:
    """Whether a formula applies a function to a range of its own column, counted from 1."""
    if not (isinstance(formula, str) and formula.startswith("=")):
        return False
    from openpyxl.utils import get_column_letter

    own = rf"\$?{get_column_letter(column)}\$?\d+"
    return re.match(rf"=[\w.]+\({own}:{own}\)$", formula) is not None


def _content(stored: Any, written: Any, column: int) -> str | float:
    if _summarises(written, column):
        return f"{written} (a summary of other rows)"
    if stored is None:  # a formula that was never calculated must not pass for an empty cell
        return "" if written is None else f"{written} (a formula with no saved value)"
    return (
        float(stored)
        if isinstance(stored, int | float) and not isinstance(stored, bool)
        else str(stored)
    )


def _sheet_rows(values: Any, formulas: Any, name: str) -> Iterator[tuple[int, list[str | float]]]:
    cells = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    for number, pair in enumerate(zip(values.values, formulas.values, strict=True), 1):
        cells += len(pair[0])
        if cells > _MOST_CELLS or number > _MOST_ROWS:
            raise InputError(
                f"{name} has more than the limit of {_MOST_CELLS:,} cells or {_MOST_ROWS:,} rows."
            )
        yield number, list(map(_content, *pair, itertools.count(1)))


def sheets(content: bytes, name: str, chosen: Sequence[str]) -> list[CellGrid]:
    """Every sheet of a workbook, or the chosen ones."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
                raise too_large(f"Unpacked, {name}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            titles = {sheet.title.casefold(): sheet.title for sheet in values.worksheets}
            for title in (title for title in chosen if title.casefold() not in titles):
                raise InputError(
                    f"{name} has no sheet {title!r}. {suggest(title, titles.values())}"
                )
            return [
                CellGrid(
                    list(_tidied(_sheet_rows(values[t], formulas[t], name))),
                    f"sheet {t!r}",
                    None,
                    t,
                )
                for t in [titles[title.casefold()] for title in chosen] or titles.values()
            ]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
