"""A user's derivative rules are followed as they are written now, to every order that is used."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special

import jssr
from jssr._runtime.user_code.programs import SCALAR, Program

X = np.array([1.2, 0.4, 3.3, 2.1, 0.9, 5.0, 2.6, 1.7])


def lomax(log1p):
    class Lomax(jssr.Distribution):
        k: jssr.Parameter = jssr.positive()

        def logsf(self, x):
            return -self.k * log1p(x)

    return Lomax


def by_defjvps(factor):
    log1p = jax.custom_jvp(jnp.log1p)
    log1p.defjvps(lambda change, _, x: factor[0] * change / (1 + x))
    return log1p


def by_partial(factor):
    def steeper(x):
        return jnp.log1p(x) + (factor[0] - 1) * (x - jax.lax.stop_gradient(x)) / (1 + x)

    log1p = jax.custom_jvp(jnp.log1p)
    log1p.defjvp(functools.partial(jax.jvp, steeper))
    return log1p


def by_vjp(factor):
    log1p = jax.custom_vjp(jnp.log1p)
    log1p.defvjp(lambda x: (log1p(x), x), lambda x, change: (factor[0] * change / (1 + x),))
    return log1p


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["bare", "jitted"])
@pytest.mark.parametrize("make", [by_defjvps, by_partial, by_vjp])
def test_an_edit_to_a_rule_for_jaxs_own_function_is_seen(make, wrap):
    factor = [2.0]
    family = lomax(wrap(make(factor)))
    assert family(3.0).hazard(1.0) == pytest.approx(3.0)
    factor[0] = 1.0
    assert family(3.0).hazard(1.0) == pytest.approx(1.5)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_edit_is_seen_in_the_rule_of_order(order):
    factor = [2.0]

    def exponential(n):
        function = jax.custom_jvp(jnp.exp)
        function.defjvps(
            lambda t, _, x: t * exponential(n + 1)(x) * (factor[0] if n == order else 1)
        )
        return function

    before = Program(exponential(1), SCALAR)
    assert Program(exponential(1), SCALAR) == before
    factor[0] = 1.0
    after = Program(exponential(1), SCALAR)
    assert before.digest != after.digest
    for _ in range(order):
        before, after = jax.grad(before), jax.grad(after)
    assert (before(0.0), after(0.0)) == (2.0, 1.0)


def test_a_new_rule_for_a_function_that_has_one_of_jaxs_is_seen():
    def with_slope(slope):
        function = jax.custom_jvp(jax.nn.relu)
        function.defjvps(lambda change, *_: slope * change)
        return Program(function, SCALAR)

    assert with_slope(1.0) != with_slope(2.0)


def test_a_formula_with_only_the_libraries_rules_is_traced_once():
    traces = []

    def formula(x):
        traces.append(x)
        jaxs = jax.nn.relu(x) + special.logit(x) + jnp.logaddexp(x, 1) + special.log_ndtr(x)
        return jaxs + jssr.special.betainc(2.0, x, 0.5) + jssr.Normal(0, 1).logsf(x)

    Program(formula, SCALAR)
    assert len(traces) == 1


def test_a_family_with_a_backward_rule_is_fitted():
    fit = jssr.fit_distribution(lomax(by_vjp([1.0]))(), X)
    k = 1 / np.log1p(X).mean()
    assert (fit.params["k"], fit.covariance[0, 0]) == pytest.approx((k, k**2 / len(X)))


def test_a_backward_rule_gives_higher_forward_derivatives():
    @jax.custom_vjp
    def power(x, y, n):
        return x**n * y

    power.defvjp(
        lambda x, y, n: (power(x, y, n), (x, y, n)),
        lambda a, t: (t * a[2] * power(a[0], a[1], a[2] - 1), t * power(a[0], 1.0, a[2]), None),
    )
    program = Program(lambda x: power(x, x, 3), SCALAR)
    assert jax.jacfwd(jax.jacfwd(jax.jacfwd(program)))(2.0) == pytest.approx(24 * 2.0)


def test_a_backward_rule_that_is_not_linear_is_refused_by_name():
    log1p = jax.custom_vjp(jnp.log1p)
    log1p.defvjp(lambda x: (jnp.log1p(x), x), lambda x, t: (jnp.clip(t / (1 + x), -1, 1),))
    with pytest.raises(jssr.InputError, match="log1p.*custom_vjp"):
        lomax(log1p)(3.0).pdf(1.0)


def test_a_backward_rule_that_closes_over_a_parameter_is_refused_by_name():
    class Closed(jssr.Distribution):
        k: jssr.Parameter = jssr.positive()

        def logsf(self, x):
            scaled = jax.custom_vjp(lambda x: self.k * x)
            scaled.defvjp(lambda x: (scaled(x), None), lambda _, t: (self.k * t,))
            return -scaled(x)

    with pytest.raises(jssr.InputError, match="custom_vjp"):
        Closed(3.0).pdf(1.0)
