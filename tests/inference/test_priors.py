"""A prior's support, density and identity, against SciPy and brute force."""

import math
import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions import transforms as to
from scipy import integrate, stats

import jssr
from jssr._families.constraints import Constraint
from jssr._inference.bayes import priors

INF = math.inf
LINE, HALF_LINE = Constraint(-INF, INF), Constraint(0.0, INF)
MODEL = jssr.Model(jssr.Exponential(), jssr.Exponential(1.0))
X = np.array([1.2, 0.4, 3.3, 2.1, 0.9, 5, 2.6, 1.7])


def through(base, *steps):
    return dist.TransformedDistribution(base, list(steps))


def mixture(weights, *parts, **options):
    return dist.MixtureGeneral(dist.Categorical(np.array(weights)), list(parts), **options)


def improper(support):
    return dist.ImproperUniform(support, (), ())


def written(formula, support=constraints.real):
    """A prior as a user writes it."""
    members = {"support": support, "log_prob": lambda self, value: formula(value)}
    return type("Mine", (dist.Distribution,), members)()


def family(power):
    class Mine(jssr.Distribution):
        scale: jssr.Parameter = jssr.positive()

        def cumulative_hazard(self, x):
            return (x / self.scale) ** power

    return Mine(2.0)


SHIFTED = through(dist.Exponential(1.0), to.AffineTransform(3.0, 1.0))
OVERLAPPING = mixture([0.3, 0.7], dist.Uniform(1.0, 3.0), dist.Uniform(2.0, 6.0))
PARTLY_NAN = written(lambda x: jnp.log(x - 3) - x + 3)
#: Each prior with its support and its density.
CASES = {
    "improper": (improper(constraints.greater_than(3.0)), 3, INF, np.ones_like),
    "improper interval": (improper(constraints.interval(1.0, 2.0)), 1, 2, np.ones_like),
    "shifted": (SHIFTED, 3, INF, stats.expon(3).pdf),
    "reflected": (
        through(dist.Gamma(2.0, 1.0), to.AffineTransform(5.0, -2.0, constraints.positive)),
        *(-INF, 5, lambda x: stats.gamma(2, scale=2).pdf(5 - x)),
    ),
    "stretched": (
        through(dist.Beta(2.0, 3.0), to.AffineTransform(1.0, 4.0)),
        *(1, 5, stats.beta(2, 3, 1, 4).pdf),
    ),
    "exp": (through(dist.Exponential(2.0), to.ExpTransform()), 1, INF, stats.pareto(2).pdf),
    "log": (
        through(dist.Pareto(1.0, 2.0), to.ExpTransform().inv),
        *(0, INF, stats.expon(scale=0.5).pdf),
    ),
    "reciprocal": (
        through(dist.Uniform(0.0, 0.5), to.PowerTransform(-1.0)),
        *(2, INF, stats.pareto(1, scale=2).pdf),
    ),
    "composed": (
        through(dist.Logistic(0.0, 1.0), dist.biject_to(constraints.interval(2.0, 4.0))),
        *(2, 4, stats.uniform(2, 2).pdf),
    ),
    "composed, inverted": (
        through(dist.Uniform(3.0, 4.0), dist.biject_to(constraints.interval(2.0, 4.0)).inv),
        *(0, INF, stats.halflogistic.pdf),
    ),
    "truncated, shifted": (
        through(dist.TruncatedNormal(0.0, 1.0, low=-1.0), to.AffineTransform(3.0, 2.0)),
        *(1, INF, stats.truncnorm(-1, INF, 3, 2).pdf),
    ),
    "folded": (dist.FoldedDistribution(dist.Uniform(-3.0, -2.0)), 2, 3, stats.uniform(2, 1).pdf),
    "folded, shifted": (
        through(dist.FoldedDistribution(dist.Normal(1.0, 1.0)), to.AffineTransform(2.0, 1.0)),
        *(2, INF, stats.foldnorm(1, 2).pdf),
    ),
    "masked": (dist.MaskedDistribution(SHIFTED, True), 3, INF, stats.expon(3).pdf),
    "masked out": (SHIFTED.mask(False), 3, INF, np.ones_like),
    "overlapping": (
        *(OVERLAPPING, 1, 6),
        lambda x: 0.3 * stats.uniform(1, 2).pdf(x) + 0.7 * stats.uniform(2, 4).pdf(x),
    ),
    "unlike parts": (
        mixture([0.5, 0.5], dist.LogNormal(), dist.Normal(), support=constraints.real),
        *(-INF, INF, lambda x: (stats.lognorm(1).pdf(x) + stats.norm.pdf(x)) / 2),
    ),
    "one family": (
        dist.MixtureSameFamily(
            dist.Categorical(np.array([0.4, 0.6])),
            through(dist.Exponential(np.ones(2)), to.AffineTransform(np.array([2.0, 3.0]), 1.0)),
        ),
        *(2, INF, lambda x: 0.4 * stats.expon(2).pdf(x) + 0.6 * stats.expon(3).pdf(x)),
    ),
    "as_numpyro": (
        jssr.as_numpyro(jssr.Truncated(jssr.Exponential(1.0), lower=2.0, upper=4.0)),
        *(2, 4, stats.truncexpon(2, 2).pdf),
    ),
    "partly NaN": (PARTLY_NAN, 3, INF, stats.gamma(2, 3).pdf),
    "partly zero": (
        written(lambda x: jnp.where((x > 0) & (x < 2.5), -math.log(2.5), -jnp.inf)),
        *(0, 2.5, stats.uniform(0, 2.5).pdf),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_support_and_density(name):
    prior, lower, upper, pdf = CASES[name]
    span = priors._support("loc", prior, LINE)
    assert (span.lower, span.upper) == pytest.approx((lower, upper), rel=1e-14, abs=0)
    x = np.linspace(max(lower, -4), min(upper, 9), 9)[1:-1] + 0.01
    both = jax.value_and_grad(priors.log_density, 1)
    value, derivative = jax.jit(jax.vmap(both, (None, 0)))(prior, x)
    assert value == pytest.approx(np.log(pdf(x)), abs=1e-12)
    assert derivative == pytest.approx(np.log(pdf(x + 1e-6) / pdf(x - 1e-6)) / 2e-6, abs=1e-6)


def brute_force(lower, upper, pdf, x=X):
    def integral(g):
        def weighted(s):
            return g(s) * pdf(s) * np.exp(-x.sum() / s) * (x.mean() / s) ** len(x)

        return integrate.quad(weighted, lower, upper, epsabs=0)[0]

    return integral(lambda s: s / (1 + s)) / integral(lambda s: 1)


@pytest.mark.parametrize(
    ("name", "printed"), [("improper", 0.7982), ("shifted", 0.7766), ("partly NaN", None)]
)
def test_posterior_mean(name, printed):
    prior, *truth = CASES[name]
    post = jssr.posterior(MODEL, strength=X, priors={"scale": prior}, method="quadrature")
    assert post.reliability() == pytest.approx(brute_force(*truth), abs=1e-6)
    assert printed in (None, round(post.reliability(), 4))


def test_a_second_mode_far_from_the_first_is_not_missed():
    centres = np.array([1.5, 4.0])
    prior = dist.MixtureSameFamily(dist.Categorical(np.ones(2) / 2), dist.Normal(centres, 0.05))
    post = jssr.posterior(MODEL, strength=X, priors={"scale": prior}, method="quadrature")
    expected = brute_force(1, 4.5, lambda s: stats.norm(centres, 0.05).pdf(s).sum())
    assert post.reliability() == pytest.approx(expected, abs=1e-4)


def test_a_mode_at_a_corner_of_the_prior():
    prior = dist.Laplace(2.0, 0.5)
    post = jssr.posterior(MODEL, strength=X, priors={"scale": prior}, method="quadrature")
    expected = brute_force(0, 30, stats.laplace(2, 0.5).pdf)
    assert post.reliability() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("prior", "ends"),
    [
        (SHIFTED.mask(False), [1]),
        (dist.MaskedDistribution(SHIFTED, True), []),
        (through(improper(constraints.real), to.ExpTransform()), [-1, 1]),
        (written(lambda x: -2 * jnp.log(x), constraints.positive), [-1]),
        (written(lambda x: -0.999 * jnp.log(x) - x / 1000, constraints.positive), []),
    ],
)
def test_improper_priors_are_known_in_any_form(prior, ends):
    assert priors.infinite_ends(prior, priors._support("scale", prior, HALF_LINE)) == ends


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (mixture([0.5, 0.5], dist.Uniform(1.0, 2.0), dist.Uniform(3.0, 5.0)), "between 2 and 3"),
        (written(lambda x: jnp.log((x - 1) * (x - 2)) - x), "between 1 and 2"),
        (through(dist.Exponential(1.0), to.AffineTransform(0.0, -1.0)), "no weight to legal"),
        (written(lambda x: jnp.nan * x), "no weight to legal"),
        (written(lambda x: -jnp.log(x - 3)), "infinite mass next to strength.scale = 3"),
        (dist.Delta(2.0), "continuous"),
        (through(dist.Poisson(2.0), to.AffineTransform(1.0, 1.0)), "continuous"),
    ],
)
def test_refusals(prior, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.posterior(MODEL, strength=X, priors={"scale": prior})


@pytest.mark.parametrize(
    ("prior", "text"),
    [
        (jssr.Flat(), "Flat()"),
        (dist.Gamma(1 / 3, 2), "Gamma(concentration=0.333333333333, rate=2)"),
        (dist.LogNormal(0, 2), "LogNormal(loc=0, scale=2)"),
        (dist.Chi2(3), "Chi2(df=3)"),
        (dist.FoldedDistribution(dist.Normal(1, 2)), "FoldedDistribution(Normal(loc=1, scale=2))"),
        (
            dist.TruncatedNormal(1, 2, low=0, high=4),
            "TwoSidedTruncatedDistribution(Normal(loc=1, scale=2), low=0, high=4)",
        ),
        (PARTLY_NAN, "Mine()"),
    ],
)
def test_plain_priors_keep_the_text_that_stored_studies_hold(prior, text):
    assert priors.is_plain(prior)
    assert priors.describe(prior) == text


def alike():
    return [
        *(
            case[0]
            for name, case in CASES.items()
            if name not in ("folded", "partly NaN", "partly zero")
        ),
        through(dist.Exponential(1.0), to.AffineTransform(3.0, 2.0)),
        through(dist.Exponential(1.0), to.ExpTransform()),
        through(dist.Exponential(1.0), to.ExpTransform().inv),
        dist.FoldedDistribution(through(dist.Normal(), to.AffineTransform(1.0, 1.0))),
        mixture([0.4, 0.6], dist.Uniform(1.0, 3.0), dist.Uniform(2.0, 6.0)),
        mixture([0.3, 0.7], dist.Uniform(1.0, 3.0), dist.Uniform(2.0, 7.0)),
        *(jssr.as_numpyro(jssr.Weibull(shape, 2.0)) for shape in (2.0, 3.0)),
        jssr.as_numpyro(jssr.Truncated(jssr.Exponential(1.0), lower=2.0)),
    ]


def test_different_priors_have_different_texts():
    every = [*alike(), *(jssr.as_numpyro(family(power)) for power in (2, 3))]
    assert not any(map(priors.is_plain, every))
    assert len({priors.describe(prior) for prior in every}) == len(every)
    assert priors.describe(jssr.as_numpyro(family(3))) == priors.describe(every[-1])


def test_priors_and_their_texts_survive_pickling_into_a_new_process():
    texts = [priors.describe(prior) for prior in alike()]
    assert OVERLAPPING.log_prob(2.5) < 0  # which leaves computed attributes on it
    script = (
        "import pickle, sys; from jssr._inference.bayes.priors import describe\n"
        "got = pickle.load(sys.stdin.buffer); print(*map(describe, got), sep='\\n')\n"
        "print(got[-1].log_prob(3.0))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(alike()),
        capture_output=True,
        check=True,
        env={**os.environ, "PYTHONHASHSEED": "7"},
    )
    *lines, value = done.stdout.decode().splitlines()
    assert lines == texts
    assert float(value) == pytest.approx(-1)


def test_a_study_gives_each_prior_its_own_posterior():
    shifts = {"near": 1.0, "far": 3.0}
    estimators = [
        jssr.Bayes(
            "quadrature",
            priors={"scale": through(dist.Exponential(1.0), to.AffineTransform(shift, 1.0))},
            name=name,
        )
        for name, shift in shifts.items()
    ]
    study = jssr.Study(
        MODEL,
        truths=[(jssr.Exponential(2.0), MODEL.stress)],
        designs=[(jssr.SRS(8), None)],
        estimators=estimators,
        replicates=2,
    )
    again = study.replay(0)
    x = again.strength
    for name, shift in shifts.items():
        expected = brute_force(shift, INF, stats.expon(shift).pdf, x)
        assert again.table.set_index("estimator").estimate[name] == pytest.approx(
            expected, abs=1e-6
        )
