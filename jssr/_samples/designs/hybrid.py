"""Progressive hybrid censoring: planned removals, and a time limit."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array
from jssr._samples.designs.life_tests import check_removed, check_time
from jssr._samples.designs.standard import StandardDesign, zero_padded
from jssr._samples.numbers import as_numbers
from jssr._samples.observed import Censored, Progressive
from jssr._samples.observed.censored import HYBRID_CENSORED
from jssr._samples.observed.fields import TIME_TOLERANCE
from jssr._samples.observed.progressive import ADAPTIVE
from jssr._samples.rows import Rows
from jssr._samples.sample import Sample
from jssr._samples.schemes.hybrid import AdaptiveHybridScheme, ProgressiveHybridScheme
from jssr._samples.terms import Terms


@dataclass(frozen=True, repr=False)
class _ProgressiveWithDeadline(StandardDesign):
    removed: Sequence[int]
    time: float
    _implied_by_sample = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_removed(self)
        check_time(self)

    @property
    def units(self) -> int:
        """The number of units put on test."""
        return len(self.removed) + sum(self.removed)

    def observed(self, failures: Array) -> Sample:
        """The sample of a test that saw these failures; the design says what else happened.

        Args:
            failures: The times of the failures, in increasing order.

        Returns:
            A sample that carries this design.

        Raises:
            InputError: If the times are not finite and in order, or the test could not have
                stopped with them.
        """
        x = as_numbers(f"{self._name}: failures", failures)
        if x.ndim != 1 or not np.isfinite(x).all() or np.any(np.diff(x) < 0):
            raise InputError(f"{self._name}: failures must be finite times, in increasing order.")
        fewest, most = self._range_of_failures(x)
        if not fewest <= len(x) <= most:
            span = f"{fewest} to {most}" if fewest < most else most
            raise InputError(
                f"{self!r} would have stopped with {span} of these failures, not {len(x)}."
            )
        return self._sample_from(self._terms_from_failures(x))

    @abc.abstractmethod
    def _range_of_failures(self, x: np.ndarray) -> tuple[int, int]:
        """The fewest and the most failures that a test can have if it begins with these."""

    @abc.abstractmethod
    def _terms_from_failures(self, x: np.ndarray) -> Terms: ...


class ProgressiveHybrid(_ProgressiveWithDeadline):
    """Type I progressive hybrid censoring, which gives a ``Censored`` of all the units.

    A progressive type II test stops at its last failure or at ``time``, whichever comes first.

    Args:
        removed: How many survivors, chosen at random, are to be withdrawn at each failure.
        time: When any survivors are censored.

    Raises:
        InputError: If the removals are not whole numbers of at least 0, or the time is not finite.

    Examples:
        >>> jssr.ProgressiveHybrid([1, 0, 2], time=5.0).observed([1.0, 3.0]).values
        array([1., 1., 3., 5., 5., 5.])
    """

    _kind, _is_progressive_hybrid = HYBRID_CENSORED, True

    @property
    def size(self) -> int:
        """The number of units, each of which has a value."""
        return self.units

    @property
    def _min_failures(self) -> int:
        return 0

    def _scheme(self, width: int) -> ProgressiveHybridScheme:
        stage = np.repeat(np.arange(len(self.removed)), np.add(self.removed, 1))
        return ProgressiveHybridScheme(
            self._present(width),
            zero_padded(stage, width).astype(int),
            zero_padded(np.diff(stage, prepend=-1), width),
            np.float64(self.time),
            np.int64(self._min_failures),
        )

    def _sample_from(self, terms: Terms) -> Any:
        return Censored(terms.x, right=terms.density == 0, design=self)

    def _range_of_failures(self, x: np.ndarray) -> tuple[int, int]:
        return self._min_failures, max(
            self._min_failures, min(len(self.removed), int(np.sum(x <= self.time)))
        )

    def _terms_from_failures(self, x: np.ndarray) -> Terms:
        return Terms(*self._scheme(self.size).outcomes(np.append(x, np.full(self.size, np.inf))))

    def _mismatch(self, rows: Rows) -> str | None:
        terms, scheme = rows.terms, self._scheme(rows.width)

        def ordered(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
            return np.sort(np.where(weight > 0, x, np.inf), 1)

        x, failed = scheme.outcomes(ordered(terms.x, terms.density))
        pairs = (failed, terms.density), (scheme.present - failed, terms.weight("above"))
        same = (
            np.isclose(ordered(x, a), ordered(terms.x, b), TIME_TOLERANCE, 0.0) for a, b in pairs
        )
        agree = np.all(list(same), (0, 2)) & np.isfinite(x).all(1)
        unusable = ~np.isfinite(terms.x).all(1)  # such a row fails alone, with its own status
        return None if np.all(agree | unusable) else "removals or stopping time"


@dataclass(frozen=True, repr=False)
class GeneralizedProgressiveHybrid(ProgressiveHybrid):
    """Generalised progressive hybrid censoring, which gives a ``Censored`` of all the units.

    It is ``ProgressiveHybrid`` with a minimum number of failures ``k``: of ``m`` planned failures,
    the test stops at ``max(X[k], min(X[m], time))``, and withdraws all that survive.

    Args:
        removed: How many survivors, chosen at random, are to be withdrawn at each failure.
        time: When any survivors are censored, if there have been enough failures.
        failures: The minimum number of failures, ``k``.

    Raises:
        InputError: If the removals are not whole numbers of at least 0, the time is not finite,
            or ``failures`` is not from 1 to the number planned.

    Examples:
        >>> design = jssr.GeneralizedProgressiveHybrid([1, 0, 2], time=2.0, failures=2)
        >>> design.observed([1.0, 3.0]).values
        array([1., 1., 3., 3., 3., 3.])
    """

    failures: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.failures > len(self.removed):
            raise InputError(
                f"{self._name}: failures = {self.failures} exceeds the {len(self.removed)} that "
                "removed plans for."
            )

    @property
    def _min_failures(self) -> int:
        return self.failures


class AdaptiveProgressiveHybrid(_ProgressiveWithDeadline):
    """Adaptive type II progressive hybrid censoring, which gives a ``Progressive``.

    The test runs to its last planned failure. To hasten that, no unit is withdrawn after ``time``
    until then. A sample's ``removed`` holds the removals that were made, not those planned.

    Args:
        removed: How many survivors, chosen at random, are to be withdrawn at each failure.
        time: When the removals cease.

    Raises:
        InputError: If the removals are not whole numbers of at least 0, or the time is not finite.

    Examples:
        >>> jssr.AdaptiveProgressiveHybrid([1, 2, 1], time=2.0).observed([1.0, 3.0, 4.0]).removed
        array([1., 0., 3.])
    """

    _kind, _is_adaptive = ADAPTIVE, True

    @property
    def size(self) -> int:
        """The number of failures."""
        return len(self.removed)

    def _scheme(self, width: int) -> AdaptiveHybridScheme:
        return AdaptiveHybridScheme(
            self._present(width), zero_padded(self.removed, width), np.float64(self.time)
        )

    def _sample_from(self, terms: Terms) -> Any:
        return Progressive(terms.x, terms.above, design=self)

    def _range_of_failures(self, x: np.ndarray) -> tuple[int, int]:
        return self.size, self.size

    def _terms_from_failures(self, x: np.ndarray) -> Terms:
        return Terms(x, np.ones_like(x), above=self._scheme(self.size).removed(x <= self.time))

    def _mismatch(self, rows: Rows) -> str | None:
        terms = rows.terms
        removed = self._scheme(rows.width).removed(terms.x <= self.time)
        agree = (removed == terms.above).all(1) | ~np.isfinite(terms.x).all(1)
        return None if agree.all() else "removals, as design.observed(failures) works them out,"
