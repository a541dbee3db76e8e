"""Sums and differences of Mills's ratio ``M(z) = (1 - Phi(z)) / phi(z)``."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array
from jssr._numerics.special import polynomial, scaled_log

_FAR = 15.0
#: The asymptotic series of ``-M'(z) z**2`` in ``1 / z**2``.
_SERIES = [(-1.0) ** n * math.prod(range(1, 2 * n + 2, 2)) for n in range(13)]
_NODES = (1 + math.sqrt(0.6) * np.array([-1.0, 0.0, 1.0])) / 2
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


def _ratio_and_fall(z: Array) -> tuple[Array, Array]:
    """``M(z)`` and ``-M'(z) = 1 - z M(z)``, for ``z`` above about -1."""
    far = z > _FAR
    inverse, u = 1 / jnp.where(far, z, _FAR), jnp.where(far, 0.0, z) / math.sqrt(2)
    fall = inverse**2 * polynomial(inverse**2, _SERIES)
    ratio = math.sqrt(math.pi / 2) * jax.lax.erfc(u) * jnp.exp(u * u)
    return (
        jnp.where(far, (1 - fall) * inverse, ratio),
        jnp.where(far, fall, 1 - math.sqrt(2) * u * ratio),
    )


def log_mills_pair(z: Array, step: Array, subtract: Array) -> Array:
    """``log(M(z) - M(z + step))`` where ``subtract``, else ``log(M(-z) + M(z + step))``.

    A difference that would cancel is the integral of the slope, by Gauss's rule of three points.
    """
    close = subtract & (step < 0.02 * jnp.maximum(z, 1.0))
    sign = jnp.where(subtract, -1.0, 1.0)
    points = [
        jnp.where(close, z + node * step, apart)
        for node, apart in zip(_NODES, (-sign * z, z + step, 0.0), strict=True)
    ]
    ratio, fall = _ratio_and_fall(jnp.stack(points))
    slope = sum(weight * fall[n] for n, weight in enumerate(_WEIGHTS))
    total = jnp.where(close, slope, ratio[0] + sign * ratio[1])
    return scaled_log(total) + scaled_log(jnp.where(close, step, 1.0))
