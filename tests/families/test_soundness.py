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


def with_an_atom(m, x, p, s):
    return m.exp(-x / s) * m.where(x < 1, 1.0, 1 / (1 + p))


@pytest.mark.parametrize(
    ("dist", "cause"),
    [
        # The jump is exp(-1/2) / 5, and -exp(-1) / 100.
        (family(with_an_atom, "sf")(0.25, 2.0), "cdf jumps by 0.121306 at x = 1"),
        (
            family(lambda m, x, s: m.exp(-x / s) * m.where(x < s, 1.0, 1.01), "sf")(1e-9),
            "cdf jumps by -0.00367879 at x = 1e-09",
        ),
        (
            family(lambda m, x, s: (1 / (1 + m.exp(-x / s)) + (x > 0)) / 2, support=LINE)(1.0),
            "cdf jumps by 0.5 at x = ",
        ),
        (
            family(lambda m, p, s: jnp.minimum(-s * m.log(1 - p), 3.0), "ppf")(2.0),
            "the single value 3 has a probability",
        ),
    ],
)
def test_a_probability_at_a_single_value_is_refused(dist, cause):
    with pytest.raises(jssr.InputError, match=cause):
        dist.sf(1.0)


def test_a_fit_is_not_left_to_shrink_an_atom_to_nothing():
    in_logs = family(lambda m, x, p, s: m.log(with_an_atom(m, x, p, s)), "logsf")
    with pytest.raises(jssr.InputError, match=r"cdf jumps by.*parameters are an example"):
        jssr.fit(jssr.Model(in_logs(), 2.0), strength=[0.3, 1.0, 1.0, 1.0, 2.2, 4.1])


def test_an_infinite_density_at_a_break_point_is_no_jump():
    def double_weibull(m, x, loc, k):
        tail = m.exp(-(abs(x - loc) ** k)) / 2
        return m.where(x < loc, tail, 1 - tail)

    dist = family(double_weibull, support=LINE)(3.0, 0.1)
    assert dist.cdf(3.5) == pytest.approx(stats.dweibull.cdf(3.5, 0.1, 3.0), rel=1e-12)


def test_a_cure_model_is_told_how_to_be_stated():
    def cure(m, x, odds):
        return (odds + m.exp(-x)) / (1 + odds)

    with pytest.raises(jssr.InputError, match="as in a cure model, state logsf"):
        family(cure, "sf")(0.25).sf(1.0)
    in_logs = family(lambda m, x, odds: m.log(cure(m, x, odds)), "logsf")
    assert in_logs(0.25).sf(1.0) == pytest.approx(0.2 + 0.8 / math.e, rel=1e-12)


def test_single_precision_is_refused_and_complex_numbers_are_differentiated():
    single = family(lambda m, x, s: m.exp(-x - (x / s).astype(jnp.float32)), "sf")
    with pytest.raises(jssr.InputError, match="to float32"):
        single(2.0).pdf(1.0)
    by_complex = family(lambda m, x, s: m.exp(-x - jnp.real(x / s * (1 + 1j))), "sf")
    assert by_complex(2.0).pdf(1.0) == pytest.approx(stats.expon.pdf(1.0, scale=2 / 3), rel=1e-12)


def test_steep_logistic_steps_do_not_overflow():
    def raised(m, x, a):
        return 0.001 + a * (1 / (1 + m.exp(-(x - 200) / 0.2)) - 1 / (1 + m.exp(-(x - 300) / 0.2)))

    dist = family(raised, "hazard")(0.005)
    assert dist.sf(600.0) == pytest.approx(math.exp(-0.6 - 0.5), rel=1e-9)

    def with_a_peak(m, x, width):
        z = (200 - x) / width
        return 0.001 + m.exp(z) / (1 + m.exp(z)) ** 2 / width

    dist = family(with_a_peak, "hazard")(0.2)
    assert dist.sf(600.0) == pytest.approx(math.exp(-0.6 - 1), rel=1e-9)


def test_a_density_that_drops_to_zero_inside_its_support_keeps_all_its_probability():
    def two_blocks(m, x, w):
        first, second = (x > 100) & (x < 200), (x > 300) & (x < 400)
        return m.where(first, w, m.where(second, 1.0, 0.0)) / (100 * (1 + w))

    dist = family(two_blocks, "pdf")(1.5)
    assert dist.cdf(250.0) == pytest.approx(0.6, rel=1e-12)
    assert dist.mean() == pytest.approx(0.6 * 150 + 0.4 * 350, rel=1e-8)


def test_a_forgotten_support_is_pointed_out():
    smallest_extreme = family(lambda m, x, loc, s: m.exp((x - loc) / s), "cumulative_hazard")
    with pytest.warns(jssr.ApproximationWarning, match="not 0 at the lower end.*set `support`"):
        assert smallest_extreme(2.0, 1.0).sf(2.0) == pytest.approx(math.exp(-1))
    with pytest.raises(jssr.InputError, match="hazard has no finite integral.*`support`"):
        family(lambda m, x, a: a / x, "hazard")(2.5).sf(2.0)
