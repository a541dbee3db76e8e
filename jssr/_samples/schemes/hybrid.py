"""Progressive censoring with a time limit, as schemes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._samples.schemes.base import exponentials, repadded, tails_at
from jssr._samples.schemes.expected import (
    Expected,
    HazardAt,
    clipped_hazard_at,
    failure_rates,
    hazard_quadrature,
)
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms


def _expected_between(
    start: float, end: float, at_risk: np.ndarray, removed: np.ndarray
) -> np.ndarray:
    """Hazards, and the failures and removals that a progressive test expects at each."""
    hazard, node_weights = hazard_quadrature(start, end, len(at_risk))
    rates = failure_rates(at_risk, hazard, np.stack([np.ones_like(removed), removed]))
    return np.vstack([hazard, node_weights * rates])


class ProgressiveHybridScheme(NamedTuple):
    """A progressive test that stops at ``time``, but not before it has ``min_failures``.

    The units are in the order in which they are planned to leave: each failure, and then those
    that are withdrawn at it. ``stage`` is the number of that failure, from 0, and ``fails``
    is 1 for the unit that fails.
    """

    present: Array
    stage: Array
    fails: Array
    time: Array
    min_failures: Array

    def outcomes(self, failures: Array) -> tuple[Array, Array]:
        """Each unit's value and whether it failed, given the failures of a test run to its end."""
        xp = namespace((self, failures))
        required_failure = xp.where(
            self.min_failures > 0, failures[..., self.min_failures - 1], -np.inf
        )
        x, stop = failures[..., self.stage], xp.maximum(self.time, required_failure)[..., None]
        return xp.minimum(x, stop), self.fails * (x <= stop)

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        leaving = jnp.zeros_like(self.present).at[self.stage].add(self.present)
        at_risk = jnp.maximum(jnp.cumsum(leaving[::-1])[::-1], 1.0)
        hazard = jnp.cumsum(exponentials(key, at_risk) / at_risk)
        x, failed = self.outcomes(source.inverse(*tails_at(hazard)))
        return Terms(repadded(x, self.present), failed, None, self.present - failed)

    def expected(self, hazard_at: HazardAt) -> Expected:
        leaving, limit = (
            np.bincount(self.stage[self.present > 0]),
            clipped_hazard_at(self.time, hazard_at),
        )
        at_risk, removed, min_failures = (
            np.cumsum(leaving[::-1])[::-1],
            leaving - 1.0,
            int(self.min_failures),
        )
        # The rate of the next failure is the number at risk, so these rates count the survivors.
        stops = (np.arange(len(at_risk)) >= min_failures)[None] * 1.0
        survivors = failure_rates(at_risk, np.array([limit]), stops)[0]
        pieces = [
            _expected_between(0.0, limit, at_risk, removed),
            np.array([[limit], [0.0], survivors]),
        ]
        if min_failures:
            late = np.append(removed[: min_failures - 1], at_risk[min_failures - 1] - 1)
            pieces.append(_expected_between(limit, np.inf, at_risk[:min_failures], late))
        hazard, density, above = np.hstack(pieces)
        return Expected(hazard, density, None, above)

    @property
    def has_set_times(self) -> bool:
        return True


class AdaptiveHybridScheme(NamedTuple):
    """A progressive test that after ``time`` withdraws no unit until its last failure."""

    present: Array
    planned: Array
    time: Array

    def removed(self, in_time: Array) -> Array:
        """The removals that are made, given which failures come in time."""
        xp = namespace((self, in_time))
        carried_out, number = self.planned * in_time, xp.cumsum(self.present) * self.present
        return carried_out + (number == number.max()) * (self.planned - carried_out).sum(
            -1, keepdims=True
        )

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        spacings = exponentials(key, self.present)

        def hazards(removed: DeviceArray) -> DeviceArray:
            at_risk = jnp.cumsum((self.present + removed)[::-1])[::-1]
            return jnp.cumsum(spacings / jnp.maximum(at_risk, 1.0))

        # The planned removals apply up to the first failure after the time limit, so the hazards
        # under the plan show which failures come in time.
        removed = self.removed(hazards(self.planned) <= source.cumulative_hazard(self.time))
        x = source.inverse(*tails_at(hazards(removed)))
        return Terms(repadded(x, self.present), self.present, None, removed)

    def expected(self, hazard_at: HazardAt) -> Expected:
        from scipy.stats import binom

        planned, limit = self.planned[self.present > 0], clipped_hazard_at(self.time, hazard_at)
        at_risk, size = np.cumsum(planned[::-1] + 1)[::-1], len(planned)
        # With each number of failures so far, what is left is a type II test of the survivors.
        survivors = failure_rates(at_risk, np.array([limit]), np.eye(size))
        hazard, node_weights = hazard_quadrature(limit, np.inf, at_risk[0])
        before_last, others = np.arange(size)[::-1, None], at_risk[:, None] - 1
        mass, failed = survivors * node_weights * np.exp(limit - hazard), -np.expm1(limit - hazard)
        density = mass * binom.cdf(before_last, others, failed)
        above = mass * binom.pmf(before_last, others, failed) * (others - before_last)
        late = np.stack([hazard, density.sum(0), above.sum(0)])
        hazard, density, above = np.hstack([_expected_between(0.0, limit, at_risk, planned), late])
        return Expected(hazard, density, None, above)

    @property
    def has_set_times(self) -> bool:
        return True
