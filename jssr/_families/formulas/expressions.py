"""A family's formulas as expressions, from which the algebra derives what it can."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jssr._families.constraints import Constraint
from jssr._numerics.algebra import structure
from jssr._numerics.algebra.evaluation import Evaluation
from jssr._numerics.algebra.inversion import solved
from jssr._numerics.algebra.nodes import Call, Choice, Node, Range, Variable
from jssr._numerics.algebra.reading import Reader
from jssr._numerics.algebra.rounding import rounding_error
from jssr._numerics.algebra.rules import Algebra
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.user_code.programs import Program

#: Formulas that hold a tail in logs, and formulas as papers print them.
LOG_FORMS = ("cumulative_hazard", "logsf", "logcdf")
PLAIN_FORMS = ("cdf", "sf", "pdf", "hazard", "ppf")


class Formula:
    """An expression as a function of a distribution and an argument, on arrays that broadcast."""

    def __init__(self, algebra: Algebra, node: Node, by: type[Evaluation] = Evaluation) -> None:
        def scalar(*variables: Array) -> Array:
            return jnp.asarray(by(algebra, variables)(node), float)

        self.size = len(structure.nodes_in(node))
        self._value = elementwise(scalar)
        self._error = elementwise(lambda *variables: rounding_error(scalar, variables))

    def __call__(self, dist: Any, *arguments: Array) -> Any:
        return self._value(dist, *arguments)

    def error(self, dist: Any, *arguments: Array) -> Array:
        """A bound on the rounding error of the value."""
        return self._error(dist, *arguments)


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of scalar parameters and arguments, as one of a distribution and of arrays."""

    def mapped(*values: Array) -> Any:
        with jax.numpy_rank_promotion("allow"):
            return jnp.vectorize(function)(*values)

    traced_once = jax.jit(mapped, inline=True)
    return lambda dist, *arguments: traced_once(
        *(jnp.asarray(value, float) for value in (*dist.params.values(), *arguments))
    )


def parameter_variables(ranges: Sequence[Constraint]) -> list[Variable]:
    """The algebra's variables for parameters with these ranges, numbered from 0."""
    return [
        Variable(n, Range(legal.lower, legal.upper, legal.includes_lower), False)
        for n, legal in enumerate(ranges)
    ]


def _all_positive(*values: Array) -> list[Array]:
    return [jnp.all(jnp.array(values) > 0)]


class Formulas:
    """What one version of a family states. A quantity that cannot be derived from it is None."""

    def __init__(
        self,
        programs: Mapping[str, Program],
        ranges: Sequence[Constraint],
        ends: Sequence[float | None],
    ) -> None:
        """An end of the support is ``None`` if the program ``support`` gives it."""
        self.programs, self.algebra = programs, Algebra()
        self._reader = Reader(self.algebra)
        self._params = parameter_variables(ranges)
        moving = iter(self._read("support") if None in ends else ())
        lower, upper = (next(moving) if end is None else end for end in ends)
        low = lower.range.low if isinstance(lower, Node) else lower
        high = upper.range.high if isinstance(upper, Node) else upper
        self.x = Variable(len(ranges), Range(low, high, False), True)
        for end, sign in ((lower, 1.0), (upper, -1.0)):
            if isinstance(end, Node):
                self.algebra.assume_positive(self.algebra.plain_sum([(self.x, sign), (end, -sign)]))
        self._support_moves = None in ends
        self._stated = {
            name: self._expression(name, self.x)
            for name in sorted(programs.keys() - {"support", "inverse", "ppf"})
        }
        self._logit = Variable(len(ranges), Range(closed=False), True)
        self._quantile = self._read_quantile() if "ppf" in programs else None

    def _read(self, name: str, *arguments: Node) -> list[Node]:
        program = self.programs[name]
        return self._reader.read(program.jaxpr, program.consts, [*self._params, *arguments])

    def _expression(self, name: str, argument: Node) -> Node:
        """A formula, read so that ``(1 + z)**k`` keeps its digits where its base is positive.

        Elsewhere it stays as written, which has a value if ``k`` is whole. A support that moves is
        taken to keep such a base positive.
        """
        reader = self._reader
        reader.assumed_positive.clear()
        (simplified,) = self._read(name, argument)
        if self._support_moves or not reader.assumed_positive:
            return simplified
        are_positive = Call(_all_positive, reader.assumed_positive, 0, Range())
        are_positive.differentiable_in_x = reader.assumes_positive_bases = False
        (as_written,) = self._read(name, argument)
        reader.assumes_positive_bases = True
        return self.algebra.node(Choice, are_positive, as_written, simplified)

    def _read_quantile(self) -> Node:
        algebra = self.algebra
        odds = algebra.exp(algebra.scaled(self._logit, -1.0))
        reciprocal = algebra.plain_sum([(algebra.one, 1.0), (odds, 1.0)])
        return self._expression("ppf", algebra.product([(reciprocal, -1.0)]))

    def _formula(self, node: Node | None) -> Formula | None:
        return None if node is None else Formula(self.algebra, node)

    def _stated_log(self, name: str) -> Node | None:
        if name == "sf" and "cumulative_hazard" in self._stated and "logsf" not in self._stated:
            return self.algebra.scaled(self._stated["cumulative_hazard"], -1.0)
        plain = self._stated.get(name)
        return self._stated.get(f"log{name}") or (plain and self.algebra.log(plain))

    def _log_tail(self, name: str, other: str) -> Node | None:
        algebra = self.algebra
        if (stated := self._stated_log(name)) or not (opposite := self._stated_log(other)):
            return stated
        if other in self._stated:
            return algebra.by_cases(
                lambda p: algebra.log(algebra.complement(p)), self._stated[other]
            )
        return algebra.by_cases(algebra.log_of_complement, opposite)

    def _log_derivative(self) -> Node | None:
        algebra = self.algebra
        for name, sign in (("sf", -1.0), ("cdf", 1.0)):
            if tail := self._stated.get(name) or self._stated_log(name):
                derivative = algebra.log(algebra.scaled(algebra.derivative(tail, self.x), sign))
                if name in self._stated:
                    return derivative
                return algebra.plain_sum([*algebra.flat(derivative, 1.0), *algebra.flat(tail, 1.0)])
        return None

    def logcdf(self) -> Formula | None:
        return self._formula(self._log_tail("cdf", "sf"))

    def logsf(self) -> Formula | None:
        return self._formula(self._log_tail("sf", "cdf"))

    def log_derivative(self) -> Formula | None:
        """The log density that the stated tail implies."""
        return self._formula(self._log_derivative())

    def logpdf(self) -> Formula | None:
        """As it is stated."""
        return self._formula(self._stated_log("pdf"))

    def log_hazard(self) -> Formula | None:
        return self._formula(self._stated_log("hazard"))

    def plain(self, name: str) -> Formula | None:
        """A formula as it is stated, if that is not in logs."""
        return self._formula(self._stated.get(name))

    def quantile(self) -> tuple[Formula, Formula] | None:
        """The quantile and the log of its derivative, as functions of the probability's logit."""
        if self._quantile is None:
            return None
        algebra, x = self.algebra, self._quantile
        return Formula(algebra, x), Formula(
            algebra, algebra.log(algebra.derivative(x, self._logit))
        )

    def solved_tail(self) -> tuple[int, Formula] | None:
        """The argument as a function of one log tail, with that tail's place in ``Tails``."""
        log = Variable(len(self._params), Range(high=0.0, closed=False), True)
        for place, name in enumerate(("cdf", "sf")):
            if (tail := self._stated_log(name)) and (x := solved(self.algebra, tail, log)):
                return place, Formula(self.algebra, x)
        return None

    def is_discrete(self) -> bool:
        """Whether its distribution function rises only in steps."""
        tails = [self._stated_log(name) for name in ("cdf", "sf")]
        return any(tail and tail.depends_on_x and not tail.differentiable_in_x for tail in tails)

    def _defining(self) -> tuple[Node, Node]:
        """The formula from which the tails follow, in logs if it is of ``x``; and its argument."""
        logs = (self._stated_log(name) for name in ("sf", "cdf", "pdf", "hazard"))
        if log := next(filter(None, logs), None):
            return log, self.x
        assert self._quantile is not None
        return self._quantile, self._logit

    def is_compound(self) -> bool:
        """Whether it has a loop, an array or another calculation whose form cannot be read."""
        return structure.is_compound(self._defining()[0])

    def is_composite(self) -> bool:
        """Whether it may have steps, corners or several components."""
        return self.is_compound() or bool(self.switches()) or self._has_components()

    def _has_components(self) -> bool:
        """In a hazard, a constant term is a component too."""
        hazard = self._stated.get("hazard")
        is_sum = hazard is not None and len(self.algebra.terms_of(hazard)) > 1
        return is_sum or structure.has_components(self._defining()[0])

    def is_monotone(self) -> bool:
        """Whether its form shows that the derivative of its tail or quantile keeps one sign."""
        node, argument = self._defining()
        log_derivative = self._log_derivative()
        if argument is self._logit:
            log_derivative = self.algebra.log(self.algebra.derivative(node, argument))
        return log_derivative is not None and structure.keeps_its_sign(self.algebra, log_derivative)

    def switches(self) -> list["Switch"]:
        """Where the formula has its steps and corners; for a quantile function, in the logit."""
        node, argument = self._defining()
        return [Switch(self.algebra, switch, argument) for switch in structure.switches(node)]

    def components(self) -> list[Formula]:
        """The logs of the terms of a density or a hazard that is a sum, less constant factors."""
        log = self._defining()[0]
        if not self._has_components():
            return []
        terms = structure.components(self.algebra, self.algebra.by_cases(self.algebra.exp, log))
        return [Formula(self.algebra, self.algebra.log(term)) for term in terms]


class Switch:
    """One or more functions of the argument, at whose zeros a formula has a step or a corner."""

    def __init__(self, algebra: Algebra, node: Node, argument: Node) -> None:
        self._algebra, self._node = algebra, node
        # A comparison is a call on two expressions, whose difference the algebra can follow.
        operands = node.children if isinstance(node, Call) else [node]
        #: Whether it may be zero twice, as ``abs(x - a) - b`` is.
        self.may_turn = any(algebra.derivative(part, argument).depends_on_x for part in operands)

    def __call__(self, dist: Any, argument: Array) -> DeviceArray:
        """Their values, as a flat array, for scalar parameters and a scalar argument."""
        variables = [jnp.asarray(value, float) for value in (*dist.params.values(), argument)]
        return jnp.ravel(Evaluation(self._algebra, variables)(self._node))
