"""The private special functions against mpmath and SciPy."""

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from jssr._numerics.special.elementary import log_exprel
from jssr._numerics.special.gamma import gamma_tails
from jssr._numerics.special.normal import normal_quantile, normal_tails

tails = jax.jit(gamma_tails)


def gamma_log_tail(a, x, upper):
    return mp.log(mp.gammainc(a, *((x, mp.inf) if upper else (0, x)), regularized=True))


@given(st.floats(-2, 4), st.floats(-6, 6))
def test_incomplete_gamma_matches_mpmath(log10_shape, deviation):
    a = 10**log10_shape
    x = a * np.exp(deviation * 3 / max(np.sqrt(a), 2))
    with mp.workdps(40):
        expected = [float(gamma_log_tail(a, x, upper)) for upper in (False, True)]
    np.testing.assert_allclose(tails(a, np.log(x)), expected, rtol=1e-11, atol=1e-11)


def test_incomplete_gamma_has_three_derivatives_in_its_shape_in_both_modes():
    points = np.array(
        [(0.3, 0.01), (0.3, 2.4), (0.3, 2.6), (2.5, 2.5), (7.0, 4.0), (7.0, 7.0), (40.0, 900.0)]
    )

    def third(a, x):
        return jax.jacfwd(jax.jacfwd(jax.jacrev(lambda a: gamma_tails(a, x))))(a)

    actual = jax.jit(jax.vmap(third))(points[:, 0], np.log(points[:, 1]))
    with mp.workdps(40):
        expected = [
            [
                float(mp.diff(lambda a, x=x, up=upper: gamma_log_tail(a, x, up), a, 3, h=1e-9))
                for a, x in points
            ]
            for upper in (False, True)
        ]
    np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-13)


def test_normal_tails_and_their_inverse_match_scipy_far_out():
    z = np.array([-1e4, -300, -38, -34, -20.1, -19.9, -6, -0.3, 0.0, 2, 9, 25, 50])
    actual = jax.jit(normal_tails)(z)
    np.testing.assert_allclose(actual, [special.log_ndtr(z), special.log_ndtr(-z)], rtol=1e-12)
    np.testing.assert_allclose(jax.jit(normal_quantile)(actual), z, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("a", [-800, -0.31, -0.29, 1e-9, 0.29, 0.31, 800])
def test_log_exprel_is_smooth_across_its_branches(a):
    with mp.workdps(60):
        expected = mp.taylor(lambda a: mp.log(mp.expm1(a) / a), a, 2)
    assert log_exprel(float(a)) == pytest.approx(float(expected[0]), rel=1e-13)
    assert jax.hessian(log_exprel)(float(a)) == pytest.approx(2 * float(expected[2]), rel=1e-10)
