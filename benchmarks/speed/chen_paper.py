"""A whole paper on Chen's family, as printed: its estimators, bootstraps and posteriors.

Given a Bayes method and one or more numbers of replicates, it runs the study for each number, and
prints a line of JSON after each.
"""

import json
import sys
import time

import jax.numpy as jnp
from numpyro.distributions import Gamma

import jssr


class Chen(jssr.Distribution):
    beta: jssr.Parameter = jssr.positive()
    lam: jssr.Parameter = jssr.positive()

    def cdf(self, x):
        return 1 - jnp.exp(self.lam * (1 - jnp.exp(x**self.beta)))


def study(method, replicates):
    priors = {"beta": Gamma(2.0, 2.0), "lam": Gamma(2.0, 2.0)}
    bayes = jssr.Bayes("lindley", priors=priors), jssr.Bayes(method, priors=priors)
    return jssr.Study(
        jssr.Model(Chen(), Chen()),
        truths=[(Chen(0.8, 0.5), Chen(0.9, 1.5))],
        designs=[(jssr.SRS(n), jssr.SRS(n)) for n in (15, 30, 50, 100)],
        systems=[jssr.SOutOfK(1, 3), jssr.SOutOfK(2, 4)],
        estimators=["mle", "mps", *bayes],
        intervals=["wald", "logit", "bootstrap-percentile", "bootstrap-t", "hdi"],
        resamples=1000,
        replicates=replicates,
    )


if __name__ == "__main__":
    method, *counts = sys.argv[1:]
    for replicates in map(int, counts):
        table = study(method, replicates).run().table
        bias = table.bias[table.estimator == method].tolist()
        print(json.dumps({"ended": time.time(), "bias": bias}), flush=True)
