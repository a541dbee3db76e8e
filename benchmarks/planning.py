"""Whether a planned sample size has its power: ``python -m benchmarks.planning``.

jssr plans for 80% power at 95% confidence. The power at that size, and at one less, is then found
without jssr: exactly where there is a formula, and otherwise from new experiments that are drawn,
fitted and tested in NumPy. Figures are in percent, with Monte Carlo standard errors.
"""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np
from scipy import stats

import jssr

Z = stats.norm.ppf(0.95)


def normal_power(n: int) -> float:
    """Exact, for the tolerance bound on a strength four deviations above the load."""
    critical = stats.nct.ppf(0.95, n - 1, stats.norm.ppf(0.999) * math.sqrt(n))
    return stats.nct.sf(critical, n - 1, 4 * math.sqrt(n))


def exponential_power(n: int) -> float:
    """Exact: with n failures a side, the estimated odds over the true ones follow an F."""
    return stats.f.sf(stats.f.ppf(0.95, 2 * n, 2 * n) * 9 / 19, 2 * n, 2 * n)


def maximised(function: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """Where each of so many unimodal functions of a log shape is greatest: the golden section."""
    low, high = np.full(count, -3.0), np.full(count, 5.0)
    for _ in range(36):
        first, second = high - 0.618034 * (high - low), low + 0.618034 * (high - low)
        left = function(first) > function(second)
        low, high = np.where(left, low, first), np.where(left, second, high)
    return (low + high) / 2


def weibull_roots(x: np.ndarray, failed: np.ndarray, required: float) -> np.ndarray:
    """The signed likelihood root for ``S(1) = required``, with ``-log S(x) = rate x**shape``."""
    logs, failures = np.log(x), failed.sum(1)

    def rate_at(t: np.ndarray) -> np.ndarray:
        return failures / np.exp(np.exp(t)[:, None] * logs).sum(1)

    def loglik(t: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
        powers = np.exp(t)[:, None] * logs
        own = failures * (t + np.log(rate)) + (powers * failed).sum(1)
        return own - rate * np.exp(powers).sum(1)

    null = -math.log(required)
    best = maximised(lambda t: loglik(t, rate_at(t)), len(x))
    held = maximised(lambda t: loglik(t, null), len(x))
    fall = np.maximum(loglik(best, rate_at(best)) - loglik(held, null), 0)
    return np.sign(null - rate_at(best)) * np.sqrt(2 * fall)


def stopped_power(n: int, count: int) -> float:
    """A Weibull life test that stops at a set time, by the profile likelihood."""
    x = 10 * np.random.default_rng([1, n]).weibull(2, (count, n))
    return np.mean(weibull_roots(np.minimum(x, 8), x < 8, 0.95) > Z)


def weibull_power(n: int, count: int) -> float:
    """A complete Weibull sample, by an exact test: the root's null distribution is simulated."""
    rng, failed = np.random.default_rng([2, n]), np.ones((count, n), bool)
    null = (-math.log(0.99)) ** (-1 / 12) * rng.weibull(12, (count, n))
    critical = np.quantile(weibull_roots(null, failed, 0.99), 0.95)
    return np.mean(weibull_roots(1.8 * rng.weibull(12, (count, n)), failed, 0.99) > critical)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20_000, help="without jssr")
    count = parser.parse_args().replicates
    cases = {
        "Normal, fixed load": (
            (jssr.Normal(600, 30), 480),
            {"required": 0.999},
            normal_power,
        ),
        "Exponential pair, type II": (
            (jssr.Exponential(19), jssr.Exponential(1)),
            {"required": 0.9, "design": lambda n: jssr.TypeII(2 * n, n)},
            exponential_power,
        ),
        "Weibull, fixed load": (
            (jssr.Weibull(12, 1.8), 1),
            {"required": 0.99},
            lambda n: weibull_power(n, count),
        ),
        "Weibull, type I": (
            (jssr.Weibull(2, 10), 1),
            {"required": 0.95, "design": lambda n: jssr.TypeI(n, 8), "method": "profile"},
            lambda n: stopped_power(n, count),
        ),
    }
    print("| Case | Method | n | Planned power | Without jssr | At n - 1 | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, (truth, options, power_of) in cases.items():
        start = time.process_time()
        found = jssr.plan(*truth, **options)
        seconds, power = time.process_time() - start, power_of(found.n)
        print(
            f"| {name} | {', '.join(found.chosen)} | {found.n} | {100 * found.power:.1f} +- "
            f"{100 * found.power_stderr:.1f} | {100 * power:.1f} | "
            f"{100 * power_of(found.n - 1):.1f} | {seconds:.0f} |"
        )
        assert abs(power - found.power) < 3 * math.hypot(found.power_stderr, 0.6 / math.sqrt(count))


if __name__ == "__main__":
    main()
