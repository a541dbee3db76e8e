"""A trust-region Newton minimiser that tells a minimum from an infimum at infinity.

Near an interior minimum both the predicted gain and the Newton step vanish. When the objective
levels off toward infinity, as ``exp(-u)`` does, the gain vanishes but the step keeps its length.
The whole state is a row of a table, so a search can be paused, regrouped with others and resumed.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array, materialised, select
from jssr._numerics.derivatives import Anchored, Scalars, second_order_entries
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


def _shapes(size: int) -> list[tuple[int, ...]]:
    """Of the leaves of one search."""
    vector = (size,)
    return [vector, vector, (), vector, (size, size), vector, (), vector, (), (), (), ()]


def _from_columns(table: Array, size: int) -> Search:
    """Searches whose leaves are consecutive rows of a table that has a column for each."""
    leaves, first = [], 0
    for shape in _shapes(size):
        leaves.append(table[first : first + math.prod(shape)].reshape(*shape, -1))
        first += math.prod(shape)
    return Search(leaves[0], Point(*leaves[1:5]), *leaves[5:])


def view(table: np.ndarray, size: int) -> Search:
    """The searches in a table, one a row, as views of it."""
    return jax.tree.map(lambda leaf: np.moveaxis(leaf, -1, 0), _from_columns(table.T, size))


def begin(starts: np.ndarray) -> np.ndarray:
    """A table of fresh searches, one for each row of ``starts``."""
    count, size = starts.shape
    table = np.zeros((count, sum(map(math.prod, _shapes(size)))))
    s = view(table, size)
    s.trial[:] = s.best.u[:] = starts
    s.best.value[:] = s.gain[:] = np.inf
    s.unit[:], s.radius[:] = 1.0, _RADIUS
    return table


def _length(vector: Array) -> Array:
    return jnp.sqrt(jnp.sum(vector**2, 0))


def _diagonal(matrix: Array) -> Array:
    return jnp.sum(jnp.where(np.eye(len(matrix), dtype=bool)[:, :, None], matrix, 0.0), 0)


def _bent(u: Array, move: Array, curvature: Array) -> Array:
    """A step that follows a valley along which one coordinate is exponential in another.

    Such valleys are common, because one parameter often sits in the exponent of another. The sign
    of one is a tightly determined coordinate whose relative change matches the step in the rest.
    The step is changed only to second order.
    """
    relative = move / u
    itself = np.eye(len(u), dtype=bool)[:, :, None]
    others = jnp.max(jnp.where(itself, 0.0, jnp.abs(move)[:, None]), 0)
    matches = (jnp.abs(relative) > 0.6 * others) & (jnp.abs(relative) < 1.6 * others)
    return jnp.where(matches & (u**2 * curvature > 1), u * jnp.expm1(relative), move)


def _judge(gain: Array, previous_gain: Array, length: Array, pivot: Array) -> Array:
    short = (length < _LONG_STEP) & (pivot > NO_CURVATURE)
    at_noise = (gain < 1e-8) & (gain > 0.5 * previous_gain)
    minimum = short & ((gain < _GAIN_AT_MINIMUM) | at_noise)
    level = ~short & (gain < _GAIN_AT_INFINITY) & (pivot > -NO_CURVATURE)
    return jnp.where(minimum, Outcome.MINIMUM, jnp.where(level, Outcome.LEVELLED_OFF, 0))


def _step(s: Search, here: Point, unscaled: np.ndarray, size: Array) -> Search:
    """The search once it has seen its trial point, with the next one."""
    unit = s.unit
    if unscaled.any():
        natural = jnp.sqrt(size / jnp.abs(_diagonal(here.hessian)))
        unit = jnp.where((s.steps == 0) & unscaled & jnp.isfinite(natural), natural, unit)
        here = here._replace(
            gradient=here.gradient * unit, hessian=here.hessian * unit[:, None] * unit[None]
        )
    value = here.value
    finite = jnp.isfinite(value + here.gradient.sum(0) + here.hessian.sum((0, 1)))
    better = finite & (value <= s.best.value + 1e-11 * (size + jnp.abs(value)))
    retreat = ~better & (~finite | (s.uphill >= _PATIENCE) | (value > s.best.value + 10 * size))
    best = select(better, here, s.best)
    base = materialised(select(retreat, s.best, here))

    moved = _length(s.stride)
    radius = jnp.where(better & (moved > 0.5 * s.radius), 2 * s.radius, s.radius)
    radius = jnp.where(retreat, jnp.minimum(radius, moved) / 3, radius)

    wandering = ~better & ~retreat
    damping = _length(base.gradient) / jnp.where(wandering, jnp.minimum(radius, 0.5), radius)
    newton, pivot = solve_modified(base.hessian, -base.gradient, 1e-3 * NO_CURVATURE)
    gain, length = -jnp.sum(newton * base.gradient, 0), _length(newton)
    trusted = (pivot > 0) & (length <= radius) & ~wandering
    shifted = base.hessian + damping * np.eye(len(unscaled))[:, :, None]
    damped, _ = solve_modified(shifted, -base.gradient, damping + 1e-3 * NO_CURVATURE)
    move = jnp.where(trusted, newton, damped * jnp.minimum(1.0, radius / _length(damped)))

    # Equal steps in one direction mean an exponential approach to infinity: hurry along it.
    parallel = jnp.sum(move * s.stride, 0) > 0.98 * length * moved
    hurry = trusted & better & parallel & (length > 0.3) & (length < 1.2) & (s.uphill == 0)
    move += jnp.where(hurry & (gain < 0.1), s.stride * jnp.minimum(1.0, 2 / moved), 0.0)

    outcome = jnp.where(better, _judge(gain, s.gain, length, pivot), 0)
    walled = (jnp.abs(best.u) > _WALL) & (jnp.abs(best.gradient) < 0.01) & ~unscaled
    outcome = jnp.where(
        ~finite & walled.any(0) & jnp.isfinite(best.value), Outcome.LEVELLED_OFF, outcome
    )
    stuck = (radius < 1e-10) | ~jnp.isfinite(best.value)
    outcome = jnp.where((outcome == 0) & stuck, Outcome.STUCK, outcome).astype(float)
    slow = (s.steps >= _STRAIGHT_STEPS) & ~wandering & ~unscaled
    trial = base.u + unit * jnp.where(slow, _bent(base.u, move, _diagonal(base.hessian)), move)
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


def advance(
    objective: Callable[[Any], Anchored],
    rows: Any,
    table: Array,
    steps: Array,
    unscaled: tuple[bool, ...],
    sizes: Array,
) -> Array:
    """Continue the search of each row's objective for at most ``steps`` evaluations.

    A coordinate marked ``unscaled`` has no natural unit. It gets the one that makes its curvature
    at the start equal to the row's size, the number of terms in its objective.

    Inside, rows run along the last axis of every array. Under ``vmap`` they would come first, and
    each vector operation would be on a few coordinates instead of many rows.
    """

    def entries(u: Scalars, row: Any) -> Any:
        return second_order_entries(objective(row)(u), u)

    def derivatives(u: Array) -> tuple[Array, ...]:
        value, gradient, hessian = materialised(jax.vmap(entries)(list(u), rows))
        flat = jnp.stack([entry for line in hessian for entry in line])
        return materialised((value, jnp.stack(gradient), flat.reshape(len(u), *u.shape)))

    first = _from_columns(table.T, len(unscaled))
    evaluate = with_shared_work(derivatives, first.trial)

    def step(state: tuple[Array, Search]) -> tuple[Array, Search]:
        count, s = state
        later = _step(s, Point(s.trial, *evaluate(s.trial)), np.array(unscaled)[:, None], sizes)
        return count + 1, select(s.outcome == Outcome.RUNNING, later, s)

    def unfinished(state: tuple[Array, Search]) -> Array:
        return (state[0] < steps) & jnp.any(state[1].outcome == Outcome.RUNNING)

    _, last = jax.lax.while_loop(unfinished, step, (0, first))
    columns = [leaf.reshape(-1, len(table)) for leaf in jax.tree.leaves(last)]
    return materialised(jnp.concatenate(columns)).T
