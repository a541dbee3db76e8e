"""The estimators that ``--method`` chooses among, behind one interface for the output."""

import argparse
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import jssr
from jssr._api.fitting import METHODS, distribution_space
from jssr._cli.parsing import assignments
from jssr._errors import InputError, one_of
from jssr._files.spec import name_or_object, parse
from jssr._inference.bayes.methods import METHODS as BAYES
from jssr._inference.bounds import expit
from jssr._model.layout import ParameterSpace
from jssr._model.targets import Target

AnyFit = jssr.Fit | jssr.DistributionFit


class Problem(NamedTuple):
    """A model with its samples by side; or one family, with its sample as the strength."""

    model: jssr.Model | jssr.Distribution
    samples: dict[str, Any]

    @property
    def alone(self) -> bool:
        """Whether there is one sample and no stress."""
        return not isinstance(self.model, jssr.Model)

    @property
    def space(self) -> ParameterSpace:
        model = self.model
        return model._pinned_space() if isinstance(model, jssr.Model) else distribution_space(model)

    def two_sided(self, needed_by: str) -> jssr.Model:
        """The model of strength and stress; or an error that says what needed a stress."""
        if not isinstance(self.model, jssr.Model):
            raise InputError(
                f"{needed_by} needs a stress. Give its data, or --fixed-stress NUMBER."
            )
        return self.model

    def fitted(self, method: Any = "mle") -> AnyFit:
        if isinstance(self.model, jssr.Model):
            return jssr.fit(self.model, **self.samples, method=method)
        return jssr.fit_distribution(self.model, self.samples["strength"], method=method)


class CommandEstimator(ABC):
    """Gives estimates and intervals of targets. Nothing is computed until it is asked for."""

    #: Which of ``--prior``, ``--loss`` and ``--required`` it accepts.
    takes: tuple[str, ...] = ()
    #: Whether its estimates are plug-in estimates: the targets at the parameters of ``fit``.
    plugs_in = False
    #: The method of the interval, if ``--interval`` names none.
    default_interval: str | None = "logit"

    def __init__(self, options: argparse.Namespace, problem: Problem, method: Any) -> None:
        self.options, self.problem, self.method = options, problem, method

    @property
    @abstractmethod
    def title(self) -> str:
        """The estimator's name, as a report gives it."""

    @property
    def result(self) -> AnyFit | jssr.Posterior | None:
        """The fit or the posterior that holds the parameters; ``None`` if there are none."""
        return None

    @cached_property
    def fit(self) -> AnyFit:
        """The fit that is checked and plotted: by default, that of maximum likelihood."""
        return self.problem.fitted()

    @property
    def careful_intervals(self) -> list[str]:
        """The methods for a bound that is to be relied on, the best first."""
        return [self.default_interval] if self.default_interval else []

    @abstractmethod
    def estimate(self, target: Target | None) -> float:
        """The estimate of the target. ``None`` is R for one component."""

    def failure(self, target: Target | None) -> float:
        """The estimate of the failure probability, 1 - R."""
        return 1 - self.estimate(target)

    @abstractmethod
    def interval(self, target: Target | None, method: str, **span: Any) -> jssr.Interval:
        """An interval for the target. ``span`` has ``level``, ``side`` and perhaps ``failure``."""

    def record(self) -> dict[str, Any]:
        """The keys that this estimator adds to the JSON output."""
        return {}


class Fitted(CommandEstimator):
    """Plug-in estimates from a fit, by maximum likelihood or another criterion."""

    takes: tuple[str, ...] = ("required",)
    plugs_in = True

    @cached_property
    def fit(self) -> AnyFit:
        return self.problem.fitted(self.method)

    @property
    def title(self) -> str:
        return self.fit._fits.criterion._title

    @property
    def result(self) -> AnyFit:
        return self.fit

    @property
    def careful_intervals(self) -> list[str]:
        best = ["auto", "profile"] if self.fit.method == "mle" else ["bootstrap-t"]
        return [*best, "logit"]

    @property
    def resampling(self) -> dict[str, Any]:
        return {name: getattr(self.options, name) for name in ("resamples", "bootstrap", "seed")}

    def estimate(self, target: Target | None) -> float:
        return float(self.fit.estimate(target))

    def failure(self, target: Target | None) -> float:
        return float(expit(-self.fit._analysis.linked(self.fit._functional(target)).value[0]))

    def interval(self, target: Target | None, method: str, **span: Any) -> jssr.Interval:
        interval_method = name_or_object("interval method", method)
        return self.fit.interval(target, method=interval_method, **span, **self.resampling)

    def record(self) -> dict[str, Any]:
        statistics = {name: getattr(self.fit, name) for name in ("stderr", "aic", "aicc", "bic")}
        return statistics | {"boundary": list(self.fit.boundary)}


class Unbiased(Fitted):
    """The uniformly minimum-variance unbiased estimator (UMVUE)."""

    takes, plugs_in, default_interval = (), False, "bootstrap-t"

    @cached_property
    def fit(self) -> AnyFit:
        return self.problem.fitted()

    @property
    def title(self) -> str:
        return "the UMVUE"

    @property
    def careful_intervals(self) -> list[str]:
        return ["bootstrap-t"]

    def estimate(self, target: Any) -> float:
        model = self.problem.two_sided("--method umvue")
        return float(jssr.umvue(model, **self.problem.samples, system=target))

    def failure(self, target: Target | None) -> float:
        return 1 - self.estimate(target)

    def interval(self, target: Target | None, method: str, **span: Any) -> jssr.Interval:
        return super().interval(target, method, **span, estimator="umvue")


class PosteriorEstimator(CommandEstimator):
    """Bayes estimates under ``--loss``, with credible intervals if the method gives them."""

    takes = ("prior", "loss")

    def __init__(self, options: argparse.Namespace, problem: Problem, method: Any) -> None:
        super().__init__(options, problem, method)
        texts = assignments("--prior", options.prior)
        self.priors = {name: parse("prior", text) for name, text in texts.items()}
        self.loss = None if options.loss is None else parse("loss", options.loss)
        self.default_interval = "equal-tailed" if method._has_intervals else None

    @property
    def title(self) -> str:
        what = "the posterior mean" if self.loss is None else f"Bayes under {self.loss!r}"
        return f"{what} ({self.method.name})"

    @cached_property
    def result(self) -> jssr.Posterior:
        options = self.options
        return jssr.posterior(
            self.problem.two_sided(f"--method {options.method}"),
            **self.problem.samples,
            method=self.method,
            priors=self.priors,
            seed=options.seed,
            draws=options.draws,
            target_accept=options.target_accept,
        )

    def estimate(self, target: Target | None) -> float:
        return float(self.result.estimate(target, loss=self.loss))

    def failure(self, target: Target | None) -> float:
        if self.loss is None and self.method._has_intervals:
            return float(self.result.failure_probability(target))
        return super().failure(target)

    def interval(self, target: Target | None, method: str, **span: Any) -> jssr.Interval:
        return self.result.interval(target, method=method, **span)

    def record(self) -> dict[str, Any]:
        names = ("priors", *(("r_hat", "ess", "divergences") * (self.result.method == "nuts")))
        return {name: getattr(self.result, name) for name in names}


class NonparametricEstimator(CommandEstimator):
    """The nonparametric estimate of R from the Mann-Whitney statistic."""

    @property
    def title(self) -> str:
        return "Mann and Whitney's statistic"

    @cached_property
    def _statistic(self) -> Any:
        if self.problem.space.copula is not None:
            raise InputError(
                "--method mann-whitney is for independent samples, and --copula says that these "
                "are pairs. For pairs, use another method, such as mle."
            )
        if any(
            sample is None or isinstance(sample, list) for sample in self.problem.samples.values()
        ):
            raise InputError("--method mann-whitney takes one sample of each side.")
        return jssr.mann_whitney(**self.problem.samples)

    def estimate(self, target: Target | None) -> float:
        return float(self._statistic.reliability(target))

    def failure(self, target: Target | None) -> float:
        return float(self._statistic.failure_probability(target))

    def interval(self, target: Target | None, method: str, **span: Any) -> jssr.Interval:
        one_of("interval for mann-whitney", method, ["logit"])
        if span.pop("failure", False):
            lower, upper = self._statistic.interval(target, **span | {"side": "lower"})
            return jssr.Interval(1 - upper, 1 - lower)
        return jssr.Interval(*self._statistic.interval(target, **span))


ESTIMATORS: dict[str, type[CommandEstimator]] = {
    **dict.fromkeys(METHODS, Fitted),
    "umvue": Unbiased,
    "mann-whitney": NonparametricEstimator,
    **dict.fromkeys(BAYES, PosteriorEstimator),
}
#: For each flag that only some estimators take, the error that the others give.
_NEEDS = {
    "prior": "--prior and --loss need a Bayesian method, such as --method nuts.",
    "loss": "--prior and --loss need a Bayesian method, such as --method nuts.",
    "required": "--required needs a fit, such as that of --method mle.",
}


def chosen(options: argparse.Namespace) -> tuple[type[CommandEstimator], Any]:
    """The kind of estimator that ``--method`` names, and the method itself."""
    if "." not in options.method:
        one_of("method", options.method, ESTIMATORS)
    method = BAYES.get(options.method) or name_or_object("method", options.method)
    imported_kind = PosteriorEstimator if isinstance(method, jssr.BayesMethod) else Fitted
    kind = ESTIMATORS.get(options.method, imported_kind)
    for flag, message in _NEEDS.items():
        if getattr(options, flag) not in (None, []) and flag not in kind.takes:
            raise InputError(message)
    return kind, method
