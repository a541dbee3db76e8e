"""The standard normal distribution function and its inverse, in logs and for any argument."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from jssr._numerics.special.elementary import Tails, polynomial, scaled_log
from jssr._runtime.arrays import Array, DeviceArray

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_MILLS_SERIES = (1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0, -135135.0, 2027025.0)


def _log_upper_tail(z: DeviceArray) -> DeviceArray:
    """``log(1 - Phi(z))`` for ``z >= 0``."""
    far = z > 20.0
    large = jnp.where(far, z, 20.0)
    series = jnp.log(polynomial(large**-2, _MILLS_SERIES) / large) - large**2 / 2 - LOG_SQRT_2PI
    direct = scaled_log(0.5 * jax.lax.erfc(jnp.where(far, 0.0, z) / math.sqrt(2.0)))
    return jnp.where(far, series, direct)


def normal_tails(z: Array) -> Tails:
    """``log Phi(z)`` and ``log(1 - Phi(z))``."""
    low = z < 0
    small = _log_upper_tail(jnp.where(low, -z, z))
    large = jnp.log1p(-jnp.exp(small))
    return Tails(jnp.where(low, small, large), jnp.where(low, large, small))


def normal_quantile(tails: Tails) -> DeviceArray:
    """The ``z`` that has these tails."""
    low = tails.below < tails.above
    small = jnp.where(low, tails.below, tails.above)
    far = small < -600.0  # the probability itself is about to underflow
    depth = -jnp.where(far, small, -600.0) - LOG_SQRT_2PI
    z = jnp.sqrt(2 * depth - jnp.log(2 * depth))
    for _ in range(3):
        z = jnp.sqrt(2 * (depth + jnp.log(polynomial(z**-2, _MILLS_SERIES) / z)))
    z = jnp.where(far, z, -ndtri(jnp.exp(jnp.where(far, -1.0, small))))
    return jnp.where(low, -z, z)


@jax.custom_jvp
def normal_score(tails: Tails) -> DeviceArray:
    """``normal_quantile``, whose derivatives do not go through its approximating polynomials."""
    return normal_quantile(tails)


@normal_score.defjvp
def _normal_score_jvp(primals: tuple[Tails], tangents: tuple[Tails]) -> tuple[Array, Array]:
    (tails,), (change,), z = primals, tangents, normal_score(*primals)
    low = tails.below < tails.above
    ratio = jnp.exp(jnp.where(low, tails.below, tails.above) + z**2 / 2 + LOG_SQRT_2PI)
    return z, ratio * jnp.where(low, change.below, -change.above)
