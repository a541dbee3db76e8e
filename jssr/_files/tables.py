"""A table's header and rows, and its columns by name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from jssr._errors import InputError, suggest
from jssr._files.grids import Row
from jssr._files.numbers import Cell, is_number

_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
#: Units that are taken for such without brackets, as in ``strength_MPa`` or ``Load / kN``.
_KNOWN_UNIT = re.compile(
    r"(?:(.*?)[\s_/,]+(?:in )?)??"
    r"([kmg]?pa|[km]?n(?:/m?m[2²]?|[·.]?m)?|psi|ksi|lbf?|kgf?|kips?|bar|[cm]m|"
    r"kv(?:/mm)?|cycles|hours)",
    re.IGNORECASE,
)


def plain(text: str | float) -> str:
    """A name without regard to letter case, spacing, underscores or hyphens."""
    return (
        f"{text:g}"
        if isinstance(text, float)
        else " ".join(re.sub(r"(?<=\w)[_-](?=\w)", " ", text).casefold().split())
    )


def unit_in(text: str | float) -> tuple[str, str]:
    """A name without the unit that may end it, and that unit."""
    match = _IN_BRACKETS.fullmatch(str(text)) or _KNOWN_UNIT.fullmatch(str(text))
    return (match[1] or "", match[2].strip()) if match else (str(text), "")


@dataclass
class Table:
    """``header`` is empty for a table without one, whose columns go by their numbers."""

    header: list[str | float]
    rows: list[Row]
    skipped: int = 0
    header_row: int = 0
    description: str = ""
    delimiter: str | None = None
    units: list[str] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    @property
    def width(self) -> int:
        return len(self.header) or max((len(cells) for _, cells in self.rows), default=0)

    def first_numbers(self) -> list[str | float]:
        """The first row with a number, if near the top; a row of units may precede it."""
        return next((cells for _, cells in self.rows[:3] if not is_header(cells)), [])

    def label(self, column: int) -> str:
        return (
            repr(self.header[column])
            if self.header and self.header[column] != ""
            else str(column + 1)
        )

    def matches(self, name: str) -> list[int]:
        """Columns with this name, and perhaps a unit in brackets; or with this number."""
        names = list(map(plain, self.header))
        exact = [n for n, own in enumerate(names) if own == plain(name)]
        bare = [n for n, own in enumerate(names) if unit_in(own)[0] == plain(name) != ""]
        return (
            exact
            or bare
            or ([int(name) - 1] if name.isdecimal() and 0 < int(name) <= self.width else [])
        )

    def column(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise InputError(f"there is no column {name!r}. {suggest(name, map(str, self.header))}")
        if len(found) > 1:
            raise InputError(
                f"columns {' and '.join(str(n + 1) for n in found)} are both named {name!r}. "
                "Choose one by its number."
            )
        self.used.add(found[0])
        return found[0]

    def unused(self) -> list[int]:
        return [n for n in range(self.width) if n not in self.used]

    def unit(self, column: int) -> str:
        below = self.units[column] if column < len(self.units) else ""
        return below or unit_in(self.header[column])[1]

    def cells(self, column: int, rows: Iterable[Row] | None = None) -> list[Cell]:
        label = self.label(column)
        return [
            Cell(cells[column] if column < len(cells) else "", n, label)
            for n, cells in (self.rows if rows is None else rows)
        ]

    def words(self, column: int) -> set[str]:
        """The distinct entries of a column, as ``plain`` gives them."""
        return set(map(plain, {row[column] if column < len(row) else "" for _, row in self.rows}))

    def check_rows(self) -> None:
        """Raise for a row that does not suit the header; cells set apart get unnamed columns."""
        named = self.width
        for number, cells in self.rows:
            if len(cells) > named and (self.delimiter is None or cells[named] == ""):
                self.header = [*self.header, *[""] * (len(cells) - len(self.header))]
            elif len(cells) > named:
                hint = (
                    "Numbers with commas in them need quotation marks; or"
                    if self.delimiter == "comma"
                    else "Name the column, or"
                )
                raise InputError(
                    f"row {number} has {len(cells)} cells, but the header has {named}. "
                    f"{hint} leave it out with --skip-rows {number}."
                )
            if self.delimiter == "space" and len(cells) < named:
                raise InputError(
                    f"row {number} has {len(cells)} of {named} cells, and spaces do not show "
                    "which is missing. Use commas or tabs."
                )


def is_header(cells: list[str | float]) -> bool:
    return not any(is_number(cell) for cell in cells)
