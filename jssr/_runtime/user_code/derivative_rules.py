"""The derivative rules that a user has given with ``jax.custom_jvp`` or ``jax.custom_vjp``.

JAX traces a rule only when it first differentiates, so a traced program does not show its rules.
"""

import contextlib
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxprs_in_params

from jssr._errors import InputError
from jssr._runtime.arrays import is_traced
from jssr._runtime.user_code.authorship import JAX_SOURCE, JSSR_SOURCE, is_users_file, source_file


def _partial_rules(rule: Any) -> tuple[Any, ...] | None:
    """The functions that were given to ``defjvps``, from the closures that JAX wraps them in."""
    waiting = [rule]
    for item in waiting:  # which grows
        function = getattr(item, "f", item)
        if not isinstance(function, FunctionType):
            continue
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # the variable has no value
                value = cell.cell_contents
                if name == "jvps":
                    return tuple(value)
                if name in ("fn", "jvp", "jvp_jaxpr_fun"):
                    waiting.append(value)
    return None


def has_users_rule(equation: Any) -> bool:
    """Whether it has a derivative rule that cannot be shown to be JAX's own or jssr's."""
    if equation.primitive.name != "custom_jvp_call":
        return bool(equation.primitive.name == "custom_vjp_call")
    rule = equation.params["jvp_jaxpr_fun"]
    rule_file = source_file(rule)
    if not rule_file.startswith(JAX_SOURCE):
        # A rule from this file is a user's ``custom_vjp``, transposed.
        return rule_file == __file__ or not rule_file.startswith(JSSR_SOURCE)
    if rule_file == source_file(equation.params["call_jaxpr"].jaxpr):
        return False
    parts = _partial_rules(rule)  # JAX's own rule may only be summing those of ``defjvps``
    return parts is None or not all(
        isinstance(part, FunctionType) and not is_users_file(part.__code__.co_filename)
        for part in parts
        if part is not None
    )


def _with_users_rules(jaxpr: Jaxpr) -> Iterator[tuple[Jaxpr, Any]]:
    """Each equation that has one, at any depth, after the program that holds it."""
    for equation in jaxpr.eqns:
        for inner in jaxprs_in_params(equation.params):
            yield from _with_users_rules(inner)
        if has_users_rule(equation):
            yield jaxpr, equation


def traced_rules(jaxpr: Jaxpr) -> Iterator[tuple[Any, Jaxpr, Any]]:
    """Each equation with a user's rule, that rule's program and its constants.

    JAX keeps each trace, so the derivative stays as it is now whatever is edited later.
    """
    for _, equation in _with_users_rules(jaxpr):
        is_zero = [False] * (len(equation.invars) - equation.params["num_consts"])
        try:
            rule, consts, _ = equation.params["jvp_jaxpr_fun"].call_wrapped(*is_zero)
        except Exception:  # it is raised again if this derivative is ever needed
            continue
        allow_forward_mode(rule)
        yield equation, rule, consts


def allow_forward_mode(jaxpr: Jaxpr) -> None:
    """Turn each ``custom_vjp`` of a newly traced program into a ``custom_jvp``, in place."""
    for holder, equation in _with_users_rules(jaxpr):
        if equation.primitive.name == "custom_vjp_call":
            function = _with_forward_rule(holder, equation.replace())
            (call,) = jax.make_jaxpr(function)(*(atom.aval for atom in equation.invars)).eqns
            equation.primitive, equation.params = call.primitive, call.params


def _run(program: ClosedJaxpr, *inputs: Any) -> list[Any]:
    return jax.core.eval_jaxpr(program.jaxpr, program.consts, *inputs)


def _with_forward_rule(holder: Jaxpr, equation: Any) -> Callable[..., Any]:
    """A ``custom_vjp`` call as a function whose forward rule is its backward rule, transposed."""
    primal = equation.params["call_jaxpr"]
    types = [atom.aval for atom in equation.invars]
    varied = [
        n
        for n in range(equation.params["num_consts"], len(types))
        if jnp.issubdtype(types[n].dtype, jnp.inexact)
    ]
    variables = primal.jaxpr.invars
    call = holder.replace(
        constvars=[],
        invars=variables,
        outvars=equation.outvars,
        eqns=[equation.replace(invars=variables)],
    )

    def transposed(inputs: tuple[Any, ...], tangents: list[Any]) -> list[Any]:
        def of_varied(*values: Any) -> list[Any]:
            arguments = dict(enumerate(inputs)) | dict(zip(varied, values, strict=True))
            results = jax.core.eval_jaxpr(call, (), *arguments.values())
            return [value for value in results if jnp.issubdtype(value.dtype, jnp.inexact)]

        results, backward = jax.vjp(of_varied, *(inputs[n] for n in varied))
        return jax.linear_transpose(backward, results)(tuple(tangents))[0]

    @jax.custom_jvp
    def function(*inputs: Any) -> list[Any]:
        return _run(primal, *inputs)

    @function.defjvp
    def _(inputs: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
        arguments = inputs, [tangents[n] for n in varied]
        try:
            forward = jax.make_jaxpr(transposed)(*arguments)
            if is_traced(forward.consts):
                raise ValueError("The rule closes over a traced value.")
            allow_forward_mode(forward.jaxpr)
            changes = iter(_run(forward, *jax.tree.leaves(arguments)))
        except Exception as error:
            raise InputError(
                f"jssr needs forward derivatives of {primal.jaxpr.debug_info.func_name}, and JAX "
                "cannot get them from its jax.custom_vjp rule. The rule must be linear in the "
                "cotangent and close over no parameter. Or give it with jax.custom_jvp."
            ) from error
        results = function(*inputs)
        return results, [
            next(changes)
            if jnp.issubdtype(value.dtype, jnp.inexact)
            else np.zeros(value.shape, jax.dtypes.float0)
            for value in results
        ]

    return function
