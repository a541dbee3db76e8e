"""Solving an equation in which the argument occurs once, by undoing each operation in turn."""

from jssr._numerics.algebra.nodes import Exp, Log, Node, Product, Sum, Variable
from jssr._numerics.algebra.rules import Algebra


def solved(algebra: Algebra, node: Node, value: Node) -> Node | None:
    """The argument at which ``node`` equals ``value``; ``None`` if it cannot be isolated."""
    if isinstance(node, Variable):
        return value
    if isinstance(node, Exp):
        return solved(algebra, node.argument, algebra.log(value))
    if isinstance(node, Log):
        return solved(algebra, node.argument, algebra.exp(value))
    if not isinstance(node, Sum | Product):
        return None
    pairs = algebra.terms_of(node) if isinstance(node, Sum) else node.factors
    with_x = [pair for pair in pairs if pair[0].depends_on_x]
    if len(with_x) != 1:
        return None
    ((inner, amount),) = with_x
    undone = [(value, 1.0), *((other, -weight) for other, weight in pairs if other is not inner)]
    if isinstance(node, Sum):
        return solved(algebra, inner, algebra.scaled(algebra.sum(undone), 1 / amount))
    if abs(amount) == 1:
        return solved(algebra, inner, algebra.product((n, weight * amount) for n, weight in undone))
    root = algebra.exp(algebra.scaled(algebra.log(algebra.product(undone)), 1 / amount))
    return solved(algebra, inner, root) if inner.sign > 0 else None
