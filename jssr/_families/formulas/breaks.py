"""The break points of a user's formula: the values at which it has a step or a corner.

``where``, ``abs``, ``min``, ``max``, ``floor`` and ``searchsorted`` each switch where some function
of the argument changes sign. Those zeros are found by bisection, and become the ends of panels in
every integral, so that no rule has to cross one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jssr._families.formulas.expressions import Switch
from jssr._numerics.interval import Axis, scanning_grid
from jssr._numerics.roots import bisect
from jssr._runtime.arrays import Array, DeviceArray, differentiate_only

#: Each break takes a panel, and its search evaluates every switch. Any more are left to the rules.
MOST_BREAKS = 512
#: The search spans distances up to exp(300) from an end, whose squares are still finite.
_REACH = 300.0
#: Halvings that narrow that span to the last bit.
_HALVINGS = 64


def _derivative(function: Callable[[Array], Array], x: Array) -> Array:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def break_points(switches: Sequence[Switch], dist: Any, axis: Axis) -> DeviceArray:
    """The zeros on ``axis``, for scalar parameters; NaN for a switch that has none there.

    ``axis`` is not differentiated. The zeros have their derivatives in the parameters.
    """
    if not switches:
        return jnp.zeros(0)
    fixed = stop_gradient(dist)
    sizes = [jax.eval_shape(partial(switch, fixed), 1.0).size for switch in switches]
    may_turn = np.repeat([switch.may_turn for switch in switches], sizes)
    once = np.arange(sum(sizes))[:MOST_BREAKS]
    twice = np.flatnonzero(may_turn)[: MOST_BREAKS - len(once)]

    def value(entries: np.ndarray, dist: Any, x: DeviceArray) -> DeviceArray:
        """Entry ``entries[n]`` of the switches at ``x[n]``."""

        def one(entry: Array, x: Array) -> Array:
            return jnp.concatenate([switch(dist, x) for switch in switches])[entry]

        return jax.vmap(one)(entries, x)

    coordinate = scanning_grid(axis, 0)[0]
    first, last = (jnp.full(len(once), end) for end in (-_REACH, _REACH))

    def sign_change(function: Callable[[Array], Array], start: Array, end: Array) -> Array:
        at_start = function(coordinate.point(start)) > 0
        return bisect(
            lambda t: (function(coordinate.point(t)) > 0) != at_start, start, end, _HALVINGS
        )

    if len(twice):  # there is at most one zero on each side of the turning point
        derivative = partial(_derivative, partial(value, twice, fixed))
        turn = sign_change(derivative, first[twice], last[twice])
        first = jnp.concatenate([first, turn])
        last = jnp.concatenate([last.at[twice].set(turn), last[twice]])
    entries = np.concatenate([once, twice])
    t = sign_change(partial(value, entries, fixed), first, last)
    x = jnp.where(t < last, coordinate.point(t), jnp.nan)
    return with_derivatives(partial(value, entries), dist, x)


def with_derivatives(function: Callable[[Any, Array], Array], dist: Any, zeros: Array) -> Array:
    """Two of Newton's steps from a zero leave it in place, and give it three derivatives."""
    at_zeros = partial(function, stop_gradient(dist))
    residual, derivative = at_zeros(zeros), _derivative(at_zeros, zeros)
    is_simple = jnp.isfinite(residual / derivative)
    x = start = jnp.where(is_simple, zeros, zeros[jnp.argmax(is_simple)])
    dist = differentiate_only(is_simple.any(), dist)
    for _ in range(2):
        miss, derivative = function(dist, x), _derivative(partial(function, dist), x)
        step = (miss - stop_gradient(miss)) / jnp.where(is_simple, derivative, 1.0)
        x = jnp.where(is_simple, x - step, start)
    return jnp.where(is_simple, x, zeros)
