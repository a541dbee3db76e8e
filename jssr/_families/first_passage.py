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


def _gap(x: Array, centre: Array) -> DeviceArray:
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

    def _pieces(self, x: Array) -> tuple[DeviceArray, DeviceArray]:
        """``h`` and ``z``."""
        h = jnp.sqrt(self.lam) / jnp.sqrt(x)
        return h, h * ((x - self.mu) / self.mu)

    def _tails(self, x: Array) -> Tails:
        h, z = self._pieces(x)
        upper = z > -0.5
        direct = log_mills_pair(z, 2 * h, upper) - z**2 / 2 - LOG_SQRT_2PI
        tails = Tails(direct, log1mexp(direct))
        return select(upper, tails.swapped(), tails)

    def logpdf(self, x: Array) -> Array:
        z = self._pieces(x)[1]
        return (jnp.log(self.lam) - z**2) / 2 - 1.5 * scaled_log(x) - LOG_SQRT_2PI

    def guess(self, data: Summary) -> dict[str, Any]:
        mu = known_or(self.mu, data.mean)
        spread = data.average(_gap(data.values, mu) ** 2)
        return {"mu": mu, "lam": mu / jnp.where(spread > 0, spread, 1.0)}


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
        return normal_tails(_gap(x, self.scale) / self.shape)

    def logpdf(self, x: Array) -> Array:
        z = _gap(x, self.scale) / self.shape
        log_slope = scaled_log(x + self.scale) - 1.5 * scaled_log(x) - jnp.log(self.scale) / 2
        return log_slope - jnp.log(2 * self.shape) - z**2 / 2 - LOG_SQRT_2PI

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        z = normal_quantile(Tails(logcdf, logsf))
        return self.scale * jnp.exp(2 * jnp.arcsinh(self.shape * z / 2))

    def guess(self, data: Summary) -> dict[str, Any]:
        # The geometric mean of the arithmetic and harmonic means, and the best shape for it.
        scale = known_or(self.scale, jnp.sqrt(data.mean) / jnp.sqrt(data.average(1 / data.values)))
        spread = data.average(_gap(data.values, scale) ** 2)
        return {"shape": jnp.sqrt(jnp.where(spread > 0, spread, 1.0)), "scale": scale}
