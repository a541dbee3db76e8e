"""A trust-region Newton minimiser that tells a minimum from an infimum at infinity.

Near an interior minimum both the predicted gain and the Newton step vanish. When the objective
levels off toward infinity, as ``exp(-u)`` does, the gain vanishes but the step keeps its length.
The whole state is a pytree, so a search can be paused, regrouped with others and resumed.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array, select
from jssr._numerics.derivatives import Anchored, second_order
from jssr._numerics.linalg import solve_modified
from jssr._numerics.sharing import with_shared_work

_RADIUS = 3.0
_GAIN_AT_MINIMUM = 1e-13
_GAIN_AT_INFINITY = 1e-7
_LONG_STEP = 0.05
#: Curvature below this is indistinguishable from rounding error.
NO_CURVATURE = 1e-9
#: Uphill steps allowed in a row. They let the search cut across a curved valley and drop back in.
_PATIENCE = 3
_STRAIGHT_STEPS = 5
#: A logarithmic coordinate beyond this is about to overflow, in its value or in a derivative.
_WALL = 300.0


class Outcome(IntEnum):
    RUNNING = 0
    MINIMUM = 1
    LEVELLED_OFF = 2
    STUCK = 3
    DROPPED = 4  # by the caller


class Point(NamedTuple):
    """A point with the objective's value there, and its derivatives in the search's units."""

    u: Array
    value: Array
    gradient: Array
    hessian: Array


class Search(NamedTuple):
    trial: Array
    best: Point
    unit: Array  # the length that counts as 1 in each coordinate
    radius: Array
    stride: Array  # the last step
    gain: Array  # the decrease predicted at the best point, doubled
    uphill: Array
    steps: Array
    outcome: Array


def begin(starts: np.ndarray) -> Search:
    """Fresh searches, one for each row of ``starts``."""
    count, size = starts.shape
    best = Point(
        starts.copy(),
        np.full(count, np.inf),
        np.zeros((count, size)),
        np.zeros((count, size, size)),
    )
    return Search(
        starts.copy(),
        best,
        np.ones((count, size)),
        np.full(count, _RADIUS),
        np.zeros((count, size)),
        np.full(count, np.inf),
        *np.zeros((3, count), np.int32),
    )


def _length(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector**2))


def _bent(u: Array, move: Array, curvature: Array) -> Array:
    """A step that follows a valley along which one coordinate is exponential in another.

    Such valleys are common, because one parameter often sits in the exponent of another. The sign
    of one is a tightly determined coordinate whose relative change matches the step in the rest.
    The step is changed only to second order.
    """
    relative = move / u
    others = jnp.max(jnp.where(np.eye(len(u), dtype=bool), 0.0, jnp.abs(move)[None]), 1)
    matches = (jnp.abs(relative) > 0.6 * others) & (jnp.abs(relative) < 1.6 * others)
    return jnp.where(matches & (u**2 * curvature > 1), u * jnp.expm1(relative), move)


def _judge(gain: Array, previous_gain: Array, length: Array, pivot: Array) -> Array:
    short = (length < _LONG_STEP) & (pivot > NO_CURVATURE)
    at_noise = (gain < 1e-8) & (gain > 0.5 * previous_gain)
    minimum = short & ((gain < _GAIN_AT_MINIMUM) | at_noise)
    level = ~short & (gain < _GAIN_AT_INFINITY) & (pivot > -NO_CURVATURE)
    return jnp.where(minimum, Outcome.MINIMUM, jnp.where(level, Outcome.LEVELLED_OFF, 0))


def advance(
    objective: Anchored,
    search: Search,
    steps: Array,
    unscaled: tuple[bool, ...],
    size: Array,
) -> Search:
    """Continue a search for at most ``steps`` evaluations.

    A coordinate marked ``unscaled`` has no natural unit. It gets the one that makes its curvature
    at the start equal to ``size``, the number of terms in the objective.
    """
    last = search.steps + steps
    derivatives = with_shared_work(lambda u: second_order(objective(list(u)), u), search.trial)

    def step(s: Search) -> Search:
        value, gradient, hessian = derivatives(s.trial)
        unit = s.unit
        if any(unscaled):
            natural = jnp.sqrt(size / jnp.abs(jnp.diag(hessian)))
            unit = jnp.where(
                (s.steps == 0) & np.array(unscaled) & jnp.isfinite(natural), natural, unit
            )
            gradient, hessian = gradient * unit, hessian * jnp.outer(unit, unit)
        here = Point(s.trial, value, gradient, hessian)
        finite = jnp.isfinite(value + gradient.sum() + hessian.sum())
        better = finite & (value <= s.best.value + 1e-11 * (size + jnp.abs(value)))
        retreat = ~better & (~finite | (s.uphill >= _PATIENCE) | (value > s.best.value + 10 * size))
        best = select(better, here, s.best)
        base = select(retreat, best, here)

        moved = _length(s.stride)
        radius = jnp.where(better & (moved > 0.5 * s.radius), 2 * s.radius, s.radius)
        radius = jnp.where(retreat, jnp.minimum(radius, moved) / 3, radius)

        wandering = ~better & ~retreat
        damping = _length(base.gradient) / jnp.where(wandering, jnp.minimum(radius, 0.5), radius)
        shifts = damping * np.array([0.0, 1.0])
        matrices = base.hessian[None] + shifts[:, None, None] * np.eye(len(unscaled))[None]
        (newton, damped), (pivot, _) = jax.vmap(solve_modified, (0, None, 0))(
            matrices, -base.gradient, shifts + 1e-3 * NO_CURVATURE
        )
        gain, length = -jnp.sum(newton * base.gradient), _length(newton)
        trusted = (pivot > 0) & (length <= radius) & ~wandering
        move = jnp.where(trusted, newton, damped * jnp.minimum(1.0, radius / _length(damped)))

        # Equal steps in one direction mean an exponential approach to infinity: hurry along it.
        parallel = jnp.sum(move * s.stride) > 0.98 * length * moved
        hurry = trusted & better & parallel & (length > 0.3) & (length < 1.2) & (s.uphill == 0)
        move += jnp.where(hurry & (gain < 0.1), s.stride * jnp.minimum(1.0, 2 / moved), 0.0)

        outcome = jnp.where(better, _judge(gain, s.gain, length, pivot), 0)
        walled = (jnp.abs(best.u) > _WALL) & (jnp.abs(best.gradient) < 0.01) & ~np.array(unscaled)
        outcome = jnp.where(
            ~finite & walled.any() & jnp.isfinite(best.value), Outcome.LEVELLED_OFF, outcome
        )
        stuck = (radius < 1e-10) | ~jnp.isfinite(best.value)
        outcome = jnp.where((outcome == 0) & stuck, Outcome.STUCK, outcome).astype(np.int32)
        slow = (s.steps >= _STRAIGHT_STEPS) & ~wandering & ~np.array(unscaled)
        trial = base.u + unit * jnp.where(slow, _bent(base.u, move, jnp.diag(base.hessian)), move)
        return Search(
            trial,
            best._replace(u=jnp.where(outcome == Outcome.MINIMUM, trial, best.u)),
            unit,
            radius,
            jnp.where(wandering, s.stride, move),
            jnp.where(better, gain, s.gain),
            jnp.where(wandering, s.uphill + 1, 0),
            s.steps + 1,
            outcome,
        )

    return jax.lax.while_loop(lambda s: (s.outcome == 0) & (s.steps < last), step, search)
