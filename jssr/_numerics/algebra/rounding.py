"""A running bound on a function's rounding error."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.programs import evaluate

UNIT = 2.0**-53
#: A quotient is unknown if its divisor overflows and its numerator is above this, as happens in
#: ``z / sqrt(2 + z**2)``.
_HUGE = 1e100
_EXACT = {"neg", "select_n", "max", "min", "abs", "convert_element_type", "stop_gradient"}


def _divide(a: Array, b: Array) -> DeviceArray:
    if not jnp.issubdtype(jnp.result_type(b), jnp.floating):
        return jax.lax.div(a, b)
    return a / jax.lax.stop_gradient(b) * _relative_power(b, -1)


def _power(a: Array, y: int) -> DeviceArray:
    return a**y if y >= 0 else jax.lax.stop_gradient(a) ** y * _relative_power(a, y)


def _relative_power(a: Array, y: int) -> DeviceArray:
    """One, with the relative change of ``a**y`` as its derivative."""
    size = jax.lax.stop_gradient(a)
    usable = jnp.isfinite(size) & (size != 0)
    return 1 + y * jnp.where(usable, a - size, 0.0) / jnp.where(usable, size, 1.0)


def rounding_error(function: Callable[..., Array], arguments: Sequence[Array]) -> DeviceArray:
    """The error of a scalar function's value, to first order in that of each of its operations."""
    closed = jax.make_jaxpr(function)(*arguments)
    rounded = {
        variable: n
        for n, equation in enumerate(closed.jaxpr.eqns)
        for variable in equation.outvars
        if variable.aval.dtype == np.float64 and equation.primitive.name not in _EXACT
    }

    def perturbed(errors: dict[int, Array]) -> tuple[DeviceArray, Array]:
        overflows = [jnp.array(False)]

        def touch(_: Any, variable: Any, value: Array) -> DeviceArray:
            return value * (1 + errors[rounded[variable]]) if variable in rounded else value

        def divide(a: Array, b: Array) -> DeviceArray:
            overflows.append(jnp.any(jnp.isinf(b) & (jnp.abs(a) > _HUGE) & jnp.isfinite(a)))
            return _divide(a, b)

        # JAX's derivatives of these square the divisor, which overflows before the quotient does.
        instead: dict[str, Callable[..., Any]] = {"div": divide, "integer_pow": _power}
        value = evaluate(closed.jaxpr, closed.consts, arguments, touch, instead)[0]
        return value, jnp.array(overflows).any()

    sensitivities, is_lost = jax.grad(perturbed, has_aux=True)(dict.fromkeys(rounded.values(), 0.0))
    # An operation that has overflowed or underflowed has no derivative, and adds no rounding error.
    sizes = (jnp.abs(sensitivity) for sensitivity in sensitivities.values())
    total = sum((jnp.where(jnp.isnan(size), 0.0, size) for size in sizes), jnp.zeros(()))
    return jnp.where(is_lost, jnp.inf, UNIT * total)
