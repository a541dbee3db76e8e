"""The beta family."""

from typing import Any

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive
from jssr._families.summary import Summary
from jssr._numerics.special.beta import beta_tails, log_beta_kernel
from jssr._numerics.special.elementary import Tails, scaled_log
from jssr._runtime.arrays import Array


class Beta(Distribution):
    """``f(x) = x**(a - 1) (1 - x)**(b - 1) / B(a, b)`` for ``0 < x < 1``.

    Args:
        a: The shape at 0, where the density is unbounded if ``a < 1``. Greater than 0.
        b: The shape at 1, likewise. Greater than 0.
    """

    a: Parameter = positive()
    b: Parameter = positive()
    support = (0.0, 1.0)

    def _tails(self, x: Array) -> Tails:
        return beta_tails(self.a, self.b, x)

    def logpdf(self, x: Array) -> Array:
        inner = jnp.where(x == 1, 0.5, x)
        log_x, log_complement = scaled_log(inner), jnp.log1p(-inner)
        value = log_beta_kernel(self.a, self.b, log_x - log_complement) - log_x - log_complement
        limit = jnp.where(self.b == 1, jnp.log(self.a), jnp.where(self.b < 1, jnp.inf, -jnp.inf))
        return jnp.where(x == 1, limit, value)

    def guess(self, data: Summary) -> dict[str, Any]:
        # Solve the likelihood equations with log(a - 1/2) in place of digamma(a). They involve the
        # data through the geometric means of x and of 1 - x.
        geometric_mean = jnp.exp(data.log_mean)
        complement_mean = jnp.exp(data.average(jnp.log1p(-data.values)))
        size = 0.5 / jnp.maximum(1 - geometric_mean - complement_mean, 1e-15)
        if self.a is not None:
            return {"a": self.a, "b": self.a * (1 - data.mean) / data.mean}
        if self.b is not None:
            return {"a": self.b * data.mean / (1 - data.mean), "b": self.b}
        return {"a": 0.5 + geometric_mean * size, "b": 0.5 + complement_mean * size}
