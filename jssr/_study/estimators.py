"""The estimators that a study compares, each applied to a batch of replicates."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jssr._api.fitting import check_consistent
from jssr._api.posterior import sampling_options
from jssr._api.results import umvue_logits
from jssr._errors import InputError, one_of
from jssr._estimation.criteria import CRITERIA
from jssr._estimation.status import Status
from jssr._estimation.umvue import check_umvue, umvue_of
from jssr._inference import analysis, bootstrap, profile
from jssr._inference.bayes import methods as bayes
from jssr._inference.bayes.losses import Loss, as_loss
from jssr._inference.bayes.priors import describe, has_own_code, is_plain, resolve, traced
from jssr._inference.bounds import expit
from jssr._inference.mann_whitney import check_model_free, model_free
from jssr._model.systems import SINGLE, System
from jssr._numerics.arrays import Array, take
from jssr._numerics.batching import map_rows
from jssr._numerics.programs import Program, shapes_of
from jssr._study.replicates import Replicates, observed

CREDIBLE = ("equal-tailed", "hdi")


class Found(NamedTuple):
    """One estimator's results for one system, a replicate each."""

    estimate: np.ndarray
    status: Array
    bounds: dict[str, Array]


class Estimator:
    #: The intervals that go with it.
    intervals: Sequence[str] = ()
    #: Whether it estimates the parameters too.
    has_params = False
    #: Whether it is a user's function of the data, and whether it draws random numbers.
    is_function = False
    is_random = False

    @property
    def label(self) -> str:
        raise NotImplementedError

    def identity(self) -> Any:
        """What a stored study records of it, besides its label."""
        return None

    def updated_identity(self, stored: Any) -> Any:
        """What ``identity`` would be for the estimator that a folder of format 1 recorded so."""
        return stored

    def pinned(self, batches: Iterable[Replicates], systems: Sequence[System]) -> Self:
        """A copy that keeps a user's code as it is now. ``batches`` has one for each design."""
        return self

    def digests(self) -> list[str | None]:
        """Of the user's code that a pinned copy runs."""
        return []

    def cost(self, intervals: Sequence[str], resamples: int) -> float:
        """Its work on one replicate, very roughly, in units of one fit."""
        return (
            1
            + resamples * any(name in bootstrap.METHODS for name in intervals)
            + 30 * len({"profile", "rstar"} & {*intervals})
        )

    def check(self, batch: Replicates, systems: Sequence[System], intervals: Sequence[str]) -> None:
        """Raise if it does not apply to a design, a system or an interval."""

    def apply(self, batch: Replicates, system: System, intervals: Sequence[str]) -> Found:
        raise NotImplementedError

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, one a column, and the status."""
        raise NotImplementedError


@dataclass(frozen=True)
class Classical(Estimator):
    method: str
    has_params = True

    @property
    def label(self) -> str:
        return self.method

    @property
    def intervals(self) -> Sequence[str]:  # type: ignore[override]
        return analysis.METHODS if self.method == "mle" else ("wald", "logit", *bootstrap.METHODS)

    def check(self, batch: Replicates, systems: Sequence[System], intervals: Sequence[str]) -> None:
        check_consistent(CRITERIA[self.method], batch.space, batch.data)
        for system in systems:
            batch.space.wiring(system)
        if "rstar" in intervals:
            profile.check_regular(batch.space, batch.data)

    def apply(self, batch: Replicates, system: System, intervals: Sequence[str]) -> Found:
        fitted = batch.fitted(self.method)
        bounds = fitted.bounds(system, intervals, batch.tails, batch.resampling)
        return Found(
            expit(fitted.logit(system).value),
            fitted.fits.optimum.status,
            {name: b.reliability for name, b in bounds.items()},
        )

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        fits = batch.fitted(self.method).fits
        return fits.natural(), fits.optimum.status


class Umvue(Estimator):
    label = "umvue"
    intervals = bootstrap.METHODS

    def check(self, batch: Replicates, systems: Sequence[System], intervals: Sequence[str]) -> None:
        check_umvue(batch.space, batch.data)
        if any(system != SINGLE for system in systems):
            raise InputError(
                "The UMVUE is for one component. Compare it in a study without other systems."
            )

    def apply(self, batch: Replicates, system: System, intervals: Sequence[str]) -> Found:
        bounds = (
            batch.fitted("mle").bounds(
                system, intervals, batch.tails, batch.resampling, umvue_logits
            )
            if intervals
            else {}
        )
        with np.errstate(all="ignore"):
            estimate = np.where(batch.valid, umvue_of(batch.space, batch.data), np.nan)
        return Found(
            estimate, Status.CONVERGED, {name: b.reliability for name, b in bounds.items()}
        )


class ModelFree(Estimator):
    label = "mann-whitney"
    intervals = ("logit",)

    def check(self, batch: Replicates, systems: Sequence[System], intervals: Sequence[str]) -> None:
        if len(batch.data) != 2 or None in batch.designs:
            raise InputError(
                "The Mann-Whitney estimate needs one sample of strengths and one of stresses."
            )
        for label, rows in zip(batch.space.labels, batch.data, strict=True):
            check_model_free(label, rows)

    def apply(self, batch: Replicates, system: System, intervals: Sequence[str]) -> Found:
        found = model_free(system, batch.data)
        return Found(
            found.reliability,
            Status.CONVERGED,
            {name: found.bounds(batch.tails) for name in intervals},
        )


@dataclass(frozen=True, eq=False)
class Bayes:
    """A Bayes estimator for a study: a method of ``posterior`` with its priors and a loss.

    ``name`` labels it in the table. Estimators that differ only in loss share one posterior.
    """

    method: str = "nuts"
    _: KW_ONLY
    priors: Mapping[str, Any] = field(default_factory=dict)
    loss: Loss | None = None
    name: str | None = None
    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    target_accept: float = 0.9

    def __post_init__(self) -> None:
        one_of("Bayes method", self.method, bayes.METHODS)
        as_loss(self.loss)
        self._sampling()

    def _sampling(self) -> tuple[int, int, int, float]:
        return sampling_options(self.chains, self.warmup, self.draws, self.target_accept)


class Bayesian(Estimator):
    has_params = True

    def __init__(self, choice: Bayes) -> None:
        self.method, self.priors, self.loss = choice.method, choice.priors, choice.loss
        self.name, self.sampling = choice.name, choice._sampling()
        self.is_random = self.method == "nuts"
        self._key = ""  # what estimators that share a posterior have in common

    def pinned(self, batches: Iterable[Replicates], systems: Sequence[System]) -> Self:
        pinned = copy.copy(self)
        pinned._key = repr((self._posterior(), [digest or id(self) for digest in self.digests()]))
        return pinned

    @property
    def label(self) -> str:
        return self.name or (self.method if self.loss is None else f"{self.method} {self.loss!r}")

    @property
    def intervals(self) -> Sequence[str]:  # type: ignore[override]
        return CREDIBLE if self.method in bayes.WITH_INTERVALS else ()

    def _posterior(self) -> list[Any]:
        priors = {name: describe(prior) for name, prior in sorted(self.priors.items())}
        return [self.method, priors, list(self.sampling) if self.method == "nuts" else None]

    def identity(self) -> Any:
        return [*self._posterior(), repr(as_loss(self.loss))]

    def _compound(self) -> dict[str, Any]:
        """The priors that a name and some numbers do not describe."""
        each = sorted(self.priors.items())
        return {name: prior for name, prior in each if has_own_code(prior) or not is_plain(prior)}

    def updated_identity(self, stored: Any) -> Any:
        if not isinstance(stored, list):
            return stored
        method, priors, *rest = stored
        whole = {name: describe(p) for name, p in self._compound().items() if name in priors}
        return [method, priors | whole, *rest]

    def digests(self) -> list[str | None]:
        return [traced(prior).log_prob.digest for prior in self._compound().values()]

    def cost(self, intervals: Sequence[str], resamples: int) -> float:
        chains, warmup, draws, _ = self.sampling
        return {
            "nuts": chains * (warmup + draws) / 32,
            "quadrature": 500,
            "tierney-kadane": 10,
        }.get(self.method, 2)

    def check(self, batch: Replicates, systems: Sequence[System], intervals: Sequence[str]) -> None:
        bayes.check_method(self.method, resolve(batch.space, self.priors)[0])
        for system in systems:
            batch.space.wiring(system)

    def _belief(self, batch: Replicates) -> Any:
        return batch.posterior(self._key, self.method, self.priors, self.sampling)

    def apply(self, batch: Replicates, system: System, intervals: Sequence[str]) -> Found:
        belief, two_sided = self._belief(batch), bool(np.all((batch.tails > 0) & (batch.tails < 1)))
        bounds = {
            name: expit(belief.bounds(system, batch.tails, name == "hdi" and two_sided))
            for name in intervals
        }
        return Found(belief.estimate(system, as_loss(self.loss)._moment()), belief.status, bounds)

    def params(self, batch: Replicates) -> tuple[np.ndarray, np.ndarray]:
        belief = self._belief(batch)
        return belief.params(), belief.status


def _run_program(program: Program, _: None, terms: Any) -> Array:
    return program(terms)


@dataclass(frozen=True)
class Function(Estimator):
    """A user's JAX function of ``(strength, stress)``, or of ``(strength, stress, system)``."""

    function: Callable[..., Any]
    #: For each design and system.
    programs: Mapping[tuple[Any, System], Program] = field(default_factory=dict)
    is_function = True

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def _takes_system(self) -> bool:
        arguments = inspect.signature(self.function).parameters
        return (
            "system" in list(arguments)[2:3]
            or sum(a.default is a.empty for a in arguments.values()) > 2
        )

    def updated_identity(self, stored: Any) -> Any:
        return None if isinstance(stored, str) else "not a function"

    def _traced(self, batch: Replicates, system: System) -> Program:
        def estimate(terms: Any) -> Array:
            samples = observed(batch.designs, batch.lists, terms)
            value = jnp.asarray(self.function(*samples, *[system] * self._takes_system), float)
            if value.shape != ():
                raise InputError(
                    f"An estimator must return one number, but {self.function!r} returns shape "
                    f"{value.shape}."
                )
            return value

        return Program(estimate, shapes_of([take(rows.terms, 0) for rows in batch.data]))

    def pinned(self, batches: Iterable[Replicates], systems: Sequence[System]) -> Self:
        programs = {
            (b.designs, system): self._traced(b, system) for b in batches for system in systems
        }
        return replace(self, programs=programs)

    def digests(self) -> list[str | None]:
        return [program.digest for program in self.programs.values()]

    def check(self, batch: Replicates, systems: Sequence[System], intervals: Sequence[str]) -> None:
        if not self._takes_system and any(system != SINGLE for system in systems):
            raise InputError(
                f"The study has systems, so {self.label} must take (strength, stress, system)."
            )

    def apply(self, batch: Replicates, system: System, intervals: Sequence[str]) -> Found:
        static = (self.programs[batch.designs, system],)
        terms, width = [rows.terms for rows in batch.data], sum(rows.width for rows in batch.data)
        return Found(map_rows(_run_program, static, None, terms, width=width), Status.CONVERGED, {})


def as_estimator(given: object) -> Estimator:
    if isinstance(given, Estimator):
        return given
    if isinstance(given, Bayes):
        return Bayesian(given)
    if callable(given):
        return Function(given)
    direct = {estimator.label: estimator for estimator in (Umvue(), ModelFree())}
    one_of("estimator", given, [*CRITERIA, *direct, *bayes.METHODS])
    name = str(given)
    return direct.get(name) or (Classical(name) if name in CRITERIA else Bayesian(Bayes(name)))
