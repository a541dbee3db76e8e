"""One strength under several stresses: between two limits, or loaded again and again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jssr._errors import InputError, whole_number
from jssr._model.integration.structures import BlockDiagram, Outlasting, Structure, Window
from jssr._model.systems import Reliability
from jssr._numerics.special.elementary import LOG_ZERO

#: A double holds every whole number up to this exactly.
MOST_LOADS = 1e15


def _over_the_strength(
    target: Reliability, structure: Structure, strengths: int, stresses: int
) -> BlockDiagram:
    """A diagram that integrates over the one strength, with the stresses as its components."""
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


def _amount(name: str, amount: Any) -> float:
    """A count or a Poisson mean of loads, checked."""
    if name == "count":
        amount = whole_number("RepeatedLoad: count", amount, 0)
    if isinstance(amount, bool) or not isinstance(amount, int | float | np.integer | np.floating):
        raise InputError(f"RepeatedLoad: {name} = {amount!r} is not a number.")
    if not 0 <= amount <= MOST_LOADS:
        raise InputError(
            f"RepeatedLoad: {name} = {amount!r} is not allowed. It runs from 0 to {MOST_LOADS:g}."
        )
    return int(amount) if name == "count" else float(amount)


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
        name, amount = self._setting
        listed = isinstance(amount, list | tuple)
        vars(self)[name] = (
            tuple(_amount(name, n) for n in amount) if listed else _amount(name, amount)
        )

    @property
    def _setting(self) -> tuple[str, Any]:
        return ("count", self.count) if self.mean is None else ("mean", self.mean)

    def __repr__(self) -> str:
        name, amount = self._setting
        return f"RepeatedLoad({name}={list(amount) if isinstance(amount, tuple) else amount!r})"

    def _diagram(self, strengths: int, stresses: int) -> BlockDiagram:
        amounts = np.array(self._setting[1], float)
        if amounts.shape not in ((), (stresses,)):
            raise InputError(f"{self!r} needs {amounts.size} stresses, but there are {stresses}.")
        with np.errstate(divide="ignore"):
            logs = np.maximum(np.log(amounts), LOG_ZERO) + np.zeros(stresses)
        return _over_the_strength(self, Outlasting(logs, self.count is None), strengths, stresses)
