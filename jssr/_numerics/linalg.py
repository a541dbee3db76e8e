"""Linear algebra for many small symmetric matrices."""

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array


def solve_modified(matrix: Array, vector: Array, floor: Array) -> tuple[Array, Array]:
    """Solve by elimination in which each pivot ``d`` becomes ``max(|d|, floor)``.

    This is the Cholesky solution when the matrix is safely positive definite, and always that of
    some positive definite matrix. Also returns the smallest pivot before any change. It is a loop
    because XLA, given the unrolled form, recomputes the whole matrix for every entry. The last axis
    of each array runs over separate problems.
    """
    index = np.arange(len(vector))[:, None, None]

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, smallest = state
        row = jax.lax.dynamic_slice_in_dim(table, k, 1, 0, allow_negative_indices=False)
        column = jax.lax.dynamic_slice_in_dim(table, k, 1, 1, allow_negative_indices=False)
        pivot = jax.lax.dynamic_slice_in_dim(row, k, 1, 1, allow_negative_indices=False)
        row /= jnp.maximum(jnp.abs(pivot), floor)
        return jnp.where(index == k, row, table - column * row), jnp.minimum(smallest, pivot[0, 0])

    start = jnp.concatenate([matrix, vector[:, None]], 1), jnp.full(vector.shape[1], jnp.inf)
    table, smallest = jax.lax.fori_loop(0, len(vector), eliminate, start, unroll=len(vector) <= 2)
    return table[:, -1], smallest


def invert_definite(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices by elimination, each entry of all of them at once."""
    a = np.moveaxis(matrices, 0, -1).copy()
    with np.errstate(all="ignore"):
        for k in range(len(a)):
            pivot, column = a[k, k].copy(), a[:, k].copy()
            ratio = column / pivot
            a -= ratio[:, None] * column[None]
            a[:, k] = a[k] = ratio
            a[k, k] = -1 / pivot
    return -np.moveaxis(a, -1, 0)


def invert_regular_part(matrices: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Invert each matrix on the coordinates whose pivots exceed ``floor``, largest first.

    Returns the inverses, zero in the rows and columns left out, and for each coordinate left out
    a column holding the direction along which the matrix is flat (the other columns are zero).
    """
    a = np.array(matrices)
    count, size, _ = a.shape
    rows = np.arange(count)
    kept = np.zeros((count, size), bool)
    for _ in range(size):
        diagonal = np.where(kept, -np.inf, np.einsum("nii->ni", a))
        k = diagonal.argmax(1)
        able = rows[diagonal[rows, k] > floor]
        k = k[able]
        column, pivot = a[able, :, k], a[able, k, k]
        ratio = column / pivot[:, None]
        a[able] -= ratio[:, :, None] * column[:, None, :]
        a[able, :, k] = a[able, k, :] = ratio
        a[able, k, k] = -1 / pivot
        kept[able, k] = True
    inverse = np.where(kept[:, :, None] & kept[:, None, :], -a, 0.0)
    flat = np.where(kept[:, None, :], 0.0, np.where(kept[:, :, None], -a, np.eye(size)))
    return inverse, flat
