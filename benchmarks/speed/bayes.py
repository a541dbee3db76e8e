"""Lindley's approximation against the fit, and batched NUTS against a loop of NumPyro runs."""

import warnings

import jax
import numpy as np
import numpyro
from numpyro import distributions, infer

import jssr
from benchmarks.speed.timing import CORES, agreement, row, timed
from benchmarks.speed.weibull import COUNT, MODEL, X, Y

PRIORS = {"shape": distributions.Gamma(2.0, 0.5), "scale": distributions.LogNormal(2.0, 1.0)}
LENGTH, DATA_SETS, LOOPED = 500, 200, 10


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

    def sampler():
        return infer.MCMC(
            infer.NUTS(_model),
            num_warmup=LENGTH,
            num_samples=LENGTH,
            progress_bar=False,
            jit_model_args=True,
        )

    def mean_of(mcmc, n, x, y):
        mcmc.run(jax.random.key(n), x, y)
        return mcmc.get_samples()["strength.shape"].mean()

    ours, reused = timed(batched, 1), sampler()
    whole = jax.jit(lambda n, x, y: mean_of(sampler(), n, x, y))
    loops = {
        "MCMC.run with jit_model_args": lambda *a: mean_of(reused, *a),
        "each whole run under jax.jit": whole,
    }
    for name, run in loops.items():
        theirs = timed(lambda run=run: np.array([run(n, X[n], Y[n]) for n in range(LOOPED)]), 1)
        note = (
            agreement(ours.result, theirs.result, 0.15)
            + "; the peer's time is divided by the cores"
        )
        row(
            f"NUTS, {LENGTH} + {LENGTH} iterations, {DATA_SETS} data sets",
            ours.seconds / DATA_SETS,
            f"NumPyro loop, {name}",
            theirs.seconds / LOOPED / CORES,
            5,
            note,
            ours.compiling,
        )
