"""A file under each way of reading it, and the search for the one that holds a table."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from jssr._errors import InputError
from jssr._files import grids
from jssr._files.decoding import Source, decoded, file_bytes, name_of
from jssr._files.grids import DELIMITERS, HEAD, CellGrid, Row
from jssr._files.numbers import is_number
from jssr._files.tables import Table, is_header, plain, unit_in

Fits = Callable[[Table], bool]


@dataclass(frozen=True)
class Dialect:
    """What the user has settled about a file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    skip_rows: Sequence[int] = ()
    ignore: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)


def _split(rows: list[Row], fits: Fits) -> Table | None:
    """The table under the first header that ``fits``; or, failing that, one without a header."""
    for n, (number, cells) in enumerate(rows[:HEAD]):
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
                return Table(cells, rows[n + 1 :], n, number)
    return None


def _take_units(table: Table, rows: list[Row]) -> None:
    """Words just under the header are units if they look like units, or were left out."""
    number, cells = next((row for row in rows if row[0] > table.header_row), (0, []))
    if not (table.header and cells and is_header(cells)):
        return
    kept = bool(table.rows) and table.rows[0][0] == number
    if not kept or all(unit_in(cell)[0] == "" for cell in cells):
        table.units = [unit_in(cell)[1] or str(cell) for cell in cells]
        table.rows = table.rows[kept:]


@dataclass(frozen=True)
class Document:
    """``readings`` has a workbook's sheets; or the first rows of ``text`` at each delimiter."""

    readings: list[CellGrid]
    text: str | None
    dialect: Dialect

    def kept(self, rows: Sequence[Row]) -> list[Row]:
        skip = set(self.dialect.skip_rows)
        return [row for row in rows if row[0] not in skip]

    def on_sheet(self, title: str) -> "Document":
        own = [grid for grid in self.readings if plain(grid.sheet or "") == plain(title)]
        return replace(self, readings=own)

    def find(self, fits: Fits) -> Table | None:
        """The table of the first reading that ``fits``."""
        found = [grid for grid in self.readings if _split(self.kept(grid.rows), fits)]
        if self.text is None and len(found) > 1:
            raise InputError(
                f"both {found[0].description} and {found[1].description} have such data. Choose "
                "with --sheet; give it twice for a sheet of strengths and one of stresses."
            )
        if not found:
            return None
        grid = found[0]
        whole = self.text is None
        rows = grid.rows if whole else list(grids.text_rows(str(self.text), str(grid.delimiter)))
        table = _split(self.kept(rows), fits)
        assert table is not None
        table.delimiter = grid.delimiter
        table.description = grid.description + (
            "" if grid.delimiter in (None, "none") else f", {grid.delimiter}-separated"
        )
        _take_units(table, rows)
        table.check_rows()
        return table


def open_document(source: Source, sheets: Sequence[str], dialect: Dialect) -> Document:
    """Of a workbook, the named ``sheets``, or else all."""
    content, name = file_bytes(source), name_of(source)
    if grids.is_workbook(content, name):
        return Document(grids.sheets(content, name, sheets), None, dialect)
    text, encoding = decoded(content, name, dialect.encoding)
    if not text.strip():
        raise InputError("the file is empty.")
    present = [d for d in ("tab", "semicolon", "comma", "bar", "space") if DELIMITERS[d] in text]
    readings = [
        CellGrid(list(itertools.islice(grids.text_rows(text, d), 2 * HEAD)), encoding, d)
        for d in ([dialect.delimiter] if dialect.delimiter else [*present, "none"])
    ]
    return Document(readings, text, dialect)
