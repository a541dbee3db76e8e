"""The integral of a positive function from any point to an end of its range."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array, DeviceArray
from jssr._numerics.interval import Axis

#: Distances that crowd double-exponentially toward the start, and thin out geometrically.
_STEPS, _SPACING = np.linspace(-3.4, 6.6, 96, retstep=True)
_DISTANCES = np.exp(_STEPS - np.exp(-_STEPS))
_LOG_WEIGHTS = np.log(_SPACING * _DISTANCES * (1 + np.exp(-_STEPS)))
#: On the whole line they are stretched again beyond this, for tails that fall as a power.
_STRETCH = 8.0
_ALTERNATING = (-1.0) ** np.arange(len(_STEPS))
_NEGLIGIBLE = 100.0


def integrate_outward(
    log_function: Callable[[Any, DeviceArray], DeviceArray],
    owner: Any,
    x: DeviceArray,
    upward: Array = None,
) -> tuple[DeviceArray, Array, DeviceArray]:
    """The log of the integral from each ``x``, whether it runs upward, and its relative error.

    ``log_function(owner, x)`` is the log of the integrand on ``owner.support``. Unless ``upward``
    is given, the integral runs the way that the integrand falls. It is taken in the log or the
    logit of ``x``, by a rule scaled to the integrand's slope and curvature at the start, whose
    nodes are held fixed under differentiation.
    """

    def height(owner: Any, t: DeviceArray) -> DeviceArray:
        axis = Axis(*owner.support)
        return log_function(owner, axis.point(t)) + axis.log_slope(t)

    def slope(t: DeviceArray) -> DeviceArray:
        return jax.jvp(lambda t: height(fixed, t), (t,), (jnp.ones_like(t),))[1]

    axis, fixed = Axis(*owner.support), jax.lax.stop_gradient(owner)
    start = axis.coordinate(x)
    at = jax.lax.stop_gradient(start)
    rise, bend = jax.jvp(slope, (at,), (jnp.ones_like(at),))
    downhill = upward is None
    upward = rise < 0 if downhill else upward
    width = 1 / jnp.hypot(rise, jnp.sqrt(jnp.abs(jnp.nan_to_num(bend))))
    distances, log_weights = _DISTANCES, _LOG_WEIGHTS
    if axis.is_whole_line:
        log_weights = log_weights + np.log(np.cosh(distances / _STRETCH))
        distances = _STRETCH * np.sinh(distances / _STRETCH)
    elif not downhill:
        width = jnp.minimum(width, 1.0)

    def along_nodes(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * at.ndim)

    offsets = jnp.where(upward, width, -width) * along_nodes(distances)
    with jax.numpy_rank_promotion("allow"):
        seen = height(fixed, at + offsets) + along_nodes(log_weights)
        finite = jnp.isfinite(seen)
        top = jnp.max(jnp.where(finite, seen, -jnp.inf), 0)
        live = finite & (seen > top - _NEGLIGIBLE)
        logs = height(owner, start + jnp.where(live, offsets, 0.0)) + along_nodes(log_weights)
        terms = jnp.exp(jnp.where(live, logs - top, -jnp.inf))
    total = terms.sum(0)
    # The gap to the rule of half the nodes, which is far less accurate; and what was cut off.
    gap = jnp.abs(jnp.sum(along_nodes(_ALTERNATING) * terms, 0)) / total
    last = jnp.sum(jnp.where(finite[1:], 0.0, terms[:-1]), 0) + terms[-1]
    error = jnp.minimum(gap, 30 * gap**2) + last / total
    # Where the function has overflowed to nothing, only its slope is left to say which tail it is.
    vanished = (height(fixed, at) == -jnp.inf) & ~jnp.isnan(rise)
    value = jnp.where(vanished, -jnp.inf, top + jnp.log(total * width))
    return value, upward, jax.lax.stop_gradient(jnp.where(vanished, 0.0, error))
