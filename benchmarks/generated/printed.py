"""Families as a user would copy them from a paper: one formula, no care for rounding, no guess."""

import math

import jax.numpy as jnp
from jax.scipy import special

import jssr

# Each form of formula, on (0, inf)


class Chen(jssr.Distribution):
    lam = jssr.positive()
    beta = jssr.positive()
    scale = jssr.positive()

    def cdf(self, x):
        return 1 - jnp.exp(self.lam * (1 - jnp.exp((x / self.scale) ** self.beta)))


class RateWeibull(jssr.Distribution):
    """Its rate is in the unit of x to the power -b."""

    a = jssr.positive()
    b = jssr.positive()

    def sf(self, x):
        return jnp.exp(-self.a * x**self.b)


class RateGamma(jssr.Distribution):
    """Its density is infinite at 0 if k < 1."""

    k = jssr.positive()
    rate = jssr.positive()

    def pdf(self, x):
        return (
            self.rate**self.k * x ** (self.k - 1) * jnp.exp(-self.rate * x) / special.gamma(self.k)
        )


class Makeham(jssr.Distribution):
    a = jssr.positive()
    b = jssr.positive()
    c = jssr.positive()

    def hazard(self, x):
        return self.a + self.b * jnp.exp(self.c * x)


class Fisk(jssr.Distribution):
    c = jssr.positive()
    scale = jssr.positive()

    def ppf(self, p):
        return self.scale * (p / (1 - p)) ** (1 / self.c)


class Frechet(jssr.Distribution):
    shape = jssr.positive()
    scale = jssr.positive()

    def logcdf(self, x):
        return -((self.scale / x) ** self.shape)


class ParetoII(jssr.Distribution):
    k = jssr.positive()
    scale = jssr.positive()

    def logsf(self, x):
        return -self.k * jnp.log(1 + x / self.scale)


class Galton(jssr.Distribution):
    median = jssr.positive()
    sigma = jssr.positive()

    def logpdf(self, x):
        z = jnp.log(x / self.median) / self.sigma
        return -(z**2) / 2 - jnp.log(x * self.sigma * jnp.sqrt(2 * jnp.pi))


class AdditiveWeibull(jssr.Distribution):
    early = jssr.positive()
    late = jssr.positive()
    k = jssr.positive()
    c = jssr.positive()

    def cumulative_hazard(self, x):
        return (x / self.early) ** self.k + (x / self.late) ** self.c


class Bathtub(jssr.Distribution):
    """Its hazard is infinite at 0 if k < 1."""

    early = jssr.positive()
    late = jssr.positive()
    k = jssr.positive()
    c = jssr.positive()

    def hazard(self, x):
        falling = self.k / self.early * (x / self.early) ** (self.k - 1)
        return falling + self.c / self.late * (x / self.late) ** (self.c - 1)


# Two modes


def bell(x, mu, sd):
    return jnp.exp(-((x - mu) ** 2) / (2 * sd**2)) / (sd * jnp.sqrt(2 * jnp.pi))


class WeakBatch(jssr.Distribution):
    w = jssr.between(0, 1)
    weak = jssr.real()
    weak_sd = jssr.positive()
    mu = jssr.real()
    sd = jssr.positive()
    support = (-math.inf, math.inf)

    def pdf(self, x):
        return self.w * bell(x, self.weak, self.weak_sd) + (1 - self.w) * bell(x, self.mu, self.sd)


class TwoNormals(jssr.Distribution):
    w = jssr.between(0, 1)
    weak = jssr.real()
    weak_sd = jssr.positive()
    mu = jssr.real()
    sd = jssr.positive()
    support = (-math.inf, math.inf)

    def cdf(self, x):
        first = (1 + special.erf((x - self.weak) / (self.weak_sd * jnp.sqrt(2)))) / 2
        second = (1 + special.erf((x - self.mu) / (self.sd * jnp.sqrt(2)))) / 2
        return self.w * first + (1 - self.w) * second


class NarrowMode(jssr.Distribution):
    """An exponential with a narrow lognormal sub-population."""

    w = jssr.between(0, 1)
    centre = jssr.positive()
    sigma = jssr.positive()
    scale = jssr.positive()

    def logpdf(self, x):
        peak = bell(jnp.log(x), jnp.log(self.centre), self.sigma) / x
        return jnp.log(self.w * peak + (1 - self.w) * jnp.exp(-x / self.scale) / self.scale)


class DistantWeibulls(jssr.Distribution):
    w = jssr.between(0, 1)
    early = jssr.positive()
    late = jssr.positive()
    shape = jssr.positive()

    def sf(self, x):
        first = jnp.exp(-((x / self.early) ** self.shape))
        return self.w * first + (1 - self.w) * jnp.exp(-((x / self.late) ** self.shape))


class HazardPeak(jssr.Distribution):
    """A constant hazard, and a short time of extra risk."""

    rate = jssr.positive()
    extra = jssr.positive()
    centre = jssr.positive()
    width = jssr.positive()

    def hazard(self, x):
        return self.rate + self.extra * bell(x, self.centre, self.width)


# Steps and corners


class StepHazard(jssr.Distribution):
    a = jssr.positive()
    b = jssr.positive()
    change = jssr.positive()

    def hazard(self, x):
        return jnp.where(x < self.change, self.a, self.b)


class ThreeRates(jssr.Distribution):
    a = jssr.positive()
    b = jssr.positive()
    c = jssr.positive()
    first = jssr.positive()
    second = jssr.positive()

    def cumulative_hazard(self, x):
        middle = jnp.clip(x, self.first, self.second) - self.first
        return (
            self.a * jnp.minimum(x, self.first)
            + self.b * middle
            + self.c * jnp.maximum(x - self.second, 0)
        )


class Triangle(jssr.Distribution):
    mode = jssr.positive()
    top = jssr.positive()

    @property
    def support(self):
        return 0.0, self.top

    def pdf(self, x):
        return 2 / self.top * jnp.minimum(x / self.mode, (self.top - x) / (self.top - self.mode))


class TriangleCdf(jssr.Distribution):
    mode = jssr.positive()
    top = jssr.positive()

    @property
    def support(self):
        return 0.0, self.top

    def cdf(self, x):
        falling = 1 - (self.top - x) ** 2 / (self.top * (self.top - self.mode))
        return jnp.where(x < self.mode, x**2 / (self.top * self.mode), falling)


class Histogram(jssr.Distribution):
    """Three bins. The first has the share w, and the second the share v of the rest."""

    w = jssr.between(0, 1)
    v = jssr.between(0, 1)
    first = jssr.positive()
    second = jssr.positive()
    top = jssr.positive()

    @property
    def support(self):
        return 0.0, self.top

    def pdf(self, x):
        middle = (1 - self.w) * self.v / (self.second - self.first)
        last = (1 - self.w) * (1 - self.v) / (self.top - self.second)
        return jnp.where(
            x < self.first, self.w / self.first, jnp.where(x < self.second, middle, last)
        )


class Laplace(jssr.Distribution):
    loc = jssr.real()
    scale = jssr.positive()
    support = (-math.inf, math.inf)

    def pdf(self, x):
        return jnp.exp(-jnp.abs(x - self.loc) / self.scale) / (2 * self.scale)


# Heavy tails


class Student(jssr.Distribution):
    df = jssr.positive()
    loc = jssr.real()
    scale = jssr.positive()
    support = (-math.inf, math.inf)

    def pdf(self, x):
        n, z = self.df, (x - self.loc) / self.scale
        constant = special.gamma((n + 1) / 2) / (jnp.sqrt(n * jnp.pi) * special.gamma(n / 2))
        return constant / self.scale * (1 + z**2 / n) ** (-(n + 1) / 2)


class Cauchy(jssr.Distribution):
    loc = jssr.real()
    scale = jssr.positive()
    support = (-math.inf, math.inf)

    def cdf(self, x):
        return 0.5 + jnp.arctan((x - self.loc) / self.scale) / jnp.pi


class Pareto(jssr.Distribution):
    k = jssr.positive()
    least = jssr.positive()

    @property
    def support(self):
        return self.least, math.inf

    def sf(self, x):
        return (self.least / x) ** self.k


class Levy(jssr.Distribution):
    scale = jssr.positive()

    def pdf(self, x):
        return jnp.sqrt(self.scale / (2 * jnp.pi)) * jnp.exp(-self.scale / (2 * x)) / x**1.5


# Bounded supports


class ScaledKumaraswamy(jssr.Distribution):
    a = jssr.positive()
    b = jssr.positive()
    top = jssr.positive()

    @property
    def support(self):
        return 0.0, self.top

    def cdf(self, x):
        return 1 - (1 - (x / self.top) ** self.a) ** self.b


class ScaledBeta(jssr.Distribution):
    """Its density is infinite at 0 if a < 1, and at the top if b < 1."""

    a = jssr.positive()
    b = jssr.positive()
    top = jssr.positive()

    @property
    def support(self):
        return 0.0, self.top

    def pdf(self, x):
        constant = special.gamma(self.a + self.b) / (special.gamma(self.a) * special.gamma(self.b))
        return (
            constant
            * (x / self.top) ** (self.a - 1)
            * (1 - x / self.top) ** (self.b - 1)
            / self.top
        )


class WearOut(jssr.Distribution):
    b = jssr.positive()
    top = jssr.positive()

    @property
    def support(self):
        return 0.0, self.top

    def hazard(self, x):
        return self.b / (self.top - x)


# The whole line


class Logistic(jssr.Distribution):
    loc = jssr.real()
    scale = jssr.positive()
    support = (-math.inf, math.inf)

    def sf(self, x):
        return 1 / (1 + jnp.exp((x - self.loc) / self.scale))


class GumbelQuantile(jssr.Distribution):
    loc = jssr.real()
    scale = jssr.positive()
    support = (-math.inf, math.inf)

    def ppf(self, p):
        return self.loc - self.scale * jnp.log(-jnp.log(p))
