"""Newton's method on textbook functions of two coordinates, which share one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jssr._numerics.linalg import eliminate
from jssr._numerics.optimisation import newton
from jssr._numerics.optimisation.newton import Outcome

FUNCTIONS = {
    "quadratic": lambda x, y: 2 * (x - 1) ** 2 + (x - 1) * (y + 0.5) + 3 * (y + 0.5) ** 2,
    "rosenbrock": lambda x, y: (1 - x) ** 2 + 100 * (y - x**2) ** 2,
    "decay": lambda x, y: jnp.exp(-x) + (y - 2) ** 2,
    "narrowing": lambda x, y: jnp.exp(-x / 2) + ((y - 2) * jnp.exp(x / 2) - 1) ** 2,
    "saddle": lambda x, y: x**2 - y**2 + y**4 / 2,
    "tilted saddle": lambda x, y: x * y + (x**4 + y**4) / 4,
    "barrier": lambda x, y: 10 * x - jnp.log(x) + y**2,
    "wall": lambda x, y: x + 0 * jnp.sqrt(x) + y**2,
    "steep": lambda x, y: jnp.exp(100 * x) - 100 * x + y**2,
    "slope": lambda x, y: x + y**2,
}


@jax.jit
def advance(which, table, steps):
    def objective(which):
        def function(u):  # each function sees the point only if it is the one asked for
            return sum(
                jnp.where(which == n, f(*(jnp.where(which == n, t, 1.0) for t in u)), 0.0)
                for n, f in enumerate(FUNCTIONS.values())
            )

        return lambda _: function

    with jax.numpy_rank_promotion("allow"):
        return newton.advance(objective, which, table, steps, (False, False), jnp.ones(1))


def search(name, start, rounds=(150,)):
    which, table = np.array([list(FUNCTIONS).index(name)]), newton.begin(np.array([start], float))
    for steps in rounds:
        table = np.asarray(advance(which, table, steps))
    return jax.tree.map(lambda leaf: leaf[0], newton.view(table, 2))


def test_a_quadratic_takes_one_step_and_one_evaluation_to_confirm_it():
    found = search("quadratic", (0, 0))
    assert (found.outcome, found.steps) == (Outcome.MINIMUM, 2)
    np.testing.assert_allclose(found.best.u, [1, -0.5], atol=1e-15)
    np.testing.assert_allclose(found.best.hessian, [[4, 1], [1, 6]])


def test_the_trust_region_grows_to_reach_a_distant_minimum():
    found = search("quadratic", (1e6, -1e6))
    assert found.outcome == Outcome.MINIMUM
    assert found.steps < 30
    np.testing.assert_allclose(found.best.u, [1, -0.5], atol=1e-12)


@pytest.mark.parametrize("start", [(-1.2, 1), (0, 0), (3, -3), (-5, 30)])
def test_rosenbrocks_valley(start):
    found = search("rosenbrock", start)
    assert found.outcome == Outcome.MINIMUM
    assert found.steps < 60
    np.testing.assert_allclose(found.best.u, [1, 1], atol=1e-10)


def test_a_paused_search_resumes_to_the_same_digits():
    whole, paused = (search("rosenbrock", (-1.2, 1), rounds) for rounds in [(150,), (1, 2, 3, 144)])
    np.testing.assert_equal(tuple(paused), tuple(whole))


def test_an_infimum_at_infinity_is_not_a_minimum():
    found = search("decay", (0, 0))
    assert found.outcome == Outcome.LEVELLED_OFF
    assert 1e-9 < found.best.value < 1e-7
    assert found.steps < 13  # plain Newton steps would need 18


def test_a_valley_that_narrows_is_followed_to_its_limit():
    found = search("narrowing", (0, 0))
    assert found.outcome == Outcome.LEVELLED_OFF
    assert found.best.value < 1e-6


@pytest.mark.parametrize(
    ("name", "start", "minimum"),
    [("saddle", (1, 1e-3), (0, 1)), ("tilted saddle", (0.01, 0.005), (-1, 1))],
)
def test_a_search_leaves_a_saddle(name, start, minimum):
    found = search(name, start)
    assert found.outcome == Outcome.MINIMUM
    np.testing.assert_allclose(np.abs(found.best.u), np.abs(minimum), atol=1e-10)


@pytest.mark.parametrize("name", ["saddle", "tilted saddle"])
def test_a_saddle_itself_is_never_called_a_minimum(name):
    assert search(name, (0, 0)).outcome in (Outcome.RUNNING, Outcome.STUCK)


def test_an_exponential_wall_is_descended_in_a_few_steps():
    found = search("steep", (1.5, 1))
    assert found.outcome == Outcome.MINIMUM
    assert found.steps < 15  # plain Newton steps would need 150
    np.testing.assert_allclose(found.best.u, 0, atol=1e-12)


def test_a_step_into_nan_is_taken_back():
    found = search("barrier", (1, 1))
    assert found.outcome == Outcome.MINIMUM
    np.testing.assert_allclose(found.best.u, [0.1, 0], atol=1e-12)


def test_a_slope_that_ends_at_a_wall_of_nan_is_stuck_there():
    found = search("wall", (1, 0))
    assert found.outcome == Outcome.STUCK
    assert 0 < found.best.u[0] < 1e-8


def test_a_start_at_nan_is_stuck_at_once():
    found = search("barrier", (-1, 0))
    assert (found.outcome, found.steps, found.best.value) == (Outcome.STUCK, 1, np.inf)


def test_a_function_with_no_lower_bound_never_settles():
    found = search("slope", (0, 0), (40,))
    assert found.outcome == Outcome.RUNNING
    assert found.best.value < -1e6


def test_elimination_solves_like_numpy_and_takes_the_largest_pivot_first():
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(6, 4, 4)), rng.normal(size=(6, 4))
    matrices = roots @ roots.transpose(0, 2, 1)

    def divisor(pivot, notes):
        return pivot.diagonal, (notes[0] * pivot.diagonal, jnp.maximum(notes[1], pivot.diagonal))

    solve = jax.jit(lambda a, b: eliminate(a, b, divisor, (jnp.ones(6), jnp.zeros(6))))
    solution, (product, largest) = solve(matrices.T, vectors.T)
    np.testing.assert_allclose(solution.T, np.linalg.solve(matrices, vectors[..., None])[..., 0])
    np.testing.assert_allclose(product, np.linalg.det(matrices))
    np.testing.assert_array_equal(largest, np.einsum("nii->ni", matrices).max(1))
