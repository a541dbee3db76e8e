"""JAX's settings change none of jssr's results."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._runtime import compiling
from tests.cases import EXPONENTIALS

UNUSUAL = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_disable_jit": True,
    "jax_default_prng_impl": "rbg",
    "jax_threefry_partitionable": False,
}
DATA = {"strength": np.array([1.2, 0.4, 3.3, 2.1, 0.9, 5.0]), "stress": np.array([0.3, 1.1, 0.7])}
STRESS = jssr.Exponential(1.0)


@pytest.fixture
def change_settings(monkeypatch):
    """A function that changes them all, in every thread, and forgets the loaded kernels."""
    usual = {name: getattr(jax.config, name) for name in UNUSUAL}

    def change():
        monkeypatch.setattr(compiling, "_executable", functools.lru_cache(compiling.Executable))
        for name, value in UNUSUAL.items():
            jax.config.update(name, value)

    yield change
    for name, value in usual.items():
        jax.config.update(name, value)


class Eight(jssr.Design):
    def draw(self, key, dist):
        return dist.ppf(jax.random.uniform(key, (8,)))


def study():
    designs = [(jssr.SRS(10), Eight())]
    truths = [(jssr.Exponential(3.0), STRESS)]
    return (
        jssr.Study(EXPONENTIALS, truths=truths, designs=designs, replicates=20).run().table["mse"]
    )


def bootstrap():
    return jssr.fit(EXPONENTIALS, **DATA).interval(method="bootstrap-percentile", seed=3)


def nuts():
    return jssr.posterior(EXPONENTIALS, **DATA, method="nuts", seed=3).reliability()


def samples():
    return [STRESS.sample(3, 8), jssr.SRS(8).sample(3, STRESS), Eight().sample(3, STRESS)]


@pytest.mark.parametrize("seeded", [study, bootstrap, nuts, samples])
def test_a_seed_gives_the_same_numbers(seeded, change_settings):
    usual = np.asarray(seeded())
    change_settings()
    np.testing.assert_allclose(np.asarray(seeded()), usual, rtol=1e-12)


def test_a_users_formula_may_rely_on_promotion(change_settings):
    class Promoting(jssr.Distribution):
        rate: jssr.Parameter = jssr.positive()

        def cumulative_hazard(self, x):
            return self.rate * x * (x > 0) * jnp.mean(jnp.ones((2, 2)) * jnp.ones(2))

    change_settings()
    assert Promoting(2.0).sf(1.0) == pytest.approx(np.exp(-2))


def test_the_pure_functions_and_their_gradients(change_settings):
    change_settings()
    slope = jax.grad(lambda scale: jssr.reliability(jssr.Exponential(scale), STRESS))(3.0)
    assert slope == pytest.approx(1 / 16)

    def scale(x):
        return jssr.solve(EXPONENTIALS, **DATA | {"strength": x}).params["strength.scale"]

    np.testing.assert_allclose(jax.grad(scale)(DATA["strength"]), 1 / 6)


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
@pytest.mark.parametrize("kind", ["threefry2x32", "rbg"])
def test_a_key_of_any_kind_under_any_default(make_key, kind, change_settings):
    key = make_key(0, impl=kind)
    usual = np.asarray(Eight().sample(key, STRESS, replicates=100))
    assert len(np.unique(usual)) == usual.size
    assert stats.kstest(usual.ravel(), "expon").pvalue > 0.001
    change_settings()
    np.testing.assert_allclose(Eight().sample(key, STRESS, replicates=100), usual)


@pytest.mark.parametrize("schedule", ["host", "device"])
def test_a_batch_that_spans_several_hosts_is_refused(schedule, monkeypatch):
    batch = jnp.arange(1.0, 25.0).reshape(4, 6)
    monkeypatch.setenv("JSSR_SCHEDULE", schedule)
    for name in ("is_fully_addressable", "is_fully_replicated"):
        monkeypatch.setattr(type(batch), name, property(lambda self: self.ndim != 2))
    with pytest.raises(jssr.InputError, match="spans several hosts"):
        jssr.fit_many(jssr.Model(jssr.Exponential(), STRESS), strength=batch)
