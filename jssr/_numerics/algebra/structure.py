"""What the shape of an expression shows, whatever the values of its parameters.

A numerical rule can pass over a narrow peak, a step or a corner without a sign. The expression says
whether it may have any, and where to look.
"""

import itertools
import math

from jssr._numerics.algebra.nodes import Call, Choice, Derivative, Exp, Log, Node, Product, Sum
from jssr._numerics.algebra.rules import Algebra, factors_of

#: A product of sums is multiplied out into at most this many terms, each of which is compiled.
_MOST_TERMS = 12
#: The sign of a sum is tried at two values of each factor, in every combination.
_MOST_FACTORS = 8


def nodes_in(top: Node) -> list[Node]:
    """The nodes of an expression, in the order in which they were made."""
    visited, waiting = set(), [top]
    while waiting:
        if (node := waiting.pop()) not in visited:
            visited.add(node)
            waiting += node.children
    return sorted(visited, key=lambda node: node.serial)


def switches(top: Node) -> list[Node]:
    """Expressions whose zeros are its steps and corners, as ``x - a`` is for ``abs(x - a)``."""
    calls = (node for node in nodes_in(top) if isinstance(node, Call))
    return list(dict.fromkeys(call.switch for call in calls if call.switch))


def is_compound(top: Node) -> bool:
    """Whether the argument goes into a loop, an array or another calculation that is not read."""
    return any(isinstance(n, Call) and n.is_compound and n.depends_on_x for n in nodes_in(top))


def _localised(top: Node) -> set[Node]:
    """The parts that can change sharply about some value of the argument, as ``exp(x / s)``."""
    return {
        node
        for node in nodes_in(top)
        if node.depends_on_x
        and (isinstance(node, Exp | Call) or (isinstance(node, Sum) and not node.sign))
    }


def has_components(top: Node) -> bool:
    """Whether it adds terms that each change in a place of their own, as a mixture does.

    ``G - a G**2`` does not, since both its terms change only where ``G`` does. A term such as
    ``a x`` changes everywhere, and so counts as another component beside any local one.
    """
    for node in nodes_in(top):
        if isinstance(node, Sum):
            terms = [term for term, _ in node.terms if term.depends_on_x]
            parts = list(map(_localised, terms))
            if any(a - b and b - a for a, b in itertools.combinations(parts, 2)):
                return True
            terms_and_parts = zip(terms, parts, strict=True)
            if any(parts) and any(
                not local and not _has_log(term) for term, local in terms_and_parts
            ):
                return True
    return False


def _has_log(node: Node) -> bool:
    return any(isinstance(base, Log) and base.depends_on_x for base, _ in factors_of(node))


def components(algebra: Algebra, node: Node) -> list[Node]:
    """The terms of a sum or of a product of sums, without their constant factors."""
    if isinstance(node, Sum):
        terms = (components(algebra, term) for term, _ in node.terms)
    elif isinstance(node, Choice):
        terms = (components(algebra, case) for case in (node.if_false, node.if_true))
    elif isinstance(node, Exp) and isinstance(node.argument, Log):
        terms = (components(algebra, argument) for argument in node.argument.children)
    elif isinstance(node, Product):
        choices = [
            [(part, 1.0) for part in components(algebra, base)] if power == 1 else [(base, power)]
            for base, power in factors_of(node)
            if base.depends_on_x
        ]
        products = itertools.islice(itertools.product(*choices), _MOST_TERMS)
        terms = ([algebra.split(algebra.product(factors))[0]] for factors in products)
    else:
        terms = ([itself] for itself in [node])
    return list(dict.fromkeys(term for term in itertools.chain(*terms) if term.depends_on_x))[
        :_MOST_TERMS
    ]


def keeps_its_sign(algebra: Algebra, log: Node) -> bool:
    """Whether the function with this log is sure to keep one sign as the argument moves."""

    def has_one_sign(node: Node) -> bool:
        bases = (base for base, _ in factors_of(algebra.split(node)[0]) if base.depends_on_x)
        return all(base.sign or _has_one_sign_at_the_corners(algebra, base) for base in bases)

    def is_sure(node: Node) -> bool:
        if isinstance(node, Log):
            return has_one_sign(node.argument)
        if isinstance(node, Product):  # it has no pole
            return all(has_one_sign(base) for base, power in node.factors if power < 0)
        if isinstance(node, Call):
            return not node.is_compound and node.switch is None
        return not isinstance(node, Derivative)

    return all(is_sure(node) for node in nodes_in(log) if node.depends_on_x)


def _has_one_sign_at_the_corners(algebra: Algebra, node: Node) -> bool:
    """A sum such as ``1 + a - 2 a G`` is linear in each factor, so extreme where they all are."""
    terms = [(factors_of(term), amount) for term, amount in algebra.expanded(node)]
    factors = list(dict.fromkeys(factor for term_factors, _ in terms for factor in term_factors))
    ranges = [algebra.product([factor]).range for factor in factors]
    if len(factors) > _MOST_FACTORS or any(r.closed or math.isinf(r.high - r.low) for r in ranges):
        return False
    corners = itertools.product(*(values[:2] for values in ranges))
    values = [
        sum(
            amount * math.prod(corner[factors.index(f)] for f in term_factors)
            for term_factors, amount in terms
        )
        for corner in corners
    ]
    return min(values) >= 0 or max(values) <= 0
