"""Designs and samples as a user writes them, with no private name."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

import jssr

SETTINGS = {"stretch": 1.0}


@dataclass(frozen=True)
class FirstFailure(jssr.Design):
    """Progressive first-failure censoring, by the spacings of the cumulative hazard."""

    removed: list
    group_size: int

    def draw(self, key, dist):
        leaving = self.group_size * (jnp.array(self.removed) + 1)
        at_risk = jnp.cumsum(leaving[::-1])[::-1]
        hazard = jnp.cumsum(jax.random.exponential(key, at_risk.shape) / at_risk)
        return jssr.Progressive(SETTINGS["stretch"] * dist.isf(jnp.exp(-hazard)), leaving - 1)


@dataclass(frozen=True)
class Minima(jssr.Sample):
    """Each value is the least of ``k`` units."""

    values: list
    k: int

    def terms(self):
        return jssr.Terms(self.values, density=1, above=self.k - 1)


class LeastOfEach(jssr.Design):
    def __init__(self, n, k):
        self.n, self.k = n, k

    def draw(self, key, dist):
        return Minima(dist.sample(key, (self.n, self.k)).min(1), self.k)


@dataclass(frozen=True)
class OwnRanks(jssr.Design):
    ranks: list
    set_size: int

    def draw(self, key, dist):
        sets = jnp.sort(dist.sample(key, (len(self.ranks), self.set_size)))
        ranks = jnp.array(self.ranks)
        return jssr.Ranked(sets[jnp.arange(len(ranks)), ranks - 1], ranks, self.set_size)
