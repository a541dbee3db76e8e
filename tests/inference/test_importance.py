"""Importance sampling, against posteriors that are known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Cauchy, Normal
from scipy import optimize, stats

import jssr
from jssr._inference.bayes.pareto import pareto_k
from tests.cases import EXPONENTIALS

RNG = np.random.default_rng(2)
X, Y = 3 * RNG.exponential(size=(40, 8)), RNG.exponential(size=(40, 8))
#: With these priors, the ratio of two exponential scales is that of the means times an F.
OPTIONS = {"method": "importance", "priors": {"scale": jssr.Reciprocal()}}
EXACT = stats.f(16, 16, scale=X.mean(1) / Y.mean(1))
RATIO = jssr.Estimand(lambda strength, stress: strength.scale / stress.scale, link="log")


@pytest.fixture(scope="module")
def posts():
    return jssr.posterior_many(EXPONENTIALS, strength=X, stress=Y, **OPTIONS)


def test_means_are_right_to_within_their_stated_error(posts):
    assert set(posts.status) == {"converged"}
    errors, stated = posts.estimate(RATIO) - EXACT.mean(), posts.numerical_error(RATIO)
    assert np.all(np.abs(errors) < 3 * stated)
    assert np.all(stated < 0.03 * EXACT.std())
    assert errors.min() < 0 < errors.max()  # each row has points of its own
    np.testing.assert_allclose(posts.params["stress.scale"], Y.sum(1) / 7, rtol=3e-3)


def test_both_intervals(posts):
    tails = EXACT.cdf(np.array(posts.interval(RATIO)))
    np.testing.assert_allclose(tails.T, [[0.025, 0.975]] * len(X), atol=0.003)
    f = stats.f(16, 16)
    start = optimize.minimize_scalar(lambda p: f.ppf(p + 0.95) - f.ppf(p), bounds=(0, 0.05)).x
    tails = EXACT.cdf(np.array(posts.interval(RATIO, method="hdi")))
    np.testing.assert_allclose(tails.T, [[start, start + 0.95]] * len(X), atol=0.005)


def test_a_bound_far_in_the_tail(posts):
    tails = EXACT.cdf(posts.interval(RATIO, side="lower", level=0.995).lower)
    np.testing.assert_allclose(tails, 0.005, rtol=0.4)
    with pytest.warns(jssr.ApproximationWarning, match="too few.*tail probability of 0.0001"):
        posts.interval(RATIO, side="lower", level=0.9999)


def test_an_infinite_mean_is_warned_of():
    one_failure = jssr.Censored([2.0, 5.0, 5.0], right=[False, True, True])
    post = jssr.posterior(EXPONENTIALS, strength=one_failure, stress=Y[0], **OPTIONS)
    with pytest.warns(jssr.ApproximationWarning, match="mean of strength.scale rests on the far"):
        assert post.params["stress.scale"] == pytest.approx(Y[0].sum() / 7, rel=0.02)


def test_a_second_mode_between_the_points_is_suspect():
    options = {"method": "importance", "priors": {"scale": Cauchy(25.0, 0.05)}}
    with pytest.warns(jssr.ConvergenceWarning, match="second mode at the peak of a prior"):
        jssr.posterior(jssr.Model(jssr.Exponential(), 1.0), strength=X[0], **options)


def test_smoothing_keeps_a_point_that_has_probability(posts):
    excess = jssr.Estimand(lambda x, y: jnp.maximum(x.scale / y.scale - 3, 0.0))
    is_flat = (EXACT.cdf(3) > 0.05) & (EXACT.cdf(3) < 0.9)
    lower, upper = posts.interval(excess)
    assert is_flat.sum() > 20
    np.testing.assert_array_equal(lower[is_flat], 0.0)
    np.testing.assert_allclose(EXACT.cdf(upper + 3)[is_flat], 0.975, atol=0.008)


def test_a_row_depends_on_the_seed_but_not_on_its_neighbours(posts):
    x = X[:3].copy()
    x[1, 0] = -1.0
    with pytest.warns(jssr.ConvergenceWarning, match="1 of 3 rows"):
        some = jssr.posterior_many(EXPONENTIALS, strength=x, stress=Y[:3], **OPTIONS)
    expected = np.where([True, False, True], posts.estimate(RATIO)[:3], np.nan)
    np.testing.assert_allclose(some.estimate(RATIO), expected, rtol=1e-9)
    other = jssr.posterior(EXPONENTIALS, strength=X[0], stress=Y[0], seed=1, **OPTIONS)
    assert other.estimate(RATIO) != pytest.approx(expected[0], rel=1e-9)


def posterior_of_two_means(joint):
    """The likelihood is all but flat, so the posterior is the prior."""
    model = jssr.Model(jssr.Normal(scale=1e6), jssr.Normal(scale=1e6))
    priors = {"joint": lambda p: joint(*(p[name] for name in model.free)), "loc": Normal(0, 1e3)}
    data = {"strength": [-1.0, 1.0], "stress": [-1.0, 1.0]}
    return jssr.posterior(model, **data, priors=priors, method="importance")


def test_a_proposal_that_is_too_narrow_is_adapted():
    # The curvature at the mode suggests a standard deviation of 0.14, but it is nearly Laplace's.
    post = posterior_of_two_means(lambda a, b: -jnp.hypot(a, 0.02) - jnp.hypot(b, 0.02))
    assert post.status == "converged"
    bounds = post.interval(jssr.Estimand(lambda strength, stress: strength.loc))
    np.testing.assert_allclose(stats.laplace.cdf(bounds), [0.025, 0.975], atol=0.006)


def test_a_curved_ridge_is_suspect():
    with pytest.warns(jssr.ConvergenceWarning, match="Importance sampling does not suit.*nuts"):
        post = posterior_of_two_means(lambda a, b: -(a**2) / 2 - 50 * (b - a**2) ** 2)
    assert post.status == "suspect"


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_estimates_the_shape_of_a_generalised_pareto(shape):
    weights = stats.genpareto.rvs(shape, size=(50, 10_000), random_state=0)
    assert pareto_k(weights).mean() == pytest.approx(shape, abs=0.05)


def test_only_importance_sampling_has_a_pareto_k(posts):
    assert np.all(posts.pareto_k < 0.5)
    with pytest.raises(jssr.InputError, match="no Pareto k"):
        jssr.posterior(EXPONENTIALS, strength=X[0], stress=Y[0], method="lindley").pareto_k  # noqa: B018
