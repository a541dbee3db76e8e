"""Three-parameter fits. Samples hold 17 to 32 values, so that each family compiles once."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.special import gammaln
from scipy import integrate, optimize, special, stats

import jssr
from benchmarks.threshold_profile import best
from tests.cases import reference

CASES = reference("thresholds")
SKEWED = np.array(CASES["left_skewed"]["values"])
WEIBULL, GAMMA = jssr.Shifted(jssr.Weibull()), jssr.Shifted(jssr.Gamma())

pytestmark = [
    pytest.mark.filterwarnings("ignore::jssr.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning"),
]


class OwnWeibull(jssr.Distribution):
    k: jssr.Parameter = jssr.positive()
    start: jssr.Parameter = jssr.real()
    s: jssr.Parameter = jssr.positive()

    @property
    def support(self):
        return self.start, math.inf

    def logsf(self, x):
        return -(((x - self.start) / self.s) ** self.k)


class Mirrored(jssr.Distribution):
    """Minus a Weibull variable whose threshold is positive."""

    end: jssr.Parameter = jssr.between(-math.inf, 0)
    k: jssr.Parameter = jssr.positive()
    s: jssr.Parameter = jssr.positive()

    @property
    def support(self):
        return -math.inf, self.end

    def logcdf(self, x):
        return -(((self.end - x) / self.s) ** self.k)


class PrintedGamma(jssr.Distribution):
    """Its terms cancel as ``k`` grows."""

    k: jssr.Parameter = jssr.positive()
    rate: jssr.Parameter = jssr.positive()

    def logpdf(self, x):
        z = self.rate * x
        return self.k * jnp.log(z) - z - jnp.log(x) - gammaln(self.k)


def fit_each(family, samples, stress=None):
    return jssr.fit_many(jssr.Model(family, stress or jssr.Normal(0, 1)), strength=samples)


@pytest.mark.parametrize(
    ("family", "limit", "law"),
    [
        (WEIBULL, "SmallestExtremeValue", stats.gumbel_l),
        (OwnWeibull(), "SmallestExtremeValue", stats.gumbel_l),
        (GAMMA, "Normal", stats.norm),
        (jssr.Shifted(jssr.LogNormal()), "Normal", stats.norm),
    ],
    ids=lambda value: repr(value) if isinstance(value, jssr.Distribution) else "",
)
def test_a_likelihood_that_rises_to_a_limiting_family_names_it(family, limit, law):
    loglik, (loc, scale) = CASES["left_skewed"]["loglik"][limit], law.fit(SKEWED)
    assert law.logpdf(SKEWED, loc, scale).sum() == pytest.approx(loglik, abs=1e-9)
    rng, units = np.random.default_rng(0), 10.0 ** np.arange(-6, 7)
    fits = fit_each(family, [unit * rng.permutation(SKEWED) for unit in units])
    assert set(fits.status) == {"boundary"}
    assert fits.loglik + len(SKEWED) * np.log(units) == pytest.approx(loglik, abs=2e-5)
    fit = jssr.fit_distribution(family, SKEWED)
    assert fit.boundary.keys() == fit.params.keys()
    assert -math.inf in fit.boundary.values()
    found = str(fit).partition(f"is {limit}(loc=")[2].partition(")")[0].split(", scale=")
    assert [float(number) for number in found] == pytest.approx([loc, scale], rel=2e-5)
    assert "stopped short" not in str(fit)


def test_a_formula_that_cancels_stops_just_below_its_limit():
    rng = np.random.default_rng(0)
    fits = fit_each(jssr.Shifted(PrintedGamma()), [rng.permutation(SKEWED) for _ in range(200)])
    assert set(fits.status) == {"boundary"}
    short = CASES["left_skewed"]["loglik"]["Normal"] - fits.loglik
    assert np.all((short > 0) & (short < 3e-3))


def test_a_formula_that_overflows_stops_on_the_profile_and_says_so():
    fit = jssr.fit_distribution(jssr.Shifted(jssr.WeibullTheta()), SKEWED)
    logs = np.log(SKEWED - fit.params["by"])
    height = np.sum(stats.gumbel_l.logpdf(logs, *stats.gumbel_l.fit(logs)) - logs)
    assert (fit.status, fit.loglik) == ("boundary", pytest.approx(height, abs=1e-6))
    assert fit.params["theta"] > 1e140
    assert "is SmallestExtremeValue(" in str(fit)
    assert "stopped short" in str(fit)


def test_r_and_its_interval_at_the_limit_are_those_of_the_limiting_family():
    def logit(loc, scale):
        def integrand(y):
            return stats.norm.pdf(y, 400, 30) * stats.gumbel_l.cdf(y, loc, scale)

        return -special.logit(integrate.quad(integrand, 100, 700, epsabs=0, epsrel=1e-12)[0])

    at, n = np.array(stats.gumbel_l.fit(SKEWED)), len(SKEWED)
    z = (SKEWED - at[0]) / at[1]
    cross = np.sum(z * np.exp(z))
    information = np.array([[n, cross], [cross, n + np.sum(z**2 * np.exp(z))]]) / at[1] ** 2
    slope = np.array([logit(*at + h) - logit(*at - h) for h in 1e-3 * np.eye(2)]) / 2e-3
    margin = stats.norm.ppf(0.975) * np.sqrt(slope @ np.linalg.solve(information, slope))
    fit = jssr.fit(jssr.Model(WEIBULL, jssr.Normal(400, 30)), strength=SKEWED)
    assert fit.failure_probability() == pytest.approx(special.expit(-logit(*at)), rel=2e-5)
    expected = special.expit(logit(*at) + np.array([-margin, margin]))
    assert fit.interval() == pytest.approx(expected, abs=1e-5)


def test_binned_data_have_their_maximum_at_a_kink():
    case, rng = CASES["binned"], np.random.default_rng(0)
    lower = np.repeat(case["lower"], case["counts"])
    upper = np.repeat([end or np.inf for end in case["upper"]], case["counts"])
    for unit in (1e-4, 1.0, 1e5):
        order = rng.permutation(len(lower))
        sample = jssr.IntervalCensored(unit * lower[order], unit * upper[order])
        fit = jssr.fit_distribution(WEIBULL, sample)
        assert (fit.status, fit.boundary) == ("boundary", {"by": pytest.approx(100 * unit)})
        assert fit.loglik == pytest.approx(case["loglik"], abs=1e-8)
        expected = {n: v * (1 if n == "shape" else unit) for n, v in case["params"].items()}
        assert fit.params == pytest.approx(expected, rel=1e-6)
    assert "by stops at a kink" in str(fit)


@pytest.mark.parametrize(
    ("name", "families"),
    [
        ("Weibull", [WEIBULL, OwnWeibull()]),
        ("Gamma", [GAMMA]),
        ("ExponentiatedExponential", [jssr.Shifted(jssr.Exponentiated(jssr.Exponential()))]),
    ],
)
def test_statuses_and_maxima_are_those_of_a_scipy_profile(name, families):
    rng = np.random.default_rng(1)
    samples = [7 + rng.weibull(shape, 20) for shape in (0.8, 1.2, 1.5, 2, 3, 8, 30, 100) * 3]
    status, loglik = map(np.array, zip(*(best(name, x) for x in samples), strict=True))
    assert set(status) == {"converged", "boundary", "unbounded"}
    for family in families:
        fits = fit_each(family, samples)
        assert list(fits.status) == list(status)
        assert fits.loglik[fits.succeeded] == pytest.approx(loglik[fits.succeeded], abs=2e-5)


@pytest.mark.parametrize(("width", "status"), [(1.7, "boundary"), (1.85, "converged")])
def test_the_higher_of_a_local_maximum_and_a_limit_wins(width, status):
    # Both samples have both, about 0.1 apart.
    x = np.append(np.linspace(0, 1, 8), np.linspace(3, 3 + width, 12))
    fit = jssr.fit_distribution(WEIBULL, x)
    assert best("Weibull", x) == (status, pytest.approx(fit.loglik, abs=2e-5))
    assert fit.status == status


def test_a_distant_origin_changes_nothing():
    x = np.round(stats.weibull_min.ppf(np.arange(1, 21) / 21, 2.5) * 1024) / 1024
    fits = fit_each(WEIBULL, [x + origin for origin in (0, 1e6, -1e9, 1e12)])
    assert set(fits.status) == {"converged"}
    assert fits.loglik == pytest.approx(best("Weibull", x)[1], abs=1e-5)


def test_an_upper_threshold_stops_at_the_end_of_its_own_range():
    fit = jssr.fit_distribution(Mirrored(), -SKEWED)
    k, _, s = stats.weibull_min.fit(SKEWED, floc=0)
    assert (fit.status, fit.boundary) == ("boundary", {"end": 0.0})
    assert fit.params == pytest.approx({"end": 0, "k": k, "s": s}, rel=1e-5, abs=1e-5)
    assert "limiting" not in str(fit)


def test_two_thresholds_recede_together_under_a_shared_shape():
    other = 300 + (SKEWED[:-2] - 400) ** 1.1
    fit = jssr.fit(jssr.Model(WEIBULL, WEIBULL, shared="shape"), strength=SKEWED, stress=other)
    law = stats.gumbel_l
    expected = sum(law.logpdf(x, *law.fit(x)).sum() for x in (SKEWED, other))
    assert (fit.status, fit.loglik) == ("boundary", pytest.approx(expected, abs=5e-5))
    assert str(fit).count("is SmallestExtremeValue(") == 2


def test_least_squares_has_the_same_limit():
    def squares(p):
        return np.sum((stats.gumbel_l.cdf(np.sort(x), *p) - np.arange(1, 21) / 21) ** 2)

    x = 10 - np.linspace(0.2, 2, 20) ** 3
    expected = optimize.minimize(squares, [8, 2], method="Nelder-Mead", tol=1e-10).x
    fit = jssr.fit_distribution(WEIBULL, x, method="lse")
    assert fit.status == "boundary"
    assert np.asarray(fit.distribution.cdf(x)) == pytest.approx(
        stats.gumbel_l.cdf(x, *expected), abs=1e-5
    )


def assert_order_and_unit_do_not_matter(family, seed, shape, unit, origin, tolerance=1e-6):
    rng = np.random.default_rng(seed)
    x, load = origin + rng.weibull(shape, 24), origin + 0.9
    one, other = (
        fit_each(family, [size * sample], jssr.Normal(size * load, size * 0.1))
        for size, sample in ((1.0, x), (unit, rng.permutation(x)))
    )
    assert list(one.status) == list(other.status) != ["unconverged"]
    assert one.reliability() == pytest.approx(other.reliability(), abs=tolerance, nan_ok=True)


SEEDS, SHAPES = st.integers(0, 2**32), st.sampled_from([1.0, 1.5, 3.0, 10.0, 50.0])
UNITS = st.floats(-6, 6).map(lambda power: 10**power)


@given(SEEDS, SHAPES, UNITS, st.sampled_from([-30.0, 0.0, 500.0]))
def test_order_and_unit_change_no_threshold_fit(seed, shape, unit, origin):
    assert_order_and_unit_do_not_matter(WEIBULL, seed, shape, unit, origin)


@given(SEEDS, st.sampled_from([1.0, 1.5, 3.0]), UNITS)
def test_order_and_unit_change_no_fit_from_several_starts(seed, shape, unit):
    # A search toward a boundary stops with up to 1e-7 to gain, which leaves R less exact.
    assert_order_and_unit_do_not_matter(jssr.TPGL(), seed, shape, unit, 0.0, tolerance=2e-5)
