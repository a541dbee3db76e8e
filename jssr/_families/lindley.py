"""The Lindley families: ``t = lam X**alpha`` is a mixture of gamma variables of shapes 1 and 2.

With ``odds`` in favour of shape 1, which are ``beta lam`` for the TPGL::

    S(x) = (1 + t / (1 + odds)) exp(-t)
    f(x) = (alpha t / x) (odds + t) exp(-t) / (1 + odds)
"""

from typing import Any

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, nonnegative, positive
from jssr._families.summary import Summary, known_or
from jssr._families.weibull import weibull_guess
from jssr._numerics.special.elementary import (
    Tails,
    capped_exp,
    polynomial,
    scaled_log,
    tails_of_log_cumulative_hazard,
)
from jssr._runtime.arrays import Array, DeviceArray

#: The Taylor coefficients of ``1 - log(1 + y) / y``, whose direct form cancels for a small ``y``.
_LOG_SERIES = [0.0, *((-1.0) ** n / (n + 2) for n in range(12))]
#: Below this ``y``, that series is exact to rounding.
_SERIES_LIMIT = 0.05


def _mixture_tails(log_t: DeviceArray, odds: Array) -> Tails:
    """``log F`` and ``log S``, from ``log t``."""
    t = capped_exp(log_t)
    y = t / (1 + odds)
    is_small = y < _SERIES_LIMIT
    large_y = jnp.where(is_small, 1.0, y)
    # -log S = t - log(1 + y) would cancel. With remainder = 1 - log(1 + y) / y it is
    # t (odds + remainder) / (1 + odds), in which every term is positive.
    remainder = jnp.where(
        is_small,
        polynomial(jnp.where(is_small, y, 0.0), _LOG_SERIES),
        1 - jnp.log1p(large_y) / large_y,
    )
    return tails_of_log_cumulative_hazard(log_t + scaled_log((odds + remainder) / (1 + odds)))


def _logpdf(x: Array, alpha: Array, odds: Array, lam: Array) -> DeviceArray:
    log_t = alpha * jnp.log(x) + jnp.log(lam)
    t = capped_exp(log_t)
    return jnp.log(alpha) - jnp.log(x) + log_t - t + jnp.log(odds + t) - jnp.log1p(odds)


def _moment_lam(mean_power: DeviceArray, beta: Array) -> DeviceArray:
    """The ``lam`` at which ``E[X**alpha] = (2 + lam beta) / (lam (1 + lam beta))`` is as observed.

    It is the positive root of a quadratic, in whichever form does not cancel.
    """
    ratio = beta / mean_power
    root = jnp.sqrt((1 - ratio) ** 2 + 8 * ratio)
    return (
        jnp.where(ratio < 1, 4 / (root + 1 - ratio), (root + ratio - 1) / (2 * ratio)) / mean_power
    )


def _power_and_mean(data: Summary, alpha: Array, shape_ratio: float) -> tuple[Array, DeviceArray]:
    """A starting ``alpha``, unless it is known, and the mean of ``x**alpha``.

    It is ``shape_ratio`` times the shape of a Weibull fit. The more weight the gamma of shape 2
    has, the less spread ``log t`` is, and the smaller the ratio must be.
    """
    alpha = known_or(alpha, shape_ratio * weibull_guess(data, None)[0])
    return alpha, jnp.exp(alpha * weibull_guess(data, alpha)[1])


class TPGL(Distribution):
    """The three-parameter generalized Lindley distribution, for ``x > 0``.

    ``S(x) = (1 + lam x**alpha / (1 + beta lam)) exp(-lam x**alpha)``. It tends to a Weibull as
    ``beta`` grows, and at ``beta = 0``, ``X**alpha`` is gamma with shape 2.

    Args:
        alpha: The power of ``x``. Greater than 0.
        beta: ``X**alpha`` is exponential rather than gamma with the odds ``beta lam``. At least 0.
        lam: The rate of ``X**alpha``. Greater than 0.
    """

    alpha: Parameter = positive()
    beta: Parameter = nonnegative()
    lam: Parameter = positive()

    def _tails(self, x: Array) -> Tails:
        return _mixture_tails(self.alpha * jnp.log(x) + jnp.log(self.lam), self.beta * self.lam)

    def logpdf(self, x: Array) -> Array:
        return _logpdf(x, self.alpha, self.beta * self.lam, self.lam)

    def guess(self, data: Summary) -> list[dict[str, Any]]:
        # The likelihood often has several maxima in beta: start from each end and the middle.
        starts = []
        for odds, shape_ratio in ((0.02, 0.68), (0.5, 0.9), (8.0, 1.0)):
            alpha, mean_power = _power_and_mean(data, self.alpha, shape_ratio)
            beta = known_or(self.beta, mean_power * odds * (1 + odds) / (2 + odds))
            starts.append({"alpha": alpha, "beta": beta, "lam": _moment_lam(mean_power, beta)})
        return starts


class PowerLindley(Distribution):
    """``S(x) = (1 + lam x**alpha / (1 + lam)) exp(-lam x**alpha)``: TPGL with ``beta = 1``.

    Args:
        alpha: The power of ``x``; 1 gives ``Lindley``. Greater than 0.
        lam: The rate of ``X**alpha``. Greater than 0.
    """

    alpha: Parameter = positive()
    lam: Parameter = positive()

    def _tails(self, x: Array) -> Tails:
        return _mixture_tails(self.alpha * jnp.log(x) + jnp.log(self.lam), self.lam)

    def logpdf(self, x: Array) -> Array:
        return _logpdf(x, self.alpha, self.lam, self.lam)

    def guess(self, data: Summary) -> dict[str, Any]:
        alpha, mean_power = _power_and_mean(data, self.alpha, 0.8)
        return {"alpha": alpha, "lam": _moment_lam(mean_power, 1.0)}
