"""The analysis that the flags of ``jssr fit`` ask for, and its text and JSON forms."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import jssr
from jssr._api.display import plain_text
from jssr._api.formatting import number, probability, table
from jssr._cli.parsing import assignments
from jssr._errors import one_of
from jssr._estimation.criteria import CRITERIA
from jssr._files.reader import Measurements
from jssr._files.spec import name_or_object, parse
from jssr._inference.bayes.methods import METHODS as BAYES
from jssr._model.functional import Functional
from jssr._model.links import LOGIT
from jssr._model.systems import as_target

P_VALUES = (
    "p allows for the estimated parameters, by bootstrap. The classical p, which papers print, "
    "does not and is too large."
)


def families_of(model: jssr.Model) -> dict[str, str]:
    return dict(zip(model._space.labels, map(repr, model._space.templates), strict=True))


@dataclass
class Findings:
    options: argparse.Namespace
    data: Measurements
    system: Any
    functional: Functional
    #: A criterion, a Bayes method, or the name of another estimator.
    method: Any
    reliability: float = float("nan")
    failure: float = float("nan")
    interval: jssr.Interval | None = None
    interval_method: str | None = None
    test: jssr.RequirementTest | None = None
    #: What gave the estimate, if it has parameters.
    result: jssr.Fit | jssr.Posterior | None = None
    #: What the checks and plots are of.
    fit: jssr.Fit | None = None
    goodness: Any = None
    sharing: Any = None
    warnings: list[str] = field(default_factory=list)

    @property
    def is_probability(self) -> bool:
        return self.functional.link == LOGIT

    def headline(self) -> list[tuple[str, str]]:
        show = probability if self.is_probability else number
        rows = [("system", repr(self.system))] * isinstance(self.system, jssr.System)
        rows.append((f"{self.functional.name} by {self.options.method}", show(self.reliability)))
        rows += [("failure probability", f"{self.failure:.4g}")] * self.is_probability
        if self.interval is not None:
            lower, upper = map(show, self.interval)
            shown = {
                "two-sided": f"{lower} to {upper}",
                "lower": f"at least {lower}",
                "upper": f"at most {upper}",
            }
            rows.append(
                (
                    f"{100 * self.options.level:g}% {self.interval_method} interval",
                    shown[self.options.side],
                )
            )
        if self.test is not None:
            claim = "below" if self.options.side == "upper" else "above"
            rows.append(
                (
                    f"test that it is {claim} {self.test.required!r}",
                    f"p = {self.test.p_value:.3g} by {self.test.method}",
                )
            )
        return rows

    def goodness_rows(self) -> list[tuple[str, ...]]:
        rows = [
            (
                r.sample,
                r.test,
                *(number(round(v, 4)) for v in (r.statistic, r.p_value, r.classical_p_value)),
            )
            for r in self.goodness.itertuples()
        ]
        return [("sample", "test", "statistic", "p", "classical p"), *rows]

    def least_p(self) -> dict[str, float]:
        """For each sample, the least p-value times the number of tests, as Bonferroni has it."""
        p = self.goodness.groupby("sample", sort=False).p_value
        return dict((p.min() * p.size()).dropna())

    def _verdicts(self) -> Iterator[str]:
        for sample, p in self.least_p().items():
            rejected = (self.goodness.p_value[self.goodness["sample"] == sample] < 0.05).any()
            if p < 0.05:
                yield f"The family fits the {sample} badly."
            elif rejected:
                yield f"There is some evidence against the family for the {sample}."
            else:
                yield f"No test at 5% rejects the family for the {sample}."

    def check_sentences(self) -> list[str]:
        """What the checks add to the table of tests."""
        lines = [] if self.goodness is None else [*self._verdicts(), P_VALUES]
        if self.fit is not None:
            lines.append(
                f"Fit by {self.fit.method}: AIC {self.fit.aic:.2f}, AICc {self.fit.aicc:.2f}, BIC "
                f"{self.fit.bic:.2f}."
            )
        if self.sharing is not None:
            statistic, df, p = self.sharing
            lines.append(
                f"Likelihood-ratio test of sharing {', '.join(self.options.shared)}: "
                f"{statistic:.3f} on {df} df, p = {p:.4g}."
            )
        return lines

    def text(self) -> str:
        parts = [] if self.result is None else [plain_text(self.result._summary())]
        parts.append("\n".join(f"{name}: {value}" for name, value in self.headline()))
        if self.options.checks:
            parts += [table(self.goodness_rows(), left=2)] if self.goodness is not None else []
            parts.append("\n".join(self.check_sentences()))
        return "\n\n".join(parts).rstrip()

    def record(self) -> dict[str, Any]:
        options, result = self.options, self.result
        sizes = {
            side: list(map(len, own)) if isinstance(own, list) else len(() if own is None else own)
            for side, own in (("strength", self.data.strength), ("stress", self.data.stress))
        }
        record = {
            "reliability": self.reliability,
            "failure_probability": self.failure,
            "interval": self.interval,
            "interval_method": self.interval_method,
            "level": options.level,
            "side": options.side,
            "method": options.method,
            "system": repr(self.system or jssr.SOutOfK(1, 1)),
            "families": {} if result is None else families_of(result.model),
            "status": getattr(result, "status", "converged"),
            "params": getattr(result, "params", {}),
            "loglik": getattr(result, "loglik", None),
            "n": sizes,
        }
        if isinstance(result, jssr.Fit):
            record |= {name: getattr(result, name) for name in ("stderr", "aic", "aicc", "bic")} | {
                "boundary": list(result.boundary)
            }
        if isinstance(result, jssr.Posterior):
            record |= {
                name: getattr(result, name)
                for name in (
                    "priors",
                    *(("r_hat", "ess", "divergences") * (result.method == "nuts")),
                )
            }
        if self.test is not None:
            record["test"] = self.test._asdict()
        if self.goodness is not None:
            record["goodness_of_fit"] = self.goodness.to_dict("records")
        if self.sharing is not None:
            record["likelihood_ratio"] = self.sharing._asdict()
        return record | {"warnings": self.warnings, "notes": self.data.notes}


def families(options: argparse.Namespace) -> dict[str, jssr.Distribution]:
    names = {"strength": options.strength_family, "stress": options.stress_family}
    return {side: parse("family", name or options.family) for side, name in names.items()}


def _model(options: argparse.Namespace, data: Measurements) -> jssr.Model:
    strength, stress = (
        [dist] * len(sample) if isinstance(sample, list) else dist
        for dist, sample in zip(
            families(options).values(), (data.strength, data.stress), strict=True
        )
    )
    return jssr.Model(
        strength,
        stress,
        shared=[name.strip() for entry in options.shared for name in entry.split(",")],
    )


def _bayes(
    found: Findings, model: jssr.Model, samples: dict[str, Any], span: dict[str, Any]
) -> None:
    options, system = found.options, found.system
    priors = {
        name: parse("prior", text) for name, text in assignments("--prior", options.prior).items()
    }
    loss = None if options.loss is None else parse("loss", options.loss)
    found.result = post = jssr.posterior(
        model,
        **samples,
        method=found.method,
        priors=priors,
        seed=options.seed,
        draws=options.draws,
        target_accept=options.target_accept,
    )
    found.reliability = post.reliability(system, loss=loss)
    is_mean = loss is None and found.method._has_intervals
    if found.is_probability:
        found.failure = post.failure_probability(system) if is_mean else 1 - found.reliability
    if found.method._has_intervals or options.interval:
        found.interval_method = options.interval or "equal-tailed"
        found.interval = post.interval(system, method=found.interval_method, **span)


def _classical(
    found: Findings, model: jssr.Model, samples: dict[str, Any], span: dict[str, Any]
) -> None:
    options, system = found.options, found.system
    unbiased = options.method == "umvue"
    if unbiased:
        found.reliability = jssr.umvue(model, **samples)
        found.failure = 1 - found.reliability
    method = found.method
    found.result = found.fit = fit = jssr.fit(
        model, **samples, method="mle" if unbiased else method
    )
    if not unbiased:
        found.reliability = fit.estimate(system)
        if found.is_probability:
            found.failure = fit.failure_probability(system)
    found.interval_method = options.interval or ("bootstrap-t" if unbiased else "logit")
    resampling = {
        "resamples": options.resamples,
        "bootstrap": options.bootstrap,
        "seed": options.seed,
    }
    found.interval = fit.interval(
        system,
        method=name_or_object("interval method", found.interval_method),
        **span,
        **resampling,
        estimator="umvue" if unbiased else None,
    )
    if found.interval_method == "auto":
        found.interval_method = found.interval.method
    if options.required is not None:
        found.test = fit.test(
            options.required,
            system,
            alternative="less" if options.side == "upper" else "greater",
            method=name_or_object("interval method", options.interval or "auto"),
            **resampling,
        )


def _model_free(found: Findings, samples: dict[str, Any], span: dict[str, Any]) -> None:
    one_of("interval for mann-whitney", found.options.interval or "logit", ["logit"])
    if any(sample is None or isinstance(sample, list) for sample in samples.values()):
        raise jssr.InputError("--method mann-whitney takes one sample of each side.")
    result = jssr.mann_whitney(**samples)
    found.reliability, found.interval = (
        result.reliability(found.system),
        result.interval(found.system, **span),
    )
    found.failure, found.interval_method = result.failure_probability(found.system), "logit"


def _checks(found: Findings, model: jssr.Model, samples: dict[str, Any]) -> None:
    """A check that cannot be made is a warning: the estimate stands without it."""
    options = found.options
    try:
        found.fit = fit = found.fit or jssr.fit(model, **samples)
        if model.shared and fit.method == "mle":
            found.sharing = jssr.likelihood_ratio_test(
                fit, jssr.fit(replace(model, shared=()), **samples)
            )
        found.goodness = jssr.goodness_of_fit(fit, resamples=options.resamples, seed=options.seed)
    except jssr.JssrError as error:
        warnings.warn(f"The checks are incomplete. {error}", jssr.JssrWarning, stacklevel=1)
        return
    for sample, p in found.least_p().items():
        if p < 0.05:
            warnings.warn(
                f"The family fits the {sample} badly. Compare others with jssr rank.",
                jssr.JssrWarning,
                stacklevel=1,
            )


def analyse(options: argparse.Namespace, data: Measurements) -> Findings:
    if "." not in options.method:
        one_of("method", options.method, [*CRITERIA, "umvue", "mann-whitney", *BAYES])
    method = BAYES.get(options.method) or name_or_object("method", options.method)
    is_bayes = isinstance(method, jssr.BayesMethod)
    if not is_bayes and (options.prior or options.loss):
        raise jssr.InputError("--prior and --loss need a Bayesian method, such as --method nuts.")
    if options.required is not None and (is_bayes or options.method in ("umvue", "mann-whitney")):
        raise jssr.InputError("--required needs a fit, such as that of --method mle.")
    system = None if options.system is None else parse("system", options.system)
    model, samples = _model(options, data), {"strength": data.strength, "stress": data.stress}
    found = Findings(
        options, data, system, model._pinned_space().functional(as_target(system)), method
    )
    span = {"level": options.level, "side": options.side}
    if options.method == "mann-whitney":
        _model_free(found, samples, span)
    else:
        (_bayes if is_bayes else _classical)(found, model, samples, span)
    if options.checks or options.report is not None:
        _checks(found, model, samples)
    return found
