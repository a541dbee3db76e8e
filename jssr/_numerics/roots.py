"""Roots of equations, for many at once.

Three searches can be traced by JAX: ``bisect``, ``invert_increasing`` for a quantile, and
``solve_system`` for a few equations in as many unknowns. Two more run in NumPy, for a function
that cannot be traced because it launches kernels of its own: ``bisect_on_host`` and ``secant``.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.derivatives import Scalars, value_and_partial
from jssr._numerics.interval import LOG_RANGE, Axis
from jssr._numerics.linalg import invert_definite
from jssr._runtime.arrays import Array, DeviceArray, materialised, select

#: A tolerance that leaves only rounding error, since a last Newton step squares it.
EXACT = 1e-9
#: Of ``invert_increasing``: far more than bisection alone needs for every digit of a double.
_MOST_INVERSION_STEPS = 200
#: A Newton step must be shorter than this share of the one before, or bisection takes over.
_CONTRACTION = 0.7
#: Below minus this, a logit is compressed to its logarithm.
_LOWER_TAIL = 32.0
#: ``solve_system`` stops at residuals under the first, and has failed if they end over the second.
_SOLVED, _UNSOLVED = 1e-11, 1e-6
#: It also stops after so many trials, or once it has backtracked to this share of a step.
_MOST_SYSTEM_STEPS, _LEAST_SHARE = 60, 1e-4

HostFunction = Callable[[np.ndarray], np.ndarray]


def bisect(is_past: Callable[[Array], Array], before: Array, past: Array, steps: int) -> Array:
    """Where a condition becomes true on the way from ``before`` to ``past``, elementwise.

    The result is the end of the last bracket at which it is true; ``past`` if it never is.
    """

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        return select(is_past(middle), (bracket[0], middle), (middle, bracket[1]))

    bracket = tuple(jnp.asarray(end, float) for end in jnp.broadcast_arrays(before, past))
    return jax.lax.fori_loop(0, steps, halve, bracket)[1]


def bisect_on_host(
    function: HostFunction, low: np.ndarray, high: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The bracket of an increasing function's zero after so many halvings, elementwise.

    The function is never evaluated at the first two ends. Once it is NaN, so is the lower end.
    """
    for _ in range(steps):
        middle = (low + high) / 2
        value = function(middle)
        low, high = np.where(value < 0, middle, low), np.where(value < 0, high, middle)
        low[np.isnan(value)] = np.nan
    return low, high


def secant(
    function: HostFunction,
    bracket: tuple[np.ndarray, np.ndarray],
    values: tuple[np.ndarray, np.ndarray],
    steps: int,
) -> np.ndarray:
    """A zero after so many secant steps within a bracket, at whose ends it has these ``values``."""
    (x, last_x), (value, last_value) = bracket, values
    for number in range(steps):
        if number:
            last_value, value = value, function(x)
        step = np.nan_to_num(value * (last_x - x) / (last_value - value), posinf=0.0, neginf=0.0)
        last_x, x = x, np.clip(x - step, *bracket)
    return x


def _compressed(logit: Array) -> Array:
    """Close to the log of the cumulative hazard, which for most families is near linear in log x.

    Far down the lower tail it turns logarithmic too, for families whose logit is steep there.
    """
    scale = jnp.where(logit > 0, 1.0, -_LOWER_TAIL)
    return scale * jnp.log1p(logit / scale)


class _Inversion(NamedTuple):
    """The state of ``invert_increasing``, in the axis's coordinate ``t``."""

    t: Array
    low: Array
    high: Array
    last_valid: Array  # the last ``t`` at which the function was not NaN; NaN if there is none
    last_newton: Array  # the length of the last step, if that was Newton's; otherwise infinite
    done: Array
    steps: Array


def invert_increasing(
    function: Callable[[Array], Array],
    target: Array,
    axis: Axis,
    near: Array = None,
    tolerance: float = EXACT,
) -> Array:
    """The ``x`` on ``axis`` at which ``function(x) == target``, elementwise. Not differentiable.

    The function is the logit of a probability. Newton's method runs in the logarithm of ``x``, so
    that it covers the whole range of a double, inside a bracket that is halved whenever a step
    leaves it or is too slow. A NaN counts as an overflow beyond the last point that had a value.
    Until one has, the search tries each side of 0 in turn, further out each time.

    It starts at ``near``, if that is given, and ends with a step from within ``tolerance`` of the
    target, which leaves an error of about the square of that.
    """
    point = jnp.sinh if axis.is_whole_line else axis.point
    goal = _compressed(target)

    def compressed(t: Array) -> Array:
        return _compressed(function(point(t)))

    def advance(state: _Inversion) -> _Inversion:
        t, low, high, last_valid, last_newton, done, steps = state
        value, derivative = materialised(jax.jvp(compressed, (t,), (jnp.ones_like(t),)))
        miss, invalid = value - goal, jnp.isnan(value)
        above = jnp.where(invalid, t >= last_valid, miss > 0)
        none_valid = invalid & jnp.isnan(last_valid)
        low, high = jnp.where(above | none_valid, low, t), jnp.where(above & ~none_valid, t, high)
        newton = -miss / derivative
        close = (jnp.abs(miss) < tolerance) & jnp.isfinite(newton)
        inside = (t + newton > low) & (t + newton < high)
        useful = inside & (jnp.abs(newton) < _CONTRACTION * last_newton)
        longest = 2.0 + jnp.abs(t)  # so a distant end of the bracket is approached geometrically
        fallback = jnp.clip((low + high) / 2 - t, -longest, longest)
        fallback = jnp.where(none_valid, jnp.where(t > 0, -2 * t, 1 - 2.3 * t), fallback)
        invalid_at_near = none_valid & (steps == 0) & (t != 0)  # then it begins again from 0
        fallback = jnp.where(invalid_at_near, -t, fallback)
        # A derivative that is rounding error may point anywhere, even from the root itself.
        stay = done | (close & ~inside)
        step = jnp.where(stay, 0.0, jnp.where(close | useful, newton, fallback))
        exhausted = none_valid & (jnp.abs(t) > LOG_RANGE)
        done |= exhausted | close | (high - low <= 4e-16 * jnp.abs(t))
        last_newton = jnp.where(useful, jnp.abs(step), jnp.inf)
        last_valid = jnp.where(invalid, last_valid, t)
        return _Inversion(t + step, low, high, last_valid, last_newton, done, steps + 1)

    first = zero = jnp.zeros_like(goal)
    if near is not None:
        first = jnp.arcsinh(near) if axis.is_whole_line else axis.coordinate(near)
        first = jnp.where(jnp.abs(first) < LOG_RANGE, first, zero)
    start = _Inversion(
        t=first,
        low=zero - LOG_RANGE,
        high=zero + LOG_RANGE,
        last_valid=zero + jnp.nan,
        last_newton=zero + jnp.inf,
        done=jnp.isnan(goal),
        steps=0,
    )
    end = jax.lax.while_loop(
        lambda state: ~jnp.all(state.done) & (state.steps < _MOST_INVERSION_STEPS), advance, start
    )
    t = jnp.where(jnp.abs(end.t) > LOG_RANGE - 1e-6, end.t * jnp.inf, end.t)
    return jnp.where(jnp.isnan(goal + end.last_valid), jnp.nan, point(t))


def solve_system(residuals: Callable[[Scalars], DeviceArray], start: DeviceArray) -> DeviceArray:
    """The zero of a few ``residuals``, by Newton's method with backtracking; NaN if that fails.

    A step is accepted if it lowers the sum of squares, or if it halves the first residual. So put
    first an equation on which the others depend: solving for a scale may upset the locations,
    which the next step then puts right.
    """

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, best, _, share, steps = state
        solved = jnp.abs(best).max() < _SOLVED
        return ~solved & (share > _LEAST_SHARE) & (steps < _MOST_SYSTEM_STEPS)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        u, best, step, share, steps = state
        trial = u - share * step
        values, columns = zip(
            *(value_and_partial(residuals, list(trial), n) for n in range(len(u))), strict=True
        )
        value, jacobian = values[0], jnp.stack(columns)  # [unknown, residual]
        inverse = invert_definite(jnp.sum(jacobian[:, None] * jacobian[None], 2)[None])[0]
        newton = jnp.sum(inverse * jnp.sum(jacobian * value[None], 1)[None], 1)
        halved = (jnp.abs(best[0]) > 1e-3) & (jnp.abs(value[0]) < jnp.abs(best[0]) / 2)
        better = jnp.isfinite(newton).all() & (halved | (jnp.sum(value**2) < jnp.sum(best**2)))
        return *select(better, (trial, value, newton, 1.0), (u, best, step, share / 3)), steps + 1

    first = start, jnp.full_like(start, jnp.inf), jnp.zeros_like(start), jnp.ones(()), 0
    u, best, *_ = jax.lax.while_loop(unfinished, advance, first)
    return jnp.where(jnp.abs(best).max() < _UNSOLVED, u, jnp.nan)
