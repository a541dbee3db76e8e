"""The adapter to jaxopt, which is imported only when it is needed."""

import warnings
from collections.abc import Callable

import jax.numpy as jnp

from jssr._numerics.derivatives import Scalars
from jssr._runtime.arrays import DeviceArray


def descend(
    objective: Callable[[Scalars], DeviceArray], start: DeviceArray, unit: DeviceArray
) -> DeviceArray:
    """The point that L-BFGS reaches from ``start``. The caller judges whether it is a minimum."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt announces its retirement
        import jaxopt

    def shifted(offset: DeviceArray) -> DeviceArray:
        value = objective(list(start + unit * offset))
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # Backtracking, unlike jaxopt's default line search, makes no calls back to the host.
    solver = jaxopt.LBFGS(
        shifted,
        maxiter=300,
        tol=1e-7,
        linesearch="backtracking",
        maxls=30,
        implicit_diff=False,
        jit=True,
        unroll=False,
    )
    offset = solver.run(jnp.zeros_like(start)).params
    return jnp.where(
        shifted(offset) <= shifted(jnp.zeros_like(start)), start + unit * offset, start
    )
