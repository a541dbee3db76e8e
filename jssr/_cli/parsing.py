"""An argument parser that drops nothing silently, and the forms that some flags take."""

import argparse
import shlex
import sys
from collections.abc import Callable
from typing import Any

from jssr._api.posterior import MOST_DRAWS
from jssr._api.targeted import _MOST_RESAMPLES
from jssr._errors import InputError

#: A range is expanded to a list, so a mistyped end must not exhaust the memory.
_MOST_ROWS_IN_A_RANGE = 10_000


class _Once(argparse.Action):
    """Stores a flag's value, records that it was written, and refuses it a second time."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        written = vars(namespace).setdefault("given", set())
        if self.dest in written:
            parser.error(f"{flag} is given twice, but takes one value.")
        written.add(self.dest)
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    """Refuses abbreviations, which a later flag could make ambiguous, and a repeated flag."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=formatter)
        self.register("action", None, _Once)

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """The options, with the whole line as ``command``."""
        words = list(sys.argv[1:] if args is None else args)
        options = super().parse_args(words, namespace)
        options.command = shlex.join([self.prog, *words])
        return options


def is_given(options: argparse.Namespace, name: str) -> bool:
    """Whether a flag that takes one value was written, and does not just have its default."""
    return name in getattr(options, "given", ())


def _count(most: int) -> Callable[[str], int]:
    """An argparse type for a whole number from 0 to ``most``."""

    def count(text: str) -> int:
        if not 0 <= int(text) <= most:
            raise argparse.ArgumentTypeError(
                f"{text:.40} is not between 0 and the limit of {most:,}"
            )
        return int(text)

    return count


RESAMPLES: dict[str, Any] = {"type": _count(_MOST_RESAMPLES), "default": 2000, "metavar": "N"}
DRAWS: dict[str, Any] = {"type": _count(MOST_DRAWS), "default": 1000, "metavar": "N"}


def assignments(flag: str, entries: list[str]) -> dict[str, str]:
    """Repeated ``NAME=VALUE`` flags as a dict."""
    values: dict[str, str] = {}
    for entry in entries:
        name, sign, value = entry.partition("=")
        if not sign or "(" in name:
            raise InputError(f"{flag} takes NAME=VALUE, not {entry!r}.")
        if name.strip() in values:
            raise InputError(f"{flag} gives {name.strip()!r} twice.")
        values[name.strip()] = value
    return values


def names(entries: list[str]) -> list[str]:
    """The names in repeated flags, each of which may list several with commas."""
    return [name.strip() for entry in entries for name in entry.split(",")]


def row_numbers(text: str) -> list[int]:
    """The row numbers in a text such as ``2,25-27``."""
    rows: list[int] = []
    for part in text.split(","):
        first, _, last = (word.strip() for word in part.partition("-"))
        ends = [int(end) for end in (first, last or first) if end.isdecimal()]
        if len(ends) < 2 or not 0 <= ends[1] - ends[0] < _MOST_ROWS_IN_A_RANGE:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list of rows, such as 2,25-27")
        rows += range(ends[0], ends[1] + 1)
    return rows
