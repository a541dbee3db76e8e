"""``read``: strengths and stresses from files as people save them."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from jssr._errors import InputError, one_of, suggest
from jssr._files import columns as reading
from jssr._files.columns import Selection
from jssr._files.decoding import Source, name_of
from jssr._files.grids import DELIMITERS, Grid, text_rows
from jssr._files.numbers import MARKS, Cell, is_number
from jssr._files.tables import Dialect, Table, candidates, find_table, is_header, plain
from jssr._samples.observed import Censored

_SPOILT_NUMBER = re.compile(r"[<>~=≥≤+-]*\s*[\d.,]+\S{0,3}")
_IDENTIFIERS = ("", "#", "id", "no", "no.", "index", "sample", "specimen")

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Measurements:
    """Samples ready for ``fit``, and sentences that say what was read and what was passed over."""

    strength: Any
    stress: Any
    notes: tuple[str, ...]


@dataclass
class _Found:
    table: Table
    selections: list[Selection]
    remarks: tuple[str, ...] = ()


def _wide(
    table: Table, names: list[tuple[str, str]], given: Mapping[str, str], dialect: Dialect
) -> _Found:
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
    return _Found(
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
) -> _Found:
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
    return _Found(table, selections, (f"{count} rows of other groups",) if count else ())


def _both(
    readings: list[Grid],
    text: str | None,
    names: list[tuple[str, str]],
    group: str | None,
    value: str | None,
    given: Mapping[str, str],
    dialect: Dialect,
) -> _Found:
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


def _list(readings: list[Grid], text: str | None, dialect: Dialect, whole: bool) -> _Found | None:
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
        commas_divide = dialect.delimiter == "comma" or not all(map(is_number, words))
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
    return _Found(
        Table([], [], description=readings[0].description),
        [Selection({"value": kept}, "a list", len(listed) - len(kept))],
    )


def _has_column(name: str, table: Table) -> bool:
    return bool(table.matches(name)) and all(
        len(cells) <= table.width for _, cells in table.rows[:1]
    )


def _one(
    readings: list[Grid],
    text: str | None,
    side: str,
    name: str | None,
    given: Mapping[str, str],
    dialect: Dialect,
) -> _Found:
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


@contextlib.contextmanager
def _about(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        name = name_of(source)
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None


def _finish(
    source: Source, found: _Found, sides: list[str], dialect: Dialect
) -> tuple[list[Any], list[str]]:
    table = found.table
    left, mark = reading.unused(table, dialect), reading.mark_for(found.selections, table, dialect)
    samples = [reading.sample_of(selection, mark) for selection in found.selections]
    notes = [f"Read {name_of(source)} ({table.description}, decimal {MARKS[mark]})"]
    for side, sample, selection in zip(sides, samples, found.selections, strict=True):
        masks = (sample.left, sample.right) if isinstance(sample, Censored) else ()
        censored = sum(int(mask.sum()) for mask in masks if mask is not None)
        details = f", {censored} of them censored," * bool(censored)
        notes.append(
            f"{side}: {len(sample)} values{details} from {selection.origin}"
            + f"; {selection.gaps} cells without a value" * bool(selection.gaps)
        )
    passed = (
        [f"{table.skipped} title rows"] * bool(table.skipped)
        + [f"column {label}" for label in left]
        + [f"row {n}" for n in dialect.skip_rows]
    )
    if passed or found.remarks:
        notes.append(f"not read: {', '.join([*passed, *found.remarks])}")
    return samples, notes


def _option(what: str, given: str | None, by_name: Mapping[str, str]) -> str | None:
    """An option's name, whether it was given as that or as its symbol."""
    name = {symbol: name for name, symbol in by_name.items()}.get(given or "", given)
    if name is not None:
        one_of(what, name, by_name)
    return name


def _listed(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple) else [names]


def read(
    source: Source,
    stress_source: Source | None = None,
    *,
    strength: Names = None,
    stress: Names = None,
    group: str | None = None,
    value: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] = (),
    skip_rows: int | Sequence[int] = (),
    ignore: str | Sequence[str] = (),
) -> Measurements:
    """Read strengths and stresses from CSV, TSV, xlsx or a plain list of numbers.

    Nothing is dropped or guessed silently: what is ambiguous or not a number is an error that gives
    its row and column. Each option is the command-line flag of the same name.

    Args:
        source: A path, an open file, or ``"-"`` for standard input.
        stress_source: The stresses, if each side has its own file.
        strength: The name or number of its column, or its label in a long table; a list of them
            gives a list of samples. The default is ``"strength"``.
        stress: Likewise.
        group: The column of a long table that says which side a row belongs to.
        value: The column of values in a long table, or in a file with one side.
        columns: Which column holds ``censored``, ``failed``, ``count``, ``rank``, ``set_size`` or
            ``removed``, or one side's, as ``strength_censored``. Those names need no mention.
        sheet: Of a workbook.
        encoding: Such as ``"cp1251"``.
        delimiter: ``"comma"``, ``"semicolon"``, ``"tab"``, ``"bar"``, ``"space"`` or ``"none"``.
        decimal: ``"point"`` or ``"comma"``.
        missing: Texts that stand for no value, such as ``"NA"``.
        skip_rows: Numbers of rows to leave out, counted from 1.
        ignore: Columns to pass over although they look as if they matter.
    """
    marks = {name: mark for mark, name in MARKS.items()}
    dialect = Dialect(
        sheet,
        encoding,
        _option("delimiter", delimiter, {**DELIMITERS, "none": "none"}),
        marks.get(_option("decimal mark", decimal, marks) or ""),
        list(map(str, _listed(missing))),
        _listed(skip_rows),
        list(map(str, _listed(ignore))),
    )
    wanted, given = (
        {"strength": strength, "stress": stress},
        {key: str(name) for key, name in (columns or {}).items()},
    )
    names = [
        (side, side if name is None else str(name))
        for side, own in wanted.items()
        for name in _listed(own)
    ]
    reading.check_given(given, list(dict.fromkeys(part for pair in names for part in pair)))
    if stress_source is None:
        with _about(source):
            found = _both(*candidates(source, dialect), names, group, value, given, dialect)
            samples, notes = _finish(source, found, [side for side, _ in names], dialect)
    else:
        if len(names) > 2 or group is not None:
            raise InputError("With one file for each side, give one column of each and no group.")
        samples, notes = [], []
        for own, (side, name) in zip((source, stress_source), names, strict=True):
            with _about(own):
                found = _one(
                    *candidates(own, dialect),
                    side,
                    value if wanted[side] is None else name,
                    given,
                    dialect,
                )
                sample, note = _finish(own, found, [side], dialect)
            samples, notes = samples + sample, notes + note
    by_side = [
        [sample for (own, _), sample in zip(names, samples, strict=True) if own == side]
        for side in wanted
    ]
    first, second = (
        own if isinstance(given, list | tuple) else own[0]
        for own, given in zip(by_side, wanted.values(), strict=True)
    )
    return Measurements(first, second, tuple(notes))
