"""Reference cases and models that several test files use."""

import contextlib
import json
import os
import subprocess
import sys
import warnings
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


@contextlib.contextmanager
def local_cluster(workers):
    """A Dask client, which is not the default one, for worker processes on this machine."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Dask's own, about lost workers and its ports
        from distributed import Client, LocalCluster

        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        }
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            yield client


def run_python(script, settings=None, folder=None):
    """What a script prints in a new process."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])} | (settings or {})
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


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
