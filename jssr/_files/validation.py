"""Checks that what was read means what it seems to: footers, totals, unread columns, units."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from jssr._errors import InputError
from jssr._files.columns import ROLES, YES_OR_NO, Selection
from jssr._files.numbers import Cell, is_number, number
from jssr._files.tables import Table, plain, unit_in

#: Names that suggest a column which qualifies the values, and whose coding cannot be assumed.
_QUALIFIER = re.compile(
    r"status|events?|cens(or|oring)?|suspen(ded|sion)|runout|counts|freq(uency)?|quantity|qty|"
    rf"ranks|removals|delta|{'|'.join(ROLES)}"
)
_OUTCOME = re.compile(r"fail|fractur|broke|ruptur|surviv|run ?out|suspen|censor|intact")
_SUMMARY = re.compile(
    r"(grand |sub ?)?totals?|sum|mean|average|avg|median|"
    r"std ?dev|sd|min(imum)?|max(imum)?|summe|mittelwert"
)
_NO_VALUE = re.compile(r"nan|n/?a|null|none|-?inf(inity)?|-+|\?+|#.+")
_MISTYPED_NUMBER = re.compile(r"[<>~=≥≤+-]*\s*[\d.,]+\S{0,3}")
#: How many of the last rows may be a footer, and how many rows make a pattern.
_FOOTER, _PATTERN = 6, 4


def header_is_a_value(table: Table, column: int) -> bool:
    """Whether a column's header may be its first entry: a missing one, or a mistyped number."""
    name = unit_in(table.header[column])[0].casefold() if table.header else ""
    if _NO_VALUE.fullmatch(name) or _MISTYPED_NUMBER.fullmatch(name):
        return True
    if len(name.split()) > 2:
        return False
    cells = [cell.content for cell in table.cells(column, table.rows[:100])]
    sizes = [abs(value) for cell in cells if (value := number(cell, ".") or number(cell, ","))]
    named = (float(word.replace(",", ".")) for word in re.findall(r"\b\d+(?:[.,]\d+)?", name))
    return bool(sizes) and any(min(sizes) / 3 <= value <= 3 * max(sizes) for value in named)


def _looks_like_censoring(table: Table, column: int) -> bool:
    """Whether a column's cells seem to say which units failed."""
    words = table.words(column)
    if not 1 < len(words) < 6 or len(table.rows) < _PATTERN:
        return False
    return words <= {"", "f", "s", *YES_OR_NO} or any(map(_OUTCOME.search, words))


def check_qualifiers(table: Table) -> None:
    """Raise if a column that was not read seems to hold censoring, counts or the like."""
    for n in table.unused():
        name = plain(table.header[n]) if table.header else ""
        named = any(map(_QUALIFIER.fullmatch, [*name.split(), name.replace(" ", "_")]))
        if named or _looks_like_censoring(table, n):
            raise InputError(
                f"column {table.label(n)} seems to qualify the values, but it is not clear how. "
                f"Say so, as with --column censored={n + 1}, strength_censored={n + 1}, "
                f"failed={n + 1} or count={n + 1}, or pass over it with --ignore {n + 1}."
            )


def _first_gap(rows: Sequence[int], skipped: Sequence[int]) -> int:
    """The position of the first row with an empty row above it, or else the number of rows."""
    there = {*rows, *skipped}
    return next((n for n, row in enumerate(rows) if n and row - 1 not in there), len(rows))


def _has_digit(cell: Cell) -> bool:
    return any(character.isdigit() for character in str(cell.content))


def _footer_labels(table: Table, column: int, gap: int, leads: bool) -> Iterator[Cell]:
    """Cells that name a summary or, at the end of a column that ``leads``, break its pattern."""
    cells = table.cells(column)
    words = {word for word in table.words(column) if _SUMMARY.fullmatch(word.rstrip(":."))}
    if words and (leads or table.header[column : column + 1] != [""]):  # not a block at the side
        yield from (cell for cell in cells if plain(cell.content) in words)
    end = max(len(cells) - _FOOTER, _PATTERN)
    if leads and len(cells) > end:
        numbered, empty = all(map(_has_digit, cells[:end])), not any(c.content for c in cells[:end])
        for n, cell in enumerate(cells[end:], end):
            apart = n >= gap >= end
            if numbered and not _has_digit(cell) and (cell.content != "" or apart):
                yield cell
            if empty and apart and cell.content != "":
                yield cell


def check_footer(table: Table, selections: Sequence[Selection], skipped: Sequence[int]) -> None:
    """Raise if the labels of some rows suggest that they are not measurements."""
    gap = _first_gap([row for row, _ in table.rows], skipped)
    read = {cell.row for own in selections for cell in own.cells["value"]}
    for n in table.unused():
        leads = any(n < own.column for own in selections)
        if found := [c for c in _footer_labels(table, n, gap, leads) if c.row in read]:
            rows = ",".join(map(str, sorted({cell.row for cell in found})))
            sign = "seems to mark" if found[0].content else "is empty, which after a gap suggests"
            raise InputError(
                f"{found[0]} {sign} a summary or a note, not a measurement. Leave it out "
                f"with --skip-rows {rows}, or read it with --ignore {n + 1}."
            )


def check_no_total(selection: Selection, mark: str, skipped: Sequence[int]) -> None:
    """Raise if a value that stands apart is, to its last digit, the mean or sum of those above."""
    cells = selection.cells["value"]
    rows = sorted({cell.row for cell in cells})
    gap = _first_gap(rows, skipped)
    if not max(len(rows) - _FOOTER, _PATTERN) <= gap < len(rows):
        return
    above = [number(cell.content, mark) for cell in cells if cell.row < rows[gap]]
    for cell in cells[len(above) :] if above else ():
        value = number(cell.content, mark)
        assert value is not None
        decimals = len(np.format_float_positional(value).partition(".")[2])
        for name, total in (("mean", np.mean(np.array(above))), ("sum", np.sum(np.array(above)))):
            if abs(value - total) <= 0.5 * 10.0**-decimals + 1e-12 * abs(total):
                raise InputError(
                    f"{cell} stands apart, and is the {name} of the values above it. Leave it out "
                    f"with --skip-rows {cell.row}; if it is a measurement, close the gap."
                )


def units_of(table: Table, selection: Selection, side: str) -> set[str]:
    """The units of a sample that its header, a row of units or a column of units state."""
    found = {table.unit(selection.column)} if table.header else set()
    rows = {cell.row for cell in selection.cells["value"]}
    for name in (f"{side} unit", f"{side} units", "unit", "units"):
        for column in table.matches(name):
            stated = [cell.content for cell in table.cells(column) if cell.row in rows]
            if len(set(stated)) <= len(stated) / 2 and not any(map(is_number, stated)):
                found.update(map(str, stated))  # and not the names of the units on test
    return found - {""}
