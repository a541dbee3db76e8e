"""The flags that say how to read measurements, shared by ``fit`` and ``rank``."""

import argparse
import json
import math
from typing import Any

from jssr._errors import InputError
from jssr._files.reader import Measurements, read

#: The version of the ``--json`` output.
JSON_FORMAT = 1


def add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, xlsx or a list of numbers; - for standard input"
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
            "censored, failed, count, rank, set_size or removed; or one side's, as "
            "strength_censored"
        ),
    )
    flag("--sheet", metavar="NAME")
    flag("--encoding", metavar="NAME")
    flag("--delimiter", metavar="NAME", help="comma, semicolon, tab, bar, space or none")
    flag("--decimal", metavar="MARK", help="point or comma")
    flag(
        "--missing", action="append", default=[], metavar="TEXT", help="a text that means no value"
    )
    flag(
        "--skip-row", action="append", default=[], type=int, metavar="N", help="leave out this row"
    )
    flag("--ignore", action="append", default=[], metavar="COLUMN", help="pass over this column")


def assignments(flag: str, entries: list[str]) -> dict[str, str]:
    """Repeated ``NAME=VALUE`` flags."""
    for entry in entries:
        if "=" not in entry.partition("(")[0]:
            raise InputError(f"{flag} takes NAME=VALUE, not {entry!r}.")
    return {name.strip(): value for name, _, value in (entry.partition("=") for entry in entries)}


def measurements(options: argparse.Namespace) -> Measurements:
    strength, stress = (
        names[0] if names and len(names) == 1 else names
        for names in (options.strength, options.stress)
    )
    same = {
        name: getattr(options, name)
        for name in (
            "group",
            "value",
            "sheet",
            "encoding",
            "delimiter",
            "decimal",
            "missing",
            "ignore",
        )
    }
    return read(
        options.file,
        options.stress_file,
        strength=strength,
        stress=stress,
        columns=assignments("--column", options.column),
        skip_rows=options.skip_row,
        **same,
    )


def described(data: Measurements) -> str:
    return "\n".join(note if note.startswith("Read ") else f"  {note}" for note in data.notes)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(record: dict[str, Any]) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_finite({"format": JSON_FORMAT, **record}), indent=2, allow_nan=False)
