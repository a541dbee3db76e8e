"""A plain number in the place of a distribution: a fixed load, or a fixed strength."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, as_parameter, real
from jssr._families.parametric import shown
from jssr._families.wrappers import require_distribution
from jssr._numerics.special.elementary import Tails
from jssr._runtime.arrays import Array


class Fixed(Distribution):
    """A value that does not vary. Users give, and get back, the number itself."""

    value: Parameter = real()

    def __repr__(self) -> str:
        return shown(self.value)

    @property
    def support(self) -> tuple[Array, Array]:
        return self.value, self.value

    # Nothing lies inside the support, so only the shapes of the next two results are ever used.

    def _tails(self, x: Array) -> Tails:
        return Tails(jnp.zeros_like(x), jnp.zeros_like(x))

    def logpdf(self, x: Array) -> Array:
        return jnp.full_like(x, -jnp.inf)

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.value + jnp.zeros_like(logcdf)

    def mean(self) -> Array:
        return jnp.asarray(self.value)


def is_fixed(side: object) -> bool:
    """Whether a side, as a user gives it or as a model or a fit holds it, is a fixed number."""
    return isinstance(side, Fixed | int | float | np.number | np.ndarray | jax.Array)


def as_side(role: str, side: Any) -> Distribution:
    """A distribution as it is, or a number as a ``Fixed``."""
    if isinstance(side, Fixed) or not is_fixed(side):
        return require_distribution(role, side)
    try:
        return Fixed._unchecked(as_parameter(role, "value", side, Fixed._constraints["value"]))
    except InputError:
        raise InputError(
            f"{role} must be a jssr distribution or a finite number, not {side!r:.80}."
        ) from None


def as_number_if_fixed(side: Any) -> Any:
    """The inverse of ``as_side``, for one side or a list: each ``Fixed`` becomes its number."""
    if isinstance(side, list | tuple):
        return type(side)(map(as_number_if_fixed, side))
    return side.value if isinstance(side, Fixed) else side
