"""A plain number as a fixed load or a fixed strength. Expected values are closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jssr

X = np.array([1.0, 3.0, 2.2, 0.7, 4.1])
LOADED = jssr.Model(jssr.Exponential(), 0.5)
ONE = jssr.Exponential(1.0)


def assert_both(expected, *arguments):
    found = jssr.reliability(*arguments), jssr.failure_probability(*arguments)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_both_tails_on_either_side_and_outside_the_support():
    values = np.array([-1.0, 1e-200, 0.3, 600.0])
    tails = stats.expon.sf(values), stats.expon.cdf(values)
    assert_both(tails, ONE, values)
    assert_both(tails[::-1], values, stats.expon())


def test_a_system_under_a_fixed_load_is_binomial():
    fails = -math.expm1(-1e-9)
    expected = stats.binom.cdf(2, 4, fails), stats.binom.sf(2, 4, fails)
    assert_both(expected, ONE, 1e-9, jssr.SOutOfK(2, 4))


def test_fixed_strengths_among_others():
    assert_both((1.0 - math.exp(-2), math.exp(-2)), [3.0, 1.0, 2.0], ONE, jssr.SOutOfK(2, 3))


def test_the_derivative_in_the_number_is_the_density():
    assert jax.grad(lambda c: jssr.reliability(c, ONE))(2.0) == pytest.approx(math.exp(-2))


def test_a_tail_that_a_formula_cannot_hold_is_refused():
    class Plain(jssr.Distribution):
        def cdf(self, x):
            return 2 / jnp.pi * jnp.arctan(x)

    assert jssr.reliability(Plain(), 1.0) == pytest.approx(0.5)
    for sides in ((Plain(), 1e14), (1e14, Plain())):
        with pytest.raises(jssr.FitError, match="far tail"):
            jssr.reliability(*sides)


def test_a_fit_and_its_intervals():
    fit, n = jssr.fit(LOADED, strength=X), len(X)
    hazard = 0.5 / X.mean()
    assert fit.stress == LOADED.stress == 0.5
    assert "fixed" in repr(fit)
    assert fit.reliability() == pytest.approx(math.exp(-hazard), rel=1e-9)
    assert fit.reliability_stderr() == pytest.approx(hazard * math.exp(-hazard) / n**0.5)
    # The resampled mean is a gamma variable.
    means = stats.gamma.ppf([0.025, 0.975], n, scale=X.mean() / n)
    bootstrap = fit.interval(method="bootstrap-percentile", resamples=4000)
    np.testing.assert_allclose(bootstrap, np.exp(-0.5 / means), rtol=0.03)
    ratio = jssr.Estimand(lambda x, y: x.mean() / jssr.expectation(y, lambda value: value))
    assert fit.estimate(ratio) == pytest.approx(X.mean() / 0.5)
    assert jssr.solve(LOADED, strength=X).reliability() == pytest.approx(fit.reliability())
    assert jssr.reliability(*LOADED.bind(fit.params)) == pytest.approx(fit.reliability())


def test_a_posterior():
    priors = {"scale": jssr.Reciprocal()}
    post = jssr.posterior(LOADED, strength=X, method="quadrature", priors=priors)
    assert post.reliability() == pytest.approx((X.sum() / (X.sum() + 0.5)) ** len(X), rel=1e-5)


def test_a_study():
    study = jssr.Study(
        LOADED, truths=[(jssr.Exponential(2.0), 0.5)], designs=[(jssr.SRS(5), None)], replicates=4
    )
    row, replicate = study.run().table.iloc[0], study.replay(1)
    assert (row.truth, row.n_stress, row.failed) == ("Exponential(scale=2) vs 0.5", 0, 0)
    assert row.true_r == pytest.approx(math.exp(-0.25))
    assert replicate.table.estimate[0] == pytest.approx(math.exp(-0.5 / replicate.strength.mean()))


def study(model, truth):
    return jssr.Study(model, truths=[truth], designs=[(jssr.SRS(5), jssr.SRS(5))])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jssr.reliability(ONE, math.nan), "stress must be .* a finite number"),
        (lambda: jssr.reliability(True, ONE), "strength must be .* a finite number"),
        (lambda: jssr.reliability(X, X), "both plain numbers.*jssr.fit"),
        (lambda: jssr.Model(jssr.Exponential(), X), "stress is an array.*jssr.fit"),
        (lambda: jssr.fit(LOADED, strength=X, stress=X), "fixed at 0.5, so it takes no data"),
        (lambda: jssr.umvue(LOADED, strength=X, stress=None), "UMVUE"),
        (lambda: study(LOADED, (ONE, 0.5)), "stress is fixed, so it is not sampled"),
        (lambda: study(jssr.Model(jssr.Exponential(), ONE), (ONE, 0.5)), "cannot sample it"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jssr.InputError, match=message):
        call()
