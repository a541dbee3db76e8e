"""The one likelihood: a weighted sum of ``log f``, ``log F`` and ``log S`` at the values."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.summary import Summary
from jssr._numerics.arrays import Array
from jssr._numerics.special import Tails


class Terms(NamedTuple):
    """Values and their weights. A weight that a design never uses is ``None``; padding has none.

    Rank ``r`` in a set of ``k`` has weights ``(1, r - 1, k - r)``; a failure at which units are
    removed ``(1, 0, removed)``; a right-censored unit ``(0, 0, 1)``; an upper record
    ``(1, 0, -1)``. ``between`` weighs ``log P(x < X <= upper)``.
    """

    x: Array
    density: Array
    below: Array = None
    above: Array = None
    between: Array = None
    upper: Array = None

    @property
    def present(self) -> Array:
        """False for padding."""
        present = self.density != 0
        for weight in (self.below, self.above, self.between):
            present = present if weight is None else present | (weight != 0)
        return present

    def summary(self) -> Summary:
        present = self.present
        values = self.x if self.upper is None else (self.x + self.upper) / 2
        return Summary(values, present / jnp.sum(present))


def pointwise(dist: Distribution, terms: Terms, guarded: bool) -> Array:
    """Each value's log-likelihood, without combinatorial constants.

    Unless ``guarded``, every value must be inside the support.
    """
    tails = partial(derived.tails, dist) if guarded else dist._tails
    x = terms.x
    logs = [derived.logpdf(dist, x) if guarded else dist._logpdf(x)]
    if terms.below is not None or terms.above is not None:
        logs += tails(x)
    if terms.between is not None:
        length = jnp.where(terms.between != 0, terms.upper - x, 1.0)
        mean_density = derived.log_mass(
            dist, x, terms.upper, Tails(*logs[1:]), tails(terms.upper), per_length=True
        )
        logs.append(mean_density + jnp.log(length))
    return sum(
        weight * (jnp.where(weight != 0, log, 0.0) if guarded else log)
        for weight, log in zip(terms[1:5], logs, strict=False)
        if weight is not None
    )


def log_likelihood(dist: Distribution, terms: Terms, guarded: bool) -> Array:
    return jnp.sum(pointwise(dist, terms, guarded))
