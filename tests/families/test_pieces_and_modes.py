"""Families with several modes, steps or corners, against their closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jssr
from tests.families.printed import LINE, family


def bell(x, mean, sd):
    return jnp.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


class WeakBatch(jssr.Distribution):
    p = jssr.between(0, 1)
    unit = jssr.positive()
    support = LINE

    def pdf(self, x):
        weak, sound = (
            bell(x, 100 * self.unit, 5 * self.unit),
            bell(x, 600 * self.unit, 10 * self.unit),
        )
        return self.p * weak + (1 - self.p) * sound


class StepHazard(jssr.Distribution):
    a = jssr.positive()
    b = jssr.positive()

    def hazard(self, x):
        return jnp.where(x < 1.0, self.a, self.b)


class Triangular(jssr.Distribution):
    start = jssr.real()
    rise = jssr.positive()
    fall = jssr.positive()

    @property
    def support(self):
        return self.start, self.start + self.rise + self.fall

    def pdf(self, x):
        t, width = x - self.start, self.rise + self.fall
        return 2 / width * jnp.where(t < self.rise, t / self.rise, (width - t) / self.fall)


class TwoWeibulls(jssr.Distribution):
    p = jssr.between(0, 1)
    k = jssr.positive()
    a = jssr.positive()
    c = jssr.positive()
    b = jssr.positive()

    def sf(self, x):
        first, second = jnp.exp(-((x / self.a) ** self.k)), jnp.exp(-((x / self.b) ** self.c))
        return self.p * first + (1 - self.p) * second


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("p", [0.02, 1e-14])
def test_a_density_with_a_weak_sub_population(p, unit):
    loads = np.array([20.0, 102.5, 500.0, 550.0, 570.0, 620.0])
    expected = p * stats.norm.cdf(loads, 100, 5) + (1 - p) * stats.norm.cdf(loads, 600, 10)
    found = jssr.failure_probability(WeakBatch(p, unit), loads * unit)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(("seed", "a", "b"), [(0, 0.5, 2.0), (2, 0.1, 50.0), (3, 0.05, 5.0)])
def test_a_fit_of_a_hazard_with_a_step(seed, a, b):
    e = np.random.default_rng(seed).exponential(size=60)
    x = np.where(e < a, e / a, 1 + (e - a) / b)
    early, late = np.sum(x < 1), np.sum(x >= 1)
    rates = early / np.minimum(x, 1).sum(), late / np.maximum(x - 1, 0).sum()
    fit = jssr.fit_distribution(StepHazard(), x)
    assert list(fit.params.values()) == pytest.approx(rates, rel=1e-7)
    assert fit.loglik == pytest.approx(np.dot([early, late], np.log(rates)) - 60, rel=1e-10)


def test_a_bathtub_hazard():
    bathtub = family(lambda m, x, k, c: 0.1 * k * x ** (k - 1) + 1e-3 * c * x ** (c - 1), "hazard")
    x = np.array([1e-8, 1.2, 2.5])
    expected = -0.1 * x**0.05 - 1e-3 * x**12
    np.testing.assert_allclose(bathtub(0.05, 12.0).logsf(x), expected, rtol=1e-10)


def test_a_narrow_peak_on_a_constant_hazard():
    peaked = family(lambda m, x, extra, width: 0.006 + extra * bell(x, 75.0, width), "hazard")
    x = np.array([74.0, 75.2, 2250.0])
    expected = -0.006 * x - 0.6 * stats.norm.cdf(x, 75, 0.4)
    np.testing.assert_allclose(peaked(0.6, 0.4).logsf(x), expected, rtol=1e-10)


def test_a_triangular_density_against_a_normal_stress():
    means, triangle = np.array([8.0, 9.0, 9.5, 10.0, 10.5]), stats.triang(1 / 3, 8, 6)

    def failure(mean):
        def integrand(x):
            return triangle.pdf(x) * stats.norm.sf(x, mean)

        return integrate.quad(integrand, 8, 14, points=[10], epsabs=0, epsrel=1e-13)[0]

    found = jssr.failure_probability(Triangular(8.0, 2.0, 4.0), jssr.Normal(means, 1.0))
    np.testing.assert_allclose(found, list(map(failure, means)), rtol=1e-10)


def test_r_and_its_slope_follow_a_step_of_the_stress_density_that_moves():
    steps = family(lambda m, x, c: m.where(x < c, x, c + 3 * (x - c)), "cumulative_hazard")

    def reliability(change):
        return jssr.reliability(jssr.Exponential(1.0), steps(change))

    # R = (1 - exp(-2 c)) / 2 + 3 exp(-2 c) / 4
    found = jax.value_and_grad(reliability)(0.7)
    assert found == pytest.approx((0.5 + math.exp(-1.4) / 4, -math.exp(-1.4) / 2), rel=1e-10)


def test_a_rare_and_narrow_overload_decides_the_failure_probability():
    p, overload = np.array([1e-3, 1e-7, 1e-11]), stats.weibull_min(2000, scale=700)
    stress = TwoWeibulls(p, 2000.0, 700.0, 2.0, 10.0)
    strength = stats.weibull_min(20, scale=650)
    usual = integrate.quad(
        lambda y: stats.weibull_min.pdf(y, 2, 0, 10) * strength.cdf(y), 0, 100, epsabs=0
    )[0]
    rare = integrate.quad(
        lambda y: overload.pdf(y) * strength.cdf(y), 685, 702, epsabs=0, epsrel=1e-12, limit=200
    )[0]
    found = jssr.failure_probability(jssr.Weibull(20.0, 650.0), stress)
    np.testing.assert_allclose(found, p * rare + (1 - p) * usual, rtol=1e-8)


def test_a_mixture_stated_by_its_sf_keeps_its_lower_tail():
    expected = 0.3 * 1e-6**5 + 0.7 * (1e-4 / 600) ** 10
    assert TwoWeibulls(0.3, 5.0, 100.0, 10.0, 600.0).cdf(1e-4) == pytest.approx(expected, 1e-12, 0)


def test_a_component_that_starts_far_from_the_data_is_brought_back():
    early, late = stats.weibull_min(0.3, scale=3e-8), stats.weibull_min(10.0, scale=5e-9)
    rng = np.random.default_rng(1)
    x = np.minimum(early.rvs(30, rng), late.rvs(30, rng))
    both = family(lambda m, x, a, k, b, c: (x / a) ** k + (x / b) ** c, "cumulative_hazard")

    def log_likelihood(a, b):
        hazard = 0.3 / a * (x / a) ** -0.7 + 10 / b * (x / b) ** 9
        return np.sum(np.log(hazard) - (x / a) ** 0.3 - (x / b) ** 10)

    best = optimize.minimize(lambda u: -log_likelihood(*np.exp(u)), np.log([3e-8, 5e-9]))
    assert jssr.fit_distribution(both(k=0.3, c=10.0), x).loglik == pytest.approx(
        -best.fun, abs=1e-6
    )


def test_the_mean_of_a_mixture_and_its_safety_factor():
    rows = [(0.3, 5, 100, 10, 600), (0.999, 3, 1, 10, 2000), (0.9, 10, 100, 10, 1000)]
    means = [
        p * a * math.gamma(1 + 1 / k) + (1 - p) * b * math.gamma(1 + 1 / c)
        for p, k, a, c, b in rows
    ]
    mixtures = TwoWeibulls(*np.transpose(rows))
    np.testing.assert_allclose(mixtures.mean(), means, rtol=1e-10)
    found = jssr.reliability(1500.0, mixtures, jssr.SafetyFactor())
    np.testing.assert_allclose(found, 1500 / np.array(means), rtol=1e-10)
