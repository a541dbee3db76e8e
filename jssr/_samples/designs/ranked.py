"""Ranked set designs."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._samples.designs.standard import StandardDesign, widened
from jssr._samples.observed import (
    Ranked,
)
from jssr._samples.schemes import Independent, Scheme
from jssr._samples.terms import Terms


@dataclass(frozen=True, repr=False)
class _RankedDesign(StandardDesign):
    set_size: int
    cycles: int
    _: KW_ONLY
    correlation: float = 1.0
    _kind = Ranked

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.correlation <= 1:
            raise InputError(
                f"{type(self).__name__}: correlation = {self.correlation!r} is not allowed. It "
                "runs from 0 (ranking at random) to 1 (perfect ranking)."
            )

    @property
    def size(self) -> int:
        """The number of units that are measured."""
        return self.set_size * self.cycles

    @property
    def ranks(self) -> np.ndarray:
        """The rank that is measured in each set, cycle after cycle."""
        return np.tile(self._cycle(), self.cycles)

    def _cycle(self) -> Sequence[int]:
        raise NotImplementedError

    def _mirrored(self, rank: int) -> Sequence[int]:
        """``rank`` in half the sets, its mirror image in half, and any odd set's median."""
        half, odd = divmod(self.set_size, 2)
        return [rank] * half + [half + 1] * odd + [self.set_size + 1 - rank] * half

    def _scheme(self, width: int) -> Scheme:
        below, above = (widened(w, width) for w in (self.ranks - 1, self.set_size - self.ranks))
        correlation = None if self.correlation == 1 else np.float64(self.correlation)
        return Independent(self._present(width), below, above, correlation)

    def _observed(self, terms: Terms) -> Any:
        return Ranked(terms.x, self.ranks, self.set_size)


class RSS(_RankedDesign):
    """Ranked set sampling: in each cycle, rank ``r`` is measured in the ``r``-th set.

    A sample is a ``Ranked`` of ``set_size * cycles`` values.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).

    Raises:
        InputError: If a count is not a whole number of at least 1, or another argument is out
            of its range.

    Examples:
        >>> jssr.RSS(3, 2).ranks
        array([1, 2, 3, 1, 2, 3])
    """

    def _cycle(self) -> Sequence[int]:
        return range(1, self.set_size + 1)


@dataclass(frozen=True, repr=False)
class PRSS(_RankedDesign):
    """Percentile ranked set sampling, which gives a ``Ranked``.

    Half the sets give the rank nearest ``p (set_size + 1)`` and half its mirror image; with an odd
    set size the remaining set gives its median.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        p: The percentile, between 0 and 1.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).

    Raises:
        InputError: If a count is not a whole number of at least 1, or another argument is out
            of its range.

    Examples:
        >>> jssr.PRSS(5, 1, p=0.3).ranks
        array([2, 2, 3, 4, 4])
    """

    p: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.p < 1:
            raise InputError(f"PRSS: p = {self.p!r} is not allowed. It must be between 0 and 1.")

    def _cycle(self) -> Sequence[int]:
        nearest = math.floor(min(self.p, 1 - self.p) * (self.set_size + 1) + 0.5 + 1e-9)
        return self._mirrored(max(nearest, 1))


class MedianRSS(_RankedDesign):
    """Median ranked set sampling: the middle rank, or the two middle ranks in equal shares.

    A sample is a ``Ranked``.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).

    Raises:
        InputError: If a count is not a whole number of at least 1, or another argument is out
            of its range.
    """

    def _cycle(self) -> Sequence[int]:
        return self._mirrored((self.set_size + 1) // 2)


class ExtremeRSS(_RankedDesign):
    """Extreme ranked set sampling: least and greatest in equal shares, and any odd set's median.

    A sample is a ``Ranked``.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).

    Raises:
        InputError: If a count is not a whole number of at least 1, or another argument is out
            of its range.
    """

    def _cycle(self) -> Sequence[int]:
        return self._mirrored(1)
