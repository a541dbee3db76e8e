"""The legal range of a parameter, which also decides the scale on which it is estimated."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced

Parameter: TypeAlias = Any
"""The annotation for a family's parameter: a number or array when known, ``None`` when free."""


@dataclass(frozen=True)
class Constraint:
    """The range ``lower < value < upper``, or with ``includes_lower``, ``lower <= value``."""

    lower: float
    upper: float
    includes_lower: bool = False

    def holds(self, value: Array) -> Array:
        above = value >= self.lower if self.includes_lower else value > self.lower
        return above & (value < self.upper)

    def __str__(self) -> str:
        if math.isinf(self.lower):
            return "a finite number" if math.isinf(self.upper) else f"less than {self.upper:g}"
        if math.isinf(self.upper):
            relation = "at least" if self.includes_lower else "greater than"
            return f"finite and {relation} {self.lower:g}"
        return f"between {self.lower:g} and {self.upper:g}"


class Closed(Constraint):
    """A bounded range whose ends are legal too."""

    def holds(self, value: Array) -> Array:
        return (value >= self.lower) & (value <= self.upper)

    def __str__(self) -> str:
        return f"from {self.lower:g} to {self.upper:g}"


def positive() -> Parameter:
    """Declare a parameter that is greater than zero.

    Returns:
        The declaration, to assign to a name in the class of a family.
    """
    return Constraint(0.0, math.inf)


def nonnegative() -> Parameter:
    """Declare a positive parameter that may also be given the known value zero.

    Returns:
        The declaration, to assign to a name in the class of a family.
    """
    return Constraint(0.0, math.inf, includes_lower=True)


def real() -> Parameter:
    """Declare a parameter that may be any finite number.

    Returns:
        The declaration, to assign to a name in the class of a family.
    """
    return Constraint(-math.inf, math.inf)


def between(lower: float, upper: float) -> Parameter:
    """Declare a parameter strictly between two limits.

    Args:
        lower: A number, or ``-math.inf``.
        upper: A greater number, or ``math.inf``.

    Returns:
        The declaration, to assign to a name in the class of a family.

    Raises:
        InputError: ``lower`` is not below ``upper``.
    """
    if not lower < upper:
        raise InputError(f"between({lower}, {upper}) is empty: the lower limit must come first.")
    return Constraint(float(lower), float(upper))


def as_parameter(owner: str, name: str, value: Any, constraint: Constraint) -> Any:
    """``value`` as a float or an array of floats, checked unless it is being traced."""
    if value is None:
        return None
    if is_traced(value):
        return jnp.asarray(value, float)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{owner}: {name} = {value!r} is not a number. Give a number, or omit it.")
    legal = constraint.holds(array)
    if not np.all(legal):
        raise InputError(
            f"{owner}: {name} = {array[~legal].flat[0]:g} is not allowed. It must be {constraint}."
        )
    if array.ndim == 0:
        return float(array)
    array = array.astype(float)
    array.flags.writeable = False
    return array
