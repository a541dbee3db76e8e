"""The legal range of a parameter, which also decides the scale on which it is estimated."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

from jssr._errors import InputError
from jssr._numerics.arrays import Array

Parameter: TypeAlias = Any
"""The annotation for a family's parameter: a number or array when known, ``None`` when free."""


@dataclass(frozen=True)
class Constraint:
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
