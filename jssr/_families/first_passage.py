"""Two families for the time at which accumulating damage first reaches a limit."""

from typing import Any

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive
from jssr._families.summary import Summary, known_or
from jssr._numerics.special.elementary import Tails, log1mexp, scaled_log
from jssr._numerics.special.mills import log_mills_pair
from jssr._numerics.special.normal import LOG_SQRT_2PI, normal_quantile, normal_tails
from jssr._runtime.arrays import Array, DeviceArray, select


def _root_difference(x: Array, centre: Array) -> DeviceArray:
    """``sqrt(x / centre) - sqrt(centre / x)``, without cancellation near the centre."""
    return (x - centre) / (jnp.sqrt(x) * jnp.sqrt(centre))


class InverseGaussian(Distribution):
    """``f(x) = sqrt(lam / (2 pi x**3)) exp(-lam (x - mu)**2 / (2 mu**2 x))`` for ``x > 0``.

    The mean is ``mu`` and the variance ``mu**3 / lam``. With ``h = sqrt(lam / x)`` and
    ``z = h (x / mu - 1)``, ``F(x) = Phi(z) + exp(2 lam / mu) Phi(-z - 2 h)``. That overflows for a
    small variance, so it is written with Mills's ratio ``M``: ``F = phi(z) (M(-z) + M(z + 2 h))``
    and ``S = phi(z) (M(z) - M(z + 2 h))``.

    Args:
        mu: The mean. Greater than 0.
        lam: The shape, in the units of ``x``. Greater than 0.
    """

    mu: Parameter = positive()
    lam: Parameter = positive()

    def _h_and_z(self, x: Array) -> tuple[DeviceArray, DeviceArray]:
        h = jnp.sqrt(self.lam) / jnp.sqrt(x)
        return h, h * ((x - self.mu) / self.mu)

    def _tails(self, x: Array) -> Tails:
        h, z = self._h_and_z(x)
        is_upper = z > -0.5  # there S is computed, and F is its complement; elsewhere the reverse
        log_tail = log_mills_pair(z, 2 * h, is_upper) - z**2 / 2 - LOG_SQRT_2PI
        tails = Tails(log_tail, log1mexp(log_tail))
        return select(is_upper, tails.swapped(), tails)

    def logpdf(self, x: Array) -> Array:
        z = self._h_and_z(x)[1]
        return (jnp.log(self.lam) - z**2) / 2 - 1.5 * scaled_log(x) - LOG_SQRT_2PI

    def guess(self, data: Summary) -> dict[str, Any]:
        mu = known_or(self.mu, data.mean)
        mean_square = data.average(_root_difference(data.values, mu) ** 2)
        return {"mu": mu, "lam": mu / jnp.where(mean_square > 0, mean_square, 1.0)}


class BirnbaumSaunders(Distribution):
    """The fatigue life distribution, for ``x > 0``.

    ``F(x) = Phi((sqrt(x / scale) - sqrt(scale / x)) / shape)``.

    Args:
        shape: The relative spread, near the coefficient of variation if it is small. Greater than
            0.
        scale: The median. Greater than 0.
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def _tails(self, x: Array) -> Tails:
        return normal_tails(_root_difference(x, self.scale) / self.shape)

    def logpdf(self, x: Array) -> Array:
        """``f = phi(z) (x + scale) / (2 shape sqrt(scale x**3))``, where ``F = Phi(z)``."""
        z = _root_difference(x, self.scale) / self.shape
        log_jacobian = scaled_log(x + self.scale) - 1.5 * scaled_log(x) - jnp.log(self.scale) / 2
        return log_jacobian - jnp.log(2 * self.shape) - z**2 / 2 - LOG_SQRT_2PI

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        z = normal_quantile(Tails(logcdf, logsf))
        return self.scale * jnp.exp(2 * jnp.arcsinh(self.shape * z / 2))

    def guess(self, data: Summary) -> dict[str, Any]:
        # The scale is the geometric mean of the arithmetic and harmonic means. The shape is the
        # maximum likelihood estimate for that scale.
        scale = known_or(self.scale, jnp.sqrt(data.mean) / jnp.sqrt(data.average(1 / data.values)))
        mean_square = data.average(_root_difference(data.values, scale) ** 2)
        return {"shape": jnp.sqrt(jnp.where(mean_square > 0, mean_square, 1.0)), "scale": scale}
