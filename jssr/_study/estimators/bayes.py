"""Bayes estimators: a posterior, summarised under a loss and by credible intervals."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from jssr._api.posterior import posterior, sampling_options
from jssr._api.posterior_results import Posterior
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.jeffreys import experiments
from jssr._inference.bayes.joint import JointPrior, is_function, traced_joint
from jssr._inference.bayes.losses import Loss, as_loss, bayes_estimates, check_loss, is_users_loss
from jssr._inference.bayes.methods import BayesMethod, as_bayes_method
from jssr._inference.bayes.priors import (
    JOINT,
    Priors,
    by_key,
    describe,
    has_user_code,
    is_plain,
    resolve,
    traced,
)
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._inference.bounds import Interval
from jssr._model.functional import Functional
from jssr._model.targets import Target
from jssr._runtime.user_code.authorship import is_users
from jssr._study.estimators.base import (
    Credible,
    Estimator,
    EstimatorOutput,
    Kind,
)
from jssr._study.estimators.problem import Problem
from jssr._study.replicates import Replicates

#: Iterations of NUTS that are counted as the work of one fit. This rough figure guides only the
#: size of a chunk and the padding of samples.
_ITERATIONS_PER_FIT = 32


@dataclass(frozen=True, eq=False)
class Bayes:
    """A Bayes estimator for a study. Those that differ only in loss share one posterior.

    Args:
        method: A method of ``posterior``, which also describes ``priors`` and NUTS's options.
        priors: By parameter name; or a joint prior.
        loss: With none, the estimate is the posterior mean.
        name: Its label in the table.
        chains: For NUTS.
        warmup: For NUTS.
        draws: For NUTS.
        target_accept: For NUTS.

    Raises:
        InputError: The method, the loss or an option is not allowed.
    """

    method: str | BayesMethod = "nuts"
    _: KW_ONLY
    priors: Priors = field(default_factory=dict)
    loss: Loss | None = None
    name: str | None = None
    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        method = as_bayes_method(self.method, "Bayes method")
        check_loss(as_loss(self.loss), method._has_intervals)
        by_key(self.priors)
        self._sampling()

    def _sampling(self) -> tuple[int, int, int, float]:
        return sampling_options(self.chains, self.warmup, self.draws, self.target_accept)


class Bayesian(Estimator):
    """The estimator that carries out a user's ``Bayes`` specification."""

    has_params = needs_stress = True

    def __init__(self, choice: Bayes) -> None:
        self.method, self.priors = as_bayes_method(choice.method), by_key(choice.priors)
        self.loss, self.name, self.sampling = choice.loss, choice.name, choice._sampling()
        self.is_random = self.method._is_random
        self._key = ""  # what estimators that share a posterior have in common

    def pinned(self, batches: Iterable[Replicates], targets: Sequence[Functional]) -> Self:
        pinned = copy.copy(self)
        if is_function(self.priors.get(JOINT)):
            names = next(iter(batches)).space.names
            pinned.priors = self.priors | {JOINT: traced_joint(self.priors[JOINT], names)}
        pinned._key = repr(
            (
                self._posterior_settings(),
                id(self.method),
                [digest or id(self) for digest in pinned._prior_digests()],
            )
        )
        return pinned

    @property
    def label(self) -> str:
        return self.name or (self.method.name + ("" if self.loss is None else f" {self.loss!r}"))

    def takes(self, interval: Kind) -> bool:
        return isinstance(interval, Credible) and self.method._has_intervals

    def _posterior_settings(self) -> list[Any]:
        """The method, the priors and any sampling options. A stored study records this list."""
        priors = {name: describe(prior) for name, prior in sorted(self.priors.items())}
        return [self.method.name, priors, list(self.sampling) if self.method._runs_chains else None]

    def identity(self) -> Any:
        return [*self._posterior_settings(), repr(as_loss(self.loss))]

    def _compound_priors(self) -> dict[str, Any]:
        """The priors that a name and some numbers do not describe."""
        priors = sorted(self.priors.items())
        return {
            name: prior for name, prior in priors if has_user_code(prior) or not is_plain(prior)
        }

    def updated_identity(self, stored: Any) -> Any:
        if not isinstance(stored, list):
            return stored
        method, priors, *rest = stored
        descriptions = {
            name: describe(p) for name, p in self._compound_priors().items() if name in priors
        }
        return [method, priors | descriptions, *rest]

    def digests(self) -> list[str | None]:
        return self._prior_digests() + [None] * bool(self.untraced())

    def untraced(self) -> list[Any]:
        loss = as_loss(self.loss)
        return [self.method] * is_users(self.method) + [loss] * is_users_loss(loss)

    def _prior_digests(self) -> list[str | None]:
        return [
            (prior.log_density if isinstance(prior, JointPrior) else traced(prior).log_prob).digest
            for prior in self._compound_priors().values()
        ]

    def cost(self, intervals: Sequence[Kind], resamples: int) -> float:
        if not self.method._runs_chains:
            return self.method.cost
        chains, warmup, draws, _ = self.sampling
        return chains * (warmup + draws) / _ITERATIONS_PER_FIT

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        resolved = resolve(batch.space, self.priors)
        self.method.check(resolved.space.layout.size)
        experiments(resolved.space, resolved.priors, batch.data, np.flatnonzero(batch.valid))

    def _approximation(self, batch: Replicates) -> Approximation:
        return batch.posterior(self._key, self.method, self.priors, self.sampling)

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        approximation, p = self._approximation(batch), batch.tails
        target_posterior = TargetPosterior(approximation, target)
        two_sided = bool(np.all((p > 0) & (p < 1)))
        bounds = {
            k.name: target_posterior._bounds(p, k.name == "hdi" and two_sided) for k in intervals
        }
        return EstimatorOutput(
            bayes_estimates(as_loss(self.loss), target_posterior), approximation.status, bounds
        )

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        approximation = self._approximation(batch)
        return approximation.params(), approximation.status

    @property
    def title(self) -> str:
        what = "the posterior mean" if self.loss is None else f"Bayes under {self.loss!r}"
        return f"{what} ({self.method.name})"

    @property
    def default_interval(self) -> str | None:
        return "equal-tailed" if self.method._has_intervals else None

    def result(self, problem: Problem) -> Posterior:
        chains, warmup, draws, target_accept = self.sampling
        compute = partial(
            posterior,
            problem.model,
            **problem.samples,
            method=self.method,
            priors=self.priors,
            seed=problem.resampling["seed"],
            chains=chains,
            warmup=warmup,
            draws=draws,
            target_accept=target_accept,
        )
        return problem.cached(self, compute)

    def estimate(self, problem: Problem, target: Target | None) -> float:
        return float(self.result(problem).estimate(target, loss=self.loss))

    def failure(self, problem: Problem, target: Target | None) -> float:
        if self.loss is None and self.method._has_intervals:
            return float(self.result(problem).failure_probability(target))
        return super().failure(problem, target)

    def interval(
        self, problem: Problem, target: Target | None, method: Any, **options: Any
    ) -> Interval:
        return self.result(problem).interval(target, method=method, **options)
