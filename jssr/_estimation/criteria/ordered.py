"""A sample as its ordered failures, with the plotting positions that its design implies.

With ``r[j]`` units at risk just before failure ``j``, ``1 - F`` at failure ``i`` is a product of
independent ``Beta(r[j], 1)`` variables (Balakrishnan and Aggarwala, 2000). So::

    E[1 - F(x[i])] = product over j <= i of r[j] / (r[j] + 1)
"""

from functools import cached_property
from importlib import import_module
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.control import maybe
from jssr._samples.rows import Rows
from jssr._samples.sample import Objection

CENSORED = "censored data"
#: Under a trace, a ranked sample with larger sets has NaN for its sandwich covariance.
_LARGEST_TRACED_SET = 64
#: A spread below this share of the mean is rounding error, and so cannot serve as a unit.
_TIED = 1e-15


class Ordered(NamedTuple):
    """Failures in increasing order, then the right-censored values, then padding."""

    x: Array
    present: Array  # 1 for a failure
    censored: Array  # how many units are known only to exceed x
    at_risk: Array
    #: The log of 1 - E F(x), which for a complete sample is that of 1 - i / (n + 1).
    log_survival: Array
    variance: Array  # of F(x)
    #: For a ranked sample, vectors whose outer products are what ranking takes off the covariance
    #: of the values F(x).
    ranking: Array
    #: The mean and standard deviation of the failures, as an origin and a unit.
    centre: Array
    spread: Array
    #: An empty array whose last length is the number of free parameters.
    free: Array
    #: If every row is complete and of one size, an empty array whose last length is that size.
    size: Array = None
    #: What the criterion is multiplied by during a search.
    weight: Array = None


class OrderedSample:
    """One sample as ``Criterion.misfit`` sees it. Each array has an entry for each failure.

    Censored samples, and samples of different sizes in one batch, are padded to one length with
    copies of the first entry. Others have exactly ``n`` entries.
    """

    def __init__(self, data: Ordered) -> None:
        self._data = data

    def _entries(self, values: DeviceArray) -> DeviceArray:
        if self._data.size is not None:
            return values[: self.n]
        return jnp.where(self._data.present > 0, values, values[0])

    @cached_property
    def x(self) -> DeviceArray:
        """The failures, in increasing order."""
        return self._entries(self._data.x)

    @property
    def n(self) -> Array:
        """The number of failures: an ``int``, or a JAX number if the sample is padded."""
        data = self._data
        return jnp.sum(data.present) if data.size is None else data.size.shape[-1]

    @property
    def rank(self) -> DeviceArray:
        """``1, 2, ..., n``."""
        return self._entries(jnp.arange(1.0, len(self._data.x) + 1))

    @property
    def position(self) -> DeviceArray:
        """``E F(x)`` under the sample's censoring; ``rank / (n + 1)`` for a complete sample."""
        return -jnp.expm1(self._entries(self._data.log_survival))

    @property
    def variance(self) -> DeviceArray:
        """The variance of ``F(x)`` under the sample's censoring."""
        return self._entries(self._data.variance)

    @property
    def at_risk(self) -> DeviceArray:
        """The number of units on test just before each failure."""
        return self._entries(self._data.at_risk)

    @property
    def present(self) -> DeviceArray:
        """False for padding."""
        return self._data.present[: len(self.x)] > 0


def at_positions(data: Ordered, offset: float) -> Ordered:
    """Put ordered samples at the plotting positions ``(i - offset) / (n + 1 - 2 offset)``.

    Under censoring ``n`` counts the units, and ``i`` is Johnson's adjusted rank, ``(n + 1) E F``.
    """
    xp = namespace(data)
    units = xp.maximum(xp.sum(data.present + data.censored, 1, keepdims=True), 1.0)
    above = ((units + 1) * xp.exp(data.log_survival) - offset) / (units + 1 - 2 * offset)
    return data._replace(log_survival=xp.log(above))


def censoring(rows: Rows) -> Objection:
    """The samples with right-censored units; all of them, if their design may censor some."""
    above = rows.terms.above
    possible = not rows.ranked and above is not None
    return Objection(possible and (rows.design is not None or above.any(1)), CENSORED)


def _ranking(size: Array, positions: Array, count: Array) -> Array:
    """``Ordered.ranking``, for ``count`` values from ranked sets of ``size`` units."""
    xp = namespace((size, positions))
    special = import_module("scipy.special" if xp is np else "jax.scipy.special")
    if xp is not np:  # they follow from the ranks alone
        size, positions = jax.lax.stop_gradient((size, positions))
    largest_set = size.max() if xp is np else min(positions.shape[1], _LARGEST_TRACED_SET)
    size, p = size[:, :, None], positions[:, None, :]
    rank = xp.minimum(np.arange(1.0, largest_set + 1)[None, :, None], size + 1)
    excess = special.betainc(rank, xp.maximum(size - rank + 1, 1), p) - p
    excess = xp.where(size > largest_set, np.nan, xp.where(rank <= size, excess, 0.0))
    return excess / xp.sqrt(size * (count[:, None, None] + 2))


def ordered(rows: Rows, free: int = 0) -> Ordered:
    """Sort each row, and find its numbers at risk and the mean and variance of each ``F(x)``."""
    xp, terms, ranked = namespace(rows.terms), rows.terms, rows.ranked
    censored = rows.right_censored
    order = xp.lexsort((-terms.density, xp.where(terms.present, terms.x, xp.inf)))
    x, failed, censored = (
        xp.take_along_axis(column, order, 1) for column in (terms.x, terms.density, censored)
    )
    at_risk = xp.maximum(xp.cumsum((failed + censored)[:, ::-1], 1)[:, ::-1], 1.0)
    if maybe(xp.any(failed[:, :-1] < failed[:, 1:])):
        order = xp.argsort(-failed, 1, stable=True)
        x, failed, censored, at_risk = (
            xp.take_along_axis(column, order, 1) for column in (x, failed, censored, at_risk)
        )
    # 1 - F at a failure is a product of independent beta variables, one for each failure so far.
    log_survival = -xp.cumsum(failed * xp.log1p(1 / at_risk), 1)
    variance = xp.exp(2 * log_survival) * xp.expm1(
        xp.cumsum(failed * xp.log1p(1 / (at_risk * (at_risk + 2))), 1)
    )
    ranking = None
    if ranked:
        size = terms.below[:, :1] + terms.above[:, :1] + 1
        ranking = _ranking(size, -xp.expm1(log_survival), failed.sum(1))
    shares = failed / xp.maximum(failed.sum(1, keepdims=True), 1)
    centre = xp.sum(shares * x, 1)
    spread = xp.sqrt(xp.sum(shares * (x - centre[:, None]) ** 2, 1))
    spread = xp.where(
        spread > _TIED * xp.abs(centre), spread, xp.where(centre == 0, 1.0, xp.abs(centre))
    )
    return Ordered(
        x,
        failed,
        censored,
        at_risk,
        log_survival,
        variance,
        ranking,
        centre,
        spread,
        xp.zeros((len(x), 0, free)),
    )
