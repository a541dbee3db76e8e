"""Sums and differences of Mills's ratio ``M(z) = (1 - Phi(z)) / phi(z)``.

Let ``m[k]`` be the integral of ``t**k exp(-z t - t**2 / 2)`` over ``t > 0``. Then ``M = m[0]``, the
derivative of ``m[k]`` is ``-m[k + 1]``, and integration by parts gives

    m[1] = 1 - z m[0],      m[k + 1] = k m[k - 1] - z m[k].

For large ``z`` that recurrence cancels, and the asymptotic series in ``1 / z`` is used instead.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.special.elementary import polynomial, scaled_log
from jssr._runtime.arrays import Array, DeviceArray, materialised

#: The asymptotic series is used above this ``z``, with this many terms.
_SERIES_FROM, _TERMS = 15.0, 14
#: A difference would cancel if its step is below this share of ``max(z, 1)``.
_SHORT_STEP = 0.02
#: The three-point Gauss-Legendre rule on (0, 1).
_NODES = (1 + math.sqrt(0.6) * np.array([-1.0, 0.0, 1.0])) / 2
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moments(order: int, z: DeviceArray) -> list[DeviceArray]:
    """``m[0], ..., m[order]``, for ``z`` above -1."""
    far = z > _SERIES_FROM
    inverse, u = 1 / jnp.maximum(z, _SERIES_FROM), jnp.minimum(z, _SERIES_FROM) / math.sqrt(2)
    recurrence = [materialised(math.sqrt(math.pi / 2) * jax.lax.erfc(u) * jnp.exp(u * u))]
    for k in range(order):
        recurrence.append((k * recurrence[k - 1] if k else 1.0) - math.sqrt(2) * u * recurrence[k])

    def asymptotic(k: int) -> DeviceArray:
        series = [(-0.5) ** n * math.perm(2 * n + k, n + k) for n in range(_TERMS)]
        return inverse ** (k + 1) * polynomial(inverse**2, series)

    return materialised(
        [jnp.where(far, asymptotic(k), value) for k, value in enumerate(recurrence)]
    )


@_moments.defjvp
def _moments_jvp(
    order: int, primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[list[DeviceArray], list[DeviceArray]]:
    moments = _moments(order + 1, *primals)
    return moments[:-1], [-moment * tangents[0] for moment in moments[1:]]


def log_mills_pair(z: Array, step: Array, subtract: DeviceArray) -> DeviceArray:
    """``log(M(z) - M(z + step))`` where ``subtract``, else ``log(M(-z) + M(z + step))``.

    A difference that would cancel is computed as the integral of ``-M'`` over the step.
    """
    close = subtract & (step < _SHORT_STEP * jnp.maximum(z, 1.0))
    sign = jnp.where(subtract, -1.0, 1.0)
    points = [
        jnp.where(close, z + node * step, endpoint)
        for node, endpoint in zip(_NODES, (-sign * z, z + step, 0.0), strict=True)
    ]
    ratio, decrease = _moments(1, jnp.stack(points))
    mean_decrease = sum(weight * decrease[n] for n, weight in enumerate(_WEIGHTS))
    total = jnp.where(close, mean_decrease, ratio[0] + sign * ratio[1])
    return scaled_log(total) + scaled_log(jnp.where(close, step, 1.0))
