"""``jit(vmap(solve))`` beside ``fit_many``, over families, kinds of sample and estimators.

Run ``python -m benchmarks.traced [WORD ...]`` for the cases whose names have one of the words. Each
row also compares the derivative of R in the scale of the strengths with a finite difference.
"""

import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jssr

ROWS = 48


class MarshallOlkin(jssr.Distribution):
    tilt: jssr.Parameter = jssr.positive()
    k: jssr.Parameter = jssr.positive()
    s: jssr.Parameter = jssr.positive()

    def sf(self, x):
        base = jnp.exp(-((x / self.s) ** self.k))
        return self.tilt * base / (1 - (1 - self.tilt) * base)


class CramerVonMises(jssr.Criterion):
    def misfit(self, dist, sample):
        return (dist.cdf(sample.x) - (sample.rank - 0.5) / sample.n) ** 2


WEIBULL, STRESS = jssr.Weibull(3.0, 10.0), jssr.Weibull(2.0, 6.0)
SRS = jssr.SRS(20)
#: The family that is fitted, the truth, the design and the options of the fit.
CASES = {
    "Normal": (jssr.Normal(), jssr.Normal(9.0, 2.0), SRS, {}),
    "Gamma": (jssr.Gamma(), WEIBULL, SRS, {}),
    "Lomax": (jssr.Lomax(), jssr.Lomax(6.0, 40.0), SRS, {}),
    "own family": (MarshallOlkin(), WEIBULL, SRS, {}),
    "threshold": (jssr.Shifted(jssr.Weibull()), jssr.Shifted(WEIBULL, 2.0), SRS, {}),
    "type I": (jssr.Weibull(), WEIBULL, jssr.TypeI(20, 9.0), {}),
    "progressive": (jssr.Weibull(), WEIBULL, jssr.ProgressiveTypeII([2, 0, 1] * 4), {}),
    "records": (jssr.Weibull(), WEIBULL, jssr.UpperRecords(6), {}),
    "intervals": (jssr.Weibull(), WEIBULL, jssr.Inspection(20, [4, 7, 10, 13]), {}),
    "ranked, lse": (jssr.Weibull(), WEIBULL, jssr.RSS(4, 5), {"method": "lse"}),
    "type II, mps": (jssr.Weibull(), WEIBULL, jssr.TypeII(20, 14), {"method": "mps"}),
    "moments": (jssr.Weibull(), WEIBULL, SRS, {"method": "moments"}),
    "own criterion": (jssr.Weibull(), WEIBULL, SRS, {"method": CramerVonMises()}),
    "lbfgs, start": (
        jssr.Weibull(),
        WEIBULL,
        SRS,
        {"solver": "lbfgs", "start": {"strength.shape": 1.0}},
    ),
}


def rescaled(sample, factor):
    if not isinstance(sample, jssr.Sample):
        return sample * factor
    values = [getattr(sample, name, None) for name in ("values", "lower", "upper")]

    def scaled(leaf):
        if not any(leaf is own for own in values):
            return leaf
        return jnp.where(jnp.isinf(leaf), leaf, factor * jnp.where(jnp.isinf(leaf), 0.0, leaf))

    return jax.tree.map(scaled, sample)


def compare(family, truth, design, options):
    model = jssr.Model(family, STRESS)
    samples = jax.tree.map(np.asarray, design.sample(1, truth, replicates=ROWS))

    def results(sample):
        solution = jssr.solve(model, strength=sample, **options)
        return solution.status, solution.loglik, *solution.interval()

    def reliability(factor, sample):
        return jssr.solve(model, strength=rescaled(sample, factor), **options).reliability()

    began = time.perf_counter()
    status, *traced = jax.jit(jax.vmap(results))(samples)
    seconds = time.perf_counter() - began
    fits = jssr.fit_many(model, strength=samples, **options)
    names = np.array([jssr.Status(code).name.lower() for code in status.tolist()])
    ours, theirs = np.array(traced), np.array([fits.loglik, *fits.interval()])
    gap = np.where(np.isnan(ours) & np.isnan(theirs), 0.0, np.abs(ours - theirs)).max()
    sample = samples[int(np.argmax(names == "converged"))]
    slope = jax.grad(reliability)(1.0, sample)
    difference = (reliability(1 + 1e-5, sample) - reliability(1 - 1e-5, sample)) / 2e-5
    return np.sum(names == fits.status), sorted(set(names)), gap, slope / difference - 1, seconds


def main(words):
    print("| Case | Same status | Statuses | Largest gap | Error of the slope | First call, s |")
    print("|---|---|---|---|---|---|")
    good = True
    for name, case in CASES.items():
        if not words or any(word in name for word in words):
            with warnings.catch_warnings(action="ignore", category=jssr.JssrWarning):
                same, seen, gap, error, seconds = compare(*case)
            good &= bool(same == ROWS and gap < 1e-3 and abs(error) < 1e-4)
            cells = name, f"{same} of {ROWS}", ", ".join(seen), f"{gap:.0e}", f"{abs(error):.0e}"
            print(f"| {' | '.join(cells)} | {seconds:.0f} |", flush=True)
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
