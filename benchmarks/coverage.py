"""Coverage of nominal 95% intervals for R, two-sided and as a lower bound.

A replicate with no interval counts as a miss. Where "auto" resamples, the true R is tested with 39
resamples in place of inverting the test, and the first replicates of each cell check that verdict
against the interval itself. Exits with status 1 unless "auto" is within 1.5 points of 95% in every
cell, r* within one point for the regular families, and 97% of the checked verdicts agree.
"""

import argparse
import sys
import warnings
from collections import Counter

import numpy as np
from scipy import optimize

import jssr
from benchmarks.at_the_truth import RESAMPLES, auto_at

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
    "BurrXII": (jssr.BurrXII(), lambda t: jssr.BurrXII(4, 2, t), jssr.BurrXII(3, 2, 1)),
    "GLFR": (jssr.GLFR(), lambda t: jssr.GLFR(0.5 / t, 1 / t**2, 3), jssr.GLFR(0.5, 1, 1.5)),
    "Weibull3": (
        jssr.Shifted(jssr.Weibull()),
        lambda t: jssr.Shifted(jssr.Weibull(3, t), 1.5),
        jssr.Shifted(jssr.Weibull(2.5, 1), 1),
    ),
}
REGULAR = list(PAIRS)[:5]
METHODS = ["wald", "logit", "auto"]


def cells(family):
    """The size of each side, R, and the share of the strengths censored at a set time."""
    if family == "censored":
        return [(20, target, share) for share in (0.5, 0.75) for target in (0.9, 0.99)]
    if family in ("BurrXII", "GLFR", "Weibull3"):
        return [(30, target, 0) for target in (0.9, 0.99)]
    return [(size, target, 0) for size in (10, 30) for target in (0.5, 0.9, 0.99)]


def fitter(family, size, target, share, replicates):
    """A function that fits the first so many replicates of a cell."""
    free, strength, stress = PAIRS["Weibull" if share else family]
    t = optimize.brentq(
        lambda t: jssr.reliability(strength(np.exp(t)), stress) - target, -4, 6, xtol=1e-10
    )
    strength, seed = strength(np.exp(t)), 2 * (1000 * size + round(100 * target))
    design = jssr.TypeI(size, float(strength.ppf(1 - share))) if share else jssr.SRS(size)
    model = jssr.Model(free, free, shared=["alpha"] if family == "TPGL" else [])

    def fit(count=replicates):
        x = design.sample(seed, strength, replicates=count)
        y = jssr.SRS(size).sample(seed + 1, stress, replicates=count)
        return jssr.fit_many(model, strength=x, stress=y)

    return fit


def verdicts(fits, target, method, resamples):
    """``[two-sided or lower, replicate]``: whether it covers; and the two-sided interval."""
    both = fits.interval(method=method, resamples=resamples)
    bound = fits.interval(method=method, side="lower", resamples=resamples).lower
    return np.array([(both.lower <= target) & (target <= both.upper), bound <= target]), both


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    families = [*PAIRS, "censored"]
    parser.add_argument("--families", nargs="+", default=families, choices=families)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--replicates", type=int, default=4000)
    parser.add_argument("--resamples", type=int, default=999, help="for the bootstraps")
    parser.add_argument("--checked", type=int, default=20, help="replicates of each cell")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jssr.JssrWarning)
    print(f"| Family | R | n | {' | '.join(options.methods)} |")
    print("|" + "---|" * (3 + len(options.methods)))
    passed, agreed = True, []
    for family in options.families:
        for size, target, share in cells(family):
            fit, shown = fitter(family, size, target, share, options.replicates), []
            fits = fit()
            for name in options.methods:
                method, resamples = name, options.resamples
                if name == "auto":
                    method, resamples = auto_at(target), RESAMPLES
                hits, both = verdicts(fits, target, method, resamples)
                cover, none = 100 * hits.mean(1), 100 * np.isnan(both).any(0).mean()
                shown.append(
                    f"{cover[0]:.1f} / {cover[1]:.1f}" + f" ({none:.1f})" * int(none > 0.05)
                )
                if name == "rstar" and family in REGULAR:
                    passed &= bool(np.all(np.abs(cover - 95) <= 1))
                if name == "auto":
                    passed &= bool(np.all(np.abs(cover - 95) <= 1.5))
                    chosen = Counter(both.method[fits.succeeded].tolist()).most_common()
                    shown[-1] += "".join(f", {m} {n / len(fits):.0%}" for m, n in chosen)
                if name == "auto" and options.checked:
                    real = verdicts(fit(options.checked), target, "auto", RESAMPLES)[0]
                    agreed += list(np.ravel(real == hits[:, : options.checked]))
            label = f"Weibull, {share:.0%} censored" if share else family
            print(f"| {label} | {target} | {size} | {' | '.join(shown)} |", flush=True)
    print("\nTwo-sided / lower bound, in percent; in brackets, replicates with no interval.")
    if agreed:
        print(f"The test and the interval agree in {sum(agreed)} of {len(agreed)} verdicts.")
    return 0 if passed and np.mean(agreed or 1) >= 0.97 else 1


if __name__ == "__main__":
    sys.exit(main())
