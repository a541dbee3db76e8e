"""A target as the kernels compute it: a function of the distributions, on its link's scale."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jssr._errors import InputError
from jssr._families.fixed import is_fixed
from jssr._model.integration.integral import ADAPTIVE, RULES, node_count
from jssr._model.integration.stages import logit_reliability, place_nodes
from jssr._model.integration.structures import BlockDiagram, Structure
from jssr._model.links import LOGIT, Link
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.authorship import JSSR_SOURCE
from jssr._runtime.user_code.programs import Program

#: The strength distributions, the stress distributions and, if there is one, a list of the copula.
Sides = tuple[Sequence[Any], ...]
#: The nodes of the last fixed rule that is tried before the costlier adaptive one.
_FINE_RULE = 256
#: The nodes of the first rule with a copula, whose error estimate would reject a smaller one.
_FIRST_COPULA_RULE = 96
#: The nodes of the first rule for one component with known distributions and no derivative.
_FIRST_SINGLE_RULE = 48
#: The nominal width of a target that needs no integral, which keeps its tiles to a bounded size.
_MIN_WIDTH = 16
#: The file from which a target's ``value`` is called.
_CALLS_FORMULAS = Path(__file__).with_name("targets.py")
#: The operations by which a formula can have a corner or a jump. ``sqrt(x**2)`` is ``abs(x)``.
_PIECEWISE = frozenset(
    {"abs", "sign", "sqrt", "max", "min", "clamp", "floor", "ceil", "round", "rem"}
    | {"lt", "le", "gt", "ge", "sort", "top_k", "argmax", "argmin"}
    | {"reduce_max", "reduce_min", "cummax", "cummin"}
)


class Rules(Protocol):
    """A pytree that computes a target by any of some quadrature rules, the cheapest first."""

    def rules(self, alone: bool = False) -> Sequence[int]:
        """The rules to try in turn. ``alone`` is for known distributions and no derivative."""
        ...

    def width(self, rule: int) -> int:
        """Roughly how many numbers one row works on under a rule, which sets the size of a tile."""
        ...

    def nodes(self, rule: int, sides: Sides) -> Any:
        """The quadrature nodes for these sides, which are held fixed under differentiation."""
        ...

    def linked(self, rule: int, sides: Sides, nodes: Any) -> tuple[DeviceArray, DeviceArray]:
        """The value on the link's scale, and an estimate of its error."""
        ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ReliabilityIntegral:
    """The logit of a system's R."""

    diagram: BlockDiagram
    #: Whether any side is a fixed number, and whether any integral is then left.
    has_fixed: bool = field(metadata={"static": True})
    has_integral: bool = field(metadata={"static": True})
    has_copula: bool = field(metadata={"static": True})
    #: Whether a side may have steps, corners or several components.
    is_composite: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, diagram: BlockDiagram, sides: Sides) -> "ReliabilityIntegral":
        """The integral of a diagram for sides with this structure; their values are not read."""
        fixed = [list(map(is_fixed, side)) for side in sides[:2]]
        has_integral = any(
            not stress and not all(strengths) for strengths, stress in diagram.members(*fixed)
        )
        is_composite = any(dist._is_composite for side in sides[:2] for dist in side)
        return cls(diagram, any(map(any, fixed)), has_integral, len(sides) > 2, is_composite)

    def rules(self, alone: bool = False) -> Sequence[int]:
        if self.has_fixed:
            return (ADAPTIVE,)
        if self.is_composite:  # a trapezoidal rule serves only if the components are broad
            return (ADAPTIVE,) if alone else (_FINE_RULE, ADAPTIVE)
        if self.has_copula:  # its estimate of error is more cautious, and needs more nodes
            return _FIRST_COPULA_RULE, _FINE_RULE, ADAPTIVE
        single = type(self.diagram.structure) is Structure  # a smaller first rule then serves
        return (_FIRST_SINGLE_RULE, *RULES[1:]) if alone and single else RULES

    def width(self, rule: int) -> int:
        count = node_count(rule, self.is_composite) if self.has_integral else _MIN_WIDTH
        return count * self.diagram.structure.breadth

    def nodes(self, rule: int, sides: Sides) -> Any:
        return place_nodes(self.diagram, rule, sides)

    def linked(self, rule: int, sides: Sides, nodes: Any) -> tuple[DeviceArray, DeviceArray]:
        return logit_reliability(self.diagram, rule, sides, nodes)


@jax.tree_util.register_static
@dataclass(frozen=True)
class TracedValue:
    """A target's own ``value``, which places the nodes of any integral in it by itself."""

    program: Program

    def rules(self, alone: bool = False) -> Sequence[int]:
        return (ADAPTIVE,)

    def width(self, rule: int) -> int:
        return max(self.program.largest_array, _MIN_WIDTH)

    def nodes(self, rule: int, sides: Sides) -> None:
        return None

    def linked(self, rule: int, sides: Sides, nodes: Any) -> tuple[DeviceArray, DeviceArray]:
        members = [member._with({}) for side in sides for member in side]  # without their tables
        leaves = [jnp.asarray(leaf, float) for leaf in jax.tree.leaves(members)]
        value = self.program(leaves)
        return value, jnp.where(jnp.isfinite(value), 0.0, jnp.inf)


def _is_piecewise(equation: Any) -> bool:
    """Whether an equation of a jaxpr is such an operation, or calls one."""
    called = (getattr(part, "eqns", ()) for part in jax.tree.leaves(list(equation.params.values())))
    return equation.primitive.name in _PIECEWISE or any(map(_is_piecewise, chain(*called)))


def _is_in_formula(equation: Any) -> bool:
    """Whether a target's own formula made an equation, and not a method of jssr's that it calls.

    Those methods branch only for numerical reasons, and an integral is costly to examine.
    """
    frames = getattr(equation.source_info.traceback, "frames", ())  # the innermost first
    files = (frame.file_name for frame in frames if frame.file_name.startswith(JSSR_SOURCE))
    return Path(next(files, _CALLS_FORMULAS)) == _CALLS_FORMULAS


class Signed(NamedTuple):
    """A target's rules and a sign. On the logit scale, -1 gives the complement of a probability."""

    inner: Rules
    sign: Array = 1.0

    def linked(self, rule: int, sides: Sides, nodes: Any = None) -> tuple[DeviceArray, DeviceArray]:
        nodes = self.inner.nodes(rule, sides) if nodes is None else nodes
        value, error = self.inner.linked(rule, sides, nodes)
        return self.sign * value, error


@dataclass(frozen=True)
class Functional:
    """A target for one model, pinned to its code. Equal ones have equal values."""

    key: Hashable
    link: Link
    kernel: Signed = field(compare=False)
    target: Any = field(compare=False)
    #: What messages call it, and what they say when it has no value.
    name: str = field(compare=False)
    trouble: str = field(compare=False)
    #: The digests of any user's code in it.
    digests: tuple[str | None, ...] = field(default=(), compare=False)

    @property
    def is_users_formula(self) -> bool:
        """Whether it is an ``Estimand``, or the ``value`` of a user's ``Target``."""
        return bool(self.target._is_users_formula) and isinstance(self.kernel.inner, TracedValue)

    @property
    def may_have_corners(self) -> bool:
        """Whether it is a user's formula with an operation that is only piecewise smooth."""
        inner: Any = self.kernel.inner
        return self.is_users_formula and any(
            map(_is_in_formula, filter(_is_piecewise, inner.program.jaxpr.eqns))
        )

    def complement(self) -> "Functional":
        """The functional for ``1 - p``, without cancellation: its logit is minus that of ``p``."""
        if self.link != LOGIT:
            raise InputError(
                f"{self.name} is not a probability, so it has no failure probability. A target "
                'that is one has link="logit".'
            )
        kernel = self.kernel._replace(sign=-self.kernel.sign)
        return replace(self, key=("complement", self.key), kernel=kernel, name=f"1 - {self.name}")
