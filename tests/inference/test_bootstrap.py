import numpy as np
import pytest
from scipy import special, stats

import jssr
from tests.cases import EXPONENTIALS, JUTE, WEIBULLS, fit_jute

X, Y = JUTE.strength[:5], JUTE.stress[:15]
TAILS = np.array([0.025, 0.975])
MANY = {"resamples": 40_000}


def logits(interval):
    return special.logit(np.array(interval))


@pytest.mark.parametrize(
    "strength",
    [X, jssr.Progressive(np.sort(X), [4, 0, 0, 2, 3]), jssr.Records(np.sort(X))],
    ids=["complete", "progressive", "records"],
)
def test_exponential_bootstraps_have_their_exact_limits(strength):
    # Under each of these designs the error of the logit is the log of an F(10, 30) variable.
    fit = jssr.fit(EXPONENTIALS, strength=strength, stress=Y)
    centre, error = special.logit(fit.reliability()), np.log(stats.f.ppf(TAILS, 10, 30))
    exact = centre - error[::-1]
    assert logits(fit.interval(method="bootstrap-percentile", **MANY)) == pytest.approx(
        centre + error, abs=0.03
    )
    assert logits(fit.interval(method="bootstrap-t", **MANY)) == pytest.approx(exact, abs=0.03)
    assert logits(fit.interval(method="bca", **MANY)) == pytest.approx(exact, abs=0.08)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("bootstrap-percentile", "percentile"), ("bca", "BCa")]
)
def test_nonparametric_resampling_agrees_with_scipy(ours, theirs):
    def statistic(x, y, axis):
        return x.mean(axis) / (x.mean(axis) + y.mean(axis))

    data = JUTE.strength[:12] ** 2, JUTE.stress**2
    expected = stats.bootstrap(data, statistic, n_resamples=40_000, method=theirs, random_state=0)
    fit = jssr.fit(EXPONENTIALS, strength=data[0], stress=data[1])
    assert fit.interval(method=ours, bootstrap="nonparametric", **MANY) == pytest.approx(
        expected.confidence_interval, abs=0.008
    )


def test_ranked_samples_are_resampled_within_ranks():
    strength = jssr.Ranked([1, 9, 1, 9], ranks=[1, 2, 1, 2], set_size=2)
    fit = jssr.fit(jssr.Model(jssr.Exponential(), jssr.Exponential(1.0)), strength=strength)
    assert fit.interval(method="bootstrap-percentile", bootstrap="nonparametric") == pytest.approx(
        [fit.reliability()] * 2
    )


def test_another_estimator_is_bootstrapped_as_itself():
    fit, rng = fit_jute(EXPONENTIALS, method="percentile-quantile"), np.random.default_rng(0)
    scores = -np.log1p(-np.arange(1, 31) / 31)
    x, y = (np.sort(rng.exponential(scale, (40_000, 30))) @ scores for scale in fit.params.values())
    assert fit.interval(method="bootstrap-percentile", **MANY) == pytest.approx(
        np.quantile(x / (x + y), TAILS), abs=0.004
    )
    assert fit.interval(method="bootstrap-t", **MANY) == pytest.approx(
        np.quantile(x / (x + y), TAILS), abs=0.004
    )


def test_the_umvue_can_be_bootstrapped():
    # The UMVUE increases with the ratio of the sample means, whose quantiles are those of F.
    fit = jssr.fit(EXPONENTIALS, strength=X, stress=Y)
    expected = [
        jssr.umvue(EXPONENTIALS, strength=X * f, stress=Y) for f in stats.f.ppf(TAILS, 10, 30)
    ]
    assert fit.interval(method="bootstrap-percentile", estimator="umvue", **MANY) == pytest.approx(
        expected, abs=0.006
    )


def test_a_seed_fixes_the_interval_and_each_row_has_its_own_resamples():
    fits = jssr.fit_many(WEIBULLS, strength=[JUTE.strength] * 2, stress=[JUTE.stress] * 2)
    lower = fits.interval(method="bca", seed=4).lower
    assert lower[0] == fit_jute().interval(method="bca", seed=4).lower != lower[1]
    assert lower == pytest.approx(0.403, abs=0.02)


@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_failed_resamples_are_counted_aloud():
    def fitted(failures):
        values = np.minimum(np.arange(1.0, 21), failures + 0.5)
        return jssr.fit(
            EXPONENTIALS, strength=jssr.Censored(values, right=values > failures), stress=Y
        )

    with pytest.warns(jssr.ConvergenceWarning, match=r"\d+ of 2000 resamples gave no estimate"):
        fitted(4).interval(method="bootstrap-percentile")
    with pytest.raises(jssr.FitError, match="more than 10%"):
        fitted(1).interval(method="bootstrap-percentile")


@pytest.mark.parametrize(
    ("strength", "resample", "message"),
    [
        (jssr.Progressive([1, 2, 3], [0, 0, 2]), "nonparametric", "not independent units"),
        (jssr.Ranked([1, 2], [1, 2], 2), "nonparametric", "two or more values of each rank"),
        (jssr.IntervalCensored([1, 3], [2, 4]), "parametric", "Inspection"),
    ],
)
@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_resampling_that_the_design_does_not_allow_is_refused(strength, resample, message):
    with pytest.raises(jssr.InputError, match=f"strength: .*{message}"):
        jssr.fit(EXPONENTIALS, strength=strength, stress=Y).interval(
            method="bca", bootstrap=resample
        )


def test_a_threshold_at_the_least_value_needs_bootstrap_t():
    x = np.array([1.47, 2.133, 0.504, 0.637, 0.586, 2.127, 0.84, 0.512]) + 3
    model = jssr.Model(jssr.Shifted(jssr.Exponential(1.0)), jssr.Exponential(1.0))
    fit = jssr.fit(model, strength=x)
    exact = x.min() - stats.expon(scale=1 / len(x)).ppf([0.975, 0.025])
    found = fit.interval(method="bootstrap-t", failure=True, **MANY)
    assert found == pytest.approx(np.exp(-exact[::-1]) / 2, rel=0.02)
    with pytest.warns(jssr.ApproximationWarning, match='too seldom.*"bootstrap-t"'):
        fit.interval(method="bootstrap-percentile")
    with pytest.raises(jssr.FitError, match='"bootstrap-t"'):
        fit.interval()
