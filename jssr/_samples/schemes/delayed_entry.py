"""Delayed entry (left truncation): its scheme, and the resampling of its units.

Given that a unit outlives its entry, its cumulative hazard is that at the entry plus a unit
exponential.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._numerics.random import open_uniform
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._samples.schemes.base import exponentials, repadded, tails_at
from jssr._samples.schemes.expected import (
    MAX_HAZARD,
    MIN_HAZARD,
    UNKNOWN_CENSORING,
    Expected,
    HazardAt,
    hazard_quadrature,
)
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms


def interleaved(x: Array, failed: Array, censored: Array, entry: Array) -> Terms:
    """Each unit's term and then its entry's, an order that padding does not disturb."""
    xp = namespace((x, failed, censored, entry))
    delayed = (entry != -np.inf) & (failed + censored > 0)

    def pairs(first: Array, second: Array) -> Array:
        return xp.stack([first, second], -1).reshape(*x.shape[:-1], 2 * x.shape[-1])

    return Terms(
        pairs(x, xp.where(delayed, entry, x[..., :1])),
        pairs(failed, xp.zeros_like(x)),
        above=pairs(censored, xp.where(delayed, -1.0, 0.0)),
    )


class DelayedEntryScheme(NamedTuple):
    """Units that have outlived their ``entry``, and are censored at their ``limit``.

    They may also be censored at one of ``ages``, where censoring has the cumulative ``hazard``.
    """

    present: Array
    entry: Array
    limit: Array
    ages: Array = None
    hazard: Array = None

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        increments = exponentials(key, jnp.stack([self.present] * 2, 1))
        start, limit = source.cumulative_hazard(self.entry), self.limit
        x = jnp.maximum(source.inverse(*tails_at(start + increments[:, 0])), self.entry)
        x = jnp.where(start < jnp.inf, x, jnp.nan)  # no unit outlives that entry
        if self.ages is not None:
            at_entry = jnp.append(0.0, self.hazard)[
                jnp.searchsorted(self.ages, self.entry, "right")
            ]
            age = self.ages[jnp.searchsorted(self.hazard, at_entry + increments[:, 1])]
            limit = jnp.minimum(limit, age)
        censored = self.present * (x > limit)
        x = repadded(jnp.minimum(x, limit), self.present)
        return interleaved(x, self.present - censored, censored, self.entry)

    def expected(self, hazard_at: HazardAt) -> Expected:
        if self.ages is not None and np.isfinite(self.ages).any():
            raise InputError(UNKNOWN_CENSORING.format("DelayedEntry"))
        ends = np.stack([self.entry, self.limit], 1)[self.present > 0]
        ends, counts = np.unique(ends, axis=0, return_counts=True)
        pieces = []
        for (start, end), count in zip(hazard_at(ends), counts, strict=True):
            if np.isinf(start):
                raise InputError("No unit can outlive an entry that lies beyond the support.")
            end = min(end, start + MAX_HAZARD)
            hazard, node_weights = hazard_quadrature(start, end, 1)
            at_ends = np.maximum([start, end], MIN_HAZARD)
            above = count * np.array([-1.0, np.exp(start - end)]) * (at_ends > MIN_HAZARD)
            pieces += [
                [
                    np.maximum(hazard, MIN_HAZARD),
                    count * node_weights * np.exp(start - hazard),
                    0 * hazard,
                ],
                [at_ends, np.zeros(2), above],
            ]
        hazard, density, above = np.hstack(pieces)
        return Expected(hazard, density, None, above)

    @property
    def has_set_times(self) -> bool:
        return True


class ResampledWithEntries(NamedTuple):
    """The observed units, drawn with replacement, each with its entry."""

    terms: Terms

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        present = self.terms.present[::2]
        picks = (open_uniform(key, present.shape) * present.sum()).astype(int)
        picks = jnp.where(present, picks, jnp.arange(len(present)))
        terms = jax.tree.map(lambda leaf: leaf.reshape(-1, 2)[picks].ravel(), self.terms)
        return terms._replace(x=repadded(terms.x, terms.present))
