"""The analysis that the flags of ``jssr fit`` ask for, and its text and JSON forms."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jssr
from jssr._api.display import Paragraph, TextTable, plain_text
from jssr._cli.answers import HEADER, Answer, Bounds, Quantity
from jssr._cli.checks import Section, checked
from jssr._cli.comparison import Comparison, compare
from jssr._cli.estimators import AnyFit, Estimator, Fitted
from jssr._cli.request import Request
from jssr._files.reader import Measurements
from jssr._files.spec import name_or_object
from jssr._model.systems import Reliability, as_target


@dataclass
class Findings:
    data: Measurements
    estimator: Estimator
    #: That of ``--system``, with the interval that ``--interval`` and ``--side`` ask for.
    main: Answer
    failure: float = float("nan")
    #: What a report leads with: a careful lower bound, and the most that 1 - R then is.
    lower: Bounds | None = None
    most_failure: float = float("nan")
    others: list[Answer] = field(default_factory=list)
    test: jssr.RequirementTest | None = None
    #: What the checks and plots are of.
    fit: AnyFit | None = None
    checks: Section = field(default_factory=Section)
    comparison: Comparison | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def options(self) -> argparse.Namespace:
        return self.estimator.options

    def families(self) -> dict[str, str]:
        space = self.estimator.problem.space
        labels = ("strength",) if self.estimator.problem.alone else space.labels
        return dict(zip(labels, map(repr, space.margins), strict=True))

    def test_lines(self) -> list[str]:
        if self.test is None:
            return []
        name, claim = self.main.quantity.name, "below" if self.options.side == "upper" else "above"
        found = f"p = {self.test.p_value:.3g} by {self.test.method}"
        return [f"test that {name} is {claim} {self.test.required!r}: {found}"]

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
        result, unit = self.estimator.result, self.data.unit
        parts = [[] if result is None else result._summary(), self._headline(), self.others_table()]
        parts += [self.checks.paragraphs] * self.options.checks
        if self.comparison is not None:
            parts += [self.comparison.tables(unit), [*self.comparison.conclusion(unit)]]
        return "\n\n".join(plain_text(part).rstrip() for part in parts if part)

    def record(self) -> dict[str, Any]:
        options, result, bounds = self.options, self.estimator.result, self.main.bounds
        problem = self.estimator.problem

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
            **self.estimator.record(),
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


def _main(quantity: Quantity, estimator: Estimator) -> Answer:
    options = estimator.options
    if estimator.problem.alone:
        return quantity.answer(estimator, options.side)
    value, method = estimator.estimate(quantity.target), options.interval
    method = method or estimator.default_interval
    bounds = None if method is None else quantity.bounds(estimator, method, options.side)
    return Answer(quantity, value, bounds)


def _lead(found: Findings) -> None:
    (quantity, _, bounds), estimator = found.main, found.estimator
    if bounds and bounds.side == "lower" and [bounds.asked] == estimator.careful_intervals[:1]:
        found.lower = bounds
    else:
        found.lower = quantity.careful_bounds(estimator, "lower")
    if found.lower is not None and quantity.is_probability:
        found.most_failure = quantity.most_failure(estimator, found.lower)


def _test(estimator: Fitted, quantity: Quantity) -> jssr.RequirementTest:
    options = estimator.options
    return estimator.fit.test(
        options.required,
        quantity.target,
        alternative="less" if options.side == "upper" else "greater",
        method=name_or_object("interval method", options.interval or "auto"),
        **estimator.resampling,
    )


def _compared(request: Request, estimator: Estimator, quantity: Quantity) -> Comparison | None:
    options, sides = request.options, request.sides_to_rank(estimator.problem)
    method = options.interval if estimator.plugs_in and options.interval else "auto"
    plan = {"resamples": options.resamples, "seed": options.seed}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jssr.ExtrapolationWarning)  # the comparison answers it
            families = request.rivals()
            return compare(sides, families, quantity, method, options.level, request.side, **plan)
    except jssr.JssrError as error:
        warnings.warn(f"The families were not compared. {error}", jssr.JssrWarning, stacklevel=1)
        return None


def analyse(request: Request, data: Measurements, announce: Callable[[str], None]) -> Findings:
    options, estimator = request.options, request.estimator(data)
    quantity, others = request.quantities(estimator.problem)
    announce("fitting")
    found = Findings(data, estimator, _main(quantity, estimator))
    if quantity.is_probability:
        found.failure = estimator.failure(quantity.target)
    if options.required is not None and isinstance(estimator, Fitted):
        found.test = _test(estimator, quantity)
    if options.report is not None:
        _lead(found)
    found.others = [own.answer(estimator, request.side) for own in others]
    if options.checks or options.report is not None:
        announce("checking the fit")
        found.fit, found.checks = checked(estimator)
    if options.compare:
        announce("comparing families")
        found.comparison = _compared(request, estimator, quantity)
    return found
