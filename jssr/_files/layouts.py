"""Where the samples are in a file: in two columns, in a long table, or alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from jssr._errors import InputError, suggest
from jssr._files import columns as reading
from jssr._files.columns import Selection
from jssr._files.grids import Grid, text_rows
from jssr._files.numbers import Cell, is_number
from jssr._files.tables import Dialect, Table, find_table, is_header, plain

_SPOILT_NUMBER = re.compile(r"[<>~=≥≤+-]*\s*[\d.,]+\S{0,3}")
_IDENTIFIERS = ("", "#", "id", "no", "no.", "index", "sample", "specimen")


@dataclass
class Found:
    """A table, each sample's cells in it, and what else of it was passed over."""

    table: Table
    selections: list[Selection]
    remarks: tuple[str, ...] = ()


def _wide(
    table: Table, names: list[tuple[str, str]], given: Mapping[str, str], dialect: Dialect
) -> Found:
    places = [table.column(name) for _, name in names]
    if len(set(places)) < len(places):
        raise InputError(
            "the same column is given for two samples. Choose with --strength and --stress."
        )
    units = {
        unit
        for (_, name), n in zip(names, places, strict=True)
        if (unit := table.unit(n)) and plain(name) != plain(table.header[n])
    }
    if len(units) > 1:
        raise InputError(
            f"the columns are in different units, {' and '.join(sorted(units))}. Convert one; or, "
            f"if they are the same, name the columns in full."
        )
    each = zip(names, places, strict=True)
    return Found(
        table,
        [
            reading.select(table, n, table.rows, (name, side), given, dialect, len(names) == 1)
            for (side, name), n in each
        ],
    )


def _group_columns(table: Table, labels: set[str], group: str | None) -> list[int]:
    if group is not None or not table.header:
        return [] if group is None else table.matches(group)
    return [
        n for n in range(table.width) if labels & {plain(cell.content) for cell in table.cells(n)}
    ]


def _value_column(
    table: Table, value: str | None, given: Mapping[str, str], dialect: Dialect
) -> int:
    """The one named, or named ``value``, or else the only one with numbers and no other job."""
    if value is not None or table.matches("value"):
        return table.column(value or "value")
    taken = {
        n
        for name in (*reading.ROLES, *_IDENTIFIERS, *given.values(), *dialect.ignore)
        for n in table.matches(name)
    } | table.used
    numeric = [
        n
        for n in range(table.width)
        if n not in taken and any(is_number(c.content) for c in table.cells(n, table.rows[:100]))
    ]
    if len(numeric) != 1:
        raise InputError(
            f"it is not clear which column holds the values, of "
            f"{', '.join(map(table.label, range(table.width)))}. Name it with --value."
        )
    return table.column(str(numeric[0] + 1))


def _long(
    table: Table,
    names: list[tuple[str, str]],
    group: str | None,
    value: str | None,
    given: Mapping[str, str],
    dialect: Dialect,
) -> Found:
    labels = [plain(name) for _, name in names]
    by = table.column(group or str(_group_columns(table, set(labels), None)[0] + 1))
    column, keys = _value_column(table, value, given, dialect), table.cells(by)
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
            f"{cell} is neither {' nor '.join(labels)}. Correct it or use --skip-row {cell.row}; "
            f"--group reads just the named groups."
        )
    selections = []
    for (side, _), label in zip(names, labels, strict=True):
        own = reading.select(
            table,
            column,
            [row for row, key in zip(table.rows, keys, strict=True) if plain(key.content) == label],
            (side,),
            given,
            dialect,
        )
        selections.append(own._replace(origin=f"{own.origin} where {table.label(by)} is {label!r}"))
    count = sum(plain(key.content) not in labels for key in keys)
    return Found(table, selections, (f"{count} rows of other groups",) if count else ())


def both_sides(
    readings: list[Grid],
    text: str | None,
    names: list[tuple[str, str]],
    group: str | None,
    value: str | None,
    given: Mapping[str, str],
    dialect: Dialect,
) -> Found:
    if group is None and (
        table := find_table(
            readings, text, dialect, lambda t: all(t.matches(name) for _, name in names)
        )
    ):
        return _wide(table, names, given, dialect)
    labels = {plain(name) for _, name in names}

    def is_long(table: Table) -> bool:
        return bool(
            table.width > 1
            and table.first_numbers()
            and not labels & set(map(plain, table.header))
            and bool(_group_columns(table, labels, group))
        )

    if table := find_table(readings, text, dialect, is_long):
        return _long(table, names, group, value, given, dialect)
    firsts = (
        cells
        for grid in readings
        for _, cells in grid.rows[:20]
        if grid.delimiter != "space" and is_header(cells)
    )
    header = max(([str(cell) for cell in cells] for cells in firsts), key=len, default=[])
    wanted = next(
        (
            name
            for name in ([group] if group else [n for _, n in names])
            if not Table([*header], []).matches(name)
        ),
        names[0][1],
    )
    raise InputError(
        f"there is no column {wanted!r}, nor a column of groups with that label. "
        f"{suggest(wanted, header) + ' ' if header else ''}"
        "Give each side's column, by name or number, with --strength and --stress; or give two "
        "files."
    )


def _list(readings: list[Grid], text: str | None, dialect: Dialect, whole: bool) -> Found | None:
    """Numbers with no header, any number of them on a line."""
    rows = [
        row
        for row in (readings[0].rows if text is None else text_rows(text, "none"))
        if row[0] not in dialect.skip_rows
    ]
    lines = []
    for number, cells in rows:
        words = (
            cells
            if text is None
            else [
                w.strip(",")
                for w in re.split(r"[ \t;|]+", str(cells[0]).strip("[]"))
                if w.strip(",")
            ]
        )
        no_number = any("," in str(word) and not is_number(word) for word in words)
        commas_divide = dialect.delimiter == "comma" or (no_number and dialect.decimal != ",")
        lines.append(
            (
                number,
                [
                    p
                    for w in words
                    for p in (w.split(",") if commas_divide and isinstance(w, str) else [w])
                    if p != ""
                ],
            )
        )
    if not lines or not all(map(is_number, lines[0][1])) or (text is None and len(readings) > 1):
        return None
    for number, words in lines if not (whole or dialect.decimal or dialect.delimiter) else ():
        if any(isinstance(word, str) and "," in word for word in words):
            raise InputError(
                f"row {number}: a comma there may be a decimal mark, a thousands separator or a "
                f"divider. Say which with --decimal comma, --decimal point or --delimiter comma."
            )
    for number, words in lines if text is not None and not (whole or dialect.delimiter) else ():
        if len(words) > 1 and is_number(" ".join(map(str, words))):
            raise InputError(
                f"row {number} may be one number with spaces in it, or several. Say which with "
                f"--delimiter none or --delimiter space."
            )
    if len(lines) > 1 and {len(words) for _, words in lines} in ({2}, {3}) and not whole:
        raise InputError(
            "the numbers may be one list or the columns of a table. Choose a column by its "
            "number with --value, or read them all with --value all."
        )
    listed = [
        Cell(word, number, str(n)) for number, words in lines for n, word in enumerate(words, 1)
    ]
    kept = [cell for cell in listed if plain(cell.content) not in map(plain, dialect.missing)]
    return Found(
        Table([], [], description=readings[0].description),
        [Selection({"value": kept}, "a list", len(listed) - len(kept))],
    )


def _has_column(name: str, table: Table) -> bool:
    return bool(table.matches(name)) and all(
        len(cells) <= table.width for _, cells in table.rows[:1]
    )


def one_side(
    readings: list[Grid],
    text: str | None,
    side: str,
    name: str | None,
    given: Mapping[str, str],
    dialect: Dialect,
) -> Found:
    if (
        name in (None, "all")
        and dialect.delimiter != "none"
        and (found := _list(readings, text, dialect, name == "all"))
    ):
        return found
    for wanted in [side, "value"] if name is None else [name]:
        if table := find_table(readings, text, dialect, partial(_has_column, wanted)):
            return _wide(table, [(side, wanted)], given, dialect)

    def has_numbers(table: Table) -> bool:
        whole_lines = table.width == 1 and text is not None and dialect.delimiter is None
        divided = whole_lines and (not table.header or re.search("[,;\t]", str(table.header[0])))
        return 0 < len(table.first_numbers()) <= table.width and not divided

    # Whole lines come first, so that a lone column with decimal commas is not cut in two.
    ordered = sorted(
        (grid for grid in readings if grid.delimiter != "space"),
        key=lambda grid: grid.delimiter != "none",
    )
    table = find_table(ordered, text, dialect, has_numbers)
    if table is None:
        raise InputError(
            "no column of numbers was found. Give one under a header, or a plain list."
        )
    if name is None and len(table.header) == 1 and _SPOILT_NUMBER.fullmatch(str(table.header[0])):
        raise InputError(
            f"{table.label(0)} may be a header or a mistyped value. Correct it, or name it with "
            f"--value."
        )
    return _wide(
        table, [(side, str(_value_column(table, name, given, dialect) + 1))], given, dialect
    )
