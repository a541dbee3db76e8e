"""Families from the literature as a user writes them: the printed formula, and no ``guess``."""

import math

import jax.numpy as jnp
from jax.scipy.special import gammaln

import jssr
from jssr import Parameter, positive


class InverseLindley(jssr.Distribution):
    theta: Parameter = positive()

    def cdf(self, x):
        return (1 + self.theta / ((1 + self.theta) * x)) * jnp.exp(-self.theta / x)


class ToppLeone(jssr.Distribution):
    nu: Parameter = positive()
    support = (0.0, 1.0)

    def cdf(self, x):
        return (x * (2 - x)) ** self.nu


class PlainWeibull(jssr.Distribution):
    k: Parameter = positive()
    s: Parameter = positive()

    def cdf(self, x):
        return 1 - jnp.exp(-((x / self.s) ** self.k))


class Chen(jssr.Distribution):
    beta: Parameter = positive()
    lam: Parameter = positive()

    def cdf(self, x):
        return 1 - jnp.exp(self.lam * (1 - jnp.exp(x**self.beta)))


class UnitGompertz(jssr.Distribution):
    alpha: Parameter = positive()
    beta: Parameter = positive()
    support = (0.0, 1.0)

    def cdf(self, x):
        return jnp.exp(-self.alpha * (x**-self.beta - 1))


class AlphaPowerExponential(jssr.Distribution):
    alpha: Parameter = positive()
    lam: Parameter = positive()

    def cdf(self, x):
        return (self.alpha ** (1 - jnp.exp(-self.lam * x)) - 1) / (self.alpha - 1)


class NadarajahHaghighi(jssr.Distribution):
    alpha: Parameter = positive()
    lam: Parameter = positive()

    def cdf(self, x):
        return 1 - jnp.exp(1 - (1 + self.lam * x) ** self.alpha)


class WeightedLindley(jssr.Distribution):
    """Known only by its density."""

    c: Parameter = positive()
    theta: Parameter = positive()

    def pdf(self, x):
        c, theta = self.c, self.theta
        constant = theta ** (c + 1) / ((theta + c) * jnp.exp(gammaln(c)))
        return constant * x ** (c - 1) * (1 + x) * jnp.exp(-theta * x)


class Logistic(jssr.Distribution):
    mu: Parameter = jssr.real()
    s: Parameter = positive()
    support = (-math.inf, math.inf)

    def cdf(self, x):
        return 1 / (1 + jnp.exp(-(x - self.mu) / self.s))


class MarshallOlkinWeibull(jssr.Distribution):
    a: Parameter = positive()
    k: Parameter = positive()
    s: Parameter = positive()

    def sf(self, x):
        z = (x / self.s) ** self.k
        return self.a * jnp.exp(-z) / (1 - (1 - self.a) * jnp.exp(-z))


class ModifiedWeibull(jssr.Distribution):
    a: Parameter = positive()
    b: Parameter = positive()
    lam: Parameter = positive()

    def cdf(self, x):
        return 1 - jnp.exp(-self.a * x**self.b * jnp.exp(self.lam * x))


class Dagum(jssr.Distribution):
    a: Parameter = positive()
    b: Parameter = positive()
    p: Parameter = positive()

    def cdf(self, x):
        return (1 + (x / self.b) ** -self.a) ** -self.p


class ExponentiatedWeibull(jssr.Distribution):
    alpha: Parameter = positive()
    k: Parameter = positive()
    s: Parameter = positive()

    def cdf(self, x):
        return (1 - jnp.exp(-((x / self.s) ** self.k))) ** self.alpha


class TransmutedWeibull(jssr.Distribution):
    k: Parameter = positive()
    s: Parameter = positive()
    lam: Parameter = jssr.between(-1, 1)

    def cdf(self, x):
        g = 1 - jnp.exp(-((x / self.s) ** self.k))
        return (1 + self.lam) * g - self.lam * g**2


class KumaraswamyWeibull(jssr.Distribution):
    a: Parameter = positive()
    b: Parameter = positive()
    c: Parameter = positive()
    lam: Parameter = positive()

    def cdf(self, x):
        return 1 - (1 - (1 - jnp.exp(-((self.lam * x) ** self.c))) ** self.a) ** self.b


class WeibullLomax(jssr.Distribution):
    a: Parameter = positive()
    b: Parameter = positive()
    alpha: Parameter = positive()
    beta: Parameter = positive()

    def cdf(self, x):
        return 1 - jnp.exp(-self.a * ((1 + x / self.beta) ** self.alpha - 1) ** self.b)
