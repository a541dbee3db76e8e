"""Life tests: designs that censor or truncate."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, one_of
from jssr._samples.designs.standard import StandardDesign, zero_padded
from jssr._samples.numbers import as_counts, as_numbers
from jssr._samples.observed import Censored, IntervalCensored, Progressive
from jssr._samples.observed.entry import LEFT_TRUNCATED, units_of
from jssr._samples.observed.fields import TIME_TOLERANCE
from jssr._samples.rows import Rows
from jssr._samples.sample import kind_of
from jssr._samples.schemes.base import InspectionScheme, Scheme, TimedScheme, successive_scheme
from jssr._samples.schemes.delayed_entry import DelayedEntryScheme
from jssr._samples.terms import Terms


def check_removed(design: Any) -> None:
    """Check a design's ``removed``, and store it as a tuple of ints."""
    what = f"{type(design).__name__}: removed"
    removed = as_counts(what, design.removed, 0)
    if removed.ndim != 1 or not len(removed):
        raise InputError(f"{what} must be a list with one count for each failure.")
    vars(design)["removed"] = tuple(int(count) for count in removed)


def check_time(design: Any) -> None:
    """Check a design's ``time``, and store it as a float."""
    what = f"{type(design).__name__}: time"
    time = as_numbers(what, design.time)
    if time.ndim or not np.isfinite(time):
        raise InputError(f"{what} must be one finite number, not {design.time!r}.")
    vars(design)["time"] = float(time)


@dataclass(frozen=True, repr=False)
class ProgressiveTypeII(StandardDesign):
    """Progressive type II censoring, which gives a ``Progressive``.

    The test begins with ``len(removed) + sum(removed)`` units.

    Args:
        removed: How many survivors, chosen at random, are withdrawn at each failure.

    Raises:
        InputError: If that is not a list of whole numbers of at least 0.

    Examples:
        >>> design = jssr.ProgressiveTypeII([2, 0, 5])
        >>> design.size, design.units
        (3, 10)
    """

    removed: Sequence[int]
    _kind = kind_of(Progressive)

    def __post_init__(self) -> None:
        check_removed(self)

    @property
    def size(self) -> int:
        """The number of failures."""
        return len(self.removed)

    @property
    def units(self) -> int:
        """The number of units put on test."""
        return self.size + sum(self.removed)

    def _scheme(self, width: int) -> Scheme:
        return successive_scheme(self._present(width), None, zero_padded(self.removed, width))

    def _sample_from(self, terms: Terms) -> Any:
        return Progressive(terms.x, self.removed)


@dataclass(frozen=True, repr=False)
class ProgressiveFirstFailure(ProgressiveTypeII):
    """Progressive first-failure censoring, which gives a ``Progressive``.

    Units are tested in ``len(removed) + sum(removed)`` groups. At each failure its group leaves the
    test, with some others. With no removals it is first-failure, or sudden death, testing.

    Args:
        removed: How many other groups, chosen at random, are withdrawn at each failure.
        group_size: The number of units in a group.

    Raises:
        InputError: If a count is not a whole number, a removal is negative or the size is below 1.

    Examples:
        >>> jssr.ProgressiveFirstFailure([2, 0, 5], group_size=4).units
        40
    """

    group_size: int
    _count_fields = ("group_size",)

    def __post_init__(self) -> None:
        super().__post_init__()
        StandardDesign.__post_init__(self)

    @property
    def units(self) -> int:
        """The number of units put on test."""
        return self.group_size * super().units

    def _scheme(self, width: int) -> Scheme:
        leaving = self.group_size * (np.array(self.removed) + 1) - 1
        return successive_scheme(self._present(width), None, zero_padded(leaving, width))

    def _sample_from(self, terms: Terms) -> Any:
        return Progressive(terms.x, self.removed, group_size=self.group_size)


def _check_failures(design: Any) -> None:
    if design.failures > design.n:
        raise InputError(
            f"{type(design).__name__}: failures = {design.failures} exceeds the n = {design.n} "
            "units."
        )


@dataclass(frozen=True, repr=False)
class TypeII(StandardDesign):
    """Type II censoring: the test stops at a number of failures. It gives a ``Progressive``.

    Args:
        n: The number of units.
        failures: How many of them fail before the test stops.

    Raises:
        InputError: If a count is not a whole number of at least 1, or ``failures > n``.
    """

    n: int
    failures: int
    _kind = kind_of(Progressive)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_failures(self)

    @property
    def size(self) -> int:
        """The number of failures."""
        return self.failures

    @property
    def units(self) -> int:
        """The number of units put on test."""
        return self.n

    def _progressive(self) -> ProgressiveTypeII:
        return ProgressiveTypeII([0] * (self.failures - 1) + [self.n - self.failures])

    def _scheme(self, width: int) -> Scheme:
        return self._progressive()._scheme(width)

    def _sample_from(self, terms: Terms) -> Any:
        return self._progressive()._sample_from(terms)


class _TimedDesign(StandardDesign):
    """A test of ``n`` units that has a time limit."""

    time: float
    _kind, _implied_by_sample = kind_of(Censored), False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_time(self)

    def _timed(self, width: int, failures: float, whichever_last: bool) -> TimedScheme:
        return TimedScheme(
            self._present(width),
            np.array([self.time]),
            np.ones(1),
            np.float64(failures),
            np.bool(whichever_last),
        )

    def _sample_from(self, terms: Terms) -> Any:
        return Censored(terms.x, right=terms.density == 0, design=self)


@dataclass(frozen=True, repr=False)
class TypeI(_TimedDesign):
    """Type I censoring: the test stops at a set time. It gives a ``Censored``.

    The number of failures is binomial, with probability ``F(time)``.

    Args:
        n: The number of units.
        time: When the survivors are censored.

    Raises:
        InputError: If a count is not a whole number of at least 1, or the time is not finite.
    """

    n: int
    time: float
    independent = True

    def _scheme(self, width: int) -> Scheme:
        return self._timed(width, math.inf, False)


@dataclass(frozen=True, repr=False)
class Hybrid(_TimedDesign):
    """Hybrid censoring: the test stops at a failure or at a set time. It gives a ``Censored``.

    Args:
        n: The number of units.
        failures: The failure at which it may stop.
        time: The time at which it may stop.
        stop: At whichever comes ``"first"`` (type I hybrid) or ``"last"`` (type II hybrid).

    Raises:
        InputError: If a count is not a whole number of at least 1, ``failures > n``, the time
            is not finite, or the rule is unknown.
    """

    n: int
    failures: int
    time: float
    _: KW_ONLY
    stop: str = "first"

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_failures(self)
        one_of("stopping rule", self.stop, ("first", "last"))

    def _scheme(self, width: int) -> Scheme:
        return self._timed(width, self.failures, self.stop == "last")


@dataclass(frozen=True, repr=False)
class Inspection(StandardDesign):
    """Interval censoring: units are inspected only at set times. It gives an ``IntervalCensored``.

    The counts between the times are multinomial.

    Args:
        n: The number of units.
        times: The times of inspection.

    Raises:
        InputError: If a count is not a whole number of at least 1, or the times are not finite
            and increasing.
    """

    n: int
    times: Sequence[float]
    _kind, _implied_by_sample = kind_of(IntervalCensored), False
    independent = True

    def __post_init__(self) -> None:
        super().__post_init__()
        times = as_numbers("Inspection: times", self.times)
        if (
            times.ndim != 1
            or not len(times)
            or not (np.isfinite(times).all() and np.all(np.diff(times) > 0))
        ):
            raise InputError(
                f"Inspection: times must be a list of increasing numbers, not {self.times!r}."
            )
        vars(self)["times"] = tuple(times.tolist())

    def _scheme(self, width: int) -> InspectionScheme:
        return InspectionScheme(self._present(width), np.array([-np.inf, *self.times, np.inf]))

    def _sample_from(self, terms: Terms) -> Any:
        lower = jnp.where(terms.below > 0, -jnp.inf, terms.x)
        return IntervalCensored(
            lower, jnp.where(terms.above > 0, jnp.inf, terms.upper), design=self
        )


@dataclass(frozen=True, repr=False)
class DelayedEntry(StandardDesign):
    """Left truncation: each unit is one that has outlived a set age. It gives a ``Censored``.

    Args:
        entry: The age at which each unit comes under observation.
        time: The age at which survivors are censored: one for all, or one for each unit. By
            default every unit is watched until it fails.

    Raises:
        InputError: If the entries are not a list of numbers, or a time is not after its entry.

    Examples:
        >>> design = jssr.DelayedEntry([0.0, 0.5, 2.0], time=3.0)
        >>> print(design.sample(0, jssr.Exponential(1.0)).entry)
        [0.  0.5 2. ]
    """

    entry: Sequence[float]
    time: float | Sequence[float] | None = None
    _kind, _implied_by_sample = LEFT_TRUNCATED, False
    independent = True

    def __post_init__(self) -> None:
        entry = as_numbers("DelayedEntry: entry", self.entry)
        if entry.ndim != 1 or not len(entry) or not np.all(entry < np.inf):
            raise InputError("DelayedEntry: entry must be a list with one age for each unit.")
        vars(self)["entry"] = tuple(entry.tolist())
        if self.time is not None:
            time = as_numbers("DelayedEntry: time", self.time)
            if time.shape not in ((), entry.shape) or not np.all(time > entry):
                raise InputError(
                    "DelayedEntry: time must be one age, or one for each unit, and later than the "
                    f"entry; not {self.time!r:.80}."
                )
            vars(self)["time"] = tuple(time.tolist()) if time.ndim else float(time)

    @property
    def size(self) -> int:
        """The number of terms in a sample: a value and an entry for each unit."""
        return 2 * self.units

    @property
    def units(self) -> int:
        """The number of units."""
        return len(self.entry)

    @property
    def _value_count(self) -> int:
        return self.units

    def _scheme(self, width: int) -> DelayedEntryScheme:
        ones = np.ones(self.units)
        limit = ones * (np.inf if self.time is None else np.asarray(self.time))
        return DelayedEntryScheme(
            *(zero_padded(array, width // 2) for array in (ones, self.entry, limit))
        )

    def _sample_from(self, terms: Terms) -> Any:
        return Censored(terms.x[::2], right=terms.density[::2] == 0, entry=self.entry, design=self)

    def _mismatch(self, rows: Rows) -> str | None:
        x, _, censored, entry = (array[:, : self.units] for array in units_of(rows.terms))
        scheme = self._scheme(self.size)
        if not np.allclose(entry, scheme.entry[None], TIME_TOLERANCE, 0.0):
            return "entries"
        at_limit = np.isclose(x, scheme.limit[None], TIME_TOLERANCE, 0.0)
        agree = at_limit | ((censored == 0) & ~(x > scheme.limit))
        return None if agree.all() else "times of censoring"
