import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jssr
from tests.cases import JUTE, Chen, fit_jute

X = np.sort(JUTE.strength)
I = np.arange(1, 31)  # noqa: E741
P = I / 31


def spacings(dist, x):
    gaps = np.diff([0, *dist.cdf(x), 1])
    tied = np.flatnonzero(gaps == 0)
    gaps[tied] = dist.pdf(x[tied])
    return -np.log(gaps).sum()


DEFINITIONS = {
    "lse": lambda d, x: np.sum((d.cdf(x) - P) ** 2),
    "wlse": lambda d, x: np.sum(31**2 * 32 / (I * (31 - I)) * (d.cdf(x) - P) ** 2),
    "percentile": lambda d, x: np.sum((d.logcdf(x) - np.log(P)) ** 2),
    "percentile-hazard": lambda d, x: np.sum(np.log(d.logsf(x) / np.log1p(-P)) ** 2),
    "percentile-quantile": lambda d, x: np.sum((d.ppf(P) - x) ** 2) / 1e4,
    "moments": lambda d, x: (
        (d.moment(1) / x.mean() - 1) ** 2 + (d.moment(2) / np.mean(x**2) - 1) ** 2
    ),
    "mps": spacings,
    "cvm": lambda d, x: stats.cramervonmises(x, d.cdf).statistic,
    "ad": lambda d, x: -30 - (2 * I - 1) @ (d.logcdf(x) + d.logsf(x[::-1])) / 30,
    "ad-right": lambda d, x: 15 - 2 * d.cdf(x).sum() - (2 * I - 1) @ d.logsf(x[::-1]) / 30,
}


def minimum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-14}
    return np.exp(
        optimize.minimize(
            lambda u: function(np.exp(u)), np.log(start), method="Nelder-Mead", options=options
        ).x
    )


@pytest.mark.parametrize("method", DEFINITIONS)
@pytest.mark.parametrize("x", [X, np.round(X, -2) + 50], ids=["distinct", "tied"])
def test_each_estimator_minimises_its_definition(method, x):
    expected = minimum(
        lambda p: DEFINITIONS[method](stats.weibull_min(p[0], scale=p[1]), x), [1.5, 400]
    )
    fit = jssr.fit_distribution(jssr.Weibull(), x[::-1], method=method)
    assert list(fit.params.values()) == pytest.approx(expected, rel=1e-6)
    assert fit.loglik == pytest.approx(
        stats.weibull_min.logpdf(x, expected[0], scale=expected[1]).sum()
    )


@pytest.mark.parametrize("gap", [1e-13, 1e-7, 1e-4])
def test_spacings_keep_their_digits_at_near_ties_and_in_both_tails(gap):
    x = np.concatenate([[1e-30], X[1:-2], X[-3] * np.array([1 + gap, 100])])

    @mp.workdps(120)
    def misfit(p):
        survival = [1, *(mp.exp(-((mp.mpf(v) / p[1]) ** p[0])) for v in x), 0]
        return -float(sum(map(mp.log, -np.diff(survival))))

    fit = jssr.fit_distribution(jssr.Weibull(), x, method="mps")
    assert list(fit.params.values()) == pytest.approx(minimum(misfit, [0.3, 400]), rel=1e-5)


@pytest.mark.parametrize("method", [name for name in DEFINITIONS if name not in ("cvm", "ad")])
def test_standard_errors_match_the_spread_of_the_estimates(method):
    x = 2 * np.random.default_rng(0).weibull(3, (2000, 128))
    fits = jssr.fit_many(
        jssr.Model(jssr.Weibull(), jssr.Exponential(1.0)), strength=x, method=method
    )
    for name, estimates in fits.params.items():
        assert fits.stderr[name].mean() == pytest.approx(estimates.std(), rel=0.13)


@pytest.mark.parametrize(
    "design",
    [jssr.RSS(4, 32), jssr.ProgressiveTypeII([1] * 128), jssr.TypeI(128, 2.0)],
    ids=lambda d: type(d).__name__,
)
@pytest.mark.parametrize("method", ["wlse", "mps"])
def test_estimates_and_errors_hold_under_other_designs(method, design):
    sample = design.sample(0, jssr.Weibull(3.0, 2.0), replicates=1000)
    fits = jssr.fit_many(
        jssr.Model(jssr.Weibull(), jssr.Exponential(1.0)), strength=sample, method=method
    )
    for (name, estimates), truth in zip(fits.params.items(), (3.0, 2.0), strict=True):
        assert estimates.mean() == pytest.approx(truth, rel=0.05)
        assert fits.stderr[name].mean() == pytest.approx(estimates.std(), rel=0.13)


def test_median_rank_regression_takes_johnsons_ranks_under_censoring():
    right = np.isin(I, [1, 5, 6, 17, 30])
    ranks = [0.0]
    for at_risk in (31 - I)[~right]:
        ranks.append(ranks[-1] + (31 - ranks[-1]) / (1 + at_risk))
    method = jssr.LeastSquares("percentile-hazard", position="median")
    for sample, x, i in ((X, X, I), (jssr.Censored(X, right=right), X[~right], ranks[1:])):
        line = stats.linregress(np.log(x), np.log(-np.log1p(-(np.array(i) - 0.3) / 30.4)))
        expected = line.slope, np.exp(-line.intercept / line.slope)
        fit = jssr.fit_distribution(jssr.Weibull(), sample, method=method)
        assert list(fit.params.values()) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("method", "position", "message"),
    [("mle", "median", "Unknown method"), ("lse", "hazan", "'hazen'"), ("lse", 1, "0 to 0.5")],
)
def test_a_position_that_cannot_apply_is_refused(method, position, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.LeastSquares(method, position=position)


def test_the_closed_forms_of_hassan_and_basheikh():
    x, family = X / 1000, jssr.ExponentiatedPareto(lam=3)
    logs = np.log1p(-((1 + x) ** -3))
    by_mean = optimize.brentq(
        lambda theta: theta * special.beta(theta, 2 / 3) - 1 - x.mean(), 0.01, 50, xtol=1e-13
    )
    for method, expected in {
        "percentile": np.log(P) @ logs / (logs @ logs),
        "moments": by_mean,
    }.items():
        assert jssr.fit_distribution(family, x, method=method).params["theta"] == pytest.approx(
            expected, rel=1e-8
        )


def test_a_shared_parameter_and_a_users_family():
    def both(p):
        sides = zip(p[1:], (X, np.sort(JUTE.stress)), strict=True)
        return sum(np.sum((-np.expm1(-lam * np.expm1(x ** p[0])) - P) ** 2) for lam, x in sides)

    fit = fit_jute(jssr.Model(Chen(), Chen(), shared="beta"), method="lse")
    assert list(fit.params.values()) == pytest.approx(minimum(both, [0.25, 0.01, 0.01]), rel=1e-6)


def test_moments_of_a_heavy_tailed_sample_are_matched_where_they_exist():
    x = stats.fisk.ppf(P, 1.2)
    fitted = jssr.fit_distribution(jssr.LogLogistic(), x, method="moments").params
    assert stats.fisk.stats(fitted["shape"], scale=fitted["scale"]) == pytest.approx(
        (x.mean(), x.var()), rel=1e-6
    )
    with pytest.raises(jssr.FitError, match='lacks a moment.*"mle"'):
        jssr.fit_distribution(jssr.LogLogistic(shape=0.9), x, method="moments")


@pytest.mark.parametrize(
    ("method", "sample", "message"),
    [
        (
            "moments",
            jssr.Progressive([1, 2, 3], [0, 0, 2]),
            'censored data. Use "mle", "percentile"',
        ),
        ("lse", jssr.Records([1, 2, 3]), r'records. Use "mle"\.'),
        ("mps", jssr.Ranked([1, 2, 3], [2, 2, 2], 3), "unbalanced"),
        ("percentile", jssr.Ranked([1, 2, 3, 4], [1, 1, 4, 4], 4), "unbalanced"),
        ("wlse", jssr.Censored([1, 2, 3], left=[1, 0, 0]), "left- or interval-censored"),
    ],
)
def test_an_estimator_that_does_not_apply_names_one_that_does(method, sample, message):
    with pytest.raises(jssr.InputError, match=f"not consistent for.*{message}"):
        jssr.fit_distribution(jssr.Weibull(), sample, method=method)


class MarshallOlkin(jssr.Distribution):
    """As printed. It tends to the log-logistic as ``a`` falls, and is then noise near zero."""

    a: jssr.Parameter = jssr.positive()
    k: jssr.Parameter = jssr.positive()
    s: jssr.Parameter = jssr.positive()

    def logsf(self, x):
        z = (x / self.s) ** self.k
        return jnp.log(self.a * jnp.exp(-z) / (1 - (1 - self.a) * jnp.exp(-z)))


def test_least_squares_on_a_boundary_has_the_errors_of_the_limiting_model():
    x = [439, 463, 425, 636, 916, 988, 728, 428, 449, 596, 461, 749, 637, 532, 661]
    fit, limit = (
        jssr.fit(jssr.Model(family, jssr.Weibull()), strength=x, stress=JUTE.stress, method="lse")
        for family in (MarshallOlkin(), jssr.LogLogistic())
    )
    assert fit.status == "boundary"
    for ours, theirs in (("strength.k", "strength.shape"), ("stress.scale", "stress.scale")):
        assert fit.stderr[ours] == pytest.approx(limit.stderr[theirs], rel=1e-3)
    assert tuple(fit.interval()) == pytest.approx(tuple(limit.interval()), rel=1e-3)
