"""Derivatives of a function of a few scalars.

The function takes a sequence of scalars rather than a vector, so that autodiff skips every term
that does not depend on the coordinate at hand.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jssr._runtime.arrays import Array, DeviceArray

Scalars = Sequence[DeviceArray]
#: Given a point, the function as it is to be differentiated there. The outer call is not
#: differentiated, so it can do such things as place quadrature nodes.
Anchored = Callable[[Scalars], Callable[[Scalars], DeviceArray]]


def along(function: Callable[[Scalars], Array], point: Scalars, axis: int) -> tuple[Array, Array]:
    """The function's value and its partial derivative in one coordinate."""

    def section(value: DeviceArray) -> Array:
        return function([*point[:axis], value, *point[axis + 1 :]])

    return jax.jvp(section, (point[axis],), (jnp.ones_like(point[axis]),))


def jacobian(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> DeviceArray:
    """The partial derivatives, along a new leading axis."""
    point = list(point)
    return jnp.stack([along(function, point, axis)[1] for axis in range(len(point))])


def second_order_entries(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> tuple[DeviceArray, Scalars, Sequence[Scalars]]:
    """Value, gradient and Hessian, as lists of scalars."""
    point = list(point)
    size = len(point)
    first_order = jax.jit(jax.value_and_grad(function), inline=True)  # traced once for all columns
    columns = [along(first_order, point, axis) for axis in range(size)]
    value, gradient = columns[0][0]
    hessian = [[columns[max(i, j)][1][1][min(i, j)] for j in range(size)] for i in range(size)]
    return value, gradient, hessian


def second_order(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> tuple[DeviceArray, ...]:
    """Value, gradient and Hessian."""
    value, gradient, hessian = second_order_entries(function, point)
    return value, jnp.stack(gradient), jnp.array(hessian)


def third_order(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> DeviceArray:
    """The tensor of third derivatives."""
    hessian = jax.jit(lambda point: second_order(function, point)[2], inline=True)
    return jacobian(hessian, point)
