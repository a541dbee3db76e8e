"""A table's columns, by name or by number."""

import itertools
import re
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from jssr._errors import InputError, suggest
from jssr._files.cells import BATCH, Column, Packed, packed
from jssr._files.grids import HEAD, Row
from jssr._files.numbers import Content, is_number, plain, unit_in
from jssr._files.structure import TableOutline, are_units, is_rule

#: As many columns as an Excel sheet can have.
_MOST_COLUMNS = 2**14
#: The least rows in a batch, so that a very wide table is not packed in tiny strings.
_FEWEST_BATCH_ROWS = 64


def places_named(header: Sequence[Content], name: str) -> list[int]:
    """The indices at which a header has this name, perhaps with a unit after it."""
    wanted, *names = (re.sub(r" (?=[(\[])", "", plain(heading)) for heading in (name, *header))
    exact = [n for n, heading in enumerate(names) if heading == wanted]
    return exact or [n for n, heading in enumerate(names) if unit_in(heading)[0] == wanted != ""]


@dataclass(eq=False)
class DataTable:
    """A table's columns. ``used`` has the indices of those that have been read.

    ``header`` is empty for a table without one, whose columns go by their numbers.
    """

    outline: TableOutline
    header: list[Content]
    columns: list[Column]
    rows: np.ndarray
    units: list[str] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def description(self) -> str:
        grid = self.outline.grid
        cut = grid.delimiter not in (None, "none")
        return grid.description + f", {grid.delimiter}-separated" * cut

    def name(self, column: int) -> Content:
        return self.header[column] if self.header else ""

    def label(self, column: int) -> str:
        return self.columns[column].label

    def flag_for(self, column: int) -> str:
        """How a flag can name a column: by a plain name if it has one, or else by its number."""
        name = str(self.name(column))
        return name if name.isidentifier() and self.matches(name) == [column] else str(column + 1)

    def named(self, name: str) -> list[int]:
        lines = (self.header, *self.outline.other_names)
        return next(filter(None, (places_named(line, name) for line in lines)), [])

    def matches(self, name: str) -> list[int]:
        """The indices of the columns with this name, or else with this number, counted from 1."""
        is_place = name.isdecimal() and 0 < int(name) <= self.width
        return self.named(name) or ([int(name) - 1] if is_place else [])

    def column(self, name: str) -> int:
        """The one column with this name or number, which then counts as read."""
        indices = self.matches(name)
        if not indices:
            known = [str(self.name(n) or n + 1) for n in range(self.width)]
            raise InputError(f"there is no column {name!r}. {suggest(name, known)}")
        if len(indices) > 1:
            raise InputError(
                f"columns {' and '.join(str(n + 1) for n in indices)} are both named {name!r}. "
                "Rename one, or choose by number."
            )
        self.used.add(indices[0])
        return indices[0]

    def unused(self) -> list[int]:
        return [n for n in range(self.width) if n not in self.used]

    def has_numbers(self, column: int) -> bool:
        return any(map(is_number, self.columns[column].head()))

    def unit(self, column: int) -> str:
        """What the header or a row of units says of a column."""
        others = [line[column] for line in self.outline.other_names if column < len(line)]
        stated = (unit_in(name)[1] for name in (self.name(column), *others))
        return "".join(self.units[column : column + 1]) or next(filter(None, stated), "")


def _units_row(outline: TableOutline, skip: Collection[int]) -> tuple[int, list[str]]:
    """The number and the cells of a row of units under the header, or -1 and no cells.

    Words there are units if they look like units, or if the user skips their row.
    """
    if outline.header is not None and not outline.underlined:
        top = outline.lines[outline.header].row
        below = (line for line in itertools.islice(outline.grid.rows(), 2 * HEAD) if line[0] > top)
        row, cells = next(below, (0, []))
        are_words = not any(map(is_number, cells)) and not is_rule(cells)
        if are_words and (are_units(cells) or row in skip):
            return row, [(unit_in(cell)[1] or str(cell)).strip("-") for cell in cells]
    return -1, []


def _check_width(row: Row, named: int, delimiter: str | None) -> None:
    """Raise for a row that does not suit the header. Cells may stand apart, beside the table."""
    number, cells = row
    if len(cells) > _MOST_COLUMNS:
        raise InputError(f"row {number} has more than the limit of {_MOST_COLUMNS:,} cells.")
    if delimiter == "space" and len(cells) < named:
        raise InputError(
            f"row {number} has {len(cells)} of {named} cells, and spaces do not show which is "
            f"missing. Use commas or tabs, or leave it out with --skip-rows {number}."
        )
    if delimiter is not None and 0 < named < len(cells) and cells[named] != "":
        remedy = "Put numbers with commas in quotation marks" if delimiter == "comma" else "Name it"
        raise InputError(
            f"row {number} has {len(cells)} cells, but the header has {named}. {remedy}, or leave "
            f"it out with --skip-rows {number}."
        )


def _batches(rows: Iterator[Row], size: int) -> Iterator[list[Row]]:
    """The rows in lists of ``size``, without any ruled line that closes the table."""
    batch = list(itertools.islice(rows, size))
    while following := list(itertools.islice(rows, size)):
        yield batch
        batch = following
    if batch := batch[:-1] if batch and is_rule(batch[-1][1]) else batch:
        yield batch


def _table(
    outline: TableOutline, rows: Iterable[Row], skip: Collection[int], check: bool
) -> DataTable:
    """Pack the rows into columns. With ``check``, raise for a row that does not suit the header."""
    delimiter, (units_row, units) = outline.grid.delimiter, _units_row(outline, skip)
    named = outline.width if delimiter == "space" else len(outline.names)
    numbers, blanks = array("i"), list[Packed]()
    columns: list[list[Packed]] = [[] for _ in outline.names]
    size = max(BATCH // max(outline.width, 1), _FEWEST_BATCH_ROWS)
    for batch in _batches((row for row in rows if row[0] != units_row), size):
        for row in batch if check else ():
            if len(row[1]) != named:
                _check_width(row, named, delimiter)
        numbers.extend(number for number, _ in batch)
        packed_cells = list(
            map(packed, itertools.zip_longest(*(c for _, c in batch), fillvalue=""))
        )
        columns += [list(blanks) for _ in packed_cells[len(columns) :]]
        blanks.append("\0" * (len(batch) - 1))
        for column, cells in itertools.zip_longest(columns, packed_cells):
            column.append(blanks[-1] if cells is None else cells)
    names = [*outline.names, *[""] * (len(columns) - len(outline.names))]
    labels = [str(n) if name == "" else repr(name) for n, name in enumerate(names, 1)]
    row_numbers = np.frombuffer(numbers, np.intc)
    full_columns = [
        Column(label, row_numbers, batches) for label, batches in zip(labels, columns, strict=True)
    ]
    return DataTable(outline, names if outline.names else [], full_columns, row_numbers, units)


def preview(outline: TableOutline, skip: Collection[int]) -> DataTable:
    """The table's first rows, unchecked."""
    return _table(outline, ((line.row, line.cells) for line in outline.body), skip, check=False)


def whole_table(outline: TableOutline, skip: Collection[int]) -> DataTable:
    rows = (row for row in outline.grid.rows() if row[0] not in skip)
    return _table(outline, itertools.islice(rows, outline.start, None), skip, check=True)
