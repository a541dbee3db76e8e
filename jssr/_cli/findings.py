"""The analysis that the flags of ``jssr fit`` ask for, and its text and JSON forms."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jssr
from jssr._api.display import Paragraph, TextTable, plain_text
from jssr._cli.answers import HEADER, Answer, Quantity, ReportedBounds
from jssr._cli.checks import OutputSection, checked
from jssr._cli.comparison import Comparison, compare
from jssr._cli.estimation import Estimation
from jssr._cli.request import Request
from jssr._files.reader import Measurements
from jssr._files.spec import name_or_object
from jssr._model.systems import Reliability, as_target
from jssr._study.estimators.problem import AnyFit


@dataclass
class Findings:
    """Everything that ``jssr fit`` computed, from which its text, JSON and report are made."""

    data: Measurements
    estimation: Estimation
    #: The estimate of ``--system``, with the interval that ``--interval`` and ``--side`` ask for.
    main: Answer
    failure: float = float("nan")
    #: What a report leads with: the most accurate lower bound, and its upper bound on 1 - R.
    lower: ReportedBounds | None = None
    most_failure: float = float("nan")
    others: list[Answer] = field(default_factory=list)
    test: jssr.RequirementTest | None = None
    #: The fit that is checked and plotted.
    fit: AnyFit | None = None
    checks: OutputSection = field(default_factory=OutputSection)
    comparison: Comparison | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def options(self) -> argparse.Namespace:
        return self.estimation.options

    def families(self) -> dict[str, str]:
        space = self.estimation.problem.space
        labels = ("strength",) if self.estimation.problem.alone else space.labels
        return dict(zip(labels, map(repr, space.margins), strict=True))

    def test_lines(self) -> list[str]:
        if self.test is None:
            return []
        name, claim = self.main.quantity.name, "below" if self.options.side == "upper" else "above"
        outcome = f"p = {self.test.p_value:.3g} by {self.test.method}"
        return [f"test that {name} is {claim} {self.test.required!r}: {outcome}"]

    def others_table(self) -> list[Paragraph]:
        rows = [answer.row(self.data.unit) for answer in self.others]
        return [TextTable([HEADER, *rows], left=len(HEADER))] if rows else []

    def _headline(self) -> list[Paragraph]:
        (quantity, value, bounds), unit = self.main, self.data.unit
        lines = [f"system: {quantity.target!r}"] * isinstance(quantity.target, Reliability)
        lines.append(f"{quantity.name} by {self.options.method}: {quantity.shown(value, unit)}")
        if bounds is not None:
            words = quantity.words(bounds.ends, bounds.side, unit)
            lines.append(f"{100 * bounds.level:g}% {bounds.method} interval: {words}")
        if (lower := self.lower) is not None and lower != bounds:
            shown = quantity.shown(lower.ends.lower, unit)
            lines.append(f"{100 * lower.level:g}% lower bound by {lower.how}: {shown}")
        lines += self.test_lines()
        return [*lines, *[f"failure probability: {self.failure:.4g}"] * quantity.is_probability]

    def text(self) -> str:
        result, unit = self.estimation.result, self.data.unit
        parts = [[] if result is None else result._summary(), self._headline(), self.others_table()]
        parts += [self.checks.paragraphs] * self.options.checks
        if self.comparison is not None:
            parts += [self.comparison.tables(unit), [*self.comparison.conclusion(unit)]]
        return "\n\n".join(plain_text(part).rstrip() for part in parts if part)

    def record(self) -> dict[str, Any]:
        options, result, bounds = self.options, self.estimation.result, self.main.bounds
        problem = self.estimation.problem

        def size(sample: Any) -> Any:
            if isinstance(sample, list):
                return list(map(size, sample))
            return 0 if sample is None else len(sample)

        record = {
            "reliability": None if problem.alone else self.main.estimate,
            "failure_probability": self.failure,
            "interval": None if problem.alone else bounds and bounds.ends,
            "interval_method": None if problem.alone else bounds and bounds.method,
            "level": options.level,
            "side": options.side,
            "method": options.method,
            "system": repr(as_target(self.main.quantity.target)),
            "families": {} if result is None else self.families(),
            "status": getattr(result, "status", "converged"),
            "params": getattr(result, "params", {}),
            "loglik": getattr(result, "loglik", None),
            "n": {side: size(sample) for side, sample in problem.samples.items()},
            **self.estimation.record(),
            "unit": self.data.unit,
            "estimates": [answer.record() for answer in (self.main, *self.others)],
        }
        copula = problem.space.copula
        optional = {
            "copula": None if copula is None else repr(copula),
            "lower_bound": self.lower and self.lower.record(),
            "test": self.test and self.test._asdict(),
            "comparison": self.comparison and self.comparison.record(),
        }
        record |= {key: value for key, value in optional.items() if value is not None}
        return record | self.checks.record | {"warnings": self.warnings, "notes": self.data.notes}


def _main(quantity: Quantity, estimation: Estimation) -> Answer:
    """The main estimate, with the interval that the flags ask for."""
    options = estimation.options
    if estimation.problem.alone:
        return quantity.answer(estimation, options.side)
    value, method = estimation.estimate(quantity.target), options.interval
    method = method or estimation.estimator.default_interval
    bounds = None if method is None else quantity.bounds(estimation, method, options.side)
    return Answer(quantity, value, bounds)


def _lead(findings: Findings) -> None:
    """Set the lower bound that heads a report, reusing the main interval if it is the same."""
    (quantity, _, bounds), estimation = findings.main, findings.estimation
    best = estimation.estimator.careful_intervals[:1]
    if bounds and bounds.side == "lower" and [bounds.asked] == best:
        findings.lower = bounds
    else:
        findings.lower = quantity.careful_bounds(estimation, "lower")
    if findings.lower is not None and quantity.is_probability:
        findings.most_failure = quantity.most_failure(estimation, findings.lower)


def _test(estimation: Estimation, quantity: Quantity) -> jssr.RequirementTest:
    options = estimation.options
    return estimation.fit.test(
        options.required,
        quantity.target,
        alternative="less" if options.side == "upper" else "greater",
        method=name_or_object("interval method", options.interval or "auto"),
        **estimation.problem.resampling,
    )


def _compared(request: Request, estimation: Estimation, quantity: Quantity) -> Comparison | None:
    """The result of ``--compare``; or ``None``, with a warning, if it fails."""
    options, sides = request.options, request.sides_to_rank(estimation.problem)
    method = options.interval if estimation.estimator.plugs_in and options.interval else "auto"
    resampling = {"resamples": options.resamples, "seed": options.seed}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jssr.ExtrapolationWarning)  # the comparison answers it
            families = request.candidate_families()
            return compare(
                sides, families, quantity, method, options.level, request.side, **resampling
            )
    except jssr.JssrError as error:
        warnings.warn(f"The families were not compared. {error}", jssr.JssrWarning, stacklevel=1)
        return None


def analyse(request: Request, data: Measurements, announce: Callable[[str], None]) -> Findings:
    """Compute all that the flags ask for. ``announce`` is told as each long step begins."""
    options, estimation = request.options, request.estimation(data)
    quantity, others = request.quantities(estimation.problem)
    announce("fitting")
    findings = Findings(data, estimation, _main(quantity, estimation))
    if quantity.is_probability:
        findings.failure = estimation.failure(quantity.target)
    if options.required is not None:
        findings.test = _test(estimation, quantity)
    if options.report is not None:
        _lead(findings)
    findings.others = [other.answer(estimation, request.side) for other in others]
    if options.checks or options.report is not None:
        announce("checking the fit")
        findings.fit, findings.checks = checked(estimation)
    if options.compare:
        announce("comparing families")
        findings.comparison = _compared(request, estimation, quantity)
    return findings
