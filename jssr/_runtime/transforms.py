"""Custom rules for ``vmap`` and for derivatives, for code that is written for a whole batch.

JAX may call a rule after the public function has returned, so each restores the default settings.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.settings import default_settings

T = TypeVar("T")


def as_one_batch(function: Callable[[Any, Any], T], shared: Any, rows: Any) -> T:
    """``function(shared, rows)``, to which ``vmap`` adds rows instead of vectorising its loops.

    Vectorised, a loop would run for every row until the slowest is done.
    """

    @jax.custom_batching.custom_vmap
    def batch(shared: Any, rows: Any) -> Any:
        return function(shared, rows)

    @batch.def_vmap
    @default_settings()
    def vmap_rule(size: int, is_mapped: Any, shared: Any, rows: Any) -> Any:
        def merge_axes(leaf: Array, has_axis: bool) -> DeviceArray:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(size * leaf.shape[1], *leaf.shape[2:])

        if any(jax.tree.leaves(is_mapped[0])):
            axes = jax.tree.map(lambda has_axis: 0 if has_axis else None, is_mapped)
            results = jax.vmap(function, tuple(axes))(shared, rows)
        else:
            flat = batch(shared, jax.tree.map(merge_axes, rows, is_mapped[1]))
            results = jax.tree.map(lambda a: a.reshape(size, len(a) // size, *a.shape[1:]), flat)
        return results, jax.tree.map(lambda _: True, results)

    return batch(shared, rows)


def with_derivatives_of(function: Callable[..., T], value: T, *arguments: Any) -> T:
    """``value``, computed elsewhere, with the derivatives of ``function(*arguments)``."""

    @jax.custom_jvp
    def identity(value: Any, arguments: Any) -> Any:
        return value

    @identity.defjvp
    @default_settings()
    def _(primals: Any, tangents: Any) -> Any:
        return identity(*primals), jax.jvp(function, primals[1], tangents[1])[1]

    return identity(value, arguments)


def as_root(
    equations: Callable[[Array, Any], DeviceArray],
    solve: Callable[[Array, Any, DeviceArray], DeviceArray],
    root: Array,
    inputs: Any,
) -> DeviceArray:
    """``root``, computed elsewhere, with its derivatives by the implicit function theorem.

    If ``F = equations(root, inputs)`` stays zero, ``d root = -inverse(dF / d root) dF``, where
    ``dF`` is the change due to the inputs. ``solve(root, inputs, vector)`` applies that inverse.
    """

    @jax.custom_jvp
    def identity(root: DeviceArray, inputs: Any) -> DeviceArray:
        return root

    @identity.defjvp
    @default_settings()
    def _(primals: Any, tangents: Any) -> Any:
        solution, inputs = identity(*primals), primals[1]
        d_equations = jax.jvp(
            lambda varied: equations(solution, varied), (inputs,), (tangents[1],)
        )[1]
        return solution, -solve(solution, inputs, d_equations)

    return identity(root, inputs)
