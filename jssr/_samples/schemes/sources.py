"""What a design samples from: a distribution or a finite population."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.foreign import native
from jssr._families.wrappers import require_distribution
from jssr._numerics.random import as_key, open_uniform
from jssr._runtime.arrays import Array, DeviceArray, is_traced
from jssr._samples.numbers import as_numbers


class Source(Protocol):
    """What a scheme needs of a distribution or a population."""

    def inverse(self, logcdf: Array, logsf: Array) -> DeviceArray: ...

    def cumulative_hazard(self, x: Array) -> Array: ...


class Population(NamedTuple):
    """A finite set of values, in increasing order, sampled with replacement.

    It has those methods of a distribution that need no density, for a user's design to call.
    """

    values: Array

    def ppf(self, p: Array) -> DeviceArray:
        size = len(self.values)
        return jnp.asarray(self.values)[jnp.minimum(p * size, size - 1).astype(int)]

    def isf(self, p: Array) -> DeviceArray:
        return self.ppf(1 - p)

    def inverse(self, logcdf: Array, logsf: Array) -> DeviceArray:
        return self.ppf(jnp.exp(logcdf))

    def cdf(self, x: Array) -> DeviceArray:
        return jnp.searchsorted(self.values, x, side="right").astype(float) / len(self.values)

    def sf(self, x: Array) -> DeviceArray:
        return 1 - self.cdf(x)

    def cumulative_hazard(self, x: Array) -> DeviceArray:
        size = len(self.values)
        return jnp.log(size / (size - jnp.searchsorted(self.values, x, side="right")).astype(float))

    def mean(self) -> DeviceArray:
        return jnp.mean(self.values)

    def sample(self, key: Array, shape: int | Sequence[int] = ()) -> DeviceArray:
        return self.ppf(open_uniform(as_key(key), tuple(np.atleast_1d(shape).astype(int).tolist())))


def as_source(dist: Any) -> Source:
    """A fully known distribution, or the population that an array of values makes."""
    dist = native("The source of a sample", dist)
    if isinstance(dist, Distribution | type):
        dist = require_distribution("The source of a sample", dist)
        dist._require_known()
        if any(np.ndim(leaf) for leaf in jax.tree.leaves(dist)):
            raise InputError(
                f"{dist!r} has an array for a parameter. Use jax.vmap to sample from each."
            )
        return dist
    values = as_numbers("The population", dist)
    if is_traced(values):
        return Population(jnp.sort(values))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError("A population must be a flat, non-empty list of finite numbers.")
    return Population(np.sort(values))


def pinned_source(source: Source) -> Source:
    """The source, with a user's formulas fixed as they stand now."""
    return source._pinned() if isinstance(source, Distribution) else source
