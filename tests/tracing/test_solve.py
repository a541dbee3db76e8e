import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jssr
from tests.cases import WEIBULLS, Chen

RNG = np.random.default_rng(3)
X, Y = 10 * RNG.weibull(3, 12), 6 * RNG.weibull(2, 12)
ONE_SCALE = jssr.Model(jssr.Exponential(), jssr.Exponential(2.0))


def names(status):
    return [jssr.Status(code).name.lower() for code in np.ravel(status).tolist()]


def test_a_mapped_solve_has_the_verdicts_of_a_batch():
    # A Lomax has no maximum for a sample that is less spread out than an exponential.
    model, x = jssr.Model(jssr.Lomax(), jssr.Exponential(2.0)), RNG.exponential(3.0, (40, 12))
    x[:4] = np.linspace(1, 2, 12), np.full(12, 2.0), -x[2], np.where(x[3] > 1, np.nan, 1.0)

    def results(x):
        solution = jssr.solve(model, strength=x)
        return solution, solution.interval(side="lower")

    solutions, bounds = jax.jit(jax.vmap(results))(x)
    with pytest.warns(jssr.ConvergenceWarning, match="3 of 40"):
        fits = jssr.fit_many(model, strength=x)
    assert names(solutions.status)[:4] == ["boundary", "unbounded", "invalid", "invalid"]
    assert names(solutions.status) == list(fits.status)
    assert "converged" in fits.status
    assert solutions.succeeded.sum() == 37
    np.testing.assert_allclose(solutions.reliability(), fits.reliability(), rtol=1e-8)
    np.testing.assert_allclose(solutions.reliability()[0], 1.5 / 3.5, rtol=1e-5)  # the limit's
    np.testing.assert_allclose(bounds, fits.interval(side="lower"), rtol=1e-6)
    np.testing.assert_allclose(solutions.loglik, fits.loglik, rtol=1e-9)
    regular = fits.status == "converged"
    np.testing.assert_allclose(solutions.covariance[regular], fits.covariance[regular], rtol=1e-6)
    assert list(solutions.params) == list(model.free)


def test_the_gradient_in_the_data_is_that_of_scipys_fit():
    def by_scipy(x):
        def score(k):
            return np.sum(x**k * np.log(x)) / np.sum(x**k) - 1 / k - np.mean(np.log(x))

        k = optimize.brentq(score, 0.1, 50, xtol=1e-14)
        strength = stats.weibull_min(k, scale=np.mean(x**k) ** (1 / k))
        return stats.expon(scale=6).expect(strength.sf, epsabs=1e-13, epsrel=1e-13)

    model = jssr.Model(jssr.Weibull(), jssr.Exponential(6.0))
    slopes = jax.grad(lambda x: jssr.solve(model, strength=x).reliability())(X)
    expected = [(by_scipy(X + h) - by_scipy(X - h)) / 2e-4 for h in 1e-4 * np.eye(12)[:3]]
    np.testing.assert_allclose(slopes[:3], expected, rtol=1e-6)


def test_two_derivatives_in_a_known_parameter():
    def results(shape):
        solution = jssr.solve(jssr.Model(jssr.Weibull(shape), jssr.Exponential(1.0)), strength=X)
        return jnp.stack([solution.params["strength.scale"], solution.covariance[0, 0]])

    def exact(shape):
        scale = jnp.mean(X**shape) ** (1 / shape)
        return jnp.stack([scale, scale**2 / (12 * shape**2)])

    np.testing.assert_allclose(jax.jacfwd(results)(2.5), jax.jacfwd(exact)(2.5), rtol=1e-8)
    second = [jax.grad(jax.grad(lambda k, f=f: f(k)[0]))(2.5) for f in (results, exact)]
    np.testing.assert_allclose(*second, rtol=1e-7)


def test_a_threshold_at_the_data_follows_the_least_value():
    model = jssr.Model(jssr.Shifted(jssr.Exponential()), jssr.Exponential(1.0))
    slopes = jax.jacfwd(lambda x: jssr.solve(model, strength=x).params)(X)
    least = np.equal(X, X.min())
    np.testing.assert_allclose(slopes["strength.by"], least, atol=1e-6)
    np.testing.assert_allclose(slopes["strength.scale"], 1 / 12 - least, atol=1e-6)


def test_a_failed_fit_has_no_derivative():
    slopes = jax.jacfwd(lambda x: jssr.solve(ONE_SCALE, strength=x).params)(-X)
    assert np.isnan(slopes["strength.scale"]).all()


def test_an_illegal_known_parameter_gives_a_status():
    def results(scale):
        solution = jssr.solve(jssr.Model(jssr.Exponential(), jssr.Exponential(scale)), strength=X)
        return solution.loglik, solution.status

    assert [names(jax.jvp(results, (s,), (1.0,))[0][1]) for s in (2.0, -2.0)] == [
        ["converged"],
        ["invalid"],
    ]


def test_a_side_without_data_does_not_move_the_likelihood():
    def loglik(scale, **stress):
        model = jssr.Model(jssr.Exponential(), jssr.Exponential(scale))
        return jssr.solve(model, strength=X, **stress).loglik

    assert jax.grad(loglik)(2.0) == 0
    np.testing.assert_allclose(jax.grad(loglik)(2.0, stress=Y), Y.sum() / 4 - 6)


def test_a_solution_with_a_users_family_can_be_pickled():
    solution = jssr.solve(jssr.Model(jssr.Exponential(), Chen(1.0, 1.0)), strength=X)
    expected = stats.gompertz(1.0).expect(stats.expon(scale=X.mean()).sf, ub=6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solution)).reliability(), expected)


def test_scan_and_a_mapped_known_parameter():
    def scale(by):
        model = jssr.Model(jssr.Shifted(jssr.Exponential(), by), jssr.Exponential(1.0))
        return jssr.solve(model, strength=X).params["strength.scale"]

    shifts = np.array([[0.0, 1.0], [-2.0, X.min() + 0.1]])
    _, found = jax.lax.scan(lambda _, row: (None, jax.vmap(scale)(row)), None, shifts)
    np.testing.assert_allclose(found, np.where(shifts < X.min(), X.mean() - shifts, np.nan))


def test_an_estimator_that_the_values_rule_out_gives_a_status():
    sample = jssr.Censored(X, right=X > 12)
    solution = jssr.solve(ONE_SCALE, strength=sample, method="moments")
    assert names(solution.status) == ["invalid"]
    assert np.isnan(solution.reliability())
    with pytest.raises(jssr.InputError, match="not consistent for records"):
        jssr.solve(ONE_SCALE, strength=jssr.Records([1.0, 2.0]), method="lse")


class Squares(jssr.Criterion):
    def misfit(self, dist, sample):
        return (dist.cdf(sample.x) - sample.position) ** 2


@pytest.mark.parametrize(
    ("family", "sample", "method"),
    [
        (jssr.Shifted(jssr.Weibull()), jssr.Censored(X, right=X > 12), "mle"),
        (jssr.Gompertz(), jssr.Ranked(X, [1, 2, 3] * 4, set_size=3), Squares()),
        (jssr.Weibull(), jssr.IntervalCensored(X, X + 1), "mle"),
        (jssr.Shifted(Chen(), 0.5), X, "mle"),  # no guess, and a support that is traced
    ],
)
def test_it_lowers_for_cuda_with_no_host_callback(family, sample, method):
    def solved(model, sample):
        return jssr.solve(model, strength=sample, method=method).interval()

    model = jssr.Model(family, jssr.Exponential(2.0))
    code = jax.export.export(jax.jit(solved), platforms=["cuda"])(model, sample).mlir_module()
    assert "stablehlo.while" in code
    assert not re.search("callback|outfeed|infeed", re.sub(r"(?m)^#loc.*$", "", code))


def test_fit_under_a_trace_points_to_solve():
    for traced in (
        lambda a: jssr.fit(WEIBULLS, strength=a * X, stress=Y),
        lambda a: jssr.fit(WEIBULLS, strength=jssr.Censored(a * X, right=X > 12), stress=Y),
        lambda a: jssr.fit(jssr.Model(jssr.Weibull(a), jssr.Weibull()), strength=X, stress=Y),
        lambda a: jssr.fit_many(WEIBULLS, strength=a * X[None], stress=Y[None]),
        lambda a: jssr.fit_distribution(jssr.Weibull(a), X),
        lambda a: jssr.posterior(WEIBULLS, strength=a * X, stress=Y),
    ):
        with pytest.raises(jssr.InputError, match=r"fit with jssr\.solve"):
            jax.jit(traced)(2.0)
    with pytest.raises(jssr.InputError, match=r"use jax\.vmap"):
        jssr.solve(ONE_SCALE, strength=np.ones((2, 3)))
