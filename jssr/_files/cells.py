"""A column of cells, packed so that it takes little more memory than its text."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._files.numbers import MARKS, Content, entry, number, plain

#: How many cells are unpacked at a time. More take more memory; fewer take more Python calls.
BATCH = 2**12
#: A batch of texts is one string, parted by a character that no text file holds.
Packed = str | tuple[Content, ...]
#: Gives a cell's form, in which every digit but 0 is a 1.
_ONES = str.maketrans("23456789", "1" * 8)
#: Matches a batch with no units, bounds or separators, which NumPy can convert in one call.
_BARE = {mark: re.compile(rf"[0-9eE+\-{mark}\0]*") for mark in MARKS}
#: A message lists at most this many runs of rows, so that it stays readable.
_MOST_RANGES = 12
#: A message's ranges cover at most this many rows; ``--skip-rows`` refuses a range of over 10,000.
_MOST_LISTED_ROWS = 9_999
#: How many cells a guess about a column looks at, so that its cost does not grow with the file.
_HEAD_CELLS = 100


class Cell(NamedTuple):
    """An entry, with where it was found."""

    content: Content
    row: int
    column: str

    def __str__(self) -> str:
        where = f"row {self.row}" + f", column {self.column}" * bool(self.column)
        return f"{where}: {self.content!r:.60}"


def packed(cells: Sequence[Any]) -> Packed:
    """The cells as one string if all are text, and otherwise as a tuple."""
    try:
        return "\0".join(cells)
    except TypeError:
        return tuple(cells)


def _unpacked(batch: Packed) -> Sequence[Content]:
    return batch.split("\0") if isinstance(batch, str) else batch


def ranges(rows: Iterable[int] | np.ndarray) -> str:
    """Row numbers as ``--skip-rows`` takes them, such as ``2,25-27``. A long list is cut short."""
    rows = np.unique(np.fromiter(itertools.islice(rows, _MOST_LISTED_ROWS), int))
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)[:_MOST_RANGES]
    return ",".join(
        f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs
    )


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells in batches, none of them empty. ``rows`` has each cell's row in the file."""

    label: str
    rows: np.ndarray
    batches: list[Packed]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Content]:
        return itertools.chain.from_iterable(map(_unpacked, self.batches))

    def cell(self, index: int) -> Cell:
        return Cell(next(itertools.islice(self, index, None)), int(self.rows[index]), self.label)

    def first(self, mask: np.ndarray) -> Cell | None:
        """The first cell at which the mask is true, if there is one."""
        return self.cell(int(mask.argmax())) if mask.any() else None

    def head(self) -> list[Content]:
        return list(itertools.islice(self, _HEAD_CELLS))

    def _filled(self, arrays: Iterable[Any], dtype: Any) -> np.ndarray:
        """The batches' arrays joined into one, without holding them all at once."""
        result, start = np.empty(len(self), dtype), 0
        for array in arrays:
            result[start : start + len(array)] = array
            start += len(array)
        return result

    def map(self, function: Callable[[Content], Any], dtype: Any = bool) -> np.ndarray:
        """An array of ``function`` at each cell; repeated entries share a call."""

        def map_batch(cells: Sequence[Content]) -> list[Any]:
            results = {content: function(content) for content in set(cells)}
            return list(map(results.__getitem__, cells))

        return self._filled(map(map_batch, map(_unpacked, self.batches)), dtype)

    def where(self, mask: np.ndarray) -> "Column":
        """The column with only the cells at which the mask is true."""
        if mask.all():
            return self
        batches, start = [], 0
        for cells in map(_unpacked, self.batches):
            if kept := list(itertools.compress(cells, mask[start : start + len(cells)].tolist())):
                batches.append(packed(kept))
            start += len(cells)
        return Column(self.label, self.rows[mask], batches)

    def words(self, most: int = 20) -> set[str]:
        """The distinct entries, normalised by ``plain``. It stops at more than ``most``."""
        distinct: set[str] = set()
        for cells in map(_unpacked, self.batches):
            for content in dict.fromkeys(cells):
                distinct.add(plain(content))
                if len(distinct) > most:
                    return distinct
        return distinct

    def forms(self) -> Iterable[Cell]:
        """The first cell of each form, for checks to which ``1.25`` and ``7.38`` are alike."""
        return self._first_forms if len(self._first_forms) < BATCH else self._forms()

    @cached_property
    def _first_forms(self) -> list[Cell]:
        return list(itertools.islice(self._forms(), BATCH))

    def _forms(self) -> Iterator[Cell]:
        known_forms: set[str] = set()
        start = 0
        for batch in self.batches:
            if isinstance(batch, str):
                forms = batch.translate(_ONES).split("\0")
            else:
                forms = [c.translate(_ONES) if isinstance(c, str) else "1" for c in batch]
            if new_forms := set(forms) - known_forms:
                known_forms = new_forms if len(known_forms) > BATCH else known_forms | new_forms
                first_index = dict(zip(reversed(forms), range(len(forms) - 1, -1, -1), strict=True))
                cells = _unpacked(batch)
                for n in sorted(first_index[form] for form in new_forms):
                    yield Cell(cells[n], int(self.rows[start + n]), self.label)
            start += len(forms)

    def numbers(self, mark: str) -> np.ndarray:
        """Each cell's figure, or NaN if it has none."""

        def parse_batch(batch: Packed) -> Any:
            if isinstance(batch, str) and _BARE[mark].fullmatch(batch):
                try:
                    return np.array(batch.replace(mark, ".").split("\0"), float)
                except ValueError:
                    pass
            return np.array([number(entry(c).figure, mark) for c in _unpacked(batch)], float)

        return self._filled(map(parse_batch, self.batches), float)


def _not_a_number(
    column: Column, cell: Cell, stated_mark: str | None, measured: bool
) -> InputError:
    """The error for a cell that is not a number, with the flags that would get past it."""

    def wrong(content: Content) -> bool:
        figure = entry(content).figure if measured else content
        return all(number(figure, mark) is None for mark in stated_mark or MARKS)

    mark_clause = f" with a decimal {MARKS[stated_mark]}" if stated_mark else ""
    text = str(cell.content)
    quotable = measured and re.fullmatch(r"[^\"$`\\\n]{1,20}", text)
    missing = f', mark it as no value with --missing="{text}",' if quotable else ""
    header = ""
    if cell.row > 1 and cell.row in column.rows[:-1][:3] and re.search(r"[^\W\d]{2}", text):
        header = f" If it is the header, give --skip-rows {ranges(range(1, cell.row))}."
    return InputError(
        f"{cell} is not a number{mark_clause}. Correct it{missing} or leave out such rows with "
        f"--skip-rows {ranges(column.rows[column.map(wrong)])}.{header}"
    )


def decimal_mark(
    measured: Sequence[Column],
    counts: Sequence[Column],
    stated_mark: str | None,
    point_is_default: bool,
) -> str:
    """The one mark under which every cell is a number, if the cells or the user settle it.

    Only ``measured`` cells may have bounds and units. A cell such as 1.234 is a number under
    either mark. If no other cell decides, it is read as a decimal where ``point_is_default`` holds,
    and is otherwise refused. 1,234 is always refused in that case.
    """
    required_by: dict[str, Cell] = {}
    ambiguous: dict[str, Cell] = {}
    for column in (*measured, *counts):
        for cell in column.forms():
            figure = entry(cell.content).figure if column in measured else cell.content
            values = {mark: number(figure, mark) for mark in stated_mark or MARKS}
            possible = [mark for mark, value in values.items() if value is not None]
            if not possible:
                raise _not_a_number(column, cell, stated_mark, column in measured)
            if len(possible) == 1:
                required_by.setdefault(possible[0], cell)
            elif values["."] != values[","]:
                ambiguous.setdefault("," if "," in str(figure) else ".", cell)
    if len(required_by) > 1:
        raise InputError(
            f"{required_by['.']} has a decimal point, but {required_by[',']} has a decimal "
            "comma. Correct one of them."
        )
    if required_by:
        return next(iter(required_by))
    if "," in ambiguous or (ambiguous and not point_is_default):
        cell = ambiguous.get(",") or ambiguous["."]
        raise InputError(
            f"{cell} may have a decimal mark or a thousands separator. Say which the file's "
            "decimal mark is with --decimal point or --decimal comma."
        )
    return "."
