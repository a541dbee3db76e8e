"""What a scheme is, and the four basic ones with their exact samplers.

Sizes, ranks and removals are arrays here, so one compiled sampler serves many designs. ``present``
is 1 for each value and 0 for padding. A sampler draws cumulative hazards, and passes them through
the source's quantile function. Order statistics come from Renyi's (1953) representation: the
``r``-th least of ``k`` unit exponentials is ``sum(E[j] / (k - j) for j in range(r))``, for
independent unit exponentials ``E``.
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
    MAX_HAZARD,
    UNKNOWN_CENSORING,
    Expected,
    HazardAt,
    clipped_hazard_at,
    failure_rates,
    hazard_quadrature,
    reflected_hazard,
)
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms, interval_terms

#: A step in a distribution function that is no larger than this is rounding error.
_ROUNDING = 1e-12
#: Keeps ``log F`` finite at an inspection that comes before the support begins.
_MIN_INSPECTED_HAZARD = 1e-100


class Drawable(Protocol):
    """A way to draw a sample. It is a pytree of arrays, which may have a leading axis of rows."""

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        """The terms of one new sample."""


class Scheme(Drawable, Protocol):
    """A sampling plan that draws from a distribution, as resampling does not."""

    def expected(self, hazard_at: HazardAt) -> Expected:
        """Its expected log-likelihood; an ``InputError`` if there is no way to get that."""

    @property
    def has_set_times(self) -> bool:
        """Whether ``expected`` depends on the distribution."""


def exponentials(key: DeviceArray, like: DeviceArray) -> DeviceArray:
    """Unit exponentials in the shape of ``like``."""
    return -jnp.log(open_uniform(key, like.shape))


def tails_at(hazard: Array) -> Tails:
    """``log F`` and ``log S`` at a cumulative hazard."""
    return Tails(log1mexp(-hazard), -hazard)


def repadded(x: DeviceArray, present: DeviceArray) -> DeviceArray:
    """``x`` with its first value in the padding, as ``Rows`` require."""
    return jnp.where(present != 0, x, x[0])


class IndependentScheme(NamedTuple):
    """Independent values; with ranks, each from its own set of ``below + above + 1`` units."""

    present: Array
    below: Array = None
    above: Array = None
    #: For imperfect ranking, the correlation of the normal scores of a value and of the variable
    #: by which its set is ranked (the model of Dell and Clutter).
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
        """``expected``; ranked values count only below the cumulative hazard ``limit``."""
        from scipy.special import betaln

        present = self.present > 0
        if self.below is None or self.above is None:
            hazard, node_weights = hazard_quadrature(0.0, np.inf, 1)
            return Expected(hazard, present.sum() * node_weights * np.exp(-hazard))
        if self.correlation is not None:
            raise InputError("The expected information is not available under imperfect ranking.")
        pairs, counts = np.unique(
            np.stack([self.below, self.above], 1)[present], axis=0, return_counts=True
        )
        below, above = pairs[:, :1], pairs[:, 1:]
        hazard, node_weights = hazard_quadrature(0.0, limit, pairs.sum(1).max() + 1)
        log_density = (
            below * np.log(-np.expm1(-hazard)) - (above + 1) * hazard - betaln(below + 1, above + 1)
        )
        mass = counts[:, None] * node_weights * np.exp(log_density)
        return Expected(hazard, mass.sum(0), (below * mass).sum(0), (above * mass).sum(0))

    @property
    def has_set_times(self) -> bool:
        return False

    @staticmethod
    def _order_statistics(key: DeviceArray, below: DeviceArray, size: DeviceArray) -> DeviceArray:
        """The cumulative hazard of rank ``below + 1`` in each set, by Renyi's representation."""

        def add(j: DeviceArray, total: DeviceArray) -> DeviceArray:
            gap = exponentials(jax.random.fold_in(key, j + 1), total) / (size - j)
            return total + jnp.where(j <= below, gap, 0.0)

        return jax.lax.fori_loop(0, below.max().astype(int) + 1, add, jnp.zeros_like(below))


class SuccessiveScheme(NamedTuple):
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
        # The last failure's mean cumulative hazard is sum(1 / at_risk); the range goes well beyond.
        hazard, node_weights = hazard_quadrature(0.0, np.inf, len(at_risk), 3 * np.sum(1 / at_risk))
        density, removed = node_weights * failure_rates(
            at_risk, hazard, np.stack([np.ones_like(weight), weight])
        )
        if self.below is None:
            return Expected(hazard, density, None, removed)
        return Expected(reflected_hazard(hazard), density, removed)

    @property
    def has_set_times(self) -> bool:
        return False


def successive_scheme(present: Array, below: Array, above: Array) -> SuccessiveScheme:
    """The scheme with these weights: ``1 + weight`` units leave the test at each failure."""
    leaving = present + (above if below is None else below)
    return SuccessiveScheme(
        present, np.maximum(np.cumsum(leaving[..., ::-1], -1)[..., ::-1], 1.0), below, above
    )


class TimedScheme(NamedTuple):
    """A test that stops at a time limit or at failure number ``failures``, whichever is first.

    With ``whichever_last`` it waits for both. Each unit's limit is drawn from ``times``, whose
    cumulative probabilities are ``time_cdf``. Values under ``floor`` are left-censored.
    """

    present: Array
    times: Array
    time_cdf: Array
    failures: Array
    whichever_last: Array
    floor: Array = None

    def stop(self, key: DeviceArray, x: DeviceArray) -> DeviceArray:
        """When each unit is censored, given the values in increasing order."""
        size, index, time = self.present.sum(), jnp.arange(len(self.present)), self.times[0]
        if len(self.times) > 1:
            uniform = open_uniform(jax.random.fold_in(key, 0), x.shape)
            time = self.times[jnp.searchsorted(self.time_cdf, uniform)]
        stopping_failure = jnp.min(
            jnp.where((index + 1 >= self.failures) & (index < size), x, jnp.inf)
        )
        return jnp.where(
            self.whichever_last,
            jnp.maximum(time, stopping_failure),
            jnp.minimum(time, stopping_failure),
        )

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        at_risk = jnp.maximum(self.present.sum() - jnp.arange(len(self.present)), 1.0)
        x = SuccessiveScheme(self.present, at_risk, None, None).draw(key, source).x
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

        def segment(start: float, end: float, stops_at_failure: bool) -> np.ndarray:
            """Rows of hazards, and of the failures and censored units expected at each."""
            hazard, node_weights = hazard_quadrature(start, end, units)
            mass, failed = units * node_weights * np.exp(-hazard), -np.expm1(-hazard)
            if not stops_at_failure:
                return np.stack([hazard, mass, 0 * mass])
            running, stopping = (
                binom.cdf(last - 1, units - 1, failed),
                binom.pmf(last - 1, units - 1, failed),
            )
            return np.stack([hazard, mass * running, mass * stopping * (units - last)])

        # A unit alive at the time limit is censored there or not, by how many others have failed.
        too_few = binom.cdf(last - 1, units - 1, -np.expm1(-limit))
        at_limit = [
            [limit],
            [0.0],
            [units * np.exp(-limit) * (1 - too_few if self.whichever_last else too_few)],
        ]
        pieces = [segment(0.0, limit, not self.whichever_last), np.array(at_limit)]
        if self.whichever_last:
            pieces.append(segment(limit, np.inf, True))
        hazard, density, above = np.hstack(pieces)
        return Expected(hazard, density, None, above)

    def hazard_at_limit(self, hazard_at: HazardAt, example: str) -> float:
        """The cumulative hazard at a test's time limit, provided that it has only one."""
        times = self.times[np.diff(self.time_cdf, prepend=0.0) > _ROUNDING]
        # Infinite times are capped, because inf - inf is NaN.
        if np.ptp(np.minimum(times, 1e300)) > 0 or self.floor is not None:
            raise InputError(UNKNOWN_CENSORING.format(example))
        return clipped_hazard_at(times[0], hazard_at)

    @property
    def has_set_times(self) -> bool:
        return True


class InspectionScheme(NamedTuple):
    """Units inspected only at ``edges``, which run from minus to plus infinity."""

    present: Array
    edges: Array

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        cell = jnp.searchsorted(self.edges, IndependentScheme(self.present).draw(key, source).x)
        terms = interval_terms(self.edges[cell - 1], self.edges[cell])
        return terms._replace(**{n: self.present * w for n, w in terms.weights._asdict().items()})

    def expected(self, hazard_at: HazardAt) -> Expected:
        hazard = np.clip(hazard_at(self.edges[1:-1]), _MIN_INSPECTED_HAZARD, MAX_HAZARD)
        alive = self.present.sum() * np.exp(-hazard)
        below, above = np.zeros((2, len(hazard)))
        below[0], above[-1] = self.present.sum() - alive[0], alive[-1]
        return Expected(hazard, 0 * hazard, below, above, np.append(-np.diff(alive), 0.0))

    @property
    def has_set_times(self) -> bool:
        return True


class Resampled(NamedTuple):
    """The observed units, drawn with replacement within strata.

    The terms are sorted by stratum. Each unit's stratum begins at ``first`` and has ``size`` units.
    """

    terms: Terms
    first: Array
    size: Array

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        picks = self.first + (open_uniform(key, self.first.shape) * self.size).astype(int)
        terms = jax.tree.map(lambda leaf: leaf[picks], self.terms)
        upper = None if terms.upper is None else repadded(terms.upper, terms.present)
        return terms._replace(x=repadded(terms.x, terms.present), upper=upper)
