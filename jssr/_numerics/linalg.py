"""Linear algebra for many small symmetric matrices, by elimination on all of them at once.

``eliminate`` is Gauss-Jordan elimination with diagonal pivoting, in which the caller may enlarge
each pivot. It then solves ``(A + E) x = b`` for a diagonal ``E``, as a modified Cholesky
factorisation does (Gill, Murray and Wright, 1981, Practical Optimization). Its problems run along
the last axis.

The inverses use the sweep operator (Goodnight, 1979, A tutorial on the SWEEP operator). Sweeping
on ``k`` replaces ``a[i, j]`` by ``a[i, j] - a[i, k] a[k, j] / a[k, k]``, divides the rest of row
and column ``k`` by ``a[k, k]``, and puts ``-1 / a[k, k]`` on the diagonal. Sweeping on every index
gives minus the inverse. These functions and ``cholesky`` take NumPy or JAX arrays, with the
problems along the first axis.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace
from jssr._runtime.control import assign

T = TypeVar("T")


class PivotRow(NamedTuple):
    """One coordinate's equation, once those with more curvature have been eliminated from it."""

    diagonal: DeviceArray
    coupling: DeviceArray  # the largest absolute entry in its column, among the rows left
    right: DeviceArray  # the right-hand side
    is_last: DeviceArray


def fold(
    operation: Callable[[DeviceArray, DeviceArray], DeviceArray], array: DeviceArray
) -> DeviceArray:
    """Reduce a short leading axis by plain operations, which XLA vectorises and fuses."""
    return reduce(operation, [jax.lax.index_in_dim(array, n, 0, False) for n in range(len(array))])


def _pick(array: DeviceArray, row: DeviceArray) -> DeviceArray:
    """``array[row[problem], :, problem]``, as a masked sum."""
    return fold(
        jnp.add, jnp.where(np.arange(len(array))[:, None, None] == row[None, None], array, 0.0)
    )


def eliminate(
    matrix: DeviceArray,
    vector: DeviceArray,
    modify: Callable[[PivotRow, T], tuple[DeviceArray, T]],
    carry: T,
) -> tuple[DeviceArray, T]:
    """Solve by elimination, the largest diagonal entry first, with pivots of the caller's choice.

    ``modify(pivot, carry)`` returns the number to use for the pivot's diagonal entry, and the
    ``carry`` for its next call. If those numbers are positive, the result is the solution for a
    positive definite matrix that differs from ``matrix`` on the diagonal alone. Returns the
    solution and the last ``carry``.

    It is a loop because XLA, given the unrolled form, recomputes the whole matrix for every entry.
    """
    size = len(vector)
    index = np.arange(size)[:, None]

    def eliminate_one(
        k: DeviceArray, state: tuple[DeviceArray, DeviceArray, T]
    ) -> tuple[DeviceArray, DeviceArray, T]:
        augmented, remaining, carry = state
        largest, pivot_index = (
            jnp.full(augmented.shape[2], -jnp.inf),
            jnp.zeros(augmented.shape[2], int),
        )
        for n in range(size):
            larger = remaining[n] & (augmented[n, n] > largest)
            largest, pivot_index = (
                jnp.where(larger, augmented[n, n], largest),
                jnp.where(larger, n, pivot_index),
            )
        row, column = materialised(
            (_pick(augmented, pivot_index), _pick(augmented[:, :size].swapaxes(0, 1), pivot_index))
        )
        is_pivot = index == pivot_index[None]
        remaining &= ~is_pivot
        coupling = fold(jnp.maximum, jnp.where(remaining, jnp.abs(column), 0.0))
        divisor, carry = modify(PivotRow(largest, coupling, row[-1], k == size - 1), carry)
        row = materialised(row / divisor[None])[None]
        return (
            jnp.where(is_pivot[:, None], row, augmented - column[:, None] * row),
            remaining,
            carry,
        )

    initial = jnp.concatenate([matrix, vector[:, None]], 1), jnp.ones(vector.shape, bool), carry
    augmented, _, carry = jax.lax.fori_loop(0, size, eliminate_one, initial, unroll=size <= 2)
    return augmented[:, -1], carry


def solve_modified(
    matrix: DeviceArray, vector: DeviceArray, floor: ArrayLike
) -> tuple[DeviceArray, DeviceArray]:
    """Solve by elimination in which each pivot ``d`` becomes ``max(|d|, floor)``.

    This is the Cholesky solution when the matrix is safely positive definite, and always that of
    some positive definite matrix. Also returns the smallest pivot before any change.
    """

    def modify(pivot: PivotRow, smallest: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        return jnp.maximum(jnp.abs(pivot.diagonal), floor), jnp.minimum(smallest, pivot.diagonal)

    return eliminate(matrix, vector, modify, jnp.full(vector.shape[1], jnp.inf))


def invert_definite(matrices: Array) -> Array:
    """The inverse of each positive definite matrix, by sweeping without pivoting."""
    xp, every = namespace(matrices), slice(None)
    a = xp.moveaxis(matrices, 0, -1).copy()
    with np.errstate(all="ignore"):
        for k in range(len(a)):
            pivot, column = a[k, k].copy(), a[:, k].copy()
            ratio = column / pivot
            a -= ratio[:, None] * column[None]
            a = assign(assign(a, (every, k), ratio), k, assign(ratio, k, -1 / pivot))
    return -xp.moveaxis(a, -1, 0)


def cholesky(matrices: Array) -> Array:
    """The lower factor of each positive definite matrix; NaN for one that is not."""
    xp, size, columns = namespace(matrices), matrices.shape[1], []
    with np.errstate(all="ignore"):
        for k in range(size):
            column = matrices[:, k] / xp.sqrt(matrices[:, k, k, None])
            columns.append(xp.where(np.arange(size)[None] >= k, column, 0.0))
            matrices = matrices - columns[-1][:, :, None] * columns[-1][:, None]
    return xp.stack(columns, 2)


def invert_regular_part(matrices: Array, floor: float) -> tuple[Array, Array]:
    """Invert each matrix on the coordinates whose pivots exceed ``floor``, largest first.

    Returns the inverses, zero in the rows and columns left out, and for each coordinate left out
    a column holding a null vector of the matrix (the other columns are zero).
    """
    xp, a, size = namespace(matrices), matrices, matrices.shape[1]
    is_swept = np.zeros(a.shape[:2], bool)
    for _ in range(size):
        diagonal = xp.where(is_swept, -np.inf, xp.einsum("nii->ni", a))
        k, pivot = diagonal.argmax(1)[:, None], diagonal.max(1, keepdims=True)
        is_regular = pivot > floor
        is_pivot, pivot = (
            is_regular & (k == np.arange(size)[None]),
            xp.where(is_regular, pivot, 1.0),
        )
        column = xp.where(is_regular, xp.take_along_axis(a, k[:, None], 2)[:, :, 0], 0.0)
        ratio = column / pivot
        new_column = xp.where(is_pivot, -1 / pivot, ratio)
        a = xp.where(
            is_pivot[:, None], new_column[:, :, None], a - ratio[:, :, None] * column[:, None]
        )
        a, is_swept = xp.where(is_pivot[:, :, None], new_column[:, None], a), is_swept | is_pivot
    inverse = xp.where(is_swept[:, :, None] & is_swept[:, None, :], -a, 0.0)
    null_vectors = xp.where(
        is_swept[:, None, :], 0.0, xp.where(is_swept[:, :, None], -a, np.eye(size)[None])
    )
    return inverse, null_vectors
