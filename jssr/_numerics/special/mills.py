"""Sums and differences of Mills's ratio ``M(z) = (1 - Phi(z)) / phi(z)``."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.special.elementary import polynomial, scaled_log
from jssr._runtime.arrays import Array, DeviceArray, materialised

_FAR = 15.0
_TERMS = 14
_NODES = (1 + math.sqrt(0.6) * np.array([-1.0, 0.0, 1.0])) / 2
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moments(order: int, z: DeviceArray) -> list[DeviceArray]:
    """``(-1)**k`` times the ``k``-th derivative of ``M``, up to an order, for ``z`` above -1."""
    far = z > _FAR
    inverse, u = 1 / jnp.maximum(z, _FAR), jnp.minimum(z, _FAR) / math.sqrt(2)
    near = [materialised(math.sqrt(math.pi / 2) * jax.lax.erfc(u) * jnp.exp(u * u))]
    for k in range(order):
        near.append((k * near[k - 1] if k else 1.0) - math.sqrt(2) * u * near[k])

    def asymptotic(k: int) -> DeviceArray:
        series = [(-0.5) ** n * math.perm(2 * n + k, n + k) for n in range(_TERMS)]
        return inverse ** (k + 1) * polynomial(inverse**2, series)

    return materialised([jnp.where(far, asymptotic(k), value) for k, value in enumerate(near)])


@_moments.defjvp
def _moments_jvp(
    order: int, primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[list[DeviceArray], list[DeviceArray]]:
    found = _moments(order + 1, *primals)
    return found[:-1], [-moment * tangents[0] for moment in found[1:]]


def log_mills_pair(z: Array, step: Array, subtract: DeviceArray) -> DeviceArray:
    """``log(M(z) - M(z + step))`` where ``subtract``, else ``log(M(-z) + M(z + step))``.

    A difference that would cancel is the integral of the slope, by Gauss's rule of three points.
    """
    close = subtract & (step < 0.02 * jnp.maximum(z, 1.0))
    sign = jnp.where(subtract, -1.0, 1.0)
    points = [
        jnp.where(close, z + node * step, apart)
        for node, apart in zip(_NODES, (-sign * z, z + step, 0.0), strict=True)
    ]
    ratio, fall = _moments(1, jnp.stack(points))
    slope = sum(weight * fall[n] for n, weight in enumerate(_WEIGHTS))
    total = jnp.where(close, slope, ratio[0] + sign * ratio[1])
    return scaled_log(total) + scaled_log(jnp.where(close, step, 1.0))
