"""A source as rows of cells: text cut at a delimiter, a sheet of a workbook, or a DataFrame."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unicodedata import normalize

from jssr._errors import InputError
from jssr._files.numbers import Content

#: In the order in which they are preferred; ``"none"`` leaves each line whole.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " ", "none": ""}
#: The table is looked for within this many rows that are not empty.
HEAD = 300
#: A longer line is refused, which bounds the memory that splitting one can take.
_LONGEST_LINE = 2**20
#: East Asian full-width forms as ASCII, and no zero-width spaces. The form NFKC would
#: also turn a superscript into a digit.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x200B: None}

#: A row's number in the file, and its cells up to the last that is not empty.
Row = tuple[int, list[Content]]
#: How much raw text is searched for a tab, since stripping a line removes those at its ends.
_TAB_SEARCH_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class CellGrid:
    """A source's cells. Each call of ``rows()`` iterates afresh over the non-empty rows."""

    rows: Callable[[], Iterator[Row]]
    description: str
    delimiter: str | None = None
    #: Of a text, the first lines as they were written.
    lines: Mapping[int, str] = field(default_factory=dict)
    sheet: str | None = None
    hidden: Sequence[int] = ()
    #: Whether the first row is known to be the header.
    headed: bool = False


def tidy(text: str) -> str:
    """The text stripped, with accents composed and full-width characters as ASCII."""
    return text.strip() if text.isascii() else normalize("NFC", text).translate(_NARROW).strip()


def _tidy_cell(cell: Content) -> Content:
    return cell if isinstance(cell, float) else tidy(cell)


def tidied(
    rows: Iterable[tuple[int, Iterable[Content]]], clean: Callable[[Any], Content] = _tidy_cell
) -> Iterator[Row]:
    """The rows with each cell cleaned, without empty cells at the end and without empty rows."""
    for number, cells in rows:
        cleaned = list(map(clean, cells))
        while cleaned and cleaned[-1] == "":
            cleaned.pop()
        if cleaned:
            yield number, cleaned


def content_of(value: Any) -> Content:
    """What a workbook or a DataFrame holds, as a number or as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).replace("\0", "")


def lines_of(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline=None)


def _within_length_limit(lines: Iterable[str]) -> Iterator[str]:
    """The lines unchanged, but raise at one that is too long."""
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(f"row {number} is over the limit of {_LONGEST_LINE:,} characters.")
        yield line


def _single_spaced(line: str) -> str:
    """A line made ready to split at spaces. A unit in brackets joins the word before it."""
    line = line.replace("\t", " ").strip() + "\n"
    return re.sub(r"(?<=\w) +(?=[(\[])", "", line) if "(" in line or "[" in line else line


def unquoted(line: str) -> str:
    line = line.strip().rstrip(",;")
    return line[1:-1] if len(line) > 1 and line[0] == line[-1] == '"' else line


def _split_rows(text: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's number and its cells. A quoted cell may span several lines."""
    lines = _within_length_limit(lines_of(text))
    if delimiter == "none":
        yield from ((number, [unquoted(line)]) for number, line in enumerate(lines, 1))
        return
    source = map(_single_spaced, lines) if delimiter == "space" else lines
    reader, first_line = (
        csv.reader(source, delimiter=DELIMITERS[delimiter], skipinitialspace=True),
        1,
    )
    try:
        for cells in reader:
            if (
                reader.line_num > first_line and delimiter == "space"
            ):  # a stray quotation mark in prose
                for n, line in enumerate(" ".join(cells).splitlines(), first_line):
                    yield n, list(line.split())
            else:
                yield first_line, cells
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"row {first_line} cannot be read: {error}. Look for an unclosed quotation mark."
        ) from None


def _text_rows(text: bytes, delimiter: str) -> Iterator[Row]:
    return tidied(_split_rows(text, delimiter), str.strip if text.isascii() else tidy)


def text_grids(text: bytes, encoding: str, delimiter: str | None) -> list[CellGrid]:
    """The text split at ``delimiter``, or else at each delimiter that its first lines hold."""
    lines: dict[int, str] = {}
    for number, line in enumerate(lines_of(text), 1):
        if line.strip():
            lines[number] = line[:_LONGEST_LINE].strip()
        if len(lines) == HEAD:
            break
    if not lines:
        raise InputError("the file is empty.")
    present = {
        name for name, sign in DELIMITERS.items() if any(sign in line for line in lines.values())
    }
    if "tab" in present or b"\t" in text[:_TAB_SEARCH_BYTES]:
        present |= {"tab", "space"}
    return [
        CellGrid(partial(_text_rows, text, name), encoding, name, lines)
        for name in ([delimiter] if delimiter else filter(present.__contains__, DELIMITERS))
    ]


def frame_grid(frame: Any) -> CellGrid:
    """A DataFrame as a grid, with rows counted from 1.

    An index that has a name, or is not of integers, becomes the last columns.
    """
    import pandas as pd

    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [frame.iloc[:, n] for n in range(len(names))]
    if frame.index.names != [None] or frame.index.dtype.kind not in "iu":
        names += [str(name or "index") for name in frame.index.names]
        columns += [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]

    def contents(column: Any) -> Iterator[Content]:
        for value, missing in zip(column, column.isna(), strict=True):
            is_numpy_number = (
                getattr(value, "dtype", None) is not None and value.dtype.kind in "iuf"
            )
            yield "" if missing else content_of(float(value) if is_numpy_number else value)

    def rows() -> Iterator[Row]:
        yield 0, list(map(tidy, names))
        yield from tidied(enumerate(zip(*map(contents, columns), strict=True), 1))

    return CellGrid(rows, f"{len(frame)} rows", headed=True)
