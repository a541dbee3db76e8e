"""Sampling experiments as padded arrays, and their exact samplers.

Sizes, ranks and removals are data here, so one compiled sampler serves every design of a kind.
Each sampler draws probabilities, as logs of both tails, and passes them through the source's
quantile function.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._numerics.random import open_uniform
from jssr._numerics.special.elementary import Tails, log1mexp
from jssr._numerics.special.normal import normal_quantile, normal_tails
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.schemes.expected import (
    UNKNOWN_CENSORING,
    Expected,
    HazardAt,
    failure_rates,
    hazard_of,
    mirrored,
    rule,
)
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
        return self.expected_before(np.inf)

    def expected_before(self, limit: float) -> Expected:
        """For ranked values, only the failures before the cumulative hazard ``limit`` count."""
        from scipy.special import betaln

        present = self.present > 0
        if self.below is None or self.above is None:
            hazard, width = rule(0.0, np.inf, 1)
            return Expected(hazard, present.sum() * width * np.exp(-hazard))
        if self.correlation is not None:
            raise InputError("The expected information is not available under imperfect ranking.")
        pairs, counts = np.unique(
            np.stack([self.below, self.above], 1)[present], axis=0, return_counts=True
        )
        below, above = pairs[:, :1], pairs[:, 1:]
        hazard, width = rule(0.0, limit, pairs.sum(1).max() + 1)
        logs = (
            below * np.log(-np.expm1(-hazard)) - (above + 1) * hazard - betaln(below + 1, above + 1)
        )
        mass = counts[:, None] * width * np.exp(logs)
        return Expected(hazard, mass.sum(0), (below * mass).sum(0), (above * mass).sum(0))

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
        present = self.present > 0
        at_risk, weight = (
            self.at_risk[present],
            (self.above if self.below is None else self.below)[present],
        )
        hazard, width = rule(0.0, np.inf, len(at_risk), 3 * np.sum(1 / at_risk))
        density, removed = width * failure_rates(
            at_risk, hazard, np.stack([np.ones_like(weight), weight])
        )
        if self.below is None:
            return Expected(hazard, density, None, removed)
        return Expected(mirrored(hazard), density, removed)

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
        from scipy.stats import binom

        units, limit = self.present.sum(), self.hazard_at_limit(hazard_at, "TypeI")
        last = min(self.failures, units)

        def stretch(start: float, end: float, counting: bool) -> np.ndarray:
            hazard, width = rule(start, end, units)
            mass, failed = units * width * np.exp(-hazard), -np.expm1(-hazard)
            if not counting:
                return np.stack([hazard, mass, 0 * mass])
            running, stopping = (
                binom.cdf(last - 1, units - 1, failed),
                binom.pmf(last - 1, units - 1, failed),
            )
            return np.stack([hazard, mass * running, mass * stopping * (units - last)])

        # A unit alive at the time limit is censored there or not, by how many others have failed.
        short = binom.cdf(last - 1, units - 1, -np.expm1(-limit))
        at_limit = [[limit], [0.0], [units * np.exp(-limit) * (1 - short if self.wait else short)]]
        pieces = [stretch(0.0, limit, not self.wait), np.array(at_limit)]
        if self.wait:
            pieces.append(stretch(limit, np.inf, True))
        hazard, density, above = np.hstack(pieces)
        return Expected(hazard, density, None, above)

    def hazard_at_limit(self, hazard_at: HazardAt, example: str) -> float:
        """The cumulative hazard at a test's time limit, provided that it has only one."""
        times = self.times[np.diff(self.chances, prepend=0.0) > 1e-12]
        if np.ptp(np.minimum(times, 1e300)) > 0 or self.floor is not None:
            raise InputError(UNKNOWN_CENSORING.format(example))
        return hazard_of(times[0], hazard_at)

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
        hazard = np.clip(hazard_at(self.edges[1:-1]), 1e-100, 100.0)
        alive = self.present.sum() * np.exp(-hazard)
        below, above = np.zeros((2, len(hazard)))
        below[0], above[-1] = self.present.sum() - alive[0], alive[-1]
        return Expected(hazard, 0 * hazard, below, above, np.append(-np.diff(alive), 0.0))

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
