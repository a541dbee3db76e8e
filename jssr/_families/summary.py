"""What a family is told about the data when it guesses its starting values."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike

from jssr._runtime.arrays import Array, DeviceArray


class Summary(NamedTuple):
    """A sample's values, censored or not, with the statistics that starting values need."""

    values: Array
    weights: Array  # they sum to one; padding has weight zero

    def average(self, values: ArrayLike) -> DeviceArray:
        """The mean of a function of the values, as in ``data.average(data.values**2)``."""
        return jnp.sum(self.weights * values)

    def _sd_of(self, values: DeviceArray) -> DeviceArray:
        sd = jnp.sqrt(self.average((values - self.average(values)) ** 2))
        return jnp.where(sd > 0, sd, 1.0)

    @property
    def mean(self) -> DeviceArray:
        return self.average(self.values)

    @property
    def sd(self) -> DeviceArray:
        """The standard deviation, or 1 if the values are all equal."""
        return self._sd_of(self.values)

    @property
    def log_mean(self) -> DeviceArray:
        """The mean of the logs."""
        return self.average(jnp.log(self.values))

    @property
    def log_sd(self) -> DeviceArray:
        """The standard deviation of the logs, or 1 if the values are all equal."""
        return self._sd_of(jnp.log(self.values))

    @property
    def minimum(self) -> DeviceArray:
        return jnp.min(self.values)


def known_or(value: Array, guess: Array) -> Array:
    """A parameter's known value if it has one, else the guess."""
    return guess if value is None else value
