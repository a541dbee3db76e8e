"""The exponential and Weibull families."""

import math
from typing import Any

import jax.numpy as jnp
from jax.typing import ArrayLike

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive
from jssr._families.summary import Summary, known_or
from jssr._numerics.special.elementary import (
    Tails,
    log_cumulative_hazard_of,
    tails_of_log_cumulative_hazard,
)
from jssr._runtime.arrays import Array, DeviceArray

#: The standard deviation of the log of an exponential variable.
LOG_EXPONENTIAL_SD = math.pi / math.sqrt(6)


def weibull_guess(data: Summary, shape: Array) -> tuple[Array, DeviceArray]:
    """A starting shape, unless it is known, and the log of the scale that is most likely for it.

    ``log X`` has the standard deviation ``pi / (shape sqrt(6))``, which gives the shape. Then
    ``scale**shape = mean(x**shape)``.
    """
    shape = known_or(shape, LOG_EXPONENTIAL_SD / data.log_sd)
    logs = jnp.log(data.values)
    largest = jnp.max(logs)
    return shape, largest + jnp.log(data.average(jnp.exp(shape * (logs - largest)))) / shape


class Exponential(Distribution):
    """``S(x) = exp(-x / scale)`` for ``x >= 0``.

    Args:
        scale: The mean, which is the reciprocal of the rate. Greater than 0.
    """

    scale: Parameter = positive()

    def cumulative_hazard(self, x: Array) -> Array:
        return x / self.scale

    def logpdf(self, x: Array) -> Array:
        return -jnp.log(self.scale) - x / self.scale

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return -self.scale * logsf

    def guess(self, data: Summary) -> dict[str, Any]:
        return {"scale": data.mean}


class Weibull(Distribution):
    """``S(x) = exp(-(x / scale)**shape)`` for ``x > 0``.

    Args:
        shape: The Weibull modulus: the hazard rises if it is above 1, and falls if below. Greater
            than 0.
        scale: The characteristic value, at which ``S = 1 / e``. Greater than 0.

    Examples:
        >>> jssr.Weibull(shape=2).params  # the scale is left to be estimated
        {'shape': 2.0, 'scale': None}
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def _log_cumulative_hazard(self, x: ArrayLike) -> DeviceArray:
        """``log H``, where ``H = (x / scale)**shape``. The density is ``shape H exp(-H) / x``."""
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def _tails(self, x: Array) -> Tails:
        return tails_of_log_cumulative_hazard(self._log_cumulative_hazard(x))

    def logpdf(self, x: Array) -> Array:
        log_h = self._log_cumulative_hazard(x)
        return jnp.log(self.shape) - jnp.log(x) + log_h - jnp.exp(log_h)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.scale * jnp.exp(log_cumulative_hazard_of(Tails(logcdf, logsf)) / self.shape)

    def guess(self, data: Summary) -> dict[str, Any]:
        shape, log_scale = weibull_guess(data, self.shape)
        return {"shape": shape, "scale": jnp.exp(log_scale)}


class WeibullTheta(Distribution):
    """The Weibull in the form of Sharma, Singh and Rathi: ``S(x) = exp(-x**c / theta)``.

    Args:
        c: The shape. Greater than 0.
        theta: ``Weibull``'s ``scale**c``, which is the mean of ``X**c``. Greater than 0.
    """

    c: Parameter = positive()
    theta: Parameter = positive()

    def _log_cumulative_hazard(self, x: ArrayLike) -> DeviceArray:
        """``log H``, where ``H = x**c / theta``. The density is ``c H exp(-H) / x``."""
        return self.c * jnp.log(x) - jnp.log(self.theta)

    def _tails(self, x: Array) -> Tails:
        return tails_of_log_cumulative_hazard(self._log_cumulative_hazard(x))

    def logpdf(self, x: Array) -> Array:
        log_h = self._log_cumulative_hazard(x)
        return jnp.log(self.c) - jnp.log(x) + log_h - jnp.exp(log_h)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return jnp.exp(
            (log_cumulative_hazard_of(Tails(logcdf, logsf)) + jnp.log(self.theta)) / self.c
        )

    def guess(self, data: Summary) -> dict[str, Any]:
        c, log_scale = weibull_guess(data, self.c)
        return {"c": c, "theta": jnp.exp(c * log_scale)}
