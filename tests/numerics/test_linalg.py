"""Elimination on batches of small matrices, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.linalg import eliminate, invert_regular_part


def test_elimination_solves_like_numpy_and_takes_the_largest_pivot_first():
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(6, 4, 4)), rng.normal(size=(6, 4))
    matrices = roots @ roots.transpose(0, 2, 1)

    def modify(pivot, carry):
        return pivot.diagonal, (carry[0] * pivot.diagonal, jnp.maximum(carry[1], pivot.diagonal))

    solve = jax.jit(lambda a, b: eliminate(a, b, modify, (jnp.ones(6), jnp.zeros(6))))
    solution, (product, largest) = solve(matrices.T, vectors.T)
    np.testing.assert_allclose(solution.T, np.linalg.solve(matrices, vectors[..., None])[..., 0])
    np.testing.assert_allclose(product, np.linalg.det(matrices))
    np.testing.assert_array_equal(largest, np.einsum("nii->ni", matrices).max(1))


def test_a_flat_direction_is_found_and_the_rest_inverted():
    rows = np.array([[2.0, 0.0, 1.0], [0.0, 1.0, 0.5]])
    matrix = rows.T @ rows
    inverse, flat = invert_regular_part(matrix[None], 1e-9)
    np.testing.assert_allclose(inverse[0], np.diag([0.25, 1.0, 0.0]))
    np.testing.assert_allclose(flat[0, :, 2], [-0.5, -0.5, 1.0])
