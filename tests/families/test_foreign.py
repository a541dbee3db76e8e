"""SciPy's and NumPyro's distributions as known sides, each against its own cdf."""

import subprocess
import sys

import jax
import mpmath as mp
import numpy as np
import pytest
from numpyro import distributions as dist
from numpyro.distributions import transforms as to
from scipy import integrate, stats

import jssr
from jssr._families import foreign
from jssr._families.scaled import Scaled
from tests import oracle
from tests.cases import JUTE

P = np.array([0.001, 0.2, 0.5, 0.8, 0.999])


def cdf(ours, x):
    """By the printed formulas, which spares compiling each family."""
    if isinstance(ours, Scaled):
        return cdf(ours.dist, x / ours.factor)
    if isinstance(ours, jssr.Shifted):
        return cdf(ours.dist, x - ours.by)
    return float(oracle.cdf(ours, x))


def assert_same(theirs, x):
    ours = jssr.Model(jssr.Weibull(), theirs).stress
    try:
        expected = np.asarray(theirs.cdf(x))
    except NotImplementedError:  # NumPyro has only the density of a few
        start = float(theirs.support.lower_bound)
        expected = [integrate.quad(lambda y: np.exp(theirs.log_prob(y)), start, y)[0] for y in x]
    assert [cdf(ours, point) for point in x.tolist()] == pytest.approx(expected, rel=1e-9)


SHAPES = {"erlang": [3], "genextreme": [-0.3], "truncweibull_min": [1.5, 0.2, 2]}
FROZEN = [
    *((n, SHAPES.get(n, [0.7, 2.5][: getattr(stats, n).numargs])) for n in foreign._SCIPY),
    *[("genextreme", [0]), ("genpareto", [0]), ("genpareto", [-0.4])],
    *[("truncnorm", [-np.inf, 1]), ("truncnorm", [-np.inf, np.inf])],
]


@pytest.mark.parametrize(("name", "shapes"), FROZEN)
def test_frozen(name, shapes):
    family = getattr(stats, name)
    named = dict(zip(foreign._shapes(family), shapes, strict=True))
    for theirs in (family(*shapes), family(*shapes, -2, 3), family(scale=0.5, loc=7, **named)):
        assert_same(theirs, theirs.ppf(P))


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="came with SciPy 1.15")
def test_scipys_newer_classes():
    normal, weibull = stats.Normal(mu=1, sigma=2), stats.make_distribution(stats.weibull_min)(c=2.5)
    gumbel = stats.make_distribution(stats.gumbel_r)()
    for theirs in (
        *(stats.Normal(), normal, 3 - 2 * normal, stats.exp(normal), stats.Uniform(a=1, b=4)),
        *(weibull, 3 * weibull + 1, 1 - 2 * (gumbel + 1), stats.truncate(weibull, ub=1)),
        2 * stats.truncate(normal, 0, 3) + 1,
    ):
        assert_same(theirs, theirs.icdf(P))
    for theirs in (-weibull, abs(normal), stats.Mixture([normal, normal])):
        with pytest.raises(jssr.InputError, match="no equivalent"):
            jssr.reliability(theirs, normal)


def test_numpyro():
    through = dist.TransformedDistribution
    named = [
        getattr(dist, name)(*[0.5, 2.5, 1.5][: len(getattr(dist, name).arg_constraints)])
        for name in foreign._NUMPYRO
        if hasattr(dist, name)
    ]
    made = [
        dist.TruncatedNormal(1.0, 2.0, low=0.1),
        dist.TruncatedNormal(1.0, 2.0, high=2.0),
        dist.TruncatedNormal(1.0, 2.0, low=0.1, high=2.0),
        through(dist.Gamma(2.0, 3.0), to.AffineTransform(-1.0, 2.0)),
        through(dist.Gumbel(1.0, 2.0), to.AffineTransform(1.0, -2.0)),
        through(
            dist.Normal(), to.ComposeTransform([to.AffineTransform(1.0, 2.0), to.ExpTransform()])
        ),
    ]
    for theirs in named + made:
        assert_same(theirs, np.array([0.6, 0.75, 0.9]))
    assert jssr.Shifted(jssr.as_numpyro(jssr.Weibull(2.0, 3.0))).dist == jssr.Weibull(2.0, 3.0)


@pytest.mark.parametrize("stress", [stats.uniform(0.1, 3.3), stats.genpareto(-1.4, 0.3, 2.9)])
def test_reliability_against_a_stretched_unit_interval(stress):
    strength = stats.weibull_min(2, scale=3)
    expected = integrate.quad(lambda p: strength.sf(stress.ppf(p)), 0, 1, epsabs=1e-12)[0]
    assert jssr.reliability(strength, stress) == pytest.approx(expected, rel=1e-8)
    assert jssr.reliability(stress, strength) == pytest.approx(1 - expected, rel=1e-8)


def extreme_value_tails(c, z):
    """F and S of SciPy's genextreme, in mpmath."""
    c = mp.mpf(c)
    if c * z >= 1:
        return (mp.mpf(c > 0), mp.mpf(c < 0))
    t = mp.exp(mp.log1p(-c * z) / c if c else -z)
    return mp.exp(-t), -mp.expm1(-t)


def pareto_tails(c, z):
    c = mp.mpf(c)
    if c * z <= -1:
        return mp.mpf(1), mp.mpf(0)
    log_sf = -mp.log1p(c * z) / c if c else -z
    return -mp.expm1(log_sf), mp.exp(log_sf)


NEAR_ZERO = np.array([1e-300, 1.1e-16, 1e-12, 1e-8, 1e-5, 9e-4])
THROUGH_ZERO = np.r_[-NEAR_ZERO, 0, NEAR_ZERO, -0.1, 0.1]


@pytest.mark.parametrize(
    ("family", "tails"), [(stats.genextreme, extreme_value_tails), (stats.genpareto, pareto_tails)]
)
def test_shapes_near_zero_keep_both_tails(family, tails):
    for shapes in (THROUGH_ZERO, NEAR_ZERO[1:], -NEAR_ZERO[1:], [0.002, 0.1], [-0.002, -0.1]):
        for load in (300.001, 400.0, 900.0):
            with mp.workdps(40):
                expected = np.array([tails(c, (mp.mpf(load) - 300) / 20) for c in shapes], float)
            stress = family(np.array(shapes), 300, 20)
            np.testing.assert_allclose(jssr.reliability(load, stress), expected[:, 0], 1e-9)
            np.testing.assert_allclose(jssr.failure_probability(load, stress), expected[:, 1], 1e-9)


@pytest.mark.parametrize("shapes", [[-0.1, -1.1e-16, 1e-8, 0.1], [0.3]])
def test_an_extreme_value_stress_against_a_random_strength(shapes):
    def failure(c):
        def integrand(z):
            return mp.npdf(z, 8, 1) * extreme_value_tails(c, z)[1]

        return float(mp.quad(integrand, [-4, 0, 2, 1 / mp.mpf(0.3), 6, 8, 10, 14, 20]))

    stress, strength = stats.genextreme(np.array(shapes), 300, 20), stats.norm(460, 20)
    expected = list(map(failure, shapes))
    np.testing.assert_allclose(jssr.failure_probability(strength, stress), expected, 1e-8)
    np.testing.assert_allclose(jssr.reliability(stress, strength), expected, 1e-8)


@pytest.mark.parametrize(
    ("family", "cdf_of_log"),
    [
        (stats.weibull_min, lambda z: -mp.expm1(-mp.exp(z))),
        (stats.invweibull, lambda z: mp.exp(-mp.exp(-z))),
        (stats.fisk, lambda z: 1 / (1 + mp.exp(-z))),
        (lambda c, *rest: stats.lognorm(1 / c, *rest), mp.ncdf),
        (lambda c, *rest: stats.exponweib(2, c, *rest), lambda z: mp.expm1(-mp.exp(z)) ** 2),
    ],
)
def test_a_huge_shape_with_a_huge_shift(family, cdf_of_log):
    shape, scale = 3e11, 6e12  # as SciPy's fit gives for data from the limiting family
    for load in (250.3, 340.7):
        with mp.workdps(60):
            below = cdf_of_log(shape * mp.log1p((mp.mpf(load) - 300) / scale))
            expected = float(below), float(1 - below)
        stress = family(shape, 300 - scale, scale)
        both = jssr.reliability(load, stress), jssr.failure_probability(load, stress)
        np.testing.assert_allclose(both, expected, 1e-9)


def test_arrays_and_traced_parameters():
    means = np.array([3.0, 4.0])
    found = jssr.reliability(stats.norm(means, 1), dist.Normal(0.0, 2.0))
    assert found == pytest.approx(stats.norm.cdf(means / np.sqrt(5)))
    slope = jax.grad(lambda rate: jssr.reliability(dist.Exponential(rate), stats.expon()))(1.0)
    assert slope == pytest.approx(-1 / 4)


def test_every_place_that_takes_a_known_distribution():
    theirs, ours = stats.expon(scale=300), jssr.Exponential(300.0)
    assert jssr.Model([theirs, ours], theirs) == jssr.Model([ours, ours], ours)
    assert jssr.Truncated(theirs, lower=1.0) == jssr.Truncated(ours, lower=1.0)
    np.testing.assert_array_equal(jssr.SRS(5).sample(0, theirs), jssr.SRS(5).sample(0, ours))
    assert jssr.fisher_information(theirs, jssr.SRS(9))[0, 0] == pytest.approx(9 / 300**2)
    model, mean = jssr.Model(jssr.Exponential(), theirs), JUTE.strength.mean()
    assert jssr.fit(model, strength=JUTE.strength).reliability() == pytest.approx(
        mean / (mean + 300)
    )
    truths, designs = [(dist.Exponential(1 / 900), theirs)], [(jssr.SRS(30), None)]
    table = jssr.Study(model, truths=truths, designs=designs, replicates=4).run().table
    assert table.truth[0] == "Exponential(scale=900) vs Exponential(scale=300)"
    assert table.true_r[0] == pytest.approx(0.75)


class norm_gen(type(stats.norm)):
    def _cdf(self, x):
        return stats.logistic.cdf(x)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.t(3), r"(?s)stress: jssr has no equivalent of SciPy's t\..*jssr.Distribution"),
        (stats.poisson(3), "no equivalent of SciPy's poisson"),
        (norm_gen(name="norm")(), "no equivalent"),
        (dist.TruncatedCauchy(low=0.0), "no equivalent of NumPyro's Cauchy"),
        (stats.norm, "without its parameters"),
        (dist.Normal, "without its parameters"),
        (stats.norm(0, -1), "stress: scale = -1.0 is not allowed"),
        (stats.weibull_min([0.5, 1e9]), "too far apart for one array"),
        (stats.genextreme(np.array([0, 0.5])), "too far apart for one array"),
        (stats.gamma(-2), "shape = -2 is not allowed"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.reliability(jssr.Exponential(1.0), given)


def test_neither_library_is_imported_to_ask():
    script = (
        "import sys, jssr; jssr.Model(jssr.Shifted(jssr.Weibull()), jssr.Weibull())\n"
        "assert not {'scipy.stats', 'numpyro'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
