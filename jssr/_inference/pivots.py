"""``"pivot"``: exact intervals where they exist, and generalised pivots for location and scale.

In some families a group of transformations acts on the parameters, as shifting and stretching do
on a location and a scale, and the maximum likelihood fit is equivariant. Then the transformation
``G`` that takes the true parameters to the fitted ones is a *pivot*: its distribution does not
depend on the truth. For an exponential sample, it is the ratio of the fitted rate to the true one.

With the fit fixed and ``G`` random, ``psi(G^-1 fit)`` has a distribution whose quantiles are the
bounds on the target ``psi`` (Weerahandi, 1993, Generalized confidence intervals). For some targets
their level is exact, and for the rest it is corrected. The work is in ``pivotal/``.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jssr._estimation.status import Status
from jssr._inference.bounds import normal_probability, normal_score
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.pivotal.confidence import Confidence
from jssr._inference.pivotal.groups import groups_of
from jssr._inference.pivotal.transformed import TransformedTarget
from jssr._inference.target_estimate import TargetEstimate

#: Rows at a time, which bounds the memory.
_SLAB = 256


class _SimilarRows(NamedTuple):
    """Rows whose target depends on the same groups. ``target`` is ``None`` if there are none."""

    rows: np.ndarray
    target: TransformedTarget | None
    exact: bool


def _similar_rows(estimate: TargetEstimate) -> Iterator[_SimilarRows]:
    """The rows with a regular fit, at which every part is confirmed to have a pivot."""
    fits, functional = estimate._fits, estimate._functional
    groups = groups_of(fits)
    converged = (fits.optimum.status == Status.CONVERGED) & ~np.isnan(estimate.linked)
    regular = np.flatnonzero(np.all([converged, *(group.confirmed for group in groups)], 0))
    for slab in filter(len, np.split(regular, range(_SLAB, len(regular), _SLAB))):
        relevant = TransformedTarget(groups, functional).relevant(slab)
        for pattern in np.unique(relevant, axis=0):
            rows = slab[np.all(relevant == pattern, 1)]
            if not pattern.any():
                yield _SimilarRows(rows, None, True)
                continue
            target = TransformedTarget(list(itertools.compress(groups, pattern)), functional)
            exact = target.exact(rows)
            for is_exact in np.unique(exact):
                yield _SimilarRows(rows[exact == is_exact], target, bool(is_exact))


class Pivot(IntervalMethod):
    """The quantiles of the target's generalised pivot.

    It uses quadrature and no random numbers, so ``resamples`` and ``seed`` have no effect.
    """

    name, likelihood_only, cost = "pivot", True, 500.0
    _needs_gradient = True  # no quantile of the pivot reaches a peak
    remedy = (
        "The pivots need a fit that is not on a boundary, a family that keeps its form around that "
        "fit, and a target that has a value wherever they reach, which very few failures may "
        'prevent. Use "calibrated" or "profile".'
    )

    def check(self, estimate: TargetEstimate) -> None:
        groups_of(estimate._fits)

    @np.errstate(all="ignore")
    def exact_rows(self, estimate: TargetEstimate) -> np.ndarray:
        """For each data set, whether the method applies, and has exactly its level."""
        is_exact = np.zeros(len(estimate.linked), bool)
        for rows, _, exact in _similar_rows(estimate) if self._applies(estimate) else ():
            is_exact[rows] = exact
        return is_exact

    @np.errstate(all="ignore")
    def _answers(
        self,
        estimate: TargetEstimate,
        if_constant: np.ndarray,
        ask: Callable[[Confidence, np.ndarray], object],
    ) -> np.ndarray:
        """``[..., row]``: from ``ask``, or ``if_constant`` where the target is a constant."""
        answers = np.full_like(if_constant, np.nan)
        for rows, target, exact in _similar_rows(estimate):
            if target is None:
                answers[..., rows] = if_constant[..., rows]
            else:
                answers[..., rows] = ask(Confidence(target, rows, exact), rows)
        return answers

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        scores, if_constant = normal_score(p), np.tile(estimate.linked, (len(p), 1))
        linked = self._answers(
            estimate, if_constant, lambda confidence, _: list(map(confidence.linked, scores))
        )
        return estimate.link.inverse(linked)

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        if_constant = np.where(linked >= estimate.linked, np.inf, -np.inf)
        scores = self._answers(
            estimate, if_constant, lambda confidence, rows: confidence.score(linked[rows])
        )
        return normal_probability(scores)
