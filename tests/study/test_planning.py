"""Sample sizes. For an exponential strength and a fixed load, the power has a closed form."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._study.power import Power, smallest_size

STRENGTH = jssr.Exponential(1000.0)


def exact_power(failures, required):
    """The total time on test is a gamma variable, whose quantile gives the bound."""
    ratio = -1 / math.log(required) / 1000
    return stats.gamma.sf(ratio * stats.gamma.ppf(0.95, failures), failures)


def test_the_size_is_the_exact_one():
    least = next(n for n in range(1, 99) if exact_power(n, 0.996) >= 0.83)
    found = jssr.plan(STRENGTH, 1, required=0.996, power=0.83, method="pivot", replicates=1000)
    assert (found.n, found.designs, found.chosen) == (least, (jssr.SRS(least), None), {"pivot": 1})
    assert abs(found.power - exact_power(least, 0.996)) < 3 * found.power_stderr
    assert found.power_stderr == pytest.approx(math.sqrt(found.power * (1 - found.power) / 1000))
    assert 'method="pivot"' in repr(found)


def test_a_design_that_more_units_do_not_help():
    options = {"design": lambda n: jssr.TypeII(n, 2), "largest": 32, "method": "logit"}
    with pytest.raises(jssr.InputError, match="largest = 32"):
        jssr.plan(STRENGTH, 1, required=0.997, **options)


@pytest.mark.parametrize("least", [1, 2, 17, 400, 2000, 2001])
@pytest.mark.parametrize("start", [3, 1500])
def test_the_search_finds_a_step_that_its_curve_does_not_expect(least, start):
    def power_at(n, wanted):
        return Power(830 if n >= least else 790, 1000, Counter(), wanted is None)

    n, tried = smallest_size(power_at, start, 0.8, 0.95, 2000)
    assert n is None if least > 2000 else least <= n <= 1.01 * least and tried[n].complete
    assert len(tried) < 40


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"required": 0.9995}, "no sample size can demonstrate"),
        ({"required": 0.998999}, r"about n = 2.7e\+06"),  # (2.486 / 0.0015)**2
        ({"required": 99}, "between 0 and 1"),
        ({"required": 0.9, "power": 80}, "power = 80"),
        ({"required": 0.9, "power": 0.999}, "at least 10,000 replicates"),
        ({"required": 0.9, "design": jssr.SRS(10)}, "function of n"),
        ({"required": 0.9, "design": np.ones}, "needs a design"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(jssr.InputError, match=words):
        jssr.plan(STRENGTH, 1, **options)
