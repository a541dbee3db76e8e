"""Rows that are not measurements: a heading that is a number, summaries, notes, hidden rows."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jssr._errors import InputError
from jssr._files.cells import Column, ranges
from jssr._files.columns import Selection
from jssr._files.numbers import Content, entry, number, plain
from jssr._files.tables import DataTable

_SUMMARY = re.compile(
    r"((grand |sub ?)?totals?|sum|mean|average|avg|median|(std?\.? ?|standard )dev(iation)?|sd|"
    r"min(imum)?|max(imum)?|summe|mittelwert)[:.]*"
)
_DIGIT = re.compile(r"\d")
#: How many of the last rows may be a footer, and how many rows make a pattern.
_FOOTER_ROWS, _FEWEST_FOR_PATTERN = 6, 4
#: Unlabelled rows that match the statistics of those above stop the reading, or give a warning, if
#: measurements would do so by chance less often than this.
_ERROR_CHANCE, _WARNING_CHANCE = 1e-4, 0.02
_YEARS = range(1900, 2100)
#: The relative error that is allowed in a computed statistic, for floating-point rounding.
_ROUNDING = 1e-12
#: A value so many standard deviations from the mean, as a sum usually is, is taken to be so many
#: times less likely to match by chance. Both are rough.
_OUTLYING_SDS, _OUTLYING_ODDS = 5, 100
#: A first value may be a heading if it lies so many ranges beyond the rest. A year needs less,
#: being a likely heading. Smaller gaps would warn of more true extremes.
_YEAR_GAP, _HEADING_GAP = 1, 3


def _first_gap(rows: np.ndarray, skipped: Collection[int]) -> int:
    """The position of the first row with an empty row above it, or else the number of rows."""
    for n in np.flatnonzero(np.diff(rows) > 1)[: len(skipped) + 1].tolist():
        if rows[n + 1] - 1 not in skipped:
            return n + 1
    return len(rows)


class _ColumnEnd:
    """A column's last values, and the sum and sum of squares of those before them.

    The sums are taken about the first value, which limits cancellation in the variance.
    """

    def __init__(self, column: Column, mark: str) -> None:
        values = column.numbers(mark)
        self.column, self.start = column, max(len(values) - _FOOTER_ROWS, 0)
        self.origin = float(values[0]) if len(values) else 0.0
        self.last, before = values[self.start :].copy(), values[: self.start]
        with np.errstate(all="ignore"):
            before -= self.origin
            self.sum, self.squares = float(before.sum()), float(before @ before)

    def matched(self, row: int) -> list[tuple[str, float]]:
        """The values from ``row`` on that equal the mean, sum or standard deviation of those above.

        Each comes as a sentence, with the rough chance that a measurement would match as well: the
        unit of its last digit over the standard deviation.
        """
        count = int(self.column.rows.searchsorted(np.intc(row)))
        if count < max(self.start, 2):
            return []
        with np.errstate(all="ignore"):
            more = self.last[: count - self.start] - self.origin
            total, squares = self.sum + more.sum(), self.squares + more @ more
            sd = np.sqrt((squares - total**2 / count) / (count - 1))
        if not 0 < sd < np.inf:
            return []
        mean = self.origin + total / count
        statistics = {"mean": mean, "sum": mean * count, "standard deviation": sd}
        matches = []
        for n, value in enumerate(self.last[count - self.start :].tolist(), count):
            last_digit = 10.0 ** -len(np.format_float_positional(value).partition(".")[2])
            for name, statistic in statistics.items():
                if abs(value - statistic) <= last_digit / 2 + _ROUNDING * abs(statistic):
                    chance = min(last_digit / sd, 1) / (
                        _OUTLYING_ODDS if abs(value - mean) > _OUTLYING_SDS * sd else 1
                    )
                    cell = self.column.cell(n)
                    matches.append((f"{cell} is the {name} of the values above", float(chance)))
                    break
        return matches


def _matched(tails: Sequence[_ColumnEnd], row: int) -> list[tuple[str, float]]:
    return [match for tail in tails for match in tail.matched(row)]


def _has_digit(content: Content) -> bool:
    return _DIGIT.search(str(content)) is not None


def _labelled(table: DataTable, place: int, gap: int, leads: bool) -> np.ndarray:
    """Which cells name a summary, such as ``Total``, or break the pattern of the row labels.

    The pattern is checked only in the last rows of a column that ``leads``: one left of the values.
    """
    column = table.columns[place]
    marked = np.zeros(len(column), bool)
    beside = table.name(place) == "" and bool(table.header) and not leads  # a block at the side
    if not beside and any(_SUMMARY.fullmatch(plain(cell.content)) for cell in column.forms()):
        marked = column.map(lambda content: bool(_SUMMARY.fullmatch(plain(content))))
    end = max(len(column) - _FOOTER_ROWS, _FEWEST_FOR_PATTERN)
    if leads and len(column) > end:
        digits, filled = column.map(_has_digit), column.map(lambda content: content != "")
        apart = (np.arange(end, len(column)) >= gap) & (gap >= end)
        if digits[:end].all():
            marked[end:] |= ~digits[end:] & (filled[end:] | apart)
        if not filled[:end].any():
            marked[end:] |= filled[end:] & apart
    return marked


def _check_labels(
    table: DataTable,
    selections: Sequence[Selection],
    tails: Sequence[_ColumnEnd],
    skipped: Collection[int],
) -> list[str]:
    """Raise or warn for rows that an unread column marks as summaries, by a label or by none."""
    warnings, gap = [], _first_gap(table.rows, skipped)
    for place in table.unused():
        column, flag = table.columns[place], table.flag_for(place)
        read = np.logical_or.reduce([selection.read for selection in selections])
        to_the_right = [
            selection for selection in selections if place < min(selection.places.values())
        ]
        marked = _labelled(table, place, gap, bool(to_the_right)) & read
        remedy = "Leave out such rows with --skip-rows {}, or read them with --ignore " + flag + "."
        if cell := column.first(marked):
            sign = "seems to mark" if cell.content else "is empty, which after a gap suggests"
            raise InputError(
                f"{cell} {sign} a summary or a note, not a measurement. "
                + remedy.format(ranges(table.rows[marked]))
            )
        if not to_the_right:
            continue
        filled = column.map(lambda content: content != "")
        count = int(filled.sum())
        nearest = min(to_the_right, key=lambda selection: min(selection.places.values()))
        unnamed = ~filled & nearest.read
        if 2 < count >= len(filled) - _FOOTER_ROWS and filled[:count].all() and unnamed.any():
            row = int(table.rows[count])
            text = f"row {row} has nothing in column {column.label}, unlike the rows above"
            remedy = remedy.format(ranges(table.rows[~filled & read]))
            if matched := _matched(tails, row):
                raise InputError(f"{text}, and {matched[0][0]}. {remedy}")
            warnings.append(f"{text}, so it may be a summary. {remedy}")
    return warnings


def _check_values(
    tails: Sequence[_ColumnEnd], skipped: Collection[int], ignored: bool
) -> list[str]:
    """Raise or warn for last rows whose values equal statistics of the values above them."""
    for tail in tails:
        rows = tail.column.rows
        gap = _first_gap(rows, skipped)
        if max(len(rows) - _FOOTER_ROWS, _FEWEST_FOR_PATTERN) <= gap < len(rows):
            for text, _ in tail.matched(int(rows[gap])):
                raise InputError(
                    f"{text.replace(' is the ', ' stands apart, and is the ')}. Leave out such "
                    f"rows with --skip-rows {ranges(rows[gap:])}; for a measurement, close the gap."
                )
    last_rows = sorted(
        {int(row) for tail in tails for row in tail.column.rows[_FEWEST_FOR_PATTERN:][-3:]}
    )[-3:]
    candidates = [(_matched(tails, row), row) for row in last_rows] if not ignored else []
    chances = [float(np.prod([chance for _, chance in matches])) for matches, _ in candidates]
    if min(chances, default=1) > _WARNING_CHANCE:
        return []
    matched, row = candidates[int(np.argmin(chances))]
    text = (
        f"{matched[0][0]}, so it may be a summary. Leave out such rows with --skip-rows "
        f"{ranges(last_rows[last_rows.index(row) :])}; if they are measurements, move them "
        "further up."
    )
    if min(chances) < _ERROR_CHANCE and len(matched) > 1:
        raise InputError(text)
    return [text]


def _is_like_a_heading(column: Column, mark: str) -> bool:
    """Whether the first value is a whole number, alone in its row and far from those below."""
    values = np.array([number(entry(cell).figure, mark) for cell in column.head()], float)
    if (
        len(values) <= _FEWEST_FOR_PATTERN
        or not values[0].is_integer()
        or column.rows[0] == column.rows[1]
    ):
        return False
    is_year = int(values[0]) in _YEARS
    with np.errstate(all="ignore"):
        if not is_year and values[0] >= 0 and values[1:].min() > 0:
            values = np.log(values)  # a skewed sample has far values of its own
        low, high = values[1:].min(), values[1:].max()
        gap = max(low - values[0], values[0] - high)
        return bool(gap > (_YEAR_GAP if is_year else _HEADING_GAP) * (high - low) > 0)


def _check_first_row(table: DataTable, columns: Sequence[Column], mark: str) -> list[str]:
    """Warn if a table with no header starts with what may be a heading, such as a year."""
    for column in () if table.header else columns:
        if _is_like_a_heading(column, mark) and column.rows[0] == table.rows[0]:
            return [
                f"{column.cell(0)} is far from the values below, so it may be a heading. Leave it "
                f"out with --skip-rows {column.rows[0]}; if it is a measurement, put a header "
                "above it."
            ]
    return []


def check_rows(
    table: DataTable,
    selections: Sequence[Selection],
    mark: str,
    skipped: Collection[int],
    ignored: Collection[int],
) -> list[str]:
    """Raise for rows that are not measurements, and warn of those that may not be."""
    tails = [
        _ColumnEnd(selection.cells["value"], mark)
        for selection in selections
        if "value" in selection.cells
    ]
    warnings = _check_first_row(table, [tail.column for tail in tails], mark)
    warnings += _check_labels(table, selections, tails, skipped)
    # A column of labels that the user has dismissed vouches for the rows at its side.
    vouched = any(
        place < min(selection.places.values()) for place in ignored for selection in selections
    )
    warnings += _check_values(tails, skipped, vouched)
    if hidden := table.outline.grid.hidden:
        read = np.concatenate(
            [column.rows for selection in selections for column in selection.measured]
        )
        if len(hidden_but_read := np.intersect1d(read, hidden)):
            rows = ranges(hidden_but_read)
            warnings.append(
                f"{f'row {rows} is' if len(hidden_but_read) == 1 else f'rows {rows} are'} hidden "
                f"in the sheet, but read. Leave out hidden rows with --skip-rows {rows}."
            )
    return warnings
