import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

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


class ToppLeone(jssr.Distribution):
    """With the reciprocal of its usual parameter, and as a paper prints it."""

    theta: jssr.Parameter = jssr.positive()
    support = (0.0, 1.0)

    def cdf(self, x):
        return (x * (2 - x)) ** (1 / self.theta)


class WithOneVital(jssr.System):
    components = 3

    def holds(self, working):
        return working[0] and any(working[1:])


def mean_over_totals(model, sample_with, system, rates, sizes):
    """The estimate's expectation, by integrating over the share of one gamma total in the sum."""
    share, weights = special.roots_jacobi(3000, sizes[1] - 1, sizes[0] - 1)
    totals = (1 + share) / rates[0], (1 - share) / rates[1]
    x, y = (
        sample_with(np.outer(total, np.arange(1.0, n + 1)) / n)
        for total, n in zip(totals, sizes, strict=True)
    )
    return weights @ jssr.umvue(model, strength=x, stress=y, system=system) / weights.sum()


@pytest.mark.filterwarnings("ignore:The UMVUE lies outside")
@pytest.mark.parametrize("system", [None, jssr.SOutOfK(2, 4), jssr.Parallel(7), WithOneVital()])
def test_unbiased_for_systems_in_both_tails_and_a_users_family(system):
    k, holds = (1, all) if system is None else (system.components, system.holds)
    states = [sum(state) for state in itertools.product([False, True], repeat=k) if holds(state)]
    upper = sum(3 * special.beta(n + 3, k - n + 1) for n in states)  # S of the stress is S**3
    found = mean_over_totals(EXPONENTIALS, jssr.Records, system, (1, 3), (5, 4))
    assert found == pytest.approx(upper, abs=1e-8)

    def lower_records(hazard):
        return jssr.Records(1 - np.sqrt(-np.expm1(-hazard)), lower=True)

    lower = sum(special.beta(n + 1, k - n + 0.25) / 4 for n in states)
    model = jssr.Model(ToppLeone(), ToppLeone())
    found = mean_over_totals(model, lower_records, system, (4, 1), (5, 4))
    assert found == pytest.approx(lower, abs=1e-8)


@pytest.mark.parametrize("limits", [(12.5, 6.5), (6.5, 12.5)])
@pytest.mark.parametrize("system", [jssr.SOutOfK(2, 3), jssr.SOutOfK(30, 60)])
def test_an_alternating_sum_keeps_its_digits(system, limits):
    model, (s, k) = truncated_case(int(limits[0] < 10))[1], (system.s, system.k)
    x, y = ((a**0.5 + np.linspace(0.1, b, 30)) ** 2 for a, b in zip(limits, (9, 4), strict=True))
    with mp.workdps(60):
        (a, b), v, w = map(mp.sqrt, limits), mp.mpf(30 * 4.55), mp.mpf(30 * 2.05)

        def power(j):
            def integrand(t):
                return 29 / w * (1 - (t - b) / w) ** 28 * min(1, 1 - j * (t - a) / v) ** 29

            ends = sorted({b, max(a, b), max(b, min(b + w, a + v / j))})
            return mp.quad(integrand, ends, method="gauss-legendre") if len(ends) > 1 else 0

        expected = mp.fsum(
            (-1) ** (j - s) * math.comb(j - 1, s - 1) * math.comb(k, j) * power(j)
            for j in range(s, k + 1)
        )
    found = jssr.umvue(model, strength=x, stress=y, system=system)
    assert found == pytest.approx(float(expected), rel=1e-10)


def test_a_study_takes_systems_and_refuses_what_has_no_umvue():
    options = {
        "truths": [(jssr.Exponential(3.0), jssr.Exponential(1.0))],
        "designs": [(jssr.SRS(5), jssr.SRS(5))],
        "estimators": ["umvue"],
    }
    study = jssr.Study(EXPONENTIALS, systems=[jssr.Series(4)], replicates=20_000, **options)
    row = study.run().table.iloc[0]
    assert abs(row["mean"] - 3 / 7) < 3 * math.sqrt(row["mse"] / 20_000)
    with pytest.raises(jssr.InputError, match="not for ColdStandby"):
        jssr.Study(EXPONENTIALS, systems=[jssr.ColdStandby(2)], **options).run()
    model = jssr.Model(ToppLeone(), ToppLeone())
    for sample in (jssr.Records([0.1, 0.2]), jssr.Progressive([0.1, 0.2], [0, 3])):
        with pytest.raises(jssr.InputError, match="a complete sample or lower records"):
            jssr.umvue(model, strength=sample, stress=[0.3, 0.5])


@pytest.mark.parametrize(
    ("model", "strength", "message"),
    [
        (jssr.Model(jssr.Lindley(), jssr.Lindley()), JUTE.strength, "has no such form"),
        (WEIBULLS, JUTE.strength, "shape is known"),
        (
            jssr.Model(jssr.Weibull(2), jssr.Exponential()),
            JUTE.strength,
            "with a common shape. Weibull.shape=2. and Exponential",
        ),
        (EXPONENTIALS, jssr.Censored([1, 2, 3], right=[0, 0, 1]), "complete, type II"),
        (EXPONENTIALS, [1.0], "two or more"),
        (EXPONENTIALS, [1.0, -1.0], "outside the support"),
    ],
)
def test_refusals(model, strength, message):
    with pytest.raises(jssr.JssrError, match=message):
        jssr.umvue(model, strength=strength, stress=JUTE.stress)
