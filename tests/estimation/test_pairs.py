"""Fits to paired samples, against statsmodels' copulas maximised by SciPy."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jssr
from jssr._inference.bayes.priors import resolve
from tests.cases import WEIBULLS, reference

CASES = reference("copula_fits")
CLAYTON = CASES["fits"][0]
X, Y = np.array(CASES["strength"]), np.array(CASES["stress"])
PAIRS = {"strength": X, "stress": Y}
MODEL = jssr.Model(jssr.Weibull(), jssr.Weibull(), copula=jssr.ClaytonCopula())
TRUTH = jssr.Weibull(3.0, 10.0), jssr.Weibull(2.0, 6.0)


def censored():
    limits = zip(PAIRS.items(), CASES["limits"], strict=True)
    return {n: jssr.Censored(np.minimum(x, end), right=x > end) for (n, x), end in limits}


def test_full_maximum_likelihood():
    fit, expected = jssr.fit(MODEL, **PAIRS), CLAYTON["complete"]
    np.testing.assert_allclose(list(fit.params.values()), expected["params"], rtol=1e-5)
    np.testing.assert_allclose(list(fit.stderr.values()), expected["stderr"], rtol=1e-3)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-7)
    assert fit.copula == jssr.ClaytonCopula(fit.params["copula.theta"])
    assert "30 pairs" in repr(fit)


def test_the_likelihood_with_either_member_censored_or_both():
    params = dict(zip(MODEL.free, CLAYTON["censored"]["params"], strict=True))
    found = MODEL.log_likelihood(params, **censored())
    assert found == pytest.approx(CLAYTON["censored"]["loglik"], abs=1e-7)


def test_two_steps_keep_the_margins_own_fits():
    fit, apart = jssr.fit(MODEL, **PAIRS, method="two-step"), jssr.fit(WEIBULLS, **PAIRS)
    np.testing.assert_allclose(list(fit.params.values()), CLAYTON["two_step"], rtol=1e-5)
    np.testing.assert_allclose(np.diag(fit.covariance)[:4], np.diag(apart.covariance), rtol=1e-9)
    with pytest.raises(jssr.InputError, match='needs a fit by method="mle"'):
        fit.interval(method="profile")


@pytest.mark.parametrize("method", ["mle", "two-step"])
def test_the_covariance_is_that_of_simulated_estimates(method):
    # Marshall and Olkin's sampler, which is not jssr's.
    rng = np.random.default_rng(0)
    frailty = rng.gamma(1 / 2, size=(2000, 30))
    u, v = (1 + rng.exponential(size=(2, *frailty.shape)) / frailty) ** (-1 / 2)
    x, y = stats.weibull_min.ppf(u, 3, scale=10), stats.weibull_min.ppf(v, 2, scale=6)
    fits = jssr.fit_many(MODEL, strength=x, stress=y, method=method)
    values = np.column_stack(list(fits.params.values()))
    of_logs = np.median(fits.covariance / values[:, :, None] / values[:, None], 0)
    simulated = np.cov(np.log(values).T)
    scale = np.sqrt(np.outer(np.diag(simulated), np.diag(simulated)))
    np.testing.assert_allclose(of_logs / scale, simulated / scale, atol=0.15)


@pytest.mark.parametrize("method", ["mle", "two-step"])
def test_independence_is_a_boundary(method):
    opposed = {"strength": np.sort(X), "stress": np.sort(Y)[::-1]}
    fit, apart = jssr.fit(MODEL, **opposed, method=method), jssr.fit(WEIBULLS, **opposed)
    assert (fit.status, fit.boundary) == ("boundary", {"copula.theta": 0.0})
    assert fit.reliability() == pytest.approx(apart.reliability(), rel=1e-6)
    # The sandwich also sees that the sides err in opposite directions.
    ratio = fit.reliability_stderr() / apart.reliability_stderr()
    assert ratio == pytest.approx(1.0, rel=1e-5) if method == "mle" else 1.2 < ratio < 2**0.5


def test_tests_of_independence():
    apart = jssr.fit(WEIBULLS, **PAIRS)
    test = jssr.likelihood_ratio_test(apart, jssr.fit(MODEL, **PAIRS))
    statistic = 2 * (CLAYTON["complete"]["loglik"] - apart.loglik)
    assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2, rel=1e-5)
    signs = np.sign(np.subtract.outer(X, X) * np.subtract.outer(Y, Y))
    assert jssr.kendall_tau(**PAIRS).tau == pytest.approx(signs.sum() / (30 * 29))


@pytest.mark.parametrize("bootstrap", ["parametric", "nonparametric"])
def test_a_bootstrap_keeps_the_pairs(bootstrap):
    fit = jssr.fit(MODEL, **PAIRS)
    found = fit.interval(method="bootstrap-percentile", bootstrap=bootstrap, resamples=200)
    assert found.lower < fit.reliability() < found.upper
    assert found.lower > jssr.fit(WEIBULLS, **PAIRS).reliability()


def test_a_study_draws_pairs_and_censors_each_member():
    def shares(strength, stress):
        return (strength.right & stress.right).mean()

    study = jssr.Study(
        MODEL,
        truths=[(*TRUTH, jssr.ClaytonCopula(2.0))],
        designs=[(jssr.TypeI(30, 10.0), jssr.TypeI(30, 6.0))],
        estimators=[shares],
        replicates=1000,
    )
    row, u = study.run().table.iloc[0], 1 - np.exp(-1)
    assert row.true_r == pytest.approx(reference("wider")["copulas"][0]["reliability"])
    assert row.true_r + row.bias == pytest.approx(1 - 2 * u + (2 / u**2 - 1) ** -0.5, abs=0.008)


def test_the_posterior_of_a_copula_under_a_joint_prior():
    u, v = stats.weibull_min.cdf(X, 3, scale=10), stats.weibull_min.cdf(Y, 2, scale=6)
    t = np.linspace(0.01, 8, 800)[:, None]
    density = np.prod((1 + t) * (u * v) ** (-1 - t) * (u**-t + v**-t - 1) ** (-2 - 1 / t), 1)
    model = jssr.Model(*TRUTH, copula=jssr.ClaytonCopula())
    post = jssr.posterior(model, **PAIRS, method="quadrature", priors=lambda p: -p["copula.theta"])
    expected = np.average(t[:, 0], weights=density * np.exp(-t[:, 0]))
    assert post.params["copula.theta"] == pytest.approx(expected, rel=1e-5)


def test_auto_serves_a_copula_between_known_margins():
    fit = jssr.fit(jssr.Model(*TRUTH, copula=jssr.ClaytonCopula()), **PAIRS)
    theta = jssr.Estimand(lambda strength, stress, copula: copula.theta, link="log")
    u, v = stats.weibull_min.cdf(X, 3, scale=10), stats.weibull_min.cdf(Y, 2, scale=6)

    def loglik(t):
        return np.sum(
            np.log1p(t) - (1 + t) * np.log(u * v) - (2 + 1 / t) * np.log(u**-t + v**-t - 1)
        )

    falls = [loglik(fit.estimate(theta)) - loglik(t) for t in fit.interval(theta, method="auto")]
    assert np.sqrt(2 * np.array(falls)) == pytest.approx(1.96, abs=0.15)  # r* is near r


def test_a_prior_for_the_margins_does_not_reach_the_copula():
    space = jssr.Model(*[jssr.WeibullTheta(c=1.0)] * 2, copula=jssr.FrankCopula())._space
    prior = jssr.Reciprocal()
    assert resolve(space, {"theta": prior}).priors == (prior, prior, None)


def test_a_target_cannot_ignore_the_copula():
    with pytest.raises(jssr.InputError, match="as if strength and stress were independent"):
        jssr.fit(MODEL, **PAIRS).estimate(jssr.Estimand(lambda x, y: jssr.reliability(x, y)))
    tau = jssr.Estimand(lambda x, y, copula: copula.kendall_tau())
    theta = CLAYTON["complete"]["params"][-1]
    assert jssr.fit(MODEL, **PAIRS).estimate(tau) == pytest.approx(theta / (theta + 2), rel=1e-5)


def test_the_plot_shows_the_pairs_and_contours_of_the_stated_mass():
    ax = jssr.plot.pairs(jssr.fit(MODEL, **PAIRS), ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.column_stack([Y, X]))
    a, b, c, d, theta = CLAYTON["complete"]["params"]
    x, y = stats.weibull_min(a, scale=b), stats.weibull_min(c, scale=d)
    u, v = np.random.default_rng(0).uniform(size=(2, 200_000))
    copula = (1 + theta) * (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta)
    heights = copula * x.pdf(x.ppf(u)) * y.pdf(y.ppf(v))
    inside = [np.average(heights > level, weights=copula) for level in ax.collections[0].levels]
    np.testing.assert_allclose(inside, [0.99, 0.9, 0.5], atol=0.015)


def study(*design, **options):
    return jssr.Study(MODEL, truths=[TRUTH], designs=[design], **options)


def masked(values, index):
    return np.ma.masked_array(values, np.arange(len(values)) == index)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jssr.fit(MODEL, strength=X, stress=Y[:9]), "30 strengths cannot be paired with 9"),
        (lambda: jssr.posterior(MODEL, strength=X, stress=Y[:9]), "cannot be paired with 9"),
        (lambda: jssr.kendall_tau(strength=X, stress=Y[:9]), "cannot be paired with 9"),
        (lambda: jssr.kendall_tau(**censored()), "needs complete pairs"),
        (lambda: jssr.fit(MODEL, strength=masked(X, 0), stress=masked(Y, 1)), "different places"),
        (lambda: jssr.fit(MODEL, strength=X, stress=jssr.Records(np.sort(Y))), "Records sample"),
        (lambda: jssr.fit(MODEL, strength=X, stress=jssr.Censored(Y, left=Y < 3)), "on the right"),
        (lambda: jssr.fit(MODEL, strength=X, stress=jssr.Censored(Y, entry=0.1)), "be paired"),
        (lambda: jssr.fit(MODEL, **PAIRS, method="mps"), "cannot fit a copula"),
        (lambda: jssr.fit(WEIBULLS, **PAIRS, method="two-step"), "for a model with a copula"),
        (lambda: jssr.fit(MODEL, **PAIRS, information="expected"), "with a copula"),
        (lambda: jssr.posterior(MODEL, **PAIRS, priors=jssr.Jeffreys()), "no Jeffreys prior"),
        (lambda: jssr.umvue(MODEL, **PAIRS), "UMVUE"),
        (lambda: study(jssr.SRS(30), jssr.SRS(20)), "of one size"),
        (lambda: study(jssr.SRS(30), jssr.TypeII(40, 30)), "cannot go with a copula"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jssr.InputError, match=message):
        call()
