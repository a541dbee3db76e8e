"""A posterior that is represented by draws, which may have weights.

With weights ``w`` that sum to 1, ``E[g] = sum(w g(u))``. They are equal for a Markov chain, and for
importance sampling they are proportional to the posterior density over the proposal's. The Monte
Carlo standard error is that of the average of the ``n`` terms ``n w (g - E[g])``, with their
effective sample size in place of ``n`` to allow for autocorrelation.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.diagnostics import LEAST_ESS_PER_CHAIN, effective_size
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.bayes.quantiles import Quantiles
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._runtime.arrays import take
from jssr._runtime.lazy import Memo, cached_property

#: The error allowed in the target at a draw. It need only be well below the Monte Carlo error.
_TARGET_ERROR = 1e-5
#: With fewer draws expected beyond a bound, its tail probability is not known to a factor of two.
_LEAST_DRAWS_IN_A_TAIL = 2


class Draws(Approximation):
    """``u`` is ``[row, chain, draw, coordinate]``, and each row's ``weights`` sum to one."""

    is_distribution = True

    def __init__(
        self, density: LogPosterior, status: np.ndarray, u: np.ndarray, weights: np.ndarray
    ) -> None:
        self.density, self.status, self.u, self.weights = density, status, u, weights
        self.least_tail = _LEAST_DRAWS_IN_A_TAIL / math.prod(weights.shape[1:])
        self._linked: Memo[Functional, np.ndarray] = Memo()

    def _flattened(self) -> tuple[np.ndarray, np.ndarray]:
        """All the draws as ``[point, coordinate]``, and the row that each belongs to."""
        owners = np.repeat(np.arange(len(self.u)), self.weights[0].size)
        return self.u.reshape(-1, self.u.shape[-1]), owners

    @cached_property
    def draws(self) -> np.ndarray:
        """The parameters, ``[row, chain, draw, parameter]``."""
        return self.density.natural(*self._flattened()).reshape(self.u.shape)

    def _target_errors(self) -> np.ndarray:
        """The error that is allowed in the target at each of the flattened draws."""
        return np.full(self.weights.size, _TARGET_ERROR)

    def linked(self, target: Functional) -> np.ndarray:
        """The target on its link's scale, ``[row, chain, draw]``."""
        if target not in self._linked:
            u, owners = self._flattened()
            u = np.where(self.weights.reshape(-1, 1) == 0, np.nan, u)  # these are skipped
            limits, slack = take(self.density.limits, owners), self._target_errors()
            linked = linked_at(self.density.space, target, u, limits, slack=slack)
            self._linked[target] = linked.value.reshape(self.weights.shape)
        return self._linked[target]

    def _integrand_at_draws(
        self, target: Functional, integrand: Integrand
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log scale, and ``g / exp(log scale)``, which is 0 at a draw of no weight."""
        logs, factors = integrand.at(self.linked(target))
        logs = np.where(self.weights > 0, logs, -np.inf)
        log_scale = logs.max((1, 2))
        log_scale = np.where(log_scale == -np.inf, 0.0, log_scale)
        values = np.exp(logs - log_scale[:, None, None]) * factors
        return log_scale, np.where(self.weights == 0, 0.0, values)

    def _standard_error(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of each row's weighted mean."""
        centred = values - np.sum(weights * values, (1, 2), keepdims=True)
        terms = centred * weights * weights[0].size
        return terms.std((1, 2)) / np.sqrt(effective_size(terms))

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        log_scale, values = self._integrand_at_draws(target, integrand)
        mean = np.sum(self.weights * values, (1, 2))
        shift = variant * self._standard_error(self.weights, values) if variant else 0.0
        return Mean(log_scale, mean + shift)

    def params(self) -> np.ndarray:
        weights = self.weights[..., None]
        return np.sum(weights * np.where(weights == 0, 0.0, self.draws), (1, 2))

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        linked = self.linked(target)
        for row, has_weight in enumerate(self.weights > 0):
            values, count = linked[row][has_weight], has_weight.sum()
            if not count or np.isnan(values).any():
                continue
            order = np.argsort(values)
            weights = self.weights[row][has_weight][order]
            # Plotting positions, which for equal weights are i / (count + 1).
            p = ((np.cumsum(weights) - weights / 2) * count + 0.5) / (count + 1)
            if variant:
                # The error of F is estimated at the median, and scaled as a binomial's elsewhere.
                is_below = linked[[row]] < np.interp(0.5, p, values[order])
                at_median = self._standard_error(self.weights[[row]], is_below * 1.0)[0]
                error = 2 * at_median * np.sqrt(p * (1 - p))
                p = np.maximum.accumulate(p - variant * error)
            yield row, partial(np.interp, xp=p, fp=values[order])

    def error(self, estimate: Callable[[int], np.ndarray]) -> np.ndarray:
        return np.abs(estimate(1) - estimate(-1)) / 2

    def rests_on_tail(self, target: Functional, integrand: Integrand) -> np.ndarray:
        return self._few_dominate(self._integrand_at_draws(target, integrand)[1])

    def _few_dominate(self, values: np.ndarray) -> np.ndarray:
        """Whether a hundredth of each row's draws give over a third of its mean size."""
        terms = np.abs(values) * self.weights
        terms = np.sort(terms.reshape(len(terms), -1), 1)
        return terms[:, -(terms.shape[1] // 100 + 1) :].sum(1) > terms.sum(1) / 3


class WeightedDraws(Draws):
    """One sequence of draws for each row, ``[row, draw, coordinate]``, independent or not.

    A row is suspect if its effective sample size is small, either by the weights, for which it is
    ``1 / sum(w**2)``, or by the autocorrelation of any coordinate.
    """

    def __init__(
        self, density: LogPosterior, status: np.ndarray, u: np.ndarray, log_weights: np.ndarray
    ) -> None:
        log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
        with np.errstate(all="ignore"):
            weights = np.exp(log_weights - log_weights.max(1, keepdims=True))
            weights = np.where(
                succeeded(status)[:, None], weights / weights.sum(1, keepdims=True), np.nan
            )
            by_coordinate = [effective_size(series[:, None]) for series in np.moveaxis(u, 2, 0)]
            self.ess = np.minimum(1 / np.sum(weights**2, 1), np.min(by_coordinate, 0))
        verdict = np.where(self.ess >= LEAST_ESS_PER_CHAIN, Status.CONVERGED, Status.SUSPECT)
        super().__init__(
            density, np.where(succeeded(status), verdict, status), u[:, None], weights[:, None]
        )

    def warning(self, row: int) -> str:
        return (
            f"The draws are worth only {self.ess[row]:.0f} independent ones, and at least "
            f"{LEAST_ESS_PER_CHAIN} are needed. Take more, or draw them from a distribution that "
            "is closer to the posterior."
        )
