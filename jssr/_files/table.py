"""Columns of numbers from a comma-separated file."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from jssr._errors import InputError, suggest

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def read_columns(path: str, names: Sequence[str]) -> list[np.ndarray]:
    """The named columns, without their empty cells."""
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            header, *rows = list(csv.reader(file)) or [[]]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(
            f"{path} is not a comma-separated UTF-8 file ({error}). Save it as one."
        ) from None
    header = [cell.strip().lower() for cell in header]
    for line, row in enumerate(rows, 2):
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, row {line} has {len(row)} cells, but the header has {len(header)}."
            )
    columns = []
    for name in names:
        if header.count(name.lower()) != 1:
            raise InputError(
                f"{path} needs exactly one column named {name!r}. {suggest(name, header)}"
            )
        place = header.index(name.lower())
        cells = {
            line: row[place].strip()
            for line, row in enumerate(rows, 2)
            if row[place:] and row[place].strip()
        }
        for line, cell in cells.items():
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"{path}, row {line}, column {name!r}: {cell!r} is not a number.")
        columns.append(np.array(list(cells.values()), float))
    return columns
