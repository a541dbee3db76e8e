"""Copulas, and R with one. ``benchmarks/copulas.py`` holds every reference value to its digits."""

import itertools
import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import jssr
from jssr._numerics.special.elementary import tails_of_logit
from tests.cases import reference
from tests.model.test_reliability import build

ONE = jssr.Exponential(1.0)
#: As the textbooks print them, for mpmath or for JAX.
PRINTED = {
    "ClaytonCopula": lambda m, t, u, v: (u**-t + v**-t - 1) ** (-1 / t),
    "GumbelCopula": lambda m, t, u, v: m.exp(-(((-m.log(u)) ** t + (-m.log(v)) ** t) ** (1 / t))),
    "FrankCopula": lambda m, t, u, v: (
        -m.log(1 + (m.exp(-t * u) - 1) * (m.exp(-t * v) - 1) / (m.exp(-t) - 1)) / t
    ),
    "FGMCopula": lambda m, t, u, v: u * v * (1 + t * (1 - u) * (1 - v)),
    "Lopsided": lambda m, t, u, v: u * v * (1 + t * u * (1 - u) * (1 - v)),
}


def own(name, legal):
    def cdf(self, u, v):
        return PRINTED[name](jnp, self.theta, u, v)

    return type(f"Own{name}", (jssr.Copula,), {"theta": legal, "cdf": cdf})


@jax.jit
def logs(copula, logits):
    u, v = map(tails_of_logit, logits.T)
    given = *copula._given_stress(u, v), *copula._given_strength(v, u)
    return jnp.stack([copula._logpdf(u, v), *given, copula._log_survival(u, v)], 1)


def exact_logs(name, theta, logits):
    with mp.workdps(120):
        u, v = (1 / (1 + mp.exp(-z)) for z in logits)

        def cdf(u, v):
            return PRINTED[name](mp, mp.mpf(theta), u, v)

        density, a, b = (mp.diff(cdf, (u, v), order) for order in ((1, 1), (0, 1), (1, 0)))
        return [float(mp.log(p)) for p in (density, a, 1 - a, b, 1 - b, 1 - u - v + cdf(u, v))]


@pytest.mark.parametrize(
    ("name", "kind", "thetas", "far"),
    [
        ("ClaytonCopula", jssr.ClaytonCopula, (1e-9, 2.0), 30),
        ("GumbelCopula", jssr.GumbelCopula, (1.0, 2.5), 30),
        ("FrankCopula", jssr.FrankCopula, (-12.0, 1e-9, 30.0), 30),
        ("FGMCopula", jssr.FGMCopula, (-1.0, 0.5), 30),
        ("ClaytonCopula", own("ClaytonCopula", jssr.positive()), (1e-9, 2.0), 3),
        ("Lopsided", own("Lopsided", jssr.between(-1, 1)), (0.5,), 3),
    ],
)
def test_every_part_of_a_likelihood_against_mpmath(name, kind, thetas, far):
    logits = np.array(list(itertools.product([-far, 0.5, far], repeat=2)), float)
    for theta in thetas:
        found = np.array(logs(kind(theta)._pinned(), logits))
        expected = np.array([exact_logs(name, theta, pair) for pair in logits])
        np.testing.assert_allclose(found[:, :-1], expected[:, :-1], atol=1e-9)
        np.testing.assert_allclose(np.exp(found[:, -1]), np.exp(expected[:, -1]), atol=1e-14)


def test_the_gaussian_copula_against_scipy():
    u, v = np.array([[0.1, 0.2], [0.5, 0.95], [0.99, 0.97]]).T
    scores = special.ndtri([u, v]).T
    for rho in (-0.7, 0.999):
        normal, copula = (
            stats.multivariate_normal(cov=[[1, rho], [rho, 1]]),
            jssr.GaussianCopula(rho),
        )
        np.testing.assert_allclose(copula.cdf(u, v), normal.cdf(scores), atol=1e-9)
        density = normal.pdf(scores) / stats.norm.pdf(scores).prod(1)
        np.testing.assert_allclose(copula.pdf(u, v), density, rtol=1e-9)


def test_normal_margins_match_the_closed_form():
    rho = np.array([-0.8, 0.0, 0.6])
    pair, z = (jssr.Normal(3.0, 1.5), jssr.Normal(0.0, 1.0)), 3 / np.sqrt(3.25 - 3 * rho)
    found = jssr.failure_probability(*pair, copula=jssr.GaussianCopula(rho))
    np.testing.assert_allclose(found, special.ndtr(-z), rtol=1e-8)


@pytest.mark.parametrize("row", [reference("wider")["copulas"][n] for n in (0, 1, 2, 3, 6, 9, 12)])
def test_reference_values(row):
    given = build(row["strength"]), build(row["stress"]), jssr.SOutOfK(row["s"], row["k"])
    copula = getattr(jssr, row["copula"])(row["parameter"])
    for function in (jssr.reliability, jssr.failure_probability):
        assert function(*given, copula=copula) == pytest.approx(row[function.__name__], 1e-8, 0)


def test_an_edit_to_a_copula_is_seen():
    weight = [0.5]

    class Edited(jssr.Copula):
        def cdf(self, u, v):
            return u * v * (1 + weight[0] * u * (1 - u) * (1 - v))

    copula = Edited()
    for weight[0] in (0.5, -0.5):  # the integral of its slope in v, along the diagonal
        assert jssr.reliability(ONE, ONE, copula=copula) == pytest.approx(0.5 + weight[0] / 60)


def test_a_sampler_that_inverts_by_search():
    u, v = map(np.asarray, jssr.GumbelCopula(2.0).sample(0, 20_000))
    for a, b in itertools.product((0.1, 0.6, 1.0), (0.3, 0.9)):
        p = math.exp(-math.hypot(math.log(a), math.log(b)))
        assert stats.binomtest(int(np.sum((u <= a) & (v <= b))), len(u), p).pvalue > 1e-3


class Scaled(jssr.Copula):
    def cdf(self, u, v):
        return 2 * u * v / (1 + u + v)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jssr.GumbelCopula(0.5), "at least 1"),
        (lambda: jssr.FGMCopula(1.5), "from -1 to 1"),
        (lambda: jssr.reliability(ONE, ONE, copula=jssr.FrankCopula()), "no value for theta"),
        (lambda: jssr.reliability(ONE, ONE, copula=jssr.FrankCopula), "Call it"),
        (lambda: jssr.reliability(ONE, 2.0, copula=jssr.FrankCopula(1)), "fixed number 2"),
        (lambda: jssr.Model([ONE, ONE], ONE, copula=jssr.FrankCopula()), "no list"),
        (lambda: list(jssr.Model(ONE, ONE, copula=jssr.FrankCopula(1))), "lose its copula"),
        (lambda: jssr.reliability(ONE, ONE, copula=Scaled()), "margins are not uniform"),
        (lambda: own("FGMCopula", jssr.real())(3.0).pdf(0.5, 0.5), "density is as low as"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jssr.InputError, match=message):
        call()
