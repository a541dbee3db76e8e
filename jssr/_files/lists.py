"""A plain list: numbers with no header, any number of them on a line."""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from jssr._errors import InputError
from jssr._files.cells import BATCH, Column, packed
from jssr._files.columns import NO_VALUE, Selection, has_value
from jssr._files.document import Dialect, Document
from jssr._files.grids import lines_of, tidy, unquoted
from jssr._files.numbers import Content, entry, is_number, plain, size_of
from jssr._files.structure import TableOutline
from jssr._files.tables import DataTable

_WORD, _BETWEEN_COMMAS = re.compile(r"[^ \t;|]+"), re.compile(r"[^ \t;|,]+")
#: How many lines, and entries of each, are looked at to tell a list from a table.
_FIRST = 100


def _words(line: str, dialect: Dialect) -> Iterator[str]:
    """A line's entries. Commas separate them if the user says so, or one is not in a number."""
    line = tidy(unquoted(line)).strip("[]")
    words = (word[0].strip(",") for word in _WORD.finditer(line))
    commas_separate = dialect.delimiter == "comma" or (
        "," in line
        and dialect.decimal != ","
        and any("," in word and not is_number(word) for word in words)
    )
    matches = (_BETWEEN_COMMAS if commas_separate else _WORD).finditer(line)
    return filter(None, (word[0].strip(",") for word in matches))


def _lines(document: Document, first: int) -> Iterator[tuple[int, Iterable[Content]]]:
    """Each line's entries, from the row ``first``."""
    dialect, text = document.dialect, document.text
    lines: Iterator[tuple[int, Iterable[Content]]]
    if text is None:
        lines = ((n, [c for c in cells if c != ""]) for n, cells in document.grids[0].rows())
    else:
        lines = ((n, _words(line, dialect)) for n, line in enumerate(lines_of(text), 1))
    return (line for line in lines if line[0] >= first and line[0] not in dialect.skip_rows)


def _head(document: Document, first: int) -> list[list[Content]]:
    """The entries of the first lines; empty unless the very first has only numbers or gaps."""
    lines = (list(itertools.islice(words, _FIRST)) for _, words in _lines(document, first))
    head = list(itertools.islice(filter(None, lines), _FIRST))
    missing = {*NO_VALUE, *map(plain, document.dialect.missing)}

    def is_entry(word: Content) -> bool:
        return (is_number(word) and not entry(word).unit) or plain(word) in missing

    return head if head and all(map(is_entry, head[0])) else []


def _check_is_no_table(head: list[list[Content]], side: str, titled: bool) -> list[str]:
    """Raise if the lines are probably a table's rows, and return a warning if they may be.

    Lines of equal length are probably a table if they have a title or two or three entries. They
    may be one if some column lies wholly below another.
    """
    widths = {len(words) for words in head}
    if (len(head) == 1 and not (titled and widths <= {2, 3})) or len(widths) > 1 or widths == {1}:
        return []
    message = (
        "the numbers may be one list or the columns of a table. Choose a column by its number, "
        f"as with --{side} 1, or read them all with --{side} all."
    )
    if titled or widths <= {2, 3}:
        raise InputError(message)
    sizes = np.array([list(map(size_of, words)) for words in head], float)
    return [message] if len(head) > 2 and sizes.max(0).min() < sizes.min(0).max() else []


def _check_is_clear(row: int, words: list[Content], dialect: Dialect) -> None:
    """Raise if a comma or a space in the line may be either part of a number or a separator."""
    if not dialect.decimal and any(isinstance(word, str) and "," in word for word in words):
        raise InputError(
            f"row {row}: a comma there may be a decimal mark or a divider. Say which with "
            "--decimal comma or --delimiter comma; for a thousands separator, give the decimal "
            "mark as point."
        )
    if len(words) > 1 and isinstance(words[0], str) and is_number(" ".join(map(str, words))):
        raise InputError(
            f"row {row} may be one number with spaces in it, or several. Say which with "
            "--delimiter none or --delimiter space."
        )


def _column(document: Document, first: int, check: bool) -> Column:
    """All the entries from the row ``first`` on, as one column."""
    rows, batches, cells = array("i"), [], list[Content]()
    for row, words in _lines(document, first):
        remaining = iter(words)
        while chunk := list(itertools.islice(remaining, BATCH)):
            if check:
                _check_is_clear(row, chunk, document.dialect)
            rows.extend([row] * len(chunk))
            cells += chunk
            if len(cells) >= BATCH:
                batches.append(packed(cells))
                cells = []
    return Column("", np.frombuffer(rows, np.intc), batches + [packed(cells)] * bool(cells))


def as_list(
    document: Document, side: str, insist: bool
) -> tuple[DataTable, Selection, list[str]] | None:
    """The document as a plain list, with any warnings; ``None`` if it is not one.

    With ``insist``, it is read even if it looks like a table.
    """
    if document.text is None and (len(document.grids) != 1 or document.grids[0].headed):
        return None
    outline, first = TableOutline(document.grids[-1], [], 0), 0
    if not (head := _head(document, first)):  # perhaps under a title
        detected = document.outlines[0]
        if not detected.body or (detected.names and not insist):
            return None
        outline, first = (
            TableOutline(outline.grid, detected.lines, detected.start),
            detected.body[0].row,
        )
        head = _head(document, first)
    if not head or all(len(w) == 2 and is_number(f"{w[0]}{w[1]}") > is_number(w[1]) for w in head):
        return None  # or each line is a number and its unit
    column = _column(document, first, check=not (insist or document.dialect.delimiter))
    warnings = [] if insist else _check_is_no_table(head, side, titled=first > 0)
    kept = column.where(has_value(column, document.dialect))
    selection = Selection(side, {"value": kept}, kept.rows, "a list", len(column) - len(kept))
    return DataTable(outline, [], [], column.rows), selection, warnings
