"""Inversion of an increasing function, elementwise and over the whole range of a double."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jssr._numerics.interval import LOG_RANGE, Axis
from jssr._runtime.arrays import Array, materialised, select

_MAX_STEPS = 200
#: A tolerance that leaves only rounding error.
EXACT = 1e-9


def bisect(is_past: Callable[[Array], Array], before: Array, past: Array, steps: int) -> Array:
    """Where a condition becomes true on the way from ``before`` to ``past``, elementwise.

    The result is the end of the last bracket at which it is true; ``past`` if it never is.
    """

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        return select(is_past(middle), (bracket[0], middle), (middle, bracket[1]))

    bracket = tuple(jnp.asarray(end, float) for end in jnp.broadcast_arrays(before, past))
    return jax.lax.fori_loop(0, steps, halve, bracket)[1]


def _compressed(logit: Array) -> Array:
    """Close to the log of the cumulative hazard, which is nearly straight for most families.

    Far down the lower tail it turns logarithmic too, for families whose logit is steep there.
    """
    bend = jnp.where(logit > 0, 1.0, -32.0)
    return bend * jnp.log1p(logit / bend)


def invert_increasing(
    function: Callable[[Array], Array],
    target: Array,
    axis: Axis,
    near: Array = None,
    tolerance: float = EXACT,
) -> Array:
    """The ``x`` on ``axis`` at which ``function(x) == target``. Not differentiable.

    The function is the logit of a probability. Newton's method runs in the logarithm of ``x``,
    inside a bracket that is halved whenever a step leaves it or is too slow. A NaN counts as an
    overflow beyond the last point that had a value; until one has, the search swings ever wider.

    It starts at ``near``, if that is given, and ends with a step from within ``tolerance`` of the
    target, which leaves about the square of that.
    """
    point = jnp.sinh if axis.is_whole_line else axis.point
    goal = _compressed(target)

    def straightened(t: Array) -> Array:
        return _compressed(function(point(t)))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        t, low, high, anchor, previous, done, count = state
        value, slope = materialised(jax.jvp(straightened, (t,), (jnp.ones_like(t),)))
        miss, unknown = value - goal, jnp.isnan(value)
        beyond = jnp.where(unknown, t >= anchor, miss > 0)
        blind = unknown & jnp.isnan(anchor)
        low, high = jnp.where(beyond | blind, low, t), jnp.where(beyond & ~blind, t, high)
        newton = -miss / slope
        close = (jnp.abs(miss) < tolerance) & jnp.isfinite(newton)
        inside = (t + newton > low) & (t + newton < high)
        useful = inside & (jnp.abs(newton) < 0.7 * previous)
        stride = 2.0 + jnp.abs(t)  # far from a bracket's open end, walk outward geometrically
        halved = jnp.clip((low + high) / 2 - t, -stride, stride)
        halved = jnp.where(blind, jnp.where(t > 0, -2 * t, 1 - 2.3 * t), halved)
        strayed = blind & (count == 0) & (t != 0)  # at ``near``; it begins again as usual
        halved = jnp.where(strayed, -t, halved)
        # A slope that is rounding error may point anywhere, even from the root itself.
        move = jnp.where(done | (close & ~inside), 0.0, jnp.where(close | useful, newton, halved))
        done |= (blind & (jnp.abs(t) > LOG_RANGE)) | close | (high - low <= 4e-16 * jnp.abs(t))
        previous = jnp.where(useful, jnp.abs(move), jnp.inf)
        return t + move, low, high, jnp.where(unknown, anchor, t), previous, done, count + 1

    first = zero = jnp.zeros_like(goal)
    if near is not None:
        first = jnp.arcsinh(near) if axis.is_whole_line else axis.coordinate(near)
        first = jnp.where(jnp.abs(first) < LOG_RANGE, first, zero)
    start = (
        first,
        zero - LOG_RANGE,
        zero + LOG_RANGE,
        zero + jnp.nan,
        zero + jnp.inf,
        jnp.isnan(goal),
        0,
    )
    t, _, _, anchor, *_ = jax.lax.while_loop(
        lambda s: ~jnp.all(s[5]) & (s[6] < _MAX_STEPS), step, start
    )
    t = jnp.where(jnp.abs(t) > LOG_RANGE - 1e-6, t * jnp.inf, t)
    return jnp.where(jnp.isnan(goal + anchor), jnp.nan, point(t))
