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

#: How many cells are unpacked at a time.
BATCH = 2**12
#: A batch of texts is one string, parted by a character that no text file holds.
Packed = str | tuple[Content, ...]
_ONES = str.maketrans("23456789", "1" * 8)
_BARE = {mark: re.compile(rf"[0-9eE+\-{mark}\0]*") for mark in MARKS}
_MOST_RANGES = 12


class Cell(NamedTuple):
    """An entry, with where it was found."""

    content: Content
    row: int
    column: str

    def __str__(self) -> str:
        where = f"row {self.row}" + f", column {self.column}" * bool(self.column)
        return f"{where}: {self.content!r:.60}"


def packed(cells: Sequence[Any]) -> Packed:
    try:
        return "\0".join(cells)
    except TypeError:
        return tuple(cells)


def _unpacked(batch: Packed) -> Sequence[Content]:
    return batch.split("\0") if isinstance(batch, str) else batch


def ranges(rows: Iterable[int] | np.ndarray) -> str:
    """Rows as ``--skip-rows`` takes them, such as ``2,25-27``; of very many, the first."""
    rows = np.unique(np.fromiter(itertools.islice(rows, 9_999), int))
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)[:_MOST_RANGES]
    return ",".join(
        f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs
    )


@dataclass(frozen=True, eq=False)
class Column:
    """``rows`` has each cell's row in the file. No batch is empty."""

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
        return self.cell(int(mask.argmax())) if mask.any() else None

    def head(self) -> list[Content]:
        return list(itertools.islice(self, 100))

    def _filled(self, arrays: Iterable[Any], dtype: Any) -> np.ndarray:
        result, start = np.empty(len(self), dtype), 0
        for array in arrays:
            result[start : start + len(array)] = array
            start += len(array)
        return result

    def map(self, function: Callable[[Content], Any], dtype: Any = bool) -> np.ndarray:
        """An array of ``function`` at each cell; repeated entries share a call."""

        def of(cells: Sequence[Content]) -> list[Any]:
            results = {content: function(content) for content in set(cells)}
            return list(map(results.__getitem__, cells))

        return self._filled(map(of, map(_unpacked, self.batches)), dtype)

    def where(self, mask: np.ndarray) -> "Column":
        if mask.all():
            return self
        batches, start = [], 0
        for cells in map(_unpacked, self.batches):
            if kept := list(itertools.compress(cells, mask[start : start + len(cells)].tolist())):
                batches.append(packed(kept))
            start += len(cells)
        return Column(self.label, self.rows[mask], batches)

    def words(self, most: int = 20) -> set[str]:
        """The distinct entries as ``plain`` gives them, or any more than ``most`` of them."""
        found: set[str] = set()
        for cells in map(_unpacked, self.batches):
            for content in dict.fromkeys(cells):
                found.add(plain(content))
                if len(found) > most:
                    return found
        return found

    def forms(self) -> Iterable[Cell]:
        """The first cell of each form, for checks to which ``1.25`` and ``7.38`` are alike."""
        return self._first_forms if len(self._first_forms) < BATCH else self._forms()

    @cached_property
    def _first_forms(self) -> list[Cell]:
        return list(itertools.islice(self._forms(), BATCH))

    def _forms(self) -> Iterator[Cell]:
        seen: set[str] = set()
        start = 0
        for batch in self.batches:
            if isinstance(batch, str):
                forms = batch.translate(_ONES).split("\0")
            else:
                forms = [c.translate(_ONES) if isinstance(c, str) else "1" for c in batch]
            if new := set(forms) - seen:
                seen = new if len(seen) > BATCH else seen | new
                firsts = dict(zip(reversed(forms), range(len(forms) - 1, -1, -1), strict=True))
                cells = _unpacked(batch)
                for n in sorted(firsts[form] for form in new):
                    yield Cell(cells[n], int(self.rows[start + n]), self.label)
            start += len(forms)

    def numbers(self, mark: str) -> np.ndarray:
        """Each cell's figure, or NaN if it has none."""

        def of(batch: Packed) -> Any:
            if isinstance(batch, str) and _BARE[mark].fullmatch(batch):
                try:
                    return np.array(batch.replace(mark, ".").split("\0"), float)
                except ValueError:
                    pass
            return np.array([number(entry(c).figure, mark) for c in _unpacked(batch)], float)

        return self._filled(map(of, self.batches), float)


def _not_a_number(column: Column, cell: Cell, given: str | None, measured: bool) -> InputError:
    def wrong(content: Content) -> bool:
        figure = entry(content).figure if measured else content
        return all(number(figure, mark) is None for mark in given or MARKS)

    under = f" with a decimal {MARKS[given]}" if given else ""
    text = str(cell.content)
    quotable = measured and re.fullmatch(r"[^\"$`\\\n]{1,20}", text)
    missing = f', mark it as no value with --missing="{text}",' if quotable else ""
    header = ""
    if cell.row > 1 and cell.row in column.rows[:-1][:3] and re.search(r"[^\W\d]{2}", text):
        header = f" If it is the header, give --skip-rows {ranges(range(1, cell.row))}."
    return InputError(
        f"{cell} is not a number{under}. Correct it{missing} or leave out such rows with "
        f"--skip-rows {ranges(column.rows[column.map(wrong)])}.{header}"
    )


def decimal_mark(
    measured: Sequence[Column], counts: Sequence[Column], given: str | None, point_is_usual: bool
) -> str:
    """The one mark under which every cell is a number, if the cells or the user settle it.

    Only ``measured`` cells may have bounds and units. With ``point_is_usual``, 1.234 alone is taken
    as a decimal; 1,234 alone never is, nor the reverse.
    """
    needs: dict[str, Cell] = {}
    ambiguous: dict[str, Cell] = {}
    for column in (*measured, *counts):
        for cell in column.forms():
            figure = entry(cell.content).figure if column in measured else cell.content
            values = {mark: number(figure, mark) for mark in given or MARKS}
            possible = [mark for mark, value in values.items() if value is not None]
            if not possible:
                raise _not_a_number(column, cell, given, column in measured)
            if len(possible) == 1:
                needs.setdefault(possible[0], cell)
            elif values["."] != values[","]:
                ambiguous.setdefault("," if "," in str(figure) else ".", cell)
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
