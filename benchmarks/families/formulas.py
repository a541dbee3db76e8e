"""Every benchmarked family's log density and survival function in NumPy, for the SciPy peers.

Nothing here imports JAX. The formulas are arranged as a careful author would, so that rounding
does not give a search a false maximum.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import exp, expm1, log, log1p, logaddexp
from scipy import special

LINKS = {"+": (exp, log), "r": (lambda u: u, lambda v: v), "t": (np.tanh, np.arctanh)}


class Peer(NamedTuple):
    links: str  # for each parameter: positive, real, or between -1 and 1
    truths: tuple  # of the strength and of the stress
    logpdf: Callable
    sf: Callable
    support: tuple = (0, math.inf)

    def natural(self, u):
        return [LINKS[link][0](t) for link, t in zip(self.links, u, strict=True)]

    def coordinates(self, theta):
        return np.array([LINKS[link][1](v) for link, v in zip(self.links, theta, strict=True)])


def _log1mexp(h):
    """log(1 - exp(-h))."""
    return np.where(h < 0.7, log(-expm1(-h)), log1p(-exp(-h)))


def _weibull(x, k, s):
    z = k * log(x / s)
    return log(k / x) + z - exp(z)


def _reversed_hazard(x, k, s):
    """The logs of a Weibull's f / F and F."""
    z = k * log(x / s)
    h = exp(z)
    return log(k / x) - h - log(special.exprel(-h)), np.where(z < -30, z, _log1mexp(h))


def _exponentiated_weibull(x, alpha, k, s):
    ratio, logcdf = _reversed_hazard(x, k, s)
    return log(alpha) + ratio + alpha * logcdf


def _kumaraswamy_weibull(x, a, b, c, lam):
    ratio, logcdf = _reversed_hazard(x, c, 1 / lam)
    h = (lam * x) ** c
    rest = np.where(h > 100, log(a) - h, _log1mexp(-a * logcdf))
    return log(a * b) + ratio + a * logcdf + (b - 1) * rest


def _marshall_olkin(x, a, k, s):
    h = (x / s) ** k
    return log(a) + _weibull(x, k, s) - 2 * log(a * exp(-h) - expm1(-h))


def _weibull_lomax(x, a, b, alpha, beta):
    t = alpha * log1p(x / beta)
    odds = t + _log1mexp(t)
    return log(a * b * alpha / (beta + x)) - _log1mexp(t) + b * odds - a * exp(b * odds)


def _burr(x, c, k, s):
    z = c * log(x / s)
    return log(c * k / x) - logaddexp(0, -z) - k * logaddexp(0, z)


def _tpgl(x, alpha, beta, lam):
    t = x**alpha
    return log(alpha * lam**2 / (1 + beta * lam) * (beta + t) * t / x) - lam * t


def _tpgl_sf(x, alpha, beta, lam):
    return (1 + lam * x**alpha / (1 + beta * lam)) * exp(-lam * x**alpha)


def _ngp_log(x, alpha, gamma):
    return log(x**-alpha / gamma - expm1(-alpha * log(x)))


def _ngp(x, alpha, gamma, theta):
    constant = alpha * special.exprel(-log(gamma)) / special.exprel(theta * log(gamma))
    return log(constant) - (alpha + 1) * log(x) - (theta + 1) * _ngp_log(x, alpha, gamma)


def _normal(x, loc, scale):
    return -(((x - loc) / scale) ** 2) / 2 - log(scale * math.sqrt(2 * math.pi))


def _weighted_lindley_sf(x, c, theta):
    tails = special.gammaincc(c, theta * x), special.gammaincc(c + 1, theta * x)
    return (theta * tails[0] + c * tails[1]) / (theta + c)


_UNIT, _LINE = (0, 1), (-math.inf, math.inf)
_WEIBULL = Peer("++", ((3, 10), (2, 6)), _weibull, lambda x, k, s: exp(-((x / s) ** k)))
_EXPONENTIATED_WEIBULL = Peer(
    "+++",
    ((2, 1.5, 2), (0.7, 2, 1.5)),
    _exponentiated_weibull,
    lambda x, alpha, k, s: -expm1(alpha * _reversed_hazard(x, k, s)[1]),
)

#: The families of ``literature``.
LITERATURE = {
    "InverseLindley": Peer(
        "+",
        ((3,), (1,)),
        lambda x, t: log(t**2 / (1 + t) * (1 + x) / x**3) - t / x,
        lambda x, t: 1 - (1 + t / ((1 + t) * x)) * exp(-t / x),
    ),
    "ToppLeone": Peer(
        "+",
        ((4,), (1.5,)),
        lambda x, nu: log(2 * nu * (1 - x)) + (nu - 1) * log(x * (2 - x)),
        lambda x, nu: 1 - (x * (2 - x)) ** nu,
        _UNIT,
    ),
    "PlainWeibull": _WEIBULL,
    "Chen": Peer(
        "++",
        ((0.7, 0.2), (0.5, 0.6)),
        lambda x, b, lam: log(lam * b) + (b - 1) * log(x) + x**b - lam * expm1(x**b),
        lambda x, b, lam: exp(-lam * expm1(x**b)),
    ),
    "UnitGompertz": Peer(
        "++",
        ((1.5, 1.5), (0.5, 1)),
        lambda x, a, b: log(a * b) - (b + 1) * log(x) - a * expm1(-b * log(x)),
        lambda x, a, b: -expm1(-a * expm1(-b * log(x))),
        _UNIT,
    ),
    "AlphaPowerExponential": Peer(
        "++",
        ((5, 1), (0.5, 1.5)),
        lambda x, a, lam: log(lam / special.exprel(log(a))) - lam * x - log(a) * expm1(-lam * x),
        lambda x, a, lam: expm1(-log(a) * exp(-lam * x)) / expm1(-log(a)),
    ),
    "NadarajahHaghighi": Peer(
        "++",
        ((1.5, 0.5), (0.7, 3)),
        lambda x, a, lam: log(a * lam) + (a - 1) * log1p(lam * x) - expm1(a * log1p(lam * x)),
        lambda x, a, lam: exp(-expm1(a * log1p(lam * x))),
    ),
    "WeightedLindley": Peer(
        "++",
        ((3, 1), (1.5, 1.2)),
        lambda x, c, t: (
            c * log(t * x) + log(t / (t + c) * (1 + x) / x) - special.gammaln(c) - t * x
        ),
        _weighted_lindley_sf,
    ),
    "Logistic": Peer(
        "r+",
        ((10, 1), (7, 1.5)),
        lambda x, mu, s: (mu - x) / s - log(s) - 2 * logaddexp(0, (mu - x) / s),
        lambda x, mu, s: special.expit((mu - x) / s),
        _LINE,
    ),
    "MarshallOlkinWeibull": Peer(
        "+++",
        ((2, 2, 2), (0.5, 1.5, 1.5)),
        _marshall_olkin,
        lambda x, a, k, s: a / (a + expm1((x / s) ** k)),
    ),
    "ModifiedWeibull": Peer(
        "+++",
        ((0.1, 1.2, 0.3), (0.5, 0.7, 0.4)),
        lambda x, a, b, lam: (
            log(a * (b / x + lam)) + b * log(x) + lam * x - a * x**b * exp(lam * x)
        ),
        lambda x, a, b, lam: exp(-a * x**b * exp(lam * x)),
    ),
    "Dagum": Peer(
        "+++",
        ((4, 3, 0.8), (3, 1.5, 1.5)),
        lambda x, a, b, p: _burr(1 / x, a, p, 1 / b) - 2 * log(x),
        lambda x, a, b, p: -expm1(-p * logaddexp(0, a * log(b / x))),
    ),
    "ExponentiatedWeibull": _EXPONENTIATED_WEIBULL,
    "TransmutedWeibull": Peer(
        "++t",
        ((2, 3, 0.5), (1.5, 1.5, -0.5)),
        lambda x, k, s, lam: _weibull(x, k, s) + log(1 - lam + 2 * lam * exp(-((x / s) ** k))),
        lambda x, k, s, lam: exp(-((x / s) ** k)) * (1 + lam * expm1(-((x / s) ** k))),
    ),
    "KumaraswamyWeibull": Peer(
        "++++",
        ((2, 1.5, 1.5, 0.4), (0.8, 2, 2, 0.5)),
        _kumaraswamy_weibull,
        lambda x, a, b, c, lam: exp(
            b
            * np.where(
                (lam * x) ** c > 100,
                log(a) - (lam * x) ** c,
                _log1mexp(-a * _reversed_hazard(x, c, 1 / lam)[1]),
            )
        ),
    ),
    "WeibullLomax": Peer(
        "++++",
        ((0.5, 2, 1.5, 3), (1, 1.2, 0.7, 1)),
        _weibull_lomax,
        lambda x, a, b, alpha, beta: exp(-a * expm1(alpha * log1p(x / beta)) ** b),
    ),
}

BUILT_IN = {
    "Exponential": Peer("+", ((10,), (4,)), lambda x, s: -log(s) - x / s, lambda x, s: exp(-x / s)),
    "Weibull": _WEIBULL,
    "WeibullTheta": Peer(
        "++",
        ((3, 20), (2, 3)),
        lambda x, c, t: log(c / t) + (c - 1) * log(x) - x**c / t,
        lambda x, c, t: exp(-(x**c) / t),
    ),
    "Gamma": Peer(
        "++",
        ((5, 2), (2, 2.5)),
        lambda x, a, s: a * log(x / s) - log(x) - x / s - special.gammaln(a),
        lambda x, a, s: special.gammaincc(a, x / s),
    ),
    "Normal": Peer(
        "r+", ((10, 2), (7, 2)), _normal, lambda x, m, s: special.ndtr((m - x) / s), _LINE
    ),
    "LogNormal": Peer(
        "r+",
        ((2, 0.4), (1.4, 0.5)),
        lambda x, m, s: _normal(log(x), m, s) - log(x),
        lambda x, m, s: special.ndtr((m - log(x)) / s),
    ),
    "LogLogistic": Peer(
        "++",
        ((5, 10), (3, 6)),
        lambda x, c, s: _burr(x, c, 1, s),
        lambda x, c, s: 1 / (1 + (x / s) ** c),
    ),
    "Gumbel": Peer(
        "r+",
        ((10, 2), (7, 1.5)),
        lambda x, m, s: (m - x) / s - exp((m - x) / s) - log(s),
        lambda x, m, s: -expm1(-exp((m - x) / s)),
        _LINE,
    ),
    "SmallestExtremeValue": Peer(
        "r+",
        ((10, 2), (7, 1.5)),
        lambda x, m, s: (x - m) / s - exp((x - m) / s) - log(s),
        lambda x, m, s: exp(-exp((x - m) / s)),
        _LINE,
    ),
    "TPGL": Peer("+++", ((3, 5.5, 1.25), (3, 0.5, 2.5)), _tpgl, _tpgl_sf),
    "PowerLindley": Peer(
        "++",
        ((2, 0.3), (1.5, 1)),
        lambda x, a, lam: _tpgl(x, a, 1, lam),
        lambda x, a, lam: _tpgl_sf(x, a, 1, lam),
    ),
    "Lindley": Peer(
        "+",
        ((0.4,), (1,)),
        lambda x, lam: log(lam**2 / (1 + lam) * (1 + x)) - lam * x,
        lambda x, lam: _tpgl_sf(x, 1, 1, lam),
    ),
    "ExponentiatedPareto": Peer(
        "++",
        ((3, 2), (1.5, 3)),
        lambda x, t, lam: _exponentiated_weibull(log1p(x), t, 1, 1 / lam) - log1p(x),
        lambda x, t, lam: 1 - (1 - (1 + x) ** -lam) ** t,
    ),
    "GLFR": Peer(
        "+++",
        ((0.3, 0.3, 2), (0.8, 0.5, 1.2)),
        lambda x, a, b, t: (
            log(t * (a + b * x)) - x * (a + b * x / 2) + (t - 1) * _log1mexp(x * (a + b * x / 2))
        ),
        lambda x, a, b, t: 1 - (-expm1(-x * (a + b * x / 2))) ** t,
    ),
    "NewGeneralizedPareto": Peer(
        "+++",
        ((2, 0.3, 1), (2, 2, 1)),
        _ngp,
        lambda x, a, g, t: expm1(-t * _ngp_log(x, a, g)) / expm1(t * log(g)),
        (1, math.inf),
    ),
    "GeneralizedExponential": Peer(
        "++",
        ((3, 1), (1.5, 1.5)),
        lambda x, a, lam: log(a * lam) - lam * x + (a - 1) * _log1mexp(lam * x),
        lambda x, a, lam: 1 - (-expm1(-lam * x)) ** a,
    ),
    "BurrXII": Peer(
        "+++",
        ((3, 2, 3), (2, 1, 1)),
        _burr,
        lambda x, c, k, s: exp(-k * logaddexp(0, c * log(x / s))),
    ),
    "Lomax": Peer(
        "++",
        ((3, 6), (4, 3)),
        lambda x, a, s: log(a / s) - (a + 1) * log1p(x / s),
        lambda x, a, s: exp(-a * log1p(x / s)),
    ),
    "Rayleigh": Peer(
        "+",
        ((5,), (3,)),
        lambda x, s: log(x / s**2) - (x / s) ** 2 / 2,
        lambda x, s: exp(-((x / s) ** 2) / 2),
    ),
    "InverseWeibull": Peer(
        "++",
        ((3, 10), (2, 6)),
        lambda x, k, s: log(k / x) + k * log(s / x) - (s / x) ** k,
        lambda x, k, s: -expm1(-((s / x) ** k)),
    ),
    "Gompertz": Peer(
        "++",
        ((0.2, 2), (1, 1.5)),
        lambda x, a, s: log(a / s) + x / s - a * expm1(x / s),
        lambda x, a, s: exp(-a * expm1(x / s)),
    ),
    "Kumaraswamy": Peer(
        "++",
        ((4, 2), (2, 3)),
        lambda x, a, b: log(a * b) + (a - 1) * log(x) + (b - 1) * log1p(-(x**a)),
        lambda x, a, b: (1 - x**a) ** b,
        _UNIT,
    ),
    "Beta": Peer(
        "++",
        ((5, 2), (2, 3)),
        lambda x, a, b: (a - 1) * log(x) + (b - 1) * log1p(-x) - special.betaln(a, b),
        lambda x, a, b: special.betainc(b, a, 1 - x),
        _UNIT,
    ),
    "InverseGaussian": Peer(
        "++",
        ((10, 60), (6, 20)),
        lambda x, mu, lam: _normal(x, mu, mu * np.sqrt(x / lam)) + log(mu / x),
        lambda x, mu, lam: (
            special.ndtr(np.sqrt(lam / x) * (1 - x / mu))
            - exp(2 * lam / mu + special.log_ndtr(-np.sqrt(lam / x) * (1 + x / mu)))
        ),
    ),
    "BirnbaumSaunders": Peer(
        "++",
        ((0.4, 10), (0.6, 6)),
        lambda x, a, s: (
            _normal((x - s) / np.sqrt(x * s), 0, a) + log((x + s) / (2 * x * np.sqrt(x * s)))
        ),
        lambda x, a, s: special.ndtr((s - x) / np.sqrt(x * s) / a),
    ),
    "Shifted": Peer(
        "++",
        _WEIBULL.truths,
        lambda x, k, s: _weibull(x - 2, k, s),
        lambda x, k, s: exp(-(((x - 2) / s) ** k)),
        (2, math.inf),
    ),
    "Truncated": Peer(
        "++",
        _WEIBULL.truths,
        lambda x, k, s: _weibull(x, k, s) + (2 / s) ** k,
        lambda x, k, s: exp((2 / s) ** k - (x / s) ** k),
        (2, math.inf),
    ),
    "Exponentiated": Peer(
        "+++",
        ((1.5, 2, 2), (2, 1.5, 0.7)),
        lambda x, k, s, power: _exponentiated_weibull(x, power, k, s),
        lambda x, k, s, power: _EXPONENTIATED_WEIBULL.sf(x, power, k, s),
    ),
}
PEERS = LITERATURE | BUILT_IN
