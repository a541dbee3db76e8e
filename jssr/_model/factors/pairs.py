"""Paired samples: the values at one index of the strengths and of the stresses belong together.

With ``u = F(x)`` and ``v = G(y)``, a copula ``C`` with density ``c`` multiplies the likelihood of
the margins by one term for each pair (see Shih and Louis, 1995)::

    both exact       c(u, v)
    x censored       (1 - dC/dv) / (1 - u)
    y censored       (1 - dC/du) / (1 - v)
    both censored    (1 - u - v + C(u, v)) / ((1 - u) (1 - v))
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.copulas.base import Copula, bounded
from jssr._numerics.special.elementary import LOG_HALF, Tails
from jssr._runtime.arrays import Array, DeviceArray, namespace, select
from jssr._samples.faults import Fault
from jssr._samples.rows import Rows
from jssr._samples.sample import Sample
from jssr._samples.terms import Terms

_SIDES = ("strength", "stress")
_PAIRS_REQUIRED = (
    "A copula needs independent pairs, each member seen exactly or censored on the right."
)


class Pairs(NamedTuple):
    """Each pair's ``u = F(x)`` and ``v = G(y)``, as log tails, and which values are censored."""

    u: Tails
    v: Tails
    present: Array
    censored: tuple[Array, Array]  # ``None`` for a side that never is

    @classmethod
    def of(
        cls, margins: Sequence[Distribution], data: Sequence[Terms], guarded: Sequence[bool]
    ) -> "Pairs":
        u, v = (
            bounded(derived.tails(dist, terms.x)) if guard else dist._tails(terms.x)
            for dist, terms, guard in zip(margins, data, guarded, strict=True)
        )
        x, y = (None if terms.above is None else terms.above > 0 for terms in data)
        return cls(u, v, data[0].present, (x, y))

    def log_likelihood(self, copula: Copula) -> DeviceArray:
        """What the dependence adds to the log-likelihood of the two margins."""
        x, y = self.censored
        if x is None and y is None:
            return jnp.sum(self.present * copula._logpdf(self.u, self.v))
        exact = [self.present & (True if mask is None else ~mask) for mask in self.censored]
        # ``above`` is a log survival function, conditional in the copula and marginal in u and v.
        cases = [
            (exact[0], exact[1], copula._logpdf),
            (x, exact[1], lambda u, v: copula._given_stress(u, v).above - u.above),
            (exact[0], y, lambda u, v: copula._given_strength(v, u).above - v.above),
            (x, y, lambda u, v: copula._log_survival(u, v) - u.above - v.above),
        ]
        total, centre = jnp.zeros(()), (Tails(LOG_HALF, LOG_HALF),) * 2
        for first, second, log_term in cases:
            if first is not None and second is not None:
                # Other pairs are moved to the centre, where the formula is finite.
                in_case = first & second
                total += jnp.sum(in_case * log_term(*select(in_case, (self.u, self.v), centre)))
        return total


def _wrong_kind(rows: Rows) -> bool:
    others = rows.stored.between is not None or rows.stored.has_unseen
    return others or not rows.kind.independent or rows.ranked


def _unequal(sizes: Sequence[int]) -> str:
    return (
        "{} strengths cannot be paired with {} stresses. A copula needs one of each for every "
        "unit, in the same order."
    ).format(*sizes)


def pair_faults(data: Sequence[Rows]) -> Iterator[tuple[str, Fault]]:
    """What keeps rows of one width from being pairs, each with the label of the sample at fault."""
    sizes, xp = [rows.sizes for rows in data], namespace([rows.terms for rows in data])
    for label, rows in zip(_SIDES, data, strict=True):
        terms = rows.terms
        is_one_unit = terms.density + terms.weight("above") == terms.present
        is_pairable = is_one_unit & (terms.density % 1 == 0)
        is_pairable &= (terms.weight("below") == 0) & (terms.density >= 0) & (terms.density <= 1)
        complaint = f"this {rows.kind.name} sample cannot be paired. {_PAIRS_REQUIRED}"
        faulty = ~is_pairable.all(1) | _wrong_kind(rows)
        yield label, Fault(faulty, lambda _, complaint=complaint: complaint)  # type: ignore[misc]
    unpaired = xp.any(data[0].terms.present != data[1].terms.present, 1)
    yield "copula", Fault(unpaired, lambda row: _unequal([side_sizes[row] for side_sizes in sizes]))


def check_pairs(data: Sequence[Rows]) -> None:
    """Raise for samples that cannot be pairs, whatever their values."""
    for label, rows in zip(_SIDES, data, strict=True):
        if _wrong_kind(rows):
            name = rows.kind.name
            raise InputError(f"{label}: this {name} sample cannot be paired. {_PAIRS_REQUIRED}")
    lengths = [rows.length for rows in data if rows.length is not None]
    if len(set(lengths)) > 1:
        raise InputError(_unequal(lengths))


def _masks(data: Any) -> list[tuple[int, ...]]:
    """Where the masked entries of an array, or of a list of them, are."""
    if isinstance(data, list | tuple) and data and isinstance(data[0], np.ndarray | Sample):
        return [(n, *place) for n, row in enumerate(data) for place in _masks(row)]
    return list(map(tuple, np.argwhere(data.mask).tolist())) if np.ma.is_masked(data) else []


def check_masks(strength: Any, stress: Any) -> None:
    """Raise unless both sides are masked alike, since dropping entries would break the pairs."""
    if _masks(strength) != _masks(stress):
        raise InputError(
            "The strengths and the stresses are masked at different places, so they cannot be "
            "paired. Mask both members of each incomplete pair."
        )
