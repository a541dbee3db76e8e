"""The forms that give exact results are confirmed at the fit, in whatever unit the data are."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jssr

UNITS = [1e-9, 1.0, 1e6, 1e9]
X = np.array([431.0, 468, 490, 507, 521, 533, 546, 559, 574, 591])
Y = np.array([402.0, 437, 459, 476, 490, 503, 517, 531, 549, 577])


def tong(first, second, n=10):
    """The UMVUE for exponentials with these totals, as P(first Beta > second Beta)."""
    beta = stats.beta(1, n - 1)
    return beta.expect(lambda b: beta.sf(b * second / first))


@pytest.mark.parametrize("unit", UNITS)
def test_a_weibull_truncated_above_is_refused_in_every_unit(unit):
    family = jssr.Truncated(jssr.Weibull(shape=10.0), upper=600 * unit)
    model, data = jssr.Model(family, family), {"strength": X * unit, "stress": Y * unit}
    with pytest.raises(jssr.InputError, match="has no such form"):
        jssr.umvue(model, **data)
    with pytest.raises(jssr.InputError, match="no pivot is known"):
        jssr.fit(model, **data).interval(method="pivot")


@pytest.mark.parametrize("unit", UNITS)
def test_a_weibull_truncated_below_is_accepted_in_every_unit(unit):
    family = jssr.Truncated(jssr.Weibull(shape=10.0), lower=400 * unit)
    estimate = jssr.umvue(jssr.Model(family, family), strength=X * unit, stress=Y * unit)
    assert estimate == pytest.approx(tong(np.sum(X**10 - 400.0**10), np.sum(Y**10 - 400.0**10)))


@pytest.mark.parametrize("unit", UNITS)
def test_hazards_that_are_nearly_proportional_are_refused_in_every_unit(unit):
    model = jssr.Model(jssr.Lomax(scale=1e4 * unit), jssr.Exponential())
    with pytest.raises(jssr.InputError, match="differ only by a factor"):
        jssr.umvue(model, strength=X * unit, stress=Y * unit)


@pytest.mark.parametrize("unit", UNITS)
def test_normal_pivots_in_every_unit(unit):
    def bound(family):
        fit = jssr.fit_distribution(family, X * unit)
        return fit.interval(jssr.Quantile(0.1), method="pivot", side="lower").lower / unit

    z, root = stats.norm.isf(0.1), np.sqrt(10)
    assert bound(jssr.Normal(scale=50 * unit)) == pytest.approx(
        X.mean() - 50 * (z + stats.norm.isf(0.05) / root)
    )
    assert bound(jssr.Normal(loc=500 * unit)) == pytest.approx(
        500 - z * np.sqrt(np.sum((X - 500) ** 2) / stats.chi2.ppf(0.05, 10))
    )
    assert bound(jssr.Normal()) == pytest.approx(
        X.mean() - stats.nct.isf(0.05, 9, z * root) / root * X.std(ddof=1)
    )


class WearsOutLate(jssr.Distribution):
    """An exponential up to 1e12, beyond which a second hazard adds to it."""

    scale: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return x / self.scale + jnp.maximum(x / 1e12 - 1, 0.0) ** 2


def test_each_row_of_a_batch_is_confirmed_by_itself():
    model, units = jssr.Model(WearsOutLate(), WearsOutLate()), np.array([[1.0], [2e9]])
    data = {"strength": X * units, "stress": Y * units}
    with pytest.warns(jssr.ConvergenceWarning, match="1 of 2 rows give NaN"):
        np.testing.assert_allclose(jssr.umvue(model, **data), [tong(X.sum(), Y.sum()), np.nan])
    with pytest.warns(jssr.ConvergenceWarning):
        lower = jssr.fit_many(model, **data).interval(method="pivot").lower
    odds = X.mean() / Y.mean() * stats.f.ppf(0.025, 20, 20)
    np.testing.assert_allclose(lower, [odds / (1 + odds), np.nan], 1e-6)
