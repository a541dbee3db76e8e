"""Fully observed values."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from jssr._runtime.arrays import Array, namespace
from jssr._samples.observed.fields import values_of
from jssr._samples.sample import NO_OBJECTION, Objection, Sample
from jssr._samples.schemes.base import Independent, Scheme
from jssr._samples.terms import Terms


@dataclass(frozen=True, eq=False)
class Complete(Sample):
    """Independent, fully observed values: what a plain array means. The likelihood is ``prod f``.

    It is needed only to give such values a design.

    Args:
        values: One data set, or a batch of them with one a row.
        design: The design that gave it, if that was not simple random sampling.

    Raises:
        InputError: If a value is not a number.
    """

    values: Array
    independent = continuous = _life_test = True

    def __post_init__(self) -> None:
        self._store(values=values_of(self))

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each value has the weight 1 on ``log f``.
        """
        return Terms(self.values, namespace(self.values).broadcast_to(1.0, self.values.shape))

    @classmethod
    def _time_on_test(cls, terms: Terms, design: Any) -> bool:
        return True

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return NO_OBJECTION

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        return iter(())

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return Independent(terms.density)
