"""A trust-region Newton minimiser that tells a minimum from an infimum at infinity.

With gradient ``g`` and Hessian ``H``, a step solves ``(H + E) s = -g``. The diagonal matrix ``E``
is chosen pivot by pivot during elimination, as in a modified Cholesky factorisation, so that
``H + E`` is positive definite and no pivot's step exceeds the trust radius. The radius grows after
a long step that lowers the objective, and shrinks after one that does not.

The *gain* is ``g' inverse(H) g``: the squared Newton decrement, or twice the decrease that Newton's
step predicts. Near a minimum both the gain and the step vanish. Where the objective levels off
toward infinity, as ``exp(-u)`` does, the gain vanishes but the step keeps its length.

Four heuristics save steps on the shapes that likelihoods have:

- Most hard searches follow a narrow, curved valley. Off its floor the Hessian says little about the
  direction along it. So a step that lands on its side may be followed by a *correction*, which
  fixes the coordinate of least curvature and solves for the others (``_step``).
- Steps curve where one coordinate is exponential in another (``_curved_step``).
- Steps are lengthened on an exponential approach to a limit (``_extrapolated_step``).
- They are also lengthened where one exponential term dominates (``_trust_region_step``).

The objective is a sum of ``n_terms`` terms of order 1, and lengths are in the units of ``Search``.

Source, for trust regions and modified factorisations: Nocedal and Wright (2006), Numerical
Optimization.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._numerics.derivatives import LocalFunction
from jssr._numerics.linalg import PivotRow, eliminate, fold
from jssr._numerics.optimisation.iteration import TableLayout, iterate
from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace, select
from jssr._runtime.control import assign

# The trust region.

#: Its first radius, and the one at which a search gives up.
_FIRST_RADIUS, _MIN_RADIUS = 2.0, 1e-10
#: The radius is multiplied by the first after a good, long step, and divided by the second after a
#: bad one.
_GROWTH, _SHRINKAGE = 2.0, 3.0
#: A rise below this, relative to the value plus the number of terms, is rounding error.
_ROUNDING = 1e-11
#: Curvature below this is indistinguishable from rounding error.
_MIN_CURVATURE = 1e-9
#: The floor on a pivot, which keeps the step finite. It is well below any curvature that counts.
_MIN_PIVOT = 1e-3 * _MIN_CURVATURE

# Stopping.

#: A Newton step this long, with nothing to gain by it, means that the infimum is at infinity.
_LONG_STEP = 0.05
#: The tolerances on the gain. That toward infinity is looser, as convergence there is only linear.
_GAIN_AT_MINIMUM, _GAIN_AT_INFINITY = 1e-13, 1e-7
#: A gain below this that has stopped halving is the objective's own rounding error.
_GAIN_AT_NOISE = 1e-8
#: A search has stalled if a long step would gain less than the first, and the radius has shrunk to
#: the second.
STALLED_GAIN, _STALLED_RADIUS = 1e-4, 1e-2
#: A logarithmic coordinate beyond the first is about to overflow, in its value or in a derivative.
#: A search that meets NaN there has levelled off if that coordinate's gradient is below the second.
OVERFLOW_LIMIT, GRADIENT_AT_OVERFLOW = 300.0, 0.01

# The heuristics.

#: The most corrections in succession, and their greatest length.
_MAX_CORRECTIONS, _MAX_CORRECTION_LENGTH = 3, 0.5
#: The share of its gain by which a correction is expected to lower the value. It is a half for a
#: quadratic, and a little more is allowed.
_EXPECTED_SHARE = 0.6
#: A rise of more than this for each term is not worth correcting.
_MAX_RISE_TO_CORRECT = 10.0
#: On ``exp(-u)`` Newton's steps are parallel and of length 1. So steps are extrapolated if their
#: length is in this range, and the cosine between them above the next.
_STEADY_LENGTHS, _MIN_COSINE = (0.3, 1.2), 0.98
#: The gain must be in this range too: near the limit, but not about to meet ``_GAIN_AT_INFINITY``.
_GAINS_TO_EXTRAPOLATE = (3e-7, 0.02)
#: The greatest length that extrapolation adds to a step.
_MAX_EXTRAPOLATION = 2.0
#: One exponential term dominates if the value exceeds the first for each term, and the gain is
#: within the second of the value, relatively. For ``exp(a u)`` the two are equal.
_LARGE_VALUE, _DOMINANCE_TOLERANCE = 10.0, 0.2
#: Steps curve only after this many straight ones, which leaves easy searches alone.
_STRAIGHT_STEPS = 5
#: A coordinate curves if its relative change is within these factors of the largest other step.
_CURVING_RATIOS = (0.75, 1.3)


class Outcome(IntEnum):
    RUNNING = 0
    MINIMUM = 1
    LEVELLED_OFF = 2  # the infimum is at infinity, or along a flat direction
    STUCK = 3
    PRUNED = 4  # pruned by the caller


class Point(NamedTuple):
    """A point with the objective's value there, and its derivatives in the search's units."""

    u: Array
    value: Array
    gradient: Array
    hessian: Array


class Search(NamedTuple):
    """The state of a search. ``begin`` relies on the first two fields, ``running`` on the last."""

    trial: Array  # the point to evaluate next
    best: Point
    unit: Array  # the length that counts as 1 in each coordinate
    radius: Array
    last_step: Array  # the last step that was not a correction
    gain: Array  # at the best point
    newton_length: Array  # of the unrestricted step there
    corrections: Array  # since the last ordinary step
    steps: Array  # evaluations so far
    outcome: Array


@cache
def _layout(size: int) -> TableLayout[Search]:
    zeros = np.zeros(size)
    initial = Search(
        trial=zeros,
        best=Point(zeros, np.inf, zeros, np.zeros((size, size))),
        unit=np.ones(size),
        radius=_FIRST_RADIUS,
        last_step=zeros,
        gain=np.inf,
        newton_length=0.0,
        corrections=0,
        steps=0,
        outcome=Outcome.RUNNING,
    )
    return TableLayout(initial)


def view(table: Array, size: int) -> Search:
    """The searches in a table, for ``size`` coordinates, as views with the table's rows."""
    return _layout(size).view(table)


def begin(starts: Array) -> Array:
    """A table of new searches, one for each row of ``starts``."""
    count, size = starts.shape
    initial_row = _layout(size).initial_row
    if namespace(starts) is jnp:
        return jnp.hstack([starts, starts, jnp.repeat(initial_row[:, 2 * size :], count, 0)])
    table = np.repeat(initial_row, count, 0)
    for n in range(size):  # NumPy is slow along a short last axis
        table[:, n] = table[:, size + n] = starts[:, n]
    return table


def running(table: Array) -> Array:
    """Which of a table's searches have yet to end."""
    return table[:, -1] == Outcome.RUNNING


def ended(table: Array, marked: Array, outcome: Outcome = Outcome.PRUNED) -> Array:
    """The table with the ``marked`` searches stopped. A NumPy table is changed in place."""
    outcomes = namespace(table).where(marked, float(outcome), table[:, -1])
    return assign(table, (slice(None), -1), outcomes)


def _length(vector: DeviceArray) -> DeviceArray:
    return jnp.sqrt(fold(jnp.add, vector**2))


def _diagonal(matrix: DeviceArray) -> DeviceArray:
    return fold(jnp.add, jnp.where(np.eye(len(matrix), dtype=bool)[:, :, None], matrix, 0.0))


class _Prediction(NamedTuple):
    """What the quadratic model at a point predicts. It is accumulated over the pivots."""

    gain: DeviceArray  # by Newton's unrestricted step
    newton_length: DeviceArray  # the longest of that step's parts, one for each pivot
    curvature: DeviceArray  # the least pivot; negative if the Hessian is indefinite
    restricted_gain: DeviceArray  # by the step within the trust region


def _in_units(
    search: Search, point: Point, unscaled: np.ndarray, n_terms: DeviceArray
) -> tuple[Point, DeviceArray]:
    """The point with its derivatives in the search's units, and the units. The start sets them."""
    if not unscaled.any():
        return point, search.unit
    natural = jnp.sqrt(n_terms / jnp.abs(_diagonal(point.hessian)))
    unit = jnp.where((search.steps == 0) & unscaled & jnp.isfinite(natural), natural, search.unit)
    hessian = point.hessian * unit[:, None] * unit[None]
    return point._replace(gradient=point.gradient * unit, hessian=hessian), unit


def _trust_region_step(
    point: Point, radius: DeviceArray, correcting: DeviceArray, n_terms: DeviceArray
) -> tuple[DeviceArray, _Prediction]:
    """Newton's step, shortened only in the directions where it is too long.

    The coordinates with much curvature thus stay on a valley's floor however small the radius. The
    one with the least is fixed, by an infinite pivot, while ``correcting``; and also when its pivot
    had to be raised and the others have more to gain.

    Where one exponential term dominates, Newton's step would only divide it by e. The coordinate
    that shows this takes a step long enough to bring the value down to about ``n_terms``, and the
    coordinates that are eliminated after it are fixed.
    """
    mean_term = point.value / n_terms
    extension = math.log(2) * (jnp.frexp(mean_term)[1] - 2.0)  # about log(mean_term) - 1

    def is_exponential(gain: DeviceArray) -> DeviceArray:
        return (mean_term > _LARGE_VALUE) & (jnp.abs(gain / point.value - 1) < _DOMINANCE_TOLERANCE)

    def modify(pivot: PivotRow, so_far: _Prediction) -> tuple[DeviceArray, _Prediction]:
        diagonal, coupling, gradient = pivot.diagonal, pivot.coupling, jnp.abs(pivot.right)
        positive = jnp.maximum(jnp.maximum(jnp.abs(diagonal), coupling), _MIN_PIVOT)
        gain = gradient * (gradient / positive)
        modified = jnp.maximum(
            jnp.where(is_exponential(gain), positive / extension, positive), gradient / radius
        )
        fixed = correcting | ((modified > diagonal) & (so_far.restricted_gain > gradient))
        fixed = (pivot.is_last & fixed) | is_exponential(so_far.gain)
        modified = jnp.where(fixed, jnp.inf, modified)
        # In a positive definite matrix no entry exceeds the largest one on the diagonal.
        curvature = jnp.where(diagonal < coupling, diagonal - coupling, diagonal)
        return modified, _Prediction(
            so_far.gain + gain,
            jnp.maximum(so_far.newton_length, gradient / positive),
            jnp.minimum(so_far.curvature, curvature),
            so_far.restricted_gain + gradient * (gradient / modified),
        )

    zero = jnp.zeros_like(radius)
    initial = _Prediction(zero, zero, zero + jnp.inf, zero)
    step, prediction = eliminate(point.hessian, -point.gradient, modify, initial)
    return step * jnp.minimum(1.0, radius / _length(step)), prediction


def _extrapolated_step(step: DeviceArray, search: Search, prediction: _Prediction) -> DeviceArray:
    """A longer step, where equal steps in one direction show an exponential approach to a limit."""
    length, last_length = _length(step), _length(search.last_step)
    steady = (length > _STEADY_LENGTHS[0]) & (length < _STEADY_LENGTHS[1])
    parallel = fold(jnp.add, step * search.last_step) > _MIN_COSINE * length * last_length
    smooth = (prediction.curvature > 0) & (prediction.newton_length < search.radius)
    smooth &= search.corrections == 0
    least_gain, most_gain = _GAINS_TO_EXTRAPOLATE
    worthwhile = (prediction.gain > least_gain) & (prediction.gain < most_gain)
    extrapolates = steady & parallel & smooth & worthwhile
    extra = search.last_step * jnp.minimum(1.0, _MAX_EXTRAPOLATION / last_length)
    return step + jnp.where(extrapolates, extra, 0.0)


def _curved_step(step: DeviceArray, start: Point) -> DeviceArray:
    """A step that follows a valley along which one coordinate is exponential in another.

    Such valleys are common, because one parameter often sits in the exponent of another. The sign
    of one is a well determined coordinate ``u`` whose relative change ``s / u`` matches the step in
    the rest. Its step ``s`` becomes ``u exp(s / u) - u``, which differs only to second order.
    """
    u, relative = start.u, step / start.u
    identity = np.eye(len(u), dtype=bool)[:, :, None]
    largest_other = fold(jnp.maximum, jnp.where(identity, 0.0, jnp.abs(step)[:, None]))
    low, high = (ratio * largest_other for ratio in _CURVING_RATIOS)
    matches = (jnp.abs(relative) > low) & (jnp.abs(relative) < high)
    well_determined = u**2 * _diagonal(start.hessian) > 1
    return jnp.where(matches & well_determined, u * jnp.exp(relative) - u, step)


def _convergence(prediction: _Prediction, previous_gain: DeviceArray) -> DeviceArray:
    """The outcome at a new best point: ``MINIMUM``, ``LEVELLED_OFF``, or 0 for ``RUNNING``."""
    gain, curvature = prediction.gain, prediction.curvature
    near_minimum = (prediction.newton_length < _LONG_STEP) & (curvature > _MIN_CURVATURE)
    at_noise = (gain < _GAIN_AT_NOISE) & (gain > previous_gain / 2)
    minimum = near_minimum & ((gain < _GAIN_AT_MINIMUM) | at_noise)
    level = ~near_minimum & (gain < _GAIN_AT_INFINITY) & (curvature > -_MIN_CURVATURE)
    return jnp.where(minimum, Outcome.MINIMUM, jnp.where(level, Outcome.LEVELLED_OFF, 0))


def _breakdown(search: Search, finite: DeviceArray, unscaled: np.ndarray) -> DeviceArray:
    """The outcome where overflow, rounding or a kink stops the search; else 0 for ``RUNNING``."""
    best = search.best
    has_value = jnp.isfinite(best.value)
    flat = (
        (jnp.abs(best.u) > OVERFLOW_LIMIT)
        & (jnp.abs(best.gradient) < GRADIENT_AT_OVERFLOW)
        & ~unscaled
    )
    stalled = (search.radius < _STALLED_RADIUS) & (search.gain < STALLED_GAIN)
    stalled &= search.newton_length > _LONG_STEP
    stuck = stalled | ~(search.radius > _MIN_RADIUS) | ~has_value
    overflowed = has_value & ~finite & fold(jnp.logical_or, flat)
    return jnp.where(overflowed, Outcome.LEVELLED_OFF, jnp.where(stuck, Outcome.STUCK, 0))


def _step(search: Search, point: Point, unscaled: np.ndarray, n_terms: DeviceArray) -> Search:
    """The next state, given the derivatives at the trial ``point``.

    From a better point the search goes on. From a worse one it makes a correction, if that promises
    to get below the best point, and otherwise tries a shorter step from the best point.
    """
    point, unit = _in_units(search, point, unscaled, n_terms)
    rise, last_length = point.value - search.best.value, _length(search.last_step)
    finite = jnp.isfinite(
        point.value + fold(jnp.add, point.gradient + fold(jnp.add, point.hessian))
    )
    better = finite & (rise <= _ROUNDING * (n_terms + jnp.abs(point.value)))
    grows = better & (last_length > search.radius / 2)
    radius = jnp.where(grows, _GROWTH * search.radius, search.radius)

    max_length = jnp.where(better, radius, jnp.minimum(radius, _MAX_CORRECTION_LENGTH))
    proposal, prediction = materialised(_trust_region_step(point, max_length, ~better, n_terms))
    promising = rise < jnp.minimum(
        _EXPECTED_SHARE * prediction.restricted_gain, _MAX_RISE_TO_CORRECT * n_terms
    )
    corrects = ~better & finite & promising & (search.corrections < _MAX_CORRECTIONS)
    best = materialised(select(better, point, search.best))
    step = jnp.where(corrects, search.last_step, search.last_step / _SHRINKAGE)
    step = materialised(jnp.where(better, _extrapolated_step(proposal, search, prediction), step))
    may_curve = (search.steps >= _STRAIGHT_STEPS) & ~unscaled
    curved = jnp.where(may_curve, _curved_step(step, best), step)

    updated = Search(
        trial=jnp.where(corrects, point.u + unit * proposal, best.u + unit * curved),
        best=best,
        unit=unit,
        radius=jnp.where(better | corrects, radius, jnp.minimum(radius, last_length) / _SHRINKAGE),
        last_step=step,
        gain=jnp.where(better, prediction.gain, search.gain),
        newton_length=jnp.where(better, prediction.newton_length, search.newton_length),
        corrections=jnp.where(corrects, search.corrections + 1, 0),
        steps=search.steps + 1,
        outcome=jnp.where(better, _convergence(prediction, search.gain), 0),
    )
    outcome = jnp.where(
        updated.outcome == 0, _breakdown(updated, finite, unscaled), updated.outcome
    )
    # At a minimum the last step is taken without another evaluation, for the digits that it adds.
    u = jnp.where(outcome == Outcome.MINIMUM, updated.trial, best.u)
    return updated._replace(best=best._replace(u=u), outcome=outcome.astype(float))


def advance(
    objective: Callable[[Any], LocalFunction],
    rows: Any,
    table: DeviceArray,
    max_steps: DeviceArray,
    unscaled: tuple[bool, ...],
    n_terms: DeviceArray,
) -> DeviceArray:
    """The ``table`` after at most ``max_steps`` more evaluations of each ``objective(row)``.

    ``n_terms`` are the numbers of terms in the objectives. A coordinate marked ``unscaled`` has no
    natural unit, and gets the one that makes its curvature at the start equal to that number.
    """

    def step(search: Search, derivatives: list[DeviceArray]) -> Search:
        point = Point(search.trial, *derivatives)
        return _step(search, point, np.array(unscaled)[:, None], n_terms)

    def is_running(search: Search) -> DeviceArray:
        return search.outcome == Outcome.RUNNING

    initial = _layout(len(unscaled)).unpack(table)
    return iterate(objective, rows, initial, max_steps, is_running, step)
