"""Derivatives of a function of a few scalars, by automatic differentiation.

The function takes a sequence of scalars rather than a vector, so that autodiff skips every term
that does not depend on the coordinate at hand. Each column of a Hessian is a forward-mode
derivative of the reverse-mode gradient.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from jssr._runtime.arrays import Array, DeviceArray

Scalars = Sequence[DeviceArray]
#: Takes a point, and returns the function to differentiate at that point. The outer call is not
#: differentiated, so it can, for example, place quadrature nodes that then stay fixed.
LocalFunction = Callable[[Scalars], Callable[[Scalars], DeviceArray]]


def value_and_partial(
    function: Callable[[Scalars], Array], point: Scalars, axis: int
) -> tuple[Array, Array]:
    """The function's value and its partial derivative in one coordinate."""

    def of_one_coordinate(value: DeviceArray) -> Array:
        return function([*point[:axis], value, *point[axis + 1 :]])

    return jax.jvp(of_one_coordinate, (point[axis],), (jnp.ones_like(point[axis]),))


def jacobian(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> DeviceArray:
    """The partial derivatives, along a new leading axis."""
    point = list(point)
    return jnp.stack([value_and_partial(function, point, axis)[1] for axis in range(len(point))])


def second_order_entries(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> tuple[DeviceArray, Scalars, Sequence[Scalars]]:
    """Value, gradient and Hessian, as lists of scalars."""
    point = list(point)
    size = len(point)
    # With jit it is traced once for all columns.
    value_and_gradient = jax.jit(jax.value_and_grad(function), inline=True)
    columns = [value_and_partial(value_and_gradient, point, axis) for axis in range(size)]
    value, gradient = columns[0][0]
    # Both halves come from one triangle, so the result is exactly symmetric.
    hessian = [[columns[max(i, j)][1][1][min(i, j)] for j in range(size)] for i in range(size)]
    return value, gradient, hessian


def second_order(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> tuple[DeviceArray, ...]:
    """Value, gradient and Hessian, as arrays."""
    value, gradient, hessian = second_order_entries(function, point)
    return value, jnp.stack(gradient), jnp.array(hessian)


def third_order(
    function: Callable[[Scalars], DeviceArray], point: Scalars | DeviceArray
) -> DeviceArray:
    """The tensor of third derivatives."""
    hessian = jax.jit(lambda point: second_order(function, point)[2], inline=True)
    return jacobian(hessian, point)
