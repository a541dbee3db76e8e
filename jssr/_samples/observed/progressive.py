"""Failures with survivors withdrawn at each."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace

from jssr._errors import whole_number
from jssr._runtime.arrays import Array, namespace
from jssr._samples.numbers import as_counts
from jssr._samples.observed.fields import broadcast_to_values, increments, values_of
from jssr._samples.sample import Objection, Sample, Traits, always, never, uncensored
from jssr._samples.schemes.base import Scheme, successive_scheme
from jssr._samples.terms import Terms


def _objections(terms: Terms) -> Iterator[Objection]:
    rule = "Progressive values must be in increasing order, with removed to match."
    yield Objection(increments(terms) < 0, f"is out of order. {rule}")
    yield Objection(terms.above < 0, "has a negative number of units removed.")


def _inferred_scheme(label: str, terms: Terms) -> Scheme:
    return successive_scheme(terms.density, None, terms.above)


#: A ``Progressive`` whose removals depended on the times of its failures. Each removal depends only
#: on the past, so the normalised spacings of exponential data are still independent.
ADAPTIVE = Traits(
    name="Adaptive",
    life_test=True,
    gamma_time_on_test_if=always,
    unordered_if=never,
    objections=_objections,
)


@dataclass(frozen=True, eq=False)
class Progressive(Sample):
    """Failures in increasing order, with survivors withdrawn at each: ``prod f S**removed``.

    Under first-failure censoring the units are tested in groups of ``k``, each of which leaves at
    its first failure, and the likelihood is ``prod f S**(k (removed + 1) - 1)``.

    Args:
        values: The failures of one test, or of a batch with one a row.
        removed: How many survivors were withdrawn at each. One row may serve a whole batch.
        group_size: The ``k`` of first-failure censoring. ``removed`` then counts groups.
        design: The design that gave it, if the removals were not fixed in advance.

    Raises:
        InputError: If ``removed`` does not match the values, or is not whole and non-negative,
            or ``group_size`` is not a whole number of at least 1.

    Examples:
        >>> sample = jssr.Progressive([19, 78, 96], removed=[2, 0, 5])
        >>> len(sample), sample.units
        (3, 10)
        >>> jssr.Progressive([19, 78, 96], removed=[2, 0, 5], group_size=4).units
        40
    """

    values: Array
    removed: Array
    _: KW_ONLY
    group_size: int = 1
    continuous = True
    _traits = replace(ADAPTIVE, representative_if=uncensored, infer_scheme=_inferred_scheme)

    def __post_init__(self) -> None:
        values, what = values_of(self), "Progressive: removed"
        self._store(
            values=values,
            removed=broadcast_to_values(what, as_counts(what, self.removed, 0), values),
        )
        self._store(group_size=whole_number("Progressive: group_size", self.group_size))

    def _special_kind(self) -> Traits | None:
        return ADAPTIVE if getattr(self.design, "_is_adaptive", False) else None

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            Terms in which each failure has the weight 1 on ``log f``, and the number of units that
            leave with it on ``log S``.
        """
        k = self.group_size
        leaving = self.removed if k == 1 else k * (self.removed + 1) - 1
        return Terms(self.values, namespace(self).ones_like(self.values), above=leaving)
