"""Copulas as papers print them: rotated ones, and formulas that are no copula with a density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jssr

ONE = jssr.Exponential(1.0)


def printed(formula, legal=jssr.positive):
    class Printed(jssr.Copula):
        theta: jssr.Parameter = legal()

        def cdf(self, u, v):
            return formula(u, v, self.theta)

    return Printed


def clayton(u, v, t):
    return (u**-t + v**-t - 1) ** (-1 / t)


def gumbel(u, v, t):
    return jnp.exp(-(((-jnp.log(u)) ** t + (-jnp.log(v)) ** t) ** (1 / t)))


def plackett(u, v, t):
    s = 1 + (t - 1) * (u + v)
    return (s - jnp.sqrt(s**2 - 4 * u * v * t * (t - 1))) / (2 * (t - 1))


def frank(u, v, t):
    return -jnp.log(1 + (jnp.exp(-t * u) - 1) * (jnp.exp(-t * v) - 1) / (jnp.exp(-t) - 1)) / t


ROTATED = {
    90: printed(lambda u, v, t: v - clayton(1 - u, v, t)),
    180: printed(lambda u, v, t: u + v - 1 + clayton(1 - u, 1 - v, t)),
    270: printed(lambda u, v, t: u - clayton(u, 1 - v, t)),
}


@pytest.mark.parametrize("angle", ROTATED)
def test_r_under_a_rotated_clayton(angle):
    x, y = stats.weibull_min(3, scale=10), stats.weibull_min(2, scale=6)

    def failure(t):
        def integrand(s):
            u, v = (x.cdf if angle == 270 else x.sf)(s), (y.cdf if angle == 90 else y.sf)(s)
            chance = (1 + (v / u) ** t - v**t) ** (-1 - 1 / t)
            return y.pdf(s) * (chance if angle == 270 else 1 - chance)

        return integrate.quad(integrand, 1e-3, 35, points=[1, 5, 7, 10, 15], epsabs=1e-13)[0]

    thetas = np.array([0.01, 2.0, 12.0])
    computed = jssr.failure_probability(x, y, copula=ROTATED[angle](thetas))
    np.testing.assert_allclose(computed, list(map(failure, thetas)), 1e-8)


def test_a_rotated_clayton_is_fitted_where_its_conditional_chance_cancels():
    w, v = np.random.default_rng(0).uniform(size=(2, 30))
    u = (1 + v**-15 * (w ** (-15 / 16) - 1)) ** (-1 / 15)
    u[0], v[0] = 0.999, 0.04  # so far from the ridge that the chance is 1e-13

    def minus_log_likelihood(t):
        logs = np.log1p(t) - (1 + t) * np.log(u * v) - (2 + 1 / t) * np.log(u**-t + v**-t - 1)
        return -logs.sum()

    expected = optimize.fminbound(minus_log_likelihood, 1, 50, xtol=1e-9)
    model = jssr.Model(ONE, ONE, copula=ROTATED[90]())
    fit = jssr.fit(model, strength=-np.log(u), stress=-np.log1p(-v))
    assert fit.params["copula.theta"] == pytest.approx(expected, 1e-6)
    assert ROTATED[90](15.0).kendall_tau() == pytest.approx(-15 / 17, abs=1e-4)


def test_a_singular_part_is_refused():
    family = printed(
        lambda u, v, t: jnp.minimum(u, v) ** t * (u * v) ** (1 - t), lambda: jssr.between(0, 1)
    )
    with pytest.raises(jssr.InputError, match=r"singular part: a probability of about 0\.33 "):
        jssr.reliability(ONE, ONE, copula=family(0.5))  # theta / (2 - theta), by Cuadras and Auge
    with pytest.raises(jssr.InputError, match="singular part"):
        jssr.fit(jssr.Model(ONE, ONE, copula=family()), strength=[1, 2, 3], stress=[1, 3, 2])


def test_a_small_singular_share_beside_strong_dependence_is_refused():
    family = printed(
        lambda u, v, t: (1 - t) * clayton(u, v, 20.0) + t * jnp.maximum(u + v - 1, 0), jssr.real
    )
    with pytest.raises(jssr.InputError, match=r"theta=1e-05\) has a singular part.* 1e-05 lies"):
        jssr.reliability(ONE, ONE, copula=family([0.0, 1e-5]))


def test_a_singular_part_in_a_corner_is_refused():
    # The ordinal sum of the upper Frechet bound on [0, t] and independence on [t, 1].
    def ordinal_sum(u, v, t):
        return jnp.where(jnp.minimum(u, v) < t, jnp.minimum(u, v), t + (u - t) * (v - t) / (1 - t))

    with pytest.raises(jssr.InputError, match=r"singular part: a probability of about 0\.01"):
        jssr.reliability(ONE, ONE, copula=printed(ordinal_sum, jssr.real)(0.01))


@pytest.mark.parametrize(
    ("formula", "sound", "flawed", "message"),
    [
        (gumbel, [1, 10, 50], 0.9, "density is as low as"),
        (frank, [-30, 1e-8, 30, 60], None, None),
        (plackett, [1e-4, 1 + 1e-7, 1e4], None, None),
        (lambda u, v, t: u * v / (1 - t * (1 - u) * (1 - v)), [-1, 0.9999, 1], 1.01, "density"),
        (lambda u, v, t: u**t * v, [1], 1.01, "margins are not uniform"),
        (
            lambda u, v, t: jnp.maximum(u**-t + v**-t - 1, 0) ** (-1 / t),
            [-0.95, -0.3, 20],  # below -1/2 the density is unbounded, but there is one
            -1,
            "singular part",
        ),
    ],
)
def test_soundness_is_judged_at_the_parameters(formula, sound, flawed, message):
    family = printed(formula, jssr.real)
    copula = family(sound)._pinned()
    thetas = np.array(sound + [flawed] * (flawed is not None), float)
    without_checks = jax.jit(jax.vmap(lambda theta: copula._with({"theta": theta})._is_sound()))
    np.testing.assert_array_equal(without_checks(thetas), thetas != flawed)
    if flawed is not None:
        with pytest.raises(jssr.InputError, match=message):
            family(thetas).pdf(0.5, 0.5)
