"""Families as papers print them. Each formula takes its functions from JAX or from mpmath."""

import inspect
import math
from types import SimpleNamespace

import jax.numpy as jnp
import mpmath as mp
from jax.scipy import special, stats

import jssr

JAX = SimpleNamespace(
    **{name: getattr(jnp, name) for name in ("exp", "log", "sqrt", "pi", "where", "tanh")},
    **{name: getattr(special, name) for name in ("erf", "gamma", "gammainc", "betainc")},
    atan=jnp.arctan,
    ndtr=stats.norm.cdf,
    special=jssr.special,
    weibull=lambda x, k, s: jssr.Weibull(k, s).cdf(x),
)
EXACT = SimpleNamespace(
    **{name: getattr(mp, name) for name in ("exp", "log", "sqrt", "pi", "tanh", "erf", "gamma")},
    atan=mp.atan,
    ndtr=mp.ncdf,
    where=lambda test, a, b: a if test else b,
    gammainc=lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    betainc=lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
    weibull=lambda x, k, s: 1 - mp.exp(-((x / s) ** k)),
)
EXACT.special = SimpleNamespace(
    gammaincc=lambda a, x: mp.gammainc(a, x, regularized=True),
    betainc=EXACT.betainc,
    ndtr=mp.ncdf,
    log1mexp=lambda a: mp.log(1 - mp.exp(a)),
)
HALF_LINE, UNIT, LINE = (0.0, math.inf), (0.0, 1.0), (-math.inf, math.inf)


def family(formula, form="cdf", support=HALF_LINE):
    """The class for ``formula(functions, x, *parameters)``. A parameter ``loc`` is any number."""
    names = list(inspect.signature(formula).parameters)[2:]
    members = {name: jssr.real() if name == "loc" else jssr.positive() for name in names}
    members[form] = lambda self, x: formula(JAX, x, *self.params.values())
    return type("Printed", (jssr.Distribution,), {**members, "support": support})


def weibull(m, x, k, s):
    return 1 - m.exp(-((x / s) ** k))


def marshall_olkin(m, x, a, k, s):
    return 1 - a * m.exp(-((x / s) ** k)) / (1 - (1 - a) * m.exp(-((x / s) ** k)))


def inverse_gaussian(m, x, mu, lam):
    root = m.sqrt(lam / x)
    return m.ndtr(root * (x / mu - 1)) + m.exp(2 * lam / mu) * m.ndtr(-root * (x / mu + 1))


def inverse_gaussian_by_erf(m, x, mu, lam):
    by_erf = SimpleNamespace(**vars(m) | {"ndtr": lambda z: 0.5 * (1 + m.erf(z / m.sqrt(2.0)))})
    return inverse_gaussian(by_erf, x, mu, lam)


def cauchy(m, x, loc, s):
    return 0.5 + m.atan((x - loc) / s) / m.pi


#: A cdf, its parameters, its support, and points from the far left to the far right.
CDFS = {
    "Weibull": (weibull, (2.5, 3.0), HALF_LINE, [1e-90, 1, 4, 40]),
    "guarded Weibull": (
        lambda m, x, k, s: m.where(x > 0, weibull(m, x, k, s), 0.0),
        (2.5, 3.0),
        HALF_LINE,
        [1e-90, 1, 30],
    ),
    "Chen": (
        lambda m, x, b, lam: 1 - m.exp(lam * (1 - m.exp(x**b))),
        (0.6, 0.3),
        HALF_LINE,
        [1e-90, 1, 20],
    ),
    "inverse Lindley": (
        lambda m, x, t: (1 + t / ((1 + t) * x)) * m.exp(-t / x),
        (1.5,),
        HALF_LINE,
        [1e-2, 1, 1e40],
    ),
    "Lindley": (
        lambda m, x, t: 1 - (1 + t + t * x) / (1 + t) * m.exp(-t * x),
        (1.5,),
        HALF_LINE,
        [1e-40, 1, 300],
    ),
    "Topp-Leone": (lambda m, x, a: (2 * x - x**2) ** a, (2.5,), UNIT, [1e-60, 0.5, 0.9999]),
    "unit Gompertz": (
        lambda m, x, a, b: m.exp(-a * (x**-b - 1)),
        (0.5, 2.0),
        UNIT,
        [0.03, 0.5, 1 - 2.0**-40],
    ),
    "Marshall-Olkin Weibull": (marshall_olkin, (1e-6, 2.0, 2.0), HALF_LINE, [1e-50, 1e-3, 1, 40]),
    "alpha-power exponential": (
        lambda m, x, a, lam: (a ** (1 - m.exp(-lam * x)) - 1) / (a - 1),
        (0.3, 2.0),
        HALF_LINE,
        [1e-60, 0.5, 200],
    ),
    "modified Weibull": (
        lambda m, x, a, b, lam: 1 - m.exp(-a * x**b * m.exp(lam * x)),
        (0.5, 0.7, 0.2),
        HALF_LINE,
        [1e-90, 1, 20],
    ),
    "Dagum": (
        lambda m, x, a, b, p: (1 + (x / b) ** -a) ** -p,
        (40.0, 2.0, 0.05),
        HALF_LINE,
        [1e-20, 1, 1e3],
    ),
    "Kumaraswamy Weibull": (
        lambda m, x, a, b, k, s: 1 - (1 - weibull(m, x, k, s) ** a) ** b,
        (0.5, 3.0, 2.0, 1.0),
        HALF_LINE,
        [1e-60, 1, 10],
    ),
    "exponentiated baseline": (
        lambda m, x, t, k, s: m.weibull(x, k, s) ** t,
        (0.4, 2.0, 1.0),
        HALF_LINE,
        [1e-60, 1, 15],
    ),
    "transmuted exponential": (
        lambda m, x, t, lam: (1 + t) * (1 - m.exp(-lam * x)) - t * (1 - m.exp(-lam * x)) ** 2,
        (0.5, 2.0),
        HALF_LINE,
        [1e-60, 0.5, 200],
    ),
    "Lomax": (lambda m, x, a, s: 1 - (s / (x + s)) ** a, (2.0, 3.0), HALF_LINE, [1e-60, 1, 1e60]),
    "log-logistic": (
        lambda m, x, c, s: x**c / (x**c + s**c),
        (200.0, 500.0),
        HALF_LINE,
        [100, 501, 2000],
    ),
    "half-logistic": (lambda m, x, s: m.tanh(x / s), (2.0,), HALF_LINE, [1e-60, 1, 500]),
    "logistic": (
        lambda m, x, loc, s: m.exp((x - loc) / s) / (1 + m.exp((x - loc) / s)),
        (1e6, 1e-3),
        LINE,
        [1e6 - 0.5, 1e6, 1e6 + 0.75],
    ),
    "lognormal": (
        lambda m, x, loc, s: (1 + m.erf((m.log(x) - loc) / (s * m.sqrt(2.0)))) / 2,
        (1.0, 0.5),
        HALF_LINE,
        [1e-5, 2, 1e6],
    ),
    "half-normal": (lambda m, x, s: m.erf(x / s), (2.0,), HALF_LINE, [1e-60, 1, 40]),
    "gamma": (lambda m, x, a, s: m.gammainc(a, x / s), (2.5, 2.0), HALF_LINE, [1e-60, 4, 900]),
    "beta Weibull": (
        lambda m, x, a, b: m.betainc(a, b, weibull(m, x, 2.0, 1.0)),
        (2.5, 0.5),
        HALF_LINE,
        [1e-20, 1, 20],
    ),
    "special beta": (
        lambda m, x, a, b: m.special.betainc(a, b, x),
        (2.5, 3.0),
        UNIT,
        [1e-20, 0.5, 0.999],
    ),
    "special inverse gamma": (
        lambda m, x, a, s: m.special.gammaincc(a, s / x),
        (2.5, 3.0),
        HALF_LINE,
        [0.01, 1, 1e20],
    ),
    "special normal": (
        lambda m, x, loc, s: m.special.ndtr((x - loc) / s),
        (2.5, 3.0),
        LINE,
        [-80, 1, 80],
    ),
    "special log1mexp": (
        lambda m, x, a: m.exp(a * m.special.log1mexp(-x)),
        (2.5,),
        HALF_LINE,
        [1e-60, 1, 80],
    ),
    "inverse Gaussian by erf": (
        inverse_gaussian_by_erf,
        (1.0, 625.0),
        HALF_LINE,
        [0.5, 1.01, 1.15],
    ),
    "inverse Gaussian at 4%": (inverse_gaussian, (1.0, 625.0), HALF_LINE, [0.5, 1.01, 1.15]),
}
