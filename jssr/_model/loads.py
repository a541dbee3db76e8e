"""One strength under several stresses: between two limits, or loaded again and again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError, whole_number
from jssr._model.integration.structures import BlockDiagram, Outlasting, Structure, Window
from jssr._model.systems import Reliability
from jssr._numerics.special.elementary import LOG_ZERO

MOST_LOADS = 1e15


def _over_the_strength(
    target: Reliability, structure: Structure, strengths: int, stresses: int
) -> BlockDiagram:
    if strengths != 1:
        raise InputError(f"{target!r} is for one strength, but {strengths} were given.")
    return BlockDiagram(((tuple(range(stresses)), 0),), structure, swapped=True)


@dataclass(frozen=True)
class Between(Reliability):
    """``R = P(Y < X < Z)``: the strength ``X`` lies between the two stresses ``[Y, Z]``.

    Either stress may be a fixed number, such as a limit of a specification.

    Examples:
        >>> alike = jssr.Exponential(1.0)
        >>> print(round(jssr.reliability(alike, [alike, alike], jssr.Between()), 6))
        0.166667
    """

    def _diagram(self, strengths: int, stresses: int) -> BlockDiagram:
        if stresses != 2:
            raise InputError(
                f"Between() needs a list of two stresses, [lower, upper], but {stresses} "
                f"{'was' if stresses == 1 else 'were'} given."
            )
        return _over_the_strength(self, Window(), strengths, stresses)


def _amount(name: str, given: Any) -> float:
    if name == "count":
        given = whole_number("RepeatedLoad: count", given, 0)
    if isinstance(given, bool) or not isinstance(given, int | float | np.integer | np.floating):
        raise InputError(f"RepeatedLoad: {name} = {given!r} is not a number.")
    if not 0 <= given <= MOST_LOADS:
        raise InputError(
            f"RepeatedLoad: {name} = {given!r} is not allowed. It runs from 0 to {MOST_LOADS:g}."
        )
    return int(given) if name == "count" else float(given)


@dataclass(frozen=True, repr=False, kw_only=True)
class RepeatedLoad(Reliability):
    """The chance that one strength outlasts many independent loads, and is not worn by them.

    ``R = E[G(X)**count]``, where ``G`` is the stress's distribution function. For a Poisson number
    of loads ``R = E[exp(-mean (1 - G(X)))]``, so ``mean = rate * t`` gives R over time.

    With a list of stresses it outlasts so many loads of each, and ``count=1`` gives
    ``P(X > max(Y1, Y2, ...))``.

    Args:
        count: How many loads there are, up to 1e15; or a list, with a number for each stress.
        mean: The same, if their number is Poisson with this mean.

    Raises:
        InputError: Not exactly one of the two is given, or it is out of range.

    Examples:
        >>> alike = jssr.Exponential(1.0)
        >>> print(round(jssr.reliability(alike, alike, jssr.RepeatedLoad(count=9)), 6))
        0.1
    """

    count: int | Sequence[int] | None = None
    mean: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.count is None) == (self.mean is None):
            raise InputError("RepeatedLoad takes either count= or mean=, as in count=50.")
        name, given = self._setting
        listed = isinstance(given, list | tuple)
        vars(self)[name] = (
            tuple(_amount(name, n) for n in given) if listed else _amount(name, given)
        )

    @property
    def _setting(self) -> tuple[str, Any]:
        return ("count", self.count) if self.mean is None else ("mean", self.mean)

    def __repr__(self) -> str:
        name, given = self._setting
        return f"RepeatedLoad({name}={list(given) if isinstance(given, tuple) else given!r})"

    def _diagram(self, strengths: int, stresses: int) -> BlockDiagram:
        amounts = np.array(self._setting[1], float)
        if amounts.shape not in ((), (stresses,)):
            raise InputError(f"{self!r} needs {amounts.size} stresses, but there are {stresses}.")
        with np.errstate(divide="ignore"):
            logs = np.maximum(np.log(amounts), LOG_ZERO) + np.zeros(stresses)
        return _over_the_strength(self, Outlasting(logs, self.count is None), strengths, stresses)
