import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jssr
from tests.cases import EXPONENTIALS, JUTE, WEIBULLS, Chen, fit_jute, reference, truncated_case

CASES = reference("inference")


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
@pytest.mark.parametrize("case", CASES[:3], ids=lambda case: case["case"])
def test_weibull_reference(case, solver):
    data = jssr.datasets.load(case["case"].partition(":")[0])
    fit = jssr.fit(WEIBULLS, strength=data.strength, stress=data.stress, solver=solver)
    close = {"rel": case["tolerance"]}
    assert fit.status == "converged"
    assert fit.params == pytest.approx(case["params"], **close)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-8)
    assert fit.reliability() == pytest.approx(case["reliability"], **close)
    assert fit.interval(method="wald") == pytest.approx(case["wald"], **close)
    assert fit.interval() == pytest.approx(case["logit"], **close)


@pytest.mark.parametrize(
    ("case", "stress", "boundary"),
    [(CASES[3], jssr.TPGL(), {}), (CASES[4], jssr.PowerLindley(), {"strength.beta": 0.0})],
)
def test_tpgl_reference(case, stress, boundary):
    fit = fit_jute(jssr.Model(strength=jssr.TPGL(), stress=stress, shared=["alpha"]))
    assert list(fit.params)[:3] == ["alpha", "strength.beta", "strength.lam"]
    assert (fit.status, fit.boundary) == ("boundary" if boundary else "converged", boundary)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    for system, expected in case["reliability"].items():
        assert fit.reliability(jssr.SOutOfK(*map(int, system.split(",")))) == pytest.approx(
            expected, rel=case["tolerance"]
        )


def test_a_boundary_fit_has_the_interval_of_the_limiting_model():
    free, limit = (
        fit_jute(jssr.Model(jssr.TPGL(beta=beta), jssr.PowerLindley(), shared="alpha"))
        for beta in (None, 0.0)
    )
    assert free.interval() == pytest.approx(limit.interval(), rel=1e-6)
    assert np.isnan(free.stderr["strength.beta"])
    assert "strength.beta runs to 0" in str(free)


@pytest.mark.parametrize("index", [0, 1])
def test_truncated_weibull_reference(index):
    case, model, data = truncated_case(index)
    assert jssr.fit(model, **data).reliability() == pytest.approx(
        case["mle"], rel=case["tolerance"]
    )


def sample_of(case):
    if "censored" in case:
        ((limit, count),), size = case["censored"], len(case["values"])
        return jssr.Censored(
            [*case["values"], limit], right=[0] * size + [1], counts=[1] * size + [count]
        )
    if "ranks" in case:
        return jssr.Ranked(case["values"], ranks=case["ranks"], set_size=case["set_size"])
    return (
        jssr.Progressive(case["values"], removed=case["removed"])
        if "removed" in case
        else case["values"]
    )


@pytest.mark.parametrize("case", reference("fits"), ids=lambda case: case["note"])
def test_one_sample_reference(case):
    fit = jssr.fit_distribution(getattr(jssr, case["family"])(), sample_of(case))
    assert fit.status == "converged"
    assert fit.params == pytest.approx(case["params"], rel=1e-5)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-8)
    assert all(0 < value < np.inf for value in fit.stderr.values())


SCALE_FAMILIES = [
    jssr.Exponential,
    jssr.Weibull,
    jssr.WeibullTheta,
    jssr.Gamma,
    jssr.LogLogistic,
    jssr.LogNormal,
    jssr.Normal,
    jssr.Gumbel,
    jssr.TPGL,
    jssr.GLFR,
]


@pytest.mark.parametrize("family", SCALE_FAMILIES)
def test_the_unit_of_the_data_does_not_matter(family):
    units = np.array([[1.0], [1e-9], [1e9]])
    fits = jssr.fit_many(
        jssr.Model(family(), family()), strength=units * JUTE.strength, stress=units * JUTE.stress
    )
    for values in (fits.reliability(), *fits.interval()):
        np.testing.assert_allclose(
            values, values[0], rtol=1e-6 if "boundary" in fits.status else 1e-7
        )


def test_a_users_family_fits_and_gives_r_with_an_interval():
    def best(x):  # lam has a closed form given beta, which leaves a search in one dimension
        def fall(beta):
            lam = len(x) / np.expm1(x**beta).sum()
            return len(x) - np.sum(np.log(lam * beta) + (beta - 1) * np.log(x) + x**beta)

        return optimize.minimize_scalar(fall, bounds=(0.05, 0.6), options={"xatol": 1e-10})

    fit, strength, stress = (
        fit_jute(jssr.Model(Chen(), Chen())),
        best(JUTE.strength),
        best(JUTE.stress),
    )
    assert (fit.params["strength.beta"], fit.params["stress.beta"]) == pytest.approx(
        (strength.x, stress.x), rel=1e-6
    )
    assert fit.loglik == pytest.approx(-strength.fun - stress.fun, abs=1e-8)
    assert 0.35 < fit.interval().lower < fit.reliability() < fit.interval().upper < 0.75


def test_information_and_intervals_of_a_normal_sample_have_their_closed_forms():
    x, n, z = JUTE.strength, 30, stats.norm.ppf(0.9)
    fit = jssr.fit_distribution(jssr.Normal(), x)
    information = np.diag([n, 2 * n]) / x.var()
    for kind in ("observed", "expected"):
        np.testing.assert_allclose(fit.information(kind), information, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-6, atol=1e-3)
    relative = z / np.sqrt(2 * n)
    assert fit.parameter_intervals(level=0.8)["scale"] == pytest.approx(
        x.std() * np.exp([-relative, relative])
    )
    one_sided = fit.parameter_intervals(method="wald", level=0.9, side="upper")
    assert one_sided["scale"] == pytest.approx((0, x.std() * (1 + relative)))
    assert one_sided["loc"] == pytest.approx((-np.inf, x.mean() + z * x.std() / np.sqrt(n)))


def test_the_covariance_can_invert_the_expected_information():
    fit = fit_jute(information="expected")
    # The large-sample variance of a Weibull shape is 6 shape**2 / (pi**2 n).
    assert fit.stderr["stress.shape"] == pytest.approx(
        fit.params["stress.shape"] * np.sqrt(6 / 30) / np.pi, rel=1e-8
    )


@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_one_sided_and_failure_intervals_of_exponentials_have_their_closed_forms():
    fit = jssr.fit(EXPONENTIALS, strength=JUTE.strength * 1e20, stress=JUTE.stress)
    logit, margin = (
        np.log(1e20 * JUTE.strength.mean() / JUTE.stress.mean()),
        stats.norm.ppf(0.95) * np.sqrt(2 / 30),
    )
    found = fit.interval(side="upper", failure=True)
    assert found == pytest.approx((0.0, special.expit(margin - logit)), rel=1e-8, abs=0)
    plain = fit_jute(EXPONENTIALS)
    r = plain.reliability()
    assert plain.interval(side="lower", method="wald") == pytest.approx(
        (r - margin * r * (1 - r), 1.0)
    )


def test_a_side_that_is_known_needs_no_data():
    model = jssr.Model(jssr.Exponential(), jssr.Exponential(300.0))
    mean = JUTE.strength.mean()
    alone, both = jssr.fit(model, strength=JUTE.strength), fit_jute(model)
    assert alone.reliability() == pytest.approx(mean / (mean + 300), rel=1e-8)
    assert both.loglik - alone.loglik == pytest.approx(
        stats.expon(scale=300).logpdf(JUTE.stress).sum()
    )


def test_lists_of_distributions_take_lists_of_samples():
    model = jssr.Model([jssr.Exponential(), jssr.Exponential()], jssr.Exponential())
    fit = jssr.fit(model, strength=[[1, 3], [2, 4, 6]], stress=[0.5, 1.5])
    assert fit.params == pytest.approx(
        {"strength[0].scale": 2, "strength[1].scale": 4, "stress.scale": 1}
    )
    assert fit.reliability(jssr.ColdStandby(2)) == pytest.approx(1 - 1 / 3 * 1 / 5)


def test_a_free_threshold_runs_to_the_least_value():
    fit = jssr.fit_distribution(jssr.Shifted(jssr.Exponential()), JUTE.strength)
    least = JUTE.strength.min()
    assert (fit.status, fit.boundary) == ("boundary", {"by": pytest.approx(least)})
    assert fit.params == pytest.approx(
        {"scale": JUTE.strength.mean() - least, "by": least}, rel=1e-7
    )


def test_an_estimate_that_rests_on_thresholds_alone_gets_no_interval_of_zero_width():
    model = jssr.Model(jssr.Shifted(jssr.Exponential(300.0)), jssr.Exponential(300.0))
    fit = fit_jute(model)
    assert fit.reliability() == pytest.approx(1 - np.exp(-JUTE.strength.min() / 300) / 2)
    with pytest.raises(jssr.FitError, match="No interval exists"):
        fit.interval()


def test_a_three_parameter_weibull_has_a_local_maximum_or_none():
    dist, x = jssr.Shifted(jssr.Weibull()), jssr.datasets.load("carbon_fibre").strength[:32:2]
    shape, by, scale = stats.weibull_min.fit(
        x + np.linspace(0, 2, 16) ** 2 / 8, 2, loc=1.5, scale=1
    )
    found = jssr.fit_distribution(dist, x + np.linspace(0, 2, 16) ** 2 / 8).params
    assert found == pytest.approx({"shape": shape, "scale": scale, "by": by}, rel=1e-3)
    with pytest.raises(jssr.FitError, match="no finite maximum"):
        jssr.fit_distribution(dist, 5 + np.linspace(0.1, 3, 16) ** 4)


def test_ngp_reaches_the_maxima_of_the_carbon_fibres():
    data, family = jssr.datasets.load("carbon_fibre"), jssr.NewGeneralizedPareto(beta=1)
    found = [jssr.fit_distribution(family, x).loglik for x in (data.strength, data.stress)]
    assert found == pytest.approx(
        [-58.035, -49.211], abs=6e-4
    )  # recomputed for Rehana and Jayakumar's table 4


def test_every_parameter_that_runs_along_a_curved_valley_is_on_the_boundary():
    # The supremum is the log-uniform limit, in which log(gamma) / alpha stays fixed.
    fit = jssr.fit_distribution(
        jssr.NewGeneralizedPareto(beta=1), np.exp(np.linspace(0, 1, 65)[1:])
    )
    assert (fit.boundary["alpha"], fit.boundary["gamma"]) == (np.inf, 0)
    assert np.isnan(fit.stderr["alpha"])
    assert -32.5 - 1 < fit.loglik < -32.5


def test_a_family_that_grows_a_vertical_edge_ends_on_a_boundary():
    # As the power vanishes and the shape grows, F tends to (x / max x)**k.
    x = np.linspace(0, 1, 17)[1:] ** 0.4
    k = -1 / np.log(x).mean()
    fit = jssr.fit_distribution(jssr.Exponentiated(jssr.Weibull()), x)
    assert fit.boundary == {"shape": np.inf, "power": 0}
    assert fit.loglik == pytest.approx(stats.powerlaw(k).logpdf(x).sum(), abs=1e-4)


def test_results_are_immutable_and_convert():
    fit = fit_jute()
    with pytest.raises(AttributeError, match="immutable"):
        fit.loglik = 0
    with pytest.raises(TypeError, match="immutable"):
        fit.params["stress.shape"] = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.covariance[0, 0] = 0
    frame = fit.to_frame()
    assert isinstance(frame, pd.DataFrame)
    assert list(frame.loc["reliability", ["lower", "upper"]]) == pytest.approx(
        CASES[0]["logit"], rel=1e-5
    )
    assert "R = 0.5467, 95% logit interval 0.4032 to 0.6829" in str(fit)
