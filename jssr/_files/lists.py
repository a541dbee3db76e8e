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
from jssr._files.structure import Outline
from jssr._files.tables import Table

_WORD, _BETWEEN_COMMAS = re.compile(r"[^ \t;|]+"), re.compile(r"[^ \t;|,]+")
#: How many lines, and entries of each, are looked at to tell a list from a table.
_FIRST = 100


def _words(line: str, dialect: Dialect) -> Iterator[str]:
    line = tidy(unquoted(line)).strip("[]")
    words = (word[0].strip(",") for word in _WORD.finditer(line))
    divides = dialect.delimiter == "comma" or (
        "," in line
        and dialect.decimal != ","
        and any("," in word and not is_number(word) for word in words)
    )
    found = (_BETWEEN_COMMAS if divides else _WORD).finditer(line)
    return filter(None, (word[0].strip(",") for word in found))


def _lines(document: Document, first: int) -> Iterator[tuple[int, Iterable[Content]]]:
    """Each line's entries, from the row ``first``."""
    dialect, text = document.dialect, document.text
    each: Iterator[tuple[int, Iterable[Content]]]
    if text is None:
        each = ((n, [c for c in cells if c != ""]) for n, cells in document.grids[0].rows())
    else:
        each = ((n, _words(line, dialect)) for n, line in enumerate(lines_of(text), 1))
    return (line for line in each if line[0] >= first and line[0] not in dialect.skip_rows)


def _head(document: Document, first: int) -> list[list[Content]]:
    """The first lines; none unless the very first holds only numbers."""
    lines = (list(itertools.islice(words, _FIRST)) for _, words in _lines(document, first))
    head = list(itertools.islice(filter(None, lines), _FIRST))
    missing = {*NO_VALUE, *map(plain, document.dialect.missing)}

    def is_entry(word: Content) -> bool:
        return (is_number(word) and not entry(word).unit) or plain(word) in missing

    return head if head and all(map(is_entry, head[0])) else []


def _check_is_no_table(head: list[list[Content]], side: str, titled: bool) -> list[str]:
    """Raise if the lines may well be a table's rows; give a warning if they just might."""
    widths = {len(words) for words in head}
    if (len(head) == 1 and not (titled and widths <= {2, 3})) or len(widths) > 1 or widths == {1}:
        return []
    doubt = (
        "the numbers may be one list or the columns of a table. Choose a column by its number, "
        f"as with --{side} 1, or read them all with --{side} all."
    )
    if titled or widths <= {2, 3}:
        raise InputError(doubt)
    sizes = np.array([list(map(size_of, words)) for words in head], float)
    return [doubt] if len(head) > 2 and sizes.max(0).min() < sizes.min(0).max() else []


def _check_is_clear(row: int, words: list[Content], dialect: Dialect) -> None:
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
    rows, batches, cells = array("i"), [], list[Content]()
    for row, words in _lines(document, first):
        remaining = iter(words)
        while some := list(itertools.islice(remaining, BATCH)):
            if check:
                _check_is_clear(row, some, document.dialect)
            rows.extend([row] * len(some))
            cells += some
            if len(cells) >= BATCH:
                batches.append(packed(cells))
                cells = []
    return Column("", np.frombuffer(rows, np.intc), batches + [packed(cells)] * bool(cells))


def as_list(
    document: Document, side: str, insist: bool
) -> tuple[Table, Selection, list[str]] | None:
    """The list and any warning. With ``insist``, it is read even if it looks like a table."""
    if document.text is None and (len(document.grids) != 1 or document.grids[0].headed):
        return None
    found, first = Outline(document.grids[-1], [], 0), 0
    if not (head := _head(document, first)):  # perhaps under a title
        own = document.outlines[0]
        if not own.body or (own.names and not insist):
            return None
        found, first = Outline(found.grid, own.lines, own.start), own.body[0].row
        head = _head(document, first)
    if not head or all(len(w) == 2 and is_number(f"{w[0]}{w[1]}") > is_number(w[1]) for w in head):
        return None  # or each line is a number and its unit
    column = _column(document, first, check=not (insist or document.dialect.delimiter))
    warnings = [] if insist else _check_is_no_table(head, side, titled=first > 0)
    kept = column.where(has_value(column, document.dialect))
    selection = Selection(side, {"value": kept}, kept.rows, "a list", len(column) - len(kept))
    return Table(found, [], [], column.rows), selection, warnings
