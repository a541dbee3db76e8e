"""Newton's method on textbook functions of two coordinates, which share one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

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
    "ends in nan": lambda x, y: x + 0 * jnp.sqrt(x) + y**2,
    "steep": lambda x, y: jnp.exp(100 * x) - 100 * x + y**2,
    "linear": lambda x, y: x + y**2,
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
    result = search("quadratic", (0, 0))
    assert (result.outcome, result.steps) == (Outcome.MINIMUM, 2)
    np.testing.assert_allclose(result.best.u, [1, -0.5], atol=1e-15)
    np.testing.assert_allclose(result.best.hessian, [[4, 1], [1, 6]])


def test_the_trust_region_grows_to_reach_a_distant_minimum():
    result = search("quadratic", (1e6, -1e6))
    assert result.outcome == Outcome.MINIMUM
    assert result.steps < 30
    np.testing.assert_allclose(result.best.u, [1, -0.5], atol=1e-12)


@pytest.mark.parametrize("start", [(-1.2, 1), (0, 0), (3, -3), (-5, 30)])
def test_rosenbrocks_valley(start):
    result = search("rosenbrock", start)
    assert result.outcome == Outcome.MINIMUM
    assert result.steps < 60
    np.testing.assert_allclose(result.best.u, [1, 1], atol=1e-10)


def test_a_paused_search_resumes_to_the_same_digits():
    whole, paused = (search("rosenbrock", (-1.2, 1), rounds) for rounds in [(150,), (1, 2, 3, 144)])
    np.testing.assert_equal(tuple(paused), tuple(whole))


def test_an_infimum_at_infinity_is_not_a_minimum():
    result = search("decay", (0, 0))
    assert result.outcome == Outcome.LEVELLED_OFF
    assert 1e-9 < result.best.value < 1e-7
    assert result.steps < 13  # plain Newton steps would need 18


def test_a_valley_that_narrows_is_followed_to_its_limit():
    result = search("narrowing", (0, 0))
    assert result.outcome == Outcome.LEVELLED_OFF
    assert result.best.value < 1e-6


@pytest.mark.parametrize(
    ("name", "start", "minimum"),
    [("saddle", (1, 1e-3), (0, 1)), ("tilted saddle", (0.01, 0.005), (-1, 1))],
)
def test_a_search_leaves_a_saddle(name, start, minimum):
    result = search(name, start)
    assert result.outcome == Outcome.MINIMUM
    np.testing.assert_allclose(np.abs(result.best.u), np.abs(minimum), atol=1e-10)


@pytest.mark.parametrize("name", ["saddle", "tilted saddle"])
def test_a_saddle_itself_is_never_called_a_minimum(name):
    assert search(name, (0, 0)).outcome in (Outcome.RUNNING, Outcome.STUCK)


def test_a_steep_exponential_is_descended_in_a_few_steps():
    result = search("steep", (1.5, 1))
    assert result.outcome == Outcome.MINIMUM
    assert result.steps < 15  # plain Newton steps would need 150
    np.testing.assert_allclose(result.best.u, 0, atol=1e-12)


def test_a_step_into_nan_is_rejected():
    result = search("barrier", (1, 1))
    assert result.outcome == Outcome.MINIMUM
    np.testing.assert_allclose(result.best.u, [0.1, 0], atol=1e-12)


def test_a_search_that_descends_to_a_region_of_nan_is_stuck_at_its_edge():
    result = search("ends in nan", (1, 0))
    assert result.outcome == Outcome.STUCK
    assert 0 < result.best.u[0] < 1e-8


def test_a_start_at_nan_is_stuck_at_once():
    result = search("barrier", (-1, 0))
    assert (result.outcome, result.steps, result.best.value) == (Outcome.STUCK, 1, np.inf)


def test_a_function_with_no_lower_bound_never_converges():
    result = search("linear", (0, 0), (40,))
    assert result.outcome == Outcome.RUNNING
    assert result.best.value < -1e6
