"""A posterior as draws, which may have weights."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.diagnostics import LEAST_SIZE_PER_CHAIN, effective_size
from jssr._inference.bayes.integrands import Integrand, Mean
from jssr._inference.bayes.log_posterior import LogPosterior
from jssr._inference.bayes.quantiles import Quantiles
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional
from jssr._runtime.arrays import take
from jssr._runtime.lazy import Memo


class Draws(Approximation):
    """``u`` is ``[row, chain, draw, coordinate]``, and each row's ``weights`` sum to one."""

    is_distribution = True

    def __init__(
        self, density: LogPosterior, status: np.ndarray, u: np.ndarray, weights: np.ndarray
    ) -> None:
        self.density, self.status, self.u, self.weights = density, status, u, weights
        self._linked: Memo[Functional, np.ndarray] = Memo()

    def _owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.u)), self.weights[0].size)

    @cached_property
    def draws(self) -> np.ndarray:
        """The parameters ``[row, chain, draw, parameter]``."""
        flat = self.u.reshape(-1, self.u.shape[-1])
        return self.density.natural(flat, self._owners()).reshape(self.u.shape)

    def linked(self, target: Functional) -> np.ndarray:
        """The target on its link's scale, ``[row, chain, draw]``."""
        if target not in self._linked:
            u, limits = (
                self.u.reshape(-1, self.u.shape[-1]),
                take(self.density.limits, self._owners()),
            )
            found = linked_at(self.density.space, target, u, limits, slack=np.full(len(u), 1e-5))
            self._linked[target] = found.value.reshape(self.weights.shape)
        return self._linked[target]

    def _scaled(self, target: Functional, integrand: Integrand) -> tuple[np.ndarray, np.ndarray]:
        logs, factors = integrand.at(self.linked(target))
        logs = np.where(self.weights > 0, logs, -np.inf)
        top = logs.max((1, 2))
        top = np.where(top == -np.inf, 0.0, top)
        return top, np.where(self.weights == 0, 0.0, np.exp(logs - top[:, None, None]) * factors)

    def _stderr(self, values: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of each row's mean."""
        centred = values - np.sum(self.weights * values, (1, 2), keepdims=True)
        terms = centred * self.weights * self.weights[0].size
        return terms.std((1, 2)) / np.sqrt(effective_size(terms))

    def mean(self, target: Functional, integrand: Integrand, variant: int = 0) -> Mean:
        top, values = self._scaled(target, integrand)
        mean = np.sum(self.weights * values, (1, 2))
        return Mean(top, mean + variant * self._stderr(values) if variant else mean)

    def rests_on_tail(self, target: Functional, integrand: Integrand) -> np.ndarray:
        """Whether a hundredth of the draws give over a third of the mean."""
        terms = np.abs(self._scaled(target, integrand)[1]) * self.weights
        terms = np.sort(terms.reshape(len(terms), -1), 1)
        return terms[:, -(terms.shape[1] // 100 + 1) :].sum(1) > terms.sum(1) / 3

    def error(self, estimate: Callable[[int], np.ndarray]) -> np.ndarray:
        return np.abs(estimate(1) - estimate(-1)) / 2

    def quantiles(self, target: Functional, variant: int = 0) -> Iterator[tuple[int, Quantiles]]:
        for row, (values, weights) in enumerate(
            zip(self.linked(target), self.weights, strict=True)
        ):
            live = weights > 0
            if live.any() and not np.isnan(values[live]).any():
                order = np.argsort(values[live])
                own, size = weights[live][order], live.sum()
                positions = ((np.cumsum(own) - own / 2) * size + 0.5) / (size + 1)
                if variant:
                    below = (self.linked(target) < np.median(values[live])) * 1.0
                    spread = 2 * self._stderr(below)[row] * np.sqrt(positions * (1 - positions))
                    positions = np.maximum.accumulate(positions - variant * spread)
                yield row, partial(np.interp, xp=positions, fp=values[live][order])

    def params(self) -> np.ndarray:
        weights = self.weights[..., None]
        return np.sum(np.where(weights == 0, 0.0, weights * self.draws), (1, 2))


class WeightedDraws(Draws):
    """One sequence of draws for each row, independent or not, from a user's method."""

    def __init__(
        self, density: LogPosterior, status: np.ndarray, u: np.ndarray, log_weights: np.ndarray
    ) -> None:
        log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
        with np.errstate(all="ignore"):
            weights = np.exp(log_weights - log_weights.max(1, keepdims=True))
            weights = np.where(
                succeeded(status)[:, None], weights / weights.sum(1, keepdims=True), np.nan
            )
            mixing = np.min([effective_size(own[:, None]) for own in np.moveaxis(u, 2, 0)], 0)
            self.sizes = np.minimum(1 / np.sum(weights**2, 1), mixing)
        sound = np.where(self.sizes >= LEAST_SIZE_PER_CHAIN, Status.CONVERGED, Status.SUSPECT)
        super().__init__(
            density, np.where(succeeded(status), sound, status), u[:, None], weights[:, None]
        )

    def suspicion(self, row: int) -> str:
        return (
            f"The draws are worth only {self.sizes[row]:.0f} independent ones, and "
            f"{LEAST_SIZE_PER_CHAIN} are wanted. Take more, or bring them nearer to the posterior."
        )
