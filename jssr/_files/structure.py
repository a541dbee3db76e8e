"""Where a table begins, and which delimiter splits a text, from the shapes of the first rows.

Numbers, gaps, ruled lines and counts of cells choose the delimiter, never what a header says.
"""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from jssr._errors import InputError
from jssr._files.grids import HEAD, CellGrid, Row, tidy
from jssr._files.numbers import Content, entry, is_number, plain, size_of, unit_in

_RULE = re.compile(r"[+:| ]*[-=_*~`─═]{3}[-=_*~`─═+:|\s]*")
_NO_VALUE = re.compile(r"nan|n/?a|null|none|-?inf(inity)?|-+|\?+|#\S+|run.?out")
_MISTYPED_NUMBER = re.compile(r"[<>~=≥≤+-]*\s*[\d.,]+\S{0,3}")
#: A header may span this many lines. More would take in the titles above it.
_MOST_HEADER_LINES = 3
#: What a column that only numbers the rows is called.
IDENTIFIERS = ("", "#", "id", "no", "no.", "index", "sample", "specimen")
#: A number in a heading may be a value if it is within this factor of the range below it. A larger
#: factor refuses more true headers, and a smaller one misses more mistyped values.
_SIZE_FACTOR = 3
#: How many lines of data a doubtful line above them is compared with.
_COMPARED_LINES = 20


def is_rule(cells: Sequence[Content]) -> bool:
    """Whether the row is a ruled line, such as ``-----``."""
    return _RULE.fullmatch(" ".join(map(str, cells))) is not None


def are_units(cells: Sequence[Content]) -> bool:
    """Whether a row holds only units, and perhaps a dash for a column that has none."""
    return all(cell == "-" or unit_in(cell)[0] == "" for cell in cells)


def may_be_a_value(name: Content, below: Sequence[Content]) -> bool:
    """Whether what heads a column may be its first entry: a missing one, or a mistyped number."""
    text = unit_in(name)[0].casefold()
    if _NO_VALUE.fullmatch(text) or (_MISTYPED_NUMBER.fullmatch(text) and not entry(text).unit):
        return True
    if len(text.split()) > 2 or ":" in text:
        return all(map(is_number, text.split()))
    sizes = [abs(size) for size in map(size_of, below) if size]
    numbers_in_name = (
        float(word.replace(",", ".")) for word in re.findall(r"\b\d+(?:[.,]\d+)?", text)
    )
    return bool(sizes) and any(
        min(sizes) / _SIZE_FACTOR <= value <= _SIZE_FACTOR * max(sizes) for value in numbers_in_name
    )


class Line(NamedTuple):
    """A row, whose ``shape`` has a letter for each cell: n for a number, t for text, - for none."""

    row: int
    cells: list[Content]
    shape: str

    @property
    def is_text(self) -> bool:
        return "n" not in self.shape

    @property
    def is_words(self) -> bool:
        return self.is_text and not is_rule(self.cells)

    @property
    def is_labelled(self) -> bool:
        """Whether the first cell that is not empty is text."""
        return self.shape.lstrip("-").startswith("t")

    @property
    def is_punctuated(self) -> bool:
        return any(str(cell).endswith(tuple(":=,;|")) for cell in self.cells)

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return len(self.shape) - self.shape.count("-")

    @property
    def is_units(self) -> bool:
        return are_units(self.cells)


def _lines(rows: Sequence[Row]) -> list[Line]:
    """The rows with their shapes. ``10 mm`` is a name if no other row of numbers has a unit."""
    numbers = [[entry(cell) for cell in cells if is_number(cell)] for _, cells in rows]
    with_units = sum(any(parsed.unit for parsed in row) for row in numbers)
    units_count = with_units > 1 or with_units == sum(map(bool, numbers))

    def letter(cell: Content) -> str:
        if is_number(cell) and (units_count or not entry(cell).unit):
            return "n"
        return "t" if cell != "" else "-"

    return [Line(row, cells, "".join(map(letter, cells))) for row, cells in rows]


@dataclass(frozen=True, eq=False)
class TableOutline:
    """A grid's first ``lines``, with the indices of the ``header`` and of the body's ``start``."""

    grid: CellGrid
    lines: list[Line]
    start: int
    header: int | None = None
    #: The header's cells, and those of any other lines of a header that is underlined.
    names: list[Content] = field(default_factory=list)
    other_names: list[list[Content]] = field(default_factory=list)
    underlined: bool = False

    @property
    def body(self) -> list[Line]:
        return self.lines[self.start :]

    @cached_property
    def data(self) -> list[Line]:
        return list(itertools.compress(self.body, _like_data(self.grid, self.body)))

    @property
    def width(self) -> int:
        return len(self.names) or max((len(line.cells) for line in self.data), default=0)

    def under(self, header: int) -> "TableOutline":
        """The outline with that line as its header. The body starts after any ruled lines."""
        start = header + 1
        while start < len(self.lines) and is_rule(self.lines[start].cells):
            start += 1
        names = self.lines[header].cells
        if _has_row_names(self.grid, names, self.lines[start:]):
            names = ["", *names]
        return TableOutline(self.grid, self.lines, start, header, names)


def _like_data(grid: CellGrid, lines: Sequence[Line]) -> list[bool]:
    """Which lines are data, that is, hold numbers.

    Prose has spaces too, so lines that are split at spaces must also have the prevailing shape.
    """
    if grid.delimiter == "none":
        return [not (line.is_text or str(line.cells[0]).startswith(",")) for line in lines]
    if grid.delimiter != "space":
        return [not line.is_text for line in lines]
    shapes = ["" if line.is_text or line.is_punctuated else line.shape for line in lines]
    counts = Counter(filter(None, reversed(shapes)))
    data_shape = max(counts, key=lambda s: (counts[s] * s.count("n") / len(s), len(s)), default="")
    return [bool(shape) and shape == data_shape for shape in shapes]


def _has_row_names(grid: CellGrid, names: Sequence[Content], body: Sequence[Line]) -> bool:
    """Whether the first column names the rows and has no header, as R and pandas write tables."""
    if grid.delimiter is None or {len(line.cells) for line in body} != {len(names) + 1}:
        return False
    firsts = [str(line.cells[0]) for line in body]
    counted = any(firsts == [str(n + first) for n in range(len(body))] for first in (0, 1))
    counted &= not any(plain(name) in IDENTIFIERS for name in names[:1])
    written = [grid.lines.get(line.row, "") for line in body[:3]]
    quoted = all(text.startswith('"') and not text.endswith('"') for text in written)
    labelled = all(line.is_labelled for line in body) and grid.delimiter == "space"
    return len(set(firsts)) == len(firsts) and (
        quoted or (len(names) > 1 and (labelled or (counted and len(body) > 2)))
    )


def _is_preamble(lines: Sequence[Line], run: range, following: range) -> bool:
    """Whether a run of lines with numbers is a date or a list of settings above the table."""
    run_lines = [line for line in lines[run.start : run.stop] if not line.is_text]
    headers = [line for line in lines[run.stop : following.start] if line.is_words]
    above = next((line for line in reversed(lines[: run.start]) if not is_rule(line.cells)), None)
    headed = above is not None and above.is_text and above.filled >= max(run_lines[0].filled, 2)
    if headed and (len(run_lines) > 2 or any(above and above.cells == h.cells for h in headers)):
        return False
    first = lines[following.start]
    apart = first.row - run_lines[-1].row - 1
    if all(line.is_labelled for line in run_lines):
        return apart > 1 or all(line.shape != first.shape for line in run_lines)
    narrower = all(line.filled < min(first.filled, headers[-1].filled) for line in run_lines)
    return narrower or (len(run_lines) == 1 and apart > 3)


def _first_run(grid: CellGrid, lines: Sequence[Line]) -> int | None:
    """Where the data begin. Only a line of text parts one run of data from the next."""
    runs: list[range] = []
    for n in itertools.compress(itertools.count(), _like_data(grid, lines)):
        if runs and not any(line.is_words for line in lines[runs[-1].stop : n]):
            runs[-1] = range(runs[-1].start, n + 1)
        else:
            runs.append(range(n, n + 1))
    for run, following in itertools.pairwise(runs):
        if not _is_preamble(lines, run, following):
            return run.start
    return runs[-1].start if runs else None


def _labels_recur(line: Line, below: Sequence[Line]) -> bool:
    """Whether a line's texts are like those below them: the same, numbered, or single letters."""

    def form(cell: Content) -> str:
        return re.sub(r"^[A-Z]$", "A", re.sub(r"\d+", "1", str(cell)))

    return any(
        kind == lower_kind == "t" and form(cell) == form(lower_cell)
        for lower in below
        for kind, lower_kind, cell, lower_cell in zip(
            line.shape, lower.shape, line.cells, lower.cells, strict=False
        )
    )


def _is_an_entry(grid: CellGrid, line: Line, below: Sequence[Line]) -> bool:
    """Whether a line just above the data is one of its rows, though with a bad or missing value."""
    if is_rule(line.cells) or line.is_units:
        return False
    if grid.delimiter == "space" and len(line.cells) != len(below[0].cells):
        return "t" not in line.shape or _labels_recur(line, below)
    columns = [n for n, kind in enumerate(below[0].shape[: len(line.cells)]) if kind == "n"]
    single_column = [lower.cells[-1] for lower in below] if below[0].filled == 1 else []
    doubtful = [may_be_a_value(line.cells[n], single_column) for n in columns]
    return not line.is_text or _labels_recur(line, below) or (bool(doubtful) and all(doubtful))


def _spaced_names(grid: CellGrid, line: Line, width: int) -> list[Content] | None:
    """A line as ``width`` names, which may have single spaces in them, or follow ``Data:``."""
    text = re.sub(r"^(#+|\w+:)\s*", "", grid.lines.get(line.row, ""))
    for cells in () if '"' in text else (line.cells, re.split(r"\s{2,}|\t", text), text.split()):
        if len(cells) == width and not (cells is line.cells and text != grid.lines.get(line.row)):
            return [tidy(str(cell)) for cell in cells]
    return line.cells if len(line.cells) == width else None


def _header_lines(lines: Sequence[Line], start: int) -> tuple[list[int], bool]:
    """The indices of the lines that may be the header, upwards, and whether they are underlined."""
    last = start - 1
    while last >= 0 and is_rule(lines[last].cells):
        last -= 1
    indices = [last] if last >= 0 else []
    for n in range(last - 1, max(last - _MOST_HEADER_LINES, -1), -1):
        adjacent = lines[n].row + 1 == lines[n + 1].row or lines[n + 1].is_units
        if not (adjacent and lines[n].is_text) or is_rule(lines[n].cells):
            break
        indices.append(n)
    return indices, last < start - 1


def _headed(headless: TableOutline) -> TableOutline:
    """The outline with the header above its first entry, unless that is only a title."""
    grid, lines = headless.grid, headless.lines
    places, underlined = _header_lines(lines, headless.start)
    width = Counter(len(line.cells) for line in headless.data).most_common(1)[0][0]
    if len(places) > 1 and lines[places[0]].is_units and not underlined:
        places = places[1:]
    if grid.delimiter == "space" or underlined:
        split_lines = {
            n: _spaced_names(grid, lines[n], width) if grid.delimiter == "space" else lines[n].cells
            for n in places
        }
        names = {n: cells for n, cells in split_lines.items() if cells and len(cells) >= width}
        if names and underlined:
            n = next((n for n in names if not lines[n].is_units), min(names))
            others = [cells for m, cells in names.items() if m != n]
            return TableOutline(grid, lines, headless.start, n, names[n], others, underlined)
        if places and places[0] in names and not any(map(is_number, names[places[0]])):
            return replace(headless.under(places[0]), names=names[places[0]])
    if not places:
        return headless
    top = places[0]
    as_wide = [len({*lines[n].cells} - {""}) >= max(2, lines[top].filled) for n in places[1:]]
    # Words under a header must be refused, not taken for one; more such lines list settings.
    if grid.delimiter != "space" and width > 1 and as_wide in ([True], [True, False]):
        top = places[1] if len(lines[places[1]].cells) >= width or lines[top].filled > 1 else top
    with_header = headless.under(top)
    if grid.delimiter == "space":
        return with_header if with_header.width == width and lines[top].is_text else headless
    first = len(headless.data[0].shape.strip("-").partition("-")[0])  # not a block at the side
    return (
        headless
        if lines[top].filled == 1 and with_header.width < max(width, first)
        else with_header
    )


def outline(grid: CellGrid, skip: Collection[int]) -> TableOutline:
    """Find where a grid's data start, and any header, from its first rows."""
    kept = (row for row in grid.rows() if row[0] not in skip)
    lines = _lines(list(itertools.islice(kept, HEAD)))
    start = None if grid.headed else _first_run(grid, lines)
    if start is None:
        empty = TableOutline(grid, lines, len(lines))
        widest = max(range(len(lines)), key=lambda n: lines[n].filled, default=None)
        return empty if widest is None else empty.under(0 if grid.headed else widest)
    below = lines[start : start + _COMPARED_LINES]
    while start > 0 and _is_an_entry(grid, lines[start - 1], below):
        start -= 1
    first, rest = lines[start], lines[start + 1 : start + _COMPARED_LINES]
    # A first line with text that nothing below resembles is the header, whatever else it holds.
    is_unlike_rest = "t" in first.shape and bool(rest) and not _labels_recur(first, rest)
    headless = TableOutline(grid, lines, start)
    with_header = _headed(headless)
    if not is_unlike_rest or with_header.header is not None:
        return with_header
    is_title = len(first.cells) < len(rest[0].cells) and first.is_labelled and not rest[0].is_text
    return TableOutline(grid, lines, start + 1) if is_title else headless.under(start)


def _delimiter_score(
    candidate: TableOutline, most_rows: int, least_width: int
) -> tuple[bool, int, int]:
    """A sort key for how well a delimiter explains the text; greater is better.

    First comes whether the table is wide enough; then whether its data form a block that agrees
    with the header; last, how many digits end up in numbers.
    """
    data, delimiter = candidate.data, candidate.grid.delimiter
    widths = [len(line.cells) for line in data]
    is_block = 2 * len(data) > len(candidate.body) and 2 * len(data) >= most_rows
    if delimiter == "space":
        agrees = {len(line.cells) for line in candidate.body if not line.is_text} == {
            len(candidate.names)
        }
    else:
        fitting = sum(width <= len(candidate.names) for width in widths)
        agrees = 2 * fitting > len(widths) if len(candidate.names) > 1 else fitting == len(widths)
    agrees = agrees and not any(
        is_number(name) and not entry(name).unit for name in candidate.names
    )
    is_punctuation = delimiter not in ("space", "none") and max(widths, default=0) > 1
    numbers = (c for line in data for c in line.cells if is_number(c) and str(c)[-1] != ",")
    digits = sum(character.isdigit() for cell in numbers for character in str(cell))
    return (
        candidate.width >= least_width,
        is_block * (1 + agrees + (agrees and is_punctuation)),
        digits,
    )


def _divides(candidate: TableOutline) -> bool:
    """Whether the delimiter cuts the table at all. ``Strength, MPa`` is one column's name."""
    if candidate.grid.delimiter == "none" or any(len(line.cells) > 1 for line in candidate.data):
        return True
    if candidate.grid.delimiter == "space":
        return not candidate.data and len(candidate.names) > 1
    if candidate.data and candidate.grid.lines.get(candidate.data[0].row, "").endswith("|"):
        return True
    whole = candidate.header is not None and unit_in(
        candidate.grid.lines.get(candidate.lines[candidate.header].row, "")
    )
    return len(candidate.names) > 1 and not (whole and whole[0] == candidate.names[0])


def best_outlines(
    grids: Sequence[CellGrid], skip: Collection[int], least_width: int
) -> list[TableOutline]:
    """The outline under the delimiter that suits the rows best.

    The outline of the unsplit lines comes second if they are numbers too, as ``1 250`` and ``1,5``
    are.
    """
    outlines, errors = [], []
    for grid in grids:
        try:
            outlines.append(outline(grid, skip))
        except InputError as error:
            errors.append(error)
    outlines = list(filter(_divides, outlines)) or outlines
    if errors and not any(candidate.data for candidate in outlines):
        raise errors[0]
    tables = [
        candidate
        for candidate in outlines
        if candidate.names or not all(r.is_labelled for r in candidate.data)
    ]
    most_rows = max((len(candidate.data) for candidate in tables), default=0)
    scores = {
        candidate: _delimiter_score(candidate, most_rows, least_width) for candidate in outlines
    }
    best = max(outlines, key=scores.__getitem__)
    unsplit = outlines[-1]
    is_alternative = unsplit.grid.delimiter == "none" and len(unsplit.data) >= len(best.data)
    is_alternative &= bool(unsplit.names) or any(entry(line.cells[0]).unit for line in unsplit.data)
    return [best, unsplit] if is_alternative and best.data and unsplit is not best else [best]
