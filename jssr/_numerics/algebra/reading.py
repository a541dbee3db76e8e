"""From a traced program to an expression."""

import math
import operator
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from jssr._errors import InputError
from jssr._numerics.algebra.nodes import Call, Choice, Constant, Node, Range, Sum
from jssr._numerics.algebra.rules import Algebra, factors_of, is_exponential, number_of
from jssr._numerics.special import distribution_functions
from jssr._runtime.user_code.programs import one_equation

_UNCHANGED = {"convert_element_type", "broadcast_in_dim", "reshape", "squeeze", "copy", "copy_p"}
#: The outcome of each comparison of a positive difference with zero, and of a negative one.
_COMPARISONS = {
    "gt": (True, False),
    "ge": (True, False),
    "lt": (False, True),
    "le": (False, True),
    "eq": (False, False),
    "ne": (True, True),
}
STEPS = {"floor", "ceil", "round", "sign"}
#: The whole numbers at which a rounding is taken to step. Others are left to the adaptive rules.
_WHOLE_NUMBERS = np.arange(-16.0, 112.0)
#: Marks a user's formula's steps and corners in any program that evaluates it.
SWITCH_SCOPE = "jssr_switch"
#: The calls by which a formula uses another family, and whether that one is composite.
_OTHER_FAMILY = {"jssr_tails_and_density": False, "jssr_composite_tails_and_density": True}
_FOLDERS = {"jax": Path(jax.__file__).parent, "jssr": Path(__file__).parents[2]}
_JAX, _JSSR = (os.path.join(folder, "") for folder in _FOLDERS.values())
_SPECIAL_FUNCTIONS = os.path.join(_JAX, "_src", "scipy", "special.py")
_LOG_PROBABILITY = Range(-math.inf, 0.0, False)


def _is_number(atom: Any) -> bool:
    return bool(atom.aval.shape == () and atom.aval.dtype == np.float64)


def _is_choice_of_numbers(equation: Any, inputs: Sequence[Node]) -> bool:
    is_finite = not any(isinstance(case, Constant) for case in inputs[1:])
    return equation.invars[0].aval.dtype == bool and _is_number(equation.outvars[0]) and is_finite


def _flag(node: Node) -> bool | None:
    known = isinstance(node, Constant) and np.ndim(node.value) == 0 and node.value.dtype == bool
    return bool(node.value) if isinstance(node, Constant) and known else None


def library_function(equation: Any) -> str | None:
    """The name of the function that an equation calls, as ``jax_name`` or ``jssr_name``.

    A name alone is not enough: both libraries have a ``log1mexp``, with opposite signs.
    """
    key = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}.get(equation.primitive.name)
    if key is not None:
        origin = equation.params[key].jaxpr.debug_info
        for library, folder in _FOLDERS.items():
            if f" at {folder / '_'}" in (origin.func_src_info or ""):
                return f"{library}_{origin.func_name}"
    return None


def callers(equation: Any) -> list[Any]:
    """The calls that made an equation, innermost first; of JAX's, only its special functions."""
    return [
        frame
        for frame in getattr(equation.source_info.traceback, "frames", ())
        if frame.file_name == _SPECIAL_FUNCTIONS or not frame.file_name.startswith(_JAX)
    ]


def is_by_user(equation: Any) -> bool:
    """Whether the user's code made an equation. Comparisons in a library's choose among forms."""
    return not any(frame.file_name.startswith((_JAX, _JSSR)) for frame in callers(equation)[:1])


def _all_differences(a: Any, b: Any) -> list[Any]:
    return [jax.numpy.ravel(a)[:, None] - jax.numpy.ravel(b)[None]]


def switch_function(equation: Any) -> Callable[..., list[Any]] | None:
    """A function of an operation's inputs that is zero wherever that has a step or a corner."""
    name = equation.primitive.name
    if name in ("lt", "le", "gt", "ge", "max", "min"):
        return partial(_as_list, operator.sub)
    if name in ("abs", "sign"):
        return lambda x: [x]
    if name == "clamp":
        return lambda low, x, high: [jax.numpy.stack([x - low, x - high])]
    if name in STEPS or (name in _UNCHANGED and equation.outvars[0].aval.dtype.kind == "i"):
        return partial(_all_differences, _WHOLE_NUMBERS + 0.5 * (name == "round"))
    if library_function(equation) == "jax_searchsorted":
        return lambda table, x, *_: _all_differences(table, x)
    return None


def _switch(equation: Any, inputs: Sequence[Node]) -> Node | None:
    """An expression that is zero wherever an operation has a step or a corner."""
    if not any(node.differentiable_in_x for node in inputs):
        return None
    if equation.primitive.name in ("abs", "sign"):
        return inputs[0]
    function = switch_function(equation)
    return None if function is None else Call(function, inputs, 0, Range())


class Reader:
    """Reads programs into one algebra. A method named after a primitive reads it, or gives None."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self._flags = {flag: Constant(np.bool(flag)) for flag in (False, True)}
        self._calls: dict[Any, list[Node]] = {}
        #: Whether a base ``1 + z`` of unknown sign, under a power that is no constant, is taken to
        #: be positive, which keeps the digits of a small ``z``; and the bases that have been.
        self.assumes_positive_bases = True
        self.assumed_positive: list[Node] = []

    def _constant(self, value: Any) -> Node:
        if isinstance(value, jax.core.Tracer):
            return Constant(value)
        array = np.array(value)
        if array.shape == () and array.dtype == np.float64 and np.isfinite(array):
            return self.algebra.number(float(array))
        node = Constant(array)
        if array.shape == () and array.dtype.kind in "iuf" and not np.isnan(array):
            node.range = Range(float(array), float(array))
        return node

    def read(self, jaxpr: Any, consts: Sequence[Any], arguments: Sequence[Node]) -> list[Node]:
        nodes = dict(zip(jaxpr.invars, arguments, strict=True))
        nodes |= dict(zip(jaxpr.constvars, map(self._constant, consts), strict=True))
        makers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}

        def node(atom: Any) -> Node:
            if isinstance(atom, Literal):
                return self._constant(np.asarray(atom.val, jax.numpy.result_type(atom.aval)))
            return nodes[atom]

        for equation in jaxpr.eqns:
            inputs = list(map(node, equation.invars))
            if (argument := _argument_of_ndtr(equation, makers)) is not None:
                results: Any = [self._erfc(self.algebra.scaled(node(argument), -1.0))]
            else:
                results = self._understood(jaxpr, equation, inputs)
            results = results or self._opaque(jaxpr, equation, inputs)
            nodes.update(zip(equation.outvars, results, strict=True))
        return list(map(node, jaxpr.outvars))

    def _opaque(self, jaxpr: Any, equation: Any, inputs: list[Node]) -> list[Node]:
        key = (equation.primitive, *inputs) if not equation.params else (equation, *inputs)
        if key not in self._calls:
            function, switch = one_equation(jaxpr, equation), _switch(equation, inputs)
            # JAX traces its own functions once, so their equations do not say who called them.
            is_jaxs = _JAX in (jaxpr.debug_info.func_src_info or "")
            if switch is not None and (is_jaxs or is_by_user(equation)):
                function = partial(_marked_as_switch, function)
            values = Range(0.0) if equation.primitive.name == "abs" else Range()
            calls = [Call(function, inputs, n, values) for n in range(len(equation.outvars))]
            atoms = *equation.invars, *equation.outvars
            has_body = any(jaxprs_in_params(equation.params))
            for call, variable in zip(calls, equation.outvars, strict=True):
                call.differentiable_in_x &= equation.primitive.name not in STEPS and (
                    jax.numpy.issubdtype(variable.aval.dtype, np.inexact)
                )
                if call.differentiable_in_x and variable.aval.dtype not in (float, complex):
                    raise InputError(
                        f"A formula converts a function of its argument to {variable.aval.dtype}. "
                        "jssr needs double precision: remove the conversion."
                    )
                call.switch = switch
                call.is_compound = has_body or any(atom.aval.shape for atom in atoms)
            self._calls[key] = list(calls)
        return self._calls[key]

    def _understood(self, jaxpr: Any, equation: Any, inputs: list[Node]) -> list[Node] | None:
        name, params = equation.primitive.name, equation.params
        scalars = all(map(_is_number, (*equation.invars, *equation.outvars)))
        finite = scalars and not any(isinstance(node, Constant) for node in inputs)
        called = library_function(equation)
        if called in _OTHER_FAMILY and scalars:
            key = params["jaxpr"], *inputs
            parts = [(one_equation(jaxpr, equation, n), 0) for n in range(3)]
            return self._distribution(key, parts, inputs, _OTHER_FAMILY[called])
        rule = getattr(self, f"_{called}", None) if called and finite else None
        if rule is not None and (known := rule(*inputs)):
            return list(known)
        if name == "jit" and called != "jax_searchsorted":
            return self.read(params["jaxpr"].jaxpr, params["jaxpr"].consts, inputs)
        result = self._decided(equation, inputs)
        if result is None and finite:
            rule = getattr(self, f"_{name}", None) if name in _READ else None
            result = rule and rule(*inputs, *([params["y"]] if name == "integer_pow" else []))
        return None if result is None else [result]

    def _order(self, a: Node, b: Node) -> int:
        """The sign of ``a - b``, if it is always the same."""
        if isinstance(a, Constant) or isinstance(b, Constant):
            return a.range.plus(b.range.mapped(np.negative)).sign or _against_infinity(a, b)
        return self.algebra.plain_sum([(a, 1.0), (b, -1.0)]).sign

    def _decided(self, equation: Any, inputs: list[Node]) -> Node | None:
        """Comparisons, choices and limits that the ranges settle, and conversions."""
        name, flags = equation.primitive.name, list(map(_flag, inputs))
        if any(atom.aval.shape for atom in (*equation.invars, *equation.outvars)):
            return None
        if name in _UNCHANGED and _is_number(equation.outvars[0]):
            (node,) = inputs
            if isinstance(node, Constant) and not isinstance(node.value, jax.core.Tracer):
                return self._constant(node.value.astype(float))
            return node if _is_number(equation.invars[0]) else None
        if name in _COMPARISONS and (order := self._order(*inputs)):
            return self._flags[_COMPARISONS[name][order < 0]]
        if name in ("max", "min") and (order := self._order(*inputs)):
            return inputs[(order > 0) != (name == "max")]
        if name == "select_n" and flags[0] is not None:
            return inputs[1 + flags[0]]
        if name == "select_n" and _is_choice_of_numbers(equation, inputs):
            return self.algebra.node(Choice, *inputs)
        if name == "not" and flags[0] is not None:
            return self._flags[not flags[0]]
        if name in ("and", "or") and flags != [None, None]:
            known = flags.index(True) if True in flags else flags.index(False)
            return inputs[known] if flags[known] == (name == "or") else inputs[1 - known]
        if name == "clamp" and self._order(*inputs[:2]) < 0 and self._order(*inputs[1:]) < 0:
            return inputs[1]
        return None

    def _distribution(
        self,
        key: Any,
        parts: Sequence[tuple[Callable[..., Any], int]],
        inputs: Sequence[Node],
        is_compound: bool = False,
    ) -> list[Node]:
        """``log F``, ``log S`` and ``log f``, each given as a function and which of its results."""
        if key not in self._calls:
            ranges = _LOG_PROBABILITY, _LOG_PROBABILITY, Range()
            below, above, density = (
                Call(function, inputs, index, values)
                for (function, index), values in zip(parts, ranges, strict=True)
            )
            below.tail, above.tail = (above, density, 1), (below, density, -1)
            below.is_compound = above.is_compound = density.is_compound = is_compound
            self._calls[key] = [below, above, density]
        return self._calls[key]

    def _special(self, special: distribution_functions.Special, *inputs: Node) -> list[Node]:
        parts: Any = [
            (special.tails, 0),
            (special.tails, 1),
            (partial(_as_list, special.logpdf), 0),
        ]
        return self._distribution((special, *inputs), parts, inputs)[:2]

    # Primitives

    def _add(self, a: Node, b: Node) -> Node:
        return self.algebra.sum([(a, 1.0), (b, 1.0)])

    def _sub(self, a: Node, b: Node) -> Node:
        return self.algebra.sum([(a, 1.0), (b, -1.0)])

    def _neg(self, a: Node) -> Node:
        return self.algebra.scaled(a, -1.0)

    def _abs(self, a: Node) -> Node | None:
        return self.algebra.scaled(a, a.sign) if a.sign else None

    def _mul(self, a: Node, b: Node) -> Node:
        return self.algebra.product([(a, 1.0), (b, 1.0)])

    def _div(self, a: Node, b: Node) -> Node | None:
        return None if number_of(b) == 0 else self.algebra.product([(a, 1.0), (b, -1.0)])

    def _integer_pow(self, a: Node, power: float) -> Node | None:
        bases = (base for base, _ in factors_of(self.algebra.split(a)[0]))
        whole = power % 1 == 0 or (a.sign > 0 and all(base.sign > 0 for base in bases))
        size = abs(self.algebra.split(a)[1])
        modest = size and abs(power * math.log(size)) < 200
        return self.algebra.product([(a, float(power))]) if whole and modest else None

    def _square(self, a: Node) -> Node | None:
        return self._integer_pow(a, 2)

    def _sqrt(self, a: Node) -> Node | None:
        return self._integer_pow(a, 0.5)

    def _rsqrt(self, a: Node) -> Node | None:
        return self._integer_pow(a, -0.5)

    def _pow(self, a: Node, b: Node) -> Node | None:
        if (power := number_of(b)) is not None:
            return self._integer_pow(a, power)
        if a.sign == 0 and isinstance(a, Sum) and a.constant == 1 and self.assumes_positive_bases:
            self.assumed_positive.append(a)
        elif a.sign <= 0:
            return None
        return self._exp(self._mul(b, self._log(a)))

    def _exp(self, a: Node) -> Node:
        return self.algebra.exp(a)

    def _log(self, a: Node) -> Node:
        return self.algebra.log(a)

    def _expm1(self, a: Node) -> Node | None:
        power = self._exp(a)
        difference = self.algebra.plain_sum([(power, 1.0), (self.algebra.one, -1.0)])
        return difference if is_exponential(power) else None

    def _log1p(self, a: Node) -> Node:
        return self._log(self.algebra.plain_sum([(self.algebra.one, 1.0), (a, 1.0)]))

    def _logistic(self, a: Node) -> Node | None:
        return self._div(self.algebra.one, self._add(self.algebra.one, self._exp(self._neg(a))))

    def _tanh(self, a: Node) -> Node | None:
        if not a.sign:
            return None
        fall = self._exp(self.algebra.scaled(a, -2.0 * a.sign))
        ratio = self._div(self._sub(self.algebra.one, fall), self._add(self.algebra.one, fall))
        return ratio and self.algebra.scaled(ratio, a.sign)

    def _erfc(self, a: Node) -> Node:
        if a.sign > 0:
            return self._exp(self._special(distribution_functions.ERF, a)[1])
        z, side = self.algebra.oriented(self.algebra.scaled(a, math.sqrt(2)))
        return self.algebra.scaled(
            self._exp(self._special(distribution_functions.NORMAL, z)[side > 0]), 2.0
        )

    def _erf(self, a: Node) -> Node:
        if a.sign:
            below = self._special(distribution_functions.ERF, self.algebra.scaled(a, a.sign))[0]
            return self.algebra.scaled(self._exp(below), a.sign)
        return self._sub(self._erfc(self._neg(a)), self.algebra.one)

    def _igamma(self, a: Node, x: Node) -> Node:
        return self._exp(self._jssr_gamma_tails(a, self._log(x))[0])

    def _igammac(self, a: Node, x: Node) -> Node:
        return self._exp(self._jssr_gamma_tails(a, self._log(x))[1])

    def _regularized_incomplete_beta(self, a: Node, b: Node, x: Node) -> Node:
        tails = self._jssr_beta_tails(a, b, x) or self._special(
            distribution_functions.BETA_ANYWHERE, a, b, x
        )
        return self._exp(tails[0])

    # Functions of JAX and of jssr.special

    def _jax_logaddexp(self, a: Node, b: Node) -> list[Node]:
        return [self._log(self.algebra.plain_sum([(self._exp(a), 1.0), (self._exp(b), 1.0)]))]

    def _jax_log1mexp(self, a: Node) -> list[Node] | None:
        return self._jssr_log1mexp(self._neg(a))

    def _jssr_log1mexp(self, a: Node) -> list[Node] | None:
        rest = self._expm1(a)
        return None if rest is None else [self._log(self._neg(rest))]

    def _jssr_normal_tails(self, z: Node) -> list[Node]:
        z, side = self.algebra.oriented(z)
        return self._special(distribution_functions.NORMAL, z)[:: int(side)]

    def _jssr_gamma_tails(self, a: Node, log_x: Node) -> list[Node]:
        return self._special(distribution_functions.GAMMA, a, log_x)

    def _jssr_beta_tails(self, a: Node, b: Node, x: Node) -> list[Node] | None:
        rest = self._sub(self.algebra.one, x)
        if x.sign <= 0 or rest.sign <= 0:
            return None
        return self._special(
            distribution_functions.BETA,
            a,
            b,
            self.algebra.plain_sum([(self._log(x), 1.0), (self._log(rest), -1.0)]),
        )


_READ = {
    *("add", "sub", "neg", "abs", "mul", "div", "integer_pow", "square", "sqrt", "rsqrt", "pow"),
    *("exp", "log", "expm1", "log1p", "logistic", "tanh", "erf", "erfc", "igamma", "igammac"),
    "regularized_incomplete_beta",
}


def _marked_as_switch(function: Callable[..., Any], *arguments: Any) -> Any:
    with jax.named_scope(SWITCH_SCOPE):
        return function(*arguments)


def _as_list(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    return [function(*arguments)]


def _against_infinity(a: Node, b: Node) -> int:
    """Every expression stands for a finite number."""
    for node, other, sign in ((a, b, 1), (b, a, -1)):
        if abs(node.range.low) == math.inf == abs(node.range.high) and node.sign:
            return 0 if isinstance(other, Constant | Call) else sign * node.sign
    return 0


def _argument_of_ndtr(equation: Any, makers: dict[Any, Any]) -> Any:
    """The ``v`` of JAX's ``ndtr``, which is ``erfc(-v) / 2`` written as a choice of three forms."""

    def made_by(atom: Any, name: str) -> Any:
        maker = None if isinstance(atom, Literal) else makers.get(atom)
        return maker if maker is not None and maker.primitive.name == name else None

    if equation.primitive.name != "select_n" or not _is_number(equation.outvars[0]):
        return None
    test, central = made_by(equation.invars[0], "lt"), made_by(equation.invars[-1], "add")
    if test is None or central is None or not made_by(equation.invars[1], "select_n"):
        return None
    erf, limit = made_by(central.invars[1], "erf"), getattr(test.invars[1], "val", None)
    return erf.invars[0] if erf is not None and limit == math.sqrt(0.5) else None
