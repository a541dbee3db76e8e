"""The built-in copulas, as defined in Nelsen (2006), An Introduction to Copulas.

Each states its cdf ``C``, its density ``c`` and ``P(U <= u | V = v) = dC/dv``. The formulas are
rearranged in logs, so that they neither cancel nor overflow in any corner of the unit square.
``exprel(a)`` is ``(exp(a) - 1) / a``.
"""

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

#: The Gauss-Legendre rule for the Gaussian copula's cdf.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _loglog(p: Tails) -> Array:
    """``log(-log p)``."""
    return log_cumulative_hazard_of(p.refined().swapped())


def _tails_of_loglog(loglog: Array) -> Tails:
    """The inverse of ``_loglog``."""
    return tails_of_log_cumulative_hazard(loglog).swapped()


def _log_softplus(a: Array) -> Array:
    """``log(log(1 + exp(a)))``, which below ``a = -37`` equals ``a`` to rounding."""
    tiny = a < -37.0
    return jnp.where(tiny, a, scaled_log(softplus(jnp.where(tiny, 0.0, a))))


class ClaytonCopula(Copula):
    """``C = (u**-theta + v**-theta - 1)**(-1 / theta)``, with lower tail dependence.

    Kendall's tau is ``theta / (theta + 2)``.

    Args:
        theta: Greater than 0. It tends to independence as ``theta`` tends to 0.

    Examples:
        >>> print(jssr.ClaytonCopula(2.0).kendall_tau())
        0.5
    """

    theta: Parameter = positive()
    _independent_at_limit = True

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        """``C = m (1 + (m / M)**theta (1 - M**theta))**(-1 / theta)``.

        Here ``m`` is the smaller of ``u`` and ``v``, and ``M`` the larger.
        """
        is_u_less = u.below < v.below
        log_min = jnp.where(is_u_less, u.below, v.below)
        log_max = jnp.where(is_u_less, v.below, u.below)
        rest = -jnp.exp(self.theta * (log_min - log_max)) * jnp.expm1(self.theta * log_max)
        return log_min - jnp.log1p(rest) / self.theta

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        """``c = (1 + theta) C**(1 + 2 theta) / (u v)**(1 + theta)``."""
        theta, log_cdf = self.theta, self._log_cdf(u, v)
        return jnp.log1p(theta) + (1 + 2 * theta) * log_cdf - (1 + theta) * (u.below + v.below)

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """``(1 + t)**(-1 - 1 / theta)``, with ``t = (v / u)**theta (1 - u**theta)``."""
        theta = self.theta
        log_t = theta * (v.below - u.below) + log1mexp_of_log(jnp.log(theta) + _loglog(u))
        return _tails_of_loglog(jnp.log1p(1 / theta) + _log_softplus(log_t))

    def _inverse(self, w: Tails, v: Tails) -> Tails:
        """``u = (1 + t / v**theta)**(-1 / theta)``, with ``t = w**(-theta / (1 + theta)) - 1``."""
        theta = self.theta
        log_t = jnp.log(jnp.expm1(-w.below * theta / (1 + theta)))
        return _tails_of_loglog(_log_softplus(log_t - theta * v.below) - jnp.log(theta))

    def _tau(self) -> Array:
        return self.theta / (self.theta + 2)


class GumbelCopula(Copula):
    """``C = exp(-((-log u)**theta + (-log v)**theta)**(1 / theta))``.

    It has upper tail dependence. Kendall's tau is ``1 - 1 / theta``.

    Args:
        theta: At least 1, which is independence.
    """

    theta: Parameter = Constraint(1.0, math.inf, includes_lower=True)
    _independent_at_limit = True

    def _log_norm(self, a: Array, b: Array) -> Array:
        """``log(-log C)``, from ``log(-log u)`` and ``log(-log v)``."""
        return logaddexp(self.theta * a, self.theta * b) / self.theta

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        return -jnp.exp(self._log_norm(_loglog(u), _loglog(v)))

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        """``c = C (log(u) log(v) / A**2)**(theta - 1) (A + theta - 1) / (A u v)``.

        Here ``A = -log C``.
        """
        excess, a, b = self.theta - 1, _loglog(u), _loglog(v)
        log_norm = self._log_norm(a, b)
        norm = jnp.exp(log_norm)
        powers = excess * (a + b - 2 * log_norm) - log_norm
        return powers + scaled_log(norm + excess) - norm - u.below - v.below

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """``dC/dv = exp(log(v) expm1(g) - (theta - 1) g)``, where ``g = log(log C / log v)``."""
        theta, b = self.theta, _loglog(v)
        log_g = _log_softplus(theta * (_loglog(u) - b)) - jnp.log(theta)
        factor = jnp.exp(b + log_exprel(jnp.exp(log_g))) + (theta - 1)
        return _tails_of_loglog(log_g + scaled_log(factor + TINY))

    def _tau(self) -> Array:
        return 1 - 1 / self.theta


class _RadiallySymmetric(Copula):
    """A copula under which ``(1 - U, 1 - V)`` has the same distribution as ``(U, V)``."""

    def _log_survival(self, u: Tails, v: Tails) -> Array:
        return self._log_cdf(u.swapped(), v.swapped())


class FrankCopula(_RadiallySymmetric):
    """``C = -log(1 + expm1(-theta u) expm1(-theta v) / expm1(-theta)) / theta``.

    It reaches any correlation of either sign, and its tails are nearly independent.

    Args:
        theta: Any finite number; 0 is independence.
    """

    theta: Parameter = real()

    def _log_terms(self, u: Tails, v: Tails) -> tuple[Array, Array]:
        """``log A`` and ``log B``, two terms that are positive for any ``theta``.

        ``A = u exp(-theta v) exprel(-theta u)`` and
        ``B = (1 - u) exp(-theta u) exprel(-theta (1 - u))``.
        """
        at_u, at_complement, at_v = (-self.theta * jnp.exp(log) for log in (*u, v.below))
        return u.below + at_v + log_exprel(at_u), u.above + at_u + log_exprel(at_complement)

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        """``C = u v exprel(-theta u) exprel(-theta v) / (E exprel(log((A + B) / E)))``.

        Here ``E = exprel(-theta)``.
        """
        log_e = log_exprel(-self.theta)
        log_numerator = sum(p.below + log_exprel(-self.theta * jnp.exp(p.below)) for p in (u, v))
        return log_numerator - log_e - log_exprel(logaddexp(*self._log_terms(u, v)) - log_e)

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        """``c = exprel(-theta) exp(-theta (u + v)) / (A + B)**2``."""
        exponent = -self.theta * (jnp.exp(u.below) + jnp.exp(v.below))
        return log_exprel(-self.theta) + exponent - 2 * logaddexp(*self._log_terms(u, v))

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """``dC/dv = A / (A + B)``."""
        log_a, log_b = self._log_terms(u, v)
        return tails_of_logit(log_a - log_b)


class FGMCopula(_RadiallySymmetric):
    """Farlie, Gumbel and Morgenstern's ``C = u v (1 + theta (1 - u) (1 - v))``.

    Kendall's tau is ``2 theta / 9``, so it suits only weak dependence.

    Args:
        theta: From -1 to 1; 0 is independence.
    """

    theta: Parameter = Closed(-1.0, 1.0)

    def _edge_densities(self, v: Tails) -> tuple[Array, Array]:
        """``c(0, v)`` and ``c(1, v)``, each as a sum of terms that are not negative."""
        cdf, sf, plus, minus = jnp.exp(v.below), jnp.exp(v.above), 1 + self.theta, 1 - self.theta
        return sf * plus + cdf * minus, sf * minus + cdf * plus

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        return u.below + v.below + jnp.log1p(self.theta * jnp.exp(u.above + v.above))

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        """``c = (1 - u) c(0, v) + u c(1, v)``."""
        at_zero, at_one = self._edge_densities(v)
        return scaled_log(jnp.exp(u.above) * at_zero + jnp.exp(u.below) * at_one)

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """``dC/dv = u (u + (1 - u) c(0, v))``, and its complement by symmetry."""
        (at_zero, at_one), cdf, sf = self._edge_densities(v), jnp.exp(u.below), jnp.exp(u.above)
        return Tails(
            u.below + scaled_log(cdf + sf * at_zero + TINY),
            u.above + scaled_log(sf + cdf * at_one + TINY),
        )

    def _tau(self) -> Array:
        return 2 * self.theta / 9


class GaussianCopula(_RadiallySymmetric):
    """The copula of the bivariate normal distribution.

    Kendall's tau is ``2 arcsin(rho) / pi``.

    Args:
        rho: The correlation of the normal scores, between -1 and 1; 0 is independence.
    """

    rho: Parameter = between(-1, 1)

    @property
    def _variance(self) -> Array:
        """The variance of one normal score given the other, ``1 - rho**2``."""
        return (1 - self.rho) * (1 + self.rho)

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        """``C = u v + int_0^rho phi2(x, y; r) dr``, integrated in ``t = atanh(r)``.

        ``phi2`` is the bivariate normal density, and ``x`` and ``y`` are the normal scores. See
        Plackett (1954), A reduction formula for normal multivariate integrals.
        """
        x, y, end, log_uv = (
            a[..., None]
            for a in jnp.broadcast_arrays(
                normal_score(u), normal_score(v), jnp.arctanh(self.rho), u.below + v.below
            )
        )
        nodes, weights = (a.reshape(*[1] * (x.ndim - 1), -1) for a in (_NODES, _WEIGHTS))
        t = end * (nodes + 1) / 2
        exponents = -((x * jnp.cosh(t) - y * jnp.sinh(t)) ** 2 + y**2) / 2 - log_uv
        ratio = jnp.sum(end * weights * jnp.exp(exponents) / jnp.cosh(t), -1) / (4 * math.pi)
        return log_uv[..., 0] + jnp.log1p(jnp.maximum(ratio, -1.0))

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        x, y, variance = normal_score(u), normal_score(v), self._variance
        return (x**2 - (x - self.rho * y) ** 2 / variance - jnp.log(variance)) / 2

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        residual = normal_score(u) - self.rho * normal_score(v)
        return normal_tails(residual / jnp.sqrt(self._variance))

    def _inverse(self, w: Tails, v: Tails) -> Tails:
        return normal_tails(self.rho * normal_score(v) + jnp.sqrt(self._variance) * normal_score(w))

    def _tau(self) -> Array:
        return 2 * jnp.arcsin(self.rho) / math.pi


COPULAS = {
    copula.__name__: copula
    for copula in (ClaytonCopula, FGMCopula, FrankCopula, GaussianCopula, GumbelCopula)
}
