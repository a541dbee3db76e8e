"""The inverse Box-Cox transform of a known distribution, accurate as its power tends to zero.

It stands for those of SciPy's distributions whose usual formula loses precision near a limit.
"""

import math

import jax.numpy as jnp

from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive, real
from jssr._families.wrappers import Wrapper
from jssr._numerics.special.elementary import Tails, log_exprel, softplus, tails_of_logit
from jssr._runtime.arrays import Array, select

#: Below this ``|a|``, three terms of the series of ``log(1 + a) / a`` are exact to rounding.
_SERIES_LIMIT = 1e-6


class BoxCox(Wrapper):
    """The distribution of ``(exp(xi Z) - 1) / xi``, which is ``Z`` itself at ``xi = 0``.

    For a Gumbel ``Z`` it is the generalised extreme value distribution, and for an exponential the
    generalised Pareto. It ends at ``-1 / xi``, but ``support`` is that of ``Z``. The integral for R
    measures values from a finite end, and would lose precision if that were very far away.
    """

    xi: Parameter = real()
    _fields = ("dist", "xi")

    def __init__(self, dist: Distribution, xi: Parameter) -> None:
        self._wrap(dist, xi=xi)

    @property
    def support(self) -> tuple[Array, Array]:
        return self.dist.support

    def _transformed(self, x: Array) -> tuple[Array, Array]:
        """Whether ``1 + xi x > 0``, and if so ``z = log(1 + xi x) / xi``."""
        inside = self.xi * x > -1
        x = jnp.where(inside, x, 1.0)
        a = jnp.where(inside, self.xi * x, 0.0)
        small = jnp.abs(a) < _SERIES_LIMIT
        direct = jnp.log1p(a) / jnp.where(small, 1.0, self.xi)
        a = jnp.where(small, a, 0.0)
        return inside, jnp.where(small, x * (1 - a / 2 + a**2 / 3), direct)

    def _tails(self, x: Array) -> Tails:
        inside, z = self._transformed(x)
        beyond = Tails(jnp.where(x < 0, -jnp.inf, 0.0), jnp.where(x < 0, 0.0, -jnp.inf))
        return select(inside, self.dist._tails(z), beyond)

    def logpdf(self, x: Array) -> Array:
        inside, z = self._transformed(x)
        return jnp.where(inside, self.dist._logpdf(z) - self.xi * z, -jnp.inf)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        z = self.dist.inverse(logcdf, logsf)
        return z * jnp.exp(log_exprel(self.xi * z))


class BoundedBoxCox(BoxCox):
    """A ``BoxCox`` that states its upper end, for a negative ``xi`` that is not near zero."""

    @property
    def support(self) -> tuple[Array, Array]:
        return -math.inf, -1 / self.xi


class Logistic(Distribution):
    """A known logistic distribution, which is that of the log of a log-logistic variable."""

    loc: Parameter = real()
    scale: Parameter = positive()
    support = (-math.inf, math.inf)

    def _tails(self, x: Array) -> Tails:
        return tails_of_logit((x - self.loc) / self.scale)

    def logpdf(self, x: Array) -> Array:
        z = (x - self.loc) / self.scale
        return z - 2 * softplus(z) - jnp.log(self.scale)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.loc + self.scale * (logcdf - logsf)
