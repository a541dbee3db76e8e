"""The one likelihood: a weighted sum of ``log f``, ``log F`` and ``log S`` at the values."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.summary import Summary
from jssr._numerics.special.elementary import Tails, log_cumulative_hazard_of
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.control import maybe

#: The largest ranked set that may be censored. In a larger one ``partial_sum``, or its
#: derivatives, could overflow.
LARGEST_SET = 500


class Weights(NamedTuple):
    """The weights of ``Terms``, without the values."""

    density: Array
    below: Array
    above: Array
    between: Array


class Terms(NamedTuple):
    """A sample's log-likelihood, as values and the weight of each logarithm at them.

    It is the sum over the values of::

        density log f(x) + below log F(x) + above log S(x) + between log P(x < X <= upper)

    Rank ``r`` in a set of ``k`` has ``(density, below, above) = (1, r - 1, k - r)``; a failure at
    which units are removed ``(1, 0, removed)``; a right-censored unit ``(0, 0, 1)``; an upper
    record that was broken ``(1, 0, -1)``; a delayed entry ``(0, 0, -1)``. A value with no weight at
    all is left out. The last three fields are for likelihoods that no such sum can give.

    Args:
        x: The values.
        density: The weight of ``log f``. Each weight is an array like ``x``, or one number.
        below: The weight of ``log F``, if any value has one.
        above: The weight of ``log S``, if any value has one.
        between: The weight of the interval from ``x`` to ``upper``, if any value has one.
        upper: The upper ends of those intervals.
        records_below: The weight of ``log(-log S)``: how many unseen upper records came before.
        records_above: The weight of ``log(-log F)``, likewise for lower records.
        unplaced: For a censored order statistic, how many units of its set rank below it, and so
            may lie on either side of ``x``. ``above`` counts the rest. The term is then the
            probability that at least ``above`` of all those units exceed ``x``.
    """

    x: Array
    density: Array
    below: Array = None
    above: Array = None
    between: Array = None
    upper: Array = None
    records_below: Array = None
    records_above: Array = None
    unplaced: Array = None

    @property
    def weights(self) -> Weights:
        """The four weights; ``None`` for one that is never used."""
        return Weights(self.density, self.below, self.above, self.between)

    @property
    def has_tails(self) -> bool:
        """Whether any weight other than ``density`` is in use."""
        density_only = self.below is None and self.above is None and self.between is None
        return not density_only or self.has_unseen

    @property
    def has_unseen(self) -> bool:
        """Whether any of the last three fields is in use, which ``weights`` leaves out."""
        return any(getattr(self, name) is not None for name in UNSEEN)

    @property
    def used(self) -> tuple[str, ...]:
        """The names of the fields that are not ``None``."""
        return tuple(name for name, field in self._asdict().items() if field is not None)

    def weight(self, name: str) -> Array:
        """One of the weights, even if it is ``None``.

        Args:
            name: ``"density"``, ``"below"``, ``"above"`` or ``"between"``.

        Returns:
            That field, or zeros like ``x`` if it is never used.
        """
        weight = getattr(self, name)
        return namespace(self.x).zeros_like(self.x) if weight is None else weight

    @property
    def present(self) -> Array:
        """False for a value with no weight, such as padding."""
        present = self.density != 0
        for weight in (self.below, self.above, self.between):
            present = present if weight is None else present | (weight != 0)
        return present

    @property
    def entries(self) -> Array:
        """True for a delayed entry: an age that a unit is known to have outlived."""
        if self.above is None or not maybe((negative := self.above < 0).any()):
            return np.False_
        return negative & ~self._replace(above=None).present

    @property
    def seen(self) -> Array:
        """True for a value that was observed: one that is present, and is not a delayed entry."""
        return self.present if self.above is None else self.present & ~self.entries

    def summary(self) -> Summary:
        """What ``Distribution.guess`` is given.

        Returns:
            The values, or the midpoints of their intervals, equally weighted.
        """
        seen = self.seen
        values = self.x if self.upper is None else (self.x + self.upper) / 2
        if self.above is not None:
            values = jnp.where(self.entries, values[jnp.argmax(seen)], values)
        return Summary(values, seen / jnp.sum(seen))


#: The fields that count units which were never observed.
UNSEEN = ("records_below", "records_above", "unplaced")
# Let ``_make`` fill in the defaults of the last fields, as the constructor does.
Terms._make = classmethod(lambda cls, fields: cls(*fields))  # type: ignore[assignment, method-assign]


def interval_terms(lower: Array, upper: Array) -> Terms:
    """The terms of units that lie in ``(lower, upper]``."""
    where = namespace((lower, upper)).where
    left, right, exact = lower == -jnp.inf, upper == jnp.inf, lower == upper
    between = ~(left | right | exact)
    x = where(left, upper, lower)
    return Terms(x, exact * 1.0, left * 1.0, right * 1.0, between * 1.0, where(between, upper, x))


def normalised_terms(owner: str, terms: Terms) -> Terms:
    """One sample's terms as a user states them, in the form that kernels rely on.

    Every field has the shape of ``x``, intervals come with both tails, and a value with no weight
    repeats the first that has some.
    """
    if not isinstance(terms, Terms):
        raise InputError(f"{owner}.terms must return a jssr.Terms, not {terms!r:.80}.")
    if (terms.between is None) != (terms.upper is None):
        raise InputError(f"{owner}.terms must give between and upper together.")
    if terms.unplaced is not None and terms.above is None:
        raise InputError(f"{owner}.terms must give above with unplaced.")
    xp = namespace(terms)
    x = xp.asarray(terms.x, float)
    if x.ndim != 1:
        raise InputError(f"{owner}.terms must give a flat array of values, not shape {x.shape}.")

    def like_x(name: str) -> Array:
        stated = getattr(terms, name)
        if stated is None and name != "density" and (terms.between is None or name in UNSEEN):
            return None
        array = xp.asarray(0.0 if stated is None else stated, float)
        if array.shape not in ((), x.shape):
            raise InputError(
                f"{owner}.terms gives {len(x)} values, but {name} has shape {array.shape}. Give "
                "one number, or one for each value."
            )
        return array + xp.zeros_like(x)

    terms = Terms(x, *map(like_x, Terms._fields[1:]))
    if not len(x):
        return terms
    x = xp.where(terms.present, x, x[xp.argmax(terms.present)])
    upper = None if terms.upper is None else xp.where(terms.between != 0, terms.upper, x)
    return terms._replace(x=x, upper=upper)


def pointwise(dist: Distribution, terms: Terms, guarded: bool) -> Array:
    """Each value's log-likelihood, without combinatorial constants.

    Unless ``guarded``, every value must be inside the support.
    """
    tails = partial(derived.tails, dist) if guarded else dist._tails
    x = terms.x
    logs = [derived.logpdf(dist, x) if guarded else dist._logpdf(x)]
    if terms.has_tails:
        logs += tails(x)
    if terms.between is not None:
        is_interval = terms.between != 0
        upper, length = (
            jnp.where(is_interval, terms.upper, x),
            jnp.where(is_interval, terms.upper - x, 1.0),
        )
        mean_density = derived.log_mass(
            dist, x, upper, Tails(*logs[1:]), tails(upper), per_length=True
        )
        logs.append(mean_density + jnp.log(length))
    total = sum(
        weight * (jnp.where(weight != 0, log, 0.0) if guarded else log)
        for weight, log in zip(terms.weights, logs, strict=False)
        if weight is not None
    )
    return total + _unseen_log_likelihood(terms, Tails(*logs[1:3])) if terms.has_unseen else total


def _unseen_log_likelihood(terms: Terms, tails: Tails) -> Array:
    """The terms of ``records_below``, ``records_above`` and ``unplaced``."""
    total: Array = 0.0
    for weight, oriented in ((terms.records_below, tails), (terms.records_above, tails.swapped())):
        if weight is not None:
            # Outside the support log f is already -inf, so any finite value will do here.
            used = (weight != 0) & jnp.isfinite(oriented.logit())
            safe = Tails(*(jnp.where(used, log, -1.0) for log in oriented))
            total += weight * log_cumulative_hazard_of(safe.refined())
    if terms.unplaced is not None:
        total += jnp.log(partial_sum(jnp.exp(tails.below), terms.above, terms.unplaced))
    return total


@jax.custom_jvp
def partial_sum(p: Array, a: Array, m: Array) -> DeviceArray:
    """The series for ``(1 - p)**-a`` as far as ``p**m``, by Horner's rule; 0 if ``m < 0``.

    That is the sum of ``C(a - 1 + j, j) p**j`` for ``j`` from 0 to ``m``. By the negative binomial
    distribution, at least ``a`` of ``a + m`` units exceed ``x`` with probability
    ``S**a partial_sum(F, a, m)``. Every term is positive, so nothing cancels.
    """
    degree = jnp.max(m).astype(int)

    def horner(step: DeviceArray, total: DeviceArray) -> DeviceArray:
        j = degree - step
        return jnp.where(j <= m, 1 + total * p * (a - 1 + j) / j, total)

    return jax.lax.fori_loop(0, degree, horner, jnp.where(m >= 0, jnp.ones_like(p), 0.0))


@partial_sum.defjvp
def _partial_sum_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    p, a, m = primals
    return partial_sum(p, a, m), a * partial_sum(p, a + 1, m - 1) * tangents[0]


def log_likelihood(dist: Distribution, terms: Terms, guarded: bool) -> DeviceArray:
    """The sum of ``pointwise`` over one data set."""
    return jnp.sum(pointwise(dist, terms, guarded))
