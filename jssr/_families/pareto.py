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

    def _logs(self, x: Array) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        """``log w``, ``log gamma`` and ``L``."""
        log_gamma = jnp.log(self.gamma)
        log_w = -self.alpha * jnp.log1p((x - self.beta) / self.beta)
        return log_w, log_gamma, log_mixture(log_w, -log_gamma)

    def _log_constant(self, log_gamma: DeviceArray) -> DeviceArray:
        """The log of ``C = theta (1 - gamma) / (gamma (1 - gamma**theta))``."""
        return log_exprel(-log_gamma) - log_exprel(self.theta * log_gamma)

    def _tails(self, x: Array) -> Tails:
        """Each tail as a product, with ``D = -log(gamma) - L``.

        ``F = C gamma**(theta + 1) (1 - w) exprel(theta D) / exprel(-D)``, and
        ``S = C w exprel(-theta L) / exprel(L)``.
        """
        log_w, log_gamma, big_l = self._logs(x)
        log_c = self._log_constant(log_gamma)
        big_d = -log_gamma - big_l
        below = scaled_log(-jnp.expm1(log_w)) + log_exprel(self.theta * big_d) - log_exprel(-big_d)
        above = log_w + log_exprel(-self.theta * big_l) - log_exprel(big_l)
        return Tails(log_c + (self.theta + 1) * log_gamma + below, log_c + above)

    def logpdf(self, x: Array) -> Array:
        """``f = C (alpha w / x) exp(-(theta + 1) L)``."""
        log_w, log_gamma, big_l = self._logs(x)
        pareto_logpdf = jnp.log(self.alpha) - jnp.log(x) + log_w
        return pareto_logpdf + self._log_constant(log_gamma) - (self.theta + 1) * big_l

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        # theta L = -log(F + S gamma**theta), and then w from the product for S.
        log_gamma = jnp.log(self.gamma)
        log_power = self.theta * log_gamma
        is_near_one = jnp.abs(log_power) < 0.5
        theta_l = -jnp.where(
            is_near_one,
            jnp.log1p(jnp.exp(logsf) * jnp.expm1(jnp.where(is_near_one, log_power, 0.0))),
            logaddexp(logcdf, logsf + log_power),
        )
        log_ratio = log_exprel(theta_l / self.theta) - log_exprel(-theta_l)
        log_w = logsf - self._log_constant(log_gamma) + log_ratio
        return self.beta * jnp.exp(jnp.maximum(-log_w, 0.0) / self.alpha)

    def guess(self, data: Summary) -> list[dict[str, Any]]:
        beta = known_or(self.beta, data.minimum * jnp.exp(-0.1 * data.log_sd))
        mean_log_excess = data.log_mean - jnp.log(beta)
        # With theta = 1 and gamma small, log x is logistic about -log(gamma) / alpha.
        logistic_alpha = math.pi / math.sqrt(3) / data.log_sd
        logistic_gamma = jnp.exp(-jnp.minimum(logistic_alpha * mean_log_excess, 300.0))
        # Values of (alpha, gamma, theta): that case, and three others of very different shapes.
        starts = [
            (logistic_alpha, logistic_gamma, 1.0),
            (0.05 / mean_log_excess, 6.0, 5.0),
            (1.2 / mean_log_excess, 0.9, 6.0),
            (1.0 / mean_log_excess, 3.0, 0.1),
        ]
        return [{"alpha": a, "beta": beta, "gamma": g, "theta": t} for a, g, t in starts]
