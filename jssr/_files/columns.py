"""From a table's columns to samples: values, and the columns that qualify them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jssr._errors import InputError, one_of
from jssr._files.cells import Column, decimal_mark, ranges
from jssr._files.document import Dialect
from jssr._files.numbers import Content, entry, number, plain
from jssr._files.tables import DataTable
from jssr._samples.observed import Censored, IntervalCensored, Progressive, Ranked

#: Columns that say something of each value. They are found by these names.
QUALIFYING = ("censored", "failed", "count", "rank", "set_size", "removed")
ENDS = ("lower", "upper")
#: Columns of measurements. Their names have other meanings too, so they need the side's.
MEASURED = (*ENDS, "entry", "runouts")
ROLES = (*QUALIFYING, *MEASURED)
#: The roles that one sample may have together.
_KINDS = (
    {"value", "censored", "count", "entry"},
    {"value", "failed", "count", "entry"},
    {"value", "runouts"},
    {"value", "removed"},
    {"value", "rank", "set_size", "count"},
    {"lower", "upper", "count"},
)
#: What a ``censored`` or ``failed`` cell can say of a unit.
STATES = ("failed", "right", "left")
_FAILED, _RIGHT, _LEFT = range(3)
YES_OR_NO = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(
    ("0", "false", "no", "n"), False
)
SURVIVED = re.compile(
    r"(did ?n[o']?t|not|no|never|without) (fail|br[eo]a?k|fractur|ruptur)\w*|"
    r"un(broken|failed)|run ?outs?|surviv(ed|or)|suspen(ded|sion)|censored|intact|"
    r"still (running|working)|dnf"
)
#: Text that may contradict the words of ``SURVIVED`` before it, as in "runout, broke later".
_THEN_FAILED = re.compile(r"^\w|fail|br[eo]a?k|fractur|ruptur|\b(no|not|left|false|0)\b|\?")
_WORDS = {
    "failed": "failed",
    "failure": "failed",
    "exact": "failed",
    "right": "right",
    "left": "left",
}
_LETTERS = {"f": "failed", "s": "right", "c": "right"}
NO_VALUE = ("", "na", "n/a")
#: Besides no value, what an open end of an interval is written as.
_OPEN = {"lower": ("-inf", "-infinity", "-∞", "*"), "upper": ("inf", "+inf", "infinity", "∞", "*")}
#: The largest sample that is read. It bounds the memory that a column of counts can ask for.
MOST_VALUES = 10**7


@dataclass(eq=False)
class Selection:
    """One sample's cells, under ``"value"`` or ``"lower"`` and ``"upper"``, and any other roles."""

    side: str
    cells: dict[str, Column]
    #: The row of the file that each value or interval is in.
    rows: np.ndarray
    origin: str
    #: How many cells had no value.
    gaps: int
    #: Each role's place in the table, and which of its rows were read.
    places: dict[str, int] = field(default_factory=dict)
    read: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    @property
    def measured(self) -> list[Column]:
        """The columns that hold measurements, and so may have units."""
        return [column for role, column in self.cells.items() if role in ("value", *MEASURED)]


def check_roles(columns: Mapping[str, str], prefixes: Sequence[str]) -> None:
    """Raise if a key of ``--column`` is not a role, with or without one of the prefixes."""
    known = [*ROLES, *(f"{prefix}_{role}" for prefix in prefixes for role in ROLES)]
    for key in columns:
        one_of("kind of column", key, known)


def role_names(
    table: DataTable, prefixes: Sequence[str], dialect: Dialect, bare: Sequence[str]
) -> dict[str, str]:
    """The name of a sample's column for each role. The last of ``prefixes`` is its side.

    A column is found by a header such as ``strength_count``; the ``bare`` roles need no prefix. A
    role that ``--column`` gives without a prefix applies to every sample if it is one of
    ``QUALIFYING``, and otherwise to the strength.
    """
    name_by_role, ignored = {}, dialect.ignored(table)
    for role in ROLES:
        keys = [*(f"{prefix}_{role}" for prefix in prefixes), *[role] * (role in bare)]
        default_names = keys[: None if role in QUALIFYING else len(prefixes)]
        if role in QUALIFYING or prefixes[-1] == "strength":
            keys.append(role)
        names = [dialect.columns[key] for key in keys if key in dialect.columns]
        names += [name for name in default_names if set(table.named(name)) - ignored]
        if names:
            name_by_role[role] = names[0]
    if not {"censored", "failed"} & name_by_role.keys():
        # Under this name 0 and 1 are used both ways round, but F and C are not.
        for prefix in [*prefixes, *[""] * ("censored" in bare)]:
            for n in {*table.named(f"{prefix} censor"), *table.named(f"{prefix} censoring")}:
                if n not in ignored and table.columns[n].words() - {""} in ({*"fc"}, {*"fs"}):
                    name_by_role["failed"] = table.flag_for(n)
    return name_by_role


def _all(count: int) -> np.ndarray:
    """A mask that is true everywhere, and takes no memory."""
    return np.broadcast_to(True, count)


def has_value(column: Column, dialect: Dialect, open_ends: Sequence[str] = ()) -> np.ndarray:
    """Which cells hold a value. ``open_ends`` are texts for infinity, which count as none."""
    texts = {*NO_VALUE, *open_ends, *map(str.casefold, dialect.missing)}
    numbers = {number(text, ".") for text in dialect.missing}
    numbers |= {float(text) for text in open_ends[:1]}
    forms = (str(cell.content).casefold() for cell in column.forms())
    if not dialect.missing and not open_ends and texts.isdisjoint(forms):
        return _all(len(column))
    return column.map(
        lambda c: c not in numbers if isinstance(c, float) else c.casefold() not in texts
    )


def _check_complete(
    cells: Mapping[str, Column], present: np.ndarray, shares_rows: bool, first: Column
) -> None:
    """Raise if a value lacks its qualifying cell, such as its count.

    With ``shares_rows``, also raise if a qualifying cell stands beside no value.
    """
    for role in (role for role in QUALIFYING if role in cells):
        column = cells[role]
        empty = column.map(lambda content: content == "")
        if shares_rows and not present.all():
            filled = column.map(lambda content: plain(content) not in NO_VALUE)
            stray = filled & ~present & first.map(lambda content: content == "")
            if cell := column.first(stray):
                raise InputError(
                    f"{cell} stands beside no value. Correct it, or leave out such rows with "
                    f"--skip-rows {ranges(column.rows[stray])}."
                )
        if role != "censored" and (cell := column.first(present & empty)):
            raise InputError(
                f"row {cell.row}, column {cell.column} is empty, though the row has a value. Fill "
                "it in, or leave out such rows with --skip-rows "
                f"{ranges(column.rows[present & empty])}."
            )


def select(
    table: DataTable,
    side: str,
    places: dict[str, int],
    dialect: Dialect,
    among: np.ndarray | None = None,
    shares_rows: bool = False,
) -> Selection:
    """One sample's cells, from ``among`` the rows. With ``shares_rows``, others stand beside it."""
    roles = [role for role in places if role != "value"]
    labels = [table.label(places[role]) for role in ("value", *ENDS) if role in places]
    origin = f"column {' to '.join(labels)}" + "".join(
        f", {role} from {table.label(places[role])}" for role in roles if role not in ENDS
    )
    if not any(places.keys() <= kind for kind in _KINDS) or any(
        len(pair & {*roles}) == 1 for pair in ({"rank", "set_size"}, {*ENDS})
    ):
        raise InputError(
            f"{origin}: a sample takes censored or failed, with count and entry; lower and upper, "
            "or rank and set_size, with count; removed; or runouts."
        )
    among = _all(len(table.rows)) if among is None else among
    cells = {role: table.columns[n].where(among) for role, n in places.items()}
    filled = {
        role: has_value(column, dialect, _OPEN.get(role, ()))
        for role, column in cells.items()
        if role not in QUALIFYING
    }
    present = filled["value"] if "value" in filled else filled["lower"] | filled["upper"]
    main_column = cells.get("value") or next(iter(cells.values()))
    _check_complete(cells, present, shares_rows, main_column)
    last = len(present) - int(present[::-1].argmax()) if present.any() else 0
    gaps = 0
    if not present.all():
        absent = ~(present | filled.get("runouts", False))
        gaps = int(absent[:last].sum() + (absent & main_column.map(lambda c: c != ""))[last:].sum())
    kept = {
        role: column.where(
            filled[role] & (present | (role == "runouts")) if role in filled else present
        )
        for role, column in cells.items()
    }
    read = among
    if not present.all():
        read = among.copy()
        read[among] = present
    rows = kept["value"].rows if "value" in kept else table.rows if read.all() else table.rows[read]
    return Selection(side, kept, rows, origin, gaps, places, read)


def mark_for(selections: Sequence[Selection], table: DataTable, dialect: Dialect) -> str:
    """The decimal mark of the samples. Files with semicolons often have decimal commas."""
    measured = [column for selection in selections for column in selection.measured]
    counts = [
        selection.cells[role]
        for selection in selections
        for role in QUALIFYING[2:]
        if role in selection.cells
    ]
    point_is_default = table.outline.grid.delimiter != "semicolon"
    return decimal_mark(measured, counts, dialect.decimal, point_is_default=point_is_default)


def _bounds(column: Column) -> np.ndarray | None:
    """Each cell's index in ``STATES`` by its sign, such as ``>``; ``None`` if none has one."""
    if not any(entry(cell.content).bound for cell in column.forms()):
        return None
    return column.map(lambda content: STATES.index(entry(content).bound or "failed"), np.int8)


def _states_in_column(column: Column, role: str, codes: Mapping[str, str]) -> np.ndarray:
    """Each unit's index in ``STATES``, from a ``censored`` or ``failed`` column.

    In a ``censored`` column F could mean false, so it is a failure only beside C or S.
    """
    has_letters = role == "failed" or column.words() - {""} in ({*"fc"}, {*"fs"})
    meanings = _WORDS | (_LETTERS if has_letters else {}) | {"": "failed"} | dict(codes)

    def state(content: Content) -> int:
        word = plain(content).removesuffix(".0")
        if word in meanings:
            return STATES.index(meanings[word])
        if word in YES_OR_NO:
            return _RIGHT if YES_OR_NO[word] == (role == "censored") else _FAILED
        survived = SURVIVED.match(word)
        return _RIGHT if survived and not _THEN_FAILED.search(word[survived.end() :]) else -1

    states = column.map(state, np.int8)
    if cell := column.first(states < 0):
        word = plain(cell.content).removesuffix(".0")
        raise InputError(
            f"{cell} does not say whether the unit {'is ' * (role == 'censored')}{role}. Use 1 or "
            f'0, or yes or no; or say what it means with --code="{word}=failed" or '
            f'--code="{word}=right" (or left).'
        )
    return states


def _states(cells: Mapping[str, Column], codes: Mapping[str, str]) -> np.ndarray | None:
    """Each unit's state, from any column for it and any sign before its value."""
    bounds = _bounds(cells["value"])
    for role in {"censored", "failed"} & cells.keys():
        states = _states_in_column(cells[role], role, codes)
        if bounds is None:
            return states
        signed, filled = bounds != _FAILED, cells[role].map(lambda content: content != "")
        if cell := cells[role].first(signed & filled & (bounds != states)):
            raise InputError(f"{cell} disagrees with the sign before the row's value. Correct one.")
        return np.where(signed, bounds, states)
    return bounds


def _whole_numbers(column: Column, mark: str, least: int) -> np.ndarray:
    """The column as whole numbers, none of which may be below ``least``."""
    values = column.numbers(mark)
    if cell := column.first(~((values >= least) & (values <= MOST_VALUES)) | (values % 1 != 0)):
        raise InputError(f"{cell} must be a whole number from {least} to {MOST_VALUES:,}.")
    return values.astype(np.int32)


def _numbers_at_rows(column: Column, rows: np.ndarray, mark: str, fill_value: float) -> np.ndarray:
    """A number for each of ``rows``: the column's, or ``fill_value`` where it has none."""
    if len(column) == len(rows):
        return column.numbers(mark)
    values = np.full(len(rows), fill_value)
    values[np.isin(rows, column.rows, kind="table")] = column.numbers(mark)
    return values


def _check_order(wrong: np.ndarray, rows: np.ndarray, fault: str) -> None:
    if wrong.any():
        raise InputError(
            f"row {rows[wrong][0]}: {fault}. Correct it, or leave out such rows with --skip-rows "
            f"{ranges(rows[wrong])}."
        )


def _check_no_bounds(cells: Mapping[str, Column]) -> None:
    """Raise for a cell such as ``>500`` in a role, or a kind of sample, that needs exact values."""
    exact = [role for role in ("rank", "removed") if role in cells]
    for role in (role for role in cells if role in MEASURED[:3] or (role == "value" and exact)):
        for cell in (cell for cell in cells[role].forms() if entry(cell.content).bound):
            raise InputError(
                f"{cell} is given as a bound, which does not go with {[*exact, role][0]}."
            )


def sample_of(selection: Selection, mark: str, codes: Mapping[str, str]) -> tuple[Any, np.ndarray]:
    """The sample, and the file's row for each of its values."""
    cells = selection.cells
    _check_no_bounds(cells)
    rows = selection.rows
    counts = _whole_numbers(cells["count"], mark, 0) if "count" in cells else None
    total = len(rows) + len(cells.get("runouts", ())) if counts is None else int(counts.sum())
    if total == 0:
        raise InputError(f"{selection.origin} has no values.")
    if total > MOST_VALUES:
        raise InputError(f"{selection.origin} has {total:,} values; the limit is {MOST_VALUES:,}.")

    def repeated(array: np.ndarray) -> np.ndarray:
        return array if counts is None else np.repeat(array, counts)

    if "lower" in cells:
        lower = _numbers_at_rows(cells["lower"], rows, mark, -np.inf)
        upper = _numbers_at_rows(cells["upper"], rows, mark, np.inf)
        _check_order(lower > upper, rows, "the lower end is above the upper")
        return IntervalCensored(repeated(lower), repeated(upper)), repeated(rows)
    values = cells["value"].numbers(mark)
    if "removed" in cells:
        order = np.argsort(values, kind="stable")
        return Progressive(values[order], _whole_numbers(cells["removed"], mark, 0)[order]), rows[
            order
        ]
    if "rank" in cells:
        ranks, sizes = (
            repeated(_whole_numbers(cells[role], mark, 1)) for role in ("rank", "set_size")
        )
        return Ranked(repeated(values), ranks, sizes), repeated(rows)
    states = _states(cells, codes)
    if runouts := cells.get("runouts"):
        states = np.zeros(len(rows), np.int8) if states is None else states
        states = np.append(states, np.full(len(runouts), _RIGHT, np.int8))
        values, rows = np.append(values, runouts.numbers(mark)), np.append(rows, runouts.rows)
    censoring = {} if states is None else {"right": states == _RIGHT, "left": states == _LEFT}
    options = {name: repeated(mask) for name, mask in censoring.items() if repeated(mask).any()}
    if entries := cells.get("entry"):
        ages = _numbers_at_rows(entries, rows, mark, -np.inf)
        _check_order(ages > values, rows, "the unit enters after its value")
        options["entry"] = repeated(ages)
    return Censored(repeated(values), **options) if options else repeated(values), repeated(rows)
