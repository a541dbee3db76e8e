"""Lindley's approximation against the fit, and each sampler against the usual alternative."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import numpyro
from numpyro import distributions, infer

import jssr
from benchmarks.families.literature import Chen
from benchmarks.speed.timing import CORES, agreement, row, timed
from benchmarks.speed.weibull import COUNT, MODEL, X, Y

PRIORS = {"shape": distributions.Gamma(2.0, 0.5), "scale": distributions.LogNormal(2.0, 1.0)}
LENGTH, DATA_SETS, LOOPED = 500, 200, 20


def lindley():
    data = {"strength": X, "stress": Y}
    ours = timed(
        lambda: jssr.posterior_many(MODEL, **data, method="lindley", priors=PRIORS).reliability(), 5
    )
    fit = timed(lambda: jssr.fit_many(MODEL, **data).reliability(), 5)
    row(
        "Lindley for the Weibull pair, its fit included",
        ours.seconds / COUNT,
        "jssr's fit and R",
        fit.seconds / COUNT,
        1 / 3,
        compiling=ours.compiling,
    )


def _model(x, y):
    for side, values in (("strength", x), ("stress", y)):
        shape, scale = (numpyro.sample(f"{side}.{name}", prior) for name, prior in PRIORS.items())
        numpyro.sample(side, distributions.Weibull(scale, shape), obs=values)


def nuts():
    def batched():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jssr.ConvergenceWarning)
            options = {
                "priors": PRIORS,
                "chains": 1,
                "warmup": LENGTH,
                "draws": LENGTH,
                "target_accept": 0.8,
            }
            return jssr.posterior_many(
                MODEL, strength=X[:DATA_SETS], stress=Y[:DATA_SETS], **options
            ).params["strength.shape"]

    @jax.jit
    def one_run(n, x, y):
        mcmc = infer.MCMC(
            infer.NUTS(_model), num_warmup=LENGTH, num_samples=LENGTH, progress_bar=False
        )
        mcmc.run(jax.random.key(n), x, y)
        return mcmc.get_samples()["strength.shape"].mean()

    def looped():
        with ThreadPoolExecutor(CORES) as pool:
            return np.array(list(pool.map(lambda n: float(one_run(n, X[n], Y[n])), range(LOOPED))))

    one_run(0, X[0], Y[0])
    ours, theirs = timed(batched, 2), timed(looped, 2)
    row(
        f"NUTS, {LENGTH} + {LENGTH} iterations, {DATA_SETS} data sets",
        ours.seconds / DATA_SETS,
        "NumPyro loop, each whole run under jax.jit",
        theirs.seconds / LOOPED,
        5,
        agreement(ours.result, theirs.result, 0.15),
        ours.compiling,
    )


def importance():
    """A user's Chen pair, 2-of-4. Errors are against quadrature, in posterior deviations."""
    rng, system = np.random.default_rng(0), jssr.SOutOfK(2, 4)
    x, y = (
        np.log1p(rng.exponential(size=(DATA_SETS, 30)) / lam) ** (1 / beta)
        for beta, lam in ((0.8, 0.5), (0.9, 1.5))
    )
    model = jssr.Model(Chen(), Chen())
    priors = dict.fromkeys(model.free, distributions.Gamma(2.0, 2.0))

    def posteriors(method, count):
        data = {"strength": x[:count], "stress": y[:count]}
        return jssr.posterior_many(model, **data, priors=priors, method=method)

    def answers(posts):
        return np.array([posts.reliability(system), *posts.interval(system, method="hdi")])

    exact = posteriors("quadrature", LOOPED)

    def errors(timing):
        gaps = (timing.result[:, :LOOPED] - answers(exact)) / np.sqrt(exact.variance(system))
        return f"{np.sqrt(np.mean(gaps[0] ** 2)):.3f} and {np.sqrt(np.mean(gaps[1:] ** 2)):.3f}"

    ours = timed(lambda: answers(posteriors("importance", DATA_SETS)), 2)
    theirs = timed(lambda: answers(posteriors("nuts", 2 * LOOPED)), 1)
    row(
        "Importance sampling, a user's Chen pair: the mean and the HDI",
        ours.seconds / DATA_SETS,
        "jssr's default NUTS",
        theirs.seconds / (2 * LOOPED),
        30,
        f"errors of the mean and the ends: {errors(ours)}; by NUTS {errors(theirs)}",
        ours.compiling,
    )
