"""Where the samples are in a table: in columns side by side, in groups of rows, or alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError, suggest
from jssr._files.cells import Column, ranges
from jssr._files.columns import ENDS, QUALIFYING, ROLES, Selection, role_names, select
from jssr._files.document import Dialect, Document
from jssr._files.lists import as_list
from jssr._files.numbers import entry, is_number, plain, size_of, words_of
from jssr._files.structure import IDENTIFIERS, may_be_a_value
from jssr._files.tables import DataTable, preview

SIDES = ("strength", "stress")
#: A header with one of these words names something other than a side's values.
_NOT_THE_VALUES = re.compile(
    rf"{'|'.join(ROLES)}|id|no|number|index|class|grade|type|units?|rate|ratio|factor|log|ln|"
    r"mean|average|sd|std|error|censor\w*|status|runout"
)
#: Counting distinct labels stops beyond this many, which bounds the work on a long column.
_MOST_LABELS = 999


class NoSuchColumn(InputError):
    """A file has neither a column nor a group for one of the samples."""


class Requested(NamedTuple):
    """A sample to be read: ``"strength"`` or ``"stress"``, and its column or group."""

    side: str
    name: str


@dataclass
class Located:
    """A table, each sample's cells in it, and the notes and warnings from finding them."""

    table: DataTable
    selections: list[Selection]
    passed_over: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_long: bool = False


def _mentions(table: DataTable, side: str) -> list[int]:
    """Columns of numbers whose headers have a side as one word, as in ``Tensile strength``."""
    return [
        n
        for n, words in enumerate(map(words_of, table.header))
        if set(words) & set(SIDES) == {side}
        and not any(map(_NOT_THE_VALUES.fullmatch, words))
        and table.has_numbers(n)
    ]


def _ends(table: DataTable, sample: Requested, dialect: Dialect, alone: bool) -> dict[str, str]:
    """The names of the columns for a sample's two interval ends; empty if either is absent."""
    bare = ENDS if alone else ()
    names = role_names(table, (sample.name, sample.side), dialect, bare)
    ends = {end: names.get(end, end if alone else "") for end in ENDS}
    return ends if all(name and table.matches(name) for name in ends.values()) else {}


def _places(
    table: DataTable,
    value: int | None,
    prefixes: Sequence[str],
    dialect: Dialect,
    bare: Sequence[str],
) -> dict[str, int]:
    """The index of a sample's column for each role.

    If only one end of an interval has a column, the ``value`` column is the other end.
    """
    names = role_names(table, prefixes, dialect, bare)
    if value is None:
        names = {end: end for end in ENDS} | names
    elif not any(key.endswith(ENDS) for key in dialect.columns):
        names = {role: name for role, name in names.items() if role not in ENDS}
    places = {role: table.column(name) for role, name in names.items()}
    if value is None or set(ENDS) <= places.keys():
        return places
    table.used.add(value)
    if "lower" in places or "upper" in places:
        return dict.fromkeys(ENDS, value) | places
    return {"value": value} | places


def _check_header(table: DataTable, column: int, side: str) -> None:
    """Raise if what heads the column may be a mistyped first value."""
    name, outline = table.name(column), table.outline
    if outline.header is None or outline.underlined or outline.grid.headed:
        return
    if may_be_a_value(name, table.columns[column].head()):
        row, text = outline.lines[outline.header].row, plain(name)
        raise InputError(
            f"row {row}: {table.label(column)} may be a header or a mistyped value. Correct it, "
            f'put a header above it, or give it as the name of the column with --{side}="{text}".'
        )


def _wide(table: DataTable, wanted: Sequence[Requested], dialect: Dialect) -> Located:
    """Select the samples of a wide table, in which each has its own column."""
    selections, alone = [], len(wanted) == 1
    for sample in wanted:
        value: int | None = None
        if table.matches(sample.name):
            value = table.matches(sample.name)[0]
            if len(table.matches(sample.name)) > 1:
                raise InputError(
                    f"two columns are both named {sample.name!r}. Choose one by its number, as "
                    f"with --{sample.side} {value + 1}."
                )
            if not table.named(sample.name):
                _check_header(table, value, sample.side)
        elif not _ends(table, sample, dialect, alone):
            value = _mentions(table, sample.name)[0]
        stated_roles = [role for role, name in dialect.columns.items() if table.named(name)]
        bare = [*QUALIFYING, *stated_roles, *ENDS * (value is None)] if alone else []
        places = _places(table, value, (sample.name, sample.side), dialect, bare)
        selections.append(select(table, sample.side, places, dialect, shares_rows=not alone))
    main_columns = [
        selection.places.get("value", selection.places.get("lower")) for selection in selections
    ]
    if len(set(main_columns)) < len(main_columns):
        raise InputError(
            "the same column is given for two samples. Choose with --strength and --stress."
        )
    return Located(table, selections)


def _columns_with_labels(table: DataTable, names: Sequence[str]) -> list[int]:
    """The columns with a cell that is one of ``names``, apart from names that number a column."""
    labels = {plain(name) for name in names if not (name.isdecimal() and table.matches(name))}

    def has_label(n: int) -> bool:
        if all(map(is_number, table.columns[n].head())) and not any(map(is_number, labels)):
            return False
        return bool(table.columns[n].map(lambda content: plain(content) in labels).any())

    return list(filter(has_label, range(table.width)))


def _candidates(table: DataTable, dialect: Dialect) -> list[int]:
    """The columns that may hold the values: those with numbers and no other role."""
    other_names = (*QUALIFYING, *IDENTIFIERS, *dialect.columns.values(), *dialect.ignore)
    taken = {n for name in other_names for n in table.matches(name)} | table.used
    numeric = [n for n in range(table.width) if table.has_numbers(n)]
    return [n for n in numeric if n not in taken] or (numeric if table.width == 1 else [])


def _distinct_steps(column: Column) -> int:
    """How many different steps there are between its first numbers: few for a code or an index."""
    sizes = [size for size in map(size_of, column.head()) if size is not None]
    return len(set(np.diff(sizes).tolist()))


def _value_column(table: DataTable, dialect: Dialect, flag: str) -> int:
    """The one column that can hold the values. If it is unclear, the error suggests ``flag``."""
    numeric = _candidates(table, dialect)
    # A column such as "10 mm, 20 mm" names the groups, unless there is nothing else.
    unitless = [n for n in numeric if not any(entry(c).unit for c in table.columns[n].head())]
    numeric = unitless or numeric
    if len(numeric) != 1:
        shown = numeric or [n for n in range(table.width) if table.has_numbers(n)]
        likeliest = max(shown, key=lambda n: _distinct_steps(table.columns[n]), default=None)
        example = "" if likeliest is None else f", as with {flag} {table.flag_for(likeliest)}"
        raise InputError(
            "it is not clear which column holds the values, of "
            f"{', '.join(map(table.label, range(table.width)))}. Name it{example}."
        )
    return numeric[0]


def _groups(table: DataTable, group_column: int, labels: Sequence[str]) -> tuple[np.ndarray, bool]:
    """Each row's index in ``labels``, and whether labels were carried down into empty cells.

    The index is -1 for another label and -2 for none. If each label is written just once, as merged
    cells are, it holds until the next.
    """
    codes = {"": -2} | {label: n for n, label in enumerate(labels)}
    column = table.columns[group_column]
    groups = column.map(lambda content: codes.get(plain(content), -1), np.int16)
    written = groups != -2
    if written.all() or len(column.where(written).words(_MOST_LABELS)) < written.sum():
        return groups, False
    starts = np.union1d(0, np.flatnonzero(written))
    return np.repeat(groups[starts], np.diff(starts, append=len(groups))), True


def _long(
    table: DataTable,
    wanted: Sequence[Requested],
    group: str | None,
    value: str | None,
    dialect: Dialect,
    optional: str | None,
) -> Located:
    """Select the samples of a long table, in which a column of labels gives each row's group."""
    labels = [plain(sample.name) for sample in wanted]
    if len(set(labels)) < len(labels):
        raise InputError(
            "the same group is given for two samples. Choose with --strength and --stress."
        )
    group_column = table.column(group) if group else _columns_with_labels(table, labels)[0]
    table.used.add(group_column)
    column: int | None = None
    if value is not None or table.matches("value"):
        column = table.column(value or "value")
    elif not _ends(table, wanted[0], dialect, alone=True):
        column = _value_column(table, dialect, "--value")
    keys, (groups, filled) = table.columns[group_column], _groups(table, group_column, labels)
    for n, label in enumerate(labels):
        if not (groups == n).any() and wanted[n].side != optional:
            raise InputError(
                f"column {keys.label} has no group {label!r}. Name the groups with --strength and "
                f"--stress. {suggest(label, sorted(keys.words() - {''}))}"
            )
    if cell := keys.first(groups == -2):
        raise InputError(
            f"row {cell.row}, column {keys.label} is empty, so the row is in no group. Fill it in, "
            f"or leave out such rows with --skip-rows {ranges(table.rows[groups == -2])}."
        )
    if group is None and (cell := keys.first(groups == -1)):
        raise InputError(
            f"{cell} is neither {' nor '.join(labels)}. Correct it, leave out such rows with "
            f"--skip-rows {ranges(table.rows[groups == -1])}, or read just the named groups with "
            f"--group {table.flag_for(group_column)}."
        )
    located = Located(table, [], is_long=True)
    for n, (side, _) in enumerate(wanted):
        if not (groups == n).any():
            continue
        places = _places(table, column, (side,), dialect, ROLES)
        selection = select(table, side, places, dialect, groups == n)
        selection.origin += f" where {keys.label} is {labels[n]!r}"
        located.selections.append(selection)
    if other_rows := int((groups == -1).sum()):
        located.passed_over.append(f"{other_rows} rows of other groups")
    if filled:
        located.notes.append(f"each label in column {keys.label} holds until the next")
    return located


def _no_such_column(
    document: Document, wanted: Sequence[Requested], group: str | None
) -> NoSuchColumn:
    """The error for a sample that was not found, with the remedy that suits the file."""
    tables = (preview(outline, document.dialect.skip_rows) for outline in document.outlines)
    table = max(tables, key=lambda candidate: candidate.width, default=None)
    header = [str(name) for name in table.header if name != ""] if table else []
    lacking = [sample for sample in wanted if not (table and table.matches(sample.name))] or wanted
    name = group or lacking[0].name
    if table is not None and table.width == 1 and len(document.grids) == 1 + bool(document.text):
        remedy = "The file has one column: give the other side's file too, or read one side alone."
    elif document.text is None and len(document.grids) > 1:
        remedy = "Name the columns with --strength and --stress, or give --sheet twice."
    else:
        remedy = (
            "Give each side's column, by name or number, with --strength and --stress; give a "
            "file for each side; or read one side alone."
        )
    return NoSuchColumn(
        f"there is no column {name!r}{', nor a column of groups with that label' * (not group)}. "
        f"{suggest(name, header) + ' ' if header else ''}{remedy}"
    )


def find_in_one_table(
    document: Document,
    wanted: Sequence[Requested],
    group: str | None,
    value: str | None,
    optional: str | None,
) -> Located:
    """Find samples that are columns of one table, or groups of its rows.

    Exact headers are tried first, then group labels, then headers with the side as one of their
    words. The last is not tried when only the ``optional`` side lacks an exact header.
    """
    names, dialect = [sample.name for sample in wanted], document.dialect
    document = replace(document, least_width=1 + (len(wanted) > 1 or group is not None))

    def is_there(table: DataTable, sample: Requested) -> bool:
        places = table.matches(sample.name)
        others = (table.matches(other.name) for other in wanted if other.side != sample.side)
        if sample.side == optional and places in others:  # a breaking stress is a strength
            places = []
        return bool(places or _ends(table, sample, dialect, len(wanted) == 1))

    def is_long(table: DataTable) -> bool:
        group_columns = table.matches(group) if group else _columns_with_labels(table, names)
        return bool(group_columns) and any(
            table.has_numbers(n) for n in range(table.width) if n != group_columns[0]
        )

    def has_longer_headers(table: DataTable) -> bool:
        unmatched = [sample for sample in wanted if not is_there(table, sample)]
        all_mentioned = all(
            sample.name in SIDES and len(_mentions(table, sample.name)) == 1 for sample in unmatched
        )
        return all_mentioned and any(sample.side != optional for sample in unmatched)

    if not group and (table := document.find(names, lambda t: all(is_there(t, w) for w in wanted))):
        return _wide(table, wanted, dialect)
    if table := document.find([name for name in (group, value) if name], is_long):
        return _long(table, wanted, group, value, dialect, optional)
    if not group and (table := document.find([], has_longer_headers)):
        return _wide(table, wanted, dialect)
    raise _no_such_column(document, wanted, group)


def _check_delimiter(table: DataTable, document: Document) -> list[str]:
    """Where the lines suit two delimiters alike, raise if nothing favours one, and else warn."""
    outline, delimiter = table.outline, table.outline.grid.delimiter
    if document.text is None or document.dialect.delimiter or not outline.data:
        return []
    lines = [outline.grid.lines.get(line.row, "") for line in outline.data]
    above = outline.grid.lines.get(outline.lines[max(outline.start - 1, 0)].row, "")
    row, all_numbers = outline.data[0].row, all(map(is_number, lines))
    if delimiter == "space" and not table.header and outline.data[0].is_labelled:
        if all("," in line for line in lines):
            raise InputError(
                f"row {row} may be divided by commas or by spaces. Say which with --delimiter "
                "comma or --delimiter space."
            )
    elif delimiter == "comma" and table.width == 2 and all_numbers and "," in "".join(lines):
        message = (
            f"row {row}: the commas may be decimal marks or dividers. Say which with --delimiter "
            "none or --delimiter comma."
        )
        if table.header and ", " in above and not any("." in line for line in lines):
            raise InputError(message)
        return [message] * (outline.start > 0 and not table.header)
    elif all_numbers:
        return [
            f"each line from row {row} may be one number with {name}s in it, or several. Say which "
            f"with --delimiter none or --delimiter {name}."
            for name, pattern in {"space": r"\d \d", "comma": r"^[\d,]*,\d+,\d+$"}.items()
            if any(re.search(pattern, line) for line in lines)
        ]
    return []


def _lone_table(document: Document, side: str, name: str | None) -> tuple[DataTable, str]:
    """The table of a file with one sample, and the name or number of its column."""
    dialect = document.dialect
    for wanted in [side, "value"] if name is None else [name]:

        def has_it(table: DataTable, wanted: str = wanted) -> bool:
            return any(table.has_numbers(n) for n in table.matches(wanted))

        if table := document.find([wanted], has_it):
            return table, wanted

    def has_numbers(table: DataTable) -> bool:
        is_cut = document.has_spaces_in_numbers and table.width > 1
        return any(map(table.has_numbers, range(table.width))) and not is_cut

    table = document.find([], has_numbers) or document.find([], lambda t: t.matches(name or side))
    if table is None:
        raise InputError(
            "no column of numbers was found. Give one under a header, or a plain list."
        )
    if name is not None or table.named(side):
        if name != side or len(_mentions(table, side)) != 1:
            table.column(name or side)
        return table, name or side
    if _ends(table, Requested(side, side), dialect, alone=True):
        return table, side
    if len(_candidates(table, dialect)) > 1 and len(_mentions(table, side)) == 1:
        return table, side
    column = _value_column(table, dialect, f"--{side}")
    _check_header(table, column, side)
    return table, str(table.name(column) if table.named(str(column + 1)) else column + 1)


def find_one_sample(document: Document, side: str, name: str | None) -> Located:
    """The sample of a file or a sheet that holds just one."""
    dialect = document.dialect
    as_table = name not in (None, "all") or dialect.delimiter == "none"
    if not as_table and (listed := as_list(document, side, insist=name == "all")):
        if any(key in ROLES or key.startswith(side) for key in dialect.columns):
            listed[2].append("a list has no columns, so --column does not apply to it.")
        return Located(listed[0], [listed[1]], warnings=listed[2])
    if name is not None and name.isdecimal():
        document = replace(document, least_width=1 + (name != "1" or dialect.decimal != ","))
    table, column = _lone_table(document, side, None if name == "all" else name)
    warnings = _check_delimiter(table, document)
    for n in _columns_with_labels(table, ["strength"]):
        if n in _columns_with_labels(table, ["stress"]):
            raise InputError(
                f"column {table.label(n)} has rows of both sides. Give this file alone, or read "
                f"one side of it with --group {table.flag_for(n)}."
            )
    return replace(_wide(table, [Requested(side, column)], dialect), warnings=warnings)
