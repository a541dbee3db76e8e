"""jssr's values beside a paper's, and whether they differ by more than Monte Carlo error."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

import jssr

#: A difference of more than this many combined standard errors is marked.
LIMIT = 3.0


def printed(paper: str) -> list[dict[str, str]]:
    """A paper's values as text, which keeps the number of digits that it prints."""
    return list(
        csv.DictReader((files("jssr._papers") / f"{paper}.csv").read_text("utf-8").splitlines())
    )


def row_of(table: pd.DataFrame, **labels: Any) -> Any:
    """The first row of a study's table with these labels."""
    return table[(table[list(labels)] == pd.Series(labels)).all(axis=1)].iloc[0]


@dataclass
class Runner:
    """Runs a paper's studies, and keeps their tables."""

    replicates: int
    paper_replicates: int
    seed: int = 0
    output: Path | None = None
    client: str | None = None
    progress: bool | None = None
    tables: list[pd.DataFrame] = field(default_factory=list)

    def study(self, model: jssr.Model, **options: Any) -> pd.DataFrame:
        """Run the paper's next study, with a seed and a folder of its own, and return its table."""
        number = len(self.tables)
        study = jssr.Study(
            model, replicates=self.replicates, seed=100 * self.seed + number, **options
        )
        folder = None if self.output is None else self.output / f"study-{number + 1}"
        self.tables.append(study.run(folder, client=self.client, progress=self.progress).table)
        return self.tables[-1]

    def compare(
        self, labels: dict[str, Any], text: str, value: float, mcse: float = 0.0
    ) -> dict[str, Any]:
        """A row that sets jssr's ``value`` beside the ``text`` that the paper prints.

        They differ if the gap exceeds the paper's rounding plus ``LIMIT`` standard errors. The
        paper's Monte Carlo error is taken to be jssr's ``mcse``, scaled to the paper's replicates.
        """
        number = float(text)
        rounding = 0.0 if math.isnan(number) else 10.0 ** int(Decimal(text).as_tuple().exponent) / 2
        combined_error = mcse * math.sqrt(1 + self.replicates / self.paper_replicates)
        differs = abs(value - number) > rounding * 1.001 + LIMIT * combined_error
        return {**labels, "printed": text, "jssr": value, "mcse": mcse, "differs": bool(differs)}


@dataclass
class Section:
    """A titled table of comparisons, each from ``Runner.compare``."""

    title: str
    entries: list[dict[str, Any]]

    def lines(self) -> Iterator[str]:
        frame = pd.DataFrame(self.entries)
        formatted = frame.assign(
            printed=frame.printed.replace("nan", "-"),
            jssr=frame.jssr.map("{:.5g}".format),
            mcse=frame.mcse.map(lambda error: f"{error:.1e}" if error else ""),
            differs=frame.differs.map({True: "*", False: ""}),
        )
        yield from (self.title, "", formatted.to_string(index=False), "")
        compared = frame[frame.printed != "nan"]
        yield (
            f"{(~compared.differs).sum()} of {len(compared)} printed values agree; * marks the "
            "others."
        )
