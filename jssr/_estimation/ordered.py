"""A sample as its ordered failures, with the plotting positions that its design implies."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array
from jssr._samples.rows import Rows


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

    def _entries(self, values: Array) -> Array:
        if self._data.size is not None:
            return values[: self.n]
        return jnp.where(self._data.present > 0, values, values[0])

    @cached_property
    def x(self) -> Array:
        """The failures, in increasing order."""
        return self._entries(self._data.x)

    @property
    def n(self) -> Array:
        """The number of failures: an ``int``, or a JAX number if the sample is padded."""
        data = self._data
        return jnp.sum(data.present) if data.size is None else data.size.shape[-1]

    @property
    def rank(self) -> Array:
        """``1, 2, ..., n``."""
        return self._entries(jnp.arange(1.0, len(self._data.x) + 1))

    @property
    def position(self) -> Array:
        """``E F(x)`` under the sample's censoring; ``rank / (n + 1)`` for a complete sample."""
        return -jnp.expm1(self._entries(self._data.log_survival))

    @property
    def variance(self) -> Array:
        """The variance of ``F(x)`` under the sample's censoring."""
        return self._entries(self._data.variance)

    @property
    def at_risk(self) -> Array:
        """The number of units on test just before each failure."""
        return self._entries(self._data.at_risk)

    @property
    def present(self) -> Array:
        """False for padding."""
        return self._data.present[: len(self.x)] > 0


def may_be_censored(rows: Rows) -> bool:
    """Whether units are right-censored in these samples, or may be in others of their design."""
    above = rows.terms.above
    return not rows.ranked and above is not None and (bool(above.any()) or rows.design is not None)


def _ranking(size: np.ndarray, positions: np.ndarray, count: np.ndarray) -> np.ndarray:
    from scipy.special import betainc

    size, p = size[:, :, None], positions[:, None, :]
    rank = np.minimum(np.arange(1.0, size.max() + 1)[None, :, None], size + 1)
    excess = np.where(rank <= size, betainc(rank, np.maximum(size - rank + 1, 1), p) - p, 0.0)
    return excess / np.sqrt(size * (count[:, None, None] + 2))


def ordered(rows: Rows, free: int = 0) -> Ordered:
    terms = rows.terms
    ranked = rows.ranked
    censored = rows.right_censored
    order = np.lexsort((-terms.density, np.where(terms.present, terms.x, np.inf)))
    x, failed, censored = (
        np.take_along_axis(a, order, 1) for a in (terms.x, terms.density, censored)
    )
    at_risk = np.maximum(np.cumsum((failed + censored)[:, ::-1], 1)[:, ::-1], 1.0)
    if not np.all(failed[:, :-1] >= failed[:, 1:]):
        order = np.argsort(-failed, 1, kind="stable")
        x, failed, censored, at_risk = (
            np.take_along_axis(a, order, 1) for a in (x, failed, censored, at_risk)
        )
    # 1 - F at a failure is a product of independent beta variables, one for each failure so far.
    log_survival = -np.cumsum(failed * np.log1p(1 / at_risk), 1)
    variance = np.exp(2 * log_survival) * np.expm1(
        np.cumsum(failed * np.log1p(1 / (at_risk * (at_risk + 2))), 1)
    )
    ranking = None
    if ranked:
        size = terms.below[:, :1] + terms.above[:, :1] + 1
        ranking = _ranking(size, -np.expm1(log_survival), failed.sum(1))
    shares = failed / np.maximum(failed.sum(1, keepdims=True), 1)
    centre = np.sum(shares * x, 1)
    spread = np.sqrt(np.sum(shares * (x - centre[:, None]) ** 2, 1))
    spread = np.where(
        spread > 1e-15 * np.abs(centre), spread, np.where(centre == 0, 1.0, np.abs(centre))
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
        np.zeros((len(x), 0, free)),
    )
