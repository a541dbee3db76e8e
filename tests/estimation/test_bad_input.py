import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jssr
from tests.cases import EXPONENTIALS, WEIBULLS, fit_jute

GOOD = [1, 2, 4, 9]


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        np.array,
        jnp.array,
        pd.Series,
        lambda x: pd.Series(x, dtype="Int64"),
        pd.DataFrame,
        lambda x: np.array(x, np.float32),
    ],
)
def test_array_likes_and_integers(form):
    assert jssr.fit_distribution(jssr.Exponential(), form(GOOD)).params == {
        "scale": pytest.approx(4.0)
    }


@pytest.mark.parametrize("side", ["strength", "stress"])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, np.nan, 3], "value nan at index 1 is NaN. Remove"),
        (pd.Series([1, None, 3], dtype="Int64"), "index 1 is NaN"),
        ([1, 2, np.inf], "value inf at index 2 is infinite. Remove"),
        ([], "empty. Give"),
        (
            [3, -2.5, 0],
            r"value -2.5 at index 1 \(and 1 more\) is outside the support of Weibull.*Correct",
        ),
        ([3.0], "1 value.*too few to estimate the 2 free parameters.*Give more"),
        ([7, 7, 7], "all 3 values are equal to 7, so the likelihood has no finite maximum. Give"),
        (["1", "2"], "holds '1', which is not a number"),
        ([True, False], "holds True"),
        (3.0, "single value 3.0"),
        ([[1, 2], [3, 4]], "use jssr.fit_many"),
        (None, "no data were given"),
        (jssr.Censored([1, 2, 5], right=[1, 1, 0]), "only failure value is 5.*no finite maximum"),
        (jssr.Censored([1, 2, 5], right=[1, 1, 1]), "no finite maximum. At least one failure"),
        (jssr.Progressive([1, 3, 2], [0, 0, 1]), "value 2 at index 2 is out of order"),
        (jssr.Records([1, 3, 3]), "Upper records must increase"),
        (jssr.IntervalCensored([1, 3], [2, 2]), "value 3 at index 1 begins an interval"),
        (jssr.IntervalCensored([1, 2], [4, 3]), "one value would fit every interval"),
        (
            jssr.Censored(GOOD, right=[0, 0, 0, 1], design=jssr.TypeI(5, 9)),
            "4 units, but its design",
        ),
    ],
)
def test_a_bad_sample_is_refused_with_its_side_value_and_remedy(side, values, message):
    with pytest.raises(jssr.JssrError, match=f"^{side}.*{message}"):
        jssr.fit(WEIBULLS, **{"strength": GOOD, "stress": GOOD, side: values})


def test_a_value_on_an_end_of_the_support_is_allowed_where_the_density_is_finite():
    assert jssr.fit_distribution(jssr.Exponential(), [0, 2, 4]).params["scale"] == pytest.approx(
        2.0
    )
    truncated = jssr.Truncated(jssr.Exponential(), lower=1)
    assert jssr.fit_distribution(truncated, [1, 3, 5]).params["scale"] == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jssr.Model(jssr.TPGL(), jssr.TPGL(), shared=["alhpa"]), "Did you mean 'alpha'"),
        (lambda: jssr.Model(jssr.TPGL(), jssr.Weibull(), shared=["alpha"]), "only strength has it"),
        (
            lambda: jssr.Model(jssr.TPGL(), jssr.TPGL(2), shared=["alpha"]),
            "stress gives it the known value 2",
        ),
        (lambda: jssr.Model(jssr.Weibull, jssr.Weibull()), "strength is the class Weibull"),
        (lambda: jssr.Model(jssr.Weibull([1, 2]), jssr.Weibull()), "needs single numbers"),
        (lambda: fit_jute(jssr.Weibull()), "fit_distribution"),
        (
            lambda: fit_jute(jssr.Model(jssr.Exponential(1), jssr.Exponential(1))),
            "jssr.reliability",
        ),
        (lambda: fit_jute(method="ml"), "Did you mean 'mle'"),
        (lambda: fit_jute(start={"shape": 1}), "not a free parameter"),
        (lambda: fit_jute(start={"stress.shape": -1}), "stress.shape = -1 is not allowed"),
        (lambda: fit_jute(EXPONENTIALS).interval(level=95), "level = 95"),
        (lambda: fit_jute(EXPONENTIALS).interval(method="bca", resamples=20), "at least 40"),
        (
            lambda: jssr.fit_many(WEIBULLS, strength=[GOOD], stress=[GOOD] * 2),
            "strength has 1, stress has 2",
        ),
        (lambda: jssr.fit_many(WEIBULLS, strength=GOOD, stress=GOOD), "use jssr.fit"),
        (lambda: jssr.Progressive(GOOD, removed=[0, 1]), "removed has 2 entries, but there are 4"),
        (lambda: jssr.Progressive(GOOD, removed=[0, 1, -1, 0]), "removed holds -1"),
        (
            lambda: jssr.Ranked(GOOD, ranks=[1, 2, 3, 5], set_size=4),
            "ranks holds 5, but set_size is 4",
        ),
        (lambda: jssr.Ranked(GOOD, ranks=[0, 1, 2, 3], set_size=4), "ranks holds 0"),
        (lambda: jssr.Ranked(GOOD, ranks=[1, 2], set_size=2), "ranks has 2 entries"),
        (lambda: jssr.Censored(GOOD, right=[0, 2, 0, 1]), "right holds 2"),
        (lambda: jssr.Censored(GOOD, right=[0, 1, 0, 1], left=[0, 1, 0, 0]), "2 is marked both"),
        (lambda: jssr.TypeII(5, 6), "failures = 6 exceeds"),
        (lambda: jssr.PRSS(4, 2, 25), "p = 25"),
        (lambda: jssr.datasets.load("carbon_fiber"), "Did you mean 'carbon_fibre'"),
    ],
)
def test_other_mistakes_are_named(call, message):
    with pytest.raises(jssr.InputError, match=message):
        call()


def test_single_precision_is_refused():
    code = "import jssr; jssr.fit_distribution(jssr.Weibull(), [1, 2, 4])"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"JAX_ENABLE_X64": "0"},
        capture_output=True,
        text=True,
    )
    assert "jssr needs double precision" in done.stderr
