"""Coverage of the ``"pivot"`` interval in small samples: ``python -m benchmarks.pivots``.

Nominal 95%, in percent. A replicate with no interval is a miss. Pairs are tested at the true R by
the p-value, which is checked against the interval itself on the first replicates.
"""

import argparse
import time

import numpy as np
from scipy import integrate, optimize, stats

import jssr
from jssr._inference.pivots import Pivot

#: For each family: jssr's, and SciPy's distribution of x or of log x, with the map back.
FAMILIES = {
    "Normal": (jssr.Normal(), stats.norm, lambda y: y),
    "Weibull": (jssr.Weibull(), stats.gumbel_l, np.exp),
}
#: R, and the strength's scale over the stress's, on that axis.
CELLS = [(0.5, 1.0), (0.9, 1.0), (0.9, 3.0), (0.99, 1.0), (0.99, 3.0), (0.99, 1 / 3)]
_CHECKED = 50


def _shares(*covered: np.ndarray) -> str:
    return " | ".join(f"{100 * np.mean(own):.1f}" for own in covered)


def pair(name: str, reliability: float, ratio: float, n: int, count: int) -> str:
    family, standard, back = FAMILIES[name]

    def excess(gap: float) -> float:
        def holds(y: float) -> float:
            return standard.pdf(y) * standard.sf((y - gap) / ratio)

        return integrate.quad(holds, -40, 8, points=[0.0])[0] - reliability

    gap = optimize.brentq(excess, -1, 20)
    rng = np.random.default_rng([round(1000 * reliability), round(10 * ratio)])
    x, y = standard.rvs(size=(2, count, n), random_state=rng)
    model, x, y = jssr.Model(family, family), back((gap + ratio * x) / 4), back(y / 4)
    p = jssr.fit_many(model, strength=x, stress=y).test(reliability, method=Pivot()).p_value
    both = (p > 0.025) & (p < 0.975)
    first = jssr.fit_many(model, strength=x[:_CHECKED], stress=y[:_CHECKED])
    lower, upper = first.interval(method=Pivot())
    assert np.array_equal((lower < reliability) & (reliability < upper), both[:_CHECKED])
    shares = _shares(both, p > 0.05, p < 0.95)
    return f"| {name} | {reliability} | {ratio:.2g} | {shares} | {np.isnan(p).sum()} |"


def basis_values(n: int, count: int) -> list[str]:
    """The A- and B-basis values of one Weibull sample: 95% lower bounds on two quantiles."""
    x = 100 * np.random.default_rng(0).weibull(8.0, (count, n))
    fits = jssr.fit_many(jssr.Model(jssr.Weibull(), 1.0), strength=x)
    lines = []
    for name, p in (("A", 0.01), ("B", 0.1)):
        lower = fits.interval(jssr.Quantile(p), method=Pivot(), side="lower").lower
        covered = lower < stats.weibull_min.ppf(p, 8.0, scale=100)
        lines.append(f"Weibull {name}-basis, n = {n}: {_shares(covered)}")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=4000)
    parser.add_argument("--families", nargs="*", choices=FAMILIES, default=list(FAMILIES))
    options = parser.parse_args()
    count, began = options.replicates, time.process_time()
    print(f"{count} replicates: a standard error of {100 * (0.95 * 0.05 / count) ** 0.5:.2f}")
    print("| Family | R | Ratio of scales | Two-sided | Lower | Upper | No interval |")
    for name in options.families:
        for reliability, ratio in CELLS:
            if name != "Normal" or ratio >= 1:  # a normal pair is symmetric
                print(pair(name, reliability, ratio, 5, count), flush=True)
    print(*basis_values(10, count), sep="\n")
    print(f"{time.process_time() - began:.0f} s of processor time")


if __name__ == "__main__":
    main()
