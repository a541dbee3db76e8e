"""Formulas that are no distribution at the parameters that the catalogue draws for them.

Most are sound at other parameters, so that trying the family at a few of those proves nothing.
"""

import jax.numpy as jnp

import jssr


class LostConstant(jssr.Distribution):
    """A gamma density without its 1 / Gamma(k), which is right only if k is 1 or 2."""

    k = jssr.positive()
    scale = jssr.positive()

    def pdf(self, x):
        return (x / self.scale) ** (self.k - 1) * jnp.exp(-x / self.scale) / self.scale


class CutNormal(jssr.Distribution):
    """A normal density on (0, inf), which lacks the mass below 0."""

    cv = jssr.positive()
    mu = jssr.positive()

    def pdf(self, x):
        z = (x / self.mu - 1) / self.cv
        return jnp.exp(-(z**2) / 2) / (self.cv * self.mu * jnp.sqrt(2 * jnp.pi))


class Transmuted(jssr.Distribution):
    """It integrates to 1, but is negative in the upper tail if lam > 1."""

    lam = jssr.real()
    scale = jssr.positive()

    def pdf(self, x):
        survival = jnp.exp(-x / self.scale)
        return survival / self.scale * (1 - self.lam + 2 * self.lam * survival)


class LinearRate(jssr.Distribution):
    """If b < 0 it rises beyond x = -scale / b."""

    b = jssr.real()
    scale = jssr.positive()

    def sf(self, x):
        return jnp.exp(-x / self.scale - self.b * (x / self.scale) ** 2 / 2)


class Seasonal(jssr.Distribution):
    """Its hazard is negative for a part of each cycle if swing > 1."""

    swing = jssr.positive()
    scale = jssr.positive()

    def hazard(self, x):
        return (1 + self.swing * jnp.sin(3 * x / self.scale)) / self.scale


class Dip(jssr.Distribution):
    """It goes from 0 to 1, but if depth > 1 it falls for a while near x = scale."""

    depth = jssr.positive()
    scale = jssr.positive()

    def cdf(self, x):
        z = x / self.scale
        return 1 - jnp.exp(-z + self.depth * (jnp.tanh(10 * (z - 1)) + jnp.tanh(10.0)) / 10)
