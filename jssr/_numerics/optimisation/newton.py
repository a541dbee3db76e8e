"""A trust-region Newton minimiser that tells a minimum from an infimum at infinity.

Near an interior minimum both the predicted gain and the Newton step vanish. When the objective
levels off toward infinity, as ``exp(-u)`` does, the gain vanishes but the step keeps its length.

Most hard searches follow a narrow, curved valley. Off its floor the Hessian says little about the
direction along it, so a step that lands on the valley's side is followed by a *correction*, which
holds the coordinate of least curvature and solves for the others.

The whole state is a row of a table, so a search can be paused, regrouped with others and resumed.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.derivatives import Anchored
from jssr._numerics.linalg import Pivot, eliminate, fold
from jssr._numerics.optimisation.iteration import iterate
from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace, select
from jssr._runtime.control import assign

# Lengths are in the search's units. A gain is twice the decrease that Newton's step predicts.

#: The trust region: its first radius, and the one at which a search gives up.
_FIRST_RADIUS, _LEAST_RADIUS = 2.0, 1e-10
#: The radius grows by this factor after a good step to its edge, and shrinks after a bad step.
_GROWTH, _SHRINKAGE = 2.0, 3.0
#: A value that rises by less than this, relative to its size and its count of terms, has not risen.
_ROUNDING = 1e-11
#: Curvature below this is indistinguishable from rounding error.
NO_CURVATURE = 1e-9

#: A Newton step this long, with nothing to gain by it, means that the infimum is at infinity.
_LONG_STEP = 0.05
_GAIN_AT_MINIMUM = 1e-13
_GAIN_AT_INFINITY = 1e-7
#: A gain below this that has stopped halving is the objective's own rounding error.
_GAIN_AT_NOISE = 1e-8
#: With this little to gain by a long step, a search stops once its radius is down to the next.
LITTLE_GAIN, _STALLED_RADIUS = 1e-4, 1e-2
#: A logarithmic coordinate beyond this is about to overflow, in its value or in a derivative. A
#: search that meets NaN there has levelled off, if its slope is below the next.
WALL, SLOPE_AT_WALL = 300.0, 0.01

#: Corrections allowed in a row, and their greatest length.
_PATIENCE, _CORRECTION = 3, 0.5
#: The share of a correction's gain that is counted on. For a quadratic it would be a half.
_HOPE = 0.6
#: A rise of this much for each term is not worth correcting.
_HOPELESS = 10.0

#: An approach to infinity: steps of about unit length, at this cosine, with a gain in this range.
_STEADY_LENGTHS, _PARALLEL, _GAINS_TO_HURRY = (0.3, 1.2), 0.98, (3e-7, 0.02)
#: How much farther than Newton's step the search then goes.
_HURRY = 2.0
#: An exponential wall: a value above this for each term, and a gain within this share of the value.
_HIGH, _LIKE_THE_VALUE = 10.0, 0.2
#: Steps bend only after this many, and where a relative change is within these factors of the rest.
_STRAIGHT_STEPS, _MATCHING = 5, (0.75, 1.3)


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
    stride: Array  # the last step that was not a correction
    gain: Array  # the decrease predicted at the best point, doubled
    reach: Array  # the length of Newton's step there
    corrections: Array
    steps: Array
    outcome: Array


def _shapes(size: int) -> list[tuple[int, ...]]:
    """Of the leaves of one search."""
    vector = (size,)
    return [vector, vector, (), vector, (size, size), vector, (), vector, *[()] * 5]


def _from_columns(table: Array, size: int) -> Search:
    """Searches whose leaves are consecutive rows of a table that has a column for each."""
    leaves, first = [], 0
    for shape in _shapes(size):
        leaves.append(table[first : first + math.prod(shape)].reshape(*shape, -1))
        first += math.prod(shape)
    return Search(leaves[0], Point(*leaves[1:5]), *leaves[5:])


def view(table: Array, size: int) -> Search:
    """The searches in a table, one a row, as views of it."""
    columns = _from_columns(table.T, size)
    return jax.tree.map(lambda leaf: leaf.transpose(-1, *range(leaf.ndim - 1)), columns)


@cache
def _fresh(size: int) -> np.ndarray:
    """A table of one search that has yet to be given its start."""
    table = np.zeros((1, sum(map(math.prod, _shapes(size)))))
    s = view(table, size)
    s.best.value[:] = s.gain[:] = np.inf
    s.unit[:], s.radius[:] = 1.0, _FIRST_RADIUS
    return table


def begin(starts: Array) -> Array:
    """A table of fresh searches, one for each row of ``starts``."""
    count, size = starts.shape
    if namespace(starts) is jnp:
        return jnp.hstack([starts, starts, jnp.repeat(_fresh(size)[:, 2 * size :], count, 0)])
    table = np.repeat(_fresh(size), count, 0)
    for n in range(size):  # NumPy is slow along a short last axis
        table[:, n] = table[:, size + n] = starts[:, n]
    return table


def running(table: Array) -> Array:
    """Which of a table's searches have yet to end."""
    return table[:, -1] == Outcome.RUNNING


def ended(table: Array, marked: Array, outcome: Outcome = Outcome.DROPPED) -> Array:
    """The table with the ``marked`` searches stopped."""
    outcomes = namespace(table).where(marked, float(outcome), table[:, -1])
    return assign(table, (slice(None), -1), outcomes)


def _length(vector: DeviceArray) -> DeviceArray:
    return jnp.sqrt(fold(jnp.add, vector**2))


def _diagonal(matrix: DeviceArray) -> DeviceArray:
    return fold(jnp.add, jnp.where(np.eye(len(matrix), dtype=bool)[:, :, None], matrix, 0.0))


class _Forecast(NamedTuple):
    """What the quadratic model at a point says."""

    gain: DeviceArray  # by Newton's step
    reach: DeviceArray  # that step's length
    curvature: DeviceArray  # the least pivot
    allowed_gain: DeviceArray  # by the step that is taken


def _in_units(
    s: Search, here: Point, unscaled: np.ndarray, size: DeviceArray
) -> tuple[Point, DeviceArray]:
    """The point with its derivatives in the search's units, which the first point sets."""
    if not unscaled.any():
        return here, s.unit
    natural = jnp.sqrt(size / jnp.abs(_diagonal(here.hessian)))
    unit = jnp.where((s.steps == 0) & unscaled & jnp.isfinite(natural), natural, s.unit)
    hessian = here.hessian * unit[:, None] * unit[None]
    return here._replace(gradient=here.gradient * unit, hessian=hessian), unit


def _descent(
    here: Point, radius: DeviceArray, correcting: DeviceArray, size: DeviceArray
) -> tuple[DeviceArray, _Forecast]:
    """Newton's step, shortened only in the directions where it is too long.

    The coordinates with much curvature thus stay on the valley's floor however small the radius.
    The one with the least is held while ``correcting``, and also when its own step is not to be
    trusted and the others have more to gain.

    Where one exponential term dwarfs the rest, Newton's step would only divide it by e. The sign
    of such a wall is a gain equal to the value, and one coordinate alone then goes to its foot.
    """
    height = here.value / size
    to_the_foot = math.log(2) * (jnp.frexp(height)[1] - 2.0)  # about log(height) - 1

    def is_wall(gain: DeviceArray) -> DeviceArray:
        return (height > _HIGH) & (jnp.abs(gain / here.value - 1) < _LIKE_THE_VALUE)

    def divisor(pivot: Pivot, so_far: _Forecast) -> tuple[DeviceArray, _Forecast]:
        diagonal, coupling, slope = pivot.diagonal, pivot.coupling, jnp.abs(pivot.right)
        positive = jnp.maximum(jnp.maximum(jnp.abs(diagonal), coupling), 1e-3 * NO_CURVATURE)
        gain = slope * (slope / positive)
        used = jnp.maximum(
            jnp.where(is_wall(gain), positive / to_the_foot, positive), slope / radius
        )
        waits = correcting | ((used > diagonal) & (so_far.allowed_gain > slope))
        used = jnp.where((pivot.is_last & waits) | is_wall(so_far.gain), jnp.inf, used)
        curvature = jnp.where(diagonal < coupling, diagonal - coupling, diagonal)
        return used, _Forecast(
            so_far.gain + gain,
            jnp.maximum(so_far.reach, slope / positive),
            jnp.minimum(so_far.curvature, curvature),
            so_far.allowed_gain + slope * (slope / used),
        )

    zero = jnp.zeros_like(radius)
    blank = _Forecast(zero, zero, zero + jnp.inf, zero)
    move, forecast = eliminate(here.hessian, -here.gradient, divisor, blank)
    return move * jnp.minimum(1.0, radius / _length(move)), forecast


def _hurried(move: DeviceArray, s: Search, forecast: _Forecast) -> DeviceArray:
    """A longer step, where equal steps in one direction show an exponential approach to a limit."""
    length, last = _length(move), _length(s.stride)
    steady = (length > _STEADY_LENGTHS[0]) & (length < _STEADY_LENGTHS[1])
    parallel = fold(jnp.add, move * s.stride) > _PARALLEL * length * last
    smooth = (forecast.curvature > 0) & (forecast.reach < s.radius) & (s.corrections == 0)
    worthwhile = (forecast.gain > _GAINS_TO_HURRY[0]) & (forecast.gain < _GAINS_TO_HURRY[1])
    hurry = steady & parallel & smooth & worthwhile
    return move + jnp.where(hurry, s.stride * jnp.minimum(1.0, _HURRY / last), 0.0)


def _bent(move: DeviceArray, start: Point) -> DeviceArray:
    """A step that follows a valley along which one coordinate is exponential in another.

    Such valleys are common, because one parameter often sits in the exponent of another. The sign
    of one is a tightly determined coordinate whose relative change matches the step in the rest.
    The step is changed only to second order.
    """
    u, relative = start.u, move / start.u
    itself = np.eye(len(u), dtype=bool)[:, :, None]
    others = fold(jnp.maximum, jnp.where(itself, 0.0, jnp.abs(move)[:, None]))
    low, high = (factor * others for factor in _MATCHING)
    matches = (jnp.abs(relative) > low) & (jnp.abs(relative) < high)
    tight = u**2 * _diagonal(start.hessian) > 1
    return jnp.where(matches & tight, u * jnp.exp(relative) - u, move)


def _arrival(forecast: _Forecast, previous_gain: DeviceArray) -> DeviceArray:
    """Whether the best point so far is a minimum, or as low as the way to infinity leads."""
    gain, curvature = forecast.gain, forecast.curvature
    short = (forecast.reach < _LONG_STEP) & (curvature > NO_CURVATURE)
    at_noise = (gain < _GAIN_AT_NOISE) & (gain > previous_gain / 2)
    minimum = short & ((gain < _GAIN_AT_MINIMUM) | at_noise)
    level = ~short & (gain < _GAIN_AT_INFINITY) & (curvature > -NO_CURVATURE)
    return jnp.where(minimum, Outcome.MINIMUM, jnp.where(level, Outcome.LEVELLED_OFF, 0))


def _dead_end(s: Search, finite: DeviceArray, unscaled: np.ndarray) -> DeviceArray:
    """Whether overflow, rounding or a kink leaves the search no way on."""
    began = jnp.isfinite(s.best.value)
    flat = (jnp.abs(s.best.u) > WALL) & (jnp.abs(s.best.gradient) < SLOPE_AT_WALL) & ~unscaled
    stalled = (s.radius < _STALLED_RADIUS) & (s.gain < LITTLE_GAIN) & (s.reach > _LONG_STEP)
    stuck = stalled | ~(s.radius > _LEAST_RADIUS) | ~began
    walled = began & ~finite & fold(jnp.logical_or, flat)
    return jnp.where(walled, Outcome.LEVELLED_OFF, jnp.where(stuck, Outcome.STUCK, 0))


def _step(s: Search, here: Point, unscaled: np.ndarray, size: DeviceArray) -> Search:
    """The search once it has seen its trial point, with the next one.

    From a better point it goes on. From a worse one it makes a correction, if that promises to
    get below the best point, and otherwise tries a shorter step from the best point.
    """
    here, unit = _in_units(s, here, unscaled, size)
    rise, last = here.value - s.best.value, _length(s.stride)
    finite = jnp.isfinite(here.value + fold(jnp.add, here.gradient + fold(jnp.add, here.hessian)))
    better = finite & (rise <= _ROUNDING * (size + jnp.abs(here.value)))
    radius = jnp.where(better & (last > s.radius / 2), _GROWTH * s.radius, s.radius)

    allowed = jnp.where(better, radius, jnp.minimum(radius, _CORRECTION))
    move, forecast = materialised(_descent(here, allowed, ~better, size))
    promising = rise < jnp.minimum(_HOPE * forecast.allowed_gain, _HOPELESS * size)
    corrects = ~better & finite & promising & (s.corrections < _PATIENCE)
    best = materialised(select(better, here, s.best))
    stride = jnp.where(corrects, s.stride, s.stride / _SHRINKAGE)
    stride = materialised(jnp.where(better, _hurried(move, s, forecast), stride))
    onward = jnp.where((s.steps >= _STRAIGHT_STEPS) & ~unscaled, _bent(stride, best), stride)

    later = Search(
        trial=jnp.where(corrects, here.u + unit * move, best.u + unit * onward),
        best=best,
        unit=unit,
        radius=jnp.where(better | corrects, radius, jnp.minimum(radius, last) / _SHRINKAGE),
        stride=stride,
        gain=jnp.where(better, forecast.gain, s.gain),
        reach=jnp.where(better, forecast.reach, s.reach),
        corrections=jnp.where(corrects, s.corrections + 1, 0),
        steps=s.steps + 1,
        outcome=jnp.where(better, _arrival(forecast, s.gain), 0),
    )
    outcome = jnp.where(later.outcome == 0, _dead_end(later, finite, unscaled), later.outcome)
    polished = jnp.where(outcome == Outcome.MINIMUM, later.trial, best.u)
    return later._replace(best=best._replace(u=polished), outcome=outcome.astype(float))


def advance(
    objective: Callable[[Any], Anchored],
    rows: Any,
    table: DeviceArray,
    steps: DeviceArray,
    unscaled: tuple[bool, ...],
    sizes: DeviceArray,
) -> DeviceArray:
    """Continue the search of each row's objective for at most ``steps`` evaluations.

    A coordinate marked ``unscaled`` has no natural unit. It gets the one that makes its curvature
    at the start equal to the row's size, the number of terms in its objective.

    Inside, rows run along the last axis of every array. Under ``vmap`` they would come first, and
    each vector operation would be on a few coordinates instead of many rows.
    """

    def step(s: Search, derivatives: list[DeviceArray]) -> Search:
        return _step(s, Point(s.trial, *derivatives), np.array(unscaled)[:, None], sizes)

    first = _from_columns(table.T, len(unscaled))
    return iterate(objective, rows, first, steps, lambda s: s.outcome == Outcome.RUNNING, step)
