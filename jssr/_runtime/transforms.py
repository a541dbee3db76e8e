"""Give work that is written for a whole batch its own rules for ``vmap`` and for derivatives.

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
    def mapped(size: int, is_mapped: Any, shared: Any, rows: Any) -> Any:
        def joined(leaf: Array, own: bool) -> DeviceArray:
            leaf = leaf if own else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(size * leaf.shape[1], *leaf.shape[2:])

        if any(jax.tree.leaves(is_mapped[0])):
            axes = jax.tree.map(lambda own: 0 if own else None, is_mapped)
            found = jax.vmap(function, tuple(axes))(shared, rows)
        else:
            flat = batch(shared, jax.tree.map(joined, rows, is_mapped[1]))
            found = jax.tree.map(lambda a: a.reshape(size, len(a) // size, *a.shape[1:]), flat)
        return found, jax.tree.map(lambda _: True, found)

    return batch(shared, rows)


def with_derivatives_of(function: Callable[..., T], value: T, *arguments: Any) -> T:
    """``value``, which was found another way, as if it were ``function(*arguments)``."""

    @jax.custom_jvp
    def known(value: Any, arguments: Any) -> Any:
        return value

    @known.defjvp
    @default_settings()
    def _(primals: Any, tangents: Any) -> Any:
        return known(*primals), jax.jvp(function, primals[1], tangents[1])[1]

    return known(value, arguments)


def as_root(
    equations: Callable[[Array, Any], DeviceArray],
    solve: Callable[[Array, Any, DeviceArray], DeviceArray],
    root: Array,
    inputs: Any,
) -> DeviceArray:
    """``root``, found another way, with the derivatives that keep ``equations(root, inputs)`` zero.

    ``solve(root, inputs, vector)`` applies the inverse of their Jacobian in the root.
    """

    @jax.custom_jvp
    def found(root: DeviceArray, inputs: Any) -> DeviceArray:
        return root

    @found.defjvp
    @default_settings()
    def _(primals: Any, tangents: Any) -> Any:
        here, inputs = found(*primals), primals[1]
        change = jax.jvp(lambda own: equations(here, own), (inputs,), (tangents[1],))[1]
        return here, -solve(here, inputs, change)

    return found(root, inputs)
