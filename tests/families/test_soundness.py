"""A formula is refused at the parameters where it is no distribution, and only there."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._api.fitting import distribution_space
from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.verification import verified, why_not_verified
from jssr._samples.inputs import as_rows
from tests.families import printed
from tests.families.printed import LINE, family


class LinearRate(jssr.Distribution):
    """Its sf rises again beyond ``-a / b`` if ``b`` is negative."""

    a = jssr.positive()
    b = jssr.real()

    def sf(self, x):
        return jnp.exp(-self.a * x - self.b * x**2 / 2)


def censored_weibull(shape):
    x = np.random.default_rng(0).weibull(shape, 60)
    return np.minimum(x, 1.5), x > 1.5


def student_2(m, x, loc, s):
    z = (x - loc) / s
    return 0.5 + z / (2 * m.sqrt(2 + z**2))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_known_parameters_at_which_the_sf_rises_are_refused(unit):
    assert LinearRate(1.24 / unit, 0.54 / unit**2).sf(2 * unit) == pytest.approx(math.exp(-3.56))
    rising = LinearRate(1.24 / unit, np.array([0.54, -0.54]) / unit**2)
    for ask in (rising.sf, lambda load: jssr.reliability(rising, load)):
        with pytest.raises(jssr.InputError, match=r"LinearRate\(.*b=-.*its sf rises"):
            ask(2 * unit)


def test_traced_parameters_at_which_the_sf_rises_give_nan():
    def both(b):
        return LinearRate(1.24, b).sf(2.0), jssr.reliability(LinearRate(1.24, b), 2.0)

    found = jax.vmap(both)(jnp.array([0.54, -0.54]))
    np.testing.assert_allclose(found, [[math.exp(-3.56), np.nan]] * 2)


def test_a_fit_that_ends_where_the_sf_rises_fails_with_that_cause():
    model = jssr.Model(LinearRate(), 3.5)
    values, censored = np.stack([censored_weibull(0.8), censored_weibull(1.5)], 1)
    with pytest.raises(jssr.FitError, match=r"LinearRate\(a=1.24.*, b=-0.54.*its sf rises"):
        jssr.fit(model, strength=jssr.Censored(values[0], right=censored[0]))
    with pytest.warns(jssr.ConvergenceWarning, match="1 of 2 fits failed.*its sf rises"):
        fits = jssr.fit_many(model, strength=jssr.Censored(values, right=censored))
    assert fits.status.tolist() == ["undefined", "converged"]


@pytest.mark.parametrize(
    ("dist", "cause"),
    [
        (family(lambda m, x, a, k: a * m.log(k / x), "logsf")(2.0, 3.0), "cdf is -inf at x = 0"),
        # Each of these is a distribution at other values of its parameters.
        (family(lambda m, x, k: x ** (k - 1) * m.exp(-x), "pdf")(2.001), "integrates to 1.0004"),
        (family(lambda m, x, a: a - x + x**2, "hazard")(0.2), "hazard is -"),
        (
            family(lambda m, p, a: 3 * p - a * p**2, "ppf", LINE)(1.6),
            "ppf falls between p = 0.9",
        ),
    ],
)
def test_every_form_is_examined_at_its_own_parameters(dist, cause):
    with pytest.raises(jssr.InputError, match=cause):
        dist.sf(1.0)


def test_an_optimum_fails_if_its_tails_cannot_be_computed_accurately():
    # At a frequency of 3000 there are more cycles within the data than the table has panels.
    hazard = family(lambda m, x, frequency: 1 + 0.9 * jnp.sin(frequency * x), "hazard")
    space, data = distribution_space(hazard()), as_rows({"sample": [[0.3, 0.9, 2.2]] * 2}, True)
    optimum = Optimum(np.log([[3000.0], [1.0]]), *[None] * 6, status=np.zeros(2, int))
    status = verified(space, data, LIKELIHOOD, optimum).status
    assert status.tolist() == [jssr.Status.UNCONVERGED, jssr.Status.CONVERGED]
    assert "cannot be computed accurately" in why_not_verified(space, data, LIKELIHOOD, optimum)


def test_students_t_is_not_refused_where_its_formula_overflows():
    dist = family(student_2, support=LINE)(0.0, 1.0)
    with pytest.warns(jssr.ApproximationWarning, match=r"cdf\(-1e\+200\) is NaN"):
        found = dist.cdf([1.0, -1e200])
    np.testing.assert_allclose(found, [stats.t.cdf(1.0, 2), np.nan], rtol=1e-14)
    assert dist.replace(loc=3.0).mean() == pytest.approx(3.0, rel=1e-8)


def test_a_whole_power_of_a_negative_base_keeps_its_value():
    dist = family(lambda m, x, k: 1 / (1 + m.exp(-((1 + x) ** k + x))), support=LINE)(3.0)
    np.testing.assert_allclose(dist.cdf([-1.5, 0.5]), 1 / (1 + np.exp([1.625, -3.875])), rtol=1e-13)
    x = float(dist.ppf(0.001))
    assert (1 + x) ** 3 + x == pytest.approx(math.log(0.001 / 0.999), rel=1e-10)


def test_jaxs_log1mexp_is_not_taken_for_jssrs():
    dist = family(lambda m, x, k, s: jax.nn.log1mexp((x / s) ** k), "logcdf")(2.0, 1.5)
    x = np.array([0.5, 1.0, 2.0])
    np.testing.assert_allclose(dist.pdf(x), stats.weibull_min.pdf(x, 2, 0, 1.5), rtol=1e-13)


def test_a_case_that_is_nan_where_it_is_not_chosen_spoils_no_derivative():
    late = family(lambda m, x, k: x + m.where(x > 1, (x - 1) ** k, 0.0), "cumulative_hazard")
    slope = jax.grad(lambda k: late(k).logsf(jnp.array([0.5, 3.0])).sum())(2.5)
    assert slope == pytest.approx(-(2**2.5) * math.log(2), rel=1e-12)


def test_a_printed_cauchy_meets_the_contract_and_has_no_mean():
    cauchy = family(printed.cauchy, support=LINE)(5.0, 2.0)
    jssr.testing.check_distribution(cauchy)
    assert np.isnan(cauchy.mean())
