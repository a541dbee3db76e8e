"""Fully observed values."""

from collections.abc import Iterator
from dataclasses import dataclass

from jssr._runtime.arrays import Array, namespace
from jssr._samples.observed.fields import values_of
from jssr._samples.sample import Objection, Sample, Traits, always, never
from jssr._samples.schemes.base import IndependentScheme, Scheme
from jssr._samples.terms import Terms


def _no_objections(terms: Terms) -> Iterator[Objection]:
    return iter(())


def simple_random_scheme(label: str, terms: Terms) -> Scheme:
    return IndependentScheme(terms.density)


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
    independent = continuous = True
    _traits = Traits(
        life_test=True,
        gamma_time_on_test_if=always,
        unordered_if=never,
        objections=_no_objections,
        infer_scheme=simple_random_scheme,
    )

    def __post_init__(self) -> None:
        self._store(values=values_of(self))

    def terms(self) -> Terms:
        """The log-likelihood.

        Returns:
            Terms in which each value has the weight 1 on ``log f``.
        """
        return Terms(self.values, namespace(self.values).broadcast_to(1.0, self.values.shape))
