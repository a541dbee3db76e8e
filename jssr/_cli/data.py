"""What the verbs share: the flags for reading measurements, and the output of warnings and JSON."""

import argparse
import contextlib
import json
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from jssr._cli.output import ClosedPipe, print_text
from jssr._cli.parsing import assignments, row_numbers
from jssr._errors import InputError, JssrWarning
from jssr._files.reader import IF_PRESENT, Measurements, read

#: The version of the ``--json`` output.
JSON_FORMAT = 1
#: The flags that are passed to ``read`` unchanged.
_FORWARDED_FLAGS = (
    "group",
    "value",
    "sheet",
    "encoding",
    "delimiter",
    "decimal",
    "missing",
    "ignore",
    "same_units",
)


def _rows_of_a_side(text: str) -> tuple[str, list[int]]:
    side, _, rows = text.rpartition("=")
    return side, row_numbers(rows)


def _codes(entries: list[str]) -> dict[str, str]:
    """Parse repeated ``--code TEXT=MEANING`` flags. The text may itself hold ``=``."""
    meanings: dict[str, str] = {}
    for entry in entries:
        text, sign, meaning = entry.rpartition("=")
        if not sign:
            raise InputError(f"--code takes TEXT=MEANING, not {entry!r}.")
        if text.strip() in meanings:
            raise InputError(f"--code gives {text.strip()!r} twice.")
        meanings[text.strip()] = meaning
    return meanings


def add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a text table, xlsx, xls, ods or a list of numbers; - for standard input",
    )
    parser.add_argument(
        "stress_file",
        metavar="STRESS_FILE",
        nargs="?",
        help="the stresses, if FILE has only the strengths",
    )
    flag = parser.add_argument_group("reading the data").add_argument
    for side in ("strength", "stress"):
        flag(
            f"--{side}",
            action="append",
            metavar="COLUMN",
            help=f"name, number or group label (default: {side})",
        )
    flag(
        "--group", metavar="COLUMN", help="in a long table, the column that labels each row's side"
    )
    flag(
        "--value",
        metavar="COLUMN",
        help="in a long table or a one-sided file, the column of values",
    )
    flag(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=COLUMN",
        help=(
            "censored, failed, count, rank, set_size, removed, lower, upper, entry or runouts; or "
            "one side's, as strength_censored"
        ),
    )
    flag(
        "--code",
        action="append",
        default=[],
        metavar="TEXT=MEANING",
        help="what a text in a censored or failed column means: failed, right or left",
    )
    flag(
        "--sheet",
        action="append",
        default=[],
        metavar="NAME",
        help="of a workbook; twice for a sheet of strengths and one of stresses",
    )
    flag("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    flag("--delimiter", metavar="NAME", help="comma, semicolon, tab, bar, space or none")
    flag("--decimal", metavar="MARK", help="point or comma")
    flag(
        "--missing", action="append", default=[], metavar="TEXT", help="a text that means no value"
    )
    flag(
        "--skip-rows",
        action="append",
        default=[],
        type=_rows_of_a_side,
        metavar="ROWS",
        help="leave out these rows, such as 2,25-27; in one of two files, stress=7",
    )
    flag("--ignore", action="append", default=[], metavar="COLUMN", help="pass over this column")
    flag("--same-units", action="store_true", help="the units that the file names are all equal")


def measurements(
    options: argparse.Namespace, optional_side: str | None = None, *, paired: bool = False
) -> Measurements:
    """Read the data as the flags say. The file may lack ``optional_side``."""
    sides: dict[str, Any] = {
        side: names[0] if names and len(names) == 1 else names
        for side, names in (("strength", options.strength), ("stress", options.stress))
    }
    if optional_side is not None and sides[optional_side] is None and not paired:
        sides[optional_side] = IF_PRESENT
    skips: dict[str, list[int]] = {}
    for side, rows in options.skip_rows:
        skips.setdefault(side, []).extend(rows)
    return read(
        options.file,
        options.stress_file,
        **sides,
        **{name: getattr(options, name) for name in _FORWARDED_FLAGS},
        columns=assignments("--column", options.column),
        codes=_codes(options.code),
        skip_rows=skips,
        paired=paired,
    )


@contextlib.contextmanager
def rows_for_indices(data: Measurements) -> Iterator[None]:
    """Let an error about one of a sample's values give its row in the file."""
    try:
        yield
    except InputError as error:
        label, _, reason = str(error).partition(": ")
        if (rows := data._rows.get("strength" if label == "sample" else label)) is None:
            raise
        reason = re.sub(r"at index (\d+)", lambda index: f"in row {rows[int(index[1])]}", reason)
        raise InputError(f"{label}: {reason}") from None


@contextlib.contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Collect each distinct warning, to be shown after the results."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JssrWarning)
        yield
    messages += dict.fromkeys(str(warning.message) for warning in caught)


def show(text: str, messages: list[str]) -> None:
    """Print a verb's results. Its warnings and its report follow even if nobody reads them all."""
    with contextlib.suppress(ClosedPipe):
        print_text(text)
    for message in messages:
        warnings.warn(message, JssrWarning, stacklevel=1)


def described(data: Measurements) -> str:
    """The reader's notes as text, without its warnings, which have been shown already."""
    notes = data._plain_notes
    return "\n".join(note if note.startswith("Read ") else f"  {note}" for note in notes)


def _finite(value: Any) -> Any:
    """The value with every NaN and infinity inside it replaced by ``None``."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(record: dict[str, Any], reader_warnings: Sequence[str] = ()) -> str:
    """Strict JSON, in which NaN and infinity are null. The reader's warnings join the others."""
    if reader_warnings:
        messages = [*reader_warnings, *record.get("warnings", ())]
        record = record | {"warnings": list(dict.fromkeys(messages))}
    return json.dumps(_finite({"format": JSON_FORMAT, **record}), indent=2, allow_nan=False)
