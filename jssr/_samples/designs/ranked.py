"""Ranked set designs."""

import abc
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array
from jssr._samples.designs.life_tests import TypeI, check_time
from jssr._samples.designs.standard import StandardDesign, zero_padded
from jssr._samples.numbers import as_counts
from jssr._samples.observed import Ranked
from jssr._samples.observed.fields import TIME_TOLERANCE
from jssr._samples.observed.ranked import CENSORED_RANKED
from jssr._samples.rows import Rows
from jssr._samples.sample import Traits, kind_of
from jssr._samples.schemes.base import IndependentScheme, Scheme
from jssr._samples.schemes.censored_ranks import (
    CensoredRankedScheme,
    check_censored_sets,
    measured,
    ranks_of,
)
from jssr._samples.terms import Terms


@dataclass(frozen=True, repr=False)
class _RankedSetDesign(StandardDesign):
    """One unit is measured in each of several ranked sets."""

    _: KW_ONLY
    correlation: float = 1.0
    time: float | None = None
    independent = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.correlation <= 1:
            raise InputError(
                f"{type(self).__name__}: correlation = {self.correlation!r} is not allowed. It "
                "runs from 0 (ranking at random) to 1 (perfect ranking)."
            )
        if self.time is not None:
            check_time(self)
            check_censored_sets(self._name, np.asarray(vars(self)["set_size"]))

    @property
    def _kind(self) -> Traits:  # type: ignore[override]
        return kind_of(Ranked) if self.time is None else CENSORED_RANKED

    @property
    def _implied_by_sample(self) -> bool:  # type: ignore[override]
        return self.time is None

    @abc.abstractmethod
    def _sets(self) -> tuple[np.ndarray, Array]:
        """The rank that is measured in each set, and the size of each or of all."""

    def _uncensored_scheme(self, width: int) -> IndependentScheme:
        ranks, sizes = self._sets()
        below, above = (zero_padded(w, width) for w in (ranks - 1, sizes - ranks))
        correlation = None if self.correlation == 1 else np.float64(self.correlation)
        return IndependentScheme(self._present(width), below, above, correlation)

    def _scheme(self, width: int) -> Scheme:
        if self.time is None:
            return self._uncensored_scheme(width)
        test = TypeI(self.size, self.time)._timed(width, math.inf, False)
        return CensoredRankedScheme(self._uncensored_scheme(width), test)

    def _sample_from(self, terms: Terms) -> Any:
        if self.time is None:
            return Ranked(terms.x, *self._sets())
        return Ranked(terms.x, *self._sets(), right=terms.density == 0, design=self)

    def _mismatch(self, rows: Rows) -> str | None:
        if self.time is None:
            return super()._mismatch(rows)
        terms, planned = rows.terms, self._uncensored_scheme(rows.width)
        below, above = ranks_of(terms)
        if np.any(np.sort(below + 1j * above) != np.sort(planned.below + 1j * planned.above)):
            return "ranks"
        at_or_past_limit = (measured(terms).above > 0) | (terms.x > self.time)
        return (
            "time limits"
            if np.any(at_or_past_limit & ~np.isclose(terms.x, self.time, TIME_TOLERANCE, 0.0))
            else None
        )


@dataclass(frozen=True, repr=False)
class RankedSets(_RankedSetDesign):
    """Ranked set sampling with any ranks and sizes of set, which gives a ``Ranked``.

    Args:
        ranks: The rank that is measured in each set of a cycle; 1 is the least.
        set_size: The number of units in every set, or in each set of a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).
        time: When the measured units that survive are censored; by default, never.

    Raises:
        InputError: If a count is not a whole number of at least 1, a rank is outside its set, or
            another argument is out of its range.

    Examples:
        >>> jssr.RankedSets([1, 2, 3], set_size=[1, 2, 3], cycles=4).size  # moving extremes
        12
    """

    ranks: Sequence[int]
    set_size: int | Sequence[int]
    cycles: int = 1
    _count_fields = ("cycles",)

    def __post_init__(self) -> None:
        ranks = as_counts("RankedSets: ranks", self.ranks, 1).astype(int)
        sizes = as_counts("RankedSets: set_size", self.set_size, 1).astype(int)
        if ranks.ndim != 1 or not len(ranks) or sizes.shape not in ((), ranks.shape):
            raise InputError(
                "RankedSets: ranks must be a list with one rank for each set, and set_size one "
                "number or a list as long."
            )
        for rank in ranks[ranks > sizes]:
            raise InputError(f"RankedSets: the rank {rank} exceeds the size of its set.")
        vars(self)["ranks"] = tuple(ranks.tolist())
        vars(self)["set_size"] = tuple(sizes.tolist()) if sizes.ndim else int(sizes)
        super().__post_init__()

    @property
    def size(self) -> int:
        """The number of units that are measured."""
        return len(self.ranks) * self.cycles

    def _sets(self) -> tuple[np.ndarray, Array]:
        return np.resize(self.ranks, self.size), np.resize(self.set_size, self.size)


@dataclass(frozen=True, repr=False)
class _SquareDesign(_RankedSetDesign):
    """A design in which each cycle has ``set_size`` sets of ``set_size`` units."""

    set_size: int
    cycles: int

    @property
    def size(self) -> int:
        """The number of units that are measured."""
        return self.set_size * self.cycles

    @property
    def ranks(self) -> np.ndarray:
        """The rank that is measured in each set, cycle after cycle."""
        return np.tile(self._cycle(), self.cycles)

    def _cycle(self) -> Sequence[int]:
        """The rank that is measured in each set of one cycle."""
        raise NotImplementedError

    def _symmetric_ranks(self, rank: int) -> Sequence[int]:
        """``rank`` in half the sets, its mirror image in half, and any odd set's median."""
        half, odd = divmod(self.set_size, 2)
        return [rank] * half + [half + 1] * odd + [self.set_size + 1 - rank] * half

    def _sets(self) -> tuple[np.ndarray, Array]:
        return self.ranks, self.set_size


class RSS(_SquareDesign):
    """Ranked set sampling: in each cycle, rank ``r`` is measured in the ``r``-th set.

    A sample is a ``Ranked`` of ``set_size * cycles`` values.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).
        time: When the measured units that survive are censored; by default, never.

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
class PRSS(_SquareDesign):
    """Percentile ranked set sampling, which gives a ``Ranked``.

    Half the sets give the rank nearest ``p (set_size + 1)`` and half its mirror image; with an odd
    set size the remaining set gives its median.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        p: The percentile, between 0 and 1.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).
        time: When the measured units that survive are censored; by default, never.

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
        # Halves round up, even if the product falls just short of one in floating point.
        nearest = math.floor(min(self.p, 1 - self.p) * (self.set_size + 1) + 0.5 + 1e-9)
        return self._symmetric_ranks(max(nearest, 1))


class MedianRSS(_SquareDesign):
    """Median ranked set sampling: the middle rank, or the two middle ranks in equal shares.

    A sample is a ``Ranked``.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).
        time: When the measured units that survive are censored; by default, never.

    Raises:
        InputError: If a count is not a whole number of at least 1, or another argument is out
            of its range.
    """

    def _cycle(self) -> Sequence[int]:
        return self._symmetric_ranks((self.set_size + 1) // 2)


class ExtremeRSS(_SquareDesign):
    """Extreme ranked set sampling: least and greatest in equal shares, and any odd set's median.

    A sample is a ``Ranked``.

    Args:
        set_size: The number of units in a set, and of sets in a cycle.
        cycles: The number of cycles.
        correlation: Below 1, ranking is imperfect: sets are ranked by a variable whose normal
            score has this correlation with the value's own (the model of Dell and Clutter).
        time: When the measured units that survive are censored; by default, never.

    Raises:
        InputError: If a count is not a whole number of at least 1, or another argument is out
            of its range.
    """

    def _cycle(self) -> Sequence[int]:
        return self._symmetric_ranks(1)
