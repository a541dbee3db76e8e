"""A quantity that is asked for by ``--system`` or ``--also``, and its estimate with bounds."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jssr
from jssr._api.formatting import number, probability
from jssr._api.targeted import BASES, BASIS_LEVEL
from jssr._cli.estimators import Estimator
from jssr._errors import InputError
from jssr._files.spec import parse
from jssr._model.engineering import OfReliability
from jssr._model.links import LOGIT
from jssr._model.systems import Reliability
from jssr._model.targets import Target

#: Nearer to 1 than this, a bound on R has too few digits to give one on 1 - R.
_NEAR_ONE = 1e-11


class Bounds(NamedTuple):
    """An interval or a one-sided bound, with how it was found."""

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
        if self.credible:
            return f"the posterior ({self.method})"
        return self.method + ", chosen by auto" * (self.asked == "auto")

    def record(self) -> dict[str, Any]:
        named = {"level": self.level, "side": self.side}
        return {"interval": self.ends, "interval_method": self.method, **named}


@dataclass(frozen=True)
class Quantity:
    """A target under the name that the output gives it. ``None`` is R for one component."""

    name: str
    target: Target | None

    @property
    def is_probability(self) -> bool:
        return self.target is None or self.target.link == LOGIT.name

    def within(self, system: Target | None) -> "Quantity":
        """An index or an allowable load that names no system is that of the one in question."""
        own: Any = self.target
        if (
            isinstance(own, OfReliability)
            and own.system is None
            and isinstance(system, Reliability)
        ):
            own = replace(own, system=system)  # type: ignore[type-var]
            return Quantity(repr(own), own)
        return self

    def unit_in(self, unit: str | None) -> str | None:
        """Its own unit, if the values are in this one."""
        return unit if isinstance(self.target, jssr.Quantile | jssr.AllowableLoad) else None

    def shown(self, value: float, unit: str | None = None) -> str:
        if self.is_probability:
            return probability(value)
        return f"{number(value)} {self.unit_in(unit) or ''}".rstrip()

    def words(self, ends: jssr.Interval, side: str, unit: str | None) -> str:
        lower, upper = (self.shown(end, unit) for end in ends)
        return {
            "two-sided": f"{self.shown(ends.lower)} to {upper}",
            "lower": f"at least {lower}",
            "upper": f"at most {upper}",
        }[side]

    def bounds(self, estimator: Estimator, method: str, side: str) -> Bounds:
        level = estimator.options.level
        ends = estimator.interval(self.target, method, level=level, side=side)
        served = ends.method if method == "auto" else method
        served = "transformed" if served == "logit" and not self.is_probability else served
        return Bounds(
            ends, level, side, method, served, isinstance(estimator.result, jssr.Posterior)
        )

    def careful_bounds(self, estimator: Estimator, side: str) -> Bounds | None:
        """By the best of the estimator's methods that gives any."""
        methods = estimator.careful_intervals
        for method in methods[:-1]:
            try:
                return self.bounds(estimator, method, side)
            except jssr.JssrError as error:
                message = f"Where {method} gives no bound, a rougher one is shown. {error}"
                warnings.warn(message, jssr.JssrWarning, stacklevel=1)
        return self.bounds(estimator, methods[-1], side) if methods else None

    def answer(self, estimator: Estimator, side: str) -> "Answer":
        """With bounds by ``--interval``, or else careful ones."""
        value, method = estimator.estimate(self.target), estimator.options.interval
        if method is None:
            return Answer(self, value, self.careful_bounds(estimator, side))
        return Answer(self, value, self.bounds(estimator, method, side))

    def most_failure(self, estimator: Estimator, lower: Bounds) -> float:
        """The upper bound on 1 - R that goes with a lower bound on R."""
        if (rest := 1 - lower.ends.lower) > _NEAR_ONE or math.isnan(rest):
            return float(rest)
        span = {"level": lower.level, "side": "upper", "failure": True}
        return float(estimator.interval(self.target, lower.asked, **span).upper)


@dataclass(frozen=True)
class Basis(Quantity):
    """A basis value is a careful lower bound at 95%, whatever the flags for intervals say."""

    def bounds(self, estimator: Estimator, method: str, side: str) -> Bounds:
        options, named = estimator.options, None if method == "auto" else method
        found = estimator.fit.basis(
            self.name[0], method=named, resamples=options.resamples, seed=options.seed
        )
        return Bounds(
            jssr.Interval(found.value, math.inf), BASIS_LEVEL, side, found.method, found.method
        )

    def answer(self, estimator: Estimator, side: str) -> "Answer":
        if not estimator.plugs_in:
            raise InputError(
                f"The {self.name} value needs a fit, such as that of --method mle. For a "
                "posterior's bound on the percentile, give --also B10 or --also B1."
            )
        return Answer(
            self, estimator.estimate(self.target), self.careful_bounds(estimator, "lower")
        )


class Answer(NamedTuple):
    quantity: Quantity
    estimate: float
    bounds: Bounds | None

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
    """``A-basis``, ``B-basis``, a percentile such as ``B10``, or any system or target."""
    text = text.strip()
    if found := re.fullmatch(r"([AB])[- ]?basis", text, re.IGNORECASE):
        kind = found[1].upper()
        return Basis(f"{kind}-basis", jssr.Quantile(BASES[kind]))
    if found := re.fullmatch(r"[Bb](\d+(\.\d+)?)", text):
        if not 0 < float(found[1]) < 100:
            raise InputError(f"{text} is no percentile. B10 has 10% of the strengths below it.")
        return Quantity(text.upper(), jssr.Quantile(float(f"{found[1]}e-2")))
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
