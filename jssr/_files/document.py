"""An opened source, and the search for its table."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from jssr._errors import InputError
from jssr._files import workbooks
from jssr._files.decoding import Source, as_utf8, file_bytes, is_frame, name_of
from jssr._files.grids import CellGrid, frame_grid, text_grids
from jssr._files.numbers import plain
from jssr._files.structure import TableOutline, best_outlines, outline
from jssr._files.tables import DataTable, places_named, preview, whole_table


@dataclass(frozen=True)
class Dialect:
    """The user's options for reading a file. What is left unset is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    skip_rows: Collection[int] = ()
    ignore: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)

    def ignored(self, table: DataTable) -> set[int]:
        return {n for name in self.ignore for n in table.matches(name)}


def _with_names(detected: TableOutline, names: Sequence[str]) -> TableOutline:
    """The outline with a header that has these names: the detected one, or else another line.

    A line that seems to be a title or prose is not taken. If no line serves, nothing changes.
    """
    names = [name for name in names if not (name.isdecimal() and int(name) <= detected.width)]
    headers = (detected.names, *detected.other_names)
    if detected.grid.headed or all(any(places_named(h, name) for h in headers) for name in names):
        return detected
    for n, line in enumerate(detected.lines):
        if (
            n != detected.header
            and "t" in line.shape
            and all(places_named(line.cells, name) for name in names)
        ):
            candidate = detected.under(n)
            is_title = line.filled == 1 and any(
                len(d.cells) > candidate.width for d in candidate.data[:1]
            )
            unlike = detected.grid.delimiter == "space" and candidate.width != detected.width
            is_prose = candidate.start < detected.start and (detected.underlined or unlike)
            if not (is_title or is_prose):
                return candidate
    return detected


@dataclass(frozen=True)
class Document:
    """An opened source. ``grids`` has its sheets, its DataFrame, or ``text`` split in each way."""

    grids: list[CellGrid]
    text: bytes | None
    dialect: Dialect
    #: How many columns the options call for; ``1,5`` is then not one number.
    least_width: int = 1

    @cached_property
    def outlines(self) -> list[TableOutline]:
        """Where the table may be: an outline for each sheet, or for a text's best delimiters."""
        if self.text is None:
            return [outline(grid, self.dialect.skip_rows) for grid in self.grids]
        best = best_outlines(self.grids, self.dialect.skip_rows, self.least_width)
        commas_are_decimal = best[0].grid.delimiter == "comma" and self.dialect.decimal == ","
        return best[-1:] if commas_are_decimal and self.least_width == 1 else best

    @property
    def has_spaces_in_numbers(self) -> bool:
        """Whether the lines, like ``1 250``, can be read both as one number and as several."""
        return [candidate.grid.delimiter for candidate in self.outlines] == ["space", "none"]

    def on_sheet(self, title: str) -> "Document":
        return replace(self, grids=[g for g in self.grids if plain(g.sheet or "") == plain(title)])

    def find(
        self, names: Sequence[str], accepts: Callable[[DataTable], object]
    ) -> DataTable | None:
        """The table whose first rows pass ``accepts``. ``names`` may identify its header."""
        skip = self.dialect.skip_rows
        named = (_with_names(candidate, names) for candidate in self.outlines)
        accepted = [candidate for candidate in named if accepts(preview(candidate, skip))]
        if self.text is None and len(accepted) > 1:
            raise InputError(
                f"both sheet {accepted[0].grid.sheet!r} and sheet {accepted[1].grid.sheet!r} "
                "have such data. Choose with --sheet; give it twice for a sheet of strengths and "
                "one of stresses."
            )
        return whole_table(accepted[0], skip) if accepted else None


def open_document(source: Source, sheets: Sequence[str], dialect: Dialect) -> Document:
    """Open a DataFrame, a workbook or a text. Of a workbook, the named ``sheets``, or else all."""
    if is_frame(source):
        return Document([frame_grid(source)], None, dialect)
    content, name = file_bytes(source), name_of(source)
    if workbooks.is_workbook(content):
        return Document(workbooks.sheets(content, name, sheets), None, dialect)
    text, encoding = as_utf8(content, name, dialect.encoding)
    return Document(text_grids(text, encoding, dialect.delimiter), text, dialect)
