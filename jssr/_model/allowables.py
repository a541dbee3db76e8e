"""The load at which R is what is required: a fixed one, or a multiple of the stress.

It is the root of ``logit R(load) = logit(required)``. The search for the root is not
differentiated. Two Newton steps from the root, with a fixed derivative, give it the first and
second derivatives in the parameters that the implicit function theorem requires.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.fixed import Fixed, is_fixed
from jssr._families.scaled import Scaled
from jssr._model.engineering import OfReliability, RulesAround, number_between
from jssr._model.functional import Functional, Sides
from jssr._model.links import LINKS
from jssr._model.systems import _listed
from jssr._model.targets import Quantile, Target
from jssr._numerics.interval import Axis
from jssr._numerics.roots import invert_increasing
from jssr._numerics.special.elementary import tails_of_logit
from jssr._runtime.arrays import Array, DeviceArray

#: A search for the load stops this close to the logit of R, and has failed if it ends further off.
_ROOT_TOLERANCE, _MAX_RESIDUAL = 1e-5, 1e-4


@dataclass(frozen=True, eq=False)
class _LoadRoot(RulesAround):
    """The load, on its link's scale, at which the logit of R is ``goal``."""

    goal: Array
    link: str = field(metadata={"static": True})

    def loaded(self, sides: Sides, load: Array) -> Sides:
        """The sides under a trial value of the load."""
        raise NotImplementedError

    def guess(self, sides: Sides) -> Array:
        """Where the search for the load starts, or ``None`` for the default."""
        return None

    def nodes(self, rule: int, sides: Sides) -> None:
        return None

    def linked(self, rule: int, sides: Sides, _: None) -> tuple[DeviceArray, DeviceArray]:
        link, fixed_sides = LINKS[self.link], stop_gradient(sides)

        def failure_logit(load: Array) -> DeviceArray:
            loaded_sides = self.loaded(fixed_sides, load)
            return -self.inner.linked(rule, loaded_sides, self.inner.nodes(rule, loaded_sides))[0]

        axis = Axis(link.lower, link.upper)
        root = invert_increasing(
            failure_logit, -jnp.asarray(self.goal), axis, self.guess(fixed_sides), _ROOT_TOLERANCE
        )
        nodes, t = self.inner.nodes(rule, self.loaded(fixed_sides, root)), axis.coordinate(root)

        def at(sides: Sides, t: Array) -> tuple[DeviceArray, DeviceArray]:
            return self.inner.linked(rule, self.loaded(sides, axis.point(t)), nodes)

        logit, derivative, error = jax.jvp(
            lambda t: at(fixed_sides, t), (t,), (jnp.ones(()),), has_aux=True
        )
        for _order in range(2):  # from the root, each step makes one more derivative exact
            t -= (at(sides, t)[0] - self.goal) / derivative
        return t, jnp.where(
            (jnp.abs(logit - self.goal) < _MAX_RESIDUAL) & (derivative < 0), error, jnp.inf
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _FixedLoad(_LoadRoot):
    """The load is a fixed number that takes the place of the stress."""

    def loaded(self, sides: Sides, load: Array) -> Sides:
        return sides[0], [Fixed._unchecked(load)]

    def guess(self, sides: Sides) -> Array:
        return sides[0][0].inverse(*tails_of_logit(-self.goal))


def _multiple(dist: Distribution, times: Array) -> Distribution:
    if isinstance(dist, Fixed):
        return Fixed._unchecked(dist.value * times)
    return Scaled._unchecked(dist, times)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _ScaledLoad(_LoadRoot):
    """The load is a factor that multiplies every stress."""

    def loaded(self, sides: Sides, load: Array) -> Sides:
        return sides[0], [_multiple(dist, load) for dist in sides[1]], *sides[2:]


@dataclass(frozen=True, repr=False)
class _ForRequired(OfReliability):
    """A target that is the load at which a system's R equals ``required``."""

    required: float
    system: Target | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["required"] = number_between(f"{type(self).__name__}: required", self.required)

    def _solved(self, kind: type[_LoadRoot], inner: Functional, link: str) -> Functional:
        goal = math.log(self.required) - math.log1p(-self.required)
        rules = kind(inner.kernel.inner, goal, link)
        return self._around(inner, rules, link, "There may be no load at which R has that value.")


class AllowableLoad(_ForRequired):
    """The fixed load under which R equals ``required``.

    For one component it is ``Quantile(1 - required)``. It depends on the strength alone, so it
    suits a fit of one sample too. For a stress that varies, see ``LoadFactor``. Its link is the
    log for strengths that are positive, and otherwise the identity.

    Args:
        required: The R that is wanted, between 0 and 1.
        system: A system. With none, one component.

    Raises:
        InputError: ``required`` is out of range. In use, a fixed strength is refused.

    Examples:
        >>> fit = jssr.fit_distribution(jssr.Exponential(), [100, 300])
        >>> round(fit.estimate(jssr.AllowableLoad(0.99, jssr.Series(2))), 6)
        1.005034
    """

    def _functional(self, *sides: Any) -> Functional:
        strengths = _listed(sides[0])
        if any(map(is_fixed, strengths)):
            raise InputError(
                f"{self!r} needs strengths that vary. For a fixed strength and a stress that "
                f"varies, use jssr.LoadFactor({self.required})."
            )
        inner = self._of_system(sides[0], Fixed._unchecked(0.0))
        positive = all(Quantile(0.5)._functional(dist).link.name == "log" for dist in strengths)
        link = "log" if positive else "identity"
        return self._solved(_FixedLoad, inner, link)


class LoadFactor(_ForRequired):
    """The factor by which every stress may be multiplied, for R to equal ``required``.

    Above 1 there is strength to spare. The stress keeps its coefficient of variation, and any
    copula is kept too. The link is the log.

    Args:
        required: The R that is wanted, between 0 and 1.
        system: A system. With none, one component.

    Raises:
        InputError: ``required`` is out of range.

    Examples:
        >>> print(round(jssr.reliability(jssr.Exponential(1.0), 0.01, jssr.LoadFactor(0.9)), 4))
        10.5361
    """

    link = "log"

    def _functional(self, *sides: Any) -> Functional:
        inner = self._of_system(*sides)
        if not all(map(is_fixed, _listed(sides[1]))):
            self._check_is_integral(inner)
        return self._solved(_ScaledLoad, inner, "log")
