"""A plain list: numbers with no header, any number of them on a line."""

import re

from jssr._errors import InputError
from jssr._files.columns import Selection, selection_of
from jssr._files.document import Dialect, Document
from jssr._files.grids import Row, text_rows
from jssr._files.numbers import Cell, is_number
from jssr._files.tables import Table, plain


def _words(line: str, dialect: Dialect) -> list[str | float]:
    words = [word.strip(",") for word in re.split(r"[ \t;|]+", line.strip("[]"))]
    no_number = any("," in word and not is_number(word) for word in words)
    if dialect.delimiter == "comma" or (no_number and dialect.decimal != ","):
        words = [part for word in words for part in word.split(",")]
    return [word for word in words if word]


def _lines(document: Document) -> list[Row]:
    """Each line's entries; none unless the first line holds only numbers."""
    dialect, skip = document.dialect, set(document.dialect.skip_rows)
    if document.text is None:
        rows = document.readings[0].rows if len(document.readings) == 1 else []
        each = ((n, [cell for cell in cells if cell != ""]) for n, cells in rows)
    else:
        each = ((n, _words(str(line), dialect)) for n, (line,) in text_rows(document.text, "none"))
    lines = (line for line in each if line[0] not in skip)
    first = next(lines, None)
    missing = set(map(plain, dialect.missing))
    if first is None or not all(is_number(word) or plain(word) in missing for word in first[1]):
        return []
    return [first, *lines]


def _check_is_clear(lines: list[Row], document: Document) -> None:
    dialect = document.dialect
    for number, words in () if dialect.delimiter else lines:
        if not dialect.decimal and any(isinstance(word, str) and "," in word for word in words):
            raise InputError(
                f"row {number}: a comma there may be a decimal mark, a thousands separator or a "
                "divider. Say which with --decimal comma, --decimal point or --delimiter comma."
            )
        if document.text is not None and len(words) > 1 and is_number(" ".join(map(str, words))):
            raise InputError(
                f"row {number} may be one number with spaces in it, or several. Say which with "
                "--delimiter none or --delimiter space."
            )
    if len(lines) > 1 and {len(words) for _, words in lines} in ({2}, {3}):
        raise InputError(
            "the numbers may be one list or the columns of a table. Choose a column by its "
            "number with --value, or read them all with --value all."
        )


def as_list(document: Document, insist: bool) -> tuple[Table, Selection] | None:
    """With ``insist``, every entry is read even if the lines look like a table."""
    lines = _lines(document)
    if not lines:
        return None
    if not insist:
        _check_is_clear(lines, document)
    listed = [Cell(word, row, str(n)) for row, words in lines for n, word in enumerate(words, 1)]
    missing = set(map(plain, document.dialect.missing))
    kept = [cell for cell in listed if plain(cell.content) not in missing]
    table = Table([], [], description=document.readings[0].description)
    return table, selection_of({"value": kept}, "a list", len(listed) - len(kept))
