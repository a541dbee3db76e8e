"""One strength under several stresses, against reference values and closed forms."""

import math

import jax
import numpy as np
import pytest
from scipy import special

import jssr
from tests.cases import EXPONENTIALS, reference
from tests.model.test_reliability import assert_both, build

ONE = jssr.Exponential(1.0)


@pytest.mark.parametrize("row", reference("wider")["targets"], ids=lambda row: row["target"])
def test_reference_values(row):
    stress = row["stress"]
    stress = list(map(build, stress)) if isinstance(stress, list) else build(stress)
    target = getattr(jssr, row["target"])(**row.get("options", {}))
    expected = row["reliability"], row["failure_probability"]
    assert_both(expected, build(row["strength"]), stress, target)


@pytest.mark.parametrize(("rate", "count"), [(1e-20, 3), (0.5, 10**12), (8.0, 10**6), (1.0, 0)])
def test_many_loads_in_both_tails(rate, count):
    # Under unit exponential loads, R is the product of k / (k + rate) for k up to the count.
    if rate < 1e-9:
        expected = 1.0, rate * sum(1 / k for k in range(1, count + 1))
    else:
        holds = special.gamma(1 + rate) / special.poch(count + 1, rate)
        expected = holds, 1 - holds
    sides = jssr.Weibull(1.0, 1 / rate), jssr.Weibull(1.0, 1.0)
    assert_both(expected, *sides, jssr.RepeatedLoad(count=count))


def test_unlike_stresses_each_with_its_own_count():
    # The integral over u from 0 to 1 of (1 - u)**2 (1 - u**2).
    stresses = [jssr.Weibull(1.0, 1.0), jssr.Weibull(1.0, 0.5)]
    assert_both((0.3, 0.7), jssr.Weibull(1.0, 1.0), stresses, jssr.RepeatedLoad(count=[2, 1]))


def test_a_strength_below_every_load_survives_if_none_comes():
    spared = math.exp(-2)
    holds = (1 - math.exp(-1)) * spared + math.exp(-1) * (1 - spared) / 2
    load = jssr.Shifted(ONE, by=1.0)
    assert jssr.reliability(ONE, load, jssr.RepeatedLoad(mean=2)) == pytest.approx(holds, rel=1e-9)


def test_fixed_numbers():
    normal, between = jssr.Normal(0.0, 1.0), jssr.Between()
    lower, upper = np.array([-9.0, 20.0, 2.0]), np.array([10.0, 21.0, 1.0])
    inside = [1.0, special.ndtr(-20) - special.ndtr(-21), 0.0]
    outside = [special.ndtr(-9) + special.ndtr(-10), 1.0, 1.0]
    assert_both((inside, outside), normal, [lower, upper], between)
    failure = -math.expm1(-200 * math.exp(-50))
    assert_both((1.0, failure), 50.0, ONE, jssr.RepeatedLoad(mean=200))


def test_a_fixed_limit_beside_a_random_one():
    found = jssr.reliability(ONE, [0.7, ONE], jssr.Between())
    assert found == pytest.approx(math.exp(-1.4) / 2, rel=1e-8)


def test_an_estimate_from_a_sample_of_each():
    samples = [2.0, 3.5, 6.5], [0.5, 1.5], [7.0, 9.0, 20.0, 4.0]
    model = jssr.Model(jssr.Exponential(), [jssr.Exponential()] * 2)
    fit = jssr.fit(model, strength=samples[0], stress=samples[1:])

    def between(logs):
        x, y, z = jax.numpy.exp(-logs)
        return x / (x + z) - x / (x + y + z)

    value, slopes = jax.value_and_grad(between)(np.log([np.mean(own) for own in samples]))
    stderr = np.sqrt(np.sum(slopes**2 / np.array([3, 2, 4])))
    found = fit.estimate(jssr.Between()), fit.standard_error(jssr.Between())
    np.testing.assert_allclose(found, (value, stderr), rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jssr.RepeatedLoad(), "either count= or mean="),
        (lambda: jssr.RepeatedLoad(count=2.5), "count must be a whole number"),
        (lambda: jssr.RepeatedLoad(mean=math.nan), "from 0 to 1e"),
        (lambda: jssr.RepeatedLoad(mean="3"), "not a number"),
        (lambda: jssr.reliability(ONE, ONE, jssr.Between()), "list of two stresses"),
        (lambda: jssr.reliability([ONE] * 2, ONE, jssr.RepeatedLoad(count=2)), "one strength"),
        (lambda: jssr.reliability(ONE, ONE, jssr.RepeatedLoad(mean=[1, 2])), "needs 2 stresses"),
        (
            lambda: jssr.Study(
                EXPONENTIALS,
                truths=[(ONE, ONE)],
                designs=[(jssr.SRS(10), jssr.SRS(10))],
                systems=[jssr.RepeatedLoad(count=2)],
                estimators=["mann-whitney"],
            ),
            "RepeatedLoad.* is another kind of target",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jssr.InputError, match=message):
        call()
