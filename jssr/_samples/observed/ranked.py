"""Order statistics, each from its own set."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from jssr._errors import InputError
from jssr._numerics.arrays import Array, is_traced, namespace
from jssr._samples.numbers import as_counts
from jssr._samples.observed.fields import fitted_to, values_of
from jssr._samples.sample import Objection, Sample, uncensored
from jssr._samples.schemes import Independent, Scheme
from jssr._samples.strata import balanced
from jssr._samples.terms import Terms


@dataclass(frozen=True, eq=False)
class Ranked(Sample):
    """Independent order statistics, each from its own set.

    The likelihood of rank ``r`` in a set of ``k`` is ``f F**(r - 1) S**(k - r)``.

    Args:
        values: One data set, or a batch of them with one a row.
        ranks: Each value's rank in its set; 1 is the least. One row may serve a whole batch.
        set_size: The size of every set, or of each.
        design: The design that gave it, if ranking was imperfect or the ranks not fixed.

    Raises:
        InputError: If the ranks do not match the values, or one is outside its set.

    Examples:
        >>> jssr.Ranked([0.4, 1.1, 1.9], ranks=[1, 2, 3], set_size=3).units
        3
    """

    values: Array
    ranks: Array
    set_size: Array
    continuous = _ranked = True

    def __post_init__(self) -> None:
        values = values_of(self)
        ranks = fitted_to("Ranked: ranks", as_counts("Ranked: ranks", self.ranks, 1), values)
        size = as_counts("Ranked: set_size", self.set_size, 1)
        size = fitted_to("Ranked: set_size", size if size.ndim else size + 0 * ranks, values)
        if not is_traced((ranks, size)):
            for rank, limit in zip(ranks[ranks > size], size[ranks > size], strict=True):
                raise InputError(
                    f"Ranked: ranks holds {rank:g}, but set_size is {limit:g}. "
                    "A rank runs from 1 to the size of its set."
                )
        self._store(values=values, ranks=ranks, set_size=size)

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            Terms whose weights of ``log F`` and ``log S`` count the rest of each value's set.
        """
        ones = namespace(self).ones_like(self.values)
        return Terms(self.values, ones, self.ranks - 1, self.set_size - self.ranks)

    @classmethod
    def _independent(cls, terms: Terms, design: Any) -> bool:
        return True

    @classmethod
    def _unordered(cls, terms: Terms) -> Objection:
        return Objection(~balanced(terms), "an unbalanced ranked set sample")

    @classmethod
    def _representative(cls, terms: Terms) -> bool:
        return uncensored(terms) or bool(balanced(terms).all())

    @classmethod
    def _objections(cls, terms: Terms) -> Iterator[Objection]:
        yield Objection(
            (terms.below < 0) | (terms.above < 0),
            "has a rank outside its set. A rank runs from 1 to the size of its set.",
        )

    @classmethod
    def _experiment(cls, label: str, terms: Terms) -> Scheme:
        return Independent(terms.density, terms.below, terms.above)
