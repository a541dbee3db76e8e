"""Families in which ``X``, or ``log X``, has a location and a scale."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive, real
from jssr._families.summary import Summary, known_or
from jssr._families.weibull import LOG_EXPONENTIAL_SD
from jssr._numerics.special.elementary import (
    Tails,
    log_cumulative_hazard_of,
    softplus,
    tails_of_log_cumulative_hazard,
    tails_of_logit,
)
from jssr._numerics.special.normal import LOG_SQRT_2PI, normal_quantile, normal_tails
from jssr._runtime.arrays import Array, DeviceArray

_WHOLE_LINE = (-math.inf, math.inf)


class Normal(Distribution):
    """The normal distribution: ``F(x) = Phi((x - loc) / scale)``.

    Args:
        loc: The mean. Any finite number.
        scale: The standard deviation. Greater than 0.
    """

    loc: Parameter = real()
    scale: Parameter = positive()
    support = _WHOLE_LINE

    def _tails(self, x: Array) -> Tails:
        return normal_tails((x - self.loc) / self.scale)

    def logpdf(self, x: Array) -> Array:
        return -(((x - self.loc) / self.scale) ** 2) / 2 - jnp.log(self.scale) - LOG_SQRT_2PI

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.loc + self.scale * normal_quantile(Tails(logcdf, logsf))

    def guess(self, data: Summary) -> dict[str, Any]:
        return {
            "loc": data.mean,
            "scale": jnp.hypot(data.sd, data.mean - known_or(self.loc, data.mean)),
        }


class LogNormal(Distribution):
    """``F(x) = Phi((log(x) - mu) / sigma)`` for ``x > 0``.

    Args:
        mu: The mean of ``log X``. Any finite number.
        sigma: The standard deviation of ``log X``. Greater than 0.
    """

    mu: Parameter = real()
    sigma: Parameter = positive()

    def _tails(self, x: Array) -> Tails:
        return normal_tails((jnp.log(x) - self.mu) / self.sigma)

    def logpdf(self, x: Array) -> Array:
        z = (jnp.log(x) - self.mu) / self.sigma
        return -(z**2) / 2 - jnp.log(self.sigma) - jnp.log(x) - LOG_SQRT_2PI

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return jnp.exp(self.mu + self.sigma * normal_quantile(Tails(logcdf, logsf)))

    def guess(self, data: Summary) -> dict[str, Any]:
        offset = data.log_mean - known_or(self.mu, data.log_mean)
        return {"mu": data.log_mean, "sigma": jnp.hypot(data.log_sd, offset)}


class LogLogistic(Distribution):
    """``F(x) = 1 / (1 + (x / scale)**-shape)`` for ``x > 0``.

    Args:
        shape: The index of both tails; the mean is finite if it is above 1. Greater than 0.
        scale: The median. Greater than 0.
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def _logit(self, x: ArrayLike) -> DeviceArray:
        return self.shape * (jnp.log(x) - jnp.log(self.scale))

    def _tails(self, x: Array) -> Tails:
        return tails_of_logit(self._logit(x))

    def logpdf(self, x: Array) -> Array:
        z = self._logit(x)
        return jnp.log(self.shape) - jnp.log(x) + z - 2 * softplus(z)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.scale * jnp.exp((logcdf - logsf) / self.shape)

    def guess(self, data: Summary) -> dict[str, Any]:
        # log X is logistic, with the standard deviation pi / (shape sqrt(3)).
        return {"shape": math.pi / math.sqrt(3) / data.log_sd, "scale": jnp.exp(data.log_mean)}


class Gumbel(Distribution):
    """The largest extreme value distribution: ``F(x) = exp(-exp(-(x - loc) / scale))``.

    Args:
        loc: The mode. Any finite number.
        scale: In the units of ``x``. Greater than 0.
    """

    loc: Parameter = real()
    scale: Parameter = positive()
    support = _WHOLE_LINE

    def _tails(self, x: Array) -> Tails:
        return tails_of_log_cumulative_hazard((self.loc - x) / self.scale).swapped()

    def logpdf(self, x: Array) -> Array:
        z = (self.loc - x) / self.scale
        return z - jnp.exp(z) - jnp.log(self.scale)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.loc - self.scale * log_cumulative_hazard_of(Tails(logsf, logcdf))

    def guess(self, data: Summary) -> dict[str, Any]:
        scale = known_or(self.scale, data.sd / LOG_EXPONENTIAL_SD)
        return {"loc": data.mean - np.euler_gamma * scale, "scale": scale}
