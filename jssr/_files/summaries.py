"""Rows that are not measurements: means, totals and notes under a table, and hidden rows."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jssr._errors import InputError
from jssr._files.cells import Column, ranges
from jssr._files.columns import Selection
from jssr._files.numbers import Content, plain
from jssr._files.tables import Table

_SUMMARY = re.compile(
    r"((grand |sub ?)?totals?|sum|mean|average|avg|median|(std?\.? ?|standard )dev(iation)?|sd|"
    r"min(imum)?|max(imum)?|summe|mittelwert)[:.]*"
)
_DIGIT = re.compile(r"\d")
#: How many of the last rows may be a footer, and how many rows make a pattern.
_FOOTER, _PATTERN = 6, 4
#: Unlabelled rows that match the statistics of those above stop the reading, or give a warning, if
#: measurements would do so by chance less often than this.
_STOPS, _WARNS = 1e-4, 0.02


def _first_gap(rows: np.ndarray, skipped: Collection[int]) -> int:
    """The position of the first row with an empty row above it, or else the number of rows."""
    for n in np.flatnonzero(np.diff(rows) > 1)[: len(skipped) + 1].tolist():
        if rows[n + 1] - 1 not in skipped:
            return n + 1
    return len(rows)


def _statistics_matched(column: Column, values: np.ndarray, at: int) -> list[tuple[str, float]]:
    """The statistics of the values before ``at`` that the rest equal, each with its chance."""
    above = values[:at]
    if not 2 <= at < len(values) <= at + _FOOTER or not np.isfinite(values).all():
        return []
    if not (spread := float(above.std(ddof=1))):
        return []
    statistics = {"mean": above.mean(), "sum": above.sum(), "standard deviation": spread}
    found = []
    for n, value in enumerate(values[at:].tolist(), at):
        step = 10.0 ** -len(np.format_float_positional(value).partition(".")[2])
        for name, statistic in statistics.items():
            if abs(value - statistic) <= step / 2 + 1e-12 * abs(statistic):
                outlying = abs(value - statistics["mean"]) > 5 * spread
                chance = min(step / spread, 1) / (100 if outlying else 1)
                found.append((f"{column.cell(n)} is the {name} of the values above", chance))
                break
    return found


class _Footer:
    """The last rows of a table, and the statistics of the rows above that they hold."""

    def __init__(self, selections: Sequence[Selection], mark: str) -> None:
        self.columns = [own.cells["value"] for own in selections if "value" in own.cells]
        self.mark = mark
        self.values = [column.numbers(mark) for column in self.columns]

    def matched(self, row: int, only: Column | None = None) -> list[tuple[str, float]]:
        """From this row of the file on."""
        return [
            match
            for column, values in zip(self.columns, self.values, strict=True)
            if only in (None, column)
            for match in _statistics_matched(column, values, int(column.rows.searchsorted(row)))
        ]


def _has_digit(content: Content) -> bool:
    return _DIGIT.search(str(content)) is not None


def _labelled(table: Table, place: int, gap: int, leads: bool) -> np.ndarray:
    """Which cells name a summary or, at the end of a column that ``leads``, break its pattern."""
    column = table.columns[place]
    found = np.zeros(len(column), bool)
    beside = table.name(place) == "" and bool(table.header) and not leads  # a block at the side
    if not beside and any(_SUMMARY.fullmatch(plain(cell.content)) for cell in column.forms()):
        found = column.map(lambda content: bool(_SUMMARY.fullmatch(plain(content))))
    end = max(len(column) - _FOOTER, _PATTERN)
    if leads and len(column) > end:
        digits, filled = column.map(_has_digit), column.map(lambda content: content != "")
        apart = (np.arange(end, len(column)) >= gap) & (gap >= end)
        if digits[:end].all():
            found[end:] |= ~digits[end:] & (filled[end:] | apart)
        if not filled[:end].any():
            found[end:] |= filled[end:] & apart
    return found


def _check_labels(
    table: Table, selections: Sequence[Selection], footer: _Footer, skipped: Collection[int]
) -> list[str]:
    warnings, gap = [], _first_gap(table.rows, skipped)
    for place in table.unused():
        column, flag = table.columns[place], table.flag_for(place)
        read = np.logical_or.reduce([own.read for own in selections])
        led = [own for own in selections if place < min(own.places.values())]
        marked = _labelled(table, place, gap, bool(led)) & read
        remedy = "Leave out such rows with --skip-rows {}, or read them with --ignore " + flag + "."
        if cell := column.first(marked):
            sign = "seems to mark" if cell.content else "is empty, which after a gap suggests"
            raise InputError(
                f"{cell} {sign} a summary or a note, not a measurement. "
                + remedy.format(ranges(table.rows[marked]))
            )
        if not led:
            continue
        filled = column.map(lambda content: content != "")
        count = int(filled.sum())
        nearest = min(led, key=lambda own: min(own.places.values()))
        unnamed = ~filled & nearest.read
        if 2 < count >= len(filled) - _FOOTER and filled[:count].all() and unnamed.any():
            row = int(table.rows[count])
            text = f"row {row} has nothing in column {column.label}, unlike the rows above"
            remedy = remedy.format(ranges(table.rows[~filled & read]))
            if matched := footer.matched(row):
                raise InputError(f"{text}, and {matched[0][0]}. {remedy}")
            warnings.append(f"{text}, so it may be a summary. {remedy}")
    return warnings


def _check_values(footer: _Footer, skipped: Collection[int], ignored: bool) -> list[str]:
    for column in footer.columns:
        rows = column.rows
        gap = _first_gap(rows, skipped)
        if max(len(rows) - _FOOTER, _PATTERN) <= gap < len(rows):
            for text, _ in footer.matched(int(rows[gap]), column):
                raise InputError(
                    f"{text.replace(' is the ', ' stands apart, and is the ')}. Leave out such "
                    f"rows with --skip-rows {ranges(rows[gap:])}; for a measurement, close the gap."
                )
    lasts = sorted({int(row) for own in footer.columns for row in own.rows[_PATTERN:][-3:]})[-3:]
    found = [(footer.matched(row), row) for row in lasts] if not ignored else []
    chances = [float(np.prod([chance for _, chance in own])) for own, _ in found]
    if min(chances, default=1) > _WARNS:
        return []
    matched, row = found[int(np.argmin(chances))]
    text = (
        f"{matched[0][0]}, so it may be a summary. Leave out such rows with --skip-rows "
        f"{ranges(lasts[lasts.index(row) :])}; if they are measurements, move them further up."
    )
    if min(chances) < _STOPS and len(matched) > 1:
        raise InputError(text)
    return [text]


def check_rows(
    table: Table,
    selections: Sequence[Selection],
    mark: str,
    skipped: Collection[int],
    ignored: Collection[int],
) -> list[str]:
    """Raise for rows that are not measurements, and warn of those that may not be."""
    footer = _Footer(selections, mark)
    warnings = _check_labels(table, selections, footer, skipped)
    # A column of labels that the user has dismissed vouches for the rows at its side.
    vouched = any(place < min(own.places.values()) for place in ignored for own in selections)
    warnings += _check_values(footer, skipped, vouched)
    if hidden := table.outline.grid.hidden:
        read = np.concatenate([column.rows for own in selections for column in own.measured])
        if len(both := np.intersect1d(read, hidden)):
            rows = ranges(both)
            warnings.append(
                f"{f'row {rows} is' if len(both) == 1 else f'rows {rows} are'} hidden in the "
                f"sheet, but read. Leave out hidden rows with --skip-rows {rows}."
            )
    return warnings
