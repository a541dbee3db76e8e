"""Records of independent sequences."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._errors import whole_number
from jssr._runtime.arrays import Array, namespace
from jssr._samples.numbers import as_counts
from jssr._samples.observed.fields import broadcast_to_values, increments, values_of
from jssr._samples.sample import Empirical, Objection, Sample, Traits, uncensored
from jssr._samples.schemes.base import Scheme, successive_scheme
from jssr._samples.schemes.record_sets import RecordSetScheme
from jssr._samples.strata import invert_mixture
from jssr._samples.terms import Terms


def _are_upper(terms: Terms, design: Any) -> bool:
    return terms.below is None


def _records_empirical(terms: Terms) -> Empirical:
    """``F`` at each record, from the mean ``i / k`` of the ``i``-th one's cumulative hazard."""
    k = 1 + (terms.above if terms.below is None else terms.below).max()
    tail = np.exp(-np.arange(1.0, terms.present.sum() + 1) / k)
    cdf = 1 - tail if terms.below is None else tail[::-1]
    return Empirical(np.sort(terms.x[terms.present]), cdf)


def _records_out_of_order(terms: Terms) -> Iterator[Objection]:
    if terms.below is None:
        rule = "Upper records must increase; for lower ones use Records(values, lower=True)."
        yield Objection(increments(terms) <= 0, f"is out of order. {rule}")
    else:
        yield Objection(increments(terms) >= 0, "is out of order. Lower records must decrease.")


def _records_scheme(label: str, terms: Terms) -> Scheme:
    return successive_scheme(terms.density, terms.below, terms.above)


@dataclass(frozen=True, eq=False)
class Records(Sample):
    """The successive records of an independent sequence.

    The likelihood of upper records is ``prod f`` divided by ``S`` at each but the last; for lower
    ones, by ``F``. The ``k``-records are the successive values of the ``k``-th greatest (or least)
    so far, and their likelihood has the further factor ``S**(k - 1)`` at the last.

    Args:
        values: The records of one sequence, or of a batch with one a row.
        lower: Whether they are lower records.
        k: Above 1, they are ``k``-records.
        design: The design that gave it.

    Raises:
        InputError: If a value is not a number, or ``k`` is not a whole number of at least 1.

    Examples:
        >>> jssr.Records([0.7, 1.3, 2.9]).terms().above
        array([-1., -1.,  0.])
    """

    values: Array
    _: KW_ONLY
    lower: bool = False
    k: int = 1
    continuous = True
    _traits = Traits(
        gamma_time_on_test_if=_are_upper,
        representative_if=uncensored,
        unordered_name="records",
        empirical=_records_empirical,
        objections=_records_out_of_order,
        infer_scheme=_records_scheme,
    )

    def __post_init__(self) -> None:
        k = whole_number("Records: k", self.k)
        self._store(values=values_of(self), lower=bool(self.lower), k=k)

    @property
    def _batch_key(self) -> object:
        return self.lower

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which a record that was broken has the weight -1 on the tail beyond it.
        """
        ones = namespace(self).ones_like(self.values)
        size = self.values.shape[-1]
        broken = ones * np.where(np.arange(size) < size - 1, -1.0, self.k - 1.0).reshape(
            (1,) * (ones.ndim - 1) + (-1,)
        )
        return Terms(self.values, ones, *((broken, None) if self.lower else (None, broken)))


def _record_sets_scheme(label: str, terms: Terms) -> RecordSetScheme:
    return RecordSetScheme(terms.density, terms.records_below, terms.records_above)


def _record_sets_empirical(terms: Terms) -> Empirical:
    """The empirical distribution, corrected for the ranks.

    The cumulative hazard at an ``r``-th upper record is gamma distributed, with shape ``r``.
    """
    from scipy.special import gammainc, gammaincc

    x, scheme = np.sort(terms.x[terms.present]), _record_sets_scheme("", terms)
    ranks = scheme.earlier[terms.present] + 1

    def mixture(p: float) -> Array:
        if scheme.below is None:
            return gammaincc(ranks, -np.log(p)).mean()
        return gammainc(ranks, -np.log1p(-p)).mean()

    return Empirical(x, invert_mixture(np.arange(1, len(x) + 1) / len(x), mixture))


def _ranks_below_one(terms: Terms) -> Iterator[Objection]:
    yield Objection(_record_sets_scheme("", terms).earlier < 0, "has a rank below 1.")


@dataclass(frozen=True, eq=False)
class RankedRecords(Sample):
    """A record ranked set sample: the last record of each of several independent sequences.

    The likelihood of an ``r``-th upper record is ``f (-log S)**(r - 1)``; that of a lower one has
    ``F`` for ``S``.

    Args:
        values: One data set, or a batch of them with one a row.
        ranks: Which record of its sequence each value is; by default 1, 2, 3 and so on.
        lower: Whether they are lower records.
        design: The design that gave it.

    Raises:
        InputError: If the ranks do not match the values, or are not whole numbers of at least 1.

    Examples:
        >>> jssr.RankedRecords([0.7, 2.9, 1.8]).ranks
        array([1., 2., 3.])
    """

    values: Array
    ranks: Array = None
    _: KW_ONLY
    lower: bool = False
    continuous = True
    _traits = Traits(
        unordered_name="record ranked sets",
        empirical=_record_sets_empirical,
        objections=_ranks_below_one,
        infer_scheme=_record_sets_scheme,
    )

    def __post_init__(self) -> None:
        values, what = values_of(self), "RankedRecords: ranks"
        ranks = np.arange(values.shape[-1]) + 1 if self.ranks is None else self.ranks
        ranks = broadcast_to_values(what, as_counts(what, ranks, 1), values)
        self._store(values=values, ranks=ranks, lower=bool(self.lower))

    @property
    def _batch_key(self) -> object:
        return self.lower

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            Terms in which ``records_below`` or ``records_above`` counts the earlier records.
        """
        earlier = {"records_above" if self.lower else "records_below": self.ranks - 1}
        return Terms(self.values, namespace(self).ones_like(self.values), **earlier)
