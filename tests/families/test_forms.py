"""A family may state any one formula, as it is printed. The references are mpmath's and SciPy's."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import jssr
from tests.cases import JUTE
from tests.families import printed
from tests.families.printed import CDFS, EXACT, LINE, UNIT, family

WEIBULL = {
    "cdf": printed.weibull,
    "sf": lambda m, x, k, s: m.exp(-((x / s) ** k)),
    "pdf": lambda m, x, k, s: k / s * (x / s) ** (k - 1) * m.exp(-((x / s) ** k)),
    "logpdf": lambda m, x, k, s: m.log(k / s) + (k - 1) * m.log(x / s) - (x / s) ** k,
    "hazard": lambda m, x, k, s: k / s * (x / s) ** (k - 1),
    "ppf": lambda m, p, k, s: s * (-m.log(1 - p)) ** (1 / k),
}


@jax.jit
def logs(dist, x):
    return jnp.stack([*dist._tails(x), dist._logpdf(x)])


def exact_logs(cdf, params, x):
    with mp.workdps(700):
        x, params = mp.mpf(x), list(map(mp.mpf, params))
        p, step = cdf(EXACT, x, *params), abs(x) * mp.mpf(10) ** -30
        density = (cdf(EXACT, x + step, *params) - cdf(EXACT, x - step, *params)) / (2 * step)
        return [float(mp.log(value)) for value in (p, 1 - p, density)]


@pytest.mark.parametrize("name", CDFS)
def test_a_printed_cdf_holds_both_far_tails_and_its_density(name):
    cdf, params, support, points = CDFS[name]
    found = logs(family(cdf, support=support)._unchecked(*params), np.array(points, float))
    expected = [exact_logs(cdf, params, x) for x in points]
    np.testing.assert_allclose(found.T, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    "name", ["Weibull", "Chen", "unit Gompertz", "Dagum", "Kumaraswamy Weibull"]
)
def test_a_tail_in_which_x_occurs_once_is_solved_by_algebra(name):
    cdf, params, support, points = CDFS[name]
    dist = family(cdf, support=support)._unchecked(*params)
    place, formula = dist._form._solved_tail
    tails = np.array([exact_logs(cdf, params, x)[place] for x in points[:2]])
    np.testing.assert_allclose(formula(dist, tails), points[:2], rtol=1e-9)


@pytest.mark.parametrize("form", WEIBULL)
def test_any_one_formula_gives_the_whole_distribution(form):
    dist, reference = family(WEIBULL[form], form)(1.7, 3.0), stats.weibull_min(1.7, scale=3.0)
    x = np.array([1e-30, 0.5, 3.0, 6.0, 60.0])
    expected = [reference.logcdf(x), reference.logsf(x), reference.logpdf(x)]
    np.testing.assert_allclose(logs(dist, x), expected, rtol=1e-9, atol=1e-9)
    p = np.array([1e-20, 0.3, 0.999])
    np.testing.assert_allclose(dist.isf(p), reference.isf(p), rtol=1e-8)


@pytest.mark.parametrize("form", ["cdf", "pdf", "hazard", "ppf"])
def test_what_is_derived_has_three_derivatives(form):
    dist = family(WEIBULL[form], form)(1.7, 3.0)._pinned()

    def total(k):
        own = dist.replace(k=k)
        return own._tails(2.0).below + own._logpdf(5.0)

    def exact(k):
        return mp.log(
            printed.weibull(EXACT, 2, k, mp.mpf(3)) * WEIBULL["pdf"](EXACT, 5, k, mp.mpf(3))
        )

    third = jax.jit(jax.jacfwd(jax.jacfwd(jax.grad(total))))(1.7)
    with mp.workdps(40):
        assert third == pytest.approx(float(mp.diff(exact, 1.7, 3)), rel=1e-7)


@pytest.mark.parametrize("form", ["cdf", "pdf", "ppf"])
def test_a_fit_and_its_r_do_not_depend_on_the_form(form):
    shape, _, scale = stats.weibull_min.fit(JUTE.strength, floc=0)
    stress = stats.expon(scale=300)
    r = integrate.quad(lambda y: stress.pdf(y) * stats.weibull_min.sf(y, shape, 0, scale), 0, 5e3)
    model = jssr.Model(family(WEIBULL[form], form)(), jssr.Exponential(300.0))
    fit = jssr.fit(model, strength=JUTE.strength)
    assert [*fit.params.values(), fit.reliability()] == pytest.approx(
        [shape, scale, r[0]], rel=1e-5
    )


@pytest.mark.parametrize(
    ("density", "support", "reference", "x"),
    [
        (lambda m, x: 1 / (m.pi * (1 + x**2)), LINE, stats.cauchy(), [-1e9, 0.3, 40]),
        (lambda m, x: 30 * x * (1 - x) ** 4, UNIT, stats.beta(2, 5), [1e-30, 0.3, 0.9999]),
        (
            lambda m, x: x**-0.9 * m.exp(-x) / m.gamma(0.1),
            printed.HALF_LINE,
            stats.gamma(0.1),
            [1e-30, 0.3, 300],
        ),
    ],
)
def test_a_density_is_integrated_on_any_support(density, support, reference, x):
    found = logs(family(density, "pdf", support)(), np.array(x))[:2]
    np.testing.assert_allclose(found, [reference.logcdf(x), reference.logsf(x)], 1e-8, 1e-8)


def test_a_tail_in_which_a_formula_loses_precision_is_not_given():
    dist = family(printed.cauchy, support=LINE)(0.0, 1.0)
    with pytest.warns(jssr.ApproximationWarning, match=r"sf\(1e\+15\) is NaN.*logsf"):
        found = dist.sf([-1e15, 1e6, 1e15, 1e20])
    assert found[:2] == pytest.approx(stats.cauchy.sf([-1e15, 1e6]), rel=1e-8)
    assert np.isnan(found[2:]).all()
    with pytest.warns(jssr.ApproximationWarning, match="loses precision"):
        assert np.isnan(dist.ppf(1e-15))


def test_an_r_that_rests_on_an_imprecise_tail_is_refused():
    strength, stress = family(printed.cauchy, support=LINE), jssr.Normal(0.0, 1e-3)
    found = jssr.failure_probability(strength(1e6, 1.0), stress)
    assert found == pytest.approx(stats.cauchy.sf(1e6), rel=1e-6)
    with pytest.raises(jssr.FitError, match="far tail where a formula such as a cdf"):
        jssr.failure_probability(strength(1e13, 1.0), stress)


def test_an_r_that_rests_on_an_imprecise_tail_of_the_stress_is_refused():
    stress = family(printed.cauchy, support=LINE)(0.0, 1.0)
    found = jssr.failure_probability(jssr.Normal(1e6, 1e-3), stress)
    assert found == pytest.approx(stats.cauchy.sf(1e6), rel=1e-8)
    with pytest.raises(jssr.FitError, match="far tail where a formula such as a cdf"):
        jssr.failure_probability(jssr.Normal(3e14, 1e13), stress)


def test_a_tiny_failure_probability_from_a_printed_cdf():
    own = family(printed.weibull)
    found = jssr.failure_probability(own(3.0, 1e10), own(3.0, 1.0))
    assert found == pytest.approx(1 / (1 + 1e30), rel=1e-8, abs=0)


def test_the_printed_inverse_gaussian_fits_at_a_small_coefficient_of_variation():
    x = stats.invgauss.ppf((np.arange(16) + 0.5) / 16, 0.04**2, scale=500 / 0.04**2)
    found = jssr.fit_distribution(family(printed.inverse_gaussian)(), x).params
    assert found == pytest.approx({"mu": x.mean(), "lam": 1 / np.mean(1 / x - 1 / x.mean())}, 1e-6)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda m, x, k: -k * m.sqrt(500 - x) * x, "logsf of .* at x = 505.*sqrt gives NaN"),
        (lambda m, x, k: -k * m.log(jnp.cosh(2 * x)), "x = 499.*cosh overflows"),
    ],
)
def test_a_formula_that_is_not_finite_at_the_data_is_named(formula, cause):
    with pytest.raises(jssr.FitError, match=cause):
        jssr.fit_distribution(family(formula, "logsf")(), [499.0, 505.0, 520.0])


def test_a_quantile_is_found_though_the_formula_is_nan_where_the_search_begins():
    dist = family(lambda m, x, s: m.where(x < 5, jnp.nan, -((x / s) ** 5)), "logsf")(7500.0)
    assert dist.ppf(0.5) == pytest.approx(7500 * math.log(2) ** 0.2)


def with_both(cdf, **others):
    members = {
        name: lambda self, x, formula=formula: formula(printed.JAX, x, *self.params.values())
        for name, formula in {"cdf": cdf, **others}.items()
    }
    return type(
        "Both", (jssr.Distribution,), {"k": jssr.positive(), "s": jssr.positive(), **members}
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (family(lambda m, x, lam: 1 - m.exp(-lam * (jnp.floor(x) + 1))), "is discrete"),
        (family(lambda m, x, mu: jax.scipy.stats.poisson.cdf(x, mu)), "is discrete"),
        (family(lambda m, x, lam: -lam * jnp.ceil(x), "logsf"), "is discrete"),
        (family(lambda m, x, lam: 1 - m.exp(-lam * (x + 1))), "already 0.7.*discrete"),
        (family(lambda m, x, mu: mu**x * m.exp(-mu) / m.gamma(x + 1), "pdf"), "integrates to 0.9"),
        (family(lambda m, x, s: m.exp(-x / s), "pdf"), r"s=1.492.*integrates to 1.49"),
        (family(lambda m, x, s: m.exp(-x / s)), "cdf falls"),
        (family(lambda m, x, a: x**a), "cdf is .*set `support`"),
        (with_both(printed.weibull, pdf=WEIBULL["hazard"]), "slope of its cdf"),
        (with_both(printed.weibull, ppf=lambda m, p, k, s: -s * m.log(1 - p)), "does not invert"),
    ],
)
def test_a_formula_that_is_no_continuous_distribution_is_refused(make, cause):
    with pytest.raises(jssr.InputError, match=cause):
        jssr.fit_distribution(make(), [1.0, 2.0, 4.0])


def test_formulas_may_call_each_other_and_a_plain_one_beside_a_log_need_not_be_jax():
    class Both(jssr.Distribution):
        s: jssr.Parameter = jssr.positive()

        def cdf(self, x):
            return 1 - jnp.exp(-x / self.s)

        def pdf(self, x):
            return self.sf(x) / self.s

    class Overriding(jssr.Distribution):
        s: jssr.Parameter = jssr.positive()

        def logsf(self, x):
            return -x / self.s

        def pdf(self, x):
            return stats.expon.pdf(x, scale=self.s)

    assert Both(2.0).pdf([-1.0, 1.0]) == pytest.approx([0, math.exp(-0.5) / 2])
    assert Overriding(2.0).pdf(1.0) == pytest.approx(Overriding(2.0).sf(1.0) / 2)


def test_jaxs_gammainc_inside_a_loop_names_its_replacement():
    def cdf(m, x, a):
        return jax.lax.fori_loop(0, 1, lambda _, value: m.gammainc(a, x), 0.0)

    with pytest.raises(jssr.InputError, match="jssr.special.gammainc"):
        jssr.fit_distribution(family(cdf)(), jssr.Censored([1.0, 2.0, 4.0], right=[0, 0, 1]))


def test_a_quotient_whose_square_overflows_loses_no_tail():
    class MarshallOlkin(jssr.Distribution):
        a: jssr.Parameter = jssr.positive()
        k: jssr.Parameter = jssr.positive()
        s: jssr.Parameter = jssr.positive()

        def sf(self, x):
            z = (x / self.s) ** self.k
            return self.a * jnp.exp(-z) / (1 - (1 - self.a) * jnp.exp(-z))

    # Far down, F is (x / s)**k / a. A stress with a small shape takes the integral there.
    assert MarshallOlkin(0.5, 3.0, 1.0).logcdf(1e-60) == pytest.approx(math.log(2e-180), rel=1e-12)


def test_an_exponentiated_tail_outlasts_the_underflow_of_its_base():
    class KumaraswamyExponential(jssr.Distribution):
        a: jssr.Parameter = jssr.positive()
        b: jssr.Parameter = jssr.positive()

        def cdf(self, x):
            return 1 - (1 - (1 - jnp.exp(-x)) ** self.a) ** self.b

    x = np.array([50.0, 800.0, 1e5])  # where S is (a exp(-x))**b
    found = KumaraswamyExponential(2.0, 0.01).logsf(x)
    np.testing.assert_allclose(found, 0.01 * (math.log(2) - x), rtol=1e-12)


def test_a_constant_in_the_exponent_costs_the_lower_tail_nothing():
    class NadarajahHaghighi(jssr.Distribution):
        alpha: jssr.Parameter = jssr.positive()

        def cdf(self, x):
            return 1 - jnp.exp(1 - (1 + x) ** self.alpha)

    dist = NadarajahHaghighi(0.7)  # whose F starts as alpha x
    assert dist.cdf(1e-30) == pytest.approx(7e-31, rel=1e-12, abs=0)
    assert dist.ppf(7e-31) == pytest.approx(1e-30, rel=1e-9, abs=0)
