"""Three-parameter fits: how often the status and the maximum are right, and how fast they are.

Right means the status of a SciPy profile over the threshold, and its log-likelihood within 1e-4.
"""

import math
import os
import tempfile
import warnings
from collections import Counter
from functools import partial

import numpy as np
from scipy import integrate, optimize, special

import jssr
from benchmarks.speed.timing import on_all_cores, row, timed
from benchmarks.threshold_profile import best

SAMPLES, PAIRS, LOOPED = 420, 4000, 100


class OwnWeibull(jssr.Distribution):
    k: jssr.Parameter = jssr.positive()
    s: jssr.Parameter = jssr.positive()

    def logsf(self, x):
        return -((x / self.s) ** self.k)


class OwnThreeParameterWeibull(jssr.Distribution):
    start: jssr.Parameter = jssr.real()
    k: jssr.Parameter = jssr.positive()
    s: jssr.Parameter = jssr.positive()

    @property
    def support(self):
        return self.start, math.inf

    def logsf(self, x):
        return -(((x - self.start) / self.s) ** self.k)


def _families():
    own = [jssr.Shifted(OwnWeibull()), OwnThreeParameterWeibull()]
    return {
        "Weibull": [jssr.Shifted(jssr.Weibull()), *own],
        "Gamma": [jssr.Shifted(jssr.Gamma())],
        "LogNormal": [jssr.Shifted(jssr.LogNormal())],
        "LogLogistic": [jssr.Shifted(jssr.LogLogistic())],
    }


def _samples():
    """Samples of 8 to 30 values, skewed either way, heavy-tailed or tied, in assorted units."""
    rng = np.random.default_rng(0)
    draws = (
        *(partial(rng.weibull, shape) for shape in (1.3, 2.5, 15)),
        rng.standard_normal,
        partial(rng.lognormal, 0, 1.5),
        partial(rng.standard_t, 3),
        lambda size: np.round(rng.gamma(4, 2, size)),
    )
    return [
        (draws[n % 7]((8, 12, 20, 30)[n % 4]) + rng.choice([0, 10, -100]))
        * 10.0 ** rng.integers(-3, 5)
        for n in range(SAMPLES)
    ]


def statuses():
    samples = _samples()
    print(f"| Family | By SciPy's profile | Right, of {SAMPLES} |\n|---|---|---|")
    for name, families in _families().items():
        status, loglik = on_all_cores(partial(best, name), samples).result.T
        tally = ", ".join(f"{n} {word}" for word, n in sorted(Counter(status).items()))
        for family in families:
            fits = jssr.fit_many(jssr.Model(family, jssr.Normal(0, 1)), strength=samples)
            close = np.abs(fits.loglik - loglik.astype(float)) < 1e-4
            right = (fits.status == status) & (close | (status == "unbounded"))
            print(f"| {family!r} | {tally} | {right.sum()} |", flush=True)


def _weibull_logpdf(z, shape):
    return np.log(shape) + (shape - 1) * np.log(z) - z**shape


def _gamma_logpdf(z, shape):
    return (shape - 1) * np.log(z) - z - special.gammaln(shape)


#: The standard log density and survival function, the true shape, and the mean for a shape.
_PEERS = {
    "Weibull": (_weibull_logpdf, lambda z, shape: np.exp(-(z**shape)), 2.5, 0.9),
    "Gamma": (_gamma_logpdf, lambda z, shape: special.gammaincc(shape, z), 6.0, 6.0),
}


def _by_scipy(name, x, y):
    """One BFGS run a side from the true shape, and ``quad``: the log-likelihood and R."""
    logpdf, sf, shape, mean = _PEERS[name]

    def fit(x):
        def fall(u):
            shape, scale, gap = np.exp(u)
            return len(x) * u[1] - logpdf((x - x.min() + gap) / scale, shape).sum()

        gap = 0.5 * x.std()
        found = optimize.minimize(fall, np.log([shape, (x.mean() - x.min() + gap) / mean, gap]))
        return *np.exp(found.x[:2]), x.min() - np.exp(found.x[2]), -found.fun

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (a, s, start, first), (b, t, origin, second) = fit(x), fit(y)

        def integrand(v):
            return np.exp(logpdf((v - origin) / t, b)) / t * sf(max(v - start, 0) / s, a)

        low, high = max(origin, y.min() - 10 * y.std()), y.max() + 10 * y.std()
        return first + second, integrate.quad(integrand, low, high)[0]


def _by_jssr(model, x, y):
    fits = jssr.fit_many(model, strength=x, stress=y)
    return fits.loglik, fits.reliability(), fits.interval()


def speeds():
    print(
        "| Work | jssr | Compiling | Peer | Its time | Ratio | Target | Notes |\n"
        + "|---" * 8
        + "|"
    )
    for name, (_, _, shape, _) in _PEERS.items():
        truth = getattr(jssr, name)(shape, 1.0)
        x, y = (by + np.asarray(truth.sample(n, (PAIRS, 30))) for n, by in enumerate((3.0, 2.5)))
        theirs = on_all_cores(partial(_by_scipy, name), x[:LOOPED], y[:LOOPED])
        for family in _families()[name]:
            ours = timed(partial(_by_jssr, jssr.Model(family, family), x, y), 2)
            gaps = np.abs(np.transpose(ours.result[:2])[:LOOPED] - theirs.result)
            note = f"the same maximum and R on {np.all(gaps < 1e-3, 1).sum()} of {LOOPED}"
            work, peer = f"{family!r} pair, 30 + 30", "SciPy BFGS and quad"
            row(work, ours.seconds / PAIRS, peer, theirs.seconds, 100, note, ours.compiling)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jssr.ConvergenceWarning)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JSSR_CACHE_DIR"] = cache
        speeds()
        print()
        statuses()
