"""Estimators that optimise a criterion, with targets estimated by plugging in the parameters."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jssr._api.fitting import check_consistent
from jssr._estimation.criteria.objective import Criterion
from jssr._estimation.criteria.traced import pinned_criterion
from jssr._inference.analysis import Analysis
from jssr._inference.bounds import Interval, expit
from jssr._inference.intervals import (
    IntervalMethod,
)
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.functional import Functional
from jssr._model.targets import Target
from jssr._study.estimators.base import Estimator, EstimatorOutput, Kind, confidence_bounds
from jssr._study.estimators.problem import AnyFit, Problem
from jssr._study.replicates import Replicates


@dataclass(frozen=True)
class Classical(Estimator):
    """An estimator that optimises a criterion, such as the likelihood, as ``fit`` does."""

    criterion: Criterion
    #: For each design, the criterion as it was when the study was pinned.
    versions: Mapping[Any, Criterion] = field(default_factory=dict)
    has_params = plugs_in = True

    @property
    def label(self) -> str:
        return self.criterion.name

    def takes(self, interval: Kind) -> bool:
        if not isinstance(interval, IntervalMethod):
            return False
        return self.label == "mle" or not interval.likelihood_only

    def pinned(self, batches: Iterable[Replicates], targets: Sequence[Functional]) -> Self:
        versions = {b.designs: pinned_criterion(self.criterion, b.space, b.data) for b in batches}
        return replace(self, versions=versions)

    def digests(self) -> list[str | None]:
        return [digest for version in self.versions.values() for digest in version._digests()]

    def fitted(self, batch: Replicates) -> Analysis:
        versions = self.versions or self.pinned([batch], ()).versions
        return batch.fitted(versions[batch.designs])

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        check_consistent(self.criterion, batch.space, batch.data)
        for method, target in itertools.product(intervals, targets):
            if (
                isinstance(method, IntervalMethod)
                and type(method).check is not IntervalMethod.check
            ):
                method._check(TargetEstimate(self.fitted(batch), target, batch.resampling))

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        fitted = self.fitted(batch)
        estimate = target.link.inverse(fitted.linked(target).value)
        bounds = confidence_bounds(batch, fitted, target, intervals)
        return EstimatorOutput(estimate, fitted.fits.optimum.status, bounds)

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        fits = self.fitted(batch).fits
        return fits.natural(), fits.optimum.status

    @property
    def title(self) -> str:
        return self.criterion._title

    @property
    def careful_intervals(self) -> list[str]:
        return ["auto", "profile", "logit"] if self.label == "mle" else ["bootstrap-t", "logit"]

    def result(self, problem: Problem) -> AnyFit:
        return problem.fitted(self.criterion)

    def estimate(self, problem: Problem, target: Target | None) -> float:
        return float(self.result(problem).estimate(target))

    def failure(self, problem: Problem, target: Target | None) -> float:
        fit = self.result(problem)
        return float(expit(-fit._analysis.linked(fit._functional(target)).value[0]))

    def interval(
        self, problem: Problem, target: Target | None, method: Any, **options: Any
    ) -> Interval:
        return self.result(problem).interval(target, method=method, **options, **problem.resampling)
