import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jssr
from tests.cases import EXPONENTIALS, JUTE, WEIBULLS, truncated_case


@pytest.mark.parametrize("index", [0, 1])
def test_reference(index):
    case, model, data = truncated_case(index)
    assert jssr.umvue(model, **data) == pytest.approx(case["umvue"], rel=1e-10)


@pytest.mark.parametrize(("index", "limits"), [(0, (12.5, 6.5)), (1, (6.5, 12.5))])
def test_unbiased_in_both_orders_of_truncation(index, limits):
    rng, model = np.random.default_rng(0), truncated_case(index)[1]
    x, y = (
        (limit**0.5 + rng.exponential(theta, (100_000, n))) ** 2
        for limit, theta, n in zip(limits, (4.5, 2), (3, 2), strict=True)
    )
    gap = limits[0] ** 0.5 - limits[1] ** 0.5
    truth = 1 - np.exp(-gap / 2) * 2 / 6.5 if gap > 0 else np.exp(gap / 4.5) * 4.5 / 6.5
    estimates = jssr.umvue(model, strength=x, stress=y)
    assert abs(estimates.mean() - truth) < 3 * stats.sem(estimates)


@pytest.mark.parametrize("n", [2, 30, 1000])
def test_exponentials_match_the_alternating_sum_of_tong_in_high_precision(n):
    x, y = np.linspace(1, 5, n), np.linspace(1, 2, n)
    with mp.workdps(800):
        ratio = mp.mpf(y.sum()) / mp.mpf(x.sum())
        expected = mp.fsum(
            (-ratio) ** j
            * mp.factorial(n - 1) ** 2
            / (mp.factorial(n - 1 - j) * mp.factorial(n - 1 + j))
            for j in range(n)
        )
    assert jssr.umvue(EXPONENTIALS, strength=x, stress=y) == pytest.approx(
        float(expected), rel=1e-11
    )
    assert jssr.umvue(EXPONENTIALS, strength=y, stress=x) == pytest.approx(
        1 - float(expected), rel=1e-11
    )


def test_unbiased_under_progressive_censoring_and_records():
    x = jssr.ProgressiveTypeII([2, 0, 3]).sample(0, jssr.Exponential(3.0), replicates=50_000)
    y = jssr.UpperRecords(3).sample(1, jssr.Exponential(1.0), replicates=50_000)
    estimates = jssr.umvue(EXPONENTIALS, strength=x, stress=y)
    assert abs(estimates.mean() - 0.75) < 3 * stats.sem(estimates)


@pytest.mark.parametrize(
    ("model", "strength", "message"),
    [
        (WEIBULLS, JUTE.strength, "shape is known"),
        (
            jssr.Model(jssr.Weibull(2), jssr.Exponential()),
            JUTE.strength,
            "common shape, not 2 and 1",
        ),
        (EXPONENTIALS, jssr.Censored([1, 2, 3], right=[0, 0, 1]), "complete, type II"),
        (EXPONENTIALS, [1.0], "two or more"),
        (EXPONENTIALS, [1.0, -1.0], "outside the support"),
    ],
)
def test_refusals(model, strength, message):
    with pytest.raises(jssr.JssrError, match=message):
        jssr.umvue(model, strength=strength, stress=JUTE.stress)
