"""Functions of a target whose posterior means are wanted."""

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
from jssr._runtime.programs import SCALAR, Program


class Mean(NamedTuple):
    """A value or a posterior mean, as ``exp(log_scale) * factor``."""

    log_scale: Array
    factor: Array = 1.0


def _log_moment(rate: Array, power: Array, value: Array) -> Array:
    xp = namespace((rate, power, value))
    return power * xp.log(xp.where(power == 0, 1.0, value)) - rate * value


def log_moment(*, rate: float = 0.0, power: float = 0.0) -> Callable[[Array], Array]:
    """The log of ``exp(-rate v) v**power``. Its numbers are data, so all share their kernels."""
    return Partial(_log_moment, rate, power)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Traced:
    program: Program

    def __call__(self, value: Array) -> DeviceArray:
        return self.program(value)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Integrand:
    """``g``, or with ``in_logs`` its log, as a function of the target's value."""

    function: Callable[[Array], Array]
    link: Link = field(metadata={"static": True})
    in_logs: bool = field(metadata={"static": True})

    def at(self, linked: Array) -> Mean:
        """``g`` at any values of the target on its link's scale."""
        with np.errstate(all="ignore"):
            found = self.function(self.link.inverse(linked))
        xp = namespace(found)
        found = xp.asarray(found, float)
        if found.shape != np.shape(linked):
            raise InputError("A loss must take the mean of a function that works elementwise.")
        return (
            Mean(found, xp.ones_like(found)) if self.in_logs else Mean(xp.zeros_like(found), found)
        )

    def pinned(self) -> "Integrand":
        """For a kernel: with a user's function as its code is now."""
        if getattr(self.function, "func", None) is _log_moment:
            return self
        program = Program(lambda value: jnp.asarray(self.function(value), float), SCALAR)
        return Integrand(_Traced(program), self.link, self.in_logs)

    def log(self, linked: DeviceArray) -> DeviceArray:
        found = self.at(linked)
        return found.log_scale if self.in_logs else jnp.log(found.factor)


def _derivatives_kernel(integrand: Integrand, linked: DeviceArray) -> Any:
    log_scale = integrand.at(linked).log_scale

    def scaled(linked: DeviceArray) -> DeviceArray:
        found = integrand.at(linked)
        return jnp.exp(found.log_scale - log_scale) * found.factor

    return log_scale, scaled(linked), jax.grad(scaled)(linked), jax.grad(jax.grad(scaled))(linked)


def derivatives(integrand: Integrand, linked: np.ndarray) -> tuple[np.ndarray, ...]:
    """A log scale; and over its exponential, ``g`` and two derivatives in the linked target."""
    found: tuple[np.ndarray, ...] = map_rows(
        _derivatives_kernel, (), integrand.pinned(), linked, width=1
    )
    return found
