import numpy as np
import pytest
from scipy import optimize, stats

import jssr
from tests.cases import EXPONENTIALS

SAMPLES = {
    "right": jssr.Censored(
        [54, 187, 216, 240, 244, 335, 361, 373, 375, 386, *[500] * 10], right=np.arange(20) >= 10
    ),
    "interval": jssr.IntervalCensored(
        [0, -np.inf, 3, 3, 5, 5, 5, 8, 8, 12, 12, 2.5, 6.1, 9.7],
        [3, 3, 5, 5, 8, 8, 8, 12, 12, np.inf, np.inf, 2.5, 6.1, 9.7],
    ),
    "left": jssr.Censored([2, 2, 2, 2.4, 3.1, 4.4, 5, 7.9, 11], left=np.arange(9) < 3),
}
# survreg(Surv(...) ~ 1) of R's survival 3.5.3: intercept, scale, the standard errors of the
# intercept and of log(scale), and the log-likelihood.
SURVREG = {
    ("Weibull", "right"): (
        6.40775016512,
        0.581125983159,
        0.205943908988,
        0.29181276315,
        -75.1346181645,
    ),
    ("Weibull", "interval"): (
        2.0712984199,
        0.60067398836,
        0.177303774187,
        0.265105585316,
        -25.3482787029,
    ),
    ("Weibull", "left"): (
        1.47555080778,
        0.820026100508,
        0.297751159026,
        0.316070921609,
        -19.3879384593,
    ),
    ("LogNormal", "right"): (
        6.22601506856,
        0.908914039433,
        0.250439516477,
        0.24842193662,
        -75.1962707789,
    ),
    ("LogNormal", "interval"): (
        1.78326300793,
        0.698151927242,
        0.194030539437,
        0.243447605677,
        -25.3418155988,
    ),
    ("LogNormal", "left"): (
        1.11511567763,
        0.836619626024,
        0.301546049838,
        0.313604958128,
        -19.6829996582,
    ),
}


@pytest.mark.parametrize(("family", "kind"), SURVREG)
def test_agrees_with_survreg(family, kind):
    fit = jssr.fit_distribution(getattr(jssr, family)(), SAMPLES[kind])
    (first, second), (first_se, second_se) = fit.params.values(), fit.stderr.values()
    if family == "Weibull":
        found = np.log(second), 1 / first, second_se / second, first_se / first
    else:
        found = first, second, first_se, second_se / second
    assert (*found, fit.loglik) == pytest.approx(SURVREG[family, kind], rel=1e-6)


def test_censored_values_from_a_truncated_family():
    lower, upper = (
        np.array([1.0, 1.5, 2.0, 2.0, 3.1, 4.0, 2.6]),
        np.array([1.5, 2.0, 3.0, 3.0, 3.1, np.inf, 2.6]),
    )

    def fall(p):
        dist, exact = stats.weibull_min(p[0], scale=p[1]), lower == upper
        mass = dist.cdf(np.minimum(upper, 6)) - dist.cdf(lower)
        return -np.sum(np.log(np.where(exact, dist.pdf(lower), mass) / (dist.cdf(6) - dist.cdf(1))))

    best = optimize.minimize(
        fall, [2, 3], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}
    )
    fit = jssr.fit_distribution(
        jssr.Truncated(jssr.Weibull(), 1, 6), jssr.IntervalCensored(lower, upper)
    )
    assert (*fit.params.values(), fit.loglik) == pytest.approx((*best.x, -best.fun), rel=1e-6)


def test_the_two_sides_may_have_different_designs():
    fit = jssr.fit(
        EXPONENTIALS,
        strength=jssr.Records([1, 4, 9]),
        stress=jssr.Progressive([1, 2], removed=[2, 1]),
    )
    assert fit.params == pytest.approx({"strength.scale": 9 / 3, "stress.scale": (3 + 4) / 2})
