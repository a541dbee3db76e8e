"""Independent units, of which some are known only to lie in a range."""

import dataclasses
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced, namespace
from jssr._samples.numbers import as_numbers
from jssr._samples.observed.entry import LEFT_TRUNCATED, design_allows_resampling, with_entries
from jssr._samples.observed.fields import (
    broadcast_to_values,
    describe_shape,
    mask_of,
    repeat_by_counts,
    values_of,
)
from jssr._samples.sample import Objection, Sample, Traits
from jssr._samples.schemes.base import Scheme, TimedScheme
from jssr._samples.terms import Terms, interval_terms

RESAMPLE_INSTEAD = 'An interval with bootstrap="nonparametric" needs no design.'


def censored_only_at_failures(terms: Terms) -> np.ndarray:
    """Rows in which each censored value is on the right, and equals a failure."""
    order = np.lexsort((-terms.density, terms.x))
    x, exact, right = (
        np.take_along_axis(a, order, 1) for a in (terms.x, terms.density, terms.weight("above"))
    )
    latest_failure = np.maximum.accumulate(np.where(exact > 0, x, -np.inf), 1)
    other_censoring = terms.weight("below") + terms.weight("between")
    return np.all((right == 0) | (x == latest_failure), 1) & ~other_censoring.any(1)


def inferred_censoring(label: str, terms: Terms) -> TimedScheme:
    """The scheme that the pattern of censoring in each row suggests.

    If all right censoring is at the last failure, the test is of type II. Otherwise each unit's
    censoring time is drawn from the Kaplan-Meier estimate of the censoring distribution. Left
    censoring must be at one detection limit.
    """
    x, present, right, left = (
        terms.x,
        terms.present,
        terms.weight("above") > 0,
        terms.weight("below") > 0,
    )
    floor = None
    if left.any():
        floor = np.max(x, 1, where=left, initial=-np.inf)
        if np.any(present & (x < floor[:, None])):
            raise InputError(
                f"{label}: the left-censored values are not all at one detection limit below the "
                f"rest, so the design cannot be inferred. {RESAMPLE_INSTEAD}"
            )
    last_failure = np.max(x, 1, where=terms.density > 0, initial=-np.inf)
    type_two = right.any(1) & np.all(~right | (x == last_failure[:, None]), 1)
    order = np.lexsort((right, np.where(present, x, np.inf)))
    times, censored_by_time = (
        np.take_along_axis(x, order, 1),
        np.take_along_axis(right & ~type_two[:, None], order, 1),
    )
    at_risk = np.maximum(present.sum(1, keepdims=True) - np.arange(x.shape[1]), 1)
    time_cdf = 1 - np.cumprod(1 - censored_by_time / at_risk, 1)
    # The probability that the estimate leaves over goes to an infinite time: no censoring.
    times, time_cdf = (
        np.pad(a, ((0, 0), (0, 1)), constant_values=v)
        for a, v in ((times, np.inf), (time_cdf, 1.0))
    )
    failures = np.where(type_two, (present & ~right).sum(1), np.inf)
    return TimedScheme(present * 1.0, times, time_cdf, failures, np.zeros(len(x), bool), floor)


def independently_censored(terms: Terms, design: Any) -> bool:
    """Whether the units are independent. They are not if the test stopped at a failure."""
    if design is not None:
        return bool(design.independent)
    return not np.any(censored_only_at_failures(terms) & terms.weight("above").any(1))


def _is_type_two(terms: Terms, design: Any) -> bool:
    """Whether every row is complete, or censored as by a type II test, progressive or not."""
    return design is None and bool(censored_only_at_failures(terms).all())


def _has_left_censoring(terms: Terms) -> Array:
    return terms.below is not None and terms.below.any(1)


def _censored_on_both_sides(terms: Terms) -> Iterator[Objection]:
    yield Objection(terms.density < 0, "is censored both on the right and on the left.")


def _unknown_inspections(label: str, terms: Terms) -> Scheme:
    raise InputError(
        f"{label}: the inspection times behind an IntervalCensored sample are not known. Give "
        f"them with design=jssr.Inspection(n, times). {RESAMPLE_INSTEAD}"
    )


_NOT_RIGHT_CENSORED = "left- or interval-censored data"
#: What holds whenever each unit either failed or was censored, however the test was stopped.
LIFE_TEST = Traits(
    life_test=True, unordered_if=_has_left_censoring, unordered_name=_NOT_RIGHT_CENSORED
)
#: A ``Censored`` from a progressive hybrid test.
HYBRID_CENSORED = replace(LIFE_TEST, name="HybridCensored", objections=_censored_on_both_sides)


@dataclass(frozen=True, eq=False)
class Censored(Sample):
    """Independent units, some known only to lie beyond their value.

    A unit's likelihood is ``f`` at its value, ``S`` if it is marked ``right``, and ``F`` if it is
    marked ``left``. With delayed entry (left truncation) that is divided by ``S`` at its entry.

    Args:
        values: One data set, or a batch of them with one a row.
        right: A mask of the units that exceed their value.
        left: A mask of the units that fall short of their value.
        entry: The age at which each unit, or every unit, came under observation. A unit is in the
            sample only because it outlived that.
        counts: How often each unit is repeated; for one data set only.
        design: How the test was stopped, for the parametric bootstrap and the expected
            information. Without it, that is read from the pattern of censoring.

    Raises:
        InputError: If an array does not match the values, a unit has both marks, an entry is
            after its value, or ``entry`` comes with left censoring.

    Examples:
        >>> jssr.Censored([54, 187, 500], right=[False, False, True], counts=[1, 1, 4]).units
        6
    """

    values: Array
    _: KW_ONLY
    right: Array = None
    left: Array = None
    entry: Array = None
    counts: dataclasses.InitVar[Array] = None
    independent = True
    _traits = replace(
        LIFE_TEST,
        independent_if=independently_censored,
        continuous_if=_is_type_two,
        gamma_time_on_test_if=_is_type_two,
        objections=_censored_on_both_sides,
        infer_scheme=inferred_censoring,
    )

    def __post_init__(self, counts: Array) -> None:
        values = values_of(self)
        right, left = (mask_of(self, name, values) for name in ("right", "left"))
        self._store(values=values, right=right, left=left)
        if self.right is not None and self.left is not None and not is_traced(self):
            for bad in values[self.right & self.left]:
                raise InputError(f"Censored: the value {bad:g} is marked both right and left.")
        if self.entry is not None:
            self._store(entry=self._checked_entry(values))
        if counts is not None:
            repeat_by_counts(self, counts, values)

    def _checked_entry(self, values: Array) -> Array:
        entry = as_numbers("Censored: entry", self.entry)
        entry = broadcast_to_values(
            "Censored: entry", entry if entry.ndim else entry + np.zeros(values.shape[-1]), values
        )
        if self.left is not None and (is_traced(self.left) or self.left.any()):
            raise InputError("Censored: entry= allows for right censoring only, not for left=.")
        if not is_traced((entry, values)):
            late = np.isnan(entry) | (entry > values)
            for age, value in zip(entry[late], values[late], strict=True):
                raise InputError(
                    f"Censored: the unit with the value {value:g} has the entry {age:g}. An entry "
                    "is the age at which a unit came under observation, so it is at most its "
                    "value; -inf means that the unit was watched from the start."
                )
        return entry

    def _special_kind(self) -> Traits | None:
        if self.entry is not None:
            return LEFT_TRUNCATED
        return HYBRID_CENSORED if getattr(self.design, "_is_progressive_hybrid", False) else None

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each unit has the weight 1, on ``log f``, ``log F`` or ``log S``.
            With ``entry``, each is followed by its entry, which has the weight -1 on ``log S``.
        """
        left, right = (None if mask is None else mask * 1.0 for mask in (self.left, self.right))
        censored = sum(mask for mask in (left, right) if mask is not None)
        terms = Terms(self.values, namespace(self).ones_like(self.values) - censored, left, right)
        return terms if self.entry is None else with_entries(terms, self.entry)


@dataclass(frozen=True, eq=False)
class IntervalCensored(Sample):
    """Independent units, each known to lie in ``(lower, upper]``.

    A unit's likelihood is ``F(upper) - F(lower)``. Equal ends are an exact value, and an infinite
    end is one-sided censoring.

    Args:
        lower: The lower ends of one data set, or of a batch with one a row.
        upper: The upper ends.
        counts: How many units lie in each interval; for one data set only.
        design: The inspection times, which the parametric bootstrap and the expected information
            need, as a ``jssr.Inspection``.

    Raises:
        InputError: If the ends and counts differ in shape, the ends are not numbers, or the counts
            are not whole and non-negative.

    Examples:
        >>> jssr.IntervalCensored([0, 1, 2], [1, 2, float("inf")], counts=[1, 2, 5]).units
        8
    """

    lower: Array
    upper: Array
    _: KW_ONLY
    counts: dataclasses.InitVar[Array] = None
    independent = True
    _traits = Traits(
        independent_if=design_allows_resampling,
        continuous_if=_is_type_two,
        gamma_time_on_test_if=_is_type_two,
        unordered_name=_NOT_RIGHT_CENSORED,
        objections=_censored_on_both_sides,
        infer_scheme=_unknown_inspections,
    )

    def __post_init__(self, counts: Array) -> None:
        lower, upper = values_of(self, "lower"), values_of(self, "upper")
        if lower.shape != upper.shape:
            raise InputError(
                f"IntervalCensored: lower has {describe_shape(lower)} and "
                f"upper {describe_shape(upper)}."
            )
        self._store(lower=lower, upper=upper)
        if counts is not None:
            repeat_by_counts(self, counts, lower)

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each unit has the weight 1, on its interval, a tail or the density.
        """
        return interval_terms(self.lower, self.upper)
