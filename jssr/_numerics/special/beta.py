"""The regularised incomplete beta functions in logs, differentiable several times.

With ``D = x**a (1 - x)**b / B(a, b)``, the lower function is ``D`` times the integral of
``exp(a p + b q)`` over ``v < 0``, where ``v = logit t - logit x``, ``p = log(t / x)`` and
``q = log((1 - t) / (1 - x))``. Write ``J[i, j]`` for that integral with the factor ``p**i q**j``.
As for the gamma function, every derivative of a ``J`` is a combination of its neighbours, so
derivatives cost one more sum each. Above the centre, ``a`` and ``b`` change places.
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
#: Gauss-Legendre's rule runs until the integrand is ``exp(-_DEPTH)`` or has become an exponential.
_DEPTH, _FURTHEST = 33.0, 33.0
#: Its nodes crowd toward ``v = 0`` when it runs much further than this.
_NEAR = 7.0
_LEGENDRE = np.polynomial.legendre.leggauss(25)
#: Gauss-Laguerre's rule takes the rest, and is exact for five derivatives of an exponential.
_LAGUERRE = np.polynomial.laguerre.laggauss(3)
_NODES = np.concatenate([(_LEGENDRE[0] + 1) / 2, np.ones(3)])
_WEIGHTS = np.concatenate([_LEGENDRE[1] / 2, np.zeros(3)])
_TAIL_NODES = np.concatenate([0 * _LEGENDRE[0], _LAGUERRE[0]])
_TAIL_WEIGHTS = np.concatenate([0 * _LEGENDRE[1], _LAGUERRE[1] * np.exp(_LAGUERRE[0])])


@jax.custom_jvp
def _shares(logit: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    """``x`` and ``1 - x``."""
    return jax.lax.logistic(logit), jax.lax.logistic(-logit)


@_shares.defjvp
def _shares_jvp(primals: tuple[DeviceArray], tangents: tuple[DeviceArray]) -> tuple[Any, Any]:
    x, y = _shares(*primals)
    change = x * y * tangents[0]
    return (x, y), (change, -change)


@jax.custom_jvp
def _softplus(logit: DeviceArray) -> DeviceArray:
    return softplus(logit)


_softplus.defjvps(lambda change, _, logit: _shares(logit)[0] * change)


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
    (x, y), both = _shares(logit), _digamma_gap(a + b, 0)
    in_a = jnp.log1p(b / a) + both - _digamma_gap(a, 0) - _softplus(-logit)
    in_b = jnp.log1p(a / b) + both - _digamma_gap(b, 0) - _softplus(logit)
    return log_beta_kernel(*primals), in_a * da + in_b * db + (a * y - b * x) * d_logit


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(order: int, a: DeviceArray, b: DeviceArray, logit: DeviceArray) -> Integrals:
    """Each ``J[i, j]`` with ``i + j <= order``, for ``x`` up to about the centre."""
    a, b, logit = a[..., None], b[..., None], logit[..., None]
    x, y = _shares(logit)
    low, smaller = logit < 0, jnp.minimum(x, y)

    def at(distance: DeviceArray) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """``p``, ``q`` and the integrand's rate of decay at ``v = -distance``."""
        kept = jnp.minimum(distance, 100.0)
        growth = jnp.expm1(jnp.where(low, -kept, kept))
        bend = jnp.log1p(smaller * growth)
        p, q = jnp.where(low, -distance, kept - distance) - bend, jnp.where(low, 0.0, kept) - bend
        moved = smaller * (1 + growth)
        rate = jnp.where(low, a * y - b * moved, a * moved - b * x) / (1 + smaller * growth)
        return p, q, rate

    # Where the integrand has fallen far enough: from a parabola, then Newton's method in logs.
    slope, curvature = a * y - b * x, (a + b) * x * y
    reach = 2 * _DEPTH / (slope + jnp.hypot(slope, jnp.sqrt(2 * _DEPTH * curvature)))
    reach = jnp.where((reach > 0) & (reach < _FURTHEST), reach, _FURTHEST)
    for _ in range(2):
        p, q, rate = at(reach)
        fall = jnp.maximum(-a * p - b * q, 1.0)
        power = jnp.maximum(reach * rate / fall, 1.0)
        reach = jnp.minimum(reach * jnp.exp(jnp.log(_DEPTH / fall) / power), _FURTHEST)
    # Unless the rest is negligible, the rate has reached its limit.
    rate = jnp.where(reach < _FURTHEST, at(reach)[2], a)
    stretch = 1 / (1 + reach / _NEAR * (1 - _NODES))
    p, q, _ = at(reach * _NODES * stretch + _TAIL_NODES / rate)
    weights = reach * (1 + reach / _NEAR) * stretch**2 * _WEIGHTS + _TAIL_WEIGHTS / rate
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
    x, y = _shares(logit)
    found = _integrals(order + 1, a, b, logit)

    def change(i: int, j: int) -> DeviceArray:
        along = (i == j == 0) - (a * y - b * x) * found[i, j]
        if i:
            along -= i * y * found[i - 1, j]
        if j:
            along += j * x * found[i, j - 1]
        return found[i + 1, j] * da + found[i, j + 1] * db + along * d_logit

    wanted = [key for key in found if sum(key) <= order]
    return {key: found[key] for key in wanted}, {key: change(*key) for key in wanted}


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
    at = jnp.where(inside, x, 0.5)
    with jax.numpy_rank_promotion("allow"):
        found = beta_tails_of_logit(a, b, scaled_log(at) - jnp.log1p(-at))
        ends = Tails(jnp.where(x == 0, -jnp.inf, 0.0), jnp.where(x == 0, 0.0, -jnp.inf))
        legal = (a > 0) & (b > 0) & (x >= 0) & (x <= 1)
        return select(legal, select(inside, found, ends), Tails(jnp.nan, jnp.nan))
