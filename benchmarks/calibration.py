"""Simulation-based calibration of NUTS (Talts et al., 2018) under three designs.

Parameters are drawn from the prior and data from the model. If the sampler and the likelihood are
right, the rank of each true value among its posterior draws is uniform. Exits with status 1 if a
chi-squared test rejects that at 1%, after Bonferroni's correction.
"""

import argparse
import sys
import warnings

import jax
import numpy as np
from numpyro.distributions import LogNormal
from scipy import stats

import jssr

DESIGNS = [jssr.SRS(12), jssr.RSS(3, 4), jssr.ProgressiveTypeII([3, 0, 0, 2, 0, 0, 0, 5])]
PRIORS = {
    "shape": LogNormal(0.7, 0.3),
    "strength.scale": LogNormal(0.5, 0.4),
    "stress.scale": LogNormal(0.0, 0.4),
}
MODEL = jssr.Model(jssr.Weibull(), jssr.Weibull(), shared=["shape"])
KEPT, THINNING, BINS = 99, 5, 20


def p_values(design, count, seed):
    rng = np.random.default_rng(seed)
    truth = {name: rng.lognormal(prior.loc, prior.scale, count) for name, prior in PRIORS.items()}
    sides = {
        side: jssr.Weibull(truth["shape"], truth[f"{side}.scale"])
        for side in ("strength", "stress")
    }
    keys = jax.random.split(jax.random.key(seed), (2, count))
    data = {
        side: jax.vmap(design.sample)(key, dist)
        for key, (side, dist) in zip(keys, sides.items(), strict=True)
    }
    posts = jssr.posterior_many(
        MODEL, **data, priors=PRIORS, seed=seed, chains=1, warmup=300, draws=KEPT * THINNING
    )
    draws, truth["R"] = (
        {**posts.draws, "R": posts.reliability_draws()},
        jssr.reliability(*sides.values()),
    )
    ranks = {
        name: np.sum(draws[name][:, 0, ::THINNING] < truth[name][:, None], 1) for name in truth
    }
    return {
        name: stats.chisquare(np.histogram(r, BINS, (-0.5, KEPT + 0.5))[0]).pvalue
        for name, r in ranks.items()
    }, posts.divergences.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=1000)
    count, lowest = parser.parse_args().data_sets, 1.0
    warnings.simplefilter(
        "ignore", jssr.ConvergenceWarning
    )  # one short chain often has R-hat over 1.01
    for seed, design in enumerate(DESIGNS):
        found, divergences = p_values(design, count, seed)
        print(
            f"{design}: {', '.join(f'{name} p = {p:.3f}' for name, p in found.items())}; "
            f"{divergences} divergences",
            flush=True,
        )
        lowest = min(lowest, *found.values())
    return 0 if lowest > 0.01 / (len(DESIGNS) * (len(PRIORS) + 1)) else 1


if __name__ == "__main__":
    sys.exit(main())
