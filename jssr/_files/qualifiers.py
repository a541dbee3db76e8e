"""Checks of the columns that were not read, in case they change what the values mean.

A column that seems to, such as one of censoring flags, is an error. One that may be harmless, such
as a specimen's weight, is a warning.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._files.columns import NO_VALUE, QUALIFYING, SURVIVED, YES_OR_NO, Selection
from jssr._files.numbers import is_number, plain, size_of, words_of
from jssr._files.tables import DataTable

_STATUS = re.compile(r"\b(status|events?|cens(or|ored|oring)?|failed|delta)\b")
_RUNOUTS = re.compile(r"\b(run ?outs?|suspen(ded|sions?)|surviv(ed|ors?)|unbroken|unfailed)\b")
_COUNTS = re.compile(
    r"\b(counts?|freq(uency)?|quantity|qty)\b|^multiplicity$|^(number|no|num|n) (in state|of "
    r"(units|items|specimens|samples|parts|pieces|failures|observations|occurrences))$"
)
_PERHAPS_COUNTS = re.compile(r"n|num|number|weights?|wt|w|repeats|replicates|failures|anzahl")
_OF_A_DESIGN = re.compile(r"\b(ranks?|remov(ed|als))\b|^set size$")
_ENTRY = re.compile(
    r"(delayed |(age|time) (at|of) )?entry( time| age)?|(left )?truncat\w+( time| point)?"
)
_PERHAPS_ENTRY = re.compile(r"\b(entry|entered|proof load)\b|^start( time| age)?$")
_REMARKS = re.compile(r"(remark|comment|note|observation)s?|bemerkung(en)?")
_OUTCOME = re.compile(r"fail|fractur|broke|ruptur|surviv|run ?out|suspen|censor|intact")
_SURVIVAL = re.compile(rf"\b({SURVIVED.pattern})\b")
#: Words for the two ends of an interval, the surest first.
_END_WORDS = (
    ("lower", "upper"),
    ("from", "to"),
    ("left", "right"),
    ("low", "high"),
    ("lo", "hi"),
    ("min", "max"),
    ("start", "end"),
    ("start", "stop"),
)
_OF_AN_END = {"strength", "stress", "bound", "limit", "end", "time", "value", "interval", "load"}
#: With fewer rows than this, a column can look like status codes by chance.
_FEWEST_FOR_PATTERN = 4
#: A column with this many distinct entries is taken for free text, and not for status codes.
_TOO_MANY_CODES = 6


class _ColumnDiagnosis(NamedTuple):
    """What a column may hold, the roles that would read it, and whether it is an error."""

    holds: str
    roles: Sequence[str]
    stops: bool


@dataclass
class _UnreadColumn:
    """A column that was not read, beside the sample that it would qualify."""

    table: DataTable
    place: int
    sample: Selection
    read: np.ndarray
    mark: str

    @cached_property
    def name(self) -> str:
        return " ".join(words_of(self.table.name(self.place)))

    @cached_property
    def words(self) -> set[str]:
        return self.table.columns[self.place].words()

    @cached_property
    def numbers(self) -> np.ndarray:
        """The numbers in the column's first cells; empty if any of them holds other text."""
        cells = [c for c in self.table.columns[self.place].head() if plain(c) not in NO_VALUE]
        return np.array(list(map(size_of, cells)) if all(map(is_number, cells)) else [], float)

    @property
    def are_flags(self) -> bool:
        return self.words <= {*NO_VALUE, *"fsc", *YES_OR_NO}

    @property
    def are_counts(self) -> bool:
        return len(self.numbers) > 0 and not np.any((self.numbers % 1 != 0) | (self.numbers < 0))

    @property
    def is_running_number(self) -> bool:
        return len(self.numbers) > 1 and bool(np.all(np.diff(self.numbers) == 1))

    @property
    def state_roles(self) -> list[str]:
        return ["censored"] if "" in self.words else ["censored", "failed"]

    def beside_the_values(self) -> tuple[np.ndarray, np.ndarray]:
        """The column's numbers and the sample's values, in the rows that have both."""
        if not len(self.numbers) or "value" not in self.sample.cells:
            return np.zeros(0), np.zeros(0)
        numbers = self.table.columns[self.place].where(self.sample.read).numbers(self.mark)
        both = ~np.isnan(numbers)
        return numbers[both], self.sample.cells["value"].numbers(self.mark)[both]


def _runouts(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect a column whose header speaks of units that did not fail."""
    are_numbers = len(column.numbers) > 0 and not column.are_flags
    if are_numbers and (_RUNOUTS.search(column.name) or column.name == "right censored"):
        numbers, values = column.beside_the_values()
        if column.are_counts and len(numbers) and numbers.max() < values.min():
            yield _ColumnDiagnosis(
                "how many units did not fail, which need rows of their own", [], True
            )
        else:
            yield _ColumnDiagnosis("the values of units that did not fail", ["runouts"], True)
    elif _RUNOUTS.search(column.name) and column.words - {*NO_VALUE}:
        yield _ColumnDiagnosis("which units did not fail", ["censored"], True)


def _states(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect a column of failure status, by its header or by its few codes."""
    words = column.words
    coded = column.are_flags and ("c" not in words or "f" in words)
    if _STATUS.search(column.name):
        yield _ColumnDiagnosis("which units failed", column.state_roles, True)
    elif 1 < len(words) < _TOO_MANY_CODES and (coded or any(map(_OUTCOME.search, words))):
        is_pattern = len(column.table.rows) >= _FEWEST_FOR_PATTERN
        if is_pattern or not len(column.numbers):
            yield _ColumnDiagnosis("which units failed", column.state_roles, is_pattern)


def _remarks(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect remarks, or signs such as ``*``, that may mark units that did not fail."""
    cells = column.table.columns[column.place].where(column.read)
    for cell in cells.forms():
        if _SURVIVAL.search(plain(cell.content)):
            yield _ColumnDiagnosis(f"which units failed ({cell})", ["censored"], True)
            return
    texts = cells.words() - {*NO_VALUE}
    are_marks = texts <= {*"*+>x†"} and "" in column.words
    are_remarks = _REMARKS.fullmatch(column.name) and not len(column.numbers)
    if texts and len(column.words) > 1 and (are_marks or are_remarks):
        cell = next(
            candidate for candidate in cells.forms() if plain(candidate.content) not in NO_VALUE
        )
        yield _ColumnDiagnosis(f"which units failed ({cell})", ["censored"], False)


def _end_of_test(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect Type I censoring: one of two codes marks just the values tied at the maximum."""
    if len(column.words) == 2 and "value" in column.sample.cells:
        word, cells = min(column.words), column.table.columns[column.place]
        coded = cells.where(column.sample.read).map(lambda content: plain(content) == word)
        values = column.sample.cells["value"].numbers(column.mark)
        at_maximum = values == values.max(initial=-np.inf)
        if 1 < at_maximum.sum() < len(at_maximum) - 1 and (
            np.all(at_maximum == coded) or np.all(at_maximum != coded)
        ):
            yield _ColumnDiagnosis("which units outlasted the test", column.state_roles, False)


def _counts(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect a column of frequencies, or of a design's ranks or removals."""
    roles = ["count"] * column.are_counts
    if _COUNTS.search(column.name) and (column.are_counts or "of" not in column.name.split()):
        if column.words != {"1"}:
            yield _ColumnDiagnosis("how many units each row stands for", roles, True)
    elif _PERHAPS_COUNTS.fullmatch(column.name) and len(column.numbers):
        if column.words != {"1"} and not column.is_running_number:
            yield _ColumnDiagnosis("how many units each row stands for", roles, False)
    elif _OF_A_DESIGN.search(column.name):
        removed = ["removed"] * (column.are_counts and "remov" in column.name)
        yield _ColumnDiagnosis("the ranks or removals of a design", removed, True)


def _entries(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect left truncation: a column named like ages at entry, none of them above its value."""
    sure = _ENTRY.fullmatch(column.name)
    if (sure or _PERHAPS_ENTRY.search(column.name)) and not column.is_running_number:
        ages, values = column.beside_the_values()
        if ages.any() and np.all(ages <= values):
            rising = column.name == "entry" and column.are_counts and np.all(np.diff(ages) > 0)
            yield _ColumnDiagnosis(
                "the ages at which units entered", ["entry"], bool(sure and not rising)
            )


def _other_end(column: _UnreadColumn) -> Iterator[_ColumnDiagnosis]:
    """Detect a column that, with the values, gives the two ends of censoring intervals."""
    place = column.sample.places.get("value")
    words = set(column.name.split())
    value_words = set() if place is None else set(words_of(column.table.name(place)))
    candidates = (
        [("lower", True)] if words in ({"last", "inspected"}, {"last", "inspection"}) else []
    )
    for n, pair in enumerate(_END_WORDS):
        for role, end, other in (("lower", *pair), ("upper", *pair[::-1])):
            is_partner = other in value_words and words - {end} == value_words - {other}
            if end in words and (is_partner or (n == 0 and words - {end} <= value_words)):
                candidates.append((role, is_partner and n < 2 and words - {end} <= _OF_AN_END))
    for role, sure in candidates:
        ends, values = column.beside_the_values()
        in_order = np.all(ends <= values if role == "lower" else ends >= values)
        if in_order and np.any(ends != values) and (sure or np.ptp(ends) > 0):
            yield _ColumnDiagnosis(f"the {role} ends of intervals", [role], sure)


def _remedy(column: _UnreadColumn, roles: Sequence[str], prefixed: bool) -> str:
    """The flags that read or ignore the column. It offers only roles that suit the sample."""
    taken = column.sample.places.keys() - {"value"}
    flag, prefix = column.table.flag_for(column.place), f"{column.sample.side}_" * prefixed

    def goes_with(role: str, other: str) -> bool:
        pair = {role, other}
        return len(pair) == 2 and bool(
            (pair & {"count"} and not pair & {"removed", "runouts"})
            or (pair & {"entry"} and pair & set(QUALIFYING[:2]))
        )

    flags = [
        f"--column {prefix}{role}={flag}"
        for role in roles
        if all(goes_with(role, other) for other in taken)
    ]
    if not flags:
        return f"If it does not, pass over it with --ignore {flag}."
    return f"Read it with {' or '.join(flags)}, or pass over it with --ignore {flag}."


def check_unread(
    table: DataTable, selections: Sequence[Selection], mark: str, prefixed: bool
) -> list[str]:
    """Raise for a column that changes what the values mean, and warn of those that may.

    With ``prefixed``, the remedy says which side the column belongs to.
    """
    warnings = []
    for place in table.unused():
        read = np.logical_or.reduce([selection.read for selection in selections])
        words = words_of(table.name(place))
        sample = next(
            (selection for selection in selections if selection.side in words), selections[0]
        )
        column = _UnreadColumn(table, place, sample, read, mark)
        checks = (_other_end, _runouts, _remarks, _states, _end_of_test, _counts, _entries)
        findings = [finding for check in checks for finding in check(column)]
        for holds, roles, stops in sorted(findings, key=lambda finding: not finding.stops)[:1]:
            verb = "seems to qualify" if stops else "was not read, but may qualify"
            text = f"column {table.label(place)} {verb} the values: it may give {holds}. "
            text += _remedy(column, roles, prefixed)
            if stops:
                raise InputError(text)
            warnings.append(text)
    return warnings
