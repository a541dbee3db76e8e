"""From a table's columns to samples: values, and any censoring, counts, ranks and removals."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError, one_of
from jssr._files.document import Dialect
from jssr._files.grids import Row
from jssr._files.numbers import Cell, bound_in, decimal_mark, is_number, number
from jssr._files.tables import Table, plain
from jssr._samples.observed import Censored, Progressive, Ranked

#: What a column beside the values can say. It is found by this name, after the side's if need be.
ROLES = ("censored", "failed", "count", "rank", "set_size", "removed")
#: What a ``censored`` or ``failed`` cell can say of a unit.
STATES = ("failed", "right", "left")
YES_OR_NO = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(
    ("0", "false", "no", "n"), False
)
_WORDS = {
    **dict.fromkeys(("failed", "failure", "exact"), "failed"),
    **dict.fromkeys(("right", "censored", "suspended", "runout", "survived"), "right"),
    "left": "left",
}
_WORDS_BY_ROLE = {"censored": {"": "failed"}, "failed": {"f": "failed", "s": "right"}}
MOST_VALUES = 10**7


class Selection(NamedTuple):
    """One sample's cells, under ``"value"`` and any roles, and how many rows had no value."""

    cells: dict[str, list[Cell]]
    origin: str
    gaps: int
    bounds: list[str]  # what any sign before each value says
    column: int = 0


def selection_of(cells: dict[str, list[Cell]], origin: str, gaps: int) -> Selection:
    values, bounds = list(cells["value"]), [""] * len(cells["value"])
    for n, cell in enumerate(values):
        bound, rest = bound_in(cell.content)
        if bound and is_number(cell.content):
            values[n], bounds[n] = cell._replace(content=rest), bound
    return Selection(cells | {"value": values}, origin, gaps, bounds)


def select(
    table: Table,
    column: int,
    rows: Sequence[Row],
    prefixes: Sequence[str],
    dialect: Dialect,
    shared: bool = True,
) -> Selection:
    """One sample's cells. Without ``shared``, a role's column needs one of ``prefixes``."""
    columns, given = {"value": column}, dialect.columns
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
                    f"--skip-rows {cell.row}."
                )
            if has and cell.content == "" and role != "censored":
                raise InputError(
                    f"row {cell.row}, column {cell.column} is empty, though the row has a value. "
                    f"Fill it in, or leave the row out with --skip-rows {cell.row}."
                )
    last = max((n for n, has in enumerate(present) if has), default=-1)
    gaps = sum(
        not has and (n < last or cell.content != "")
        for n, (has, cell) in enumerate(zip(present, cells["value"], strict=True))
    )
    origin = f"column {table.label(column)}" + "".join(
        f", {role} from {table.label(n)}" for role, n in list(columns.items())[1:]
    )
    kept = {role: list(itertools.compress(own, present)) for role, own in cells.items()}
    return selection_of(kept, origin, gaps)._replace(column=column)


def check_given(given: Mapping[str, str], prefixes: Sequence[str]) -> None:
    for key in given:
        one_of(
            "kind of column",
            key,
            [*ROLES, *(f"{prefix}_{role}" for prefix in prefixes for role in ROLES)],
        )


def mark_for(selections: Sequence[Selection], table: Table, dialect: Dialect) -> str:
    numeric = (
        cell
        for own in selections
        for role, cells in own.cells.items()
        if role not in ("censored", "failed")
        for cell in cells
    )
    return decimal_mark(numeric, dialect.decimal, point_is_usual=table.delimiter != "semicolon")


def _state(cell: Cell, role: str, codes: Mapping[str, str]) -> str:
    word = plain(cell.content).removesuffix(".0")
    if state := codes.get(word) or _WORDS.get(word) or _WORDS_BY_ROLE[role].get(word):
        return state
    if word in YES_OR_NO:
        return "right" if YES_OR_NO[word] == (role == "censored") else "failed"
    raise InputError(
        f"{cell} does not say whether the unit {'is ' * (role == 'censored')}{role}. Use 1 or 0, "
        f'or yes or no; or say what it means with --code "{word}=failed", "=right" or "=left".'
    )


def _states(selection: Selection, role: str | None, codes: Mapping[str, str]) -> np.ndarray:
    """Each unit's state, from any column for it and any sign before its value."""
    if role is None:
        return np.array(selection.bounds)
    states = []
    for cell, bound in zip(selection.cells[role], selection.bounds, strict=True):
        state = _state(cell, role, codes)
        if bound not in ("", state) and cell.content != "":
            raise InputError(f"{cell} disagrees with the sign before the row's value. Correct one.")
        states.append(bound or state)
    return np.array(states)


def _whole(cells: list[Cell], mark: str, least: int) -> np.ndarray:
    values = np.array([number(cell.content, mark) for cell in cells], float)
    for n in np.flatnonzero(
        ~((values >= least) & (values <= MOST_VALUES) & (values == np.round(values)))
    ).tolist():
        raise InputError(f"{cells[n]} must be a whole number from {least} to {MOST_VALUES:,}.")
    return values.astype(int)


def sample_of(selection: Selection, mark: str, codes: Mapping[str, str]) -> tuple[Any, np.ndarray]:
    """The sample, and the file's row for each of its values."""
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
            "set_size; count goes with all but removed."
        )
    if kinds in (["rank"], ["removed"]) and any(selection.bounds):
        cell = next(itertools.compress(cells["value"], selection.bounds))
        raise InputError(f"{cell} is given as a bound, which does not go with {kinds[0]}.")
    rows = np.array([cell.row for cell in cells["value"]])
    if "removed" in cells:
        order = np.argsort(values, kind="stable")
        return Progressive(values[order], _whole(cells["removed"], mark, 0)[order]), rows[order]
    counts = _whole(cells["count"], mark, 0) if "count" in cells else np.ones(len(values), int)
    if counts.sum() > MOST_VALUES:
        raise InputError(
            f"{selection.origin} has {counts.sum():,} values; the limit is {MOST_VALUES:,}."
        )
    each = np.repeat(np.arange(len(values)), counts)
    if "rank" in cells:
        ranks, sizes = (_whole(cells[role], mark, 1)[each] for role in ("rank", "set_size"))
        return Ranked(values[each], ranks, sizes), rows[each]
    states = _states(selection, kinds[0] if kinds else None, codes)[each]
    masks = {side: states == side for side in ("right", "left") if np.any(states == side)}
    return Censored(values[each], **masks) if masks else values[each], rows[each]
