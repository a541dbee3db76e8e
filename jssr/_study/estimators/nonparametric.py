"""The Mann-Whitney estimate as an estimator. ``_inference/mann_whitney.py`` has the formula."""

from collections.abc import Sequence
from typing import Any

from jssr._api.direct import MannWhitney, mann_whitney
from jssr._errors import InputError, one_of
from jssr._estimation.status import Status
from jssr._inference.bounds import Interval
from jssr._inference.intervals import (
    INTERVALS,
)
from jssr._inference.mann_whitney import check_model_free, model_free
from jssr._model.factors.base import Method
from jssr._model.functional import Functional
from jssr._model.systems import as_system
from jssr._study.estimators.base import Estimator, EstimatorOutput, Kind
from jssr._study.estimators.problem import Problem
from jssr._study.replicates import Replicates

_TWO_SAMPLES = "The Mann-Whitney estimate needs one sample of strengths and one of stresses."


class MannWhitneyEstimator(Estimator):
    """The nonparametric estimator of R, with its jackknife interval on the logit scale."""

    label, title = "mann-whitney", "Mann and Whitney's statistic"

    def takes(self, interval: Kind) -> bool:
        return interval is INTERVALS["logit"]

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        batch.space.require(Method.MANN_WHITNEY)
        if len(batch.data) != 2 or None in batch.designs:
            raise InputError(_TWO_SAMPLES)
        for label, rows in zip(batch.space.labels, batch.data, strict=True):
            check_model_free(label, rows)
        for target in targets:
            as_system(target.target)

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        nonparametric = model_free(as_system(target.target), batch.data)
        return EstimatorOutput(
            nonparametric.reliability,
            Status.CONVERGED,
            {kind.name: nonparametric.bounds(batch.tails) for kind in intervals},
        )

    def _statistic(self, problem: Problem) -> MannWhitney:
        def compute() -> MannWhitney:
            problem.space.require(Method.MANN_WHITNEY)
            if any(side is None or isinstance(side, list) for side in problem.samples.values()):
                raise InputError(_TWO_SAMPLES)
            return mann_whitney(**problem.samples)

        return problem.cached(self, compute)

    def estimate(self, problem: Problem, target: Any) -> float:
        return float(self._statistic(problem).reliability(target))

    def failure(self, problem: Problem, target: Any) -> float:
        return float(self._statistic(problem).failure_probability(target))

    def interval(self, problem: Problem, target: Any, method: Any, **options: Any) -> Interval:
        one_of("interval for mann-whitney", method, ["logit"])
        statistic = self._statistic(problem)
        if options.pop("failure", False):
            lower, upper = statistic.interval(target, level=options["level"], side="lower")
            return Interval(1 - upper, 1 - lower)
        return Interval(*statistic.interval(target, **options))
