"""The tables of a study, and their forms for a file or a paper."""

import math
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.display import Displayed, Paragraph, omitted
from jssr._api.estimated import Immutable
from jssr._errors import InputError, JssrWarning
from jssr._study import export, folder
from jssr._study.plan import NO_INTERVAL
from jssr._study.tallies import SUMS, statistics

if TYPE_CHECKING:
    import pandas as pd

Destination = str | PathLike[str] | None
#: How many rows of its table a notebook shows.
_PREVIEW_ROWS = 60


def _with_design_efficiency(table: "pd.DataFrame", target: str) -> "pd.DataFrame":
    """Add each design's efficiency: the MSE of the first design of the same size over its own.

    The designs' replicates are independent, so by the delta method the squared relative errors add.
    """
    groups = table.groupby(
        ["truth", target, "estimator", "interval", "n_strength", "n_stress"], sort=False
    )
    first_rows = groups["mse"].transform(lambda column: column.index[0]).astype(int)
    first = table.loc[first_rows].set_index(table.index)
    ratio = first.mse / table.mse
    mcse = (
        ratio
        * np.hypot(first.mse_mcse / first.mse, table.mse_mcse / table.mse)
        * (first.design != table.design)
    )
    position = list(table).index("coverage")
    table.insert(position, "design_efficiency", ratio)
    table.insert(position + 1, "design_efficiency_mcse", mcse)
    return table


class StudyResult(Immutable, Displayed):
    """What ``Study.run`` and ``load_results`` return: the tables of a study.

    Attributes:
        definition: The study's definition, as it is stored.
    """

    _outline: dict[str, Any]
    _sums: np.ndarray
    definition: dict[str, Any]

    def __init__(
        self, definition: dict[str, Any], outline: dict[str, Any], sums: np.ndarray
    ) -> None:
        vars(self).update(definition=definition, _outline=outline, _sums=sums)

    def _frame(self, target: str, truth: str) -> "pd.DataFrame":
        """The ``"system"`` or ``"parameter"`` table. ``truth`` names the true values' column."""
        import pandas as pd

        cells, rows = self._outline["cells"], self._outline["rows"]
        positions = [n for n, row in enumerate(rows) if target in row]
        if not positions:
            raise InputError("This study has no table of parameters. Run it with parameters=True.")
        labels = pd.DataFrame(
            {
                "truth": cell["truth"],
                "design": cell["design"],
                **{name: rows[n][name] for name in (target, "estimator", "interval")},
                **{name: cell[name] for name in ("design_kind", "n_strength", "n_stress")},
                truth: cell[target][rows[n]["position"]],
            }
            for cell in cells
            for n in positions
        ).astype({truth: float})
        has_interval = (labels.interval != NO_INTERVAL).to_numpy()
        columns = statistics(
            self._sums[:, positions].reshape(len(labels), -1),
            labels[truth].to_numpy(),
            has_interval,
        )
        return _with_design_efficiency(labels.assign(**columns), target)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each truth, design, system, estimator and interval.

        ``mean``, ``bias``, ``mse``, ``efficiency``, ``design_efficiency``, ``coverage`` and
        ``length`` each have a ``_mcse`` column, their Monte Carlo standard error. ``failed``,
        ``boundary``, ``suspect`` and ``no_interval`` count replicates.
        """
        return self._frame("system", "true_r")

    @property
    def parameter_table(self) -> "pd.DataFrame":
        """Like ``table``, with a row for each parameter in place of each system.

        ``InputError`` unless the study had ``parameters=True``.
        """
        return self._frame("parameter", "true_value")

    def _export(self, form: Callable[[Any], str], path: Destination, parameters: bool) -> str:
        text = form(self.parameter_table if parameters else self.table)
        if path is not None:
            folder.write_whole(Path(path), text)
        return text

    def to_csv(self, path: Destination = None, *, parameters: bool = False) -> str:
        """Every column of a table, at full precision.

        A label that a spreadsheet would run as a formula gets a leading apostrophe.

        Args:
            path: A file to write it to as well.
            parameters: Give ``parameter_table`` instead of ``table``.

        Returns:
            The text.

        Raises:
            InputError: The study has no table of parameters, and that is asked for.
        """
        return self._export(export.as_csv, path, parameters)

    def to_markdown(self, path: Destination = None, *, parameters: bool = False) -> str:
        """A table for reading, with Monte Carlo standard errors in brackets.

        Args:
            path: A file to write it to as well.
            parameters: Give ``parameter_table`` instead of ``table``.

        Returns:
            The text.

        Raises:
            InputError: The study has no table of parameters, and that is asked for.
        """
        return self._export(export.as_markdown, path, parameters)

    def to_latex(self, path: Destination = None, *, parameters: bool = False) -> str:
        """A ``tabular`` for the booktabs package, with Monte Carlo standard errors in brackets.

        Args:
            path: A file to write it to as well.
            parameters: Give ``parameter_table`` instead of ``table``.

        Returns:
            The text.

        Raises:
            InputError: The study has no table of parameters, and that is asked for.
        """
        return self._export(export.as_latex, path, parameters)

    def to_text(self, path: Destination = None, *, parameters: bool = False) -> str:
        """Aligned columns for a terminal.

        Args:
            path: A file to write it to as well.
            parameters: Give ``parameter_table`` instead of ``table``.

        Returns:
            The text.

        Raises:
            InputError: The study has no table of parameters, and that is asked for.
        """
        return self._export(export.as_text, path, parameters)

    def _paragraphs(self) -> list[Paragraph]:
        return export.as_paragraphs(self.table)

    def _preview(self) -> list[Paragraph]:
        """The table's first rows. Efficiencies refer only to rows above, so later cells can go."""
        cells = self._outline["cells"]
        rows_per_cell = sum("system" in row for row in self._outline["rows"])
        count = math.ceil(_PREVIEW_ROWS / rows_per_cell)
        outline = self._outline | {"cells": cells[:count]}
        first = StudyResult(self.definition, outline, self._sums[:count]).table.head(_PREVIEW_ROWS)
        return [
            *export.as_paragraphs(first),
            *omitted(len(first), rows_per_cell * len(cells), "table and to_text() have them all"),
        ]


def empty_sums(outline: dict[str, Any]) -> np.ndarray:
    """Zeros in the shape of a study's sums, ``[cell, row, sum]``."""
    return np.zeros((len(outline["cells"]), len(outline["rows"]), len(SUMS)))


def load_results(output: str | PathLike[str]) -> StudyResult:
    """Read a study's results back, without the code that it ran.

    Args:
        output: The folder that was given to ``Study.run``.

    Returns:
        The results of the replicates that are saved there.

    Raises:
        InputError: The folder holds no study that this version can read.

    Warns:
        JssrWarning: The study is unfinished.
    """
    manifest = folder.read_manifest(Path(output))
    sums = empty_sums(manifest["outline"])
    for chunk, chunk_sums in folder.read_chunks(Path(output), sums.shape[1]):
        sums[chunk.cell] += chunk_sums
    done, total = int(sums[:, 0, 0].sum()), len(sums) * manifest["definition"]["replicates"]
    if done != total:
        warnings.warn(
            f"{output} holds {done} of the study's {total} replicates.", JssrWarning, stacklevel=2
        )
    return StudyResult(manifest["definition"], manifest["outline"], sums)
