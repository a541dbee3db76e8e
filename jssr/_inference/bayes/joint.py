"""A joint prior that the user gives as a function of all the free parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, suggest
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.programs import SCALAR, Program

LogDensity = Callable[[Mapping[str, Array]], Array]


class _ByName(dict[str, Array]):
    """The function's argument, which explains a misspelt key."""

    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f"The joint prior reads {name!r}, which is not a free parameter. {suggest(name, self)}"
        )


@jax.tree_util.register_static
@dataclass(frozen=True)
class JointPrior:
    """The function as its code was when traced. It takes the parameters in the model's order."""

    log_density: Program
    #: What it was traced from, since a program cannot be pickled.
    origin: tuple[LogDensity, tuple[str, ...]] = field(compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return traced_joint, self.origin

    def __repr__(self) -> str:
        return name_of(self.origin[0])


def is_function(prior: object) -> bool:
    """Whether it is a joint prior. A distribution or a class is callable too, but is not one."""
    plain = callable(prior) and not hasattr(prior, "log_prob") and not isinstance(prior, type)
    return plain or isinstance(prior, JointPrior)


def name_of(function: Any) -> str:
    """The words for a joint prior in summaries and in a study's folder."""
    if isinstance(function, JointPrior):
        return repr(function)
    return f"joint prior {getattr(function, '__name__', type(function).__name__)}"


def traced_joint(function: LogDensity | JointPrior, names: Sequence[str]) -> JointPrior:
    """The function, traced with the free parameters ``names``. It must return one number."""
    if isinstance(function, JointPrior):
        return function

    def log_density(theta: Sequence[DeviceArray]) -> DeviceArray:
        value = function(_ByName(zip(names, theta, strict=True)))
        if not isinstance(value, jax.Array | np.ndarray | float | int) or np.size(value) != 1:
            returned = f"shape {value.shape}" if hasattr(value, "shape") else f"{value!r:.40}"
            raise InputError(
                f"The {name_of(function)} must return one number, its log density, not {returned}."
            )
        return jnp.asarray(value, float).reshape(())

    return JointPrior(Program(log_density, [SCALAR] * len(names)), (function, tuple(names)))
