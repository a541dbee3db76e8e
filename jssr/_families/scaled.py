"""The distribution of ``loc + scale * X``, where that of ``X`` is known.

A family with a location or a scale among its parameters stays in the family. Any other is wrapped.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._families import classics, first_passage, gamma, location_scale, weibull
from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, positive, real
from jssr._families.wrappers import Exponentiated, Shifted, Truncated, Wrapper
from jssr._numerics.interval import is_infinite, is_zero
from jssr._numerics.special.elementary import Tails, scaled_log
from jssr._runtime.arrays import Array, is_traced, namespace

_LOCATION_SCALE = (location_scale.Normal, location_scale.Gumbel, classics.SmallestExtremeValue)
_WITH_SCALE = (
    *(weibull.Exponential, weibull.Weibull, gamma.Gamma, location_scale.LogLogistic),
    *(classics.BurrXII, classics.Lomax, classics.Rayleigh, classics.InverseWeibull),
    *(classics.Gompertz, first_passage.BirnbaumSaunders),
)


class Scaled(Wrapper):
    """The distribution of ``factor * X``, for a known positive factor."""

    factor: Parameter = None
    _fields = ("dist", "factor")

    def __init__(self, dist: Distribution, factor: Parameter) -> None:
        self._wrap(dist, factor=factor)

    @property
    def support(self) -> tuple[Array, Array]:
        lower, upper = (
            end if is_infinite(end) or is_zero(end) else end * self.factor
            for end in self.dist.support
        )
        return lower, upper

    def _tails(self, x: Array) -> Tails:
        return self.dist._tails(x / self.factor)

    def logpdf(self, x: Array) -> Array:
        return self.dist._logpdf(x / self.factor) - jnp.log(self.factor)

    @property
    def _closed_density(self) -> bool:
        return self.dist._closed_density

    def _tail_error(self, x: Array) -> Array:
        return self.dist._tail_error(x / self.factor)

    def _breaks(self) -> Array:
        breaks = self.dist._breaks()
        return jnp.where(jnp.isnan(breaks), jnp.nan, self.factor * jnp.nan_to_num(breaks))

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.factor * self.dist.inverse(logcdf, logsf)


class Uniform(Distribution):
    """A known uniform distribution. ``Beta(1, 1)`` would do, but takes far longer to compile."""

    low: Parameter = real()
    width: Parameter = positive()

    @property
    def support(self) -> tuple[Array, Array]:
        return self.low, self.low + self.width

    def _tails(self, x: Array) -> Tails:
        lengths = x - self.low, self.low + self.width - x
        return Tails(*(scaled_log(length / self.width) for length in lengths))

    def logpdf(self, x: Array) -> Array:
        return jnp.zeros_like(x) - jnp.log(self.width)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.low + self.width * jnp.exp(logcdf)


def _equals(value: Array, number: float) -> bool:
    """Whether ``value`` is a concrete scalar that equals ``number``."""
    return not is_traced(value) and np.ndim(value) == 0 and bool(value == number)


def _multiplied(dist: Any, factor: Array) -> Distribution:
    """The distribution of ``factor * X``, for a positive ``factor``."""
    if _equals(factor, 1):
        return dist
    if type(dist) in _WITH_SCALE:
        return dist.replace(scale=dist.scale * factor)
    if type(dist) is location_scale.LogNormal:
        return dist.replace(mu=dist.mu + namespace(factor).log(factor))
    if type(dist) is first_passage.InverseGaussian:
        return dist.replace(mu=dist.mu * factor, lam=dist.lam * factor)
    return Scaled(dist, factor)


def rescaled(dist: Any, loc: Array, scale: Array) -> Distribution:
    """The distribution of ``loc + scale * X``, for a positive ``scale``."""
    if type(dist) in _LOCATION_SCALE:
        return dist.replace(loc=loc + scale * dist.loc, scale=scale * dist.scale)
    if type(dist) is Uniform:
        return Uniform(loc + scale * dist.low, scale * dist.width)
    if type(dist) is Shifted:
        return rescaled(dist.dist, loc + scale * dist.by, scale)
    if type(dist) is Truncated:
        limits = (None if end is None else loc + scale * end for end in (dist.lower, dist.upper))
        return Truncated(rescaled(dist.dist, loc, scale), *limits)
    if type(dist) is Exponentiated:
        scaled: Distribution = Exponentiated(rescaled(dist.dist, 0.0, scale), dist.power)
    else:
        scaled = _multiplied(dist, scale)
    return scaled if _equals(loc, 0) else Shifted(scaled, loc)
