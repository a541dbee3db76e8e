"""What every Bayes method gives: means of functions of a target, and perhaps its quantiles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates, estimate
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.bayes.quantiles import Quantiles
from jssr._model.functional import Functional
from jssr._runtime.lazy import cached_property


class Approximation(ABC):
    """A posterior for each row of a batch. Rows that failed give NaN.

    The numerical error of an estimate is found by computing it again from perturbed means and
    quantiles, which serves any loss. The argument ``variant`` chooses the perturbation: 0 is none;
    for quadrature, 1 is the coarser grid; for draws, 1 and -1 add and subtract a standard error.
    """

    density: LogPosterior
    status: np.ndarray
    #: Whether it is a probability distribution, which has quantiles and keeps a mean inside the
    #: target's range. An asymptotic expansion is not.
    is_distribution = False
    #: The least tail probability whose quantile it resolves.
    least_tail = 0.0

    @cached_property
    def fits(self) -> Estimates:
        """The maximum likelihood fits to the same data, not confined to the priors' supports."""
        return estimate(self.density.model, self.density.data)

    @abstractmethod
    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        """The posterior mean of ``integrand(target)``, for each row."""

    @abstractmethod
    def params(self) -> np.ndarray:
        """The posterior means of the parameters, ``[row, parameter]``."""

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        """Pairs of a row and the linked target's quantile function. Failed rows are skipped."""
        raise InputError(
            "An approximation of posterior means gives no interval or quantile. Use "
            'method="quadrature" or "nuts".'
        )

    def typical(self, target: Functional) -> np.ndarray:
        """A central value of the linked target in each row: by default, the posterior median."""
        medians = np.full(len(self.status), np.nan)
        for row, quantiles in self.quantiles(target):
            medians[row] = quantiles(np.array([0.5]))[0]
        return medians

    def error(self, estimate: Callable[[int], np.ndarray]) -> np.ndarray:
        """The numerical error of an estimate, which is given as a function of ``variant``."""
        raise InputError(
            'Only method="importance", "quadrature" and "nuts" can estimate their own error.'
        )

    def rests_on_tail(self, target: Functional, integrand: Integrand) -> np.ndarray:
        """Whether the far tail dominates each row's ``mean``, which may then not even exist."""
        return np.zeros(len(self.status), bool)

    def params_rest_on_tail(self) -> np.ndarray:
        """The same for ``params``, as ``[row, parameter]``."""
        return np.zeros(self.density.centre.shape, bool)

    def warning(self, row: int) -> str:
        """The warning for a row whose status is ``"suspect"``, if the method gives that status."""
        raise NotImplementedError
