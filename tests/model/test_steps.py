"""Steps and corners in the function of an expectation. Expected values are SciPy's, or exact."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jssr
from jssr._model.steps import Switches
from jssr._runtime.user_code.programs import SCALAR

WEIBULL, REFERENCE = jssr.Weibull(3.0, 600.0), stats.weibull_min(3, scale=600)


def test_narrow_windows_are_found():
    def windows(x):
        return ((x > 300) & (x < 310)) + jnp.maximum(0, 1 - abs(x - 705) / 0.01)

    triangle = integrate.quad(
        lambda z: (1 - abs(z)) * REFERENCE.pdf(705 + 0.01 * z) * 0.01, -1, 1, points=[0]
    )[0]
    expected = REFERENCE.cdf(310) - REFERENCE.cdf(300) + triangle
    assert jssr.expectation(WEIBULL, windows) == pytest.approx(expected, rel=1e-9)


def test_a_step_that_moves_has_two_derivatives():
    def tail_mean(at):  # the step is at the median, where there is a knot already
        dist = jssr.Exponential(at[0])
        return jssr.expectation(dist, lambda x: jnp.where(x > at[1] * dist.ppf(0.5), x, 0.0))

    def exact(at):
        return at[0] * (1 + at[1] * math.log(2)) * 0.5 ** at[1]

    def second(f):
        return lambda at: jax.jvp(jax.grad(f), (at,), (jnp.array([0.3, 1.0]),))

    at = jnp.array([2.0, 1.0])
    np.testing.assert_allclose(jax.jit(second(tail_mean))(at), second(exact)(at), 1e-8)


def test_the_end_of_a_density_is_a_step_that_moves():
    def overlap(by):  # exp(-by) / 2
        unit = jssr.Exponential(1.0)
        return jssr.expectation(unit, jssr.Shifted(unit, by).pdf)

    expected = math.exp(-0.7) / 2
    np.testing.assert_allclose(jax.jvp(overlap, (0.7,), (1.0,)), [expected, -expected], 1e-8)


def test_a_step_in_a_familys_formula_moves():
    class Doubling(jssr.Distribution):
        at: jssr.Parameter = jssr.positive()

        def cumulative_hazard(self, x):
            return jnp.where(x < self.at, x, 2 * x - self.at)

    def overlap(at):  # 1 / 2 + exp(-2 at) / 6
        return jssr.expectation(jssr.Exponential(1.0), Doubling(at).pdf)

    assert jax.grad(overlap)(1.0) == pytest.approx(-math.exp(-2) / 3, rel=1e-8)


def test_a_step_that_is_not_located_has_no_derivative():
    def wrapped(by):
        return jssr.expectation(WEIBULL, lambda x: (x + by) % 5000)

    value, derivative = jax.jvp(wrapped, (4500.0,), (1.0,))
    assert value == pytest.approx(REFERENCE.mean() + 4500 - 5000 * REFERENCE.sf(500), rel=1e-7)
    assert np.isnan(derivative)


@pytest.mark.parametrize(
    "function",
    [
        WEIBULL.sf,
        jssr.Normal(1.0, 2.0).cdf,
        jssr.Lomax(2.0, 3.0).pdf,
        jax.scipy.stats.norm.cdf,
        jax.nn.softplus,
        lambda y: jssr.expectation(WEIBULL, lambda x: x, lower=y),
    ],
)
def test_a_smooth_function_is_not_searched(function):
    assert not Switches(jax.make_jaxpr(function)(SCALAR)).may_step


def test_a_refusal_names_overflow():
    with pytest.raises(jssr.FitError, match="overflow"):
        jssr.expectation(WEIBULL, lambda x: jnp.exp(x) / (1 + jnp.exp(x)))
