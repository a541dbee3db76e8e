"""Remove repeated work from a function with many derivatives, or that a loop will call.

A Hessian repeats the function's own operations once for each column, and XLA on a CPU neither
merges all those copies nor moves work on the data, such as ``log x``, out of the loop. Both are
done here on the traced program, so every family gains and none needs to know.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from jssr._runtime.arrays import DeviceArray, materialised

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
_ONE_AT_A_TIME = {"log", "log1p", "expm1"}


class _Step(NamedTuple):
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


class _Program:
    """A flat list of distinct operations on numbered values; value 0 is the argument."""

    def __init__(self, rank: int) -> None:
        self.rank = rank  # of the argument
        self.steps: list[_Step] = []
        self.known: dict[int, Any] = {}
        self.varying = {0}
        self._seen: dict[Hashable, tuple[int, ...]] = {}
        self._count = 1

    def _fresh(self, count: int) -> tuple[int, ...]:
        self._count += count
        return tuple(range(self._count - count, self._count))

    def _constant(self, value: Any, aval: Any) -> int:
        concrete = not isinstance(value, jax.core.Tracer) and not aval.shape
        key = (aval, np.asarray(value).tobytes()) if concrete else id(value)
        if key not in self._seen:
            self._seen[key] = self._fresh(1)
            self.known[self._seen[key][0]] = value
        return self._seen[key][0]

    def add(self, closed: Any, inputs: tuple[int, ...]) -> tuple[int, ...]:
        """Take in a jaxpr, with the calls in it written out, and return its outputs."""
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
                outputs = self.add(
                    params["call_jaxpr" if "call_jaxpr" in params else "jaxpr"], arguments
                )
            elif (key := (equation.primitive, _hashable(params), arguments)) in self._seen:
                outputs = self._seen[key]
            else:
                outputs = self._seen[key] = self._fresh(len(equation.outvars))
                self.steps.append(_Step(equation, arguments, outputs))
                if self.varying.intersection(arguments):
                    self.varying.update(outputs)
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return tuple(map(number, jaxpr.outvars))

    def needed(self, wanted: set[int], known: dict[int, Any]) -> list[_Step]:
        steps, wanted = [], wanted - known.keys()
        for step in reversed(self.steps):
            if wanted.intersection(step.outputs):
                steps.append(step)
                wanted.update(n for n in step.inputs if n not in known)
        return steps[::-1]

    def evaluate(self, wanted: set[int], known: dict[int, Any]) -> dict[int, Any]:
        values = dict(known)
        for equation, inputs, outputs in self.needed(wanted, known):
            found = equation.primitive.bind(*(values[n] for n in inputs), **equation.params)
            if equation.primitive.name in _ONE_AT_A_TIME and found.ndim >= self.rank:
                found = materialised(found)
            values.update(
                zip(outputs, found if equation.primitive.multiple_results else [found], strict=True)
            )
        return {n: values[n] for n in wanted}


def with_shared_work(
    function: Callable[[DeviceArray], tuple[DeviceArray, ...]], like: DeviceArray
) -> Callable[[DeviceArray], list[DeviceArray]]:
    """The same function, for evaluation only; what its argument cannot change is done now."""
    program = _Program(like.ndim)
    outputs = program.add(jax.make_jaxpr(function)(like), (0,))
    costly = (
        step.outputs
        for step in program.needed(set(outputs), program.known)
        if step.equation.primitive.name in _COSTLY
    )
    fixed = program.known | program.evaluate(
        {n for own in costly for n in own} - program.varying, program.known
    )

    def call(argument: DeviceArray) -> list[DeviceArray]:
        values = program.evaluate(set(outputs), fixed | {0: argument})
        return [values[n] for n in outputs]

    return call
