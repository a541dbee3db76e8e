"""Distributions whose cdf and survival function each keep their digits in their own tail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

_MAGNITUDE = np.int64(2**63 - 1)


def _flip_negatives(bits: np.ndarray) -> np.ndarray:
    """Between the bits of doubles and integers that are in the same order; its own inverse."""
    return np.where(bits < 0, bits ^ _MAGNITUDE, bits)


@dataclass(frozen=True)
class Law:
    """A continuous distribution. The three formulas need hold only inside the support.

    ``breaks`` are values at which an integral must be cut: steps, corners, and the quantiles of
    any narrow mode. ``exact_mean`` is given where a tail is too heavy to integrate.
    """

    cdf_inside: Callable
    sf_inside: Callable
    pdf_inside: Callable
    lower: float = 0.0
    upper: float = np.inf
    breaks: tuple[float, ...] = ()
    exact_mean: float | None = None

    def _at(self, formula: Callable, x: np.ndarray, below: float, above: float) -> np.ndarray:
        x = np.asarray(x, float)
        with np.errstate(all="ignore"):
            return np.where(x <= self.lower, below, np.where(x >= self.upper, above, formula(x)))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._at(self.cdf_inside, x, 0.0, 1.0)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._at(self.sf_inside, x, 1.0, 0.0)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self._at(self.pdf_inside, x, 0.0, 0.0)

    def logcdf(self, x: np.ndarray) -> np.ndarray:
        return _log(self.cdf(x), self.sf(x))

    def logsf(self, x: np.ndarray) -> np.ndarray:
        return _log(self.sf(x), self.cdf(x))

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    def hazard(self, x: np.ndarray) -> np.ndarray:
        return self.pdf(x) / self.sf(x)

    def cumulative_hazard(self, x: np.ndarray) -> np.ndarray:
        return -self.logsf(x)

    def probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Of each interval, as a difference in the nearer tail."""
        below = self.cdf(upper)
        return np.where(below < 0.5, below - self.cdf(lower), self.sf(lower) - self.sf(upper))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self._quantile(np.asarray(p), 1 - np.asarray(p))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self._quantile(1 - np.asarray(q), np.asarray(q))

    def _quantile(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Bisection over all doubles, which 64 steps bring to the last bit."""
        low, high = (
            _flip_negatives(np.full(p.shape, end, float).view(np.int64))
            for end in (self.lower, self.upper)
        )
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            x = _flip_negatives(middle).view(float)
            reached = np.where(p < q, self.cdf(x) >= p, self.sf(x) <= q)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return _flip_negatives(high).view(float)

    def spread(self) -> float:
        """The interquartile range."""
        return float(np.ptp(self.ppf([0.25, 0.75])))


def _log(p: np.ndarray, complement: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(p < 0.5, np.log(p), np.log1p(-complement))


def from_hazard(cumulative: Callable, hazard: Callable, **rest: object) -> Law:
    def pdf(x: np.ndarray) -> np.ndarray:
        survival = np.exp(-cumulative(x))
        return np.where(survival > 0, hazard(x) * survival, 0.0)

    return Law(lambda x: -np.expm1(-cumulative(x)), lambda x: np.exp(-cumulative(x)), pdf, **rest)


def symmetric(cdf: Callable, pdf: Callable, loc: float, scale: float, **rest: object) -> Law:
    """A location-scale family on the whole line, from its standard member."""
    return Law(
        lambda x: cdf((x - loc) / scale),
        lambda x: cdf((loc - x) / scale),
        lambda x: pdf((x - loc) / scale) / scale,
        lower=-np.inf,
        **rest,
    )


# Standard families


def weibull(shape: float, scale: float) -> Law:
    return from_hazard(lambda x: (x / scale) ** shape, lambda x: shape / x * (x / scale) ** shape)


def gamma(shape: float, scale: float) -> Law:
    return Law(
        lambda x: special.gammainc(shape, x / scale),
        lambda x: special.gammaincc(shape, x / scale),
        lambda x: np.exp(shape * np.log(x / scale) - x / scale - special.gammaln(shape)) / x,
    )


def normal(loc: float, scale: float) -> Law:
    return symmetric(special.ndtr, lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi), loc, scale)


def logistic(loc: float, scale: float) -> Law:
    return symmetric(special.expit, lambda z: special.expit(z) * special.expit(-z), loc, scale)


def laplace(loc: float, scale: float) -> Law:
    def cdf(z: np.ndarray) -> np.ndarray:
        return np.where(z < 0, np.exp(z) / 2, 1 - np.exp(-z) / 2)

    return symmetric(cdf, lambda z: np.exp(-np.abs(z)) / 2, loc, scale, breaks=(loc,))


def student(df: float, loc: float, scale: float) -> Law:
    def pdf(z: np.ndarray) -> np.ndarray:
        return (1 + z * z / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(0.5, df / 2))

    mean = loc if df > 1 else np.nan
    return symmetric(lambda z: special.stdtr(df, z), pdf, loc, scale, exact_mean=mean)


def gumbel(loc: float, scale: float) -> Law:
    return Law(
        lambda x: np.exp(-np.exp((loc - x) / scale)),
        lambda x: -np.expm1(-np.exp((loc - x) / scale)),
        lambda x: np.exp((loc - x) / scale - np.exp((loc - x) / scale)) / scale,
        lower=-np.inf,
    )


def exp_of(law: Law, exact_mean: float | None = None) -> Law:
    """The distribution of exp(X), for X on the whole line."""
    return Law(
        lambda x: law.cdf(np.log(x)),
        lambda x: law.sf(np.log(x)),
        lambda x: law.pdf(np.log(x)) / x,
        exact_mean=exact_mean,
    )


def lognormal(mu: float, sigma: float) -> Law:
    return exp_of(normal(mu, sigma))


def frechet(shape: float, scale: float) -> Law:
    mean = scale * special.gamma(1 - 1 / shape) if shape > 1 else np.inf
    return exp_of(gumbel(np.log(scale), 1 / shape), mean)


def burr(c: float, k: float, scale: float) -> Law:
    """S = (1 + (x/scale)^c)^-k: the Lomax if c = 1, and the log-logistic if k = 1."""
    mean = scale * special.gamma(1 + 1 / c) * special.poch(k, -1 / c) if c * k > 1 else np.inf
    return from_hazard(
        lambda x: k * np.logaddexp(0, c * np.log(x / scale)),
        lambda x: k * c / x * special.expit(c * np.log(x / scale)),
        exact_mean=mean,
    )


def levy(scale: float) -> Law:
    return Law(
        lambda x: special.erfc(np.sqrt(scale / x / 2)),
        lambda x: special.erf(np.sqrt(scale / x / 2)),
        lambda x: np.exp(np.log(scale / x / (2 * np.pi)) / 2 - scale / x / 2) / x,
        exact_mean=np.inf,
    )


def beta(a: float, b: float, top: float) -> Law:
    return Law(
        lambda x: special.betainc(a, b, x / top),
        lambda x: np.where(
            x < top / 2, special.betaincc(a, b, x / top), special.betainc(b, a, (top - x) / top)
        ),
        lambda x: (x / top) ** (a - 1) * ((top - x) / top) ** (b - 1) / special.beta(a, b) / top,
        upper=top,
    )


def kumaraswamy(a: float, b: float, top: float) -> Law:
    def log_gap(x: np.ndarray) -> np.ndarray:  # log(1 - (x/top)^a)
        return _log(-np.expm1(a * _log(x / top, (top - x) / top)), (x / top) ** a)

    return from_hazard(
        lambda x: -b * log_gap(x),
        lambda x: a * b / x * (x / top) ** a * np.exp(-log_gap(x)),
        upper=top,
    )


def uniform(lower: float, upper: float) -> Law:
    width = upper - lower
    return Law(
        lambda x: (x - lower) / width,
        lambda x: (upper - x) / width,
        lambda x: 1 / width,
        lower,
        upper,
    )


def triangle(mode: float, top: float) -> Law:
    """On (0, top)."""
    left, right = mode * top, (top - mode) * top
    return Law(
        lambda x: np.where(x < mode, x**2 / left, 1 - (top - x) ** 2 / right),
        lambda x: np.where(x < mode, 1 - x**2 / left, (top - x) ** 2 / right),
        lambda x: np.where(x < mode, 2 * x / left, 2 * (top - x) / right),
        upper=top,
        breaks=(mode,),
    )


def piecewise_exponential(rates: list[float], changes: list[float]) -> Law:
    starts, lengths = np.array([0, *changes]), np.diff([0, *changes, np.inf])
    return from_hazard(
        lambda x: np.clip(x[..., None] - starts, 0, lengths) @ np.array(rates),
        lambda x: np.array(rates)[np.searchsorted(changes, x, side="right")],
        breaks=tuple(changes),
    )


def chen(lam: float, shape: float, scale: float) -> Law:
    """H = lam (exp((x/scale)^shape) - 1): the Gompertz if shape = 1."""
    return from_hazard(
        lambda x: lam * np.expm1((x / scale) ** shape),
        lambda x: lam * shape / x * (x / scale) ** shape * np.exp((x / scale) ** shape),
    )


# Distributions made of others


def _landmarks(laws: tuple[Law, ...]) -> tuple[float, ...]:
    """Their ends and breaks. Quantiles are added only when integrating, since they are slow."""
    return tuple(x for law in laws for x in (law.lower, law.upper, *law.breaks))


def narrow(law: Law, centre: float, width: float) -> Law:
    """The same distribution, with breaks across a mode of about that width."""
    breaks = tuple(centre + width * np.arange(-12, 13, 2))
    return Law(law.cdf, law.sf, law.pdf, law.lower, law.upper, law.breaks + breaks)


def mixture(weights: list[float], *laws: Law) -> Law:
    def weighted(method: Callable) -> Callable:
        return lambda x: sum(w * method(law, x) for w, law in zip(weights, laws, strict=True))

    lower, upper = min(law.lower for law in laws), max(law.upper for law in laws)
    return Law(*map(weighted, (Law.cdf, Law.sf, Law.pdf)), lower, upper, _landmarks(laws))


def least_of(first: Law, second: Law) -> Law:
    """Competing risks on (0, inf), whose hazards add."""
    return Law(
        lambda x: first.cdf(x) + first.sf(x) * second.cdf(x),
        lambda x: first.sf(x) * second.sf(x),
        lambda x: first.pdf(x) * second.sf(x) + first.sf(x) * second.pdf(x),
        breaks=_landmarks((first, second)),
    )


def shifted(law: Law, by: float) -> Law:
    return Law(
        lambda x: law.cdf(x - by),
        lambda x: law.sf(x - by),
        lambda x: law.pdf(x - by),
        law.lower + by,
        law.upper + by,
        tuple(x + by for x in law.breaks),
        None if law.exact_mean is None else law.exact_mean + by,
    )


def truncated(law: Law, lower: float, upper: float = np.inf) -> Law:
    mass = law.probability(lower, upper)
    return Law(
        lambda x: law.probability(lower, x) / mass,
        lambda x: law.probability(x, upper) / mass,
        lambda x: law.pdf(x) / mass,
        lower,
        upper,
        law.breaks,
    )


def exponentiated(law: Law, power: float) -> Law:
    return Law(
        lambda x: np.exp(power * law.logcdf(x)),
        lambda x: -np.expm1(power * law.logcdf(x)),
        lambda x: power * np.exp((power - 1) * law.logcdf(x) + law.logpdf(x)),
        law.lower,
        law.upper,
        law.breaks,
    )
