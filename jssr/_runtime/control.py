"""Control flow over the rows of a batch, written once for NumPy arrays and for tracers.

On the host these are Python's own ``if`` and ``for`` on the rows that need work. Under a trace they
become loops whose length depends on how many rows do, so the same steps compile into one program.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._runtime.arrays import Array, DeviceArray, is_traced, put, select_rows

T = TypeVar("T")


def surely(condition: Array) -> bool:
    """Whether a condition is known to be true; false for a tracer. Use it to guard a shortcut."""
    return not isinstance(condition, jax.core.Tracer) and bool(condition)


def maybe(condition: Array) -> bool:
    """Whether a condition may be true; true for a tracer. Use it to skip work that no row needs."""
    return isinstance(condition, jax.core.Tracer) or bool(condition)


def assign(tree: T, index: Any, values: T) -> T:
    """``tree`` with ``leaf[index] = value`` for each leaf. NumPy leaves are changed in place."""
    if is_traced((tree, values)):
        return jax.tree.map(lambda leaf, new: jnp.asarray(leaf).at[index].set(new), tree, values)
    put(tree, index, values)
    return tree


def recompute_rows(
    marked: Array, current: T, compute: Callable[[Array], T], group: int | None = None
) -> T:
    """``current`` with ``compute(rows)`` in the ``marked`` rows. NumPy leaves may be overwritten.

    Under a trace ``compute`` gets ``group`` rows at a time, the last group filled with repeats.
    With no ``group`` it gets every row, which suits a cheap computation.
    """
    total = len(marked)
    if not isinstance(marked, jax.core.Tracer):
        rows = np.flatnonzero(marked)
        if len(rows) == total:
            return compute(rows)
        return assign(current, rows, compute(rows)) if len(rows) else current
    if group is None:
        return select_rows(marked, compute(jnp.arange(total)), current)
    group, ranks = min(group, total), jnp.cumsum(marked)
    order = jnp.zeros(total, int).at[jnp.where(marked, ranks - 1, total)].set(jnp.arange(total))

    def one_group(number: DeviceArray, current: T) -> T:
        rows = order[jnp.minimum(number * group + jnp.arange(group), ranks[-1] - 1)]
        return assign(current, rows, compute(rows))

    return jax.lax.fori_loop(0, (ranks[-1] + group - 1) // group, one_group, current)


def in_rounds(
    lengths: Sequence[int],
    advance: Callable[[Array, T], T],
    state: T,
    is_running: Callable[[T], Array],
) -> T:
    """``state = advance(length, state)`` for each of ``lengths``, while any row is running."""
    if is_traced(state):
        length_table = jnp.asarray(lengths, jnp.int32)
        return jax.lax.while_loop(
            lambda carry: (carry[0] < len(lengths)) & is_running(carry[1]).any(),
            lambda carry: (carry[0] + 1, advance(length_table[carry[0]], carry[1])),
            (0, state),
        )[1]
    for length in lengths:
        state = advance(np.int32(length), state)
        if not is_running(state).any():
            break
    return state
