"""A study's table as text, CSV, Markdown or LaTeX. Users' labels stay text in each."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from jssr._api.display import Paragraph, TextTable, plain_text
from jssr._api.formatting import probability
from jssr._study import latex

if TYPE_CHECKING:
    import pandas as pd

_LABELS = ("design", "system", "parameter", "estimator", "interval")
_STATISTICS = {
    "mean": "Mean",
    "bias": "Bias",
    "mse": "MSE",
    "efficiency": "Efficiency",
    "design_efficiency": "Design efficiency",
    "coverage": "Coverage",
    "length": "Length",
}
_COUNTS = {
    "failed": "Failed",
    "boundary": "Boundary",
    "suspect": "Suspect",
    "no_interval": "No interval",
}
#: A standard error below this share of its value is taken for rounding error, and is not shown.
_NEGLIGIBLE_ERROR = 1e-12
#: Past this many decimals, scientific notation keeps the column narrower.
_MOST_DECIMALS = 7


class _FormattedTable(NamedTuple):
    """A table's cells as text, ready for any of the output formats."""

    header: list[str]
    labels: int  # how many columns are text
    groups: list[tuple[str, list[list[str]]]]  # the rows of each truth


def with_error(value: float, error: float) -> str:
    """A value and its standard error, both to the second digit of the error."""
    if not math.isfinite(value):
        return "-"
    if not _NEGLIGIBLE_ERROR * abs(value) < error < math.inf:
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(error))
    return (
        f"{value:.{decimals}f} ({error:.{decimals}f})"
        if 0 <= decimals <= _MOST_DECIMALS
        else f"{value:.2e} ({error:.0e})"
    )


def _one_line(label: str) -> str:
    """A label with runs of white space made one space, and control characters escaped."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c
        for c in " ".join(str(label).split())
    )


def _formatted(table: "pd.DataFrame") -> _FormattedTable:
    """Format a table, leaving out empty columns, and counts other than ``failed`` that are zero."""
    labels = [
        name
        for name in _LABELS
        if name in table and (name != "interval" or table.length.notna().any())
    ]
    statistics = [
        name
        for name in _STATISTICS
        if (table[name].fillna(1) != 1).any() or (name == "coverage" and "interval" in labels)
    ]
    counts = [name for name in _COUNTS if name == "failed" or table[name].any()]
    is_target_table = "true_r" in table

    def cells(rows: "pd.DataFrame") -> Iterator[list[str]]:
        for row in rows.to_dict("records"):
            truth = (
                probability(row["true_r"])
                if is_target_table
                else with_error(row["true_value"], 0.0)
            )
            values = (with_error(row[name], row[f"{name}_mcse"]) for name in statistics)
            yield [
                *(_one_line(row[name]) for name in labels),
                truth,
                *values,
                *(str(row[name]) for name in counts),
            ]

    header = [
        *map(str.capitalize, labels),
        "True R" if is_target_table and table.true_r.between(0, 1).all() else "True value",
        *(_STATISTICS[n] for n in statistics),
        *(_COUNTS[n] for n in counts),
    ]
    return _FormattedTable(
        header,
        len(labels),
        [
            (_one_line(truth), list(cells(rows)))
            for truth, rows in table.groupby("truth", sort=False)
        ],
    )


def as_paragraphs(table: "pd.DataFrame") -> list[Paragraph]:
    """A heading and a table for each truth, for a terminal or a notebook."""
    header, labels, groups = _formatted(table)
    parts: list[Paragraph] = []
    for truth, rows in groups:
        parts += [f"Truth: {truth}", TextTable([header, *rows], labels), ""]
    return [*parts, "Monte Carlo standard errors are in brackets."]


def as_text(table: "pd.DataFrame") -> str:
    return plain_text(as_paragraphs(table)) + "\n"


def as_csv(table: "pd.DataFrame") -> str:
    """The table as CSV. A label that a spreadsheet would run as a formula gets an apostrophe."""
    safe = table.map(
        lambda cell: f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell
    )
    # A cell is quoted only for the characters that end a row, so both have to be among them.
    text = safe.to_csv(index=False, lineterminator="\r\n")
    return re.sub(r'("[^"]*")|\r\n', lambda match: match[1] or "\n", text)


def as_markdown(table: "pd.DataFrame") -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]|$~^])", r"\\\1", cell) for cell in cells)
        return "| " + " | ".join(escaped).replace("&", "&amp;").replace("<", "&lt;") + " |"

    header, labels, groups = _formatted(table)
    rule = "|" + "---|" * (labels + 1) + "--:|" * (len(header) - labels)
    return (
        "\n".join(
            [
                line(["Truth", *header]),
                rule,
                *(line([truth, *row]) for truth, rows in groups for row in rows),
            ]
        )
        + "\n"
    )


def as_latex(table: "pd.DataFrame") -> str:
    header, labels, groups = _formatted(table)
    lines = [
        rf"\begin{{tabular}}{{{'l' * labels}{'r' * (len(header) - labels)}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
    ]
    for truth, rows in groups:
        lines += [
            r"\midrule",
            rf"\multicolumn{{{len(header)}}}{{l}}{{\emph{{{latex.escaped(truth)}}}}} \\",
        ]
        for above, row in zip([[], *rows], rows, strict=False):
            # A label is not repeated while it and those to its left stay the same.
            shown = [
                "" if row[: n + 1] == above[: n + 1] else latex.escaped(row[n])
                for n in range(labels)
            ]
            numbers = ["--" if cell == "-" else re.sub("^-", "$-$", cell) for cell in row[labels:]]
            lines.append(" & ".join([*shown, *numbers]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"]) + "\n"
