"""``jssr.special`` against mpmath and SciPy."""

import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special as scipy_special

import jssr
from jssr import special


def beta_logs(a, b, x):
    """Each tail is its own integral from zero, so that neither is a difference."""
    tails = mp.betainc(a, b, 0, x, regularized=True), mp.betainc(b, a, 0, 1 - x, regularized=True)
    return [mp.log(tail) for tail in tails]


def gamma_logs(a, x):
    return [mp.log(mp.gammainc(a, *ends, regularized=True)) for ends in ((0, x), (x, mp.inf))]


@given(st.floats(-2, 3), st.floats(-2, 3), st.floats(-8, 8))
def test_incomplete_beta(log10_a, log10_b, deviation):
    a, b = 10**log10_a, 10**log10_b
    x = scipy_special.expit(np.log(a / b) + deviation * min(np.sqrt(1 / a + 1 / b) * 2, 3))
    with mp.workdps(60):
        expected = [float(value) for value in beta_logs(a, b, mp.mpf(x))]
    actual = [special.log_betainc(a, b, x), special.log_betaincc(a, b, x)]
    np.testing.assert_allclose(actual, expected, rtol=2e-12, atol=2e-12)


GRIDS = {
    "gamma": ([-1, 0.5, 3, 1e6, np.nan], [-1, 0, 1e-200, 0.3, 40, 1e6, 1e300, np.inf, np.nan]),
    "beta": ([-1, 0.5, 3, 1e6], [0.5, 2e6, np.nan], [-1, 0, 1e-200, 0.333, 1 - 1e-9, 1, 2, np.nan]),
}


@pytest.mark.parametrize("name", ["gammainc", "gammaincc", "betainc", "betaincc"])
def test_ends_and_illegal_arguments_broadcast_as_in_scipy(name):
    arguments = np.ix_(*GRIDS[name.partition("inc")[0]])
    expected = getattr(scipy_special, name)(*arguments)
    np.testing.assert_allclose(getattr(special, name)(*arguments), expected, rtol=1e-10)


def test_elementary_functions():
    x = np.array([-np.inf, -300, -30, -1e-20, 0, 3, 30, np.inf, np.nan])
    np.testing.assert_allclose(special.ndtr(x), scipy_special.ndtr(x), rtol=1e-12)
    np.testing.assert_allclose(special.log_ndtr(x), scipy_special.log_ndtr(x), rtol=1e-12)
    expected = [0, -np.exp(-300), -np.exp(-30), np.log(1e-20), -np.inf, *[np.nan] * 4]
    np.testing.assert_allclose(special.log1mexp(x), expected, rtol=1e-12)
    assert special.gammainc(1, 2) == pytest.approx(-np.expm1(-2))


DIFFERENTIATED = {
    "beta": (
        special._beta_tails,
        beta_logs,
        [
            (0.3, 0.2, 0.4),
            (0.3, 5, 1e-9),
            (2, 2, 0.5),
            (7, 0.5, 0.999),
            (60, 40, 0.2),
            (3, 200, 0.3),
        ],
    ),
    "gamma": (
        special._gamma_tails,
        gamma_logs,
        [(0.3, 1e-9), (0.3, 2.4), (0.3, 2.6), (7, 7), (200, 150), (4, 90)],
    ),
    "normal": (
        lambda x: [special.log_ndtr(x)],
        lambda x: [mp.log(mp.ncdf(x))],
        [(-50,), (-19,), (-3,), (0,), (2,), (19,)],
    ),
    "log1mexp": (
        lambda x: [special.log1mexp(x)],
        lambda x: [mp.log(-mp.expm1(x))],
        [(-1e-30,), (-0.6,), (-0.8,), (-40,)],
    ),
}


@pytest.mark.parametrize("name", DIFFERENTIATED)
def test_three_derivatives_in_every_argument(name):
    """Along lines in the relative change of each argument, and of each pair, in both modes."""
    function, exact, points = DIFFERENTIATED[name]
    lines = [d for d in itertools.product([0, 1], repeat=len(points[0])) if any(d)]
    starts = np.repeat(np.array(points, float), len(lines), 0)
    steps = np.where(starts == 0, 1, starts) * np.tile(lines, (len(points), 1))

    def derivatives(start, step, which):
        first = jax.grad(lambda t: which @ jax.numpy.stack(function(*(start + t * step))))
        second = lambda t: jax.jvp(first, (t,), (1.0,))  # noqa: E731
        values, tangents = jax.jvp(second, (0.0,), (1.0,))
        return *values, tangents[1]

    which = np.eye(len(exact(*map(mp.mpf, points[0]))))
    batched = jax.vmap(jax.vmap(derivatives, (None, None, 0)), (0, 0, None))
    first, second, third = jax.jit(batched)(starts, steps, which)
    for n, (start, step) in enumerate(zip(starts, steps, strict=True)):
        with mp.workdps(120):
            h = mp.mpf("1e-15")
            a, b, c, d, e = (np.array(exact(*(start + k * h * step))) for k in range(-2, 3))
            expected = (
                (d - b) / (2 * h),
                (d - 2 * c + b) / h**2,
                (e - 2 * d + 2 * b - a) / (2 * h**3),
            )
        actual = first[n], second[n], third[n]
        np.testing.assert_allclose(actual, np.array(expected, float), rtol=1e-7, atol=1e-12)


def test_a_traced_program_shows_the_calls_by_name():
    text = str(jax.make_jaxpr(lambda x: special.gammainc(2, x) + special.betaincc(2, 3, x))(0.5))
    assert "name=gamma_tails" in text
    assert "name=beta_tails" in text


@pytest.mark.parametrize(
    ("form", "name", "arguments"),
    [
        ("logsf", "log_gammaincc", lambda k, x: (k, k * x**2 / 9)),
        ("cdf", "gammainc", lambda k, x: (k, x)),
        ("logcdf", "log_betainc", lambda k, x: (k, 3.0, x / (1 + x))),
        ("sf", "betaincc", lambda k, x: (3.0, k, x / (1 + x))),
        ("logcdf", "log_ndtr", lambda k, x: (k * (x - 1 / x),)),
        ("sf", "ndtr", lambda k, x: (k * (1 / x - x),)),
    ],
)
def test_in_a_users_formula(form, name, arguments):
    def formula(self, x):
        return getattr(special, name)(*arguments(self.k, x))

    dist = type("Mine", (jssr.Distribution,), {"k": jssr.positive(), form: formula})(2.5)
    x = np.array([0.3, 1.0, 4.0])
    expected = getattr(scipy_special, name.removeprefix("log_"))(*arguments(2.5, x))
    actual = getattr(dist, form.removeprefix("log"))(x)
    np.testing.assert_allclose(actual, expected, rtol=1e-11)
