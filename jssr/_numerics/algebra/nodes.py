"""The nodes of an expression, each with the range of its values."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

_SERIAL = itertools.count()


class Range(NamedTuple):
    """Values lie between the ends, and unless it is ``closed`` never on one."""

    low: float = -math.inf
    high: float = math.inf
    closed: bool = True

    @property
    def sign(self) -> int:
        """1 or -1 if every value is strictly on that side of zero, else 0."""
        if self.low > 0 or (self.low == 0 and not self.closed):
            return 1
        return -1 if self.high < 0 or (self.high == 0 and not self.closed) else 0

    def mapped(self, function: Callable[[Any], Any]) -> "Range":
        """Through a function that is monotone on it."""
        with np.errstate(all="ignore"):
            low, high = sorted(map(float, function(np.array(self[:2]))))
        return Range(low, high, self.closed)

    def plus(self, other: "Range") -> "Range":
        low, high = self.low + other.low, self.high + other.high
        return (
            Range()
            if math.isnan(low) or math.isnan(high)
            else Range(low, high, self.closed and other.closed)
        )

    def times(self, other: "Range") -> "Range":
        ends = [a * b if a and b else 0.0 for a in self[:2] for b in other[:2]]
        return Range(
            min(ends), max(ends), not (self.sign and other.sign) or (self.closed and other.closed)
        )

    def power(self, exponent: float) -> "Range":
        if self.sign > 0:
            return self.mapped(lambda ends: np.abs(ends) ** exponent)
        return Range(0.0) if exponent % 2 == 0 else self if exponent == 1 else Range()


def exactly(value: float) -> Range:
    return Range(value, value)


class Node:
    """Equal nodes are one object, so they compare by identity."""

    def __init__(self, values: Range, children: Iterable["Node"] = ()) -> None:
        self.serial, self.range, self.children = next(_SERIAL), values, tuple(children)
        #: Whether it depends on the argument, rather than on the parameters alone.
        self.depends_on_x: bool = any(child.depends_on_x for child in self.children)
        #: Whether it does so other than in steps, and so may have a derivative.
        self.differentiable_in_x: bool = any(child.differentiable_in_x for child in self.children)

    @property
    def sign(self) -> int:
        return self.range.sign


#: Nodes with a coefficient, or with an exponent.
Weighted = tuple[tuple[Node, float], ...]


class Variable(Node):
    def __init__(self, position: int, values: Range, depends_on_x: bool) -> None:
        super().__init__(values)
        self.position = position
        self.depends_on_x = self.differentiable_in_x = depends_on_x


class Constant(Node):
    """An array, a flag or an infinity. A finite number is a sum with no terms."""

    def __init__(self, value: Any) -> None:
        super().__init__(Range())
        self.value = value


class Sum(Node):
    def __init__(self, constant: float, terms: Weighted) -> None:
        values = exactly(constant)
        for term, coefficient in terms:
            values = values.plus(term.range.mapped(lambda ends, c=coefficient: c * ends))  # type: ignore[misc]
        super().__init__(values, (term for term, _ in terms))
        self.constant, self.terms = constant, terms


class Product(Node):
    def __init__(self, factors: Weighted) -> None:
        values, exponent = exactly(1.0), exactly(0.0)
        for base, power in factors:
            if isinstance(base, Exp):
                exponent = exponent.plus(base.argument.range.mapped(lambda e, p=power: p * e))  # type: ignore[misc]
            else:
                values = values.times(base.range.power(power))
        super().__init__(values.times(_exponential(exponent)), (base for base, _ in factors))
        self.factors = factors


def _exponential(values: Range) -> Range:
    image = values.mapped(np.exp)
    if not values.closed or (math.isinf(values.low) and math.isinf(values.high)):
        return image._replace(closed=False)
    return image._replace(low=max(image.low, math.ulp(0.0)))


class Exp(Node):
    def __init__(self, argument: Node) -> None:
        super().__init__(_exponential(argument.range), [argument])
        self.argument = argument


class Log(Node):
    def __init__(self, argument: Node) -> None:
        values = argument.range.mapped(np.log) if argument.sign > 0 else Range()
        super().__init__(values, [argument])
        self.argument = argument


class Call(Node):
    """One result of a function about which the algebra knows nothing."""

    def __init__(
        self, function: Callable[..., Any], arguments: Sequence[Node], index: int, values: Range
    ) -> None:
        super().__init__(values, arguments)
        self.function, self.index = function, index
        #: For ``log F`` or ``log S`` of a distribution at the last argument: the other of the two,
        #: the log density, and the sign of its derivative.
        self.tail: tuple[Node, Node, int] | None = None
        #: An expression, or an array of them, that is zero wherever it has a step or a corner.
        self.switch: Node | None = None
        #: Whether it stands for a whole calculation, such as a loop or a sum over an array, which
        #: may have any number of steps and peaks.
        self.is_compound = False


class Choice(Node):
    """``where(condition, if_true, if_false)``, for one number."""

    def __init__(self, condition: Node, if_false: Node, if_true: Node) -> None:
        low, high, closed = zip(if_false.range, if_true.range, strict=True)
        same_sign = if_false.sign == if_true.sign != 0
        values = Range(min(low), max(high), any(closed))
        if same_sign and not values.sign:  # one is open at zero, and the other is far from it
            values = Range(0.0, closed=False) if if_true.sign > 0 else Range(high=0.0, closed=False)
        super().__init__(values, [condition, if_false, if_true])
        self.condition, self.if_false, self.if_true = self.children


class Derivative(Node):
    """A derivative in the argument that is left to autodiff."""

    def __init__(self, of: Node) -> None:
        super().__init__(Range(), [of])
