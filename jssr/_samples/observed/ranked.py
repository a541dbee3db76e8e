"""Order statistics, each from its own set."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced, namespace
from jssr._samples.numbers import as_counts
from jssr._samples.observed.censored import independently_censored, inferred_censoring
from jssr._samples.observed.fields import broadcast_to_values, mask_of, values_of
from jssr._samples.sample import Empirical, Objection, Sample, Traits, always, uncensored
from jssr._samples.schemes.base import IndependentScheme, Scheme
from jssr._samples.schemes.censored_ranks import (
    CensoredRankedScheme,
    censored_at,
    check_censored_sets,
    measured,
    ranks_of,
)
from jssr._samples.strata import balanced, invert_mixture
from jssr._samples.terms import Terms


def _unbalanced(terms: Terms) -> Array:
    return ~balanced(terms)


def _is_representative(terms: Terms) -> bool:
    return uncensored(terms) or bool(balanced(terms).all())


def _ranks_outside_sets(terms: Terms) -> Iterator[Objection]:
    yield Objection(
        (terms.below < 0) | (terms.above < 0),
        "has a rank outside its set. A rank runs from 1 to the size of its set.",
    )


def _ranked_scheme(label: str, terms: Terms) -> Scheme:
    return IndependentScheme(terms.density, terms.below, terms.above)


def _censored_independent(terms: Terms, design: Any) -> bool:
    return independently_censored(measured(terms), design)


def _censored_empirical(terms: Terms) -> Empirical:
    """Kaplan-Meier's estimate for the measured units, corrected for their ranks."""
    from scipy.special import betainc

    x, failed = terms.x[terms.present], terms.density[terms.present]
    below, above = (weight[terms.present] for weight in ranks_of(terms))
    order = np.lexsort((-failed, x))
    x, failed = x[order], failed[order]
    kaplan_meier = 1 - np.cumprod(1 - failed / np.arange(len(x), 0, -1))
    cdf = invert_mixture(kaplan_meier, lambda p: betainc(below + 1, above + 1, p).mean())
    return Empirical(x[failed > 0], cdf[failed > 0])


def _censored_objections(terms: Terms) -> Iterator[Objection]:
    return _ranks_outside_sets(Terms(terms.x, terms.density, *ranks_of(terms)))


def _censored_scheme(label: str, terms: Terms) -> Scheme:
    timed = inferred_censoring(label, measured(terms))
    return CensoredRankedScheme(IndependentScheme(timed.present, *ranks_of(terms)), timed)


#: A ``Ranked`` that has ``right``.
CENSORED_RANKED = Traits(
    name="CensoredRanked",
    ranked=True,
    independent_if=_censored_independent,
    unordered_name="a censored ranked set sample",
    empirical=_censored_empirical,
    objections=_censored_objections,
    infer_scheme=_censored_scheme,
)


@dataclass(frozen=True, eq=False)
class Ranked(Sample):
    """Independent order statistics, each from its own set.

    The likelihood of rank ``r`` in a set of ``k`` is ``f F**(r - 1) S**(k - r)``. If it is
    censored, it is the probability that fewer than ``r`` of the ``k`` fall short of its value.

    Args:
        values: One data set, or a batch of them with one a row.
        ranks: Each value's rank in its set; 1 is the least. One row may serve a whole batch.
        set_size: The size of every set, or of each.
        right: A mask of the measured units that are known only to exceed their value.
        design: The design that gave it, if ranking was imperfect or the ranks not fixed.

    Raises:
        InputError: If the ranks or the mask do not match the values, a rank is outside its set, or
            ``right`` comes with a set of more than 500.

    Examples:
        >>> jssr.Ranked([0.4, 1.1, 1.9], ranks=[1, 2, 3], set_size=3).units
        3
    """

    values: Array
    ranks: Array
    set_size: Array
    _: KW_ONLY
    right: Array = None
    continuous = True
    _traits = Traits(
        ranked=True,
        independent_if=always,
        representative_if=_is_representative,
        unordered_if=_unbalanced,
        unordered_name="an unbalanced ranked set sample",
        objections=_ranks_outside_sets,
        infer_scheme=_ranked_scheme,
    )

    def __post_init__(self) -> None:
        values = values_of(self)
        ranks = broadcast_to_values(
            "Ranked: ranks", as_counts("Ranked: ranks", self.ranks, 1), values
        )
        size = as_counts("Ranked: set_size", self.set_size, 1)
        size = broadcast_to_values(
            "Ranked: set_size", size if size.ndim else size + 0 * ranks, values
        )
        if not is_traced((ranks, size)):
            for rank, limit in zip(ranks[ranks > size], size[ranks > size], strict=True):
                raise InputError(
                    f"Ranked: ranks holds {rank:g}, but set_size is {limit:g}. "
                    "A rank runs from 1 to the size of its set."
                )
        right = mask_of(self, "right", values)
        if right is not None and not is_traced(size):
            check_censored_sets("Ranked", size)
        self._store(values=values, ranks=ranks, set_size=size, right=right)

    def _special_kind(self) -> Traits | None:
        return None if self.right is None else CENSORED_RANKED

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            Terms whose weights of ``log F`` and ``log S`` count the rest of each value's set.
        """
        ones = namespace(self).ones_like(self.values)
        terms = Terms(self.values, ones, self.ranks - 1, self.set_size - self.ranks)
        return terms if self.right is None else censored_at(terms, self.values, self.right * 1.0)
