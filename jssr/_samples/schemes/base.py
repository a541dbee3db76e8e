"""Sampling experiments as padded arrays, and their exact samplers.

Sizes, ranks and removals are data here, so one compiled sampler serves every design of a kind.
Each sampler draws probabilities, as logs of both tails, and passes them through the source's
quantile function.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.random import open_uniform
from jssr._numerics.special.elementary import Tails, log1mexp
from jssr._numerics.special.normal import normal_quantile, normal_tails
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.schemes import expected
from jssr._samples.schemes.expected import Expected, HazardAt
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms, interval_terms


class Drawable(Protocol):
    """One way to draw a sample as a pytree of arrays, or with a leading axis one for each row."""

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        """Run it once."""


class Scheme(Drawable, Protocol):
    """An experiment."""

    def expected(self, hazard_at: HazardAt) -> Expected:
        """Its expected log-likelihood; an ``InputError`` if there is no way to get that."""

    @property
    def has_set_times(self) -> bool:
        """Whether ``expected`` depends on the distribution."""


def exponentials(key: DeviceArray, like: DeviceArray) -> DeviceArray:
    return -jnp.log(open_uniform(key, like.shape))


def tails_at(hazard: Array) -> Tails:
    """The probability at a cumulative hazard."""
    return Tails(log1mexp(-hazard), -hazard)


def repadded(x: DeviceArray, present: DeviceArray) -> DeviceArray:
    return jnp.where(present != 0, x, x[0])


class Independent(NamedTuple):
    """Independent values; with ranks, each from its own set of ``below + above + 1`` units."""

    present: Array
    below: Array = None
    above: Array = None
    #: Of the normal scores of the value and of what the sets are ranked by.
    correlation: Array = None

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        if self.below is None or self.above is None:
            hazard = exponentials(key, self.present)
        else:
            hazard = self._order_statistics(key, self.below, self.below + self.above + 1)
        tails = tails_at(hazard)
        if self.correlation is not None:
            noise = jax.random.normal(jax.random.fold_in(key, 0), hazard.shape)
            score = (
                self.correlation * normal_quantile(tails)
                + jnp.sqrt(1 - self.correlation**2) * noise
            )
            tails = normal_tails(score)
        return Terms(
            repadded(source.inverse(*tails), self.present), self.present, self.below, self.above
        )

    def expected(self, hazard_at: HazardAt) -> Expected:
        return expected.of_independent(self)

    @property
    def has_set_times(self) -> bool:
        return False

    @staticmethod
    def _order_statistics(key: DeviceArray, below: DeviceArray, size: DeviceArray) -> DeviceArray:
        """Renyi: the r-th least of k exponentials sums ``E[j] / (k - j)`` over ``j < r``."""

        def add(j: DeviceArray, total: DeviceArray) -> DeviceArray:
            gap = exponentials(jax.random.fold_in(key, j + 1), total) / (size - j)
            return total + jnp.where(j <= below, gap, 0.0)

        return jax.lax.fori_loop(0, below.max().astype(int) + 1, add, jnp.zeros_like(below))


class Successive(NamedTuple):
    """Failures in order, each the first among ``at_risk`` units: progressive censoring and records.

    With ``below`` rather than ``above`` the order is downward, as for lower records.
    """

    present: Array
    at_risk: Array
    below: Array
    above: Array

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        tails = tails_at(jnp.cumsum(exponentials(key, self.present) / self.at_risk))
        x = source.inverse(*(tails if self.below is None else tails.swapped()))
        return Terms(repadded(x, self.present), self.present, self.below, self.above)

    def expected(self, hazard_at: HazardAt) -> Expected:
        return expected.of_successive(self)

    @property
    def has_set_times(self) -> bool:
        return False


def successive(present: Array, below: Array, above: Array) -> Successive:
    """The scheme in which the units that leave at each failure are itself and its weight."""
    leaving = present + (above if below is None else below)
    return Successive(
        present, np.maximum(np.cumsum(leaving[..., ::-1], -1)[..., ::-1], 1.0), below, above
    )


class Timed(NamedTuple):
    """A test that stops at a time or at ``failures``: the first, or with ``wait`` the last.

    Each unit's time is one of ``times``, drawn with the cumulative probabilities ``chances``.
    Values under ``floor`` are left-censored.
    """

    present: Array
    times: Array
    chances: Array
    failures: Array
    wait: Array
    floor: Array = None

    def stop(self, key: DeviceArray, x: DeviceArray) -> DeviceArray:
        """When each unit is censored, given the values in increasing order."""
        size, place, time = self.present.sum(), jnp.arange(len(self.present)), self.times[0]
        if len(self.times) > 1:
            chance = open_uniform(jax.random.fold_in(key, 0), x.shape)
            time = self.times[jnp.searchsorted(self.chances, chance)]
        counted = jnp.min(jnp.where((place + 1 >= self.failures) & (place < size), x, jnp.inf))
        return jnp.where(self.wait, jnp.maximum(time, counted), jnp.minimum(time, counted))

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        at_risk = jnp.maximum(self.present.sum() - jnp.arange(len(self.present)), 1.0)
        x = Successive(self.present, at_risk, None, None).draw(key, source).x
        stop = self.stop(key, x)
        above = self.present * (x > stop)
        x = jnp.minimum(x, stop)
        if self.floor is None:
            return Terms(repadded(x, self.present), self.present - above, None, above)
        below = (self.present - above) * (x < self.floor)
        x = jnp.where(below > 0, self.floor, x)
        return Terms(repadded(x, self.present), self.present - above - below, below, above)

    def expected(self, hazard_at: HazardAt) -> Expected:
        return expected.of_timed(self, hazard_at)

    @property
    def has_set_times(self) -> bool:
        return True


class Inspected(NamedTuple):
    """Units looked at only at ``edges``, which run from minus to plus infinity."""

    present: Array
    edges: Array

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        cell = jnp.searchsorted(self.edges, Independent(self.present).draw(key, source).x)
        terms = interval_terms(self.edges[cell - 1], self.edges[cell])
        return terms._replace(**{n: self.present * w for n, w in terms.weights._asdict().items()})

    def expected(self, hazard_at: HazardAt) -> Expected:
        return expected.of_inspected(self, hazard_at)

    @property
    def has_set_times(self) -> bool:
        return True


class Resampled(NamedTuple):
    """The observed units, each replaced by one of the ``size`` that stand from ``first`` onward."""

    terms: Terms
    first: Array
    size: Array

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        picks = self.first + (open_uniform(key, self.first.shape) * self.size).astype(int)
        terms = jax.tree.map(lambda leaf: leaf[picks], self.terms)
        upper = None if terms.upper is None else repadded(terms.upper, terms.present)
        return terms._replace(x=repadded(terms.x, terms.present), upper=upper)
