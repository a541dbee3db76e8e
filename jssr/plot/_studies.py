"""A study's results against the sample size."""

import itertools
from pathlib import Path
from typing import Any

from jssr._errors import InputError
from jssr._study.result import StudyResult
from jssr.plot._common import COLOURS, axes, finish, literal, new_figure


def _lines(result: StudyResult, column: str, keys: list[str], only: dict[str, Any], ax: Any) -> Any:
    """A line for each combination of labels, with bars of two Monte Carlo standard errors."""
    table = result.table.dropna(subset=column)
    for name, value in only.items():
        if value is not None:
            table = table[table[name] == (value if isinstance(value, str) else repr(value))]
    if table.empty:
        raise InputError(f"The study has no {column} to plot for that choice.")
    table, ax = table.drop_duplicates(["design", *keys]), axes(ax)
    varying = [key for key in keys if table[key].nunique() > 1] or keys[-1:]
    styles = itertools.cycle(itertools.product(("o-", "s--", "^:", "d-."), COLOURS))
    for (labels, rows), (style, colour) in zip(
        table.groupby(varying, sort=False), styles, strict=False
    ):
        rows = rows.assign(size=rows.n_strength + rows.n_stress).sort_values("size")
        ax.errorbar(
            rows["size"],
            rows[column],
            2 * rows[f"{column}_mcse"],
            fmt=style,
            color=colour,
            ms=4,
            lw=1.2,
            label=literal(", ".join(labels)),
        )
    return ax


#: The columns of a study's table that tell one line from another.
_KEYS = ["truth", "system", "design_kind", "estimator"]
_SIZE_LABEL = "units in both samples"


def mse(
    result: StudyResult, *, truth: str | None = None, system: Any = None, ax: Any = None
) -> Any:
    """Mean squared error against sample size, with bars of two Monte Carlo standard errors.

    Args:
        result: The result of a study.
        truth: The name of the one truth to show. By default, all.
        system: The one system to show, or its label in the table. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: No row of that choice has a mean squared error.
    """
    ax = _lines(result, "mse", _KEYS, {"truth": truth, "system": system}, ax)
    ax.set_yscale("log")
    return finish(ax, _SIZE_LABEL, "mean squared error")


def coverage(
    result: StudyResult, *, truth: str | None = None, system: Any = None, ax: Any = None
) -> Any:
    """Coverage against sample size, with bars of two Monte Carlo standard errors.

    A line marks the nominal level.

    Args:
        result: The result of a study.
        truth: The name of the one truth to show. By default, all.
        system: The one system to show, or its label in the table. By default, all.
        ax: The matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        InputError: No row of that choice has a coverage.
    """
    ax = _lines(result, "coverage", [*_KEYS, "interval"], {"truth": truth, "system": system}, ax)
    ax.axhline(result.definition["level"], color="0.5", lw=0.8, zorder=0)
    return finish(ax, _SIZE_LABEL, "coverage")


def save_study_plots(result: StudyResult, folder: Path) -> None:
    """``mse.pdf`` and any ``coverage.pdf``, with a page for each truth and system."""
    from matplotlib.backends.backend_pdf import PdfPages

    table = result.table
    for plot in (mse, coverage):
        panels = table.dropna(subset=plot.__name__)[["truth", "system"]].drop_duplicates()
        if len(panels):
            with PdfPages(folder / f"{plot.__name__}.pdf") as pages:
                for truth, system in panels.itertuples(index=False):
                    figure = new_figure(6, 4)
                    plot(result, truth=truth, system=system, ax=figure.subplots()).set_title(
                        literal(f"{truth}\n{system}"), fontsize="small"
                    )
                    pages.savefig(figure)
