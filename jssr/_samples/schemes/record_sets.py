"""The scheme of record ranked set sampling.

The cumulative hazard ``H`` at an ``r``-th upper record is a sum of ``r`` unit exponentials. For a
lower record, ``-log F`` is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.schemes.base import exponentials, repadded, tails_at
from jssr._samples.schemes.expected import Expected, HazardAt, hazard_quadrature, reflected_hazard
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms

#: Beyond this rank, the weights of ``expected`` differ too much in size to be summed safely.
_MAX_RANK = 10


class RecordSetScheme(NamedTuple):
    """Independent records: upper ones with ``below`` earlier records, or lower with ``above``."""

    present: Array
    below: Array
    above: Array

    @property
    def earlier(self) -> Array:
        return self.above if self.below is None else self.below

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        def add(j: DeviceArray, total: DeviceArray) -> DeviceArray:
            gap = exponentials(jax.random.fold_in(key, j), total)
            return total + jnp.where(j <= self.earlier, gap, 0.0)

        count = self.earlier.max().astype(int) + 1
        tails = tails_at(jax.lax.fori_loop(0, count, add, jnp.zeros_like(self.present)))
        x = repadded(
            source.inverse(*(tails.swapped() if self.below is None else tails)), self.present
        )
        return Terms(x, self.present, records_below=self.below, records_above=self.above)

    def expected(self, hazard_at: HazardAt) -> Expected:
        """The expected terms, with the weight of ``log H`` shared between the two tails.

        At each node, ``log H`` is replaced by the weighted sum of ``log F`` and ``log S`` that has
        the same first two derivatives, and so the same information.
        """
        from scipy.stats import gamma

        earlier = self.earlier[self.present > 0, None]
        if (top_rank := earlier.max() + 1) > _MAX_RANK:
            raise InputError(
                f"The expected information of a record ranked set is available for ranks up to "
                f"{_MAX_RANK}, not {top_rank:g}. Use the observed information."
            )
        # The range covers the gamma density, but no more: the weights below grow like exp(H).
        hazard, node_weights = hazard_quadrature(0.0, 28 + 2 * top_rank, 1, top_rank)
        mass = node_weights * gamma.pdf(hazard, earlier + 1)
        unseen = (earlier * mass).sum(0)
        near_tail = unseen * (2 * np.sinh(hazard / 2) / hazard) ** 2
        far_tail = unseen * (-np.expm1(-hazard) / hazard - 1) / hazard
        if self.below is None:
            return Expected(reflected_hazard(hazard), mass.sum(0), far_tail, near_tail)
        return Expected(hazard, mass.sum(0), near_tail, far_tail)

    @property
    def has_set_times(self) -> bool:
        return False
