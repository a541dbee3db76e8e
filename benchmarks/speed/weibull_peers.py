"""R for a pair of Weibull samples, by other tools. Nothing here imports JAX."""

import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import integrate, stats

from benchmarks.speed.timing import CORES, Timed


def by_quad(c1, s1, c2, s2, tolerance=1.49e-8):
    """With a plain Python integrand, which is a hundred times faster than SciPy's distributions."""

    def integrand(y):
        h = (y / s2) ** c2
        return c2 / y * h * math.exp(-h - (y / s1) ** c1)

    return integrate.quad(integrand, 0, math.inf, epsabs=0, epsrel=tolerance)[0]


def by_quad_of_distributions(c1, s1, c2, s2):
    sf, pdf = stats.weibull_min.sf, stats.weibull_min.pdf
    return integrate.quad(
        lambda y: sf(y, c1, scale=s1) * pdf(y, c2, scale=s2), 0, math.inf, epsabs=0
    )[0]


def scipy_fit(x):
    return stats.weibull_min.fit(x, floc=0)[::2]


def by_scipy(x, y):
    return by_quad(*scipy_fit(x), *scipy_fit(y))


def by_surpyval(x, y):
    import surpyval

    (s1, c1), (s2, c2) = (surpyval.Weibull.fit(sample).params for sample in (x, y))
    return by_quad(c1, s1, c2, s2)


def by_reliability(x, y):
    from reliability.Fitters import Fit_Weibull_2P

    a, b = (
        Fit_Weibull_2P(failures=sample, show_probability_plot=False, print_results=False)
        for sample in (x, y)
    )
    return by_quad(a.beta, a.alpha, b.beta, b.alpha)


def by_r(x, y):
    """R and its interval from ``weibull.R``, in one process for each core."""
    with tempfile.TemporaryDirectory() as folder:
        processes = []
        for n, part in enumerate(np.array_split(np.hstack([x, y]), CORES)):
            np.savetxt(f"{folder}/{n}", part)
            processes.append(
                subprocess.Popen(
                    ["Rscript", Path(__file__).with_name("weibull.R"), f"{folder}/{n}"],
                    stdout=subprocess.PIPE,
                )
            )
        outputs = [np.array(process.communicate()[0].split(), float) for process in processes]
    return Timed(
        np.concatenate([o[1:] for o in outputs]).reshape(-1, 3),
        np.mean([o[0] for o in outputs]) / len(x),
    )
