"""The plausible families of a ranking, and a target for any pair of them."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from jssr._api.results import DistributionFit
from jssr._families.base import Distribution
from jssr._families.fixed import as_side
from jssr._inference.likelihood.region import NO_PARAMETERS, Points, Region
from jssr._model.evaluate import linked_of
from jssr._model.functional import Functional
from jssr._model.integration import shared_grid
from jssr._model.systems import Reliability
from jssr._model.targets import Target
from jssr._runtime.arrays import take
from jssr._runtime.batching import in_this_context, workers
from jssr._runtime.compiling import for_brief_use
from jssr._runtime.lazy import Memo, cached_property

#: Into how many parts each cell of the grid is cut: to compare the points of a likelihood region,
#: and to guide a search. Neither value is reported, so both favour speed over accuracy.
SCREENING, SEARCHING = 1, 4
#: The parts of a cell for a value that is reported. The finer grid is used only if the coarser one
#: misses the tolerance.
_ACCURATE_PARTS = (16, 128)
#: The relative error allowed in an answer, as for the adaptive rule.
_TOLERANCE = 1e-6
#: Keeps the magnitude of the data, which scales the grid, positive if every value is zero.
_SMALLEST_MAGNITUDE = 1e-250
#: The size of the cache of tabulated tails. It trades memory against tabulating them again.
_TABLES_PER_CANDIDATE = 4


def map_in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """``map`` in threads, for work that is mostly compiling."""
    with for_brief_use(), ThreadPoolExecutor(workers()) as pool:
        return list(pool.map(in_this_context(function), items))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A family as the user gave it, with its fit; or a known distribution or number, with none."""

    name: str
    family: Any
    fitted: DistributionFit | None = None

    @property
    def estimate(self) -> np.ndarray:
        """The estimate in unconstrained coordinates, as one row. A known side has no columns."""
        return NO_PARAMETERS.u if self.fitted is None else self.fitted._fits.optimum.u

    @cached_property
    def near_boundary(self) -> bool:
        """Whether the likelihood region reaches a boundary, so that the delta method is unsafe."""
        return self.region is not None and self.region.reaches_a_boundary()

    @cached_property
    def axes(self) -> np.ndarray:
        """The principal axes of the estimate's covariance, one a row."""
        return np.zeros((0, 0)) if self.fitted is None else self.fitted._analysis.axes[0]

    @cached_property
    def region(self) -> Region | None:
        return None if self.fitted is None else Region(self.fitted._fits)

    def points(self, limit: float) -> Points:
        """Points that span the likelihood region in which the deviance is at most ``limit``."""
        return NO_PARAMETERS if self.region is None else self.region.points(limit)

    def at(self, u: np.ndarray) -> Distribution:
        """The distribution at one point of its coordinates, or an array of them at each row."""
        if self.fitted is None:
            return as_side("A known side", self.family)._pinned()
        fits = self.fitted._fits
        transform = fits.space.transform(None if fits.limits is None else fits.limits[0])
        with np.errstate(over="ignore"):
            return transform.bind(transform.natural(u.T, np))[0]


#: A candidate for each side.
Pair = tuple[Candidate, ...]


class PairTarget:
    """A target on its link's scale, by a kernel that is compiled for each pair of families.

    In its methods, ``points`` has an array of coordinates for each side, and ``rows`` an array of
    indices into each. The indices broadcast, so a side with one goes with all of the other's.
    """

    def __init__(self, target: Target, failure: bool) -> None:
        self.target, self.failure = target, failure
        self._functionals: Memo[Pair, Functional] = Memo()

    def functional(self, pair: Pair) -> Functional:
        if pair not in self._functionals:
            functional = self.target._functional(*(side.at(side.estimate[0]) for side in pair))
            self._functionals[pair] = functional.complement() if self.failure else functional
        return self._functionals[pair]

    def map_pairs(self, function: Callable[[Pair], Any], pairs: Iterable[Pair]) -> list[Any]:
        """Apply a function to each pair, in threads so that their kernels compile side by side."""
        return map_in_threads(function, pairs)

    def accurate(
        self, pair: Pair, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        """The target at the chosen rows of each side's points; NaN where it is not accurate."""
        chosen = zip(pair, points, np.broadcast_arrays(*rows), strict=True)
        dists = [
            shared_grid.as_batch(side.at(u[indices]), len(indices)) for side, u, indices in chosen
        ]
        return linked_of(self.functional(pair), (dists[:1], dists[1:]))[0]

    def rough(
        self, pair: Pair, parts: int, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Like ``accurate``, but unchecked. ``parts`` is ``SCREENING`` or ``SEARCHING``."""
        return self.accurate(pair, points, rows)


class TabulatedTarget(PairTarget):
    """A reliability from each family's tails on a grid, which compiles nothing for a pair."""

    def __init__(
        self, target: Reliability, failure: bool, sides: Sequence[Sequence[Candidate]]
    ) -> None:
        super().__init__(target, failure)
        self.diagram = target._diagram(1, 1)
        candidates = list(itertools.chain(*sides))
        values = (side.fitted._fits.data[0].terms.x for side in candidates if side.fitted)
        magnitude = max(
            np.abs(x).max(where=np.isfinite(x), initial=_SMALLEST_MAGNITUDE) for x in values
        )
        dists = [side.at(side.estimate[0]) for side in candidates]
        self.knots = shared_grid.place_knots(dists, magnitude, map_in_threads)
        # A family's table serves its pairs with every family of the other side.
        self._table = lru_cache(maxsize=_TABLES_PER_CANDIDATE * len(candidates))(self._tabulate)

    def _tabulate(
        self, side: Candidate, is_component: bool, parts: int, count: int, coordinates: bytes
    ) -> shared_grid.Table:
        """A family's tails on the grid at ``count`` points, given as bytes to be a cache key."""
        dist = side.at(np.frombuffer(coordinates).reshape(count, side.estimate.shape[1]))
        grid = shared_grid.subdivided(self.knots, parts)
        return shared_grid.tabulate(dist, count, grid, self.diagram if is_component else None)

    def _with_error(
        self, pair: Pair, parts: int, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The logit of the target and its estimated error, with cells cut into ``parts``."""
        (([component], load),) = self.diagram.members([0], [1])
        tables = (
            take(self._table(pair[n], n == component, parts, len(u), u.tobytes()), rows[n])
            for n, u in ((component, points[component]), (load, points[load]))
        )
        logit, error = shared_grid.logit_of(self.diagram, *tables)
        return -logit if self.failure else logit, error

    def map_pairs(self, function: Callable[[Pair], Any], pairs: Iterable[Pair]) -> list[Any]:
        return list(map(function, pairs))

    def accurate(
        self, pair: Pair, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        for parts in _ACCURATE_PARTS:
            logit, error = self._with_error(pair, parts, points, rows)
            if np.all(error <= _TOLERANCE):
                return logit
        return super().accurate(pair, points, rows)

    def rough(
        self, pair: Pair, parts: int, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        return self._with_error(pair, parts, points, rows)[0]


def pair_target(target: Target, failure: bool, sides: Sequence[Sequence[Candidate]]) -> PairTarget:
    """The quickest way to compute a target, or with ``failure`` its complement, for many pairs."""
    if isinstance(target, Reliability) and len(sides) == 2:
        return TabulatedTarget(target, failure, sides)
    return PairTarget(target, failure)
