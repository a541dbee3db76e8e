"""Fits of families that have no ``guess``."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jssr
from jssr._api.fitting import distribution_space
from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.fitting import default_starts, problems_of
from jssr._estimation.search.optimum import minimise
from jssr._estimation.search.searches import from_each, repeated
from jssr._estimation.status import Status
from jssr._numerics.optimisation.newton import Outcome
from jssr._samples.inputs import as_rows
from tests.cases import JUTE, reference
from tests.estimation.test_fit import sample_of

UNITS = np.array([[1.0], [1e-9], [1e9], [0.003]])


class Rate(jssr.Distribution):
    """A Weibull whose rate has the shape in its unit, which makes the likelihood a thin valley."""

    shape: jssr.Parameter = jssr.positive()
    rate: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return jnp.exp(jnp.log(self.rate) + self.shape * jnp.log(x))


def prepared(dist, x):
    space, rows = distribution_space(dist), as_rows({"sample": x}, True)
    starts = default_starts(space, rows, None, np.arange(len(x)))
    return problems_of(space, rows, None, LIKELIHOOD), starts


def optimum_of(dist, x):
    return minimise(*prepared(dist, x))


def weibull_shape(*samples):
    """The root of the likelihood equation for a common shape."""

    def score(k):
        logs = [np.log(x / x.max()) for x in samples]
        return sum(len(t) * (1 / k + t.mean() - np.average(t, weights=np.exp(k * t))) for t in logs)

    return optimize.brentq(score, 0.1, 100, xtol=1e-13)


def test_a_shape_in_the_exponent_is_found_in_any_unit():
    found = optimum_of(Rate(), UNITS * JUTE.strength)
    np.testing.assert_allclose(np.exp(found.u[:, 0]), weibull_shape(JUTE.strength), rtol=1e-8)


def test_a_location_is_found_in_any_unit_and_far_from_zero():
    x, origins = np.log(JUTE.strength), np.array([[0], [5e-6], [-3e12], [1e3]])
    found = optimum_of(jssr.SmallestExtremeValue(), origins + UNITS * x)
    scales = np.exp(found.u[:, 1]) / UNITS[:, 0]
    np.testing.assert_allclose(scales, 1 / weibull_shape(JUTE.strength), rtol=1e-7)


def test_starts_depend_neither_on_other_rows_nor_on_the_order_of_the_values():
    rng = np.random.default_rng(0)
    x = rng.weibull(2, (40, 20)) * 10.0 ** rng.integers(-2, 3, (40, 1))
    together = prepared(jssr.BurrXII(), x)[1]
    for row in (0, 17, 39):
        alone = prepared(jssr.BurrXII(), rng.permutation(x[row])[None])[1]
        np.testing.assert_array_equal(alone[0], together[row])


def test_a_regular_family_has_one_start_and_a_ridge_has_more_that_are_soon_pruned():
    x = stats.burr12(3, 1).rvs((20, 30), random_state=0)
    assert repeated(prepared(Rate(), x)[1])[:, 1:].all()
    problems, starts = prepared(jssr.BurrXII(), x)
    assert not repeated(starts).any()
    assert np.mean(from_each(problems, starts)[0].outcome == Outcome.PRUNED) > 0.6


def test_a_limit_that_is_higher_than_the_interior_maximum_is_found_in_any_unit():
    # As c grows and k vanishes, Burr XII tends to the Pareto that starts at the least value.
    x = stats.burr12(3, 0.6).rvs(20, random_state=27)
    pareto = stats.pareto(1 / np.log(x / x.min()).mean(), scale=x.min()).logpdf(x).sum()
    interior = stats.burr12(*stats.burr12.fit(x, 3, 0.6, floc=0, scale=1))
    assert interior.args[0] < 20
    assert interior.logpdf(x).sum() < pareto - 0.1
    found = optimum_of(jssr.BurrXII(), UNITS * x)
    assert list(found.status) == [Status.BOUNDARY] * len(UNITS)
    np.testing.assert_allclose(-found.value + 20 * np.log(UNITS[:, 0]), pareto, atol=1e-3)


def test_further_starts_find_the_limit_that_a_familys_own_guesses_miss():
    # As a vanishes, GLFR tends to the exponentiated Rayleigh.
    x = np.append(
        [0.16, 0.55, 0.58, 0.83, 0.93, 1.06, 1.1, 1.21, 1.79, 1.8],
        [1.82, 2.16, 2.41, 2.54, 2.62, 2.74, 3.04, 4.01, 4.18, 4.66],
    )
    limit = stats.exponweib(*stats.exponweib.fit(x, fc=2, floc=0)).logpdf(x).sum()
    fit = jssr.fit_distribution(jssr.GLFR(), x)
    assert fit.boundary == {"a": 0}
    assert fit.loglik == pytest.approx(limit, abs=1e-6)


WEIBULL_CASES = [case for case in reference("fits") if case["family"] == "Weibull"]


@pytest.mark.parametrize("case", WEIBULL_CASES, ids=lambda case: case["note"])
def test_other_designs_reach_their_references(case):
    fit = jssr.fit_distribution(Rate(), sample_of(case))
    assert fit.params["shape"] == pytest.approx(case["params"]["shape"], rel=1e-5)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-8)


def test_records_have_their_closed_form():
    x = 1e6 * np.cumsum(np.random.default_rng(0).exponential(size=9)) ** 0.4
    shape = len(x) / np.log(x[-1] / x).sum()
    fit = jssr.fit_distribution(Rate(), jssr.Records(x))
    assert fit.params == pytest.approx(
        {"shape": shape, "rate": 9 / x[-1] ** shape}, rel=1e-7, abs=0
    )


def test_one_failure_among_many_survivors_with_a_known_shape():
    sample = jssr.Censored([4e8, 9e8], right=[0, 1], counts=[1, 5000])
    rate = jssr.fit_distribution(Rate(shape=2), sample).params["rate"]
    assert rate == pytest.approx(1 / (4e8**2 + 5000 * 9e8**2), rel=1e-8, abs=0)


def test_a_value_on_the_end_of_the_support_does_not_mislead_the_start():
    x = np.append(0.0, stats.gompertz(0.5).rvs(29, random_state=0))
    expected = stats.gompertz(*stats.gompertz.fit(x, 0.5, floc=0, scale=1)).logpdf(x).sum()
    for unit in UNITS[:, 0]:
        fit = jssr.fit_distribution(jssr.Gompertz(), unit * x)
        assert fit.loglik + 30 * np.log(unit) == pytest.approx(expected, abs=1e-6)


def test_units_that_were_each_inspected_once():
    ages, failed = 1e5 * np.arange(1.0, 13), np.array([0, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 1], bool)

    def fall(u):
        hazard = np.exp(u[0] + u[1] * np.log(ages / 1e5))
        return -np.sum(np.where(failed, np.log(-np.expm1(-hazard)), -hazard))

    fit = jssr.fit_distribution(Rate(), jssr.Censored(ages, left=failed, right=~failed))
    assert fit.loglik == pytest.approx(-optimize.minimize(fall, [-1, 1]).fun, abs=1e-8)


def test_a_shared_shape_is_found_in_any_unit():
    model = jssr.Model(Rate(), Rate(), shared="shape")
    fits = jssr.fit_many(model, strength=UNITS * JUTE.strength, stress=UNITS * JUTE.stress / 7)
    expected = weibull_shape(JUTE.strength, JUTE.stress)
    np.testing.assert_allclose(fits.params["shape"], expected, rtol=1e-8)


def test_a_start_that_overflows_gets_a_second_try():
    problems, starts = prepared(Rate(), JUTE.strength[None])
    found = minimise(problems, np.array([[[9.0, 0.0]]]), lambda rows: starts[rows])
    assert np.exp(found.u[0, 0]) == pytest.approx(weibull_shape(JUTE.strength), rel=1e-8)
