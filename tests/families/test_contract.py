"""One table of families, run through one set of checks."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import jssr
from jssr._families.catalogue import FAMILIES
from tests import oracle
from tests.cases import Chen

TYPICAL = [
    jssr.Exponential(2.5),
    jssr.Weibull(1.7, 3.0),
    jssr.Gamma(2.3, 0.7),
    jssr.LogLogistic(3.0, 2.0),
    jssr.LogNormal(0.4, 0.8),
    jssr.Normal(-1.0, 2.0),
    jssr.Gumbel(3.0, 1.5),
    jssr.TPGL(1.5, 0.8, 2.0),
    jssr.PowerLindley(1.3, 0.6),
    jssr.WeibullTheta(0.5, 4.5),
    jssr.ExponentiatedPareto(1.5, 3.0),
    jssr.NewGeneralizedPareto(2.0, 1.0, 0.3, 1.5),
    jssr.GLFR(1.0, 2.0, 0.7),
    jssr.Truncated(jssr.Normal(0.0, 1.0), lower=0.5, upper=3.0),
    jssr.Shifted(jssr.Weibull(1.7, 3.0), by=-2.0),
    jssr.Exponentiated(jssr.Weibull(1.7, 3.0), power=2.5),
    Chen(0.6, 0.3),
    jssr.Lindley(0.6),
    jssr.GeneralizedExponential(2.5, 0.4),
    jssr.BurrXII(2.0, 1.5, 3.0),
    jssr.Lomax(3.0, 2.0),
    jssr.Rayleigh(2.0),
    jssr.InverseWeibull(2.5, 3.0),
    jssr.Gompertz(0.3, 2.0),
    jssr.Kumaraswamy(2.0, 3.0),
    jssr.SmallestExtremeValue(3.0, 1.5),
    jssr.Beta(2.5, 4.0),
    jssr.InverseGaussian(2.0, 5.0),
    jssr.BirnbaumSaunders(0.5, 3.0),
]
AWKWARD = [
    jssr.Beta(0.2, 0.4),
    jssr.Beta(900.0, 300.0),
    jssr.InverseGaussian(500.0, 500 / 0.04**2),
    jssr.InverseGaussian(500.0, 500 / 0.001**2),
    jssr.InverseGaussian(1e9, 1.0),
    jssr.BirnbaumSaunders(0.001, 500.0),
    jssr.BirnbaumSaunders(30.0, 1e-6),
    jssr.Weibull(200.0, 1e-9),
    jssr.Gamma(0.17, 1e5),
    jssr.Gamma(900.0, 1.0),
    jssr.TPGL(2.0, 0.0, 1e-3),
    jssr.TPGL(0.7, 1e7, 3.0),
    jssr.ExponentiatedPareto(300.0, 2.0),
    jssr.NewGeneralizedPareto(2.0, 1.0, 1.0, 3.0),
    jssr.NewGeneralizedPareto(2.0, 3.0, 1.0 + 1e-9, 0.2),
    jssr.NewGeneralizedPareto(11.0, 1.0, 2e-5, 0.5),
    jssr.NewGeneralizedPareto(0.5, 1.0, 40.0, 30.0),
    jssr.GLFR(0.0, 2.0, 3.0),
    jssr.Truncated(jssr.Normal(0.0, 1.0), lower=12.0, upper=15.0),
]
PROBABILITIES = np.array([1e-40, 1e-9, 0.03, 0.5])


def test_the_table_covers_every_family():
    assert {type(dist) for dist in TYPICAL} >= set(FAMILIES.values())


@pytest.mark.parametrize("dist", TYPICAL, ids=repr)
def test_contract(dist):
    assert jssr.testing.check_distribution(dist) is None


@jax.jit
def everything(dist):
    x = jnp.concatenate([dist.ppf(PROBABILITIES), dist.isf(PROBABILITIES)])
    names = ("logpdf", "pdf", "cdf", "sf", "logcdf", "logsf", "hazard")
    return x, {name: getattr(dist, name)(x) for name in names}, dist.mean()


@pytest.mark.parametrize("dist", TYPICAL + AWKWARD, ids=repr)
def test_both_tails_match_the_printed_formula(dist):
    x, found, mean = everything(dist)
    lower, upper = map(float, dist.support)
    for n, point in enumerate(x.tolist()):
        room = min(point - lower, upper - point) / max(abs(point), 1e-300)
        if room < 1e-13:  # a double cannot hold this quantile apart from the end of the support
            continue
        with mp.workdps(200):
            cdf, pdf = oracle.cdf(dist, point), oracle.pdf(dist, point)
            expected = {
                "logpdf": mp.log(pdf),
                "pdf": pdf,
                "cdf": cdf,
                "sf": 1 - cdf,
                "hazard": pdf / (1 - cdf),
            }
            expected |= {"logcdf": mp.log(cdf), "logsf": mp.log(1 - cdf)}
        for name, value in expected.items():
            assert found[name][n] == pytest.approx(float(value), rel=1e-9, abs=0), (name, point)
        assert float(expected["cdf" if n < 4 else "sf"]) == pytest.approx(
            PROBABILITIES[n % 4], rel=1e-9 + 1e-13 / room, abs=0
        )
    if dist in TYPICAL:
        median = float(x[3])
        above = integrate.quad(lambda y: float(1 - oracle.cdf(dist, y)), median, upper)[0]
        below = integrate.quad(lambda y: float(oracle.cdf(dist, y)), lower, median)[0]
        assert mean == pytest.approx(median + above - below, rel=1e-7)


def test_means_that_barely_exist_or_do_not():
    shapes = np.array([1.001, 1.1, 1.0, 0.9])
    expected = np.where(shapes > 1, 2 * (math.pi / shapes) / np.sin(math.pi / shapes), np.inf)
    np.testing.assert_allclose(jssr.LogLogistic(shapes, 2.0).mean(), expected, rtol=1e-7)


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.0])
def test_values_at_and_beyond_the_ends_match_scipy(shape):
    ours, theirs = jssr.Weibull(shape, 2.0), stats.weibull_min(shape, scale=2.0)
    x, p = np.array([-1.0, 0.0, 1.0, np.nan]), np.array([-0.1, 0.0, 1.0, 1.1])
    with np.errstate(divide="ignore"):
        for name, at in (("pdf", x), ("cdf", x), ("logsf", x), ("ppf", p), ("isf", p)):
            np.testing.assert_allclose(
                getattr(ours, name)(at), getattr(theirs, name)(at), rtol=1e-12
            )


def test_samples_follow_the_distribution():
    draws = jssr.Weibull(np.array([0.8, 3.0]), 2.0).sample(7, 4000)
    assert draws.shape == (4000, 2)
    for column, shape in zip(draws.T, (0.8, 3.0), strict=True):
        assert stats.kstest(column, stats.weibull_min(shape, scale=2.0).cdf).pvalue > 0.01


@pytest.mark.parametrize("spread", [1.5, 0.04, 0.001])
def test_the_inverse_gaussian_is_fitted_at_any_coefficient_of_variation(spread):
    x = stats.wald.rvs(size=500, random_state=0)
    x = 500 * (x / x.mean()) ** spread
    fit = jssr.fit_distribution(jssr.InverseGaussian(), x)
    lam = 1 / np.mean(1 / x - 1 / x.mean())
    assert dict(fit.params) == pytest.approx({"mu": x.mean(), "lam": lam}, rel=1e-7)
