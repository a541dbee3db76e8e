"""Ranked sets whose measured units may be censored: their terms and their scheme."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.schemes.base import IndependentScheme, TimedScheme, repadded
from jssr._samples.schemes.expected import UNKNOWN_CENSORING, Expected, HazardAt
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import LARGEST_SET, Terms


def check_censored_sets(owner: str, sizes: Array) -> None:
    """Raise if a set is too large for the likelihood of a censored rank."""
    if np.any(sizes > LARGEST_SET):
        raise InputError(
            f"{owner}: with censoring a set may have {LARGEST_SET} units, not {np.max(sizes):g}."
        )


def censored_at(ranked: Terms, x: Array, right: Array) -> Terms:
    """Ranked terms with the values ``x``, of which those with a 1 in ``right`` are censored."""
    unplaced = right * ranked.below
    return Terms(
        x, ranked.density - right, ranked.below - unplaced, ranked.above + right, unplaced=unplaced
    )


def measured(terms: Terms) -> Terms:
    """The measured units alone, as if they had not been ranked."""
    return Terms(terms.x, terms.density, above=terms.present - terms.density)


def ranks_of(terms: Terms) -> tuple[Array, Array]:
    """How many units of each value's set rank below it, and how many above."""
    return terms.below + terms.unplaced, terms.above - measured(terms).above


class CensoredRankedScheme(NamedTuple):
    """Ranked set sampling, after which the selected units go on a life test."""

    ranked: IndependentScheme
    test: TimedScheme

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        for_values, for_times = jax.random.split(key)
        terms = self.ranked.draw(for_values, source)
        in_order = jnp.sort(jnp.where(terms.density > 0, terms.x, jnp.inf))
        stop = self.test.stop(for_times, in_order)
        x = repadded(jnp.minimum(terms.x, stop), terms.density)
        return censored_at(terms, x, terms.density * (terms.x > stop))

    def expected(self, hazard_at: HazardAt) -> Expected:
        """The failures before the time limit, and one more node for the units censored at it.

        A censored unit's term is ``log Q``, where ``Q`` is the probability that its order statistic
        exceeds the limit. It is replaced by the weighted sum of ``log F`` and ``log S`` that has
        the same first two derivatives in ``F``, and so the same information.
        """
        from scipy.stats import beta

        example = "RSS(set_size, cycles, time=...)"
        if np.isfinite(self.test.failures):
            raise InputError(UNKNOWN_CENSORING.format(example))
        limit = self.test.hazard_at_limit(hazard_at, example)
        failures, present = self.ranked.expected_before(limit), self.ranked.present > 0
        below, above = self.ranked.below[present], self.ranked.above[present]
        p, q = -np.expm1(-limit), np.exp(-limit)
        survival, density = beta.cdf(q, above + 1, below + 1), beta.pdf(q, above + 1, below + 1)
        # With Q = survival, Q (log Q)' = -density, and this is -p q Q (log Q)''. The floor on Q
        # avoids 0 / 0 where it underflows.
        curvature = density * (
            below * q - above * p + p * q * density / np.maximum(survival, 1e-300)
        )
        on_below = curvature - p * density
        censored = Expected(limit, 0.0, p * on_below.sum(), q * (on_below + density).sum())
        return jax.tree.map(np.append, failures, censored)

    @property
    def has_set_times(self) -> bool:
        return True
