"""The bootstrap of a system's UMVUE."""

import numpy as np
import pytest
from scipy import stats

import jssr


def test_its_percentiles_are_those_of_the_ratio_of_the_means():
    # It increases with that ratio, which follows an F distribution.
    x, y = np.array([1.0, 3.0, 2.2, 0.7, 4.1]), np.linspace(0.1, 1.5, 15)
    model, system = jssr.Model(jssr.Exponential(), jssr.Exponential()), jssr.Series(2)
    expected = [
        jssr.umvue(model, strength=x * f, stress=y, system=system)
        for f in stats.f.ppf([0.025, 0.975], 10, 30)
    ]
    found = jssr.fit(model, strength=x, stress=y).interval(
        system, method="bootstrap-percentile", estimator="umvue", resamples=20_000
    )
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("method", ["auto", "calibrated"])
def test_a_study_does_not_credit_it_with_an_interval_of_the_likelihood(method):
    with pytest.raises(jssr.InputError, match="goes with none of the estimators"):
        jssr.Study(
            jssr.Model(jssr.Exponential(), jssr.Exponential()),
            truths=[(jssr.Exponential(2.0), jssr.Exponential(1.0))],
            designs=[(jssr.SRS(5), jssr.SRS(5))],
            estimators=["umvue"],
            intervals=[method],
            replicates=2,
        ).run()
