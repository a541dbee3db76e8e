import numpy as np
import pytest
from scipy import integrate, special, stats

import jssr
from tests.cases import EXPONENTIALS, JUTE, WEIBULLS, fit_jute


def test_power_lindley_on_the_jute_20_mm_data():
    found = jssr.goodness_of_fit(
        jssr.fit_distribution(jssr.PowerLindley(), JUTE.stress), resamples=0
    ).set_index("test")
    assert (found.statistic["K-S"], found.classical_p_value["K-S"]) == pytest.approx(
        (0.1523, 0.4455), abs=5e-5
    )
    # ad.test and cvm.test of R's goftest 1.2.3, at the maximum that R's optim finds.
    assert list(found.statistic[["A-D", "C-vM"]]) == pytest.approx(
        [0.7580286178, 0.1191362378], rel=1e-5
    )
    assert list(found.classical_p_value[["A-D", "C-vM"]]) == pytest.approx(
        [0.511097652, 0.5014401785], rel=1e-4
    )


def test_bootstrap_p_values_agree_with_scipy():
    found = jssr.goodness_of_fit(
        jssr.fit_distribution(jssr.Normal(), JUTE.stress), resamples=20_000
    ).set_index("test")
    z = np.random.default_rng(0).normal(size=(20_000, 30))
    null = stats.cramervonmises(stats.zscore(z[:3000], 1), "norm", axis=1).statistic
    assert found.statistic["C-vM"] == pytest.approx(
        stats.cramervonmises(stats.zscore(JUTE.stress), "norm").statistic
    )
    assert found.p_value["C-vM"] == pytest.approx(
        np.mean(null >= found.statistic["C-vM"]), abs=0.006
    )


@pytest.mark.parametrize("design", [jssr.SRS(15), jssr.TypeII(20, 12)], ids=repr)
def test_bootstrap_p_values_are_uniform_under_the_null(design):
    sample = design.sample(0, jssr.Weibull(2.0, 3.0), replicates=600)
    fits = jssr.fit_many(jssr.Model(jssr.Weibull(), jssr.Exponential(1.0)), strength=sample)
    for _, tests in jssr.goodness_of_fit(fits, resamples=99).groupby("test"):
        assert stats.chisquare(np.histogram(tests.p_value - 0.005, 10, (0, 1))[0]).pvalue > 0.005


def test_censored_statistics_are_the_integrals_up_to_the_last_value():
    values, right = np.array([1, 2, 2.5, 3, 5, 6.0]), np.array([0, 0, 1, 0, 0, 1], bool)
    fit = jssr.fit_distribution(jssr.Exponential(), jssr.Censored(values, right=right))
    model, steps = (
        stats.expon(scale=values.sum() / 4),
        stats.ecdf(stats.CensoredData.right_censored(values, right)).cdf,
    )

    def integral(weight):
        return (
            6
            * integrate.quad(
                lambda x: (steps.evaluate(x) - model.cdf(x)) ** 2 * weight(x) * model.pdf(x),
                0,
                6,
                points=values,
            )[0]
        )

    found = jssr.goodness_of_fit(fit, resamples=0)
    assert list(found.statistic[1:]) == pytest.approx(
        [integral(lambda x: 1 / (model.cdf(x) * model.sf(x))), integral(lambda x: 1)]
    )
    assert found.classical_p_value.isna().all()


def test_information_criteria():
    fit, deviance = fit_jute(), 2 * 405.7104513106092
    assert (fit.aic, fit.aicc, fit.bic) == pytest.approx(
        (deviance + 8, deviance + 8 + 40 / 55, deviance + 4 * np.log(60))
    )


def test_the_likelihood_ratio_test_of_a_shared_scale():
    null, full = (
        fit_jute(jssr.Model(jssr.Exponential(), jssr.Exponential(), shared="scale")),
        fit_jute(EXPONENTIALS),
    )
    a, b = JUTE.strength.mean(), JUTE.stress.mean()
    statistic = 60 * np.log((a + b) ** 2 / (4 * a * b))
    assert jssr.likelihood_ratio_test(null, full) == pytest.approx(
        (statistic, 1, stats.chi2.sf(statistic, 1))
    )
    for first, second in [(full, null), (null, fit_jute(WEIBULLS))]:
        with pytest.raises(jssr.InputError, match="shared or known"):
            jssr.likelihood_ratio_test(first, second)
    with pytest.raises(jssr.InputError, match="same data"):
        jssr.likelihood_ratio_test(
            null, jssr.fit(EXPONENTIALS, strength=JUTE.stress, stress=JUTE.stress)
        )


def test_ranking_survives_families_that_fail():
    class Broken(jssr.Distribution):
        scale: jssr.Parameter = jssr.positive()

        def logsf(self, x):
            raise ZeroDivisionError

    families = [Broken(), jssr.Exponential(), jssr.Kumaraswamy(), jssr.LogNormal(), jssr.Weibull()]
    found = jssr.rank(strength=JUTE.strength, stress=JUTE.stress, families=families)
    rows = found.table[found.table["sample"] == "strength"].set_index("family")
    assert list(rows.index) == ["Weibull", "LogNormal", "Exponential", "Broken", "Kumaraswamy"]
    assert list(rows.plausible) == [True, True, False, False, False]
    assert rows.loglik["LogNormal"] == pytest.approx(
        stats.lognorm.logpdf(JUTE.strength, *stats.lognorm.fit(JUTE.strength, floc=0)).sum()
    )
    assert "outside the support" in rows.note["Kumaraswamy"]
    assert "ZeroDivisionError" in str(found)
    x, y = np.log(JUTE.strength), np.log(JUTE.stress)
    both = found.pairs.set_index(["strength", "stress"]).reliability["LogNormal", "LogNormal"]
    assert both == pytest.approx(stats.norm.cdf((x.mean() - y.mean()) / np.hypot(x.std(), y.std())))


def lognormal_bounds(sample, load, z):
    """The logit interval for a lognormal strength under a fixed load, in closed form."""
    logs = np.log(sample)
    index = (logs.mean() - np.log(load)) / logs.std()
    slope = stats.norm.pdf(index) / (stats.norm.cdf(index) * stats.norm.sf(index))
    stderr = slope * np.sqrt((1 + index**2 / 2) / len(logs))
    return special.expit(special.logit(stats.norm.cdf(index)) + np.array([-z, z]) * stderr)


def test_the_interval_over_families_is_the_outermost_of_the_plausible_ones():
    families = [jssr.Exponential(), jssr.LogNormal(), jssr.Weibull()]
    found = jssr.rank(strength=JUTE.strength, stress=50.0, families=families).interval()
    weibull = jssr.fit(jssr.Model(jssr.Weibull(), 50.0), strength=JUTE.strength).interval()
    upper = lognormal_bounds(JUTE.strength, 50.0, stats.norm.ppf(0.975))[1]
    assert found == pytest.approx((weibull.lower, upper), rel=1e-6)
    assert found.families == (("Weibull", "50"), ("LogNormal", "50"))


def test_the_interval_over_families_by_another_method_and_for_one_sample():
    families = [jssr.Exponential(), jssr.Weibull()]
    ranking = jssr.rank(strength=JUTE.strength, stress=JUTE.stress, families=families)
    options = {"method": "bootstrap-t", "side": "upper", "failure": True, "resamples": 99}
    found = ranking.interval(**options)
    assert found == pytest.approx(fit_jute().interval(**options), rel=1e-6)
    assert (found.method, found.families) == ("bootstrap-t", (None, ("Weibull", "Weibull")))
    alone = jssr.rank(strength=JUTE.strength, families=[jssr.Exponential()])
    b10 = -np.log(0.9) * JUTE.strength.mean() * np.exp(-stats.norm.ppf(0.95) / np.sqrt(30))
    assert alone.interval(jssr.Quantile(0.1), side="lower").lower == pytest.approx(b10)


def test_extrapolation_is_warned_of():
    with pytest.warns(jssr.ExtrapolationWarning, match="far beyond the data"):
        jssr.fit(EXPONENTIALS, strength=JUTE.strength * 1e5, stress=JUTE.stress).reliability()
    stopped = jssr.Censored([1, 2, 3, 3], right=[0, 0, 1, 1], counts=[1, 1, 9, 9])
    with pytest.warns(jssr.ExtrapolationWarning, match="exceed 3, where censoring ended"):
        jssr.fit(EXPONENTIALS, strength=stopped, stress=[10, 20, 50]).interval()


def test_a_side_that_the_target_ignores_does_not_fill_the_shortlist():
    class Reversing(jssr.IntervalMethod):
        def bounds(self, estimate, p):
            return np.tile(1 / estimate.value, (len(p), 1))

    x, shapes = np.array([0.3, 0.9, 1.4, 2.2, 4.0]), np.array([1.0, 1.2, 1.4])
    families = [jssr.Weibull(shape=shape) for shape in shapes]
    ranking = jssr.rank(strength=x, stress=x / 2, families=families)
    found = ranking.interval(jssr.Quantile(0.1), method=Reversing(), side="lower")
    b10 = (-np.log(0.9) * np.mean(x[:, None] ** shapes, 0)) ** (1 / shapes)
    assert found.lower == pytest.approx(1 / b10.max(), rel=1e-6)
