"""``read``: strengths and stresses from files as people save them."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from jssr._errors import InputError, one_of, whole_number
from jssr._files import validation
from jssr._files.columns import STATES, Selection, check_given, mark_for, sample_of
from jssr._files.decoding import Source, name_of
from jssr._files.document import Dialect, Document, open_document
from jssr._files.grids import DELIMITERS
from jssr._files.layouts import Located, NoSuchColumn, Requested, find_in_one_table, find_one_sample
from jssr._files.numbers import MARKS
from jssr._files.tables import plain
from jssr._samples.observed import Censored

Names = str | Sequence[str] | Literal[False] | None
_SIDES = ("strength", "stress")


@dataclass(frozen=True, eq=False)
class Measurements:
    """What ``read`` returns: samples ready for ``fit``.

    Attributes:
        strength: An array or a sample object; a list of them if several were asked for; or ``None``
            if that side was not read.
        stress: Likewise.
        notes: Sentences that say what was read and what was passed over.
    """

    strength: Any
    stress: Any
    notes: tuple[str, ...]
    #: By a sample's label, the row of its file that each value came from.
    _rows: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)


class _Sample(NamedTuple):
    values: Any
    rows: np.ndarray
    units: set[str]


class _Part(NamedTuple):
    """A table of one file, with the side of each sample in it."""

    source: Source
    found: Located
    sides: list[str]


@contextlib.contextmanager
def _errors_naming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        name = name_of(source)
        raise type(error)(str(error) if name in str(error) else f"{name}: {error}") from None


def _count(number: int, thing: str) -> list[str]:
    return [f"{number} {thing}{'s' * (number > 1)}"] if number else []


def _note(side: str, sample: Any, selection: Selection) -> str:
    masks = (sample.left, sample.right) if isinstance(sample, Censored) else ()
    censored = sum(int(mask.sum()) for mask in masks if mask is not None)
    details = f", {censored} of them censored," * bool(censored)
    gaps = "".join(f"; {cells} without a value" for cells in _count(selection.gaps, "cell"))
    return f"{side}: {len(sample)} values{details} from {selection.origin}{gaps}"


def _finish(part: _Part, dialect: Dialect) -> tuple[list[_Sample], list[str]]:
    table, selections = part.found.table, part.found.selections
    for name in dialect.ignore:
        table.column(name)
    validation.check_footer(table, selections, dialect.skip_rows)
    validation.check_qualifiers(table)
    mark, samples = mark_for(selections, table, dialect), []
    notes = [f"Read {name_of(part.source)} ({table.description}, decimal {MARKS[mark]})"]
    for side, selection in zip(part.sides, selections, strict=True):
        values, rows = sample_of(selection, mark, dialect.codes)
        validation.check_no_total(selection, mark, dialect.skip_rows)
        samples.append(_Sample(values, rows, validation.units_of(table, selection, side)))
        notes.append(_note(side, values, selection))
    passed = [
        *_count(table.skipped, "title row"),
        *(f"column {table.label(n)}" for n in table.unused()),
        *(f"row {n}" for n in dialect.skip_rows),
        *part.found.remarks,
    ]
    return samples, notes + [f"not read: {', '.join(passed)}"] * bool(passed)


def _check_not_same_or_swapped(first: _Part, second: _Part, named: bool) -> None:
    """Raise if a file or a sheet for each side turns out to be one twice, or two swapped."""
    marks = [
        (Path(name_of(p.source)).name, p.found.table.description, p.found.selections[0].origin)
        for p in (first, second)
    ]
    if first.source == second.source and marks[0] == marks[1]:
        raise InputError(
            f"{marks[0][0]}: the same values are given for both sides. Choose with --strength "
            "and --stress, or give --sheet twice."
        )
    for texts in () if named else zip(*marks, strict=True):
        says = [[side for side in _SIDES if side in text.casefold()] for text in texts]
        if says == [["stress"], ["strength"]]:
            raise InputError(
                f"the strengths come first, but {texts[0]} and {texts[1]} seem to be the other "
                "way round. Swap them; or, if they are as meant, name the columns with "
                "--strength and --stress (all for a plain list)."
            )


def _option(what: str, given: str | None, by_name: Mapping[str, str]) -> str | None:
    """An option's name, whether it was given as that or as its symbol."""
    name = {symbol: name for name, symbol in by_name.items()}.get(given or "", given)
    if name is not None:
        one_of(what, name, by_name)
    return name


def _is_list(names: Any) -> bool:
    return isinstance(names, list | tuple | range)


def _listed(names: Any) -> list[Any]:
    return list(names) if _is_list(names) else [names]


def _in_separate_tables(
    places: Sequence[tuple[Source, Document]], names: Mapping[str, Any], value: str | None
) -> list[_Part]:
    """A file or a sheet for each side."""
    parts = []
    for (source, document), (side, name) in zip(places, names.items(), strict=True):
        if _is_list(name):
            raise InputError(f"With a file or a sheet for each side, give one --{side} at most.")
        with _errors_naming(source):
            found = find_one_sample(document, side, value if name is None else str(name))
        parts.append(_Part(source, found, [side]))
    if len(parts) == 2:
        _check_not_same_or_swapped(parts[0], parts[1], named=None not in names.values())
    return parts


def _locate(
    sources: Sequence[Source],
    sheets: Sequence[str],
    names: Mapping[str, Any],
    group: str | None,
    value: str | None,
    dialect: Dialect,
) -> list[_Part]:
    """Open the files and find the samples in them, the strengths first."""
    if max(len(sources), len(sheets)) > len(names):
        raise InputError("Give at most one file and one --sheet for each side that is read.")
    if group is not None and 2 in (len(sources), len(sheets)):
        raise InputError("With a file or a sheet for each side, give no --group.")
    places = []
    for n, source in enumerate(sources):
        with _errors_naming(source):
            own = sheets[n : n + 1] if len(sheets) == len(sources) else sheets
            places.append((source, open_document(source, own, dialect)))
    if len(places) == 2:
        return _in_separate_tables(places, names, value)
    source, document = places[0]
    wanted = [
        Requested(side, side if name is None else str(name))
        for side, own in names.items()
        for name in _listed(own)
    ]
    if len(sheets) < 2:
        try:
            with _errors_naming(source):
                if len(names) == 1 and not any(map(_is_list, names.values())) and group is None:
                    return _in_separate_tables(places, names, value)
                found = find_in_one_table(document, wanted, group, value)
            return [_Part(source, found, [own.side for own in wanted])]
        except NoSuchColumn:
            if group is not None or not all(document.on_sheet(s).readings for s in names):
                raise
    pages = [(source, document.on_sheet(title)) for title in sheets or names]
    if not all(page.readings for _, page in pages):
        raise InputError(f"{name_of(source)} is not a workbook, so it has no sheets.")
    return _in_separate_tables(pages, names, value)


def read(
    source: Source,
    stress_source: Source | None = None,
    *,
    strength: Names = None,
    stress: Names = None,
    group: str | None = None,
    value: str | None = None,
    columns: Mapping[str, str] | None = None,
    codes: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] = (),
    skip_rows: int | Sequence[int] = (),
    ignore: str | Sequence[str] = (),
    same_units: bool = False,
) -> Measurements:
    """Read strengths and stresses from CSV, TSV, xlsx or a plain list of numbers.

    Nothing is dropped or guessed silently: what is ambiguous or not a number is an error that gives
    its row and column. The errors name command-line flags, which are these options; ``--column``
    and ``--code`` each give one entry of ``columns`` and ``codes``.

    Args:
        source: A path, an open file, or ``"-"`` for standard input.
        stress_source: The stresses, if each side has its own file.
        strength: The name or number of its column, or its label in a long table; a list of them
            gives a list of samples. The default is ``"strength"``. With ``False`` it is not read.
        stress: Likewise.
        group: The column of a long table that says which side a row belongs to.
        value: The column of values in a long table, or in a file with one side.
        columns: Which column holds ``censored``, ``failed``, ``count``, ``rank``, ``set_size`` or
            ``removed``, or one side's, as ``strength_censored``. Those names need no mention.
        codes: What each text in a ``censored`` or ``failed`` column means: ``"failed"``,
            ``"right"`` or ``"left"``.
        sheet: Of a workbook; or two, one for each side.
        encoding: Such as ``"cp1251"``.
        delimiter: ``"comma"``, ``"semicolon"``, ``"tab"``, ``"bar"``, ``"space"`` or ``"none"``.
        decimal: ``"point"`` or ``"comma"``.
        missing: Texts that stand for no value, such as ``"NA"``.
        skip_rows: Numbers of rows to leave out, counted from 1.
        ignore: Columns to pass over although they look as if they matter.
        same_units: That the samples are in one unit, although the file seems to give several.

    Returns:
        The samples, with notes on how they were read.

    Raises:
        InputError: The file is unreadable, too large, malformed or ambiguous, or an option is not
            allowed.

    Examples:
        >>> data = jssr.read(jssr.datasets.path("jute"))
        >>> len(data.strength), len(data.stress)
        (30, 30)
    """
    marks = {name: mark for mark, name in MARKS.items()}
    dialect = Dialect(
        encoding,
        _option("delimiter", delimiter, {**DELIMITERS, "none": "none"}),
        marks.get(_option("decimal mark", decimal, marks) or ""),
        list(map(str, _listed(missing))),
        [whole_number("A row to skip", row) for row in _listed(skip_rows)],
        list(map(str, _listed(ignore))),
        {role: str(name) for role, name in (columns or {}).items()},
        {plain(str(text)): state for text, state in (codes or {}).items()},
    )
    for state in dialect.codes.values():
        one_of("meaning of a code", state, STATES)
    names = {s: own for s, own in zip(_SIDES, (strength, stress), strict=True) if own is not False}
    if not names or [] in map(_listed, names.values()):
        raise InputError("There is nothing to read. Give strength= or stress= a column.")
    prefixes = [str(name) for own in names.values() for name in _listed(own) if name is not None]
    check_given(dialect.columns, [*names, *prefixes])
    sources = [source] if stress_source is None else [source, stress_source]
    samples: list[_Sample] = []
    notes: list[str] = []
    for part in _locate(sources, _listed(sheet or ()), names, group, value, dialect):
        with _errors_naming(part.source):
            own, said = _finish(part, dialect)
        samples, notes = samples + own, notes + said
    if len(units := {unit for own in samples for unit in own.units}) > 1 and not same_units:
        raise InputError(
            f"the values seem to be in different units, {' and '.join(sorted(units))}. Convert "
            "them to one; or, if they already are, say so with --same-units."
        )
    each, sides, rows = iter(samples), dict.fromkeys(_SIDES), dict[str, np.ndarray]()
    for side, given in names.items():
        own, several = [next(each) for _ in _listed(given)], _is_list(given)
        sides[side] = [sample.values for sample in own] if several else own[0].values
        rows |= {f"{side}[{n}]" if several else side: sample.rows for n, sample in enumerate(own)}
    return Measurements(sides["strength"], sides["stress"], tuple(notes), rows)
