"""``read``: strengths and stresses from files as people save them."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from jssr._errors import InputError, JssrWarning, one_of, suggest, whole_number
from jssr._files.cells import ranges
from jssr._files.columns import STATES, Selection, check_roles, mark_for, sample_of
from jssr._files.decoding import Source, name_of
from jssr._files.document import Dialect, Document, open_document
from jssr._files.grids import DELIMITERS
from jssr._files.layouts import (
    SIDES,
    Located,
    NoSuchColumn,
    Requested,
    find_in_one_table,
    find_one_sample,
)
from jssr._files.numbers import MARKS, plain
from jssr._files.qualifiers import check_unread
from jssr._files.summaries import check_rows
from jssr._files.units import one_unit, units_of
from jssr._samples.observed import Censored, IntervalCensored

if TYPE_CHECKING:
    from pandas import DataFrame

Names = str | Sequence[str] | Literal[False] | None
Rows = int | Sequence[int]
#: In place of a side's name: it is read if the file has it under its own name, and else left out.
IF_PRESENT: Any = object()


@dataclass(frozen=True, eq=False)
class Measurements:
    """What ``read`` returns: samples ready for ``fit``.

    Attributes:
        strength: An array or a sample object; a list of them if several were asked for; or ``None``
            if that side was not read.
        stress: Likewise.
        notes: Sentences that say what was read and what was passed over. Any warnings come last.
        unit: The unit that headers or cells state, such as ``"MPa"``; ``None`` if they state none,
            or several.
    """

    strength: Any
    stress: Any
    notes: tuple[str, ...]
    #: By a sample's label, the row of its file that each value came from.
    _rows: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)
    unit: str | None = None
    #: The reader's warnings. ``notes`` ends with a copy of each, after ``"warning: "``.
    _warnings: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def _plain_notes(self) -> tuple[str, ...]:
        """The notes that are not warnings."""
        return self.notes[: len(self.notes) - len(self._warnings)]

    def _with_note(self, note: str) -> "Measurements":
        """A copy with one more note, which goes before the warnings."""
        count = len(self._plain_notes)
        return replace(self, notes=(*self.notes[:count], note, *self.notes[count:]))


class _SideSample(NamedTuple):
    """A sample that was read, with each value's row in the file and the units that are stated."""

    side: str
    values: Any
    rows: np.ndarray
    units: set[str]


class _Place(NamedTuple):
    """A file or a sheet. ``side`` is the one that it holds, if the other side has its own."""

    source: Source
    document: Document
    side: str = ""

    def about(self, message: str) -> str:
        """The message with the file's name, and with remedies that leave the other file alone."""
        if self.side:
            message = message.replace("--skip-rows ", f"--skip-rows {self.side}=")
        return _naming(self.source, message)


def _naming(source: Source, message: str) -> str:
    """The message with the source's name before it, unless it has the name already."""
    name = name_of(source)
    return message if message.startswith(name) or f" {name}" in message else f"{name}: {message}"


@contextlib.contextmanager
def _errors_of(source: Source, place: _Place | None = None) -> Iterator[None]:
    """Name the source in any ``InputError``, and turn a ``MemoryError`` into one."""
    try:
        yield
    except InputError as error:
        text = place.about(str(error)) if place else _naming(source, str(error))
        raise type(error)(text) from None
    except MemoryError:
        raise InputError(f"There is not enough memory to read {name_of(source)}.") from None


def _count(number: int, thing: str) -> list[str]:
    return [f"{number} {thing}{'s' * (number > 1)}"] if number else []


def _note(sample: Any, selection: Selection) -> str:
    """The note that says how many values a sample has, and where they came from."""
    masks = (sample.left, sample.right) if isinstance(sample, Censored) else ()
    if isinstance(sample, IntervalCensored):
        masks = (sample.lower != sample.upper, None)
    censored = sum(int(mask.sum()) for mask in masks if mask is not None)
    details = f", {censored} of them censored," * bool(censored)
    gaps = "".join(f"; {cells} without a value" for cells in _count(selection.gaps, "cell"))
    return f"{selection.side}: {len(sample)} values{details} from {selection.origin}{gaps}"


def _build_samples(
    place: _Place, located: Located
) -> tuple[list[_SideSample], list[str], list[str]]:
    """Check a table and build its samples. Returns them, the notes on them, and any warnings."""
    table, selections, dialect = located.table, located.selections, place.document.dialect
    unread, ignored = table.unused(), dialect.ignored(table)
    table.used |= ignored
    mark = mark_for(selections, table, dialect)
    prefixed = bool(place.side) or (len(selections) > 1 and not located.is_long)
    messages = located.warnings + check_rows(table, selections, mark, dialect.skip_rows, ignored)
    messages += check_unread(table, selections, mark, prefixed)
    samples = [
        _SideSample(
            selection.side, *sample_of(selection, mark, dialect.codes), units_of(table, selection)
        )
        for selection in selections
    ]
    outline = table.outline
    above = outline.start if outline.header is None else outline.header
    passed_over = [
        *_count(above, "title row"),
        *(f"column {table.label(n)}" for n in unread),
        *(f"row {n}" for n in sorted(dialect.skip_rows)),
        *located.passed_over,
    ]
    notes = [
        f"Read {name_of(place.source)} ({table.description}, decimal {MARKS[mark]})",
        *(
            _note(sample.values, selection)
            for sample, selection in zip(samples, selections, strict=True)
        ),
        *located.notes,
        *[f"not read: {', '.join(passed_over)}"] * bool(passed_over),
    ]
    return samples, notes, list(map(place.about, messages))


def _check_not_same_or_swapped(parts: Sequence[tuple[_Place, Located]], named: bool) -> None:
    """Raise if the two sides' files or sheets are the same one, or seem to be swapped."""
    origins = [
        (Path(name_of(place.source)).name, located.table.description, located.selections[0].origin)
        for place, located in parts
    ]
    first, second = (place.source for place, _ in parts)
    same = first is second or (isinstance(first, str | Path) and str(first) == str(second))
    if same and origins[0] == origins[1]:
        raise InputError(
            f"{origins[0][0]}: the same values are given for both sides. Choose with --strength "
            "and --stress, or give --sheet twice."
        )
    for texts in () if named else zip(*origins, strict=True):
        sides_named = [[side for side in SIDES if side in text.casefold()] for text in texts]
        if sides_named == [["stress"], ["strength"]]:
            places = [located.selections[0].places.get("value") for _, located in parts]
            flags = (
                f"--{side} {'all' if n is None else located.table.flag_for(n)}"
                for side, n, (_, located) in zip(SIDES, places, parts, strict=True)
            )
            raise InputError(
                f"the strengths come first, but {texts[0]} and {texts[1]} seem to be the other "
                f"way round. Swap them; or, if they are as meant, say so with {' '.join(flags)}."
            )


def _check_ignored(parts: Sequence[tuple[_Place, Located]], names: Sequence[str]) -> None:
    tables = [located.table for _, located in parts]
    for name in names:
        if not any(table.matches(name) for table in tables):
            known = [str(heading) for table in tables for heading in table.header]
            raise InputError(f"There is no column {name!r} to ignore. {suggest(name, known)}")


def _check_paired(parts: Sequence[tuple[_Place, Located]], samples: Sequence[_SideSample]) -> None:
    """Raise unless the samples come from the same rows, in the same order."""
    place, located = parts[0]
    if len(parts) > 1 or located.is_long or {sample.side for sample in samples} != set(SIDES):
        raise InputError("Paired data need one table, with a column for each side.")
    for role in {"rank", "removed", "runouts"} & {
        r for selection in located.selections for r in selection.places
    }:
        raise InputError(place.about(f"a column of {role} does not go with paired data."))
    first = samples[0].rows
    for other in (sample.rows for sample in samples[1:] if not np.array_equal(sample.rows, first)):
        if len(unpaired := np.setxor1d(first, other)):
            lacking = (
                samples[0] if unpaired[0] in other else next(s for s in samples if s.rows is other)
            )
            fault = (
                f"row {unpaired[0]} has no {lacking.side}, so it is not a pair. Fill it in, or "
                f"leave out such rows with --skip-rows {ranges(unpaired)}."
            )
        else:
            fault = "the two sides have different counts, so their rows are not pairs."
        raise InputError(place.about(fault))


def _option(what: str, text: str | None, by_name: Mapping[str, str]) -> str | None:
    """An option's name, whether it was given as that or as its symbol."""
    name = {symbol: name for name, symbol in by_name.items()}.get(text or "", text)
    if name is not None:
        one_of(what, name, by_name)
    return name


def _is_list(names: Any) -> bool:
    return isinstance(names, list | tuple | range)


def _listed(names: Any) -> list[Any]:
    return list(names) if _is_list(names) else [names]


def _in_separate_tables(
    places: Sequence[_Place], names: Mapping[str, Any], value: str | None
) -> list[tuple[_Place, Located]]:
    """Find each side's sample in its own file or sheet."""
    parts = []
    for place, (side, name) in zip(places, names.items(), strict=True):
        if _is_list(name):
            raise InputError(f"With a file or a sheet for each side, give one --{side} at most.")
        with _errors_of(place.source, place):
            column = value if name is None else str(name)
            parts.append((place, find_one_sample(place.document, side, column)))
    if len(parts) == 2:
        _check_not_same_or_swapped(parts, named=None not in names.values())
    return parts


@dataclass(frozen=True)
class _ReadRequest:
    """What is to be read. ``skips`` has the rows to leave out by side, and under "" for both."""

    names: Mapping[str, Any]
    group: str | None
    value: str | None
    sheets: Sequence[str]
    skips: Mapping[str, frozenset[int]]
    #: A side that the file may lack.
    optional: str | None

    def place(self, source: Source, document: Document, side: str = "") -> _Place:
        skipped = (rows for key, rows in self.skips.items() if key in ("", side) or not side)
        dialect = replace(document.dialect, skip_rows=frozenset().union(*skipped))
        return _Place(source, replace(document, dialect=dialect), side)


def _warn_of_other_side(located: Located, absent: str) -> None:
    """Warn if a file's only sample is headed with the name of the other, ``absent``, side."""
    (selection,) = located.selections
    if (place := selection.places.get("value", -1)) in located.table.named(absent):
        located.warnings.append(
            f"column {located.table.label(place)} is read as the {selection.side}, despite its "
            f"name. If that is meant, say so with --{selection.side} {place + 1}; if not, make the "
            f"{selection.side} the side that is fixed or known."
        )


def _in_one_file(
    source: Source, document: Document, request: _ReadRequest
) -> list[tuple[_Place, Located]]:
    """Find the samples of one file: in one table, on a sheet each, or without an optional side."""
    names, group, value, sheets = request.names, request.group, request.value, request.sheets
    place = request.place(source, document)
    if len(names) == 1 and not any(map(_is_list, names.values())) and group is None:
        return _in_separate_tables([place], names, value)
    wanted = [
        Requested(side, side if name is None else str(name))
        for side, side_names in names.items()
        for name in _listed(side_names)
    ]
    if len(sheets) < 2:
        try:
            with _errors_of(source):
                located = find_in_one_table(place.document, wanted, group, value, request.optional)
            return [(place, located)]
        except NoSuchColumn:
            if group is not None or not all(document.on_sheet(side).grids for side in names):
                if request.optional is None or group is not None:
                    raise
                required = {
                    side: side_names
                    for side, side_names in names.items()
                    if side != request.optional
                }
                parts = _in_one_file(
                    source, document, replace(request, names=required, optional=None)
                )
                if value is None and None in required.values():
                    _warn_of_other_side(parts[0][1], request.optional)
                return parts
    pages = [
        request.place(source, document.on_sheet(title), side)
        for title, side in zip(sheets if len(sheets) == 2 else names, names, strict=True)
    ]
    if not all(page.document.grids for page in pages):
        raise InputError(f"{name_of(source)} is not a workbook, so it has no sheets.")
    return _in_separate_tables(pages, names, value)


def _locate(
    sources: Sequence[Source], request: _ReadRequest, dialect: Dialect
) -> list[tuple[_Place, Located]]:
    """Open the files and find the samples in them, the strengths first."""
    sheets = request.sheets
    if max(len(sources), len(sheets)) > len(request.names):
        raise InputError("Give at most one file and one --sheet for each side that is read.")
    if request.group is not None and 2 in (len(sources), len(sheets)):
        raise InputError("With a file or a sheet for each side, give no --group.")
    documents = []
    for n, source in enumerate(sources):
        with _errors_of(source):
            source_sheets = sheets[n : n + 1] if len(sheets) == len(sources) else sheets
            documents.append(open_document(source, source_sheets, dialect))
    if len(sources) == 1:
        return _in_one_file(sources[0], documents[0], request)
    places = list(map(request.place, sources, documents, SIDES))
    return _in_separate_tables(places, request.names, request.value)


def _skips(skip_rows: Rows | Mapping[str, Rows]) -> dict[str, frozenset[int]]:
    by_side = skip_rows if isinstance(skip_rows, Mapping) else {"": skip_rows}
    for side in filter(None, by_side):
        one_of("side", side, SIDES)
    return {
        side: frozenset(whole_number("A row to skip", row) for row in _listed(rows))
        for side, rows in by_side.items()
    }


def read(
    source: "Source | DataFrame",
    stress_source: "Source | DataFrame | None" = None,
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
    skip_rows: Rows | Mapping[str, Rows] = (),
    ignore: str | Sequence[str] = (),
    same_units: bool = False,
    paired: bool = False,
) -> Measurements:
    """Read strengths and stresses from a text table, a workbook, a DataFrame or a plain list.

    What is ambiguous, is not a number or changes what the values mean is an error that gives its
    row and column; what only may is a ``JssrWarning``. These name command-line flags, which are
    the options here; ``--column`` and ``--code`` each give one entry of ``columns`` and ``codes``.

    Args:
        source: A path, an open file, ``"-"`` for standard input, or a pandas DataFrame or Series.
        stress_source: The stresses, if each side has its own file.
        strength: The name or number of its column, or its label in a long table; a list of them
            gives a list of samples. The default is ``"strength"``. With ``False`` it is not read.
        stress: Likewise. So ``stress=False`` reads a file with one sample, as ``strength``.
        group: The column of a long table that says which side a row belongs to.
        value: The column of values in a long table, or in a file with one side.
        columns: Which column holds ``censored``, ``failed``, ``count``, ``rank``, ``set_size``,
            ``removed``, ``lower``, ``upper``, ``entry`` or ``runouts``; or one side's, as
            ``strength_censored``. Columns that are named in the latter way need no mention.
        codes: What each text in a ``censored`` or ``failed`` column means: ``"failed"``,
            ``"right"`` or ``"left"``.
        sheet: Of a workbook; or two, one for each side.
        encoding: Such as ``"cp1251"``.
        delimiter: ``"comma"``, ``"semicolon"``, ``"tab"``, ``"bar"``, ``"space"`` or ``"none"``.
        decimal: ``"point"`` or ``"comma"``.
        missing: Texts that stand for no value, besides ``"NA"`` and ``"N/A"``.
        skip_rows: Numbers of rows to leave out, counted from 1. With a file or a sheet for each
            side, it may be a mapping such as ``{"stress": [7]}``.
        ignore: Columns to pass over although they look as if they matter.
        same_units: That the samples are in one unit, although the file seems to give several.
        paired: That each row holds a strength and its stress. A row with only one is then refused.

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
        encoding=encoding,
        delimiter=_option("delimiter", delimiter, {**DELIMITERS, "none": "none"}),
        decimal=marks.get(_option("decimal mark", decimal, marks) or ""),
        missing=list(map(str, _listed(missing))),
        ignore=list(map(str, _listed(ignore))),
        columns={role: str(name) for role, name in (columns or {}).items()},
        codes={plain(str(text)): state for text, state in (codes or {}).items()},
    )
    for state in dialect.codes.values():
        one_of("meaning of a code", state, STATES)
    requested = dict(zip(SIDES, (strength, stress), strict=True))
    optional = next((side for side, choice in requested.items() if choice is IF_PRESENT), None)
    names = {
        s: None if s == optional else choice
        for s, choice in requested.items()
        if choice is not False
    }
    if not names or [] in map(_listed, names.values()):
        raise InputError("There is nothing to read. Give strength= or stress= a column.")
    prefixes = [
        str(name) for choice in names.values() for name in _listed(choice) if name is not None
    ]
    check_roles(dialect.columns, [*names, *prefixes])
    group, value = (None if name is None else str(name) for name in (group, value))
    request = _ReadRequest(names, group, value, _listed(sheet or ()), _skips(skip_rows), optional)
    parts = _locate(
        [source] if stress_source is None else [source, stress_source], request, dialect
    )
    _check_ignored(parts, dialect.ignore)
    samples, notes, messages = list[_SideSample](), list[str](), list[str]()
    for place, located in parts:
        with _errors_of(place.source, place):
            sample_group, new_notes, new_messages = _build_samples(place, located)
        samples, notes, messages = (
            samples + sample_group,
            notes + new_notes,
            messages + new_messages,
        )
    if paired:
        _check_paired(parts, samples)
    unit = one_unit([sample.units for sample in samples], same_units)
    sides, rows = dict.fromkeys(SIDES), dict[str, np.ndarray]()
    for side in {sample.side for sample in samples}:
        sample_group, several = [s for s in samples if s.side == side], _is_list(names[side])
        sides[side] = (
            [sample.values for sample in sample_group] if several else sample_group[0].values
        )
        rows |= {
            f"{side}[{n}]" if several else side: sample.rows
            for n, sample in enumerate(sample_group)
        }
    for message in messages:
        warnings.warn(message, JssrWarning, stacklevel=2)
    notes += [f"warning: {message}" for message in messages]
    return Measurements(
        sides["strength"], sides["stress"], tuple(notes), rows, unit, _warnings=tuple(messages)
    )
