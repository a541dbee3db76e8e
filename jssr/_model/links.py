"""Link functions: the scale on which a target is unconstrained, and its estimate near normal."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from jssr._numerics.interval import Axis
from jssr._numerics.special.elementary import softplus
from jssr._runtime.arrays import Array, namespace


@dataclass(frozen=True)
class Link:
    """An increasing map from a target's range, ``lower`` to ``upper``, onto the real line.

    Calling it takes values to that scale. Each method takes and returns NumPy or traced arrays.
    """

    name: str
    lower: float
    upper: float

    def __call__(self, value: Array) -> Array:
        xp = namespace(value)
        with np.errstate(all="ignore"):
            linked = Axis(self.lower, self.upper).coordinate(value, xp)
        return xp.where((value < self.lower) | (value > self.upper), np.nan, linked)

    def inverse(self, linked: Array) -> Array:
        """The target's value at a point of the link's scale."""
        with np.errstate(over="ignore"):
            return Axis(self.lower, self.upper).point(linked, namespace(linked))

    def derivative(self, linked: Array) -> Array:
        """The derivative of ``inverse``."""
        xp = namespace(linked)
        with np.errstate(all="ignore"):
            return xp.exp(Axis(self.lower, self.upper).log_jacobian(linked, xp))


class _Logit(Link):
    def inverse(self, linked: Array) -> Array:
        if namespace(linked) is jnp:
            return jnp.exp(-softplus(-linked))
        return np.exp(np.minimum(linked, 0.0)) / (1 + np.exp(-np.abs(linked)))

    def derivative(self, linked: Array) -> Array:
        return self.inverse(linked) * self.inverse(-linked)


#: A logit beyond this stands for a probability of exactly 0 or 1.
CERTAIN = 1e50
LOGIT = _Logit("logit", 0.0, 1.0)
LINKS = {
    link.name: link
    for link in (Link("identity", -math.inf, math.inf), Link("log", 0.0, math.inf), LOGIT)
}
