"""A study with a user's family, function and prior. ``format-1-own-code`` holds half its work."""

import jax.numpy as jnp
import numpyro.distributions as dist

import jssr

SETTINGS = {"power": 1.0, "factor": 1.0, "offset": 0.0, "shift": 1.0}


class Mine(jssr.Distribution):
    scale: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return (x / self.scale) ** SETTINGS["power"]


class Truth(jssr.Distribution):
    scale: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return SETTINGS["factor"] * x / self.scale


def ratio(strength, stress):
    return jnp.mean(strength) / (jnp.mean(strength) + jnp.mean(stress)) + SETTINGS["offset"]


def study():
    prior = dist.TransformedDistribution(
        dist.LogNormal(0.0, 1.0), dist.transforms.PowerTransform(SETTINGS["shift"])
    )
    return jssr.Study(
        jssr.Model(Mine(), jssr.Exponential()),
        truths=[(Truth(3.0), jssr.Exponential(1.0))],
        designs=[(jssr.SRS(10), jssr.SRS(10))],
        estimators=["mle", ratio, jssr.Bayes("lindley", priors={"strength.scale": prior})],
        intervals=["logit"],
        replicates=100,
    )
