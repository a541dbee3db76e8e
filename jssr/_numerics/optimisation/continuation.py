"""Minimise a function by following its profile in the last coordinate, which lies between two ends.

The profile is the minimum over the other coordinates. Each step along it is predicted from the
path's tangent and corrected by Newton's method, so it can follow a valley far too narrow for a
search in all coordinates at once. Its slope and curvature come from eliminating the other
coordinates from the gradient and the Hessian.

A walk goes downhill from its start toward one end, and then from its start toward the other.
It keeps the lowest of the minima, the kinks, and the ends at which the profile levels off; an end
at which the profile falls without bound is only noted. The steps suit a profile that changes over
distances of about 1 near the origin, and like ``exp(-|v|)`` far from it.

As in ``newton``, a walk's state is a row of a table, and inside rows run along the last axis.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.derivatives import Anchored, Scalars
from jssr._numerics.linalg import solve_modified
from jssr._numerics.optimisation.iteration import iterate
from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace, select

#: Beyond this, rounding hides the profile's curvature, and one still falling is taken to go on so.
_LEVEL = 7.0
#: Beyond this, a profile that cannot be followed further is judged by extrapolation.
_ASYMPTOTIC = 2.0
#: A logarithmic coordinate beyond this is about to overflow in a second derivative.
_WALL = 340.0
#: Beyond this, on either side, the profile's shape can show that it has no further minimum.
_NEARBY = 3.5
#: A walk does not look for a lower minimum behind a ridge that is this high.
_RIDGE = 3.0
#: Beyond ``_LEVEL``, a walk stops before the rounding error in each term exceeds this.
_NOISE = 4e-7
_KINK_WIDTH = 1e-10
_LEAST_STRIDE = 0.01
_FIRST_CORRECTIONS, _CORRECTIONS = 50, 12


class Stage(IntEnum):
    STARTING = 0
    FIRST_LEG = 1
    TURNING = 2  # back at the start
    SECOND_LEG = 3
    POLISHING = 4  # back at the best point
    DONE = 5


class Found(IntEnum):
    NOTHING = 0
    MINIMUM = 1
    KINK = 2
    LOWER_END = 3
    UPPER_END = 4


class Foothold(NamedTuple):
    """A point on the profile."""

    u: Array
    value: Array
    slope: Array
    curvature: Array
    tangent: Array  # the derivative of u along the profile
    bend: Array  # its second derivative, from the last two tangents


class Correction(NamedTuple):
    """Newton's method in the other coordinates: its best point, and the move from there."""

    u: Array
    value: Array
    gain: Array  # the predicted decrease, doubled
    move: Array
    count: Array


class Best(NamedTuple):
    u: Array
    value: Array
    found: Array


class Walk(NamedTuple):
    trial: Array
    hessian: Array  # at the last point evaluated, which in the end is the best
    correction: Correction
    foothold: Foothold
    best: Best
    start: Array
    stage: Array
    direction: Array
    stride: Array  # the longest step that the predictor is trusted with
    falling: Array  # the bracket of a minimum: where the slope is negative, and positive
    rising: Array
    unbounded: Array  # 1 if the profile falls without bound at the lower end
    incomplete: Array  # 1 if a part that might matter could not be followed


def _shapes(size: int) -> Walk:
    """A walk whose leaves are empty arrays of the right shapes."""
    one, vector = np.empty(()), np.empty(size)
    return Walk(
        vector,
        np.empty((size, size)),
        Correction(vector, one, one, vector, one),
        Foothold(vector, one, one, one, vector, vector),
        Best(vector, one, one),
        vector,
        *[one] * 7,
    )


def _from_columns(table: Array, size: int) -> Walk:
    leaves, structure = jax.tree.flatten(_shapes(size))
    ends = np.cumsum([leaf.size for leaf in leaves])
    walk: Walk = jax.tree.unflatten(
        structure,
        [
            table[end - leaf.size : end].reshape(*leaf.shape, -1)
            for leaf, end in zip(leaves, ends, strict=True)
        ],
    )
    return walk


def view(table: Array, size: int) -> Walk:
    """The walks in a table, one a row, as views of it."""
    return jax.tree.map(
        lambda leaf: leaf.transpose(-1, *range(leaf.ndim - 1)), _from_columns(table.T, size)
    )


def begin(starts: Array, lower: Array, upper: Array) -> Array:
    """A table of fresh walks, one for each row of ``starts``."""
    xp, (count, size) = namespace(starts), starts.shape
    fresh = np.zeros((1, sum(leaf.size for leaf in jax.tree.leaves(_shapes(size)))))
    w = view(fresh, size)
    w.best.value[:] = w.correction.value[:] = w.correction.gain[:] = w.rising[:] = np.inf
    w.falling[:], w.stride[:] = -np.inf, 1.0
    last = xp.clip(starts[:, -1], lower + 1, xp.minimum(upper, _LEVEL - 2) - 0.01)
    return xp.hstack([starts[:, :-1], last[:, None], xp.repeat(fresh[:, size:], count, 0)])


def _on_a_leg(w: Walk) -> DeviceArray:
    """Whether the trial point is a step from the foothold."""
    return (w.stage == Stage.FIRST_LEG) | (w.stage == Stage.SECOND_LEG)


class _Seen(NamedTuple):
    """What the derivatives at a trial point show."""

    value: DeviceArray
    move: DeviceArray  # Newton's step in the other coordinates
    gain: DeviceArray
    definite: DeviceArray
    foothold: Foothold  # where that step leads


def _eliminate(
    u: DeviceArray, value: DeviceArray, gradient: DeviceArray, hessian: DeviceArray
) -> _Seen:
    inner, cross, pull = hessian[:-1, :-1], hessian[:-1, -1], gradient[:-1]
    diagonal = jnp.stack([inner[n, n] for n in range(len(inner))])
    scale = materialised(jax.lax.rsqrt(jnp.abs(diagonal) + 1e-300))
    matrix = inner * scale[:, None] * scale[None]
    both, pivot = materialised(
        solve_modified(
            jnp.concatenate([matrix, matrix], -1),
            jnp.concatenate([-pull * scale, -cross * scale], -1),
            1e-15,
        )
    )
    move, tangent = (half * scale for half in jnp.split(both, 2, -1))
    gain, zero = -jnp.sum(pull * move, 0), jnp.zeros_like(u[:1])
    slope = gradient[-1] + jnp.sum(pull * tangent, 0)
    curvature = hessian[-1, -1] + jnp.sum(cross * tangent, 0)
    move, tangent = jnp.concatenate([move, zero]), jnp.concatenate([tangent, zero + 1])
    here = Foothold(u + move, value - gain / 2, slope, curvature, tangent, jnp.zeros_like(u))
    return _Seen(value, move, gain, pivot[: len(value)] > 0, here)


def _correct(
    w: Walk, seen: _Seen, unscaled: np.ndarray, size: DeviceArray
) -> tuple[Correction, DeviceArray, DeviceArray, DeviceArray]:
    """The correction's next state; whether it has reached the profile, or never will; and whether
    that is because the function is losing its digits toward the upper end.

    An error ``e`` in the value makes one of about ``e`` in the profile's slope and
    ``sqrt(size e)`` in its curvature, and more where another coordinate moves fast.
    """
    (value, move, gain, definite, here), last = seen, w.correction
    finite = jnp.isfinite(here.value + here.slope + here.curvature)
    finite &= jnp.all(unscaled | (jnp.abs(w.trial) < _WALL), 0)
    better = finite & ((value <= last.value) | (jnp.maximum(gain, last.gain) < 1e-4))
    length = jnp.max(jnp.where(unscaled, 0.0, jnp.abs(move) / (2 + jnp.abs(w.trial) / 4)), 0)
    slope, curvature = jnp.abs(here.slope), jnp.abs(here.curvature)
    speed = jnp.max(jnp.where(unscaled, 0.0, jnp.abs(here.tangent)), 0)
    enough = jnp.minimum(jnp.maximum(slope, curvature) ** 2 / size, slope + 1e-7 * curvature)
    far = _on_a_leg(w) & (w.trial[-1] > _LEVEL)
    enough = jnp.where(far, _NOISE**2 * size, jnp.minimum(enough / speed**2 / 25, 0.01))
    enough = jnp.where(w.stage == Stage.POLISHING, 0.0, enough) + 1e-17 * size
    at_noise = (gain < 1e-8 * size) & (gain > 0.5 * last.gain) & (gain >= enough)
    reached = better & definite & (length < 0.02) & ((gain < enough) | (at_noise & ~far))
    noisy = at_noise & far
    wide = _on_a_leg(w) & (last.count == 0) & ~(finite & (gain < size))
    spent = last.count >= jnp.where(w.stage == Stage.STARTING, _FIRST_CORRECTIONS, _CORRECTIONS)
    onward = Correction(w.trial, value, gain, move / jnp.maximum(length, 1.0), last.count + 1)
    shorter = last._replace(move=last.move / 3, count=last.count + 1)
    lost = ~reached & (wide | spent | noisy | (~finite & (last.count == 0)))
    return select(better, onward, shorter), reached, lost, noisy


def _stand(w: Walk, here: Foothold) -> Walk:
    """The walk with a new foothold."""
    v, last = here.u[-1], w.foothold
    stepped = _on_a_leg(w)
    step = v - last.u[-1]
    bend = (here.tangent - last.tangent) * (jnp.sign(step) / jnp.expm1(jnp.abs(step)))
    falls = here.slope < 0
    starting = w.stage == Stage.STARTING
    return w._replace(
        foothold=here._replace(bend=jnp.where(stepped & (jnp.abs(step) > 0.02), bend, 0.0)),
        start=jnp.where(starting, here.u, w.start),
        stage=jnp.where(stepped, w.stage, w.stage + 1),
        direction=jnp.where(starting, jnp.where(falls, 1.0, -1.0), w.direction),
        stride=jnp.minimum(1.6 * w.stride, 8.0),
        falling=jnp.where(falls | (v > _LEVEL), v, jnp.where(w.falling > v, -jnp.inf, w.falling)),
        rising=jnp.where(falls | (v > _LEVEL), jnp.where(w.rising < v, jnp.inf, w.rising), v),
    )


def _next_step(
    w: Walk, lower: DeviceArray, upper: DeviceArray, last_step: DeviceArray
) -> DeviceArray:
    """Where the last coordinate goes next."""
    at, v = w.foothold, w.foothold.u[-1]
    newton = -at.slope / at.curvature
    ahead = newton * w.direction
    # Newton's step does not pass over a shallow minimum. A long one means an exponential approach.
    reach = jnp.where(at.curvature > 0, jnp.where(ahead < 0.4, ahead, 3 * ahead), 0.15 + ahead)
    reach = jnp.where((ahead > 1e-7) & (v < _LEVEL), reach, jnp.inf)
    usual = jnp.maximum(0.5, jnp.abs(v) * jnp.where(v > 0, 0.6, 0.3))
    onward = v + w.direction * jnp.minimum(jnp.where(v < _LEVEL, usual, 1.2), reach)
    onward = jnp.clip(onward, lower, jnp.where(v < _LEVEL, jnp.minimum(upper, _LEVEL), upper))
    width = w.rising - w.falling
    inside = (v + newton > w.falling) & (v + newton < w.rising) & (jnp.abs(newton) < last_step)
    halved = jnp.where(width < _KINK_WIDTH, w.falling, w.falling + width / 2)
    goal = jnp.where(jnp.isfinite(width), jnp.where(inside, v + newton, halved), onward)
    return jnp.clip(goal, v - w.stride, v + w.stride)


def _discover(
    w: Walk, reached: DeviceArray, stuck: DeviceArray, lower: DeviceArray, upper: DeviceArray
) -> tuple[DeviceArray, ...]:
    """What the foothold is, whether it ends the leg, and whether it shows an endless fall."""
    at, v = w.foothold, w.foothold.u[-1]
    newton = jnp.abs(at.slope / at.curvature)
    minimum = (at.curvature > 0) & (newton < 1e-3) & (newton * jnp.abs(at.slope) < 1e-11)
    minimum &= (v <= _LEVEL) & ((newton < 1e-6) | (at.curvature < 1e-2))
    falls = w.falling == v
    kink = falls & (w.rising - w.falling < _KINK_WIDTH)
    minimum |= kink & (at.slope**2 < 1e-6 * at.curvature)  # a smooth one that rounding made rough
    at_lower = (v <= lower) & (w.direction < 0) & ~(falls & jnp.isfinite(w.rising))
    at_upper = (v >= jnp.where(falls, upper, jnp.minimum(upper, _LEVEL))) & (w.direction > 0)
    at_upper &= falls | jnp.isinf(w.falling)
    # Some profiles level off much faster than exp(-v), and are soon lost in rounding.
    relief = jnp.abs(at.slope) + jnp.abs(at.curvature)
    arrived = (w.direction > 0) & (v > 0) & (v <= _LEVEL) & (relief < 3e-3 * jnp.exp(-2 * v))
    level = (at.slope < 1e-6) | ((at.slope < 0.02) & (at.curvature > 0.04 * at.slope))
    # As a parabola in exp(-v), the profile is still falling at infinity.
    short = stuck & falls & (w.direction > 0) & (v > _ASYMPTOTIC)
    short &= (v >= _LEVEL) | (2 * at.slope + at.curvature < 0)
    found = jnp.where(short, Found.UPPER_END, Found.NOTHING)
    for kind, holds in (
        (Found.UPPER_END, at_upper & falls),
        (Found.LOWER_END, at_lower & ~falls & level),
        (Found.KINK, kink),
        (Found.MINIMUM, minimum & ~arrived),
        (Found.UPPER_END, arrived & jnp.isfinite(w.falling)),
    ):
        found = jnp.where(reached & holds, kind, found)
    ended = stuck | (reached & (at_lower | at_upper | arrived))
    return found.astype(float), ended, reached & at_lower & ~falls & ~level


def _fades(at: Foothold) -> DeviceArray:
    """Whether a positive slope would be gone within Newton's next step, which is a short one."""
    return (at.slope > 0) & (at.curvature < -6 * at.slope)


def _hopeless(w: Walk, last: Foothold, best: Best) -> DeviceArray:
    """Whether nothing lower than the best point is to be expected further along this leg."""
    at, v = w.foothold, w.foothold.u[-1]
    # Toward the upper end the profile is a parabola in exp(-v); toward the lower, a line in v.
    rises = (v > _NEARBY) & (v < _LEVEL) & (at.slope > 0) & (at.curvature > -1.5 * at.slope)
    rises |= _fades(last) & _fades(at) & (v > last.u[-1] + 0.15)  # it levels off, and will not turn
    plunges = (v < -_NEARBY) & (at.slope > 0.02) & (at.curvature < 0) & (best.found > 0)
    ridge = (at.value > best.value + _RIDGE) & (at.slope * w.direction > 0)
    return (ridge | jnp.where(w.direction > 0, rises, plunges)) & jnp.isinf(w.rising - w.falling)


def _take_stock(
    w: Walk,
    last: Foothold,
    reached: DeviceArray,
    lost: DeviceArray,
    ends: tuple[DeviceArray, DeviceArray],
) -> tuple[Walk, DeviceArray]:
    """The walk with its best point and its stage brought up to date, and what it has just found."""
    at, v, stepping = w.foothold, w.foothold.u[-1], _on_a_leg(w)
    stuck = lost & stepping & (w.stride < _LEAST_STRIDE)
    found, ended, endless = materialised(_discover(w, reached & stepping, stuck, *ends))
    u = at.u - jnp.where(found == Found.MINIMUM, at.tangent * (at.slope / at.curvature), 0.0)
    best = select((found > 0) & (at.value < w.best.value - 1e-9), Best(u, at.value, found), w.best)
    ended |= reached & stepping & _hopeless(w, last, best)

    flat = reached & (jnp.abs(v) < 1) & (jnp.abs(at.slope) + jnp.abs(at.curvature) < 1e-9)
    failed = flat | (lost & ~stepping)
    uphill = (at.slope * w.direction > 0) & jnp.isinf(w.rising - w.falling)
    harmless = (found > 0) | (uphill & ((best.found > 0) | (v > _ASYMPTOTIC)))
    empty = ended & (w.stage == Stage.SECOND_LEG) & (best.found == Found.NOTHING)
    afresh = ended | (found > 0)
    return w._replace(
        best=best._replace(found=jnp.where(failed, Found.NOTHING, best.found)),
        stage=jnp.where(failed | empty, Stage.DONE, w.stage + ended),
        direction=jnp.where(ended, -w.direction, w.direction),
        stride=jnp.where(afresh, 1.0, w.stride),
        falling=jnp.where(afresh, -jnp.inf, w.falling),
        rising=jnp.where(afresh, jnp.inf, w.rising),
        unbounded=jnp.where(endless, 1.0, w.unbounded),
        incomplete=jnp.where(failed | (stuck & ~harmless), 1.0, w.incomplete),
    ), found


def _aim(
    w: Walk, ends: tuple[DeviceArray, DeviceArray], last_step: DeviceArray, leaving: DeviceArray
) -> DeviceArray:
    """The point to correct next. A walk that is ``leaving`` a minimum takes a full step."""
    at, v = w.foothold, w.foothold.u[-1]
    free = w._replace(foothold=at._replace(slope=jnp.where(leaving, 0.0, at.slope)))
    goal = materialised(_next_step(free, *ends, last_step))
    step = jnp.abs(goal - v)
    curve = jnp.where(jnp.isinf(w.rising - w.falling), jnp.expm1(-step) + step, 0.0)
    others = (at.u + at.tangent * (goal - v) + at.bend * curve)[:-1]
    back = jnp.where(w.stage == Stage.TURNING, w.start, w.best.u)
    return jnp.where(_on_a_leg(w), jnp.concatenate([others, goal[None]]), back)


def _step(
    w: Walk,
    derivatives: Any,
    unscaled: np.ndarray,
    size: DeviceArray,
    ends: tuple[DeviceArray, DeviceArray],
) -> Walk:
    """The walk once it has seen its trial point, with the next one."""
    seen = materialised(_eliminate(w.trial, *derivatives))
    correction, reached, lost, noisy = materialised(_correct(w, seen, unscaled, size))
    last, last_step = w.foothold, jnp.abs(w.trial[-1] - w.foothold.u[-1])
    polished = w.best._replace(u=w.trial, value=seen.value)
    w = w._replace(
        best=select(w.stage == Stage.POLISHING, polished, w.best),
        stride=jnp.where(noisy, 0.0, jnp.where(lost, last_step / 2, w.stride)),
    )
    w = materialised(select(reached, _stand(w, seen.foothold), w))
    w, found = materialised(_take_stock(w, last, reached, lost, ends))
    aim = _aim(w, ends, jnp.where(lost, jnp.inf, last_step), found > 0)
    anew = correction._replace(value=math.inf, gain=math.inf, count=0.0)
    return w._replace(
        trial=jnp.where(reached | lost, aim, correction.u + correction.move),
        hessian=derivatives[2],
        correction=select(reached | lost, anew, correction),
    )


def advance(
    objective: Callable[[Any], Callable[[Scalars], DeviceArray]],
    rows: Any,
    table: DeviceArray,
    steps: DeviceArray,
    unscaled: tuple[bool, ...],
    sizes: Array,
    ends: tuple[DeviceArray, DeviceArray],
) -> DeviceArray:
    """Continue the walk along each row's objective for at most ``steps`` evaluations.

    ``sizes`` are the numbers of terms in the objectives, and ``ends`` bound the last coordinate.
    A coordinate marked ``unscaled`` has no natural unit.
    """

    def step(w: Walk, derivatives: list[DeviceArray]) -> Walk:
        return _step(w, derivatives, np.array(unscaled)[:, None], sizes, ends)

    def anchored(row: Any) -> Anchored:
        return lambda _: objective(row)

    first = _from_columns(table.T, len(unscaled))
    return iterate(anchored, rows, first, steps, lambda w: w.stage < Stage.DONE, step)
