"""Intervals and tests for a target with a peak, a corner or a flat part near the estimate."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jssr
from tests.cases import EXPONENTIALS

UNIT = np.random.default_rng(0).exponential(size=12)
UNIT /= UNIT.mean()
WINDOW, PEAK = jssr.Model(jssr.Exponential(), [1.0, 3.0]), 2 / np.log(3)
Z = stats.norm.ppf(0.975)


def between(scale):
    return np.exp(-1 / scale) - np.exp(-3 / scale)


def deviance(ratio):
    """Of an exponential scale that is this multiple of the estimate."""
    return 2 * len(UNIT) * (np.log(ratio) + 1 / ratio - 1)


def range_over_region(function, mean):
    ends = (optimize.brentq(lambda r: deviance(r) - Z**2, *span) for span in ((0.1, 1), (1, 10)))
    values = function(mean * np.linspace(*ends, 20_001))
    return values.min(), values.max()


@pytest.mark.parametrize("method", ["profile", "auto"])
def test_the_interval_is_the_targets_range_over_the_likelihood_region(method):
    means = [PEAK, 1.8205, 1.7, 2.0, 3.0, 1.1, 3.6, 0.9]
    fits = jssr.fit_many(WINDOW, strength=np.outer(means, UNIT))
    interval = fits.interval(jssr.Between(), method=method)
    expected = [range_over_region(between, mean) for mean in means]
    assert np.transpose(interval) == pytest.approx(np.array(expected), abs=1e-5)
    assert set(interval.method) == {"profile"}
    assert fits[4].interval(jssr.Between(), method=method) == pytest.approx(expected[4], abs=1e-5)


@pytest.mark.parametrize("mean", [PEAK, 3.0])
def test_p_values_agree_with_the_bounds(mean):
    fit = jssr.fit(WINDOW, strength=mean * UNIT)
    lower = range_over_region(between, mean)[0]
    assert fit.test(lower, jssr.Between()).p_value == pytest.approx(0.025, abs=1e-4)
    assert fit.test(0.39, jssr.Between()).p_value == 1  # no scale gives so much
    assert fit.test(0.39, jssr.Between(), alternative="less").p_value == 0


def test_the_delta_method_warns_only_where_the_peak_is_near():
    fits = jssr.fit_many(WINDOW, strength=np.outer([PEAK, 3.0, 20.0], UNIT))
    with pytest.warns(jssr.ApproximationWarning, match="unreliable in 2 of 3 rows: R has a peak"):
        fits.interval(jssr.Between())
    with pytest.warns(jssr.ApproximationWarning, match="wald interval is unreliable"):
        fits[0].test(0.3, jssr.Between(), method="wald")
    assert fits[2].interval(jssr.Between()).upper < 0.2


@pytest.mark.parametrize(
    "method",
    ["bootstrap-t", "bca", "bootstrap-bc", "bootstrap-percentile", "bootstrap-normal", "pivot"],
)
def test_the_bootstraps_and_the_pivot_warn_only_where_the_peak_is_near(method):
    fits = jssr.fit_many(WINDOW, strength=np.outer([1.8205, 20.0], UNIT))
    with pytest.warns(jssr.ApproximationWarning, match=f"{method} interval is unreliable in 1 of"):
        fits.interval(jssr.Between(), method=method, resamples=99)


def test_rstar_warns_where_it_gives_a_bound_near_the_peak():
    fit = jssr.fit(WINDOW, strength=3.6 * UNIT)
    with pytest.warns(jssr.ApproximationWarning, match="rstar interval is unreliable"):
        fit.interval(jssr.Between(), method="rstar", side="lower")


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: (a - b) ** 2,  # a valley
        lambda a, b: a**2 + 3 * b**2,  # a bowl
        lambda a, b: a * b,  # a saddle
        lambda a, b: (a - b) ** 3,  # an inflection
        lambda a, b: a**2 + 0.1 * b,  # a valley with a slight slope
    ],
)
def test_stationary_points_of_two_parameters(function):
    target = jssr.Estimand(lambda x, y: function(jnp.log(x.scale), jnp.log(y.scale)))
    means = np.array([[1.0, 1.0], [1.1, 0.95]])
    strength, stress = (np.outer(column, UNIT) for column in means.T)
    fits = jssr.fit_many(EXPONENTIALS, strength=strength, stress=stress)
    # A polar grid of the region, in the signed roots of the two samples' deviances.
    logs = np.linspace(-1, 1, 20_001)
    roots = np.sign(logs) * np.sqrt(np.abs(deviance(np.exp(logs))))
    grid = np.outer(np.linspace(0, Z, 200), np.exp(2j * np.pi * np.arange(1000) / 1000))
    a, b = (np.interp(part, roots, logs) for part in (grid.real, grid.imag))
    values = [function(a + np.log(x), b + np.log(y)) for x, y in means]
    expected = np.array([(own.min(), own.max()) for own in values])
    assert np.transpose(fits.interval(target, method="auto")) == pytest.approx(expected, abs=1e-4)
    with pytest.warns(jssr.ApproximationWarning, match="2 of 2 rows"):
        fits.interval(target)


def test_a_ranking_takes_the_profile_at_a_peak():
    target = jssr.Estimand(lambda x: x.cdf(3.0) - x.cdf(1.0), link="logit")
    interval = jssr.rank(strength=PEAK * UNIT, families=[jssr.Exponential()]).interval(target)
    assert interval == pytest.approx(range_over_region(between, PEAK), abs=1e-5)
    assert interval.method == "profile"


def hinge(scale, xp=np):
    return xp.maximum(0.0, scale - 1.5)


HINGE = jssr.Estimand(lambda x, _: hinge(x.scale, jnp))
ONE_SCALE = jssr.Model(jssr.Exponential(), 1.0)


@pytest.mark.parametrize(
    "function",
    [
        hinge,
        lambda scale, xp=np: -(hinge(scale, xp) ** 2),  # flat, with no corner
        lambda scale, xp=np: xp.where(scale > 1.5, 1.0, 0.0),  # with no gradient anywhere
    ],
)
def test_a_target_that_is_flat_at_the_estimate_has_its_range_over_the_region(function):
    means = [0.5, 0.81, 1.0, 1.4, 1.7]  # the first region is all flat, and the second nearly so
    fits = jssr.fit_many(ONE_SCALE, strength=np.outer(means, UNIT))
    interval = fits.interval(jssr.Estimand(lambda x, _: function(x.scale, jnp)), method="auto")
    expected = [range_over_region(function, mean) for mean in means]
    assert np.transpose(interval) == pytest.approx(np.array(expected), abs=1e-5)
    assert set(interval.method) == {"profile"}


def test_on_a_flat_part_the_profile_tests_and_no_method_silently_has_no_width():
    fit, upper = jssr.fit(ONE_SCALE, strength=UNIT), range_over_region(hinge, 1.0)[1]
    test = fit.test(upper, HINGE, alternative="less", method="profile")
    assert test.p_value == pytest.approx(0.025, abs=1e-4)
    with pytest.warns(jssr.ApproximationWarning, match="logit interval is unreliable.* flat part"):
        fit.interval(HINGE)
    with pytest.raises(jssr.FitError, match="flat part"):
        fit.interval(HINGE, method="rstar")


@pytest.mark.parametrize(
    "function",
    [
        # The least of two pieces, as Cpk is. The second is the steeper, so it may set the lower
        # bound where the first gives the estimate.
        lambda a, b, xp=np: xp.minimum(0.3 * a, -a) + 0.5 * b,
        lambda a, b, xp=np: xp.abs(a - b) + a / 4,
    ],
)
def test_auto_takes_the_profile_only_near_a_corner(function):
    target = jssr.Estimand(lambda x, y: function(jnp.log(x.scale), jnp.log(y.scale), jnp))
    means = [1.0, 1.02, 0.9, 1.3, 8.0]
    fits = jssr.fit_many(
        EXPONENTIALS, strength=np.outer(means, UNIT), stress=np.tile(UNIT, (len(means), 1))
    )
    # Each piece is linear, so the extremes lie on the region's edge.
    logs = np.linspace(-1, 1, 20_001)
    roots = np.sign(logs) * np.sqrt(np.abs(deviance(np.exp(logs))))
    edge = Z * np.exp(2j * np.pi * np.arange(200_000) / 200_000)
    a, b = (np.interp(part, roots, logs) for part in (edge.real, edge.imag))
    values = np.array([function(a + np.log(mean), b) for mean in means[:-1]])
    interval = fits.interval(target, method="auto")
    assert list(interval.method) == ["profile"] * 4 + ["rstar"]
    assert interval.lower[:-1] == pytest.approx(values.min(1), abs=1e-4)
    assert interval.upper[:-1] == pytest.approx(values.max(1), abs=1e-4)
    with pytest.warns(jssr.ApproximationWarning, match="4 of 5 rows.* a corner"):
        fits.interval(target)


def test_only_a_formulas_own_branches_cost_a_search_for_corners():
    def is_examined(function):
        return EXPONENTIALS._space.functional(jssr.Estimand(function)).may_have_corners

    assert not is_examined(lambda x, y: x.mean() / y.ppf(0.9) + x.sf(1.0))
    assert is_examined(lambda x, y: jnp.minimum(x.mean(), y.mean()))
