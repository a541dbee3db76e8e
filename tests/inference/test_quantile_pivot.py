"""A quantile has its exact interval whether or not the other side has a pivot."""

import numpy as np
import pytest
from scipy import stats

import jssr

MODEL = jssr.Model(jssr.Normal(), jssr.Normal())
COMPLETE = np.array([612.0, 575, 633, 598, 561, 620, 589, 604, 647, 581])
#: Censoring at a set time leaves no pivot.
TIMED = jssr.Censored([560, 595, 610, 620], right=[False, False, False, True])
#: The noncentral t's 95% lower bound on the 10th percentile.
FACTOR = stats.nct.ppf(0.95, 9, stats.norm.ppf(0.9) * np.sqrt(10)) / np.sqrt(10)
BOUND = COMPLETE.mean() - FACTOR * COMPLETE.std(ddof=1)


@pytest.mark.parametrize(("side", "other"), [("strength", "stress"), ("stress", "strength")])
def test_only_its_own_side_needs_a_pivot(side, other):
    fit = jssr.fit(MODEL, **{side: COMPLETE, other: TIMED})
    target = jssr.Quantile(0.1, side=side)
    interval = fit.interval(target, method="pivot", side="lower")
    assert (interval.lower, interval.method) == (pytest.approx(BOUND, rel=1e-6), "pivot")
    assert fit.test(BOUND, target, method="pivot").p_value == pytest.approx(0.05, abs=1e-4)
    for refused in (jssr.Quantile(0.1, side=other), None):
        with pytest.raises(jssr.InputError, match=f"{other}: .* no set times"):
            fit.interval(refused, method="pivot")


def test_a_side_that_shares_a_parameter_needs_the_others_pivot():
    model = jssr.Model(jssr.Normal(), jssr.Normal(), shared="scale")
    fit = jssr.fit(model, strength=COMPLETE, stress=TIMED)
    with pytest.raises(jssr.InputError, match="no set times"):
        fit.interval(jssr.Quantile(0.1), method="pivot")


def test_a_row_whose_other_side_failed_has_no_bound():
    stresses = [COMPLETE / 2, COMPLETE * np.nan]
    model = jssr.Model(jssr.Normal(), jssr.Gamma())
    with pytest.warns(jssr.ConvergenceWarning):
        fits = jssr.fit_many(model, strength=[COMPLETE, COMPLETE], stress=stresses)
    lower = fits.interval(jssr.Quantile(0.1), method="pivot", side="lower").lower
    np.testing.assert_allclose(lower, [BOUND, np.nan], 1e-6)
