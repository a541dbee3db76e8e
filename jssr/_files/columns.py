"""From a table's columns to samples: values, and any censoring, counts, ranks and removals."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError, one_of
from jssr._files.grids import Row
from jssr._files.numbers import Cell, decimal_mark, number
from jssr._files.tables import Dialect, Table, plain
from jssr._samples.observed import Censored, Progressive, Ranked

#: What a column beside the values can say. It is found by this name, after the side's if need be.
ROLES = ("censored", "failed", "count", "rank", "set_size", "removed")
#: Other names that suggest such a column, whose coding cannot be assumed.
_SUSPECT = {
    "status",
    "event",
    "events",
    "censor",
    "censoring",
    "cens",
    "suspended",
    "suspension",
    "runout",
    "counts",
    "freq",
    "frequency",
    "quantity",
    "qty",
    "ranks",
    "removals",
    "delta",
}
_YES, _NO = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
MOST_VALUES = 10**7


class Selection(NamedTuple):
    """One sample's cells, under ``"value"`` and any roles, and how many rows had no value."""

    cells: dict[str, list[Cell]]
    origin: str
    gaps: int


def select(
    table: Table,
    column: int,
    rows: Sequence[Row],
    prefixes: Sequence[str],
    given: Mapping[str, str],
    dialect: Dialect,
    shared: bool = True,
) -> Selection:
    """One sample's cells. Without ``shared``, a role's column needs one of ``prefixes``."""
    columns = {"value": column}
    for role in ROLES:
        names = [given[key] for key in (*(f"{p}_{role}" for p in prefixes), role) if key in given]
        usual = [*(f"{p} {role}" for p in prefixes), *([role] if shared else [])]
        names += [
            name
            for name in usual
            if table.matches(name) and plain(name) not in map(plain, dialect.ignore)
        ]
        if names:
            columns[role] = table.column(names[0])
    blank = {"", *map(str.casefold, dialect.missing)}
    blank_numbers = {number(text, ".") for text in dialect.missing}
    cells = {role: table.cells(n, rows) for role, n in columns.items()}
    present = [
        c.content not in blank_numbers
        if isinstance(c.content, float)
        else c.content.casefold() not in blank
        for c in cells["value"]
    ]
    for role in list(cells)[1:]:
        for value, cell, has in zip(cells["value"], cells[role], present, strict=True):
            if value.content == "" and cell.content != "" and not shared:
                raise InputError(
                    f"{cell} stands beside no value. Correct it, or leave the row out with "
                    f"--skip-row {cell.row}."
                )
            if has and cell.content == "" and role != "censored":
                raise InputError(
                    f"row {cell.row}, column {cell.column} is empty, but the value beside it "
                    f"needs a {role}."
                )
    last = max((n for n, has in enumerate(present) if has), default=-1)
    gaps = sum(
        not has and (n < last or cell.content != "")
        for n, (has, cell) in enumerate(zip(present, cells["value"], strict=True))
    )
    origin = f"column {table.label(column)}" + "".join(
        f", {role} from {table.label(n)}" for role, n in list(columns.items())[1:]
    )
    return Selection(
        {
            role: [c for c, has in zip(own, present, strict=True) if has]
            for role, own in cells.items()
        },
        origin,
        gaps,
    )


def check_given(given: Mapping[str, str], prefixes: Sequence[str]) -> None:
    for key in given:
        one_of(
            "kind of column",
            key,
            [*ROLES, *(f"{prefix}_{role}" for prefix in prefixes for role in ROLES)],
        )


def unused(table: Table, dialect: Dialect) -> list[str]:
    """The columns that were not read, provided that none seems to qualify the values."""
    for name in dialect.ignore:
        table.column(name)
    table.check_no_summary()
    left = [n for n in range(table.width) if n not in table.used]
    for n in left if table.header else ():
        if {*plain(table.header[n]).split(), plain(table.header[n]).replace(" ", "_")} & {
            *ROLES,
            *_SUSPECT,
        }:
            raise InputError(
                f"column {table.label(n)} seems to qualify the values, but it is not clear how. "
                f"Say so, as with --column "
                f"censored={n + 1}, strength_censored={n + 1} or failed={n + 1}, or pass over it "
                f"with --ignore {n + 1}."
            )
    return [table.label(n) for n in left]


def mark_for(selections: Sequence[Selection], table: Table, dialect: Dialect) -> str:
    numeric = (
        cell
        for own in selections
        for role, cells in own.cells.items()
        if role not in ("censored", "failed")
        for cell in cells
    )
    return decimal_mark(numeric, dialect.decimal, point_is_usual=table.delimiter != "semicolon")


def _state(cell: Cell, role: str) -> str:
    word = plain(cell.content)
    word = word.removesuffix(".0")
    if role == "censored" and word in ("left", "right", "", "exact"):
        return word
    if word in _YES | _NO:
        return "right" if (word in _YES) == (role == "censored") else ""
    raise InputError(
        f"{cell} does not say whether the unit is {role}. Use 1 or 0, yes or "
        f"no{', or left or right' * (role == 'censored')}."
    )


def _whole(cells: list[Cell], mark: str, least: int) -> np.ndarray:
    values = np.array([number(cell.content, mark) for cell in cells], float)
    for n in np.flatnonzero(
        ~((values >= least) & (values <= MOST_VALUES) & (values == np.round(values)))
    ).tolist():
        raise InputError(f"{cells[n]} must be a whole number from {least} to {MOST_VALUES:,}.")
    return values.astype(int)


def sample_of(selection: Selection, mark: str) -> Any:
    cells = selection.cells
    if not cells["value"]:
        raise InputError(f"{selection.origin} has no values.")
    values = np.array([number(cell.content, mark) for cell in cells["value"]])
    kinds = [role for role in ("censored", "failed", "rank", "removed") if role in cells]
    if (
        len(kinds) > 1
        or ("rank" in cells) != ("set_size" in cells)
        or {"count", "removed"} <= cells.keys()
    ):
        raise InputError(
            f"{selection.origin}: a sample takes censored, failed, removed, or both rank and "
            f"set_size; count goes with all but removed."
        )
    if "removed" in cells:
        order = np.argsort(values, kind="stable")
        return Progressive(values[order], _whole(cells["removed"], mark, 0)[order])
    counts = _whole(cells["count"], mark, 0) if "count" in cells else np.ones(len(values), int)
    if counts.sum() > MOST_VALUES:
        raise InputError(
            f"{selection.origin} has {counts.sum():,} values; the limit is {MOST_VALUES:,}."
        )
    if "rank" in cells:
        return Ranked(
            *(
                np.repeat(a, counts)
                for a in (
                    values,
                    _whole(cells["rank"], mark, 1),
                    _whole(cells["set_size"], mark, 1),
                )
            )
        )
    states = np.array([_state(cell, kinds[0]) for cell in cells[kinds[0]]] if kinds else [""])
    masks = {side: states == side for side in ("right", "left") if np.any(states == side)}
    return Censored(values, counts=counts, **masks) if masks else np.repeat(values, counts)
