"""One data set with its model: what the command line gives an estimator."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from jssr._api.fitting import distribution_space, fit, fit_distribution
from jssr._api.results import DistributionFit, Fit
from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model

AnyFit = Fit | DistributionFit
T = TypeVar("T")


@dataclass(eq=False)
class Problem:
    """A ``Model`` with its samples by side; or one family, with its sample as the strength."""

    model: Any
    samples: dict[str, Any]
    #: The options ``resamples``, ``bootstrap`` and ``seed`` of ``Fit.interval``.
    resampling: dict[str, Any]
    _results: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def alone(self) -> bool:
        """Whether there is one sample and no stress."""
        return not isinstance(self.model, Model)

    @property
    def space(self) -> ParameterSpace:
        model = self.model
        return model._pinned_space() if isinstance(model, Model) else distribution_space(model)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """What ``compute`` returns, which is called only once for each key."""
        if key not in self._results:
            self._results[key] = compute()
        result: T = self._results[key]
        return result

    def fitted(self, criterion: Criterion = LIKELIHOOD) -> AnyFit:
        def compute() -> AnyFit:
            if self.alone:
                return fit_distribution(self.model, self.samples["strength"], method=criterion)
            return fit(self.model, **self.samples, method=criterion)

        return self.cached(criterion.name, compute)
