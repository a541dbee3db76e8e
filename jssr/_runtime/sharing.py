"""Remove repeated work from a traced function: common subexpressions and loop invariants.

A Hessian repeats the function's operations once for each column, and XLA on a CPU does not merge
all those copies. Here the traced program is flattened, equal operations on equal inputs are merged,
and work on the data alone, such as ``log x``, is done once before any loop that calls the function.
So every family gains, with no code of its own.

These are the exponentials, logs and powers that one Newton iteration computes for one sample padded
to 32 values, counted in the compiled kernel (JAX 0.10.1, CPU):

                              with    without
    Weibull                     41         73
    gamma                       45         77
    exponentiated Weibull      269        813
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from jssr._runtime.arrays import DeviceArray, materialised

#: Primitives that call another program, which is inlined.
_CALLS = {
    "jit",
    "pjit",
    "closed_call",
    "core_call",
    "checkpoint",
    "remat",
    "custom_jvp_call",
    "custom_vjp_call",
}
#: Worth keeping in memory rather than recomputing in every iteration.
_COSTLY = {"log", "log1p", "exp", "expm1", "pow", "lgamma", "erfc", "sqrt", "while", "reduce_sum"}
#: Older versions of XLA call the C library for these, and then do not vectorise the loop around the
#: call. On the data, each gets a loop of its own.
_NOT_VECTORISED = {"log", "log1p", "expm1"}


class _Operation(NamedTuple):
    equation: Any
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


def _hashable(params: dict[str, Any]) -> Hashable:
    def frozen(value: Any) -> Hashable:
        try:
            hash(value)
        except TypeError:
            return id(value)
        return value

    return tuple((name, frozen(value)) for name, value in params.items())


class _FlatProgram:
    """A flat list of distinct operations on numbered values; value 0 is the argument."""

    def __init__(self, rank: int) -> None:
        self.rank = rank  # of the argument
        self.operations: list[_Operation] = []
        self.constants: dict[int, Any] = {}
        self.varying = {0}  # the values that depend on the argument
        self._by_key: dict[Hashable, tuple[int, ...]] = {}
        self._count = 1

    def _new_numbers(self, count: int) -> tuple[int, ...]:
        self._count += count
        return tuple(range(self._count - count, self._count))

    def _constant(self, value: Any, aval: Any) -> int:
        concrete = not isinstance(value, jax.core.Tracer) and not aval.shape
        key = (aval, np.asarray(value).tobytes()) if concrete else id(value)
        if key not in self._by_key:
            self._by_key[key] = self._new_numbers(1)
            self.constants[self._by_key[key][0]] = value
        return self._by_key[key][0]

    def inline(self, closed: Any, inputs: tuple[int, ...]) -> tuple[int, ...]:
        """Add the new operations of a jaxpr and of those it calls, and return its outputs."""
        jaxpr = getattr(closed, "jaxpr", closed)
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            numbers[variable] = self._constant(value, variable.aval)

        def number(atom: Any) -> int:
            return (
                self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else numbers[atom]
            )

        for equation in jaxpr.eqns:
            arguments, params = tuple(map(number, equation.invars)), equation.params
            if equation.primitive.name in _CALLS:
                outputs = self.inline(
                    params["call_jaxpr" if "call_jaxpr" in params else "jaxpr"], arguments
                )
            elif (key := (equation.primitive, _hashable(params), arguments)) in self._by_key:
                outputs = self._by_key[key]
            else:
                outputs = self._by_key[key] = self._new_numbers(len(equation.outvars))
                self.operations.append(_Operation(equation, arguments, outputs))
                if self.varying.intersection(arguments):
                    self.varying.update(outputs)
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return tuple(map(number, jaxpr.outvars))

    def needed(self, wanted: set[int], known: dict[int, Any]) -> list[_Operation]:
        """The operations, in order, that compute the ``wanted`` values from the ``known`` ones."""
        operations, wanted = [], wanted - known.keys()
        for operation in reversed(self.operations):
            if wanted.intersection(operation.outputs):
                operations.append(operation)
                wanted.update(n for n in operation.inputs if n not in known)
        return operations[::-1]

    def evaluate(self, wanted: set[int], known: dict[int, Any]) -> dict[int, Any]:
        values = dict(known)
        for equation, inputs, outputs in self.needed(wanted, known):
            result = equation.primitive.bind(*(values[n] for n in inputs), **equation.params)
            if equation.primitive.name in _NOT_VECTORISED and result.ndim >= self.rank:
                result = materialised(result)
            results = result if equation.primitive.multiple_results else [result]
            values.update(zip(outputs, results, strict=True))
        return {n: values[n] for n in wanted}


def with_shared_work(
    function: Callable[[DeviceArray], tuple[DeviceArray, ...]], like: DeviceArray
) -> Callable[[DeviceArray], list[DeviceArray]]:
    """An equivalent function, for arguments ``like`` this one, with no operation repeated.

    Costly operations that do not depend on the argument are done now, once for all calls. Custom
    derivative rules are dropped, so the result must not be differentiated.
    """
    program = _FlatProgram(like.ndim)
    outputs = program.inline(jax.make_jaxpr(function)(like), (0,))
    costly = (
        operation.outputs
        for operation in program.needed(set(outputs), program.constants)
        if operation.equation.primitive.name in _COSTLY
    )
    invariants = program.constants | program.evaluate(
        {n for numbers in costly for n in numbers} - program.varying, program.constants
    )

    def call(argument: DeviceArray) -> list[DeviceArray]:
        values = program.evaluate(set(outputs), invariants | {0: argument})
        return [values[n] for n in outputs]

    return call
