"""Coverage of nominal 95% intervals for R, two-sided and as a lower bound.

A replicate with no interval counts as a miss. Exits with status 1 unless r* is within one point of
95% in every cell of the five regular families.
"""

import argparse
import sys
import warnings

import numpy as np
from scipy import optimize

import jssr

NGP = jssr.NewGeneralizedPareto
#: For each family: the model, the strength as a function of one positive number, and the stress.
PAIRS = {
    "Weibull": (jssr.Weibull(), lambda t: jssr.Weibull(3, t), jssr.Weibull(2, 1)),
    "Gamma": (jssr.Gamma(), lambda t: jssr.Gamma(5, t), jssr.Gamma(3, 1)),
    "LogNormal": (
        jssr.LogNormal(),
        lambda t: jssr.LogNormal(np.log(t), 0.4),
        jssr.LogNormal(0, 0.6),
    ),
    "PowerLindley": (
        jssr.PowerLindley(),
        lambda t: jssr.PowerLindley(2.5, 1 / t),
        jssr.PowerLindley(2, 1.5),
    ),
    "ExponentiatedPareto": (
        jssr.ExponentiatedPareto(),
        lambda t: jssr.ExponentiatedPareto(t, 3),
        jssr.ExponentiatedPareto(1.5, 5),
    ),
    "TPGL": (jssr.TPGL(), lambda t: jssr.TPGL(2.5, t, 1 / t), jssr.TPGL(2.5, 0.5, 2.5)),
    "NGP": (NGP(beta=1), lambda t: NGP(4, 1, 0.01 / t, 1), NGP(4, 1, 0.1, 1)),
}
IRREGULAR = ("TPGL", "NGP")
METHODS = ["wald", "logit", "profile", "rstar"]


def cell(family, target, size, methods, replicates, resamples):
    free, strength, stress = PAIRS[family]
    t = optimize.brentq(
        lambda t: jssr.reliability(strength(np.exp(t)), stress) - target, -4, 6, xtol=1e-10
    )
    seed = 1000 * size + round(100 * target)
    x, y = (
        jssr.SRS(size).sample(2 * seed + n, d, replicates=replicates)
        for n, d in enumerate((strength(np.exp(t)), stress))
    )
    model = jssr.Model(free, free, shared=["alpha"] if family == "TPGL" else [])
    fits, found = jssr.fit_many(model, strength=x, stress=y), {}
    for method in methods:
        lower, upper = fits.interval(method=method, resamples=resamples)
        bound = fits.interval(method=method, side="lower", resamples=resamples).lower
        hits = (lower <= target) & (target <= upper), bound <= target, np.isnan(lower + upper)
        found[method] = 100 * np.mean(hits, 1)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=list(PAIRS), choices=PAIRS)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--resamples", type=int, default=999)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jssr.ConvergenceWarning)
    print(
        f"| Family | R | n | {' | '.join(options.methods)} "
        f"|\n|{'---|' * (3 + len(options.methods))}"
    )
    passed = True
    for family in options.families:
        for size in (10, 30):
            for target in (0.5, 0.9, 0.99):
                found = cell(
                    family, target, size, options.methods, options.replicates, options.resamples
                )
                cells = [
                    f"{two:.1f} / {one:.1f}" + (f" ({none:.1f})" if none >= 0.05 else "")
                    for two, one, none in found.values()
                ]
                print(f"| {family} | {target} | {size} | {' | '.join(cells)} |", flush=True)
                if "rstar" in found and family not in IRREGULAR:
                    passed &= bool(np.all(np.abs(found["rstar"][:2] - 95) <= 1))
    print("\nTwo-sided / lower bound, in percent; in brackets, replicates with no interval.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
