"""``"pivot"``: exact intervals where they exist, and generalised pivots for location and scale."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jssr._estimation.status import Status
from jssr._inference.bounds import normal_probability, normal_score
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.pivotal.confidence import Confidence
from jssr._inference.pivotal.groups import groups_of
from jssr._inference.pivotal.moved import Moved
from jssr._inference.target_estimate import TargetEstimate

#: Rows at a time, which bounds the memory.
_SLAB = 256


class _Alike(NamedTuple):
    """Rows that take the same route. ``moved`` is ``None`` if their target is a constant."""

    rows: np.ndarray
    moved: Moved | None
    exact: bool


def _sorted(estimate: TargetEstimate) -> Iterator[_Alike]:
    """The rows with a regular fit, at which every part is confirmed to have a pivot."""
    fits, target = estimate._fits, estimate._functional
    groups = groups_of(fits)
    converged = (fits.optimum.status == Status.CONVERGED) & ~np.isnan(estimate.linked)
    regular = np.flatnonzero(np.all([converged, *(group.confirmed for group in groups)], 0))
    for slab in filter(len, np.split(regular, range(_SLAB, len(regular), _SLAB))):
        relevant = Moved(groups, target).relevant(slab)
        for pattern in np.unique(relevant, axis=0):
            rows = slab[np.all(relevant == pattern, 1)]
            if not pattern.any():
                yield _Alike(rows, None, True)
                continue
            moved = Moved(list(itertools.compress(groups, pattern)), target)
            exact = moved.exact(rows)
            yield from (_Alike(rows[exact == own], moved, bool(own)) for own in np.unique(exact))


class Pivot(IntervalMethod):
    """The distribution of the target when the pivots are undone from the fit.

    It uses quadrature and no random numbers, so ``resamples`` and ``seed`` have no effect.
    """

    name, likelihood_only, cost = "pivot", True, 500.0
    remedy = (
        "The pivots need a fit that is not on a boundary, a family that keeps its form around that "
        "fit, and a target that has a value wherever they reach, which very few failures may "
        'prevent. Use "calibrated" or "profile".'
    )

    def check(self, estimate: TargetEstimate) -> None:
        groups_of(estimate._fits)

    @np.errstate(all="ignore")
    def exact_rows(self, estimate: TargetEstimate) -> np.ndarray:
        """For each data set, whether it applies, has a regular fit, and covers exactly."""
        found = np.zeros(len(estimate.linked), bool)
        for rows, _, exact in _sorted(estimate) if self._applies(estimate) else ():
            found[rows] = exact
        return found

    @np.errstate(all="ignore")
    def _each(
        self,
        estimate: TargetEstimate,
        constant: np.ndarray,
        ask: Callable[[Confidence, np.ndarray], object],
    ) -> np.ndarray:
        """Answers ``[..., row]``. ``constant`` holds those for a target that no parameter moves."""
        found = np.full_like(constant, np.nan)
        for rows, moved, exact in _sorted(estimate):
            own = (
                constant[..., rows] if moved is None else ask(Confidence(moved, rows, exact), rows)
            )
            found[..., rows] = own
        return found

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        scores, constant = normal_score(p), np.tile(estimate.linked, (len(p), 1))
        linked = self._each(estimate, constant, lambda own, _: list(map(own.linked, scores)))
        return estimate.link.inverse(linked)

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        constant = np.where(linked >= estimate.linked, np.inf, -np.inf)
        scores = self._each(estimate, constant, lambda own, rows: own.score(linked[rows]))
        return normal_probability(scores)
