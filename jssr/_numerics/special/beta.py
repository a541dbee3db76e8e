"""The regularised incomplete beta functions in logs, differentiable several times.

With ``D = x**a (1 - x)**b / B(a, b)``, the lower function is ``D`` times the integral of
``exp(a p + b q)`` over ``v < 0``, where ``v = logit t - logit x``, ``p = log(t / x)`` and
``q = log((1 - t) / (1 - x))``. Write ``J[i, j]`` for that integral with the factor ``p**i q**j``.
With ``y = 1 - x``, its derivatives are

    dJ[i, j] / da = J[i + 1, j],      dJ[i, j] / db = J[i, j + 1],
    dJ[i, j] / d(logit x) = (b x - a y) J[i, j] - i y J[i - 1, j] + j x J[i, j - 1],

plus 1 in the last for ``i = j = 0``. So derivatives cost one more sum each. Above the centre,
``x = (a + 1) / (a + b + 2)``, the symmetry ``I(a, b, x) = 1 - I(b, a, y)`` is used.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.special.elementary import Tails, log1mexp, polynomial, scaled_log, softplus
from jssr._numerics.special.gamma import STIRLING, stirling_remainder
from jssr._numerics.special.normal import LOG_SQRT_2PI
from jssr._runtime.arrays import Array, DeviceArray, select

Integrals = dict[tuple[int, int], DeviceArray]
#: A Gauss-Legendre rule runs until the integrand is ``exp(-_LOG_CUTOFF)``, or until ``|v|`` is
#: ``_MAX_LENGTH``, where the integrand has become an exponential.
_LOG_CUTOFF, _MAX_LENGTH = 33.0, 33.0
#: Its nodes are concentrated toward ``v = 0`` when it runs much further than this.
_CORE_LENGTH = 7.0
_LEGENDRE = np.polynomial.legendre.leggauss(25)
#: A Gauss-Laguerre rule takes the rest, and is exact for five derivatives of an exponential.
_LAGUERRE = np.polynomial.laguerre.laggauss(3)
#: Each rule is padded to the length of both, so that one sum serves both.
_NODES = np.concatenate([(_LEGENDRE[0] + 1) / 2, np.ones(3)])
_WEIGHTS = np.concatenate([_LEGENDRE[1] / 2, np.zeros(3)])
_TAIL_NODES = np.concatenate([0 * _LEGENDRE[0], _LAGUERRE[0]])
_TAIL_WEIGHTS = np.concatenate([0 * _LEGENDRE[1], _LAGUERRE[1] * np.exp(_LAGUERRE[0])])


@jax.custom_jvp
def _x_and_complement(logit: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    """``x`` and ``1 - x`` from the logit of ``x``, with derivatives that do not cancel."""
    return jax.lax.logistic(logit), jax.lax.logistic(-logit)


@_x_and_complement.defjvp
def _x_and_complement_jvp(
    primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[Any, Any]:
    x, y = _x_and_complement(*primals)
    dx = x * y * tangents[0]
    return (x, y), (dx, -dx)


@jax.custom_jvp
def _softplus(logit: DeviceArray) -> DeviceArray:
    """``softplus``, whose derivative is stated as ``x`` so as to share that work."""
    return softplus(logit)


_softplus.defjvps(lambda d_logit, _, logit: _x_and_complement(logit)[0] * d_logit)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
@partial(jax.jit, static_argnums=1, inline=True)
def _digamma_gap(a: DeviceArray, order: int) -> DeviceArray:
    """``digamma(a) - log a``, or its derivative of some ``order``, by the series at ``a + 8``."""
    inverse = 1 / (a + 8)
    series = [c * math.prod(range(2 * n + 1, 2 * n + order + 2)) for n, c in enumerate(STIRLING)]
    powers = sum((1 / (a + step)) ** (order + 1) for step in range(8)) + inverse ** (order + 1) / 2
    rest = math.factorial(order) * powers + inverse ** (order + 2) * polynomial(inverse**2, series)
    if order == 0:
        return jnp.log1p(8 / a) - rest
    return (-1) ** order * (math.factorial(order - 1) * ((1 / a) ** order - inverse**order) - rest)


@_digamma_gap.defjvp
def _digamma_gap_jvp(
    order: int, primals: tuple[DeviceArray], tangents: tuple[DeviceArray]
) -> tuple[DeviceArray, DeviceArray]:
    return _digamma_gap(primals[0], order), _digamma_gap(primals[0], order + 1) * tangents[0]


@jax.custom_jvp
@partial(jax.jit, inline=True)
def log_beta_kernel(a: Array, b: Array, logit: Array) -> DeviceArray:
    """``log(x**a (1 - x)**b / B(a, b))``, without cancellation for large shapes."""
    total, centre = a + b, jnp.log(a / b)
    remainders = stirling_remainder(total) - stirling_remainder(a) - stirling_remainder(b)
    peak = jnp.log(a / total * b) / 2 - LOG_SQRT_2PI + remainders
    near = jnp.abs(logit - centre) < 1
    w = jnp.where(near, logit - centre, 0.0)
    close = a * jnp.log1p(b / total * jnp.expm1(-w)) + b * jnp.log1p(a / total * jnp.expm1(w))
    far = a * (softplus(-logit) - jnp.log1p(b / a)) + b * (softplus(logit) - jnp.log1p(a / b))
    return peak - jnp.where(near, close, far)


@log_beta_kernel.defjvp
def _log_beta_kernel_jvp(
    primals: tuple[DeviceArray, DeviceArray, DeviceArray],
    tangents: tuple[DeviceArray, DeviceArray, DeviceArray],
) -> tuple[DeviceArray, DeviceArray]:
    (a, b, logit), (da, db, d_logit) = primals, tangents
    (x, y), gap_of_sum = _x_and_complement(logit), _digamma_gap(a + b, 0)
    in_a = jnp.log1p(b / a) + gap_of_sum - _digamma_gap(a, 0) - _softplus(-logit)
    in_b = jnp.log1p(a / b) + gap_of_sum - _digamma_gap(b, 0) - _softplus(logit)
    return log_beta_kernel(*primals), in_a * da + in_b * db + (a * y - b * x) * d_logit


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(order: int, a: DeviceArray, b: DeviceArray, logit: DeviceArray) -> Integrals:
    """Each ``J[i, j]`` with ``i + j <= order``, for ``x`` up to about the centre."""
    a, b, logit = a[..., None], b[..., None], logit[..., None]
    x, y = _x_and_complement(logit)
    low, smaller = logit < 0, jnp.minimum(x, y)

    def at(distance: DeviceArray) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """``p``, ``q`` and the integrand's rate of decay at ``v = -distance``."""
        capped = jnp.minimum(distance, 100.0)
        growth = jnp.expm1(jnp.where(low, -capped, capped))
        log_ratio = jnp.log1p(smaller * growth)
        p, q = (
            jnp.where(low, -distance, capped - distance) - log_ratio,
            jnp.where(low, 0.0, capped) - log_ratio,
        )
        shifted = smaller * (1 + growth)
        rate = jnp.where(low, a * y - b * shifted, a * shifted - b * x) / (1 + smaller * growth)
        return p, q, rate

    # Find the |v| of the cutoff: by a parabola, then Newton's method in logs.
    gradient, curvature = a * y - b * x, (a + b) * x * y
    length = (
        2 * _LOG_CUTOFF / (gradient + jnp.hypot(gradient, jnp.sqrt(2 * _LOG_CUTOFF * curvature)))
    )
    length = jnp.where((length > 0) & (length < _MAX_LENGTH), length, _MAX_LENGTH)
    for _ in range(2):
        p, q, rate = at(length)
        log_decrease = jnp.maximum(-a * p - b * q, 1.0)
        power = jnp.maximum(length * rate / log_decrease, 1.0)
        length = jnp.minimum(
            length * jnp.exp(jnp.log(_LOG_CUTOFF / log_decrease) / power), _MAX_LENGTH
        )
    # Unless the rest is negligible, the rate has reached its limit.
    rate = jnp.where(length < _MAX_LENGTH, at(length)[2], a)
    stretch = 1 / (1 + length / _CORE_LENGTH * (1 - _NODES))
    p, q, _ = at(length * _NODES * stretch + _TAIL_NODES / rate)
    weights = length * (1 + length / _CORE_LENGTH) * stretch**2 * _WEIGHTS + _TAIL_WEIGHTS / rate
    terms = weights * jnp.exp(a * p + b * q)
    return {
        (i, j): (terms * p**i * q**j).sum(-1)
        for i in range(order + 1)
        for j in range(order + 1 - i)
    }


@_integrals.defjvp
def _integrals_jvp(
    order: int,
    primals: tuple[DeviceArray, DeviceArray, DeviceArray],
    tangents: tuple[DeviceArray, DeviceArray, DeviceArray],
) -> tuple[Integrals, Integrals]:
    (a, b, logit), (da, db, d_logit) = primals, tangents
    x, y = _x_and_complement(logit)
    integrals = _integrals(order + 1, a, b, logit)

    def derivative(i: int, j: int) -> DeviceArray:
        in_logit = (i == j == 0) - (a * y - b * x) * integrals[i, j]
        if i:
            in_logit -= i * y * integrals[i - 1, j]
        if j:
            in_logit += j * x * integrals[i, j - 1]
        return integrals[i + 1, j] * da + integrals[i, j + 1] * db + in_logit * d_logit

    keys = [key for key in integrals if sum(key) <= order]
    return {key: integrals[key] for key in keys}, {key: derivative(*key) for key in keys}


def beta_tails_of_logit(a: Array, b: Array, logit: Array) -> Tails:
    """``log I(a, b, x)`` and ``log(1 - I(a, b, x))`` from the logit of ``x``, which is finite."""
    kernel = log_beta_kernel(a, b, logit)
    upper = logit > jnp.log((a + 1) / (b + 1))
    direct = kernel + jnp.log(_integrals(0, *select(upper, (b, a, -logit), (a, b, logit)))[0, 0])
    tails = Tails(direct, log1mexp(direct))
    return select(upper, tails.swapped(), tails)


@jax.jit
def beta_tails(a: Array, b: Array, x: Array) -> Tails:
    """``log I(a, b, x)`` and ``log(1 - I(a, b, x))``; NaN for arguments out of range."""
    a, b, x = (jnp.asarray(value, float) for value in (a, b, x))
    inside = (x > 0) & (x < 1)
    safe_x = jnp.where(inside, x, 0.5)
    with jax.numpy_rank_promotion("allow"):
        tails = beta_tails_of_logit(a, b, scaled_log(safe_x) - jnp.log1p(-safe_x))
        at_ends = Tails(jnp.where(x == 0, -jnp.inf, 0.0), jnp.where(x == 0, 0.0, -jnp.inf))
        valid = (a > 0) & (b > 0) & (x >= 0) & (x <= 1)
        return select(valid, select(inside, tails, at_ends), Tails(jnp.nan, jnp.nan))
