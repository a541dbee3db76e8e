"""The chance that an order statistic exceeds a value, as a sum of positive terms.

At least ``a`` of ``a + m`` units exceed it with probability ``S**a partial_sum(F, a, m)``.
"""

import jax
import jax.numpy as jnp

from jssr._runtime.arrays import Array, DeviceArray

#: In a larger set the sum, or its derivatives, could overflow.
LARGEST_SET = 500


@jax.custom_jvp
def partial_sum(p: Array, a: Array, m: Array) -> DeviceArray:
    """The terms of the series for ``(1 - p)**-a`` as far as ``p**m``; 0 if ``m`` is negative."""
    most = jnp.max(m).astype(int)

    def horner(done: DeviceArray, total: DeviceArray) -> DeviceArray:
        j = most - done
        return jnp.where(j <= m, 1 + total * p * (a - 1 + j) / j, total)

    return jax.lax.fori_loop(0, most, horner, jnp.where(m >= 0, jnp.ones_like(p), 0.0))


@partial_sum.defjvp
def _partial_sum_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    p, a, m = primals
    return partial_sum(p, a, m), a * partial_sum(p, a + 1, m - 1) * tangents[0]
