"""The free parameters of a case as unconstrained numbers, for the reference's searches."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from benchmarks.generated.cases import Side
from benchmarks.generated.reference.laws import Law


def _link(side: Side, name: str) -> tuple[Callable, Callable]:
    """To the coordinate and back. A location is counted in interquartile ranges."""
    if name in ("loc", "mu"):
        origin, unit = side.params[name], side.law().spread()
        return (lambda value: (value - origin) / unit), (lambda u: origin + unit * u)
    return (special.logit, special.expit) if name in ("w", "v") else (np.log, np.exp)


class Coordinates:
    def __init__(self, sides: list[Side | float]) -> None:
        self._sides = sides
        self._links = {
            (n, name): _link(side, name)
            for n, side in enumerate(sides)
            if isinstance(side, Side)
            for name in side.free
        }

    def truth(self) -> np.ndarray:
        links = self._links.items()
        return np.array([to(self._sides[n].params[name]) for (n, name), (to, _) in links])

    def of(self, params: Mapping[str, float]) -> np.ndarray:
        """Those of a fit's estimates."""
        labels, links = ("strength", "stress"), self._links.items()
        return np.array([to(params[f"{labels[n]}.{name}"]) for (n, name), (to, _) in links])

    def laws(self, u: np.ndarray) -> list[Law | float]:
        changes: list[dict] = [{} for _ in self._sides]
        for ((n, name), (_, back)), coordinate in zip(self._links.items(), u, strict=True):
            changes[n][name] = back(coordinate)
        return [
            side.law(**change) if isinstance(side, Side) else side
            for side, change in zip(self._sides, changes, strict=True)
        ]
