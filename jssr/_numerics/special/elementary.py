"""Elementary functions in logs, with accurate derivatives of every order.

A probability ``p`` is represented by ``Tails``, the pair ``log p`` and ``log(1 - p)``, so that
neither underflows or cancels. JAX differentiates both branches of a ``where``, so the branch that
is not taken is given a harmless input.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jssr._runtime.arrays import Array, DeviceArray

LOG_HALF = -math.log(2.0)
#: Stands for log(0) where an infinity would turn ``0 * log(0)`` into NaN.
LOG_ZERO = -1e100
#: Below this, ``log(1 - exp(-exp(a)))`` equals ``a`` to the last bit.
_NEGLIGIBLE = -37.0
#: ``exp`` overflows a little above this.
_MAX_EXPONENT = 700.0
#: Above this ``log H``, ``H exp(-H)`` underflows to zero.
_MAX_LOG_CUMULATIVE_HAZARD = 7.0
#: Below this ``|a|``, ``log_exprel`` uses its power series, because the direct formulas cancel.
_EXPREL_SERIES_LIMIT = 0.3


class Tails(NamedTuple):
    """``log p`` and ``log(1 - p)``; for a distribution, ``log F`` and ``log S``."""

    below: Array
    above: Array

    def swapped(self) -> "Tails":
        return Tails(self.above, self.below)

    def logit(self) -> Array:
        return self.below - self.above

    def refined(self) -> "Tails":
        """Recompute the larger probability from the smaller, so both logs keep every digit."""
        low = self.below < self.above
        small = jnp.where(low, self.below, self.above)
        large = jnp.log1p(-jnp.exp(small))
        return Tails(jnp.where(low, small, large), jnp.where(low, large, small))


def polynomial(x: Array, coefficients: Array) -> Array:
    """Horner's rule; the constant term comes first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@jax.custom_jvp
def scaled_log(x: ArrayLike) -> DeviceArray:
    """``log x``, whose higher derivatives do not overflow for tiny or huge ``x``."""
    return jnp.log(x)


@scaled_log.defjvp
def _scaled_log_jvp(
    primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    (x,), (dx,) = primals, tangents
    scale = 1 / jax.lax.stop_gradient(x)
    return scaled_log(x), (dx * scale) / (x * scale)


@jax.custom_jvp
def expm1(a: ArrayLike) -> DeviceArray:
    """``exp a - 1``. JAX's derivative, ``expm1(a) + 1``, cancels for very negative ``a``."""
    return jnp.expm1(a)


@expm1.defjvp
def _expm1_jvp(
    primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    return expm1(*primals), jnp.exp(*primals) * tangents[0]


def capped_exp(a: Array) -> DeviceArray:
    """``exp a``, capped below overflow so that ``inf - inf`` cannot arise from it."""
    return jnp.exp(jnp.where(a > _MAX_EXPONENT, _MAX_EXPONENT, a))


@jax.custom_jvp
def log1mexp(a: ArrayLike) -> DeviceArray:
    """``log(1 - exp a)`` for ``a <= 0``."""
    complement = -jnp.expm1(a)
    # Near 1, correct for the rounding error of ``complement``, which costs less than a ``log1p``.
    return jnp.log(complement) - jnp.where(
        complement > 0.5, ((complement - 1) + jnp.exp(a)) / complement, 0.0
    )


@log1mexp.defjvp
def _log1mexp_jvp(
    primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    value = log1mexp(*primals)
    return value, -jnp.exp(primals[0] - value) * tangents[0]


@jax.custom_jvp
def log1mexp_of_log(log_cumulative_hazard: Array) -> DeviceArray:
    """``log(1 - exp(-H))`` from ``log H``, accurate even where ``H`` underflows."""
    return jnp.where(
        log_cumulative_hazard < _NEGLIGIBLE,
        log_cumulative_hazard,
        log1mexp(-jnp.exp(log_cumulative_hazard)),
    )


@log1mexp_of_log.defjvp
def _log1mexp_of_log_jvp(
    primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    (log_cumulative_hazard,), value = primals, log1mexp_of_log(*primals)
    too_large = log_cumulative_hazard > _MAX_LOG_CUMULATIVE_HAZARD
    bounded = jnp.where(too_large, _MAX_LOG_CUMULATIVE_HAZARD, log_cumulative_hazard)
    return value, jnp.exp(bounded - value - jnp.exp(bounded)) * tangents[0]


def softplus(a: Array) -> DeviceArray:
    """``log(1 + exp a)``."""
    positive = a > 0
    return jnp.where(positive, a, 0.0) + jnp.log1p(jnp.exp(jnp.where(positive, -a, a)))


def logaddexp(a: Array, b: Array) -> DeviceArray:
    """``log(exp a + exp b)``; at most one argument may be ``-inf``."""
    first = a > b
    return jnp.where(first, a, b) + jnp.log1p(jnp.exp(jnp.where(first, b - a, a - b)))


def logsumexp(a: DeviceArray, axis: int = 0) -> DeviceArray:
    """``log(sum(exp a))`` for finite ``a``."""
    largest = jax.lax.stop_gradient(jnp.max(a, axis, keepdims=True))
    return jnp.squeeze(largest, axis) + jnp.log(jnp.sum(jnp.exp(a - largest), axis))


@jax.custom_jvp
def log_mixture(log_p: Array, a: Array) -> DeviceArray:
    """``log(1 - p + p exp a)``, without cancellation."""
    excess = jnp.exp(log_p) * jnp.expm1(a)
    return jnp.where(
        excess > -0.5, jnp.log1p(excess), jnp.log(jnp.exp(log_p + a) - jnp.expm1(log_p))
    )


@log_mixture.defjvp
def _log_mixture_jvp(
    primals: tuple[DeviceArray, DeviceArray], tangents: tuple[DeviceArray, DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    value = log_mixture(*primals)
    return value, jnp.exp(sum(primals) - value) * tangents[1] - jnp.expm1(-value) * tangents[0]


#: The power series of ``log((exp a - 1) / a)``.
_LOG_EXPREL = np.polynomial.Polynomial(
    [
        0,
        1 / 2,
        1 / 24,
        0,
        -1 / 2880,
        0,
        1 / 181440,
        0,
        -1 / 9676800,
        0,
        1 / 479001600,
        0,
        -691 / 15692092416000,
    ]
)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def log_exprel(a: Array, order: int = 0) -> DeviceArray:
    """``log((exp a - 1) / a)``, smooth through ``a = 0``; or its derivative of some ``order``.

    Autodiff through both branches would cost several times as much as stating the derivatives.
    """
    magnitude = jnp.abs(a)
    complement = -jnp.expm1(-magnitude)
    if order == 0:
        direct = jnp.maximum(a, 0.0) + jnp.log(complement / magnitude)
    else:
        # In q = 1 / (exp |a| - 1), whose derivative is -q (1 + q), each derivative is a polynomial.
        q = np.polynomial.Polynomial([0.0, 1.0])
        in_q = q
        for _ in range(order - 1):
            in_q = -q * (1 + q) * in_q.deriv()
        derivative = (
            polynomial(1 / complement - 1, in_q.coef)
            + math.factorial(order - 1) * (-1 / magnitude) ** order
        )
        direct = jnp.where(a > 0, derivative + (order == 1), (-1) ** order * derivative)
    coefficients = _LOG_EXPREL.deriv(order).coef
    # Apart from a / 2 the series is even, so its derivatives have only every other power.
    series = (
        polynomial(a**2, coefficients[order % 2 :: 2]) * a ** (order % 2)
        + (a / 2, 0.5, 0.0)[min(order, 2)]
    )
    return jnp.where(magnitude < _EXPREL_SERIES_LIMIT, series, direct)


@log_exprel.defjvp
def _log_exprel_jvp(
    order: int, primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    return log_exprel(primals[0], order), log_exprel(primals[0], order + 1) * tangents[0]


def tails_of_logit(z: Array) -> Tails:
    """The probability whose logit is ``z``."""
    return Tails(-softplus(-z), -softplus(z))


def tails_of_log_cumulative_hazard(log_cumulative_hazard: Array) -> Tails:
    """The probability ``1 - exp(-H)`` from ``log H``, accurate even where ``H`` underflows."""
    return Tails(log1mexp_of_log(log_cumulative_hazard), -jnp.exp(log_cumulative_hazard))


def log_cumulative_hazard_of(tails: Tails) -> DeviceArray:
    """``log H = log(-log(1 - p))``: the inverse of ``tails_of_log_cumulative_hazard``."""
    tiny = tails.below < _NEGLIGIBLE
    return jnp.where(tiny, tails.below, scaled_log(-jnp.where(tiny, -1.0, tails.above)))


def tails_of_power(tails: Tails, power: Array) -> Tails:
    """The probability ``p ** power``, which is ``exp(-H)`` for ``H = -power log p``."""
    complement = tails_of_log_cumulative_hazard(
        jnp.log(power) + log_cumulative_hazard_of(tails.swapped())
    ).below
    return Tails(power * tails.below, complement)
