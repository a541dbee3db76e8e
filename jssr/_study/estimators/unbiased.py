"""The UMVUE as an estimator. ``_estimation/umvue.py`` has the formula."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from jssr._api.direct import umvue
from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.status import Status
from jssr._estimation.umvue import check_umvue, linked_umvue, umvue_from
from jssr._inference.bounds import Interval
from jssr._inference.intervals import (
    IntervalMethod,
)
from jssr._model.functional import Functional
from jssr._model.targets import Target
from jssr._study.estimators.base import Estimator, EstimatorOutput, Kind, confidence_bounds
from jssr._study.estimators.problem import AnyFit, Problem
from jssr._study.replicates import Replicates


class Umvue(Estimator):
    """The uniformly minimum variance unbiased estimator of R, with bootstrap intervals."""

    label, title, default_interval = "umvue", "the UMVUE", "bootstrap-t"
    needs_stress = True

    def takes(self, interval: Kind) -> bool:
        return isinstance(interval, IntervalMethod) and "linked" in interval._needs

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        for target in targets:
            check_umvue(batch.space, batch.data, target.target)

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        fitted, statistic = batch.fitted(LIKELIHOOD), partial(linked_umvue, target=target.target)
        bounds = confidence_bounds(batch, fitted, target, intervals, statistic)
        return EstimatorOutput(umvue_from(fitted.fits, target.target), Status.CONVERGED, bounds)

    def result(self, problem: Problem) -> AnyFit:
        return problem.fitted()

    def estimate(self, problem: Problem, target: Any) -> float:
        return float(umvue(problem.model, **problem.samples, system=target))

    def interval(
        self, problem: Problem, target: Target | None, method: Any, **options: Any
    ) -> Interval:
        return self.result(problem).interval(
            target, method=method, estimator="umvue", **options, **problem.resampling
        )
