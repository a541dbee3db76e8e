"""A family's formulas as expressions, from which the algebra derives what it can."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jssr._families.constraints import Constraint
from jssr._numerics.algebra.evaluation import Evaluation
from jssr._numerics.algebra.inversion import solved
from jssr._numerics.algebra.nodes import Node, Range, Variable
from jssr._numerics.algebra.reading import Reader
from jssr._numerics.algebra.rules import Algebra
from jssr._numerics.arrays import Array
from jssr._numerics.programs import Program
from jssr._numerics.rounding import rounding_error

#: Formulas that hold a tail in logs, and formulas as papers print them.
LOG_FORMS = ("cumulative_hazard", "logsf", "logcdf")
PLAIN_FORMS = ("cdf", "sf", "pdf", "hazard", "ppf")


def _below(top: Node) -> set[Node]:
    """The nodes of an expression."""
    seen, waiting = set(), [top]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting += node.children
    return seen


class Formula:
    """An expression as a function of a distribution and an argument, on arrays that broadcast."""

    def __init__(self, algebra: Algebra, node: Node, by: type[Evaluation] = Evaluation) -> None:
        def scalar(*variables: Array) -> Array:
            return jnp.asarray(by(algebra, variables)(node), float)

        self.size = len(_below(node))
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
        self._params = [
            Variable(n, Range(legal.lower, legal.upper, legal.includes_lower), False)
            for n, legal in enumerate(ranges)
        ]
        moving = iter(self._read("support") if None in ends else ())
        lower, upper = (next(moving) if end is None else end for end in ends)
        low = lower.range.low if isinstance(lower, Node) else lower
        high = upper.range.high if isinstance(upper, Node) else upper
        self.x = Variable(len(ranges), Range(low, high, False), True)
        for end, sign in ((lower, 1.0), (upper, -1.0)):
            if isinstance(end, Node):
                self.algebra.assume_positive(self.algebra.plain_sum([(self.x, sign), (end, -sign)]))
        self._stated = {
            name: self._read(name, self.x)[0]
            for name in programs.keys() - {"support", "inverse", "ppf"}
        }

    def _read(self, name: str, *arguments: Node) -> list[Node]:
        program = self.programs[name]
        return self._reader.read(program.jaxpr, program.consts, [*self._params, *arguments])

    def _formula(self, node: Node | None) -> Formula | None:
        return None if node is None else Formula(self.algebra, node)

    def _stated_log(self, name: str) -> Node | None:
        if name == "sf" and "cumulative_hazard" in self._stated and "logsf" not in self._stated:
            return self.algebra.scaled(self._stated["cumulative_hazard"], -1.0)
        plain = self._stated.get(name)
        return self._stated.get(f"log{name}") or (plain and self.algebra.log(plain))

    def _log_tail(self, name: str, other: str) -> Node | None:
        algebra = self.algebra
        if (own := self._stated_log(name)) or not (opposite := self._stated_log(other)):
            return own
        if other in self._stated:
            return algebra.log(algebra.sum([(algebra.one, 1.0), (self._stated[other], -1.0)]))
        return algebra.log_of_complement(opposite)

    def _log_slope(self) -> Node | None:
        algebra = self.algebra
        for name, sign in (("sf", -1.0), ("cdf", 1.0)):
            if name in self._stated:
                return algebra.log(algebra.scaled(algebra.slope(self._stated[name], self.x), sign))
            if tail := self._stated_log(name):
                slope = algebra.log(algebra.scaled(algebra.slope(tail, self.x), sign))
                return algebra.plain_sum([*algebra.flat(slope, 1.0), *algebra.flat(tail, 1.0)])
        return None

    def logcdf(self) -> Formula | None:
        return self._formula(self._log_tail("cdf", "sf"))

    def logsf(self) -> Formula | None:
        return self._formula(self._log_tail("sf", "cdf"))

    def log_slope(self) -> Formula | None:
        """The log density that the stated tail implies."""
        return self._formula(self._log_slope())

    def logpdf(self) -> Formula | None:
        """As it is stated."""
        return self._formula(self._stated_log("pdf"))

    def log_hazard(self) -> Formula | None:
        return self._formula(self._stated_log("hazard"))

    def quantile(self) -> tuple[Formula, Formula] | None:
        """The quantile and the log of its slope, as functions of the logit of the probability."""
        if "ppf" not in self.programs:
            return None
        algebra, logit = self.algebra, Variable(len(self._params), Range(closed=False), True)
        odds = algebra.plain_sum(
            [(algebra.one, 1.0), (algebra.exp(algebra.scaled(logit, -1.0)), 1.0)]
        )
        (x,) = self._read("ppf", algebra.product([(odds, -1.0)]))
        return Formula(algebra, x), Formula(algebra, algebra.log(algebra.slope(x, logit)))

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
        return any(tail and tail.moves and not tail.slides for tail in tails)
