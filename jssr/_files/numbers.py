"""Numbers as people write them. One file has one decimal mark, which is never guessed."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jssr._errors import InputError

_SPACES = " \u00a0\u202f\u2009'\u2019"
MARKS = {".": "point", ",": "comma"}
_BOUNDS = {">": "right", "\u2265": "right", "<": "left", "\u2264": "left"}


class Cell(NamedTuple):
    """Text, or a number that a spreadsheet stored as one, with where it was found."""

    content: str | float
    row: int
    column: str

    def __str__(self) -> str:
        return f"row {self.row}, column {self.column}: {self.content!r:.60}"


def _pattern(mark: str) -> re.Pattern[str]:
    separators = _SPACES + ",.".replace(mark, "")
    grouped = rf"[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def number(content: str | float, mark: str) -> float | None:
    """The value under one decimal mark, with any thousands separators, or ``None``."""
    if isinstance(content, float):
        return content
    match = _PATTERNS[mark].fullmatch(content.replace("\u2212", "-"))
    if match is None:
        return None
    return float((match[0].replace(match[1], "") if match[1] else match[0]).replace(mark, "."))


def bound_in(content: str | float) -> tuple[str, str | float]:
    """``"right"`` for an entry such as ``>500``, ``"left"`` for ``<5``, and the rest of it."""
    if isinstance(content, float) or content[:1] not in _BOUNDS:
        return "", content
    return _BOUNDS[content[0]], content[1:].removeprefix("=").lstrip()


def is_number(content: str | float) -> bool:
    """Whether an entry is a number, or a bound on one, under some decimal mark."""
    return any(number(bound_in(content)[1], mark) is not None for mark in MARKS)


def decimal_mark(cells: Iterable[Cell], given: str | None, point_is_usual: bool) -> str:
    """The mark under which every cell is a number, provided that the cells or the user settle it.

    With ``point_is_usual``, 1.234 alone is taken as a decimal; 1,234 alone never is, nor the
    reverse.
    """
    needs: dict[str, Cell] = {}
    ambiguous: dict[str, Cell] = {}
    for cell in cells:
        values = {mark: number(cell.content, mark) for mark in ([given] if given else MARKS)}
        possible = [mark for mark, value in values.items() if value is not None]
        if not possible:
            under = f" with a decimal {MARKS[given]}" if given else ""
            unit = " (a unit belongs in the header)" * bool(re.search(r"\d", str(cell.content)))
            raise InputError(
                f"{cell} is not a number{under}. Correct it{unit}, mark it as no value with "
                f"--missing, or leave the row out with --skip-rows {cell.row}."
            )
        if len(possible) == 1:
            needs.setdefault(possible[0], cell)
        elif values["."] != values[","]:
            ambiguous.setdefault("," if "," in str(cell.content) else ".", cell)
    if len(needs) > 1:
        raise InputError(
            f"{needs['.']} has a decimal point, but {needs[',']} has a decimal comma. Correct one "
            "of them."
        )
    if needs:
        return next(iter(needs))
    if "," in ambiguous or (ambiguous and not point_is_usual):
        cell = ambiguous.get(",") or ambiguous["."]
        raise InputError(
            f"{cell} may have a decimal mark or a thousands separator. Say which the file's "
            "decimal mark is with --decimal point or --decimal comma."
        )
    return "."
