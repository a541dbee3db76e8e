"""The standard normal distribution function and its inverse, in logs and for any argument.

Far out, where ``erfc`` would underflow, both use the asymptotic series of Mills's ratio:

    1 - Phi(z) = phi(z) / z * (1 - 1 / z**2 + 3 / z**4 - 15 / z**6 + ...).

Source: Abramowitz and Stegun (1964), Handbook of Mathematical Functions.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from jssr._numerics.special.elementary import Tails, polynomial, scaled_log
from jssr._runtime.arrays import Array, DeviceArray

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_MILLS_SERIES = (1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0, -135135.0, 2027025.0)
#: Above this ``z`` those terms of the series are accurate to rounding.
_SERIES_FROM = 20.0
#: Below this log a probability is near underflow, and the quantile inverts the series instead.
_MIN_LOG_PROBABILITY = -600.0


def _log_upper_tail(z: DeviceArray) -> DeviceArray:
    """``log(1 - Phi(z))`` for ``z >= 0``."""
    far = z > _SERIES_FROM
    large = jnp.where(far, z, _SERIES_FROM)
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
    far = small < _MIN_LOG_PROBABILITY
    exponent = -jnp.where(far, small, _MIN_LOG_PROBABILITY) - LOG_SQRT_2PI
    z = jnp.sqrt(2 * exponent - jnp.log(2 * exponent))
    for _ in range(3):  # fixed-point iteration on the series
        z = jnp.sqrt(2 * (exponent + jnp.log(polynomial(z**-2, _MILLS_SERIES) / z)))
    z = jnp.where(far, z, -ndtri(jnp.exp(jnp.where(far, -1.0, small))))
    return jnp.where(low, -z, z)


@jax.custom_jvp
def normal_score(tails: Tails) -> DeviceArray:
    """``normal_quantile``, with the exact derivative ``dz = dp / phi(z)``."""
    return normal_quantile(tails)


@normal_score.defjvp
def _normal_score_jvp(primals: tuple[Tails], tangents: tuple[Tails]) -> tuple[Array, Array]:
    (tails,), (d_tails,), z = primals, tangents, normal_score(*primals)
    low = tails.below < tails.above
    ratio = jnp.exp(jnp.where(low, tails.below, tails.above) + z**2 / 2 + LOG_SQRT_2PI)
    return z, ratio * jnp.where(low, d_tails.below, -d_tails.above)
