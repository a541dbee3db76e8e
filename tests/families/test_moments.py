"""Distributions by their mean and standard deviation. SciPy gives the moments back."""

import jax.numpy as jnp
import pytest
from scipy import stats

import jssr


@pytest.mark.parametrize(("mean", "sd"), [(600, 50), (2e9, 1e6), (1e-6, 5e-6)])
def test_a_weibull_in_any_unit(mean, sd):
    found = jssr.from_moments(jssr.Weibull(), mean=mean, sd=sd)
    theirs = stats.weibull_min(found.shape, scale=found.scale)
    assert (theirs.mean(), theirs.std()) == pytest.approx((mean, sd), rel=1e-7, abs=0)


def test_a_users_family_and_moments_that_it_cannot_have():
    class Tail(jssr.Distribution):
        a: jssr.Parameter = jssr.positive()
        s: jssr.Parameter = jssr.positive()

        def sf(self, x):
            return jnp.exp(-self.a * jnp.log1p(x / self.s))

    # Its mean is s / (a - 1), and its squared coefficient of variation a / (a - 2).
    assert jssr.from_moments(Tail(), mean=5, cv=3**0.5).params == pytest.approx({"a": 3, "s": 10})
    with pytest.raises(jssr.InputError, match=r"No Tail\(\) was found with the mean 5"):
        jssr.from_moments(Tail(), mean=5, sd=2)


@pytest.mark.parametrize(
    ("family", "moments", "words"),
    [
        (jssr.Weibull(), {"mean": -1, "sd": 1}, "its values lie from 0 to inf"),
        (jssr.Beta(), {"mean": 0.3, "sd": 0.6}, "its values lie from 0 to 1"),
        (jssr.Weibull(), {"mean": 1}, "2 free parameter"),
        (jssr.Shifted(jssr.Weibull()), {"mean": 1, "sd": 1}, "3 free parameter"),
        (jssr.Weibull(), {"mean": 1, "sd": 0}, "above 0"),
        (jssr.Weibull(), {"mean": 1, "sd": 1, "cv": 1}, "not both"),
    ],
)
def test_refusals(family, moments, words):
    with pytest.raises(jssr.InputError, match=words):
        jssr.from_moments(family, **moments)
