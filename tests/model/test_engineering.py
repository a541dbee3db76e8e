"""The engineer's targets, and basis values. Expected values are closed forms, or SciPy's."""

import math

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jssr

X = np.array([612.0, 575, 633, 598, 561, 620, 589, 604, 647, 581])
MEAN, SD, N = X.mean(), X.std(ddof=1), len(X)
LOADED = jssr.Model(jssr.Normal(), 480.0)
SIDES = jssr.Exponential(3.0), jssr.Exponential(1.0)
OWN = jssr.Estimand(lambda x, y: x.scale / (x.scale + y.scale), link="logit")


def tolerance_limit(share, x=X):
    """The 95% lower bound on the value that a share of a normal distribution exceeds."""
    n = len(x)
    factor = stats.nct.ppf(0.95, n - 1, stats.norm.ppf(share) * math.sqrt(n)) / math.sqrt(n)
    return x.mean() - factor * x.std(ddof=1)


def test_the_index_keeps_its_digits_where_r_rounds_to_one():
    beta, index = np.array([-30.0, -1.0, 0.0, 3.0, 12.0, 36.0]), jssr.ReliabilityIndex()
    found = jssr.reliability(jssr.Normal(5 * beta, 3.0), jssr.Normal(0.0, 4.0), index)
    np.testing.assert_allclose(found, beta, rtol=1e-9, atol=1e-9)
    with pytest.raises(jssr.FitError, match="beyond 37"):
        jssr.reliability(jssr.Normal(300.0, 3.0), jssr.Normal(0.0, 4.0), index)
    assert jssr.reliability(jssr.Normal(300.0, 3.0), 0.0, index) == pytest.approx(100.0)
    assert jssr.reliability(jssr.Exponential(1.0), -1.0, index) == math.inf


@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_the_bound_on_the_index_is_the_noncentral_t_one():
    fit, index = jssr.fit(LOADED, strength=X), jssr.ReliabilityIndex()
    t = (MEAN - 480) / SD * math.sqrt(N)
    exact = optimize.brentq(lambda b: stats.nct.sf(t, N - 1, b * math.sqrt(N)) - 0.05, 0, 5)
    with pytest.warns(jssr.ExtrapolationWarning):
        beta = fit.estimate(index)
    stderr, lower = fit.standard_error(index), fit.interval(index, method="pivot", side="lower")[0]
    assert beta == pytest.approx((MEAN - 480) / X.std())
    assert stderr == pytest.approx(math.sqrt((1 + beta**2 / 2) / N))
    assert lower == pytest.approx(exact, rel=1e-4)


def test_the_safety_factor():
    x, y = jssr.Normal(600.0, 30.0), jssr.Normal(400.0, 40.0)
    assert jssr.SafetyFactor().value(x, y) == pytest.approx(1.5)
    expected = stats.norm(600, 30).ppf(0.05) / 480
    assert jssr.SafetyFactor(strength=0.05, stress=0.9).value(x, 480.0) == pytest.approx(expected)
    assert np.isnan(jssr.SafetyFactor().value(jssr.Normal(-6.0, 1.0), jssr.Normal(-4.0, 1.0)))
    lower = jssr.fit(LOADED, strength=X).interval(jssr.SafetyFactor(), method="pivot").lower
    assert lower == pytest.approx((MEAN - stats.t.ppf(0.975, N - 1) * stats.sem(X)) / 480, rel=1e-5)


def test_the_allowable_load_of_a_system_and_its_bounds():
    fit, target = jssr.fit_distribution(jssr.Normal(), X), jssr.AllowableLoad(0.99, jssr.Series(4))
    each = 0.99**0.25
    assert fit.estimate(target) == pytest.approx(stats.norm(MEAN, X.std()).isf(each), rel=1e-12)
    exact = tolerance_limit(each)
    assert fit.interval(target, method="pivot", side="lower").lower == pytest.approx(exact, 1e-5)


def test_the_allowable_load_of_unlike_components_and_its_derivatives():
    def load(scale):
        strengths = [jssr.Exponential(scale), jssr.Exponential(3.0)]
        return jssr.AllowableLoad(0.9, jssr.Series(2)).value(strengths)

    def with_slope(scale):
        return jax.jvp(load, (scale,), (1.0,))

    both, (_, curvature) = jax.jit(lambda scale: jax.jvp(with_slope, (scale,), (1.0,)))(2.0)
    found = *both, curvature
    np.testing.assert_allclose(found, -math.log(0.9) * np.array([6 / 5, 9 / 25, -18 / 125]), 1e-9)


def test_the_load_factor():
    required = np.float64(1 - 1e-6)
    fit = jssr.fit(jssr.Model(jssr.Exponential(), jssr.Exponential()), strength=X, stress=X / 7)
    expected, target = 7 * (1 - required) / required, jssr.LoadFactor(required)
    assert fit.estimate(target) == pytest.approx(expected, rel=1e-8)
    assert fit.standard_error(target) == pytest.approx(expected * math.sqrt(2 / N), rel=1e-6)
    with pytest.raises(jssr.FitError, match="no load at which"):  # 16% of strengths are negative
        jssr.reliability(jssr.Normal(1.0, 1.0), 1.0, jssr.LoadFactor(0.9))


def test_reliability_after_a_proof_test():
    sides = jssr.Exponential(3.0), jssr.Exponential(1.0)
    proved = jssr.failure_probability(*sides, jssr.ConditionalReliability(2.0))
    assert proved == pytest.approx(math.exp(-2) / 4, rel=1e-8)
    assert jssr.reliability(sides[0], 1.0, jssr.ConditionalReliability(2.0)) == 1


def test_normal_basis_values_are_the_noncentral_t_ones():
    for fit in (jssr.fit_distribution(jssr.Normal(), X), jssr.fit(LOADED, strength=X)):
        for kind, share in (("A", 0.99), ("B", 0.9)):
            found = fit.basis(kind)
            assert found.method == "pivot"
            assert MEAN - float(found) == pytest.approx(MEAN - tolerance_limit(share), rel=1e-4)
    batch = jssr.fit_many(LOADED, strength=[X, X[:4]]).basis("B")
    np.testing.assert_allclose(batch.value, [tolerance_limit(0.9, x) for x in (X, X[:4])], 1e-4)


def test_a_basis_value_is_exact_though_the_stress_has_no_pivot():
    model = jssr.Model(jssr.Normal(), jssr.Normal())
    timed = jssr.Censored([410, 455, 470, 480], right=[False, False, False, True])
    found = jssr.fit(model, strength=X, stress=timed).basis("B")
    assert (found.value, found.method) == (pytest.approx(tolerance_limit(0.9), rel=1e-6), "pivot")
    with pytest.warns(jssr.ConvergenceWarning):
        fits = jssr.fit_many(model, strength=[X, X], stress=[X / 2, X * np.nan])
    np.testing.assert_allclose(fits.basis("B").value, [tolerance_limit(0.9), np.nan], 1e-6)


def test_a_lognormal_basis_value_is_that_of_its_logs():
    found = jssr.fit_distribution(jssr.LogNormal(), X).basis("B")
    assert found.method == "pivot"
    assert found.value == pytest.approx(math.exp(tolerance_limit(0.9, np.log(X))), rel=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jssr.AllowableLoad(99), "between 0 and 1"),
        (lambda: jssr.SafetyFactor(stress=95), "between 0 and 1"),
        (lambda: jssr.ConditionalReliability(math.nan), "finite number"),
        (lambda: jssr.ReliabilityIndex(jssr.Quantile(0.1)), "probability"),
        (lambda: jssr.reliability(*SIDES, jssr.ConditionalReliability(0.5, OWN)), "needs a system"),
        (lambda: jssr.reliability(*SIDES, jssr.LoadFactor(0.9, OWN)), "needs a system"),
        (lambda: jssr.reliability(5.0, jssr.Normal(1, 1), jssr.AllowableLoad(0.9)), "LoadFactor"),
        (lambda: jssr.fit_distribution(jssr.Normal(), X).estimate(jssr.LoadFactor(0.9)), "stress"),
        (lambda: jssr.fit_distribution(jssr.Normal(), X).estimate(jssr.SafetyFactor()), "stress"),
        (lambda: jssr.fit_distribution(jssr.Normal(), X).basis("C"), "Choose from: A, B"),
        (
            lambda: jssr.ConditionalReliability(1.0).value(
                jssr.Normal(1, 1), jssr.Normal(1, 1), jssr.ClaytonCopula(1.0)
            ),
            "copula",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jssr.InputError, match=words):
        call()
