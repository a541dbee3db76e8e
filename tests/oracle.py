"""Every family as its source prints it, in mpmath: independent of jssr's rearranged formulas."""

import itertools

import mpmath as mp
import numpy as np

import jssr


def _tpgl(x, alpha, beta, lam):
    return 1 - (1 + beta * lam + lam * x**alpha) / (1 + beta * lam) * mp.exp(-lam * x**alpha)


def _ngp(x, alpha, beta, gamma, theta):
    if gamma == 1:
        return 1 - (beta / x) ** alpha
    bracket = x ** (alpha * theta) / (gamma * x**alpha + (1 - gamma) * beta**alpha) ** theta - 1
    return gamma**theta / (1 - gamma**theta) * bracket


def _inverse_gaussian(x, mu, lam):
    root = mp.sqrt(lam / x)
    return mp.ncdf(root * (x / mu - 1)) + mp.exp(2 * lam / mu) * mp.ncdf(-root * (x / mu + 1))


CDF = {
    "Exponential": lambda x, scale: 1 - mp.exp(-x / scale),
    "Weibull": lambda x, shape, scale: 1 - mp.exp(-((x / scale) ** shape)),
    "WeibullTheta": lambda x, c, theta: 1 - mp.exp(-(x**c) / theta),
    "Gamma": lambda x, shape, scale: mp.gammainc(shape, 0, x / scale, regularized=True),
    "LogLogistic": lambda x, shape, scale: 1 / (1 + (x / scale) ** -shape),
    "LogNormal": lambda x, mu, sigma: mp.ncdf(mp.log(x), mu, sigma),
    "Normal": lambda x, loc, scale: mp.ncdf(x, loc, scale),
    "Gumbel": lambda x, loc, scale: mp.exp(-mp.exp(min((loc - x) / scale, 1000))),
    "TPGL": _tpgl,
    "PowerLindley": lambda x, alpha, lam: _tpgl(x, alpha, 1, lam),
    "ExponentiatedPareto": lambda x, theta, lam: (1 - (1 + x) ** -lam) ** theta,
    "NewGeneralizedPareto": _ngp,
    "GLFR": lambda x, a, b, alpha: (1 - mp.exp(-(a * x + b * x**2 / 2))) ** alpha,
    "Lindley": lambda x, lam: _tpgl(x, 1, 1, lam),
    "GeneralizedExponential": lambda x, alpha, lam: (1 - mp.exp(-lam * x)) ** alpha,
    "BurrXII": lambda x, c, k, scale: 1 - (1 + (x / scale) ** c) ** -k,
    "Lomax": lambda x, shape, scale: 1 - (1 + x / scale) ** -shape,
    "Rayleigh": lambda x, scale: 1 - mp.exp(-(x**2) / (2 * scale**2)),
    "InverseWeibull": lambda x, shape, scale: mp.exp(-min((x / scale) ** -shape, 10**6)),
    "Gompertz": lambda x, shape, scale: 1 - mp.exp(-shape * mp.expm1(min(x / scale, 1000))),
    "Kumaraswamy": lambda x, a, b: 1 - (1 - x**a) ** b,
    "SmallestExtremeValue": lambda x, loc, scale: 1 - mp.exp(-mp.exp(min((x - loc) / scale, 1000))),
    "Beta": lambda x, a, b: mp.betainc(a, b, 0, x, regularized=True),
    "InverseGaussian": _inverse_gaussian,
    "BirnbaumSaunders": lambda x, shape, scale: mp.ncdf(
        (mp.sqrt(x / scale) - mp.sqrt(scale / x)) / shape
    ),
    "Uniform": lambda x, low, width: (x - low) / width,
    "Chen": lambda x, beta, lam: 1 - mp.exp(-lam * (mp.exp(x**beta) - 1)),
}


def cdf(dist, x, **changed):
    """The distribution function, at mpmath's current precision, with any parameters replaced."""
    x = mp.mpf(x)
    lower, upper = map(float, dist.support)
    if x <= lower or x >= upper:
        return mp.mpf(x >= upper)
    if isinstance(dist, jssr.Shifted):
        return cdf(dist.dist, x - dist.by)
    if isinstance(dist, jssr.Exponentiated):
        return cdf(dist.dist, x) ** dist.power
    if isinstance(dist, jssr.Truncated):
        start, here, end = (cdf(dist.dist, y) for y in (lower, x, upper))
        return (here - start) / (end - start)
    return CDF[type(dist).__name__](x, **{k: mp.mpf(v) for k, v in (dist.params | changed).items()})


def pdf(dist, x):
    step = (abs(mp.mpf(x)) or 1) * mp.mpf(10) ** (-mp.mp.dps // 3)
    return (cdf(dist, x + step) - cdf(dist, x - step)) / (2 * step)


def _quantile(dist, p):
    """By bisection on asinh(1e40 x), which resolves every magnitude."""
    low, high = mp.mpf(-400), mp.mpf(400)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if cdf(dist, mp.sinh(middle) / 1e40) < p else (low, middle)
    return mp.sinh(low) / 1e40


def reliability(strength, stress, s=1, k=1):
    """R and 1 - R by Gauss-Legendre between quantiles of both distributions.

    Good to 1e-10 relative while both exceed 1e-25.
    """

    nodes, weights = np.polynomial.legendre.leggauss(14)
    with mp.workdps(70):
        logits = [
            sign * z
            for z in (0, 1, 2, 3.5, 5, 7, 10, 14, 19, 25, 32, 40, 50, 62, 80)
            for sign in (-1, 1)
        ]
        knots = {
            _quantile(d, 1 / (1 + mp.exp(-z))) for d in (strength, stress) for z in set(logits)
        }
        origin = max(float(d.support[0]) for d in (strength, stress))
        knots = sorted(y for y in knots if y > origin)
        on_line = origin == -mp.inf
        t = knots if on_line else [mp.log(y - origin) for y in knots]
        t = t if on_line else sorted({*t, *(t[0] - n for n in range(0, 40, 4))})
        point = (lambda t: t) if on_line else (lambda t: origin + mp.exp(t))

        def state(y):
            f = cdf(strength, y)
            terms = [mp.binomial(k, n) * (1 - f) ** n * f ** (k - n) for n in range(k + 1)]
            return mp.matrix([sum(terms[s:]), sum(terms[:s])])

        first, last = point(t[0]), point(t[-1])
        total = cdf(stress, first) * state(first) + (1 - cdf(stress, last)) * state(last)
        for a, b in itertools.pairwise(t):
            for node, weight in zip(nodes, weights, strict=True):
                at = a + (b - a) * (node + 1) / 2
                slope = 1 if on_line else mp.exp(at)
                total += weight * (b - a) / 2 * slope * pdf(stress, point(at)) * state(point(at))
        return float(total[0]), float(total[1])
