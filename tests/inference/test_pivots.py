"""The pivot interval, against the exact distributions that are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jssr
from jssr._inference.pivots import Pivot
from jssr._inference.target_estimate import TargetEstimate
from tests.cases import EXPONENTIALS, WEIBULLS
from tests.estimation.test_umvue import ToppLeone

RNG, PIVOT, TAILS = np.random.default_rng(2), Pivot(), np.array([0.025, 0.975])
X, Y = 3 * RNG.exponential(size=(3, 5)), RNG.exponential(size=(3, 4))


class NaiveWeibull(jssr.Distribution):
    k: jssr.Parameter = jssr.positive()
    rate: jssr.Parameter = jssr.positive()

    def cdf(self, x):
        return 1 - jnp.exp(-self.rate * x**self.k)


def estimate_of(fit, target=None):
    return TargetEstimate(fit._analysis, fit._functional(target), fit._resampling())


def test_exponentials_have_the_f_interval_and_its_p_value():
    fits = jssr.fit_many(EXPONENTIALS, strength=X, stress=Y)
    odds = X.mean(1) / Y.mean(1)
    ratio = np.outer(stats.f.ppf(TAILS, 8, 10), odds)
    assert np.array(fits.interval(method=PIVOT)) == pytest.approx(ratio / (1 + ratio), rel=1e-7)
    series = np.array(fits.interval(jssr.Series(3), method=PIVOT, failure=True))
    assert series == pytest.approx(3 / (3 + ratio[::-1]), rel=1e-7)
    p = PIVOT.cdf(estimate_of(fits), np.log([0.1, 2.0, 30.0]))
    assert p == pytest.approx(stats.f.cdf([0.1, 2.0, 30.0] / odds, 8, 10), rel=1e-5)
    assert PIVOT.exact_rows(estimate_of(fits)).all()


@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_censored_and_pooled_exponentials_count_their_failures():
    x = jssr.Progressive([1.0, 2.0, 4.0], [2, 0, 1], group_size=2)  # a total of 6 + 4 + 16
    y = jssr.Pooled([jssr.Records([0.2, 0.5], k=3), [0.1, 0.4]])  # and of 1.5 + 0.5
    ratio = 26 / 3 / (2 / 4) * stats.f.ppf(TAILS, 8, 6)
    found = jssr.fit(EXPONENTIALS, strength=x, stress=y).interval(method=PIVOT)
    assert found == pytest.approx(ratio / (1 + ratio), rel=1e-7)


def test_a_users_family_of_the_lower_tail_has_the_chi_square_interval():
    x = jssr.Records([0.6, 0.3, 0.25, 0.04], lower=True)
    fit = jssr.fit(jssr.Model(ToppLeone(), ToppLeone(2.0)), strength=x)
    power = stats.gamma.ppf(TAILS, 4) / -np.log(0.04 * 1.96)
    assert fit.interval(method=PIVOT) == pytest.approx(power / (power + 0.5), rel=1e-6)
    assert PIVOT.exact_rows(estimate_of(fit)).all()


@pytest.mark.parametrize(("n", "tolerance"), [(3, 2e-4), (10, 1e-6)])
def test_normal_basis_values_are_those_of_the_noncentral_t(n, tolerance):
    x = np.random.default_rng(n).normal(1e4, 5, n)
    fit, target = jssr.fit_distribution(jssr.Normal(), x), jssr.Quantile(0.01)
    k = stats.nct.ppf(0.95, n - 1, stats.norm.isf(0.01) * n**0.5) / n**0.5
    lower = fit.interval(target, method=PIVOT, side="lower").lower
    assert (x.mean() - lower) / x.std(ddof=1) == pytest.approx(k, rel=tolerance)
    assert PIVOT.exact_rows(estimate_of(fit, target)).all()


def test_normals_with_one_scale_have_the_noncentral_t_interval():
    fit = jssr.fit(
        jssr.Model(jssr.Normal(), jssr.Normal(), shared="scale"), strength=X[0], stress=Y[0]
    )
    gaps = stats.norm.ppf(fit.interval(method=PIVOT)) * np.sqrt(2 / (1 / 5 + 1 / 4))
    found = stats.nct.sf(stats.ttest_ind(X[0], Y[0]).statistic, 7, gaps)
    assert found == pytest.approx(TAILS, rel=1e-4)


def test_a_users_censored_weibull_has_the_conditional_bound_of_lawless():
    x, removed = np.array([310.0, 352, 371, 420, 428]), np.array([1, 0, 0, 0, 6])
    fit = jssr.fit_distribution(NaiveWeibull(), jssr.Progressive(x, removed))
    lower = fit.interval(jssr.Quantile(0.1), method=PIVOT, side="lower").lower

    def density(k):  # of the shape; given that, the rate is a gamma variable
        return k**3 * np.prod((x / 400) ** k) / ((1 + removed) @ (x / 400) ** k) ** 5

    def below(k):
        return special.gammaincc(5, -np.log(0.9) * (1 + removed) @ (x / lower) ** k)

    total, part = (
        integrate.quad(f, 0, 100, epsabs=0)[0] for f in (density, lambda k: density(k) * below(k))
    )
    assert part / total == pytest.approx(0.05, abs=1e-5)


def test_a_users_quantile_is_solved_in_a_kernel_of_one_row():
    """Its loop is so small that XLA would make one kernel of it, and abort."""
    x = np.array([310.0, 352, 371, 420, 428])
    found = jssr.rank(strength=x, families=[NaiveWeibull()]).interval(jssr.Quantile(0.1))
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    b10 = stats.weibull_min.ppf(0.1, shape, scale=scale)
    assert np.sqrt(found.lower * found.upper) == pytest.approx(b10, rel=1e-4)


def test_a_generalised_pivot_treats_the_sides_and_the_rows_alike():
    fits = jssr.fit_many(WEIBULLS, strength=X, stress=Y)
    lower, upper = fits.interval(method=PIVOT)
    assert not PIVOT.exact_rows(estimate_of(fits)).any()
    assert PIVOT.cdf(estimate_of(fits), special.logit(lower)) == pytest.approx(0.025, abs=1e-6)
    swapped = jssr.fit(WEIBULLS, strength=7 * Y[1] ** 0.2, stress=7 * X[1] ** 0.2)
    found = swapped.interval(method=PIVOT, failure=True)
    assert found == pytest.approx((lower[1], upper[1]), abs=1e-4)


def test_a_generalised_pivot_has_a_standard_normal_score_at_the_truth():
    rng = np.random.default_rng(0)
    x, y = rng.exponential(size=(2, 300, 5))
    fits = jssr.fit_many(WEIBULLS, strength=9 * x, stress=y)
    scores = stats.norm.ppf(PIVOT.cdf(estimate_of(fits), np.full(300, np.log(9))))
    assert abs(scores.mean()) < 0.12
    assert scores.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("model", "strength", "message"),
    [
        (
            jssr.Model(jssr.Lindley(), jssr.Exponential()),
            X[0],
            r"no pivot is known for Lindley\(\)",
        ),
        (EXPONENTIALS, jssr.Censored([1, 2, 3], right=[0, 0, 1]), "no set times"),
        (EXPONENTIALS, jssr.Censored([1, 2, 3], entry=[0, 0.5, 1]), "LeftTruncated"),
        (
            EXPONENTIALS,
            jssr.Ranked([1, 2], [1, 2], 2, design=jssr.RSS(2, 1, correlation=0.5)),
            "perfectly ranked",
        ),
    ],
)
def test_it_is_refused_by_name_elsewhere(model, strength, message):
    fit = jssr.fit(model, strength=strength, stress=Y[0])
    with pytest.raises(jssr.InputError, match=message):
        fit.interval(method=PIVOT)
    assert not PIVOT.exact_rows(estimate_of(fit)).any()


def test_a_copula_has_no_pivot_no_umvue_and_no_jeffreys_prior():
    model = jssr.Model(jssr.Exponential(), jssr.Exponential(), copula=jssr.FGMCopula(0.5))
    data = {"strength": X[0], "stress": X[1]}
    with pytest.raises(jssr.InputError, match="no copula"):
        jssr.fit(model, **data).interval(method=PIVOT)
    with pytest.raises(jssr.InputError, match="copula"):
        jssr.umvue(model, **data)
    with pytest.raises(jssr.InputError, match="copula"):
        jssr.posterior(model, **data, priors=jssr.Jeffreys())
