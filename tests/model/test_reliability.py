import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jssr
from tests import oracle
from tests.cases import reference


def build(entry):
    entry = dict(entry)
    shift, limit = entry.pop("shifted_by", None), entry.pop("truncated_below", None)
    dist = getattr(jssr, entry.pop("family"))(**entry)
    return (
        jssr.Shifted(dist, by=shift)
        if shift
        else jssr.Truncated(dist, lower=limit)
        if limit
        else dist
    )


def assert_both(expected, *arguments):
    found = jssr.reliability(*arguments), jssr.failure_probability(*arguments)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("row", reference("reliability"), ids=lambda row: row["note"])
def test_reference_values(row):
    system = jssr.SOutOfK(row["s"], row["k"])
    assert_both(
        (row["reliability"], row["failure_probability"]),
        build(row["strength"]),
        build(row["stress"]),
        system,
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_pairs_against_mpmath(seed):
    a, b, c, d = np.exp(np.random.default_rng(seed).normal(size=4))
    pair = jssr.Weibull(2 * a, 5 * b), jssr.LogNormal(math.log(c), d / 2)
    assert_both(oracle.reliability(*pair), *pair)


@given(st.floats(-35, 35), st.floats(-8, 8), st.floats(-20, 20))
def test_normal_pairs_match_the_closed_form_at_any_distance(distance, log_ratio, log_unit):
    unit, ratio = math.exp(log_unit), math.exp(log_ratio)
    pair = jssr.Normal(distance * unit * math.hypot(1, ratio), unit), jssr.Normal(0.0, unit * ratio)
    assert_both((special.ndtr(distance), special.ndtr(-distance)), *pair)


def test_arrays_of_parameters_broadcast():
    shape, ratio = np.array([[0.3], [1.0], [40.0]]), np.geomspace(0.01, 100, 500)[None]
    expected = special.expit(shape * np.log(ratio)), special.expit(-shape * np.log(ratio))
    assert_both(expected, jssr.Weibull(shape, 3 * ratio), jssr.Weibull(shape, 3.0))


def test_jit_vmap_grad_and_hessian_match_the_closed_form():
    def ours(p):
        return jssr.failure_probability(jssr.Weibull(p[0], p[1]), jssr.Weibull(p[0], 1.0))

    def closed(p):
        return jax.nn.sigmoid(-p[0] * jnp.log(p[1]))

    points = jnp.array([[2.0, 1.5], [0.5, 0.1], [200.0, 1.3]])
    found, expected = (
        jax.jit(jax.vmap(lambda p, f=f: (f(p), jax.grad(f)(p), jax.hessian(f)(p))))(points)
        for f in (ours, closed)
    )
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-8)


def test_known_distributions_can_be_built_and_used_inside_jit():
    scaled = jax.jit(
        lambda factor: factor * jssr.reliability(jssr.GLFR(1, 2, 1), jssr.GLFR(1, 2, 2))
    )
    assert scaled(3.0) == pytest.approx(1.0)


def test_the_gradient_follows_a_moving_support():
    # For unit exponentials shifted by a and b, R = 1 - exp(b - a) / 2 if a > b, else exp(a - b) /
    # 2.
    def ours(shifts):
        return jssr.reliability(*(jssr.Shifted(jssr.Exponential(1.0), by=by) for by in shifts))

    gradient = jax.jit(jax.grad(ours))
    for a, b in [(2.0, 0.5), (0.5, 2.0), (1.0, 1.0)]:
        np.testing.assert_allclose(
            gradient((a, b)), np.array([0.5, -0.5]) * math.exp(-abs(a - b)), rtol=1e-8
        )


def test_densities_unbounded_at_a_common_shift():
    strength, stress = (jssr.Shifted(jssr.Weibull(0.2, scale), by=1000.0) for scale in (32.0, 1.0))
    assert_both((2 / 3, 1 / 3), strength, stress)


def test_a_guaranteed_strength_far_in_the_tail_of_the_stress():
    failure = math.exp(-60) / 2
    assert_both(
        (1 - failure, failure),
        jssr.Shifted(jssr.Exponential(1.0), by=60.0),
        jssr.Shifted(jssr.Exponential(1.0), by=0.0),
    )


def test_bounded_supports_that_overlap_or_not():
    def window(lower, upper):
        return jssr.Truncated(jssr.Normal(0.0, 1.0), lower, upper)

    assert_both(oracle.reliability(window(0, 2), window(1, 3)), window(0, 2), window(1, 3))
    assert_both((1.0, 0.0), window(2, 3), window(0, 1))
    assert_both((0.0, 1.0), window(0, 1), window(2, 3))


def exponential_vote(rates, s):
    """Under a unit exponential stress, each set of components holds with 1 / (1 + its total
    rate).
    """
    return sum(
        (-1) ** (size - s) * math.comb(size - 1, s - 1) / (1 + sum(subset))
        for size in range(s, len(rates) + 1)
        for subset in itertools.combinations(rates, size)
    )


def test_unlike_components_of_mixed_families():
    strengths = [jssr.Exponential(2.0), jssr.Weibull(1.0, 0.5), jssr.Exponential(4.0)]
    expected = exponential_vote([0.5, 2.0, 2.0, 0.25, 0.25], 4)
    assert_both(
        (expected, 1 - expected),
        strengths,
        jssr.Exponential(1.0),
        jssr.SOutOfK(4, 5, counts=(1, 2, 2)),
    )


def test_a_sharp_component_that_adds_little_to_the_failures():
    wide, sharp = jssr.Weibull(1.0213146621, 9.618774337), jssr.Weibull(69.016475, 20.0179512)
    shape = 0.76526618857

    def holds(y):
        hazard = sum((y / dist.scale) ** dist.shape for dist in (wide, sharp))
        return stats.weibull_min.pdf(y, shape) * math.exp(-hazard)

    expected = integrate.quad(holds, 0, 30, points=(1, 18, 20, 21), epsabs=1e-13, limit=200)[0]
    assert_both((expected, 1 - expected), [wide, sharp], jssr.Weibull(shape, 1.0), jssr.Series(2))


def test_hundreds_of_unlike_components():
    rates = np.linspace(0.001, 0.01, 200)
    found = jssr.reliability(
        [jssr.Exponential(1 / rate) for rate in rates], jssr.Exponential(1.0), jssr.Series(200)
    )
    assert found == pytest.approx(1 / (1 + rates.sum()), rel=1e-8)


def test_cold_standby_with_its_own_strength_and_stress_at_each_stage():
    # A GLFR stage holds with probability alpha / (alpha + beta).
    strengths, stresses = (
        [jssr.GLFR(1, 2, shape) for shape in side] for side in ((1, 2), (2, 1.5))
    )
    failure = (2 / 3) * (1.5 / 3.5)
    assert_both((1 - failure, failure), strengths, stresses, jssr.ColdStandby(2))


def test_cold_standby_of_series_keeps_a_tiny_failure_probability():
    failure = (0.002 / 1.002) ** 9
    assert_both(
        (1.0, failure),
        jssr.Exponential(1000.0),
        jssr.Exponential(1.0),
        jssr.ColdStandby(9, components=2),
    )


def test_mass_beyond_the_range_of_a_double_is_an_error():
    with pytest.raises(jssr.FitError, match="range of a double"):
        jssr.reliability(jssr.Weibull(0.002, 1.0), jssr.Weibull(0.003, 1.0))


ONE = jssr.Exponential(1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jssr.SOutOfK(4, 2), "s = 4 exceeds k = 2"),
        (lambda: jssr.SOutOfK(0, 2), "s must be a whole number"),
        (lambda: jssr.Series(2.5), "k must be a whole number"),
        (lambda: jssr.Parallel(3, counts=(1, 1)), "add up to 2"),
        (lambda: jssr.reliability(jssr.Weibull(2), ONE), "strength.*no value for scale"),
        (lambda: jssr.reliability(ONE, "3"), "stress must be a jssr distribution"),
        (lambda: jssr.reliability(ONE, ONE, (1, 3)), "such as jssr.SOutOfK"),
        (lambda: jssr.reliability([ONE, ONE], ONE, jssr.Series(3)), "1 or 3 strength"),
        (lambda: jssr.reliability(ONE, [ONE, ONE]), r"ColdStandby\(2\)"),
        (lambda: jssr.reliability([ONE] * 3, ONE, jssr.ColdStandby(2)), "3 were given"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jssr.InputError, match=message):
        call()
