"""Three published data sets, each a sample of strengths and a sample of stresses."""

import csv
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from jssr._errors import one_of

__all__ = ["NAMES", "Dataset", "load", "path"]

_NOTES = {
    "jute": (
        "Breaking strengths of jute fibres: at 10 mm gauge length (strength) and at 20 mm "
        "(stress).",
        "Xia et al. (2009), as listed by Deepthi (2020)",
    ),
    "carbon_fibre": (
        "Breaking strengths of single carbon fibres: 64 of 10 mm (strength) and 70 of 20 mm "
        "(stress). "
        "The more common listing has 63 and 69 values: it lacks one 2.454 and the 2.339.",
        "Crowder (2000), as listed by Rehana and Jayakumar (2022)",
    ),
    "insulation": (
        "Minutes to failure of two types of electrical insulation: the first (strength) and the "
        "second (stress).",
        "Lawless (2011), as listed by M. Hassan",
    ),
}
NAMES = tuple(_NOTES)
"""The names of the data sets."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """What ``load`` returns: two samples, with what they measure and whom to credit.

    Attributes:
        name: One of ``NAMES``.
        strength: The values that serve as strengths.
        stress: The values that serve as stresses.
        description: What was measured.
        credit: Who published the data, and whose listing this is.
    """

    name: str
    strength: np.ndarray
    stress: np.ndarray
    description: str
    credit: str


def path(name: str) -> str:
    """Where a data set is installed, for ``jssr.read`` or the command line.

    Args:
        name: One of ``NAMES``.

    Returns:
        The path of a CSV file with the columns ``strength`` and ``stress``.

    Raises:
        InputError: There is no such data set.
    """
    one_of("data set", name, NAMES)
    return str(files(__name__) / f"{name}.csv")


def load(name: str) -> Dataset:
    """Load a published data set.

    Args:
        name: ``"jute"``, ``"carbon_fibre"`` or ``"insulation"``.

    Returns:
        Its two samples, description and credit.

    Raises:
        InputError: There is no such data set.

    Examples:
        >>> jssr.datasets.load("jute").strength.shape
        (30,)
    """
    with open(path(name), newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    strength, stress = (
        np.array([float(row[side]) for row in rows if row[side]]) for side in ("strength", "stress")
    )
    return Dataset(name, strength, stress, *_NOTES[name])
