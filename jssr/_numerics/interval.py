"""Changes of variable between an interval ``(a, b)`` and the real line.

    (a, inf):   x = a + exp(t)          (a, b):       x = a + (b - a) / (1 + exp(-t))
    (-inf, b):  x = b - exp(-t)         (-inf, inf):  x = t

Which formula applies must be known while tracing, so an infinite end is always a Python float. A
finite end may be traced.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._numerics.special.elementary import softplus
from jssr._runtime.arrays import Array, namespace

#: exp(+-LOG_RANGE) is comfortably inside the range of a double.
LOG_RANGE = 690.0
#: Beyond this logit, a point of a bounded interval rounds to its upper end.
_MAX_LOGIT = 36.0
#: Measurements in everyday units have logs within about this of zero.
_TYPICAL_LOG = 8.0
#: On the whole line a scan is logarithmic down to this size, which is far below any unit in use.
_SMALLEST_UNIT = 1e-40
#: There it also stops at this log, so that ``x / _SMALLEST_UNIT`` does not overflow.
_MAX_SCAN_LOG = 600


def is_infinite(end: Array) -> bool:
    return isinstance(end, float) and math.isinf(end)


def is_zero(end: Array) -> bool:
    """Whether an end is known to be zero while tracing."""
    return isinstance(end, float | int) and end == 0


def greatest(*ends: Array) -> Array:
    """The largest of some interval ends; a Python number if such numbers decide it."""
    if any(is_infinite(end) and end > 0 for end in ends):
        return math.inf
    result, *others = [end for end in ends if not is_infinite(end)] or [-math.inf]
    for end in others:
        static = isinstance(result, float | int) and isinstance(end, float | int)
        result = max(result, end) if static else namespace(ends).maximum(result, end)
    return result


def least(*ends: Array) -> Array:
    """The smallest of some interval ends; see ``greatest``."""
    return -greatest(*(-end for end in ends))


class Axis(NamedTuple):
    """An increasing map from the real line onto ``(lower, upper)``.

    It is exponential on a half line, logistic on a bounded interval and the identity otherwise.
    """

    lower: Array
    upper: Array

    @property
    def is_whole_line(self) -> bool:
        return is_infinite(self.lower) and is_infinite(self.upper)

    def point(self, t: Array, xp: Any = jnp) -> Array:
        """The ``x`` of a coordinate ``t``."""
        if self.is_whole_line:
            return t
        if is_infinite(self.lower):
            return self.upper - xp.exp(-t)
        if is_infinite(self.upper):
            offset = xp.exp(t)
        else:
            offset = (self.upper - self.lower) * xp.exp(-xp.logaddexp(0.0, -t))
        return offset if is_zero(self.lower) else self.lower + offset

    def coordinate(self, x: Array, xp: Any = jnp) -> Array:
        """The inverse of ``point``; infinite at and beyond the ends."""
        if self.is_whole_line:
            return x
        left = 0.0 if is_infinite(self.lower) else xp.log(xp.maximum(x - self.lower, 0.0))
        right = 0.0 if is_infinite(self.upper) else xp.log(xp.maximum(self.upper - x, 0.0))
        return left - right

    def log_jacobian(self, t: Array, xp: Any = jnp) -> Array:
        """``log(dx / dt)``, the log of the Jacobian."""
        if self.is_whole_line:
            return xp.zeros_like(t)
        if is_infinite(self.lower):
            return -t
        if is_infinite(self.upper):
            return t
        log1p_exp = softplus(t) if xp is jnp else xp.logaddexp(0.0, t)
        return xp.log(self.upper - self.lower) + t - 2 * log1p_exp

    def log_jacobian_derivative(self, t: np.ndarray) -> np.ndarray:
        """The derivative of ``log_jacobian``: ``x''(t) / x'(t)``."""
        if is_infinite(self.lower) or is_infinite(self.upper):
            return np.full_like(t, is_infinite(self.upper) - is_infinite(self.lower))
        return -np.tanh(t / 2)


class Coordinate(NamedTuple):
    """A variable ``t`` of integration over an axis, in which even heavy tails fall exponentially.

    It is the coordinate of ``Axis``, except on the whole line, where
    ``x = centre + width sinh(t)``.
    """

    axis: Axis
    centre: Array = 0.0
    width: Array = 1.0

    def point(self, t: Array) -> Array:
        if self.axis.is_whole_line:
            return self.centre + self.width * jnp.sinh(t)
        return self.axis.point(t)

    def log_jacobian(self, t: Array) -> Array:
        """The log of ``dx / dt``."""
        if self.axis.is_whole_line:
            return jnp.log(self.width * jnp.cosh(t))
        return self.axis.log_jacobian(t)

    def of(self, x: Array) -> Array:
        """The ``t`` of a point; infinite at and beyond the ends."""
        if self.axis.is_whole_line:
            return jnp.arcsinh((x - self.centre) / self.width)
        return self.axis.coordinate(x)

    def clipped(self, x: Array) -> Array:
        """The ``t`` of a point, clipped to the range in which ``point`` gives distinct values."""
        is_bounded = not any(map(is_infinite, self.axis))
        return jnp.clip(self.of(x), -LOG_RANGE, _MAX_LOGIT if is_bounded else LOG_RANGE)


def scanning_grid(axis: Axis, count: int) -> tuple[Coordinate, Array]:
    """About ``count`` values of a coordinate that span every order of magnitude on an axis.

    They are densest where the distance from an end, or on the whole line from zero, is near 1.
    Returns the coordinate and the values.
    """
    steps = np.linspace(-1, 1, count) * np.arcsinh(LOG_RANGE / _TYPICAL_LOG)
    logs = _TYPICAL_LOG * np.sinh(steps)
    if not axis.is_whole_line:
        return Coordinate(axis), logs
    t = np.arcsinh(np.exp(logs[np.abs(logs) < _MAX_SCAN_LOG]) / _SMALLEST_UNIT)
    t = t[t > 1]
    return Coordinate(axis, 0.0, _SMALLEST_UNIT), np.concatenate([-t[::-1], t])
