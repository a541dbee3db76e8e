"""Building expressions, with the identities that spare a formula its cancellations."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

from jssr._numerics.algebra.nodes import (
    Call,
    Choice,
    Derivative,
    Exp,
    Log,
    Node,
    Product,
    Range,
    Sum,
    Variable,
    Weighted,
)

#: How deep brackets are multiplied out in search of terms that cancel, and to how many terms. The
#: work grows exponentially with the depth, and printed formulas seldom nest deeper.
_DEPTH, _MOST_TERMS = 3, 32
N = TypeVar("N", bound=Node)
Items = Iterable[tuple[Node, float]]


def number_of(node: Node) -> float | None:
    return node.constant if isinstance(node, Sum) and not node.terms else None


def _merged(items: Items) -> Weighted:
    totals: dict[Node, float] = defaultdict(float)
    for node, amount in items:
        totals[node] += amount
    return tuple(sorted(((n, a) for n, a in totals.items() if a), key=lambda pair: pair[0].serial))


def factors_of(node: Node) -> Weighted:
    """Of a node that has no coefficient."""
    if isinstance(node, Product):
        return node.factors
    return () if number_of(node) == 1 else ((node, 1.0),)


def is_exponential(node: Node) -> bool:
    """Whether it is positive and its log keeps every digit where it is near 1."""
    bases = [base for base, _ in factors_of(node)]
    return bool(bases) and all(
        isinstance(base, Exp) or (isinstance(base, Sum) and base.constant == 1 and base.sign > 0)
        for base in bases
    )


class Algebra:
    """Makes nodes, each only once."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Any] = {}
        self.one = self.number(1.0)

    def node(self, kind: Callable[..., N], *parts: Hashable) -> N:
        if (kind, *parts) not in self._nodes:
            self._nodes[kind, *parts] = kind(*parts)
        node: N = self._nodes[kind, *parts]
        return node

    def number(self, value: float) -> Node:
        return self.node(Sum, float(value), ())

    def assume_positive(self, node: Node) -> None:
        """For nodes that are made from now on."""
        if node.sign == 0:
            node.range = Range(0.0, node.range.high, False)
            opposite = self.scaled(node, -1.0)
            opposite.range = Range(opposite.range.low, 0.0, False)

    def by_cases(self, function: Callable[[Node], Node], node: Node) -> Node:
        """``function(node)``, taken in each case apart if the node is a choice."""
        if not isinstance(node, Choice):
            return function(node)
        cases = (self.by_cases(function, case) for case in (node.if_false, node.if_true))
        return self.node(Choice, node.condition, *cases)

    # Sums

    def split(self, node: Node) -> tuple[Node, float]:
        """A node without its coefficient, and that coefficient."""
        if (value := number_of(node)) is not None:
            return self.one, value
        if isinstance(node, Sum) and not node.constant and len(node.terms) == 1:
            return node.terms[0]
        return node, 1.0

    def plain_sum(self, items: Items) -> Node:
        """A sum whose brackets stay as they are, and so are rounded as they were written."""
        split = ((self.split(node), amount) for node, amount in items)
        terms = dict(_merged((term, amount * coefficient) for (term, coefficient), amount in split))
        constant = terms.pop(self.one, 0.0)
        if not constant and len(terms) == 1:
            ((term, coefficient),) = terms.items()
            if coefficient == 1:
                return term
            if coefficient == -1 and isinstance(term, Sum):
                return self.node(Sum, -term.constant, tuple((t, -c) for t, c in term.terms))
        return self.node(Sum, constant, tuple(terms.items()))

    def scaled(self, node: Node, by: float) -> Node:
        return self.plain_sum([(node, by)])

    def terms_of(self, node: Node) -> Weighted:
        if not isinstance(node, Sum):
            return ((node, 1.0),)
        return ((self.one, node.constant),) * bool(node.constant) + node.terms

    def _expanded(self, items: Items, depth: int) -> Iterator[tuple[Node, float]]:
        for node, amount in items:
            factors = factors_of(node)
            bracket = next((b for b, power in factors if isinstance(b, Sum) and power == 1), None)
            if bracket is None or (depth == 0 and bracket is not node):
                yield node, amount
                continue
            rest = [pair for pair in factors if pair[0] is not bracket]
            for term, coefficient in self.terms_of(bracket):
                product, sign = self.split(self.product([*rest, (term, 1.0)]) if rest else term)
                yield from self._expanded(
                    [(product, amount * coefficient * sign)], depth - bool(rest)
                )

    def _multiplied_out(self, items: Weighted, depth: int) -> tuple[Weighted, bool]:
        """The terms, and whether any cancelled."""
        every = list(itertools.islice(self._expanded(items, depth), _MOST_TERMS + 1))
        if len(every) > _MOST_TERMS:
            return items, False
        terms = _merged(every)
        return terms, len(terms) < len(dict(every))

    def without_brackets(self, node: Node) -> Weighted:
        """The terms of a sum, and of any sums among them."""
        return self._multiplied_out(self.terms_of(node), 0)[0]

    def expanded(self, node: Node) -> Weighted:
        """The terms of a sum, with its products of brackets multiplied out."""
        return self._multiplied_out(self.terms_of(node), _DEPTH)[0]

    def _paired(self, a: Node, b: Node) -> Node | None:
        """``a - b`` as ``a (1 - exp(d))``, if that is the better way to compute it."""
        if a.sign <= 0 or b.sign <= 0 or not any(map(_has_exp, (a, b))):
            return None
        if a is self.one and isinstance(b, Exp) and (tail := getattr(b.argument, "tail", None)):
            return self.exp(tail[0])
        if b is self.one and is_exponential(a):
            return self.plain_sum([(a, 1.0), (b, -1.0)])
        logs = self.plain_sum([(self.log(b), 1.0), (self.log(a), -1.0)])
        exponent = self._cancelled(self.terms_of(logs)) or logs
        ratio, coefficient = self.split(self.exp(exponent))
        if coefficient != 1 or not is_exponential(ratio):
            return None
        if exponent.sign > 0 or (exponent.sign == 0 and a.depends_on_x):
            return None
        return self.product([(a, 1.0), (self.plain_sum([(self.one, 1.0), (ratio, -1.0)]), 1.0)])

    def _regrouped(self, terms: Weighted) -> Node:
        left = dict(terms)
        for (a, first), (b, second) in itertools.permutations(terms if len(terms) < 9 else (), 2):
            if first == -second and a in left and b in left and (pair := self._paired(a, b)):
                del left[a], left[b]
                left[pair] = left.get(pair, 0.0) + first
        return self.plain_sum(left.items())

    def _cancelled(self, items: Weighted) -> Node | None:
        for depth in range(_DEPTH + 1):
            terms, cancelled = self._multiplied_out(items, depth)
            if cancelled:
                return self._regrouped(terms)
        return None

    def _over_common_denominator(self, items: Weighted) -> Node | None:
        denominators: dict[Node, float] = {}
        for base, power in (pair for term, _ in items for pair in factors_of(term)):
            if isinstance(base, Sum) and power < 0 and power % 1 == 0:
                denominators[base] = max(denominators.get(base, 0.0), -power)
        sum_of_numerators = self.plain_sum(
            (self.product([(t, 1.0), *denominators.items()]), c) for t, c in items
        )
        numerator = self._cancelled(self.terms_of(sum_of_numerators)) if denominators else None
        return numerator and self.product(
            [(numerator, 1.0), *((b, -p) for b, p in denominators.items())]
        )

    def sum(self, items: Items) -> Node:
        """A sum, rewritten only if terms cancel or if that shows its sign."""
        plain = self.plain_sum(items)
        terms = self.terms_of(plain)
        if len(terms) < 2 or len({t.sign * math.copysign(1, c) for t, c in terms} - {1}) == 0:
            return plain
        if (factored := self.factored(plain)) is not plain:  # a small factor then stays one
            return factored
        if rewritten := self._cancelled(terms) or self._over_common_denominator(terms):
            return rewritten
        if (
            plain.sign == 0
            and (rewritten := self._regrouped(self._multiplied_out(terms, 2)[0])).sign
        ):
            return rewritten
        return self._regrouped(terms)

    def complement(self, p: Node) -> Node:
        """``1 - p``. For a mixture it is that of the complements, in which nothing cancels."""
        weights, parts = [], []
        for term, coefficient in self.terms_of(p):
            constant, moving = (
                [f for f in factors_of(term) if f[0].depends_on_x == m] for m in (0, 1)
            )
            weights.append(self.scaled(self.product(constant), coefficient))
            parts.append(self.product(moving))
        total = number_of(self.plain_sum(self.expanded(self.plain_sum((w, 1.0) for w in weights))))
        are_chances = all(
            part.depends_on_x and part.range.low >= 0 and part.range.high <= 1 for part in parts
        )
        if len(parts) < 2 or not are_chances or not math.isclose(total or 0, 1, rel_tol=1e-15):
            return self.sum([(self.one, 1.0), (p, -1.0)])
        mixture = zip(weights, map(self.complement, parts), strict=True)
        return self.plain_sum((self.product([(w, 1.0), (rest, 1.0)]), 1.0) for w, rest in mixture)

    def _can_take_out(self, base: Node) -> bool:
        return base.sign > 0

    def factored(self, node: Node) -> Node:
        """A sum with the positive factors that all its terms have taken out."""
        terms = self.terms_of(node)
        if len(terms) < 2:
            return node
        term_factors = [dict(factors_of(term)) for term, _ in terms]
        common = []
        for base in term_factors[0]:
            powers = [factors.get(base, 0.0) for factors in term_factors]
            if self._can_take_out(base) and min(powers) * max(powers) > 0:
                common.append((base, min(powers, key=abs)))
        if not common:
            return node
        inverse = [(base, -power) for base, power in common]
        rest = self.sum((self.product([(term, 1.0), *inverse]), c) for term, c in terms)
        return self.product([(rest, 1.0), *common])

    # Products

    def oriented(self, base: Node) -> tuple[Node, float]:
        """Of a sum and its negative, the one that stands for both."""
        if isinstance(base, Sum) and base.terms and (base.sign or base.terms[0][1]) < 0:
            return self.scaled(base, -1.0), -1.0
        return base, 1.0

    def product(self, items: Items) -> Node:
        """Only a positive node, or one that is no product, may have a fractional exponent."""
        coefficient, factors = 1.0, []
        for node, power in items:
            node, multiple = self.split(node)
            if power % 1 == 0:
                node, sign = self.oriented(node)
                multiple *= sign
            elif multiple < 0:
                node, multiple = self.scaled(node, -1.0), -multiple
            coefficient *= multiple**power
            factors += [(base, power * inner) for base, inner in factors_of(node)]
        merged = _merged(factors)
        if not merged:
            return self.number(coefficient)
        alone = len(merged) == 1 and merged[0][1] == 1
        return self.scaled(merged[0][0] if alone else self.node(Product, merged), coefficient)

    def exp(self, node: Node) -> Node:
        factors: list[tuple[Node, float]] = []
        for term, coefficient in self.terms_of(node):
            if term is self.one and abs(coefficient) < 100:
                factors.append((self.number(math.exp(coefficient)), 1.0))
            elif isinstance(term, Log) and term.argument.sign > 0:
                factors.append((term.argument, coefficient))
            elif isinstance(term, Sum) and term.terms and abs(coefficient) == 1:
                factors.append((self.exp(term), coefficient))
            else:
                factors.append((self.node(Exp, term), coefficient))
        return self.product(factors)

    # Logs

    def _as_ratios(self, factors: Weighted) -> Weighted:
        """``s / (s + x)`` as ``1 / (1 + x / s)``, whose log is a ``log1p``."""
        powers = dict(factors)
        for base, power in factors:
            terms = self.terms_of(base)
            if len(terms) < 2 or any(term.sign * c <= 0 for term, c in terms):
                continue
            for term, coefficient in terms:
                term_factors = factors_of(term)
                if (
                    term_factors
                    and coefficient == 1
                    and all(powers.get(b) == -power * p for b, p in term_factors)
                ):
                    ratios = ((self.product([(t, 1.0), (term, -1.0)]), c) for t, c in terms)
                    changes = [(base, -power), (self.plain_sum(ratios), power)]
                    return _merged([*factors, *changes, *((b, power * p) for b, p in term_factors)])
        return factors

    def log(self, node: Node) -> Node:
        """As a sum of logs, as far as the signs of the factors are known."""
        node, coefficient = self.split(self.factored(node))
        logs: list[tuple[Node, float]] = []
        unsigned: list[tuple[Node, float]] = []
        if not coefficient:
            return self.node(Log, self.number(0.0))
        for base, power in self._as_ratios(factors_of(node)):
            if isinstance(base, Exp):
                logs.append((base.argument, power))
            elif isinstance(base, Choice) and base.sign > 0:
                logs.append((self.by_cases(self.log, base), power))
            elif base.sign < 0 and power % 1 == 0:
                logs.append((self._log_of_positive(self.scaled(base, -1.0)), power))
                coefficient *= -1 if power % 2 else 1
            elif base.sign > 0:
                logs.append((self._log_of_positive(base), power))
            else:
                unsigned.append((base, power))
        if unsigned or coefficient < 0:  # their product must be positive, or the log is NaN
            rest, sign = self.product(unsigned), math.copysign(1.0, coefficient)
            if isinstance(rest, Choice):
                logs.append((self.by_cases(lambda n: self.log(self.scaled(n, sign)), rest), 1.0))
            else:
                logs.append((self.node(Log, self.scaled(rest, sign)), 1.0))
        flat = (pair for term, c in logs for pair in self.flat(term, c))
        return self.plain_sum([(self.one, math.log(abs(coefficient))), *flat])

    def log_of_complement(self, log: Node) -> Node:
        """``log(1 - p)`` from ``log p``."""
        p = self.exp(log)
        if not is_exponential(p):
            p = self.node(Exp, log)
        return self.log(self.plain_sum([(self.one, 1.0), (p, -1.0)]))

    def flat(self, node: Node, coefficient: float) -> Items:
        """A sum of logs needs no brackets, and its terms may then cancel with others."""
        terms = self.terms_of(node)
        if any(isinstance(term, Log) for term, _ in terms):
            return [(term, coefficient * inner) for term, inner in terms]
        return [(node, coefficient)]

    def _log_of_positive(self, base: Node) -> Node:
        if (factored := self.factored(base)) is not base:
            return self.log(factored)
        if isinstance(base, Sum) and len(base.terms) == 1 and base.constant == -base.terms[0][1]:
            term = base.terms[0][0]
            if base.constant == -1 and is_exponential(term):  # exp(a) - 1 would overflow
                rest = self.plain_sum([(self.one, 1.0), (self.product([(term, -1.0)]), -1.0)])
                return self.plain_sum([(self.log(term), 1.0), (self.log(rest), 1.0)])
            if base.constant == 1 and isinstance(term, Exp):
                tail = getattr(term.argument, "tail", None)
                return self.node(Log, base) if tail is None else tail[0]
        return self.node(Log, base)

    # Derivatives

    def derivative(self, node: Node, argument: Node) -> Node:
        """The derivative in ``argument``, with common factors taken out."""
        if not node.differentiable_in_x or node is argument:
            return self.number(node is argument)
        if ("derivative", node) not in self._nodes:
            self._nodes["derivative", node] = self._derivative(node, argument)
        derivative: Node = self._nodes["derivative", node]
        return derivative

    def _derivative(self, node: Node, x: Node) -> Node:
        def times(inner: Node, *factors: tuple[Node, float]) -> Node:
            return self.product([(self.derivative(inner, x), 1.0), *factors])

        if isinstance(node, Sum):
            return self.factored(self.sum((self.derivative(term, x), c) for term, c in node.terms))
        if isinstance(node, Product):
            by_factor = ((times(b, (node, 1.0), (b, -1.0)), power) for b, power in node.factors)
            return self.factored(self.sum(by_factor))
        if isinstance(node, Exp):
            return times(node.argument, (node, 1.0))
        if isinstance(node, Log):
            return times(node.argument, (node.argument, -1.0))
        if isinstance(node, Choice):
            return self.by_cases(lambda case: self.derivative(case, x), node)
        if (
            isinstance(node, Call)
            and node.tail
            and not any(c.depends_on_x for c in node.children[:-1])
        ):
            _, log_density, sign = node.tail
            ratio = self.exp(self.plain_sum([(log_density, 1.0), (node, -1.0)]))
            return self.scaled(times(node.children[-1], (ratio, 1.0)), sign)
        return self.node(Derivative, node)


class FactoringAlgebra(Algebra):
    """Also takes out a parameter of either sign, so that ``t - t exp(-t u)`` gets its ``expm1``."""

    def _can_take_out(self, base: Node) -> bool:
        return base.sign > 0 or isinstance(base, Variable)


def _has_exp(node: Node) -> bool:
    return any(isinstance(base, Exp) for base, _ in factors_of(node))
