"""Record ranked set sampling, as a scheme."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.schemes.base import exponentials, repadded, tails_at
from jssr._samples.schemes.expected import Expected, HazardAt, mirrored, rule
from jssr._samples.schemes.sources import Source
from jssr._samples.terms import Terms

#: Beyond this rank, the weights of ``expected`` differ too much in size to be summed safely.
_DEEPEST = 10


class LastRecords(NamedTuple):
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
        """At each node, ``log H`` gives way to the sum of ``log F`` and ``log S`` that has the
        same first two derivatives, which is all that the information depends on.
        """
        from scipy.stats import gamma

        earlier = self.earlier[self.present > 0, None]
        if (deepest := earlier.max() + 1) > _DEEPEST:
            raise InputError(
                f"The expected information of a record ranked set is available for ranks up to "
                f"{_DEEPEST}, not {deepest:g}. Use the observed information."
            )
        hazard, width = rule(0.0, 28 + 2 * deepest, 1, deepest)
        mass = width * gamma.pdf(hazard, earlier + 1)
        unseen = (earlier * mass).sum(0)
        near = unseen * (2 * np.sinh(hazard / 2) / hazard) ** 2
        far = unseen * (-np.expm1(-hazard) / hazard - 1) / hazard
        if self.below is None:
            return Expected(mirrored(hazard), mass.sum(0), far, near)
        return Expected(hazard, mass.sum(0), near, far)

    @property
    def has_set_times(self) -> bool:
        return False
