"""Designs on an independent sequence: its first values, or its records."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jssr._samples.designs.standard import StandardDesign, widened
from jssr._samples.observed import Complete, Records
from jssr._samples.schemes import Independent, Scheme, successive
from jssr._samples.terms import Terms


@dataclass(frozen=True, repr=False)
class SRS(StandardDesign):
    """Simple random sampling. A sample is a plain array of independent values.

    Args:
        n: The number of units.

    Raises:
        InputError: If a count is not a whole number of at least 1.

    Examples:
        >>> jssr.SRS(30).sample(0, jssr.Exponential(1.0), replicates=100).shape
        (100, 30)
    """

    n: int
    _kind = Complete

    def _scheme(self, width: int) -> Scheme:
        return Independent(self._present(width))

    def _observed(self, terms: Terms) -> Any:
        return terms.x


@dataclass(frozen=True, repr=False)
class UpperRecords(StandardDesign):
    """The first upper records of an independent sequence, as a ``Records``.

    The cumulative hazard of the ``i``-th is a sum of ``i`` unit exponentials.

    Args:
        n: The number of records.

    Raises:
        InputError: If a count is not a whole number of at least 1.
    """

    n: int
    _kind = Records

    def _broken(self, width: int) -> np.ndarray:
        return widened(-np.ones(self.n - 1), width)

    def _scheme(self, width: int) -> Scheme:
        return successive(self._present(width), None, self._broken(width))

    def _observed(self, terms: Terms) -> Any:
        return Records(terms.x)


class LowerRecords(UpperRecords):
    """The first lower records of an independent sequence, as a ``Records``.

    ``-log F`` at the ``i``-th is a sum of ``i`` unit exponentials.

    Args:
        n: The number of records.

    Raises:
        InputError: If a count is not a whole number of at least 1.
    """

    def _scheme(self, width: int) -> Scheme:
        return successive(self._present(width), self._broken(width), None)

    def _observed(self, terms: Terms) -> Any:
        return Records(terms.x, lower=True)
