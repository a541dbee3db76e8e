"""A quantity that is asked for by ``--system`` or ``--also``, and its estimate with bounds."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jssr
from jssr._api.formatting import number, probability
from jssr._api.targeted import BASES, BASIS_LEVEL
from jssr._cli.estimation import Estimation
from jssr._errors import InputError
from jssr._files.spec import parse
from jssr._model.engineering import OfReliability
from jssr._model.links import LOGIT
from jssr._model.systems import Reliability
from jssr._model.targets import Target

#: Nearer to 1 than this, a bound on R has too few digits to give one on 1 - R.
_NEAR_ONE = 1e-11


class ReportedBounds(NamedTuple):
    """An interval or a one-sided bound, with its level and the method that gave it."""

    ends: jssr.Interval
    level: float
    side: str
    #: The method that was asked for, and the one that served, which differ for ``"auto"``.
    asked: str
    method: str
    credible: bool = False

    @property
    def kind(self) -> str:
        return "interval" if self.side == "two-sided" else f"{self.side} bound"

    @property
    def how(self) -> str:
        """The method, in the words that the output uses."""
        if self.credible:
            return f"the posterior ({self.method})"
        return self.method + ", chosen by auto" * (self.asked == "auto")

    def record(self) -> dict[str, Any]:
        level_and_side = {"level": self.level, "side": self.side}
        return {"interval": self.ends, "interval_method": self.method, **level_and_side}


@dataclass(frozen=True)
class Quantity:
    """A target under the name that the output gives it. ``None`` is R for one component."""

    name: str
    target: Target | None

    @property
    def is_probability(self) -> bool:
        return self.target is None or self.target.link == LOGIT.name

    def within(self, system: Target | None) -> "Quantity":
        """This quantity for ``system``, if it is a function of R that names no system itself."""
        target: Any = self.target
        if (
            isinstance(target, OfReliability)
            and target.system is None
            and isinstance(system, Reliability)
        ):
            target = replace(target, system=system)  # type: ignore[type-var]
            return Quantity(repr(target), target)
        return self

    def unit_in(self, unit: str | None) -> str | None:
        """The quantity's unit: that of the data for a percentile or a load, and otherwise none."""
        return unit if isinstance(self.target, jssr.Quantile | jssr.AllowableLoad) else None

    def shown(self, value: float, unit: str | None = None) -> str:
        """A value of the quantity as text, with any unit."""
        if self.is_probability:
            return probability(value)
        return f"{number(value)} {self.unit_in(unit) or ''}".rstrip()

    def words(self, ends: jssr.Interval, side: str, unit: str | None) -> str:
        """An interval as text: "a to b", "at least a" or "at most b"."""
        lower, upper = (self.shown(end, unit) for end in ends)
        return {
            "two-sided": f"{self.shown(ends.lower)} to {upper}",
            "lower": f"at least {lower}",
            "upper": f"at most {upper}",
        }[side]

    def bounds(self, estimation: Estimation, method: str, side: str) -> ReportedBounds:
        level = estimation.options.level
        ends = estimation.interval(self.target, method, level=level, side=side)
        method_used = ends.method if method == "auto" else method
        method_used = (
            "transformed" if method_used == "logit" and not self.is_probability else method_used
        )
        return ReportedBounds(
            ends, level, side, method, method_used, isinstance(estimation.result, jssr.Posterior)
        )

    def careful_bounds(self, estimation: Estimation, side: str) -> ReportedBounds | None:
        """Bounds by the most accurate of the estimator's methods that succeeds."""
        methods = estimation.estimator.careful_intervals
        for method in methods[:-1]:
            try:
                return self.bounds(estimation, method, side)
            except jssr.JssrError as error:
                message = f"Where {method} gives no bound, a rougher one is shown. {error}"
                warnings.warn(message, jssr.JssrWarning, stacklevel=1)
        return self.bounds(estimation, methods[-1], side) if methods else None

    def answer(self, estimation: Estimation, side: str) -> "Answer":
        """The estimate, with bounds by ``--interval`` or else by the most accurate method."""
        value, method = estimation.estimate(self.target), estimation.options.interval
        if method is None:
            return Answer(self, value, self.careful_bounds(estimation, side))
        return Answer(self, value, self.bounds(estimation, method, side))

    def most_failure(self, estimation: Estimation, lower: ReportedBounds) -> float:
        """The upper bound on 1 - R that goes with a lower bound on R."""
        if (complement := 1 - lower.ends.lower) > _NEAR_ONE or math.isnan(complement):
            return float(complement)
        interval_options = {"level": lower.level, "side": "upper", "failure": True}
        return float(estimation.interval(self.target, lower.asked, **interval_options).upper)


@dataclass(frozen=True)
class Basis(Quantity):
    """An A- or B-basis value: a 95% lower confidence bound on the 1st or 10th percentile.

    The flags for intervals do not change it.
    """

    def bounds(self, estimation: Estimation, method: str, side: str) -> ReportedBounds:
        options, basis_method = estimation.options, None if method == "auto" else method
        basis = estimation.fit.basis(
            self.name[0], method=basis_method, resamples=options.resamples, seed=options.seed
        )
        return ReportedBounds(
            jssr.Interval(basis.value, math.inf), BASIS_LEVEL, side, basis.method, basis.method
        )

    def answer(self, estimation: Estimation, side: str) -> "Answer":
        if not estimation.estimator.plugs_in:
            raise InputError(
                f"The {self.name} value needs a fit, such as that of --method mle. For a "
                "posterior's bound on the percentile, give --also B10 or --also B1."
            )
        return Answer(
            self, estimation.estimate(self.target), self.careful_bounds(estimation, "lower")
        )


class Answer(NamedTuple):
    """A quantity with its estimate and any bounds."""

    quantity: Quantity
    estimate: float
    bounds: ReportedBounds | None

    def row(self, unit: str | None) -> tuple[str, ...]:
        quantity, bounds = self.quantity, self.bounds
        name, estimate = quantity.name, quantity.shown(self.estimate, unit)
        if bounds is None:
            return name, estimate, "", "", ""
        words = quantity.words(bounds.ends, bounds.side, unit)
        if isinstance(quantity, Basis):
            estimate = f"B{100 * BASES[name[0]]:g} = {estimate}"
            words = quantity.shown(bounds.ends.lower, unit)
        return name, estimate, words, f"{100 * bounds.level:g}%", bounds.how

    def record(self) -> dict[str, Any]:
        bounds = {} if self.bounds is None else self.bounds.record()
        return {"name": self.quantity.name, "estimate": self.estimate, **bounds}


HEADER = ("quantity", "estimate", "bound", "level", "method of the bound")


def quantity_of(text: str) -> Quantity:
    """The quantity named by ``A-basis``, ``B-basis``, a percentile such as ``B10``, or a target."""
    text = text.strip()
    if match := re.fullmatch(r"([AB])[- ]?basis", text, re.IGNORECASE):
        kind = match[1].upper()
        return Basis(f"{kind}-basis", jssr.Quantile(BASES[kind]))
    if match := re.fullmatch(r"[Bb](\d+(\.\d+)?)", text):
        if not 0 < float(match[1]) < 100:
            raise InputError(f"{text} is no percentile. B10 has 10% of the strengths below it.")
        return Quantity(text.upper(), jssr.Quantile(float(f"{match[1]}e-2")))
    target = parse("system", text)
    return Quantity(f"R of {target!r}" if isinstance(target, Reliability) else repr(target), target)


def main_quantity(text: str | None, alone: bool) -> Quantity:
    """What ``--system`` names; by default R, or for one sample alone B10."""
    if text is None:
        return quantity_of("B10") if alone else Quantity("R", None)
    quantity = quantity_of(text)
    if isinstance(quantity, Basis):
        raise InputError(
            f"A basis value is a bound, not an estimate. Give jssr fit --also {quantity.name}, or "
            f"--system B{100 * BASES[quantity.name[0]]:g} --side lower."
        )
    if alone and isinstance(quantity.target, Reliability):
        raise InputError(
            f"{quantity.name} needs a stress. Give its data, or --fixed-stress NUMBER."
        )
    return Quantity("R", quantity.target) if isinstance(quantity.target, Reliability) else quantity
