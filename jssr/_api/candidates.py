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

#: Into how many parts a cell of the grid is cut: to compare points, and to guide a search.
SCREENING, SEARCHING = 1, 4
#: The same for an answer. The finer grid serves where the first is not accurate.
_ANSWERING = (16, 128)
#: The relative error allowed in an answer, as for the adaptive rule.
_TOLERANCE = 1e-6


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """``map`` in threads, for work that is mostly compiling."""
    with for_brief_use(), ThreadPoolExecutor(workers()) as pool:
        return list(pool.map(in_this_context(function), items))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A family as it was given, with its fit; or a known distribution or number, with none."""

    name: str
    given: Any
    fitted: DistributionFit | None = None

    @property
    def estimate(self) -> np.ndarray:
        """Its coordinates, as one row."""
        return NO_PARAMETERS.u if self.fitted is None else self.fitted._fits.optimum.u

    @cached_property
    def near_boundary(self) -> bool:
        return self.region is not None and self.region.reaches_a_boundary()

    @cached_property
    def axes(self) -> np.ndarray:
        """The principal axes of the estimate's covariance, one a row."""
        return np.zeros((0, 0)) if self.fitted is None else self.fitted._analysis.axes[0]

    @cached_property
    def region(self) -> Region | None:
        return None if self.fitted is None else Region(self.fitted._fits)

    def points(self, limit: float) -> Points:
        """Of its likelihood region."""
        return NO_PARAMETERS if self.region is None else self.region.points(limit)

    def at(self, u: np.ndarray) -> Distribution:
        """The distribution at one point of its coordinates, or an array of them at each row."""
        if self.fitted is None:
            return as_side("A known side", self.given)._pinned()
        fits = self.fitted._fits
        transform = fits.space.transform(None if fits.limits is None else fits.limits[0])
        with np.errstate(over="ignore"):
            return transform.bind(transform.natural(u.T, np))[0]


#: A candidate for each side.
Pair = tuple[Candidate, ...]


class PairTarget:
    """A target on its link's scale, by a kernel that is compiled for each pair of families.

    Its methods take each side's coordinates, and the rows of them that go together. A side with one
    row goes with all of the other's.
    """

    def __init__(self, target: Target, failure: bool) -> None:
        self.target, self.failure = target, failure
        self._functionals: Memo[Pair, Functional] = Memo()

    def functional(self, pair: Pair) -> Functional:
        if pair not in self._functionals:
            functional = self.target._functional(*(side.at(side.estimate[0]) for side in pair))
            self._functionals[pair] = functional.complement() if self.failure else functional
        return self._functionals[pair]

    def each(self, function: Callable[[Pair], Any], pairs: Iterable[Pair]) -> list[Any]:
        """A function of each pair."""
        return side_by_side(function, pairs)

    def accurate(
        self, pair: Pair, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        """NaN where it cannot be computed accurately."""
        chosen = zip(pair, points, np.broadcast_arrays(*rows), strict=True)
        dists = [shared_grid.as_batch(side.at(u[kept]), len(kept)) for side, u, kept in chosen]
        return linked_of(self.functional(pair), (dists[:1], dists[1:]))[0]

    def rough(
        self, pair: Pair, parts: int, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        """With no check of its accuracy. ``parts`` is ``SCREENING`` or ``SEARCHING``."""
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
        size = max(np.abs(x).max(where=np.isfinite(x), initial=1e-250) for x in values)
        dists = [side.at(side.estimate[0]) for side in candidates]
        self.knots = shared_grid.place_knots(dists, size, side_by_side)
        # A family's table serves its pairs with every family of the other side.
        self._table = lru_cache(maxsize=4 * len(candidates))(self._tabulate)

    def _tabulate(
        self, side: Candidate, is_component: bool, parts: int, count: int, coordinates: bytes
    ) -> shared_grid.Table:
        dist = side.at(np.frombuffer(coordinates).reshape(count, side.estimate.shape[1]))
        grid = shared_grid.subdivided(self.knots, parts)
        return shared_grid.tabulate(dist, count, grid, self.diagram if is_component else None)

    def _with_error(
        self, pair: Pair, parts: int, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        (([component], load),) = self.diagram.members([0], [1])
        tables = (
            take(self._table(pair[n], n == component, parts, len(u), u.tobytes()), rows[n])
            for n, u in ((component, points[component]), (load, points[load]))
        )
        logit, error = shared_grid.logit_of(self.diagram, *tables)
        return -logit if self.failure else logit, error

    def each(self, function: Callable[[Pair], Any], pairs: Iterable[Pair]) -> list[Any]:
        return list(map(function, pairs))

    def accurate(
        self, pair: Pair, points: Sequence[np.ndarray], rows: Sequence[np.ndarray]
    ) -> np.ndarray:
        for parts in _ANSWERING:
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
