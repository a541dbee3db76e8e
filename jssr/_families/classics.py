"""Classic lifetime families, each written as a user would write it.

A class states one formula, and its other functions are derived from that.
"""

import math

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive, real
from jssr._families.lindley import PowerLindley
from jssr._numerics.special.elementary import log1mexp, softplus
from jssr._runtime.arrays import Array


class Lindley(Distribution):
    """``S(x) = (1 + lam x / (1 + lam)) exp(-lam x)`` for ``x >= 0``.

    Args:
        lam: The rate, which also sets the shape. Greater than 0.
    """

    lam: Parameter = positive()

    def logsf(self, x: Array) -> Array:
        return PowerLindley._unchecked(1.0, self.lam)._logsf(x)

    def logpdf(self, x: Array) -> Array:
        return 2 * jnp.log(self.lam) - jnp.log1p(self.lam) + jnp.log1p(x) - self.lam * x


class GeneralizedExponential(Distribution):
    """``F(x) = (1 - exp(-lam x))**alpha`` for ``x > 0``.

    Args:
        alpha: The shape: the hazard rises if it is above 1, and falls if below. Greater than 0.
        lam: The rate. Greater than 0.
    """

    alpha: Parameter = positive()
    lam: Parameter = positive()

    def logcdf(self, x: Array) -> Array:
        return self.alpha * log1mexp(-self.lam * x)


class BurrXII(Distribution):
    """``S(x) = (1 + (x / scale)**c)**-k`` for ``x > 0``; many papers fix ``scale=1``.

    Args:
        c: The shape of the lower tail, where ``F`` goes as ``x**c``. Greater than 0.
        k: The second shape: ``S`` falls as ``x**(-c k)``. Greater than 0.
        scale: In the units of ``x``. Greater than 0.
    """

    c: Parameter = positive()
    k: Parameter = positive()
    scale: Parameter = positive()

    def cumulative_hazard(self, x: Array) -> Array:
        return self.k * softplus(self.c * (jnp.log(x) - jnp.log(self.scale)))


class Lomax(Distribution):
    """``S(x) = (1 + x / scale)**-shape`` for ``x >= 0``.

    Args:
        shape: The index of the tail; the mean is finite if it is above 1. Greater than 0.
        scale: In the units of ``x``. Greater than 0.
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def cumulative_hazard(self, x: Array) -> Array:
        return self.shape * jnp.log1p(x / self.scale)


class Rayleigh(Distribution):
    """``S(x) = exp(-x**2 / (2 scale**2))`` for ``x > 0``.

    Args:
        scale: The mode. Greater than 0.
    """

    scale: Parameter = positive()

    def cumulative_hazard(self, x: Array) -> Array:
        return (x / self.scale) ** 2 / 2


class InverseWeibull(Distribution):
    """The Frechet distribution: ``F(x) = exp(-(x / scale)**-shape)`` for ``x > 0``.

    Args:
        shape: The index of the upper tail; the mean is finite if it is above 1. Greater than 0.
        scale: The value at which ``F = 1 / e``. Greater than 0.
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def logcdf(self, x: Array) -> Array:
        return -jnp.exp(self.shape * (jnp.log(self.scale) - jnp.log(x)))


class Gompertz(Distribution):
    """``S(x) = exp(-shape (exp(x / scale) - 1))`` for ``x >= 0``.

    Args:
        shape: The hazard at 0, times ``scale``. Greater than 0.
        scale: The distance over which the hazard grows by the factor ``e``. Greater than 0.
    """

    shape: Parameter = positive()
    scale: Parameter = positive()

    def cumulative_hazard(self, x: Array) -> Array:
        return self.shape * jnp.expm1(x / self.scale)


class Kumaraswamy(Distribution):
    """``S(x) = (1 - x**a)**b`` for ``0 < x < 1``.

    Args:
        a: The shape at 0, where the density is unbounded if ``a < 1``. Greater than 0.
        b: The shape at 1, likewise. Greater than 0.
    """

    a: Parameter = positive()
    b: Parameter = positive()
    support = (0.0, 1.0)

    def logsf(self, x: Array) -> Array:
        return self.b * log1mexp(self.a * jnp.log(x))


class SmallestExtremeValue(Distribution):
    """``S(x) = exp(-exp((x - loc) / scale))``: the log of a Weibull, and Gumbel's mirror image.

    Args:
        loc: The mode. Any finite number.
        scale: In the units of ``x``. Greater than 0.
    """

    loc: Parameter = real()
    scale: Parameter = positive()
    support = (-math.inf, math.inf)

    def cumulative_hazard(self, x: Array) -> Array:
        return jnp.exp((x - self.loc) / self.scale)
