"""An opened source, and the search for its table."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from jssr._errors import InputError
from jssr._files import workbooks
from jssr._files.decoding import Source, as_utf8, file_bytes, is_frame, name_of
from jssr._files.grids import Grid, frame_grid, text_grids
from jssr._files.numbers import plain
from jssr._files.structure import Outline, best_cuts, outline
from jssr._files.tables import Table, places_named, preview, whole_table


@dataclass(frozen=True)
class Dialect:
    """What the user has settled about a file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    skip_rows: Collection[int] = ()
    ignore: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)

    def ignored(self, table: Table) -> set[int]:
        return {n for name in self.ignore for n in table.matches(name)}


def _with_names(found: Outline, names: Sequence[str]) -> Outline:
    """The outline under a line that has these names, if its own header lacks them."""
    names = [name for name in names if not (name.isdecimal() and int(name) <= found.width)]
    headers = (found.names, *found.other_names)
    if found.grid.headed or all(any(places_named(h, name) for h in headers) for name in names):
        return found
    for n, line in enumerate(found.lines):
        if (
            n != found.header
            and "t" in line.shape
            and all(places_named(line.cells, name) for name in names)
        ):
            other = found.under(n)
            is_title = line.filled == 1 and any(len(d.cells) > other.width for d in other.data[:1])
            unlike = found.grid.delimiter == "space" and other.width != found.width
            is_prose = other.start < found.start and (found.underlined or unlike)
            if not (is_title or is_prose):
                return other
    return found


@dataclass(frozen=True)
class Document:
    """``grids`` has a workbook's sheets, a DataFrame, or ``text`` cut at each delimiter."""

    grids: list[Grid]
    text: bytes | None
    dialect: Dialect
    #: How many columns the options call for; ``1,5`` is then not one number.
    least_width: int = 1

    @cached_property
    def outlines(self) -> list[Outline]:
        if self.text is None:
            return [outline(grid, self.dialect.skip_rows) for grid in self.grids]
        found = best_cuts(self.grids, self.dialect.skip_rows, self.least_width)
        are_marks = found[0].grid.delimiter == "comma" and self.dialect.decimal == ","
        return found[-1:] if are_marks and self.least_width == 1 else found

    @property
    def has_spaces_in_numbers(self) -> bool:
        """Whether each line is one number as well as several."""
        return [own.grid.delimiter for own in self.outlines] == ["space", "none"]

    def on_sheet(self, title: str) -> "Document":
        return replace(self, grids=[g for g in self.grids if plain(g.sheet or "") == plain(title)])

    def find(self, names: Sequence[str], fits: Callable[[Table], object]) -> Table | None:
        """The table whose first rows ``fits`` accepts. ``names`` may tell which is its header."""
        skip = self.dialect.skip_rows
        named = (_with_names(own, names) for own in self.outlines)
        found = [own for own in named if fits(preview(own, skip))]
        if self.text is None and len(found) > 1:
            raise InputError(
                f"both sheet {found[0].grid.sheet!r} and sheet {found[1].grid.sheet!r} have such "
                "data. Choose with --sheet; give it twice for a sheet of strengths and one of "
                "stresses."
            )
        return whole_table(found[0], skip) if found else None


def open_document(source: Source, sheets: Sequence[str], dialect: Dialect) -> Document:
    """Of a workbook, the named ``sheets``, or else all."""
    if is_frame(source):
        return Document([frame_grid(source)], None, dialect)
    content, name = file_bytes(source), name_of(source)
    if workbooks.is_workbook(content):
        return Document(workbooks.sheets(content, name, sheets), None, dialect)
    text, encoding = as_utf8(content, name, dialect.encoding)
    return Document(text_grids(text, encoding, dialect.delimiter), text, dialect)
