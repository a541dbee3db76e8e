"""``read``: strengths and stresses from files as people save them."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jssr._errors import InputError, one_of
from jssr._files import columns as reading
from jssr._files.decoding import Source, name_of
from jssr._files.grids import DELIMITERS
from jssr._files.layouts import Found, both_sides, one_side
from jssr._files.numbers import MARKS
from jssr._files.tables import Dialect, candidates
from jssr._samples.observed import Censored

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Measurements:
    """Samples ready for ``fit``, and sentences that say what was read and what was passed over."""

    strength: Any
    stress: Any
    notes: tuple[str, ...]


@contextlib.contextmanager
def _about(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        name = name_of(source)
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None


def _finish(
    source: Source, found: Found, sides: list[str], dialect: Dialect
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
            found = both_sides(*candidates(source, dialect), names, group, value, given, dialect)
            samples, notes = _finish(source, found, [side for side, _ in names], dialect)
    else:
        if len(names) > 2 or group is not None:
            raise InputError("With one file for each side, give one column of each and no group.")
        samples, notes = [], []
        for own, (side, name) in zip((source, stress_source), names, strict=True):
            with _about(own):
                found = one_side(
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
