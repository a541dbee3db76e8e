"""The calibrated interval, "auto", and tests of a required value."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import jssr
from tests.cases import EXPONENTIALS, JUTE, WEIBULLS, fit_jute

X, Y = JUTE.strength[:3] / 100, JUTE.stress[:8] / 250
RATIO = X.mean() / Y.mean()


@pytest.fixture(scope="module")
def fit():
    return jssr.fit(EXPONENTIALS, strength=X, stress=Y)


def exact_cdf(reliability):
    """The ratio of the estimated scales, over its true value, has an F distribution."""
    return stats.f.cdf(np.exp(special.logit(reliability)) / RATIO, 2 * len(Y), 2 * len(X))


def test_calibration_makes_the_root_exact_for_exponentials(fit):
    found = fit.interval(method="calibrated", level=0.9, resamples=40_000)
    assert exact_cdf(np.array(found)) == pytest.approx([0.05, 0.95], abs=0.0035)
    assert found.method == "calibrated"
    # Without it, the tails are far from equal.
    assert exact_cdf(fit.interval(method="profile", level=0.9).upper) < 0.94


@pytest.mark.parametrize("level", [0.3, 0.5, 0.8])
def test_a_bound_at_a_low_level_may_be_on_either_side_of_the_estimate(fit, level):
    bound = fit.interval(method="calibrated", level=level, side="lower", resamples=10_000).lower
    assert exact_cdf(bound) == pytest.approx(1 - level, abs=0.02)


@pytest.mark.parametrize(("method", "error"), [("rstar", 1e-3), ("calibrated", 8e-3)])
@pytest.mark.parametrize("required", [0.5, 0.8, 0.97])
def test_p_values_are_those_of_the_f_test(fit, method, error, required):
    options = {"method": method, "resamples": 40_000}
    found = fit.test(required, **options)
    assert found.p_value == pytest.approx(exact_cdf(required), abs=error)
    assert (found.required, found.estimate, found.method) == (required, fit.reliability(), method)
    same = fit.test(1 - required, failure=True, alternative="less", **options)
    assert same.p_value == pytest.approx(found.p_value, abs=1e-4)


class Shifted(jssr.IntervalMethod):
    def bounds(self, estimate, p):
        return special.expit(estimate.linked - 1 + stats.norm.ppf(p)[:, None])


@pytest.mark.parametrize(
    "method",
    [
        *("logit", "wald", "profile", "calibrated", "auto", "bca", Shifted()),
        *(f"bootstrap-{kind}" for kind in ("percentile", "normal", "bc", "t")),
    ],
)
def test_the_p_value_at_a_bound_is_its_tail(fit, method):
    lower = fit.interval(method=method, side="lower").lower
    assert fit.test(lower, method=method).p_value == pytest.approx(0.05, abs=2e-3)


def test_a_p_value_from_resamples_is_never_zero(fit):
    for method in ("calibrated", "bootstrap-percentile"):
        assert fit.test(1e-6, method=method, resamples=99).p_value == 0.01


def test_the_normal_and_bias_corrected_bootstraps_of_exponentials(fit):
    resampled = stats.f(2 * len(X), 2 * len(Y))  # of the ratio, over its estimate
    mean = resampled.expect(lambda f: 1 / (1 + 1 / (RATIO * f)))
    sd = resampled.expect(lambda f: (1 / (1 + 1 / (RATIO * f)) - mean) ** 2) ** 0.5
    z = stats.norm.ppf([0.025, 0.975])
    found = fit.interval(method="bootstrap-normal", resamples=40_000)
    assert found == pytest.approx(fit.reliability() + z * sd, abs=4e-3)
    levels = stats.norm.cdf(2 * stats.norm.ppf(resampled.cdf(1)) + z)
    found = fit.interval(method="bootstrap-bc", resamples=40_000)
    assert found == pytest.approx(special.expit(np.log(RATIO * resampled.ppf(levels))), abs=6e-3)


def test_auto_says_what_it_chose_and_gives_that_interval():
    fit = fit_jute(WEIBULLS)
    found = fit.interval(method="auto")
    assert found == fit.interval(method="rstar")
    assert "method='rstar'" in repr(pickle.loads(pickle.dumps(found)))


def test_auto_calibrates_under_censoring_at_a_set_time_whatever_the_neighbours():
    x = jssr.TypeI(8, 1.0).sample(3, jssr.Exponential(1.5), replicates=3)
    y = np.tile(Y, (3, 1))
    fits = jssr.fit_many(EXPONENTIALS, strength=x, stress=y)
    with pytest.warns(jssr.ConvergenceWarning, match="resamples gave no estimate"):
        found = fits.interval(method="auto", resamples=400)
    with pytest.warns(jssr.ConvergenceWarning, match="resamples gave no estimate"):
        alone = fits[0].interval(method="calibrated", resamples=400)
    assert list(found.method) == ["calibrated"] * 3
    assert (found.lower[0], found.upper[0]) == pytest.approx(alone, rel=1e-9)


@pytest.mark.filterwarnings("ignore::jssr.JssrWarning")
def test_with_few_failures_the_calibrated_bounds_are_those_given_that_there_is_one():
    x = jssr.Censored([1.0, 4.0, 7.0, 10.0], right=[0, 0, 0, 1], counts=[1, 1, 1, 997])
    found = jssr.fit_distribution(jssr.Exponential(), x).interval(
        jssr.Quantile(0.001), method="calibrated", resamples=4000
    )
    # The failures are all but Poisson, with a mean of 10 over this quantile.
    means = 10 / np.array(found)
    tails = stats.poisson.sf(np.array([[2], [3]]), means) / stats.poisson.sf(0, means)
    assert tails[1, 0] - 0.005 < 0.975 < tails[0, 0] + 0.005
    assert tails[1, 1] < 0.025 < tails[0, 1] + 0.01


def test_what_is_refused(fit):
    with pytest.raises(jssr.InputError, match="strictly between 0 and 1"):
        fit.test(99.9)
    with pytest.raises(jssr.InputError, match="nonparametric"):
        fit.interval(method="calibrated", bootstrap="nonparametric")
    with pytest.raises(jssr.InputError, match="past the limit"):
        fit.interval(method="calibrated", resamples=10**9)
    with pytest.raises(jssr.InputError, match='needs a fit by method="mle"'):
        fit_jute(WEIBULLS, method="mps").interval(method="auto")


def test_resampling_shows_progress(fit, capsys):
    fit.interval(method="bca", resamples=777, progress=True)
    assert "777/777" in capsys.readouterr().err


def test_a_threshold_above_the_load_does_not_make_survival_certain():
    rng = np.random.default_rng(0)
    x = 10 + 5 * rng.exponential(size=10)
    fit = jssr.fit(jssr.Model(jssr.Shifted(jssr.Exponential()), 8.0), strength=x)
    assert fit.reliability() == 1
    rate = rng.gamma(9, size=200_000) / (x - x.min()).sum()  # the generalised pivots
    threshold = x.min() - rng.exponential(size=200_000) / (10 * rate)
    expected = np.quantile(np.exp(-rate * np.maximum(8 - threshold, 0)), 0.05)
    found = fit.interval(method="auto", side="lower", resamples=10_000)
    assert found.lower == pytest.approx(expected, abs=0.015)


def test_calibration_gives_a_lognormal_percentile_its_noncentral_t_bounds():
    logs = np.log(JUTE.strength[:5])
    fit = jssr.fit_distribution(jssr.LogNormal(), np.exp(logs))
    bounds = fit.interval(jssr.Quantile(0.1), method="calibrated", level=0.9, resamples=10_000)
    t = (logs.mean() - np.log(bounds)) / logs.std(ddof=1) * np.sqrt(5)
    tails = stats.nct.sf(t, 4, stats.norm.ppf(0.9) * np.sqrt(5))
    assert tails == pytest.approx([0.05, 0.95], abs=0.007)


def lomax_roots(x, percentile):
    """For each row, the signed root at a 99th percentile, and the shape and scale that go with it.

    Both maxima are over a grid. Given the scale, the best shape is 1 / mean(log(1 + x / scale)).
    """

    def mean_log(scales):
        return np.log1p(x[:, None] / scales[:, None]).mean(2)

    def log_likelihood(shapes, scales):
        return x.shape[1] * (np.log(shapes / scales) - (shapes + 1) * mean_log(scales))

    scales = np.exp(np.r_[np.linspace(-4, 5, 120), 7, 15])
    shapes = 1 / mean_log(scales)
    free = log_likelihood(shapes, scales)
    best = free.argmax(1)
    estimates = scales[best] * np.expm1(np.log(100) / shapes[np.arange(len(x)), best])
    shapes = np.log(100) / np.log1p(percentile / scales)
    held = log_likelihood(shapes, scales)
    roots = np.sign(percentile - estimates) * np.sqrt(2 * np.maximum(free.max(1) - held.max(1), 0))
    return roots, shapes[held.argmax(1)], scales[held.argmax(1)]


def test_calibration_leaves_a_boundary_for_a_higher_constrained_maximum():
    """The Lomax fit is its exponential limit, but a high percentile is likelier by a heavy tail."""
    x = stats.weibull_min.ppf((np.arange(12) + 0.5) / 12, 1.2)
    (root,), (shape,), (scale,) = lomax_roots(x[None], 15.0)
    resamples = stats.lomax.rvs(shape, scale=scale, size=(8000, 12), random_state=0)
    expected = np.mean(lomax_roots(resamples, 15.0)[0] >= root)
    fit = jssr.fit_distribution(jssr.Lomax(), x)
    assert fit.status == "boundary"
    test = fit.test(15.0, jssr.Quantile(0.99), alternative="less", method="calibrated")
    assert test.p_value == pytest.approx(expected, abs=0.02)
