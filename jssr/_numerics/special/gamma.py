"""The regularised incomplete gamma functions in logs, differentiable to any order.

With ``D = x**a exp(-x) / Gamma(a)`` and ``phi(v) = a v - x (exp(v) - 1)``, the lower function is
``D`` times the integral of ``exp(phi)`` over ``v < 0``, and the upper one the same over ``v > 0``.
Write ``J[k]`` for the integral of ``v**k exp(phi)`` on the side that avoids the integrand's peak.
Differentiating under the integral, and integrating by parts, gives

    dJ[k] / da = J[k + 1],      dJ[k] / d(log x) = (x - a) J[k] - k J[k - 1],

where for ``k = 0`` the last term is a boundary term, -1 for the upper function and +1 for the
lower. So derivatives cost one more sum each, and nothing iterative is ever differentiated.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.special.elementary import Tails, capped_exp, log1mexp, polynomial
from jssr._numerics.special.normal import LOG_SQRT_2PI
from jssr._runtime.arrays import Array, DeviceArray, select

#: The power series is used up to this ``x``. It alternates, and would cancel further out.
_SERIES_LIMIT = 2.5
#: The series has as many terms as the rule has nodes, so that one sum serves both.
_TERMS = 26
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_TERMS)
_FACTORIALS = np.array([math.factorial(n) for n in range(_TERMS)], float)
#: The integrand is cut off at ``exp(-_LOG_CUTOFF)``, which is about the rounding error of 1.
_LOG_CUTOFF = 36.0
#: For ``x`` above ``_SERIES_LIMIT``, the upper integrand is below the cutoff by this ``v``.
_MAX_UPPER_LENGTH = 3.3
#: The coefficients of Stirling's series, ``B[2 n] / (2 n (2 n - 1))`` for Bernoulli's numbers B.
STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def stirling_remainder(a: Array) -> DeviceArray:
    """``log Gamma(a) - (a - 1/2) log a + a - log sqrt(2 pi)``, by the series at ``a + 8``."""
    shifted = a + 8
    inverse = 1 / a
    product = math.prod(1 + step * inverse for step in range(1, 8))
    series = polynomial(shifted**-2, STIRLING) / shifted
    return series + (shifted - 0.5) * jnp.log1p(8 * inverse) - 8 - jnp.log(product)


def log_gamma_kernel(a: Array, log_x: Array) -> DeviceArray:
    """``log(x**a exp(-x) / Gamma(a))``, without cancellation for large ``a``."""
    log_a = jnp.log(a)
    w = log_x - log_a
    return 0.5 * log_a - LOG_SQRT_2PI - stirling_remainder(a) - a * (jnp.expm1(w) - w)


def _is_upper(a: DeviceArray, x: DeviceArray) -> DeviceArray:
    """Whether the upper function is computed directly, and the lower as its complement."""
    return (x > a) & (x > _SERIES_LIMIT)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(order: int, a: DeviceArray, log_x: DeviceArray) -> list[DeviceArray]:
    """``J[0], ..., J[order]``: a power series for small ``x``, else a Gauss-Legendre rule."""
    a, log_x = a[..., None], log_x[..., None]
    x = capped_exp(log_x)
    upper = _is_upper(a, x)
    sign = jnp.where(upper, 1.0, -1.0)
    gap = jnp.abs(x - a)
    # Solve phi = -_LOG_CUTOFF for |v|: by a parabola, then one Newton step, which overestimates.
    length = 2 * _LOG_CUTOFF / (gap + jnp.sqrt(gap**2 + 2 * x * _LOG_CUTOFF))
    length = jnp.where(
        gap > 1e100,
        _LOG_CUTOFF / gap,
        jnp.where(upper, jnp.minimum(length, _MAX_UPPER_LENGTH), length),
    )
    growth = jnp.expm1(sign * length)
    length -= (gap * length + x * (growth - sign * length) - _LOG_CUTOFF) / (
        gap + sign * x * growth
    )
    v = sign * length * (_NODES + 1) / 2
    n = np.arange(_TERMS, dtype=float)
    use_series = x <= _SERIES_LIMIT
    factor = jnp.where(use_series, -1 / (a + n), v)
    exponent = jnp.where(use_series, x + n * log_x, (a - x) * v - x * (jnp.expm1(v) - v))
    weight = jnp.where(use_series, -((-1.0) ** n) / _FACTORIALS * factor, length * _WEIGHTS / 2)
    terms = weight * jnp.exp(exponent)
    integrals = []
    for k in range(order + 1):
        integrals.append(
            terms.sum(-1) * jnp.where(use_series[..., 0], float(math.factorial(k)), 1.0)
        )
        terms = terms * factor
    return integrals


@_integrals.defjvp
def _integrals_jvp(
    order: int, primals: tuple[DeviceArray, DeviceArray], tangents: tuple[DeviceArray, DeviceArray]
) -> tuple[list[DeviceArray], list[DeviceArray]]:
    (a, log_x), (da, d_log_x) = primals, tangents
    x = capped_exp(log_x)
    j = _integrals(order + 1, a, log_x)
    # Integration by parts leaves k J[k - 1], or for k = 0 the integrand's value at v = 0.
    by_parts = [jnp.where(_is_upper(a, x), 1.0, -1.0), *(k * j[k - 1] for k in range(1, order + 1))]
    return j[:-1], [
        j[k + 1] * da + ((x - a) * j[k] - by_parts[k]) * d_log_x for k in range(order + 1)
    ]


def gamma_tails(a: Array, log_x: DeviceArray) -> Tails:
    """``log P(a, x)`` and ``log Q(a, x)``."""
    kernel = log_gamma_kernel(a, log_x)
    a, log_x = jnp.broadcast_arrays(jnp.asarray(a, float), log_x)
    direct = kernel + jnp.log(_integrals(0, a, log_x)[0])
    other = log1mexp(direct)
    upper = _is_upper(a, capped_exp(log_x))
    return Tails(jnp.where(upper, other, direct), jnp.where(upper, direct, other))


def _checked(a: DeviceArray, log_x: DeviceArray) -> Tails:
    inside, low = jnp.isfinite(log_x), log_x < 0
    with jax.numpy_rank_promotion("allow"):
        tails = gamma_tails(a, jnp.where(inside, log_x, 0.0))
        at_ends = Tails(jnp.where(low, -jnp.inf, 0.0), jnp.where(low, 0.0, -jnp.inf))
        valid = (a > 0) & ~jnp.isnan(log_x)
        return select(valid, select(inside, tails, at_ends), Tails(jnp.nan, jnp.nan))


_checked.__name__ = "gamma_tails"  # the formula reader recognises the call by this name
#: ``gamma_tails``, also where ``log_x`` is infinite; NaN for arguments out of range.
checked_gamma_tails = jax.jit(_checked)
