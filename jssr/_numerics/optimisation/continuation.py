"""Minimise ``f(w, v)`` by predictor-corrector continuation along its profile in ``v``.

The last coordinate, ``v``, lies between two ends. The profile is ``p(v) = min over w of f(w, v)``,
and its path ``w(v)`` solves ``f_w = 0``. Differentiating that equation gives

    w' = -inverse(f_ww) f_wv,      p' = f_v + f_w . w',      p'' = f_vv + f_wv . w'.

(The term ``f_w . w'`` vanishes on the path, and corrects ``p'`` to first order beside it.) Each
step of size ``h`` has two parts:

1. The predictor extrapolates the path to ``w + w' h + w'' (exp(-|h|) - 1 + |h|)``. That is Taylor's
   series for small ``h``, and is exact if ``w''`` decays exponentially along the way.
2. The corrector runs Newton's method in ``w`` at the new ``v``. If it fails, ``h`` is halved.

This can follow a valley far too narrow for a search in all coordinates at once.

The path has two branches from its start: first the one downhill, then the other. Where ``p'``
changes sign, a minimum is bracketed and located by Newton's method on ``p'``, safeguarded by
bisection. The result is the lowest of these candidates: local minima, kinks, and ends at which the
profile has a finite limit. A lower end at which it falls without bound is only recorded.

The constants suit a profile that changes over distances of about 1 near ``v = 0``. Toward the upper
end it is taken to be a parabola in ``exp(-v)``, and toward the lower to level off exponentially or
to fall linearly. As in ``newton``, ``u = (w, v)``, a *gain* is twice the decrease that Newton's
step predicts, and the objective is a sum of ``n_terms`` terms of order 1.

Source: Allgower and Georg (1990), Numerical Continuation Methods: An Introduction. The rules that
classify points and end a branch are heuristics for profiles of that form.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.derivatives import LocalFunction, Scalars
from jssr._numerics.linalg import solve_modified
from jssr._numerics.optimisation.iteration import TableLayout, iterate
from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace, select

# Regions of v.

#: Above this, rounding hides p'', and a profile that is still falling is taken to go on falling.
_V_NOISY = 7.0
#: Above this, a profile that cannot be followed further is judged by extrapolation.
_V_EXTRAPOLATE = 2.0
#: Beyond this, on either side, the profile's asymptotic form can rule out a further minimum.
_V_ASYMPTOTIC = 3.5

# The corrector.

#: Its most iterations: at the start, which may be far from the path, and after a prediction.
_MAX_FIRST_CORRECTIONS, _MAX_CORRECTIONS = 50, 12
#: A logarithmic coordinate beyond this is about to overflow in a second derivative.
_OVERFLOW_LIMIT = 340.0
#: The least pivot of f_ww once it has a unit diagonal. A smaller one is rounding error.
_MIN_PIVOT = 1e-15
#: With gains below this a step is accepted even if the value rises, since rounding may be the
#: cause.
_SMALL_GAIN = 1e-4
#: It converges only with a step below this share of the longest step allowed.
_SHORT_CORRECTION = 0.02
#: The tolerance on the gain is divided by a margin, so that the sign of p' is sure, and is capped.
_TOLERANCE_MARGIN, _MAX_TOLERANCE = 25, 0.01
#: Gains per term: one too small to show in the value, and one below which a gain that has stopped
#: halving is rounding error.
_NEGLIGIBLE_GAIN, _NOISE_GAIN = 1e-17, 1e-8
#: Above ``_V_NOISY``, a branch ends before the rounding error in each term exceeds this.
_MAX_NOISE = 4e-7

# The step size.

#: The limit on it starts at the first, and grows by the second with each point, up to the third.
_FIRST_STEP_LIMIT, _STEP_GROWTH, _MAX_STEP_LIMIT = 1.0, 1.6, 8.0
#: A branch ends if the corrector still fails when the limit has been halved to this.
_MIN_STEP_LIMIT = 0.01
#: The default step is at least the first of these. As the profile changes more slowly far out, it
#: grows to a share of |v|: the second above zero, and the third below.
_DEFAULT_STEP, _STEP_SHARE_ABOVE, _STEP_SHARE_BELOW = 0.5, 0.6, 0.3
#: The step above ``_V_NOISY``, where p'' cannot guide it.
_NOISY_STEP = 1.2
#: A Newton step in v longer than the first suggests an exponential approach to a limit rather than
#: a minimum, and is multiplied by the second.
_LONG_NEWTON_STEP, _NEWTON_EXTENSION = 0.4, 3
#: A stationary point nearer than this is the current point, and does not limit the step.
_MIN_NEWTON_STEP = 1e-7
#: A step toward a maximum goes this far past it, so as not to converge to it.
_PAST_MAXIMUM = 0.15
#: Two points are too close to estimate w'' within the first, or to show a trend within the second.
_MIN_DIFFERENCE_STEP, _MIN_TREND_STEP = 0.02, 0.15

# Classifying a point.

#: At a minimum the gain in v is below the first, and Newton's step in v below the second.
_GAIN_AT_MINIMUM, _STEP_AT_MINIMUM = 1e-11, 1e-6
#: Where p'' is below the first, v is poorly determined and a step below the second will do.
_SHALLOW_CURVATURE, _STEP_AT_SHALLOW_MINIMUM = 1e-2, 1e-3
#: A bracket this narrow holds a kink; or, with a gain below the second, a minimum that is rough
#: only through rounding.
_KINK_WIDTH, _GAIN_AT_ROUGH_MINIMUM = 1e-10, 1e-6
#: The profile has reached its limit early if |p'| + |p''| is below this times exp(-2 v).
_EARLY_LIMIT = 3e-3
#: It has a finite limit at the lower end if p' is below the first there; or below the second, and
#: decaying at a rate p'' / p' above the third.
_ZERO_GRADIENT, _SMALL_GRADIENT, _MIN_DECAY_RATE = 1e-6, 0.02, 0.04
#: Rates of decay, -p'' / p', of a rising profile. It is 1 for a line in exp(-v), and a parabola
#: turns down only if it exceeds 2; so below the first it keeps rising. Above the second it is no
#: parabola, and is levelling off faster.
_SLOW_DECAY_RATE, _FAST_DECAY_RATE = 1.5, 6
#: No lower minimum is sought behind a ridge this much higher than the best candidate.
_MAX_RIDGE = 3.0
#: Differences in the profile, and derivatives of it, below this count as zero.
_NEGLIGIBLE = 1e-9


class Stage(IntEnum):
    """The stages of a continuation, in order. Each is left by adding 1."""

    STARTING = 0  # correcting the starting point
    FIRST_BRANCH = 1
    RESTARTING = 2  # back at the start
    SECOND_BRANCH = 3
    REFINING = 4  # correcting the best candidate to full accuracy
    DONE = 5


class CandidateKind(IntEnum):
    """The kinds of candidate for the minimum."""

    NOTHING = 0
    MINIMUM = 1
    KINK = 2
    LOWER_END = 3
    UPPER_END = 4


class PathPoint(NamedTuple):
    """A point on the path, with derivatives in ``v``."""

    u: Array
    value: Array  # p
    gradient: Array  # p'
    curvature: Array  # p''
    tangent: Array  # u' = (w', 1)
    second_derivative: Array  # u'', from the last two tangents


class Corrector(NamedTuple):
    """The state of Newton's method in ``w``: its best point, and the step to try from there."""

    u: Array
    value: Array
    gain: Array
    step: Array
    iterations: Array


class PathCandidate(NamedTuple):
    u: Array
    value: Array
    kind: Array  # a ``CandidateKind``


class Continuation(NamedTuple):
    """The state of a continuation."""

    trial: Array  # the point to evaluate next
    hessian: Array  # at the last point evaluated, which in the end is the best
    corrector: Corrector
    point: PathPoint  # the last point at which the corrector converged
    best: PathCandidate
    start: Array  # the first point on the path
    stage: Array
    direction: Array  # the sign of the steps in v on this branch
    step_limit: Array  # the longest step for which the predictor is trusted
    bracket_low: Array  # a v at which p' < 0, or -inf
    bracket_high: Array  # a greater v at which p' >= 0, or inf
    unbounded: Array  # 1 if the profile falls without bound at the lower end
    incomplete: Array  # 1 if a part that might matter could not be followed


@cache
def _layout(size: int) -> TableLayout[Continuation]:
    zeros = np.zeros(size)
    initial = Continuation(
        trial=zeros,
        hessian=np.zeros((size, size)),
        corrector=Corrector(zeros, np.inf, np.inf, zeros, 0),
        point=PathPoint(zeros, 0.0, 0.0, 0.0, zeros, zeros),
        best=PathCandidate(zeros, np.inf, CandidateKind.NOTHING),
        start=zeros,
        stage=Stage.STARTING,
        direction=0.0,
        step_limit=_FIRST_STEP_LIMIT,
        bracket_low=-np.inf,
        bracket_high=np.inf,
        unbounded=0,
        incomplete=0,
    )
    return TableLayout(initial)


def view(table: Array, size: int) -> Continuation:
    """The states in a table, for ``size`` coordinates, as views with the table's rows."""
    return _layout(size).view(table)


def begin(starts: Array, lower: Array, upper: Array) -> Array:
    """A table of initial states, one for each row of ``starts``.

    A start is moved inside the ends of ``v``, and well below the region of rounding error.
    """
    xp, (count, size) = namespace(starts), starts.shape
    v = xp.clip(starts[:, -1], lower + 1, xp.minimum(upper, _V_NOISY - 2) - 0.01)
    other_fields = _layout(size).initial_row[:, size:]
    return xp.hstack([starts[:, :-1], v[:, None], xp.repeat(other_fields, count, 0)])


def _is_on_branch(state: Continuation) -> DeviceArray:
    """Whether the trial point comes from a step along the path."""
    return (state.stage == Stage.FIRST_BRANCH) | (state.stage == Stage.SECOND_BRANCH)


def _has_no_bracket(state: Continuation) -> DeviceArray:
    return jnp.isinf(state.bracket_high - state.bracket_low)


class _LocalModel(NamedTuple):
    """What the quadratic model of ``f`` at a trial point predicts."""

    value: DeviceArray
    step: DeviceArray  # Newton's step in w, with a zero for v
    gain: DeviceArray
    is_definite: DeviceArray  # whether f_ww is positive definite
    point: PathPoint  # where that step leads


def _local_model(
    u: DeviceArray, value: DeviceArray, gradient: DeviceArray, hessian: DeviceArray
) -> _LocalModel:
    """Eliminate ``w``, by the formulas at the top of this file."""
    f_ww, f_wv, f_w = hessian[:-1, :-1], hessian[:-1, -1], gradient[:-1]
    diagonal = jnp.stack([f_ww[n, n] for n in range(len(f_ww))])
    scale = materialised(jax.lax.rsqrt(jnp.abs(diagonal) + 1e-300))
    matrix = f_ww * scale[:, None] * scale[None]
    # The two right-hand sides are solved side by side, as twice as many problems.
    solutions, least_pivot = materialised(
        solve_modified(
            jnp.concatenate([matrix, matrix], -1),
            jnp.concatenate([-f_w * scale, -f_wv * scale], -1),
            _MIN_PIVOT,
        )
    )
    step, tangent = (half * scale for half in jnp.split(solutions, 2, -1))
    gain, zero = -jnp.sum(f_w * step, 0), jnp.zeros_like(u[:1])
    p_v = gradient[-1] + jnp.sum(f_w * tangent, 0)
    p_vv = hessian[-1, -1] + jnp.sum(f_wv * tangent, 0)
    step, tangent = jnp.concatenate([step, zero]), jnp.concatenate([tangent, zero + 1])
    point = PathPoint(u + step, value - gain / 2, p_v, p_vv, tangent, jnp.zeros_like(u))
    return _LocalModel(value, step, gain, least_pivot[: len(value)] > 0, point)


def _gain_tolerance(
    state: Continuation, point: PathPoint, unscaled: np.ndarray, n_terms: DeviceArray
) -> tuple[DeviceArray, DeviceArray]:
    """The gain at which the corrector may stop, and whether the step is above ``_V_NOISY``.

    An error ``e`` in the value makes one of about ``e`` in ``p'`` and ``sqrt(n_terms e)`` in
    ``p''``, and more where ``w`` changes fast. Those must be small beside ``p'`` and ``p''``.
    """
    gradient, curvature = jnp.abs(point.gradient), jnp.abs(point.curvature)
    speed = jnp.max(jnp.where(unscaled, 0.0, jnp.abs(point.tangent)), 0)
    tolerance = jnp.minimum(
        jnp.maximum(gradient, curvature) ** 2 / n_terms, gradient + _MIN_NEWTON_STEP * curvature
    )
    is_far = _is_on_branch(state) & (state.trial[-1] > _V_NOISY)
    tolerance = jnp.where(
        is_far,
        _MAX_NOISE**2 * n_terms,
        jnp.minimum(tolerance / speed**2 / _TOLERANCE_MARGIN, _MAX_TOLERANCE),
    )
    tolerance = jnp.where(state.stage == Stage.REFINING, 0.0, tolerance)
    return tolerance + _NEGLIGIBLE_GAIN * n_terms, is_far


def _correct(
    state: Continuation, model: _LocalModel, unscaled: np.ndarray, n_terms: DeviceArray
) -> tuple[Corrector, DeviceArray, DeviceArray, DeviceArray]:
    """One iteration of the corrector: a damped Newton step, or a third of one that was too long.

    Returns its next state, whether it has converged, whether it has failed, and whether it has
    failed because ``f`` loses precision toward the upper end.
    """
    (value, step, gain, is_definite, point), previous = model, state.corrector
    finite = jnp.isfinite(point.value + point.gradient + point.curvature)
    finite &= jnp.all(unscaled | (jnp.abs(state.trial) < _OVERFLOW_LIMIT), 0)
    accepted = finite & (
        (value <= previous.value) | (jnp.maximum(gain, previous.gain) < _SMALL_GAIN)
    )
    # As a share of the longest step allowed, which is longer for a coordinate that is far out.
    length = jnp.max(jnp.where(unscaled, 0.0, jnp.abs(step) / (2 + jnp.abs(state.trial) / 4)), 0)
    tolerance, is_far = _gain_tolerance(state, point, unscaled, n_terms)
    stalled = (gain < _NOISE_GAIN * n_terms) & (gain > 0.5 * previous.gain) & (gain >= tolerance)
    converged = accepted & is_definite & (length < _SHORT_CORRECTION)
    converged &= (gain < tolerance) | (stalled & ~is_far)
    noisy = stalled & is_far
    mispredicted = _is_on_branch(state) & (previous.iterations == 0) & ~(finite & (gain < n_terms))
    exhausted = previous.iterations >= jnp.where(
        state.stage == Stage.STARTING, _MAX_FIRST_CORRECTIONS, _MAX_CORRECTIONS
    )
    advanced = Corrector(
        state.trial, value, gain, step / jnp.maximum(length, 1.0), previous.iterations + 1
    )
    backtracked = previous._replace(step=previous.step / 3, iterations=previous.iterations + 1)
    failed = ~converged & (
        mispredicted | exhausted | noisy | (~finite & (previous.iterations == 0))
    )
    return select(accepted, advanced, backtracked), converged, failed, noisy


def _accept(state: Continuation, point: PathPoint) -> Continuation:
    """Move to a corrected point, which becomes one end of the bracket.

    The other end is dropped if it is now on the wrong side. Above ``_V_NOISY`` the sign of ``p'``
    is not trusted, and the profile counts as falling.
    """
    v, previous = point.u[-1], state.point
    on_branch = _is_on_branch(state)
    step = v - previous.u[-1]
    # Exact if u'' decays exponentially, as the predictor assumes.
    second = (point.tangent - previous.tangent) * (jnp.sign(step) / jnp.expm1(jnp.abs(step)))
    falls = point.gradient < 0
    starting = state.stage == Stage.STARTING
    second = jnp.where(on_branch & (jnp.abs(step) > _MIN_DIFFERENCE_STEP), second, 0.0)
    low, high = state.bracket_low, state.bracket_high
    return state._replace(
        point=point._replace(second_derivative=second),
        start=jnp.where(starting, point.u, state.start),
        stage=jnp.where(on_branch, state.stage, state.stage + 1),
        direction=jnp.where(starting, jnp.where(falls, 1.0, -1.0), state.direction),
        step_limit=jnp.minimum(_STEP_GROWTH * state.step_limit, _MAX_STEP_LIMIT),
        bracket_low=jnp.where(falls | (v > _V_NOISY), v, jnp.where(low > v, -jnp.inf, low)),
        bracket_high=jnp.where(falls | (v > _V_NOISY), jnp.where(high < v, jnp.inf, high), v),
    )


def _next_v(
    state: Continuation, lower: DeviceArray, upper: DeviceArray, last_step: DeviceArray
) -> DeviceArray:
    """The next ``v``: further along the branch, or by Newton's method or bisection in a bracket."""
    point, v = state.point, state.point.u[-1]
    newton = -point.gradient / point.curvature
    ahead = newton * state.direction
    # Stop at a stationary point that lies ahead, so as not to pass over a shallow minimum.
    longest = jnp.where(
        point.curvature > 0,
        jnp.where(ahead < _LONG_NEWTON_STEP, ahead, _NEWTON_EXTENSION * ahead),
        _PAST_MAXIMUM + ahead,
    )
    longest = jnp.where((ahead > _MIN_NEWTON_STEP) & (v < _V_NOISY), longest, jnp.inf)
    default = jnp.maximum(
        _DEFAULT_STEP, jnp.abs(v) * jnp.where(v > 0, _STEP_SHARE_ABOVE, _STEP_SHARE_BELOW)
    )
    step = jnp.minimum(jnp.where(v < _V_NOISY, default, _NOISY_STEP), longest)
    further = v + state.direction * step
    further = jnp.clip(further, lower, jnp.where(v < _V_NOISY, jnp.minimum(upper, _V_NOISY), upper))

    low, high = state.bracket_low, state.bracket_high
    width = high - low
    use_newton = (v + newton > low) & (v + newton < high) & (jnp.abs(newton) < last_step)
    midpoint = jnp.where(width < _KINK_WIDTH, low, low + width / 2)
    target = jnp.where(jnp.isfinite(width), jnp.where(use_newton, v + newton, midpoint), further)
    return jnp.clip(target, v - state.step_limit, v + state.step_limit)


def _classify(
    state: Continuation,
    is_new: DeviceArray,
    stuck: DeviceArray,
    lower: DeviceArray,
    upper: DeviceArray,
) -> tuple[DeviceArray, ...]:
    """The kind of the current point, whether it ends the branch, and whether ``p`` is unbounded.

    A point is classified when it ``is_new``, and again if the branch is ``stuck`` there.
    """
    point, v = state.point, state.point.u[-1]
    gradient, curvature = point.gradient, point.curvature
    low, high = state.bracket_low, state.bracket_high
    newton = jnp.abs(gradient / curvature)
    minimum = (curvature > 0) & (newton < _STEP_AT_SHALLOW_MINIMUM)
    minimum &= newton * jnp.abs(gradient) < _GAIN_AT_MINIMUM
    minimum &= (v <= _V_NOISY) & ((newton < _STEP_AT_MINIMUM) | (curvature < _SHALLOW_CURVATURE))
    falls = low == v
    kink = falls & (high - low < _KINK_WIDTH)
    minimum |= kink & (gradient**2 < _GAIN_AT_ROUGH_MINIMUM * curvature)

    at_lower = (v <= lower) & (state.direction < 0) & ~(falls & jnp.isfinite(high))
    at_upper = (v >= jnp.where(falls, upper, jnp.minimum(upper, _V_NOISY))) & (state.direction > 0)
    at_upper &= falls | jnp.isinf(low)
    # Some profiles level off much faster than exp(-v), and are soon hidden by rounding.
    variation = jnp.abs(gradient) + jnp.abs(curvature)
    at_limit = (state.direction > 0) & (v > 0) & (v <= _V_NOISY)
    at_limit &= variation < _EARLY_LIMIT * jnp.exp(-2 * v)
    levels_off = (gradient < _ZERO_GRADIENT) | (
        (gradient < _SMALL_GRADIENT) & (curvature > _MIN_DECAY_RATE * gradient)
    )
    # If p = a + b exp(-v) + c exp(-2 v), it falls at infinity if b > 0, or 2 p' + p'' < 0.
    falls_to_limit = stuck & falls & (state.direction > 0) & (v > _V_EXTRAPOLATE)
    falls_to_limit &= (v >= _V_NOISY) | (2 * gradient + curvature < 0)

    kind = jnp.where(falls_to_limit, CandidateKind.UPPER_END, CandidateKind.NOTHING)
    for label, applies in (  # a later one overrides an earlier
        (CandidateKind.UPPER_END, at_upper & falls),
        (CandidateKind.LOWER_END, at_lower & ~falls & levels_off),
        (CandidateKind.KINK, kink),
        (CandidateKind.MINIMUM, minimum & ~at_limit),
        (CandidateKind.UPPER_END, at_limit & jnp.isfinite(low)),
    ):
        kind = jnp.where(is_new & applies, label, kind)
    branch_ends = stuck | (is_new & (at_lower | at_upper | at_limit))
    return kind.astype(float), branch_ends, is_new & at_lower & ~falls & ~levels_off


def _rise_decays_fast(point: PathPoint) -> DeviceArray:
    return (point.gradient > 0) & (point.curvature < -_FAST_DECAY_RATE * point.gradient)


def _can_prune(state: Continuation, previous: PathPoint, best: PathCandidate) -> DeviceArray:
    """Whether no candidate below the ``best`` is to be expected further along this branch."""
    point, v = state.point, state.point.u[-1]
    gradient, curvature = point.gradient, point.curvature
    keeps_rising = (v > _V_ASYMPTOTIC) & (v < _V_NOISY) & (gradient > 0)
    keeps_rising &= curvature > -_SLOW_DECAY_RATE * gradient
    keeps_rising |= (
        _rise_decays_fast(previous)
        & _rise_decays_fast(point)
        & (v > previous.u[-1] + _MIN_TREND_STEP)
    )
    # A fall without bound gives no candidate, and need be confirmed only if there is no other.
    diverges = (v < -_V_ASYMPTOTIC) & (gradient > _SMALL_GRADIENT) & (curvature < 0)
    diverges &= best.kind > 0
    on_ridge = (point.value > best.value + _MAX_RIDGE) & (gradient * state.direction > 0)
    no_candidate = on_ridge | jnp.where(state.direction > 0, keeps_rising, diverges)
    return no_candidate & _has_no_bracket(state)


def _update_best_and_stage(
    state: Continuation,
    previous: PathPoint,
    converged: DeviceArray,
    failed: DeviceArray,
    ends: tuple[DeviceArray, DeviceArray],
) -> tuple[Continuation, DeviceArray]:
    """The state after the corrector has ``converged`` or ``failed``, and the kind of its point."""
    point, v, on_branch = state.point, state.point.u[-1], _is_on_branch(state)
    stuck = failed & on_branch & (state.step_limit < _MIN_STEP_LIMIT)
    kind, branch_ends, unbounded = materialised(
        _classify(state, converged & on_branch, stuck, *ends)
    )
    u = point.u - jnp.where(  # a minimum gets one more Newton step along the path
        kind == CandidateKind.MINIMUM, point.tangent * (point.gradient / point.curvature), 0.0
    )
    is_better = (kind > 0) & (point.value < state.best.value - _NEGLIGIBLE)
    best = select(is_better, PathCandidate(u, point.value, kind), state.best)
    branch_ends |= converged & on_branch & _can_prune(state, previous, best)

    # A profile that is flat near the origin does not identify v.
    flat = converged & (jnp.abs(v) < 1)
    flat &= jnp.abs(point.gradient) + jnp.abs(point.curvature) < _NEGLIGIBLE
    abandoned = flat | (failed & ~on_branch)
    uphill = (point.gradient * state.direction > 0) & _has_no_bracket(state)
    harmless = (kind > 0) | (uphill & ((best.kind > 0) | (v > _V_EXTRAPOLATE)))
    no_result = (
        branch_ends & (state.stage == Stage.SECOND_BRANCH) & (best.kind == CandidateKind.NOTHING)
    )
    # At the end the sign of p' is rounding error, and so is the bracket.
    reset = branch_ends | (kind > 0) | (state.stage == Stage.DONE)
    return state._replace(
        best=best._replace(kind=jnp.where(abandoned, CandidateKind.NOTHING, best.kind)),
        stage=jnp.where(abandoned | no_result, Stage.DONE, state.stage + branch_ends),
        direction=jnp.where(branch_ends, -state.direction, state.direction),
        step_limit=jnp.where(reset, _FIRST_STEP_LIMIT, state.step_limit),
        bracket_low=jnp.where(reset, -jnp.inf, state.bracket_low),
        bracket_high=jnp.where(reset, jnp.inf, state.bracket_high),
        unbounded=jnp.where(unbounded, 1.0, state.unbounded),
        incomplete=jnp.where(abandoned | (stuck & ~harmless), 1.0, state.incomplete),
    ), kind


def _predict(
    state: Continuation,
    ends: tuple[DeviceArray, DeviceArray],
    last_step: DeviceArray,
    at_candidate: DeviceArray,
) -> DeviceArray:
    """The point to correct next: a step along the branch, the start, or the best candidate."""
    point, v = state.point, state.point.u[-1]
    # With p' set to zero, the step away from a candidate has the default size.
    origin = point._replace(gradient=jnp.where(at_candidate, 0.0, point.gradient))
    next_v = materialised(_next_v(state._replace(point=origin), *ends, last_step))
    step = jnp.abs(next_v - v)
    second_order = jnp.where(_has_no_bracket(state), jnp.expm1(-step) + step, 0.0)
    next_w = (point.u + point.tangent * (next_v - v) + point.second_derivative * second_order)[:-1]
    revisited = jnp.where(state.stage == Stage.RESTARTING, state.start, state.best.u)
    return jnp.where(_is_on_branch(state), jnp.concatenate([next_w, next_v[None]]), revisited)


def _step(
    state: Continuation,
    derivatives: Any,
    unscaled: np.ndarray,
    n_terms: DeviceArray,
    ends: tuple[DeviceArray, DeviceArray],
) -> Continuation:
    """The next state, given the value, gradient and Hessian at the trial point."""
    model = materialised(_local_model(state.trial, *derivatives))
    corrector, converged, failed, noisy = materialised(_correct(state, model, unscaled, n_terms))
    previous, last_step = state.point, jnp.abs(state.trial[-1] - state.point.u[-1])
    refined = state.best._replace(u=state.trial, value=model.value)
    state = state._replace(
        best=select(state.stage == Stage.REFINING, refined, state.best),
        step_limit=jnp.where(noisy, 0.0, jnp.where(failed, last_step / 2, state.step_limit)),
    )
    state = materialised(select(converged, _accept(state, model.point), state))
    state, kind = materialised(_update_best_and_stage(state, previous, converged, failed, ends))
    predicted = _predict(state, ends, jnp.where(failed, jnp.inf, last_step), kind > 0)
    restarted = corrector._replace(value=math.inf, gain=math.inf, iterations=0.0)
    return state._replace(
        trial=jnp.where(converged | failed, predicted, corrector.u + corrector.step),
        hessian=derivatives[2],
        corrector=select(converged | failed, restarted, corrector),
    )


def advance(
    objective: Callable[[Any], Callable[[Scalars], DeviceArray]],
    rows: Any,
    table: DeviceArray,
    max_steps: DeviceArray,
    unscaled: tuple[bool, ...],
    n_terms: Array,
    ends: tuple[DeviceArray, DeviceArray],
) -> DeviceArray:
    """The ``table`` after at most ``max_steps`` more evaluations of each ``objective(row)``.

    ``n_terms`` are the numbers of terms in the objectives, and ``ends`` bound ``v``. A coordinate
    marked ``unscaled`` has no natural unit, so neither its size nor its steps are limited.
    """

    def step(state: Continuation, derivatives: list[DeviceArray]) -> Continuation:
        return _step(state, derivatives, np.array(unscaled)[:, None], n_terms, ends)

    def anchored(row: Any) -> LocalFunction:
        return lambda _: objective(row)

    def is_running(state: Continuation) -> DeviceArray:
        return state.stage < Stage.DONE

    initial = _layout(len(unscaled)).unpack(table)
    return iterate(anchored, rows, initial, max_steps, is_running, step)
