"""The estimator that ``--method`` and its flags choose, applied to the data that were read."""

import argparse
from typing import Any, NamedTuple

import jssr
from jssr._cli.parsing import assignments
from jssr._errors import InputError
from jssr._files.spec import name_or_object, parse
from jssr._model.targets import Target
from jssr._study.estimators import as_estimator
from jssr._study.estimators.base import Estimator
from jssr._study.estimators.bayes import Bayes, Bayesian
from jssr._study.estimators.problem import AnyFit, Problem

#: The attributes of a posterior that say how well each method did.
_DIAGNOSTICS = {"nuts": ("r_hat", "ess", "divergences"), "importance": ("pareto_k",)}


def chosen_estimator(options: argparse.Namespace) -> Estimator:
    """The estimator that ``--method`` names. Raise for a flag that it cannot use."""
    estimator = as_estimator(name_or_object("method", options.method), "method")
    if (options.prior or options.loss is not None) and not isinstance(estimator, Bayesian):
        raise InputError("--prior and --loss need a Bayesian method, such as --method nuts.")
    if options.required is not None and not estimator.plugs_in:
        raise InputError("--required needs a fit, such as that of --method mle.")
    if not isinstance(estimator, Bayesian):
        return estimator
    texts = assignments("--prior", options.prior)
    choice = Bayes(
        estimator.method,
        priors={name: parse("prior", text) for name, text in texts.items()},
        loss=None if options.loss is None else parse("loss", options.loss),
        draws=options.draws,
        target_accept=options.target_accept,
    )
    return Bayesian(choice)


class Estimation(NamedTuple):
    """An estimator with its data and the flags. Nothing is computed until it is asked for."""

    estimator: Estimator
    problem: Problem
    options: argparse.Namespace

    @property
    def result(self) -> AnyFit | jssr.Posterior | None:
        return self.estimator.result(self.problem)

    @property
    def fit(self) -> AnyFit:
        """The fit that is checked and plotted: the estimator's, or that of maximum likelihood."""
        result = self.result
        return result if isinstance(result, AnyFit) else self.problem.fitted()

    def estimate(self, target: Target | None) -> float:
        return self.estimator.estimate(self.problem, target)

    def failure(self, target: Target | None) -> float:
        return self.estimator.failure(self.problem, target)

    def interval(self, target: Target | None, method: str, **options: Any) -> jssr.Interval:
        """An interval by the method that a name or an import path stands for."""
        interval_method = name_or_object("interval method", method)
        return self.estimator.interval(self.problem, target, interval_method, **options)

    def record(self) -> dict[str, Any]:
        """The keys that a fit or a posterior adds to the JSON output."""
        if (result := self.result) is None:
            return {}
        if isinstance(result, jssr.Posterior):
            diagnostics = _DIAGNOSTICS.get(result.method, ())
            return {name: getattr(result, name) for name in ("priors", *diagnostics)}
        statistics = {name: getattr(result, name) for name in ("stderr", "aic", "aicc", "bic")}
        return statistics | {"boundary": list(result.boundary)}
