"""Records of independent sequences."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._numerics.arrays import Array, namespace
from jssr._samples.observed.fields import rises, values_of
from jssr._samples.sample import Empirical, Objection, Sample, uncensored
from jssr._samples.schemes import Scheme, successive
from jssr._samples.terms import Terms


@dataclass(frozen=True, eq=False)
class Records(Sample):
    """The successive records of an independent sequence.

    The likelihood of upper records is ``prod f`` divided by ``S`` at each but the last; for lower
    ones, by ``F``.

    Args:
        values: The records of one sequence, or of a batch with one a row.
        lower: Whether they are lower records.
        design: The design that gave it.

    Raises:
        InputError: If a value is not a number.

    Examples:
        >>> jssr.Records([0.7, 1.3, 2.9]).terms().above
        array([-1., -1.,  0.])
    """

    values: Array
    _: KW_ONLY
    lower: bool = False
    continuous = True

    def __post_init__(self) -> None:
        self._store(values=values_of(self), lower=bool(self.lower))

    @property
    def _variant(self) -> object:
        return self.lower

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which a record that was broken has the weight -1 on the tail beyond it.
        """
        ones = namespace(self).ones_like(self.values)
        size = self.values.shape[-1]
        broken = ones * np.where(np.arange(size) < size - 1, -1.0, 0.0).reshape(
            (1,) * (ones.ndim - 1) + (-1,)
        )
        return Terms(self.values, ones, *((broken, None) if self.lower else (None, broken)))

    @classmethod
    def _time_on_test(cls, terms: Terms, design: Any) -> bool:
        return terms.below is None

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return Objection(True, "records")

    @classmethod
    def _representative(cls, terms: Terms) -> bool:
        return uncensored(terms)

    @classmethod
    def _empirical(cls, terms: Terms) -> Empirical:
        beyond = np.exp(-np.arange(1.0, terms.present.sum() + 1))
        cdf = 1 - beyond if terms.below is None else beyond[::-1]
        return Empirical(np.sort(terms.x[terms.present]), cdf)

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        if terms.below is None:
            rule = "Upper records must increase; for lower ones use Records(values, lower=True)."
            yield Objection(rises(terms) <= 0, f"is out of order. {rule}")
        else:
            yield Objection(rises(terms) >= 0, "is out of order. Lower records must decrease.")

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return successive(terms.density, terms.below, terms.above)
