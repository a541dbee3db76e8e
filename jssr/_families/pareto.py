"""The new generalized Pareto family."""

import math
from typing import Any

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive
from jssr._families.summary import Summary, known_or
from jssr._numerics.special.elementary import Tails, log_exprel, log_mixture, logaddexp, scaled_log
from jssr._runtime.arrays import Array, DeviceArray


class NewGeneralizedPareto(Distribution):
    """The family of Jayakumar, Krishnan and Hamedani, for ``x > beta``.

    With ``w = (beta / x)**alpha`` and ``L = log(1 + w (1 - gamma) / gamma)``,
    ``S(x) = (1 - exp(-theta L)) / (1 - gamma**theta)``. At ``gamma = 1`` this is 0/0 with the
    Pareto limit ``w``, so every ratio below is written with ``exprel(a) = (exp(a) - 1) / a``.

    Args:
        alpha: The index of the upper tail. Greater than 0.
        beta: The threshold, which is also the scale. Greater than 0.
        gamma: The departure from the Pareto, which it is at 1. Greater than 0.
        theta: A second shape; 1 gives the Marshall-Olkin Pareto. Greater than 0.
    """

    alpha: Parameter = positive()
    beta: Parameter = positive()
    gamma: Parameter = positive()
    theta: Parameter = positive()

    @property
    def support(self) -> tuple[Array, Array]:
        return self.beta, math.inf

    def _pieces(self, x: Array) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """``log w``, ``log gamma`` and ``L``."""
        log_gamma = jnp.log(self.gamma)
        log_w = -self.alpha * jnp.log1p((x - self.beta) / self.beta)
        return log_w, log_gamma, log_mixture(log_w, -log_gamma)

    def _log_constant(self, log_gamma: DeviceArray) -> DeviceArray:
        """The log of ``theta (1 - gamma) / (gamma (1 - gamma**theta))``."""
        return log_exprel(-log_gamma) - log_exprel(self.theta * log_gamma)

    def _tails(self, x: Array) -> Tails:
        log_w, log_gamma, big_l = self._pieces(x)
        constant = self._log_constant(log_gamma)
        gap = -log_gamma - big_l
        below = scaled_log(-jnp.expm1(log_w)) + log_exprel(self.theta * gap) - log_exprel(-gap)
        above = log_w + log_exprel(-self.theta * big_l) - log_exprel(big_l)
        return Tails(constant + (self.theta + 1) * log_gamma + below, constant + above)

    def logpdf(self, x: Array) -> Array:
        log_w, log_gamma, big_l = self._pieces(x)
        pareto = jnp.log(self.alpha) - jnp.log(x) + log_w
        return pareto + self._log_constant(log_gamma) - (self.theta + 1) * big_l

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        log_gamma = jnp.log(self.gamma)
        log_power = self.theta * log_gamma
        small = jnp.abs(log_power) < 0.5
        theta_l = -jnp.where(
            small,
            jnp.log1p(jnp.exp(logsf) * jnp.expm1(jnp.where(small, log_power, 0.0))),
            logaddexp(logcdf, logsf + log_power),
        )
        shape = log_exprel(theta_l / self.theta) - log_exprel(-theta_l)
        log_w = logsf - self._log_constant(log_gamma) + shape
        return self.beta * jnp.exp(jnp.maximum(-log_w, 0.0) / self.alpha)

    def guess(self, data: Summary) -> list[dict[str, Any]]:
        beta = known_or(self.beta, data.minimum * jnp.exp(-0.1 * data.log_sd))
        mean = data.log_mean - jnp.log(beta)
        # With theta = 1 and gamma small, log x is logistic about -log(gamma) / alpha.
        steep = math.pi / math.sqrt(3) / data.log_sd
        peaked = jnp.exp(-jnp.minimum(steep * mean, 300.0))
        starts = [
            (steep, peaked, 1.0),
            (0.05 / mean, 6.0, 5.0),
            (1.2 / mean, 0.9, 6.0),
            (1.0 / mean, 3.0, 0.1),
        ]
        return [{"alpha": a, "beta": beta, "gamma": g, "theta": t} for a, g, t in starts]
