"""The value of an expression, by the functions that lose no digits to 1 + small or to overflow."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jssr._numerics.algebra.nodes import (
    Call,
    Choice,
    Constant,
    Derivative,
    Exp,
    Log,
    Node,
    Product,
    Sum,
    Variable,
    Weighted,
)
from jssr._numerics.algebra.rules import Algebra, factors_of, is_exponential
from jssr._numerics.interval import LOG_RANGE
from jssr._numerics.special.elementary import (
    Tails,
    expm1,
    log1mexp,
    log1mexp_of_log,
    log_cumulative_hazard_of,
    scaled_log,
    softplus,
)
from jssr._runtime.arrays import Array, differentiate_only


def _exponentials(node: Node) -> Weighted:
    return tuple(pair for pair in factors_of(node) if isinstance(pair[0], Exp))


def _may_overflow(node: Node) -> bool:
    if node.range.high < math.inf and node.range.low > -math.inf:
        return False
    if isinstance(node, Sum):
        return any(_may_overflow(term) for term, _ in node.terms)
    return any(
        power * end > LOG_RANGE
        for base, power in _exponentials(node)
        for end in base.children[0].range[:2]
    )


def _exponential_factors(factors: Weighted) -> Weighted:
    """The exponentials, and any factors that may overflow against those or against each other.

    In ``exp(z) / (1 + exp(z))**2`` both count, since only their product is of moderate size.
    """
    huge = [base for base, _ in factors if base.sign > 0 and _may_overflow(base)]
    may_offset = len(huge) > 1 or any(_exponentials(base) for base, _ in factors)
    return tuple(
        (base, power)
        for base, power in factors
        if isinstance(base, Exp) or (may_offset and base in huge)
    )


class Evaluation:
    """The values of nodes at scalar variables, the last of which is the argument."""

    def __init__(self, algebra: Algebra, variables: Sequence[Array]) -> None:
        self.algebra, self.variables = algebra, variables
        self._values: dict[Any, Any] = {}

    def __call__(self, node: Node) -> Array:
        if node not in self._values:
            self._values[node] = self._value(node)
        return self._values[node]

    def _value(self, node: Node) -> Array:
        match node:
            case Variable():
                return self.variables[node.position]
            case Constant():
                return node.value
            case Sum():
                return self._sum(node)
            case Product() | Exp():
                return self._product(factors_of(node))
            case Log():
                return self._log(node.argument)
            case Choice():
                return self._choice(node)
            case Call():
                if (key := (node.function, node.children)) not in self._values:
                    self._values[key] = node.function(*map(self, node.children))
                return self._values[key][node.index]
        assert isinstance(node, Derivative)
        *params, x = self.variables
        return jax.jvp(
            lambda x: type(self)(self.algebra, [*params, x])(node.children[0]),
            (x,),
            (jnp.ones_like(x),),
        )[1]

    def _choice(self, node: Choice) -> Array:
        """A case that is NaN where it is not chosen must not spoil the derivatives."""
        condition = self(node.condition)
        if_true, if_false = (
            type(self)(self.algebra, differentiate_only(chosen, list(self.variables)))(case)
            for chosen, case in ((condition, node.if_true), (~condition, node.if_false))
        )
        return jnp.where(condition, if_true, if_false)

    def _complemented(self, node: Node) -> Node | None:
        """The ``log p`` of a node that is a multiple of ``1 - p``, if ``expm1`` should have it."""
        if isinstance(node, Sum) and len(node.terms) == 1:
            ((term, coefficient),) = node.terms
            if coefficient == -node.constant and is_exponential(term):
                return self.algebra.log(term)
            if node.constant * coefficient < 0 and is_exponential(term):  # as exp(1 - y) leaves it
                log = self.algebra.log(self.algebra.scaled(term, -coefficient / node.constant))
                return log if self._complemented(log) is not None else None
        return None

    def _under_a_log(self, node: Node) -> Node | None:
        """The ``log p`` of a node that is ``log(1 - p)``, which underflows with ``p``."""
        is_complement = isinstance(node, Log) and getattr(node.argument, "constant", 0) == 1
        return self._complemented(node.children[0]) if is_complement else None

    def _may_underflow(self, node: Node) -> bool:
        bases = [base for base, _ in factors_of(self.algebra.split(node)[0])]
        return any(isinstance(base, Exp) or self._under_a_log(base) for base in bases)

    def _sum(self, node: Sum) -> Array:
        if (exponent := self._complemented(node)) is not None:
            return -node.constant * jnp.expm1(self(exponent))
        values = [self(term) if c == 1 else c * self(term) for term, c in node.terms]
        constants = [jnp.float64(node.constant)] if node.constant or not values else []
        return functools.reduce(operator.add, values + constants)

    def _exponent(self, factors: Weighted) -> Array:
        logs = ((self.algebra.log(base), power) for base, power in factors)
        return self(self.algebra.plain_sum(logs))

    def _product(self, factors: Weighted) -> Array:
        """Factors that may overflow and underflow against each other share one exponential."""
        exponentials = _exponential_factors(factors)
        in_logs = tuple(
            (base, power)
            for base, power in factors
            if (base, power) in exponentials or (base.sign > 0 and power % 0.5)
        )
        above: list[Array] = [jnp.exp(self._exponent(in_logs))] if in_logs else []
        below: list[Array] = []
        for base, power in (pair for pair in factors if pair not in in_logs):
            value, size = self(base), abs(power)
            if size % 1 == 0.5:
                value, size = jnp.sqrt(value), 2 * size
            (above if power > 0 else below).append(value ** (size if size % 1 else int(size)))
        value = functools.reduce(operator.mul, above or [1.0])
        return functools.reduce(operator.truediv, below, value)

    def _log(self, node: Node) -> Array:
        algebra = self.algebra
        if isinstance(node, Variable):
            return jnp.log(self(node))
        if not isinstance(node, Sum) or not node.terms:
            return scaled_log(self(node))
        term, coefficient = algebra.split(node)
        if coefficient == -1 and (exponent := self._under_a_log(term)) is not None:
            return log_cumulative_hazard_of(Tails(self(exponent), self(term)))
        if node.constant == 1:
            if (exponent := self._complemented(node)) is not None:
                hazard = algebra.scaled(exponent, -1.0)
                if hazard.sign > 0 and self._may_underflow(hazard):
                    return log1mexp_of_log(self(algebra.log(hazard)))
                return log1mexp(self(exponent))
            rest = algebra.plain_sum(node.terms)
            if rest.sign > 0 and _may_overflow(rest):
                return softplus(self(algebra.log(rest)))
            return jnp.log1p(self(rest))
        terms = algebra.terms_of(node)
        if len(terms) > 1 and (_may_overflow(node) or all(_exponentials(t) for t, _ in terms)):
            return self._log_of_exponentials(terms)
        return scaled_log(self(node))

    def _log_of_exponentials(self, terms: Weighted) -> Array:
        in_logs = {term: _exponential_factors(factors_of(term)) for term, _ in terms}
        exponents = [self._exponent(in_logs[term]) for term, _ in terms]
        top = jax.lax.stop_gradient(functools.reduce(jnp.maximum, exponents))
        top = jnp.where(jnp.isfinite(top), top, 0.0)
        total = 0.0
        for (term, coefficient), exponent in zip(terms, exponents, strict=True):
            others = tuple(pair for pair in factors_of(term) if pair not in in_logs[term])
            total += coefficient * self._product(others) * jnp.exp(exponent - top)
        return top + scaled_log(total)


class EvaluationNearOne(Evaluation):
    """Also keeps the digits of a log such as that of ``exp(a) + exp(b) - 1``, for small exponents.

    A copula divides such a log by the parameter that vanishes at independence.
    """

    def _log(self, node: Node) -> Array:
        terms = self.algebra.without_brackets(node)
        plain = all(term is self.algebra.one or is_exponential(term) for term, _ in terms)
        if len(terms) < 3 or not plain or sum(coefficient for _, coefficient in terms) != 1:
            return super()._log(node)
        exponents = [self(self.algebra.log(term)) for term, _ in terms]
        top = jax.lax.stop_gradient(functools.reduce(jnp.maximum, exponents))
        rest = (c * expm1(a - top) for (_, c), a in zip(terms, exponents, strict=True))
        return top + jnp.log1p(functools.reduce(operator.add, rest))
