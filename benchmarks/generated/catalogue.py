"""The families of the generated cases. Append new ones, so that the cases keep their numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

import jssr
from benchmarks.generated import illegal, printed
from benchmarks.generated.reference import laws


@dataclass(frozen=True)
class Family:
    """A family for jssr, and the same one for the reference.

    Attributes:
        build: Gives jssr's distribution from the parameters that are known, by name.
        law: Gives the reference's from all of them. For an illegal family it only supplies data.
        draw: Gives the parameters, in the order of ``law``'s arguments, from the unit of x and a
            function ``r(low, high)`` that draws a log-uniform number.
        free: The parameters that a fit estimates. A free ``loc`` or ``mu`` is a location, ``w``
            and ``v`` are shares, and the rest are positive.
        one_optimum: Whether a fit must reach the best of several starts, or only a local optimum.
        cancels: Whether its formula gives one tail only as a difference from 1.
        cause: For an illegal family, a pattern that the refusal must match.
    """

    build: Callable[..., jssr.Distribution]
    law: Callable[..., laws.Law]
    draw: Callable[[float, Callable], tuple]
    free: str
    one_optimum: bool = True
    cancels: bool = False
    cause: str | None = None

    @property
    def name(self) -> str:
        return self.build.__name__


def two_normals(w, weak, weak_sd, mu, sd):
    modes = (laws.narrow(laws.normal(*mode), *mode) for mode in ((weak, weak_sd), (mu, sd)))
    return laws.mixture([w, 1 - w], *modes)


def draw_two_normals(u, r):
    return r(0.005, 0.3), u * r(1, 6), u * r(0.02, 0.5), u * r(9, 12), u * r(0.2, 1)


def narrow_mode(w, centre, sigma, scale):
    peak = laws.narrow(laws.lognormal(np.log(centre), sigma), centre, centre * sigma)
    return laws.mixture([w, 1 - w], peak, laws.weibull(1, scale))


def distant_weibulls(w, early, late, shape):
    first = laws.narrow(laws.weibull(shape, early), early, early / shape / 4)
    return laws.mixture([w, 1 - w], first, laws.weibull(shape, late))


def hazard_peak(rate, extra, centre, width):
    peak = laws.normal(centre, width)
    law = laws.from_hazard(
        lambda x: rate * x + extra * peak.probability(0.0, x), lambda x: rate + extra * peak.pdf(x)
    )
    return laws.narrow(law, centre, width)


def two_weibull_risks(early, late, k, c):
    return laws.least_of(laws.weibull(k, early), laws.weibull(c, late))


def histogram(w, v, first, second, top):
    bins = map(laws.uniform, (0.0, first, second), (first, second, top))
    return laws.mixture([w, (1 - w) * v, (1 - w) * (1 - v)], *bins)


def step_hazard(a, b, change):
    return laws.piecewise_exponential([a, b], [change])


def rate_weibull(u, r):
    b = r(0.5, 6)
    return u**-b, b


def TruncatedNormal(lower, upper, **known):
    return jssr.Truncated(jssr.Normal(**known), lower=lower, upper=upper)


def ShiftedWeibull(by, **known):
    return jssr.Shifted(jssr.Weibull(**known), by=by)


def ExponentiatedSteps(power=None, **known):
    return jssr.Exponentiated(printed.StepHazard(**known), power=power)


def TruncatedTwoNormals(lower, **known):
    return jssr.Truncated(printed.TwoNormals(**known), lower=lower)


WEIBULL = Family(jssr.Weibull, laws.weibull, lambda u, r: (r(0.3, 40), u), "shape scale")
NORMAL = Family(jssr.Normal, laws.normal, lambda u, r: (u * r(3, 1000), u), "loc scale")

_NOT_ONE = r"integrat\w+ to|total|not (to )?1\b"
_NOT_MONOTONE = r"negative|\brises|\bfalls|decreas|increas|monoton"

# fmt: off
FAMILIES = [
    Family(printed.Chen, lambda lam, beta, scale: laws.chen(lam, beta, scale),
           lambda u, r: (r(0.02, 2), r(0.4, 2), u), "lam beta"),
    Family(printed.RateWeibull, lambda a, b: laws.weibull(b, a ** (-1 / b)), rate_weibull, "a b"),
    Family(printed.RateGamma, lambda k, rate: laws.gamma(k, 1 / rate),
           lambda u, r: (r(0.2, 5), 1 / u), "k rate"),
    Family(printed.Makeham,
           lambda a, b, c: laws.least_of(laws.weibull(1, 1 / a), laws.chen(b / c, 1, 1 / c)),
           lambda u, r: (r(0.02, 0.3) / u, r(0.005, 0.1) / u, r(1, 3) / u), "b c",
           one_optimum=False),
    Family(printed.Fisk, lambda c, scale: laws.burr(c, 1, scale),
           lambda u, r: (r(0.7, 8), u), "c scale"),
    Family(printed.Frechet, laws.frechet, lambda u, r: (r(0.7, 8), u), "shape scale"),
    Family(printed.ParetoII, lambda k, scale: laws.burr(1, k, scale),
           lambda u, r: (r(0.4, 3), u), "k scale", one_optimum=False),
    Family(printed.Galton, lambda median, sigma: laws.lognormal(np.log(median), sigma),
           lambda u, r: (u, r(0.01, 3)), "median sigma"),
    Family(printed.AdditiveWeibull, two_weibull_risks,
           lambda u, r: (u * r(1, 10), u, r(0.3, 0.9), r(2, 12)), "early late"),
    Family(printed.Bathtub, two_weibull_risks,
           lambda u, r: (u * r(1, 10), u, r(0.1, 0.9), r(2, 12)), "early late"),
    Family(printed.WeakBatch, two_normals, draw_two_normals, "w mu sd", one_optimum=False),
    Family(printed.TwoNormals, two_normals, draw_two_normals, "w mu sd", one_optimum=False,
           cancels=True),
    Family(printed.NarrowMode, narrow_mode,
           lambda u, r: (r(0.02, 0.4), u * r(0.05, 4), r(0.002, 0.05), u), "w scale"),
    Family(printed.DistantWeibulls, distant_weibulls,
           lambda u, r: (r(0.01, 0.4), u / r(30, 1e4), u, r(1.5, 8)), "w late", cancels=True),
    Family(printed.HazardPeak, hazard_peak,
           lambda u, r: (r(0.2, 1) / u, r(0.1, 2), u, u * r(0.002, 0.08)), "rate extra"),
    Family(printed.StepHazard, step_hazard,
           lambda u, r: (r(0.1, 1) / u, r(0.05, 50) / u, u), "a b"),
    Family(printed.ThreeRates,
           lambda a, b, c, first, second: laws.piecewise_exponential([a, b, c], [first, second]),
           lambda u, r: (r(0.2, 0.6) / u, r(0.05, 0.3) / u, r(1, 20) / u, u, u * r(2, 4)), "a b c"),
    Family(printed.Triangle, laws.triangle, lambda u, r: (u * r(0.05, 0.95), u), ""),
    Family(printed.TriangleCdf, laws.triangle, lambda u, r: (u * r(0.05, 0.95), u), ""),
    Family(printed.Histogram, histogram,
           lambda u, r: (r(0.1, 0.5), r(0.2, 0.7), u, u * r(1.02, 3), u * r(4, 20)), "w v"),
    Family(printed.Laplace, laws.laplace, lambda u, r: (u * r(3, 100), u), "scale"),
    Family(printed.Student, laws.student, lambda u, r: (r(1.2, 6), u * r(3, 100), u), "loc scale"),
    Family(printed.Cauchy, lambda loc, scale: laws.student(1, loc, scale),
           lambda u, r: (u * r(3, 100), u), "loc scale", cancels=True),
    Family(printed.Pareto, lambda k, least: laws.shifted(laws.burr(1, k, least), least),
           lambda u, r: (r(0.6, 5), u), "k"),
    Family(printed.Levy, laws.levy, lambda u, r: (u,), "scale"),
    Family(printed.ScaledKumaraswamy, laws.kumaraswamy,
           lambda u, r: (r(0.4, 6), r(0.7, 6), u), "a b"),
    Family(printed.ScaledBeta, laws.beta, lambda u, r: (r(0.3, 3), r(0.6, 3), u), "a b"),
    Family(printed.WearOut, lambda b, top: laws.kumaraswamy(1, b, top),
           lambda u, r: (r(0.7, 6), u), "b"),
    Family(printed.Logistic, laws.logistic, lambda u, r: (u * r(3, 300), u), "loc scale"),
    Family(printed.GumbelQuantile, laws.gumbel, lambda u, r: (u * r(3, 100), u), "loc scale"),
    WEIBULL,
    Family(jssr.Gamma, laws.gamma, lambda u, r: (r(0.1, 100), u), "shape scale"),
    Family(jssr.BurrXII, laws.burr, lambda u, r: (r(0.8, 6), r(0.4, 3), u), "c k scale",
           one_optimum=False),
    Family(TruncatedNormal,
           lambda loc, scale, lower, upper: laws.truncated(laws.normal(loc, scale), lower, upper),
           lambda u, r: (10 * u, u, u * r(7, 9.5), u * r(11, 14)), "loc scale"),
    Family(ShiftedWeibull, lambda shape, scale, by: laws.shifted(laws.weibull(shape, scale), by),
           lambda u, r: (r(0.6, 5), u, u * r(0.1, 20)), "shape scale"),
    Family(ExponentiatedSteps,
           lambda a, b, change, power: laws.exponentiated(step_hazard(a, b, change), power),
           lambda u, r: (r(0.3, 1) / u, r(0.1, 10) / u, u, r(0.4, 4)), "b power"),
    Family(TruncatedTwoNormals,
           lambda w, weak, weak_sd, mu, sd, lower:
               laws.truncated(two_normals(w, weak, weak_sd, mu, sd), lower),
           lambda u, r: (r(0.05, 0.3), 4 * u, u * r(0.2, 1), 10 * u, u, u * r(3, 4.3)),
           "mu sd", one_optimum=False, cancels=True),
    Family(illegal.LostConstant, lambda k, scale: laws.gamma(k, scale),
           lambda u, r: (2 + r(0.001, 1), u), "scale", cause=_NOT_ONE),
    Family(illegal.CutNormal, lambda cv, mu: laws.truncated(laws.normal(mu, cv * mu), 0.0),
           lambda u, r: (-1 / special.ndtri(r(1e-4, 0.2)), u), "mu", cause=_NOT_ONE),
    Family(illegal.Transmuted, lambda lam, scale: laws.weibull(1, scale / 2),
           lambda u, r: (1 + r(0.05, 2), u), "scale", cause=_NOT_MONOTONE),
    Family(illegal.LinearRate, lambda b, scale: laws.weibull(1, scale),
           lambda u, r: (-r(0.15, 1), u), "scale", cause=_NOT_MONOTONE),
    Family(illegal.Seasonal, lambda swing, scale: laws.weibull(1, scale),
           lambda u, r: (r(1.2, 3), u), "scale", cause=_NOT_MONOTONE),
    Family(illegal.Dip, lambda depth, scale: laws.weibull(1, scale),
           lambda u, r: (r(1.3, 4), u), "scale", cause=_NOT_MONOTONE),
]
# fmt: on
