"""Other ways to state a margin: the reliability index, the safety factor, R after a proof test."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp

from jssr._errors import InputError, is_plain_number
from jssr._families.fixed import is_fixed
from jssr._families.wrappers import Truncated
from jssr._model.evaluate import traced_value
from jssr._model.functional import Functional, Rules, Sides, Signed, TracedValue
from jssr._model.links import LINKS, LOGIT
from jssr._model.systems import _as_sides, _listed, as_target
from jssr._model.targets import Estimand, Target
from jssr._numerics.interval import LOG_RANGE
from jssr._numerics.special.elementary import LOG_ZERO, tails_of_logit
from jssr._numerics.special.normal import normal_score
from jssr._runtime.arrays import Array, DeviceArray

#: A logit beyond this comes from ``LOG_ZERO`` itself, and has an infinite index. It is far above
#: ``links.CERTAIN``, since a fixed load can give a logit between the two, with an accurate index.
_INFINITE_LOGIT = -LOG_ZERO / 2


def number_between(what: str, value: Any, lower: float = 0.0, upper: float = 1.0) -> float:
    """``value`` as a float. Raise unless it is a number and ``lower < value < upper``."""
    if not is_plain_number(value) or not lower < value < upper:
        wanted = "a finite number" + f" above {lower:g}" * math.isfinite(lower)
        wanted = f"between {lower:g} and {upper:g}" if math.isfinite(upper) else wanted
        raise InputError(f"{what} = {value!r:.40} is not allowed. It must be {wanted}.")
    return float(value)


def _call_text(target: Any) -> str:
    """The call that builds a dataclass, without the fields that are ``None``."""
    arguments = ((argument, getattr(target, argument.name)) for argument in fields(target))
    parts = (
        f"{argument.name}=" * bool(argument.kw_only) + repr(value)
        for argument, value in arguments
        if value is not None
    )
    return f"{type(target).__name__}({', '.join(parts)})"


class OfReliability(Target):
    """A target that is a function of a system's R, and uses the quadrature rules of that R."""

    system: Target | None

    def __post_init__(self) -> None:
        if as_target(self.system).link != "logit":
            raise InputError(
                f"{type(self).__name__} needs a system, or another target that is a probability, "
                f"which {self.system!r} is not."
            )

    def __repr__(self) -> str:
        return _call_text(self)

    def value(self, strength: Any, stress: Any = None, copula: Any = None) -> Array:
        """The target's value, which JAX can differentiate.

        Args:
            strength: A distribution with every parameter known, a number, or a list of them.
            stress: Likewise.
            copula: Their dependence, if they have any.

        Returns:
            One number, or NaN if it cannot be computed accurately.

        Raises:
            InputError: The distributions do not suit it.
        """
        functional = self._functional(*(s for s in (strength, stress, copula) if s is not None))
        sides = _as_sides(strength, [] if stress is None else stress, copula)
        return traced_value(functional.link, functional.kernel, sides)

    def _of_system(self, *sides: Any) -> Functional:
        if len(sides) < 2:
            raise InputError(
                f"{self!r} needs a strength and a stress. For a fixed load, put the number in the "
                "model, as in jssr.Model(jssr.Weibull(), 400)."
            )
        return as_target(self.system)._functional(*sides)

    def _check_is_integral(self, inner: Functional) -> None:
        """Refuse a user's target, which may read parameters that a changed side does not have."""
        if isinstance(inner.kernel.inner, TracedValue):
            raise InputError(
                f"{self!r} changes the distributions, so it needs a system, Between or "
                f"RepeatedLoad, and not {self.system!r}."
            )

    def _around(self, inner: Functional, rules: Rules, link: str, trouble: str) -> Functional:
        """This target's functional, whose ``rules`` wrap those of the probability ``inner``."""
        key = repr(self), inner.key
        trouble = f"{self!r} has no value here. {trouble} If not: {inner.trouble}"
        return Functional(key, LINKS[link], Signed(rules), self, repr(self), trouble, inner.digests)


@dataclass(frozen=True, eq=False)
class RulesAround:
    """Quadrature rules that delegate to those of a probability. A subclass defines ``linked``."""

    inner: Rules

    def rules(self, alone: bool = False) -> Sequence[int]:
        return self.inner.rules(alone)

    def width(self, rule: int) -> int:
        return self.inner.width(rule)

    def nodes(self, rule: int, sides: Sides) -> Any:
        return self.inner.nodes(rule, sides)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _NormalScore(RulesAround):
    """The rules for the reliability index, ``Phi^-1(R)``."""

    def linked(self, rule: int, sides: Sides, nodes: Any) -> tuple[DeviceArray, DeviceArray]:
        logit, error = self.inner.linked(rule, sides, nodes)
        certain = jnp.abs(logit) > _INFINITE_LOGIT
        score = normal_score(tails_of_logit(jnp.where(certain, 0.0, logit)))
        if getattr(self.inner, "has_integral", True):  # it underflows beyond a double's range
            error = jnp.where(certain | (jnp.abs(logit) < LOG_RANGE), error, jnp.inf)
        return jnp.where(certain, jnp.where(logit > 0, jnp.inf, -jnp.inf), score), error


@dataclass(frozen=True, repr=False)
class ReliabilityIndex(OfReliability):
    """The normal score of R: ``beta`` with ``1 - R = Phi(-beta)``.

    For a normal strength and stress it is the difference of their means over its standard
    deviation. It comes from the log of ``1 - R``, so it keeps its digits where R rounds to 1, up
    to 37. It is infinite where failure is impossible.

    Args:
        system: A system, or another target that is a probability. With none, one component.

    Raises:
        InputError: ``system`` is not a probability.

    Examples:
        >>> sides = jssr.Normal(600, 30), jssr.Normal(100, 40)
        >>> print(round(jssr.reliability(*sides, jssr.ReliabilityIndex()), 6))
        10.0
    """

    system: Target | None = None

    def _functional(self, *sides: Any) -> Functional:
        inner = self._of_system(*sides)
        trouble = "It may lie beyond 37, where the failure probability is below 1e-300."
        return self._around(inner, _NormalScore(inner.kernel.inner), "identity", trouble)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Conditioned(RulesAround):
    """The rules for R with the distributions truncated on the left."""

    #: What each strength, and each stress, is known to exceed; or ``None``.
    floors: tuple[Array, Array]

    def _truncated(self, sides: Sides) -> Sides:
        return tuple(
            [dist if floor is None else Truncated._unchecked(dist, floor, None) for dist in side]
            for side, floor in zip(sides, self.floors, strict=True)
        )

    def nodes(self, rule: int, sides: Sides) -> Any:
        return self.inner.nodes(rule, self._truncated(sides))

    def linked(self, rule: int, sides: Sides, nodes: Any) -> tuple[DeviceArray, DeviceArray]:
        logit, error = self.inner.linked(rule, truncated := self._truncated(sides), nodes)
        for lower, upper in (
            dist.support for side in truncated for dist in side if not is_fixed(dist)
        ):
            error = jnp.where(lower < upper, error, jnp.inf)
        return logit, error


@dataclass(frozen=True, repr=False)
class ConditionalReliability(OfReliability):
    """R for components that have survived a proof load: ``P(X > Y | X > survived)``.

    The proof test is taken to do no damage. Under a fixed load ``t`` it is ``S(t) / S(survived)``.

    Args:
        survived: What every strength is known to exceed.
        system: A system. With none, one component.
        stress_above: What the stress is known to exceed, if anything.

    Raises:
        InputError: A limit is not a finite number. In use, a copula or a condition on a fixed
            number is refused.

    Examples:
        >>> proved = jssr.ConditionalReliability(2.0)
        >>> print(round(jssr.reliability(jssr.Exponential(1.0), 3.0, proved), 6))
        0.367879
    """

    survived: float
    system: Target | None = None
    _: KW_ONLY
    stress_above: float | None = None
    link = "logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("survived", *["stress_above"] * (self.stress_above is not None)):
            what = f"ConditionalReliability: {name}"
            vars(self)[name] = number_between(what, getattr(self, name), -math.inf, math.inf)

    def _functional(self, *sides: Any) -> Functional:
        inner, floors = self._of_system(*sides), (self.survived, self.stress_above)
        if len(sides) > 2:
            raise InputError(
                f"{self!r} is for independent sides, and cannot be used with a copula."
            )
        for side, floor in zip(sides, floors, strict=True):
            if floor is not None and any(map(is_fixed, _listed(side))):
                raise InputError(f"{self!r} cannot put a condition on a fixed number.")
        self._check_is_integral(inner)
        rules = _Conditioned(inner.kernel.inner, floors)
        return self._around(inner, rules, LOGIT.name, "Its condition may be impossible.")


@dataclass(frozen=True, repr=False, kw_only=True)
class SafetyFactor(Target):
    """The central safety factor: the mean strength over the mean stress, or over a fixed load.

    Either mean may give way to a percentile. Both numbers must be positive, and the link is the
    log. It depends on the two distributions alone, and not on a system or a copula.

    Args:
        strength: The share of strengths below the one to use, such as 0.05. With none, the mean.
        stress: The share of stresses below the one to use, such as 0.95. With none, the mean.

    Raises:
        InputError: A share is not between 0 and 1. In use, a list of distributions is refused.

    Examples:
        >>> sides = jssr.Normal(600, 30), jssr.Normal(400, 40)
        >>> print(round(jssr.reliability(*sides, jssr.SafetyFactor(strength=0.05, stress=0.95)), 4))
        1.1822
    """

    strength: float | None = None
    stress: float | None = None
    link = "log"

    def __post_init__(self) -> None:
        for name in ("strength", "stress"):
            if (share := getattr(self, name)) is not None:
                vars(self)[name] = number_between(f"SafetyFactor: {name}", share)

    def __repr__(self) -> str:
        return _call_text(self)

    def value(self, strength: Any, stress: Any = None) -> Array:
        """The target's value.

        Args:
            strength: A distribution with every parameter known, or a number.
            stress: Likewise.

        Returns:
            The ratio, or NaN unless both its terms are positive.

        Raises:
            InputError: A side is missing, or is a list.
        """
        if stress is None or any(isinstance(side, list | tuple) for side in (strength, stress)):
            raise InputError(
                f"{self!r} needs one strength and one stress, which may be a fixed load. For one "
                "of a list, use jssr.Estimand(lambda x, y: x[0].mean() / y.mean(), link='log')."
            )
        numerator, denominator = (
            getattr(side, "value", side)
            if is_fixed(side)
            else side.mean()
            if share is None
            else side.ppf(share)
            for side, share in ((strength, self.strength), (stress, self.stress))
        )
        return jnp.where(
            (numerator > 0) & (denominator > 0), jnp.divide(numerator, denominator), jnp.nan
        )

    def _functional(self, *sides: Any) -> Functional:
        functional = Estimand(self.value, link="log", name=repr(self))._functional(*sides)
        trouble = f"{self!r} has no value here: both its terms must be finite and positive."
        return replace(functional, target=self, trouble=trouble, digests=())
