"""Lindley's and Tierney and Kadane's approximations, and quadrature."""

import mpmath as mp
import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import integrate, optimize, special, stats

import jssr
from tests.cases import EXPONENTIALS, JUTE, WEIBULLS, truncated_case

PRIORS = {"strength.theta": dist.InverseGamma(3, 9), "stress.theta": dist.InverseGamma(3, 4)}
RECIPROCAL = {"scale": jssr.Reciprocal()}
DATA = {"strength": JUTE.strength, "stress": JUTE.stress}


@pytest.mark.parametrize("index", [0, 1])
def test_reference(index):
    case, model, data = truncated_case(index)
    lindley, exact = (
        jssr.posterior(model, **data, method=m, priors=PRIORS) for m in ("lindley", "quadrature")
    )
    estimates = {"lindley": lindley.reliability(), "posterior_mean": exact.reliability()}
    estimates |= {
        "posterior_variance": exact.variance(),
        "linex_a1": exact.reliability(loss=jssr.Linex(1.0)),
    }
    assert estimates == pytest.approx(
        {name: case[name] for name in estimates}, rel=case["tolerance"]
    )
    assert abs(exact.reliability() - case["posterior_mean"]) - 1e-9 < exact.numerical_error() < 1e-6
    assert "InverseGamma(concentration=3, rate=9)" in str(exact)


def test_lindley_at_the_mode_is_expression_2_11_of_hassan_and_basheikh():
    y, x = JUTE.strength[:12] / 500, JUTE.stress[:9] / 2000
    m, n = len(y), len(x)
    t1, t2 = (
        -(m - 1) / np.log1p(-((1 + y) ** -3)).sum(),
        -(n - 1) / np.log1p(-((1 + x) ** -5)).sum(),
    )

    def two_out_of_three(t1, t2):
        def holds(u):
            f = (1 - (1 - u ** (1 / t2)) ** (mp.mpf(3) / 5)) ** t1
            return (1 - f) ** 3 + 3 * f * (1 - f) ** 2

        return mp.quad(holds, [0, 1])

    def expansion(g):
        def d(i, j):
            return mp.diff(g, (t1, t2), (i, j), h=1e-7)

        tau1, tau2, q30, q03 = (
            t1**2 / (m - 1),
            t2**2 / (n - 1),
            2 * (m - 1) / t1**3,
            2 * (n - 1) / t2**3,
        )
        return float(
            g(t1, t2)
            + (d(2, 0) * tau1 + d(0, 2) * tau2 + q30 * d(1, 0) * tau1**2 + q03 * d(0, 1) * tau2**2)
            / 2
        )

    with mp.workdps(30):
        besl, bell = (
            expansion(two_out_of_three),
            -np.log(expansion(lambda *t: mp.exp(-two_out_of_three(*t)))),
        )
    model, system = (
        jssr.Model(jssr.ExponentiatedPareto(lam=3), jssr.ExponentiatedPareto(lam=5)),
        jssr.SOutOfK(2, 3),
    )
    post = jssr.posterior(
        model, strength=y, stress=x, method="lindley-mode", priors={"theta": jssr.Reciprocal()}
    )
    assert (
        post.reliability(system),
        post.reliability(system, loss=jssr.Linex(1)),
    ) == pytest.approx((besl, bell), rel=1e-7)
    assert list(post.params.values()) == pytest.approx([t1 * m / (m - 1), t2 * n / (n - 1)])


@pytest.mark.parametrize("method", ["lindley", "lindley-mode", "tierney-kadane"])
def test_the_error_falls_as_one_over_n_squared_with_correlated_parameters(method):
    # Copies of one sample keep the estimate fixed. Its c and theta have correlation 0.95.
    model, base = (
        jssr.Model(jssr.WeibullTheta(), jssr.Exponential(2.0)),
        np.array([0.9, 2.1, 2.8, 3.4, 4.7, 6.2, 1.6, 3.9]),
    )
    options = {
        "strength": [np.tile(base, copies) for copies in (32, 64, 128)],
        "priors": {"c": dist.Gamma(2, 1), "theta": dist.LogNormal(2, 2)},
    }
    approximate, exact = (
        jssr.posterior_many(model, method=m, **options) for m in (method, "quadrature")
    )
    for errors in (
        approximate.reliability() - exact.reliability(),
        approximate.params["strength.c"] - exact.params["strength.c"],
    ):
        assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.15)


def exact_logit(x, y):
    """Under 1/scale priors, the odds of R are the ratio of the means times an F variable."""
    return stats.f(2 * len(y), 2 * len(x), scale=np.mean(x) / np.mean(y))


@pytest.mark.parametrize("n", [3, 30])
def test_quadrature_gives_every_summary_of_an_exact_posterior(n):
    x, y = 4 * JUTE.strength[:n], JUTE.stress[:5]
    post, odds = (
        jssr.posterior(EXPONENTIALS, strength=x, stress=y, method="quadrature", priors=RECIPROCAL),
        exact_logit(x, y),
    )

    def quantile(p):
        return special.expit(np.log(odds.ppf(p)))

    assert post.failure_probability() == pytest.approx(odds.expect(lambda v: 1 / (1 + v)), rel=1e-6)
    entropy = odds.expect(lambda v: (1 + 1 / v) ** 1.5) ** (-1 / 1.5)
    assert post.reliability(loss=jssr.GeneralEntropy(1.5)) == pytest.approx(entropy, rel=1e-6)
    assert post.interval() == pytest.approx(quantile([0.025, 0.975]), abs=2e-5)
    assert post.interval(side="upper", level=0.9, failure=True) == pytest.approx(
        (0, 1 - quantile(0.1)), abs=2e-5
    )
    start = optimize.minimize_scalar(
        lambda p: quantile(p + 0.95) - quantile(p), bounds=(0, 0.05), options={"xatol": 1e-8}
    ).x
    assert post.interval(method="hdi") == pytest.approx(quantile([start, start + 0.95]), abs=5e-4)
    assert post.params["strength.scale"] == pytest.approx(x.sum() / (n - 1), rel=1e-5)


@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_a_prior_with_its_own_support_on_data_without_failures():
    model, sample = (
        jssr.Model(jssr.Exponential(), jssr.Exponential(1.0)),
        jssr.Censored([3, 3, 4], right=[1, 1, 1]),
    )
    post = jssr.posterior(
        model, strength=sample, method="quadrature", priors={"scale": dist.Uniform(2, 50)}
    )
    mass, mean = (
        integrate.quad(lambda s, k=k: np.exp(-10 / s) * (s / (1 + s)) ** k, 2, 50)[0]
        for k in (0, 1)
    )
    assert post.reliability() == pytest.approx(mean / mass, rel=1e-8)
    with pytest.raises(jssr.FitError, match="improper.*strength.scale goes to inf"):
        jssr.posterior(model, strength=sample, method="quadrature", priors=RECIPROCAL)


def test_lindley_under_a_uniform_prior_is_lindley_under_a_flat_one_or_says_why_not():
    def lindley(prior):
        return jssr.posterior(EXPONENTIALS, **DATA, method="lindley", priors={"scale": prior})

    # With a flat prior, the expansion gives the mean of a scale as (1 + 2 / n) times its estimate.
    assert lindley(jssr.Flat()).params["stress.scale"] == pytest.approx(
        JUTE.stress.mean() * 32 / 30
    )
    assert lindley(dist.Uniform(100, 900)).reliability() == pytest.approx(
        lindley(jssr.Flat()).reliability(), rel=1e-8
    )
    with pytest.raises(jssr.FitError, match="prior is zero at the maximum"):
        lindley(dist.Uniform(500, 900))


def test_four_parameters_with_default_priors_are_near_the_likelihood():
    post = jssr.posterior(WEIBULLS, **DATA, method="quadrature")
    assert post.interval() == pytest.approx((0.4032, 0.6829), abs=0.005)  # the logit interval
    assert post.priors["stress.shape"].startswith("default: LogNormal(")
    assert post.priors["stress.shape"] in str(post)
    assert post.to_frame().loc["reliability", "mean"] == post.reliability()


def test_an_estimate_outside_the_unit_interval_is_reported_and_not_clipped():
    model, priors = truncated_case(0)[1], {**PRIORS, "strength.theta": dist.InverseGamma(3, 400)}
    post = jssr.posterior(model, **truncated_case(0)[2], method="lindley", priors=priors)
    with pytest.warns(jssr.ApproximationWarning, match=r"outside \[0, 1\]"):
        assert post.reliability() > 1


def test_a_maximum_on_a_boundary_is_reported():
    model = jssr.Model(jssr.TPGL(alpha=1, lam=0.004), jssr.Exponential(300.0))
    with pytest.warns(jssr.ApproximationWarning, match="on a boundary"):
        post = jssr.posterior(model, strength=JUTE.strength + 300, method="lindley")
    assert post.status == "boundary"
    with pytest.raises(jssr.FitError, match="on a boundary"):
        post.reliability()


@pytest.mark.parametrize("prior", [jssr.Reciprocal(), jssr.Flat()], ids=repr)
def test_an_improper_prior_on_the_beta_of_tpgl_is_refused(prior):
    with pytest.raises(jssr.FitError, match="improper.*strength.beta goes to"):
        jssr.posterior(
            jssr.Model(jssr.TPGL(), jssr.Exponential(300.0)),
            strength=JUTE.strength,
            priors={"beta": prior},
        )


def test_each_row_of_a_batch_has_its_own_verdict():
    # A flat prior on an exponential scale needs two failures.
    rows = {"strength": [[5.0], [1, 2, 6, 3, 3], [1, -1]], "stress": [[1, 2, 3, 4]] * 3}
    with pytest.warns(jssr.ConvergenceWarning, match="1 improper, 1 invalid"):
        posts = jssr.posterior_many(
            EXPONENTIALS, **rows, method="quadrature", priors={"scale": jssr.Flat()}
        )
    assert list(posts.status) == ["improper", "converged", "invalid"]
    np.testing.assert_allclose(posts.params["strength.scale"], [np.nan, 15 / 3, np.nan], rtol=1e-5)
    assert np.isnan(posts.interval()).sum() == 4


def test_reciprocal_priors_on_a_weibull_are_proper():
    priors = {"shape": jssr.Reciprocal(), "scale": jssr.Reciprocal()}
    post = jssr.posterior(
        WEIBULLS, strength=JUTE.strength[:20], stress=JUTE.stress, method="lindley", priors=priors
    )
    assert post.status == "converged"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"strength.scael": jssr.Flat()}}, "Did you mean 'strength.scale'"),
        ({"priors": {"scale": stats.gamma(2)}}, "continuous NumPyro distribution"),
        ({"priors": {"scale": dist.Uniform(-2, -1)}}, "no weight to legal values"),
        ({"method": "mcmc"}, "Unknown method"),
        ({"chains": 0}, "chains must be"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.posterior(EXPONENTIALS, **DATA, **options)


def test_a_posterior_mean_that_does_not_exist_is_flagged():
    # The scales are InverseGamma(1) and InverseGamma(4); E[(1 - R)**-q] is finite only for q < 1.
    post = jssr.posterior(
        EXPONENTIALS,
        strength=[30.0],
        stress=[1.0, 2, 3, 4],
        priors={"scale": jssr.Reciprocal()},
        method="quadrature",
    )
    with pytest.warns(jssr.ApproximationWarning, match="The mean of strength.scale rests on"):
        assert post.params["stress.scale"] == pytest.approx(10 / 3, rel=1e-5)
    with pytest.warns(jssr.ApproximationWarning, match="1 - R rests on the far tail"):
        post.failure_probability(loss=jssr.GeneralEntropy(2))
    odds = stats.betaprime(4, 1, scale=3)
    assert post.reliability() == pytest.approx(odds.expect(lambda t: t / (1 + t)), rel=1e-5)


@pytest.mark.parametrize("method", ["quadrature", "lindley", "lindley-mode", "tierney-kadane"])
def test_the_data_of_a_known_stress_change_nothing(method):
    model = jssr.Model(jssr.Exponential(), jssr.Exponential(100.0))
    data = {"strength": JUTE.strength, "stress": JUTE.stress}
    post = jssr.posterior(model, **data, method=method, priors={"scale": jssr.Reciprocal()})
    exact = stats.invgamma(30, scale=JUTE.strength.sum()).expect(lambda t: t / (t + 100))
    assert post.reliability() == pytest.approx(exact, abs=5e-4)
