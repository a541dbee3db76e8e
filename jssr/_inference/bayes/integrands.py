"""The functions ``g`` of a target whose posterior means ``E[g]`` a loss needs.

Some, such as ``R**-q``, overflow easily. So ``g`` may be given by its log, and its values and means
are carried as ``exp(log_scale) * factor``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jssr._errors import InputError
from jssr._model.links import Link
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.batching import map_rows
from jssr._runtime.user_code.programs import SCALAR, Program

#: Stands for a log scale of -inf, from which no log could be subtracted without giving NaN.
LOWEST_LOG = -1e300


class Mean(NamedTuple):
    """A value or a posterior mean, as ``exp(log_scale) * factor``."""

    log_scale: Array
    factor: Array = 1.0


def _log_moment(rate: Array, power: Array, value: Array) -> Array:
    xp = namespace((rate, power, value))
    return power * xp.log(xp.where(power == 0, 1.0, value)) - rate * value


def log_moment(*, rate: float = 0.0, power: float = 0.0) -> Callable[[Array], Array]:
    """The function ``log(exp(-rate v) v**power)`` of ``v``, which most built-in losses average.

    ``rate`` and ``power`` are leaves of a pytree, so changing them compiles nothing.
    """
    return Partial(_log_moment, rate, power)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Integrand:
    """``g``, or with ``in_logs`` its log, as a function of the target's value."""

    function: Callable[[Array], Array]
    link: Link = field(metadata={"static": True})
    in_logs: bool = field(metadata={"static": True})

    def at(self, linked: Array) -> Mean:
        """``g`` at values of the target that are given on its link's scale."""
        with np.errstate(all="ignore"):
            values = self.function(self.link.inverse(linked))
        xp = namespace(values)
        values = xp.asarray(values, float)
        if values.shape != np.shape(linked):
            raise InputError("A loss must take the mean of a function that works elementwise.")
        if self.in_logs:
            return Mean(values, xp.ones_like(values))
        return Mean(xp.zeros_like(values), values)

    def pinned(self) -> "Integrand":
        """A copy that a kernel can take, in which a user's function is traced as it is now."""
        if getattr(self.function, "func", None) is _log_moment:
            return self
        program = Program(lambda value: jnp.asarray(self.function(value), float), SCALAR)
        return Integrand(program, self.link, self.in_logs)

    def log(self, linked: DeviceArray) -> DeviceArray:
        g = self.at(linked)
        return g.log_scale if self.in_logs else jnp.log(g.factor)


def _derivatives_kernel(integrand: Integrand, linked: DeviceArray) -> Any:
    log_scale = integrand.at(linked).log_scale

    def scaled(linked: DeviceArray) -> DeviceArray:
        g = integrand.at(linked)
        return jnp.exp(g.log_scale - log_scale) * g.factor

    return log_scale, scaled(linked), jax.grad(scaled)(linked), jax.grad(jax.grad(scaled))(linked)


def derivatives(integrand: Integrand, linked: np.ndarray) -> tuple[np.ndarray, ...]:
    """A log scale, then ``g``, ``g'`` and ``g''`` divided by its exponential, for each row.

    The derivatives are with respect to the linked target.
    """
    return tuple(map_rows(_derivatives_kernel, (), integrand.pinned(), linked, width=1))
