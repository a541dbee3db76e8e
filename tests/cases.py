"""Reference cases and models that several test files use."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jssr

JUTE = jssr.datasets.load("jute")
WEIBULLS = jssr.Model(jssr.Weibull(), jssr.Weibull())
EXPONENTIALS = jssr.Model(jssr.Exponential(), jssr.Exponential())


class Chen(jssr.Distribution):
    beta: jssr.Parameter = jssr.positive()
    lam: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return self.lam * jnp.expm1(x**self.beta)


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def fit_jute(model=WEIBULLS, **options):
    return jssr.fit(model, strength=JUTE.strength, stress=JUTE.stress, **options)


def truncated_case(index):
    """One of the two truncated Weibull cases of inference.json, with its model and data."""
    case = reference("inference")[5 + index]
    limits = [(12.5, 6.5), (6.5, 12.5)][index]
    model = jssr.Model(*(jssr.Truncated(jssr.WeibullTheta(c=0.5), lower=limit) for limit in limits))
    return case, model, {"strength": case["strength"], "stress": case["stress"]}


def weibull_pairs(count, size, seed=0):
    rng = np.random.default_rng(seed)
    return {
        "strength": 10 * rng.weibull(3, (count, size)),
        "stress": 6 * rng.weibull(2, (count, size)),
    }
