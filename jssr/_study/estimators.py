"""The estimators that a study compares, each applied to a batch of replicates."""

import copy
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jssr._api.fitting import METHODS, check_consistent
from jssr._api.posterior import sampling_options
from jssr._errors import InputError, one_of
from jssr._estimation.criteria.built_in import as_criterion
from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion
from jssr._estimation.criteria.traced import pinned_criterion
from jssr._estimation.status import Status
from jssr._estimation.umvue import check_umvue, linked_umvue, umvue_from
from jssr._inference.analysis import Analysis
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.jeffreys import experiments
from jssr._inference.bayes.joint import JointPrior, is_function, traced_joint
from jssr._inference.bayes.losses import Loss, as_loss, bayes_estimates, check_loss, is_users_loss
from jssr._inference.bayes.methods import METHODS as BAYES_METHODS
from jssr._inference.bayes.methods import BayesMethod, as_bayes_method
from jssr._inference.bayes.priors import (
    JOINT,
    Priors,
    by_key,
    describe,
    has_own_code,
    is_plain,
    resolve,
    traced,
)
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._inference.bootstrap import Statistic
from jssr._inference.interval_method import Bounds, answer
from jssr._inference.intervals import (
    INTERVALS,
    IntervalMethod,
    as_interval_method,
)
from jssr._inference.mann_whitney import check_model_free, model_free
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.factors.base import Method
from jssr._model.functional import Functional
from jssr._model.systems import SINGLE, as_system
from jssr._naming import is_users
from jssr._runtime.arrays import Array, take
from jssr._runtime.batching import map_rows
from jssr._runtime.programs import Program, shapes_of
from jssr._study.replicates import Replicates, observed

#: Iterations of NUTS that are counted as the work of one fit. This rough figure guides only the
#: size of a chunk and the padding of samples.
_ITERATIONS_PER_FIT = 32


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


def _confidence_bounds(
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
    """What a study needs from an estimator: its label, its checks and its results on a batch."""

    #: Whether it estimates the parameters too.
    has_params = False
    #: Whether it is a user's function of the data, and whether it draws random numbers.
    is_function = False
    is_random = False

    @property
    def label(self) -> str:
        raise NotImplementedError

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


@dataclass(frozen=True)
class Classical(Estimator):
    """An estimator that optimises a criterion, such as the likelihood, as ``fit`` does."""

    criterion: Criterion
    #: For each design, the criterion as it was when the study was pinned.
    versions: Mapping[Any, Criterion] = field(default_factory=dict)
    has_params = True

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
        bounds = _confidence_bounds(batch, fitted, target, intervals)
        return EstimatorOutput(estimate, fitted.fits.optimum.status, bounds)

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        fits = self.fitted(batch).fits
        return fits.natural(), fits.optimum.status


class Umvue(Estimator):
    """The uniformly minimum variance unbiased estimator of R, with bootstrap intervals."""

    label = "umvue"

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
        bounds = _confidence_bounds(batch, fitted, target, intervals, statistic)
        return EstimatorOutput(umvue_from(fitted.fits, target.target), Status.CONVERGED, bounds)


class MannWhitneyEstimator(Estimator):
    """The nonparametric estimator of R, with its jackknife interval on the logit scale."""

    label = "mann-whitney"

    def takes(self, interval: Kind) -> bool:
        return interval is INTERVALS["logit"]

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        batch.space.require(Method.MANN_WHITNEY)
        if len(batch.data) != 2 or None in batch.designs:
            raise InputError(
                "The Mann-Whitney estimate needs one sample of strengths and one of stresses."
            )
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

    has_params = True

    def __init__(self, choice: Bayes) -> None:
        self.method, self.priors, self.loss = (
            as_bayes_method(choice.method),
            by_key(choice.priors),
            choice.loss,
        )
        self.name, self.sampling = choice.name, choice._sampling()
        self.is_random = self.method._runs_chains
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
        return {name: prior for name, prior in priors if has_own_code(prior) or not is_plain(prior)}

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
        posterior = TargetPosterior(approximation, target)
        two_sided = bool(np.all((p > 0) & (p < 1)))
        bounds = {k.name: posterior._bounds(p, k.name == "hdi" and two_sided) for k in intervals}
        return EstimatorOutput(
            bayes_estimates(as_loss(self.loss), posterior), approximation.status, bounds
        )

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        approximation = self._approximation(batch)
        return approximation.params(), approximation.status


def _run_program(program: Program, _: None, arrays: Any) -> Array:
    return program(arrays)


@dataclass(frozen=True)
class Function(Estimator):
    """A user's JAX function of ``(strength, stress)``, or of ``(strength, stress, system)``."""

    function: Callable[..., Any]
    #: For each design and target.
    programs: Mapping[tuple[Any, str], Program] = field(default_factory=dict)
    is_function = True

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def _takes_system(self) -> bool:
        arguments = inspect.signature(self.function).parameters
        return (
            "system" in list(arguments)[2:3]
            or sum(argument.default is argument.empty for argument in arguments.values()) > 2
        )

    def updated_identity(self, stored: Any) -> Any:
        return None if isinstance(stored, str) else "not a function"

    def _traced(self, batch: Replicates, target: Functional) -> Program:
        """The function traced for one design and target, as a program of one replicate's arrays."""

        def estimate(arrays: Any) -> Array:
            samples = observed(batch.designs, batch.lists, arrays)
            value = jnp.asarray(
                self.function(*samples, *[target.target] * self._takes_system), float
            )
            if value.shape != ():
                raise InputError(
                    f"An estimator must return one number, but {self.function!r} returns shape "
                    f"{value.shape}."
                )
            return value

        return Program(estimate, shapes_of(take(batch.arrays, 0)))

    def pinned(self, batches: Iterable[Replicates], targets: Sequence[Functional]) -> Self:
        programs = {
            (b.designs, repr(target.target)): self._traced(b, target)
            for b in batches
            for target in targets
        }
        return replace(self, programs=programs)

    def digests(self) -> list[str | None]:
        return [program.digest for program in self.programs.values()]

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        if not self._takes_system and any(target.target != SINGLE for target in targets):
            raise InputError(
                f"The study has systems, so {self.label} must take (strength, stress, system)."
            )

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        static = (self.programs[batch.designs, repr(target.target)],)
        arrays, width = batch.arrays, sum(rows.width for rows in batch.data)
        return EstimatorOutput(
            map_rows(_run_program, static, None, jax.tree.leaves(arrays), width=width),
            Status.CONVERGED,
            {},
        )


def as_estimator(choice: object) -> Estimator:
    """The ``Estimator`` for an item of a study's ``estimators``."""
    if isinstance(choice, Estimator):
        return choice
    if isinstance(choice, Bayes | BayesMethod):
        return Bayesian(choice if isinstance(choice, Bayes) else Bayes(choice))
    if issubclass(choice if isinstance(choice, type) else type(choice), Criterion):
        return Classical(as_criterion(choice))
    if callable(choice):
        return Function(choice)
    without_criterion = {
        estimator.label: estimator for estimator in (Umvue(), MannWhitneyEstimator())
    }
    one_of("estimator", choice, [*METHODS, *without_criterion, *BAYES_METHODS])
    name = str(choice)
    if name in METHODS:
        return Classical(METHODS[name])
    return without_criterion.get(name) or Bayesian(Bayes(name))
