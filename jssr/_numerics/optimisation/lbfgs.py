"""Minimisation by jaxopt's L-BFGS, a quasi-Newton method that needs only gradients.

This is the one adapter to jaxopt, which is imported only when it is needed.

Source: Liu and Nocedal (1989), On the limited memory BFGS method for large scale optimization.
"""

import warnings
from collections.abc import Callable

import jax.numpy as jnp

from jssr._numerics.derivatives import Scalars
from jssr._runtime.arrays import DeviceArray

#: The most iterations, and the most trials in one line search. They bound a failing search's cost.
_MAX_ITERATIONS, _MAX_BACKTRACKS = 300, 30
#: The tolerance on the gradient. Newton's method supplies the last digits afterwards.
_TOLERANCE = 1e-7


def descend(
    objective: Callable[[Scalars], DeviceArray], start: DeviceArray, unit: DeviceArray
) -> DeviceArray:
    """The point that L-BFGS reaches from ``start``, or ``start`` if that point is no lower.

    Each coordinate is measured in its ``unit``. The caller judges whether the point is a minimum.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt announces its retirement
        import jaxopt

    def at_offset(offset: DeviceArray) -> DeviceArray:
        value = objective(list(start + unit * offset))
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # Backtracking, unlike jaxopt's default line search, makes no calls back to the host.
    solver = jaxopt.LBFGS(
        at_offset,
        maxiter=_MAX_ITERATIONS,
        tol=_TOLERANCE,
        linesearch="backtracking",
        maxls=_MAX_BACKTRACKS,
        implicit_diff=False,
        jit=True,
        unroll=False,
    )
    offset = solver.run(jnp.zeros_like(start)).params
    return jnp.where(
        at_offset(offset) <= at_offset(jnp.zeros_like(start)), start + unit * offset, start
    )
