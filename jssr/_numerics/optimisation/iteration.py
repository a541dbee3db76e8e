"""What Newton's method and continuation share: the table of their states, and their loop.

Each runs many problems at once. Between calls the state of a problem is one row of a table of
floats, so that the caller can drop finished problems, regroup the others and resume them.

Within the loop the problems run along the last axis of every array. Under ``vmap`` they would come
first, and each vector operation would act on a few coordinates instead of many problems.
"""

import math
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.derivatives import LocalFunction, Scalars, second_order_entries
from jssr._runtime.arrays import Array, DeviceArray, materialised, select
from jssr._runtime.sharing import with_shared_work

State = TypeVar("State", bound=Any)


class TableLayout(Generic[State]):
    """The columns of a table of states: the leaves of a state like ``initial``, flat, in order."""

    def __init__(self, initial: State) -> None:
        leaves, self._structure = jax.tree.flatten(initial)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self.initial_row = np.hstack([np.ravel(leaf) for leaf in leaves]).reshape(1, -1)

    def unpack(self, table: Array) -> State:
        """The states in a table, with the problems along the last axis."""
        columns, leaves, first = table.T, [], 0
        for shape in self._shapes:
            leaves.append(columns[first : first + math.prod(shape)].reshape(*shape, -1))
            first += math.prod(shape)
        return jax.tree.unflatten(self._structure, leaves)

    def view(self, table: Array) -> State:
        """The states in a table, with the problems along the first axis. Nothing is copied."""
        states = self.unpack(table)
        return jax.tree.map(lambda leaf: leaf.transpose(-1, *range(leaf.ndim - 1)), states)


def iterate(
    objective: Callable[[Any], LocalFunction],
    rows: Any,
    initial: State,
    max_steps: Array,
    is_running: Callable[[State], Array],
    step: Callable[[State, list[DeviceArray]], State],
) -> DeviceArray:
    """The table of states after at most ``max_steps`` evaluations of each row's objective.

    ``step`` takes a state, and the value, gradient and Hessian at its field ``trial``. It returns
    the next state. A problem that is no longer running keeps its state.
    """

    def entries(u: Scalars, row: Any) -> Any:
        return second_order_entries(objective(row)(u), u)

    def derivatives(u: DeviceArray) -> tuple[DeviceArray, ...]:
        value, gradient, hessian = materialised(jax.vmap(entries)(list(u), rows))
        flat = jnp.stack([entry for line in hessian for entry in line])
        return materialised((value, jnp.stack(gradient), flat.reshape(len(u), *u.shape)))

    evaluate = with_shared_work(derivatives, initial.trial)

    def should_continue(carry: tuple[Array, State]) -> Array:
        count, state = carry
        return (count < max_steps) & is_running(state).any()

    def advance(carry: tuple[Array, State]) -> tuple[Array, State]:
        count, state = carry
        next_state = step(state, evaluate(state.trial))
        return count + 1, select(is_running(state), next_state, state)

    _, final = jax.lax.while_loop(should_continue, advance, (0, initial))
    columns = [leaf.reshape(-1, initial.trial.shape[-1]) for leaf in jax.tree.leaves(final)]
    return materialised(jnp.concatenate(columns)).T
