"""Families with ``F(x) = (1 - exp(-H(x)))**power``, for a baseline cumulative hazard ``H``.

The density is ``power h exp(-H) (1 - exp(-H))**(power - 1)``, where ``h = dH/dx``. In the code,
``H`` is ``big_h``.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, nonnegative, positive
from jssr._families.summary import Summary, known_or
from jssr._numerics.special.elementary import Tails, log1mexp, scaled_log, tails_of_power
from jssr._runtime.arrays import Array, DeviceArray, is_traced


def _power_tails(big_h: DeviceArray, power: Array) -> Tails:
    """``log F`` and ``log S``, from ``H``."""
    return tails_of_power(Tails(log1mexp(-big_h), -big_h), power)


def _power_logpdf(big_h: DeviceArray, log_hazard: DeviceArray, power: Array) -> DeviceArray:
    """``log f``, from ``H`` and ``log h``."""
    return jnp.log(power) + log_hazard - big_h + (power - 1) * log1mexp(-big_h)


def _cumulative_hazard_at(logcdf: Array, logsf: Array, power: Array) -> DeviceArray:
    """``H = -log(1 - F**(1 / power))``."""
    return -tails_of_power(Tails(logcdf, logsf), 1 / power).above


def _rate_guess(data: Summary, y: DeviceArray, power: Array) -> DeviceArray:
    """A starting rate for ``y`` under the distribution function ``(1 - exp(-rate y))**power``."""
    if power is not None:
        # The mean of rate * y is digamma(power + 1) - digamma(1), which is near this log.
        return jnp.log1p(1.75 * power) / data.average(y)
    # The standard deviation of rate * y is from 1 to 1.28 for any power above 1. The power grows as
    # the exp of its mean, so that mean is capped.
    sd = Summary(y, data.weights).sd
    return jnp.minimum(1.2 / sd, 50 / data.average(y))


def _best_power(data: Summary, big_h: DeviceArray) -> DeviceArray:
    """The maximum likelihood estimate of the power, given ``H`` at each value."""
    return -1 / data.average(log1mexp(-big_h))


class ExponentiatedPareto(Distribution):
    """``F(x) = (1 - (1 + x)**-lam)**theta`` for ``x > 0``.

    Args:
        theta: The power; 1 gives a Lomax of unit scale. Greater than 0.
        lam: The index of the upper tail; the mean is finite if it is above 1. Greater than 0.
    """

    theta: Parameter = positive()
    lam: Parameter = positive()

    def _tails(self, x: Array) -> Tails:
        return _power_tails(self.lam * jnp.log1p(x), self.theta)

    def logpdf(self, x: Array) -> Array:
        return _power_logpdf(self.lam * jnp.log1p(x), jnp.log(self.lam) - jnp.log1p(x), self.theta)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return jnp.expm1(_cumulative_hazard_at(logcdf, logsf, self.theta) / self.lam)

    def guess(self, data: Summary) -> dict[str, Any]:
        y = jnp.log1p(data.values)
        lam = known_or(self.lam, _rate_guess(data, y, self.theta))
        return {"theta": _best_power(data, lam * y), "lam": lam}


class GLFR(Distribution):
    """The generalized linear failure rate distribution, for ``x > 0``.

    ``F(x) = (1 - exp(-(a x + b x**2 / 2)))**alpha``.

    Args:
        a: The intercept of the hazard ``a + b x`` that it has at ``alpha = 1``. At least 0.
        b: The slope of that hazard. At least 0, and not 0 if ``a`` is.
        alpha: The power. Greater than 0.
    """

    a: Parameter = nonnegative()
    b: Parameter = nonnegative()
    alpha: Parameter = positive()

    def _check(self) -> None:
        known = self.a is not None and self.b is not None and not is_traced(self)
        if known and not np.all(self.a + self.b > 0):
            raise InputError("GLFR: a = 0 and b = 0 is not allowed. One of them must be positive.")

    def _big_h(self, x: Array) -> Array:
        return x * (self.a + self.b * x / 2)

    def _tails(self, x: Array) -> Tails:
        return _power_tails(self._big_h(x), self.alpha)

    def logpdf(self, x: Array) -> Array:
        return _power_logpdf(self._big_h(x), scaled_log(self.a + self.b * x), self.alpha)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        # The positive root of a x + b x**2 / 2 = H, in a form that allows b = 0.
        big_h = _cumulative_hazard_at(logcdf, logsf, self.alpha)
        return jnp.where(
            big_h > 0, 2 * big_h / (self.a + jnp.sqrt(self.a**2 + 2 * self.b * big_h)), 0.0
        )

    def guess(self, data: Summary) -> list[dict[str, Any]]:
        x = data.values
        starts = []
        for share in (0.8, 0.1):  # of H, that comes from the term in a
            a = known_or(self.a, share * _rate_guess(data, x, self.alpha))
            b = known_or(self.b, (1 - share) * _rate_guess(data, x**2 / 2, self.alpha))
            starts.append({"a": a, "b": b, "alpha": _best_power(data, x * (a + b * x / 2))})
        return starts
