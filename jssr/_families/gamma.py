"""The gamma family."""

from typing import Any

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive
from jssr._families.summary import Summary, known_or
from jssr._numerics.special.elementary import Tails
from jssr._numerics.special.gamma import gamma_tails, log_gamma_kernel
from jssr._runtime.arrays import Array


class Gamma(Distribution):
    """``f(x) = x**(shape - 1) exp(-x / scale) / (Gamma(shape) scale**shape)`` for ``x > 0``.

    Args:
        shape: The hazard rises if it is above 1, and falls if below. Greater than 0.
        scale: The reciprocal of the rate; the mean is ``shape * scale``. Greater than 0.
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def _tails(self, x: Array) -> Tails:
        return gamma_tails(self.shape, jnp.log(x) - jnp.log(self.scale))

    def logpdf(self, x: Array) -> Array:
        return log_gamma_kernel(self.shape, jnp.log(x) - jnp.log(self.scale)) - jnp.log(x)

    def guess(self, data: Summary) -> dict[str, Any]:
        # The likelihood equation is log(shape) - digamma(shape) = log_ratio. Its left side is about
        # 1 / (2 shape) + 1 / (12 shape**2), which makes it a quadratic.
        log_ratio = jnp.maximum(jnp.log(data.mean) - data.log_mean, 1e-15)
        shape = known_or(self.shape, (1 + jnp.sqrt(1 + 4 * log_ratio / 3)) / (4 * log_ratio))
        return {"shape": shape, "scale": data.mean / shape}
