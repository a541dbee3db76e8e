"""Simulation-based calibration of a sampler (Talts et al., 2018) under three designs.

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
TARGETS = {
    "shape": jssr.Estimand(lambda strength, stress: strength.shape, link="log"),
    "strength.scale": jssr.Estimand(lambda strength, stress: strength.scale, link="log"),
    "stress.scale": jssr.Estimand(lambda strength, stress: stress.scale, link="log"),
    "R": None,
}


def by_nuts(data, truth, seed):
    """The bin of each true value's rank among the draws, and a note."""
    posts = jssr.posterior_many(
        MODEL, **data, priors=PRIORS, seed=seed, chains=1, warmup=300, draws=KEPT * THINNING
    )
    draws = {**posts.draws, "R": posts.reliability_draws()}
    ranks = {
        name: np.sum(draws[name][:, 0, ::THINNING] < truth[name][:, None], 1) for name in truth
    }
    bins = {name: rank * BINS // (KEPT + 1) for name, rank in ranks.items()}
    return bins, f"{posts.divergences.sum()} divergences"


def by_importance(data, truth, seed):
    """How many of the evenly spaced posterior quantiles each true value exceeds, and a note."""
    posts = jssr.posterior_many(MODEL, **data, priors=PRIORS, seed=seed, method="importance")
    bins = {
        name: sum(
            posts.interval(target, side="upper", level=level).upper < truth[name]
            for level in np.arange(1, BINS) / BINS
        )
        for name, target in TARGETS.items()
    }
    return bins, f"{np.sum(posts.status != 'converged')} suspect"


METHODS = {"nuts": by_nuts, "importance": by_importance}


def p_values(method, design, count, seed):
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
    truth["R"] = jssr.reliability(*sides.values())
    bins, note = METHODS[method](data, truth, seed)
    counts = {name: np.bincount(column, minlength=BINS) for name, column in bins.items()}
    return {name: stats.chisquare(column).pvalue for name, column in counts.items()}, note


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=1000)
    parser.add_argument("--method", choices=METHODS, default="nuts")
    options, lowest = parser.parse_args(), 1.0
    # One short chain often has R-hat over 1.01.
    warnings.simplefilter("ignore", jssr.ConvergenceWarning)
    for seed, design in enumerate(DESIGNS):
        by_name, note = p_values(options.method, design, options.data_sets, seed)
        tests = ", ".join(f"{name} p = {p:.3f}" for name, p in by_name.items())
        print(f"{design}: {tests}; {note}", flush=True)
        lowest = min(lowest, *by_name.values())
    return 0 if lowest > 0.01 / (len(DESIGNS) * (len(PRIORS) + 1)) else 1


if __name__ == "__main__":
    sys.exit(main())
