"""The study in ``format-2``, which holds half the work and the whole table of release 19d6590."""

import jax.numpy as jnp

import jssr
from tests.study.own_code import Mine


class DensityOnly(jssr.Distribution):
    scale: jssr.Parameter = jssr.positive()

    def pdf(self, x):
        return jnp.exp(-x / self.scale) / self.scale


class Narrow(jssr.IntervalMethod):
    def bounds(self, estimate, p):
        return estimate.value + (p[:, None] - 0.5) / 5


def study():
    return jssr.Study(
        jssr.Model(Mine(), jssr.Exponential()),
        truths=[(Mine(3.0), jssr.Exponential(1.0)), (DensityOnly(2.0), jssr.Exponential(1.0))],
        designs=[(jssr.SRS(10), jssr.SRS(10))],
        intervals=["logit", "bootstrap-percentile", Narrow()],
        replicates=40,
        resamples=99,
        seed=7,
    )
