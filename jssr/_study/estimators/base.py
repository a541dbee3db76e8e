"""The base class of estimators, and the kinds of interval that go with them.

An estimator is applied in two ways. A study gives it a batch of ``Replicates``, and takes arrays
with a status for each replicate. The command line gives it one ``Problem``, and takes numbers from
the public functions, with their errors and warnings.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jssr._api.posterior_results import Posterior
from jssr._errors import one_of
from jssr._inference.analysis import Analysis
from jssr._inference.bootstrap import Statistic
from jssr._inference.bounds import Interval
from jssr._inference.interval_method import Bounds, answer
from jssr._inference.intervals import (
    INTERVALS,
    IntervalMethod,
    as_interval_method,
)
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.functional import Functional
from jssr._model.targets import Target
from jssr._runtime.arrays import Array
from jssr._study.estimators.problem import AnyFit, Problem
from jssr._study.replicates import Replicates


class Credible(NamedTuple):
    """A kind of credible interval, which only a Bayes estimator gives."""

    name: str


#: A confidence interval or a credible one.
Kind = IntervalMethod | Credible
CREDIBLE = {name: Credible(name) for name in ("equal-tailed", "hdi")}


def as_interval(interval: object) -> Kind:
    """The confidence or credible interval that a name or an ``IntervalMethod`` stands for."""
    if isinstance(interval, str):
        one_of("interval", interval, [*INTERVALS, *CREDIBLE])
    return CREDIBLE.get(str(interval)) or as_interval_method(interval)


def confidence_bounds(
    batch: Replicates,
    fitted: Analysis,
    target: Functional,
    methods: Sequence[Any],
    statistic: Statistic | None = None,
) -> dict[str, Array]:
    """Each method's bounds for every replicate, by name. The methods share their resamples."""
    needs = (need for method in methods for need in method._needs)
    estimate = TargetEstimate(fitted, target, batch.resampling, needs, statistic)
    return {method.name: answer(method, estimate, Bounds(batch.tails)).values for method in methods}


class EstimatorOutput(NamedTuple):
    """One estimator's results for one target, with an entry for each replicate."""

    estimate: np.ndarray
    status: Array
    bounds: dict[str, Array]


class Estimator:
    """A subclass defines ``label``, ``apply``, ``estimate`` and ``interval``."""

    #: Whether it estimates the parameters too.
    has_params = False
    #: Whether it is a user's function of the data, and whether it draws random numbers.
    is_function = False
    is_random = False
    #: Whether its estimates are plug-in estimates: the targets at the parameters of a fit.
    plugs_in = False
    #: Whether it needs a model of strength and stress, and not just one family.
    needs_stress = False

    @property
    def label(self) -> str:
        """The estimator's name in a table."""
        raise NotImplementedError

    # A study

    def takes(self, interval: Kind) -> bool:
        """Whether this estimator can give that kind of interval."""
        return False

    def identity(self) -> Any:
        """What a stored study records of this estimator, besides its label."""
        return None

    def updated_identity(self, stored: Any) -> Any:
        """Convert an identity stored in format 1 to the form that ``identity`` now gives."""
        return stored

    def pinned(self, batches: Iterable[Replicates], targets: Sequence[Functional]) -> Self:
        """A copy that keeps a user's code as it is now. ``batches`` has one for each design."""
        return self

    def digests(self) -> list[str | None]:
        """The digests of the user's code that a pinned copy runs; ``None`` where there is none."""
        return []

    def untraced(self) -> list[Any]:
        """The objects in this estimator that hold user's code which JAX does not trace."""
        return []

    def cost(self, intervals: Sequence[Kind], resamples: int) -> float:
        """The work for one replicate, very roughly, in units of one fit."""
        methods = [method for method in intervals if isinstance(method, IntervalMethod)]
        return 1 + resamples * any(m._needs for m in methods) + sum(m.cost for m in methods)

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        """Raise if this estimator does not apply to a design, a target or an interval."""

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        """Estimate a target, with its intervals, from every replicate of a batch."""
        raise NotImplementedError

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        """The estimates as ``[replicate, parameter]``, and each replicate's status."""
        raise NotImplementedError

    # One data set. A target of ``None`` is R for one component.

    @property
    def title(self) -> str:
        """The estimator's name, as a report gives it."""
        return self.label

    @property
    def default_interval(self) -> str | None:
        """The method of the interval if none is named; ``None`` if it gives no intervals."""
        return "logit"

    @property
    def careful_intervals(self) -> list[str]:
        """The methods for a bound that is to be relied on, the best first."""
        return [self.default_interval] if self.default_interval else []

    def result(self, problem: Problem) -> AnyFit | Posterior | None:
        """The fit or the posterior that holds the parameters; ``None`` if there are none."""
        return None

    def estimate(self, problem: Problem, target: Target | None) -> float:
        raise NotImplementedError

    def failure(self, problem: Problem, target: Target | None) -> float:
        """The estimate of the failure probability, 1 - R."""
        return 1 - self.estimate(problem, target)

    def interval(
        self, problem: Problem, target: Target | None, method: Any, **options: Any
    ) -> Interval:
        """An interval. ``options`` has ``level``, ``side`` and perhaps ``failure``."""
        raise NotImplementedError
