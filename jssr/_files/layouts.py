"""Where the samples are in a file: in two columns, in a long table, or alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from jssr._errors import InputError, suggest
from jssr._files.columns import ROLES, Selection, select
from jssr._files.document import Dialect, Document
from jssr._files.lists import as_list
from jssr._files.numbers import is_number
from jssr._files.tables import Table, is_header, plain
from jssr._files.validation import header_is_a_value

_IDENTIFIERS = ("", "#", "id", "no", "no.", "index", "sample", "specimen")


class NoSuchColumn(InputError):
    """A file has neither a column nor a group for one of the samples."""


class Requested(NamedTuple):
    """A sample to be read: ``"strength"`` or ``"stress"``, and its column or group."""

    side: str
    name: str


@dataclass
class Located:
    """A table, each sample's cells in it, and what else of it was passed over."""

    table: Table
    selections: list[Selection]
    remarks: tuple[str, ...] = ()


def _wide(table: Table, wanted: Sequence[Requested], dialect: Dialect) -> Located:
    places = [table.column(own.name) for own in wanted]
    if len(set(places)) < len(places):
        raise InputError(
            "the same column is given for two samples. Choose with --strength and --stress."
        )
    for own, n in zip(wanted, places, strict=True):
        if own.name == str(n + 1) and header_is_a_value(table, n):
            raise InputError(
                f"row {table.header_row}: {table.label(n)} may be a header or a mistyped value. "
                f"Correct it, or give it as the column's name with --{own.side} or --value."
            )
    selections = [
        select(table, n, table.rows, (own.name, own.side), dialect, shared=len(wanted) == 1)
        for own, n in zip(wanted, places, strict=True)
    ]
    return Located(table, selections)


def _group_columns(table: Table, labels: set[str], group: str | None = None) -> list[int]:
    if group is not None or not table.header:
        return [] if group is None else table.matches(group)
    return [n for n in range(table.width) if labels & table.words(n)]


def _value_column(table: Table, value: str | None, dialect: Dialect) -> int:
    """The one named, or named ``value``, or else the only one with numbers and no other job."""
    if value is not None or table.matches("value"):
        return table.column(value or "value")
    others = (*ROLES, *_IDENTIFIERS, *dialect.columns.values(), *dialect.ignore)
    taken = {n for name in others for n in table.matches(name)} | table.used
    numeric = [
        n
        for n in range(table.width)
        if n not in taken and any(is_number(c.content) for c in table.cells(n, table.rows[:100]))
    ]
    if len(numeric) != 1:
        raise InputError(
            "it is not clear which column holds the values, of "
            f"{', '.join(map(table.label, range(table.width)))}. Name it with --value."
        )
    return table.column(str(numeric[0] + 1))


def _long(
    table: Table,
    wanted: Sequence[Requested],
    group: str | None,
    value: str | None,
    dialect: Dialect,
) -> Located:
    labels = [plain(own.name) for own in wanted]
    if len(set(labels)) < len(labels):
        raise InputError(
            "the same group is given for two samples. Choose with --strength and --stress."
        )
    by = table.column(group or str(_group_columns(table, set(labels))[0] + 1))
    column, keys = _value_column(table, value, dialect), table.cells(by)
    seen = {plain(cell.content): cell for cell in reversed(keys)}
    for label in labels:
        if label not in seen:
            raise InputError(
                f"column {table.label(by)} has no group {label!r}. Name the groups with "
                f"--strength and --stress. {suggest(label, list(seen)[:20])}"
            )
    others = [cell for label, cell in seen.items() if label not in labels]
    if others and (group is None or "" in seen):
        cell = seen.get("", others[-1])
        raise InputError(
            f"{cell} is neither {' nor '.join(labels)}. Correct it or use --skip-rows {cell.row}; "
            "--group reads just the named groups."
        )
    selections = []
    for (side, _), label in zip(wanted, labels, strict=True):
        rows = [r for r, key in zip(table.rows, keys, strict=True) if plain(key.content) == label]
        own = select(table, column, rows, (side,), dialect)
        selections.append(own._replace(origin=f"{own.origin} where {table.label(by)} is {label!r}"))
    count = sum(plain(key.content) not in labels for key in keys)
    return Located(table, selections, (f"{count} rows of other groups",) if count else ())


def _no_such_column(document: Document, names: Sequence[str]) -> NoSuchColumn:
    firsts = (
        cells
        for grid in document.readings
        for _, cells in grid.rows[:20]
        if grid.delimiter != "space" and is_header(cells)
    )
    header = max(([str(cell) for cell in cells] for cells in firsts), key=len, default=[])
    name = next((name for name in names if not Table([*header], []).matches(name)), names[0])
    return NoSuchColumn(
        f"there is no column {name!r}, nor a column of groups with that label. "
        f"{suggest(name, header) + ' ' if header else ''}"
        "Give each side's column, by name or number, with --strength and --stress; or give two "
        "files, or --sheet twice."
    )


def find_in_one_table(
    document: Document, wanted: Sequence[Requested], group: str | None, value: str | None
) -> Located:
    """Samples that are columns of one table, or groups of its rows."""
    names = [own.name for own in wanted]
    if group is None and (table := document.find(lambda t: all(map(t.matches, names)))):
        return _wide(table, wanted, document.dialect)
    labels = set(map(plain, names))

    def is_long(table: Table) -> bool:
        return bool(
            table.width > 1
            and table.first_numbers()
            and not labels & set(map(plain, table.header))
            and _group_columns(table, labels, group)
        )

    if table := document.find(is_long):
        return _long(table, wanted, group, value, document.dialect)
    raise _no_such_column(document, [group] if group else names)


def _has_column(name: str, table: Table) -> bool:
    """Whether a table's header has the name, and is not just a row of a long table's group."""
    if not table.matches(name) or any(len(cells) > table.width for _, cells in table.rows[:1]):
        return False
    return is_header(table.header) or any(map(is_number, table.words(table.matches(name)[0])))


def _check_not_cut(table: Table, document: Document) -> None:
    """Under a header such as ``Strength, MPa``, a decimal comma must not pass for a divider."""
    if table.delimiter != "comma" or table.width != 2 or document.dialect.delimiter:
        return
    lines = str(document.text).splitlines()
    if ", " in lines[table.header_row - 1] and all(
        re.fullmatch(r"\d+(,\d+)?", lines[number - 1].strip()) for number, _ in table.rows[:100]
    ):
        raise InputError(
            f"row {table.rows[0][0]}: the commas may be decimal marks or dividers. Say which with "
            "--delimiter none or --delimiter comma."
        )


def _lone_table(document: Document, side: str, name: str | None) -> tuple[Table, str]:
    """The table of a file with one sample, and the name or number of its column."""
    dialect = document.dialect
    # A header of several words above single values is one column's, not a space-separated table's.
    readings = [
        grid
        for grid in document.readings
        if grid.delimiter != "space"
        or dialect.delimiter
        or any(len(cells) > 1 and not is_header(cells) for _, cells in grid.rows[-1:])
    ]
    for wanted in [side, "value"] if name is None else [name]:
        if table := replace(document, readings=readings).find(partial(_has_column, wanted)):
            return table, wanted

    def has_numbers(table: Table) -> bool:
        whole_lines = table.width == 1 and document.text is not None and dialect.delimiter is None
        divided = whole_lines and (not table.header or re.search("[,;\t]", str(table.header[0])))
        return 0 < len(table.first_numbers()) <= table.width and not divided

    # Whole lines come first, so that a lone column with decimal commas is not cut in two.
    readings = sorted(
        (grid for grid in readings if grid.delimiter != "space"),
        key=lambda grid: grid.delimiter != "none",
    )
    find = replace(document, readings=readings).find
    table = find(lambda t: has_numbers(t) and not (t.width == 1 and header_is_a_value(t, 0)))
    table = table or find(has_numbers)
    if table is None:
        raise InputError(
            "no column of numbers was found. Give one under a header, or a plain list."
        )
    return table, str(_value_column(table, name, dialect) + 1)


def find_one_sample(document: Document, side: str, name: str | None) -> Located:
    """The sample of a file or a sheet that holds just one."""
    as_table = name not in (None, "all") or document.dialect.delimiter == "none"
    if not as_table and (listed := as_list(document, insist=name == "all")):
        return Located(listed[0], [listed[1]])
    table, column = _lone_table(document, side, name)
    _check_not_cut(table, document)
    for n in set(_group_columns(table, {"strength"})) & set(_group_columns(table, {"stress"})):
        raise InputError(
            f"column {table.label(n)} has rows of both sides. Give this file alone, or use --group."
        )
    return _wide(table, [Requested(side, column)], document.dialect)
