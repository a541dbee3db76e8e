"""Linear algebra for many small symmetric matrices."""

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


class Pivot(NamedTuple):
    """One coordinate's equation, once those with more curvature have been eliminated from it."""

    diagonal: DeviceArray
    coupling: DeviceArray  # the size of the largest entry beside the diagonal
    right: DeviceArray  # the right-hand side
    is_last: DeviceArray


def fold(
    operation: Callable[[DeviceArray, DeviceArray], DeviceArray], array: DeviceArray
) -> DeviceArray:
    """Reduce a short leading axis by plain operations, which XLA vectorises and fuses."""
    return reduce(operation, [jax.lax.index_in_dim(array, n, 0, False) for n in range(len(array))])


def _pick(array: DeviceArray, place: DeviceArray) -> DeviceArray:
    """``array[place[problem], :, problem]``."""
    return fold(
        jnp.add, jnp.where(np.arange(len(array))[:, None, None] == place[None, None], array, 0.0)
    )


def eliminate(
    matrix: DeviceArray,
    vector: DeviceArray,
    divisor: Callable[[Pivot, T], tuple[DeviceArray, T]],
    notes: T,
) -> tuple[DeviceArray, T]:
    """Solve by elimination, the largest diagonal entry first, with pivots of the caller's choice.

    ``divisor(pivot, notes)`` returns the number to use for the pivot's diagonal entry, and the
    notes to hand on. If those numbers are positive, the result is the solution for a positive
    definite matrix that differs from ``matrix`` on the diagonal alone. The last axis of each array
    runs over separate problems. It is a loop because XLA, given the unrolled form, recomputes the
    whole matrix for every entry.
    """
    size = len(vector)
    index = np.arange(size)[:, None]

    def one(
        k: DeviceArray, state: tuple[DeviceArray, DeviceArray, T]
    ) -> tuple[DeviceArray, DeviceArray, T]:
        table, left, notes = state
        largest, place = jnp.full(table.shape[2], -jnp.inf), jnp.zeros(table.shape[2], int)
        for n in range(size):
            larger = left[n] & (table[n, n] > largest)
            largest, place = jnp.where(larger, table[n, n], largest), jnp.where(larger, n, place)
        row, column = materialised(
            (_pick(table, place), _pick(table[:, :size].swapaxes(0, 1), place))
        )
        chosen = index == place[None]
        left &= ~chosen
        coupling = fold(jnp.maximum, jnp.where(left, jnp.abs(column), 0.0))
        used, notes = divisor(Pivot(largest, coupling, row[-1], k == size - 1), notes)
        row = materialised(row / used[None])[None]
        return jnp.where(chosen[:, None], row, table - column[:, None] * row), left, notes

    start = jnp.concatenate([matrix, vector[:, None]], 1), jnp.ones(vector.shape, bool), notes
    table, _, notes = jax.lax.fori_loop(0, size, one, start, unroll=size <= 2)
    return table[:, -1], notes


def solve_modified(
    matrix: DeviceArray, vector: DeviceArray, floor: ArrayLike
) -> tuple[DeviceArray, DeviceArray]:
    """Solve by elimination in which each pivot ``d`` becomes ``max(|d|, floor)``.

    This is the Cholesky solution when the matrix is safely positive definite, and always that of
    some positive definite matrix. Also returns the smallest pivot before any change.
    """

    def divisor(pivot: Pivot, smallest: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        return jnp.maximum(jnp.abs(pivot.diagonal), floor), jnp.minimum(smallest, pivot.diagonal)

    return eliminate(matrix, vector, divisor, jnp.full(vector.shape[1], jnp.inf))


def invert_definite(matrices: Array) -> Array:
    """Invert positive definite matrices by elimination, each entry of all of them at once."""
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
    a column holding the direction along which the matrix is flat (the other columns are zero).
    """
    xp, a, size = namespace(matrices), matrices, matrices.shape[1]
    kept = np.zeros(a.shape[:2], bool)
    for _ in range(size):
        diagonal = xp.where(kept, -np.inf, xp.einsum("nii->ni", a))
        k, pivot = diagonal.argmax(1)[:, None], diagonal.max(1, keepdims=True)
        able = pivot > floor
        chosen, pivot = able & (k == np.arange(size)[None]), xp.where(able, pivot, 1.0)
        column = xp.where(able, xp.take_along_axis(a, k[:, None], 2)[:, :, 0], 0.0)
        ratio = column / pivot
        swept = xp.where(chosen, -1 / pivot, ratio)
        a = xp.where(chosen[:, None], swept[:, :, None], a - ratio[:, :, None] * column[:, None])
        a, kept = xp.where(chosen[:, :, None], swept[:, None], a), kept | chosen
    inverse = xp.where(kept[:, :, None] & kept[:, None, :], -a, 0.0)
    flat = xp.where(kept[:, None, :], 0.0, xp.where(kept[:, :, None], -a, np.eye(size)[None]))
    return inverse, flat
