"""Special functions for a family's formula, with three derivatives in every argument.

JAX's own ``gammainc`` has no second derivative in its shape, and its ``betainc`` none at all. These
have the names and the arguments of ``scipy.special``, broadcast like them, give NaN for an argument
out of range, and are accurate in both tails. The logs hold where the probability underflows.
"""

import jax
import jax.numpy as jnp

from jssr._numerics.special import elementary as _elementary
from jssr._numerics.special.beta import beta_tails as _beta_tails
from jssr._numerics.special.gamma import checked_gamma_tails as _checked_gamma_tails
from jssr._numerics.special.normal import normal_tails as _normal_tails
from jssr._runtime.arrays import Array
from jssr._runtime.settings import require_x64 as _require_x64

__all__ = [
    "betainc",
    "betaincc",
    "gammainc",
    "gammaincc",
    "log1mexp",
    "log_betainc",
    "log_betaincc",
    "log_gammainc",
    "log_gammaincc",
    "log_ndtr",
    "ndtr",
]


def _floats(*values: Array) -> list[Array]:
    _require_x64()
    return [jnp.asarray(value, float) for value in values]


def _gamma_tails(a: Array, x: Array) -> _elementary.Tails:
    return _checked_gamma_tails(a, jnp.log(x))


def log_gammainc(a: Array, x: Array) -> Array:
    """The log of the lower tail of the standard gamma distribution.

    Args:
        a: The shape, greater than 0.
        x: At least 0.

    Returns:
        ``log(gammainc(a, x))``, even where that tail underflows.
    """
    return _gamma_tails(*_floats(a, x)).below


def log_gammaincc(a: Array, x: Array) -> Array:
    """The log of the upper tail of the standard gamma distribution.

    Args:
        a: The shape, greater than 0.
        x: At least 0.

    Returns:
        ``log(gammaincc(a, x))``, even where that tail underflows.
    """
    return _gamma_tails(*_floats(a, x)).above


def gammainc(a: Array, x: Array) -> Array:
    """The regularised lower incomplete gamma function.

    Args:
        a: The shape, greater than 0.
        x: At least 0.

    Returns:
        The integral of ``t**(a - 1) exp(-t) / Gamma(a)`` from 0 to ``x``.
    """
    return jnp.exp(log_gammainc(a, x))


def gammaincc(a: Array, x: Array) -> Array:
    """The regularised upper incomplete gamma function.

    Args:
        a: The shape, greater than 0.
        x: At least 0.

    Returns:
        ``1 - gammainc(a, x)``, without the cancellation.
    """
    return jnp.exp(log_gammaincc(a, x))


def log_betainc(a: Array, b: Array, x: Array) -> Array:
    """The log of the lower tail of the beta distribution.

    Args:
        a: The first shape, greater than 0.
        b: The second shape, greater than 0.
        x: From 0 to 1.

    Returns:
        ``log(betainc(a, b, x))``, even where that tail underflows.
    """
    return _beta_tails(*_floats(a, b, x)).below


def log_betaincc(a: Array, b: Array, x: Array) -> Array:
    """The log of the upper tail of the beta distribution.

    Args:
        a: The first shape, greater than 0.
        b: The second shape, greater than 0.
        x: From 0 to 1.

    Returns:
        ``log(betaincc(a, b, x))``, even where that tail underflows.
    """
    return _beta_tails(*_floats(a, b, x)).above


def betainc(a: Array, b: Array, x: Array) -> Array:
    """The regularised incomplete beta function.

    Args:
        a: The first shape, greater than 0.
        b: The second shape, greater than 0.
        x: From 0 to 1.

    Returns:
        The integral of ``t**(a - 1) (1 - t)**(b - 1) / B(a, b)`` from 0 to ``x``.
    """
    return jnp.exp(log_betainc(a, b, x))


def betaincc(a: Array, b: Array, x: Array) -> Array:
    """The complement of the regularised incomplete beta function.

    Args:
        a: The first shape, greater than 0.
        b: The second shape, greater than 0.
        x: From 0 to 1.

    Returns:
        ``1 - betainc(a, b, x)``, without the cancellation.
    """
    return jnp.exp(log_betaincc(a, b, x))


_normal = jax.jit(_normal_tails)


def log_ndtr(x: Array) -> Array:
    """The log of the standard normal distribution function.

    Args:
        x: Any numbers.

    Returns:
        ``log Phi(x)``, even where ``Phi`` underflows.
    """
    return _normal(*_floats(x)).below


def ndtr(x: Array) -> Array:
    """The standard normal distribution function; ``ndtr(-x)`` is the upper tail.

    Args:
        x: Any numbers.

    Returns:
        ``Phi(x)``.
    """
    return jnp.exp(log_ndtr(x))


def log1mexp(x: Array) -> Array:
    """The log of one tail from the log of the other.

    Args:
        x: At most 0.

    Returns:
        ``log(1 - exp(x))``, without the cancellation.
    """
    return _elementary.log1mexp(*_floats(x))
