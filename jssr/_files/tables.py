"""Find the table in a file: its delimiter or sheet, its header, and the rows under it."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from jssr._errors import InputError, suggest
from jssr._files import grids
from jssr._files.decoding import Source, decoded, file_bytes, name_of
from jssr._files.grids import DELIMITERS, HEAD, Grid, Row
from jssr._files.numbers import Cell, is_number

_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUMMARY = re.compile(
    r"(grand |sub ?)?totals?|sum|mean|average|avg|median|"
    r"std ?dev|sd|min(imum)?|max(imum)?|summe|mittelwert"
)


def plain(text: str | float) -> str:
    """A name without regard to letter case, spacing, underscores or hyphens."""
    return (
        f"{text:g}"
        if isinstance(text, float)
        else " ".join(re.sub(r"(?<=\w)[_-](?=\w)", " ", text).casefold().split())
    )


@dataclass(frozen=True)
class Dialect:
    """What the user has settled about a file."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    skip_rows: Sequence[int] = ()
    ignore: Sequence[str] = ()


@dataclass
class Table:
    """``header`` is empty for a table without one, whose columns go by their numbers."""

    header: list[str | float]
    rows: list[Row]
    skipped: int = 0
    description: str = ""
    delimiter: str | None = None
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
        bare = [
            n
            for n, own in enumerate(names)
            if (unit := _UNIT.fullmatch(own)) and unit[1] == plain(name)
        ]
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
                f"Choose one by its number."
            )
        self.used.add(found[0])
        return found[0]

    def unit(self, column: int) -> str | None:
        match = _UNIT.fullmatch(str(self.header[column])) if self.header else None
        return match[2].strip() if match else None

    def cells(self, column: int, rows: Iterable[Row] | None = None) -> list[Cell]:
        label = self.label(column)
        return [
            Cell(cells[column] if column < len(cells) else "", n, label)
            for n, cells in (self.rows if rows is None else rows)
        ]

    def check_rows(self) -> None:
        for number, cells in self.rows:
            if len(cells) > self.width:
                hint = (
                    "Numbers with commas in them need quotation marks; or"
                    if self.delimiter == "comma"
                    else "Name the column, or"
                )
                raise InputError(
                    f"row {number} has {len(cells)} cells, but the header has {self.width}. "
                    f"{hint} leave it out with --skip-row {number}."
                )
            if self.delimiter == "space" and len(cells) < self.width:
                raise InputError(
                    f"row {number} has {len(cells)} of {self.width} cells, and spaces do not show "
                    f"which is missing. Use commas or tabs."
                )

    def check_no_summary(self) -> None:
        """A last row that is a total or a mean is not data, and must not be read as if it were."""
        for number, cells in self.rows[-6:]:
            for column, cell in enumerate(cells):
                if (
                    column not in self.used
                    and isinstance(cell, str)
                    and _SUMMARY.fullmatch(plain(cell).rstrip(":."))
                ):
                    raise InputError(
                        f"{Cell(cell, number, self.label(column))} marks a summary, not a "
                        f"measurement. Leave it out with "
                        f"--skip-row {number}, or read it with --ignore {column + 1}."
                    )


def is_header(cells: list[str | float]) -> bool:
    return not any(is_number(cell) for cell in cells)


def _split(rows: list[Row], fits: Callable[[Table], bool]) -> Table | None:
    """The table under the first header that ``fits``; or, failing that, one without a header."""
    for n, (_, cells) in enumerate(rows[:HEAD]):
        below = rows[n + 1 : n + HEAD]
        if all(is_number(cell) for cell in cells if cell != ""):
            if fits(Table([], rows[n : n + HEAD])):
                return Table([], rows[n:], n)
            if len(cells) > 1:  # data, which must not pass for a title as a lone year may
                return None
        elif fits(Table(cells, below)):
            is_title = below and is_header(below[0][1]) and fits(Table(below[0][1], below[1:]))
            # A row as wide as the next is the header, and the next then holds units or the like.
            if not is_title or 1 < len(cells) >= len(below[0][1]):
                return Table(cells, rows[n + 1 :], n)
    return None


def candidates(source: Source, dialect: Dialect) -> tuple[list[Grid], str | None]:
    """The first rows of each reading of a text, with the text; or a workbook's sheets, whole."""
    content, name = file_bytes(source), name_of(source)
    if grids.is_workbook(content, name):
        return grids.sheets(content, name, dialect.sheet), None
    text, encoding = decoded(content, name, dialect.encoding)
    if not text.strip():
        raise InputError("the file is empty.")
    names = (
        [dialect.delimiter]
        if dialect.delimiter
        else [d for d in ("tab", "semicolon", "comma", "bar", "space") if DELIMITERS[d] in text]
        + ["none"]
    )
    return [
        Grid(list(itertools.islice(grids.text_rows(text, d), 2 * HEAD)), encoding, d) for d in names
    ], text


def find_table(
    readings: list[Grid], text: str | None, dialect: Dialect, fits: Callable[[Table], bool]
) -> Table | None:
    """The table of the first reading that ``fits``."""
    skip = set(dialect.skip_rows)
    found = [
        grid for grid in readings if _split([row for row in grid.rows if row[0] not in skip], fits)
    ]
    if text is None and len(found) > 1:
        raise InputError(
            f"both {found[0].description} and {found[1].description} have such data. Choose with "
            f"--sheet."
        )
    if not found:
        return None
    grid = found[0]
    rows = grid.rows if text is None else grids.text_rows(text, str(grid.delimiter))
    table = _split([row for row in rows if row[0] not in skip], fits)
    assert table is not None
    table.delimiter = grid.delimiter
    table.description = grid.description + (
        "" if grid.delimiter in (None, "none") else f", {grid.delimiter}-separated"
    )
    table.check_rows()
    return table
