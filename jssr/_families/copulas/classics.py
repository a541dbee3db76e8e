"""The built-in copulas, each arranged so that no corner of the square cancels or overflows."""

import math

import jax.numpy as jnp
import numpy as np

from jssr._families.constraints import Closed, Constraint, Parameter, between, positive, real
from jssr._families.copulas.base import Copula
from jssr._families.derived import TINY
from jssr._numerics.special.elementary import (
    Tails,
    log1mexp_of_log,
    log_cumulative_hazard_of,
    log_exprel,
    logaddexp,
    scaled_log,
    softplus,
    tails_of_log_cumulative_hazard,
    tails_of_logit,
)
from jssr._numerics.special.normal import normal_score, normal_tails
from jssr._runtime.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _log_depth(p: Tails) -> Array:
    """``log(-log p)``."""
    return log_cumulative_hazard_of(p.refined().swapped())


def _of_log_depth(log_depth: Array) -> Tails:
    return tails_of_log_cumulative_hazard(log_depth).swapped()


def _log_softplus(a: Array) -> Array:
    tiny = a < -37.0
    return jnp.where(tiny, a, scaled_log(softplus(jnp.where(tiny, 0.0, a))))


class ClaytonCopula(Copula):
    """``C = (u**-theta + v**-theta - 1)**(-1 / theta)``: low values go together most.

    Kendall's tau is ``theta / (theta + 2)``.

    Args:
        theta: Greater than 0, its limit of independence.

    Examples:
        >>> print(jssr.ClaytonCopula(2.0).kendall_tau())
        0.5
    """

    theta: Parameter = positive()
    _independent_at_limit = True

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        first = u.below < v.below
        least, most = jnp.where(first, u.below, v.below), jnp.where(first, v.below, u.below)
        rest = -jnp.exp(self.theta * (least - most)) * jnp.expm1(self.theta * most)
        return least - jnp.log1p(rest) / self.theta

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        theta, log_cdf = self.theta, self._log_cdf(u, v)
        return jnp.log1p(theta) + (1 + 2 * theta) * log_cdf - (1 + theta) * (u.below + v.below)

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """``(1 + t)**(-1 - 1 / theta)``, with ``t = (v / u)**theta (1 - u**theta)``."""
        theta = self.theta
        log_t = theta * (v.below - u.below) + log1mexp_of_log(jnp.log(theta) + _log_depth(u))
        return _of_log_depth(jnp.log1p(1 / theta) + _log_softplus(log_t))

    def _inverse(self, w: Tails, v: Tails) -> Tails:
        theta = self.theta
        log_t = jnp.log(jnp.expm1(-w.below * theta / (1 + theta)))
        return _of_log_depth(_log_softplus(log_t - theta * v.below) - jnp.log(theta))

    def _tau(self) -> Array:
        return self.theta / (self.theta + 2)


class GumbelCopula(Copula):
    """``C = exp(-((-log u)**theta + (-log v)**theta)**(1 / theta))``: high values go together most.

    Kendall's tau is ``1 - 1 / theta``.

    Args:
        theta: At least 1, which is independence.
    """

    theta: Parameter = Constraint(1.0, math.inf, includes_lower=True)
    _independent_at_limit = True

    def _log_norm(self, a: Array, b: Array) -> Array:
        """``log(-log C)``, from ``log(-log u)`` and ``log(-log v)``."""
        return logaddexp(self.theta * a, self.theta * b) / self.theta

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        return -jnp.exp(self._log_norm(_log_depth(u), _log_depth(v)))

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        excess, a, b = self.theta - 1, _log_depth(u), _log_depth(v)
        log_norm = self._log_norm(a, b)
        norm = jnp.exp(log_norm)
        powers = excess * (a + b - 2 * log_norm) - log_norm
        return powers + scaled_log(norm + excess) - norm - u.below - v.below

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """Minus its log is ``-log v (exp(g) - 1) + (theta - 1) g``, for ``C = v**exp(g)``."""
        theta, b = self.theta, _log_depth(v)
        log_g = _log_softplus(theta * (_log_depth(u) - b)) - jnp.log(theta)
        factor = jnp.exp(b + log_exprel(jnp.exp(log_g))) + (theta - 1)
        return _of_log_depth(log_g + scaled_log(factor + TINY))

    def _tau(self) -> Array:
        return 1 - 1 / self.theta


class _Radial(Copula):
    """A copula that looks the same from the opposite corner."""

    def _log_survival(self, u: Tails, v: Tails) -> Array:
        return self._log_cdf(u.swapped(), v.swapped())


class FrankCopula(_Radial):
    """``C = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta``.

    It reaches any correlation of either sign, and its tails are nearly independent.

    Args:
        theta: Any finite number; 0 is independence.
    """

    theta: Parameter = real()

    def _halves(self, u: Tails, v: Tails) -> tuple[Array, Array]:
        """The logs of the two terms of the density's denominator, each over ``theta``."""
        low, high, other = (-self.theta * jnp.exp(log) for log in (*u, v.below))
        return u.below + other + log_exprel(low), u.above + low + log_exprel(high)

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        whole = log_exprel(-self.theta)
        each = sum(p.below + log_exprel(-self.theta * jnp.exp(p.below)) for p in (u, v))
        return each - whole - log_exprel(logaddexp(*self._halves(u, v)) - whole)

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        exponent = -self.theta * (jnp.exp(u.below) + jnp.exp(v.below))
        return log_exprel(-self.theta) + exponent - 2 * logaddexp(*self._halves(u, v))

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        below, above = self._halves(u, v)
        return tails_of_logit(below - above)


class FGMCopula(_Radial):
    """Farlie, Gumbel and Morgenstern's ``C = u v (1 + theta (1 - u) (1 - v))``.

    Kendall's tau is ``2 theta / 9``, so it suits only weak dependence.

    Args:
        theta: From -1 to 1; 0 is independence.
    """

    theta: Parameter = Closed(-1.0, 1.0)

    def _edges(self, v: Tails) -> tuple[Array, Array]:
        """The density at ``u = 0`` and at ``u = 1``. It is linear in between."""
        low, high, more, less = jnp.exp(v.below), jnp.exp(v.above), 1 + self.theta, 1 - self.theta
        return high * more + low * less, high * less + low * more

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        return u.below + v.below + jnp.log1p(self.theta * jnp.exp(u.above + v.above))

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        first, last = self._edges(v)
        return scaled_log(jnp.exp(u.above) * first + jnp.exp(u.below) * last)

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        (first, last), low, high = self._edges(v), jnp.exp(u.below), jnp.exp(u.above)
        return Tails(
            u.below + scaled_log(low + high * first + TINY),
            u.above + scaled_log(high + low * last + TINY),
        )

    def _tau(self) -> Array:
        return 2 * self.theta / 9


class GaussianCopula(_Radial):
    """The copula of the bivariate normal distribution.

    Kendall's tau is ``2 arcsin(rho) / pi``.

    Args:
        rho: The correlation of the normal scores, between -1 and 1; 0 is independence.
    """

    rho: Parameter = between(-1, 1)

    @property
    def _variance(self) -> Array:
        """Of one score, given the other."""
        return (1 - self.rho) * (1 + self.rho)

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        """``u v``, and the bivariate density integrated over ``atanh`` of the correlation."""
        x, y, end, product = (
            a[..., None]
            for a in jnp.broadcast_arrays(
                normal_score(u), normal_score(v), jnp.arctanh(self.rho), u.below + v.below
            )
        )
        nodes, weights = (a.reshape(*[1] * (x.ndim - 1), -1) for a in (_NODES, _WEIGHTS))
        t = end * (nodes + 1) / 2
        exponents = -((x * jnp.cosh(t) - y * jnp.sinh(t)) ** 2 + y**2) / 2 - product
        ratio = jnp.sum(end * weights * jnp.exp(exponents) / jnp.cosh(t), -1) / (4 * math.pi)
        return product[..., 0] + jnp.log1p(jnp.maximum(ratio, -1.0))

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        x, y, variance = normal_score(u), normal_score(v), self._variance
        return (x**2 - (x - self.rho * y) ** 2 / variance - jnp.log(variance)) / 2

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        gap = normal_score(u) - self.rho * normal_score(v)
        return normal_tails(gap / jnp.sqrt(self._variance))

    def _inverse(self, w: Tails, v: Tails) -> Tails:
        return normal_tails(self.rho * normal_score(v) + jnp.sqrt(self._variance) * normal_score(w))

    def _tau(self) -> Array:
        return 2 * jnp.arcsin(self.rho) / math.pi


COPULAS = {
    copula.__name__: copula
    for copula in (ClaytonCopula, FGMCopula, FrankCopula, GaussianCopula, GumbelCopula)
}
