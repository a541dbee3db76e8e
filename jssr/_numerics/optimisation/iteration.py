"""The loop of both Newton's method and the walk along a profile. Rows run along the last axis."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jssr._numerics.derivatives import Anchored, Scalars, second_order_entries
from jssr._runtime.arrays import Array, DeviceArray, materialised, select
from jssr._runtime.sharing import with_shared_work

State = TypeVar("State", bound=Any)


def iterate(
    objective: Callable[[Any], Anchored],
    rows: Any,
    first: State,
    steps: Array,
    going: Callable[[State], Array],
    step: Callable[[State, list[DeviceArray]], State],
) -> DeviceArray:
    """A table of the states after at most ``steps`` evaluations, with a row for each.

    ``step`` takes a state, and the value, gradient and Hessian at its field ``trial``.
    """

    def entries(u: Scalars, row: Any) -> Any:
        return second_order_entries(objective(row)(u), u)

    def derivatives(u: DeviceArray) -> tuple[DeviceArray, ...]:
        value, gradient, hessian = materialised(jax.vmap(entries)(list(u), rows))
        flat = jnp.stack([entry for line in hessian for entry in line])
        return materialised((value, jnp.stack(gradient), flat.reshape(len(u), *u.shape)))

    evaluate = with_shared_work(derivatives, first.trial)

    def advance(at: tuple[Array, State]) -> tuple[Array, State]:
        count, state = at
        later = step(state, evaluate(state.trial))
        return count + 1, select(going(state), later, state)

    _, last = jax.lax.while_loop(
        lambda at: (at[0] < steps) & going(at[1]).any(), advance, (0, first)
    )
    columns = [leaf.reshape(-1, first.trial.shape[-1]) for leaf in jax.tree.leaves(last)]
    return materialised(jnp.concatenate(columns)).T
