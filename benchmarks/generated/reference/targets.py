"""The targets, for a strength that is a ``Law`` and stresses that are laws or fixed loads.

A probability is returned as the pair (R, 1 - R), each computed without cancellation.
"""

from collections.abc import Callable
from math import comb

import numpy as np

from benchmarks.generated.reference.integral import expectation
from benchmarks.generated.reference.laws import Law

Stress = Law | float


def s_out_of_k(strength: Law, stress: Stress, s: int = 1, k: int = 1) -> tuple[float, float]:
    def chance(survivors: range) -> float:
        def given(y: np.ndarray) -> np.ndarray:
            holds, fails = strength.sf(y), strength.cdf(y)
            return sum(comb(k, n) * holds**n * fails ** (k - n) for n in survivors)

        if isinstance(stress, Law):
            return expectation(stress, given, strength)
        return float(given(stress))

    return chance(range(s, k + 1)), chance(range(s))


def between(strength: Law, low: Law, high: Law) -> tuple[float, float]:
    return (
        expectation(strength, lambda x: low.cdf(x) * high.sf(x), low, high),
        expectation(strength, lambda x: low.sf(x) + low.cdf(x) * high.cdf(x), low, high),
    )


def repeated_load(
    strength: Law, stress: Law, count: int | None = None, mean: float | None = None
) -> tuple[float, float]:
    def chance(of_log: Callable) -> float:
        if count is None:
            return expectation(strength, lambda x: of_log(-mean * stress.sf(x)), stress)
        return expectation(strength, lambda x: of_log(count * stress.logcdf(x)), stress)

    return chance(np.exp), chance(lambda log: -np.expm1(log))


def quantile(strength: Law, _stress: Stress, p: float) -> float:
    return float(strength.ppf(p))


def mean(law: Stress) -> float:
    if not isinstance(law, Law):
        return law
    return expectation(law, lambda x: x) if law.exact_mean is None else float(law.exact_mean)


def safety_factor(strength: Law, stress: Stress) -> float:
    return mean(strength) / mean(stress)


#: By the name of jssr's class. Each takes the same keywords as that class.
TARGETS: dict[str | None, Callable] = {
    None: s_out_of_k,
    "SOutOfK": s_out_of_k,
    "Between": between,
    "RepeatedLoad": repeated_load,
    "Quantile": quantile,
    "SafetyFactor": safety_factor,
}
