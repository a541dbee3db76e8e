"""Maps between an interval and the real line.

Whether an end is finite is a static property: an infinite end is always a Python float.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array, namespace
from jssr._numerics.special import softplus

#: exp(+-LOG_RANGE) is comfortably inside the range of a double.
LOG_RANGE = 690.0


def is_infinite(end: Array) -> bool:
    return isinstance(end, float) and math.isinf(end)


def is_zero(end: Array) -> bool:
    return isinstance(end, float | int) and end == 0


def greatest(*ends: Array) -> Array:
    """The largest of some interval ends, still static if it is decided by static ones."""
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

    def log_slope(self, t: Array, xp: Any = jnp) -> Array:
        """The log of the derivative of ``point``."""
        if self.is_whole_line:
            return xp.zeros_like(t)
        if is_infinite(self.lower):
            return -t
        if is_infinite(self.upper):
            return t
        bend = softplus(t) if xp is jnp else xp.logaddexp(0.0, t)
        return xp.log(self.upper - self.lower) + t - 2 * bend

    def bend(self, t: np.ndarray) -> np.ndarray:
        """The derivative of ``log_slope``, which is the second derivative over the first."""
        if is_infinite(self.lower) or is_infinite(self.upper):
            return np.full_like(t, is_infinite(self.upper) - is_infinite(self.lower))
        return -np.tanh(t / 2)
