"""Coverage and cost of a 95% lower bound for R = 0.99 when the families are chosen from the data.

Every replicate is fitted with every plausible pair in batches, and the first of each cell are
checked against ``jssr.rank(...).interval()``. Those candidates are never near a boundary, so a
second table adds the Burr XII, which usually is, and calls ``jssr.rank`` for every replicate. Exits
with status 1 unless the two ways agree, and the bound over families covers 93% wherever the truths
are candidates.
"""

import argparse
import itertools
import sys
import warnings

import numpy as np
from scipy import optimize

import jssr
from jssr._api.ranking import PLAUSIBLE

R = 0.99
CANDIDATES = {
    repr(dist)[:-2]: dist
    for dist in (jssr.Weibull(), jssr.LogNormal(), jssr.Normal(), jssr.Gumbel())
}
#: The strength as a function of its size, and the stress. Their spreads are about 12% and 20%.
STRENGTHS = {
    "Weibull": lambda t: jssr.Weibull(10, t),
    "LogNormal": lambda t: jssr.LogNormal(np.log(t), 0.12),
    "Normal": lambda t: jssr.Normal(t, 0.12 * t),
    "Gamma": lambda t: jssr.Gamma(70, t / 70),
    "LogLogistic": lambda t: jssr.LogLogistic(15, t),
}
STRESSES = {
    "Weibull": jssr.Weibull(5.8, 1),
    "LogNormal": jssr.LogNormal(0, 0.2),
    "Normal": jssr.Normal(1, 0.18),
    "Gumbel": jssr.Gumbel(1, 0.16),
    "LogLogistic": jssr.LogLogistic(9, 1),
    "InverseWeibull": jssr.InverseWeibull(7, 1),
}
TRUTHS = [
    ("Weibull", "Weibull"),
    ("Weibull", "LogNormal"),
    ("Weibull", "Gumbel"),
    ("LogNormal", "LogNormal"),
    ("LogNormal", "Gumbel"),
    ("Normal", "Normal"),
    ("Normal", "Gumbel"),
    ("Gamma", "LogNormal"),
    ("LogLogistic", "LogLogistic"),
    ("Weibull", "InverseWeibull"),
]
#: The Burr XII has the Weibull as a limit, and the log-logistic as a special case.
WITH_BURR = [("Weibull", "Weibull"), ("LogLogistic", "LogLogistic")]


def plausible(sample):
    """For each replicate, the plausible candidates, the best first."""
    models = (jssr.Model(dist, jssr.Normal(0, 1)) for dist in CANDIDATES.values())
    aicc = np.transpose([jssr.fit_many(model, strength=sample).aicc for model in models])
    names = np.array(list(CANDIDATES))
    return [
        list(names[np.argsort(row)][np.sort(row) <= np.nanmin(row) + PLAUSIBLE]) for row in aicc
    ]


def samples(truth, size, replicates):
    strength, stress = STRENGTHS[truth[0]], STRESSES[truth[1]]
    t = optimize.brentq(lambda t: jssr.reliability(strength(t), stress) - R, 1, 10, xtol=1e-10)
    seed = 2 * (size + TRUTHS.index(truth))
    return [
        np.asarray(jssr.SRS(size).sample(seed + n, dist, replicates=replicates))
        for n, dist in enumerate((strength(t), stress))
    ]


def cell(truth, size, replicates, checked):
    """Upper bounds on 1 - R by the true pair, the best and all plausible ones; and any mismatch."""
    x, y = samples(truth, size, replicates)
    choices = list(zip(plausible(x), plausible(y), strict=True))
    bounds = {}
    for pair in itertools.product(CANDIDATES, repeat=2):
        needed = np.array([pair == truth or (pair[0] in a and pair[1] in b) for a, b in choices])
        bounds[pair] = np.full(replicates, np.nan)
        if needed.any():
            model = jssr.Model(*map(CANDIDATES.get, pair))
            fits = jssr.fit_many(model, strength=x[needed], stress=y[needed])
            bounds[pair][needed] = fits.interval(side="upper", failure=True).upper
    best, over = np.empty((2, replicates))
    for n, names in enumerate(choices):
        each = [bounds[pair][n] for pair in itertools.product(*names)]
        best[n], over[n] = each[0], np.nanmax(each)
    families = list(CANDIDATES.values())
    rankings = (jssr.rank(strength=x[n], stress=y[n], families=families) for n in range(checked))
    real = [ranking.interval(side="upper", failure=True).upper for ranking in rankings]
    return bounds.get(truth), best, over, np.abs(real / over[:checked] - 1).max(initial=0)


def near_a_boundary(truth, size, replicates):
    """The ranking's own upper bounds with the Burr XII too, and the share that a profile sets."""
    families = [*CANDIDATES.values(), jssr.BurrXII()]
    intervals = [
        jssr.rank(strength=x, stress=y, families=families).interval(side="upper", failure=True)
        for x, y in zip(*samples(truth, size, replicates), strict=True)
    ]
    by_profile = np.mean([interval.method == "profile" for interval in intervals])
    return np.array([interval.upper for interval in intervals]), by_profile


def shown(bounds):
    if bounds is None:
        return "not a candidate"
    return f"{100 * np.mean(bounds >= 1 - R):.1f} ({np.nanmedian(bounds):.3f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--checked", type=int, default=5, help="replicates of each cell")
    parser.add_argument("--ranked", type=int, default=100, help="replicates with the Burr XII")
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 200])
    options = parser.parse_args()
    warnings.simplefilter("ignore", jssr.JssrWarning)
    print("| Strength | Stress | n | True families | Best by AICc | All plausible |")
    print("|" + "---|" * 6)
    passed, worst = True, 0.0
    for truth, size in itertools.product(TRUTHS, options.sizes):
        *each, mismatch = cell(truth, size, options.replicates, options.checked)
        print(f"| {' | '.join([*truth, str(size), *map(shown, each)])} |", flush=True)
        passed &= each[0] is None or np.mean(each[2] >= 1 - R) >= 0.93
        worst = max(worst, mismatch)
    print("\n| Strength | Stress | n | All plausible, with the Burr XII | Set by a profile |")
    print("|" + "---|" * 5)
    for truth in WITH_BURR:
        bounds, by_profile = near_a_boundary(truth, 30, options.ranked)
        print(f"| {' | '.join(truth)} | 30 | {shown(bounds)} | {by_profile:.0%} |", flush=True)
        passed &= np.mean(bounds >= 1 - R) >= 0.93
    print("\nCoverage in percent; in brackets, the median bound on 1 - R, which is 0.01.")
    print(f"jssr.rank differs from the batches by at most {worst:.1e}, relative.")
    return 0 if passed and worst < 1e-3 else 1


if __name__ == "__main__":
    sys.exit(main())
