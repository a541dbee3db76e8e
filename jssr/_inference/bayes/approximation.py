"""What every Bayesian method gives: means of functions of a target, and perhaps its quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates, estimate
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.bayes.quantiles import Quantiles, interval_from
from jssr._model.functional import Functional
from jssr._runtime.lazy import cached_property

_NO_QUANTILES = (
    'An approximation of posterior means gives no interval or quantile. Use method="quadrature" or '
    '"nuts".'
)


class Approximation(ABC):
    """A posterior for each row of a batch. Rows that failed give NaN.

    A ``variant`` other than 0 is the same calculation disturbed by its own numerical error.
    """

    density: LogPosterior
    status: np.ndarray
    #: Whether it is a distribution, and so has quantiles and keeps a mean inside the range.
    is_distribution = False

    @cached_property
    def fits(self) -> Estimates:
        """The maximum likelihood fits to the same data, whatever the priors allow."""
        return estimate(self.density.model, self.density.data)

    @abstractmethod
    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean: ...

    @abstractmethod
    def params(self) -> np.ndarray:
        """The posterior means of the parameters, one a column."""

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        """Each row that has one, with the quantile function of the target on its link's scale."""
        raise InputError(_NO_QUANTILES)

    def typical(self, target: Functional) -> np.ndarray:
        """A central value of the target on its link's scale: by default, the posterior median."""
        medians = np.full(len(self.status), np.nan)
        for row, quantiles in self.quantiles(target):
            medians[row] = interval_from(quantiles, np.array([0.5]), None)[0]
        return medians

    def error(self, estimate: Callable[[int], np.ndarray]) -> np.ndarray:
        """The numerical error of an estimate, which is given as a function of the variant."""
        raise InputError('Only method="quadrature" and "nuts" can estimate their own error.')

    def rests_on_tail(self, target: Functional, integrand: Integrand) -> np.ndarray:
        """Rows whose ``mean`` comes from so far out that it is unreliable, if it exists at all."""
        return np.zeros(len(self.status), bool)

    def params_rest_on_tail(self) -> np.ndarray:
        """The same for ``params``, as ``[row, parameter]``."""
        return np.zeros(self.density.centre.shape, bool)

    def suspicion(self, row: int) -> str:
        """Why a row's status is ``"suspect"``."""
        raise NotImplementedError
