"""Designs on an independent sequence: its first values, or its records."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._samples.designs.standard import StandardDesign, zero_padded
from jssr._samples.observed import Complete, RankedRecords, Records
from jssr._samples.rows import Rows
from jssr._samples.sample import kind_of
from jssr._samples.schemes.base import IndependentScheme, Scheme, successive_scheme
from jssr._samples.schemes.record_sets import RecordSetScheme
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
    _kind = kind_of(Complete)

    def _scheme(self, width: int) -> Scheme:
        return IndependentScheme(self._present(width))

    def _sample_from(self, terms: Terms) -> Any:
        return terms.x


@dataclass(frozen=True, repr=False)
class UpperRecords(StandardDesign):
    """The first upper records of an independent sequence, as a ``Records``.

    The cumulative hazard of the ``i``-th is a sum of ``i`` unit exponentials, divided by ``k``.

    Args:
        n: The number of records.
        k: Above 1, they are ``k``-records: the successive values of the ``k``-th greatest so far.

    Raises:
        InputError: If a count is not a whole number of at least 1.
    """

    n: int
    _: KW_ONLY
    k: int = 1
    _kind, _count_fields = kind_of(Records), ("n", "k")

    @property
    def units(self) -> int:
        """The number of records, and the ``k - 1`` units beyond the last."""
        return self.n + self.k - 1

    def _tail_weights(self, width: int) -> np.ndarray:
        """The weight of the tail beyond each record: -1, and ``k - 1`` at the last."""
        return zero_padded([-1] * (self.n - 1) + [self.k - 1], width)

    def _scheme(self, width: int) -> Scheme:
        return successive_scheme(self._present(width), None, self._tail_weights(width))

    def _sample_from(self, terms: Terms) -> Any:
        return Records(terms.x, k=self.k)


class LowerRecords(UpperRecords):
    """The first lower records of an independent sequence, as a ``Records``.

    ``-log F`` at the ``i``-th is a sum of ``i`` unit exponentials, divided by ``k``.

    Args:
        n: The number of records.
        k: Above 1, they are ``k``-records: the successive values of the ``k``-th least so far.

    Raises:
        InputError: If a count is not a whole number of at least 1.
    """

    def _scheme(self, width: int) -> Scheme:
        return successive_scheme(self._present(width), self._tail_weights(width), None)

    def _sample_from(self, terms: Terms) -> Any:
        return Records(terms.x, lower=True, k=self.k)


@dataclass(frozen=True, repr=False)
class RecordRSS(StandardDesign):
    """Record ranked set sampling, which gives a ``RankedRecords``.

    The ``r``-th of ``n`` independent sequences runs to its ``r``-th record, which alone is kept.

    Args:
        n: The number of sequences in a cycle.
        cycles: The number of cycles.
        lower: Whether they are lower records.

    Raises:
        InputError: If a count is not a whole number of at least 1.

    Examples:
        >>> jssr.RecordRSS(3, 2).ranks
        array([1, 2, 3, 1, 2, 3])
    """

    n: int
    cycles: int = 1
    _: KW_ONLY
    lower: bool = False
    _kind = kind_of(RankedRecords)

    @property
    def size(self) -> int:
        """The number of records that are kept."""
        return self.n * self.cycles

    @property
    def ranks(self) -> np.ndarray:
        """Which record is kept from each sequence, cycle after cycle."""
        return np.tile(np.arange(1, self.n + 1), self.cycles)

    def _scheme(self, width: int) -> RecordSetScheme:
        earlier = zero_padded(self.ranks - 1, width)
        sides = (None, earlier) if self.lower else (earlier, None)
        return RecordSetScheme(self._present(width), *sides)

    def _sample_from(self, terms: Terms) -> Any:
        return RankedRecords(terms.x, self.ranks, lower=self.lower)

    def _mismatch(self, rows: Rows) -> str | None:
        earlier = rows.terms.records_above if self.lower else rows.terms.records_below
        planned = np.sort(self._scheme(rows.width).earlier)
        agree = earlier is not None and np.all(np.sort(earlier) == planned)
        return None if agree else "ranks or direction"
