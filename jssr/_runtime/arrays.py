"""Small helpers for code that handles NumPy arrays, JAX arrays and tracers alike."""

from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

# An array's annotation says where it lives. Host code, between kernels, says ``np.ndarray``.

#: In kernel code: a tracer, or the JAX array that the same code gives outside a trace.
DeviceArray: TypeAlias = jax.Array
#: In code that runs both on the host and in kernels: a float, a NumPy array, a JAX array or a
#: tracer; in a pytree, ``None`` if it is absent. The type checker does not check it.
Array: TypeAlias = Any
T = TypeVar("T")


def is_traced(tree: object) -> bool:
    """Whether any leaf is a tracer, so that its value cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(tree: object) -> Any:
    """``jax.numpy`` under a trace, else ``numpy``, which needs no compilation."""
    return np if type(tree) is np.ndarray or not is_traced(tree) else jnp


def select(condition: Array, if_true: T, if_false: T) -> T:
    """``where`` over two pytrees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def select_rows(marked: Array, if_true: T, if_false: T) -> T:
    """``where`` along the leading axis of every leaf."""

    def choose(a: Array, b: Array) -> Array:
        return namespace((marked, a, b)).where(marked.reshape(-1, *[1] * (a.ndim - 1)), a, b)

    return jax.tree.map(choose, if_true, if_false)


def differentiate_only(active: Array, tree: T) -> T:
    """Broadcast ``tree`` against ``active``, and stop its derivatives where ``active`` is false.

    With a ``where`` on the output as well, an overflow at an inactive element can reach no
    derivative of any order, and no safe substitute for the input is needed.
    """
    return select(active, tree, jax.lax.stop_gradient(tree))


def materialised(tree: T) -> T:
    """The same values, behind a barrier that makes XLA compute and store them once.

    Otherwise it may fuse their computation into every loop that uses them, and so repeat it.
    """
    return jax.lax.optimization_barrier(tree)


def rows_repeat(array: Array) -> bool:
    """Whether an array is one row, broadcast."""
    return isinstance(array, np.ndarray) and len(array) > 1 and array.strides[0] == 0


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every leaf."""
    if isinstance(index, jax.core.Tracer):
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], tree)
    return jax.tree.map(lambda leaf: leaf[index], tree)


def put(tree: T, index: Any, values: T) -> None:
    """Assign, in place, along the leading axis of every NumPy leaf."""
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[index] = value


def concatenate(trees: list[T]) -> T:
    """Join pytrees along the leading axis."""
    return jax.tree.map(lambda *leaves: namespace(leaves[0]).concatenate(leaves), *trees)


def scatter(tree: T, index: np.ndarray, size: int) -> T:
    """Spread the rows of ``tree`` to ``index`` among ``size`` rows; the rest are NaN, or 0."""

    def scatter_leaf(leaf: Array) -> Array:
        if len(index) == size:
            return leaf
        fill = np.nan if leaf.dtype.kind == "f" else 0
        full = np.full((size, *leaf.shape[1:]), fill, leaf.dtype)
        full[index] = leaf
        return full

    return jax.tree.map(scatter_leaf, tree)
